"""Tables as CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

_FORMULA = r"(\s*[=+\-@]|[\t\r])"  # a leading apostrophe keeps a spreadsheet from running it


def write_text_table(frame: pd.DataFrame, path: Path) -> None:
    safe = frame.astype(str).replace(f"^{_FORMULA}", r"'\1", regex=True)
    safe.to_csv(path, index=False, encoding="utf-8")


def read_text_table(path: Path) -> pd.DataFrame:
    safe = pd.read_csv(path, dtype=str, keep_default_na=False)
    return safe.replace(f"^'{_FORMULA}", r"\1", regex=True)


def _cells(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.map(pd.Timestamp.isoformat, na_action="ignore").astype(str)
    return column.astype(str).str.replace(f"^{_FORMULA}", r"'\1", regex=True)


def copy_as_csv(parquet: Path, path: Path) -> None:
    """Text is in quotes, numbers are bare and keep every digit, and times have their offsets."""
    with pyarrow.parquet.ParquetFile(parquet) as source, path.open("wb") as file:
        # A group of rows at a time, since a table may be too large to hold.
        for group in range(source.num_row_groups):
            rows = source.read_row_group(group).to_pandas()
            cells = pd.DataFrame({name: _cells(column) for name, column in rows.items()})
            cells.columns = pd.Index(_cells(pd.Series(rows.columns)))  # attributes name themselves
            options = pyarrow.csv.WriteOptions(include_header=group == 0)
            pyarrow.csv.write_csv(pa.Table.from_pandas(cells, preserve_index=False), file, options)
