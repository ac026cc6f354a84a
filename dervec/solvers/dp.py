"""Dynamic programming over a state-of-charge grid, followed by an exact polish, for any prices.

Outside 0 <= sell <= buy, a step's cost is not convex. The grid search makes the non-convex choice:
on which side of each concave corner each step's action lies. With those sides fixed, the problem is
convex and the polish solves it exactly, so the grid can be coarse.
"""

from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dervec.errors import InputError
from dervec.solvers.exact.walk import Later, threshold
from dervec.solvers.flows import carry_out, follow
from dervec.solvers.ops import clip, larger, row, smaller, total
from dervec.solvers.platforms import by_platform, one_cpu_kernel
from dervec.solvers.problem import (
    Carry,
    Days,
    Outcome,
    Segments,
    Site,
    floor_under,
    forecast_day,
    segments,
)

_STATES = 17
_MOST_STEPS_FOR_ONE_GRID = 24  # longer plans get a second, finer grid around the first plan


@dataclass(frozen=True)
class DP:
    """Dynamic programming, for any prices. It supports neither demand charges nor derivatives."""

    horizon_days: int = 1
    forecast_lag_days: int = 0

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        """Solve a tile's days in turn."""
        return _year(self, site, days, start)


class _Grid(NamedTuple):
    """Evenly spaced states of charge at the end of a step, and the cost-to-go from each."""

    low: Array  # [lanes]
    high: Array
    to_go: Array  # [states, lanes]

    def state(self, index: Array) -> Array:
        share = index.astype(self.low.dtype) * (1 / (_STATES - 1))
        return self.low + share * (self.high - self.low)

    def between(self, state: Array) -> Array:
        """Return the cost-to-go from states of [any, lanes], by linear interpolation."""
        span = self.high - self.low
        place = (state - self.low) * jnp.where(span > 0, (_STATES - 1) / span, 0.0)
        # A pass over all cells vectorises, so it is faster than a lookup in each lane.
        rows = jnp.unstack(self.to_go)
        rises = (
            (right - left) * clip(place - cell, 0.0, 1.0)
            for cell, (left, right) in enumerate(pairwise(rows))
        )
        return sum(rises, rows[0])


class _Corners(NamedTuple):
    """A step's piecewise linear cost, up to a constant, without the segment that is empty."""

    lowest: Array
    highest: Array
    slope: Array  # at the lowest action
    actions: tuple[Array, ...]  # where the slope changes
    bends: tuple[Array, ...]  # the change in slope at each of `actions`

    def cost(self, action: Array) -> Array:
        corners = zip(self.actions, self.bends, strict=True)
        return sum((bend * larger(action, at) for at, bend in corners), self.slope * action)


def _corners(cost: Segments) -> _Corners:
    # A step has either a deficit or a surplus, so one of the two segments next to zero is empty.
    (first, covering, storing, *rest), (lowest, covered, _, *inner, highest) = (
        cost.slopes,
        cost.edges,
    )
    slopes = first, jnp.where(covered < 0, covering, storing), *rest
    bends = tuple(after - before for before, after in pairwise(slopes))
    return _Corners(lowest, highest, first, (covered, *inner), bends)


def _best_move(step: _Corners, after: _Grid, kept: Array) -> tuple[Array, Array]:
    """Return the least cost from this step on, and the action that achieves it.

    `kept` is the stored energy after self-discharge, [any, lanes]. The step's cost and the
    cost-to-go are both piecewise linear, so the best action is at a corner of one of them: either a
    segment's edge, or an action that ends on a grid point.
    """

    def better(best: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[Array, Array]:
        return smaller(other[0], best[0]), jnp.where(other[0] < best[0], other[1], best[1])

    def at_edge(edge: Array) -> tuple[Array, Array]:
        state = clip(kept + edge, after.low, after.high)
        return step.cost(state - kept) + after.between(state), state - kept

    def onto_grid(index: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        action = after.state(index) - kept
        allowed = (action >= step.lowest) & (action <= step.highest)
        onward = jnp.where(allowed, step.cost(action) + row(after.to_go, index), jnp.inf)
        return better(best, (onward, action))

    at_edges = reduce(better, map(at_edge, (step.lowest, *step.actions, step.highest)))
    return lax.fori_loop(jnp.uint32(0), jnp.uint32(_STATES), onto_grid, at_edges)


def _plan_on_grid(site: Site, cost: _Corners, low: Array, high: Array, start: Array) -> Array:
    """Return the best actions, to the grid's resolution, that keep states from `low` to `high`."""
    indices = jnp.arange(_STATES)[:, None]

    def back(to_go: Array, step: Any) -> tuple[Array, Array]:
        now, (least, most), (least_before, most_before) = step
        kept = site.retention * _Grid(least_before, most_before, to_go).state(indices)
        earlier = _best_move(now, _Grid(least, most, to_go), kept)[0]
        return earlier - earlier[0], to_go  # only differences matter, and they stay small

    def forth(state: Array, step: Any) -> tuple[Array, Array]:
        kept = site.retention * state
        action = _best_move(step[0], step[1], kept[None])[1][0]
        return kept + action, action

    before = tuple(jnp.concatenate([start[None], bound[:-1]]) for bound in (low, high))
    at_the_end = jnp.zeros((_STATES, len(start)), start.dtype)
    to_go = lax.scan(back, at_the_end, (cost, (low, high), before), reverse=True)[1]
    return lax.scan(forth, start, (cost, _Grid(low, high, to_go)))[1]


def _convex_around(cost: Segments, action: Array) -> Segments:
    """Return a convex upper bound on the cost that equals the cost around these actions."""
    slopes, ends = list(cost.slopes), cost.edges[1:]
    filled = [length > 0 for length in cost.lengths]
    # If two segments meet at the action, the upper one keeps its slope.
    below = [(end <= action) & (end < cost.edges[-1]) for end in ends]
    steepest = jnp.full_like(action, -jnp.inf)
    for k, slope in enumerate(slopes):
        slopes[k] = larger(slope, steepest)
        steepest = jnp.where(filled[k] & ~below[k], slopes[k], steepest)
    flattest = jnp.full_like(action, jnp.inf)
    for k in reversed(range(len(slopes))):
        slopes[k] = jnp.where(filled[k], smaller(slopes[k], flattest), slopes[k])
        flattest = jnp.where(filled[k], slopes[k], flattest)
    return Segments(tuple(slopes), cost.edges)


def _polished(site: Site, cost: Segments, floor: Array, end: Array, start: Array) -> Array:
    """Return the optimal actions for a convex cost, by the threshold walk with any slopes."""

    def cost_at(step: Array) -> Segments:
        return jax.tree.map(lambda rows: row(rows, step), cost)

    def forth(state: Array, step: Array) -> tuple[Array, Array]:
        now, kept = cost_at(step), site.retention * state
        left = jnp.maximum(end, step + 1) - step - 1
        later = Later(lambda n: cost_at(step + n), left, lambda n: row(floor, step + n))
        # Clipping each threshold to the states that its segment can reach ends the walks sooner.
        targets = (
            threshold(site, slope, (kept + now.edges[k], kept + now.edges[k + 1]), later) - kept
            for k, slope in enumerate(now.slopes)
        )
        action = now.reach(tuple(targets))
        return clip(kept + action, 0.0, site.capacity), action

    return lax.scan(forth, start, jnp.arange(len(floor), dtype=jnp.uint32))[1]


def _plan(site: Site, window: Days, end: Array, start: Array) -> tuple[Array, Array]:
    """Return the actions and states for a window whose steps from `end` on are padding."""
    shape = len(window.net_load), len(start)
    cost = jax.tree.map(lambda rows: jnp.broadcast_to(rows, shape), segments(site, window))
    # Charging is free and unlimited in the padding, so the padding does not affect earlier steps.
    real = jnp.arange(shape[0], dtype=end.dtype)[:, None] < end
    cost = Segments(
        tuple(jnp.where(real, slope, 0.0) for slope in cost.slopes),
        (*cost.edges[:-1], jnp.where(real, cost.edges[-1], larger(cost.edges[-1], site.capacity))),
    )
    limits = cost.edges[0], cost.edges[-1]
    floor = jnp.broadcast_to(floor_under(site, limits[1], start), shape)

    def feasible(plan: Array) -> tuple[Array, Array]:
        return follow(site, plan, limits, floor, start)

    corners = _corners(cost)
    # The grid spans only the reachable states, which are a narrow range for a slow battery.
    low, high = (feasible(limit)[1] for limit in limits)
    nearby = smaller(2 * larger(site.max_charge, site.max_discharge), site.capacity / 2)

    def improve(attempt: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        (plan, state), reach = so_far, jnp.where(attempt == 0, site.capacity, nearby)
        bounds = larger(low, state - reach), smaller(high, state + reach)
        other = _plan_on_grid(site, corners, *bounds, start)
        plan = jnp.where(total(corners.cost(other) - corners.cost(plan)) < 0, other, plan)
        return feasible(_polished(site, _convex_around(cost, plan), floor, end, start))

    # No attempt makes the plan worse, so the result is at least as good as the idle first plan.
    attempts = 1 if shape[0] <= _MOST_STEPS_FOR_ONE_GRID else 2
    return lax.fori_loop(0, attempts, improve, feasible(jnp.zeros_like(floor)))


def _days_in_turn(solver: DP, site: Site, days: Days, start: Carry) -> Outcome:
    count, steps = days.net_load.shape[:2]
    horizon_days = min(solver.horizon_days, count)

    def solve_day(carry: Carry, index: Array) -> tuple[Carry, Outcome]:
        ahead = jnp.minimum(index + jnp.arange(horizon_days, dtype=jnp.uint32), count - 1)
        window = jax.tree.map(lambda array: array[ahead], days)
        if solver.forecast_lag_days:
            known = forecast_day(index, ahead, solver.forecast_lag_days)
            window = window._replace(forecast=days.expected_load[known])
        window = jax.tree.map(lambda array: array.reshape(horizon_days * steps, -1), window)
        end = jnp.minimum(count - index, horizon_days) * steps
        plan = _plan(site, window, end, carry.state)
        day, plan = jax.tree.map(lambda array: array[:steps], (window, plan))
        carry, flows = carry_out(site, day, carry, *plan)
        return carry, Outcome(flows)

    return lax.scan(solve_day, start, jnp.arange(count, dtype=jnp.uint32))[1]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _year(solver: DP, *problem: Any) -> Outcome:
    year = partial(_days_in_turn, solver)
    return by_platform(*problem, cpu=one_cpu_kernel(year), default=year)


@_year.defjvp
def _refuse_derivatives(*_: Any) -> Any:
    raise InputError(
        "solver='dp' has no derivatives, so it cannot run inside grad or jvp. Take differences, "
        "or use solver='exact' on prices with 0 <= sell <= buy."
    )
