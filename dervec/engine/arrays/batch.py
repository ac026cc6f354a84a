"""Runs a batch of checked problems, given with any leading axes, through a solver's tiles."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dervec.engine import spare_memory
from dervec.engine.records import whole_plan
from dervec.engine.runtime import devices
from dervec.engine.runtime.tiles import Indices, Tiling, deal, equal_rows
from dervec.solvers import Exact, Solver, runs_on_host
from dervec.solvers.equipment import DemandWindows
from dervec.solvers.flows import grid_flow
from dervec.solvers.ops import lanes_last, lanes_to_front
from dervec.solvers.problem import Carry, Days, Site

_DAYS_PER_CALL = 256  # short problems go many tiles at a time, or dispatch would cost the most
_MOST_PADDED_STEPS = 288  # beyond this, solving unused lanes costs more than compiling again
_SLOPE_FIELDS = "retention", "draw", "delivery", "wear_cost"


@dataclass(frozen=True)
class Batch:
    """Problems whose arrays broadcast to `shape`, followed by [days, steps] for the series."""

    shape: tuple[int, ...]
    day_shape: tuple[int, int]
    dtype: np.dtype
    site: Site
    days: Days
    initial_state: Any
    demand: DemandWindows | None

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        width = devices.tile_width(self.count, math.prod(self.day_shape) * self.dtype.itemsize)
        return width if self.day_shape[1] <= _MOST_PADDED_STEPS else min(width, self.count)

    @property
    def shared_by_all(self) -> tuple[Any, Any]:
        if self.demand is None:
            return None, None
        return self.demand.rate.astype(self.dtype), self.demand.restart

    @property
    def first_peaks(self) -> tuple[Any, ...]:
        return () if self.demand is None else self.demand.first_peaks


class Solved(NamedTuple):
    """A `Solution`'s arrays, with one axis of problems first."""

    cost: Any
    converged: Any
    action: Any
    state: Any
    grid: Any


def _solve_tile(solver: Solver, demand: Any, tile: Any) -> Solved:
    """Solve one tile whose arrays have lanes first, as callers keep them."""
    site, days, state, peaks = tile
    start = Carry(jnp.minimum(state, site.capacity), jnp.stack(peaks) if peaks else None)
    if isinstance(solver, Exact):
        outcome = solver.run(site, days, start, whole_plan, lanes_first=True)
    else:
        by_step = lanes_last(days)._replace(demand_rate=demand[0], demand_restart=demand[1])
        outcome = lanes_to_front(solver.run(site, by_step, start, whole_plan))
    # Working the grid flow out again in this layout is cheaper than turning it.
    plan, by_lane = outcome.records, jax.tree.map(lambda values: values[:, None, None], site)
    rate = None if demand[0] is None else jnp.transpose(demand[0], (3, 1, 0, 2))
    grid = grid_flow(by_lane, days._replace(demand_rate=rate), plan.action)
    return Solved(plan.cost, outcome.converged, plan.action, plan.state, grid)


class _Argument:
    """A host array as its distinct rows, and the row that each problem of the batch reads."""

    def __init__(self, values: Any, batch: Batch, is_series: bool) -> None:
        array = np.asarray(values)
        self._trailing = batch.day_shape if is_series else ()
        self._dtype = batch.dtype
        # Undo any broadcasting, which a reshape would otherwise copy out in full.
        array = array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]
        split = array.ndim - len(self._trailing)
        self.rows = array.reshape(-1, *array.shape[split:])
        numbers = np.arange(len(self.rows)).reshape(array.shape[:split])
        self.row_of = np.broadcast_to(numbers, batch.shape).ravel()

    def take(self, problems: Indices) -> Any:
        picked = self.row_of[problems]
        first, count = picked.flat[0], picked.size
        if np.array_equal(picked.ravel(), np.arange(first, first + count)):
            taken = self.rows[first : first + count].reshape(*picked.shape, *self.rows.shape[1:])
        else:
            taken = self.rows[picked]
        return np.broadcast_to(taken.astype(self._dtype, copy=False), picked.shape + self._trailing)


def _slope_groups(arguments: list[_Argument], count: int) -> Indices:
    """A label for each problem, equal only where all of these arguments are."""
    groups = np.zeros(count, np.intp)
    for argument in arguments:
        if len(argument.rows) > 1:
            labels = equal_rows(argument.rows)[argument.row_of]
            groups = np.unique(groups * len(argument.rows) + labels, return_inverse=True)[1]
    return groups


def _slope_fields(site: Site) -> dict[str, Any]:
    return {name: getattr(site, name) for name in _SLOPE_FIELDS if getattr(site, name) is not None}


def solve_from_host(solver: Solver, batch: Batch) -> Solved:
    """Stream tiles from host memory and back. The outcome's first axis is the flattened batch."""
    site, state, peaks = jax.tree.map(
        lambda values: _Argument(values, batch, False),
        (batch.site, batch.initial_state, batch.first_peaks),
    )
    days = jax.tree.map(lambda values: _Argument(values, batch, True), batch.days)
    common = [days.buy, days.sell, *_slope_fields(site).values()]
    tiling = deal(_slope_groups(common, batch.count), batch.width)
    run = devices.with_solver(_solve_tile, solver)

    day_count, demand = batch.day_shape[0], batch.shared_by_all
    filled: list[Any] = [
        np.empty((batch.count, day_count), batch.dtype),
        np.ones((batch.count, day_count), bool),
    ]
    filled += [spare_memory.empty((batch.count, *batch.day_shape), batch.dtype) for _ in range(3)]

    def solve_stack(stack: Tiling) -> None:
        def take(argument: _Argument) -> Any:
            if argument not in common:
                return argument.take(stack.rows)
            return argument.take(stack.group_rows if len(argument.rows) > 1 else stack.rows[:, :1])

        tile_site, *rest = jax.tree.map(take, (site, days, state, peaks))
        tile_site = replace(tile_site, capacity=tile_site.capacity * stack.used)
        outcome = run(demand, (tile_site, *rest))
        places, used = stack.rows[stack.used], stack.used.ravel()
        for whole, part in zip(filled, outcome, strict=True):
            if part is not None:
                lanes = np.asarray(part).reshape(len(used), *part.shape[2:])
                whole[places] = lanes if used.all() else lanes[used]

    per_device = max(_DAYS_PER_CALL // day_count, 1) if devices.on_cpu() else 1
    if len(tiling.rows) < per_device * jax.local_device_count() or runs_on_host(solver):
        per_device = 1
    for _ in devices.in_threads(solve_stack, tiling.stacks(per_device * jax.local_device_count())):
        pass
    return Solved(*filled)


@partial(jax.jit, static_argnums=0)
def _solve_tiles(solver: Solver, demand: Any, tiles: Any) -> Solved:
    return devices.map_tiles(partial(_solve_tile, solver, demand), tiles)


def solve_on_device(solver: Solver, batch: Batch) -> Solved:
    """As `solve_from_host`, in JAX operations alone, so that it can be traced."""
    count, width = batch.count, min(batch.width, batch.count)
    tiles = -(-count // width)

    def tiled(values: Any, trailing: tuple[int, ...] = (), shared: bool = False) -> Any:
        array = jnp.asarray(values, batch.dtype)
        if shared:
            one = array.reshape(array.shape[array.ndim - len(trailing) :])
            return jnp.broadcast_to(one, (tiles, 1, *trailing))
        flat = jnp.broadcast_to(array, batch.shape + trailing).reshape(count, *trailing)
        padding = [(0, tiles * width - count)] + [(0, 0)] * len(trailing)
        return jnp.pad(flat, padding, mode="edge").reshape(tiles, width, *trailing)

    slope_fields = _slope_fields(batch.site)
    prices = {"buy": batch.days.buy, "sell": batch.days.sell}
    shared = all(np.size(values) == 1 for values in slope_fields.values()) and all(
        math.prod(values.shape[:-2]) == 1 for values in prices.values()
    )
    site = replace(
        jax.tree.map(tiled, batch.site),
        **{name: tiled(values, (), shared) for name, values in slope_fields.items()},
    )
    days = jax.tree.map(lambda values: tiled(values, batch.day_shape), batch.days)._replace(
        **{name: tiled(values, batch.day_shape, shared) for name, values in prices.items()}
    )
    start = jax.tree.map(tiled, (batch.initial_state, batch.first_peaks))
    outcome = _solve_tiles(solver, batch.shared_by_all, (site, days, *start))
    outcome = jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], outcome)
    if outcome.converged is None:
        outcome = outcome._replace(converged=jnp.ones(outcome.cost.shape, bool))
    return outcome
