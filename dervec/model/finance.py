"""A purchase's cash flow over the years, by the rules of SAM's Cashloan, and its measures.

Arrays are [homes] or [homes, years], where the years run from 0. A home whose study is shorter
than the others' has zeros after its end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.model.costs import Costs

_RATES_TRIED = np.geomspace(0.01, 101, 49) - 1  # from -99% to 10,000% a year
_BISECTIONS = 40


class Purchase(NamedTuple):
    """What each home buys, in today's money."""

    capital: Floats
    upkeep: Floats  # each year
    replacement: Floats  # each time
    years: NDArray[np.intp]

    def at_level(self, level: float) -> "Purchase":
        """With every cost times this."""
        return Purchase(
            level * self.capital, level * self.upkeep, level * self.replacement, self.years
        )


class CashFlow(NamedTuple):
    """Each is in its own year's money."""

    savings: Floats
    upkeep: Floats
    replacement: Floats
    tax_credit: Floats
    loan_payment: Floats
    cash_flow: Floats
    without_loan: Floats  # as if paid in cash


def cash_flow(purchase: Purchase, savings: Floats, costs: Costs) -> CashFlow:
    """`savings` are those of years 1 and on, at today's prices."""
    year = np.arange(savings.shape[1] + 1)
    capital, upkeep, replacement, years = (each[:, None] for each in purchase)
    is_running = (year > 0) & (year <= years)
    price_rise = (1 + costs.inflation) ** (year - 1.0) * is_running
    rate_rise = (1 + costs.inflation + costs.rate_growth) ** (year - 1.0) * is_running
    savings = np.pad(savings, ((0, 0), (1, 0))) * rate_rise
    wears_out = (year % costs.storage_life_years == 0) & (year < years)
    upkeep, replacement = upkeep * price_rise, replacement * price_rise * wears_out
    credit, owed = costs.tax_credit * capital * (year == 1), np.maximum(capital - costs.rebate, 0)
    in_cash = savings - upkeep - replacement + credit - owed * (year == 0)

    loan, is_paying = costs.loan_share * owed, (year > 0) & (year <= costs.loan_years)
    worth_of_paying_one = np.sum((1.0 + costs.loan_rate) ** -np.arange(1, costs.loan_years + 1))
    payment = loan / (worth_of_paying_one or 1) * is_paying
    flow = in_cash + loan * (year == 0) - payment
    return CashFlow(savings, upkeep, replacement, credit, payment, flow, in_cash)


def _present_value(flow: Floats, rate: Floats | float) -> Floats:
    value = np.zeros(len(flow))
    for amount in flow.T[::-1]:
        value = value / (1 + rate) + amount
    return value


def net_present_value(flow: Floats, costs: Costs) -> Floats:
    return _present_value(flow, (1 + costs.discount_rate) * (1 + costs.inflation) - 1)


def payback_years(flow: Floats) -> Floats:
    """When the undiscounted sum first passes zero, interpolated within the year, or NaN."""
    so_far = flow.cumsum(axis=1)
    is_paid = (so_far >= 0) & flow.any(axis=1, keepdims=True)
    year, home = is_paid.argmax(axis=1), np.arange(len(flow))
    early = np.divide(so_far[home, year], flow[home, year], out=0.0 * year, where=year > 0)
    return np.where(is_paid.any(axis=1), year - early, np.nan)


def internal_rate_of_return(flow: Floats) -> Floats:
    """The highest rate at which the present value falls through zero, by bisection, or NaN."""
    flow = np.asfortranarray(flow)
    gains = np.array([_present_value(flow, rate) > 0 for rate in _RATES_TRIED])
    falls = gains[:-1] & ~gains[1:]
    last = len(falls) - 1 - falls[::-1].argmax(axis=0)
    low, high = _RATES_TRIED[last], _RATES_TRIED[last + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = np.where(_present_value(flow, middle) > 0, (middle, high), (low, middle))
    return np.where(falls.any(axis=0), (low + high) / 2, np.nan)
