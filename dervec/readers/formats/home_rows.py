"""What the tables with one row for each household have in common."""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from dervec.errors import InputError, some, warn
from dervec.readers.io.cells import distinct
from dervec.readers.io.header import naming
from dervec.readers.io.table import HOUSEHOLD, Chunk, Table
from dervec.readers.io.table_files import open_table


def open_homes(source: Path | Table, encoding: str | None) -> tuple[Table, int]:
    """The table, and its column of household ids."""
    table = open_table(source, encoding, naming(HOUSEHOLD))
    if (household := table.find(r"household( id)?", HOUSEHOLD)) is None:
        raise table.missing("column 'household'", "Add it.")
    return table, household


def rows_by_household(
    table: Table, household: int, read: Callable[[Chunk], pd.DataFrame]
) -> tuple[pd.DataFrame, pd.Series]:
    """The columns that `read` makes of each chunk, and each row's line, both indexed by id."""
    parts, lines = [], []
    for chunk in table.chunks():
        names, index = distinct(chunk.columns[household])
        part = read(chunk).set_axis(pd.Index(np.array(names, object)[index], name="household"))
        filled = (part.index != "") | part.notna().any(axis=1).to_numpy()
        parts.append(part[filled])
        lines.append(chunk.first_line + np.flatnonzero(filled))
    frame = pd.concat(parts)
    line = pd.Series(np.concatenate(lines), frame.index)
    where = f"{table.path}, {table.place} " + line.astype(str)
    if len(nameless := where[frame.index == ""]):
        raise InputError(f"{nameless.iloc[0]}: the household is blank. Fill it in.")
    if len(twice := frame.index[frame.index.duplicated()]):
        raise InputError(
            f"{where[twice[0]].iloc[1]}: household '{twice[0]}' is listed twice, here and in "
            f"{table.place} {line[twice[0]].iloc[0]}. Keep one row for each household."
        )
    return frame, where


def unread_columns(table: Table, read: Iterable[int | None], kept: Collection[str]) -> list[str]:
    """The names of the other columns, except those that `data.attributes` has kept."""
    used = set(read)
    return [n for c, n in enumerate(table.names) if n and c not in used and n not in kept]


def warn_about_unread(table: Table, names: list[str], rest: str = "") -> None:
    if names:
        warn(
            f"{table.path}: passed over the column(s) {some(names)}. {rest}To use weights, or to "
            "keep other columns in the results, give them in data.attributes."
        )
