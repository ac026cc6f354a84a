"""Finds the clock that a table states, in its time columns' names or above its header."""

import datetime as dt
import re
import zoneinfo
from contextlib import suppress
from functools import cache

import numpy as np

from dervec.errors import InputError, warn
from dervec.readers.io.cells import distinct, is_text
from dervec.readers.io.table import Table, words
from dervec.readers.tables import preamble
from dervec.readers.tables.times import TimeColumns
from dervec.readers.time import clock
from dervec.readers.time.clock import DAY, HOUR, offset_name, parse_timezone

_ZONES = {  # the names of a zone's standard time, and then of its summer or prevailing time
    # Before the American names, which these contain.
    "Australia/Sydney": (
        "aest|nem time|australian? eastern standard time",
        "aedt|australian? eastern( daylight)? time|aus eastern standard time",
    ),
    "Australia/Adelaide": (
        "acst|australian? central standard time",
        "acdt|australian? central( daylight)? time",
    ),
    "Australia/Darwin": ("", "aus central standard time"),
    "America/New_York": (
        "est|eastern standard time",
        "edt|ept|eastern( prevailing| daylight)? time",
    ),
    "America/Chicago": (
        "cst|central standard time",
        "cdt|cpt|central( prevailing| daylight)? time",
    ),
    "America/Denver": (
        "mst|mountain standard time",
        "mdt|mpt|mountain( prevailing| daylight)? time",
    ),
    "America/Los_Angeles": (
        "pst|pacific standard time",
        "pdt|ppt|pacific( prevailing| daylight)? time",
    ),
    "Australia/Perth": ("awst", "awdt"),
    "Pacific/Auckland": ("nzst", "nzdt"),
    "America/Anchorage": ("akst", "akdt"),
    "Pacific/Honolulu": ("hst", "hawaii time"),
    "Asia/Tokyo": ("jst", "jdt"),
    "Asia/Seoul": ("", "kst"),
    "Asia/Hong_Kong": ("", "hkt"),
    "Asia/Singapore": ("", "sgt"),
    "Africa/Johannesburg": ("", "sast"),
    "Europe/Moscow": ("", "msk|мск"),
    "Europe/London": ("gmt", "bst|uk time|gmt standard time"),
    # In Europe, the winter's name commonly stands for the whole year.
    "Europe/Brussels": (
        "",
        "cet|cest|mez|mesz|(central europe(an)?|w europe|romance)( summer| standard)? time",
    ),
    "Europe/Helsinki": ("", "eet|eest|eastern european( summer)? time"),
    "Europe/Lisbon": ("", "wet|west"),
}
_WITHOUT_SUMMER = {  # a region's name also covers its parts that keep no daylight saving
    ("America/Denver", "America/Phoenix"): "mountain time",
    ("Australia/Sydney", "Australia/Brisbane"): "eastern time",
    ("Australia/Adelaide", "Australia/Darwin"): "central time",
}
_SEASONS = np.array([0, 182 * DAY]) + 54 * 365 * DAY  # a winter and a summer
_OFFSET = r"(?i)(?<![a-z])(?:utc|gmt) ?([-+−]) ?(\d\d?)(?::?(\d\d))?"
_PLAIN_WORDS = r"\b([Ee]st|[Ww]est|[Ww]et|[Cc]et)\b"  # in a sentence, clocks only in capitals
_ABOUT_TIME = r"(?i)\b(times?|timestamps?|time ?zone|clock|tz|zeit\w*|heures?|horas?|tijd\w*)\b"


@cache
def _iana_names() -> frozenset[str]:
    return frozenset(name for name in zoneinfo.available_timezones() if "/" in name)


def _city_after(offset: str, text: str) -> str | None:
    """The zone in a label such as '(UTC+01:00) Amsterdam, Berlin', whose offset is winter's."""
    cities = {
        name.rpartition("/")[2].replace("_", " "): name
        for name in sorted(_iana_names())
        if re.match("Africa|America|Asia|Atlantic|Australia|Europe|Pacific", name)
    }
    for city in re.split(r"\s*[,/]\s*", text.removesuffix(" time").strip(' )"')):
        if name := cities.get(city):
            offsets = clock.utc_offset(_SEASONS, parse_timezone(name))
            if offset in map(offset_name, offsets.tolist()):
                return name
    return None


def _named(text: str) -> tuple[str, bool] | None:
    """The clock that a text names, and whether it names only that zone's standard time."""
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+", text):
        if name in _iana_names() and not name.startswith("Etc"):
            return name, False
    text = re.sub(r"\(([ECMP])T\)", r" \1PT ", text)  # ET is Eastern Prevailing Time
    said = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text).lower()))
    for zone, (_, prevailing) in _ZONES.items():
        if re.search(rf"\b({prevailing})\b", said):
            return zone, False
    if offset := re.search(_OFFSET, text):
        seconds = int(offset[2]) * HOUR + int(offset[3] or 0) * 60
        fixed = offset_name(seconds if offset[1] == "+" else -seconds)
        return _city_after(fixed, text[offset.end() :]) or fixed, False
    if re.search(r"\b(utc|gmt|zulu)\b|utc$|gmt$", said):
        return "UTC", False
    for zone, (standard, _) in _ZONES.items():
        if standard and re.search(rf"\b({standard})\b", said):
            return zone, True
    return ("standard", False) if re.search(r"\b(lst|local standard time)\b", said) else None


def _standard_or_prevailing(table: Table, times: TimeColumns, name: str, mend: str) -> str:
    """Some write EST for standard time, and some for the wall clock. Spring's change tells."""
    zone, found = parse_timezone(name), times.read(table.sample)
    wall = np.unique(found.seconds[found.valid & found.is_wall_clock])
    standard = clock.standard_offset(zone, int(wall[0])) if len(wall) else 0
    if not len(wall) or clock.candidates(wall, zone)[2].any():
        return offset_name(standard)
    in_summer = clock.utc_offset(wall - standard, zone) != standard
    sprang = ~in_summer[:-1] & in_summer[1:] & (np.diff(wall) < DAY)
    if sprang.any():
        return name
    if in_summer.any():
        warn(
            f"{table.path} names a standard time, so it was read as {offset_name(standard)} in "
            f"summer too. If it follows daylight saving, {mend.format(name)}."
        )
    return offset_name(standard)


def _in_preamble(table: Table, facts: dict[str, str]) -> tuple[str, bool] | None:
    if (seconds := preamble.number(table, facts, "utc offset seconds")) is not None:
        if seconds % (HOUR / 4):
            raise InputError(
                f"{table.path}: its offset of {facts['utc offset seconds']} seconds is no clock's. "
                "Give its clock in data.layout, such as 'clock: UTC+2'."
            )
        return offset_name(round(seconds)), False
    for key in ("utc_offset", "time zone", "timezone", "utc offset", "tz", "zeitzone"):
        if key not in facts:
            continue
        if hours := re.fullmatch(r"([-+]?\d\d?([.,]\d+)?)(?::(\d\d))?", facts[key]):
            sign = -1 if hours[1].startswith("-") else 1
            whole = float(hours[1].replace(",", "."))
            return offset_name(round(whole * HOUR) + sign * int(hours[3] or 0) * 60), False
        if found := _named(f"{facts[key]} time"):
            return found
        if not re.search(r"(?i)local|lokal", facts[key]):
            raise InputError(
                f"{table.path}: its time zone is '{facts[key][:40]}', which dervec does not know. "
                "Give it as clock in data.layout, such as 'clock: Europe/Paris'."
            )
    lines = preamble.preamble_text(table).split("\n")
    lines = [re.sub(r"local_time in [^,]*", "", line) for line in lines]  # a second column's clock
    # A time on such a line tells when the file was made, and not how its rows are kept.
    about = (
        re.sub(_PLAIN_WORDS, "", line)
        for line in lines
        if re.search(_ABOUT_TIME, line) and not re.search(r"\d:\d\d", re.sub(_OFFSET, "", line))
    )
    return next(filter(None, map(_named, about)), None)


def _stated(
    table: Table, times: TimeColumns, facts: dict[str, str], zone: dt.tzinfo
) -> tuple[str, bool] | None:
    header = " ".join(table.names[column] for column in times.columns)
    named = _named(header)
    if named is None or named[0] == "standard":
        named = _in_preamble(table, facts) or named
    if named is None and (column := table.find("time ?zone|tz")) is not None:
        cells = table.sample.columns[column].drop_null().unique().to_pylist()
        named = _named(" ".join(map(str, cells[:5])))
    if named and (region := _WITHOUT_SUMMER.get((named[0], str(zone)))):
        said = words(f"{header} {preamble.preamble_text(table)}")
        return (str(zone), False) if re.search(region, said) else named
    return named


def _check_offset_column(table: Table, times: TimeColumns, zone: dt.tzinfo, mend: str) -> None:
    """Refuse wall-clock times beside a column of offsets that are not the zone's."""
    column = table.find(r"((utc|gmt|tz|time ?zone) )?offset")
    if column is None or not is_text(cells := table.sample.columns[column]):
        return
    texts, index = distinct(cells)
    found = times.read(table.sample)
    for number, text in enumerate(texts[:4]):
        if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)", text):
            seconds = int(f"{offset[1]}1") * (int(offset[2]) * HOUR + int(offset[3]) * 60)
            wall = found.seconds[(index == number) & found.valid & found.is_wall_clock]
            if len(wall) and (clock.utc_offset(wall - seconds, zone) != seconds).mean() > 0.5:
                raise InputError(
                    f"{table.path}: column '{table.names[column]}' has the offset {text}, which "
                    f"is not that of {zone}. To name the clock of its times, {mend.format('ZONE')}."
                )


def clock_of(
    table: Table, times: TimeColumns, facts: dict[str, str], zone: dt.tzinfo, mend: str
) -> str | None:
    """The stated clock, if there is one. `mend` says how to set another, with {} for its name."""
    name, is_standard = _stated(table, times, facts, zone) or (None, False)
    if name is None:
        _check_offset_column(table, times, zone, mend)
    if name is None or not is_standard:
        return name
    if "Chicago" in name and dt.datetime(2020, 1, 1, tzinfo=zone).tzname() == "CST":
        name = str(zone)  # China's and Cuba's go by the same letters
    return _standard_or_prevailing(table, times, name, mend)


def warn_if_overruled(
    table: Table, times: TimeColumns, facts: dict[str, str], zone: dt.tzinfo
) -> None:
    """Point out a key or a layout whose clock is not the one that the file states."""
    with suppress(InputError):  # a zone that dervec does not know
        name, is_standard = _stated(table, times, facts, zone) or ("standard", True)
        if is_standard or name == "standard":
            return
        used, stated = (clock.utc_offset(_SEASONS, each) for each in (zone, parse_timezone(name)))
        if (used != stated).any():
            warn(
                f"{table.path} states its clock as {name}, but was read in {zone}, as "
                "data.meter_timezone or data.layout says."
            )
