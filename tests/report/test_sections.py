import re
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.figure import Figure

import dervec
from dervec.engine.fleet.fleet import Fleet
from dervec.experiments.registry import STUDIES
from dervec.report import impact, style
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section
from dervec.report.words import explain_policies
from dervec.studies import _impact
from dervec.studies._savings import correlations, savings_frames
from dervec.studies.few_homes import months_and_steps
from dervec.studies.job import Job
from tests.helpers import hours, long_table

POUNDS = {"name": "Mine", "currency": "GBP", "buy": [{"rate": 0.4, "hours": "16-21"}, 0.2]}
POUNDS |= {"sell": 0.05, "fixed_charge": {"per_day": 0.5}}


def job_for(homes, tariff=POUNDS, cv=0.0, options=None, **settings):
    """Four days, two of January and two of February, of a steady load of 1, 2, ... kW."""
    times = hours("2015-01-30", 4)
    loads = {f"h{n}": np.full(len(times), n + 1.0) for n in range(homes)}
    sun = pd.DataFrame({"timestamp": times, "ghi": 800.0 * (abs(times.hour - 12) < 3)})
    population = dervec.read_population(
        long_table("household", "kwh", loads, times), irradiance=sun
    )
    fleet = Fleet(population, dervec.Settings(**settings))
    return Job(fleet, [fleet.prices(tariff)], cv, options)


def shown(study, job):
    frames = STUDIES[study].frames(job) | savings_frames(job)
    frames["correlations"] = correlations(frames["households"])
    sections = STUDIES[study].show(job, frames)
    plots = {item.name: item for s in sections for item in s.items if isinstance(item, Plot)}
    return frames, " ".join(finding for s in sections for finding in s.findings), plots


@pytest.mark.parametrize(
    ("metering", "cv", "wear_cost"), [("net_billing", 0.3, 0.02), ("buy_all_sell_all", 0, None)]
)
def test_months_add_up_to_the_bill_and_energy_balances(metering, cv, wear_cost):
    rules = dervec.Rules(wear_cost=wear_cost) if wear_cost else dervec.Rules()
    job = job_for(2, POUNDS | {"metering": metering}, cv, rules=rules)
    months, _ = months_and_steps(job)
    assert months["month"].tolist() == ["2015-01", "2015-02"] * 2
    a_day = np.repeat([1, 2], 2) * (5 * 0.4 + 19 * 0.2) + 0.5
    np.testing.assert_allclose(months["baseline_bill"], 2 * a_day, rtol=1e-6)
    columns = ["baseline_bill", "bill", "import_kwh", "export_kwh", "pv_kwh"]
    whole = savings_frames(job)["households"][columns]
    np.testing.assert_allclose(months.groupby("household")[columns].sum(), whole, rtol=1e-5)
    came = months[["pv_kwh", "surplus_kwh", "discharge_kwh", "import_kwh"]].sum(axis=1)
    went = months[["use_kwh", "charge_kwh", "export_kwh", "curtailed_kwh"]].sum(axis=1)
    np.testing.assert_allclose(came, went, rtol=1e-5)


def test_one_home_is_not_treated_as_a_population():
    frames, findings, plots = shown("information", job_for(1))
    assert set(plots) == {"value_of_information", "monthly_bills_1", "energy_1", "week_1"}
    assert "The home then buys" in findings and "h0" not in findings
    assert (
        f"the bill of the home from £25 to £{frames['households']['bill'][0]:.0f} over 4 days"
        in findings
    )
    assert not re.search(r"median|nine out of ten|\$|nan", findings)


def week_panels(job):
    _, findings, plots = shown("savings", job)
    plots["week_1"].draw(figure := Figure())
    return findings, figure.axes


def test_an_idle_battery_is_named_and_drawn_from_empty_to_full():
    job = job_for(1, {"buy": 0.2, "sell": 0.2}, technology=dervec.Technology(storage_kwh=10))
    findings, (_, stored, prices) = week_panels(job)
    assert "The battery is never drawn on." in findings
    assert stored.get_ylim() == pytest.approx((-0.5, 10.5))
    assert len({line.get_linestyle() for line in prices.patches}) == 2
    assert "never drawn on" not in week_panels(job_for(1))[0]


def test_a_home_with_no_battery_has_no_panel_for_one():
    findings, panels = week_panels(job_for(1, technology=dervec.Technology(storage_kwh=0)))
    assert len(panels) == 2 and "battery" not in findings


def impact_job(homes, adoption, **settings):
    config = yaml.safe_load((files("dervec.experiments") / "conf/dervec.yaml").read_text())
    config["coordination"] |= {"adoption": adoption, "patterns": ["forward"]}
    return job_for(homes, options=_impact.options(config), **settings)


@pytest.mark.parametrize(("absent", "added"), [("storage_kwh", "PV"), ("pv_kw", "a battery")])
def test_the_impact_names_what_is_adopted(absent, added):
    technology = dervec.Technology(**{"pv_kw": 3, "storage_kwh": 5, absent: 0})
    _, findings, _ = shown("impact", impact_job(2, [1], technology=technology))
    assert f"homes adopting {added}, the group's" in findings
    assert ("runs every battery" in findings) == (absent == "pv_kw")


def test_a_home_that_never_adopts_is_not_said_to_have_no_impact():
    _, findings, _ = shown("impact", impact_job(1, [0.3]))
    assert "adopts at none of these rates" in findings and "loses £0" not in findings


@pytest.mark.parametrize(
    ("first", "rise", "ending"),
    [
        (1.0, 2.0, "100% of homes gain by adopting at today's rates."),
        (0.5, np.nan, "so no rates recover the utility's loss."),
        (0.5, 2.0, "do not settle short of full adoption."),
    ],
)
def test_the_reason_why_rates_do_not_settle(first, rise, ending):
    point = {"settles": False, "first_adoption": first, "adoption": 1, "adopters": 2}
    point = pd.Series(point | {"rate_rise": rise})
    assert impact._settling_finding(point, impact_job(2, [1]), Money()).endswith(ending)


def test_the_impact_on_a_few_homes_counts_whole_homes():
    frames, findings, _ = shown("impact", impact_job(3, [0, 0.3, 0.4, 1]))
    assert "with no avoided cost counted" in findings and "Home “h1” then buys" in findings
    last = frames["impact"].iloc[-1]
    assert "with 3 of the 3 homes adopting" in findings
    assert "(the import peak) stays at 6.0 kW" in findings and round(last["peak_import_kw"], 1) == 6
    lost = frames["impact"].query("adopters == 1")["lost_revenue"].iloc[0] * 365 / 4
    who = "With 1 of the 3 homes adopting (best savers first)"
    assert f"{who}, the utility loses £{lost:,.0f} of revenue" in findings


def test_the_export_peak_passes_between_two_rates():
    rows = pd.DataFrame({"adoption": [0, 0.5, 1], "peak_export_kw": [0, 80, 280]})
    assert impact._crossing(rows, 130) == pytest.approx(0.625)
    assert impact._crossing(rows, 300) is None


def test_names_stay_in_a_legend_or_its_key():
    names = ["_under", "$x^2$ <b>", "Zürich", "東京", "שלום", "x" * 40 + "1", "x" * 40 + "2"]
    labels, legend = Labels(names, "Home"), []

    def draw(figure: Figure):
        axes = figure.subplots()
        for label in labels.values():
            axes.plot([0, 1], label=label)
        legend.extend(text.get_text().strip() for text in axes.legend().get_texts())

    style.render(Plot("names", "", "", draw, (3, 2)), False)
    shortened = [f"{'x' * 13}…{'x' * 13}{end}" for end in "12"]
    assert legend == [*names[:3], "Home #4", "Home #5", *shortened]
    assert all(f"Home #{n + 1} is {names[n]}." in labels.key for n in (3, 4))
    assert all(f"“{legend[n]}” is {names[n]}." in labels.key for n in (5, 6))


def test_a_policy_is_explained_once():
    section = Section("", ["Policy 3 (net_metering).", "Under Policy 3, a.", "Policy 3, Policy 4"])
    explain_policies([section], {0, 3})
    assert section.findings[1].startswith("Under Policy 3 (time-of-use prices")
    assert section.findings[::2] == ["Policy 3 (net_metering).", "Policy 3, Policy 4"]
