"""Time zones, and wall-clock times as instants. Times are whole seconds since 1970."""

import datetime as dt
import re
import zoneinfo
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.errors import InputError, suggestion

Seconds = NDArray[np.int64]

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
FIRST_YEAR, LAST_YEAR = 1971, 2099


def parse_timezone(name: str | dt.tzinfo) -> dt.tzinfo:
    """An IANA name such as Europe/London, or a fixed offset such as UTC+10."""
    if isinstance(name, dt.tzinfo):
        return name
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", str(name), re.I):
        offset = dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return dt.timezone(offset if fixed[1] == "+" else -offset)
    try:
        return zoneinfo.ZoneInfo(str(name))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggestion(name, sorted(zoneinfo.available_timezones()))
        raise InputError(f"data.timezone: there is no time zone '{name}'. {hint}") from None


def offset_name(seconds: int) -> str:
    """A fixed offset as `parse_timezone` reads it."""
    hours, minutes = divmod(abs(seconds) // MINUTE, 60)
    late = f":{minutes:02d}" * bool(minutes)
    return f"UTC{'-' if seconds < 0 else '+'}{hours}{late}" if seconds else "UTC"


def timestamps(seconds: Seconds, timezone: dt.tzinfo) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").tz_convert(timezone)


def to_seconds(times: pd.DatetimeIndex) -> Seconds:
    """Instants for times with a zone, and wall-clock times for those without."""
    return times.as_unit("s").to_numpy("datetime64[s]").astype(np.int64)


@cache
def _changes(timezone: dt.tzinfo) -> tuple[Seconds, Seconds]:
    """The instants at which the offset from UTC changes, and the offsets before and after each."""

    def look_up(instants: Seconds) -> Seconds:
        return to_seconds(timestamps(instants, timezone).tz_localize(None)) - instants

    weeks = np.arange(0, (LAST_YEAR - 1968) * 365 * DAY, 7 * DAY)
    weekly = look_up(weeks)
    changed = np.flatnonzero(np.diff(weekly))
    low, high = weeks[changed], weeks[changed + 1]
    while (high - low > 1).any():
        middle = (low + high) // 2
        before = look_up(middle) == weekly[changed]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high, np.concatenate([weekly[:1], weekly[changed + 1]])


def utc_offset(instants: Seconds, timezone: dt.tzinfo) -> Seconds:
    changes, offsets = _changes(timezone)
    return offsets[np.searchsorted(changes, instants, side="right")]


def standard_offset(timezone: dt.tzinfo, near: int = 50 * 365 * DAY) -> int:
    """The offset from UTC without daylight saving, in the year from an instant."""
    return int(utc_offset(near + np.array([0, 182 * DAY]), timezone).min())


def candidates(wall: Seconds, timezone: dt.tzinfo) -> tuple[Seconds, Seconds, NDArray[np.bool_]]:
    """The instants that wall-clock times mean by the offset before and after any nearby change.

    The two differ in autumn's repeated hour, and in spring's missing one, which is flagged.
    """
    changes, offsets = _changes(timezone)
    # On the wall clock, each change spans from the lesser of its two offsets to the greater.
    opens = changes + np.minimum(offsets[:-1], offsets[1:])
    closes = changes + np.maximum(offsets[:-1], offsets[1:])
    before = offsets[np.searchsorted(closes, wall, side="right")]
    after = offsets[np.searchsorted(opens, wall, side="right")]
    return wall - before, wall - after, after > before


def step_start(instants: Seconds, timezone: dt.tzinfo, step: int | Seconds = HOUR) -> Seconds:
    """The start of the local step. In some zones an hour starts at half past in UTC."""
    phase = int(utc_offset(instants[:1], timezone)[0]) % HOUR
    return (instants + phase) // step * step - phase
