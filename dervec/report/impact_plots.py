"""The plots of the group's days, its peaks and the cost shift."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import curves, feeder, style, words
from dervec.report.adopters import best_savers, who_adopts
from dervec.report.money import Money
from dervec.report.section import Plot
from dervec.studies.few_homes import is_one
from dervec.studies.job import Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PEAKS = {
    "peak_import_kw": "Import peak",
    "peak_export_kw": "Export peak",
    "max_ramp_kw": "Steepest hour's rise",
}
_ONE_HOME = {0: "Before", 1: "With the system"}


def _draw_days(days: pd.DataFrame, job: Job, figure: "Figure") -> None:
    from matplotlib import colormaps

    kinds, actors, rates = days.groupby("day", sort=False), feeder.actors(job), days["adoption"]
    panels = figure.subplots(len(actors), len(kinds), sharex=True, sharey=True, squeeze=False)
    for column, (kind, day) in zip(panels.T, kinds, strict=True):
        for axes, prefix in zip(column, actors, strict=True):
            axes.axhline(0, color=style.GREY, linewidth=0.7, zorder=0.9)
            for index, (_, rows) in enumerate(day.groupby("adoption")):
                rate = rows["adoption"].iloc[0]
                axes.stairs(
                    rows[f"{prefix}grid_kw"],
                    np.append(rows["hour"], rows["hour"].iloc[-1] + job.fleet.calendar.step_hours),
                    baseline=None,
                    color=colormaps["viridis"](0.85 * rate),
                    linewidth=1.2 + 0.45 * (rates.nunique() - 1 - index),  # so that none is hidden
                    label=_ONE_HOME[rate] if is_one(job) else words.share(rate),
                )
        title = "Mean day" if kind == "mean" else f"Highest {kind}: {day['date'].iloc[0]}"
        column[0].set_title(title)
        column[-1].set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Hour of the day (local time)")
    for axes, who in zip(panels[:, 0], actors.values(), strict=True):
        axes.set_ylabel(f"{who}\n" * (len(actors) > 1) + "From the grid (kW)")
    title = "" if is_one(job) else "Homes that have adopted"
    handles = panels[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=5, title=title)


def days_plot(days: pd.DataFrame, job: Job) -> Plot:
    """`days` are those of one pattern."""
    if is_one(job):
        whose, how = "home", "This is the flow at the home's meter."
    else:
        who = who_adopts(days["pattern"].iloc[0], job)
        whose, how = "group", f"These are all homes' flows added up, if {who}."
    how += f" Below zero, the {whose} exports." * bool((days["grid_kw"] < 0).any())
    title = f"The {whose}'s mean day and its peak day{'s' * (days['day'].nunique() > 2)}"
    inches = 8.5, 1.2 + 2 * len(feeder.actors(job))
    return Plot("group_days", title, how, partial(_draw_days, days, job), inches)


def _draw_peaks(
    rows: pd.DataFrame, old_peak_kw: float, crossing: float | None, job: Job, figure: "Figure"
) -> None:
    panels, actors = figure.subplots(1, 3, sharey=True), feeder.actors(job)
    for axes, (column, title) in zip(panels, PEAKS.items(), strict=True):
        for index, (prefix, who) in enumerate(actors.items()):
            look = style.layered(index, len(actors)) | {"marker": curves.marker(len(rows))}
            axes.plot(100 * rows["adoption"], rows[prefix + column], label=who, **look)
        axes.set(title=title, xlabel=words.ADOPTION)
    panels[1].axhline(old_peak_kw, color=style.GREY, linestyle=":", label="The old import peak")
    if crossing is not None and crossing > rows["adoption"].iloc[0]:
        label = f"Passed at about {words.share(crossing)}"
        panels[1].plot(100 * crossing, old_peak_kw, "ko", label=label)
    style.include_zero(panels[0])
    panels[0].set_ylabel("Power (kW)")
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _coordinators_aim(job: Job) -> str:
    if len(feeder.actors(job)) == 1:
        return ""
    if feeder.comes_first(job):
        aim = "keeps to the feeder's limit as far as it can, and then lowers the bill"
    elif not job.fleet.settings.plans:
        aim = "follows the group's surplus, and does not aim at the peaks"
    elif job.prices.demand:
        aim = "lowers the bill, which has a demand charge on the group's imports"
    else:
        aim = "lowers the bill, and does not aim at the peaks"
    return f" The coordinator {aim}."


def peaks_plot(rows: pd.DataFrame, old_peak_kw: float, crossing: float | None, job: Job) -> Plot:
    how = f"Here {who_adopts(rows['pattern'].iloc[0], job)}.{_coordinators_aim(job)}"
    if crossing is not None:
        how += (
            " A feeder that was built for the old import peak may need work once exports pass it."
        )
    draw = partial(_draw_peaks, rows, old_peak_kw, crossing, job)
    return Plot("peaks", "Peaks against adoption", how, draw, (8.5, 3.4))


def _draw_shift(sweep: pd.DataFrame, shown: str, job: Job, figure: "Figure") -> None:
    (totals, rises), rows = figure.subplots(1, 2), sweep[sweep["pattern"] == shown]
    marker, to_year = curves.marker(len(rows)), job.fleet.calendar.to_year
    known = ["lost_revenue"]
    if rows["avoided_cost"].notna().any():
        known += ["avoided_cost", "cost_shift"]
    for index, column in enumerate(known):
        look = style.layered(index, len(known)) | {"label": column.replace("_", " ").capitalize()}
        totals.plot(100 * rows["adoption"], to_year * rows[column], marker=marker, **look)
    patterns = sweep.groupby("pattern", sort=False)
    for index, (name, own) in enumerate(patterns):
        look = style.layered(index, len(patterns)) | style.line(index + 3) | {"marker": marker}
        percent = curves.possible_rises(own["rate_rise"])
        rises.plot(100 * own["adoption"], percent, label=words.ORDERS[str(name)], **look)
    totals.yaxis.set_major_formatter(style.plain_number)
    totals.set(xlabel=words.ADOPTION, ylabel=Money.of(job).label("Amount", "a year"))
    rises.set(xlabel=words.ADOPTION, ylabel="Rise in every bill (%)", xlim=totals.get_xlim())
    curves.limit_rises(rises, sweep["rate_rise"])
    for axes in (totals, rises):
        curves.show_at_least(axes, 1.0)
        axes.legend()


def shift_plot(sweep: pd.DataFrame, shown: str, job: Job) -> Plot:
    avoided = " The avoided cost is what it saves at wholesale."
    how = (
        f"Left: the utility's side, if {who_adopts(shown, job)}."
        f"{avoided if sweep['avoided_cost'].notna().any() else ''} Right: how far every bill must "
        f"rise for the utility to break even.{curves.rises_left_out(sweep['rate_rise'])}"
        f"{best_savers(sweep['pattern'].unique(), job)}"
    )
    draw = partial(_draw_shift, sweep, shown, job)
    return Plot("cost_shift", "The cost shift", how, draw, (8.0, 3.4))
