"""Opens delimited text, Excel, Parquet and Arrow files as tables."""

import csv
import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from dervec.errors import InputError, warn
from dervec.readers.io import files
from dervec.readers.io.header import HeaderFinder, find_header, is_reading, under_units
from dervec.readers.io.table import Chunk, Table, tidy
from dervec.readers.io.threads import map_ahead

_ROWS_PER_CHUNK_TIMES_COLUMNS = 3_000_000
_MOST_WORKBOOK_BYTES = 1 << 30
_MOST_COLUMNS = 100_000
_MOST_RAGGED_CELLS = 50_000_000


def _count(text: bytes, character: bytes, end: int | None = None) -> int:
    """Several times faster than `bytes.count`, in pieces that stay in the cache."""
    codes, size = np.frombuffer(text, np.uint8)[:end], 1 << 18
    pieces = (codes[start : start + size] for start in range(0, len(codes), size))
    return sum(int(np.count_nonzero(piece == character[0])) for piece in pieces)


def _whole_lines(path: Path | str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Blocks that end at the end of a row, never inside a quoted field."""
    rest = b""
    for block in blocks:
        # A long block is copied once, and only up to its last line end.
        cut = block.rfind(b"\n") + 1
        held, rest = b"".join([rest, memoryview(block)[:cut]]), block[cut:]
        if (
            max(held.find(b"\n"), 0 if b"\n" in held else len(held) + len(rest))
            > files.MOST_LINE_BYTES
        ):
            raise InputError(
                f"{path} has a line of over {files.MOST_LINE_BYTES >> 20} MB, so it is not a table."
            )
        end = held.rfind(b"\n")
        quotes = _count(held, b'"', max(end, 0)) if b'"' in held else 0
        for _ in range(100):
            if quotes % 2 == 0 or end < 0:
                break
            end, later = held.rfind(b"\n", 0, end), end
            quotes -= held.count(b'"', max(end, 0), later)
        if quotes % 2 or end < 0:  # a stray quote, not an open field
            end = held.rfind(b"\n")
        if end >= 0 and len(block) >= files.BLOCK_BYTES // 4:
            yield held[: end + 1]
            held = held[end + 1 :]
        rest = held + rest
    if rest:
        yield rest if rest.endswith(b"\n") else rest + b"\n"


def _has_quote_after_space(block: bytes, separator: str) -> bool:
    if b'"' not in block or b" " not in block:
        return False
    pairs = (np.frombuffer(block, "<u2", (len(block) - odd) // 2, odd) for odd in (0, 1))
    is_there = any((each == int.from_bytes(b' "', "little")).any() for each in pairs)
    return is_there and f'{separator} "'.encode() in block


def _parse_ragged(
    path: Path | str, block: bytes, separator: str, width: int, first_line: int
) -> list[pa.Array]:
    """Rows of any length, and quotes after a space, which pandas forgives and pyarrow does not."""
    lines = pc.split_pattern(pa.array([block]), b"\n").flatten()
    widest = max(width, pc.max(pc.count_substring(lines, separator)).as_py() + 1)
    if widest * len(lines) > _MOST_RAGGED_CELLS:
        raise InputError(
            f"{path}, from line {first_line}: a row has {widest:,} fields and the header "
            f"{width:,}. Remove it."
        )
    try:
        frame = pd.read_csv(
            io.BytesIO((separator * (widest - 1) + "\n").encode() + block.replace(b"\0", b"")),
            sep=separator,
            header=None,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )[1:]
    except pd.errors.ParserError as error:
        raise InputError(
            f"{path}, from line {first_line}: the rows cannot be told apart ({error}). Check its "
            "quotes."
        ) from None
    columns = [
        pa.chunked_array(pa.array(frame[name], pa.string())).combine_chunks() for name in frame
    ]
    for extra in columns[width:]:
        # A footnote may run to any width, but a row of readings must fit the header.
        spilled = pc.indices_nonzero(pc.match_substring_regex(extra, r"^\s*-?[\d.]+\s*$"))
        if len(spilled):
            raise InputError(
                f"{path}, line {first_line + spilled[0].as_py()}: the row has more fields than "
                "the header. If its numbers have decimal commas, save it with semicolons between "
                "the fields."
            )
    return columns[:width]


def _parse_block(
    path: Path | str, block: bytes, separator: str, width: int, first_line: int
) -> list[pa.Array]:
    """Text columns with a row for every line."""
    if not _has_quote_after_space(block, separator):
        names = [str(index) for index in range(width)]
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(
                    column_names=names, block_size=len(block) + 1, use_threads=False
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=separator, ignore_empty_lines=False, newlines_in_values=True
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),  # it was decoded
            )
            return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]
    return _parse_ragged(path, block, separator, width, first_line)


def _text_table(
    path: Path | str, form: str, blocks: Callable[[], Iterator[bytes]], finder: HeaderFinder
) -> Table:
    separator, rows, line_counts, header = find_header(
        path, next(_whole_lines(path, blocks())), finder
    )
    names, first_row = under_units(rows, header)
    if is_reading(rows[header]):
        names, first_row = [f"column {n + 1}" for n in range(len(rows[header]))], header
    names = [tidy(name) for name in names]
    while not names[-1] and not any(
        row[len(names) - 1 :][:1] not in ([], [""]) for row in rows[first_row:]
    ):
        names.pop()
    if len(names) > _MOST_COLUMNS:
        raise InputError(
            f"{path} has over {_MOST_COLUMNS:,} columns. Save it with a row for each reading."
        )
    skipped = [0, *line_counts][first_row]

    def read() -> Iterator[Chunk]:
        line = 1

        def parsed(block: bytes) -> Chunk | None:
            nonlocal line
            if line == 1:
                block, line = block.split(b"\n", skipped)[-1], skipped + 1
            first, line = line, line + _count(block, b"\n")
            if not block or block.isspace():
                return None
            return Chunk(first, _parse_block(path, block, separator, len(names), first))

        return filter(None, map_ahead(parsed, _whole_lines(path, blocks())))

    return Table(path, form, names, rows[:header], read, separator)


def _sheet_texts(path: Path) -> dict[str, bytes]:
    """Each sheet that is not empty as CSV, the longest first."""
    import openpyxl

    def cell_text(cell: object) -> object:
        if isinstance(cell, dt.datetime):  # a sheet keeps times as fractions of a day
            return (cell + dt.timedelta(seconds=0.5)).replace(microsecond=0)
        return cell

    with files.seekable(path) as packed, zipfile.ZipFile(packed) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_WORKBOOK_BYTES:
            raise InputError(
                f"{path} unpacks to over {_MOST_WORKBOOK_BYTES >> 30} GB. Save it as CSV."
            )
    sheets = {}
    try:
        with files.seekable(path) as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                text = io.StringIO()
                rows = (map(cell_text, row) for row in sheet.iter_rows(values_only=True))
                csv.writer(text, lineterminator="\n").writerows(rows)
                if text.getvalue().strip(',"\n'):
                    sheets[sheet.title] = text.getvalue().replace("\xa0", " ").encode()
    except Exception as error:  # openpyxl has no error type of its own for a damaged workbook
        raise InputError(f"{path} cannot be read as a workbook: {error}. Save it again.") from None
    if not sheets:
        raise InputError(f"{path} is empty. Download or save it again.")
    return dict(sorted(sheets.items(), key=lambda sheet: -sheet[1].count(b"\n")))


def _workbook_tables(path: Path, finder: HeaderFinder) -> tuple[list[Table], list[str]]:
    sheets, tables, others = _sheet_texts(path), list[Table](), []
    for title, text in sheets.items():
        label = f"{path}, sheet '{title}'" if len(sheets) > 1 else path
        try:
            table = _text_table(label, "Excel", partial(iter, [text]), finder)
        except InputError:
            if not tables and title == list(sheets)[-1]:
                raise
            others.append(title)
        else:
            tables.append(replace(table, sheet=title) if len(sheets) > 1 else table)
    return tables, others


def rows_per_chunk(columns: int) -> int:
    return max(_ROWS_PER_CHUNK_TIMES_COLUMNS // columns, 256)


def plain_column(column: pa.Array) -> pa.Array:
    """The column with text of any kind as plain strings."""
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    is_text = column.type in (pa.large_string(), pa.string_view(), pa.null())
    return column.cast(pa.string()) if is_text else column


def _arrow_table(path: Path, kind: str) -> Table:
    def batches() -> Iterator[pa.RecordBatch]:
        try:
            with pa.OSFile(str(path)) if path.is_file() else files.seekable(path) as source:
                if kind == "arrow":
                    reader = pa.ipc.open_file(source)
                    yield from map(reader.get_batch, range(reader.num_record_batches))
                else:
                    parquet = pyarrow.parquet.ParquetFile(
                        source, buffer_size=1 << 20, pre_buffer=False
                    )
                    rows = rows_per_chunk(len(parquet.schema_arrow))
                    yield from parquet.iter_batches(rows)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path} cannot be read: {error}. Save it again.") from None

    def read() -> Iterator[Chunk]:
        row = 1
        for batch in batches():
            yield Chunk(row, [plain_column(column) for column in batch.select(kept).columns])
            row += len(batch)

    if (first := next(batches(), None)) is None:
        raise InputError(f"{path} has no rows.")
    # pandas saves the row numbers of a frame that was sorted or filtered.
    kept = [
        number
        for number, field in enumerate(first.schema)
        if not (field.name == "__index_level_0__" and pa.types.is_integer(field.type))
    ]
    names = [tidy(first.schema.names[number]) for number in kept]
    return Table(path, kind.capitalize(), names, [], read)


def open_tables(
    path: Path | Table, encoding: str | None, finder: HeaderFinder
) -> tuple[list[Table], list[str]]:
    """A file's tables, the longest first, and the titles of any sheets that hold none."""
    if isinstance(path, Table):  # a DataFrame, which is open already
        return [path], []
    kind = files.container(path)
    if kind in ("parquet", "arrow"):
        return [_arrow_table(path, kind)], []
    if kind == "xlsx":
        return _workbook_tables(path, finder)
    return [_text_table(path, "CSV", lambda: files.text_blocks(path, encoding), finder)], []


def open_table(path: Path | Table, encoding: str | None, finder: HeaderFinder) -> Table:
    """The one table in a file that is not a series, such as a list of homes."""
    (table, *more), others = open_tables(path, encoding, finder)
    if more or others:
        warn(
            f"{path}: only the longest sheet, '{table.sheet}', was read. Save any other as a file "
            "of its own."
        )
    return table
