"""Sun and prices by zone, laid on the calendar and checked for a shifted clock or a wrong unit."""

import datetime as dt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.errors import InputError, warn
from dervec.model.calendar import Calendar
from dervec.population.align import Aligner, mean_day, warn_about_moved_hours
from dervec.population.places import assign
from dervec.population.solar_noon import check_solar_noon
from dervec.readers.io.frames import Input
from dervec.readers.options import ReadOptions
from dervec.readers.series import StepSeries
from dervec.readers.time.clock import timestamps


def check_noon(what: str, light: Floats, steps: pd.DatetimeIndex) -> None:
    day = mean_day(light, steps)
    noon = (
        np.angle(np.sum(day * np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)))
        % (2 * np.pi)
        * 12
        / np.pi
    )
    if abs(noon - 12.5) > 2.75 or day[[23, 0]].mean() > 0.2 * day.max():
        offset = (steps[0].utcoffset() or pd.Timedelta(0)).total_seconds() / 3600
        likely = (
            "in UTC"
            if abs((noon - 12.5 + offset + 12) % 24 - 12) < 2
            else f"about {(noon - 0.5) % 24 - 12:+.0f} hours off"
        )
        warn(
            f"{what} peaks at {noon:.0f}:00 in "
            f"{steps.tz}{', and shines at midnight' if day[[23, 0]].any() else ''}. Its times may "
            f"be {likely}. Check data.timezone, or give the timestamps their offset."
        )


def _implausible(ghi: Floats, steps: pd.DatetimeIndex) -> str | None:
    """What is wrong with an amount of sun that no place gets."""
    peak, day, days = np.quantile(ghi, 0.999), mean_day(ghi, steps), steps.normalize().nunique()
    if peak > 1500:
        return f"reaches {peak:,.0f} W/m², which is more than there is above the atmosphere"
    # Where the days are long, one in a week is bright. In a year, one is anywhere.
    has_long_days = days >= 7 and (day > 0.01 * day.max()).sum() >= 13
    if peak < (500 if days >= 300 else 380 if has_long_days else 0):
        return f"reaches only {peak:,.0f} W/m², where a clear noon has 700 to 1,000"
    return None


def _check_sun(name: str, ghi: Floats, steps: pd.DatetimeIndex) -> None:
    if not ghi.any():
        raise InputError(
            f"data.irradiance: '{name}' has no sun at all in the period, so no PV can be sized."
        )
    check_noon(f"data.irradiance: the sun of '{name}'", ghi, steps)
    if not 2 < ghi.mean() < 2000:
        warn(
            f"data.irradiance: the mean of '{name}' is {ghi.mean():.3g} W/m², where 100 to 300 is "
            "usual. Its unit may be off by 1,000."
        )
    elif doubt := _implausible(ghi, steps):
        warn(
            f"data.irradiance: the sun of '{name}' {doubt}. Check its unit, and give that as unit "
            "in data.layout."
        )


def _check_prices(name: str, per_mwh: Floats) -> None:
    if not 1 <= (mean := np.abs(per_mwh).mean()) <= 5000 and mean:
        likely = "per kWh" if mean < 1 else "in a smaller unit"
        warn(
            f"data.wholesale: the mean price of '{name}' is {mean:.3g} per MWh. It may be "
            f"{likely}; check data.price_unit."
        )


class ZoneSeries:
    """One key's series, each laid on the calendar when a household needs it."""

    def __init__(self, key: str, paths: Input, options: ReadOptions) -> None:
        series = StepSeries(key, paths, options)
        self.key, self.steps, self.files = key, dict(series), series.files
        self.with_extras = series.with_extras
        self._offsets = {name: file.standard_offset for file in self.files for name in file.series}
        self.locations = {
            name: place for file in self.files for name, place in file.locations.items()
        }

    def standard_offset(self, name: str) -> int | None:
        return self._offsets[name]

    def assigned(self, homes: pd.DataFrame) -> NDArray[np.object_]:
        column = "weather" if self.key == "irradiance" else "node"
        # A publisher's one node is not named as the user's zones are.
        serves_all = not any(
            file.names_its_series and not (file.layout and file.layout.name) for file in self.files
        )
        located = {name: place for name, place in self.locations.items() if name in self.steps}
        return assign(homes, column, f"data.{self.key}", sorted(self.steps), located, serves_all)

    def _check_clock(self, name: str, timezone: dt.tzinfo) -> None:
        lags = [
            part.extras["lag_seconds"].values
            for part in self.with_extras
            if name in part.names and "lag_seconds" in part.extras
        ]
        file = next(file for file in self.files if name in file.series)
        lag = float(np.concatenate(lags).mean()) if lags else 0.0
        check_solar_noon(name, self.steps[name], lag, file, timezone)

    def check_unaligned(self, timezone: dt.tzinfo) -> None:
        """The checks of `on_calendar`, for when there are no meters to give a calendar."""
        for name, steps in self.steps.items():
            if self.key == "irradiance":
                _check_sun(name, steps.values, timestamps(steps.starts, timezone))
                self._check_clock(name, timezone)
            else:
                _check_prices(name, steps.values)

    def on_calendar(self, names: list[str], calendar: Calendar) -> Floats:
        """[names, steps], in kWh/m² or per kWh."""
        aligner, aligned, moved = Aligner(calendar), {}, {}
        for name in dict.fromkeys(names):
            if self.key == "irradiance":
                aligned[name], moved[name] = aligner.irradiance(
                    name, self.steps[name], self._offsets[name]
                )
                _check_sun(name, aligned[name], calendar.steps)
                self._check_clock(name, calendar.timezone)
            else:
                aligned[name], moved[name] = aligner.prices(
                    name, self.steps[name], "data.wholesale"
                )
                _check_prices(name, aligned[name])
        warn_about_moved_hours(f"data.{self.key}", moved)
        step_hours = calendar.step_hours if self.key == "irradiance" else 1
        return np.array([aligned[name] for name in names]) / 1000 * step_hours
