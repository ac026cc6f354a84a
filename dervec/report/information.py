"""The section on what a good forecast is worth."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.model import weights
from dervec.model.forecast import ERROR_LEVELS
from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section
from dervec.report.spread import Basis, Homes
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
    homes: Homes,
    per_size: pd.Series,
    rises: np.ndarray,
    basis: Basis,
    money: Money,
    figure: "Figure",
) -> None:
    left, right = figure.subplots(1, 2)
    style.ranked(left, per_size, homes.weights, **style.line(0))
    left.set_ylabel(money.label("Cost of 100% error\n", f"per {basis.unit} a year"))
    by_level = (
        weights.quantiles(r / basis.size, homes.weights, [0.05, 0.5, 0.95]) for r in rises.T
    )
    low, median, high = zip(*by_level, strict=True)
    right.fill_between(
        _LEVELS, low, high, color=style.SKY, alpha=0.35, linewidth=0, label="90% of homes"
    )
    right.plot(_LEVELS, median, marker="o", markersize=3, label="Median", **style.line(0))
    right.set(xlabel=_ERROR, ylabel=money.label("Rise in the bill", f"per {basis.unit}"))
    right.legend()


def _draw_homes(rises: np.ndarray, labels: Labels, money: Money, figure: "Figure") -> None:
    axes = figure.subplots()
    for index, (label, rise) in enumerate(zip(labels.values(), rises, strict=True)):
        axes.plot(_LEVELS, rise, marker="o", markersize=3, label=label, **style.line(index))
    axes.set(xlabel=_ERROR, ylabel=money.label("Rise in the bill"))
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


def information_section(job: Job, frames: Frames) -> Section:
    information, money, basis = frames["information"], Money.of(job), Basis.of(job)
    homes = Homes(information)
    fit, to_year = homes.median("r_squared"), job.fleet.calendar.to_year
    bills = information[[f"bill_cv_{cv:.1f}" for cv in ERROR_LEVELS]].to_numpy()
    rises = bills - bills[:, :1]
    if is_few(job):
        labels = Labels(information["household"], "Home")
        costs = "; ".join(
            f"{money(to_year * rise)} a year for {words.home(name, len(job.fleet))}"
            for name, rise in zip(labels, rises[:, -1], strict=True)
        )
        costs += ", compared with perfect ones."
        how = f"Each line is a home's bill for the period.{labels.key}"
        draw = partial(_draw_homes, rises, labels, money)
    else:
        per_size = information["slope"] * to_year / basis.size
        value = homes.spread(per_size)
        each = f" for each {basis.unit}" * (basis.unit != "home")
        costs = (
            f"the median home {money(value['median'])} a year{each}, compared "
            f"with perfect ones. In nine out of ten {basis.homes} they cost from "
            f"{money(value['p05'])} to {money(value['p95'])}."
        )
        how = (
            "Left: the slope of a straight line through each home's bills, which the paper calls "
            "the value of information. Right: the bills behind those slopes. In the median home, "
            f"the line explains {fit:.1%} of how they vary."
        )
        draw = partial(_draw_spread, homes, per_size, rises, basis, money)
    run = words.controlled(job.fleet.systems.storage_kwh, job.fleet.has_smart_cars)
    findings = [
        f"Under {job.prices.name}, running the {run} on forecasts of load and sun that are "
        f"typically 100% off costs {costs}"
    ]
    figures = {
        "value_of_information": homes.spread("value_of_information"),
        "median_r_squared": fit,
    }
    if job.fleet.settings.controller == "replan":
        planned, replanned = (to_year * homes.total(name) for name in ("as_planned_slope", "slope"))
        findings.append(_replanning_finding(planned, replanned, len(job.fleet), money))
        figures["share_left_by_replanning"] = replanned / planned if planned > 0 else np.nan
    plot = Plot("value_of_information", "What poor forecasts cost", f"{_WHAT_ERROR_IS} {how}", draw)
    return Section("Information", findings, figures, [plot])
