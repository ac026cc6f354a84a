"""The reference solver, which solves each plan as an explicit LP in HiGHS, in float64.

The LP is written in physical flows, not in the segments that the JAX solvers share, so that it is
an independent check on them.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dervec.array_types import Floats
from dervec.solvers.flows import carry_out, cut_back, follow, paid_peak
from dervec.solvers.problem import (
    Carry,
    Days,
    Flows,
    Outcome,
    Site,
    action_limits,
    forecast_day,
    state_floor,
)

_COST_SCALE = 1e4  # scales the holding reward above HiGHS's tolerance
_HOLDING_REWARD = 1e-8  # per stored kWh per step; breaks ties towards the fullest battery


@dataclass(frozen=True)
class HiGHS:
    """The reference solver. It runs on the host, one problem at a time, and cannot be traced."""

    horizon_days: int = 1
    forecast_lag_days: int = 0
    replan: bool = False  # solve the rest of the horizon again at every step, on its true load

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        """Solve a tile's days in turn."""
        return _solve(self, site, days, start)


class _Shape(NamedTuple):
    steps: int
    kinks: int
    spills: bool
    windows: int
    used_rows: bytes  # a flag for each row, or empty for all


class _DayModel:
    """One HiGHS model whose costs and bounds change from day to day, so that it can warm-start.

    The columns are blocks of `steps` each, for charge, discharge, import, export, curtailment,
    state of charge, and the excess flow over each kink or spill limit, followed by each window's
    peak. The rows are the house's energy balance, the battery's energy balance, flow - excess <=
    level, and import <= peak.
    """

    def __init__(self, shape: _Shape, retention: float, draw: float, delivery: float):
        import highspy
        from scipy import sparse

        one = sparse.eye_array(shape.steps)
        decay = one - retention * sparse.eye_array(shape.steps, k=-1)
        blocks: list[list[Any]] = [
            [-draw * one, delivery * one, one, -one, -one, None],
            [-one, one, None, None, None, decay],
        ]
        imports, exports, peak = 2, 3, np.ones((shape.steps, 1))
        limits = [(imports, one)] * shape.kinks + [(exports, one)] * shape.spills
        for flow, allowance in limits + [(imports, sparse.coo_array(peak))] * shape.windows:
            row = [one if column == flow else None for column in range(len(blocks[0]))]
            blocks = [*([*line, None] for line in blocks), [*row, -allowance]]
        self._used = np.frombuffer(shape.used_rows, bool) if shape.used_rows else slice(None)
        matrix = sparse.block_array(blocks, format="csr")[self._used]
        rows, columns = matrix.shape
        self._rows, self._columns = (np.arange(n, dtype=np.int32) for n in matrix.shape)
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs: Any = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._highs.addVars(columns, np.zeros(columns), np.zeros(columns))
        self._highs.addRows(
            rows,
            np.zeros(rows),
            np.zeros(rows),
            matrix.nnz,
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )

    def solve(self, costs: Floats, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """Return the primal and dual solutions, given costs and [2, n] lower and upper bounds."""
        highs = self._highs
        highs.changeColsCost(len(costs), self._columns, costs)
        highs.changeColsBounds(len(costs), self._columns, *columns)
        highs.changeRowsBounds(len(self._rows), self._rows, *(row[self._used] for row in rows))
        highs.run()
        if highs.getModelStatus() != self._optimal:
            # A warm start on a degenerate problem sometimes ends as Unknown, with a wrong plan.
            highs.clearSolver()
            highs.run()
        if highs.getModelStatus() != self._optimal:
            raise RuntimeError(f"HiGHS could not solve a day: {highs.getModelStatus()}.")
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)


@jax.jit
def _linear_programs(site: Site, day: Days, carry: Carry, end: int) -> tuple[Array, ...]:
    """Return each lane's scaled costs and bounds, lanes first, and its energy and price units."""
    net_load = day.expected_load
    zero = jnp.zeros_like(net_load)
    lowest, highest = action_limits(site, net_load)
    # If a tiny capacity were the unit, rounding in the loads would exceed HiGHS's tolerance.
    energy_unit = jnp.maximum(site.capacity, 1e-6 * jnp.abs(net_load).max(axis=0))
    energy_unit = jnp.where(site.capacity > 0, energy_unit, 1.0)
    price_unit = (
        jnp.where(day.buy.max(axis=0) > 0, day.buy.max(axis=0), 1.0) / _COST_SCALE + zero[0]
    )
    # With a spill price, the LP would curtail PV ahead of charging, which no home does.
    curtails = site.export_limit is not None and site.spill_limit is None
    limit: Any = site.export_limit if curtails else jnp.inf
    wear = 0.0 if site.wear_cost is None else site.wear_cost
    reward = _HOLDING_REWARD * _COST_SCALE * price_unit
    blocks: list[tuple[Any, Any, Any]] = [  # cost, lower bound, upper bound
        (0.0, 0.0, highest),
        (wear, 0.0, -lowest),
        (day.buy, 0.0, jnp.inf),
        (-day.sell, 0.0, limit),
        (0.0, 0.0, jnp.maximum(-net_load - limit, 0.0)),
        (-reward, state_floor(site, net_load, carry.state), site.capacity),
    ]
    limits = [
        *day.kinks,
        *([] if site.spill_limit is None else [(site.spill_limit, site.spill_price)]),
    ]
    blocks += [(rate, 0.0, jnp.inf) for _, rate in limits]
    # Steps from `end` on are padding, so they have no costs.
    is_real = jnp.arange(len(zero))[:, None] < end
    columns = [
        jnp.stack([part + zero for part in (cost * is_real, *bounds)]) for cost, *bounds in blocks
    ]
    balances = jnp.concatenate([net_load, zero.at[0].set(site.retention * carry.state)])
    rows = [jnp.stack([balances, balances])]
    rows += [jnp.stack([zero - jnp.inf, zero + level]) for level, _ in limits]
    if day.demand_rate is not None:
        paid = paid_peak(day, carry)
        columns.append(jnp.stack(jnp.broadcast_arrays(day.demand_rate.max(axis=1), paid, jnp.inf)))
        room = jnp.concatenate(jnp.where(day.demand_rate > 0, zero, jnp.inf))
        rows.append(jnp.stack([jnp.full_like(room, -jnp.inf), room]))
    column, row = jnp.concatenate(columns, axis=1), jnp.concatenate(rows, axis=1)
    scaled = column[0] / price_unit, column[1:] / energy_unit, row / energy_unit
    return *(jnp.moveaxis(array, -1, 0) for array in scaled), energy_unit, price_unit


@jax.jit
def _carry_out(
    site: Site, day: Days, window: Days, carry: Carry, plan: Array
) -> tuple[Carry, Flows]:
    # HiGHS meets its bounds only to a tolerance, so the plan is clipped to them.
    limits = action_limits(site, day.expected_load)
    floor = state_floor(site, window.expected_load, carry.state)[: len(plan)]
    return carry_out(site, day, carry, *follow(site, plan, limits, floor, carry.state))


@jax.jit
def _follow_replanned(site: Site, day: Days, carry: Carry, plan: Array) -> tuple[Carry, Flows]:
    return carry_out(site, day, carry, *cut_back(site, day.net_load, plan, carry.state))


def _window(days: Days, index: int, horizon_days: int, lag_days: int = 0) -> Days:
    """Return a horizon's series as one long day. Only a one-day horizon may have demand charges."""
    if horizon_days == 1:
        return jax.tree.map(lambda array: array[index], days)
    ahead = np.arange(index, min(index + horizon_days, len(days.net_load)))
    window = jax.tree.map(lambda array: array[ahead], days)
    known = np.asarray(forecast_day(index, ahead, lag_days))
    return jax.tree.map(np.concatenate, window._replace(forecast=days.expected_load[known]))


class _Lanes:
    """Solves one LP for each lane of a tile."""

    def __init__(self, site: Site, width: int, solves_once: bool) -> None:
        self._site, self._solves_once = site, solves_once
        physics = np.broadcast_arrays(site.retention, site.draw, site.delivery, np.zeros(width))[:3]
        self._kinds = [tuple(map(float, kind)) for kind in zip(*physics, strict=True)]
        # A lane with no battery has nothing to solve.
        self._solved = np.flatnonzero(np.broadcast_to(np.asarray(site.capacity) > 0, width))
        self._model_for = lru_cache(width)(_DayModel)

    def solve(self, window: Days, carry: Carry, end: int) -> tuple[Floats, Floats]:
        """Return the actions and the dual prices, each [steps, lanes]."""
        costs, columns, rows, energy_unit, price_unit = (
            np.ascontiguousarray(a) for a in _linear_programs(self._site, window, carry, end)
        )
        steps, windows = len(window.net_load), 0 if carry.peak is None else len(carry.peak)
        # A year has a demand window for each month, and most of its rows are unbounded: drop them.
        used = np.isfinite(rows[:, 1]).any(axis=0).tobytes() if self._solves_once else b""
        shape = _Shape(steps, len(window.kinks), self._site.spill_limit is not None, windows, used)
        plan, prices = np.zeros((steps, len(costs))), np.full((steps, len(costs)), np.nan)
        for lane in self._solved:
            model = self._model_for(shape, *self._kinds[lane])
            primal, dual = model.solve(costs[lane], columns[lane], rows[lane])
            plan[:, lane] = (primal[:steps] - primal[steps : 2 * steps]) * energy_unit[lane]
            prices[:, lane] = dual[:steps] * price_unit[lane]
        return plan, prices

    def replan(self, window: Days, truth: Floats, carry: Carry) -> tuple[Floats, Floats]:
        """Like `solve`, but solve again at each step of `truth`, knowing that step's true load.

        The window advances by one step each time, and is padded to keep its length.
        """
        site, state, found = self._site, np.asarray(carry.state), []
        surplus = np.asarray(-2 * site.draw * site.max_charge)  # padding that affects no real step
        for step, true_load in enumerate(truth):
            rest = jax.tree.map(partial(np.roll, shift=-step, axis=0), window)
            end, load = len(rest.net_load) - step, rest.expected_load.copy()
            load[0], load[end:] = true_load, surplus
            plan, prices = self.solve(rest._replace(forecast=load), Carry(state), end)  # type: ignore[arg-type]
            state = np.clip(np.asarray(site.retention) * state + plan[0], 0, site.capacity)
            found.append((plan[0], prices[0]))
        plan, prices = np.stack(found, axis=1)
        return plan, prices


def _solve(solver: HiGHS, site: Site, days: Days, start: Carry) -> Outcome:
    count, steps, width = days.net_load.shape
    lanes, days = _Lanes(site, width, count == 1), jax.tree.map(np.asarray, days)
    carry, flows, prices = start, [], []
    for index in range(count):
        day = _window(days, index, 1)
        window = _window(days, index, solver.horizon_days, solver.forecast_lag_days)
        if solver.replan and days.forecast is not None:
            plan, price = lanes.replan(window, np.asarray(day.net_load), carry)
            carry, today = _follow_replanned(site, day._replace(forecast=None), carry, plan)
        else:
            plan, price = lanes.solve(window, carry, len(window.net_load))
            carry, today = _carry_out(site, day, window, carry, plan[:steps])
        flows.append(today)
        prices.append(price[:steps])
    by_day = jax.tree.map(lambda *each: np.stack(each), *flows)
    return Outcome(by_day, marginal_price=jnp.asarray(np.stack(prices)))
