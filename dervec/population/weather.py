"""Where each zone's weather is, and what it holds besides the sun. Only tilted panels ask."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dervec.array_types import Floats
from dervec.model.calendar import Calendar
from dervec.model.pv_yield import Site

QUANTITIES = "dni", "dhi", "temp_air", "wind_speed", "albedo", "lag_seconds"


@dataclass(frozen=True)
class Station:
    """Whose weather a zone has. Degrees are NaN where no file gives them."""

    name: str
    latitude: float
    longitude: float
    altitude: float = 0.0


@dataclass(frozen=True, eq=False)
class Weather:
    """A station for each zone. Series are laid on the calendar only when they are asked for."""

    stations: tuple[Station, ...]
    series: Callable[[str, Calendar], dict[str, Floats]]  # a station's, by pvlib's names
    fingerprint: str  # of the series

    def site(self, zone: int, calendar: Calendar, ghi: Floats) -> Site:
        """The zone's weather under the sun `ghi`, W/m², which may not be the one that was read."""
        station = self.stations[zone]
        series = self.series(station.name, calendar)
        unknown = np.full(len(ghi), np.nan)
        if (read := series.get("ghi", unknown)).sum() > 0 and np.allclose(
            ghi, (scale := ghi.sum() / read.sum()) * read
        ):
            series |= {part: scale * series.get(part, unknown) for part in ("dni", "dhi")}
        else:  # the parts belong to another sun
            series |= dict.fromkeys(("dni", "dhi"), unknown)
        altitude = float(series["altitude"][0]) if "altitude" in series else station.altitude
        others = (series.get(quantity, unknown) for quantity in QUANTITIES)
        return Site(station.latitude, station.longitude, altitude, ghi, *others)


@dataclass(frozen=True, eq=False)
class MadeSeries:
    """The temperatures of made-up zones."""

    calendar: Calendar
    celsius: dict[str, Floats]

    def __call__(self, name: str, calendar: Calendar) -> dict[str, Floats]:
        return {"temp_air": self.celsius[name]} if calendar == self.calendar else {}
