"""What a report says of a feeder's limit."""

from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import curves, style, words
from dervec.report.adopters import Equipment, who_adopts
from dervec.report.section import Plot
from dervec.studies.few_homes import is_one
from dervec.studies.job import Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHO = {"": "Acting alone", "coordinated_": "Coordinated"}


def limits(job: Job) -> str:
    """The limits in words, or nothing if there are none."""
    sides = zip(job.options.feeder, ("import", "export"), strict=True)
    return " and ".join(f"{kw:,.10g} kW of {side}" for kw, side in sides if kw is not None)


def comes_first(job: Job) -> bool:
    """Whether the coordinator plans for a limit. With no plan, only its smart cars can."""
    equipment = Equipment.of(job)
    planned = equipment.controlled if job.fleet.settings.plans else equipment.smart_car
    return bool(limits(job) and planned.any())


def actors(job: Job) -> dict[str, str]:
    """The ways to act that can differ, by the prefix of their columns."""
    if is_one(job) and comes_first(job):
        return dict(zip(_WHO, ("Ignoring the limit", "Planning for the limit"), strict=True))
    can_differ = Equipment.of(job).controlled.any() and not is_one(job)
    return _WHO if can_differ else {"": _WHO[""]}


def hosted(rows: pd.DataFrame) -> dict[str, float]:
    """The highest adoption with no step over the limit, or NaN if there is none."""
    return {
        name: rows.loc[rows[f"{prefix}hours_over_limit"] == 0, "adoption"].max()
        for name, prefix in zip(("alone", "coordinated"), _WHO, strict=True)
    }


def _hours(hours: float) -> str:
    return f"{round(hours, 2):,g} hour{'s' * bool(hours != 1)}"


def _ranges(rates: list[str], within: np.ndarray) -> str:
    runs = groupby(zip(rates, within, strict=True), key=lambda pair: pair[1])
    kept = ([rate for rate, _ in run] for is_within, run in runs if is_within)
    return words.listed(
        [f"from {run[0]} to {run[-1]}" if run[1:] else f"at {run[0]}" for run in kept]
    )


def hosting(rows: pd.DataFrame, prefix: str = "") -> str:
    """What the feeder can host. Batteries can mend one limit while PV breaks the other."""
    rates = [*map(words.share, rows["adoption"])]
    hours = rows[f"{prefix}hours_over_limit"].to_numpy()
    within, none_at_first = hours == 0, rows["adopters"].iloc[0] == 0
    if within.all():
        return f"it can host every rate of adoption that was tried, up to {rates[-1]}."
    if not within.any():
        return (
            "it is over the limit at every rate that was tried"
            f"{', even with no adoption' if none_at_first else ''}. The least is "
            f"{_hours(hours.min())}, at {rates[hours.argmin()]} adoption."
        )
    first_over = int(within.argmin())
    over = f"over the limit for {_hours(hours[first_over])}"
    if not within[first_over:].any():
        hosts = f"up to {rates[first_over - 1]} adoption"
        if not rows["adopters"].iloc[first_over - 1]:
            hosts = "none of the rates above 0% that were tried"
        return f"it can host {hosts}. At {rates[first_over]} it is {over}."
    when = "with no" if none_at_first and not first_over else f"at {rates[first_over]}"
    return (
        f"it is {over} {when} adoption, and within it only {_ranges(rates, within)}. So the most "
        f"that it can host is {rates[np.flatnonzero(within)[-1]]}."
    )


def _one_home(row: pd.Series, job: Job) -> str:
    alone, planned = row["hours_over_limit"], row["coordinated_hours_over_limit"]
    if not alone:
        return "The home is never over it."
    text = f"The home is over it for {_hours(alone)}"
    if not comes_first(job) or not row["adopters"]:
        return f"{text}."
    then = f"for {_hours(planned)}" if planned else "never"
    return f"{text}, and {then} if it plans for the limit."


def findings(rows: pd.DataFrame, job: Job) -> list[str]:
    opening, last = f"The feeder's limit is {limits(job)}.", rows.iloc[-1]
    if is_one(job):
        return [f"{opening} {_one_home(last, job)}"]
    alone, together = hosting(rows), hosting(rows, "coordinated_")
    found = [f"{opening} If {who_adopts(last['pattern'], job)} and each acts alone, {alone}"]
    if len(actors(job)) > 1:
        found.append(f"With a coordinator, {'the same holds.' if together == alone else together}")
    return found


def _draw(rows: pd.DataFrame, lines: dict[str, str], figure: "Figure") -> None:
    labels = {
        "hours_over_limit": "Time over the limit (hours)",
        "excess_kwh": "Energy over it (kWh)",
    }
    panels, marker = figure.subplots(1, 2), curves.marker(len(rows))
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        for index, (prefix, who) in enumerate(lines.items()):
            look = style.layered(index, len(lines)) | {
                "label": who,
                "marker": marker,
                "clip_on": False,
            }
            axes.plot(100 * rows["adoption"], rows[prefix + column], **look)
        axes.set(xlabel=words.ADOPTION, ylabel=label, ylim=(0, max(axes.get_ylim()[1], 1)))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def plots(rows: pd.DataFrame, job: Job) -> list[Plot]:
    if is_one(job):
        return []
    how = f"These are totals for the period, if {who_adopts(rows['pattern'].iloc[0], job)}."
    if comes_first(job):
        how += " Homes that act alone ignore the limit."
        if (rows["coordinated_hours_over_limit"] > rows["hours_over_limit"]).any():
            how += " The coordinator aims at the energy over it, and spreads that over more hours."
    draw = partial(_draw, rows, actors(job))
    return [Plot("feeder_limit", "Over the feeder's limit", how, draw, (8.0, 3.4))]
