"""Restarted PDHG with reflected Halpern iterations, in the manner of cuPDLPx and MPAX.

The primal variables are the action and the state of charge. `value`, the dual price of a stored
kWh, is the multiplier on `state[h] - retention * state[h-1] - action[h] = 0`. The constraint
operator is a shift, so no matrix is stored. A demand window adds a variable for its peak and two
rows for each step, one for each linear piece of the grid flow.

Lanes do not wait for each other: after each round, a lane whose duality gap has closed moves on to
its next day. Each day is warm-started from the exact solver's plan, or from the previous day.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dervec.errors import InputError
from dervec.solvers.exact import Exact
from dervec.solvers.exact.duals import stored_worth
from dervec.solvers.flows import (
    battery_flow,
    carry_out,
    follow,
    paid_peak,
    raised_peak,
)
from dervec.solvers.ops import (
    blank_year,
    clip,
    lanes_last,
    lanes_to_front,
    larger,
    largest,
    smaller,
    total,
)
from dervec.solvers.platforms import by_platform, one_cpu_kernel
from dervec.solvers.problem import (
    Carry,
    Days,
    Flows,
    Outcome,
    Segments,
    Site,
    action_limits,
    segments,
    state_floor,
)

_ROUND = 40  # iterations between checks of the duality gap
_RUNS_PER_DAY = 20  # restart after 1/20 of the day's iterations so far, so hard days get long runs
_WEIGHT_LIFE = 50 * _ROUND  # reset the primal weight this often; drift can stall float32
_WEIGHT_RANGE = 1e3  # how far the primal weight may drift from its first guess, either way


@dataclass(frozen=True)
class PDHG:
    """The primal-dual hybrid gradient solver. It supports demand charges, but not derivatives.

    A day has converged when its plan provably costs no more than the optimum plus `tolerance` times
    the day's scale. The scale is what the day's imports would cost with no battery, or the cost of
    one full charge at the mean buy price if that is more. Demand rates count in both.

    Attributes:
        tolerance: The duality gap at which a day stops, as a share of its scale.
        max_iterations: The iteration limit for a day. Reaching it gives a `ConvergenceWarning`.
        from_exact: Warm-start each day from the exact solver's plan. False makes the result
            independent of that solver.
    """

    tolerance: float = 1e-4
    max_iterations: int = 20_000
    from_exact: bool = True

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < 1:
            raise InputError(f"PDHG's tolerance must lie between 0 and 1, not {self.tolerance}.")
        if self.max_iterations < 1:
            raise InputError(f"PDHG's max_iterations must be 1 or more, not {self.max_iterations}.")

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        """Solve a tile's days, each lane at its own pace."""
        return _year(self, site, days, start)


class _Point(NamedTuple):
    action: Array  # [steps, lanes]
    state: Array  # [steps, lanes]
    value: Array  # [steps, lanes]
    peak: Array | None  # [windows, lanes]
    peak_price: Array | None  # [2, windows, steps, lanes]


class _Run(NamedTuple):
    """The iterations since the last restart."""

    anchor: _Point
    point: _Point
    length: Array  # [lanes]


class _Demand(NamedTuple):
    inside: Array  # [windows, steps, lanes]: 1 in the window, else 0
    rate: Array  # [windows, lanes]
    paid: Array  # [windows, lanes]
    gain: Array  # [2, 1, 1, lanes]: grid flow per unit of action, charging and discharging

    def excess(self, net_load: Array, action: Array, peak: Array) -> Array:
        return self.inside * (net_load + self.gain * action - peak[:, None])

    def on_action(self, peak_price: Array) -> Array:
        return total(total(self.gain * peak_price))

    def on_peak(self, peak_price: Array) -> Array:
        return total(total(peak_price), axis=1)


class _Problem(NamedTuple):
    site: Site
    net_load: Array
    cost: Segments
    floor: Array
    start: Array
    demand: _Demand | None


def _problem(site: Site, day: Days, carry: Carry) -> _Problem:
    cost, demand = segments(site, day), None
    if day.demand_rate is not None:
        inside = (day.demand_rate > 0).astype(day.demand_rate.dtype)
        gain = jnp.stack(jnp.broadcast_arrays(site.draw, site.delivery))[:, None, None]
        demand = _Demand(inside, largest(day.demand_rate, axis=1), paid_peak(day, carry), gain)
    floor = state_floor(site, day.expected_load, carry.state)
    return _Problem(site, day.expected_load, cost, floor, carry.state, demand)


class _Shifted(NamedTuple):
    """Series padded by one step, so that a shift in time is a plain slice, which vectorises."""

    value: Array  # ends with 0
    state: Array  # begins with the day's starting state
    action: Array  # stored so that XLA does not recompute it for each use
    peak: Array | None  # stored so that each step does not sum the whole day's prices again


def _holding_cost(site: Site, padded_value: Array) -> Array:
    return padded_value[:-1] - site.retention * padded_value[1:]


def _reflect(
    problem: _Problem, weight: Array, point: _Point, shifted: _Shifted
) -> tuple[_Point, _Shifted]:
    """Return the reflected PDHG step, `2 * step(point) - point`, and its padded series.

    The step sizes are diagonal, and as large as the operator's norm allows.
    """
    site, demand = problem.site, problem.demand
    padded_value = lax.dynamic_update_slice(shifted.value, point.value, (0, 0))
    reach, worth, peak, peak_price = 1 / weight, point.value, None, None
    action_reach, padded_peak = reach, None
    if demand is not None:
        assert point.peak is not None and point.peak_price is not None and shifted.peak is not None
        worth = worth - demand.on_action(point.peak_price)
        action_reach /= 1 + total(total(demand.gain * demand.inside))
        peak_reach = reach / larger(2 * total(demand.inside, axis=1), 1.0)
        pull = demand.on_peak(point.peak_price) - demand.rate
        peak = 2 * larger(point.peak + peak_reach * pull, demand.paid) - point.peak
        padded_peak = lax.dynamic_update_slice(shifted.peak, peak, (0, 0))
        peak = padded_peak[:-1]
    targets = (point.action + action_reach * (worth - slope) for slope in problem.cost.slopes)
    action = 2 * problem.cost.reach(tuple(targets)) - point.action
    padded_action = lax.dynamic_update_slice(shifted.action, action, (0, 0))
    action = padded_action[:-1]
    state = point.state - reach * _holding_cost(site, padded_value)
    state = 2 * clip(state, problem.floor, site.capacity) - point.state
    padded_state = lax.dynamic_update_slice(shifted.state, state, (1, 0))

    imbalance = padded_state[1:] - site.retention * padded_state[:-1] - action
    value = point.value + weight * (2 / 5) * imbalance
    if demand is not None:
        assert peak is not None and point.peak_price is not None
        rise = weight / (1 + demand.gain) * demand.excess(problem.net_load, action, peak)
        peak_price = demand.inside * (2 * larger(point.peak_price + rise, 0.0) - point.peak_price)
    return (
        _Point(action, padded_state[1:], value, peak, peak_price),
        _Shifted(padded_value, padded_state, padded_action, padded_peak),
    )


def _round(
    iterations: int, unroll: int, problem: _Problem, weight: Array, run: _Run
) -> tuple[_Point, _Point]:
    """Return the Halpern iterate after a round, and the plain PDHG step from that iterate."""

    def halpern(loop: tuple[_Point, _Shifted], count: Array) -> tuple[Any, None]:
        reflected, shifted = _reflect(problem, weight, *loop)
        pull = 1 / (run.length + count + 2).astype(weight.dtype)
        mixed = jax.tree.map(lambda new, first: new + pull * (first - new), reflected, run.anchor)
        return (mixed, shifted), None

    padded = jnp.broadcast_to(problem.start, (len(run.point.state) + 1, len(weight)))
    peak = None if run.point.peak is None else jnp.pad(run.point.peak, ((0, 1), (0, 0)))
    first = run.point, _Shifted(jnp.zeros_like(padded), padded, padded, peak)
    counts = jnp.arange(iterations, dtype=jnp.int32)
    point, shifted = lax.scan(halpern, first, counts, unroll=unroll)[0]
    reflected, _ = _reflect(problem, weight, point, shifted)
    return point, jax.tree.map(lambda new, old: (new + old) / 2, reflected, point)


def _feasible_plan(problem: _Problem, action: Array, unroll: int) -> tuple[Array, Array]:
    """Return feasible actions and states near an iterate's actions.

    Free energy is always stored, which breaks most ties in the same way as the exact solver.
    """
    cost = problem.cost
    free = cost.reach(tuple(jnp.where(slope <= 0, jnp.inf, -jnp.inf) for slope in cost.slopes))
    if problem.demand is not None:  # an import could raise a peak, so it is never free
        free = smaller(free, cost.edges[1] + cost.edges[-2])
    limits = action_limits(problem.site, problem.net_load)
    return follow(problem.site, larger(action, free), limits, problem.floor, problem.start, unroll)


def _duality_gap(problem: _Problem, point: _Point, action: Array, state: Array) -> Array:
    """Return a feasible plan's cost minus the dual bound at `point`.

    The gap is a sum of non-negative terms, so float32 loses nothing to cancellation.
    """

    def slack(price: Array, amount: Array, low: Array, high: Array) -> Array:
        return total(price * (amount - jnp.where(price > 0, low, high)))

    cost, demand, worth = problem.cost, problem.demand, point.value
    holding_cost = _holding_cost(problem.site, jnp.pad(point.value, ((0, 1), (0, 0))))
    gap = slack(holding_cost, state, problem.floor, problem.site.capacity)
    if demand is not None:
        assert point.peak_price is not None
        # The dual bound is valid only if a window's dual prices sum to at most its demand rate.
        asked = demand.on_peak(point.peak_price)
        cut = jnp.where(asked > demand.rate, demand.rate / larger(asked, 1e-30), 1.0)
        peak_price = point.peak_price * cut[:, None]
        grid = problem.net_load + battery_flow(problem.site, action)
        peak = raised_peak(demand.inside, grid, demand.paid)
        gap -= total(demand.on_peak(peak_price * demand.excess(problem.net_load, action, peak)))
        gap += total((demand.rate - asked * cut) * (peak - demand.paid))
        worth = worth - demand.on_action(peak_price)
    for slope, low, high in zip(cost.slopes, cost.edges, cost.edges[1:], strict=False):
        gap += slack(slope - worth, clip(action, low, high), low, high)
    return gap


def _mean_price(problem: _Problem, buy: Array) -> Array:
    """Return the mean buy price, with any demand rates spread over the day."""
    return (total(buy) + (0.0 if problem.demand is None else total(problem.demand.rate))) / len(buy)


def _cost_scale(problem: _Problem, buy: Array) -> Array:
    imports = total(buy * larger(problem.net_load, 0.0))
    if (demand := problem.demand) is not None:
        peak = raised_peak(demand.inside, problem.net_load, demand.paid)
        imports += total(demand.rate * (peak - demand.paid))
    return larger(imports, _mean_price(problem, buy) * problem.site.capacity)


def _first_weight(problem: _Problem, buy: Array) -> Array:
    """Return the first primal weight: price over energy, so that units do not affect the steps."""
    price, energy = _mean_price(problem, buy), problem.site.capacity
    return jnp.where(price > 0, price, 1.0) / jnp.where(energy > 0, energy, 1.0)


def _adapted_weight(weight: Array, first: Array, old: _Point, new: _Point) -> Array:
    """Move the primal weight halfway, on a log scale, to the ratio of dual to primal movement."""
    primal = total((new.action - old.action) ** 2 + (new.state - old.state) ** 2)
    dual = 5 * total((new.value - old.value) ** 2)
    if new.peak_price is not None and old.peak_price is not None:
        dual += 2 * total(total(total((new.peak_price - old.peak_price) ** 2)))
    ratio = jnp.sqrt(dual) / larger(jnp.sqrt(primal), 1e-30)
    proposed = jnp.sqrt(weight * clip(ratio, weight / 16, weight * 16))
    return clip(proposed, first / _WEIGHT_RANGE, first * _WEIGHT_RANGE)


class _Lanes(NamedTuple):
    day: Array  # [lanes]: the day that each lane is solving
    iterations: Array  # [lanes]: spent on that day
    weight: Array  # [lanes]
    carry: Carry
    run: _Run


def _exact_point(unroll: int, site: Site, day: Days, flows: Flows) -> _Point:
    value = stored_worth(site, segments(site, day), flows.action, flows.state, unroll)
    return _Point(flows.action, flows.state, value, None, None)


def _exact_points(site: Site, days: Days, start: Carry) -> _Point:
    """Return each day's optimum for the forecast load, ignoring demand charges."""
    plain = Days(days.expected_load, days.buy, days.sell)
    flows = Exact().run(site, plain, Carry(start.state)).flows

    def in_turn(*days: Any) -> _Point:
        points: _Point = lax.map(lambda day: _exact_point(1, days[0], *day), days[1:])
        return points

    at_once = jax.vmap(partial(_exact_point, Exact.gpu_unroll), (None, 0, 0))
    points: _Point = by_platform(site, plain, flows, cpu=one_cpu_kernel(in_turn), default=at_once)
    return points


def _advance(solver: PDHG, unroll: int, site: Site, day: Days, guess: Any, lanes: _Lanes) -> Any:
    """Run one round. Return the updated lanes, and the outcome if the day were to end now."""
    if guess is not None:
        last = lanes.run.point
        guess = guess._replace(peak=last.peak, peak_price=last.peak_price)
        begun = _Run(guess, guess, lanes.run.length)
        lanes = lanes._replace(
            run=jax.tree.map(partial(jnp.where, lanes.iterations == 0), begun, lanes.run)
        )
    problem = _problem(site, day, lanes.carry)
    first_weight = _first_weight(problem, day.buy)
    weight = jnp.where(lanes.iterations % _WEIGHT_LIFE == 0, first_weight, lanes.weight)
    iterations = min(_ROUND, solver.max_iterations)
    iterate, point = _round(iterations, unroll, problem, weight, lanes.run)
    action, state = _feasible_plan(problem, point.action, unroll)
    gap, scale = _duality_gap(problem, point, action, state), _cost_scale(problem, day.buy)
    # A scale of 0 means free energy or no battery, and then the repaired plan is optimal.
    converged = (gap <= solver.tolerance * scale) | (scale == 0)
    carry, flows = carry_out(site, day, lanes.carry, action, state, unroll)

    spent = lanes.iterations + iterations
    done = converged | (spent + iterations > solver.max_iterations)
    going_on = _Run(lanes.run.anchor, iterate, lanes.run.length + iterations)
    restart = done | (going_on.length * _RUNS_PER_DAY >= spent)
    after = _Lanes(
        lanes.day + done,
        jnp.where(done, 0, spent),
        jnp.where(restart, _adapted_weight(weight, first_weight, going_on.anchor, point), weight),
        jax.tree.map(partial(jnp.where, done), carry, lanes.carry),
        jax.tree.map(partial(jnp.where, restart), _Run(point, point, 0 * spent), going_on),
    )
    return after, Outcome(flows, converged)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _year(solver: PDHG, site: Site, days: Days, start: Carry) -> Outcome:
    count, steps, width = days.net_load.shape
    lane = jnp.arange(width)
    # With lanes first, each lane's day is one contiguous read and one contiguous write.
    guesses = _exact_points(site, days, start) if solver.from_exact else None
    by_lane = lanes_to_front((days, guesses))

    def advance(lanes: _Lanes) -> tuple[_Lanes, Outcome]:
        def today(array: Array) -> Array:
            picked = array.at[lane % len(array), lanes.day].get(mode="clip")
            return jnp.moveaxis(picked, 0, -1)

        one_round = partial(_advance, solver)
        return by_platform(
            site,
            *jax.tree.map(today, by_lane),
            lanes,
            cpu=one_cpu_kernel(partial(one_round, 1)),
            default=partial(one_round, _ROUND),  # unrolled: a loop iteration costs several launches
        )

    def keep(loop: tuple[_Lanes, Outcome]) -> tuple[_Lanes, Outcome]:
        lanes, outcomes = loop

        def write(year: Array, day: Array) -> Array:
            return year.at[lane, lanes.day].set(day.T, mode="drop", unique_indices=True)

        after, outcome = advance(lanes)
        return after, jax.tree.map(write, outcomes, outcome)

    zeros = jnp.zeros((steps, width), days.net_load.dtype)
    peak_price = None if start.peak is None else jnp.stack([start.peak[:, None] * zeros] * 2)
    point = _Point(zeros, zeros, zeros, start.peak, peak_price)
    counter = jnp.zeros(width, jnp.int32)
    first = _Lanes(counter, counter, zeros[0], start, _Run(point, point, counter))
    blank = blank_year(jax.eval_shape(advance, first)[1], count)
    _, outcomes = lax.while_loop(lambda loop: (loop[0].day < count).any(), keep, (first, blank))
    return lanes_last(outcomes)


@_year.defjvp
def _refuse_derivatives(*_: Any) -> Any:
    # The derivative of the iterations is not that of the optimum, however small the gap.
    raise InputError(
        "solver='pdhg', which demand charges need, has no derivatives, so it cannot run inside "
        "grad or jvp. Take differences, or use solver='exact' without demand charges."
    )
