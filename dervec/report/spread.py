"""How a figure varies over homes, and what it is set against."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dervec.model import weights
from dervec.model.weights import Weights
from dervec.studies.job import Job

_FEWEST_FOR_PERCENTILES = 20  # With fewer, the 5th to the 95th hold under nine out of ten.


def spread(values: ArrayLike, customers: Weights = None) -> dict[str, float]:
    low, median, high = weights.quantiles(values, customers, [0.05, 0.5, 0.95])
    return {"p05": low, "median": median, "p95": high, "mean": weights.mean(values, customers)}


class Range(NamedTuple):
    """Where nine out of ten homes lie, or all of them if they are few."""

    low: float
    median: float
    high: float
    is_all: bool

    @classmethod
    def of(cls, values: ArrayLike, customers: Weights = None) -> "Range":
        is_all = len(weights.counted(values, customers)[0]) < _FEWEST_FOR_PERCENTILES
        shares = [0, 0.5, 1] if is_all else [0.05, 0.5, 0.95]
        low, median, high = weights.quantiles(values, customers, shares)
        return cls(low, median, high, is_all)


class Homes:
    """A table of homes, whose statistics count each row by its weight."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows, self.weights = rows, weights.weights_of(rows)
        self.count = len(rows) if self.weights is None else float(np.sum(self.weights))

    def __getitem__(self, column: str) -> pd.Series:
        return self.rows[column]

    def _values(self, column: str | ArrayLike) -> ArrayLike:
        return self.rows[column] if isinstance(column, str) else column

    def where(self, chosen: ArrayLike) -> "Homes":
        return self if np.all(chosen) else Homes(self.rows[np.asarray(chosen)])

    def spread(self, column: str | ArrayLike) -> dict[str, float]:
        return spread(self._values(column), self.weights)

    def median(self, column: str | ArrayLike) -> float:
        return weights.median(self._values(column), self.weights)

    def mean(self, column: str | ArrayLike) -> float:
        return weights.mean(self._values(column), self.weights)

    def total(self, column: str | ArrayLike) -> float:
        return weights.total(self._values(column), self.weights)


def has_system(job: Job) -> NDArray[np.bool_]:
    """Whether each home gets any PV, a battery or smart charging."""
    fleet = job.fleet
    has_smart_car = (fleet.car_kwh > 0) & fleet.has_smart_cars
    return (fleet.systems.pv_kw > 0) | (fleet.systems.storage_kwh > 0) | has_smart_car


class Basis(NamedTuple):
    """What savings are set against: kW of PV, or with no PV kWh of storage, or else the home."""

    unit: str
    size: np.ndarray  # [homes], NaN for a home that has none

    @property
    def homes(self) -> str:
        """Whom a figure for each unit speaks of."""
        if not np.isnan(self.size).any():
            return "homes"
        return "homes with PV" if self.unit == "kW of PV" else "homes with a battery"

    @classmethod
    def of(cls, job: Job) -> "Basis":
        systems = job.fleet.systems
        for unit, size in (("kW of PV", systems.pv_kw), ("kWh of battery", systems.storage_kwh)):
            if size @ job.fleet.weights:
                return cls(unit, np.where(size > 0, size, np.nan))
        return cls("home", np.ones(len(job.fleet)))
