"""Plans a period in which only some days' prices need the dp solver.

With a one-day horizon, the days are linked only by the charge carried overnight. So the exact
solver, which is many times faster, can plan each run of days whose prices are in order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dervec.array_types import Indices
from dervec.solvers import DP, Control, Exact
from dervec.solvers.tile import Results, Tile, Values

_BLOCK_DAYS = 8  # dp always takes this many, so that one compilation serves every tariff
_MOST_SHARE = 0.7  # of the days; with more in dp's blocks, splitting the period gains too little
_HOURS_PER_DAY = 24


def _runs_of_days(is_in_order: np.ndarray) -> list[tuple[Control, Indices]]:
    """Return each solver with the days that it plans, in order. dp's may pass the last day."""
    runs: list[tuple[Control, Indices]] = []
    first = 0
    while first < len(is_in_order):
        in_order = int(np.append(is_in_order[first:], False).argmin())
        runs.append((Exact() if in_order else DP(), first + np.arange(in_order or _BLOCK_DAYS)))
        first += in_order or _BLOCK_DAYS
    return runs


def _on_days(tile: Tile, days: Indices) -> Tile:
    def cut(series: Values) -> Values:
        return None if series is None else np.take(series, days, axis=1, mode="clip")

    names = "load", "buy", "sell", "pv_yield", "car", "forecast"
    tile = replace(tile, **{name: cut(getattr(tile, name)) for name in names})
    if tile.errors is None:
        return tile
    hours = (_HOURS_PER_DAY * days[:, None] + np.arange(_HOURS_PER_DAY)).ravel()
    load, pv_yield = (np.take(draws, hours, axis=1, mode="clip") for draws in tile.errors[:2])
    return replace(tile, errors=tile.errors._replace(load_draws=load, yield_draws=pv_yield))


def plan_mixed_days(tile: Tile, run: Callable[..., Results]) -> Values | None:
    """Return the actions that daily plans carry out, or None if dp should plan the whole period.

    `run` takes a solver, a tile and the names of the outputs.
    """
    if tile.forecast_lag_days:  # such a forecast reaches back into the run of days before
        return None
    buy, sell = tile.planning_prices(convex=False)
    runs = _runs_of_days(((sell >= 0) & (sell <= buy)).all(axis=(0, 2)))
    days = tile.load.shape[1]
    if not 0 < _BLOCK_DAYS * sum(solver == DP() for solver, _ in runs) <= _MOST_SHARE * days:
        return None
    names = "load", "site", "pv_yield", "pv_kw", "pv_apart", "car", "forecast", "errors"
    kept = {name: getattr(tile, name) for name in (*names, "start", "on_forecast")}
    unbilled, actions = Tile(**kept, buy=buy, sell=sell), np.empty_like(tile.load)
    start = np.broadcast_to(tile.start, tile.homes)
    for solver, own in runs:
        found = run(solver, replace(_on_days(unbilled, own), start=start), "action", "state")
        actions[:, own[0] : own[-1] + 1] = found.action[:, : days - own[0]]
        start = found.state[:, -1, -1]
    return actions
