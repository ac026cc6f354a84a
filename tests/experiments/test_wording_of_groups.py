"""What the reports about a group say, where the data turn the other way."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dervec
from dervec.engine.fleet.fleet import Fleet
from dervec.experiments.registry import STUDIES
from dervec.report import coordination_plots, curves, design, impact, style
from dervec.report.comparison import comparison_section
from dervec.report.money import Money
from dervec.report.savings import savings_section
from dervec.report.section import Plot
from dervec.report.sweep_figures import compare, swept_keys
from dervec.report.sweep_page import write_sweep_page
from dervec.report.sweep_plots import path_plots, plots
from dervec.studies import _paper
from dervec.studies._savings import savings_frames
from dervec.studies.job import Job
from tests.experiments.test_sweep_report import summary
from tests.helpers import hours, long_table
from tests.report.test_control_sections import config_with

pytestmark = pytest.mark.filterwarnings("ignore::dervec.DervecWarning")

FLAT = {"name": "flat", "currency": "USD", "buy": 0.2, "sell": 0.05}
DEMAND = FLAT | {"name": "demand", "demand": [{"rate": 10}]}
NETTED = {"name": "netted", "currency": "USD", "buy": 0.2, "metering": "net_metering"}
GRID = {"coordination.adoption": 7, "coordination.cv": [0, 0.5]}
TWO_SYSTEMS = {"pv_kw": [4, 4, 0, 0, 0, 0], "storage_kwh": [5, 5, 0, 0, 0, 0]}
NO_PAIRS = pd.DataFrame(columns=["between", "tariff", "other_tariff", "spearman"])


class Report:
    """A study's own section, for homes that use 1 kW, and 4 kW in an evening hour of their own."""

    def __init__(self, study, tariff=FLAT, homes=6, keys=None, tables=None, **technology):
        times, names = hours("2015-06-01", 4), [f"h{n}" for n in range(homes)]
        loads = {name: 1 + 3.0 * (times.hour == 17 + n) for n, name in enumerate(names)}
        sun = pd.DataFrame({"timestamp": times, "ghi": 800.0 * (abs(times.hour - 12) < 3)})
        tables = {key: pd.DataFrame({"household": names} | t) for key, t in (tables or {}).items()}
        population = dervec.read_population(
            long_table("household", "kwh", loads, times), irradiance=sun, **tables
        )
        fleet = Fleet(population, dervec.Settings(dervec.Technology(**technology)))
        options = STUDIES[study].options(config_with(GRID | (keys or {})))
        self.job = Job(fleet, [fleet.prices(tariff)], options=options)
        self.frames = STUDIES[study].frames(self.job) | savings_frames(self.job)
        self._show = STUDIES[study].sections[0]
        self.show()

    def show(self):
        section = self._show(self.job, self.frames)
        self.text, self.figures = " ".join(section.findings), section.figures
        self.plots = {item.name: item for item in section.items if isinstance(item, Plot)}
        self.tables = [item for item in section.items if not isinstance(item, Plot)]
        self.captions = " ".join(item.how_to_read for item in section.items)
        assert not re.search(r"\b(nan|inf)\b|\d{4}\.\d%", self.text + self.captions)


def drawn(plot):
    plot.draw(figure := Figure())
    return figure.axes


@pytest.mark.parametrize(
    ("shares", "shape"),
    [
        ([0, 1e-7, -1e-7], "zero"),
        ([0.2, 0.2001, 0.2], "flat"),
        ([0, 0.1, 0.1], "rising"),
        ([0.3, 0.1, 0.2], "falling"),
        ([0, 0.2, 0.1], "peaked"),
        ([0.2, 0.1, 0.2], "dipped"),
    ],
)
def test_a_curves_shape(shares, shape):
    assert curves.shape(shares) == shape


def test_patterns_with_unlike_curves_are_told_apart():
    patterns = {"forward": [0.3, 0.2], "reverse": [0.1, 0.2], "random": [0.3, 0.2]}
    frames = {name: pd.DataFrame({"share": shares}) for name, shares in patterns.items()}
    assert coordination_plots.shapes_in_words("it", frames, ["share"]) == (
        " For “Best savers first” and “At random”, it is highest at the lowest adoption."
        " For “Best savers last”, it is highest at the highest adoption."
    )


def test_pooled_peaks_are_not_credited_to_batteries():
    report = Report("coordination", DEMAND, pv_kw=0, storage_kwh=8)
    nobody = report.frames["coordination"].query("adopters == 0").iloc[0]
    assert nobody["vca_share"] == pytest.approx(report.figures["random"]["no_adoption_vca_share"])
    assert f"one bill already saves ${nobody['vca'] * 365 / 4:,.0f} a year" in report.text
    assert "joint peak" in report.text and "adoption adds nothing" in report.text
    assert "highest at the lowest adoption" in report.plots["vca"].how_to_read
    assert "rises" not in report.captions and "one_period_model" not in report.plots
    assert "PV" not in report.text + report.captions + " ".join(report.tables[0].cells)


def test_pooling_is_suspected_where_the_grid_cannot_show_it():
    keys = {"coordination.adoption": [0.5]}
    assert "Add 0 to coordination.adoption" in Report("coordination", DEMAND, keys=keys).text
    assert "pooling" not in Report("coordination", keys=keys).text


def test_a_traded_surplus_keeps_the_papers_explanation_and_needs_no_battery():
    report = Report("coordination", storage_kwh=0)
    assert "It rises while neighbours" in report.captions and "one_period_model" in report.plots
    assert not re.search("batter|forecast|pooling", report.text) and "vci" not in report.plots
    assert all(drawn(plot) for plot in report.plots.values())


def test_no_gain_has_no_peak():
    report = Report("coordination", NETTED, pv_kw=1, storage_kwh=2)
    assert "Whichever homes adopt first, acting as one saves nothing" in report.text
    assert not report.tables and "is zero at every rate" in report.captions
    vca, _ = drawn(report.plots["vca"])
    assert np.ptp(vca.get_ylim()) >= 1
    assert len({line.get_linewidth() for line in vca.lines[:3]}) == 3


def test_a_loss_is_not_called_a_saving():
    report = Report("coordination", storage_kwh=0)
    report.frames["coordination"][["vca", "vca_share"]] *= -1
    report.show()
    assert "saves nothing" in report.text and "At worst it costs an extra $" in report.text


@pytest.mark.parametrize("study", ["coordination", "impact", "information", "adoption"])
def test_nothing_to_adopt(study):
    report = Report(study, pv_kw=0, storage_kwh=0)
    assert re.search("No home has PV|There is no", report.text)
    assert all(drawn(plot) for plot in report.plots.values())


@pytest.mark.parametrize(
    ("study", "said"),
    [
        ("coordination", "for only 3 of the 12 homes"),
        ("impact", "with every system in place"),
        ("sharing", "with 3 of 12 homes adopting"),
        ("information", "the median of the 3 homes with PV and a battery"),
        ("adoption", "the median home of those that can adopt"),
    ],
)
def test_only_homes_with_a_system_are_said_to_have_one(study, said):
    tables = {"systems": TWO_SYSTEMS, "attributes": {"weight": [1, 2, 3, 3, 3, 0]}}
    assert said in Report(study, tables=tables).text


def test_adoption_that_can_go_no_further_is_no_spiral():
    keys = {"costs.pv_capital_per_kw": 1, "costs.storage_capital_per_kwh": 1}
    report = Report("impact", keys=keys, tables={"systems": TWO_SYSTEMS})
    assert "33% of homes gain" in report.text and "feed each other" not in report.text


def test_an_impact_with_no_battery_or_exports_speaks_of_neither():
    report = Report("impact", keys={"coordination.feeder_import_kw": 20}, pv_kw=0.5, storage_kwh=0)
    assert "stays at 9.0 kW, and it never exports." in report.text
    assert not re.search(
        "batter|oordinator|export peak|exports pass", report.text + report.captions
    )
    assert "no wholesale prices" in report.captions and "avoided cost" not in report.captions
    assert len(drawn(report.plots["group_days"])) == 2


def test_a_coordinator_under_a_demand_charge_aims_at_the_peak():
    assert "does not aim" not in Report("impact", DEMAND).captions
    assert "does not aim" in Report("impact").captions


def test_nobody_adopts_at_these_rates():
    report = Report("impact", keys={"coordination.adoption": [0]})
    assert report.text.startswith("No home adopts") and "loses" not in report.text


def test_a_huge_rise_is_a_factor_and_an_impossible_one_is_left_out():
    report = Report("impact", keys={"coordination.adoption": [0, 0.5, 1]})
    report.frames["impact"]["rate_rise"] = [0, 14.294, -3] * 3
    report.show()
    assert "rise to 15.3 times as much" in report.text
    assert report.tables[0].cells["Rise in bills"].tolist() == ["0.0%", "a factor of 15.3", "-"]
    assert "off the scale" in report.captions and "No rise is drawn" in report.captions
    assert drawn(report.plots["cost_shift"])[1].get_ylim() == (0, 200)
    point = {"settles": True, "first_adoption": 0.5, "adoption": 0.5, "adopters": 3}
    said = impact._settling_finding(pd.Series(point | {"rate_rise": -0.1}), report.job, Money())
    assert said.endswith("adoption stays at 50%, and prices fall by 10.0%.")


def test_one_home_has_no_group():
    report = Report("impact", homes=1, keys={"coordination.feeder_import_kw": 20})
    assert "never over it" in report.text and "group" not in report.text + report.captions
    assert Report("sharing", homes=1).text.startswith("One home has no neighbour")


def test_sharing_names_pooling_and_losses():
    report = Report("sharing", DEMAND, homes=2, keys={"sharing.adoption": 0})
    assert "with no home adopting" in report.text and "joint peak" in report.text
    report.frames["sharing"]["gain"] = [-12.0, 0.0]
    report.show()
    assert "Home “h0” loses $12. Home “h1” gains nothing. That is over 4 days." in report.text


def test_forecasts_that_change_no_bill_have_no_plot():
    report = Report("information", NETTED, pv_kw=1, storage_kwh=2)
    assert "change no bill" in report.text and not report.plots


def test_the_cost_of_the_worst_forecast_is_the_bills_and_not_the_lines():
    report = Report("information", pv_kw=4, storage_kwh=8)
    rows = report.frames["information"]
    cost = (rows["bill_cv_1.0"] - rows["bill_cv_0.0"]).median() * 365 / 4 / 4
    assert f"costs {Money('USD')(cost)} a year for each kW of PV in the median home" in report.text


def test_one_homes_neutral_bill_is_said_to_hold_by_construction():
    keys = {"rates.candidates": [FLAT | {"name": "dear", "buy": 0.32}]}
    assert "Set rates.neutral=null" in Report("rates", homes=1, keys=keys).text
    text = Report("rates", homes=1, keys=keys | {"rates.neutral": None}).text
    assert (
        "Under the tariff “dear”, the home's yearly bill is $1,183 more." in text
    )  # 0.12 * 27 * 365
    assert not re.search("neutral|group|Nobody", text)


def test_a_few_customers_have_no_percentiles_and_pv_is_not_run():
    keys = {"rates.candidates": [FLAT | {"sell": 0.1}], "rates.adoption": 0.5}
    text = Report("rates", homes=2, keys=keys, storage_kwh=0).text
    assert "eight in ten" not in text and "50% of customers have a system." in text


def test_a_system_that_never_pays_back():
    report = Report("adoption", keys={"costs.pv_capital_per_kw": 1e5})
    assert "nobody adopts by 2040" in report.text and "never pays back, whichever" in report.text
    assert list(report.plots) == ["adoption"] and len(drawn(report.plots["adoption"])) == 1


@pytest.mark.parametrize(
    ("rise", "said"),
    [(14.294, "rise to 15.3 times"), (np.nan, "add up to a credit"), (-2, "would gain even if")],
)
def test_the_last_years_rise(rise, said):
    report = Report("adoption", NETTED, storage_kwh=0)
    report.frames["adoption"]["rate_rise"] = rise
    report.show()
    assert said in report.text and "None of the systems has a battery." in report.text
    assert len(drawn(report.plots["adoption"])) == 2
    assert len(drawn(report.plots["payback_and_cost_shift"])) == 3


def test_a_designed_tariff_may_be_worse_than_todays():
    job = Report("rates", homes=2, keys={"rates.candidates": [DEMAND], "rates.neutral": None}).job
    assert "today's tariff follows costs better" in design._alignment_finding(100, 150, job)
    assert "better" not in design._alignment_finding(100, 100.2, job)


def adoption_job(tariffs, names, rise=0.1):
    path = {"year": [2025, 2026, 2027], "adoption": [0.1, 0.2, 0.3], "storage_adoption": [0] * 3}
    found = {"year": 2027, "rate_rise": rise, "path": path | ({"tariff": names} if names else {})}
    return summary(0, adoption={"tariffs": tariffs}) | {"headline": {"adoption": found}}


def test_a_sweep_marks_new_tariffs_and_writes_mappings_as_they_are_typed():
    jobs = {
        0: adoption_job({"2025": "rates/a.yaml"}, None),  # as an older dervec saved it
        1: adoption_job({"2025": "rates/a.yaml", "2026": "nem3"}, ["a", "b", "b"], 14.294),
        2: adoption_job({"2025": "nem3"}, ["b"] * 3, None),
    }
    keys = swept_keys(jobs)
    typed = ["{2025:a.yaml}", "{2025:a.yaml,2026:nem3}", "{2025:nem3}"]
    assert keys["adoption.tariffs"].tolist() == typed
    (plot,) = path_plots(jobs, keys)
    (axes,) = drawn(plot)
    assert [rings.get_offsets().tolist() for rings in axes.collections] == [[], [[2026, 20]], []]
    assert plot.how_to_read.endswith("begins: the tariff “b” in 2026.")
    (rise,) = compare(jobs, keys)
    assert "a factor of 15.3" in rise.finding() and "job has no such figure" in rise.finding()
    assert [bar.get_width() for bar in drawn(*plots(rise))[0].patches] == pytest.approx(
        [1.1, 15.294]
    )


def test_a_sweep_says_which_jobs_gain_by_pooling(tmp_path, monkeypatch):
    monkeypatch.setattr(style, "render", lambda *_: {"png": b" "})
    jobs = {job: summary(1, seed=job) for job in range(2)}
    for job, pooled in enumerate([0, 0.278]):
        figures = {"peak_vca_share": 0.3, "no_adoption_vca_share": pooled}
        jobs[job]["headline"]["coordination"] = {"random": figures}
    write_sweep_page(tmp_path / "page.html", jobs)
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "In job 1, one bill saves 27.8% before any home adopts." in text


def test_a_shared_forecast_that_costs_money_is_said_to():
    report = Report("coordination", pv_kw=4, storage_kwh=8)
    sweep = report.frames["coordination"]
    sweep["vci"] = -0.4 * sweep["adopters"] * (sweep["cv"] > 0)
    sweep["vci_share"] = sweep["vci"] / sweep["baseline_cost"]
    report.show()
    assert "adds nothing. At worst the shared forecast takes away $219 a year" in report.text


@pytest.mark.parametrize(("study", "is_said"), [("sharing", True), ("information", False)])
def test_everyones_savings_are_told_from_those_of_the_adopters(study, is_said):
    report = Report(study)
    findings = savings_section(report.job, report.frames | {"correlations": NO_PAIRS}).findings
    assert ("with every system in place" in findings[0]) == is_said


def test_the_paper_is_compared_with_its_own_policies_and_with_no_false_peak():
    report = Report("paper", NETTED, pv_kw=1, storage_kwh=2)
    pairs = [("policies", "Policy 3", "Policy 4", 0.2), ("policies", "Policy 3", "netted", 0.9)]
    frames = report.frames | _paper.frames(report.job)
    frames["correlations"] = pd.DataFrame(pairs, columns=NO_PAIRS.columns)
    (table,) = comparison_section(report.job, frames).items
    _, _, _, closest, _, information, peaks, _ = table.cells["This run"]
    assert (closest, information) == ("Policy 3 and Policy 4", "$0 for all")
    assert peaks.count("nothing") == 3
