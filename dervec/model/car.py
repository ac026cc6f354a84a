"""An electric car: when it is plugged in, and how it takes its energy."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dervec.array_types import Floats
from dervec.errors import InputError, suggestion
from dervec.model.calendar import Calendar
from dervec.model.technology import check_number

_CHARGING = "smart", "on_arrival"
_STAY = re.compile(r"\s*(\d\d?)(?::([0-5]\d))?\s*-\s*(\d\d?)(?::([0-5]\d))?\s*")
_DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class Car:
    """A car at each home. It always gets its energy, and it never discharges.

    Attributes:
        kwh_per_day: The energy that it takes from the wall in each stay. None means no car, except
            where the column `car_kwh_per_day` of a population's systems gives one.
        charger_kw: The most that it takes.
        plugged: Its daily stay, on the wall clock. A stay that the period cuts is passed over.
        charging: "smart" plans each stay for the lowest bill. "on_arrival" takes full power from
            the stay's start, as the car of a home with no system always does.

    Examples:
        >>> commuter = Car(kwh_per_day=9, charger_kw=7.2, plugged="18:00-08:00")
    """

    kwh_per_day: float | None = None
    charger_kw: float = 7.2
    plugged: str = "18:00-08:00"
    charging: str = "smart"

    def __post_init__(self) -> None:
        if self.kwh_per_day is not None:
            check_number("car.kwh_per_day", self.kwh_per_day)
        check_number("car.charger_kw", self.charger_kw, 1e-3)
        if not isinstance(self.charging, str) or self.charging not in _CHARGING:
            mend = suggestion(self.charging, _CHARGING)
            raise InputError(f"There is no car.charging {self.charging!r}. {mend}")
        _stay_minutes(self.plugged)


def _stay_minutes(plugged: object) -> tuple[int, int]:
    """When a stay begins and ends, in minutes after the midnight before it begins."""
    if isinstance(plugged, str) and (match := _STAY.fullmatch(plugged)):
        hour, minute, last_hour, last_minute = (int(part or 0) for part in match.groups())
        begin, end = 60 * hour + minute, 60 * last_hour + last_minute
        if begin < _DAY_MINUTES and end <= _DAY_MINUTES:
            return begin, end if end > begin else end + _DAY_MINUTES
    raise InputError(f'car.plugged must be two times such as "18:00-08:00", not {plugged!r}.')


class Stays:
    """Every whole stay of a period. Tables are [stays, the steps of the longest]."""

    def __init__(self, plugged: str, calendar: Calendar) -> None:
        self._steps, step_minutes = len(calendar.steps), calendar.step_minutes
        dates = pd.date_range(calendar.start.date(), periods=calendar.days + 1)

        def since_the_start(minutes: int) -> Floats:
            """A time that comes twice is the first, and one that is skipped is the next."""
            times = (dates + dt.timedelta(minutes=minutes)).tz_localize(
                calendar.timezone, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward"
            )
            return np.asarray((times - calendar.start) / pd.Timedelta(minutes=step_minutes))

        begin, end = map(since_the_start, _stay_minutes(plugged))
        is_whole = (begin >= 0) & (end <= self._steps)
        self.dates, begin, end = dates[is_whole], begin[is_whole, None], end[is_whole, None]
        step = np.floor(begin) + np.arange((np.ceil(end) - np.floor(begin)).max(initial=1))
        share = np.minimum(step + 1, end) - np.maximum(step, begin)
        self.step = np.minimum(step, self._steps - 1).astype(np.intp)
        self.hours = share.clip(0) * calendar.step_hours  # plugged in, in that step

    def check_long_enough(self, kwh: float, car: Car) -> None:
        if not len(self.dates):
            raise InputError(
                f"The period holds no whole stay of car.plugged={car.plugged}. Give more days."
            )
        hours = self.hours.sum(axis=1)
        if kwh > car.charger_kw * hours.min() * (1 + 1e-9):
            raise InputError(
                f"A car needs {kwh:g} kWh, but its stay from {self.dates[hours.argmin()]:%Y-%m-%d} "
                f"lasts {hours.min():g} hours, in which {car.charger_kw:g} kW give only "
                f"{car.charger_kw * hours.min():g}. Raise car.charger_kw, or lengthen car.plugged."
            )

    def series(self, by_stay: Floats) -> Floats:
        """From [homes, stays, steps of a stay] to [homes, steps of the period]."""
        series = np.zeros((len(by_stay), self._steps), by_stay.dtype)
        for first in (0, 1):  # two stays in a row may share a step
            inside = self.hours[first::2] > 0
            series[:, self.step[first::2][inside]] += by_stay[:, first::2][:, inside]
        return series

    def on_arrival(self, kwh: Floats, charger_kw: float) -> Floats:
        """Each of these cars' charging at full power from each stay's start, [cars, steps]."""
        needs, need_of = np.unique(kwh, return_inverse=True)
        room = charger_kw * self.hours
        taken = np.clip(needs[:, None, None] - (room.cumsum(axis=1) - room), 0, room)
        return self.series(taken)[need_of]
