"""How a fleet's homes are run under one tariff."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.engine.fleet.fleet import Members
from dervec.engine.fleet.homes import Homes
from dervec.engine.program import run_tile, run_together
from dervec.engine.search.bills import search_plan
from dervec.engine.totals import Ledger
from dervec.solvers import Follow, Idle, OnCappedPrices
from dervec.solvers.tile import Output, Results, Tile
from dervec.tariffs.bills import BillParts
from dervec.tariffs.prices import Prices


class Billed(NamedTuple):
    """Each is [homes]."""

    bill: Floats  # with any wear
    missed: NDArray[np.int32]  # the days that did not converge


def missed_days(results: Results, homes: Homes) -> NDArray[np.int32]:
    """How many of each home's days did not converge."""
    if results.converged is None:
        return np.zeros(len(homes.rows), np.int32)
    return np.sum(~results.converged, axis=1, dtype=np.int32)


class Planner:
    def __init__(self, fleet: Members, prices: Prices) -> None:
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

    def _bare(self, homes: Homes) -> Tile:
        """The homes with nothing added, and under no rules."""
        tile = homes.tile
        bare = Tile(tile.load, replace(tile.site, export_limit=None, wear_cost=None), tile.start)
        return self.ledger.priced(bare, homes.zone)

    def baseline(self, homes: Homes) -> BillParts:
        return self.ledger.bills(run_tile(Idle(), self._bare(homes), "totals"))

    def compare(self, homes: Homes, *wanted: Output) -> list[Results]:
        """The homes as they stand, with their PV alone, and with their batteries too."""
        tile = self.connected(homes)
        idle: Any = (Idle(), self._bare(homes), wanted), (Idle(), tile, ("totals",))
        if self.searches:
            return [*run_together(*idle), self.run(homes, *wanted)]
        return run_together(*idle, (self.solver, tile, wanted))

    def run_with_prices(self, homes: Homes, *wanted: Output) -> tuple[Results, Tile]:
        """As `run`, and the tile whose `planning_prices` the plan was last made on."""
        tile = self.connected(homes)
        if not self.searches:
            return run_tile(self.solver, tile, *wanted), tile
        daily = replace(self._settings, horizon_days=1).solver_for(self.prices)
        plan = search_plan(tile, self.ledger, daily, self.solver)
        done = plan.results
        if not (tile.expects_the_truth and all(getattr(done, name) is not None for name in wanted)):
            done = run_tile(Follow(), replace(tile, plan=done.action), *wanted)
        done = done._replace(converged=plan.converged, marginal_price=plan.marginal_price)
        return done, replace(tile, marginal_costs=plan.marginal_costs)

    def run(self, homes: Homes, *wanted: Output) -> Results:
        """Plan and carry out every day, from an empty battery."""
        return self.run_with_prices(homes, *wanted)[0]

    def bills(self, *variants: Homes) -> list[Billed]:
        """The bills of the same homes in several variants, such as sizes or error levels."""
        # Where one number a day is enough, it takes less time than the totals.
        wanted: Output = "daily_cost" if self.prices.is_sum_of_steps else "totals"
        if self.searches:
            return [self._billed(self.run(homes, wanted), homes) for homes in variants]
        found = run_together(*((self.solver, self.connected(each), (wanted,)) for each in variants))
        return [self._billed(*pair) for pair in zip(found, variants, strict=True)]

    def _billed(self, found: Results, homes: Homes) -> Billed:
        if found.totals is None:
            bill = found.daily_cost.sum(axis=1, dtype=float) + self.prices.fixed_charge
        else:
            wear = self.wear_cost * self.ledger.totals(found).discharged.sum(axis=1)
            bill = self.ledger.bills(found).for_period.sum(axis=1) + wear
        return Billed(bill, missed_days(found, homes))
