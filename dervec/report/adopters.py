"""What a group's homes can adopt, and the words for who adopts it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dervec.report import words
from dervec.report.spread import Basis
from dervec.studies.job import Job


class Equipment(NamedTuple):
    """Which homes take on each thing when they adopt. A home of no weight takes on nothing."""

    pv: NDArray[np.bool_]
    battery: NDArray[np.bool_]
    smart_car: NDArray[np.bool_]

    @classmethod
    def of(cls, job: Job) -> "Equipment":
        fleet, counts = job.fleet, job.fleet.weights > 0
        return cls(
            counts & (fleet.systems.pv_kw > 0),
            counts & (fleet.systems.storage_kwh > 0),
            counts & (fleet.car_kwh > 0) & fleet.has_smart_cars,
        )

    @property
    def controlled(self) -> NDArray[np.bool_]:
        """The homes that have something to plan for."""
        return self.battery | self.smart_car

    @property
    def anything(self) -> NDArray[np.bool_]:
        return self.pv | self.controlled

    def added(self) -> str:
        return words.added(self.pv, self.battery, bool(self.smart_car.any()))

    def run(self, plural: bool = False) -> str:
        return words.controlled(self.battery, bool(self.smart_car.any()), plural)


def _measure(job: Job) -> str:
    """The size by which the homes' savings are ranked, if they have one."""
    unit = Basis.of(job).unit
    return "" if unit == "home" else f" per {unit}"


def who_adopts(pattern: str, job: Job) -> str:
    return words.WHO_ADOPTS[pattern].replace(" per kW", _measure(job))


def best_savers(patterns: Iterable[str], job: Job) -> str:
    """A sentence to end a caption, if any of these patterns ranks the homes."""
    if not {"forward", "reverse"} & set(patterns):
        return ""
    return f" The best savers are the homes that save the most{_measure(job)}."


def caution_if_some_add_nothing(job: Job) -> list[str]:
    """A rate of adoption is a share of all homes, even of those that have nothing to adopt."""
    has_any, weights = Equipment.of(job).anything, job.fleet.weights
    if not has_any.any() or not weights[~has_any].any():
        return []
    return [
        f"The systems are for only {words.count(weights[has_any].sum())} of the "
        f"{words.counted(job.fleet.customers, 'home')}. A rate of adoption is a share of all "
        "homes, so some of those that it counts add nothing."
    ]
