"""Opens DataFrames as tables, so that they meet the same checks as files."""

import zoneinfo
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa

from dervec.errors import InputError
from dervec.readers.io import files
from dervec.readers.io.files import Paths
from dervec.readers.io.table import Chunk, Table, tidy
from dervec.readers.io.table_files import plain_column, rows_per_chunk

Input: TypeAlias = "Paths | pd.DataFrame | pd.Series[Any]"


def _flat(frame: "pd.DataFrame | pd.Series[Any]") -> pd.DataFrame:
    """The frame with an index of times or of names as columns. Row numbers are dropped."""
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    levels = {}
    for number, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(number)
        if name is None and isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
            name = "timestamp"
        elif name is None and not pd.api.types.is_numeric_dtype(level):
            name = "id"
        if name is not None and name not in frame.columns:
            levels[name] = level
    return pd.concat([pd.DataFrame(levels), frame.reset_index(drop=True)], axis=1)


def _cells(column: "pd.Series[Any]") -> pa.Array:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    elif isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert("UTC")
    elif column.dtype == object or getattr(column.dtype, "categories", column).dtype == object:
        column = column.astype("str")  # cells of mixed kinds are read as they would be written
    return plain_column(pa.chunked_array(pa.array(column, from_pandas=True)).combine_chunks())


def frame_table(frame: "pd.DataFrame | pd.Series[Any]", key: str) -> Table:
    """A DataFrame that was given as `key`. Messages count its rows from 0, as `iloc` does."""
    label = f"{key} (a DataFrame)"
    if frame.empty:
        raise InputError(f"{label} has no rows or no columns. Check how it was selected.")
    if isinstance(frame, pd.DataFrame) and frame.columns.nlevels > 1:
        raise InputError(f"{label} has several levels of column names. Keep one.")
    flat = _flat(frame)

    def read() -> Iterator[Chunk]:
        for start in range(0, len(flat), size := rows_per_chunk(flat.shape[1])):
            part = flat.iloc[start : start + size]
            try:
                yield Chunk(start, [_cells(column) for _, column in part.items()])
            except pa.ArrowException as error:
                raise InputError(
                    f"{label} cannot be read: {error}. Keep only numbers, times and text."
                ) from None

    return Table(label, "DataFrame", [tidy(str(name)) for name in flat.columns], [], read)


def stated_timezone(given: Input) -> zoneinfo.ZoneInfo | None:
    """The local time zone that a DataFrame's times carry. UTC says nothing of where homes are."""
    if not isinstance(given, pd.DataFrame | pd.Series):
        return None
    for dtype in _flat(given.iloc[:1]).dtypes:
        zone = getattr(dtype, "tz", None)
        name = getattr(zone, "key", None) or getattr(zone, "zone", None) or ""
        if "/" in name and not name.startswith("Etc/"):
            return zoneinfo.ZoneInfo(name)
    return None


def named_sources(given: Input, key: str) -> list[tuple[Path | Table, str]]:
    """The files or the DataFrame given as `key`, each with a name for a series that has none."""
    if isinstance(given, pd.DataFrame | pd.Series):
        return [(frame_table(given, key), key.removeprefix("data."))]
    paths = [part for path in files.find_files(given, key) for part in files.unpacked(path, key)]
    return list(zip(paths, files.default_names(paths), strict=True))


def one_source(given: Input, key: str) -> Path | Table:
    if isinstance(given, pd.DataFrame | pd.Series):
        return frame_table(given, key)
    path, *more = files.unpacked(files.one_file(given, key), key)
    if more:
        raise InputError(f"{key} must be one file, but its zip holds {len(more) + 1}. Unzip it.")
    return path
