"""Streams a fleet through the devices, a tile of homes at a time."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import jax
import numpy as np

from dervec.array_types import Indices
from dervec.digest import digest
from dervec.engine.fleet.fleet import Members
from dervec.engine.runtime import devices
from dervec.engine.runtime.checkpoints import Columns, recut, stream_batches
from dervec.engine.runtime.tiles import deal
from dervec.engine.search.car import Cars
from dervec.model.car import Car
from dervec.model.forecast import FORECAST_LAG_DAYS, error_draws
from dervec.solvers.equipment import Battery, make_site
from dervec.solvers.problem import Site
from dervec.solvers.tile import ForecastErrors, Tile

_TILES_PER_BLOCK = 32  # fixed, so that the order of summation does not depend on the batch size
_MANY = 10_000  # so many homes keep all cores busy with wider tiles, which spend less in Python


class Homes(NamedTuple):
    """A tile of a fleet's homes, before a tariff is applied."""

    rows: Indices  # positions in the fleet
    zone: Indices  # each home's zone, or one entry for all
    tile: Tile  # any cars in it charge on arrival
    smart_cars: Cars | None = None

    def scaled(self, pv_share: float, storage_share: float) -> "Homes":
        """Return these homes with PV output and battery capacity scaled, but not battery power."""
        site, pv_kw = self.tile.site, float(pv_share) * self.tile.pv_kw
        capacity, reserve = jax.tree.map(
            lambda kwh: float(storage_share) * kwh, (site.capacity, site.reserve)
        )
        site = replace(site, capacity=capacity, reserve=reserve)
        return self._replace(tile=replace(self.tile, pv_kw=pv_kw, site=site))

    def at(self, cv: float, errors: ForecastErrors | None) -> "Homes":
        """Return these homes with forecast errors at level `cv`, given the `errors` at level 1."""
        if not cv or errors is None:
            return self
        load, pv_yield = float(cv) * errors.load_error, float(cv) * errors.yield_error
        scaled = errors._replace(load_error=load, yield_error=pv_yield)
        return self._replace(tile=replace(self.tile, errors=scaled))


def stacked(variants: Sequence[Homes]) -> Homes:
    """Return variants of the same homes as one wide tile, one variant after another."""
    first, count = variants[0], len(variants)

    def joined(*arrays: Any) -> Any:
        if len(arrays[0]) == 1 and all(array is arrays[0] for array in arrays):
            return arrays[0]
        return np.concatenate([np.broadcast_to(a, (len(first.rows), *a.shape[1:])) for a in arrays])

    tile = jax.tree.map(joined, *(each.tile for each in variants))
    load = np.broadcast_to(tile.load, (count * len(first.rows), *tile.load.shape[1:]))
    zone = joined(*(each.zone for each in variants))
    return Homes(np.tile(first.rows, count), zone, replace(tile, load=np.ascontiguousarray(load)))


Work = Callable[[Homes], dict[str, Any]]
"""Maps a tile of homes to named arrays, with homes on the first axis."""


def site_of(fleet: Members, battery: Battery) -> Site:
    """Return the `Site` of these batteries under the fleet's rules, in the fleet's precision.

    Each array has an entry for each home, or one entry for all.
    """
    site = make_site(battery, fleet.settings.rules.with_limits_times(fleet.calendar.step_hours))
    return jax.tree.map(lambda values: np.array(values, fleet.settings.dtype, ndmin=1), site)


def forecast_errors(fleet: Members, homes: Homes) -> ForecastErrors:
    """Return these homes' forecast errors at `cv=1`."""
    count, dtype = len(homes.rows), fleet.settings.dtype
    load, pv_yield = (np.reshape(a, (len(a), -1)) for a in (homes.tile.load, homes.tile.pv_yield))
    least = np.minimum(load.min(axis=1), 0)
    means = (np.abs(load) if least.any() else load).mean(axis=1), pv_yield.mean(axis=1)
    shares = fleet.error_shares(homes.rows).T
    sizes = (np.asarray(share * mean, dtype) for share, mean in zip(shares, means, strict=True))
    draws = error_draws(fleet.forecast_keys(homes.rows), fleet.calendar.days)
    by_home = ((np.asarray(each) if devices.on_cpu() else each)[:count] for each in draws)
    return ForecastErrors(*(each.astype(dtype, copy=False) for each in by_home), *sizes, least)  # type: ignore[call-arg]


def _read(fleet: Members, rows: Indices, share_zone: bool, zones_share_yields: bool) -> Homes:
    systems, dtype = fleet.systems, fleet.settings.dtype

    def series(source: Callable[[Indices], Any], numbers: Indices) -> Any:
        values = np.ascontiguousarray(source(numbers), dtype)
        return devices.keep(values.reshape(len(numbers), fleet.calendar.days, -1))

    of_zone = rows[:1] if share_zone else rows
    tile = Tile(
        series(fleet.loads, rows),
        site_of(fleet, fleet.battery(rows)),
        start=np.zeros(1, dtype),
        pv_yield=series(systems.yields, systems.yield_of[of_zone if zones_share_yields else rows]),
        pv_kw=systems.pv_kw[rows].astype(dtype),
        forecast_lag_days=FORECAST_LAG_DAYS[fleet.settings.forecast] * fleet.settings.plans,
    )
    if (found := fleet.cars(rows)) is None:
        return Homes(rows, fleet.zone_of[of_zone], tile)
    charging, own = (
        a.astype(dtype).reshape(len(a), *tile.load.shape[1:])
        for a in (found[0], found[1].on_arrival)
    )
    is_smart = (fleet.settings.car or Car()).charging == "smart"
    smart_cars = found[1]._replace(on_arrival=own) if is_smart else None
    return Homes(rows, fleet.zone_of[of_zone], replace(tile, car=charging), smart_cars)


def _tiled(
    fleet: Members, work: Work, chosen: Indices
) -> tuple[list[int], Callable[[list[int]], Generator[Columns, None, None]]]:
    """Return each tile's number of homes, and a function that runs tiles and yields their columns.

    The function takes a list of tile numbers.
    """
    series_bytes = len(fleet.calendar.steps) * fleet.settings.dtype.itemsize
    width = devices.tile_width(len(chosen), series_bytes)
    # Work is divided and saved in CPU-sized tiles, so that hosts with different devices agree.
    common = deal(fleet.zone_of[chosen], devices.CPU_LANES * (2 if len(chosen) >= _MANY else 1))
    sizes = [len(tile) for tile in common.tiles]
    some_yield = np.zeros(fleet.zone_of.max() + 1, np.intp)
    some_yield[fleet.zone_of] = fleet.systems.yield_of
    zones_share_yields = bool((some_yield[fleet.zone_of] == fleet.systems.yield_of).all())

    def run(share_zone: bool, places: Indices) -> Columns:
        results = work(_read(fleet, chosen[places], share_zone, zones_share_yields))
        return {name: np.asarray(array) for name, array in results.items()} | {"row": places}

    def run_tiles(numbers: list[int]) -> Generator[Columns, None, None]:
        if not numbers:
            return
        tiles, shared = [common.tiles[number] for number in numbers], common.shared
        if not (devices.on_cpu() and width == devices.CPU_LANES):
            # An accelerator's tiles are too wide to give each zone its own.
            places = np.concatenate(tiles)
            wide, shared = deal(fleet.zone_of[chosen[places]], width, may_share=False)
            tiles = [places[tile] for tile in wide]
        with closing(devices.in_threads(partial(run, shared), tiles)) as parts:
            yield from recut(parts, [sizes[number] for number in numbers])

    return sizes, run_tiles


def for_each_home(
    stage: str, key: Any, fleet: Members, work: Work, chosen: Indices | None = None
) -> Columns:
    """Run `work` on all homes, or on the `chosen` ones, and return its arrays as [homes, ...]."""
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
    stage: str,
    key: Any,
    fleet: Members,
    work: Work,
    merge: Callable[[Iterator[Columns]], Columns],
    chosen: Indices | None = None,
) -> Iterator[Columns]:
    """Like `for_each_home`, but `merge` reduces each block of tiles before anything is stored.

    `merge` also gets a column `row`, with each home's position in `chosen`. The returned iterator
    yields one or more merged blocks at a time.
    """
    chosen = np.arange(len(fleet)) if chosen is None else chosen
    sizes, run_tiles = _tiled(fleet, work, chosen)
    numbers = range(len(sizes))
    blocks = [numbers[first:][:_TILES_PER_BLOCK] for first in numbers[::_TILES_PER_BLOCK]]

    def run_blocks(own: list[range]) -> Generator[Columns, None, None]:
        with closing(run_tiles([number for block in own for number in block])) as tiles:
            yield from (merge(islice(tiles, len(block))) for block in own)

    homes = [sum(sizes[number] for number in block) for block in blocks]
    name = digest(fleet.key, key, chosen)
    return stream_batches(stage, name, blocks, homes, run_blocks, fleet.settings)
