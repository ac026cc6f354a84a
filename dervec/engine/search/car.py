"""Plans smart car charging greedily, in merit order, given each home's other flows.

The cost of a stay is convex in each step's charging, so it is minimised by filling the cheapest
segments of all its steps first: PV above the export limit, then surplus PV, then imports, then
imports above each kink.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dervec.array_types import Floats
from dervec.engine.program import run_tile
from dervec.engine.search.levels import best_levels
from dervec.engine.search.peaks import monthly_rates, with_peak_kinks
from dervec.model.car import Stays
from dervec.solvers import Idle
from dervec.solvers.tile import Tile


class Cars(NamedTuple):
    """The cars of a tile's homes. A group's cars count as one."""

    stays: Stays
    kwh: Floats  # [homes], the energy needed in each stay
    charger_kw: Floats  # [homes or 1]
    on_arrival: Floats  # [homes or 1, days, steps]


def _price_levels(tile: Tile, cars: Cars) -> tuple[Any, Any, int]:
    """Return the grid flows at which each step's price changes, and the prices between them.

    Both are [homes, stays, steps, levels], and there is one more price than there are flows. The
    third result is the place of the buy price among the prices.
    """
    step, site = cars.stays.step, tile.site
    buy, sell = (a.reshape(len(a), -1)[:, step] for a in tile.planning_prices(convex=False))
    bounds: list[Any] = [np.zeros((1, *step.shape), buy.dtype)]
    prices = [sell.clip(0) if site.curtails else sell, buy]
    limit = site.export_limit if site.spill_limit is None else site.spill_limit
    if limit is not None:
        bounds.insert(0, -limit[:, None, None])
        spilled = 0 if site.spill_price is None else -site.spill_price[:, None, None]
        prices.insert(0, np.minimum(prices[0], spilled))
    place_of_buy = len(bounds)
    if tile.kink_level is not None:
        rate = tile.kink_rate[None, :, step]
        level = np.where(rate > 0, tile.kink_level[:, :, tile.period[step]], np.inf)
        if rate.shape[1] > 1:
            order = level.argsort(axis=1)
            level, rate = (np.take_along_axis(each, order, axis=1) for each in (level, rate))
        bounds += list(level.swapaxes(0, 1))
        prices += [buy + extra for extra in rate.cumsum(axis=1).swapaxes(0, 1)]
    flows, between = (np.stack(np.broadcast_arrays(*each), axis=-1) for each in (bounds, prices))
    return flows, between, place_of_buy


def _evened_out(prices: Floats, lengths: Floats, place_of_buy: int) -> Floats:
    """Give one mean price to a step's imports and to any surplus that is dearer than they are.

    The car must use up the surplus before it can import, so it cannot pick between them.
    """
    places, buy = np.arange(prices.shape[-1]), prices[..., place_of_buy, None]
    is_dearer = (places < place_of_buy) & (prices > buy)
    if not is_dearer.any():
        return prices
    is_joined = is_dearer | (places == place_of_buy)
    kwh = (lengths * is_joined).sum(axis=-1, keepdims=True)
    extra = (lengths * is_dearer * (prices - buy)).sum(axis=-1, keepdims=True)
    return np.where(is_joined, buy + extra / np.where(kwh > 0, kwh, 1), prices)


def _cheapest(
    tile: Tile, cars: Cars, other_flow: Floats, allowed: Floats | None
) -> tuple[Floats, Floats]:
    """Fill the cheapest segments first, and return each step's charging and each stay's cost.

    A step's charging exceeds `allowed` only if the car cannot be charged otherwise.
    """
    bounds, prices, place_of_buy = _price_levels(tile, cars)
    kwh = cars.kwh.astype(other_flow.dtype)[:, None, None]
    room = np.minimum((cars.charger_kw[:, None, None] * cars.stays.hours).astype(kwh.dtype), kwh)
    edges = np.clip(bounds - other_flow[:, cars.stays.step, None], 0, room[..., None])
    edges = np.concatenate([0 * edges[..., :1], edges, room[..., None] + 0 * edges[..., :1]], -1)
    lengths = np.diff(edges)
    prices = _evened_out(prices, lengths, place_of_buy)
    if allowed is not None:
        within = np.diff(np.minimum(edges, allowed[:, cars.stays.step, None]))
        lengths = np.concatenate([within, (lengths - within).clip(0)], axis=-1)
        prices = np.concatenate([prices, prices + 2 * np.abs(prices).max() + 1], axis=-1)
    prices, pieces = (each.reshape(*each.shape[:2], -1) for each in (prices, lengths))
    order = prices.argsort(axis=-1, kind="stable")  # ties go to the earliest step
    offered = np.take_along_axis(pieces, order, axis=-1)
    still_needed = kwh - (offered.cumsum(axis=-1) - offered)
    taken = np.take_along_axis(still_needed.clip(0, offered), order.argsort(axis=-1), axis=-1)
    return taken.reshape(lengths.shape).sum(axis=-1), (taken * prices).sum(axis=-1, dtype=float)


def _known_on_arrival(tile: Tile, cars: Cars, forecast: Floats) -> Floats:
    """Return a forecast series, [homes, steps], as it stands when each stay begins.

    Tomorrow's lagged forecast may copy today, which has not ended then. A stay then expects
    tomorrow to be as today was forecast to be, as a battery's plan does.
    """
    forecast, lag = forecast.reshape(tile.homes, -1), tile.forecast_lag_days
    if not lag:
        return forecast
    steps, step = tile.load.shape[2], cars.stays.step
    day, today = step // steps, step[:, :1] // steps
    is_unknown = (cars.stays.hours > 0) & (day > today) & ((lag == 1) | (day < lag))
    source = np.arange(forecast.shape[1])
    source[step[is_unknown]] -= steps * (day - today)[is_unknown]
    return forecast[:, source]


def _below_import_limit(tile: Tile, cars: Cars) -> Floats | None:
    """Return the charging that the import limit allows in each step, [homes, steps], or None.

    The battery does not count: its charging gives way to the limit, and nothing makes it discharge.
    """
    if tile.site.import_limit is None:
        return None
    idle = run_tile(Idle(), replace(tile, car=tile.car - cars.on_arrival), "grid", "curtailed")
    flow = idle.grid if tile.pv_apart else idle.grid - idle.curtailed
    limit = np.asarray(tile.site.import_limit)[:, None]
    allowed: Floats = (limit - _known_on_arrival(tile, cars, flow)).clip(0)
    return allowed


def _peak_levels(tile: Tile, cars: Cars, other_flow: Floats, allowed: Floats | None) -> Floats:
    """Return the cheapest monthly peaks with the cars, which are at least those without them."""
    rates, firsts = monthly_rates(tile), np.flatnonzero(np.diff(tile.period, prepend=-1))
    in_month = tile.period[cars.stays.step[:, 0], None] == np.arange(len(firsts))
    peaks = [
        np.maximum.reduceat(other_flow * (rate > 0), firsts, axis=1) for rate in tile.peak_rate
    ]
    low = np.stack(peaks, axis=1).clip(0).astype(float)
    most_added = np.minimum(cars.charger_kw * cars.stays.hours.max(), cars.kwh)

    def costs(levels: Floats) -> Floats:
        by_stay = _cheapest(with_peak_kinks(tile, levels), cars, other_flow, allowed)[1]
        return by_stay @ in_month + (rates * levels).sum(axis=1)

    high = low + (rates > 0) * most_added[:, None, None]
    return best_levels(lambda *tried: [costs(levels) for levels in tried], low, high)


def smart_charging(tile: Tile, cars: Cars, other_flow: Floats) -> Floats:
    """Return the cars' charging, [homes, days, steps], given the forecast flow without them."""
    flow, allowed = _known_on_arrival(tile, cars, other_flow), _below_import_limit(tile, cars)
    if tile.peak_rate is not None:
        tile = with_peak_kinks(tile, _peak_levels(tile, cars, flow, allowed))
    return cars.stays.series(_cheapest(tile, cars, flow, allowed)[0]).reshape(other_flow.shape)
