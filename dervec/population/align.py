"""Lays series of steps on the study's calendar: gaps, and sun or prices from another year."""

from collections import defaultdict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.errors import InputError, some, warn
from dervec.model.calendar import HOURS_PER_DAY, Calendar, in_hours
from dervec.readers.readings import FileRecord
from dervec.readers.resample.step_values import Steps
from dervec.readers.time import clock
from dervec.readers.time.clock import DAY, HOUR, MINUTE, Seconds

_WEEK = 7 * DAY
_WEEKS_PER_YEAR = 365.2425 / 7
MOST_METER_GAP_SHARE = 0.1
_MOST_FILLED_SHARE = 0.01  # of sun or prices, which every household depends on
_MOVED = {
    "other year": (
        "come from another year or a typical one, laid on the calendar by date and standard time"
    ),
    "leap day": "of 29 February repeat the 28th",
    "shifted": "come from another year, shifted by whole weeks",
    "filled": "were missing, and were filled from the same hour of nearby days",
}


def _look_up(keys: Seconds, values: Floats, wanted: Seconds) -> Floats:
    """The value at each wanted key, the last if there are several, and NaN if there is none."""
    order = np.argsort(keys, kind="stable")
    places = order[np.maximum(np.searchsorted(keys[order], wanted, side="right") - 1, 0)]
    return np.where(keys[places] == wanted, values[places], np.nan)


class Aligner:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._starts, self._step = clock.to_seconds(calendar.steps), calendar.step_minutes * MINUTE
        self._wall = clock.to_seconds(calendar.wall_clock)
        self._by_wall = np.argsort(self._wall, kind="stable")  # autumn's clock runs back

    def hours_of(self, chosen: NDArray[np.bool_]) -> float:
        return in_hours(int(np.count_nonzero(chosen)), self._calendar.step_minutes)

    def place(self, starts: Seconds, values: Floats) -> Floats:
        """The values on their own steps, with NaN elsewhere."""
        if np.array_equal(starts, self._starts):
            return values.copy()
        places = (starts - self._starts[0]) // self._step
        inside = (places >= 0) & (places < len(self._starts))
        placed = np.full(len(self._starts), np.nan)
        placed[places[inside]] = values[inside]
        return placed

    def fill(self, values: Floats, strides: tuple[int, ...] = (_WEEK, DAY, HOUR)) -> Floats:
        """Fill each gap with the mean at its wall-clock time in the nearest weeks that have it.

        A period too short for that falls back on nearby days, then on nearby hours, and then steps.
        """
        gaps, filled = np.flatnonzero(np.isnan(values)), values.copy()
        for stride in dict.fromkeys((*strides, self._step) if HOUR in strides else strides):
            for distance in range(stride, int(self._wall[-1] - self._wall[0]) + 1, stride):
                if not len(gaps):
                    return filled
                wanted = self._wall[gaps] + np.array([[-distance], [distance]])
                ranks = np.searchsorted(self._wall, wanted, sorter=self._by_wall)
                places = self._by_wall[np.minimum(ranks, len(values) - 1)]
                near = np.where(self._wall[places] == wanted, values[places], np.nan)
                found = ~np.isnan(near).all(axis=0)
                filled[gaps[found]] = np.nanmean(near[:, found], axis=0)
                gaps = gaps[~found]
        return filled

    def fill_from_days(self, values: Floats) -> Floats:
        return self.fill(values, (DAY, HOUR))

    def _completed(
        self,
        values: Floats,
        steps: Steps,
        what: str,
        strides: tuple[int, ...],
        most_share: float = _MOST_FILLED_SHARE,
    ) -> tuple[Floats, float]:
        gaps, edge = np.isnan(values), 2 * self._calendar.steps_per_hour
        if gaps.mean() > most_share or gaps[:edge].all() or gaps[-edge:].all():
            first, last = clock.timestamps(steps.starts[[0, -1]], self._calendar.timezone)
            raise InputError(
                f"{what} do not cover the period, {self._calendar}: {self.hours_of(gaps):,g} "
                "hours are missing, the first at "
                f"{self._calendar.steps[int(gaps.argmax())]:%Y-%m-%d %H:%M}. They run from "
                f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. Add the missing dates, or set data.start "
                "and data.end."
            )
        return self.fill(values, strides), self.hours_of(gaps)

    def by_date(self, steps: Steps, standard_offset: int | None) -> tuple[Floats, dict[str, float]]:
        """Weather from any year on the calendar, with NaN for gaps, and how many hours moved."""
        if standard_offset is None:
            standard_offset = clock.standard_offset(self._calendar.timezone, self._starts[0])

        def time_of_year(instants: Seconds) -> Seconds:
            times = (instants + standard_offset).astype("datetime64[s]")
            months = times.astype("datetime64[M]")
            return months.astype(int) % 12 * 31 * DAY + (times - months).astype(int)

        own = self.place(steps.starts, steps.values)
        keys, wanted = time_of_year(steps.starts), time_of_year(self._starts)
        dated = np.where(np.isnan(own), _look_up(keys, steps.values, wanted), own)
        leap_day = np.isnan(dated) & (wanted // DAY == 31 + 28)
        dated[leap_day] = _look_up(keys, steps.values, wanted[leap_day] - DAY)
        borrowed = self.hours_of(np.isnan(own) & ~np.isnan(dated) & ~leap_day)
        return dated, {"other year": borrowed, "leap day": self.hours_of(leap_day)}

    def irradiance(
        self, name: str, steps: Steps, standard_offset: int | None
    ) -> tuple[Floats, dict[str, float]]:
        """Sun on the calendar, and how many hours came from elsewhere, by kind."""
        dated, moved = self.by_date(steps, standard_offset)
        values, filled = self._completed(
            dated, steps, f"data.irradiance: the readings of '{name}'", (DAY,)
        )
        return values, moved | {"filled": filled}

    def output(self, name: str, steps: Steps, file: FileRecord) -> tuple[Floats, dict[str, float]]:
        """PV output on its own dates, unless it has no year, and how many hours were moved."""
        values, moved = (
            self.by_date(steps, file.standard_offset)
            if file.is_typical_year
            else (self.place(steps.starts, steps.values), {})
        )
        what = f"data.pv: the readings of '{name}'"
        values, filled = self._completed(values, steps, what, (DAY, HOUR), MOST_METER_GAP_SHARE)
        return values, moved | {"filled": filled}

    def prices(self, name: str, steps: Steps, key: str) -> tuple[Floats, dict[str, float]]:
        """Prices on the calendar, and how many hours came from elsewhere, by kind."""
        own = self.place(steps.starts, steps.values)
        values = own.copy()
        outside = (steps.starts < self._starts[0] - _WEEK) | (
            steps.starts > self._starts[-1] + _WEEK
        )
        if outside.any() and np.isnan(own).any():
            # Whole weeks, by the wall clock, keep weekdays and the hours of the day in step.
            wall = steps.starts + clock.utc_offset(steps.starts, self._calendar.timezone)
            reach = (
                (wall[0] - self._wall[-1]) // (365 * DAY),
                (wall[-1] - self._wall[0]) // (365 * DAY) + 2,
            )
            years = sorted((year for year in range(*reach) if year), key=abs)
            # The year that covers the most goes first, so that the joins are few.
            shifts = [round(year * _WEEKS_PER_YEAR) * _WEEK for year in years]
            shifts.sort(key=lambda shift: -np.isin(self._wall + shift, wall).sum())
            for shift in [base + slack for slack in (0, -_WEEK, _WEEK) for base in shifts]:
                gaps = np.isnan(values)
                values[gaps] = _look_up(wall, steps.values, self._wall[gaps] + shift)
        shifted = self.hours_of(np.isnan(own) & ~np.isnan(values))
        values, filled = self._completed(
            values, steps, f"{key}: the prices of '{name}'", (_WEEK, DAY)
        )
        return values, {"shifted": shifted, "filled": filled}


def warn_about_moved_hours(key: str, moved: dict[str, dict[str, float]]) -> None:
    """`moved` gives, for each series, how many of its hours were moved in each way."""
    by_kind: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for name, counts in moved.items():
        for kind, count in counts.items():
            if count:
                by_kind[kind][name] = count
    for kind, counts in by_kind.items():
        warn(f"{key}: {max(counts.values()):,g} hours {_MOVED[kind]} ({some(counts, 3)}).")


def mean_day(values: Floats, steps: pd.DatetimeIndex) -> Floats:
    """The mean at each hour of the wall clock."""
    hour = steps.hour.to_numpy()
    return np.bincount(hour, values, HOURS_PER_DAY) / np.maximum(
        np.bincount(hour, minlength=HOURS_PER_DAY), 1
    )
