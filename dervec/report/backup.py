"""The section on how long homes last in an outage, and what a reserve costs and buys."""

from typing import TYPE_CHECKING

import pandas as pd

from dervec.model.outage import LONGEST_HOURS
from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.section import Plot, Section
from dervec.report.spread import Homes
from dervec.studies.few_homes import is_one
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HOURS_SHOWN = 4, 24, 72


def _hours(hours: float) -> str:
    if hours >= LONGEST_HOURS:
        return "a week or more"
    return "1 hour" if hours == 1 else f"{round(hours, 1):g} hours"


def _curve_plot(curve: pd.DataFrame) -> Plot:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        lines = {
            "share": "From the charge that the plan holds",
            "full_share": "From a full battery",
        }
        for index, (column, label) in enumerate(lines.items()):
            axes.plot(curve["hours"], 100 * curve[column], label=label, **style.line(index))
        axes.set(
            xscale="log",
            xlabel="Length of the outage (hours)",
            ylabel="Chance of lasting (%)",
            ylim=(0, 102),
        )
        axes.set_xticks(ticks := [1, 2, 4, 8, 24, 72, LONGEST_HOURS], [str(each) for each in ticks])
        axes.minorticks_off()
        axes.legend()

    how = "The share of outages, starting at any time, in which every step's need is met in full."
    return Plot("backup", "The chance of lasting through an outage", how, draw)


def _reserve_plot(reserves: pd.DataFrame, money: Money) -> Plot:
    def draw(figure: "Figure") -> None:
        (cost, chance), percent = figure.subplots(1, 2), 100 * reserves["reserve"]
        cost.plot(percent, reserves["yearly_cost"], marker="o", **style.line(0))
        cost.set(ylabel=money.label("Rise in the bill", "a year"))
        for index, hours in enumerate(_HOURS_SHOWN):
            lasting = 100 * reserves[f"share_{hours}h"]
            chance.plot(percent, lasting, marker="o", label=f"{hours} hours", **style.line(index))
        chance.set(ylabel="Chance of lasting (%)", ylim=(0, 102))
        chance.legend()
        for axes in (cost, chance):
            axes.set_xlabel("Reserve (% of the capacity)")

    how = (
        "Charge that rules.reserve keeps in hand cannot lower the bill, but is there in an outage."
    )
    return Plot("reserve", "What a reserve costs, and what it buys", how, draw, (7.0, 3.0))


def backup_section(job: Job, frames: Frames) -> Section:
    homes, money = Homes(frames["backup"]), Money.of(job)
    backed = homes.where(homes["storage_kwh"] > 0)
    if not backed.count:
        return Section("Backup", ["No home has a battery, and PV alone shuts down in an outage."])
    reserves, starts = frames["backup_reserves"], ("", "full_")
    shares = (f"{start}share_{hours}h" for start in starts for hours in _HOURS_SHOWN)
    means = {name: backed.mean(name) for name in shares}
    hours = {f"{start}median_hours": backed.median(f"{start}median_hours") for start in starts}
    who = (
        "the home"
        if is_one(job)
        else f"the median of {words.counted(backed.count, 'home')} with a battery"
    )
    need = "all" if job.options == 1 else f"{job.options:.0%}"
    none, half = (reserves[reserves["reserve"] == share].iloc[0] for share in (0.0, 0.5))
    average = "average " * (backed.count != 1)
    findings = [
        f"With {need} of its load to serve, {who} lasts {_hours(hours['median_hours'])} in a "
        f"typical outage, from the charge that it holds under {job.prices.name}. From a full "
        f"battery, the figure is {_hours(hours['full_median_hours'])}.",
        f"The {average}chance of lasting 4 hours is {means['share_4h']:.0%}, and of lasting a day "
        f"{means['share_24h']:.0%}. From full, they are {means['full_share_4h']:.0%} and "
        f"{means['full_share_24h']:.0%}.",
        f"Against no reserve, keeping half of the battery in hand (rules.reserve=0.5) "
        f"{'raises' if half['yearly_cost'] >= 0 else 'lowers'} the {average}bill by "
        f"{money(abs(half['yearly_cost']))} a year, and takes the chance of lasting 4 hours from "
        f"{none['share_4h']:.0%} to {half['share_4h']:.0%}.",
    ]
    figures = hours | means
    plots = _curve_plot(frames["backup_curve"]), _reserve_plot(reserves, money)
    return Section("Backup", findings, figures, [*plots])
