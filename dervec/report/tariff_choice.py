"""Which of several tariffs gives the lowest bill, which need not be the one that saves most."""

import numpy as np
import pandas as pd

from dervec.report import words
from dervec.report.money import Money
from dervec.report.spread import Homes, has_system
from dervec.studies.job import Job


def _lowest(bills: pd.Series, job: Job) -> str:
    """Name the lowest of these bills, which are indexed by tariff, with any ties and the next."""
    money, period = Money.of(job), words.period(job.fleet.calendar)
    is_lowest = (bills - bills.min()).map(words.is_nothing)
    amount = f"{words.bill(bills.min(), money)} {period}"
    if is_lowest.all():
        return f"is the same under every tariff, at {amount}"
    names, rest = [words.tariff(name) for name in bills.index[is_lowest]], bills[~is_lowest]
    return (
        f"is lowest under {words.listed(names)}, at {amount}. That is "
        f"{money(rest.min() - bills.min())} less than under {words.tariff(rest.idxmin())}"
    )


def cheapest_for_one(accounts: pd.DataFrame, has_any: bool, job: Job) -> list[str]:
    """`accounts` has the home's row for each tariff."""
    if len(accounts) < 2:
        return []
    who = words.home(accounts["household"].iloc[0], len(job.fleet))
    opening = "With its system, the" if has_any else "The"
    return [f"{opening} bill of {who} {_lowest(accounts.set_index('tariff')['bill'], job)}."]


def cheapest_for_many(by_tariff: dict[str, Homes], job: Job) -> list[str]:
    """Compare the homes with a system, or all of them if none has one."""
    if len(by_tariff) < 2:
        return []
    owns = has_system(job)
    customers = job.fleet.weights * owns
    opening = "With a system, the"
    if not customers.any():
        customers, opening = job.fleet.weights, "The"
    bills = np.array([homes["bill"] for homes in by_tariff.values()])
    means = pd.Series(np.average(bills, axis=1, weights=customers), list(by_tariff))
    text = f"{opening} mean bill {_lowest(means, job)}."
    is_best = bills[means.argmin()] < bills.min(axis=0) + 0.005
    if (others := np.average(~is_best, weights=customers)) > 0:
        text += f" For {words.share(others)} of these homes, another tariff is cheaper."
    return [text]
