"""Bootstrap intervals for savings. Every home uses the same resamples."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dervec.engine.settings import Settings

_TAIL = 0.025  # each tail of a 95% interval


@lru_cache(maxsize=4)
def _extra_draws(parts: int, seed: int, resamples: int) -> NDArray[np.float32]:
    """Return the number of times that each part is drawn, minus 1, as [parts, resamples]."""
    rng = np.random.default_rng([seed, 3])
    counts = rng.multinomial(parts, np.full(parts, 1 / parts), resamples)
    return np.ascontiguousarray(counts.T - 1, np.float32)


def interval_margins(saved: NDArray[np.floating], settings: Settings) -> NDArray[np.float32]:
    """Bootstrap the daily or monthly savings in `saved`, by the percentile method.

    Returns the ends of the 95% interval minus the total savings, [homes, 2].
    """
    draws = _extra_draws(saved.shape[1], settings.seed, settings.resamples)
    change = saved.astype(np.float32, copy=False) @ draws
    change.sort(axis=1)
    tail = round(_TAIL * (settings.resamples + 1)) - 1
    return change[:, [tail, -1 - tail]]
