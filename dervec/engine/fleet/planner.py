"""How a fleet's plans are made under one tariff."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.homes import TariffTables, Tile, tables_for
from dervec.engine.meters import metered
from dervec.engine.planning import ForecastErrors, Inputs, run_year
from dervec.engine.records import day_cost, whole_plan
from dervec.engine.runtime import devices
from dervec.engine.search.bills import search_plans
from dervec.engine.totals import monthly_totals
from dervec.solvers import OnCappedPrices, Solver
from dervec.solvers.ops import larger, total
from dervec.tariffs.bills import MonthlyTotals, monthly_bills
from dervec.tariffs.prices import Floats, Prices


def _as_they_stand(tables: TariffTables, tile: Tile) -> MonthlyTotals:
    return monthly_totals(tables.ledger, tile.zone, tile.load)


def _sum_of_days(solver: Solver, shared: Any, homes: Any) -> tuple[Array, Array]:
    """A shorter way to a plain bill, less its fixed charge, that keeps one number a day."""
    outcome = run_year(solver, day_cost, Inputs(*shared, *homes))
    return total(outcome.records.astype(float)), outcome.missed


def _totals_and_wear(solver: Solver, shared: Any, homes: Any) -> tuple[Any, ...]:
    inputs = Inputs(*shared, *homes)
    tables, tile, outcome = inputs.tables, inputs.tile, run_year(solver, whole_plan, inputs)
    action, wear = outcome.records.action, 0 * tile.pv_kw
    if tile.site.wear_cost is not None:
        wear = tile.site.wear_cost * total(total(larger(-action, 0.0).astype(float)))
    return metered(tile, tables.days(tile), action).totals(tables, tile), wear, outcome.missed


class Planner:
    def __init__(self, fleet: Fleet, prices: Prices) -> None:
        self._settings, self.prices = fleet.settings, prices
        self.tables, self.solver = tables_for(fleet, prices), fleet.settings.solver_for(prices)
        # A plan on capped prices can lose money on the true ones, which the search rules out.
        self.searches = fleet.settings.plans and (
            not prices.is_sum_of_days or isinstance(self.solver, OnCappedPrices)
        )

    def connected(self, tiles: Tile) -> Tile:
        """The homes as this tariff meters them."""
        curtails = self.prices.any_prices and self._settings.rules.curtail
        tiles = tiles._replace(site=replace(tiles.site, curtails=curtails))
        if self.prices.metering != "buy_all_sell_all":
            return tiles
        # The battery sits on the load's side, whose meter pays for no export.
        site = replace(tiles.site, battery_export=False)
        return tiles._replace(pv_kw=0 * tiles.pv_kw, sold_kw=tiles.pv_kw, site=site)

    def run(
        self,
        function: Callable[[Solver, Any, Any], Any],
        tiles: Tile,
        cv: float = 0.0,
        errors: ForecastErrors | None = None,
    ) -> Any:
        """`function(solver, shared, homes)` for a stack, where the last two make up `Inputs`."""
        settings, tiles, errors = self._settings, self.connected(tiles), errors if cv else None
        shared = self.tables, settings.dtype.type(cv)
        if self.searches:
            daily = replace(settings, horizon_days=1).solver_for(self.prices)
            plan = search_plans(daily, self.solver, shared, (tiles, errors))
            tiles = tiles._replace(plan=plan)
        return devices.with_solver(function, self.solver)(shared, (tiles, errors))

    def totals_as_they_stand(self, tiles: Tile) -> MonthlyTotals:
        totals: MonthlyTotals = devices.sharded(_as_they_stand)(self.tables, tiles)
        return totals

    def period_bill(self, totals: MonthlyTotals) -> Floats:
        bill: Floats = self.monthly_parts(totals).sum(axis=-2).sum(axis=-1)
        return bill

    def monthly_parts(self, totals: MonthlyTotals) -> Floats:
        """[tiles, lanes, months, parts]."""
        on_host = MonthlyTotals(*map(np.asarray, totals))
        return np.stack(monthly_bills(on_host, self.prices.billing), axis=-1)

    def bills(
        self, tiles: Tile, cv: float = 0.0, errors: ForecastErrors | None = None
    ) -> tuple[Floats, Any]:
        """A stack's bills with any wear, and how many of its days did not converge."""
        if self.prices.is_sum_of_days:
            cost, missed = self.run(_sum_of_days, tiles, cv, errors)
            return np.asarray(cost) + self.prices.fixed_charge, missed
        totals, wear, missed = self.run(_totals_and_wear, tiles, cv, errors)
        return self.period_bill(totals) + np.asarray(wear), missed
