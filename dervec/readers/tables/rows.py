"""The part of reading a table that meters, sun and prices share: rows of times and numbers."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.errors import InputError, some, warn
from dervec.readers.io.cells import Flags, NumberReader, distinct
from dervec.readers.io.table import Chunk, Table
from dervec.readers.io.threads import map_ahead
from dervec.readers.layout import Layout
from dervec.readers.tables.matching import glob, place, places, squeezed
from dervec.readers.tables.status import Statuses
from dervec.readers.tables.times import TimeColumns
from dervec.readers.time import clock
from dervec.readers.time.stamps import Stamps


def _pairs(chunk: Chunk, one: int, other: int) -> tuple[list[tuple[str, str]], NDArray[np.intp]]:
    (firsts, index), (seconds, inner) = (distinct(chunk.columns[c]) for c in (one, other))
    found, rows = np.unique(index.astype(np.intp) * len(seconds) + inner, return_inverse=True)
    return [(firsts[n // len(seconds)], seconds[n % len(seconds)]) for n in found], rows


@dataclass(frozen=True)
class TimedRows:
    """A chunk with its times and numbers. Only the rows where `stamps.valid` are readings."""

    table: Table
    chunk: Chunk
    stamps: Stamps
    values: NDArray[np.float64]  # [columns, rows]
    texts: list[tuple[int, list[str]]]  # titles and repeated headers, with their places

    @property
    def lines(self) -> NDArray[np.int64]:
        return self.chunk.first_line + np.arange(len(self.chunk))

    def names(self, column: int | None, default: str) -> tuple[list[str], NDArray[np.int32]]:
        """Whose reading each row is."""
        if column is None:
            return [default], np.zeros(len(self.chunk), np.int32)
        names, index = distinct(self.chunk.columns[column])
        if "" in names and (blank := (np.array(names) == "")[index] & self.stamps.valid).any():
            raise InputError(
                f"{self.table.at(self.chunk, int(blank.argmax()))}: column "
                f"'{self.table.names[column]}' is blank, so the reading belongs to no one. Fill "
                "it in."
            )
        return names, index

    def told_apart(
        self, column: int, serial: int, shared: set[str]
    ) -> tuple[list[str], NDArray[np.int32]]:
        """As `names`, with its serial after each of the `shared` names."""
        pairs, index = _pairs(self.chunk, column, serial)
        names = [f"{name} {number}" if name in shared else name for name, number in pairs]
        return names, index.astype(np.int32)

    def by_clock(self, rows: Flags) -> Iterator[tuple[bool, Flags | slice]]:
        """The readings among `rows` that are in wall-clock time, then those that are instants."""
        rows = rows & self.stamps.valid
        for is_wall_clock in (True, False):
            if (chosen := (self.stamps.is_wall_clock == is_wall_clock) & rows).any():
                yield is_wall_clock, slice(None) if chosen.all() else chosen


def shared_names(table: Table, times: TimeColumns, names: int, serials: int) -> set[str]:
    """The names that stand for several serials at once, as PJM's do for the buses of a station.

    Serials that follow one another, as when a meter is changed, are one series.
    """
    spans = []
    for chunk in table.chunks():
        (pairs, index), found = _pairs(chunk, names, serials), times.read(chunk)
        span = pd.Series(found.seconds[found.valid]).groupby(index[found.valid]).agg(["min", "max"])
        spans += [(*pairs[pair], first, last) for pair, first, last in span.itertuples()]
    frame = pd.DataFrame(spans, columns=["name", "serial", "first", "last"])
    frame = frame.groupby(["name", "serial"], as_index=False).agg({"first": "min", "last": "max"})
    frame = frame.sort_values("first")
    shared = set(frame["name"][frame["first"] <= frame.groupby("name")["last"].shift()])
    if shared:
        warn(
            f"{table.path}: the name(s) {some(sorted(shared))} each stand for several values of "
            f"'{table.names[serials]}', so that was added to them. If other files hold them too, "
            f"give '{table.names[serials]}' as id in data.layout."
        )
    return shared


def _kept(table: Table, chunk: Chunk, layout: Layout) -> Flags:
    kept = np.ones(len(chunk), bool)
    for column, patterns in layout.where.items():
        texts, index = distinct(chunk.columns[place(table, column)])
        fits = [any(glob(each).fullmatch(squeezed(text)) for each in patterns) for text in texts]
        kept &= np.array(fits)[index]
    return kept


def timed_rows(
    table: Table, layout: Layout, times: TimeColumns, columns: list[int], zone: dt.tzinfo
) -> Iterator[TimedRows]:
    """Each chunk of a table, with the numbers in `columns`."""
    numbers, totals, blanks, readings = NumberReader(table, layout.decimal), 0, 0, False

    def parsed(chunk: Chunk) -> tuple[Chunk, Stamps, Flags | bool, NDArray[np.float64]]:
        stamps = times.read(chunk)
        kept = _kept(table, chunk, layout) if layout.where else True
        return chunk, stamps, kept, numbers.read(chunk, columns, stamps.valid & kept)

    statuses = Statuses(table, places(table, layout.status), columns)
    for chunk, stamps, kept, values in map_ahead(parsed, table.chunks()):
        texts: list[tuple[int, list[str]]] = []
        totals += times.check_other_rows(chunk, stamps, values, lambda *text: texts.append(text))  # noqa: B023
        stamps = replace(stamps, valid=stamps.valid & kept)
        missing = np.isnan(values) & stamps.valid
        readings = readings or bool((~missing & stamps.valid).any())
        if missing.any():
            # Some downloads leave a blank row for the hour that spring's change skips.
            begins = stamps.seconds - (layout.label == "end")
            missing &= ~(stamps.is_wall_clock & clock.candidates(begins, zone)[2])
            blanks += int((missing.all(axis=0) if layout.across is None else missing).sum())
        if layout.blanks == "error" and missing.any():
            row, column = np.argwhere(missing.T)[0]
            raise InputError(
                f"{table.at(chunk, row)}: column '{table.names[columns[column]]}' is blank or NaN. "
                "Correct it, or set data.blanks=gap to treat such rows as gaps."
            )
        if layout.status:
            values = np.where(statuses.rejected(chunk, values, stamps.valid), np.nan, values)
        yield TimedRows(table, chunk, stamps, values, texts)
    if not readings:
        wanted = "".join(f" where '{c}' is {' or '.join(v)}" for c, v in layout.where.items())
        raise InputError(
            f"{table.path} has no readings in column '{table.names[columns[0]]}'{wanted}."
        )
    statuses.warn()
    if totals:
        warn(f"{table.path}: passed over {totals:,} row(s) of totals.")
    if blanks:
        warn(f"{table.path}: {blanks:,} blank or NaN reading(s) were taken as gaps.")
