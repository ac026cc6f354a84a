"""Which homes have adopted, at each of several adoption levels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from dervec.array_types import Floats, Indices


class Adopters(NamedTuple):
    """An order of adoption, and the counts of adopting customers at which to evaluate it.

    A weighted home stands for several customers, so a count may include only part of a home.
    """

    order: Indices  # the homes, first adopter first; one listed twice adopts half at a time
    counts: Floats  # numbers of adopting customers, in increasing order
    weights: Floats  # every home's weight, in the population's order

    @property
    def _parts(self) -> Floats:
        """The share of a home that each entry of `order` stands for."""
        parts: Floats = 1 / np.bincount(self.order)[self.order]
        return parts

    @property
    def _ends(self) -> Floats:
        """A 0, followed by the count at which each entry of `order` has fully adopted."""
        return np.append(0.0, (self.weights[self.order] * self._parts).cumsum())

    def summed(self, values: Floats) -> Floats:
        """Return the weighted sum of the adopters' values at each count."""
        sums = np.append(0.0, ((self.weights * values)[self.order] * self._parts).cumsum())
        found: Floats = np.interp(self.counts, self._ends, sums)
        return found

    def joining(self) -> csc_array:
        """Return how many of each home's customers newly adopt at each count, [counts, homes]."""
        ends = self._ends
        edges = np.union1d(ends, np.minimum(self.counts, ends[-1]))
        place = np.searchsorted(self.counts, edges[:-1], side="right")
        home = self.order[np.searchsorted(ends, edges[:-1], side="right") - 1]
        joins, shape = place < len(self.counts), (len(self.counts), len(self.weights))
        return csc_array((np.diff(edges)[joins], (place[joins], home[joins])), shape)

    def shares(self) -> Floats:
        """Return the share of each home that has adopted at the last count."""
        ends, count = self._ends, self.counts[-1]
        rounding = 1e-12 * ends[-1]
        part = (count - ends[:-1]) / np.where(np.diff(ends) > 0, np.diff(ends), np.inf)
        is_whole = (ends[1:] <= count + rounding) & (count > 0)
        by_place = np.where(is_whole, 1, np.where(ends[:-1] < count - rounding, part, 0))
        shares: Floats = np.bincount(self.order, by_place) / np.bincount(self.order)
        return shares


def adopted(values: Floats, orders: Sequence[Adopters]) -> Floats:
    """Return the weighted sum of the adopters' values at each count of each order, concatenated."""
    return np.concatenate([adopters.summed(values) for adopters in orders])
