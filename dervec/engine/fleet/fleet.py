"""A population with its PV and batteries, in the form that the engine uses."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.array_types import Floats, Indices
from dervec.digest import digest
from dervec.engine.fleet.load_summary import LoadSummary, summarise_loads
from dervec.engine.search.car import Cars
from dervec.engine.settings import Settings
from dervec.errors import InputError, warn
from dervec.model import draws
from dervec.model.calendar import Calendar
from dervec.model.car import Car, Stays
from dervec.population.population import Memo, Population, memo_of
from dervec.population.systems import Systems, no_systems, systems_for
from dervec.solvers import OnCappedPrices, solver_name
from dervec.solvers.equipment import Battery
from dervec.tariffs.forms import Policy, read_tariff
from dervec.tariffs.prices import Prices, step_prices


class FeederLimits(NamedTuple):
    """The most that a whole group should import and export, kW."""

    import_kw: float | None = None
    export_kw: float | None = None


NO_FEEDER_LIMITS = FeederLimits()


class Members(ABC):
    """The units that a pass solves: the homes of a `Fleet`, or the pooled groups of `Groups`."""

    def __init__(
        self,
        calendar: Calendar,
        settings: Settings,
        loads: Callable[[Indices], Any],
        zone_of: Indices,
        memo: Memo,
        feeder: FeederLimits = NO_FEEDER_LIMITS,
    ) -> None:
        self.calendar, self.settings, self.memo = calendar, settings, memo
        self.loads, self.zone_of, self.feeder = loads, zone_of, feeder
        self.key = digest(memo.fingerprint, settings)  # identifies the data and settings
        self.weights: Floats = np.ones(len(zone_of))  # the customers that each member represents

    def __len__(self) -> int:
        return len(self.zone_of)

    @property
    @abstractmethod
    def systems(self) -> Systems: ...

    @abstractmethod
    def battery(self, rows: Indices) -> Battery:
        """Return these members' batteries, with power limits in kWh per step."""

    @abstractmethod
    def cars(self, rows: Indices) -> tuple[Floats, Cars] | None:
        """Return these members' total charging on arrival, and the cars that they control.

        The result is None if no member has a car.
        """

    @abstractmethod
    def forecast_keys(self, rows: Indices) -> NDArray[np.uint32]:
        """Return the random keys for these members' forecast errors, [members, 2]."""

    @abstractmethod
    def error_shares(self, rows: Indices) -> Floats:
        """Return the sizes of the load and PV errors at `cv=1`, as shares of the mean values."""

    @abstractmethod
    def count_solved(self, years: int) -> None:
        """Record that the whole period has been solved `years` more times."""


class Fleet(Members):
    """The homes of one study, with its settings. Make a new one for each call of a study.

    With `chooses_sizes`, there is no warning when no home has PV or a battery.
    """

    def __init__(
        self, population: Population, settings: Settings | None, *, chooses_sizes: bool = False
    ) -> None:
        if not isinstance(population, Population):
            raise InputError(
                f"A study takes a population, not a {type(population).__name__}. Make one with "
                "dervec.read_population, which takes files and DataFrames."
            )
        if not isinstance(settings, Settings | None):
            raise InputError(
                f"settings must be a dervec.Settings, not a {type(settings).__name__}. Write, for "
                "example, Settings(technology=Technology(pv_kw=6))."
            )
        settings, memo = settings or Settings(), memo_of(population)
        super().__init__(population.calendar, settings, population.loads, population.zone_of, memo)
        self.population, self.households = population, population.households
        self._chooses_sizes = chooses_sizes
        if (weights := population.weights) is not None:
            self.weights = weights
        self.customers = float(self.weights.sum())
        if not self.settings.plans:
            defaults = {"horizon_days": 1, "forecast": "perfect", "solver": None}
            if idle := [k for k, usual in defaults.items() if getattr(self.settings, k) != usual]:
                warn(
                    f"{', '.join(idle)}: no effect, since controller=self_consumption has no plan."
                )

    @cached_property
    def ids(self) -> dict[str, object]:
        """Each home's id and zone, cached so that all result tables share one copy of the text."""
        zones = pd.array(self.population.zones, str).take(self.zone_of)
        return {"household": pd.array(self.households, str), "zone": zones}

    @cached_property
    def car(self) -> Car:
        return self.settings.car or Car()

    @cached_property
    def car_kwh(self) -> Floats:
        """The energy that each home's car needs in a stay, or 0 for a home with no car."""
        kwh = np.full(len(self), self.car.kwh_per_day or 0.0, float)
        if self.population.systems is not None:
            own = self.population.systems["car_kwh_per_day"]
            kwh = np.where(np.isnan(own), kwh, own)
        if not kwh.any() and self.car.kwh_per_day is None and self.settings.car is not None:
            warn("No home has a car. Set car.kwh_per_day, or car_kwh_per_day in data.systems.")
        return kwh

    @cached_property
    def stays(self) -> Stays | None:
        """The times when the cars are plugged in, or None if no home has a car."""
        if not self.car_kwh.any():
            return None
        stays = Stays(self.car.plugged, self.calendar)
        stays.check_long_enough(self.car_kwh.max(), self.car)
        return stays

    @property
    def has_smart_cars(self) -> bool:
        return self.stays is not None and self.car.charging == "smart"

    def on_arrival(self, rows: Indices) -> Floats:
        """Return the charging on arrival, [homes, steps], or one row if all needs are equal."""
        assert self.stays is not None
        kwh = self.car_kwh[rows]
        return self.stays.on_arrival(kwh if np.ptp(kwh) else kwh[:1], self.car.charger_kw)

    def cars(self, rows: Indices) -> tuple[Floats, Cars] | None:
        if self.stays is None:
            return None
        charging = self.on_arrival(rows)
        return charging, Cars(
            self.stays, self.car_kwh[rows], np.full(1, self.car.charger_kw), charging
        )

    @cached_property
    def load_summary(self) -> LoadSummary:
        def with_cars(rows: Indices) -> Any:
            return self.loads(rows) + self.on_arrival(rows)

        key, loads = self.memo.fingerprint, self.loads if self.stays is None else with_cars
        if self.stays is not None:
            key = digest(key, self.car_kwh, self.car.plugged, self.car.charger_kw)
        summarise = partial(summarise_loads, self.population, loads, key, self.settings)
        summary: LoadSummary = self.memo.recall(("load summary", key), summarise)
        return summary

    @cached_property
    def systems(self) -> Systems:
        found = systems_for(self.population, self.settings.technology, self.load_summary.import_kwh)
        adds_any = found.pv_kw.any() or found.storage_kwh.any() or self.has_smart_cars
        if not (adds_any or self._chooses_sizes):
            warn(
                "No home gets any PV or storage, so nothing is saved. Set technology.storage_kwh "
                "or technology.pv_kw, or give sizes in data.systems."
            )
        return found

    def battery(self, rows: Indices) -> Battery:
        sizes = self.systems.storage_kwh[rows], self.systems.storage_kw[rows]
        return self.settings.technology.battery(*sizes, self.calendar.step_hours)

    def forecast_keys(self, rows: Indices) -> NDArray[np.uint32]:
        return draws.keys_for(self.settings.seed, "forecast", self.households[rows])

    def error_shares(self, rows: Indices) -> Floats:
        return np.ones((*rows.shape, 2))

    def count_solved(self, years: int) -> None:
        self.memo.problems_solved += years * self.calendar.days

    def prices(self, policy: Policy) -> Prices:
        """Return the prices of a policy or tariff for this population."""
        prices = step_prices(
            read_tariff(policy),
            self.calendar,
            self.population.wholesale,
            lambda: self.load_summary.zone_import,
            self.population.read_options,
        )
        if prices.metering == "buy_all_sell_all" and self.population.existing_pv:
            raise InputError(
                "buy_all_sell_all needs the load and the PV apart, and data.existing_pv gives "
                "their difference. Give the load as data.meters and the PV as data.pv."
            )
        self._say_how_plans_are_made(prices)
        return prices

    def _say_how_plans_are_made(self, prices: Prices) -> None:
        # rejects an unsuitable solver before any long work
        solver = self.settings.solver_for(prices)
        unusual = f"{prices.name} has negative prices, or a sell price above the buy price"
        if isinstance(solver, OnCappedPrices):
            has_choice = not prices.demand and self.settings.controller == "optimal"
            mend = " Leave the solver unset to plan on the true ones." * has_choice
            warn(
                f"{unusual}. {solver_name(solver)} plans on floored and capped prices, so savings "
                f"may be understated. Bills use the true prices.{mend}"
            )
        if self.settings.solver is None and solver_name(solver) == "pdhg":
            warn(
                "The exact solver cannot plan these demand charges one day at a time, so the "
                "solver is pdhg. With horizon_days of 2 or more it can."
            )
        if self.settings.solver is None and solver_name(solver) == "dp":
            warn(f"{unusual}, so the solver is dp and not exact.")

    def group_prices(self, prices: Prices) -> Prices:
        return prices.pooled(np.bincount(self.zone_of, self.weights, len(self.population.zones)))


class BareFleet(Fleet):
    """The homes with no PV or battery added, which therefore need no weather data."""

    @cached_property
    def systems(self) -> Systems:
        return no_systems(len(self), len(self.calendar.steps))
