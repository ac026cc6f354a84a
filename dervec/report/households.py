"""The section on who the households are, and the prices that they face."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.model.weights import weights_of
from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section
from dervec.report.spread import Homes
from dervec.studies.few_homes import is_few
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _draw_profiles(profiles: pd.DataFrame, figure: "Figure") -> None:
    load, peak, size = figure.subplots(1, 3)
    customers = weights_of(profiles)
    style.histogram(load, profiles["mean_kw"], "Mean load (kW)", customers)
    style.histogram(peak, 100 * profiles["peak_share"], "Use in peak hours (%)", customers)
    style.histogram(size, profiles["system_kw"], "PV (kW)", customers)


def _draw_rates(
    rates: pd.DataFrame, labels: Labels, step_hours: float, money: Money, figure: "Figure"
) -> None:
    times = pd.DatetimeIndex(rates["timestamp"])
    dates = times.tz_localize(None).normalize()
    sizes = pd.Series(dates).value_counts().sort_index()
    whole = pd.DatetimeIndex(
        sizes.index[sizes >= round(23 / step_hours) * rates["tariff"].nunique()]
    )
    midweek = whole[whole.day_of_week == 2] if (whole.day_of_week == 2).any() else whole
    examples = dict.fromkeys(
        midweek[int(np.argmin(np.abs(midweek.day_of_year - day)))] for day in (200, 25)
    )
    names = rates["tariff"].unique()
    for axes, name in zip(style.panels(figure, len(names), 2, sharey=True), names, strict=True):
        for colour, date in zip((style.RED, style.BLUE), examples, strict=False):
            day = rates[(rates["tariff"] == name) & (dates == date)]
            for side, dashes in (("buy", "-"), ("sell", ":")):
                style.by_hour(
                    axes,
                    day[side],
                    day["timestamp"].iloc[0].hour,
                    step_hours,
                    color=colour,
                    linestyle=dashes,
                    label=f"{side.capitalize()}, {date:%d %b %Y}",
                )
        axes.set(title=labels[name], ylabel=money.label("Price", "per kWh"))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _draw_day(day: pd.DataFrame, step_hours: float, money: Money, figure: "Figure") -> None:
    flows, battery, prices = figure.subplots(3, 1, sharex=True, height_ratios=(3, 2, 2))
    first = day["timestamp"].iloc[0].hour
    powers = {"load": "Load", "pv": "PV", "grid": "From the grid"}
    powers |= {"car": "Car"} if day["car"].any() else {}
    day = day.assign(**{flow: day[flow] / step_hours for flow in powers})
    for axes, unit, series in (
        (flows, "Power (kW)", powers),
        (
            battery,
            "Energy (kWh)",
            {"state": "Stored, at the step's end", "action": "Into the battery"},
        ),
        (prices, money.label("Price", "per kWh"), {"buy": "Buy", "sell": "Sell"}),
    ):
        for index, (column, label) in enumerate(series.items()):
            style.by_hour(axes, day[column], first, step_hours, label=label, **style.line(index))
        axes.set_ylabel(unit)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        axes.label_outer()


def population_section(job: Job, frames: Frames) -> Section:
    tariff, money = words.tariff(job.prices.name), Money.of(job)
    profiles, rates, day = frames["profiles"], frames["rates"], frames["example_day"]
    step_hours = job.fleet.calendar.step_hours
    height = 2.2 * -(-rates["tariff"].nunique() // 2) + 0.6
    noon = day["timestamp"].iloc[len(day) // 2]
    labels = Labels(rates["tariff"], "Tariff")
    left_out = " The prices leave out the demand charge." * bool(job.prices.demand)
    section = Section(
        "Households and prices",
        figures={
            column: Homes(profiles).spread(column)
            for column in ("mean_kw", "peak_share", "system_kw")
        },
        items=[
            Plot(
                "households",
                "Load, peak share and size",
                "How households differ. The peak hours are 16:00 to 21:00 on business days, and "
                "each last bar includes the top half per cent.",
                partial(_draw_profiles, profiles),
                (8.0, 2.7),
            ),
            Plot(
                "rates",
                "Example rates",
                "Prices on a July and a January weekday, or the nearest in the period, averaged "
                "over households. Where selling pays less than buying costs, a battery or a "
                f"neighbour can save the gap.{left_out}{labels.key}",
                partial(_draw_rates, rates, labels, step_hours, money),
                (7.5, height),
            ),
            Plot(
                "one_day",
                "One home's day",
                f"Home “{day['household'].iloc[0]}” on {noon:%d %B %Y}, "
                f"under {tariff} with perfect forecasts. Below zero, the home exports or the "
                "battery discharges.",
                partial(_draw_day, day, step_hours, money),
                (7.5, 5.2),
            ),
        ],
    )
    if is_few(job):
        section.items = [item for item in section.items if item.title == "Example rates"]
    return section
