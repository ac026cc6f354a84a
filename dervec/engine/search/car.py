"""Plans smart car charging greedily, in merit order, given each home's other flows.

The cost of a stay is convex in each step's charging, so it is minimised by filling the cheapest
segments of all its steps first: PV above the export limit, then surplus PV, then imports, then
imports above each kink.
"""

from typing import Any, NamedTuple

import numpy as np

from dervec.array_types import Floats
from dervec.engine.search.levels import best_levels
from dervec.engine.search.peaks import monthly_rates, with_peak_kinks
from dervec.model.car import Stays
from dervec.solvers.tile import Tile


class Cars(NamedTuple):
    """The cars of a tile's homes. A group's cars count as one."""

    stays: Stays
    kwh: Floats  # [homes], the energy needed in each stay
    charger_kw: Floats  # [homes or 1]
    on_arrival: Floats  # [homes or 1, days, steps]


def _price_levels(tile: Tile, cars: Cars) -> tuple[Any, Any]:
    """Return the grid flows at which each step's price rises, and the prices between them.

    Both are [homes, stays, steps, levels], and there is one more price than there are flows.
    """
    step, site = cars.stays.step, tile.site
    buy, sell = (a.reshape(len(a), -1)[:, step] for a in tile.planning_prices(convex=False))
    bounds: list[Any] = [np.zeros((1, *step.shape), buy.dtype)]
    prices = [np.minimum(sell, buy), buy]
    limit = site.export_limit if site.spill_limit is None else site.spill_limit
    if limit is not None:
        bounds.insert(0, -limit[:, None, None])
        spilled = 0 if site.spill_price is None else -site.spill_price[:, None, None]
        prices.insert(0, np.minimum(prices[0], spilled))
    kinks: list[Any] = []
    if tile.kink_level is not None:
        rate = tile.kink_rate[None, :, step]
        level = np.where(rate > 0, tile.kink_level[:, :, tile.period[step]], np.inf)
        kinks += zip(level.swapaxes(0, 1), rate.swapaxes(0, 1), strict=True)
    if site.import_limit is not None:  # exceeded only if the car cannot be charged otherwise
        dearer_than_any = 2 * np.abs(buy).max() + sum(rate.max() for _, rate in kinks) + 1
        kinks.append((site.import_limit[:, None, None], dearer_than_any + 0 * bounds[-1]))
    if kinks:
        level, rate = (
            np.stack(np.broadcast_arrays(*each), axis=1) for each in zip(*kinks, strict=True)
        )
        if rate.shape[1] > 1:
            order = level.argsort(axis=1)
            level, rate = (np.take_along_axis(each, order, axis=1) for each in (level, rate))
        bounds += list(level.swapaxes(0, 1))
        prices += [buy + extra for extra in rate.cumsum(axis=1).swapaxes(0, 1)]
    return tuple(np.stack(np.broadcast_arrays(*each), axis=-1) for each in (bounds, prices))  # type: ignore[return-value]


def _cheapest(tile: Tile, cars: Cars, other_flow: Floats) -> tuple[Floats, Floats]:
    """Fill the cheapest segments first, and return each step's charging and each stay's cost."""
    bounds, prices = _price_levels(tile, cars)
    room = (cars.charger_kw[:, None, None] * cars.stays.hours).astype(other_flow.dtype)[..., None]
    edges = np.clip(bounds - other_flow[:, cars.stays.step, None], 0, room)
    lengths = np.diff(
        edges, prepend=edges.dtype.type(0), append=np.broadcast_to(room, edges[..., :1].shape)
    )
    prices, pieces = (each.reshape(*each.shape[:2], -1) for each in (prices, lengths))
    order = prices.argsort(axis=-1, kind="stable")  # ties go to the earliest step
    offered = np.take_along_axis(pieces, order, axis=-1)
    still_needed = cars.kwh.astype(offered.dtype)[:, None, None] - (
        offered.cumsum(axis=-1) - offered
    )
    taken = np.take_along_axis(still_needed.clip(0, offered), order.argsort(axis=-1), axis=-1)
    return taken.reshape(lengths.shape).sum(axis=-1), (taken * prices).sum(axis=-1, dtype=float)


def _peak_levels(tile: Tile, cars: Cars, other_flow: Floats) -> Floats:
    """Return the cheapest monthly peaks with the cars, which are at least those without them."""
    rates, firsts = monthly_rates(tile), np.flatnonzero(np.diff(tile.period, prepend=-1))
    in_month = tile.period[cars.stays.step[:, 0], None] == np.arange(len(firsts))
    peaks = [
        np.maximum.reduceat(other_flow * (rate > 0), firsts, axis=1) for rate in tile.peak_rate
    ]
    low = np.stack(peaks, axis=1).clip(0).astype(float)
    most_added = np.minimum(cars.charger_kw * cars.stays.hours.max(), cars.kwh)

    def costs(levels: Floats) -> Floats:
        by_stay = _cheapest(with_peak_kinks(tile, levels), cars, other_flow)[1]
        return by_stay @ in_month + (rates * levels).sum(axis=1)

    high = low + (rates > 0) * most_added[:, None, None]
    return best_levels(lambda *tried: [costs(levels) for levels in tried], low, high)


def smart_charging(tile: Tile, cars: Cars, other_flow: Floats) -> Floats:
    """Return the cars' charging, [homes, days, steps], given the forecast flow without them."""
    flow = other_flow.reshape(tile.homes, -1)
    if tile.peak_rate is not None:
        tile = with_peak_kinks(tile, _peak_levels(tile, cars, flow))
    return cars.stays.series(_cheapest(tile, cars, flow)[0]).reshape(other_flow.shape)
