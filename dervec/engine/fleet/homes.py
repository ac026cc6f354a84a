"""Streams a fleet through the devices, a tile of homes at a time."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dervec.digest import digest
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.runtime import devices
from dervec.engine.runtime.checkpoints import Columns, recut, stream_batches
from dervec.engine.runtime.tiles import Indices, Tiling, deal
from dervec.engine.totals import Ledger, by_lane, ledger_for
from dervec.model.forecast import FORECAST_LAG_DAYS, lagged
from dervec.solvers.equipment import Battery, demand_windows, make_site
from dervec.solvers.problem import Carry, Days, Site
from dervec.tariffs.bills import MonthlyTotals
from dervec.tariffs.prices import Prices

_TILES_PER_BLOCK = 32  # fixed, so that sums are taken in one order whatever the batch size


class GivenPlan(NamedTuple):
    """A plan that is made already, and only has to be carried out."""

    action: Array  # [days, steps, lanes]
    converged: Array  # [days, lanes]
    marginal_costs: MonthlyTotals  # on which it was made
    marginal_price: Array | None  # as in `Outcome`


class Tile(NamedTuple):
    """Homes side by side. Energy is in kWh a step."""

    load: Array  # [days, steps, lanes]
    pv_yield: Array  # [days, steps, lanes or 1]: AC, for each kW
    zone: Array  # [lanes or 1]
    pv_kw: Array  # [lanes]
    site: Site  # padding has no battery
    earlier: tuple[Array, Array] | None = None  # the load and yield that plans expect, if others
    sold_kw: Array | None = None  # PV that has a meter of its own, in place of `pv_kw`
    plan: GivenPlan | None = None

    @property
    def pv(self) -> Array:
        return (self.pv_kw if self.sold_kw is None else self.sold_kw) * self.pv_yield


class TariffTables(NamedTuple):
    """A tariff as every tile shares it: to bill by, and to plan on."""

    ledger: Ledger
    demand_rate: Array | None
    demand_restart: Array | None

    def days(self, tile: Tile) -> Days:
        net_load = tile.load - tile.pv_kw * tile.pv_yield
        buy, sell = (
            by_lane(table, tile.zone).astype(net_load.dtype).reshape(*net_load.shape[:2], -1)
            for table in (self.ledger.buy, self.ledger.sell)
        )
        return Days(net_load, buy, sell, None, self.demand_rate, self.demand_restart)

    def empty_start(self, tile: Tile) -> Carry:
        state = jnp.zeros_like(tile.pv_kw)
        if self.demand_rate is None:
            return Carry(state)
        return Carry(state, jnp.stack([state] * self.demand_rate.shape[1]))


def tables_for(fleet: Fleet, prices: Prices) -> TariffTables:
    calendar, dtype = fleet.calendar, fleet.settings.dtype
    windows = demand_windows(prices.demand, calendar.days, calendar.steps_per_day)
    demand = (None, None) if windows is None else (windows.rate.astype(dtype), windows.restart)
    return TariffTables(*devices.replicated((ledger_for(prices), *demand)))


@dataclass(frozen=True)
class Stack:
    """One tile for each local device."""

    tiles: Tile
    rows: Indices  # [tiles, lanes]: positions in the fleet
    used: np.ndarray  # [tiles, lanes]: false for padding


def site_of(fleet: Fleet, battery: Battery, used: np.ndarray) -> Site:
    """A stack's batteries under the fleet's rules, with arrays of [tiles, lanes or 1]."""
    rules = fleet.settings.rules.with_limits_times(fleet.calendar.step_hours)
    site = make_site(replace(battery, capacity=battery.capacity * used), rules)
    column = np.ones((len(used), 1))
    return jax.tree.map(lambda values: (values * column).astype(fleet.settings.dtype), site)


def _by_day(days: int, _: None, series: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(each.T.reshape(days, -1, len(each)) for each in series)


def _lagged(lag_days: int, _: None, series: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(lagged(each, lag_days) for each in series)


def _stack(fleet: Fleet, tiling: Tiling, zones_share_yields: bool) -> Stack:
    systems, dtype, rows = fleet.systems, fleet.settings.dtype, tiling.rows

    def read(source: Callable[[Indices], Any], numbers: Indices) -> Any:
        return np.asarray(source(numbers.ravel()), dtype).reshape(*numbers.shape, -1)

    yield_rows = tiling.group_rows if zones_share_yields else rows
    load, pv_yield = devices.sharded(_by_day, fleet.calendar.days)(
        None, (read(fleet.loads, rows), read(systems.yields, systems.yield_of[yield_rows]))
    )
    site = site_of(fleet, fleet.battery(rows), tiling.used)
    sizes: Any = fleet.zone_of[tiling.group_rows], systems.pv_kw[rows].astype(dtype), site
    tiles = Tile(load, pv_yield, *sizes)
    if lag_days := FORECAST_LAG_DAYS[fleet.settings.forecast]:
        tiles = tiles._replace(earlier=devices.sharded(_lagged, lag_days)(None, (load, pv_yield)))
    return Stack(tiles, rows, tiling.used)


Work = Callable[[Stack], dict[str, Any]]
"""From a stack to arrays of [tiles, lanes, ...]."""


def _tiled(
    fleet: Fleet, work: Work, chosen: Indices
) -> tuple[list[int], Callable[[list[int]], Generator[Columns, None, None]]]:
    """Each tile's count of homes, and a function that yields the columns of some tiles."""
    series_bytes = len(fleet.calendar.steps) * fleet.settings.dtype.itemsize
    width = devices.tile_width(len(chosen), series_bytes)
    # Work is shared out and saved in a CPU's tiles, so that all hosts agree whatever they have.
    common = deal(fleet.zone_of[chosen], devices.CPU_LANES)
    sizes = common.used.sum(axis=1).tolist()
    some_yield = np.zeros(fleet.zone_of.max() + 1, np.intp)
    some_yield[fleet.zone_of] = fleet.systems.yield_of
    zones_share_yields = bool((some_yield[fleet.zone_of] == fleet.systems.yield_of).all())

    def run(tiling: Tiling) -> Columns:
        stack = _stack(fleet, replace(tiling, rows=chosen[tiling.rows]), zones_share_yields)
        results = work(stack) | {"row": tiling.rows}
        return {name: np.asarray(array)[tiling.used] for name, array in results.items()}

    def run_tiles(numbers: list[int]) -> Generator[Columns, None, None]:
        if not numbers:
            return
        tiling = Tiling(common.rows[numbers], common.used[numbers], common.shared)
        if not (devices.on_cpu() and width == devices.CPU_LANES):
            # An accelerator's tiles are too wide to give each zone its own.
            rows = tiling.rows[tiling.used]
            wide = deal(fleet.zone_of[chosen[rows]], width, may_share=False)
            tiling = replace(wide, rows=rows[wide.rows])
        with closing(devices.in_threads(run, tiling.stacks(jax.local_device_count()))) as parts:
            yield from recut(parts, [sizes[number] for number in numbers])

    return sizes, run_tiles


def for_each_home(
    stage: str, key: Any, fleet: Fleet, work: Work, chosen: Indices | None = None
) -> Columns:
    """Gather `work`'s arrays as [homes, ...], for all homes or the chosen."""
    chosen = np.arange(len(fleet)) if chosen is None else chosen
    sizes, run_tiles = _tiled(fleet, work, chosen)
    name = digest(fleet.key, key, chosen)
    gathered: Columns = {}
    for batch in stream_batches(stage, name, range(len(sizes)), sizes, run_tiles, fleet.settings):
        rows = batch.pop("row")
        for column, values in batch.items():
            if column not in gathered:
                gathered[column] = np.empty((len(chosen), *values.shape[1:]), values.dtype)
            gathered[column][rows] = values
    return gathered


def for_each_block(
    stage: str, key: Any, fleet: Fleet, work: Work, merge: Callable[[Iterator[Columns]], Columns]
) -> Iterator[Columns]:
    """As `for_each_home`, where `merge` shrinks a block of tiles' columns before any are kept.

    The column `row` says whose they are. This yields one or more merged blocks at a time.
    """
    sizes, run_tiles = _tiled(fleet, work, np.arange(len(fleet)))
    numbers = range(len(sizes))
    blocks = [numbers[first:][:_TILES_PER_BLOCK] for first in numbers[::_TILES_PER_BLOCK]]

    def run_blocks(own: list[range]) -> Generator[Columns, None, None]:
        with closing(run_tiles([number for block in own for number in block])) as tiles:
            yield from (merge(islice(tiles, len(block))) for block in own)

    homes = [sum(sizes[number] for number in block) for block in blocks]
    return stream_batches(stage, digest(fleet.key, key), blocks, homes, run_blocks, fleet.settings)
