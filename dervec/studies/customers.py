"""A utility's customers, some with a system, and their bills under tariffs that can be varied."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dervec.array_types import Floats
from dervec.engine.fleet.evaluate import Case, evaluate
from dervec.engine.fleet.fleet import BareFleet, Fleet
from dervec.engine.fleet.revenue import Metered, metered
from dervec.errors import DervecWarning, warn
from dervec.model.technology import Technology
from dervec.population.population import HomesOutput
from dervec.studies.group import adopters_at
from dervec.tariffs.prices import Prices
from dervec.tariffs.tariff import Tariff

_SIZES = "pv_kw", "storage_kwh"


@dataclass(frozen=True, eq=False)
class Family:
    """Tariffs that differ in some numbers. A bill's slope in each is taken over its nudge."""

    tariff_at: Callable[[Floats], Tariff]
    nudges: Floats = field(default_factory=lambda: np.zeros(0))
    is_linear: bool = False  # whether a given flow's bill is linear in the numbers

    @classmethod
    def of_one(cls, tariff: Tariff) -> "Family":
        return cls(lambda _: tariff)


class Outcome(NamedTuple):
    """Arrays have a row for each home without its system, and then for each adopter with it."""

    bill: Floats
    slopes: Floats  # [rows, the family's numbers], with plans held still
    wholesale_cost: Floats
    import_kwh: Floats
    change_kwh: Floats  # [steps]: what the systems do to the summed flow


def systems_are_stated(fleet: Fleet) -> bool:
    technology, table = fleet.settings.technology, fleet.population.systems
    keys = *_SIZES, "pv_share", "storage_kwh_per_kw"
    return (
        any(getattr(technology, key) != getattr(Technology, key) for key in keys)
        or (table is not None and any(not np.isnan(table[size]).all() for size in _SIZES))
        or isinstance(fleet.population.pv, HomesOutput)
    )


def _adopted(fleet: Fleet, today: Prices, adoption: float | None) -> Floats:
    if adoption is None:
        adoption = float(systems_are_stated(fleet))
        if fleet.has_smart_cars and not adoption:
            warn(
                "No system is stated, so nobody adopts, and every car charges on arrival. For "
                "smart charging alone, set technology.pv_kw=0."
            )
    if not adoption:
        return np.zeros(len(fleet))
    systems, smart_cars = fleet.systems, fleet.has_smart_cars & (fleet.car_kwh > 0)
    adds_any = (systems.pv_kw > 0) | (systems.storage_kwh > 0) | smart_cars
    if adoption == 1:
        return adds_any.astype(float)
    (accounts,) = evaluate(fleet, [Case(today)])
    order = np.lexsort((accounts.bill - accounts.baseline, ~adds_any))
    return adopters_at(fleet, order, [adoption]).shares() * adds_any


class Customers:
    """A home that adopts in part counts as two groups of customers, each with a row of its own."""

    def __init__(self, fleet: Fleet, today: Prices, adoption: float | None) -> None:
        self.fleet, self._bare = fleet, BareFleet(fleet.population, fleet.settings)
        self.adopted = _adopted(fleet, today, adoption)
        self._adopters = np.flatnonzero(self.adopted)
        self._home = np.append(np.arange(len(fleet)), self._adopters)
        self._share = np.append(1 - self.adopted, self.adopted[self._adopters])
        self.weights = self._share * fleet.weights[self._home]
        self.has_system = np.arange(len(self._home)) >= len(fleet)
        self._linear: dict[Family, tuple[Floats, Metered]] = {}

    @property
    def answer_prices(self) -> bool:
        """Whether any plan can change with the tariff."""
        fleet, rows = self.fleet, self._adopters
        return len(rows) > 0 and (
            fleet.has_smart_cars or bool(fleet.systems.storage_kwh[rows].any())
        )

    def of_homes(self, values: np.ndarray) -> np.ndarray:
        """From a value for each home to one for each row."""
        return values[self._home]

    def blended(self, values: Floats) -> Floats:
        """From a value for each row to each home's mean."""
        return np.bincount(self._home, self._share * values).astype(float)

    def alignment(self, outcome: Outcome, residual: str, revenue: float | None = None) -> Floats:
        """Each bill less the home's marginal cost and its share of the rest of the revenue."""
        revenue = float(self.weights @ outcome.bill) if revenue is None else revenue
        basis = outcome.import_kwh if residual == "energy" else np.ones(len(self.weights))
        rest = (revenue - self.weights @ outcome.wholesale_cost) / (self.weights @ basis or np.nan)
        return outcome.bill - outcome.wholesale_cost - rest * basis

    def _offer(self, family: Family, at: Floats) -> list[Prices]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DervecWarning)  # the study warns of those that it keeps
            points = at, *(at + np.diag(family.nudges))
            return [self.fleet.prices(family.tariff_at(point)) for point in points]

    def _without_systems(
        self, points: Sequence[tuple[Family, Floats]], offers: list[list[Prices]]
    ) -> list[Metered]:
        """Homes with no system never change their flows, so a linear family takes one pass."""
        homes, firsts = len(self.fleet), {family: n for n, (family, _) in enumerate(points)}
        new = [
            n
            for n, (family, _) in enumerate(points)
            if not family.is_linear or (family not in self._linear and firsts[family] == n)
        ]
        found: dict[int, Metered] = {}
        if new:
            chosen, rows = [offers[n] for n in new], np.arange(homes)
            passed = metered(self._bare, chosen, rows, self.weights[:homes])
            found = dict(zip(new, passed, strict=True))
        self._linear |= {
            points[n][0]: (points[n][1], found[n]) for n in new if points[n][0].is_linear
        }
        for n, (family, at) in enumerate(points):
            if n not in found:
                then, known = self._linear[family]
                moved = _slopes(known, family) @ (at - then)
                found[n] = known._replace(bills=known.bills + moved[:, None])
        return [found[n] for n in range(len(points))]

    def under(
        self, points: Sequence[tuple[Family, Floats]], sums_flows: bool = True
    ) -> list[Outcome]:
        """The outcome of each family's tariff at these numbers, with plans made for it."""
        offers = [self._offer(*point) for point in points]
        parts = [[each] for each in self._without_systems(points, offers)]
        if len(self._adopters):
            weights = self.weights[self.has_system]
            found = metered(self.fleet, offers, self._adopters, weights, sums_flows=sums_flows)
            parts = [[*own, each] for own, each in zip(parts, found, strict=True)]
        return [
            Outcome(
                np.concatenate([each.bills[:, 0] for each in own]),
                np.concatenate([_slopes(each, family) for each in own]),
                np.concatenate([each.wholesale_cost for each in own]),
                np.concatenate([each.import_kwh for each in own]),
                own[-1].change_kwh,
            )
            for (family, _), own in zip(points, parts, strict=True)
        ]


def _slopes(found: Metered, family: Family) -> Floats:
    return (found.bills[:, 1:] - found.bills[:, :1]) / family.nudges
