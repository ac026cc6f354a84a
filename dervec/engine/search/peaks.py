"""Planning under demand charges, by searching for peak levels that the solver sees as kinks.

`run_planned` is the entry point for planning with any control.
"""

from dataclasses import replace

import numpy as np

from dervec.array_types import Floats
from dervec.engine.program import run_tile, run_together
from dervec.engine.search.levels import best_levels
from dervec.solvers import Control, Follow, Idle, OnCappedPrices, PeakSearch, Solver
from dervec.solvers.tile import SUMS, Output, Results, Tile


def with_peak_kinks(tile: Tile, levels: Floats) -> Tile:
    """Return the tile with its demand charges replaced by kinks, listed before any other kinks."""
    levels, rate = levels.astype(tile.load.dtype), tile.peak_rate
    if tile.kink_level is not None:
        others = np.broadcast_to(tile.kink_level, (len(levels), *tile.kink_level.shape[1:]))
        levels, rate = np.concatenate([levels, others], axis=1), np.vstack([rate, tile.kink_rate])
    no_charges = replace(tile, demand_rate=None, demand_restart=None, first_peaks=())
    return replace(no_charges, kink_level=levels, kink_rate=rate)


def monthly_rates(tile: Tile) -> Floats:
    """Return each demand charge's rate, [charges, months]."""
    firsts = np.flatnonzero(np.diff(tile.period, prepend=-1))
    rates: Floats = np.maximum.reduceat(tile.peak_rate, firsts, axis=1).astype(float)
    return rates


def _paid(tile: Tile) -> Floats:
    """Return the peaks that have already been paid for, [homes, charges, months]."""
    paid = np.zeros((tile.homes, len(tile.peak_rate), tile.period[-1] + 1))
    paid[..., 0] = tile.paid_peaks
    return paid


def _best_levels(solver: Solver, tile: Tile) -> Floats:
    """Return the cheapest peak levels. The search sees each whole month, but only its forecast."""
    tile, site = replace(tile, on_forecast=True), tile.site
    rates, paid = monthly_rates(tile), _paid(tile)
    charges, months = rates.shape
    wear_cost = 0.0 if site.wear_cost is None else site.wear_cost[:, None]

    def by_bucket(found: Results) -> Floats:
        return found.totals[:, :-3].reshape(tile.homes, -1, tile.buckets)

    def total(levels: Floats, found: Results) -> Floats:
        sums = by_bucket(found)
        energy = sums[:, 2] - sums[:, 3]
        if tile.marginal_costs is not None:
            energy = (sums[:, :4] * tile.marginal_costs).sum(axis=1)
        discharged, above_the_kinks = sums[:, 4], sums[:, 5]
        cost = (energy + wear_cost * discharged + above_the_kinks).reshape(tile.homes, months, -1)
        return cost.sum(axis=-1) + (rates * levels).sum(axis=1)

    def costs_at(*tried: Floats) -> list[Floats]:
        found = run_together(*((solver, with_peak_kinks(tile, at), ("totals",)) for at in tried))
        return [total(*pair) for pair in zip(tried, found, strict=True)]

    peaks = by_bucket(run_tile(Idle(), tile, "totals"))[:, SUMS : SUMS + charges]
    idle = np.maximum(peaks.reshape(*paid.shape, -1).max(axis=-1), paid)
    most_shaved = np.minimum(site.max_discharge, site.capacity) * site.delivery
    most_added = np.minimum(site.max_charge, site.capacity) * site.draw
    low = np.maximum(idle - most_shaved[:, None, None], paid)
    high = np.where(rates > 0, idle + most_added[:, None, None], low)
    return best_levels(costs_at, low, high)


def _under_demand_charges(search: PeakSearch, tile: Tile, *wanted: Output) -> Results:
    if search.is_daily:  # each day depends on the peak so far, so the kernel does the search
        return run_tile(search, with_peak_kinks(tile, _paid(tile)), *wanted)
    with_kinks = with_peak_kinks(tile, _best_levels(search.solver, tile))
    if not tile.has_feeder_limits:
        return run_tile(search.solver, with_kinks, *wanted)
    # Follow the plan without the peak kinks, so that the penalty total holds only the feeder's.
    plan = run_tile(search.solver, with_kinks, "action")
    return run_tile(Follow(), replace(tile, plan=plan.action), *wanted)


def run_planned(control: Control, tile: Tile, *wanted: Output) -> Results:
    """Like `run_tile`, but it also handles a peak search, which runs the tile several times."""
    if isinstance(control, PeakSearch):
        return _under_demand_charges(control, tile, *wanted)
    if not (isinstance(control, OnCappedPrices) and isinstance(control.solver, PeakSearch)):
        return run_tile(control, tile, *wanted)
    capped = replace(tile, site=replace(tile.site, curtails=False))
    if tile.marginal_costs is None:  # marginal costs are capped later, where they are used
        buy = tile.buy.clip(0)
        sell = tile.sell.clip(0, buy)
        capped = replace(capped, buy=buy, sell=sell, billed_buy=buy, billed_sell=sell)
    plan = _under_demand_charges(control.solver, capped, "action")
    return run_tile(Follow(), replace(tile, plan=plan.action), *wanted)
