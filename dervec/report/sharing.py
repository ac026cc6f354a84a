"""The section on sharing the group's bill."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.section import Plot, Section, TextTable
from dervec.report.spread import Homes
from dervec.studies import _sharing
from dervec.studies.few_homes import is_few
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDING = 1e-6  # of a baseline bill: a smaller loss is the solver's rounding


def sharing_section(job: Job, frames: Frames) -> Section:
    shared, prices = frames["sharing"], frames["internal_prices"]
    group_cost = _sharing.group_cost(job)
    tariff, money = job.prices.name, Money.of(job)
    parts = zip(("Adopters", "Non-adopters"), _sharing.adopters_and_others(job), strict=True)
    kinds = {name: Homes(rows) for name, rows in parts if len(rows)}
    losers = sum(
        homes.total(homes["gain"] < -_ROUNDING * homes["baseline_bill"].abs())
        for homes in kinds.values()
    )
    everyone, by_home = Homes(shared), shared.set_index("household")["gain"]
    gains = {name: homes.total("gain") for name, homes in kinds.items()}
    adopters = kinds["Adopters"].count if "Adopters" in kinds else 0
    findings = [
        f"Under {tariff}, with {words.count(adopters)} of "
        f"{words.counted(everyone.count, 'home')} adopting, one bill for the whole group comes to "
        f"{money(group_cost)}, against {money(everyone.total('alone_bill'))} for separate bills. "
        f"The homes' shares of it add up to {money(everyone.total('shared_bill'))}.",
        " ".join(
            [
                f"{words.home(name, len(job.fleet), opening=True)} gains {money(gain)}."
                for name, gain in by_home.items()
            ]
            if is_few(job)
            else [f"{n} gain a median of {money(r.median('gain'))}." for n, r in kinds.items()]
        ),
        f"Sharing raises the bill of {words.counted(losers, 'home')}."
        if losers
        else "No home pays more than it would alone.",
    ]
    figures = {
        "group_cost": group_cost,
        "shared_total": everyone.total("shared_bill"),
        "homes_paying_more": losers if losers % 1 else int(losers),
        "total_gain": gains,
    }
    cells = pd.DataFrame(
        [
            [
                name,
                words.count(rows.count),
                *(f"{rows.mean(c):,.0f}" for c in ("alone_bill", "shared_bill", "gain")),
                f"{rows['gain'].min():,.2f}",
            ]
            for name, rows in kinds.items()
        ],
        columns=[
            "",
            "Homes",
            *(
                money.label(label)
                for label in ("Mean bill alone", "Mean shared bill", "Mean gain", "Least gain")
            ),
        ],
    )

    def draw_gains(figure: "Figure") -> None:
        axes = figure.subplots()
        for index, (name, rows) in enumerate(kinds.items()):
            style.ranked(
                axes,
                100 * rows["gain"] / rows["baseline_bill"].abs(),
                rows.weights,
                label=name,
                **style.line(index),
            )
        axes.axhline(0, color=style.GREY, linewidth=1)
        axes.set_ylabel("Gain (% of the bill with no technology)")
        axes.legend()

    def draw_prices(figure: "Figure") -> None:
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
            style.by_hour(
                axes, steps[column].mean(), 0, step_hours, label=label, **style.line(index)
            )
        axes.set_ylabel(money.label("Mean price", "per kWh"))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))

    section = Section(
        "Sharing",
        findings,
        figures,
        [
            TextTable(
                "Adopters and non-adopters",
                "Bills for the whole period. A gain is the bill alone less the shared bill.",
                cells,
            ),
            Plot(
                "sharing_gains",
                "Each home's gain",
                "Adopters gain when their surplus fetches more than the sell price, and the "
                "others when they buy it for less than the buy price.",
                draw_gains,
            ),
            Plot(
                "internal_price",
                "The internal price through the day",
                "The price at which the homes trade with each other. It is the buy price while "
                "the group imports and the sell price while it "
                "exports. In between, it is what stored energy is worth.",
                draw_prices,
            ),
        ],
    )
    if is_few(job):  # the findings give each home's gain
        section.items = section.items[-1:]
    return section
