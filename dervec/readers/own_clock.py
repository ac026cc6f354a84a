"""Which clock the tariff follows when `data.timezone` is not given."""

import datetime as dt
from collections.abc import Iterable

import numpy as np

from dervec.errors import InputError, some, warn
from dervec.model.calendar import DEFAULT_TIMEZONE
from dervec.readers.readings import FileRecord
from dervec.readers.time.clock import DAY, Seconds, offset_name, parse_timezone, utc_offset

# Each stands for all zones that change their clocks as it does.
_WITH_SUMMER_TIME = (
    DEFAULT_TIMEZONE,
    "America/Anchorage",
    "America/Denver",
    "America/Chicago",
    "America/New_York",
    "America/Halifax",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "Australia/Adelaide",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_WITHOUT = "America/Phoenix", "Pacific/Honolulu", "Asia/Kolkata", "Asia/Tokyo", "Australia/Brisbane"
_PACIFIC_LONGITUDES = -135, -114
_SOME_DAYS = (50 * 365 + np.arange(0, 365, 7)) * DAY


def _offsets(file: FileRecord) -> tuple[Seconds, Seconds] | None:
    """Some instants and their offsets by the file's own clock, if that says where it is."""
    if file.own_zone is not None:
        instants, offsets = _SOME_DAYS, utc_offset(_SOME_DAYS, file.own_zone)
    elif file.standard_offset is not None:
        instants, offsets = _SOME_DAYS, np.full(len(_SOME_DAYS), file.standard_offset)
    elif file.own_offsets is not None:
        instants, offsets = file.own_offsets
    else:
        return None
    return (instants, offsets) if offsets.any() else None  # UTC is kept anywhere


def _fits(file: FileRecord, zone: dt.tzinfo) -> bool:
    if (stated := _offsets(file)) is None:
        return True
    instants, offsets = stated
    own = utc_offset(instants, zone)
    # A time that ends its interval may keep the old offset as the clocks change.
    is_local = (offsets == own) | (offsets == utc_offset(instants - 1, zone))
    return bool(is_local.all() or (offsets == utc_offset(_SOME_DAYS, zone).min()).all())


def certain_zone(file: FileRecord) -> dt.tzinfo | None:
    """The zone that a file names, or that its offsets show by changing with the seasons."""
    if (stated := _offsets(file)) is None:
        return None
    if file.own_zone is not None:
        name = str(file.own_zone)
        return file.own_zone if "/" in name and not name.startswith("Etc/") else None
    if not np.ptp(stated[1]):
        return None
    zones = [zone for zone in map(parse_timezone, _WITH_SUMMER_TIME) if _fits(file, zone)]
    return zones[0] if len(zones) == 1 else None


def _clock_name(file: FileRecord) -> str:
    stated = _offsets(file)
    offsets = [] if stated is None else np.unique(stated[1]).tolist()
    return str(certain_zone(file) or some(map(offset_name, offsets)))


def _question(file: FileRecord, says: str) -> str:
    zones = map(parse_timezone, (*_WITH_SUMMER_TIME, *_WITHOUT) if _offsets(file) else ())
    likely = [certain_zone(file)] if certain_zone(file) else [z for z in zones if _fits(file, z)]
    such = f", such as {' or '.join(map(str, likely))}" if likely else ""
    return (
        f"{file.path} {says}, but with no data.timezone the tariff would follow "
        f"{DEFAULT_TIMEZONE}. Set data.timezone to the homes' own{such}."
    )


def _ask(question: str, must_know: bool) -> None:
    if must_know:
        raise InputError(question)
    warn(question)


def check_meters(files: list[FileRecord], zone: dt.tzinfo, must_know: bool) -> None:
    """Say which zone was taken for want of a key, or ask if the meters keep another clock."""
    leader = next(filter(certain_zone, files), None)
    stray = next((file for file in files if not _fits(file, zone)), None)
    in_utc = [
        file
        for file in files
        if file.own_zone is not None or (file.own_offsets and len(file.own_offsets[0]))
    ]
    if stray and leader and _fits(leader, zone):
        _ask(
            f"{leader.path} keeps the clock of {_clock_name(leader)}, and {stray.path} that of "
            f"{_clock_name(stray)}. Set data.timezone to the tariff's.",
            must_know,
        )
    elif stray:
        _ask(_question(stray, f"keeps the clock of {_clock_name(stray)}"), must_know)
    elif leader and str(zone) != DEFAULT_TIMEZONE:
        warn(
            f"data.timezone is not given, so the tariff follows {zone}, the clock of {leader.path}."
        )
    elif in_utc and not any(map(_offsets, files)):
        warn(
            f"The times of {in_utc[0].path} do not say where the homes are, so the tariff follows "
            f"{DEFAULT_TIMEZONE}. If they are elsewhere, set data.timezone."
        )


def check_others(meters: list[FileRecord] | None, others: Iterable[FileRecord]) -> None:
    """Ask if the sun or prices are from elsewhere, and the meters say nothing of their zone.

    `meters` is None for a store, whose zone may have been chosen, so that gets only a warning.
    """
    if any(map(_offsets, meters or [])):
        return
    west, east = _PACIFIC_LONGITUDES
    for file in others:
        far = [
            place for _, place in file.locations.values() if not west <= place % 360 - 360 <= east
        ]
        if not _fits(file, parse_timezone(DEFAULT_TIMEZONE)):
            says = f"keeps the clock of {_clock_name(file)}"
        elif far and _offsets(file) is None:
            says = f"is for longitude {far[0]:g}"
        else:
            continue
        return _ask(_question(file, says), meters is not None)
