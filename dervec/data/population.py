"""Households on one calendar. Loads are read a batch at a time and never held whole."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.data.options import ReadOptions
from dervec.model.calendar import Calendar

Loads = Callable[[NDArray[np.intp]], NDArray[np.floating]]
"""From positions in a population to those homes' hourly loads in kWh, [homes, hours]."""


def no_exclusions() -> pd.DataFrame:
    return pd.DataFrame({"household": pd.Series(dtype=str), "reason": pd.Series(dtype=str)})


@dataclass(eq=False, repr=False)
class Population:
    """Made by `synthetic_population` or `read_population`. It remembers what was solved for it.

    Attributes:
        households: The ids, sorted, so that no result depends on the order of a file.
        zones: The zones' names.
        zone_of: Each household's position in `zones`.
        calendar: The hours of the study.
        irradiance: Global horizontal irradiance, kWh/m² in each hour, [zones, hours].
        wholesale: Price per kWh, [zones, hours], or None.
        excluded: The households that were left out, with the reasons.
        synthetic: Whether the data is made up.
    """

    households: NDArray[np.object_]
    zones: tuple[str, ...]
    zone_of: NDArray[np.intp]
    calendar: Calendar
    irradiance: NDArray[np.float64]
    wholesale: NDArray[np.float64] | None
    loads: Loads
    fingerprint: str  # changes whenever any of the data does
    excluded: pd.DataFrame = field(default_factory=no_exclusions)
    synthetic: bool = False
    read_options: ReadOptions = field(default_factory=ReadOptions)  # for a tariff's tables too
    problems_solved: int = 0
    remembered: dict[Any, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.households)

    def __repr__(self) -> str:
        homes = f"{len(self):,} {'synthetic ' * self.synthetic}household{'s' * (len(self) != 1)}"
        return f"{homes} in {len(self.zones)} zone{'s' * (len(self.zones) != 1)}, {self.calendar}"

    def batches(self, size: int = 1024) -> Iterator[pd.DataFrame]:
        """Hourly loads in kWh, with a row for each hour and a column for each of `size` homes."""
        for start in range(0, len(self), size):
            rows = np.arange(start, min(start + size, len(self)))
            yield pd.DataFrame(self.loads(rows).T, self.calendar.hours, self.households[rows])

    def remember(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self.remembered:
            self.remembered[key] = compute()
        return self.remembered[key]
