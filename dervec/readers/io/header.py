"""Finds the separator and the header of a text table, under whatever preamble it has."""

import csv
import io
import re
from collections.abc import Callable
from itertools import groupby, islice
from pathlib import Path

from dervec.errors import InputError

Rows = list[list[str]]
HeaderFinder = Callable[[Rows], int | None]
"""From a file's first rows to the index of its header."""

_MOST_PREAMBLE_ROWS = 300
_MOST_ROWS_SEARCHED = 20_000  # for a header beyond that limit, to say so
_SEPARATORS = "\t;|,"
_NUMBER = re.compile(r"[-+$£€]?[\d.,]*\d([eE][-+]?\d+)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"([a-z]{{3,9}},? )?((\d{{1,4}}|{_MONTH})[-/. ] ?(\d{{1,2}}|{_MONTH})[-/., ]+\d{{1,4}}\b"
    r"|\d{8}[:T ]\d\d)"
    r"(,(?= ))?[\w:.+/ -]*|\d{4}-\d\d-\d\dT[\w:.+ -]*",
    re.I,
)
_TIME_NAME = re.compile(r"time|date|year|yyyymmdd|^month$|epoch|unix|^ts$|tstp|start", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|\W*[km]?wh?(/\w+.?)?|[°%$€£].*|\w+/[km]wh|utc|gmt|units?|[ymdhs/:. -]{4,}"
    r"|price \(\w{3}\)",
    re.I,
)


def _is_blank(row: list[str]) -> bool:
    return not any(row)


def _date_column(row: list[str]) -> int | None:
    return next((index for index, cell in enumerate(row[:20]) if _DATE.fullmatch(cell)), None)


def _is_dated(row: list[str]) -> bool:
    return _date_column(row) is not None


def _has_number(row: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) for cell in row)


def _is_units(row: list[str]) -> bool:
    return not _is_blank(row) and all(_UNIT.fullmatch(cell) for cell in row if cell)


def above_readings(rows: Rows) -> int | None:
    """The row above the first run of rows that have a date in one column."""
    filled = [index for index, row in enumerate(rows) if not _is_blank(row)]
    runs, place = [], 0
    for column, group in groupby(_date_column(rows[index]) for index in filled):
        run = iter(group)
        length = len(list(islice(run, 3)))
        has_header = column is not None and place and len(rows[filled[place - 1]]) > max(column, 1)
        if has_header and length == 3 and _has_number(rows[filled[place]]):
            runs.append((3, -place))
            break  # no later run can do better
        length += len(list(run))
        if has_header:
            # A preamble has dates too, but seldom several in a row with numbers beside them.
            numbered = any(_has_number(rows[index]) for index in filled[place : place + length])
            runs.append((min(length, 3) if numbered else min(length // 8, 3), -place))
        place += length
    if runs and (max(runs)[0] == 3 or _above_numbers(rows, filled) is None or len(filled) < 8):
        place = -max(runs)[1]
        above = rows[filled[place - 1]]
        names_above = place > 1 and _is_units(above) and len(rows[filled[place - 2]]) >= len(above)
        return filled[place - 2 if names_above else place - 1]
    return _above_numbers(rows, filled)


def _above_numbers(rows: Rows, filled: list[int]) -> int | None:
    """For times that are numbers: Unix time, or a column each for the year, the month and so on."""
    numbers = [sum(bool(_NUMBER.fullmatch(cell)) for cell in rows[index]) for index in filled]
    for place, index in enumerate(filled[:-1]):
        named = any(_TIME_NAME.search(cell) and len(cell) < 40 for cell in rows[index])
        below = [rows[other] for other in filled[place + 1 : place + 4]]
        if named and min(numbers[place + 1 : place + 4]) >= 2 and not any(map(_is_dated, below)):
            return index
    return None


def naming(pattern: str) -> HeaderFinder:
    """Finds the first row of two or more cells in which one matches `pattern`."""

    def finder(rows: Rows) -> int | None:
        named = (
            index
            for index, row in enumerate(rows)
            if sum(map(bool, row)) > 1 and any(re.fullmatch(pattern, cell, re.I) for cell in row)
        )
        return next(named, None)

    return finder


def first_rows(
    text: str, separator: str, most: int = _MOST_PREAMBLE_ROWS
) -> tuple[Rows, list[int]]:
    """The opening rows, and how many lines have passed by the end of each."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line_counts = [], []
    try:
        for row in islice(reader, most):
            rows.append(list(map(str.strip, row)))
            line_counts.append(reader.line_num)
    except csv.Error:
        pass  # the wrong separator, or not a table; the caller finds no header and says so
    return rows, line_counts


def _check_not_lower(path: Path | str, start: bytes, finder: HeaderFinder) -> None:
    text = b"\n".join(start.split(b"\n", _MOST_ROWS_SEARCHED)[:-1]).decode().replace("\0", "")
    for separator in filter(text.__contains__, _SEPARATORS):
        if (header := finder(first_rows(text, separator, _MOST_ROWS_SEARCHED)[0])) is not None:
            raise InputError(
                f"{path}: its header seems to be in row {header + 1:,}, and dervec reads one only "
                f"in the first {_MOST_PREAMBLE_ROWS} rows. Remove the rows above it."
            )


def find_header(
    path: Path | str, start: bytes, finder: HeaderFinder
) -> tuple[str, Rows, list[int], int]:
    """The separator, the opening rows, the lines passed after each, and the header's index."""
    text = b"\n".join(start.split(b"\n", 2 * _MOST_PREAMBLE_ROWS)[:-1]).decode().replace("\0", "")
    found, fallback = [], []
    for separator in filter(text.__contains__, _SEPARATORS):
        rows, line_counts = first_rows(text, separator)
        if (header := finder(rows)) is not None:
            found.append((separator, rows, line_counts, header))
        elif widest := max((sum(map(bool, row)) for row in rows), default=0) - 1:
            header = next(i for i, row in enumerate(rows) if sum(map(bool, row)) > widest)
            fallback.append((separator, rows, line_counts, header))
    if not found and text.count("\n") >= _MOST_PREAMBLE_ROWS - 1:
        _check_not_lower(path, start, finder)
    # Where the finder sees nothing, the widest row lets the reader say which column is missing.
    if choices := found or fallback:
        # Commas in dates and decimals may cut a row into more cells than its true separator does.
        headers = [rows[header] for _, rows, _, header in choices]
        ranks = [(not is_reading(row), len(row)) for row in headers]
        return choices[ranks.index(max(ranks))]
    raise InputError(
        f"{path} is not a table that dervec can read: it begins {text.strip()[:60]!r}. It needs a "
        "header row and two or more columns, separated by commas, semicolons or tabs."
    )


def is_reading(row: list[str]) -> bool:
    """Whether what stands where a header should is the first reading of a table that has none."""
    return sum(bool(_DATE.fullmatch(cell)) for cell in row[:20]) in (1, 2) and _has_number(row)


def under_units(rows: Rows, header: int) -> tuple[list[str], int]:
    """The columns' names, with the units from any row of them, and the index of the next row."""
    names = list(rows[header])
    if header + 1 < len(rows) and _is_units(units := rows[header + 1]):
        for index, unit in enumerate(units[: len(names)]):
            if (
                re.search(r"[km]?wh?\b|utc|gmt|price", unit, re.I)
                and unit.lower().strip("()[]") not in names[index].lower()
            ):
                names[index] += f" {unit}" if unit.endswith(")") else f" ({unit})"
        return names, header + 2
    return names, header + 1
