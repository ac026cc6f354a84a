"""Statistics over homes that each stand for some number of customers.

A home of weight 3 counts as three copies of it would. Weights of None are all 1.
"""

from fractions import Fraction

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dervec.array_types import Floats

Weights = ArrayLike | None


def weights_of(homes: pd.DataFrame) -> Weights:
    """The weights in a table of homes."""
    return homes.get("weight")


def are_whole(weights: Weights) -> bool:
    return weights is None or not np.any(np.asarray(weights) % 1)


def as_counts(amounts: ArrayLike, weights: Weights) -> NDArray[np.number]:
    """Numbers of customers, as integers where the weights are whole."""
    return np.asarray(amounts, np.int64 if are_whole(weights) else float)


def counted(values: ArrayLike, weights: Weights) -> tuple[Floats, Floats]:
    """The values that are known and stand for someone, and their weights."""
    numbers = np.asarray(values, float)
    each = np.ones(len(numbers)) if weights is None else np.asarray(weights, float)
    kept = ~np.isnan(numbers) & (each > 0)
    return numbers[kept], each[kept]


def total(values: ArrayLike, weights: Weights) -> float:
    numbers, each = counted(values, weights)
    return float((numbers * each).sum())


def mean(values: ArrayLike, weights: Weights) -> float:
    numbers, each = counted(values, weights)
    return float((numbers * each).sum() / each.sum()) if len(numbers) else np.nan


def quantiles(values: ArrayLike, weights: Weights, shares: ArrayLike) -> Floats:
    """With whole weights, these are NumPy's quantiles of the copies.

    Other weights have no copies, so they get the limit of those quantiles as the weights grow.
    That limit does not depend on the weights' scale.
    """
    (numbers, each), shares = counted(values, weights), np.asarray(shares, float)
    if not len(numbers):
        return np.full(shares.shape, np.nan)
    order = np.argsort(numbers)
    numbers, ends = numbers[order], each[order].cumsum()
    if are_whole(weights):
        place = shares * (ends[-1] - 1)
        around, part = (np.floor(place), np.ceil(place)), place % 1
    else:
        place, rounding = shares * ends[-1], 1e-12 * ends[-1]
        around, part = (place - rounding, place + rounding), np.asarray(0.5)
    low, high = (numbers[np.searchsorted(ends[:-1], at, side="right")] for at in around)
    with np.errstate(invalid="ignore"):  # both may be infinite
        return np.where(low == high, low, low + part * (high - low))


def median(values: ArrayLike, weights: Weights) -> float:
    return float(quantiles(values, weights, 0.5))


def rank_shares(values: ArrayLike, weights: Weights) -> Floats:
    """The share of customers with a lower value, plus half of those with an equal one."""
    place = np.unique(np.asarray(values), return_inverse=True)[1]
    tied = np.bincount(place, weights)
    return ((tied.cumsum() - tied / 2) / tied.sum())[place]


def rank_correlation(one: ArrayLike, other: ArrayLike, weights: Weights) -> float:
    """Spearman's, over the homes that have both values. It is NaN if either never varies."""
    pairs = np.array([one, other], float)
    rows, each = counted(
        np.where(np.isnan(pairs).any(axis=0), np.nan, range(len(pairs.T))), weights
    )
    pairs = pairs[:, rows.astype(np.intp)]
    if not len(rows) or not np.ptp(pairs, axis=1).all():
        return np.nan
    first, second = (rank_shares(values, each) - 0.5 for values in pairs)
    spread = np.sqrt((each * first * first).sum() * (each * second * second).sum())
    return float((each * first * second).sum() / spread)


def share_of(weights: Floats, share: float) -> float:
    """That share of the customers, rounded down if the weights are whole."""
    if not are_whole(weights):
        return float(weights.sum() * share)
    # As if in decimals, since 100 * 0.29 is 28.999... in floating point.
    return int(int(weights.sum()) * Fraction(float(share)).limit_denominator(10**9))
