"""The section on sizing."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import style, words
from dervec.report.few_homes import system_in_words
from dervec.report.money import Money
from dervec.report.section import Plot, Section
from dervec.report.spread import Homes
from dervec.studies.few_homes import is_few
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_NET_ZERO = "a system whose PV makes as much as the home uses"
_WITH_CARS = "Cars charge smartly with or without a system, so that is no part of what one saves."


def _size_finding(home: pd.Series, homes: int, money: Money) -> str:
    name = home["household"]
    if not (home["pv_kw"] > 0 or home["storage_kwh"] > 0):
        return f"{words.home(name, homes, opening=True)} is best off with no new PV or battery."
    years = home["payback_years"]
    payback = f"pays for itself in {years:.1f} years" if 0 <= years < np.inf else "never pays back"
    return (
        f"The best system for {words.home(name, homes)} is "
        f"{system_in_words(home['pv_kw'], home['storage_kwh'])}. It {payback}, and its savings "
        f"less its cost are worth {money(home['npv'])} today (the net present value)."
    )


def sizing_section(job: Job, frames: Frames) -> Section:
    sized, market = Homes(frames["sizing"]), frames["market_curve"]
    tariff, money = job.prices.name, Money.of(job)
    yearly_costs = job.options.costs.per_year
    has_weather = sized["net_zero_kw"].notna().all()
    buyers = sized.where((sized["pv_kw"] > 0) | (sized["storage_kwh"] > 0))
    shares = {
        f"share_with_{kind}": sized.mean(sized[column] > 0)
        for kind, column in (("pv", "pv_kw"), ("storage", "storage_kwh"))
    }
    columns = "pv_kw", "storage_kwh", "npv", "gain_over_net_zero"
    figures = shares | {column: sized.spread(column) for column in columns}
    costs = (
        f"a kW of PV costs {money(yearly_costs[0])} a year and a kWh of battery "
        f"{money(yearly_costs[1])}"
    )
    if buyers.count:
        figures["payback_years"] = buyers.spread("payback_years")
    with_cars = [_WITH_CARS] * job.fleet.has_smart_cars
    if is_few(job):
        homes = [_size_finding(home, len(job.fleet), money) for _, home in sized.rows.iterrows()]
        return Section(
            "Sizing", [*homes, f"That is under {tariff}, if {costs}.", *with_cars], figures
        )
    findings = [
        f"Under {tariff}, if {costs}, the best system has PV for {shares['share_with_pv']:.0%} of "
        f"homes, and a battery for {shares['share_with_storage']:.0%}."
    ]
    if has_weather:
        gain = sized.median("gain_over_net_zero")  # a size that is kept may lose
        findings.append(
            f"In the median home, the best system is {money(abs(gain))} a year "
            f"{'better' if gain >= 0 else 'worse'} than {_NET_ZERO}."
        )
    if buyers.count:
        median = {name: buyers.median(name) for name in (*columns, "payback_years")}
        findings.append(
            f"Among homes that buy a system, the medians are {median['pv_kw']:.1f} kW and "
            f"{median['storage_kwh']:.1f} kWh, payback in {median['payback_years']:.1f} years, and "
            f"savings less costs worth {money(median['npv'])} today (the net present value)."
        )

    def draw_sizes(figure: "Figure") -> None:
        pv, storage, npv = figure.subplots(1, 3)
        style.histogram(pv, sized["pv_kw"], "PV (kW)", sized.weights)
        style.histogram(storage, sized["storage_kwh"], "Storage (kWh)", sized.weights)
        style.histogram(npv, sized["npv"], money.label("Net present value"), sized.weights)
        for axes in (pv, storage):
            axes.set_xlim(left=0)

    def draw_market(figure: "Figure") -> None:
        axes = figure.subplots()
        for index, (column, label) in enumerate(
            (
                ("net_zero_share", "Net-zero PV with a battery"),
                ("pv_alone_share", "Net-zero PV alone"),
            )
        ):
            axes.plot(
                100 * market["price_factor"], 100 * market[column], label=label, **style.line(index)
            )
        axes.axvline(100, color=style.GREY, linewidth=1, linestyle=":", label="The assumed price")
        axes.set(
            xlabel="Price of the system (% of the assumed price)",
            ylabel="Homes for which it pays (%)",
        )
        axes.legend(loc="lower left")

    how = (
        "The sizes with the lowest bill plus annualised cost, and their net present value. A bar "
        "at zero is homes that are best off without."
    )
    section = Section("Sizing", findings + with_cars, figures)
    section.items.append(Plot("best_sizes", "The best sizes", how, draw_sizes, (8.0, 2.7)))
    if has_weather:
        how = (
            "Read up from a price to the share of homes whose yearly savings exceed the system's "
            f"cost, spread over its life. Net-zero means {_NET_ZERO}."
        )
        section.items.append(Plot("market_curve", "The market curve", how, draw_market))
    return section
