"""Evaluates several cases for a fleet, in one pass over its loads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from dervec.array_types import Floats
from dervec.engine.arrays.calls import warn_if_unconverged
from dervec.engine.fleet.bootstrap import interval_margins
from dervec.engine.fleet.fleet import Members
from dervec.engine.fleet.homes import Homes, for_each_home, forecast_errors
from dervec.engine.fleet.planner import Billed, Planner, missed_days
from dervec.engine.program import Wanted
from dervec.engine.runtime.checkpoints import Columns
from dervec.errors import warn
from dervec.model.technology import check_number, warn_if_percent
from dervec.tariffs.prices import Prices

_MOST_KEPT_BYTES = 400 << 20  # enough for all of the paper's cases on 500,000 homes


@dataclass(frozen=True)
class Case:
    """A tariff and a level of forecast error. Unless `detailed`, only the bill is computed."""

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
    """Return a case for each level of forecast error.

    The perfect-foresight case is detailed, so that a later savings study can reuse it from the
    cache.
    """
    return [Case(prices, cv, detailed=cv == 0) for cv in levels]


class Energy(NamedTuple):
    """Energy totals for the period, in kWh. A peak is the highest flow in a single step."""

    pv: Any
    imported: Any
    exported: Any
    curtailed: Any
    discharged: Any
    peak_import: Any
    peak_export: Any


@dataclass(frozen=True)
class Bills:
    """The utility's bills. To save memory, only their weighted mean is itemised."""

    total: Floats  # [homes]
    mean_parts: Floats  # in the order of `BillParts`

    @classmethod
    def of(cls, parts: Floats, weights: Floats) -> "Bills":
        return cls(parts.sum(axis=1), np.average(parts, 0, weights))


@dataclass(frozen=True)
class Detail:
    """The further results of a detailed case. Arrays have homes on the first axis."""

    before: Bills
    after: Bills
    pv_only_bill: Floats
    car_savings: Floats  # the savings that smart charging adds to those of the PV and battery
    savings_margins: Floats  # [homes, 2]: the ends of the 95% interval, minus the savings
    energy: Energy


@dataclass(frozen=True)
class Accounts:
    """One case's totals for the period, [homes]. The bill includes any wear cost."""

    bill: Floats
    missed: int  # the number of daily problems that did not converge
    _detail: Detail | None

    @property
    def detail(self) -> Detail:
        assert self._detail is not None, "the case was not detailed"
        return self._detail

    @property
    def baseline(self) -> Floats:
        return self.detail.before.total

    @property
    def nbytes(self) -> int:
        """The approximate memory use of these accounts."""
        return self.bill.nbytes * (1 if self._detail is None else 6 + len(Energy._fields))


class _Detailed(NamedTuple):
    """What a pass keeps for each home, in a detailed case."""

    bill: Any
    missed: Any
    baseline_parts: Any  # [homes, parts]
    bill_parts: Any
    pv_only_bill: Any
    car_savings: Any
    savings_margins: Any
    energy: Any  # [homes, the fields of `Energy`]


class _Pass:
    """Evaluates the cases on one tile at a time. All tiles share one planner for each tariff."""

    def __init__(self, fleet: Members, cases: list[Case]) -> None:
        self._fleet, self._cases = fleet, cases
        tariffs = {case.prices.fingerprint: case.prices for case in cases}
        self._planners = {key: Planner(fleet, prices) for key, prices in tariffs.items()}

    def _in_detail(self, planner: Planner, homes: Homes) -> _Detailed:
        # Monthly charges cannot be split by day, so a tariff with any is resampled by month.
        by_day, ledger = planner.prices.is_sum_of_steps, planner.ledger
        wanted: Wanted = ("totals", "daily_cost") if by_day else ("totals",)
        as_it_is, pv_only, with_battery, solved = planner.compare(homes, *wanted)
        before, after = ledger.bills(as_it_is), ledger.bills(solved)
        saved = as_it_is.daily_cost - solved.daily_cost if by_day else before.total - after.total
        margins = interval_margins(saved, self._fleet.settings)
        if not by_day and saved.shape[1] == 1:
            margins *= np.nan  # a single month gives no interval

        totals = ledger.totals(solved)
        energy = Energy(
            homes.tile.pv_kw * np.asarray(homes.tile.pv_yield).sum(axis=(1, 2), dtype=float),
            totals.monthly.import_kwh.sum(axis=(1, 2)),
            totals.monthly.export_kwh.sum(axis=(1, 2)),
            totals.curtailed,
            totals.discharged.sum(axis=1),
            totals.peak_import,
            totals.peak_export,
        )
        bill = after.for_period.sum(axis=1) + planner.wear_cost * energy.discharged
        return _Detailed(
            bill,
            missed_days(solved, homes),
            before.for_period,
            after.for_period,
            ledger.bills(pv_only).for_period.sum(axis=1),
            planner.bill(with_battery) - bill if homes.smart_cars else np.zeros(len(bill)),
            margins,
            np.stack(energy, axis=-1),
        )

    def __call__(self, homes: Homes) -> Columns:
        erring = any(case.cv for case in self._cases) and self._fleet.settings.plans
        errors = forecast_errors(self._fleet, homes) if erring else None
        found: dict[Case, Any] = {}
        for key, planner in self._planners.items():
            own = [case for case in self._cases if case.prices.fingerprint == key]
            for case in (case for case in own if case.detailed):
                found[case] = self._in_detail(planner, homes.at(case.cv, errors))
            if plain := [case for case in own if not case.detailed]:
                bills = planner.bills(*(homes.at(case.cv, errors) for case in plain))
                found.update(zip(plain, bills, strict=True))
        columns = (column for case in self._cases for column in found[case])
        return {str(place): column for place, column in enumerate(columns)}


def _solve(fleet: Members, cases: list[Case]) -> Iterable[Accounts]:
    found = for_each_home("Solving", [case.key for case in cases], fleet, _Pass(fleet, cases))
    fleet.count_solved(len(cases) * len(fleet))
    columns = (found.pop(str(place)) for place in range(len(found)))
    for case in cases:
        if not case.detailed:
            billed = Billed(*islice(columns, len(Billed._fields)))
            yield Accounts(billed.bill, int(billed.missed.sum()), None)
            continue
        own = _Detailed(*islice(columns, len(_Detailed._fields)))
        before, after = (Bills.of(p, fleet.weights) for p in (own.baseline_parts, own.bill_parts))
        detail = Detail(
            before,
            after,
            own.pv_only_bill,
            own.car_savings,
            own.savings_margins,
            Energy(*own.energy.T),
        )
        yield Accounts(own.bill, int(own.missed.sum()), detail)


def _forget_oldest(known: dict[Any, Accounts], in_use: int) -> None:
    """Evict the least recently used accounts, so that a search over tariffs has bounded memory."""
    while len(known) > in_use and sum(each.nbytes for each in known.values()) > _MOST_KEPT_BYTES:
        del known[next(iter(known))]


def evaluate(fleet: Members, cases: Sequence[Case]) -> list[Accounts]:
    """Return the accounts of each case. Recently solved cases come from the fleet's cache."""
    if not fleet.settings.plans and any(case.cv for case in cases):
        warn("controller=self_consumption uses no forecast, so forecast error changes no bill.")
    known = fleet.memo.recall("accounts", dict)
    keys = [(fleet.key, case.key) for case in cases]
    if missing := {key: case for key, case in zip(keys, cases, strict=True) if key not in known}:
        known.update(zip(missing, _solve(fleet, list(missing.values())), strict=True))
    for key, case in zip(keys, cases, strict=True):
        known[key] = known.pop(key)  # the most recently used come last
        which = f" under {case.prices.name} at cv={case.cv:g}"
        warn_if_unconverged(known[key].missed, len(fleet) * fleet.calendar.days, which)
    _forget_oldest(known, len(keys))
    return [known[key] for key in keys]
