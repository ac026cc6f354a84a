"""The settings that every study shares."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path

import numpy as np

from dervec.engine.runtime.processes import Team
from dervec.errors import InputError, suggestion
from dervec.model.car import Car
from dervec.model.forecast import FORECAST_LAG_DAYS
from dervec.model.technology import Technology, check_number
from dervec.solvers import (
    Horizon,
    Method,
    Needs,
    SelfConsumption,
    Solver,
    choose_solver,
    runs_on_host,
)
from dervec.solvers.equipment import Rules
from dervec.solvers.peak_charges import why_no_peak_search
from dervec.tariffs.prices import Prices

_CONTROLLERS = "optimal", "replan", "self_consumption"


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")


@dataclass(frozen=True)
class Settings:
    """How a study is run. `batch_size`, `checkpoints` and `progress` do not change its results.

    Attributes:
        technology: The sizing rule and the equipment's parameters.
        rules: Operating rules, as scalars. Limits are in kW for each home.
        solver: The same choices as for `solve`. None picks the fastest that supports the tariff.
        precision: "float32" or "float64". Bills are added up in float64 either way.
        seed: Seeds the forecast errors, bootstrap resamples and random order of adoption.
        resamples: The number of bootstrap resamples for each confidence interval.
        batch_size: The approximate number of households in each checkpoint.
        checkpoints: A folder in which to save finished batches, and from which to resume.
        progress: Called with a stage's name, the number of households done and their total.
        team: The processes that share a run. The command line sets it; leave it as None.
        horizon_days: The number of days that each day's plan covers, or "all" for a single plan
            over the whole period.
        forecast: Plan on the true load and PV ("perfect"), or on those of "yesterday" or
            "last_week". A study's `cv` adds random error to this forecast.
        controller: "optimal" follows each plan. "replan" plans the rest of the horizon again at
            every step, knowing that step's true load. "self_consumption" stores the surplus and
            covers the deficit, without a plan and regardless of prices.
        car: The electric car at each home, or None.
    """

    technology: Technology = field(default_factory=Technology)
    rules: Rules = field(default_factory=Rules)
    solver: str | Method | None = None
    precision: str = "float32"
    seed: int = 0
    resamples: int = 1000
    batch_size: int = field(default=4096, compare=False)
    checkpoints: Path | str | None = field(default=None, compare=False)
    progress: Callable[[str, int, int], None] | None = field(default=None, compare=False)
    team: Team | None = field(default=None, compare=False, repr=False)
    horizon_days: Horizon = 1
    forecast: str = "perfect"
    controller: str = "optimal"
    car: Car | None = None

    def __post_init__(self) -> None:
        for name, kind in (("technology", Technology), ("rules", Rules)):
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(f"{name} must be a dervec.{kind.__name__}, not {value!r:.60}.")
        if not isinstance(self.car, Car | None):
            raise InputError(f"car must be a dervec.Car, not {self.car!r:.60}.")
        choose_solver(self.solver, Needs(self.horizon_days, replan=self.controller == "replan"))
        for name, known in (("forecast", FORECAST_LAG_DAYS), ("controller", _CONTROLLERS)):
            if not isinstance(value := getattr(self, name), str) or value not in known:
                raise InputError(f"There is no {name} {value!r}. {suggestion(value, known)}")
        if self.precision not in ("float32", "float64"):
            raise InputError(f"precision must be float32 or float64, not {self.precision!r}.")
        for name, least in (("seed", 0), ("resamples", 40), ("batch_size", 1)):
            check_count(name, getattr(self, name), least)
        for name in ("export_limit", "import_limit", "reserve", "wear_cost"):
            if (value := getattr(self.rules, name)) is not None:
                check_number(f"rules.{name}", value, 0, 1 if name == "reserve" else np.inf)
        for name in ("grid_charging", "battery_export", "curtail"):
            if not isinstance(value := getattr(self.rules, name), bool):
                raise InputError(f"rules.{name} must be true or false, not {value!r}.")

    @property
    def plans(self) -> bool:
        return self.controller != "self_consumption"

    def solver_for(self, prices: Prices, feeder_limits: bool = False) -> Solver:
        if not self.plans:
            return SelfConsumption()
        demand, daily = prices.demand, self.horizon_days == 1
        days, steps = demand[0].rate.shape if demand else (0, 0)
        needs = Needs(
            self.horizon_days,
            prices.any_prices,
            bool(demand),
            why_no_peak_search(demand, days, steps, daily) if demand else "",
            FORECAST_LAG_DAYS[self.forecast],
            self.controller == "replan",
            feeder_limits,
        )
        return choose_solver(self.solver, needs)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(
            np.float64 if runs_on_host(choose_solver(self.solver, Needs())) else self.precision
        )
