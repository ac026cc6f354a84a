"""Checks a sun's clock against solar noon, at its file's place or else at its time zone's."""

import datetime as dt
import re
from importlib import resources

import numpy as np

from dervec.errors import warn
from dervec.readers.readings import FileRecord
from dervec.readers.resample.steps import Steps
from dervec.readers.time import clock
from dervec.readers.time.clock import DAY, HOUR, Seconds

_MOST_HOURS_OFF = 0.5
_MOST_HOURS_OFF_IN_A_ZONE = 1.5  # from the city that it is named after
_YEAR = 365.2422 * DAY


def _hours_after_noon(middles: Seconds, ghi: np.ndarray, longitude: float) -> float | None:
    """The centre of the mean day's light in solar time, if there are whole days to tell it by."""
    season = 2 * np.pi * (middles % _YEAR / DAY - 80) / 365
    equation_minutes = 9.87 * np.sin(2 * season) - 7.53 * np.cos(season) - 1.5 * np.sin(season)
    solar_hours = middles % DAY / HOUR + longitude / 15 + equation_minutes / 60
    # Each time of day counts equally, however many days have it.
    _, time_of_day, counts = np.unique(middles % DAY, return_inverse=True, return_counts=True)
    if len(counts) < 24 or not ghi.any():
        return None
    # A root weighs daylight more than brightness, so that cloudy afternoons do not move the centre.
    weights = np.sqrt(ghi) / counts[time_of_day]
    centre = np.sum(weights * np.exp(2j * np.pi * (solar_hours - 12) / 24))
    return float(np.angle(centre) * 12 / np.pi)


def _longitude_of(zone: dt.tzinfo) -> float:
    """That of the zone's city, or of a fixed offset's meridian. UTC says nothing of the place."""
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds() / HOUR * 15 or np.nan
    folder, name = resources.files("tzdata") / "zoneinfo", re.escape(str(zone))
    links = (folder / "tzdata.zi").read_text(encoding="utf-8")
    listed = (folder / "zone.tab").read_text(encoding="utf-8")
    for each in (name, *re.findall(rf"(?m)^L (\S+) {name}$", links)):  # US/Pacific is a link
        if found := re.search(rf"\d([-+])(\d{{3}})(\d\d)\d*\t{each}\s", listed):
            return (int(found[2]) + int(found[3]) / 60) * int(f"{found[1]}1")
    return np.nan


def _nearest_clock(offset: float, study_offset: int) -> int:
    """An offset that is whole hours from UTC, or from the study's clock."""
    near = (round((offset - base) / HOUR) * HOUR + base for base in (0, study_offset))
    return (min(near, key=lambda each: abs(each - offset)) + 10 * HOUR) % DAY - 10 * HOUR


def _mend(file: FileRecord, true_offsets: list[int], zone: dt.tzinfo, late: float) -> str:
    if file.layout is None or file.clock.startswith("offsets"):
        return "Check the offset that the file states, and its longitude; west is negative."
    right = clock.offset_name(true_offsets[0]) if len(set(true_offsets)) == 1 else str(zone)
    mend = f"If its clock is {right}, give 'clock: {right}' in data.layout"
    other = {("start", 1): "end", ("end", -1): "start"}.get((str(file.layout.label), round(late)))
    if other and file.interval_seconds == HOUR:
        mend += f"; if its times {other} their hours, give 'label: {other}'"
    return f"{mend}. Otherwise check its longitude; west is negative."


def check_solar_noon(
    name: str, steps: Steps, lag_seconds: float, file: FileRecord, study_zone: dt.tzinfo
) -> None:
    """`lag_seconds` is from the middle of an hour to when the sun was sampled."""
    latitude, longitude = file.locations.get(name, (np.nan, np.nan))
    is_placed, most_off = name in file.locations, _MOST_HOURS_OFF
    if not is_placed:
        latitude, longitude, most_off = 0, _longitude_of(study_zone), _MOST_HOURS_OFF_IN_A_ZONE
    known = ~np.isnan(steps.values)
    starts, ghi = steps.starts[known], steps.values[known]
    if not (abs(latitude) < 85 and abs(longitude) <= 360) or len(starts) < 24:
        return
    middles = starts + int(np.median(np.diff(starts)) / 2 + lag_seconds)
    zone = file.own_zone or study_zone
    # Daylight saving, wrongly assumed or wrongly left out, shifts only one season.
    seasons, lates, true_offsets = clock.utc_offset(starts, study_zone), [], []
    for season in np.unique(seasons):
        rows = seasons == season
        if rows.mean() < 0.1:
            continue
        if (hours := _hours_after_noon(middles[rows], ghi[rows], longitude)) is not None:
            used = int(np.median(clock.utc_offset(starts[rows], zone)))
            lates.append(round(hours, 1))
            true_offsets.append(_nearest_clock(used + hours * HOUR, int(season)))
    if lates and abs(late := max(lates, key=abs)) > most_off:
        is_seasonal = min(map(abs, lates)) <= _MOST_HOURS_OFF
        where = f"at longitude {longitude:g}" if is_placed else f"in {study_zone}"
        warn(
            f"data.irradiance: the sun of '{name}' is centred {abs(late):.1f} hours "
            f"{'after' if late > 0 else 'before'} solar noon {where}"
            f"{', for part of the year' * is_seasonal}. "
            + _mend(file, true_offsets, study_zone, late)
        )
