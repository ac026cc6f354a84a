"""The section on adoption over the years."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dervec.model.diffusion import Diffusion
from dervec.model.weights import mean
from dervec.report import curves, style, words
from dervec.report.adopters import Equipment
from dervec.report.lifetime import cost_assumptions
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section, TextTable
from dervec.report.typed import as_typed
from dervec.studies._adoption import tariff_names
from dervec.studies.few_homes import is_one
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 7  # groups in a plot
_NEARLY_ALL = 0.95
_BORROWED = {"innovation": "innovation", "imitation": "imitation", "ceiling": "the ceiling"}


def _changes(job: Job) -> dict[int, str]:
    """Each later tariff's name, by the year in which it begins."""
    return dict(zip(job.options.starts[1:], tariff_names(job)[1:], strict=True))


def _by_year(axes: Any, path: pd.DataFrame, lines: dict[str, Any], label: str, job: Job) -> None:
    from matplotlib.ticker import MaxNLocator

    years, marker = path["year"].unique(), curves.marker(path["year"].nunique())
    for index, (name, values) in enumerate(lines.items()):
        axes.plot(years, values, label=name, marker=marker, **style.layered(index, len(lines)))
    for year in _changes(job):
        axes.axvline(year, color=style.GREY, linewidth=1, linestyle=":")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(style.plain_number)
    axes.set(xlabel="Year", ylabel=label, xlim=(years[0] - 0.5, years[-1] + 0.5))
    style.include_zero(axes)
    if len(lines) > 1:
        axes.legend()


def _draw_adoption(path: pd.DataFrame, job: Job, figure: "Figure") -> None:
    sizes = {"pv_kw": "PV installed (kW)", "storage_kwh": "Batteries installed (kWh)"}
    sizes = {column: label for column, label in sizes.items() if path[column].any()}
    widths = [3] + [2] * len(sizes)
    shares, *others = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    lines = {"All": 100 * path["adoption"]}
    if path["storage_adoption"].any():
        lines["With a battery"] = 100 * path["storage_adoption"]
        lines["Without"] = lines["All"] - lines["With a battery"]
    _by_year(shares, path, lines, "Customers with a system (%)", job)
    if not path["adoption"].any():
        shares.set_ylim(-5, 100)
    for axes, (column, label) in zip(others, sizes.items(), strict=True):
        _by_year(axes, path, {"": path[column]}, label, job)


def _draw_money(path: pd.DataFrame, job: Job, figure: "Figure") -> None:
    paybacks, adopts = path["median_payback_years"], bool(path["adoption"].any())
    panels = iter(figure.subplots(1, int(paybacks.notna().any()) + 2 * adopts, squeeze=False)[0])
    if paybacks.notna().any():
        _by_year(next(panels), path, {"": paybacks}, "Median payback (years)", job)
    if adopts:
        shift, rise = panels
        lines = {"Lost revenue": path["lost_revenue"], "Cost shift": path["cost_shift"]}
        _by_year(shift, path, lines, Money.of(job).label("Amount", "a year"), job)
        percent = curves.possible_rises(path["rate_rise"])
        _by_year(rise, path, {"": percent}, "Rise that recovers the shift (%)", job)
        curves.limit_rises(rise, path["rate_rise"])


def _money_plots(path: pd.DataFrame, marks: str, job: Job) -> list[Plot]:
    """The plot of the payback and the cost shift, if there is either."""
    pays_back, titles, how = path["median_payback_years"].notna(), [], []
    if pays_back.any():
        titles.append("payback")
        how.append("The payback is for a system bought in that year.")
        if not pays_back.all():
            how.append("It is left out where the median home never gets its money back.")
    if path["adoption"].any():
        titles.append("the cost shift")
        shift = "the lost revenue, less what the utility saves at wholesale"
        if job.fleet.population.wholesale is None:
            shift = "all of the lost revenue, since no wholesale prices were given"
        how.append(f"The cost shift is {shift}.{curves.rises_left_out(path['rate_rise'])}")
        if job.options.feedback:
            how.append("The shift and the rise are at the prices before feedback.")
    title, draw = words.listed(titles).capitalize(), partial(_draw_money, path, job)
    plot = Plot("payback_and_cost_shift", title, " ".join(how) + marks, draw, (8.5, 3.2))
    return [plot] if titles else []


def _draw_groups(rows: pd.DataFrame, labels: Labels, job: Job, figure: "Figure") -> None:
    lines = {labels[n]: 100 * rows.loc[rows["group"] == n, "adoption"] for n in labels}
    _by_year(figure.subplots(), rows, lines, "Customers with a system (%)", job)


def _uptake_finding(path: pd.DataFrame, job: Job) -> str:
    first, last = path.iloc[0], path.iloc[-1]
    opening = f"Starting under {words.tariff(first['tariff'])} in {first['year']}"
    if not last["adoption"]:
        return f"{opening}, nobody adopts by {last['year']}."
    with_any, with_battery = (words.share(last[name]) for name in ("adoption", "storage_adoption"))
    who = "homes like this one" if is_one(job) else "customers"
    text = f"{opening}, {with_any} of {who} have a system by the end of {last['year']}"
    if job.options.initial:
        equipment = Equipment.of(job)
        start = job.options.initial * mean(equipment.pv | equipment.battery, job.fleet.weights)
        text += f" ({words.share(start)} had one at the start)"
    if not is_one(job):
        installed = [f"{words.kw(last['pv_kw'])} of PV"] * bool(last["pv_kw"])
        installed += [f"{words.kw(last['storage_kwh'])}h of batteries"] * bool(last["storage_kwh"])
        text += f", with {words.listed(installed)} in all"
    if not last["storage_adoption"]:
        return f"{text}. None of the systems has a battery."
    if np.isclose(last["storage_adoption"], last["adoption"]):
        return f"{text}. Every system has a battery."
    if last["storage_adoption"] > _NEARLY_ALL * last["adoption"]:
        return f"{text}. Nearly every system has a battery."
    return f"{text}. Those with a battery are {with_battery} of all {who}."


def _pays_back(years: float) -> str:
    return "never pays back" if np.isnan(years) else f"pays back in {years:.1f} years"


def _payback_findings(path: pd.DataFrame, job: Job) -> list[str]:
    years, equipment = path.set_index("year")["median_payback_years"], Equipment.of(job)
    first, last = years.index[[0, -1]]
    whose = "the home" if is_one(job) else "the median home"
    if job.fleet.weights[~(equipment.pv | equipment.battery)].any():
        whose += " of those that can adopt"
    text = f"For {whose}, a system bought in {first} {_pays_back(years[first])}"
    if years.isna().all():
        text = f"For {whose}, a system never pays back, whichever year it is bought in"
    elif last > first:
        text += f", and one bought in {last} {_pays_back(years[last])}"
    findings = [f"{text}."]
    for year, name in _changes(job).items():
        before, after = _pays_back(years[year - 1]), _pays_back(years[year])
        effect = f"A system bought that year {after}, and one bought the year before {before}."
        if before == after:
            effect = f"A system bought that year {after}, as in the year before."
        findings.append(f"Then {words.tariff(name)} begins in {year}. {effect}")
    if findings[1:] and job.options.keep_tariff_years:
        kept = words.counted(job.options.keep_tariff_years, "year")
        findings[-1] += f" Adopters keep the tariff under which they adopted for {kept}."
    return findings


def _utility_finding(path: pd.DataFrame, job: Job) -> str:
    last, money = path.iloc[-1], Money.of(job)
    lost, shift, rise = last["lost_revenue"], last["cost_shift"], last["rate_rise"]
    text = f"In {last['year']} the utility {'loses' if lost >= 0 else 'gains'} {money(abs(lost))}"
    text += " of revenue" + " for each such home, adopter or not" * is_one(job)
    if job.fleet.population.wholesale is None:
        text += ", and no saving at wholesale is counted."
    elif shift < 0 < lost:
        text += f", but saves {money(-shift)} more than that at wholesale."
    else:
        text += f", and the cost shift is {money(shift)}."
    if np.isnan(rise):
        text += " The bills that are left add up to a credit, so no prices would break even."
    elif rise <= -1:
        text += " It would gain even if every price fell to nothing."
    else:
        text += f" To break even, every price would {words.moved(rise, 'rise', 'fall')}."
    if not job.options.feedback:
        return f"{text} The scenario's prices do not follow, unless adoption.feedback=true."
    grown = (1 + job.options.costs.rate_growth) ** (len(path) - 1)
    fed_back = words.moved(last["price_level"] / grown - 1, "raised them", "cut them")
    return f"{text} That is from the prices before feedback, which has already {fed_back}."


def _findings(path: pd.DataFrame, job: Job) -> list[str]:
    equipment = Equipment.of(job)
    if not (equipment.pv | equipment.battery).any():
        return ["No home has PV or a battery to adopt."]
    findings = [_uptake_finding(path, job), *_payback_findings(path, job)]
    return [*findings, _utility_finding(path, job)] if path["adoption"].any() else findings


def _share(value: float) -> str:
    """A share to a tenth of a per cent, unless that would round it to none or to all."""
    text = f"{value:.1%}"
    return words.share(value) if text in ("0.0%", "100.0%") else text


def _borrowed(diffusion: Diffusion) -> list[str]:
    return [name for name in _BORROWED if getattr(diffusion, name) == getattr(Diffusion, name)]


def _assumptions(job: Job) -> TextTable:
    scenario, borrowed = job.options, _borrowed(job.options.diffusion)
    values = {name: getattr(scenario.diffusion, name) for name in _BORROWED}
    rows = [
        (
            f"adoption.{name}",
            "dGen's table" if value is None else as_typed(value),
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
        rows.append((f"adoption.{name}", as_typed(value), "default" if value == usual else "given"))
    return cost_assumptions(job, scenario.costs, rows)


def adoption_section(job: Job, frames: Frames) -> Section:
    path, changes = frames["adoption"], _changes(job)
    marks = "".join(
        f" The dotted line at {year} marks the start of {words.tariff(name)}."
        for year, name in changes.items()
    )
    figures: Any = path.iloc[-1].drop("tariff").to_dict()
    section = Section("Adoption", _findings(path, job), figures)
    section.figures["path"] = path[["year", "adoption", "storage_adoption", "tariff"]].to_dict(
        "list"
    )
    section.items += [
        Plot(
            "adoption",
            "Adoption over the years",
            f"Each year is shown as at its end.{marks}",
            partial(_draw_adoption, path, job),
            (8.5, 3.2),
        ),
        *_money_plots(path, marks, job),
    ]
    by_group = frames["adoption_groups"].groupby("by", sort=False) if job.options.by else ()
    for number, (by, rows) in enumerate(by_group, 1):
        last = rows[rows["year"] == path["year"].max()]
        low, high = (
            last.loc[end] for end in (last["adoption"].idxmin(), last["adoption"].idxmax())
        )
        ends = [_share(end["adoption"]) for end in (low, high)]
        section.findings.append(
            f"By {by}, adoption ends at {ends[0]} in every group."
            if ends[0] == ends[1]
            else f"By {by}, adoption ends between {ends[0]} for “{low['group']}” and {ends[1]} for "
            f"“{high['group']}”."
        )
        labels = Labels(last.nlargest(_MOST_LINES, "customers").sort_index()["group"], "Group")
        rest = " These are the largest, and adoption_groups.parquet has all." * (
            len(labels) < len(last)
        )
        how = f"The share of each group's customers.{rest}{marks}{labels.key}"
        draw = partial(_draw_groups, rows, labels, job)
        section.items.append(Plot(f"adoption_by_{number}", f"Adoption by {by}", how, draw))
    caution = "This is a scenario, not a forecast."
    if borrowed := _borrowed(job.options.diffusion):
        keys = words.listed([f"adoption.{name}" for name in borrowed])
        caution += (
            f" The default{'s' * bool(borrowed[1:])} of {keys} {'are' if borrowed[1:] else 'is'} "
            "borrowed from NREL's dGen, and not fitted to these homes. Set your own."
        )
    section.findings.append(caution)
    section.items.append(_assumptions(job))
    return section
