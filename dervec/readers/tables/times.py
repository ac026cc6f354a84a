"""Reads the columns that a layout names as a table's times."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dervec.errors import InputError
from dervec.readers.io.cells import Flags, encoded, matches
from dervec.readers.io.remembered import remembered
from dervec.readers.io.table import Chunk, Table
from dervec.readers.layout import Layout
from dervec.readers.tables.matching import place
from dervec.readers.time import clock, stamps
from dervec.readers.time.clock import DAY, FIRST_YEAR, HOUR, LAST_YEAR, MINUTE, Seconds
from dervec.readers.time.stamps import Stamps, WrittenStamps

TYPICAL_YEAR = 1990  # for a table with months and days alone; it has no 29 February
_MOST_REMEMBERED = 500_000  # distinct texts of times
_CONTEXT = 500  # known texts to parse beside new ones, since an offset is told from a range by many
_NUMBERED = r"(?i)^\s*(?:he?|hour|hr|uur)?[ _]?(\d{1,4})(?:[.,]0*)? ?[abhx*]?\s*$"
_TOTALS = r"(?i)\W*(grand |sub)?(total|sum|summe|gesamt|average|mean)"


def as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):  # a cast would write large numbers with an exponent
        return pa.array(np.char.mod("%.8f", column.to_numpy(zero_copy_only=False)))
    return column.cast(pa.string())


def whole_numbers(column: pa.Array) -> Seconds:
    """Numbers that count hours, days and the like, such as 7 or HE07. Other cells give -1."""
    cells, index = encoded(column)
    texts = as_text(cells).fill_null("")
    digits = pc.replace_substring_regex(texts, _NUMBERED, r"\1")
    numbers = pc.if_else(pa.array(matches(texts, _NUMBERED)), digits, "-1").cast(pa.int64())
    return numbers.to_numpy()[index]


def _joined(dates: pa.Array, clocks: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The distinct texts of a date with its time of day, and each row's place among them."""
    days, times = (pc.dictionary_encode(c, null_encoding="encode") for c in (dates, clocks))
    count = len(times.dictionary)
    pairs = pc.dictionary_encode(
        pa.array(days.indices.to_numpy().astype(np.int64) * count + times.indices.to_numpy())
    )
    day, time = np.divmod(pairs.dictionary.to_numpy(), count)
    # A workbook gives a bare date the time 00:00:00, and the time 24:00 a date of its own.
    day_texts = pc.replace_substring_regex(
        as_text(days.dictionary), r"[ T]00:00(:00(\.0+)?)?\s*$", ""
    )
    time_texts = as_text(times.dictionary)
    for pattern, plain in (
        (r"^(1900-01-01 00:00:00|1 day, 0:00:00)$", "24:00"),
        (r"^\s*(\d\d?)\s*(-|–|to)\s*\d\d?\s*h?$", r"\1:00"),
        (r"^\s*(\d\d?)[.h]?(\d\d)\s*$", r"\1:\2"),
    ):
        time_texts = pc.replace_substring_regex(time_texts, pattern, plain)
    texts = pc.binary_join_element_wise(day_texts.take(day), time_texts.take(time), " ")
    return texts, pairs.indices.to_numpy()


def _by_the_wall(midnights: Seconds, begins: Seconds, length: int, zone: dt.tzinfo) -> Seconds:
    """Numbered intervals as wall-clock times of day.

    On a day when the clocks change, some publishers number the hours by the clock, and others
    count them from 1 to 23 or 25. The day's last number tells which.
    """
    days = np.unique(midnights)
    starts, ends = (clock.candidates(days + shift, zone)[0] for shift in (0, DAY))
    for day, start, end in np.array([days, starts, ends]).T[ends - starts != DAY]:
        rows = midnights == day
        if begins[rows].max() + length == end - start and np.ptp(begins[rows]):
            instants = start + begins[rows]
            begins[rows] = instants + clock.utc_offset(instants, zone) - day
    return begins


@remembered
def _spelt_out(texts: pa.Array, order: str, zone: dt.tzinfo) -> tuple[Stamps, str | None]:
    """The texts' times, and a date among them that depends on the order of day and month."""
    if (found := stamps.iso_stamps(texts)) is not None:
        return found, None
    written = stamps.written_stamps(texts)
    return written.read(order, zone), written.example


class TimeColumns:
    """A table's times, as a layout describes them. Those with no offset are kept in `zone`."""

    def __init__(self, table: Table, layout: Layout, zone: dt.tzinfo) -> None:
        self._table, self._layout, self._zone = table, layout, zone
        self.parts = {part: place(table, column) for part, column in layout.time.items()}
        if "time" in self.parts:
            cells = table.sample.columns[self.parts["time"]]
            numbers = whole_numbers(cells)
            if (numbers >= 0).mean() > 0.5 and numbers.max() <= 25:
                self.parts["hour"] = self.parts.pop("time")
        self.columns = list(self.parts.values())
        self._known: tuple[pa.Array, Stamps] | None = None

    def _formatted(self, texts: pa.Array, spelling: str) -> Stamps:
        has_offset = "%z" in spelling
        if ranged := re.fullmatch(r"(.*%H.*?)\s*[-–]\s*%H.*", spelling):  # its end adds nothing
            spelling, texts = ranged[1], pc.replace_substring_regex(texts, r"\s*[-–][^-–]*$", "")
        try:
            times = pd.to_datetime(
                pc.utf8_trim_whitespace(texts).to_pylist(),
                format=spelling,
                errors="coerce",
                utc=has_offset,
            )
        except (ValueError, re.error) as error:
            raise InputError(f"data.layout: time_format cannot be used: {error}.") from None
        return stamps.checked(
            clock.to_seconds(times), np.full(len(times), not has_offset), np.asarray(times.notna())
        )

    def _written(self, texts: pa.Array) -> Stamps:
        """The times of distinct texts. Those that earlier chunks held are not parsed again."""
        if self._known is None or len(self._known[0]) > _MOST_REMEMBERED:
            self._known = texts, self._parsed(texts)
            return self._known[1]
        known, found = self._known
        places = pc.index_in(texts, known)
        if places.null_count:
            new = texts.filter(places.is_null())
            parsed = self._parsed(pa.concat_arrays([new, known[:_CONTEXT]]))
            known = pa.concat_arrays([known, new])
            found = found.joined(parsed.take(np.arange(len(new))))
            self._known, places = (known, found), pc.index_in(texts, known)
        return found.take(places.to_numpy())

    def _parsed(self, texts: pa.Array) -> Stamps:
        if self._layout.time_format is not None:
            return self._formatted(texts, self._layout.time_format)
        order = self._layout.date_order
        found, example = _spelt_out(texts, order or "dmy", self._zone)
        if order is None and example is not None:
            raise InputError(
                f"{self._table.path}: dates such as '{example}' are not spelt as the "
                "first ones are. Set data.date_order to dmy or mdy."
            )
        return found

    def _dated(self, dates: pa.Array, clocks: pa.Array | None) -> Stamps:
        if pa.types.is_timestamp(dates.type) and clocks is None:
            per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[dates.type.unit]
            ticks = dates.cast(pa.int64()).fill_null(0).to_numpy()
            wall = np.full(len(dates), dates.type.tz is None)
            return stamps.checked((ticks + per_second // 2) // per_second, wall, ticks != 0)
        # Many homes repeat the same times, so each distinct one is parsed once.
        if clocks is None:
            cells, index = encoded(dates)
            return self._written(as_text(cells)).take(index)
        texts, index = _joined(dates, clocks)
        found = self._written(texts)
        timed = matches(texts, r"\s\d{1,2}(:\d\d|\s*[AaPp])") | bool(self._layout.time_format)
        return replace(found, valid=found.valid & timed).take(index)

    def _numbered(self, chunk: Chunk, part: str, most: int) -> tuple[Seconds, Flags]:
        numbers = whole_numbers(chunk.columns[self.parts[part]])
        valid = (numbers >= 0) & (numbers <= most)
        return numbers * valid, valid

    def _from_parts(self, chunk: Chunk) -> Stamps:
        year, valid = np.full(len(chunk), TYPICAL_YEAR), np.ones(len(chunk), bool)
        if "year" in self.parts:
            year, valid = self._numbered(chunk, "year", LAST_YEAR)
        month, day = (self._numbered(chunk, part, 31)[0] for part in ("month", "day"))
        seconds, exists = stamps.midnights(year, month, day)
        found = stamps.checked(seconds, np.ones(len(chunk), bool), exists & valid)
        if "time" not in self.parts:
            return found
        dates = pa.array(np.where(found.valid, seconds // DAY, 0).astype("datetime64[D]"))
        timed = self._dated(dates, chunk.columns[self.parts["time"]])
        return replace(timed, valid=timed.valid & found.valid)

    def _with_numbers(self, chunk: Chunk, days: Stamps) -> Stamps:
        """Add the numbers of hours, minutes and periods to the dates."""
        parts, ends = self.parts, self._layout.label == "end"
        seconds, valid, length = np.zeros(len(chunk), np.int64), days.valid, HOUR
        for part, most, unit in (("hour", 25, HOUR), ("minute", 60, MINUTE)):
            if part in parts:
                numbers, exists = self._numbered(chunk, part, most)
                seconds, valid = seconds + numbers * unit, valid & exists
        if "period" in parts:  # which counts from 1, within the day or within its hour
            length = (self._layout.period_minutes or 60) * MINUTE
            span = HOUR if "hour" in parts else DAY + HOUR
            numbers, exists = self._numbered(chunk, "period", span // length)
            seconds += (numbers - 1 + ends) * length - HOUR * (ends and "hour" in parts)
            valid = valid & exists & (numbers > 0)
        if "minute" not in parts and valid.any():
            begins = seconds[valid] - ends * length
            seconds[valid] = _by_the_wall(days.seconds[valid], begins, length, self._zone)
            seconds[valid] += ends * length
        return replace(days, seconds=days.seconds + seconds, valid=valid & (seconds <= DAY))

    def read(self, chunk: Chunk) -> Stamps:
        parts = self.parts
        if "date" in parts:
            clocks = chunk.columns[parts["time"]] if "time" in parts else None
            found = self._dated(chunk.columns[parts["date"]], clocks)
        else:
            found = self._from_parts(chunk)
        is_numbered = parts.keys() & {"hour", "minute", "period"}
        found = self._with_numbers(chunk, found) if is_numbered else found
        return found if self._layout.repeated is None else self._by_flag(chunk, found)

    def _by_flag(self, chunk: Chunk, found: Stamps) -> Stamps:
        """Wall-clock times as instants, where a column flags the second pass of autumn's hour."""
        flags = chunk.columns[place(self._table, self._layout.repeated or "")].cast(pa.string())
        ends = self._layout.label == "end"
        first, second, skipped = clock.candidates(found.seconds - ends, self._zone)
        instants = np.where(matches(flags, r"(?i)^\s*(y|yes|true|1)\s*$"), second, first) + ends
        placed = found.is_wall_clock & ~skipped
        return Stamps(
            np.where(placed, instants, found.seconds),
            found.is_wall_clock & ~placed,
            found.valid,
            np.where(placed, found.seconds - instants, found.offsets),
        )

    def check_other_rows(
        self,
        chunk: Chunk,
        found: Stamps,
        values: np.ndarray,
        on_text: Callable[[int, list[str]], None],
    ) -> int:
        """Refuse a row that has a reading but no time, and return how many rows are totals.

        Other rows with no time are blank, or titles and repeated headers, which go to `on_text`.
        """
        table, totals = self._table, 0
        if found.valid.all():
            return 0
        others = np.flatnonzero(~found.valid)
        blank = np.ones(len(others), bool)
        for column in chunk.columns:
            if not pa.types.is_nested(column.type):
                blank &= ~matches(column.take(others).cast(pa.string()), r"\S")
        for index in others[~blank]:
            row = chunk.row(index)
            if row == table.names or np.isnan(values[:, index]).all():
                on_text(index, row)
            elif any(re.match(_TOTALS, cell) for cell in row):
                totals += 1
            else:
                written = " ".join(row[column] for column in self.columns).strip()
                raise InputError(
                    f"{table.at(chunk, index)}: '{written[:40]}' in column "
                    f"'{table.names[self.columns[0]]}' is not a time from {FIRST_YEAR} to "
                    f"{LAST_YEAR} that dervec can read. Write it as 2024-01-31 13:00, with an "
                    "offset such as -08:00 if it is not in data.timezone, or give its time_format "
                    "in data.layout."
                )
        return totals


def times_of_day(headers: list[str]) -> tuple[list[int], Seconds, bool] | None:
    """For a row a day: the headers that are times, their seconds, and if they are end labels."""
    if len(headers) < 24:
        return None
    names = [re.sub(r"(?i)^(he|hour|hr|h)[ _]?(ending )?(?=\d)", "", name) for name in headers]
    names = [re.sub(r"(?i)\s*[(\[].*[)\]]$", "", name) for name in names]
    columns = np.flatnonzero(matches(pa.array(names, pa.string()), stamps.TIME_OF_DAY)).tolist()
    if len(columns) >= 24:
        days, times = pa.array(["2000-01-01"] * len(columns)), [names[c] for c in columns]
        texts, index = _joined(days, pa.array(times))
        seconds = WrittenStamps(texts).read("ymd", dt.UTC).seconds[index]
        seconds = seconds - np.datetime64("2000", "s").astype(int)
    else:
        columns = [column for column, name in enumerate(names) if re.fullmatch(r"\d\d?", name)]
        numbers = np.array([int(names[column]) for column in columns])
        if len(columns) not in (24, 48, 96) or numbers[0] > 1 or (np.diff(numbers) != 1).any():
            return None
        seconds = numbers * (DAY // len(columns))
    first, last = (0, -1) if seconds[1] < seconds[2] else (-1, 0)
    end_labels = bool(seconds[first] > 0 and seconds[last] in (0, DAY))
    if end_labels:
        seconds[last] = DAY
    return columns, seconds, end_labels


def spacing(found: Stamps) -> int | None:
    """The usual seconds between distinct times, if there are several."""
    apart = np.diff(np.sort(found.seconds[found.valid], kind="stable"))
    apart = apart[apart > 0]
    return int(np.sort(apart)[(len(apart) - 1) // 2]) if len(apart) else None
