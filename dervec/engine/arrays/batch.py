"""Splits a batch of validated problems, with any leading axes, into tiles and solves them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dervec.array_types import Indices
from dervec.engine.program import Wanted, run_tile, run_traced, runs_in_kernel
from dervec.engine.runtime import devices
from dervec.engine.runtime.tiles import deal, equal_rows
from dervec.engine.search.peaks import run_planned
from dervec.solvers import Solver, runs_on_host, searches_peaks
from dervec.solvers.equipment import DemandCharge, DemandWindows
from dervec.solvers.peak_charges import peak_charges
from dervec.solvers.platforms import usable_cores
from dervec.solvers.problem import Days, Site
from dervec.solvers.tile import Results, Tile

# Short problems are solved many to a call, or Python's overhead would exceed the solving time.
_DAYS_IN_A_KERNEL_CALL, _DAYS_IN_A_JAX_CALL = 1 << 19, 1 << 15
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
    charges: Sequence[DemandCharge]
    with_series: bool

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def wanted(self) -> Wanted:
        return ("daily_cost", "action", "state", "grid") if self.with_series else ("daily_cost",)

    def tile(self, number: Callable[[Any], Any], series: Callable[[Any], Any]) -> Tile:
        """Return the problems as a tile, applying `number` to scalars and `series` to series."""
        load, buy, sell, forecast = jax.tree.map(series, self.days[:4])
        site, start = jax.tree.map(number, (self.site, self.initial_state))
        tile = Tile(load, site, start, buy, sell, forecast=forecast)
        if self.demand is None:
            return tile
        return replace(
            tile,
            demand_rate=self.demand.rate.astype(self.dtype),
            demand_restart=self.demand.restart,
            first_peaks=tuple(map(number, self.demand.first_peaks)),
        )


class Solved(NamedTuple):
    """A `Solution`'s arrays, with the problems flattened into the first axis."""

    cost: Any
    converged: Any
    action: Any = None
    state: Any = None
    grid: Any = None


def _as_slice(indices: Indices) -> slice | Indices:
    """Return consecutive indices as a slice, which avoids a copy, and any others unchanged."""
    first = indices[0]
    in_order = np.array_equal(indices, np.arange(first, first + len(indices)))
    return slice(first, first + len(indices)) if in_order else indices


class _Argument:
    """A host array stored as its unbroadcast rows, with the row that each problem reads."""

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
        """Return a row for each problem, or a single row if the whole batch shares it."""
        taken = self.rows if len(self.rows) == 1 else self.rows[_as_slice(self.row_of[problems])]
        return np.broadcast_to(taken.astype(self._dtype, copy=False), (len(taken), *self._trailing))


def _slope_groups(arguments: list[_Argument], count: int) -> Indices:
    """Return a label for each problem. Problems with one label agree in all these arguments."""
    groups = np.zeros(count, np.intp)
    for argument in arguments:
        if len(argument.rows) > 1:
            labels = equal_rows(argument.rows)[argument.row_of]
            groups = np.unique(groups * len(argument.rows) + labels, return_inverse=True)[1]
    return groups


def _tile_width(solver: Solver, batch: Batch) -> int:
    days, steps = batch.day_shape
    width = devices.tile_width(batch.count, days * steps * batch.dtype.itemsize)
    if not devices.on_cpu() or runs_on_host(solver) or searches_peaks(solver):
        return width
    in_kernel = runs_in_kernel(solver)
    days_in_a_call = _DAYS_IN_A_KERNEL_CALL if in_kernel else _DAYS_IN_A_JAX_CALL
    tiles = max(days_in_a_call * 24 // (width * days * steps), 1)
    if in_kernel:
        return width * min(tiles, -(-batch.count // (width * usable_cores())))
    return width * (tiles if batch.count >= tiles * width else 1)


def _by_peak_search(solver: Solver, batch: Batch, tile: Tile, paid: list[Any]) -> Results:
    """Solve a tile by peak search. Each day's cost includes the rise in its demand charges."""
    charges = peak_charges(batch.charges, *batch.day_shape)
    assert charges is not None
    rates, period = charges
    tile = replace(
        tile,
        peak_rate=rates.astype(batch.dtype),
        paid_peaks=np.stack(np.broadcast_arrays(*paid), axis=1),
        period=period,
        billed_buy=tile.buy,
        billed_sell=tile.sell,
        bucket=period,
        buckets=int(period[-1]) + 1,
        in_window=rates > 0,
        demand_windows=len(rates),
        demand_rate=None,
        demand_restart=None,
        first_peaks=(),
    )
    found = run_planned(solver, tile, *{*batch.wanted, "grid"})
    grid, rises = (
        found.grid.reshape(tile.homes, -1),
        np.zeros((tile.homes, len(period)), batch.dtype),
    )
    for rate, first_peak in zip(tile.peak_rate, tile.paid_peaks.T, strict=True):
        for number in range(tile.buckets):
            steps = slice(*np.searchsorted(period, [number, number + 1]))
            before = np.broadcast_to(first_peak * (number == 0), tile.homes)[:, None]
            imports = np.hstack([before, grid[:, steps] * (rate[steps] > 0)])
            rises[:, steps] += rate[steps] * np.diff(np.maximum.accumulate(imports, axis=1))
    return found._replace(daily_cost=found.daily_cost + rises.reshape(tile.load.shape).sum(axis=2))


def solve_from_host(solver: Solver, batch: Batch) -> Solved:
    """Solve a batch from host memory, a tile at a time. The results have a flat batch axis."""
    whole = batch.tile(
        partial(_Argument, batch=batch, is_series=False),
        partial(_Argument, batch=batch, is_series=True),
    )
    fields = [getattr(whole.site, name) for name in _SLOPE_FIELDS]
    common = [whole.buy, whole.sell, *(each for each in fields if each is not None)]
    tiling = deal(_slope_groups(common, batch.count), _tile_width(solver, batch))
    shape = batch.count, *batch.day_shape
    filled = {
        name: np.empty(shape[:2] if name == "daily_cost" else shape, batch.dtype)
        for name in batch.wanted
    }
    converged = np.ones(shape[:2], bool)
    paid = [_Argument(charge.peak, batch, False) for charge in batch.charges]

    def solve_tile(problems: Indices) -> None:
        tile = whole.map_homes(
            lambda each: each.take(problems[:1] if tiling.shared and each in common else problems)
        )
        tile = replace(tile, load=np.broadcast_to(tile.load, (len(problems), *batch.day_shape)))
        places = _as_slice(problems)
        out = {name: a[places] for name, a in filled.items()} if isinstance(places, slice) else {}
        if searches_peaks(solver):
            found = _by_peak_search(solver, batch, tile, [each.take(problems) for each in paid])
        else:
            found = run_tile(solver, tile, *batch.wanted, out=out)
        for name, array in filled.items():
            if getattr(found, name) is not out.get(name):
                array[places] = getattr(found, name)
        if found.converged is not None:
            converged[places] = found.converged

    for _ in devices.in_threads(solve_tile, tiling.tiles):
        pass
    return Solved(filled.pop("daily_cost"), converged, **filled)


def solve_on_device(solver: Solver, batch: Batch) -> Solved:
    """Like `solve_from_host`, but in JAX operations only, so that it can be traced."""

    def flat(trailing: tuple[int, ...], values: Any) -> Any:
        array = jnp.asarray(values, batch.dtype)
        leading = array.shape[: array.ndim - len(trailing)]
        rows = leading if math.prod(leading) == 1 else batch.shape
        return jnp.broadcast_to(array, rows + trailing).reshape(-1, *trailing)

    tile = batch.tile(partial(flat, ()), partial(flat, batch.day_shape))
    tile = replace(tile, load=jnp.broadcast_to(tile.load, (batch.count, *batch.day_shape)))
    found = run_traced(solver, tile, batch.wanted)
    converged = (
        jnp.ones_like(found.daily_cost, bool) if found.converged is None else found.converged
    )
    return Solved(found.daily_cost, converged, found.action, found.state, found.grid)
