"""How a fleet's homes are run under one tariff."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.homes import Homes
from dervec.engine.program import run_tile
from dervec.engine.search.bills import search_plan
from dervec.engine.totals import Ledger
from dervec.solvers import Follow, Idle, OnCappedPrices
from dervec.solvers.tile import Output, Results, Tile
from dervec.tariffs.prices import Floats, Prices


def missed_days(results: Results, homes: Homes) -> NDArray[np.int32]:
    """How many of each home's days did not converge."""
    if results.converged is None:
        return np.zeros(len(homes.rows), np.int32)
    return np.sum(~results.converged, axis=1, dtype=np.int32)


class Planner:
    def __init__(self, fleet: Fleet, prices: Prices) -> None:
        self._settings, self.prices = fleet.settings, prices
        self.ledger = Ledger(prices, fleet.calendar.days, fleet.settings.dtype)
        self.solver = fleet.settings.solver_for(prices)
        self.wear_cost = fleet.settings.rules.wear_cost or 0.0
        # A plan on capped prices can lose money on the true ones, which the search rules out.
        self.searches = fleet.settings.plans and (
            not prices.is_sum_of_days or isinstance(self.solver, OnCappedPrices)
        )

    def connected(self, homes: Homes) -> Tile:
        """The homes as this tariff meters them."""
        tile = self.ledger.priced(homes.tile, homes.zone)
        site = replace(tile.site, curtails=self.prices.any_prices and self._settings.rules.curtail)
        if self.prices.metering != "buy_all_sell_all":
            return replace(tile, site=site)
        # The battery sits on the load's side, whose meter pays for no export.
        return replace(tile, site=replace(site, battery_export=False), pv_apart=True)

    def as_they_stand(self, homes: Homes, *wanted: Output) -> Results:
        """The homes with nothing added, and under no rules."""
        tile = homes.tile
        bare = Tile(tile.load, replace(tile.site, export_limit=None, wear_cost=None), tile.start)
        return run_tile(Idle(), self.ledger.priced(bare, homes.zone), *wanted)

    def with_pv_only(self, homes: Homes) -> Results:
        return run_tile(Idle(), self.connected(homes), "totals")

    def run_with_prices(self, homes: Homes, *wanted: Output) -> tuple[Results, Tile]:
        """As `run`, and the tile whose `planning_prices` the plan was last made on."""
        tile = self.connected(homes)
        if not self.searches:
            return run_tile(self.solver, tile, *wanted), tile
        daily = replace(self._settings, horizon_days=1).solver_for(self.prices)
        plan = search_plan(tile, self.ledger, daily, self.solver)
        done = run_tile(Follow(), replace(tile, plan=plan.action), *wanted)
        done = done._replace(converged=plan.converged, marginal_price=plan.marginal_price)
        return done, replace(tile, marginal_costs=plan.marginal_costs)

    def run(self, homes: Homes, *wanted: Output) -> Results:
        """Plan and carry out every day, from an empty battery."""
        return self.run_with_prices(homes, *wanted)[0]

    def bills(self, homes: Homes) -> tuple[Floats, NDArray[np.int32]]:
        """Each home's bill with any wear, and how many of its days did not converge."""
        if self.prices.is_sum_of_steps:  # one number a day is then enough, and takes less time
            found = self.run(homes, "daily_cost")
            bill = found.daily_cost.sum(axis=1, dtype=float) + self.prices.fixed_charge
        else:
            found = self.run(homes, "totals")
            wear = self.wear_cost * self.ledger.totals(found).discharged.sum(axis=1)
            bill = self.ledger.bills(found).for_period.sum(axis=1) + wear
        return bill, missed_days(found, homes)
