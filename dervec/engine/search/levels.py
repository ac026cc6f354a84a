"""Searches for the cheapest monthly peak levels, for many homes and months at once.

A demand charge equals the minimum, over levels p, of the charge on p plus the same rate on all
imports above p. That total is convex in p, and it is an upper bound on any plan's true bill.
"""

from collections.abc import Callable

import numpy as np

from dervec.array_types import Floats

_GOLDEN = (5**0.5 - 1) / 2
_COARSE_ROUNDS, _FINE_ROUNDS = 7, 9
_CUTS = 9  # the number of cuts is this times the square of the number of windows
_STEP = 5e-4  # the finite-difference step, as a share of a level's range


CostsAt = Callable[..., list[Floats]]
"""Maps several trial levels, each [homes, windows, months], to their costs, [homes, months]."""


def _golden_section(costs_at: CostsAt, low: Floats, high: Floats, rounds: int) -> Floats:
    best = high - _GOLDEN * (high - low)
    least = costs_at(best)[0][:, None]
    for _ in range(rounds):
        reach = _GOLDEN * (high - low)
        tried = np.where(2 * best < low + high, low + reach, high - reach)
        found = costs_at(tried)[0][:, None]
        best, worse = np.where(found < least, (tried, best), (best, tried))
        low, high = np.where(worse < best, worse, low), np.where(worse > best, worse, high)
        least = np.minimum(found, least)
    return best


def _ellipsoids(costs_at: CostsAt, low: Floats, high: Floats) -> Floats:
    """Return the best levels of several demand windows, by the ellipsoid method.

    The windows are searched together because searching one at a time can stall on a ridge.
    """
    windows, span = low.shape[1], (high - low).swapaxes(1, 2)
    centre = np.full(span.shape, 0.5)  # as shares of the range, [homes, months, windows]
    shape = np.eye(windows) * (span > 0)[..., None] * windows / 4
    best, least = centre, np.full(span.shape[:2], np.inf)
    for cuts_left in reversed(range(_CUTS * windows**2)):
        inside = centre.clip(0, 1)
        points = inside, *(inside + _STEP * way for way in np.eye(windows))
        here, *beside = costs_at(*(low + (span * each).swapaxes(1, 2) for each in points))
        slope = np.stack([each - here for each in beside], axis=-1)
        if cuts_left < 4 * windows:  # earlier costs are stale: adjacent months' levels have moved
            best, least = np.where((here < least)[..., None], inside, best), np.minimum(here, least)
        is_outside = (centre != inside).any(axis=-1, keepdims=True)
        normal = np.where(is_outside, centre - inside, slope)
        way = np.einsum("...ij,...j", shape, normal)
        length = np.sqrt(np.maximum(np.sum(way * normal, axis=-1, keepdims=True), 0))
        way = np.divide(way, length, out=np.zeros_like(way), where=length > 0)
        centre = centre - way / (windows + 1)
        shape = shape - 2 / (windows + 1) * way[..., None] * way[..., None, :]
        shape *= windows**2 / (windows**2 - 1)
    return low + (span * best).swapaxes(1, 2)


def best_levels(costs_at: CostsAt, low: Floats, high: Floats) -> Floats:
    """Return the levels from `low` to `high` that minimise each month's cost.

    One demand window uses golden-section search, and several use the ellipsoid method.
    """
    if low.shape[1] > 1:
        return _ellipsoids(costs_at, low, high)
    # A month's cost also depends on the state of charge left by the previous month, which changes
    # during the search. So a second, narrower search runs once all months have nearly converged.
    near = _golden_section(costs_at, low, high, _COARSE_ROUNDS)
    reach = 1.5 * _GOLDEN**_COARSE_ROUNDS * (high - low)
    low, high = np.maximum(near - reach, low), np.minimum(near + reach, high)
    return _golden_section(costs_at, low, high, _FINE_ROUNDS)
