"""AEMO's NEM12 interval data. Its clock is market time, UTC+10 all year, or UTC+8 in the west."""

import csv
import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dervec.errors import InputError, some, warn
from dervec.readers.formats.nem12_days import (
    BOUGHT,
    NET,
    SOLD,
    Channel,
    Day,
    bought_and_sold,
    hand_over,
    later,
    mark_gaps,
)
from dervec.readers.io.files import whole_text
from dervec.readers.options import ReadOptions
from dervec.readers.readings import EXPORT, Convention, FileRecord, Readings
from dervec.readers.tables.units import scale, stated_unit, unit_name
from dervec.readers.time import clock
from dervec.readers.time.clock import DAY, HOUR, MINUTE, parse_timezone

_MOST_BYTES = 1 << 30
_MOST_VALUES_HELD = 30_000_000
_WESTERN_SENDER = re.compile(r"(?i)WPNTK|WPRTL|HORIZON")
_WESTERN_METER = re.compile(r"(?i)(80(0[1-9]|1\d|2[01])\d{6}|WAAA\w{6})\d?")
_CHANNEL_RECORD = re.compile(
    r'^"?200(?:[.,]0(?="?[,;\t]))?"?([,;\t]) ?(?:[^,;\t\n]*\1){6} ?"?[a-z]+"?\1 ?"?\d+', re.M | re.I
)
_BLANKS = "", "-", "na", "n/a", "null"
_RECORDS = "100", "200", "300", "400", "500", "900"


def is_nem12(opening: str) -> bool:
    if "NEM13" in opening.upper() and re.search(r"(?im)^\W*100\W+NEM13", opening):
        raise InputError(
            "NEM13 files hold quarterly or monthly readings. Ask for interval data, NEM12."
        )
    return bool(re.search(r'\n"?300\b', opening) and _CHANNEL_RECORD.search(opening))


def _whole(cell: str) -> str:
    """A whole number's digits, however a spreadsheet spelt it. Other text stays as it is."""
    text = cell.strip()
    if ("." in text or "," in text) and re.fullmatch(r"\d+[.,]0+|\d[.,]\d+E\+?\d\d?", text, re.I):
        return f"{float(text.replace(',', '.')):.0f}"
    return text


def _day(channel: Channel, row: list[str], line: int) -> tuple[int, Day]:
    """A 300 record and its midnight by the file's clock."""
    if not (date := re.fullmatch(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)", _whole(row[1]))):
        raise ValueError(f"the date '{row[1][:20]}' is not written as YYYYMMDD")
    year, month, day = map(int, date.groups())
    if not clock.FIRST_YEAR <= year <= clock.LAST_YEAR:
        raise ValueError(f"the year {year} is out of range")
    end = 2 + channel.intervals
    quality, _, _, version = (_whole(cell).upper() for cell in [*row[end:], "", "", "", ""][:4])
    if len(row) < end or re.match(r"[-.,\d]", quality) or not (quality or row[end - 1].strip()):
        raise ValueError(
            f"the day does not have the {channel.intervals} values that its 200 record promises"
        )
    try:
        values = np.array(row[2:end], float)
    except ValueError:  # blanks or decimal commas, which are too rare to look for in every day
        cells = (cell.replace(",", ".").strip() for cell in row[2:end])
        values = np.array(["nan" if cell.lower() in _BLANKS else cell for cell in cells], float)
    if np.isinf(values).any():
        raise ValueError("a value is infinite")
    flags = np.zeros(len(values), bool)
    updated = int(version.ljust(14, "0")) if version.isdecimal() else 0  # some omit the seconds
    found = Day(channel, line, updated, values * channel.factor, flags)
    found.flag(quality, slice(None))
    return int(dt.datetime(year, month, day, tzinfo=dt.UTC).timestamp()), found


class Nem12Files:
    """Reads files together, since a later one may revise a day, or hold another channel."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._held = options, 0
        self._days: dict[str, dict[int, dict[str, Day]]] = {}  # by meter, midnight and suffix

    @property
    def is_full(self) -> bool:
        return self._held > _MOST_VALUES_HELD

    def _record(self, path: Path, is_western: bool) -> FileRecord:
        options, offset = self._options, (8 if is_western else 10) * HOUR
        market = parse_timezone(clock.offset_name(offset))
        record = FileRecord(path, "NEM12", clock=clock.offset_name(offset), standard_offset=offset)
        record.own_zone = parse_timezone("Australia/Perth") if is_western else market
        if options.meter_timezone:
            record.own_zone, record.standard_offset = options.meter_zone, None
            record.clock = f"wall clock, {options.meter_zone}"
            if options.meter_zone.utcoffset(None) is None:
                seasons = np.array([0, 182 * DAY]) + 50 * 365 * DAY
                if np.ptp(clock.utc_offset(seasons, options.meter_zone)):
                    warn(
                        f"{path} was read with the daylight saving of {options.meter_zone}, as "
                        "data.meter_timezone says, but NEM12 should have none. If in doubt, set "
                        "only data.timezone."
                    )
        elif not is_western and clock.standard_offset(options.zone) == 8 * HOUR:
            warn(
                f"{path} was read in the eastern market's time, UTC+10. If it comes from Western "
                "Australia, set data.meter_timezone=UTC+8."
            )
        record.clock += "; values in order from midnight"
        return record

    def _channel(self, record: FileRecord, row: list[str]) -> Channel:
        """A 200 record. One that is not of energy bought or sold has a factor of zero."""
        meter, siblings, _, suffix, _, serial, stated, length = (c.strip() for c in row[1:9])
        if not 0 < (minutes := int(_whole(length))) <= 60 or 60 % minutes:
            raise ValueError(f"an interval of {minutes} minutes does not divide an hour")
        suffix, factor = suffix.upper(), 0.0
        if (unit := stated_unit(stated)) and suffix and suffix[0] in BOUGHT + SOLD + NET:
            factor, summed = scale(unit := self._options.unit or unit)
            factor, record.unit = factor * (1 if summed else minutes / 60), unit_name(unit)
        suffixes = frozenset(re.findall(r"[A-Z]\w", siblings.upper()))
        return Channel(record, meter, suffix, suffixes, serial, DAY // MINUTE // minutes, factor)

    def _parse(self, path: Path) -> list[tuple[int, Day]]:
        text = whole_text(path, self._options.encoding, _MOST_BYTES)
        first = _CHANNEL_RECORD.search(text)
        assert first is not None
        records: dict[bool, FileRecord] = {}
        days, channel, from_the_west = list[tuple[int, Day]](), None, False
        rows = csv.reader(text.split("\n"), delimiter=first[1], skipinitialspace=True)
        try:
            for row in rows:
                kind = _whole(row[0]) if row else ""
                if kind == "100":
                    from_the_west = bool(_WESTERN_SENDER.match("".join(row[3:4])))
                elif kind == "200":
                    west = from_the_west or bool(_WESTERN_METER.fullmatch(row[1].strip()))
                    records[west] = records.get(west) or self._record(path, west)
                    channel = self._channel(records[west], row)
                elif kind == "300" and channel is not None:
                    days.append(_day(channel, row, rows.line_num))
                elif kind == "400":
                    start, end = int(_whole(row[1])), int(_whole(row[2]))
                    day = days[-1][1] if days else None
                    if not day or day.channel is not channel:
                        raise ValueError("these flags belong to no 300 record")
                    if not 1 <= start <= end <= len(day.values):
                        raise ValueError(f"the day has no intervals {start} to {end}")
                    day.flag(row[3].strip().upper(), slice(start - 1, end))
                elif kind == "300" or (
                    kind not in _RECORDS and channel is not None and sum(map(bool, row)) > 24
                ):
                    raise ValueError("these values belong to no 200 record")
        except (ValueError, IndexError, csv.Error) as error:
            raise InputError(
                f"{path}, line {rows.line_num} is not valid NEM12: {error}. Download it again."
            ) from None
        return days

    def add(self, path: Path) -> None:
        others, revised = set(), 0
        for midnight, day in self._parse(path):
            suffix = day.channel.suffix
            if not day.channel.factor:
                others.add(suffix)
                continue
            if self._options.blanks == "error" and day.nulls:
                raise InputError(f"{day.where} has null readings. Set data.blanks=gap.")
            days = self._days.setdefault(day.channel.meter, {}).setdefault(midnight, {})
            earlier = days.get(suffix)
            days[suffix] = later(earlier, day) if earlier else day
            revised += bool(earlier) and (days[suffix] is day or days[suffix] is earlier)
            self._held += len(day.values)
        if revised:
            warn(f"{path}: {revised:,} day(s) were sent again, and count once, as last revised.")
        if others:
            warn(
                f"{path}: passed over channels that are not energy bought or sold: "
                f"{some(sorted(others))}."
            )

    def _readings(self, meter: str, channel: str, days: list[tuple[int, Day]]) -> Readings:
        file = days[0][1].channel.file
        counts = [len(day.values) for _, day in days]
        seconds = np.concatenate([np.arange(t, t + DAY, DAY // len(d.values)) for t, d in days])
        wall_clock = file.own_zone if file.standard_offset is None else None
        return Readings(
            file,
            Convention(True, wall_clock, False, channel, bool(self._options.cumulative)),
            [meter],
            np.zeros(len(seconds), int),
            seconds - (file.standard_offset or 0),
            np.concatenate([day.values for _, day in days]),
            np.repeat([day.line for _, day in days], counts),
        )

    def take(self) -> Iterator[Readings]:
        """The readings of the files that were added since the last call."""
        meters, self._days, self._held = self._days, {}, 0
        estimated, null, used = Counter[FileRecord](), Counter[FileRecord](), defaultdict(set)
        lacking, absent = Counter[str](), list[str]()
        for meter, records in meters.items():
            flows = {midnight: bought_and_sold(records[midnight]) for midnight in sorted(records)}
            for side in (0, 1):
                hand_over({time: day[side] for time, day in flows.items()})
            for days in records.values():
                for day in days.values():
                    null[day.channel.file] += day.nulls
            lacking[meter], unseen = mark_gaps({time: day[0] for time, day in flows.items()})
            absent += [f"{meter} {suffix}" for suffix in sorted(unseen)]
            channels = defaultdict(list)
            for midnight, both in flows.items():
                for prefix, days in zip(("E", f"{EXPORT} B"), both, strict=True):
                    for element, day in days.items():
                        file = day.channel.file
                        channels[file, prefix + element].append((midnight, day))
                        used[file].add(day.channel.suffix)
                        if prefix == "E" or day.channel.suffix[0] != NET:
                            estimated[file] += int(np.count_nonzero(day.estimated))
            for (file, channel), found in channels.items():
                file.columns = f"channels: {', '.join(sorted(used[file]))}"
                yield self._readings(meter, channel, found)
        for file, count in (+estimated).items():
            warn(f"{file.path}: {count:,} estimated or substituted reading(s) were kept.")
        for file, count in (+null).items():
            warn(f"{file.path}: {count:,} null or blank reading(s) were taken as gaps.")
        if +lacking:
            warn(
                f"data.meters: {lacking.total():,} day(s) lack one of their meter's channels, and "
                f"are gaps ({some(+lacking, 3)})."
            )
        if absent:
            warn(
                f"data.meters: listed channels have no readings for over a month, or at all "
                f"({some(absent, 3)}). The load then is that of the others."
            )
