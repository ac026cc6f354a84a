"""Plain words for the paper's terms."""

import re

import numpy as np
from numpy.typing import ArrayLike

from dervec.model.calendar import Calendar
from dervec.report.money import Money
from dervec.report.section import Section

WHO_ADOPTS = {
    "forward": "the homes that save the most per kW adopt first",
    "reverse": "the homes that save the least per kW adopt first",
    "random": "homes adopt at random",
    "custom": "homes adopt in your order",
}
ORDERS = {
    "forward": "Best savers first",
    "reverse": "Best savers last",
    "random": "At random",
    "custom": "In your order",
}
ADOPTION = "Homes that adopt (%)"
_POLICIES = {
    1: "time-of-use prices, with exports paid the wholesale price",
    2: "prices that follow the wholesale market, with exports paid 80% of them",
    3: "time-of-use prices, with exports paid 80% of them",
    4: "time-of-use prices that are lowest in daylight, with exports unpaid",
}


def count(number: float) -> str:
    """A number of homes, which weights need not leave whole."""
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def share(value: float) -> str:
    """A share of homes, which is never rounded to none or to all."""
    text = f"{value:.0%}"
    if text in ("0%", "100%") and 1e-9 < value < 1 - 1e-9:
        return "under 1%" if text == "0%" else "over 99%"
    return text


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def kw(value: float) -> str:
    return f"{value:,.{0 if value >= 100 else 1}f} kW"


def moved(share: float, up: str, down: str) -> str:
    """A change by some share. One of over 100% reads better as a multiple."""
    if share > 1:
        return f"{up} to {1 + share:,.1f} times as much"
    return f"{up if share >= 0 else down} by {abs(share):.1%}"


def counted(number: float, noun: str) -> str:
    return f"{count(number)} {noun}{'s' * bool(number != 1)}"


def home(name: object, homes: int, opening: bool = False) -> str:
    """A home in a sentence. Its name may be any word, such as its file's, so it is quoted."""
    text = "the home" if homes == 1 else f"home “{name}”"
    return text[0].upper() + text[1:] if opening else text


def tariff(name: object) -> str:
    """A tariff in a sentence. Its name may be any word too, so all but a policy's are quoted."""
    return str(name) if re.match(r"Policy \d\b", str(name)) else f"the tariff “{name}”"


def titled(name: object, homes: int, title: str) -> str:
    """The heading of one home's figure, which names the home only if there are others."""
    return title[0].upper() + title[1:] if homes == 1 else f"Home “{name}”: {title}"


def size(value: float) -> str:
    """A size in kW or kWh, which is never rounded to nothing."""
    if 0 < value < 0.005:
        return "under 0.01"
    return f"{value:,.{2 if 0 < value < 0.095 else 1}f}"


def system(pv_kw: float, storage_kwh: float, smart_car: bool = False) -> str:
    parts = [f"{size(pv_kw)} kW of PV"] * bool(pv_kw > 0)
    parts += [f"{size(storage_kwh)} kWh of battery"] * bool(storage_kwh > 0)
    return listed(parts + ["smart charging"] * smart_car) or "no PV or battery"


def listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def added(pv_kw: ArrayLike, storage_kwh: ArrayLike, smart_cars: bool = False) -> str:
    """What homes with these sizes take on."""
    parts = ["PV"] * bool(np.any(pv_kw)) + ["a battery"] * bool(np.any(storage_kwh))
    return listed(parts + ["smart charging"] * smart_cars) or "no PV or battery"


def controlled(storage_kwh: ArrayLike, smart_cars: bool, plural: bool = False) -> str:
    """What a plan is made for."""
    battery, car = ("batteries", "cars") if plural else ("battery", "car")
    return listed([battery] * bool(np.any(storage_kwh) or not smart_cars) + [car] * smart_cars)


def is_nothing(amount: float) -> bool:
    """Whether an amount of money is written as zero."""
    return bool(abs(amount) < 0.005)


def signed(amount: float, money: Money, up: str, down: str) -> str:
    """An amount after the verb for its sign: 'saves $5', 'loses $5' or 'saves nothing'."""
    if is_nothing(amount):
        return f"{up} nothing"
    return f"{up if amount > 0 else down} {money(abs(amount))}"


def adds(amount: float, money: Money) -> str:
    return signed(amount, money, "adds", "takes away")


def saves(amount: float, money: Money) -> str:
    return signed(amount, money, "saves", "loses")


def bill(amount: float, money: Money) -> str:
    return money(amount) if amount > -0.005 else f"a credit of {money(-amount)}"


def period(calendar: Calendar) -> str:
    """The time that a total for the study's period covers."""
    return "a year" if calendar.to_year == 1 else f"over {counted(calendar.days, 'day')}"


def with_error(cv: float) -> str:
    return f", with forecasts that are typically {cv:.0%} off" if cv else ""


def explain_policies(sections: list[Section], policies: set[int]) -> None:
    """Say what each of these built-in policies is, in the first finding that names it."""
    for number in policies & _POLICIES.keys():
        name = re.compile(rf"\bPolicy {number}\b(?! \()")  # a bracket marks another metering
        places = ((s.findings, n) for s in sections for n in range(len(s.findings)))
        for findings, at in places:
            findings[at], found = name.subn(rf"\g<0> ({_POLICIES[number]})", findings[at], count=1)
            if found:
                break
