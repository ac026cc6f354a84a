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


def _duration(hours: float, step_hours: float) -> str:
    """Time is counted in whole steps, so a home that lasts for none fails within the first."""
    if hours >= LONGEST_HOURS:
        return "a week or more"
    if hours < step_hours:
        return f"less than {_duration(step_hours, step_hours)}"
    if hours < 1:
        return words.counted(round(60 * hours), "minute")
    return words.counted(round(hours, 1), "hour")


def _reserve_finding(reserves: pd.DataFrame, average: str, money: Money) -> str:
    none, half = (reserves[reserves["reserve"] == share].iloc[0] for share in (0.0, 0.5))
    rise, (before, after) = half["yearly_cost"], (words.share(r["share_4h"]) for r in (none, half))
    cost = f"{'raises' if rise > 0 else 'lowers'} the {average}bill by {money(abs(rise))} a year"
    if words.is_nothing(rise):
        cost = f"does not change the {average}bill"
    gain = f"takes the chance of lasting 4 hours from {before} to {after}"
    if before == after:
        gain = f"leaves the chance of lasting 4 hours at {before}"
    return (
        "Compared with no reserve, keeping half of the battery for outages (rules.reserve=0.5) "
        f"{cost}, and {gain}."
    )


def _curve_plot(curve: pd.DataFrame) -> Plot:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        lines = {
            "share": "From the battery's charge at the time",
            "full_share": "From a full battery",
        }
        for index, (column, label) in enumerate(lines.items()):
            axes.plot(curve["hours"], 100 * curve[column], label=label, **style.layered(index, 2))
        axes.set(
            xscale="log",
            xlabel="Length of the outage (hours)",
            ylabel="Chance of lasting (%)",
            ylim=(0, 102),
        )
        axes.set_xticks(ticks := [1, 2, 4, 8, 24, 72, LONGEST_HOURS], [str(each) for each in ticks])
        axes.minorticks_off()
        axes.legend()

    how = (
        "The share of outages, starting at any time, in which the load to serve is met throughout."
    )
    return Plot("backup", "The chance of lasting through an outage", how, draw)


def _reserve_plot(reserves: pd.DataFrame, money: Money) -> Plot:
    def draw(figure: "Figure") -> None:
        (cost, chance), percent = figure.subplots(1, 2), 100 * reserves["reserve"]
        cost.plot(percent, reserves["yearly_cost"], marker="o", **style.line(0))
        cost.set(ylabel=money.label("Change in the bill", "a year"))
        for index, hours in enumerate(_HOURS_SHOWN):
            lasting = 100 * reserves[f"share_{hours}h"]
            look = style.layered(index, len(_HOURS_SHOWN)) | {"marker": style.marker(index)}
            chance.plot(percent, lasting, label=f"{hours} hours", **look)
        chance.set(ylabel="Chance of lasting (%)", ylim=(-3, 103))
        chance.legend()
        for axes in (cost, chance):
            axes.set_xlabel("Reserve (% of the capacity)")

    how = (
        "The reserve (rules.reserve) is charge that the battery uses only in an outage. The bill "
        "is compared with that for no reserve."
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
    who = f"the median of {words.counted(backed.count, 'home')} with a battery"
    if backed.count == 1:
        who = "the home" if is_one(job) else "the one home with a battery"
    need = "all" if job.options == 1 else f"{100 * job.options:.3g}%"
    average = "average " * (backed.count != 1)
    usual, full = (_duration(each, job.fleet.calendar.step_hours) for each in hours.values())
    chance = {name: words.share(value) for name, value in means.items()}
    findings = [
        f"With {need} of its load to serve, {who} lasts {usual} in a typical outage, on the charge "
        f"that the battery holds at the time under {words.tariff(job.prices.name)}. From a full "
        f"battery, it lasts {full}.",
        f"The {average}chance of lasting 4 hours is {chance['share_4h']}, and of lasting a day "
        f"{chance['share_24h']}. From a full battery, the chances are {chance['full_share_4h']} "
        f"and {chance['full_share_24h']}.",
        _reserve_finding(reserves, average, money),
    ]
    figures = hours | means
    plots = _curve_plot(frames["backup_curve"]), _reserve_plot(reserves, money)
    return Section("Backup", findings, figures, [*plots])
