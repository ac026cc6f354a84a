"""The table of whatever else is known of each household, such as its weight or its income."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from dervec.errors import InputError, warn
from dervec.readers.formats.home_rows import open_homes, rows_by_household
from dervec.readers.io.cells import NumberReader, distinct, is_text, not_numbers
from dervec.readers.io.table import Chunk, Table
from dervec.readers.options import ReadOptions

WEIGHT = "weight"
_LIKE_A_WEIGHT = r"(\w+ )*(\w*weights?|wgt|wt)( \w+)*"
# A postcode or an account number would lose its zeros, or its last digits, as a number.
_CODE = r"0\d+|\+\d+|\d{16,}|\d+[eE]\d+"


def _cells(column: pa.Array) -> pd.Series:
    if not is_text(column):
        return column.to_pandas()
    texts, index = distinct(column)
    return pd.Series(np.array([text or None for text in texts], object)[index], dtype=str)


def _weight_column(table: Table, weight: str | None, others: dict[int, str]) -> int | None:
    if weight not in (WEIGHT, None):
        return table.named(str(weight), "data.weight")
    column = None if weight is None else table.find(WEIGHT)
    alike = [name for c, name in others.items() if re.fullmatch(_LIKE_A_WEIGHT, table.words[c])]
    if weight is not None and column is None and alike:
        warn(
            f"{table.path} has no column 'weight', so every home counts once. If '{alike[0]}' is "
            f"how many customers a home stands for, set data.weight={alike[0]}."
        )
    return column


def _looks_numeric(cells: pd.Series) -> bool:
    texts = cells.dropna().drop_duplicates()
    is_text, is_blank = not_numbers(pa.array(texts.to_numpy(object), pa.string()))
    return not (is_text.any() or is_blank.all() or texts.str.fullmatch(_CODE).any())


def _as_numbers(frame: pd.DataFrame, names: list[str], reader: NumberReader) -> pd.DataFrame:
    """The columns are parsed together, since one may settle the decimal mark for the rest."""
    texts = frame[names].fillna("").to_numpy(object).T.ravel()
    values, bad = (a.reshape(len(names), -1) for a in reader.parse(pa.array(texts, pa.string())))
    numbers = {
        name: column.astype(np.int64) if (column % 1 == 0).all() else column
        for name, column, faults in zip(names, values, bad, strict=True)
        if not faults.any()
    }
    return frame.assign(**numbers)


def read_attributes(
    source: Path | Table, weight: str | None, options: ReadOptions
) -> tuple[pd.DataFrame, str | None]:
    """The columns by household, and the name of the one that holds the weights, if any.

    A column of a text file holds numbers only if all of its cells do. Other files state their
    types.
    """
    table, household = open_homes(source, options.encoding)
    names = {c: n or f"column {c + 1}" for c, n in enumerate(table.names) if c != household}
    if twice := [name for name in names.values() if len(table.places.get(name, ())) > 1]:
        raise InputError(f"{table.path} has two columns named '{twice[0]}'. Rename one.")
    weights, numbers = _weight_column(table, weight, names), NumberReader(table, options.decimal)
    if weights == household:
        raise InputError(f"data.weight names the ids of {table.path}. Name the weights' column.")

    def read(chunk: Chunk) -> pd.DataFrame:
        columns = {name: _cells(chunk.columns[column]) for column, name in names.items()}
        return pd.DataFrame(columns, index=range(len(chunk)))

    frame, where = rows_by_household(table, household, read)
    empty = [n for c, n in names.items() if not table.names[c] and frame[n].isna().all()]
    if (frame := frame.drop(columns=empty)).columns.empty:
        raise table.missing("column besides the household", "Add 'weight', or any attribute.")
    weight = None if weights is None else names[weights]
    texts = [name for name in frame.columns if pd.api.types.is_string_dtype(frame[name].dtype)]
    untyped = [name for name in texts if table.separator and _looks_numeric(frame[name])]
    if numeric := [name for name in texts if name in untyped or name == weight]:
        frame = _as_numbers(frame, numeric, numbers)
    if weight in texts and not pd.api.types.is_numeric_dtype(frame[weight]):
        cells = frame[weight].fillna("")
        row = int(numbers.parse(pa.array(cells.to_numpy(object), pa.string()))[1].argmax())
        raise InputError(
            f"{where.iloc[row]}: the weight '{cells.iloc[row][:40]}' is not a number. Give how "
            "many customers the home stands for."
        )
    return frame, weight
