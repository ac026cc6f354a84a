"""The best levels for the peaks of many homes and months, sought side by side.

A demand charge on a peak equals the least, over levels p, of the charge on p plus the same rate
on all imports above p. That total is convex in p, and no plan's true bill is above it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dervec.array_types import Floats

_GOLDEN = (5**0.5 - 1) / 2
_GOLDEN_ROUNDS = 14
_CUTS = 9  # times the square of the number of windows
_STEP = 5e-4  # for differences, as a share of a level's range


class MonthlyCosts(NamedTuple):
    """Each is [homes, months]."""

    convex: Floats
    true: Floats


CostsAt = Callable[..., list[MonthlyCosts]]
"""The costs at each of several levels, [homes, windows, months]."""


def _golden_section(costs_at: CostsAt, low: Floats, high: Floats) -> None:
    best = high - _GOLDEN * (high - low)
    least = costs_at(best)[0].convex[:, None]
    for _ in range(_GOLDEN_ROUNDS):
        reach = _GOLDEN * (high - low)
        tried = np.where(2 * best < low + high, low + reach, high - reach)
        found = costs_at(tried)[0].convex[:, None]
        best, worse = np.where(found < least, (tried, best), (best, tried))
        low, high = np.where(worse < best, worse, low), np.where(worse > best, worse, high)
        least = np.minimum(found, least)


def _ellipsoids(costs_at: CostsAt, low: Floats, high: Floats) -> None:
    """Cut an ellipsoid that holds the optimum, since one window at a time can stall on a ridge."""
    windows, span = low.shape[1], (high - low).swapaxes(1, 2)
    centre = np.full(span.shape, 0.5)  # in shares of the range, [homes, months, windows]
    shape = np.eye(windows) * (span > 0)[..., None] * windows / 4
    for _ in range(_CUTS * windows**2):
        inside = centre.clip(0, 1)
        points = inside, *(inside + _STEP * way for way in np.eye(windows))
        here, *beside = costs_at(*(low + (span * each).swapaxes(1, 2) for each in points))
        slope = np.stack([each.convex - here.convex for each in beside], axis=-1)
        is_outside = (centre != inside).any(axis=-1, keepdims=True)
        normal = np.where(is_outside, centre - inside, slope)
        way = np.einsum("...ij,...j", shape, normal)
        length = np.sqrt(np.maximum(np.sum(way * normal, axis=-1, keepdims=True), 0))
        way = np.divide(way, length, out=np.zeros_like(way), where=length > 0)
        centre = centre - way / (windows + 1)
        shape = shape - 2 / (windows + 1) * way[..., None] * way[..., None, :]
        shape *= windows**2 / (windows**2 - 1)


def best_levels(costs_at: CostsAt, low: Floats, high: Floats) -> Floats:
    """Of the levels that a search tries between these bounds, those with the lowest true cost."""
    best, least = low.copy(), np.full(low[:, 0].shape, np.inf)

    def keeping_the_best(*tried: Floats) -> list[MonthlyCosts]:
        found = costs_at(*tried)
        for levels, costs in zip(tried, found, strict=True):
            np.copyto(best, levels, where=(costs.true < least)[:, None])
            np.minimum(least, costs.true, out=least)
        return found

    (_golden_section if low.shape[1] == 1 else _ellipsoids)(keeping_the_best, low, high)
    return best
