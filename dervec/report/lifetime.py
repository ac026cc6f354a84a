"""The section on whether a system is worth its price."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.model.costs import Costs
from dervec.model.finance import CashFlow
from dervec.report import style, words
from dervec.report.dispatch import has_smart_car
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section, TextTable
from dervec.report.spread import Homes
from dervec.studies._lifetime import Lifetimes
from dervec.studies.costs import quotes
from dervec.studies.few_homes import is_few
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_A_CENT = 0.01
_SMART_NPV = "smart charging's npv"
_UNSET = {
    "pv_cost_per_kw_year": "none",
    "storage_cost_per_kwh_year": "none",
    "price": "from the costs above",
    "replacement_per_kwh": "what the first battery cost",
}


def _gain(npv: float, money: Money) -> str:
    return words.signed(npv, money, "gains", "loses")


def _before_incentives(costs: Costs) -> str:
    incentives = ["tax credit"] * bool(costs.tax_credit) + ["rebate"] * bool(costs.rebate)
    return f" before the {words.listed(incentives)}," if incentives else ""


def _battery_finding(home: pd.Series, smart_car: bool, money: Money) -> str:
    pays, even = home["storage_npv"] >= 0, home["storage_break_even_per_kwh"]
    cost = f"{money(home['storage_price_per_kwh'])} a kWh"
    price = f"It costs {cost}, and would break even at {money(even)}."
    if not even >= _A_CENT:
        price = f"It costs {cost}, and would not pay even if it were free."
    if not (home["pv_kw"] > 0 or home["pv_npv"]):
        return price.replace("It costs", "The battery costs")
    rest = "the PV with smart charging" if smart_car else "the PV bought alone"
    if not home["pv_kw"]:
        rest = "smart charging alone"
    return (
        f"The battery {'pays' if pays else 'does not pay'} by itself: it "
        f"{_gain(home['storage_npv'], money)}, where {rest} "
        f"{_gain(home['pv_npv'], money)}. {price}"
    )


def _home_findings(home: pd.Series, cash_flow: CashFlow, job: Job, money: Money) -> list[str]:
    name, years = words.home(home["household"], len(job.fleet)), home["years"]
    if not years:
        return [f"There is no new PV or battery for {name}."]
    payback = f"pays for itself in {home['payback_years']:.1f} years"
    payback += " if bought with cash" * bool(job.options.loan_share)
    is_reversed = home["npv"] < 0  # The two measures disagree, so the text must say why.
    if np.isnan(home["payback_years"]):
        payback, is_reversed = "never pays for itself", home["npv"] > 0
    elif cash_flow.without_loan[home.name].sum() < 0:  # type: ignore[call-overload]
        payback, is_reversed = f"{payback}, but later costs undo that for good", False
    costs, smart_car = job.options, has_smart_car(job, home["household"])
    terms = f"with later money discounted at a real {100 * costs.discount_rate:.3g}% a year"
    terms += " and the loan counted" * bool(costs.loan_share)
    system = words.system(home["pv_kw"], home["storage_kwh"], smart_car)
    answer = (
        f"For {name}, a system with {system} costs "
        f"{money(home['capital_cost'])}{_before_incentives(costs)} and {payback}. "
        f"{'But over' if is_reversed else 'Over'} {words.counted(years, 'year')}, {terms}, it "
        f"{_gain(home['npv'], money)} (the net present value). It "
        f"{words.saves(home['first_year_savings'], money)} in its first year."
    )
    findings = [answer]
    if home["storage_kwh"] > 0:
        findings.append(_battery_finding(home, smart_car, money))
    if smart_car and home["pv_kw"] > 0:
        system, pv = (home[npv] - home[_SMART_NPV] for npv in ("npv", "pv_npv"))
        findings.append(
            f"Smart charging needs no system, and by itself it {_gain(home[_SMART_NPV], money)}. "
            f"Compared with that, the system {_gain(system, money)}"
            + f", and the PV bought alone {_gain(pv, money)}" * bool(home["storage_kwh"])
            + "."
        )
    return findings


def _population_findings(buyers: Homes, shares: dict[str, float], job: Job) -> list[str]:
    npv, payback = buyers.spread("npv"), buyers.median(buyers["payback_years"].fillna(np.inf))
    money = Money.of(job)
    low, median, high = (money(npv[name]) for name in ("p05", "median", "p95"))
    findings = [
        f"The system's discounted savings cover its costs for {words.share(shares['system'])} of "
        f"the {words.counted(buyers.count, 'home')} with one. The median net present value is "
        f"{median}" + f", and nine homes in ten lie from {low} to {high}" * (low != high) + ".",
        f"The median price is {money(buyers.median('capital_cost'))}"
        f"{_before_incentives(job.options) or ','} and "
        + (
            f"the median payback takes {payback:.1f} years, with no discounting"
            + " and no loan" * bool(job.options.loan_share)
            + "."
            if np.isfinite(payback)
            else "for at least half of the homes the savings never make it up."
        ),
    ]
    if "pv" in shares and "storage" in shares:
        alone = "with any smart charging" if job.fleet.has_smart_cars else "bought alone"
        findings.append(
            f"The PV {alone} pays for {words.share(shares['pv'])} of the homes with PV."
        )
    if "storage" in shares:
        even = buyers.median("storage_break_even_per_kwh")
        price = (
            f"break even at {money(even)} a kWh"
            if even >= _A_CENT
            else "not pay even if it were free"
        )
        findings.append(
            f"The battery pays by itself for {words.share(shares['storage'])} of the homes with "
            f"one, at a median price of {money(buyers.median('storage_price_per_kwh'))} a kWh. In "
            f"the median of those homes it would {price}."
        )
    if job.fleet.has_smart_cars:
        share = words.share(buyers.mean(buyers["npv"] >= buyers[_SMART_NPV]))
        findings.append(
            "The savings include smart charging, which needs no system and is never counted with "
            f"the battery. Compared with smart charging alone, the system pays for {share} of the "
            "homes with one."
        )
    return findings


def _split_finding(job: Job) -> list[str]:
    costs, systems = job.options, job.fleet.systems
    is_split = (quotes(job.fleet, costs) > 0) & (systems.pv_kw > 0) & (systems.storage_kwh > 0)
    if not is_split.any() or not (costs.capital == Costs().capital).any():
        return []
    per_kw, per_kwh = map(Money.of(job), costs.capital)
    return [
        f"The verdict on the battery rests on how the quote is split: as if a kW of PV cost "
        f"{per_kw} and a kWh of battery {per_kwh}. For the quote's own split, set "
        "costs.pv_capital_per_kw and costs.storage_capital_per_kwh."
    ]


def cost_assumptions(
    job: Job, costs: Costs, others: Sequence[tuple[str, object, str]] = ()
) -> TextTable:
    """Each assumption's key, value and source, after any `others`."""
    rows = list(others)
    for name in (field.name for field in fields(costs)):
        shown = _UNSET[name] if (value := getattr(costs, name)) is None else f"{value:,.12g}"
        rows.append((f"costs.{name}", shown, "default" if costs.is_default(name) else "given"))
    if quoted := np.count_nonzero(~np.isnan(quotes(job.fleet, Costs()))):
        rows.append(("price in data.systems", f"for {words.counted(int(quoted), 'home')}", "given"))
    how = "Rates and shares are fractions. The defaults are round figures, so set your own."
    return TextTable("Assumptions", how, pd.DataFrame(rows, columns=["Key", "Value", "Source"]))


def _cash_flow_plot(job: Job, homes: pd.DataFrame, money: Money) -> Plot:
    labels = Labels(homes["household"], "Home")
    flows, several = Lifetimes(job).flows(slice(None)), len(job.fleet) > 1
    whole, pv_alone = (each.cash_flow.cumsum(axis=1) for each in flows)

    def draw(figure: "Figure") -> None:
        panels = style.panels(figure, len(homes), 3, sharey=True)
        for axes, (_, home) in zip(panels, homes.assign(row=homes.index).iterrows(), strict=True):
            has_both = home["pv_kw"] > 0 and home["storage_kwh"] > 0
            lines = {"With the battery": whole, "PV alone": pv_alone} if has_both else {"": whole}
            for index, (label, sums) in enumerate(lines.items()):
                axes.plot(sums[home["row"], : home["years"] + 1], label=label, **style.line(index))
            axes.axhline(0, color=style.GREY, linewidth=1)
            axes.yaxis.set_major_formatter(style.plain_number)
            axes.set(xlabel="Year", title=labels[home["household"]] if several else "")
            if has_both:
                axes.legend()
        panels[0].set_ylabel(money.label("Cash flow so far"))

    how = "Savings less payments so far, with no discounting."
    how += (
        " The payments include the loan's, so the line need not cross zero at the payback time."
    ) * bool(job.options.loan_share)
    how += " A later step down is a new battery." * bool(flows[0].replacement.any())
    how += labels.key * several
    return Plot(
        "cash_flow", "The cash flow over the years", how, draw, (7.0, 3.2 * -(-len(homes) // 3))
    )


def _parts(buyers: Homes) -> dict[str, tuple[Homes, str]]:
    """For the system and each of its parts, the homes that have it, and the column of its NPV."""
    parts = {
        part: (buyers.where(buyers[size] > 0), npv)
        for part, size, npv in (
            ("system", "years", "npv"),
            ("pv", "pv_kw", "pv_npv"),
            ("storage", "storage_kwh", "storage_npv"),
        )
    }
    return {part: each for part, each in parts.items() if each[0].count}


def _spread_plot(buyers: Homes, money: Money) -> Plot:
    titles, parts = ("Whole system", "PV alone", "Battery by itself"), list(_parts(buyers).values())
    parts = parts if len(parts) == len(titles) else parts[:1]

    def draw(figure: "Figure") -> None:
        panels = style.panels(figure, len(parts), 3)
        for axes, title, (homes, npv) in zip(panels, titles, parts, strict=False):
            style.histogram(axes, homes[npv], money.label("Net present value"), homes.weights)
            axes.axvline(0, color=style.GREY, linewidth=1)
            axes.set_title(title)

    how = (
        "Discounted savings less costs over the system's life, for the homes that have it. To the "
        "right of the line at zero, it pays."
    )
    title = "What each part is worth" if len(parts) > 1 else "What the system is worth"
    return Plot("net_present_value", title, how, draw, (8.0, 2.9))


def lifetime_section(job: Job, frames: Frames) -> Section:
    homes, money = frames["lifetime"], Money.of(job)
    if job.fleet.has_smart_cars:
        homes = homes.assign(**{_SMART_NPV: Lifetimes(job).smart_charging_npv()})
    buyers = Homes(homes[homes["years"] > 0])
    if not buyers.count:
        return Section(
            "Lifetime", ["No home gets any PV or battery, so there is nothing to value."]
        )
    shares = {part: own.mean(own[npv] >= 0) for part, (own, npv) in _parts(buyers).items()}
    columns = "capital_cost", "first_year_savings", "npv", "payback_years", "pv_npv", "storage_npv"
    figures = {name: buyers.spread(name) for name in columns} | {"share_that_pays": shares}
    if is_few(job):
        whole, _ = Lifetimes(job).flows(slice(None))
        findings = [
            f for _, home in homes.iterrows() for f in _home_findings(home, whole, job, money)
        ]
        plot = _cash_flow_plot(job, buyers.rows, money)
    else:
        findings, plot = _population_findings(buyers, shares, job), _spread_plot(buyers, money)
    findings += _split_finding(job)
    tariff = words.tariff(job.prices.name)
    findings.append(f"That is under {tariff}, and with the assumptions listed below.")
    return Section("Lifetime", findings, figures, [plot, cost_assumptions(job, job.options)])
