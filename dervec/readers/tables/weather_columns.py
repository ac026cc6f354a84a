"""What a weather table holds besides global irradiance, which only tilted panels need."""

import re

import numpy as np
from numpy.typing import NDArray

from dervec.readers.io.table import words
from dervec.readers.readings import Extra
from dervec.readers.tables.units import irradiance_unit
from dervec.readers.time.clock import HOUR

_POSSIBLE = {  # whatever lies outside marks a missing value
    "dni": (-50, 2000),
    "dhi": (-50, 2000),
    "temp_air": (-90, 70),
    "wind_speed": (0, 60),
    "albedo": (0.01, 0.99),
    "altitude": (-500, 9000),
}
_UNITS = {  # a factor and an offset to °C or m/s
    r"temp_air.* f(ahrenheit)?": (5 / 9, -160 / 9),
    r"temp_air.* k": (1.0, -273.15),
    r"wind_speed.* km ?h": (1 / 3.6, 0.0),
    r"wind_speed.* mp ?h": (0.44704, 0.0),
    r"wind_speed.* kn(ots)?": (1852 / HOUR, 0.0),
}


def weather_scale(
    quantity: str, header: str, ghi_scale: tuple[float, bool]
) -> tuple[float, float, bool]:
    """A column's factor and offset to the usual unit, and whether it is summed over a step."""
    if quantity in ("dni", "dhi"):
        stated = irradiance_unit(header)
        factor, summed = stated[1:] if stated else ghi_scale
        return factor, 0.0, summed
    found = (to for unit, to in _UNITS.items() if re.fullmatch(unit, f"{quantity} {words(header)}"))
    return *next(found, (1.0, 0.0)), False


def possible(quantity: str, values: NDArray[np.floating], summed: bool = False) -> Extra:
    """The values, with NaN for those that mark a missing one."""
    least, most = _POSSIBLE[quantity]
    kept = np.where((values >= least) & (values <= most), values, np.nan)
    return Extra(kept.astype(np.float32), summed)
