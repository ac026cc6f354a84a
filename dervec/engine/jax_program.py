"""The tile program in JAX, for any solver and device.

A tile's arrays have homes on the first axis. The solvers take them on the last axis, as lanes.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dervec.solvers import DP, Control, Follow, Idle, PeakSearch, method_of
from dervec.solvers.flows import carried_out, curtailment, energy_cost, grid_flow
from dervec.solvers.ops import lanes_last, lanes_to_front, larger, smaller
from dervec.solvers.problem import Carry, Days, Flows, Kink, Outcome, Site
from dervec.solvers.tile import Output, Results, Tile

_HOURS_PER_DAY = 24


def _lagged(series: Array, lag_days: int) -> Array:
    """Return, for each day, the values from `lag_days` earlier.

    A day with too little history takes yesterday's values, and the first day keeps its own.
    """
    day = np.arange(len(series))
    return series[np.where(day < lag_days, np.maximum(day - 1, 0), day - lag_days)]


def _kinks(tile: Tile) -> tuple[Kink, ...]:
    if tile.kink_level is None:
        return ()
    rates = tile.kink_rate.reshape(-1, *tile.load.shape[1:], 1)
    levels = lanes_last(tile.kink_level)[:, tile.period].reshape(*rates.shape[:3], -1)
    return tuple(map(Kink, jnp.where(rates > 0, levels, jnp.inf), rates))


def _penalty(site: Site, days: Days, grid: Array) -> Array:
    """Return the planning penalty of each step: imports above kinks, and exports above a limit."""
    cost = sum((rate * larger(grid - level, 0.0) for level, rate in days.kinks), 0 * grid)
    if site.spill_limit is not None and site.spill_price is not None:
        cost += site.spill_price * larger(-grid - site.spill_limit, 0.0)
    return cost


def _days(tile: Tile) -> Days:
    load, pv_yield, forecast = lanes_last((tile.load, tile.pv_yield, tile.forecast))
    days, steps = load.shape[:2]

    def net(load: Array, pv_yield: Array) -> Array:
        return load if tile.pv_yield is None or tile.pv_apart else load - tile.pv_kw * pv_yield

    def by_step(draws: Array) -> Array:
        # One draw covers a whole hour, so that an error level means the same at any resolution.
        hourly = draws[:, : days * _HOURS_PER_DAY].T.reshape(days, _HOURS_PER_DAY, -1)
        return jnp.repeat(hourly.astype(load.dtype), steps // _HOURS_PER_DAY, axis=1)

    truth, errors = net(load, pv_yield), tile.errors
    if tile.forecast_lag_days:
        load, pv_yield = (_lagged(each, tile.forecast_lag_days) for each in (load, pv_yield))
    if errors is not None:
        load = larger(load + errors.load_error * by_step(errors.load_draws), errors.least_load)
        pv_yield = larger(pv_yield + errors.yield_error * by_step(errors.yield_draws), 0.0)
    if tile.forecast_lag_days or errors is not None:
        forecast = net(load, pv_yield)
    if tile.car is not None:
        truth, forecast = jax.tree.map(lambda load: load + lanes_last(tile.car), (truth, forecast))
    if tile.on_forecast and forecast is not None:
        truth, forecast = forecast, None
    buy, sell = lanes_last((tile.buy, tile.sell))
    return Days(truth, buy, sell, forecast, tile.demand_rate, tile.demand_restart, _kinks(tile))


def _outcome(control: Control, tile: Tile, days: Days) -> Outcome:
    site, peaks = tile.site, jnp.stack(tile.first_peaks) if tile.first_peaks else None
    start = Carry(jnp.minimum(tile.start, site.capacity), peaks)
    if isinstance(control, Idle):
        idle = jnp.zeros_like(days.net_load)
        return Outcome(Flows(idle, idle + start.state, grid_flow(site, days, idle)))
    if isinstance(control, Follow):
        plan = jnp.broadcast_to(lanes_last(tile.plan), days.net_load.shape)
        return Outcome(carried_out(site, days, start, plan))
    assert not isinstance(control, PeakSearch)
    if tile.marginal_costs is None:
        return control.run(site, days, start)
    buy, sell = lanes_last(tile.planning_prices(convex=not isinstance(method_of(control), DP)))
    outcome = control.run(site, days._replace(buy=buy, sell=sell), start)
    # Curtailment follows the tariff's listed prices, not the planning prices.
    grid = grid_flow(site, days, outcome.flows.action)
    return outcome._replace(flows=outcome.flows._replace(grid=grid))


def _daily_cost(site: Site, days: Days, flows: Flows) -> Array:
    cost = energy_cost(days, flows.grid)
    if site.wear_cost is not None:
        cost -= site.wear_cost * smaller(flows.action, 0.0)
    if days.demand_rate is None or flows.peak_rise is None:
        return cost.sum(axis=1)
    return cost.sum(axis=1) + (days.demand_rate.max(axis=2) * flows.peak_rise).sum(axis=1)


def _totals(
    tile: Tile, days: Days, flows: Flows, sold_apart: Array | float, curtailed: Array
) -> Array:
    """Return the totals in the layout of `Results.totals`, but with lanes last."""

    def by_bucket(combine: Callable[..., Array], amounts: Array) -> Array:
        return combine(amounts.reshape(-1, tile.homes), tile.bucket, tile.buckets)

    buy, sell = lanes_last((tile.billed_buy, tile.billed_sell))
    bought = larger(flows.grid, 0.0).astype(float)
    sold = larger(-flows.grid, 0.0).astype(float) + sold_apart
    sums = bought, sold, bought * buy, sold * sell, larger(-flows.action, 0.0).astype(float)
    penalty = _penalty(tile.site, days, flows.grid).astype(float)
    rows = [by_bucket(jax.ops.segment_sum, amounts) for amounts in (*sums, penalty)]
    for inside in tile.in_window.reshape(-1, *bought.shape[:2], 1):
        rows.append(larger(by_bucket(jax.ops.segment_max, bought * inside), 0.0))
    net = flows.grid - sold_apart
    whole = curtailed.sum((0, 1), float), net.max((0, 1), initial=0), (-net).max((0, 1), initial=0)
    return jnp.concatenate([*rows, jnp.stack(whole)])


def in_jax(control: Control, wanted: tuple[Output, ...], tile: Tile) -> Results:
    """Plan, simulate and total a tile. Its `site` and `start` need an entry for each home."""
    tile = jax.tree.map(jnp.asarray, tile)
    site, days = tile.site, _days(tile)
    flows, converged, marginal_price = _outcome(control, tile, days)
    curtailed, sold_apart = curtailment(site, days, flows.action), 0.0
    if tile.pv_apart:
        pv_alone = days._replace(net_load=-tile.pv_kw * lanes_last(tile.pv_yield))
        idle = jnp.zeros_like(tile.pv_kw)
        sold_apart = -grid_flow(site, pv_alone, idle)  # type: ignore[assignment]
        curtailed += curtailment(site, pv_alone, idle)

    found: dict[str, Any] = flows._asdict() | {"curtailed": curtailed}
    if "daily_cost" in wanted:
        found["daily_cost"] = _daily_cost(site, days, flows)
    if "totals" in wanted:
        found["totals"] = _totals(tile, days, flows, sold_apart, curtailed)
    chosen = {name: found[name] for name in wanted}
    results: Results = lanes_to_front(
        Results(**chosen, converged=converged, marginal_price=marginal_price)
    )
    return results
