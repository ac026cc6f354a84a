"""Seeded tiles for the tile program, with ties, zero prices and homes that have no battery."""

from dataclasses import replace

import jax
import numpy as np

from dervec import Battery, Rules
from dervec.solvers.equipment import make_site
from dervec.solvers.tile import ForecastErrors, Tile

SERIES = "daily_cost", "action", "state", "grid", "curtailed"
RULES = {
    "export_limit": lambda rng, homes: rng.choice([0, 0.5, 2], homes),
    "grid_charging": lambda rng, homes: False,
    "battery_export": lambda rng, homes: False,
    "reserve": lambda rng, homes: rng.choice([0, 0.2, 0.6, 1], homes),
    "wear_cost": lambda rng, homes: np.array([0.03]),
    "import_limit": lambda rng, homes: rng.choice([0, 0.5, 2], homes),
}
# The rules that forbid grid charging or battery export would hide the two limits.
LIMITS = "export_limit", "import_limit", "reserve", "wear_cost"


def in_precision(tile, dtype):
    """The tile with everything but its billed prices in one precision."""
    cast = jax.tree.map(lambda a: a.astype(dtype) if a.dtype.kind == "f" else a, tile)
    return replace(cast, billed_buy=tile.billed_buy, billed_sell=tile.billed_sell)


def problems(seed, homes, days, steps, rules=(), own_prices=False, lossless=False):
    """A tile in float64, and the battery and rules that its site stands for."""
    rng = np.random.default_rng([seed, homes, days, steps])
    shape = homes, days, steps
    load = rng.normal(0.2, 1.5, shape) * (rng.random(shape) > 0.1)
    priced = homes if own_prices else 1, days, steps
    buy = rng.choice([0, 0.125, 0.25, 0.5], priced)
    sell = buy * rng.choice([0, 0.5, 1], priced)
    capacity = rng.uniform(1, 8, homes) * (np.arange(homes) % 7 != 3)
    losses = np.ones(4) if lossless else rng.uniform(0.9, 0.995, 4)
    battery = Battery(capacity, *rng.choice([0.3, 1.7, 20], (2, homes)), *losses[:, None])
    chosen = Rules(**{name: RULES[name](rng, homes) for name in rules})
    start = capacity * rng.choice([0, 0.4, 1], homes)
    return Tile(load, make_site(battery, chosen), start, buy, sell), battery, chosen


def with_pv(tile, apart=False):
    rng = np.random.default_rng(1)
    pv_yield = rng.normal(0.2, 0.4, tile.load.shape).clip(0)
    pv_kw = rng.choice([0, 2.5, 6], tile.homes)
    return replace(tile, load=abs(tile.load), pv_yield=pv_yield, pv_kw=pv_kw, pv_apart=apart)


def with_errors(tile):
    rng = np.random.default_rng(2)
    draws = rng.normal(size=(2, tile.homes, 24 * tile.load.shape[1] + 5))
    sizes = rng.uniform(0, 0.6, (2, tile.homes))
    return replace(tile, errors=ForecastErrors(*draws, *sizes, rng.choice([0, -1.0], tile.homes)))


def with_negative_prices(tile):
    shift = np.random.default_rng(3).choice([0, 0.2, 0.6], tile.buy.shape)
    site = replace(tile.site, curtails=True)
    return replace(tile, buy=tile.buy - shift, sell=tile.sell - shift, site=site)


def with_billing(tile, buckets=5, windows=2):
    """The last bucket has no steps."""
    rng, steps = np.random.default_rng(4), tile.load[0].size
    return replace(
        tile,
        billed_buy=tile.buy,
        billed_sell=tile.sell,
        bucket=rng.integers(0, buckets - 1, steps, np.int32),
        in_window=rng.random((windows, steps)) < 0.4,
        buckets=buckets,
    )


def with_marginal_costs(tile):
    """Some of them lead outside 0 <= sell <= buy."""
    tile, rng = with_billing(tile), np.random.default_rng(5)
    costs = rng.uniform(-0.05, 0.1, (tile.homes, 4, tile.buckets))
    return replace(tile, marginal_costs=costs + np.array([0, 0, 1, -1])[:, None])
