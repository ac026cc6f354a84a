"""The section on adoption over the years."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dervec.model.diffusion import Diffusion
from dervec.report import style, words
from dervec.report.lifetime import cost_assumptions
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section, TextTable
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 7  # groups in a plot
_BORROWED = {"innovation": "innovation", "imitation": "imitation", "ceiling": "the ceiling"}


def _changes(job: Job) -> dict[int, str]:
    """Each later tariff's name, by the year in which it begins."""
    return dict(
        zip(job.options.starts[1:], (prices.name for prices in job.tariffs[1:]), strict=True)
    )


def _by_year(axes: Any, path: pd.DataFrame, lines: dict[str, Any], label: str, job: Job) -> None:
    from matplotlib.ticker import MaxNLocator

    years, marker = path["year"].unique(), "o" if path["year"].nunique() < 6 else None
    for index, (name, values) in enumerate(lines.items()):
        axes.plot(years, values, label=name, marker=marker, **style.line(index))
    for year in _changes(job):
        axes.axvline(year, color=style.GREY, linewidth=1, linestyle=":")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(style.plain_number)
    axes.set(xlabel="Year", ylabel=label, xlim=(years[0] - 0.5, years[-1] + 0.5))
    axes.set_ylim(bottom=np.nanmin([0, *np.ravel(list(lines.values()))]))
    if len(lines) > 1:
        axes.legend()


def _draw_adoption(path: pd.DataFrame, job: Job, figure: "Figure") -> None:
    shares, pv, storage = figure.subplots(1, 3, width_ratios=(3, 2, 2))
    lines = {
        "All": 100 * path["adoption"],
        "With a battery": 100 * path["storage_adoption"],
        "Without": 100 * (path["adoption"] - path["storage_adoption"]),
    }
    _by_year(shares, path, lines, "Customers with a system (%)", job)
    _by_year(pv, path, {"": path["pv_kw"]}, "PV installed (kW)", job)
    _by_year(storage, path, {"": path["storage_kwh"]}, "Batteries installed (kWh)", job)


def _draw_money(path: pd.DataFrame, job: Job, figure: "Figure") -> None:
    (payback, shift, rise), money = figure.subplots(1, 3), Money.of(job)
    _by_year(payback, path, {"": path["median_payback_years"]}, "Median payback (years)", job)
    lines = {"Lost revenue": path["lost_revenue"], "Cost shift": path["cost_shift"]}
    _by_year(shift, path, lines, money.label("Amount", "a year"), job)
    _by_year(rise, path, {"": 100 * path["rate_rise"]}, "Rise that recovers the shift (%)", job)


def _draw_groups(rows: pd.DataFrame, labels: Labels, job: Job, figure: "Figure") -> None:
    lines = {labels[n]: 100 * rows.loc[rows["group"] == n, "adoption"] for n in labels}
    _by_year(figure.subplots(), rows, lines, "Customers with a system (%)", job)


def _payback(years: float) -> str:
    return "never" if np.isnan(years) else f"{years:.1f} years"


def _findings(path: pd.DataFrame, job: Job) -> list[str]:
    first, last, money, by_year = path.iloc[0], path.iloc[-1], Money.of(job), path.set_index("year")
    with_any, with_battery = (words.share(last[name]) for name in ("adoption", "storage_adoption"))
    installed = [f"{words.kw(last['pv_kw'])} of PV"] * bool(last["pv_kw"])
    batteries = "None of them has a battery."
    if kwh := last["storage_kwh"]:
        installed.append(f"{words.kw(kwh)}h of batteries")
        batteries = f"Those with a battery are {with_battery} of all customers."
    findings = [
        f"Starting under {first['tariff']} in {first['year']}, {with_any} of customers have a "
        f"system by the end of {last['year']}, with {words.listed(installed or ['none'])} in all. "
        f"{batteries}"
    ]
    if not last["adoption"]:
        findings = [f"Starting under {first['tariff']}, nobody adopts by {last['year']}."]
    paybacks = (
        f"{_payback(row['median_payback_years'])} in {row['year']}" for row in (first, last)
    )
    findings.append(f"The median home's payback is {words.listed(list(dict.fromkeys(paybacks)))}.")
    for year, name in _changes(job).items():
        before, after = map(_payback, by_year["median_payback_years"][[year - 1, year]])
        kept = words.counted(job.options.keep_tariff_years, "year")
        findings.append(
            f"When {name} begins in {year}, it "
            + (f"stays at {after}." if before == after else f"goes from {before} to {after}.")
            + f" Adopters keep their tariff for {kept}." * bool(job.options.keep_tariff_years)
        )
    if last["adoption"]:
        lost, rise = last["lost_revenue"], last["rate_rise"]
        recovery = "No prices would recover that."
        if rise > -1:
            recovery = f"To break even, every price must {words.moved(rise, 'rise', 'fall')}."
        feedback = "Prices here do not follow it (adoption.feedback)."
        if job.options.feedback:
            grown = (1 + job.options.costs.rate_growth) ** (len(path) - 1)
            fed_back = words.moved(last["price_level"] / grown - 1, "raised them", "cut them")
            feedback = f"That is from the prices before feedback, which has already {fed_back}."
        findings.append(
            f"In {last['year']} the utility {'loses' if lost >= 0 else 'gains'} {money(abs(lost))} "
            f"of revenue, and the cost shift is {money(last['cost_shift'])}. {recovery} {feedback}"
        )
    return findings


def _borrowed(diffusion: Diffusion) -> list[str]:
    return [name for name in _BORROWED if getattr(diffusion, name) == getattr(Diffusion, name)]


def _assumptions(job: Job) -> TextTable:
    scenario, borrowed = job.options, _borrowed(job.options.diffusion)
    values = {name: getattr(scenario.diffusion, name) for name in _BORROWED}
    rows = [
        (
            f"adoption.{name}",
            "dGen's table" if value is None else value,
            "borrowed from dGen" if name in borrowed else "given",
        )
        for name, value in values.items()
    ]
    for name, usual in (
        ("cost_decline", 0.03),
        ("initial", 0),
        ("keep_tariff_years", 20),
        ("feedback", False),
    ):
        value = getattr(scenario, name)
        rows.append(
            (f"adoption.{name}", str(value).lower(), "default" if value == usual else "given")
        )
    return cost_assumptions(job, scenario.costs, rows)


def adoption_section(job: Job, frames: Frames) -> Section:
    path, changes = frames["adoption"], _changes(job)
    marks = "".join(f" The dotted line at {year} marks {name}." for year, name in changes.items())
    figures: Any = path.iloc[-1].drop("tariff").to_dict()
    section = Section("Adoption", _findings(path, job), figures)
    section.figures["path"] = path[["year", "adoption", "storage_adoption"]].to_dict("list")
    section.items += [
        Plot(
            "adoption",
            "Adoption over the years",
            f"Each year is shown as at its end.{marks}",
            partial(_draw_adoption, path, job),
            (8.5, 3.2),
        ),
        Plot(
            "payback_and_cost_shift",
            "Payback and the cost shift",
            "The payback is for a system bought in that year, and is left out where the median "
            "home never gets its money back. The cost shift is the lost revenue, less what the "
            "utility saves at wholesale. It and the rise are at the prices before any "
            f"feedback.{marks}",
            partial(_draw_money, path, job),
            (8.5, 3.2),
        ),
    ]
    by_group = frames["adoption_groups"].groupby("by", sort=False) if job.options.by else ()
    for number, (by, rows) in enumerate(by_group, 1):
        last = rows[rows["year"] == path["year"].max()]
        low, high = (
            last.loc[end] for end in (last["adoption"].idxmin(), last["adoption"].idxmax())
        )
        ends = [f"{end['adoption']:.1%}" for end in (low, high)]
        section.findings.append(
            f"By {by}, adoption ends at {ends[0]} in every group."
            if ends[0] == ends[1]
            else f"By {by}, adoption ends from {ends[0]} for “{low['group']}” to {ends[1]} for "
            f"“{high['group']}”."
        )
        labels = Labels(last.nlargest(_MOST_LINES, "customers").sort_index()["group"], "Group")
        rest = " These are the largest, and adoption_groups.parquet has all." * (
            len(labels) < len(last)
        )
        how = f"The share of each group's customers.{rest}{marks}{labels.key}"
        draw = partial(_draw_groups, rows, labels, job)
        section.items.append(Plot(f"adoption_by_{number}", f"Adoption by {by}", how, draw))
    caution = "This is a scenario, and no forecast."
    if borrowed := _borrowed(job.options.diffusion):
        keys = words.listed([f"adoption.{name}" for name in borrowed])
        caution += (
            f" The default{'s' * bool(borrowed[1:])} of {keys} {'are' if borrowed[1:] else 'is'} "
            "borrowed from NREL's dGen, and not fitted to these homes. Set your own."
        )
    section.findings.append(caution)
    section.items.append(_assumptions(job))
    return section
