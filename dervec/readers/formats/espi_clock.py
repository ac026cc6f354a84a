"""The clock of a Green Button feed. Its times should count from 1970 in UTC, but not all do."""

import datetime as dt
from pathlib import Path

import numpy as np

from dervec.errors import InputError, warn
from dervec.model.calendar import DEFAULT_TIMEZONE
from dervec.readers.options import ReadOptions
from dervec.readers.time import clock
from dervec.readers.time.clock import DAY, HOUR, Seconds, parse_timezone

_NORTH_AMERICA = {
    -9 * HOUR: "America/Anchorage",
    -8 * HOUR: "America/Los_Angeles",
    -7 * HOUR: "America/Denver",
    -6 * HOUR: "America/Chicago",
    -5 * HOUR: "America/New_York",
    -4 * HOUR: "America/Halifax",
    -7 * HOUR // 2: "America/St_Johns",
}


def _at_midnight(starts: Seconds, zone: dt.tzinfo) -> bool:
    return bool(np.mean((starts + clock.utc_offset(starts, zone)) % DAY == 0) >= 0.5)


def stated_zone(parameters: list[dict[str, str]], block_starts: Seconds) -> dt.tzinfo | None:
    """The zone that LocalTimeParameters describe, or only their offset if that leaves a doubt."""
    zones = list[dt.tzinfo]()
    for fields in parameters:
        try:
            offset, saving = int(fields["tzOffset"]), int(fields.get("dstOffset", 0))
            fixed = dt.timezone(dt.timedelta(seconds=offset))
        except (KeyError, ValueError, OverflowError):
            continue
        saves = saving and fields.get("dstStartRule", "").upper() != "FFFFFFFF"
        name = _NORTH_AMERICA.get(offset) if saves else None
        zones.append(parse_timezone(name) if name else fixed)
    if len(set(zones)) != 1:
        return dt.UTC if zones else None
    # Some give the offset of the day of the download. Days that start at another midnight show it.
    others = map(parse_timezone, _NORTH_AMERICA.values())
    if not _at_midnight(block_starts, zones[0]) and any(
        _at_midnight(block_starts, zone) for zone in others
    ):
        return dt.timezone(dt.timedelta(seconds=clock.standard_offset(zones[0])))
    return zones[0]


def zone_of_days(block_starts: Seconds) -> dt.tzinfo:
    """For a feed that states no zone: the default if its days start then, and otherwise UTC."""
    default = parse_timezone(DEFAULT_TIMEZONE)
    return default if _at_midnight(block_starts, default) else dt.UTC


def _follows_the_changes(starts: Seconds, zone: dt.tzinfo) -> bool:
    """Whether times skip spring's hour or repeat autumn's."""
    hours = np.arange(starts.min() // HOUR + 1, starts.max() // HOUR) * HOUR
    before, after, skipped = clock.candidates(hours, zone)
    changing = before != after
    seen, counts = np.unique(starts // HOUR * HOUR, return_counts=True)
    count = dict(zip(seen.tolist(), counts.tolist(), strict=True))
    return any(
        count.get(hour, 0) == (0 if in_spring else 2 * count[hour - HOUR])
        for hour, in_spring in zip(hours[changing].tolist(), skipped[changing], strict=True)
        if hour - HOUR in count and hour + HOUR in count
    )


def wall_clock(
    path: Path,
    starts: Seconds,
    block_starts: Seconds,
    zone: dt.tzinfo,
    is_sdge: bool,
    options: ReadOptions,
) -> dt.tzinfo | None:
    """The zone whose wall clock the feed wrote as if it were UTC, or None if it keeps to UTC.

    `starts` are those of one series, and `zone` is where the meter is taken to be.
    """
    whole_days = _at_midnight(block_starts, dt.UTC)
    if options.meter_timezone:
        zone = options.meter_zone
        if not clock.utc_offset(starts, zone).any():
            return None
        if whole_days or _follows_the_changes(starts, zone):
            return zone
        raise InputError(
            f"{path}: data.meter_timezone is {zone}, but Green Button's times count from 1970 in "
            "UTC. Drop the key; data.timezone sets the tariff's clock."
        )
    if whole_days and is_sdge:
        return parse_timezone(DEFAULT_TIMEZONE)
    if (whole_days or len(np.unique(starts)) < len(starts)) and _follows_the_changes(starts, zone):
        return zone
    if whole_days and clock.standard_offset(zone):
        warn(
            f"{path}: its days start at midnight in UTC, and its times were read as UTC, as Green "
            f"Button's should be. Some utilities write local time so: if the mean day looks "
            f"shifted, set data.meter_timezone={zone}."
        )
    return None
