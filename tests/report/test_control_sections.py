"""What reports and warnings say of replanning, demand charges, feeders and cars."""

import re
import warnings
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.figure import Figure

import dervec
from dervec.experiments.keys import warn_about_idle_keys
from dervec.experiments.registry import STUDIES
from dervec.experiments.request import Request
from dervec.experiments.results import checked_job, read_study
from dervec.report import feeder, impact, information
from dervec.report.money import Money
from dervec.solvers import method_of
from dervec.studies.few_homes import months_and_steps
from tests.helpers import plain_files
from tests.report.test_sections import POUNDS, job_for, shown

pytestmark = pytest.mark.filterwarnings("ignore::dervec.DervecWarning")

CAR = dervec.Car(9)
STATED = dervec.Technology(pv_kw=3, storage_kwh=8)
NOTHING = dervec.Technology(pv_kw=0)
ONE_WINDOW = {"buy": 0.2, "sell": 0.05, "demand": [{"rate": 10}]}
TWO_WINDOWS = ONE_WINDOW | {"demand": [{"rate": 10}, {"rate": 5, "hours": "16-21"}]}


def config_with(keys):
    config = yaml.safe_load((files("dervec.experiments") / "conf/dervec.yaml").read_text())
    for key, value in keys.items():
        *group, name = key.split(".")
        (config[group[0]] if group else config)[name] = value
    return config


def report(study, homes=6, tariff=POUNDS, feeder_kw=None, **settings):
    keys = {"adoption": 3, "cv": [0], "patterns": ["random"], "feeder_import_kw": feeder_kw}
    options = STUDIES[study].options(config_with({f"coordination.{k}": v for k, v in keys.items()}))
    return shown(study, job_for(homes, tariff, options=options, **settings))


def drawn(plot):
    plot.draw(figure := Figure())
    return figure


@pytest.mark.parametrize(
    ("first", "hours", "said", "most"),
    [
        (0, [0, 0, 0, 0, 0], "every rate of adoption that was tried, up to 100%.", 1),
        (0, [0, 0, 1, 5, 9], "up to 25% adoption. At 50% it is over the limit for 1 hour.", 0.25),
        (0, [0, 2, 3, 5, 9], "none of the rates above 0% that were tried. At 25%", 0),
        (0, [7, 4, 2, 5, 9], "even with no adoption. The least is 2 hours, at 50%", np.nan),
        (1, [4, 2, 5, 9], "every rate that was tried. The least is 2 hours, at 50%", np.nan),
        (0, [7, 0, 0, 5, 9], "7 hours with no adoption, and within it only from 25% to 50%.", 0.5),
        (1, [7, 0, 5, 9], "7 hours at 25% adoption, and within it only at 50%.", 0.5),
        (0, [0, 3, 0, 0, 9], "at 25% adoption, and within it only at 0% and from 50% to 75%", 0.75),
    ],
)
def test_what_a_feeder_hosts(first, hours, said, most):
    adopters = np.arange(first, 5)
    rows = pd.DataFrame({"adopters": adopters, "adoption": adopters / 4, "hours_over_limit": hours})
    assert said in feeder.hosting(rows)
    found = feeder.hosted(rows.assign(coordinated_hours_over_limit=0))
    np.testing.assert_equal(found, {"alone": most, "coordinated": 1})


def test_a_feeders_plot_and_findings_follow_the_table():
    frames, findings, plots = report("impact", feeder_kw=35, technology=NOTHING, car=CAR)
    lines = drawn(plots["feeder_limit"]).axes[0].lines
    for line, prefix in zip(lines, ("", "coordinated_"), strict=True):
        np.testing.assert_array_equal(
            line.get_ydata(), frames["impact"][f"{prefix}hours_over_limit"]
        )
    assert "acts alone, it is over the limit at every rate" in findings
    # Six cars take 43 kW as they arrive, at 18:00 on each of three evenings.
    assert "With a coordinator, it is over the limit for 3 hours with no adoption" in findings
    assert "does not aim" not in plots["peaks"].how_to_read


@pytest.mark.parametrize("study", ["impact", "coordination"])
def test_a_feeder_is_named_only_if_it_has_a_limit(study):
    assert "feeder's limit" in report(study, 2, feeder_kw=2.5)[1]
    assert "feeder" not in report(study, 2)[1]


def test_batteries_with_no_plan_are_not_said_to_keep_a_limit():
    assert "first" not in report("coordination", 2, feeder_kw=2.5, controller="self_consumption")[1]


@pytest.mark.parametrize(("on_arrival_kw", "verb"), [(9, "raises"), (11, "lowers"), (10, "leaves")])
def test_smart_charging_moves_the_peak_either_way(on_arrival_kw, verb):
    row = pd.Series({"peak_import_kw": 10, "adopters": 2})
    assert f"charging {verb} the" in impact._car_finding(row, on_arrival_kw, job_for(2))


def test_smart_charging_is_set_against_the_same_systems():
    late = dervec.Car(9, charging="on_arrival")
    frames, findings, _ = report("impact", technology=STATED, car=late)
    assert "smart charging" not in findings
    peak = frames["impact"]["peak_import_kw"].iloc[-1]
    assert f"from {peak:.1f} kW if every car" in report("impact", technology=STATED, car=CAR)[1]


@pytest.mark.parametrize("homes", [1, 6])
@pytest.mark.parametrize("study", ["savings", "information", "coordination", "impact", "dispatch"])
def test_a_car_alone_is_reported_as_such(study, homes):
    _, findings, plots = report(study, homes, technology=NOTHING, car=CAR)
    assert "adding smart charging" in findings
    assert not re.search(r"\bnan\b|batter|PV|for each home", findings)
    assert "one_period_model" not in plots


def test_a_homes_savings_and_energy_include_its_car():
    job = job_for(1, technology=STATED, car=CAR)
    frames, findings, plots = shown("savings", job)
    assert f"Smart charging adds £{frames['households']['car_savings'].item():.2f}." in findings
    kwh = months_and_steps(job)[0].sum(numeric_only=True)
    assert kwh["car_kwh"] == pytest.approx(3 * 9)
    came, went = (sum(bar.get_width() for bar in a.patches) for a in drawn(plots["energy_1"]).axes)
    assert came == pytest.approx(went, rel=1e-5)
    assert "Car" in drawn(plots["week_1"]).axes[0].get_legend_handles_labels()[1]


def test_the_papers_day_includes_the_car():
    frames, _, plots = report("paper", tariff=3, car=dervec.Car(9, plugged="09:00-17:00"))
    assert frames["example_day"]["car"].sum() == pytest.approx(9)
    assert "Car" in drawn(plots["one_day"]).axes[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("tariff", "settings", "is_said"),
    [
        (ONE_WINDOW, {}, True),
        (POUNDS, {}, False),
        (ONE_WINDOW, {"horizon_days": 2}, False),
        (ONE_WINDOW, {"controller": "self_consumption"}, False),
        (ONE_WINDOW, {"technology": dervec.Technology(storage_kwh=0)}, False),
    ],
)
def test_only_daily_plans_under_a_demand_charge_point_to_a_longer_horizon(
    tariff, settings, is_said
):
    assert ("longer horizon" in report("savings", 1, tariff, **settings)[1]) == is_said


@pytest.mark.parametrize(
    ("technology", "shares", "is_the_papers"),
    [
        ({}, [], False),
        ({"storage_kwh": 0}, [], False),
        ({"storage_kwh": 8}, ["78%"], True),
        ({"storage_kwh": 8, "inverter_efficiency": 1}, ["92%"], False),
        ({"round_trip_efficiency": 0.9}, ["90%"], False),
    ],
)
def test_a_stated_battery_has_its_round_trip_named(technology, shares, is_the_papers):
    findings = report("savings", 1, technology=dervec.Technology(**technology))[1]
    assert re.findall(r"gives back (\d+%)", findings) == shares
    assert ("the paper's constants" in findings) == is_the_papers


def test_replanning_is_set_beside_the_papers_controller():
    planned = report("information", 2)[0]["information"]
    frames, findings, _ = report("information", 2, controller="replan")
    found = frames["information"]
    assert list(found) == [*planned, "as_planned_value_of_information", "as_planned_slope"]
    np.testing.assert_allclose(found["as_planned_slope"], planned["slope"])
    assert f"leaves {found['slope'].sum() / planned['slope'].sum():.0%} of it" in findings


@pytest.mark.parametrize(("planned", "replanned"), [(0, 0), (10, 12), (10, -1), (-2, -1)])
def test_no_share_is_left_of_nothing_or_of_less(planned, replanned):
    said = information._replanning_finding(planned, replanned, 2, Money.of(job_for(1)))
    assert "%" not in said and "With replanning it is" in said


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    found = plain_files(tmp_path_factory.mktemp("tiny"), homes=2, days=2)
    return {f"data.{key}": str(path) for key, path in found.items()}


def idle_keys(keys):
    request = Request(config_with(keys))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_about_idle_keys(request, keys)
    named = (re.match(r"([\w., ]+) ha(?:s|ve) no effect", str(each.message)) for each in caught)
    return {key for match in named if match for key in match[1].split(", ")}


def test_pdhg_keys_reach_only_the_tariffs_that_need_it(data, tmp_path):
    paths = [str(tmp_path / name) for name in ("one.yaml", "two.yaml")]
    for path, tariff in zip(paths, (ONE_WINDOW, TWO_WINDOWS), strict=True):
        with open(path, "w") as file:
            yaml.safe_dump(tariff, file)
    keys = data | {"tariff": paths, "pdhg.tolerance": 0.01}
    job = checked_job(Request(config_with(keys)), STUDIES["savings"])
    one, two = (method_of(job.fleet.settings.solver_for(prices)) for prices in job.tariffs)
    assert type(one).__name__ == "Exact" and two.tolerance == 0.01
    assert not idle_keys(keys)
    assert idle_keys(keys | {"tariff": paths[0]}) == {"pdhg.tolerance"}
    assert idle_keys(keys | {"horizon_days": 2}) == {"pdhg.tolerance"}


@pytest.mark.parametrize(
    ("car", "idle"),
    [
        ({"car.charger_kw": 3}, {"car.charger_kw", "cv"}),
        ({"car.kwh_per_day": 0, "car.plugged": "20-06"}, {"car.plugged", "cv"}),
        ({"car.kwh_per_day": 9, "car.charger_kw": 3}, set()),
        ({"car.kwh_per_day": 9, "car.charging": "on_arrival"}, {"cv"}),
    ],
)
def test_idle_keys_with_no_battery(data, car, idle):
    assert idle_keys(data | {"technology.storage_kwh": 0, "cv": 0.5} | car) == idle


def test_cars_from_a_table_of_systems(data, tmp_path):
    homes = Request(config_with(data)).population.households
    pd.DataFrame({"household": homes, "car_kwh_per_day": [0, 9]}).to_csv(
        path := tmp_path / "systems.csv", index=False
    )
    keys = data | {"data.systems": str(path)}
    assert idle_keys(keys | {"car.charger_kw": 3, "car.kwh_per_day": 5}) == {"car.kwh_per_day"}
    request = Request(config_with(keys | {"study": "inspect"}))
    (section,) = read_study(request, request.study, tmp_path).sections
    assert "car_kwh_per_day 0 to 9 for 2" in " ".join(section.findings)
