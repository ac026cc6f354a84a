"""Forecast error, for a household and for the coordinator."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dervec.model import draws
from dervec.model.calendar import HOURS_PER_DAY

ERROR_LEVELS = tuple(tenths / 10 for tenths in range(11))
FORECAST_LAG_DAYS = {"perfect": 0, "yesterday": 1, "last_week": 7}

# The standard deviation, in kW, of the error in forecasting a group whose mean is `kw`. These are
# Sevlian and Rajagopal's laws for the coefficient of variation, times the mean.
COORDINATOR_ERROR: dict[str, Callable[[Any], Any]] = {
    "hour_ahead": lambda kw: (54.4**2 * kw ** (2 - 0.91) + 1.19**2 * kw**2) ** 0.5 / 100,
    "day_ahead": lambda kw: (3562 * kw + 41.9 * kw**2) ** 0.5 / 100,
}


@partial(jax.jit, static_argnames="days")
def error_draws(keys: ArrayLike, days: int) -> tuple[Array, Array]:
    """Independent standard normals for load and for PV, each [days, 24, forecasters]."""
    keys, shape = jnp.asarray(keys), (days, HOURS_PER_DAY, 1)
    hour = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    return draws.normal(keys, 2 * hour), draws.normal(keys, 2 * hour + 1)


def lagged(series: Array, lag_days: int) -> Array:
    """For each day, the series of that many days before, or of yesterday if there is none.

    The first day has no past, so it stands for itself.
    """
    day = np.arange(len(series))
    return series[np.where(day < lag_days, np.maximum(day - 1, 0), day - lag_days)]
