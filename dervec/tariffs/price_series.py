"""Prices that a table lists step by step."""

import hashlib
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.errors import InputError, some, warn
from dervec.model.calendar import STEP_MINUTES, Calendar, local_midnight
from dervec.population.align import Aligner, warn_about_moved_hours
from dervec.readers.io.header import above_readings
from dervec.readers.io.table_files import open_tables
from dervec.readers.options import ReadOptions
from dervec.readers.resample.grouping import Grouped
from dervec.readers.resample.steps import StepMaker
from dervec.readers.tables.matching import layout_of
from dervec.readers.tables.read_file import read_tables
from dervec.tariffs.periods import MINUTES_PER_DAY

_COLUMNS = {"buy": r".*\b(buy|import|purchase)\b.*", "sell": r".*\b(sell|export|feed in)\b.*"}
_MOST_LIKELY_PER_KWH = 60  # yen and pence stay below it


def _prices(
    path: Path, column: str | None, calendar: Calendar, options: ReadOptions
) -> NDArray[np.float64]:
    name = column or "price"
    options = replace(options, price_column=column, price_unit=None, layout=())
    tables = read_tables(path, "wholesale", name, options, prices_per="kwh")
    grouped = Grouped(
        replace(part, values=part.values / 1000) for _, parts in tables for part in parts
    )
    if len(grouped.names) > 1:
        raise InputError(f"{path} has prices for {some(grouped.names)}. Keep only the tariff's.")
    ((_, rows),) = grouped
    steps = StepMaker(grouped.sources, calendar.timezone, calendar.step_minutes).steps(name, rows)
    assert steps is not None
    minutes = grouped.sources[0].file.interval_seconds / 60
    if min(STEP_MINUTES) <= minutes and calendar.step_minutes > minutes:
        warn(
            f"{path} has a price every {minutes:g} minutes, and each step of "
            f"{calendar.step_minutes} pays their mean. Set data.step_minutes to bill them apart."
        )
    prices, moved = Aligner(calendar).prices(name, steps, str(path))
    warn_about_moved_hours(str(path), {name: moved})
    if prices.mean() > _MOST_LIKELY_PER_KWH:
        warn(
            f"{path}: column '{name}' averages {prices.mean():.3g} per kWh. If it is in "
            f"cents or per MWh, say so in its name, as in '{name}_cents_per_kwh' or "
            f"'{name}_per_mwh'."
        )
    return prices


@dataclass(frozen=True)
class PriceSeries:
    """One side's prices. They are read when a calendar is known, whose clock they may need."""

    path: Path
    side: str
    named: bool  # the column must be named for its side, as in a table that has both
    contents: str  # a hash, so that results for other prices are told apart
    times: float = 1.0

    @classmethod
    def of(cls, path: Path, side: str, named: bool) -> "PriceSeries":
        with path.open("rb") as file:
            return cls(path.resolve(), side, named, hashlib.file_digest(file, "sha256").hexdigest())

    def _on(self, calendar: Calendar, options: ReadOptions) -> NDArray[np.float64]:
        table = open_tables(self.path, options.encoding, above_readings)[0][0]
        if not self.named and layout_of(table, "wholesale", (), True).price:
            return _prices(self.path, None, calendar, options)  # a publisher's download
        any_price = () if self.named else (r".*\b(price|rate)\b.*",)
        if (column := table.find(_COLUMNS[self.side], *any_price)) is not None:
            return _prices(self.path, table.names[column], calendar, options)
        if self.named:
            raise table.missing(
                f"column '{self.side}'", "A tariff table needs timestamp, buy and sell, per kWh."
            )
        raise table.missing(f"column '{self.side}' or 'price'", "Add it, with a price per kWh.")

    def at(self, times: pd.DatetimeIndex, options: ReadOptions) -> NDArray[np.float64]:
        """The price per kWh in each time's step. Times with no zone are taken as they stand."""
        times = times.tz_localize("UTC") if times.tz is None else times
        assert times.tz is not None
        start = local_midnight(times.min().date(), times.tz)
        minutes = options.step_minutes or 60
        fine = next((step for step in STEP_MINUTES if minutes % step == 0), min(STEP_MINUTES))
        first = np.asarray((times - start) // pd.Timedelta(minutes=1))
        # A step that no calendar has, which only `bill` takes, pays the mean of its minutes.
        steps = (first[:, None] + np.arange(0, minutes, math.gcd(minutes, fine))) // fine
        calendar = Calendar(start, int(steps.max()) * fine // MINUTES_PER_DAY + 1, fine)
        prices = self._on(calendar, replace(options, timezone=times.tz, step_minutes=fine))
        return self.times * prices[steps].mean(axis=1)
