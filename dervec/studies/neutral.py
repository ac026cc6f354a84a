"""Adjusts tariffs until they raise a given revenue, by Newton's method within a bracket.

The revenue's slope is taken with plans held still. For optimal plans that is the true slope, so
three rounds are usually enough.
"""

from collections.abc import Sequence

import numpy as np

from dervec.errors import InputError, warn
from dervec.studies.customers import Customers, Family, Outcome
from dervec.tariffs.adjust import adjusted
from dervec.tariffs.tariff import Tariff

TOLERANCE = 1e-5  # of the revenue
_MOST_ROUNDS = 30
_MOST_STEP = 8  # times, in a factor
_FACTORS = 1e-3, 1e3
_PARTS = {"energy": "its buy prices", "fixed": "its fixed charge", "all": "its prices and charges"}


class _Search:
    """One tariff's search. It keeps the closest outcome, and the last amount on each side."""

    def __init__(self, tariff: Tariff, kind: str, revenue: float, customers: Customers) -> None:
        self._tariff, self._kind, self._revenue = tariff, kind, revenue
        self._weights = customers.weights
        self._months = customers.fleet.customers * customers.fleet.calendar.month_shares.sum()
        is_fixed = kind == "fixed"
        self.family = Family(
            lambda at: adjusted(tariff, kind, at[0]),
            np.array([0.1 if is_fixed else 1e-3]),
            tariff.is_linear or kind == "all",
        )
        self.amount, self.is_done = 0.0 if is_fixed else 1.0, False
        self._sides: dict[bool, float] = {}  # by whether the revenue is too high
        self._gap, self._rounds = np.inf, 0

    def take(self, outcome: Outcome) -> None:
        gap = float(self._weights @ outcome.bill) - self._revenue
        is_slow, self._rounds = abs(gap) > abs(self._gap) / 2, self._rounds + 1
        if abs(gap) <= abs(self._gap):
            self._gap, self.best = gap, (self.amount, outcome)
        scale = abs(self._revenue) or self._weights @ np.abs(outcome.bill)
        self._sides[bool(gap > 0)], slope = self.amount, float(self._weights @ outcome.slopes[:, 0])
        newton = self.amount - gap / slope if abs(slope) > 1e-9 * scale else np.nan
        if abs(gap) <= TOLERANCE / 2 * scale:
            self.is_done = True
        elif len(self._sides) == 1:
            self.amount = self._outward(newton, gap)
        elif self._rounds < _MOST_ROUNDS:
            low, high = sorted(self._sides.values())
            self.amount = newton if low < newton < high and not is_slow else (low + high) / 2
        else:
            self.is_done = True
            if abs(self._gap) > TOLERANCE * scale:
                warn(
                    f"{self._tariff.name} misses the revenue by {abs(self._gap):,.2f}, or "
                    f"{abs(self._gap) / scale:.3%}. A change of plan makes the bills jump past it."
                )

    def _outward(self, newton: float, gap: float) -> float:
        """The next amount, while all so far have erred on one side."""
        if self._kind == "fixed":  # there is no slope while every bill is at its minimum
            further = self.amount - 2**self._rounds * gap / self._months
            amount = further if np.isnan(newton) else newton
        else:
            further = 0 if gap > 0 else np.inf
            steps = self.amount / _MOST_STEP, self.amount * _MOST_STEP
            amount = np.clip(np.clip(further if np.isnan(newton) else newton, *steps), *_FACTORS)
        if amount == self.amount or self._rounds >= _MOST_ROUNDS:
            raise self._refusal()
        return float(amount)

    def _refusal(self) -> InputError:
        reason = {
            (True, "energy"): "Its other charges or its minimum raise too much by themselves.",
            (True, "fixed"): "Its minimum holds the bills up.",
            (False, "energy"): "The bills do not rise with them: exports may offset all imports.",
        }.get(
            (bool(self._gap > 0), self._kind),
            "Its bills add up to nothing, or have the other sign.",
        )
        return InputError(
            f"No change in {_PARTS[self._kind]} makes {self._tariff.name} raise "
            f"{self._revenue:,.2f}: the closest is {self._revenue + self._gap:,.2f}. {reason} "
            "Choose another rates.neutral, or null to leave it as it is."
        )


def neutral_amounts(
    customers: Customers, tariffs: Sequence[Tariff], kind: str, revenue: float
) -> list[tuple[float, Outcome]]:
    """Each tariff's adjustment, and its outcome. The searches share their passes over the homes."""
    searches = [_Search(tariff, kind, revenue, customers) for tariff in tariffs]
    while going := [search for search in searches if not search.is_done]:
        points = [(search.family, np.array([search.amount])) for search in going]
        for search, outcome in zip(going, customers.under(points), strict=True):
            search.take(outcome)
    return [search.best for search in searches]
