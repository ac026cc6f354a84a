"""The path of adoption against a plain loop on HiGHS's bills, and against the Bass curve."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import InputError, Settings, Technology, studies
from dervec.studies import Costs
from tests.helpers import keys
from tests.studies.test_weights import WEIGHTS, copies_of, with_weights

SYSTEM = Technology(pv_kw=2, storage_kwh=4, storage_kw=2)
SETTINGS = Settings(SYSTEM)
BUY = [{"rate": 0.5, "hours": "16-21"}, 0.25]
OLD = {"name": "old", "buy": BUY, "sell": {"share": 0.9}}
NEW = {"name": "new", "buy": BUY, "sell": 0.02, "fixed_charge": {"per_month": 10}}
TARIFFS, YEARS, YEAR = {2025: OLD, 2028: NEW}, range(2025, 2037), 365 / 21
COSTS = Costs(1100, 350, 4, 4, rate_growth=0.02, pv_degradation=0.02, storage_degradation=0.05)
TABLE = (
    [1, 2, 3, 5, 7, 10, 15, 20, 25, 30],
    [0.931, 0.876, 0.784, 0.636, 0.41, 0.262, 0.118, 0.045, 0.018, 0.013],
)


def bass(t, p, q):
    return (1 - math.exp(-(p + q) * t)) / (1 + q / p * math.exp(-(p + q) * t))


def by_highs(homes, tariff, kwh, age):
    """The yearly bills before and after, and the avoided cost."""
    aged = replace(SYSTEM, pv_kw=2 * 0.98**age, storage_kwh=kwh * 0.95**age)
    steps = studies.dispatch(homes, tariff, settings=Settings(aged, solver="highs"))
    load, grid = (
        steps.pivot(index="timestamp", columns="household", values=c)
        for c in ("load_kwh", "grid_kwh")
    )
    before, after = (
        dervec.bill(kwh, tariff).groupby("household")["bill"].sum() for kwh in (load, grid)
    )
    avoided = ((load - grid).to_numpy().T * homes.wholesale[homes.zone_of]).sum(axis=1)
    return YEAR * np.array([before, after, avoided])


@pytest.fixture(scope="module")
def bills(small_files):
    homes = dervec.read_population(**small_files)
    return {
        (tariff["name"], kwh): np.array([by_highs(homes, tariff, kwh, age) for age in range(4)])
        for tariff in (OLD, NEW)
        for kwh in (0, 4)
    }


def plain_loop(bills, p, q, initial, keep, feedback):
    shares, cohorts, rows, rise = [0.0] * 6, [], [], 0.0
    for age, year in enumerate(YEARS):
        tariff, grown = "old" if year < 2028 else "new", 1.02**age
        for home in range(6):
            options = []
            for kwh in (0, 4):
                before, after, _ = bills[tariff, kwh][:, :, home].T
                saved = (before - after) * grown * (1 + rise * feedback) * 1.02 ** np.arange(4)
                capital = (2 * 1100 + kwh * 350) * 0.97**age
                so_far = np.cumsum([-capital, *saved])
                payback = np.interp(0, so_far, range(5)) if so_far[-1] >= 0 else None
                options.append((saved @ 1.05 ** -np.arange(1.0, 5) - capital, -kwh, payback))
            _, kwh, payback = max(options)
            most = 0 if payback is None else np.interp(payback, *TABLE)
            share = shares[home] if age else initial
            if share < most:
                t = math.log((1 + q / p * share / most) / (1 - share / most)) / (p + q)
                share = most * bass(t + 1, p, q)
            cohorts.append((year, tariff, home, -kwh, WEIGHTS[home] * (share - shares[home])))
            shares[home] = share
        lost = avoided = storage = 0.0
        for adopted, first, home, kwh, customers in cohorts:
            own = bills[first if year - adopted < keep else tariff, kwh][0, :, home]
            lost += customers * grown * (bills[tariff, 0][0, 0, home] - own[1])
            avoided, storage = avoided + customers * own[2], storage + customers * kwh
        rise = (lost - avoided) / (grown * WEIGHTS @ bills[tariff, 0][0, 0] - lost)
        rows.append(
            [
                WEIGHTS @ shares / 15,
                storage / 4 / 15,
                2 * WEIGHTS @ shares,
                storage,
                lost,
                lost - avoided,
                rise,
            ]
        )
    columns = "adoption storage_adoption pv_kw storage_kwh lost_revenue cost_shift rate_rise"
    return pd.DataFrame(rows, columns=columns.split())


@pytest.mark.parametrize(
    ("initial", "keep", "feedback"), [(0, 20, False), (0.05, 4, True), (0, 0, False)]
)
def test_the_path_matches_a_plain_loop(small, bills, initial, keep, feedback):
    own = {"initial": initial, "keep_tariff_years": keep, "feedback": feedback}
    found = studies.adoption(
        with_weights(small, WEIGHTS), TARIFFS, YEARS, COSTS, 0.03, 0.02, settings=SETTINGS, **own
    )
    wanted = plain_loop(bills, 0.02, 0.4, initial, keep, feedback)
    pd.testing.assert_frame_equal(found[wanted.columns], wanted, rtol=1e-4, atol=1e-6)
    assert 0 < found["storage_adoption"].iloc[-1] < found["adoption"].iloc[-1]
    assert found["tariff"].tolist() == ["old"] * 3 + ["new"] * 9


def test_a_fixed_ceiling_gives_the_bass_curve(small):
    found = studies.adoption(small, OLD, YEARS, COSTS, ceiling=0.6, settings=SETTINGS)
    np.testing.assert_allclose(
        found["adoption"], [0.6 * bass(t, 0.0015, 0.4) for t in range(1, 13)]
    )


def test_scenarios_solve_nothing_again_and_move_as_they_should(small):
    def run(costs=COSTS, **keys):
        return studies.adoption(
            small, TARIFFS, YEARS, costs, innovation=0.03, settings=SETTINGS, **keys
        )

    usual, solved = run(), small.problems_solved
    fed_back, moved = run(feedback=True), run(keep_tariff_years=0)
    run(replace(COSTS, pv_capital_per_kw=900, tax_credit=0.3), cost_decline=0.06)
    assert small.problems_solved == solved
    for column in ("adoption", "price_level"):
        assert (fed_back[column][1:] > usual[column][1:]).all()
    assert moved["adoption"].equals(usual["adoption"])
    assert (usual["lost_revenue"] - moved["lost_revenue"] > 1).tolist() == [False] * 3 + [True] * 9


def test_a_sample_equals_its_copies(small):
    bands = [*"aabbcc"]
    found, wanted = (
        studies.adoption(homes, TARIFFS, YEARS, COSTS, by="band", settings=SETTINGS)
        for homes in (
            with_weights(small, WEIGHTS, band=bands),
            copies_of(small, WEIGHTS, band=bands),
        )
    )
    pd.testing.assert_frame_equal(found, wanted)
    np.testing.assert_allclose(
        found.filter(like="band") @ np.array([3, 6, 6]) / 15, found["adoption"]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tariffs": {2027: 1, 2025: 3}}, "has 2025 after 2027"),
        ({"tariffs": {2026: 3}}, "no tariff for 2025"),
        ({"years": "2040-2025"}, "has 2025 after 2040"),
        ({"years": [2025, 2030]}, "years in a row"),
        ({"cost_decline": 3}, "For 3%, write 0.03"),
        ({"imitation": 40}, "For 40%, write 0.4"),
        ({"ceiling": {5: 60}}, "For 60%, write 0.6"),
        ({"by": "income"}, "no attribute 'income'"),
    ],
)
def test_slips(small, changes, message):
    with pytest.raises(InputError, match=message):
        studies.adoption(small, **{"tariffs": 3, "years": YEARS} | changes)


def test_a_sweep_draws_its_paths_in_one_plot(cli, small_files, tmp_path):
    own = "study=adoption", "adoption.tariffs={2025:3,2027:tiered}", "costs.pv_life_years=8"
    code, said = cli(
        "-m",
        *own,
        "adoption.cost_decline=0,0.06",
        "adoption.by=[zone]",
        *keys(small_files),
        "out=o",
    )
    assert code == 0 and "borrowed from NREL's dGen" in said and "begins in 2027" in said
    assert "Adoption over the years" in (tmp_path / "o/report.html").read_text()
    ends = dervec.load_sweep(tmp_path / "o", "adoption").groupby("adoption.cost_decline").last()
    assert ends["adoption"][0.06] > ends["adoption"][0]


def test_the_settling_point_says_that_the_battery_does_not_pay(cli, small_files):
    code, said = cli("study=impact", "policy=3", "coordination.adoption=[0,1]", *keys(small_files))
    assert code == 0 and "For 100% of homes the PV pays but the battery does not" in said


@pytest.mark.slow
def test_a_battery_gets_no_credit_for_a_smart_car(small):
    technology = dervec.Technology(pv_kw=0, storage_kwh=0.1)
    costs, paths = studies.Costs(storage_capital_per_kwh=5000), []
    for car in None, dervec.Car(kwh_per_day=15):
        settings = dervec.Settings(technology, car=car)
        paths.append(studies.adoption(small, "cheap_night", 2025, costs, settings=settings))
    assert [path["adoption"][0] for path in paths] == [0, 0]


def test_slips_in_a_scenario(small):
    with pytest.warns(dervec.DervecWarning, match="write 0.0015"):
        studies.adoption(small, {"2025": 3}, 2025, innovation=0.15)
    with pytest.warns(dervec.DervecWarning, match="Nobody can adopt"):
        studies.adoption(small, 3, 2025, innovation=0)
    with pytest.raises(dervec.InputError, match="such as 2025"):
        studies.adoption(small, 3, 16)


def test_a_recipes_tariffs_are_replaced_and_a_system_may_never_pay(cli, small_files, tmp_path):
    recipe = "-cd", Path(__file__).parents[2] / "experiments", "-cn", "adoption"
    given = "adoption.tariffs={2025:3,2030:1}", "costs.pv_capital_per_kw=90000", "out=o"
    code, said = cli(*recipe, *given, *keys(small_files))
    assert code == 0 and "nobody adopts" in said
    path = dervec.load_results(tmp_path / "o")["adoption"]
    assert path["tariff"].unique().tolist() == ["Policy 3", "Policy 1"]


def test_the_report_says_how_many_had_a_system_at_the_start(cli, small_files):
    given = "adoption.initial=0.1", "adoption.ceiling=0", "costs.pv_life_years=2", "out=o"
    assert cli("study=adoption", *given, *keys(small_files))[0] == 0
    assert "(10% had one at the start)" in dervec.load_results("o")["summary"]["findings"][0]


def test_different_tariffs_with_one_name_are_told_apart(small):
    tariffs = {2025: OLD, 2026: NEW | {"name": "old"}, 2027: 3, 2028: 3}
    path = studies.adoption(small, tariffs, "2025-2028", COSTS, settings=SETTINGS)
    assert path["tariff"].tolist() == ["old of 2025", "old of 2026", "Policy 3", "Policy 3"]
