"""Derivatives of an optimal plan, by sensitivity analysis on its active constraints.

In each step the action either lies on a segment's edge and moves with that edge, or is *free*. A
free action is just enough to fill or empty the battery at some later step, and it moves so that
this stays true. Both rules are linear, and each takes one pass for any horizon.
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

# Tolerances for "on an edge" and for "full or empty", in machine epsilons times the capacity.
_ON_AN_EDGE, _AT_A_BOUND = 8, 32


def _change(values: Any) -> Any:
    """Return zero, but with the derivative of `values`."""
    return values - lax.stop_gradient(values)


def _moving(
    site: Site, window: Days, start: Array, action: Array, state: Array
) -> tuple[Array, Array]:
    """Return the given actions and states, with the derivatives that keep them optimal."""
    rounding = jnp.finfo(state.dtype).eps * site.capacity
    edges = jnp.stack(jnp.broadcast_arrays(*segments(site, window).edges, action)[:-1])
    distances = jnp.abs(edges - action)
    is_nearest = jnp.arange(len(edges))[:, None, None] == distances.argmin(axis=0)
    is_free = distances.min(axis=0) > _ON_AN_EDGE * rounding
    bound = jnp.where(2 * state > site.capacity + site.least_state, site.capacity, site.least_state)
    is_bound = jnp.abs(state - bound) <= _AT_A_BOUND * rounding

    retention = site.retention  # keeps its derivative, which second derivatives need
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
    """Return the horizon of each day's plan, as one long day.

    Steps past the period's end are padded with ample PV and zero prices, which give stored energy
    no value.
    """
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
    """Return the plan for a window that is padding from step `end` on, or has none for None."""

    problem = site, jax.tree.map(lambda array: array[None], window), start
    if end is None or site.reserve is None:
        flows = year(*problem)
    else:
        # A battery that self-discharges faster than it charges would hold energy back to keep its
        # reserve in the padding, so its plan must stop at `end`.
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
    """Return the solver's flows, in a form that forward and reverse mode can differentiate."""
    count, steps = days.net_load.shape[:2]
    # These are signed because, inside the padding, the count of remaining steps is negative.
    ends = steps * jnp.arange(count, 0, -1, dtype=jnp.int32) if horizon_days > 1 else None

    @partial(jax.checkpoint, prevent_cse=False)  # store one state a day, not every step
    def solve_day(carry: Carry, today: tuple[Days, Days, Array | None]) -> tuple[Carry, Flows]:
        day, window, end = today
        plan = _window_plan(year, *lax.stop_gradient((site, window, end, carry)))
        action, state = _moving(site, window, carry.state, *plan)
        return carry_out(site, day, carry, action[:steps], state[:steps])

    return lax.scan(solve_day, start, (days, _windows(site, days, horizon_days), ends))[1]
