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

from dervec.solvers.exact.walk import dearest_discharge, plan_by_walking
from dervec.solvers.flows import Flows, Record, carry_out
from dervec.solvers.problem import Carry, Days, Outcome, Site, segments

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


def _plan_of(site: Site, day: Days, flows: Flows) -> tuple[Array, Array]:
    return flows.action, flows.state


def _window_plan(
    year: Callable[..., Outcome], site: Site, window: Days, end: Array | None, start: Carry
) -> tuple[Array, Array]:
    """The plan for a window whose steps from `end` on are filler. None means that none are."""

    def with_filler() -> tuple[Array, Array]:
        as_one_day = jax.tree.map(lambda array: array[None], window)
        action, state = year(_plan_of, False, site, as_one_day, start).records
        return action[0], state[0]

    if end is None or site.reserve is None:
        return with_filler()
    steps = len(window.net_load)

    def up_to_the_end() -> tuple[Array, Array]:
        dearest = dearest_discharge(site, window.buy)
        return plan_by_walking(site, window, dearest, jnp.uint32(0), steps, end, start.state)

    # A battery that leaks faster than it charges would hold energy back for the filler's reserve.
    leaks_fast = ((1 - site.retention) * site.reserve > site.max_charge).any()
    return lax.cond(leaks_fast & (end < steps), up_to_the_end, with_filler)


def linearised_year(
    year: Callable[..., Outcome],
    horizon_days: int,
    record: Record,
    site: Site,
    days: Days,
    start: Carry,
) -> Outcome:
    """The solver's outcome, in operations that either mode of differentiation can pass through."""
    count, steps = days.net_load.shape[:2]
    # These are signed, because a walk counts the steps that are left from inside the filler too.
    ends = steps * jnp.arange(count, 0, -1, dtype=jnp.int32) if horizon_days > 1 else None

    @partial(jax.checkpoint, prevent_cse=False)  # a gradient keeps one state a day, not every step
    def solve_day(carry: Carry, today: tuple[Days, Days, Array | None]) -> tuple[Carry, Outcome]:
        day, window, end = today
        plan = _window_plan(year, *lax.stop_gradient((site, window, end, carry)))
        action, state = _moving(site, window, carry.state, *plan)
        carry, flows = carry_out(site, day, carry, action[:steps], state[:steps])
        return carry, Outcome(record(site, day, flows))

    return lax.scan(solve_day, start, (days, _windows(site, days, horizon_days), ends))[1]
