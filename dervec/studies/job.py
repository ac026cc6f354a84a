"""What the command line hands to a study."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dervec.engine.fleet.evaluate import Case
from dervec.engine.fleet.fleet import Fleet
from dervec.tariffs.prices import Prices

Frames = dict[str, pd.DataFrame]
Streams = dict[str, Iterator[pd.DataFrame]]
"""Tables that are made and written a block of rows at a time."""
Config = Mapping[str, Any]


@dataclass(frozen=True)
class Job:
    fleet: Fleet
    tariffs: list[Prices]  # several only for `savings`
    cv: float = 0.0
    options: Any = None  # the study's own, checked

    @property
    def prices(self) -> Prices:
        return self.tariffs[0]

    @property
    def currency(self) -> str:
        """That of the first tariff to name one."""
        return next((prices.currency for prices in self.tariffs if prices.currency), "")

    @property
    def savings_cases(self) -> list[Case]:
        """Every job reports savings. Evaluating these with its own cases reads the loads once."""
        return [Case(prices, self.cv) for prices in self.tariffs]
