"""From a file or a DataFrame to readings: open its tables, settle their layouts, read them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dervec.errors import InputError, some, warn
from dervec.readers.io.table import Table
from dervec.readers.io.table_files import open_tables
from dervec.readers.layout import Layout
from dervec.readers.options import ReadOptions
from dervec.readers.readings import IMPORT, Readings
from dervec.readers.tables import guess, side_by_side
from dervec.readers.tables.channels import kind_of_sheet
from dervec.readers.tables.matching import glob, header_finder, layout_of, squeezed
from dervec.readers.tables.reader import read_table
from dervec.readers.tables.times import TimeColumns, spacing


def _sheets(source: Path | Table, key: str, options: ReadOptions) -> list[Table]:
    """The sheets that a layout names, or else all that have the longest one's header."""
    own = tuple(layout for layout in options.layout if layout.serves(key))
    tables, others = open_tables(source, options.encoding, header_finder(own))
    titles = [*(table.sheet for table in tables), *others]
    if patterns := [pattern for layout in own for pattern in layout.sheets]:
        chosen = [t for t in tables if any(glob(p).fullmatch(squeezed(t.sheet)) for p in patterns)]
        if not chosen and tables[0].format == "Excel":
            raise InputError(
                f"data.layout: {source} has no table on a sheet named {some(patterns)}. Its sheets "
                f"are {some(titles, 12)}."
            )
        return chosen or tables
    chosen = [table for table in tables if table.letters == tables[0].letters]
    if left := [title for title in titles if title not in {table.sheet for table in chosen}]:
        warn(
            f"{source}: passed over the sheet(s) {some(left)}, whose header differs from that of "
            f"'{tables[0].sheet}'. To read others, list them as sheets in data.layout."
        )
    return chosen


def _share_times(laid_out: list[tuple[Table, Layout]], options: ReadOptions) -> bool:
    """Whether sheets with no id column cover the same times, and so are different series."""
    times = []
    for table, layout in laid_out:
        if layout.id is None and layout.across in (None, "times"):
            found = TimeColumns(table, layout, options.zone).read(table.sample)
            if kind_of_sheet(table.sheet)[0] == IMPORT:
                times.append(np.unique(found.seconds[found.valid]))
    return len(times) > 1 and len(np.unique(np.concatenate(times))) < 0.75 * sum(map(len, times))


def read_tables(
    source: Path | Table,
    key: str,
    name: str,
    options: ReadOptions,
    existing_pv: bool = False,
    prices_per: str | None = None,
) -> Iterator[tuple[Table, Iterator[Readings]]]:
    """Each table in a file, with its readings for `data.<key>`."""
    given = {
        "meters": options.column,
        "irradiance": options.irradiance_column,
        "wholesale": options.price_column,
    }.get(key)

    def settled(table: Table) -> Layout:
        layout = layout_of(table, key, options.layout, given is not None)
        return guess.completed(table, layout, key, options, existing_pv, prices_per)

    def by_interval(table: Table) -> dict[int, tuple[Table, Layout]]:
        """The tables that stand side by side in this one, if their intervals differ."""
        is_placed = any(isinstance(c, int) for each in options.layout for c in each.needed)
        if is_placed or len(parts := side_by_side.split(table)) == 1:
            return {}
        layouts = [(part, settled(part)) for part in parts]
        found = {
            spacing(TimeColumns(part, layout, options.zone).read(part.sample)) or 0: (part, layout)
            for part, layout in layouts
        }
        return found if len(found) == len(parts) and 0 not in found else {}

    laid_out = []
    for table in _sheets(source, key, options):
        if parts := by_interval(table):
            readings = {n: read_table(*each, key, name, options) for n, each in parts.items()}
            yield table, side_by_side.finest_first(table, readings)
        else:
            laid_out.append((table, settled(table)))
    if isinstance(source, Path) and (hive := re.fullmatch(r"household=(.+)", source.parent.name)):
        name = hive[1]
    if by_sheet := len(laid_out) > 1 and _share_times(laid_out, options):
        warn(
            f"{source}: its sheets cover the same times, so each is a series with the sheet's name."
        )
    for table, layout in laid_out:
        yield table, read_table(table, layout, key, table.sheet if by_sheet else name, options)
