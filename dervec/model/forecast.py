"""Forecast error, for a household and for the coordinator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from dervec.model import draws
from dervec.model.calendar import HOURS_PER_DAY

ERROR_LEVELS = tuple(tenths / 10 for tenths in range(11))
FORECAST_LAG_DAYS = {"perfect": 0, "yesterday": 1, "last_week": 7}
_BLOCK, _LEAP_YEAR = 128, 366

# The standard deviation, in kW, of the error in forecasting a group whose mean is `kw`. These are
# Sevlian and Rajagopal's laws for the coefficient of variation, times the mean.
COORDINATOR_ERROR: dict[str, Callable[[Any], Any]] = {
    "hour_ahead": lambda kw: (54.4**2 * kw ** (2 - 0.91) + 1.19**2 * kw**2) ** 0.5 / 100,
    "day_ahead": lambda kw: (3562 * kw + 41.9 * kw**2) ** 0.5 / 100,
}


@partial(jax.jit, static_argnames="hours")
def _draws(keys: Array, hours: int) -> tuple[Array, Array]:
    hour = jnp.arange(hours, dtype=jnp.uint32)
    return draws.normal(keys[:, None], 2 * hour), draws.normal(keys[:, None], 2 * hour + 1)


def error_draws(keys: NDArray[np.uint32], days: int) -> tuple[Array, Array]:
    """Independent standard normals for load and for PV, each [forecasters, hours] or larger.

    They come in whole years and whole blocks of forecasters, so that one program serves most runs.
    """
    rows, years = -(-len(keys) // _BLOCK) * _BLOCK, -(-days // _LEAP_YEAR)
    return _draws(np.resize(keys, (rows, 2)), years * _LEAP_YEAR * HOURS_PER_DAY)
