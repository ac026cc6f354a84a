"""The exact solver in JAX, designed for a GPU: a few launches, each over all days and lanes.

Thresholds do not depend on the state of charge, so they are all computed at once. The days'
starting states then come from a fixed-point iteration: every day runs forward from a guess, and its
final state becomes the next day's guess, until no guess changes. Each round settles at least one
more day, and a day in which the battery fills or empties also settles the days after it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dervec.solvers.exact.walk import Later, threshold
from dervec.solvers.flows import carry_out
from dervec.solvers.ops import clip
from dervec.solvers.problem import Carry, Days, Flows, Segments, Site, forecast_day, segments

CPU_UNROLL = 2
_LONGEST_STRIDE = 8  # the most steps of a threshold walk in one launch
_LONGEST_DAY = 288  # in steps; a longer plan is cut into stretches
_STRETCH = 24

_Plan = tuple[Array, Array]  # actions and states


def _thresholds(
    site: Site, days: Days, horizon_days: int, lag_days: int, stride: int, end: Array | None
) -> Array:
    """Return every segment's threshold, [days, steps, segments, lanes]."""
    count, steps, lanes = days.net_load.shape
    total, horizon_days = count * steps, min(horizon_days, count)
    series = Days(days.expected_load, days.buy, days.sell, kinks=days.kinks)
    padding = (0, horizon_days * steps + stride), (0, 0), (0, 0)
    padded = jax.tree.map(lambda array: jnp.pad(array.reshape(total, 1, -1), padding), series)

    def later(ahead: Any) -> Segments:
        then = jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, ahead, total), padded)
        if lag_days:
            day, within = jnp.divmod(step + ahead, steps)
            known = forecast_day(step // steps, day, lag_days) * steps + within
            then = then._replace(net_load=padded.net_load[known])
        return segments(site, then)

    step = np.arange(total)
    steps_left: Any = np.minimum((step // steps + horizon_days) * steps, total) - step - 1
    if end is not None:
        steps_left = jnp.clip(end - step - 1, 0, steps_left)
    values = jnp.concatenate(later(0).slopes, axis=1)
    least = jnp.zeros((*values.shape[:2], lanes), values.dtype)
    if site.spill_limit is None:  # then free energy is always stored, so it needs no walk
        least = jnp.where(values > 0, least, site.capacity)
    within, price = (least, site.capacity), days.buy + sum(kink.rate for kink in days.kinks)
    ends_early = site.reserve is None and site.spill_limit is None
    dearest = price.max(axis=(0, 1)) * site.delivery if ends_early else None
    left = jnp.uint32(steps_left)[:, None, None]
    ahead = Later(later, left, lambda _: site.least_state, dearest)
    found = threshold(site, values, within, ahead, stride)
    return found.reshape(count, steps, -1, lanes)


def _settled_starts(ends_from: Callable[[Array], Array], first: Array, count: int) -> Array:
    """Return the starting states of `count` consecutive stretches, by fixed-point iteration."""

    def hand_on(loop: tuple[Array, Array]) -> tuple[Array, Array]:
        starts = jnp.concatenate([first[None], ends_from(loop[0])[:-1]])
        return starts, (jnp.abs(starts - loop[0]) > 0).any()  # this form stops on NaN, unlike !=

    guess = jnp.broadcast_to(first, (count, len(first)))
    if count == 1:
        return guess
    return lax.while_loop(lambda loop: loop[1], hand_on, (guess, jnp.bool_(True)))[0]


def _in_stretches(plan_from: Callable[[Any, Array], _Plan], series: Any, first: Array) -> _Plan:
    """Compute one long plan by cutting it into stretches that run in parallel, as days do."""
    steps = len(jax.tree.leaves(series)[0])
    count = -(-steps // _STRETCH)

    def cut(array: Array) -> Array:
        padding = [(0, count * _STRETCH - steps)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding).reshape(count, _STRETCH, *array.shape[1:])

    plans = partial(jax.vmap(plan_from), jax.tree.map(cut, series))
    starts = _settled_starts(lambda starts: plans(starts)[1][:, -1], first, count)
    action, state = (each.reshape(-1, len(first))[:steps] for each in plans(starts))
    return action, state


def year_at_once(
    horizon_days: int,
    lag_days: int,
    unroll: int,
    site: Site,
    days: Days,
    start: Carry,
    end: Array | None = None,
    replan: bool = False,
) -> Flows:
    """Solve all days in parallel. Plans ignore the steps from `end` on."""

    def step_forward(state: Array, step: tuple[Days, Array]) -> tuple[Array, _Plan]:
        kept = site.retention * state
        # Subtract row by row, because a broadcast of `kept` would split XLA's fused kernel.
        action = segments(site, step[0]).reach(tuple(each - kept for each in step[1]))
        state = clip(kept + action, 0.0, site.capacity)
        return state, (action, state)

    def plan_from(series: tuple[Days, Array], state: Array) -> _Plan:
        return lax.scan(step_forward, state, series, unroll=unroll)[1]

    def run(day: Days, thresholds: Array, state: Array) -> tuple[Array, Flows]:
        plan = partial(_in_stretches, plan_from) if steps > _LONGEST_DAY else plan_from
        planned = plan((day, thresholds), state)
        carry, flows = carry_out(site, day, Carry(state), *planned, unroll=unroll)
        return carry.state, flows

    count, steps, lanes = days.net_load.shape
    thresholds = _thresholds(site, days, horizon_days, lag_days, min(unroll, _LONGEST_STRIDE), end)
    if replan:  # thresholds depend only on later steps, so they also apply to a step's true load
        days = days._replace(forecast=None)
    run_all = partial(jax.vmap(run), days, thresholds)
    first = jnp.broadcast_to(start.state, lanes)
    return run_all(_settled_starts(lambda starts: run_all(starts)[0], first, count))[1]
