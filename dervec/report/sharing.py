"""The section on sharing the group's bill."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import curves, style, words
from dervec.report.adopters import Equipment
from dervec.report.money import Money
from dervec.report.section import Plot, Section, TextTable
from dervec.report.spread import Homes
from dervec.studies import _sharing
from dervec.studies.few_homes import is_few, is_one
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDING = 1e-6  # of a baseline bill: a smaller loss is the solver's rounding


def _kinds(adopters: pd.DataFrame, others: pd.DataFrame) -> dict[str, Homes]:
    parts = {"Adopters": adopters, "Non-adopters": others}
    return {name: Homes(rows) for name, rows in parts.items() if len(rows)}


def _gains(amount: float, money: Money) -> str:
    return words.signed(amount, money, "gains", "loses")


def _bill_finding(everyone: Homes, kinds: dict[str, Homes], job: Job) -> str:
    money, period = Money.of(job), words.period(job.fleet.calendar)
    under, apart = f"Under {words.tariff(job.prices.name)}", everyone.total("alone_bill")
    if is_one(job):
        return (
            f"One home has no neighbour to share with. {under}, its bill "
            f"{'with' if 'Adopters' in kinds else 'without'} a system comes to "
            f"{words.bill(apart, money)} {period}."
        )
    adopting = "no home"
    if "Adopters" in kinds:
        adopters = words.count(kinds["Adopters"].count)
        adopting = f"{adopters} of {words.counted(everyone.count, 'home')}"
    together, separate = (words.bill(cost, money) for cost in (_sharing.group_cost(job), apart))
    against = "the same as" if together == separate else f"against {separate} for"
    return (
        f"{under}, with {adopting} adopting, one bill for the whole group comes to {together} "
        f"{period}, {against} separate bills. The homes' shares of it add up to "
        f"{words.bill(everyone.total('shared_bill'), money)}."
    )


def _gain_finding(everyone: Homes, kinds: dict[str, Homes], job: Job) -> str:
    money = Money.of(job)
    if is_few(job):
        sentences = [
            f"{words.home(name, len(job.fleet), opening=True)} {_gains(gain, money)}."
            for name, gain in zip(everyone["household"], everyone["gain"], strict=True)
        ]
    else:
        sentences = [
            f"The median {name.lower().removesuffix('s')} {_gains(homes.median('gain'), money)}."
            for name, homes in kinds.items()
        ]
    if job.fleet.calendar.to_year != 1:
        sentences.append(f"That is {words.period(job.fleet.calendar)}.")
    if job.prices.demand and _sharing.group_cost(job) < everyone.total("alone_bill"):
        sentences.append(
            "The gains include those of pooling, which needs no system: the group pays the demand "
            "charge on its joint peak, and not on each home's."
        )
    return " ".join(sentences)


def _table(kinds: dict[str, Homes], money: Money) -> TextTable:
    rows = [
        [
            name,
            words.count(homes.count),
            *(f"{homes.mean(c):z,.0f}" for c in ("alone_bill", "shared_bill", "gain")),
            f"{homes['gain'].min():z,.2f}",
        ]
        for name, homes in kinds.items()
    ]
    amounts = "Mean bill alone", "Mean shared bill", "Mean gain", "Least gain"
    return TextTable(
        "Adopters and non-adopters",
        "Bills are for the whole period. A gain is the bill alone less the shared bill.",
        pd.DataFrame(rows, columns=["", "Homes", *map(money.label, amounts)]),
    )


def _draw_gains(kinds: dict[str, Homes], money: Money, figure: "Figure") -> None:
    axes = figure.subplots()
    for index, (name, homes) in enumerate(kinds.items()):
        look = style.layered(index, len(kinds))
        style.ranked(axes, homes["gain"], homes.weights, label=name, **look)
    style.include_zero(axes)
    curves.show_at_least(axes, 1.0)
    axes.set_ylabel(money.label("Gain"))
    axes.legend()


def _draw_prices(prices: pd.DataFrame, job: Job, figure: "Figure") -> None:
    times, step_hours = prices["timestamp"].dt, job.fleet.calendar.step_hours
    axes, steps = figure.subplots(), prices.groupby(times.hour * 60 + times.minute)
    low, high = (steps["price"].quantile(share) for share in (0.1, 0.9))
    axes.stairs(
        high,
        step_hours * np.arange(len(high) + 1),
        baseline=low,
        fill=True,
        color=style.SKY,
        alpha=0.35,
        label="Internal, 80% of days",
    )
    for index, (column, label) in enumerate(
        (("price", "Internal"), ("buy", "Buy"), ("sell", "Sell"))
    ):
        style.by_hour(axes, steps[column].mean(), 0, step_hours, label=label)
        axes.patches[-1].set(**style.layered(index, 3))
    axes.use_sticky_edges = False  # or the band would put the lowest line on the axis
    style.include_zero(axes)
    axes.set_ylabel(Money.of(job).label("Mean price", "per kWh"))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _prices_plot(prices: pd.DataFrame, job: Job) -> Plot:
    how = (
        "The homes trade with each other at the internal price. It is the buy price while the "
        "group imports, and the sell price while it exports."
    )
    if Equipment.of(job).battery.any():
        how += " While it does neither, it is what stored energy is worth."
    if not job.prices.is_sum_of_days:
        how += " Buy and sell are what one more kWh would change the group's bill by."
    if prices["peak_price"].any():
        how += " The demand charge comes on top, in the steps that set the group's peaks."
    draw = partial(_draw_prices, prices, job)
    return Plot("internal_price", "The internal price through the day", how, draw)


def sharing_section(job: Job, frames: Frames) -> Section:
    money, everyone = Money.of(job), Homes(frames["sharing"])
    adopters, others = _sharing.adopters_and_others(job)
    # A home whose turn has come, but that has no system to adopt, is shown among the others.
    has_system = Equipment.of(job).anything[adopters.index]
    kinds = _kinds(adopters[has_system], pd.concat([others, adopters[~has_system]]))
    losers = sum(
        homes.total(homes["gain"] < -_ROUNDING * homes["baseline_bill"].abs())
        for homes in kinds.values()
    )
    section = Section("Sharing", [_bill_finding(everyone, kinds, job)])
    section.figures = {
        "group_cost": _sharing.group_cost(job),
        "shared_total": everyone.total("shared_bill"),
        "homes_paying_more": losers if losers % 1 else int(losers),
        "total_gain": {n: homes.total("gain") for n, homes in _kinds(adopters, others).items()},
    }
    if is_one(job):
        return section
    section.findings += [
        _gain_finding(everyone, kinds, job),
        f"Sharing raises the bill of {words.counted(losers, 'home')}."
        if losers
        else "No home pays more than it would alone.",
    ]
    if not is_few(job):  # or the findings give each home's gain
        how = "A gain is the bill alone less the shared bill, for the whole period."
        how += " Below zero, a home pays more than it would alone." * bool(losers)
        draw = partial(_draw_gains, kinds, money)
        section.items += [
            _table(kinds, money),
            Plot("sharing_gains", "Each home's gain", how, draw),
        ]
    section.items.append(_prices_plot(frames["internal_prices"], job))
    return section
