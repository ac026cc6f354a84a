"""What a report says of a feeder's limit."""

from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import style, words
from dervec.report.section import Plot
from dervec.studies.few_homes import is_one
from dervec.studies.job import Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHO = {"": "Acting alone", "coordinated_": "Coordinated"}


def limits(job: Job) -> str:
    """The limits in words, or nothing if there are none."""
    sides = zip(job.options.feeder, ("import", "export"), strict=True)
    return " and ".join(f"{kw:,g} kW of {side}" for kw, side in sides if kw is not None)


def comes_first(job: Job) -> bool:
    """Whether the coordinator plans for a limit. With no plan, only its smart cars can."""
    return bool(limits(job)) and (job.fleet.settings.plans or job.fleet.has_smart_cars)


def hosted(rows: pd.DataFrame) -> dict[str, float]:
    """The highest adoption with no step over the limit, or NaN if there is none."""
    return {
        name: rows.loc[rows[f"{prefix}hours_over_limit"] == 0, "adoption"].max()
        for name, prefix in zip(("alone", "coordinated"), _WHO, strict=True)
    }


def _hours(hours: float) -> str:
    return f"{round(hours, 2):,g} hour{'s' * bool(hours != 1)}"


def _ranges(rates: np.ndarray, within: np.ndarray) -> str:
    runs = groupby(zip(rates, within, strict=True), key=lambda pair: pair[1])
    kept = ([rate for rate, _ in run] for is_within, run in runs if is_within)
    return words.listed(
        [f"from {run[0]:.0%} to {run[-1]:.0%}" if run[1:] else f"at {run[0]:.0%}" for run in kept]
    )


def hosting(rows: pd.DataFrame, prefix: str = "") -> str:
    """What the feeder can host. Batteries can mend one limit while PV breaks the other."""
    rates, hours = rows["adoption"].to_numpy(), rows[f"{prefix}hours_over_limit"].to_numpy()
    within, none_at_first = hours == 0, rows["adopters"].iloc[0] == 0
    if within.all():
        return f"it can host every rate of adoption that was tried, up to {rates[-1]:.0%}."
    if not within.any():
        return (
            "it is over the limit at every rate that was tried"
            f"{', even with no adoption' if none_at_first else ''}. The least is "
            f"{_hours(hours.min())}, at {rates[hours.argmin()]:.0%} adoption."
        )
    first_over = int(within.argmin())
    over = f"over the limit for {_hours(hours[first_over])}"
    if not within[first_over:].any():
        most = rates[first_over - 1]
        hosts = (
            f"up to {most:.0%} adoption" if most else "none of the rates above 0% that were tried"
        )
        return f"it can host {hosts}. At {rates[first_over]:.0%} it is {over}."
    when = "with no" if none_at_first and not first_over else f"at {rates[first_over]:.0%}"
    return (
        f"it is {over} {when} adoption, and within it only {_ranges(rates, within)}. So the most "
        f"that it can host is {rates[within][-1]:.0%}."
    )


def findings(rows: pd.DataFrame, job: Job) -> list[str]:
    opening, last = f"The feeder's limit is {limits(job)}.", rows.iloc[-1]
    if is_one(job):
        return [
            f"{opening} The home is over it for {_hours(last['hours_over_limit'])}, or for "
            f"{_hours(last['coordinated_hours_over_limit'])} under a coordinator."
        ]
    return [
        f"{opening} If {words.WHO_ADOPTS[last['pattern']]} and each acts alone, {hosting(rows)}",
        f"With a coordinator, {hosting(rows, 'coordinated_')}",
    ]


def _draw(rows: pd.DataFrame, figure: "Figure") -> None:
    labels = {
        "hours_over_limit": "Time over the limit (hours)",
        "excess_kwh": "Energy over it (kWh)",
    }
    panels, marker = figure.subplots(1, 2), "o" if len(rows) < 6 else None
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        for index, (prefix, who) in enumerate(_WHO.items()):
            look = style.line(index) | {"label": who, "marker": marker, "clip_on": False}
            axes.plot(100 * rows["adoption"], rows[prefix + column], **look)
        axes.set(xlabel=words.ADOPTION, ylabel=label, ylim=(0, max(axes.get_ylim()[1], 1)))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def plot(rows: pd.DataFrame, job: Job) -> Plot:
    how = f"Totals for the period, if {words.WHO_ADOPTS[rows['pattern'].iloc[0]]}."
    if comes_first(job):
        how += (
            " Homes that act alone ignore the limit. The coordinator lowers the energy over it, "
            "which may spread that energy over more hours."
        )
    return Plot("feeder_limit", "Over the feeder's limit", how, partial(_draw, rows), (8.0, 3.4))
