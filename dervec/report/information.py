"""The section on what a good forecast is worth."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dervec.model.forecast import ERROR_LEVELS
from dervec.report import curves, style, words
from dervec.report.adopters import Equipment
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section
from dervec.report.spread import Basis, Homes, Range
from dervec.studies.few_homes import is_few
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LEVELS = 100 * np.array(ERROR_LEVELS)
_LEAST_AMOUNT = 0.005  # under this is rounding
_ERROR = "Forecast error (% of the mean)"
_WHAT_ERROR_IS = (
    "Plans are made on forecasts of load and sun. At an error of 100%, they are typically "
    "off by as much as the mean itself."
)


def _draw_spread(
    homes: Homes, slopes: np.ndarray, rises: np.ndarray, unit: str, money: Money, figure: "Figure"
) -> None:
    (left, right), per = figure.subplots(1, 2), f"per {unit} a year"
    style.ranked(left, slopes, homes.weights, **style.line(0))
    left.set_ylabel(money.label("Value of information\n", per))
    by_level = (Range.of(rise, homes.weights) for rise in rises.T)
    low, median, high, is_all = zip(*by_level, strict=True)
    band = "All homes" if all(is_all) else "90% of homes"
    right.fill_between(_LEVELS, low, high, color=style.SKY, alpha=0.35, linewidth=0, label=band)
    right.plot(_LEVELS, median, marker="o", markersize=3, label="Median", **style.line(0))
    right.set(xlabel=_ERROR, ylabel=money.label("Rise in the bill\n", per))
    right.legend()
    for axes in (left, right):
        style.include_zero(axes)
        curves.show_at_least(axes, 1.0)


def _draw_homes(rises: np.ndarray, labels: Labels, money: Money, figure: "Figure") -> None:
    axes = figure.subplots()
    for index, (label, rise) in enumerate(zip(labels.values(), rises, strict=True)):
        look = style.layered(index, len(labels))
        axes.plot(_LEVELS, rise, marker="o", markersize=3, label=label, **look)
    axes.set(xlabel=_ERROR, ylabel=money.label("Rise in the bill", "a year"))
    curves.show_at_least(axes, 1.0)
    if len(labels) > 1:
        axes.legend(title="Home")


def _replanning_finding(as_planned: float, replanned: float, homes: int, money: Money) -> str:
    text = (
        "That is with a new plan at every step. If each plan is followed as it was made, as in the "
        f"paper, the value of information{' of all homes together' * (homes > 1)} is "
        f"{money(as_planned)} a year."
    )
    if as_planned >= _LEAST_AMOUNT and 0 <= replanned <= as_planned:
        return (
            f"{text} Replanning leaves {replanned / as_planned:.0%} of it, or {money(replanned)}."
        )
    return f"{text} With replanning it is {money(replanned)}."


def _costs(amount: float, money: Money) -> str:
    if words.is_nothing(amount):
        return "costs nothing"
    return f"{words.signed(amount, money, 'costs', 'saves')} a year"


def _plot(how: str, draw: Callable[["Figure"], None]) -> Plot:
    return Plot("value_of_information", "What poor forecasts cost", f"{_WHAT_ERROR_IS} {how}", draw)


def _each_home(homes: Homes, rises: np.ndarray, job: Job) -> tuple[str, Plot]:
    """What the worst forecasts cost each of a few homes, as the end of a sentence, and its plot."""
    labels, money = Labels(homes["household"], "Home"), Money.of(job)
    costs = [
        f"{_costs(rise, money)} for {words.home(name, len(job.fleet))}"
        for name, rise in zip(labels, rises[:, -1], strict=True)
    ]
    how = f"A line is a home's bill, less its bill with perfect forecasts.{labels.key}"
    return f"{words.listed(costs)}.", _plot(how, partial(_draw_homes, rises, labels, money))


def _many_homes(homes: Homes, rises: np.ndarray, job: Job) -> tuple[str, Plot]:
    """The same for a population, for each unit of a system's size."""
    money, basis = Money.of(job), Basis.of(job)
    size = basis.size[homes.rows.index]
    if np.isnan(size).all():  # the homes with PV are not those with a plan
        basis, size = Basis("home", basis.size), np.ones(len(size))
    slopes = job.fleet.calendar.to_year * homes["slope"].to_numpy() / size
    rises = rises / size[:, None]
    worst, counted = Range.of(rises[:, -1], homes.weights), homes.total(~np.isnan(size))
    each = f" for each {basis.unit}" * (basis.unit != "home")
    which = "the median home"
    if counted < job.fleet.customers * (1 - 1e-9):
        has = ["PV"] * (basis.unit == "kW of PV") + [f"a {Equipment.of(job).run()}"]
        which = f"the median of the {words.counted(counted, 'home')} with {words.listed(has)}"
    text = f"{_costs(worst.median, money)}{each} in {which}."
    who = "The cost runs" if worst.is_all else "In nine out of ten, the cost is"
    if (low := money(worst.low)) != (high := money(worst.high)):
        text += f" {who} from {low} to {high}."
    text += (
        " The value of information, which is the slope of the bill against the error, has a "
        f"median of {money(homes.median(slopes))} a year{each}."
    )
    how = (
        "Left: the slope of a straight line through each home's bills, which the paper calls "
        "the value of information. Right: the bills behind those slopes. In the median home, "
        f"the line explains {homes.median('r_squared'):.1%} of how they vary."
    )
    return text, _plot(how, partial(_draw_spread, homes, slopes, rises, basis.unit, money))


def information_section(job: Job, frames: Frames) -> Section:
    equipment, to_year = Equipment.of(job), job.fleet.calendar.to_year
    homes, has_plans = Homes(frames["information"]), equipment.controlled.any()
    if has_plans:  # a forecast is worth nothing to a home with nothing to plan
        homes = homes.where(equipment.controlled)
    section = Section("Information")
    section.figures = {
        "value_of_information": homes.spread("value_of_information"),
        "median_r_squared": homes.median("r_squared"),
    }
    bills = homes.rows[[f"bill_cv_{cv:.1f}" for cv in ERROR_LEVELS]].to_numpy()
    rises, under = to_year * (bills - bills[:, :1]), f"Under {words.tariff(job.prices.name)}"
    if not has_plans:
        section.findings.append(
            "There is nothing to plan for, as no storage or smart car is added, so forecasts "
            "change no bill."
        )
    elif words.is_nothing(np.abs(rises).max()):
        section.findings.append(
            f"{under}, poor forecasts of load and sun change no bill, even if they are typically "
            "100% off."
        )
    else:
        costs, plot = (_each_home if is_few(job) else _many_homes)(homes, rises, job)
        section.findings.append(
            f"{under}, running the {equipment.run()} on forecasts of load and sun that are "
            f"typically 100% off, rather than perfect, {costs}"
        )
        section.items.append(plot)
    if job.fleet.settings.controller == "replan":
        planned, replanned = (to_year * homes.total(name) for name in ("as_planned_slope", "slope"))
        if has_plans:
            finding = _replanning_finding(planned, replanned, len(job.fleet), Money.of(job))
            section.findings.append(finding)
        section.figures["share_left_by_replanning"] = replanned / planned if planned > 0 else np.nan
    return section
