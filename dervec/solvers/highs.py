"""The reference solver: each plan as an explicit LP in HiGHS, in float64.

The LP is written in physical flows, not in the segments that the JAX solvers share, so that it is
an independent check on them.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dervec.array_types import Floats
from dervec.solvers.flows import carry_out, follow, paid_peak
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

_COST_SCALE = 1e4  # lifts the reward below over HiGHS's tolerance
_HOLDING_REWARD = 1e-8  # per stored kWh per step: of tied plans, the fullest wins


@dataclass(frozen=True)
class HiGHS:
    """The reference solver. It runs on the host, one problem at a time, and cannot be traced."""

    horizon_days: int = 1
    forecast_lag_days: int = 0

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        """Solve a tile's days in turn."""
        return _solve(self, site, days, start)


class _DayModel:
    """One HiGHS model whose costs and bounds change from day to day, so that its basis is kept.

    Columns, a block of `steps` each: charge, discharge, import, export, curtailment, state; then
    each window's peak. Rows: the house's balance, the battery's balance, then import <= peak.
    """

    def __init__(self, steps: int, windows: int, retention: float, draw: float, delivery: float):
        import highspy
        from scipy import sparse

        one = sparse.eye_array(steps)
        decay = one - retention * sparse.eye_array(steps, k=-1)
        peaks = sparse.kron(sparse.eye_array(windows), np.ones((steps, 1))) if windows else None
        blocks: list[list[Any]] = [
            [-draw * one, delivery * one, one, -one, -one, None],
            [-one, one, None, None, None, decay],
        ]
        if peaks is not None:
            imports = sparse.vstack([one] * windows)
            blocks = [[*line, None] for line in blocks]
            blocks.append([None, None, imports, None, None, None, -peaks])
        matrix = sparse.block_array(blocks, format="csr")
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
        """The primal and dual solutions, given costs and [2, n] lower and upper bounds."""
        highs = self._highs
        highs.changeColsCost(len(costs), self._columns, costs)
        highs.changeColsBounds(len(costs), self._columns, *columns)
        highs.changeRowsBounds(len(self._rows), self._rows, *rows)
        highs.run()
        if highs.getModelStatus() != self._optimal:
            # A warm start on a tied problem now and then ends as Unknown, with a wrong plan.
            highs.clearSolver()
            highs.run()
        if highs.getModelStatus() != self._optimal:
            raise RuntimeError(f"HiGHS could not solve a day: {highs.getModelStatus()}.")
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)


@jax.jit
def _linear_programs(site: Site, day: Days, carry: Carry) -> tuple[Array, ...]:
    """Every lane's costs and bounds with lanes first, and its units of energy and price."""
    net_load = day.expected_load
    zero = jnp.zeros_like(net_load)
    lowest, highest = action_limits(site, net_load)
    # In units of a vanishing battery, the loads' rounding would be above HiGHS's tolerance.
    energy_unit = jnp.maximum(site.capacity, 1e-6 * jnp.abs(net_load).max(axis=0))
    energy_unit = jnp.where(site.capacity > 0, energy_unit, 1.0)
    price_unit = (
        jnp.where(day.buy.max(axis=0) > 0, day.buy.max(axis=0), 1.0) / _COST_SCALE + zero[0]
    )
    limit = jnp.inf if site.export_limit is None else site.export_limit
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
    columns = [jnp.stack([part + zero for part in block]) for block in blocks]
    balances = jnp.concatenate([net_load, zero.at[0].set(site.retention * carry.state)])
    rows = [jnp.stack([balances, balances])]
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
    # HiGHS meets its bounds only to a tolerance.
    limits = action_limits(site, day.expected_load)
    floor = state_floor(site, window.expected_load, carry.state)[: len(plan)]
    return carry_out(site, day, carry, *follow(site, plan, limits, floor, carry.state))


def _window(days: Days, index: int, horizon_days: int, lag_days: int = 0) -> Days:
    """Some days' series as one long day. Only a single day may have demand charges."""
    if horizon_days == 1:
        return jax.tree.map(lambda array: array[index], days)
    ahead = np.arange(index, min(index + horizon_days, len(days.net_load)))
    window = jax.tree.map(lambda array: array[ahead], days)
    known = np.asarray(forecast_day(index, ahead, lag_days))
    return jax.tree.map(np.concatenate, window._replace(forecast=days.expected_load[known]))


def _solve(solver: HiGHS, site: Site, days: Days, start: Carry) -> Outcome:
    count, steps, width = days.net_load.shape
    windows = 0 if start.peak is None else len(start.peak)
    physics = np.broadcast_arrays(site.retention, site.draw, site.delivery, np.zeros(width))[:3]
    kinds = [tuple(map(float, kind)) for kind in zip(*physics, strict=True)]
    # A lane of padding has no battery, so there is nothing to solve.
    solved = np.flatnonzero(np.broadcast_to(np.asarray(site.capacity) > 0, width))
    model_for = lru_cache(width)(_DayModel)
    days = jax.tree.map(np.asarray, days)
    carry, flows, prices = start, [], np.full((count, steps, width), np.nan)
    for index in range(count):
        day = _window(days, index, 1)
        window = _window(days, index, solver.horizon_days, solver.forecast_lag_days)
        costs, columns, rows, energy_unit, price_unit = (
            np.ascontiguousarray(array) for array in _linear_programs(site, window, carry)
        )
        plan, seen = np.zeros((steps, width)), len(window.net_load)
        for lane in solved:
            model = model_for(seen, windows, *kinds[lane])
            primal, dual = model.solve(costs[lane], columns[lane], rows[lane])
            plan[:, lane] = (primal[:steps] - primal[seen : seen + steps]) * energy_unit[lane]
            prices[index, :, lane] = dual[:steps] * price_unit[lane]
        carry, today = _carry_out(site, day, window, carry, plan)
        flows.append(today)
    by_day = jax.tree.map(lambda *each: np.stack(each), *flows)
    return Outcome(by_day, marginal_price=jnp.asarray(prices))
