"""The weather that users' files hold besides the sun, and where it was measured."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.digest import digest
from dervec.model.calendar import Calendar
from dervec.population.align import Aligner
from dervec.population.weather import QUANTITIES, Station, Weather
from dervec.population.zone_series import ZoneSeries
from dervec.readers.series import extra_steps

_SLOW = "temp_air", "wind_speed", "altitude"  # so that nearby days can fill their gaps


class _ReadSeries:
    def __init__(self, sun: ZoneSeries) -> None:
        self._sun = sun

    def __call__(self, name: str, calendar: Calendar) -> dict[str, Floats]:
        sun, aligner, found = self._sun, Aligner(calendar), {}
        offset = sun.standard_offset(name)
        for quantity in (*QUANTITIES, "altitude"):
            if steps := extra_steps(
                sun.with_extras, name, quantity, calendar.timezone, calendar.step_minutes
            ):
                values = aligner.by_date(steps, offset)[0]
                if not np.isnan(values).all():
                    found[quantity] = (
                        aligner.fill_from_days(values) if quantity in _SLOW else values
                    )
        if "lag_seconds" in found:  # which the reader counts from the middle of the hour
            middles = (np.arange(calendar.steps_per_hour) + 0.5) * calendar.step_minutes
            found["lag_seconds"] += np.resize(60 * (30 - middles), len(calendar.steps))
        if found.keys() & {"dni", "dhi"}:
            found["ghi"] = aligner.fill_from_days(aligner.by_date(sun.steps[name], offset)[0])
        return found

    def fingerprint(self) -> str:
        return digest(
            [
                (part.names, part.name_index, part.seconds, part.values, list(part.extras.items()))
                for part in self._sun.with_extras
            ]
        )


def weather_at(
    sun: ZoneSeries, names: list[str], homes: pd.DataFrame, weather_of: NDArray[np.object_]
) -> Weather:
    """The stations `names`. One whose file has no location stands among its homes."""
    among = homes[["latitude", "longitude"]].astype(float).groupby(weather_of).median()
    altitudes = {name: file.altitude for file in sun.files for name in file.series}
    stations = []
    for name in names:
        place = sun.locations.get(name, (np.nan, np.nan))
        latitude, longitude = among.loc[[name]].to_numpy()[0] if np.isnan(place).any() else place
        stations.append(Station(name, float(latitude), float(longitude), altitudes[name] or 0.0))
    series = _ReadSeries(sun)
    return Weather(tuple(stations), series, series.fingerprint())
