"""Findings and captions on homes and their bills follow from the numbers, whichever way they go."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dervec
from dervec.engine.fleet.fleet import Fleet
from dervec.experiments.registry import STUDIES
from dervec.report import backup, savings, savings_plots, words
from dervec.report.headlines import HEADLINES
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot
from dervec.report.spread import Homes
from dervec.studies import Costs
from dervec.studies._savings import correlations, savings_frames
from dervec.studies._sizing import Search
from dervec.studies.job import Job
from tests.helpers import hours, long_table

pytestmark = pytest.mark.filterwarnings("ignore::dervec.DervecWarning")

FLAT = {"name": "fixed", "currency": "USD", "buy": 0.2, "sell": 0.05}
EVENING = FLAT | {"name": "evening", "buy": [{"rate": 0.5, "hours": "16-21"}, 0.15]}
NO_BATTERY_PAYS = Search(Costs(1000, 90_000), 2, 5, 50)


class Report:
    """A study of four days, in which home `n` has a steady load of `n + 1` kW."""

    def __init__(
        self, study, homes, tariffs=(FLAT,), options=None, sizes=None, weights=None, **more
    ):
        times, names = hours("2015-01-30", 4), [f"h{n}" for n in range(homes)]
        loads = {name: np.full(len(times), n + 1.0) for n, name in enumerate(names)}
        sun = pd.DataFrame({"timestamp": times, "ghi": 800.0 * (abs(times.hour - 12) < 3)})
        population = dervec.read_population(
            long_table("household", "kwh", loads, times),
            irradiance=sun,
            systems=sizes and pd.DataFrame({"household": names} | sizes),
            attributes=weights and pd.DataFrame({"household": names, "weight": weights}),
        )
        fleet = Fleet(population, dervec.Settings(dervec.Technology(**more)))
        job = Job(fleet, [fleet.prices(each) for each in tariffs], 0.0, options)
        self.frames = STUDIES[study].frames(job) | savings_frames(job)
        self.frames["correlations"] = correlations(self.frames["households"])
        sections = STUDIES[study].show(job, self.frames)
        self.job, self.homes = job, self.frames["households"]
        self.findings = " ".join(finding for each in sections for finding in each.findings)
        self.figures = {each.title: each.figures for each in sections}
        items = [item for each in sections for item in each.items]
        self.plots = {item.name: item for item in items if isinstance(item, Plot)}
        self.tables = {item.title: item.cells for item in items if not isinstance(item, Plot)}
        self.captions = " ".join(f"{item.title}. {item.how_to_read}" for item in items)

    def panels(self, name):
        self.plots[name].draw(figure := Figure())
        return figure.axes


def dollars(text):
    return float(re.sub(r"[$,]", "", text))


def test_a_battery_that_sells_what_it_bought_is_not_said_to_waste_the_pv():
    trading = FLAT | {"buy": [{"rate": 0.5, "hours": "16-21"}, 0.05]}
    trading |= {"sell": [{"rate": 0.45, "hours": "16-21"}, 0.01]}
    report = Report("savings", 1, [trading], pv_kw=0.5, storage_kwh=30)
    assert report.homes["export_kwh"][0] > report.homes["pv_kwh"][0]
    assert "what the battery buys and sells again" in report.findings
    assert "uses or stores" not in report.findings


TWO_OF_SEVEN = {"pv_kw": [0, 0, 0, 0, 0, 20, 40], "storage_kwh": [0, 0, 0, 0, 0, 0, 10]}


def test_the_headline_speaks_of_the_homes_with_a_system():
    report = Report("savings", 7, sizes=TWO_OF_SEVEN)
    owners = report.homes[5:]
    median, fall = (
        owners["savings"].median(),
        owners["savings"].sum() / owners["baseline_bill"].sum(),
    )
    assert "Of the 7 homes, 2 have a system: 2 have PV and 1 has a battery." in report.findings
    assert f"the median home with a system ${median * 365 / 4:,.0f} a year" in report.findings
    assert f"the total bill of those homes falls by {fall:.1%}" in report.findings
    summary = {"headline": {"savings": report.figures["Savings"]}}
    swept = {each.path: dict(each.values(summary)) for each in HEADLINES}
    assert swept["savings.*.savings.median"] == {"fixed": pytest.approx(median)}
    assert report.figures["Savings"]["fixed"]["savings"]["median"] == 0


@pytest.mark.parametrize("weights", [None, [1, 1, 1, 1, 1, 2.5, 0.5]])
def test_a_row_of_the_table_adds_up(weights):
    report = Report("savings", 7, sizes=TWO_OF_SEVEN, weights=weights)
    row = report.tables["Mean bills and savings"].iloc[0]
    before, after, saved = (dollars(row[name]) for name in ("Bill before", "Bill after", "Savings"))
    expected = np.average(report.homes["savings"][5:], weights=weights and weights[5:])
    assert saved == pytest.approx(expected, abs=0.5) and before - after == pytest.approx(
        saved, abs=1
    )
    flows = report.tables["Mean energy flows"].iloc[0]
    used = 1 - dollars(flows["Export (kWh)"]) / dollars(flows["PV (kWh)"])
    assert float(flows["Self-consumption"][:-1]) == pytest.approx(100 * used, abs=1)


def test_homes_with_no_pv_have_no_self_consumption_and_may_save_nothing():
    report = Report("savings", 6, pv_kw=0, storage_kwh=5)
    assert (
        "saves the median home nothing, and the homes' total bill does not change."
        in report.findings
    )
    assert "PV" not in report.findings + report.captions + "".join(
        report.tables["Mean energy flows"]
    )


@pytest.mark.parametrize(
    ("baseline", "saved", "said"),
    [
        (100, -10, "rises by 10.0%"),
        (100, -1429.4, "rises to 15.3 times as much"),
        (100, 120, "falls by 120.0%, to a credit"),
        (1000, 0.1, "falls by under 0.1%"),
        (-50, 20, "falls by $20 over 4 days"),
    ],
)
def test_the_total_bill_moves_either_way(baseline, saved, said):
    homes = Homes(pd.DataFrame({"baseline_bill": [baseline], "savings": [saved]}))
    assert savings._total_change(homes, Report("savings", 1).job) == said


def test_a_loss_is_not_called_a_saving():
    report = Report("savings", 6)
    lost = {"households": report.homes.assign(savings=-4.0)}
    (finding,) = savings.savings_section(report.job, report.frames | lost).findings
    assert "costs the median home $365 a year, and the homes' total bill rises" in finding


def test_a_correlation_that_holds_by_construction_is_not_drawn():
    assert "absolute_savings" not in Report("savings", 6, pv_kw=8, storage_kwh=0).plots
    sizes = {"pv_kw": [60, 50, 40, 30, 20, 10], "storage_kwh": [0] * 6}
    assert "tend to save" in Report("savings", 6, sizes=sizes).plots["absolute_savings"].how_to_read


@pytest.mark.parametrize(
    ("spearman", "said"),
    [([0.8], "more in total"), ([-0.8], "less in total"), ([0.1], "little"), ([1, -1], "depends")],
)
def test_the_caption_follows_the_correlations(spearman, said):
    assert said in savings_plots._tendency(pd.Series(spearman))


def test_tariffs_that_save_alike_are_both_seen_and_the_cheapest_is_named():
    dearer = FLAT | {"name": "dearer", "fixed_charge": {"per_day": 3}}
    report = Report("savings", 6, [dearer, EVENING, FLAT], pv_kw=8, storage_kwh=0)
    assert "The lines of “dearer” and “fixed” lie on one another." in report.captions
    widths = [line.get_linewidth() for line in report.panels("ranked_savings")[0].lines[:3]]
    assert widths[0] > widths[1] > widths[2]
    assert "the mean bill is lowest under the tariff “fixed”" in report.findings


def test_one_home_is_told_its_cheapest_tariff_or_that_they_tie():
    dearer = FLAT | {"name": "dearer", "fixed_charge": {"per_day": 3}}
    assert (
        "That is $12 less than under the tariff “dearer”."
        in Report("savings", 1, [dearer, FLAT]).findings
    )
    assert (
        "the same under every tariff" in Report("savings", 1, [FLAT, FLAT | {"name": "b"}]).findings
    )


@pytest.mark.parametrize("homes", [1, 6])
def test_sizing_shows_the_system_that_it_chose(homes):
    report = Report("sizing", homes, [EVENING], NO_BATTERY_PAYS)
    assert "No battery is worth its cost" in report.findings
    assert not re.search(r"and a battery|battery adds", report.findings)
    table = report.tables["Bills and savings" if homes == 1 else "Mean bills and savings"]
    assert "Battery (kWh)" not in table
    best_bill = report.frames["sizing"]["bill"].mean() * 4 / 365
    assert dollars(table["Bill after"][0]) == pytest.approx(best_bill, abs=0.5)
    assert len(report.panels("week_1" if homes == 1 else "best_sizes")) == 2
    total = report.figures["Savings"]["evening"]["total_savings"]
    assert total == pytest.approx(report.homes["savings"].sum())


@pytest.mark.parametrize("homes", [1, 6])
def test_sizing_that_buys_nothing_claims_no_savings(homes):
    report = Report("sizing", homes, options=replace(NO_BATTERY_PAYS, costs=Costs(90_000, 90_000)))
    assert "adding" not in report.findings and "best_sizes" not in report.plots


@pytest.mark.parametrize("homes", [1, 6])
def test_a_given_size_is_not_passed_off_as_chosen(homes):
    report = Report("sizing", homes, options=NO_BATTERY_PAYS, storage_kwh=5)
    assert "The size of the battery was given." in report.findings


def test_a_payback_with_a_negative_present_value_is_explained():
    costs = Costs(price=9000, discount_rate=0.3)
    findings = Report("lifetime", 1, options=costs, pv_kw=8, storage_kwh=0).findings
    assert re.search(r"pays for itself in .* But over 25 years, .* 30% a year, it loses", findings)


@pytest.mark.parametrize(
    ("lasted", "step", "said"),
    [
        (0, 1, "less than 1 hour"),
        (0, 0.25, "less than 15 minutes"),
        (0.75, 0.25, "45 minutes"),
        (2.5, 0.5, "2.5 hours"),
        (168, 1, "a week or more"),
    ],
)
def test_an_outage_is_timed_no_finer_than_its_steps(lasted, step, said):
    assert backup._duration(lasted, step) == said


def test_a_reserve_may_cost_and_buy_nothing():
    reserves = pd.DataFrame({"reserve": [0, 0.5], "yearly_cost": 0.0, "share_4h": 0.999})
    said = backup._reserve_finding(reserves, "", Money())
    assert "does not change the bill, and leaves the chance of lasting 4 hours at over 99%" in said


def test_dispatch_draws_the_homes_that_have_a_system():
    report = Report("dispatch", 7, sizes=TWO_OF_SEVEN)
    assert {"week_6", "week_7"} < set(report.plots) and " 0.0 kW" not in report.findings


def test_captions_mention_only_what_is_drawn():
    report = Report("savings", 1, pv_kw=0.5, storage_kwh=0)
    assert not re.search(r"credit|battery|exports|h0", report.captions)
    assert "credit" in Report("savings", 1, pv_kw=90).plots["monthly_bills_1"].how_to_read
    assert "Home “h1”: the bill by month" in Report("savings", 2).captions


def test_long_names_are_shortened_so_that_they_still_differ():
    names = [f"Residential Service {kind} with a monthly demand charge" for kind in ("A", "B")]
    names.append("Residential Service (Saver Choice Plus) R-2")
    assert list(Labels(names, "Tariff").values()) == [
        "…A with a…demand charge",
        "…B with a…demand charge",
        "Residential Service…R-2",
    ]
    assert [*Labels(["NEM 2 example (made-up prices)"], "Tariff").values()] == ["NEM 2 example…"]


def test_only_a_policy_goes_unquoted():
    assert [words.tariff(name) for name in ("Policy 3", "fixed")] == [
        "Policy 3",
        "the tariff “fixed”",
    ]


def test_a_sweep_gives_a_huge_rise_as_a_factor():
    (rise,) = (each for each in HEADLINES if each.path == "adoption.rate_rise")
    assert [rise.number(value, Money()) for value in (12.34, 1429.4)] == [
        "12.3%",
        "a factor of 15.3",
    ]


def test_a_population_counts_only_the_zones_that_have_homes():
    assert repr(dervec.synthetic_population(1)).startswith("1 synthetic household, 2011")
    assert " in 6 zones, " in repr(dervec.synthetic_population(100))


@pytest.mark.parametrize(("homes", "who"), [(6, "the"), (19, "the"), (21, "nine out of ten")])
def test_the_range_of_savings_holds_the_homes_that_it_speaks_of(homes, who):
    report = Report("savings", homes)
    rows = report.homes.assign(savings=report.homes["pv_kw"] * np.arange(1, homes + 1) * 40 / 365)
    (finding,) = savings.savings_section(report.job, report.frames | {"households": rows}).findings
    low, high = (10, 10 * homes) if who == "the" else (20, 200)
    assert f"and {who} homes save from ${low} to ${high}." in finding


@pytest.mark.parametrize(
    ("metering", "pv_kw", "is_said"),
    [("net_metering", 9, True), ("net_metering", 0, False), ("net_metering_credit", 9, False)],
)
def test_banked_kwh_are_said_to_depend_on_the_first_month(metering, pv_kw, is_said):
    tariff = {"name": "net", "buy": 0.2, "metering": metering}
    report = Report("savings", 1, [tariff], pv_kw=pv_kw, storage_kwh=0)
    assert ("The period starts in January with no kWh banked" in report.findings) == is_said


def test_a_saving_per_kw_says_which_homes_have_pv():
    report = Report("savings", 7, sizes={"pv_kw": [1, 1] + [0] * 5, "storage_kwh": [0] * 6 + [5]})
    saved = report.homes["savings"][0] * 365 / 4
    assert f"savings are ${saved:,.0f} a year in all homes with PV." in report.findings
