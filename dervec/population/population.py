"""Households on one calendar. Loads are read a batch at a time and never held whole."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import FrozenInstanceError, InitVar, dataclass, field
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from dervec.digest import digest
from dervec.errors import InputError
from dervec.model.calendar import Calendar
from dervec.model.technology import SYSTEM_LIMITS
from dervec.population.attributes import checked_weights, in_order, weight_column
from dervec.population.weather import Weather
from dervec.readers.options import ReadOptions

Loads = Callable[[NDArray[np.intp]], NDArray[np.floating]]
"""From positions in a population to those homes' loads in kWh, [homes, steps]."""


Value = TypeVar("Value")

_HOMES_PER_HASH = 128
_MOST_BYTES = 512 << 20  # enough for the lifetimes of 500,000 homes under two tariffs
SYSTEM = np.dtype([(name, float) for name in SYSTEM_LIMITS])


class FixedLoads(ABC):
    """Loads that cannot change, and so need not be read to be recognised."""

    fingerprint: str

    @abstractmethod
    def __call__(self, rows: NDArray[np.intp]) -> NDArray[np.floating]: ...


@dataclass(frozen=True, eq=False)
class HomesOutput:
    """Each home's measured or modelled AC output. Arrays are [homes]."""

    kwh: FixedLoads
    households: NDArray[np.object_]
    total_kwh: NDArray[np.float64]
    peak_kw: NDArray[np.float64]


def no_exclusions() -> pd.DataFrame:
    return pd.DataFrame({"household": pd.Series(dtype=str), "reason": pd.Series(dtype=str)})


def read_only(values: Any, dtype: DTypeLike) -> NDArray[Any]:
    array: NDArray[Any] = np.array(values, dtype)
    array.flags.writeable = False
    return array


class _Derived(Generic[Value]):
    """A field that the constructor accepts, as `replace` needs, but that is always worked out."""

    def __init__(self, derive: Callable[["Population"], Value], default: Value) -> None:
        self._derive, self._default = derive, default

    def __get__(self, population: "Population | None", owner: type) -> Value:
        return self._default if population is None else self._derive(population)

    def __set__(self, population: "Population", copied: Value) -> None:
        pass


def _fingerprint(population: "Population") -> str:
    loads, rows = population.loads, np.arange(len(population))
    if isinstance(loads, FixedLoads):
        contents: Any = loads.fingerprint
    else:  # a caller's own function may answer differently from one study to the next
        blocks = np.split(rows, rows[_HOMES_PER_HASH::_HOMES_PER_HASH])
        contents = [digest(np.asarray(loads(block))) for block in blocks]
    series = population.irradiance, population.wholesale
    pv, weather = population.pv, population.weather
    return digest(
        contents,
        population.households,
        population.zone_of,
        population.calendar,
        series,
        population.existing_pv,
        population.systems,
        pv.kwh.fingerprint if isinstance(pv, HomesOutput) else pv,
        weather and (weather.stations, weather.fingerprint),
        population.weights,
    )


def _problems_solved(population: "Population") -> int:
    return _MEMOS.get(population, Memo()).problems_solved


@dataclass(frozen=True, eq=False, repr=False)
class Population:
    """Made by `synthetic_population` or `read_population`, and frozen.

    `dataclasses.replace(population, irradiance=...)` makes a changed one.

    Attributes:
        households: The ids, sorted, so that no result depends on the order of a file.
        zones: The zones' names.
        zone_of: Each household's position in `zones`.
        calendar: The steps of the study.
        irradiance: Global horizontal irradiance, kWh/m² in each step, [zones, steps].
            It is zero where no weather was given.
        wholesale: Price per kWh, [zones, steps], or None.
        loads: A function from positions to those homes' loads, kWh, [homes, steps].
        fingerprint: Stands for all of the data. It is worked out, and never taken as given.
        excluded: The households that were left out, with the reasons.
        synthetic: Whether the data is made up.
        read_options: How its files were read. A tariff's tables are read in the same way.
        problems_solved: How many daily problems have been solved for it.
        remembered: Accepted from older programs, and not used.
        existing_pv: Whether the loads are net of PV that the homes have, and may be negative.
        systems: A record for each home of what `data.systems` states, with NaN for the rest.
        pv: The AC output that replaces the sun: each home's, or kWh for each kW, [steps].
        weather: Each zone's location, and its weather besides the sun, for tilted panels.
        attributes: A frame with a row for each household, whose columns join every table of homes.
        weight: Its column of how many customers each home stands for. With none, each counts once.
    """

    households: NDArray[np.object_]
    zones: tuple[str, ...]
    zone_of: NDArray[np.intp]
    calendar: Calendar
    irradiance: NDArray[np.float64]
    wholesale: NDArray[np.float64] | None
    loads: Loads
    fingerprint: _Derived[str] = _Derived(_fingerprint, "")
    excluded: pd.DataFrame = field(default_factory=no_exclusions)
    synthetic: bool = False
    read_options: ReadOptions = field(default_factory=ReadOptions)  # for a tariff's tables too
    problems_solved: _Derived[int] = _Derived(_problems_solved, 0)
    remembered: InitVar[object] = None  # accepted from older programs, and not used
    existing_pv: bool = False
    systems: NDArray[np.void] | None = None
    pv: HomesOutput | NDArray[np.float64] | None = None
    weather: Weather | None = None
    attributes: pd.DataFrame | None = None
    weight: str | None = "weight"

    def __post_init__(self, remembered: object) -> None:
        series = len(self.zones), len(self.calendar.steps)
        if self.systems is not None and getattr(self.systems, "dtype", None) != SYSTEM:
            raise InputError("Give a table of systems to read_population, which checks it.")
        if isinstance(self.pv, HomesOutput) and not np.array_equal(
            self.pv.households, self.households
        ):
            raise InputError("A population's pv is for other households. Read the two together.")
        for name, dtype, shape in (
            ("households", object, (len(self),)),
            ("zone_of", np.intp, (len(self),)),
            ("irradiance", float, series),
            ("wholesale", float, series),
            ("systems", SYSTEM, (len(self),)),
            ("pv", float, series[1:]),
        ):
            if (values := getattr(self, name)) is None or isinstance(values, HomesOutput):
                continue
            object.__setattr__(self, name, array := read_only(values, dtype))
            if array.shape != shape or (dtype is float and not np.isfinite(array).all()):
                raise InputError(
                    f"A population's {name} must have the shape {shape}, with no NaN, to fit its "
                    f"households, zones and calendar. Its shape is {array.shape}."
                )
        if self.irradiance.min() < 0 or not np.isin(self.zone_of, range(len(self.zones))).all():
            raise InputError(
                "A population's irradiance cannot be negative, and each zone_of must be a position "
                "in its zones."
            )
        if self.attributes is not None:
            attributes = in_order(self.attributes, self.households)
            object.__setattr__(self, "attributes", attributes)
            object.__setattr__(self, "weight", weight_column(attributes, self.weight))
        checked_weights(self.attributes, self.weight)

    @property
    def weights(self) -> NDArray[np.float64] | None:
        """How many customers each home stands for, or None if each counts once."""
        return checked_weights(self.attributes, self.weight)

    def __len__(self) -> int:
        return len(self.households)

    def __repr__(self) -> str:
        homes = f"{len(self):,} {'synthetic ' * self.synthetic}household{'s' * (len(self) != 1)}"
        if (weights := self.weights) is not None:
            homes += f" with a total weight of {round(weights.sum(), 2):,.12g}"
        if (zones := len(np.unique(self.zone_of))) > 1:
            homes += f" in {zones} zones"
        return f"{homes}, {self.calendar}"

    def batches(self, size: int = 1024) -> Iterator[pd.DataFrame]:
        """The loads, a few homes at a time.

        Args:
            size: The most homes in a frame.

        Yields:
            Loads in kWh, with a row for each step and a column for each home.
        """
        for start in range(0, len(self), size):
            rows = np.arange(start, min(start + size, len(self)))
            yield pd.DataFrame(self.loads(rows).T, self.calendar.steps, self.households[rows])


@dataclass
class Memo:
    """What has been worked out for one population's present contents."""

    fingerprint: str = ""
    results: dict[Any, Any] = field(default_factory=dict)
    problems_solved: int = 0

    def recall(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self.results:
            self.results[key] = compute()
        return self.results[key]

    def recall_lately(self, key: Any, compute: Callable[[], tuple[NDArray[Any], ...]]) -> Any:
        """As `recall`, for arrays so large that those used longest ago must be forgotten."""
        kept = self.recall("lately", dict)
        kept[key] = kept.pop(key) if key in kept else compute()
        while len(kept) > 1 and sum(a.nbytes for each in kept.values() for a in each) > _MOST_BYTES:
            del kept[next(iter(kept))]
        return kept[key]


_MEMOS: WeakKeyDictionary[Population, Memo] = WeakKeyDictionary()


def memo_of(population: Population) -> Memo:
    memo = _MEMOS.setdefault(population, Memo())
    if (fingerprint := population.fingerprint) != memo.fingerprint:
        memo.fingerprint, memo.results = fingerprint, {}
    return memo


def _refuse_change(population: Population, name: str, value: object) -> None:
    raise FrozenInstanceError(
        f"A population is frozen. Use dataclasses.replace(population, {name}=...) for a new one."
    )


Population.__setattr__ = _refuse_change  # type: ignore[assignment,method-assign]
