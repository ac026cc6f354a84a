"""The section on sizing."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.section import Plot, Section
from dervec.report.spread import Homes
from dervec.studies.few_homes import is_few
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_NET_ZERO = "PV that makes as much as the home uses"
_WITH_CARS = (
    "Cars charge smartly with or without a system, so that counts towards no payback or net "
    "present value."
)
_PARTS = {"pv": ("pv_kw", "PV", "kW"), "storage": ("storage_kwh", "battery", "kWh")}


def _worth(npv: float, money: Money) -> str:
    gain = words.signed(npv, money, "gains", "loses")
    return f"{gain} over its life, with later money discounted (the net present value)"


def _size_finding(home: pd.Series, given: dict[str, bool], homes: int, money: Money) -> str:
    """`given` says of each part whether its size was kept as the user stated it."""
    name, chosen = home["household"], [part for part in _PARTS if not given[part]]
    if not (home["pv_kw"] > 0 or home["storage_kwh"] > 0):
        if not chosen:
            return f"The sizes of {words.home(name, homes)} were given, and are zero."
        parts = " or ".join(_PARTS[part][1] for part in chosen)
        return f"{words.home(name, homes, opening=True)} is best off with no new {parts}."
    years = home["payback_years"]
    payback = f"pays for itself in {years:.1f} years" if years < np.inf else "never pays back"
    text = (
        f"The {'best' if chosen else 'given'} system for {words.home(name, homes)} is "
        f"{words.system(home['pv_kw'], home['storage_kwh'])}. It {payback}, and "
        f"{_worth(home['npv'], money)}."
    )
    for part, (column, label, _) in _PARTS.items():
        if given[part]:
            text += f" The size of the {label} was given." * bool(chosen and home[column] > 0)
        elif not home[column] > 0:
            text += f" No {label} is worth its cost."
        elif home[f"{part}_at_bound"]:
            text += f" That is the largest {label} that was tried, so more may be better."
    return text


def _part_finding(part: str, sized: Homes, given: NDArray[np.bool_]) -> list[str]:
    """How many of the homes with a choice buy this part, and how much of it they buy."""
    (column, label, unit), free = _PARTS[part], sized.where(~given)
    if not free.count:
        return [f"The size of the {label} was given."] * bool(sized.total(column))
    whose = f" whose {label} size was not given" * (free.count < sized.count)
    buyers = free.where(free[column] > 0)
    if not buyers.count:
        return [f"No {label} is worth its cost in any home{whose}."]
    return [
        f"The best system has {'a ' * (part == 'storage')}{label} in "
        f"{words.share(buyers.count / free.count)} of the homes{whose}, where its median size is "
        f"{words.size(buyers.median(column))} {unit}."
    ]


def _population_findings(
    sized: Homes, buyers: Homes, given: dict[str, NDArray[np.bool_]], job: Job
) -> list[str]:
    money = Money.of(job)
    findings = [" ".join(f for part in _PARTS for f in _part_finding(part, sized, given[part]))]
    if buyers.count:
        years = buyers.median("payback_years")
        payback = f"is {years:.1f} years" if years < np.inf else "never comes"
        findings.append(
            f"Among the homes with a system, the median payback {payback}, and the median net "
            f"present value (discounted savings less costs) is {money(buyers.median('npv'))}."
        )
    if sized["net_zero_kw"].notna().all():
        gain = sized.median("gain_over_net_zero")  # A size that was given may do worse.
        compared = f"{money(abs(gain))} a year {'better' if gain > 0 else 'worse'}"
        compared = "no better" if words.is_nothing(gain) else compared
        per_kw = job.fleet.settings.technology.storage_kwh_per_kw
        battery = f", bought with {per_kw:g} kWh of battery for each kW" * bool(per_kw)
        findings.append(f"In the median home, that choice is {compared} than {_NET_ZERO}{battery}.")
    return findings


def _sizes_plot(sized: Homes, money: Money) -> Plot:
    sizes = {"pv_kw": "PV (kW)", "storage_kwh": "Battery (kWh)"}
    sizes = {column: label for column, label in sizes.items() if sized.total(column)}

    def draw(figure: "Figure") -> None:
        *panels, npv = figure.subplots(1, len(sizes) + 1)
        for axes, (column, label) in zip(panels, sizes.items(), strict=True):
            style.histogram(axes, sized[column], label, sized.weights)
            axes.set_xlim(left=0)
        style.histogram(npv, sized["npv"], money.label("Net present value"), sized.weights)

    how = "The sizes with the lowest bill plus annualised cost, and their net present value."
    if any(sized.total(sized[column] == 0) for column in sizes):
        how += " The first bar includes the homes that go without."
    return Plot("best_sizes", "The best sizes", how, draw, (8.0, 2.7))


def _draw_market(market: pd.DataFrame, with_battery: bool, figure: "Figure") -> None:
    axes, lines = figure.subplots(), {"pv_alone_share": "Net-zero PV alone"}
    lines |= {"net_zero_share": "Net-zero PV with a battery"} if with_battery else {}
    for index, (column, label) in enumerate(lines.items()):
        look = style.layered(index, len(lines))
        axes.plot(100 * market["price_factor"], 100 * market[column], label=label, **look)
    axes.axvline(100, color=style.GREY, linewidth=1, linestyle=":", label="The assumed price")
    axes.set(
        xlabel="Price of the system (% of the assumed price)", ylabel="Homes for which it pays (%)"
    )
    axes.legend(loc="lower left")


def _market_plot(market: pd.DataFrame, job: Job) -> Plot:
    how = (
        "Read up from a price to the share of homes whose yearly savings exceed the system's cost, "
        f"spread over its life. These are not the best sizes: net-zero means {_NET_ZERO}."
    )
    with_battery = job.fleet.settings.technology.storage_kwh_per_kw > 0
    return Plot(
        "market_curve", "The market curve", how, partial(_draw_market, market, with_battery)
    )


def sizing_section(job: Job, frames: Frames) -> Section:
    rows, money, systems = frames["sizing"], Money.of(job), job.fleet.systems
    # A system that saves less than its upkeep has a negative payback, and so never pays back.
    sized = Homes(rows.assign(payback_years=rows["payback_years"].mask(lambda y: y < 0, np.inf)))
    buyers = sized.where((sized["pv_kw"] > 0) | (sized["storage_kwh"] > 0))
    figures: dict[str, object] = {
        f"share_with_{part}": sized.mean(sized[column] > 0) for part, (column, *_) in _PARTS.items()
    }
    figures |= {
        name: sized.spread(name) for name in ("pv_kw", "storage_kwh", "npv", "gain_over_net_zero")
    }
    if buyers.count:
        figures["payback_years"] = buyers.spread("payback_years")
    section = Section("Sizing", figures=figures)
    given = {"pv": systems.pv_given, "storage": systems.storage_given}
    if is_few(job):
        for row, (_, home) in enumerate(sized.rows.iterrows()):
            own = {part: bool(each[row]) for part, each in given.items()}
            section.findings.append(_size_finding(home, own, len(job.fleet), money))
    else:
        section.findings += _population_findings(sized, buyers, given, job)
        if buyers.count:
            section.items.append(_sizes_plot(sized, money))
        if sized["net_zero_kw"].notna().all():
            section.items.append(_market_plot(frames["market_curve"], job))
    per_kw, per_kwh = map(money, job.options.costs.per_year)
    section.findings.append(
        f"That is under {words.tariff(job.prices.name)}, if a kW of PV costs {per_kw} a year and a "
        f"kWh of battery {per_kwh}. The bills and energy flows below are for the best sizes."
    )
    section.findings += [_WITH_CARS] * job.fleet.has_smart_cars
    return section
