"""Recovers the dual price of stored energy in each step from an optimal plan.

The dual price lies between the slopes on either side of the action. From step to step it grows by 1
/ retention. Apart from that, it can fall only after the battery is empty, and rise only after the
battery is full.
"""

import jax.numpy as jnp
from jax import Array, lax

from dervec.solvers.ops import clip, larger, smaller
from dervec.solvers.problem import Segments, Site

_ROUNDINGS = 32  # tolerance for "on an edge", "full" and "empty", in epsilons of the capacity


def stored_worth(site: Site, cost: Segments, action: Array, state: Array, unroll: int) -> Array:
    """Return the dual price of a stored kWh, [steps, lanes], for one day's plan."""
    near = _ROUNDINGS * jnp.finfo(action.dtype).eps * site.capacity
    least, most = jnp.full_like(action, -jnp.inf), jnp.full_like(action, jnp.inf)
    for slope, low, high in zip(cost.slopes, cost.edges, cost.edges[1:], strict=False):
        least = jnp.where(smaller(action, high) > low + near, larger(least, slope), least)
        most = jnp.where(larger(action, low) < high - near, smaller(most, slope), most)

    def allowed(later: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple, tuple]:
        least, most, state = now
        is_full, is_empty = state >= site.capacity - near, state <= site.least_state + near
        least = jnp.where(is_full, least, larger(least, site.retention * later[0]))
        most = jnp.where(is_empty, most, smaller(most, site.retention * later[1]))
        return (least, most), (least, most)

    def chosen(earlier: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        worth = clip(earlier / site.retention, *bounds)
        return worth, worth

    nothing = jnp.zeros_like(action[0])
    series = least, most, state
    bounds = lax.scan(allowed, (nothing, nothing), series, reverse=True, unroll=unroll)[1]
    return lax.scan(chosen, nothing, bounds, unroll=unroll)[1]
