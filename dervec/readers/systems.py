"""The table of each household's PV and battery."""

import difflib
import math
from pathlib import Path

import numpy as np
import pandas as pd

from dervec.errors import InputError, some, warn
from dervec.model.technology import SYSTEM_LIMITS
from dervec.readers.cells import NumberReader, distinct
from dervec.readers.header import naming
from dervec.readers.options import ReadOptions
from dervec.readers.table import HOUSEHOLD, Table
from dervec.readers.table_files import open_table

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


def _columns(table: Table, household: int) -> dict[str, int]:
    found = {key: table.find(pattern) for key, pattern in _NAMES.items()}
    columns = {key: column for key, column in found.items() if column is not None}
    others = [n for c, n in enumerate(table.names) if n and c not in (household, *found.values())]
    for name in others:
        if near := difflib.get_close_matches(name.lower(), _NAMES.keys() - columns, 1, 0.75):
            raise InputError(
                f"{table.path} has a column '{name}'. Did you mean '{near[0]}'? Rename or "
                "remove it."
            )
    if not columns:
        raise table.missing("column that describes a system", f"Add any of {some(_NAMES)}.")
    if others:
        warn(
            f"{table.path}: passed over the column(s) {some(others)}. A system is described by "
            f"{some(_NAMES)}."
        )
    return columns


def read_systems(source: Path | Table, options: ReadOptions) -> pd.DataFrame:
    """Each household's stated values, with NaN for the rest, and `where` its row is."""
    table = open_table(source, options.encoding, naming(HOUSEHOLD))
    if (household := table.find(r"household( id)?", HOUSEHOLD)) is None:
        raise table.missing("column 'household'", "Add it.")
    columns, numbers, parts = _columns(table, household), NumberReader(table, options.decimal), []
    for chunk in table.chunks():
        names, index = distinct(chunk.columns[household])
        values = numbers.read(chunk, list(columns.values()), np.ones(len(chunk), bool))
        part = pd.DataFrame(dict(zip(columns, values, strict=True)))
        part["household"] = np.array(names, object)[index]
        part["where"] = [table.at(chunk, row) for row in range(len(chunk))]
        parts.append(part[(part["household"] != "") | part[list(columns)].notna().any(axis=1)])
    frame = pd.concat(parts).set_index("household").reindex(columns=[*SYSTEM_LIMITS, "where"])

    if len(nameless := frame[frame.index == ""]):
        raise InputError(f"{nameless['where'].iloc[0]}: the household is blank. Fill it in.")
    if len(twice := frame.index[frame.index.duplicated()]):
        first, second = frame["where"][frame.index == twice[0]].iloc[:2]
        raise InputError(
            f"{second}: household '{twice[0]}' is listed twice, here and in "
            f"{first.rpartition(', ')[2]}. Keep one row for each household."
        )
    for key, most in SYSTEM_LIMITS.items():
        if len(bad := frame[(frame[key] < 0) | (frame[key] > most)]):
            limits = "at least 0" if math.isinf(most) else f"from 0 to {most:g}"
            raise InputError(
                f"{bad['where'].iloc[0]}: {key} of household '{bad.index[0]}' must be {limits}, "
                f"not {bad[key].iloc[0]:g}. {_MENDS.get(key, 'Give its size, or 0 for none')}, or "
                "leave the cell blank."
            )
    return frame
