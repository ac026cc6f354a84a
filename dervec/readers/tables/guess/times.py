"""Guesses which columns make a table's times, how its dates run, and what its times mark."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dervec.errors import InputError, warn
from dervec.readers.io.cells import (
    encoded,
    filled_cells,
    holds_fractions,
    holds_numbers,
    is_text,
    matches,
)
from dervec.readers.io.remembered import remembered
from dervec.readers.io.table import Chunk, Table, words
from dervec.readers.layout import Layout
from dervec.readers.tables.matching import place, spelt
from dervec.readers.tables.preamble import preamble_text
from dervec.readers.tables.times import TimeColumns, as_text, spacing, whole_numbers
from dervec.readers.time import stamps
from dervec.readers.time.clock import DAY, HOUR, Seconds
from dervec.readers.time.stamps import Stamps, WrittenStamps

_START = r"start|begin|\b(from|von|van|fra|från|desde|hb)\b|d[ée]but|inicio|inizio"
_END = (
    r"\bend|e(nde?|inde)\b|endtime|^he$"
    r"|\b(to|until|bis|fi[nm]|fine|tot|till?|hasta|eind\w*|slutt?(id\w*)?|koniec|loppu\w*)\b"
)
_NOT_THE_READING = r"creat|updat|modif|export|insert|install|publish|bill|revis|download"
_NUMERIC_TIME = r".*(time|date|epoch|unix|tstp|start|\bend\b).*|ts|day"
_LIKE_A_DATE = (
    r"\d[-/. :T年] ?\w+[-/., 月]|\d{8}[:T ]|^(19|20)\d{6}$|[a-zA-Z]{3}[-/. ]+\d\d?[-/, ]+\d\d"
)
_PARTS = {
    "year": r"year|yr|jahr|ann[ée]e|año|anno|jaar",
    "month": r"month|mo|monat|mois|mes|mese|maand",
    "day": r"day|dy|tag|jour|d[ií]a|giorno|dag",
    "hour": r"(opr |delivery )?(hours?|hr|stunde|heure|h?ora|uur)"
    r"( (end|start|beginn)(ing)?| of day)?( (utc|gmt|[a-z]{1,2}[sdp]t))?|he",
    "minute": r"minute|minuto|minuut",
    "period": r"(settlement |trading |delivery )?(period|interval)( no| number| id)?|periodo?",
}
_PERIOD_MINUTES = {4: 15, 12: 5, 24: 60, 48: 30, 96: 15, 144: 10, 288: 5}
_MOST_LEADING_COLUMNS = 40  # a wide table's times are near one edge or the other
_ROWS_TRIED = 20_000


def _cells(table: Table, column: int) -> pa.Array:
    cells = table.sample.columns[column]
    return (
        filled_cells(cells) if is_text(cells) else cells[:: max(len(cells) // 500, 1)].drop_null()
    )


def _holds_dates(table: Table, column: int) -> bool:
    cells = table.sample.columns[column]
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return True
    if holds_numbers(cells) and re.fullmatch(_NUMERIC_TIME, table.words[column]):
        valid = WrittenStamps(as_text(_cells(table, column))).read("dmy", dt.UTC).valid
        return len(valid) > 0 and bool(valid.mean() >= 0.5)
    return is_text(cells) and not holds_fractions(cells) and _are_dates(filled_cells(cells))


@remembered
def _are_dates(texts: pa.Array) -> bool:
    if stamps.iso_stamps(texts) is not None:
        return True
    return bool(matches(texts, _LIKE_A_DATE).any() and WrittenStamps(texts).share_of_dates >= 0.3)


def _holds_times_of_day(table: Table, column: int) -> bool:
    cells = _cells(table, column)
    if not is_text(cells):
        return bool(pa.types.is_time(cells.type))
    is_named = re.search(r"\b(time|hhmm|(uhr)?zeit|heure|hora|tijd)\b", table.words[column])
    if is_named and len(cells) and matches(cells, r"^([01]\d|2[0-4])[0-5]\d$").all():
        return True
    if (
        not len(cells)
        or holds_fractions(cells)
        or re.search("duration|length", table.words[column])
    ):
        return False
    return bool(matches(cells, rf"{stamps.TIME_OF_DAY}|^\d\d?\s*[-–]\s*\d\d?$").mean() >= 0.5)


def _edges(table: Table) -> list[int]:
    count = len(table.names)
    return [c for c in range(count) if min(c, count - 1 - c) < _MOST_LEADING_COLUMNS]


def time_like(table: Table) -> set[int]:
    """Every column of dates, times or their parts. None of them holds readings."""
    named = "|".join(pattern for part, pattern in _PARTS.items() if part != "period")
    return {
        column
        for column in _edges(table)
        if re.fullmatch(named, table.words[column])
        or _holds_dates(table, column)
        or _holds_times_of_day(table, column)
    }


def _head(table: Table) -> Chunk:
    return Chunk(1, [column[:_ROWS_TRIED] for column in table.sample.columns])


def _counter(table: Table, column: int) -> str | None:
    """'hour' or 'period', for a column that counts through the day in whole numbers."""
    cells = table.sample.columns[column]
    if not holds_numbers(cells) or holds_fractions(cells):
        return None
    numbers = whole_numbers(cells[:_ROWS_TRIED])
    seen = np.unique(numbers[numbers >= 0])
    steps = np.diff(numbers[numbers >= 0])
    if len(seen) < 23 or seen[0] > 1 or (np.abs(steps) > 1).mean() > 0.1:
        return None
    return "hour" if seen[-1] <= 25 else "period" if _period_minutes(seen[-1]) else None


def _period_minutes(last: int) -> int | None:
    fitting = (m for count, m in _PERIOD_MINUTES.items() if last in (count, count + count // 24))
    return next(fitting, None)


def _candidates(table: Table) -> Iterator[dict[str, int]]:
    """Each way in which columns could make the times, the simplest first."""
    edges = _edges(table)
    dates = [column for column in edges if _holds_dates(table, column)]
    clocks = [c for c in edges if c not in dates and _holds_times_of_day(table, c)]
    named = {part: table.find(pattern) for part, pattern in _PARTS.items()}
    numbered = {
        part: column
        for part, column in named.items()
        if column is not None and (whole_numbers(_cells(table, column)) >= 0).any()
    }
    if "period" in numbered and len(_cells(table, numbered["period"]).unique()) < 4:
        del numbered["period"]  # the length of the interval, and not its number
    of_the_day = {part: numbered[part] for part in ("hour", "minute", "period") if part in numbered}
    days: list[dict[str, int]] = [{"date": column} for column in dates]
    yield from days
    if not dates and numbered.keys() >= {"year", "month", "day"}:
        days = [{part: numbered[part] for part in ("year", "month", "day")}]
    for day in days:
        yield from (day | {"time": column} for column in clocks)
        if of_the_day:
            yield day | of_the_day
        elif not clocks and len(dates) < 3:
            counters = ((_counter(table, c), c) for c in edges if c not in day.values())
            yield from (day | {part: column} for part, column in counters if part)
    if not dates:
        yield from days


def _with_parts(table: Table, layout: Layout, parts: dict[str, int]) -> Layout:
    return _with_period(
        table, replace(layout, time={part: spelt(table, c) for part, c in parts.items()})
    )


def _with_period(table: Table, layout: Layout) -> Layout:
    if "period" not in layout.time or layout.period_minutes:
        return layout
    last = whole_numbers(table.sample.columns[place(table, layout.time["period"])]).max()
    minutes = 30 if last == 2 and "hour" in layout.time else _period_minutes(last)
    return replace(layout, period_minutes=minutes)


def _choose_columns(table: Table, layout: Layout, zone: dt.tzinfo) -> Layout:
    def is_fine(parts: dict[str, int]) -> bool:
        """Whether the times tell the hours apart, as a revision date or a bare date does not."""
        trial = _with_parts(table, layout, parts)
        if "period" in parts and trial.period_minutes is None:
            return False
        found = max(
            (
                TimeColumns(table, replace(trial, date_order=order), zone).read(_head(table))
                for order in ("dmy", "mdy")
            ),
            key=lambda each: each.valid.sum(),
        )
        return (spacing(found) or DAY) <= HOUR + 60

    def rank(parts: dict[str, int]) -> tuple[int, ...]:
        names = [table.words[column] for column in parts.values()]
        return (
            any(re.search(_NOT_THE_READING, name) for name in names),
            len(parts) > 1,
            sum(bool(re.search(_END, name)) for name in names),
            not any(re.search("utc|gmt", name) for name in names),
            -sum(bool(re.search(_START, name)) for name in names),
        )

    candidates = sorted(_candidates(table), key=rank)
    if not candidates:
        raise table.missing(
            "timestamp column",
            "Add one named 'timestamp', with times such as 2024-01-31 13:00, or name the columns "
            "of the time in data.layout, with a time_format for an unusual spelling.",
        )
    fine = candidates[0] if len(candidates) == 1 else next(filter(is_fine, candidates), None)
    # With too few times to tell, take the most detail that the best-named columns offer.
    fullest = min(candidates, key=lambda parts: (rank(parts)[0], "time" not in parts, -len(parts)))
    return _with_parts(table, layout, fine or fullest)


def _date_order(table: Table, layout: Layout) -> str | None:
    """Day first or month first, from as much of the column as it takes to tell.

    A layout's order settles only what the dates leave open, since a spreadsheet may respell them.
    """
    column = place(table, layout.time["date"])
    if not is_text(table.sample.columns[column]) or layout.time_format:
        return None
    example, texts = None, []
    for chunk in table.chunks():
        texts.append(encoded(chunk.columns[column])[0])
        if len(texts) == 1 and stamps.iso_stamps(texts[0]) is not None:
            return None
        written = stamps.written_stamps(texts[-1])
        if not written.depends_on_order and len(texts) == 1:
            return None
        if len(written.orders) == 1:
            return min(written.orders)
        example = example or written.example
    if example is None:
        return "dmy"
    written = WrittenStamps(pa.concat_arrays(texts).unique())

    def span(order: str) -> int:
        found = written.read(order, dt.UTC)
        return int(np.ptp(found.seconds[found.valid])) if found.valid.any() else 0

    if layout.date_order and span(layout.date_order) <= min(span("dmy"), span("mdy")) + 20 * DAY:
        return layout.date_order
    raise InputError(
        f"{table.path}: the dates in column '{table.names[column]}', such as '{example}', fit both "
        "day first and month first. Set data.date_order to dmy or mdy."
    )


def with_times(table: Table, layout: Layout, zone: dt.tzinfo, date_order: str | None) -> Layout:
    layout = _with_period(table, layout) if layout.time else _choose_columns(table, layout, zone)
    if "period" in layout.time and layout.period_minutes is None:
        raise InputError(
            f"{table.path}: column '{layout.time['period']}' does not number a whole day's "
            "periods, so their length is unknown. Give period_minutes in data.layout, and time "
            "with its date and period."
        )
    if "date" in layout.time:
        layout = replace(layout, date_order=date_order or _date_order(table, layout))
    return layout


def _wall(found: Stamps) -> Seconds:
    return (found.seconds + found.offsets)[found.valid]


def _ends_at_midnight(table: Table, times: TimeColumns) -> bool:
    """Whether the times run from one interval after a midnight to a midnight."""
    found = times.read(table.sample)
    interval, wall = spacing(found), _wall(found)
    if interval is None or interval > HOUR or {interval, 0}.isdisjoint(wall[[0, -1]] % DAY):
        return False
    first, last = wall.min(), wall.max()
    if first % DAY != interval and last % DAY:
        return False
    # Whole days of UTC, written at +01:00, also run from 01:00 to 24:00.
    if found.offsets[found.valid].any() and found.seconds[found.valid].min() % DAY == 0:
        return False
    if wall[0] <= wall[-1] and first % DAY != interval:
        return False
    for chunk in table.chunks():
        if len(wall := _wall(times.read(chunk))):
            first, last = min(first, wall.min()), max(last, wall.max())
    return bool(first % DAY == interval and last % DAY == 0)


def _counts_from_one(table: Table, times: TimeColumns) -> bool:
    """Whether the hours run to 24, and never start at 0."""
    cells = table.sample.columns[times.parts.get("hour", times.columns[-1])]
    if "hour" in times.parts:
        hours = whole_numbers(cells)
        return bool((hours >= 23).any() and not (hours == 0).any() and "minute" not in times.parts)
    return is_text(cells) and _has_only_late_midnights(cells)


@remembered
def _has_only_late_midnights(texts: pa.Array) -> bool:
    texts, midnight = encoded(texts)[0], r"^([^:]*[ T])?{}:00(:00)?\s*$"
    return bool(
        matches(texts, midnight.format("24")).any()
        and not matches(texts, midnight.format("0?0")).any()
    )


def label_of(table: Table, times: TimeColumns, mend: str) -> str:
    """What the times mark, by the header, the preamble or the times themselves."""
    timed = times.parts.get("hour", times.columns[-1])
    name, above = table.words[timed], words(preamble_text(table))
    span = r"(the |each )?(period|interval|hour)"
    if re.search(_START, name):
        return "start"
    if re.search(_END, name) or re.search(rf"\bend of {span}|\b{span} ending\b(?! \d)", above):
        return "end"
    if re.search(rf"\b(middle|mid ?point|cent(re|er)) of {span}", f"{name} {above}"):
        return "middle"
    if _counts_from_one(table, times):
        return "end"
    if "period" not in times.parts and _ends_at_midnight(table, times):
        warn(
            f"{table.path}: the times run from just after one midnight up to another, so they "
            f"were taken to end their intervals. If they start them, {mend}."
        )
        return "end"
    return "start"
