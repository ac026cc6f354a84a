"""The table of each household's PV and battery."""

import difflib
import math
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from dervec.errors import InputError, some
from dervec.model.technology import SYSTEM_LIMITS
from dervec.readers.formats.home_rows import (
    open_homes,
    rows_by_household,
    unread_columns,
    warn_about_unread,
)
from dervec.readers.io.cells import NumberReader
from dervec.readers.io.table import Chunk, Table
from dervec.readers.options import ReadOptions

_NAMES = {
    "pv_kw": r"pv k ?wp?( dc)?",
    "storage_kwh": r"(storage|battery) k ?wh",
    "storage_kw": r"(storage|battery) k ?w",
    "tilt": r"tilt( deg\w*)?",
    "azimuth": r"azimuth( deg\w*)?",
    "car_kwh_per_day": r"(car|ev) k ?wh( per| a)? day",
    "price": r"(system )?price|quote",
}
_MENDS = {
    "price": "Give what the whole system costs",
    "tilt": "Give degrees from horizontal",
    "azimuth": "Give degrees clockwise from north, so that 180 faces south and 270 west",
}


def _columns(table: Table, household: int, attributes: Collection[str]) -> dict[str, int]:
    found = {key: table.find(pattern) for key, pattern in _NAMES.items()}
    columns = {key: column for key, column in found.items() if column is not None}
    others = unread_columns(table, [household, *found.values()], ())
    for name in others:
        if near := difflib.get_close_matches(name.lower(), _NAMES.keys() - columns, 1, 0.75):
            raise InputError(
                f"{table.path} has a column '{name}'. Did you mean '{near[0]}'? Rename or "
                "remove it."
            )
    if not columns:
        raise table.missing("column that describes a system", f"Add any of {some(_NAMES)}.")
    unread = [name for name in others if name not in attributes]
    warn_about_unread(table, unread, f"A system is described by {some(_NAMES, 9)}. ")
    return columns


def read_systems(
    source: Path | Table, options: ReadOptions, attributes: Collection[str] = ()
) -> pd.DataFrame:
    """Each household's stated values, with NaN for the rest, and `where` its row is."""
    table, household = open_homes(source, options.encoding)
    columns, numbers = _columns(table, household, attributes), NumberReader(table, options.decimal)

    def read(chunk: Chunk) -> pd.DataFrame:
        values = numbers.read(chunk, list(columns.values()), np.ones(len(chunk), bool))
        return pd.DataFrame(dict(zip(columns, values, strict=True)))

    frame, where = rows_by_household(table, household, read)
    frame = frame.reindex(columns=list(SYSTEM_LIMITS)).assign(where=where)
    for key, most in SYSTEM_LIMITS.items():
        if len(bad := frame[(frame[key] < 0) | (frame[key] > most)]):
            limits = "at least 0" if math.isinf(most) else f"from 0 to {most:g}"
            raise InputError(
                f"{bad['where'].iloc[0]}: {key} of household '{bad.index[0]}' must be {limits}, "
                f"not {bad[key].iloc[0]:g}. {_MENDS.get(key, 'Give its size, or 0 for none')}, or "
                "leave the cell blank."
            )
    return frame
