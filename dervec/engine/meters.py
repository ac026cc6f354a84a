"""What a tile's meters record when its batteries act, and the bill for that."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dervec.engine.fleet.homes import TariffTables, Tile
from dervec.engine.totals import monthly_totals
from dervec.solvers.flows import curtailment, grid_flow
from dervec.solvers.problem import Days
from dervec.tariffs.bills import MonthlyTotals


class Metered(NamedTuple):
    """kWh, [days, steps, lanes]."""

    grid: Array
    sold: Array | None  # by PV that has a meter of its own
    curtailed: Array

    @property
    def net(self) -> Array:
        """Through both meters."""
        return self.grid if self.sold is None else self.grid - self.sold

    def totals(self, tables: TariffTables, tile: Tile) -> MonthlyTotals:
        return monthly_totals(tables.ledger, tile.zone, self.grid, self.sold)


def metered(tile: Tile, days: Days, action: Array | None = None) -> Metered:
    """With no `action`, the batteries are idle."""
    site, idle = tile.site, jnp.zeros_like(tile.pv_kw)
    action = idle if action is None else action
    grid, curtailed = grid_flow(site, days, action), curtailment(site, days, action)
    if tile.sold_kw is None:
        return Metered(grid, None, curtailed)
    pv_alone = days._replace(net_load=-tile.sold_kw * tile.pv_yield)
    sold = -grid_flow(site, pv_alone, idle)
    return Metered(grid, sold, curtailed + curtailment(site, pv_alone, idle))
