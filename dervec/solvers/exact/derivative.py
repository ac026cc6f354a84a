"""How an optimal plan moves with its problem, read off the plan itself.

In each step the action either sits on an edge of a segment and moves with it, or is *free*. A free
action is just enough for the battery to fill or empty at some later step, so it moves to keep
that so. Both rules are linear, and take one pass each whatever the horizon.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dervec.solvers.exact.jax_form import CPU_UNROLL, year_at_once
from dervec.solvers.flows import carry_out
from dervec.solvers.problem import Carry, Days, Flows, Site, segments

# How near counts as on an edge, and as full or empty: in roundings of the capacity.
_ON_AN_EDGE, _AT_A_BOUND = 8, 32


def _change(values: Any) -> Any:
    """Zero, with the derivative of `values`."""
    return values - lax.stop_gradient(values)


def _moving(
    site: Site, window: Days, start: Array, action: Array, state: Array
) -> tuple[Array, Array]:
    """A fixed plan, with the derivatives that keep it optimal."""
    rounding = jnp.finfo(state.dtype).eps * site.capacity
    edges = jnp.stack(jnp.broadcast_arrays(*segments(site, window).edges, action)[:-1])
    distances = jnp.abs(edges - action)
    is_nearest = jnp.arange(len(edges))[:, None, None] == distances.argmin(axis=0)
    is_free = distances.min(axis=0) > _ON_AN_EDGE * rounding
    bound = jnp.where(2 * state > site.capacity + site.least_state, site.capacity, site.least_state)
    is_bound = jnp.abs(state - bound) <= _AT_A_BOUND * rounding

    retention = site.retention  # with its own derivative, or second derivatives would be lost
    leak = _change(retention) * jnp.concatenate([lax.stop_gradient(start)[None], state[:-1]])
    drift = jnp.where(is_nearest, _change(edges), 0.0).sum(axis=0) + leak

    def step_back(needed: Array, now: Any) -> tuple[Array, Array]:
        at_bound, bound_change, step_drift = now
        needed = jnp.where(at_bound, bound_change, needed)
        return (needed - step_drift) / retention, needed

    def step_forward(before: Array, now: Any) -> tuple[Array, Any]:
        free, needed, step_drift = now
        after = jnp.where(free, needed, retention * before + step_drift)
        return after, (after - retention * before, after)

    _, needed = lax.scan(step_back, 0 * state[0], (is_bound, _change(bound), drift), reverse=True)
    moves: Any = lax.scan(step_forward, _change(start), (is_free, needed, drift))
    gained, held = moves[1]
    return action + (gained - leak), state + held


def _windows(site: Site, days: Days, horizon_days: int) -> Days:
    """What each day's plan sees. Past the end, free and plentiful PV makes no use of a battery."""
    count = len(days.net_load)
    horizon_days = min(horizon_days, count)

    def ahead(array: Array, filler: Array | float) -> Array:
        beyond = jnp.broadcast_to(filler, (horizon_days - 1, *array.shape[1:]))
        longer = jnp.concatenate([array, beyond.astype(array.dtype)])
        seen = jnp.arange(count)[:, None] + jnp.arange(horizon_days)
        return longer[seen].reshape(count, -1, array.shape[-1]) if horizon_days > 1 else array

    surplus = lax.stop_gradient(-2 * site.draw * site.max_charge)
    return Days(ahead(days.expected_load, surplus), ahead(days.buy, 0.0), ahead(days.sell, 0.0))


def _window_plan(
    year: Callable[..., Flows], site: Site, window: Days, end: Array | None, start: Carry
) -> tuple[Array, Array]:
    """The plan for a window whose steps from `end` on are filler. None means that none are."""

    problem = site, jax.tree.map(lambda array: array[None], window), start
    if end is None or site.reserve is None:
        flows = year(*problem)
    else:
        # A battery that leaks faster than it charges would hold energy back for the filler's sake.
        leaks_fast = ((1 - site.retention) * site.reserve > site.max_charge).any()
        up_to_the_end = partial(year_at_once, 1, 0, CPU_UNROLL, end=end)
        flows = lax.cond(leaks_fast & (end < len(window.net_load)), up_to_the_end, year, *problem)
    return flows.action[0], flows.state[0]


def linearised_year(
    year: Callable[..., Flows],
    horizon_days: int,
    site: Site,
    days: Days,
    start: Carry,
) -> Flows:
    """The solver's flows, in operations that either mode of differentiation can pass through."""
    count, steps = days.net_load.shape[:2]
    # These are signed, because a walk counts the steps that are left from inside the filler too.
    ends = steps * jnp.arange(count, 0, -1, dtype=jnp.int32) if horizon_days > 1 else None

    @partial(jax.checkpoint, prevent_cse=False)  # a gradient keeps one state a day, not every step
    def solve_day(carry: Carry, today: tuple[Days, Days, Array | None]) -> tuple[Carry, Flows]:
        day, window, end = today
        plan = _window_plan(year, *lax.stop_gradient((site, window, end, carry)))
        action, state = _moving(site, window, carry.state, *plan)
        return carry_out(site, day, carry, action[:steps], state[:steps])

    return lax.scan(solve_day, start, (days, _windows(site, days, horizon_days), ends))[1]
