"""The engine's one verb: evaluate these cases for this fleet, in one pass over its loads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dervec.engine.arrays.calls import warn_if_unconverged
from dervec.engine.fleet.bootstrap import Bootstrap, daily_baseline
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.homes import Stack, TariffTables, Tile, for_each_home
from dervec.engine.fleet.planner import Planner
from dervec.engine.meters import metered
from dervec.engine.planning import ForecastErrors, Inputs, forecast_errors, run_year
from dervec.engine.records import whole_plan
from dervec.engine.runtime import devices
from dervec.engine.runtime.checkpoints import Columns
from dervec.engine.totals import Amounts, fold
from dervec.errors import warn
from dervec.model.technology import check_number, warn_if_percent
from dervec.solvers import Solver
from dervec.solvers.ops import larger, total
from dervec.tariffs.bills import MonthlyTotals
from dervec.tariffs.prices import Floats, Prices


@dataclass(frozen=True)
class Case:
    """A tariff and a level of forecast error. Without `detailed`, only the bill is worked out."""

    prices: Prices
    cv: float = 0.0
    detailed: bool = True

    def __post_init__(self) -> None:
        check_number("cv", self.cv)
        warn_if_percent("cv", self.cv, 3)

    @cached_property
    def key(self) -> tuple[str, float, bool]:
        return self.prices.fingerprint, float(self.cv), self.detailed


def at_error_levels(prices: Prices, levels: Iterable[float]) -> list[Case]:
    """Perfect foresight is detailed, so that savings can follow any study with no new solve."""
    return [Case(prices, cv, detailed=cv == 0) for cv in levels]


class Energy(NamedTuple):
    """Totals for the period, kWh. A peak is that of one step."""

    pv: Any
    imported: Any
    exported: Any
    curtailed: Any
    discharged: Any
    peak_import: Any
    peak_export: Any


@dataclass(frozen=True)
class Billed:
    """What the utility bills. Only the mean home's parts are kept, to spare memory."""

    total: Floats  # [homes]
    mean_parts: Floats  # in the order of `BillParts`

    @classmethod
    def of(cls, parts: Floats) -> "Billed":
        return cls(parts.sum(axis=1), parts.mean(axis=0))


@dataclass(frozen=True)
class Detail:
    """Arrays have homes first."""

    before: Billed
    after: Billed
    pv_only_bill: Floats
    savings_margins: Floats  # [homes, 2]: the ends of the 95% interval, less the savings
    energy: Energy


@dataclass(frozen=True)
class Accounts:
    """One case's totals for the period, [homes]. The bill includes any wear."""

    bill: Floats
    missed: int  # daily problems that did not converge
    _detail: Detail | None

    @property
    def detail(self) -> Detail:
        assert self._detail is not None, "the case was not detailed"
        return self._detail

    @property
    def baseline(self) -> Floats:
        return self.detail.before.total


def _pv_only(tables: TariffTables, tile: Tile) -> MonthlyTotals:
    return metered(tile, tables.days(tile)).totals(tables, tile)


def _energy_amounts(step: Any) -> Amounts:
    pv, grid, curtailed, action = step
    sums = pv, curtailed, larger(-action, 0.0)
    peaks = larger(grid, 0.0), larger(-grid, 0.0)
    return Amounts(tuple(each.astype(float) for each in sums), peaks)


def _in_detail(solver: Solver, shared: Any, homes: Any) -> tuple[Any, ...]:
    inputs = Inputs(*shared, *homes)
    tables, tile, outcome = inputs.tables, inputs.tile, run_year(solver, whole_plan, inputs)
    action = outcome.records.action
    meters = metered(tile, tables.days(tile), action)
    totals, lanes = meters.totals(tables, tile), len(tile.pv_kw)
    series = [each.reshape(-1, lanes) for each in (tile.pv, meters.net, meters.curtailed, action)]
    sums, peaks = fold(_energy_amounts, 1, 0 * tables.ledger.bucket, series)
    flows = (total(kwh.reshape(lanes, -1).T) for kwh in (totals.import_kwh, totals.export_kwh))
    pv, *others = (each[:, 0] for each in (*sums, *peaks))
    return totals, Energy(pv, *flows, *others), outcome.records.cost, outcome.missed


class _Pass:
    """What one pass shares between its tiles, and the work on each."""

    def __init__(self, fleet: Fleet, cases: list[Case]) -> None:
        self._fleet, self._cases = fleet, cases
        self._planners = {case.prices.fingerprint: Planner(fleet, case.prices) for case in cases}
        self._days, self._months = (
            Bootstrap(parts, fleet.settings)
            for parts in (fleet.calendar.days, len(fleet.calendar.month_shares))
        )

    def _columns(self, case: Case, tiles: Tile, errors: ForecastErrors | None) -> Columns:
        planner = self._planners[case.prices.fingerprint]
        if not case.detailed:
            return dict(zip(("bill", "missed"), planner.bills(tiles, case.cv, errors), strict=True))

        as_it_is = planner.totals_as_they_stand(tiles)
        pv_only = devices.sharded(_pv_only)(planner.tables, planner.connected(tiles))
        totals, energy, daily_cost, missed = planner.run(_in_detail, tiles, case.cv, errors)
        before, after = planner.monthly_parts(as_it_is), planner.monthly_parts(totals)
        # A day's share of a demand charge depends on the days before it, so months are resampled.
        if case.prices.is_sum_of_days and not case.prices.demand:
            daily_before = devices.sharded(daily_baseline)(planner.tables, tiles)
            margins = self._days.margins(daily_before, daily_cost)
        else:
            by_month = (parts.sum(axis=-1).swapaxes(1, 2) for parts in (before, after))
            margins = self._months.margins(*by_month)
            margins *= 1 if before.shape[2] > 1 else np.nan  # one month shows no spread
        wear = (self._fleet.settings.rules.wear_cost or 0) * np.asarray(energy.discharged)
        return {
            "bill": after.sum(axis=-2).sum(axis=-1) + wear,
            "missed": missed,
            "baseline_parts": before.sum(axis=-2),
            "bill_parts": after.sum(axis=-2),
            "pv_only_bill": planner.period_bill(pv_only),
            "savings_margins": margins,
            "energy": np.stack(energy, axis=-1),
        }

    def __call__(self, stack: Stack) -> Columns:
        erring = any(case.cv for case in self._cases)
        errors = forecast_errors(self._fleet, stack) if erring else None
        return {
            f"{number} {name}": values
            for number, case in enumerate(self._cases)
            for name, values in self._columns(case, stack.tiles, errors).items()
        }


def _solve(fleet: Fleet, cases: list[Case]) -> Iterable[Accounts]:
    found = for_each_home("Solving", [case.key for case in cases], fleet, _Pass(fleet, cases))
    fleet.count_solved(len(cases) * len(fleet))
    for number, case in enumerate(cases):
        own: dict[str, Any] = {
            name.partition(" ")[2]: values
            for name, values in found.items()
            if name.startswith(f"{number} ")
        }
        bill, missed = own.pop("bill"), int(own.pop("missed").sum())
        detail = None
        if case.detailed:
            before, after = Billed.of(own.pop("baseline_parts")), Billed.of(own.pop("bill_parts"))
            detail = Detail(before, after, energy=Energy(*own.pop("energy").T), **own)
        yield Accounts(bill, missed, detail)


def evaluate(fleet: Fleet, cases: Sequence[Case]) -> list[Accounts]:
    """The accounts of each case. What the fleet has been through before is not solved again."""
    if not fleet.settings.plans and any(case.cv for case in cases):
        warn("controller=self_consumption uses no forecast, so forecast error changes no bill.")
    known = fleet.memo.recall(("accounts", fleet.key), dict)
    if missing := {case.key: case for case in cases if case.key not in known}:
        known.update(zip(missing, _solve(fleet, list(missing.values())), strict=True))
    for case in cases:
        which = f" under {case.prices.name} at cv={case.cv:g}"
        warn_if_unconverged(known[case.key].missed, len(fleet) * fleet.calendar.days, which)
    return [known[case.key] for case in cases]
