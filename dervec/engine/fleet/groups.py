"""Models a coordinated population as one large household, with its adopters' pooled systems."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from dervec.array_types import Floats, Indices
from dervec.engine.fleet.adopters import Adopters, adopted
from dervec.engine.fleet.fleet import NO_FEEDER_LIMITS, FeederLimits, Fleet, Members
from dervec.engine.runtime.devices import CPU_LANES
from dervec.engine.runtime.notebook import no_progress
from dervec.engine.search.car import Cars
from dervec.errors import warn
from dervec.model import draws
from dervec.model.forecast import COORDINATOR_ERROR
from dervec.population.population import Memo
from dervec.population.systems import Systems
from dervec.solvers.equipment import Battery

_LIKE_RATES = 2


def _adopted_pv(systems: Systems, adopters: Adopters, steps: int) -> Floats:
    """Return the adopters' total AC output at each count, [counts, steps]."""
    numbers, series = np.unique(systems.yield_of, return_inverse=True)
    kw_joining = (
        adopters.joining() @ csc_array((systems.pv_kw, (np.arange(len(series)), series)))
    ).tocsc()
    added, used = np.zeros((len(adopters.counts), steps)), np.flatnonzero(kw_joining.sum(axis=0))
    for start in range(0, len(used), CPU_LANES):
        block = used[start : start + CPU_LANES]
        added += kw_joining[:, block].toarray() @ systems.yields(numbers[block])
    return np.cumsum(added, axis=0)


def _warn_if_unlike(batteries: Battery, weights: Floats) -> None:
    """Warn if pooling lets a fast battery's inverter charge a slow battery's cells."""
    present = np.asarray(batteries.capacity) * weights > 0
    rates = np.asarray(batteries.max_discharge)[present] / np.asarray(batteries.capacity)[present]
    if present.any() and rates.max() > _LIKE_RATES * rates.min():
        warn(
            f"The batteries' kW for each kWh differ by over {_LIKE_RATES} times. The group is "
            "solved with one battery of their summed capacities and rates, which can do more than "
            "they could, so its gain is an upper bound."
        )


def _pooled_cars(homes: Fleet, adoptions: Sequence[Adopters]) -> tuple[Floats, Cars]:
    """Return all cars' total charging on arrival, and the adopters' cars pooled at each count."""
    stays, kwh, charger_kw = homes.stays, homes.car_kwh, homes.car.charger_kw
    assert stays is not None
    if homes.has_smart_cars and kwh.max() > _LIKE_RATES * kwh[kwh > 0].min():
        warn(
            f"The cars' needs differ by over {_LIKE_RATES} times. The group is solved with one car "
            "of their summed needs and chargers, which can do more than they could, so its gain is "
            "an upper bound."
        )
    # Charging on arrival, a car has taken the lesser of its need and its charger's offer so far.
    offered, place = np.unique(charger_kw * stays.hours.cumsum(axis=1), return_inverse=True)
    everyone = Adopters(np.arange(len(kwh)), np.array([homes.customers]), homes.weights)
    so_far = np.array(
        [adopted(np.minimum(kwh, most), [everyone, *adoptions]) for most in offered]
    ).T
    charging = stays.series(np.diff(so_far[:, place.reshape(stays.hours.shape)], prepend=0))
    needs, chargers = (
        adopted(each, adoptions) for each in (kwh, np.where(kwh > 0, charger_kw, 0.0))
    )
    return charging[:1], Cars(stays, needs, chargers, charging[1:])


class Groups(Members):
    """Each member is the whole population, with the systems adopted at one adoption count."""

    def __init__(
        self,
        homes: Fleet,
        adoptions: Sequence[Adopters],
        error_law: str = "hour_ahead",
        self_discharge: bool = True,
        feeder: FeederLimits = NO_FEEDER_LIMITS,
    ) -> None:
        settings = replace(
            homes.settings,
            rules=homes.settings.rules.with_limits_times(homes.customers),
            precision="float64",
            checkpoints=None,
            progress=no_progress,
            team=None,
        )
        self._homes, self._load = homes, homes.load_summary.zone_load.sum(axis=0)
        zone_of = np.zeros(sum(len(adopters.counts) for adopters in adoptions), np.intp)
        super().__init__(homes.calendar, settings, self._loads, zone_of, Memo(), feeder)
        self._cars = None if homes.stays is None else _pooled_cars(homes, adoptions)
        if self._cars is not None:
            self._load = self._load - self._cars[0][0]  # forecast errors do not apply to charging
        self._spread = COORDINATOR_ERROR[error_law]
        self._pv = np.concatenate(
            [_adopted_pv(homes.systems, adopters, len(self._load)) for adopters in adoptions]
        )
        each = homes.battery(np.arange(len(homes)))
        _warn_if_unlike(each, homes.weights)
        self._battery = replace(each, retention=each.retention if self_discharge else 1.0)
        self._sizes = {
            name: adopted(getattr(each, name), adoptions)
            for name in ("capacity", "max_charge", "max_discharge")
        }

    def _loads(self, rows: Indices) -> Floats:
        return np.broadcast_to(self._load, (len(rows), len(self._load)))

    @cached_property
    def systems(self) -> Systems:
        groups = np.arange(len(self))
        unknown, given = np.full(len(groups), np.nan), np.ones(len(groups), bool)
        # Each group's yield series is its total output, so its PV size is 1 kW.
        return Systems(
            pv_kw=np.ones(len(groups)),
            storage_kwh=self._sizes["capacity"],
            storage_kw=unknown,
            net_zero_kw=unknown,
            pv_given=given,
            storage_given=given,
            yield_of=groups,
            yields=self._pv.__getitem__,
        )

    def battery(self, rows: Indices) -> Battery:
        return replace(self._battery, **{name: sums[rows] for name, sums in self._sizes.items()})

    def cars(self, rows: Indices) -> tuple[Floats, Cars] | None:
        if self._cars is None:
            return None
        charging, (stays, *by_group) = self._cars
        return charging, Cars(stays, *(each[rows] for each in by_group))

    def forecast_keys(self, rows: Indices) -> NDArray[np.uint32]:
        key = draws.keys_for(self.settings.seed, "coordinator", ["group"])
        return np.broadcast_to(key, (*rows.shape, 2))

    def error_shares(self, rows: Indices) -> Floats:
        """Return the coordinator's forecast errors. As in the paper, the PV's uses DC output."""
        pv_dc = self._pv[rows].mean(axis=-1) / self.settings.technology.inverter_efficiency
        means = np.stack(np.broadcast_arrays(np.abs(self._load).mean(), pv_dc), axis=-1)
        mean_kw = means / self.calendar.step_hours
        return self._spread(mean_kw) / np.where(mean_kw > 0, mean_kw, 1.0)

    def count_solved(self, years: int) -> None:
        self._homes.count_solved(years)
