"""Bootstrap intervals for savings. Every home uses the same resamples."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from dervec.engine.fleet.homes import TariffTables, Tile
from dervec.engine.runtime import devices
from dervec.engine.settings import Settings
from dervec.solvers.flows import energy_cost
from dervec.solvers.ops import total

_TAIL = 0.025  # of a 95% interval


def daily_baseline(tables: TariffTables, tile: Tile) -> Array:
    """Each day's cost with nothing added and no rules, [days, lanes]."""
    days = tables.days(tile)
    return jax.vmap(total)(energy_cost(days, tile.load))


def _resampled_change(extra_draws: Array, costs: tuple[Array, Array]) -> Array:
    """How each resample changes the savings, [lanes, resamples]."""
    savings = (costs[0] - costs[1]).astype(extra_draws.dtype)
    return jnp.matmul(savings.T, extra_draws, precision="highest")  # a GPU would round to TF32


class Bootstrap:
    """Resamples of a period's parts, such as its days."""

    def __init__(self, parts: int, settings: Settings) -> None:
        rng = np.random.default_rng([settings.seed, 3])
        counts = rng.multinomial(parts, np.full(parts, 1 / parts), settings.resamples)
        self._extra_draws = devices.replicated(np.ascontiguousarray(counts.T - 1, np.float32))
        self._tail = round(_TAIL * (settings.resamples + 1)) - 1

    def margins(self, before: Array, after: Array) -> NDArray[np.float32]:
        """The interval's ends less the savings, [tiles, lanes, 2], from [tiles, parts, lanes]."""
        change = devices.sharded(_resampled_change)(self._extra_draws, (before, after))
        return np.sort(change, axis=-1)[..., [self._tail, -1 - self._tail]]
