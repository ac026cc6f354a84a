"""How long a home's PV and battery carry it through an outage."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from dervec.solvers.ops import smaller
from dervec.solvers.problem import Site
from dervec.solvers.tile import Values

LONGEST_HOURS = 168
_BLOCK = 4  # homes at a time, so that their series stay in cache and one shape serves all
_STRIDE = 12  # steps for each pass over the series; it divides the longest outage
_ROUNDING = 1e-6  # of the capacity: a need that is short by less is met


@partial(jax.jit, static_argnames="most_steps")
def _steps_met(
    change: Array, start: Array, capacity: Array, retention: Array, most_steps: int
) -> Array:
    steps = change.shape[1]
    wrapped = change[:, np.arange(steps + most_steps) % steps]

    def go_on(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        first, state, met = loop
        ahead = lax.dynamic_slice_in_dim(wrapped, first, steps + _STRIDE, axis=1)
        for step in range(_STRIDE):
            state = retention * state + ahead[:, step : step + steps]
            is_met = state >= -_ROUNDING * capacity
            state, met = jnp.where(is_met, smaller(state, capacity), -jnp.inf), met + is_met
        return first + _STRIDE, state, met

    def some_last(loop: tuple[Array, Array, Array]) -> Array:
        return (loop[0] < most_steps) & (loop[1].max() > -jnp.inf)

    return lax.while_loop(
        some_last, go_on, (jnp.int32(0), start, jnp.zeros(start.shape, jnp.int32))
    )[2]


def steps_survived(
    need: Values, start: Values, site: Site, steps_per_hour: int
) -> NDArray[np.int32]:
    """For an outage that starts at each step, how many steps in a row have their need met in full.

    `need` is the load less the PV, and `start` the charge as each step begins, both [homes, steps].
    The period wraps round. A home with no battery survives none, since its PV shuts down.
    """
    capacity, most_in, most_out, retention, draw, delivery = (
        np.broadcast_to(each, len(need))[:, None]
        for each in (
            site.capacity,
            site.max_charge,
            site.max_discharge,
            site.retention,
            site.draw,
            site.delivery,
        )
    )
    change = np.minimum(-need / np.where(need > 0, delivery, draw), most_in)
    change[(change < -most_out * (1 + _ROUNDING)) | (capacity == 0)] = -np.inf
    series, most_steps = (change, start, capacity, retention), LONGEST_HOURS * steps_per_hour
    blocks = np.resize(np.arange(len(need)), (-(-len(need) // _BLOCK), _BLOCK))
    found = [_steps_met(*(each[rows] for each in series), most_steps) for rows in blocks]
    return np.concatenate(found)[: len(need)]
