"""Plans, simulates and bills a fleet's homes under one tariff."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.engine.fleet.fleet import NO_FEEDER_LIMITS, Members
from dervec.engine.fleet.homes import Homes, stacked
from dervec.engine.program import run_tile, run_together, runs_in_kernel
from dervec.engine.search.bills import costs_for_planning, search_plan
from dervec.engine.search.car import Cars, smart_charging
from dervec.engine.search.peaks import run_planned
from dervec.engine.totals import Ledger
from dervec.solvers import Follow, Idle, OnCappedPrices, PeakSearch, Solver, searches_peaks
from dervec.solvers.tile import Output, Results, Tile
from dervec.tariffs.bills import BillParts
from dervec.tariffs.prices import Prices

# These multiples set the penalty on a kWh over a feeder's limit. The penalty is so high that even
# the fraction lost to one step's self-discharge outweighs an energy price.
_TIMES_A_PRICE, _TIMES_A_DEMAND_RATE = 1e5, 100
_MOST_STACKED_BYTES = 24 << 20  # of one series


class Billed(NamedTuple):
    """Bills for the period. Each field is [homes]."""

    bill: Floats  # including any wear cost
    missed: NDArray[np.int32]  # the number of days that did not converge


def missed_days(results: Results, homes: Homes) -> NDArray[np.int32]:
    """Return the number of each home's days that did not converge."""
    if results.converged is None:
        return np.zeros(len(homes.rows), np.int32)
    return np.sum(~results.converged, axis=1, dtype=np.int32)


class Compared(NamedTuple):
    """Results for the same homes as PV, a battery and smart charging are added in turn."""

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
        # A plan made on capped prices can lose money at the true prices. The search prevents that.
        self.searches = fleet.settings.plans and (
            not prices.is_sum_of_days or isinstance(self.solver, OnCappedPrices)
        )

    def is_one_run(self, homes: Homes) -> bool:
        """Return whether planning takes a single run of the tile program, with no search."""
        return not (self.searches or searches_peaks(self.solver) or homes.smart_cars)

    def _within_feeder(self, tile: Tile) -> Tile:
        """Add a penalty on energy over the feeder's limits, steep enough to outweigh the bill."""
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
        """Return the homes' tile with this tariff's prices and metering, and any feeder limits."""
        tile = self.ledger.priced(homes.tile, homes.zone)
        tile = self._within_feeder(tile) if self._has_feeder else tile
        site = replace(tile.site, curtails=self.prices.any_prices and self._settings.rules.curtail)
        if self.prices.metering != "buy_all_sell_all":
            return replace(tile, site=site)
        # The battery is behind the load's meter, where exports earn nothing.
        return replace(tile, site=replace(site, battery_export=False), pv_apart=True)

    def _bare(self, homes: Homes) -> Tile:
        """Return the baseline tile, with no added PV, export limit or wear cost."""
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
        """Return the one-day solver that seeds the search under a monthly bill, or None."""
        settings = self._settings
        if settings.horizon_days == 1:
            return self.solver
        # Unset the solver, so that pdhg is used if exact cannot plan these demand charges daily.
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
        """Plan the cars both before and after the battery, and keep each home's cheapest plan."""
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
        # Neither order is a joint optimum, so charging on arrival sometimes beats both.
        if tile.site.import_limit is None:  # charging on arrival could exceed an import limit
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
        """Like `run`, but also return the tile, with its car charging and planning prices."""
        tile = self.connected(homes)
        if homes.smart_cars:
            tile = self._with_smart_cars(tile, homes.smart_cars)
        return self._run_battery(tile, *wanted)

    def run(self, homes: Homes, *wanted: Output) -> Results:
        """Plan and simulate every day, starting from an empty battery."""
        return self.run_with_tile(homes, *wanted)[0]

    def bills(self, *variants: Homes) -> list[Billed]:
        """Return the bills of several variants of the same homes, such as sizes or error levels."""
        # Daily costs are faster to compute than the totals, so use them when they are enough.
        wanted: Output = "daily_cost" if self.prices.is_sum_of_steps else "totals"
        if self.is_one_run(variants[0]):
            found = run_together(
                *((self.solver, self.connected(each), (wanted,)) for each in variants)
            )
            return [Billed(self.bill(each), missed_days(each, variants[0])) for each in found]
        billed: list[Billed] = []
        for first in range(0, len(variants), at_once := self._variants_at_once(variants)):
            group = variants[first : first + at_once]
            homes = group[0] if len(group) == 1 else stacked(group)
            done = self.run(homes, wanted)
            columns = (np.split(c, len(group)) for c in (self.bill(done), missed_days(done, homes)))
            billed += map(Billed, *columns)
        return billed

    def _variants_at_once(self, variants: tuple[Homes, ...]) -> int:
        """Much of a search's time is Python's, which a wide tile spends once for many variants."""
        are_alike = len({jax.tree.structure(each.tile) for each in variants}) == 1
        solver = self.solver.solver if isinstance(self.solver, PeakSearch) else self.solver
        if variants[0].smart_cars or not (are_alike and runs_in_kernel(solver)):
            return 1
        return max(int(_MOST_STACKED_BYTES // variants[0].tile.load.nbytes), 1)

    def bills_without_battery(self, *variants: Homes) -> list[Billed]:
        """Like `bills`, for homes with no battery. Planning is skipped unless cars need it."""
        if variants[0].smart_cars:
            return self.bills(*variants)
        wanted: Output = "daily_cost" if self.prices.is_sum_of_steps else "totals"
        found = run_together(*((Idle(), self.connected(each), (wanted,)) for each in variants))
        return [Billed(self.bill(each), missed_days(each, variants[0])) for each in found]

    def bill(self, found: Results) -> Floats:
        """Return each home's bill for the period, including any wear cost."""
        if found.totals is None:
            bill: Floats = found.daily_cost.sum(axis=1, dtype=float) + self.prices.fixed_charge
            return bill
        wear = self.wear_cost * self.ledger.totals(found).discharged.sum(axis=1)
        bill = self.ledger.bills(found).for_period.sum(axis=1) + wear
        return bill
