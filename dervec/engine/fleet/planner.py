"""How a fleet's homes are run under one tariff."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.engine.fleet.fleet import NO_FEEDER_LIMITS, Members
from dervec.engine.fleet.homes import Homes
from dervec.engine.program import run_tile, run_together
from dervec.engine.search.bills import costs_for_planning, search_plan
from dervec.engine.search.car import Cars, smart_charging
from dervec.engine.search.peaks import run_planned
from dervec.engine.totals import Ledger
from dervec.solvers import Follow, Idle, OnCappedPrices, Solver, searches_peaks
from dervec.solvers.tile import Output, Results, Tile
from dervec.tariffs.bills import BillParts
from dervec.tariffs.prices import Prices

# The price of a kWh over a feeder's limit. Even a step's leakage of it outweighs an energy price.
_TIMES_A_PRICE, _TIMES_A_DEMAND_RATE = 1e5, 100


class Billed(NamedTuple):
    """Each is [homes]."""

    bill: Floats  # with any wear
    missed: NDArray[np.int32]  # the days that did not converge


def missed_days(results: Results, homes: Homes) -> NDArray[np.int32]:
    """How many of each home's days did not converge."""
    if results.converged is None:
        return np.zeros(len(homes.rows), np.int32)
    return np.sum(~results.converged, axis=1, dtype=np.int32)


class Compared(NamedTuple):
    """The same homes with more and more added."""

    baseline: Results
    pv_only: Results
    with_battery: Results  # any car still charges on arrival
    solved: Results


class Planner:
    def __init__(self, fleet: Members, prices: Prices) -> None:
        self._settings, self.prices = fleet.settings, prices
        self._feeder_kwh = [kw and kw * fleet.calendar.step_hours for kw in fleet.feeder]
        self._has_feeder = fleet.feeder != NO_FEEDER_LIMITS
        self.ledger = Ledger(prices, fleet.calendar.days, fleet.settings.dtype)
        self.solver = fleet.settings.solver_for(prices, self._has_feeder)
        self.wear_cost = fleet.settings.rules.wear_cost or 0.0
        # A plan on capped prices can lose money on the true ones, which the search rules out.
        self.searches = fleet.settings.plans and (
            not prices.is_sum_of_days or isinstance(self.solver, OnCappedPrices)
        )

    def is_one_run(self, homes: Homes) -> bool:
        """Whether a plan takes one run of the tile, with no search around it."""
        return not (self.searches or searches_peaks(self.solver) or homes.smart_cars)

    def _within_feeder(self, tile: Tile) -> Tile:
        """Energy over a feeder's limit gets a price so steep that it comes before the bill."""
        (most_import, most_export), dtype = self._feeder_kwh, tile.load.dtype
        rates = sum(float(charge.rate.max()) for charge in self.prices.demand)
        dearest = max(np.abs(self.prices.buy).max(), np.abs(self.prices.sell).max())
        steep = _TIMES_A_PRICE * (dearest + self.wear_cost or 1.0) + _TIMES_A_DEMAND_RATE * rates
        price = np.full(1, steep, dtype)
        if most_import is not None:
            level = np.full((1, 1, tile.period[-1] + 1), most_import, dtype)
            tile = replace(tile, kink_level=level, kink_rate=np.tile(price, (1, len(tile.period))))
        curtailed_from = np.inf if tile.site.export_limit is None else tile.site.export_limit[0]
        if most_export is None or most_export >= curtailed_from:
            return tile
        site = replace(tile.site, spill_limit=np.full(1, most_export, dtype), spill_price=price)  # type: ignore[arg-type]
        return replace(tile, site=site)

    def connected(self, homes: Homes) -> Tile:
        """The homes as this tariff meters them."""
        tile = self.ledger.priced(homes.tile, homes.zone)
        tile = self._within_feeder(tile) if self._has_feeder else tile
        site = replace(tile.site, curtails=self.prices.any_prices and self._settings.rules.curtail)
        if self.prices.metering != "buy_all_sell_all":
            return replace(tile, site=site)
        # The battery sits on the load's side, whose meter pays for no export.
        return replace(tile, site=replace(site, battery_export=False), pv_apart=True)

    def _bare(self, homes: Homes) -> Tile:
        """The homes with nothing added, and under no rules."""
        tile = homes.tile
        site = replace(tile.site, export_limit=None, wear_cost=None)
        return self.ledger.priced(Tile(tile.load, site, tile.start, car=tile.car), homes.zone)

    def baseline(self, homes: Homes) -> BillParts:
        return self.ledger.bills(run_tile(Idle(), self._bare(homes), "totals"))

    def compare(self, homes: Homes, *wanted: Output) -> Compared:
        tile = self.connected(homes)
        idle: Any = (Idle(), self._bare(homes), wanted), (Idle(), tile, ("totals",))
        if self.is_one_run(homes):
            baseline, pv_only, solved = run_together(*idle, (self.solver, tile, wanted))
            return Compared(baseline, pv_only, solved, solved)
        (baseline, pv_only), with_battery = run_together(*idle), self._run_battery(tile, *wanted)[0]
        solved = self.run(homes, *wanted) if homes.smart_cars else with_battery
        return Compared(baseline, pv_only, with_battery, solved)

    def _daily_solver(self) -> Solver | None:
        """The solver for the plans from which a search under a monthly bill starts."""
        settings = self._settings
        if settings.horizon_days == 1:
            return self.solver
        # Where exact cannot take the demand charges one day at a time, pdhg stands in.
        asked = None if self.prices.demand and settings.solver == "exact" else settings.solver
        daily = replace(settings, horizon_days=1, controller="optimal", solver=asked)
        return None if self._has_feeder else daily.solver_for(self.prices)

    def _run_battery(self, tile: Tile, *wanted: Output) -> tuple[Results, Tile]:
        if not self.searches:
            return run_planned(self.solver, tile, *wanted), tile
        plan = search_plan(tile, self.ledger, self.solver, self._daily_solver())
        done, priced = plan.results, replace(tile, marginal_costs=plan.marginal_costs)
        if self._settings.controller == "replan" and not tile.expects_the_truth:
            return run_planned(self.solver, priced, *{*wanted, "totals"}), priced
        if not (tile.expects_the_truth and all(getattr(done, name) is not None for name in wanted)):
            done = run_tile(Follow(), replace(tile, plan=done.action), *wanted)
        return done._replace(converged=plan.converged, marginal_price=plan.marginal_price), priced

    def _with_smart_cars(self, tile: Tile, cars: Cars) -> Tile:
        """Plan the cars before the battery, and after it, and keep the cheapest for each home."""
        expected, others = replace(tile, on_forecast=True), tile.car - cars.on_arrival
        priced = expected
        if not self.prices.is_sum_of_days:
            totals = self.ledger.totals(run_tile(Idle(), expected, "totals")).monthly
            costs = costs_for_planning(totals, self.ledger).astype(tile.load.dtype)
            priced = replace(expected, marginal_costs=costs)
        without = replace(expected, car=others)
        before = [run_tile(Idle(), without, "grid", "curtailed")]
        if tile.site.capacity.any():
            before.append(self._run_battery(without, "grid", "curtailed")[0])
        flows = (each.grid if tile.pv_apart else each.grid - each.curtailed for each in before)
        plans = [others + smart_charging(priced, cars, flow) for flow in flows]
        # Neither order is a joint plan, so now and then charging on arrival beats both.
        if tile.site.import_limit is None:  # which charging on arrival would not keep
            plans.append(np.broadcast_to(tile.car, tile.load.shape))
        if len(plans) == 1:
            return replace(tile, car=plans[0])
        found = [self._run_battery(replace(expected, car=plan), "totals")[0] for plan in plans]
        penalties = (
            self.ledger.totals(each).penalty.sum(axis=1) * self._has_feeder for each in found
        )
        bills = [self.bill(each) + penalty for each, penalty in zip(found, penalties, strict=True)]
        return replace(tile, car=np.choose(np.argmin(bills, axis=0)[:, None, None], plans))

    def run_with_tile(self, homes: Homes, *wanted: Output) -> tuple[Results, Tile]:
        """As `run`, and the tile with its cars' charging and the last plan's `planning_prices`."""
        tile = self.connected(homes)
        if homes.smart_cars:
            tile = self._with_smart_cars(tile, homes.smart_cars)
        return self._run_battery(tile, *wanted)

    def run(self, homes: Homes, *wanted: Output) -> Results:
        """Plan and carry out every day, from an empty battery."""
        return self.run_with_tile(homes, *wanted)[0]

    def bills(self, *variants: Homes) -> list[Billed]:
        """The bills of the same homes in several variants, such as sizes or error levels."""
        # Where one number a day is enough, it takes less time than the totals.
        wanted: Output = "daily_cost" if self.prices.is_sum_of_steps else "totals"
        if self.is_one_run(variants[0]):
            found = run_together(
                *((self.solver, self.connected(each), (wanted,)) for each in variants)
            )
        else:
            found = [self.run(homes, wanted) for homes in variants]
        return [Billed(self.bill(each), missed_days(each, variants[0])) for each in found]

    def bills_without_battery(self, *variants: Homes) -> list[Billed]:
        """As `bills`, for homes that have no capacity. Unless a car needs one, no plan is made."""
        if variants[0].smart_cars:
            return self.bills(*variants)
        wanted: Output = "daily_cost" if self.prices.is_sum_of_steps else "totals"
        found = run_together(*((Idle(), self.connected(each), (wanted,)) for each in variants))
        return [Billed(self.bill(each), missed_days(each, variants[0])) for each in found]

    def bill(self, found: Results) -> Floats:
        """With any wear."""
        if found.totals is None:
            bill: Floats = found.daily_cost.sum(axis=1, dtype=float) + self.prices.fixed_charge
            return bill
        wear = self.wear_cost * self.ledger.totals(found).discharged.sum(axis=1)
        bill = self.ledger.bills(found).for_period.sum(axis=1) + wear
        return bill
