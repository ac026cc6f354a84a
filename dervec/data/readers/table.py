"""Any table, as a header and chunks of Arrow columns: delimited text, Excel, Parquet or Arrow."""

import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from dervec.data.readers import files
from dervec.data.readers.header import HeaderFinder, Rows, find_header, under_units
from dervec.errors import InputError, some, suggestion, warn

_ROWS_PER_CHUNK_TIMES_COLUMNS = 3_000_000
_MOST_WORKBOOK_BYTES = 1 << 30
_MOST_COLUMNS = 100_000


@dataclass(frozen=True)
class Chunk:
    first_line: int
    columns: list[pa.Array]

    def __len__(self) -> int:
        return len(self.columns[0])

    def row(self, index: int) -> list[str]:
        cells = (column[index].as_py() for column in self.columns)
        return ["" if cell is None else tidy(str(cell)) for cell in cells]


@dataclass(frozen=True)
class Table:
    path: Path
    format: str
    names: list[str]
    preamble: Rows  # the rows above the header
    read: Callable[[], Iterator[Chunk]]
    separator: str = ""

    @cached_property
    def _opening(self) -> tuple[Chunk, bool]:
        chunks = (chunk for chunk in self.read() if len(chunk))
        if (first := next(chunks, None)) is None:
            raise InputError(f"{self.path} has a header but no rows.")
        return first, next(chunks, None) is None

    @property
    def sample(self) -> Chunk:
        return self._opening[0]

    def chunks(self) -> Iterator[Chunk]:
        first, is_all = self._opening
        return iter([first]) if is_all else (chunk for chunk in self.read() if len(chunk))

    @cached_property
    def words(self) -> list[str]:
        """The names as lower-case words, for matching."""
        return [words(name) for name in self.names]

    def find(self, *patterns: str) -> int | None:
        """The first column whose words are exactly the first pattern, else the next, and so on."""
        for pattern in patterns:
            matches = [i for i, name in enumerate(self.words) if re.fullmatch(pattern, name)]
            if matches and self.words.count(self.words[matches[0]]) > 1 and self.words[matches[0]]:
                raise InputError(
                    f"{self.path} has two columns named '{self.names[matches[0]]}'. Remove one."
                )
            if matches:
                return matches[0]
        return None

    def named(self, name: str, key: str) -> int:
        if self.names.count(name) == 1:
            return self.names.index(name)
        if (column := self.find(re.escape(words(name)))) is None:
            raise InputError(
                f"{key}: {self.path} has no column '{name}'. {suggestion(name, self.names)}"
            )
        return column

    def missing(self, what: str, mend: str) -> InputError:
        return InputError(
            f"{self.path} has no {what}. Its columns are: {some(self.names, 12)}. {mend}"
        )

    @property
    def place(self) -> str:
        return "line" if self.separator else "row"

    def at(self, chunk: Chunk, index: int) -> str:
        return f"{self.path}, {self.place} {chunk.first_line + index}"


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(" \t\n\0")


def words(name: str) -> str:
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def _whole_lines(path: Path, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Blocks that end at the end of a row, never inside a quoted field."""
    held = b""
    for block in blocks:
        held += block
        end = held.rfind(b"\n")
        quotes = held.count(b'"', 0, max(end, 0))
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
        elif end < 0 and len(held) > files.MOST_LINE_BYTES:
            raise InputError(
                f"{path} has a line of over {files.MOST_LINE_BYTES >> 20} MB, so it is not a table."
            )
    if held:
        yield held if held.endswith(b"\n") else held + b"\n"


def _parse_block(
    path: Path, block: bytes, separator: str, width: int, first_line: int
) -> list[pa.Array]:
    """Text columns with a row for every line. pyarrow is fast; pandas forgives ragged rows."""
    spaced = (separator + ' "').encode() in block
    try:
        if not spaced:
            names = [str(index) for index in range(width)]
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, block_size=len(block) + 1),
                pyarrow.csv.ParseOptions(
                    separator, ignore_empty_lines=False, newlines_in_values=True
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            return [column.combine_chunks() for column in table.columns]
    except pa.ArrowInvalid:
        pass
    widest = max(
        width,
        pc.max(
            pc.count_substring(pc.split_pattern(pa.array([block]), b"\n").flatten(), separator)
        ).as_py()
        + 1,
    )
    try:
        frame = pd.read_csv(
            io.BytesIO((separator * (widest - 1) + "\n").encode() + block.replace(b"\0", b"")),
            sep=separator,
            header=None,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != " ",
        )[1:]
    except pd.errors.ParserError as error:
        raise InputError(
            f"{path}, from line {first_line}: the rows cannot be told apart ({error}). Check its quotes."
        ) from None
    columns = [
        pa.chunked_array(pa.array(frame[name], pa.string())).combine_chunks() for name in frame
    ]
    for extra in columns[width:]:
        # A footnote may run to any width, but a row of readings must fit the header.
        for index in pc.indices_nonzero(
            pc.match_substring_regex(extra, r"^\s*-?\d+\s*$")
        ).to_pylist()[:1]:
            raise InputError(
                f"{path}, line {first_line + index}: the row has more fields than the header. "
                "If its numbers have decimal commas, save it with semicolons between the fields."
            )
    return columns[:width]


def _text_table(
    path: Path, form: str, blocks: Callable[[], Iterator[bytes]], finder: HeaderFinder
) -> Table:
    separator, rows, line_counts, header = find_header(
        path, next(_whole_lines(path, blocks())), finder
    )
    names, first_row = under_units(rows, header)
    names = [tidy(name) for name in names]
    while not names[-1] and not any(
        row[len(names) - 1 :][:1] not in ([], [""]) for row in rows[first_row:]
    ):
        names.pop()
    if len(names) > _MOST_COLUMNS:
        raise InputError(
            f"{path} has over {_MOST_COLUMNS:,} columns. Save it with a row for each reading."
        )
    skipped = line_counts[first_row - 1]

    def read() -> Iterator[Chunk]:
        line = skipped + 1
        for number, block in enumerate(_whole_lines(path, blocks())):
            if number == 0:
                block = block.split(b"\n", skipped)[-1]
            if block.strip():
                yield Chunk(line, _parse_block(path, block, separator, len(names), line))
            line += block.count(b"\n")

    return Table(path, form, names, rows[:header], read, separator)


def _workbook_text(path: Path) -> bytes:
    import openpyxl

    def cell_text(cell: object) -> object:
        if isinstance(cell, dt.datetime):  # a sheet keeps times as fractions of a day
            return (cell + dt.timedelta(seconds=0.5)).replace(microsecond=0)
        return cell

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_WORKBOOK_BYTES:
            raise InputError(
                f"{path} unpacks to over {_MOST_WORKBOOK_BYTES >> 30} GB. Save it as CSV."
            )
    sheets = {}
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                text = io.StringIO()
                rows = (map(cell_text, row) for row in sheet.iter_rows(values_only=True))
                csv.writer(text, lineterminator="\n").writerows(rows)
                if text.getvalue().strip(',"\n'):
                    sheets[sheet.title] = text.getvalue().encode()
    except Exception as error:  # openpyxl has no error type of its own for a damaged workbook
        raise InputError(f"{path} cannot be read as a workbook: {error}. Save it again.") from None
    if not sheets:
        raise InputError(f"{path} is empty. Download or save it again.")
    longest = max(sheets, key=lambda title: sheets[title].count(b"\n"))
    if len(sheets) > 1:
        warn(
            f"{path}: only the longest sheet, '{longest}', was read. Save any other as a file of its own."
        )
    return sheets[longest]


def _arrow_table(path: Path, kind: str) -> Table:
    def batches() -> Iterator[pa.RecordBatch]:
        try:
            with pa.OSFile(str(path)) as source:
                if kind == "arrow":
                    reader = pa.ipc.open_file(source)
                    yield from map(reader.get_batch, range(reader.num_record_batches))
                else:
                    parquet = pyarrow.parquet.ParquetFile(
                        source, buffer_size=1 << 20, pre_buffer=False
                    )
                    rows = max(_ROWS_PER_CHUNK_TIMES_COLUMNS // len(parquet.schema_arrow), 256)
                    yield from parquet.iter_batches(rows)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path} cannot be read: {error}. Save it again.") from None

    def plain(column: pa.Array) -> pa.Array:
        column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
        is_text = column.type in (pa.large_string(), pa.string_view(), pa.null())
        return column.cast(pa.string()) if is_text else column

    def read() -> Iterator[Chunk]:
        row = 1
        for batch in batches():
            yield Chunk(row, [plain(column) for column in batch.columns])
            row += len(batch)

    if (first := next(batches(), None)) is None:
        raise InputError(f"{path} has no rows.")
    return Table(path, kind.capitalize(), [tidy(name) for name in first.schema.names], [], read)


def open_table(path: Path, encoding: str | None, finder: HeaderFinder) -> Table:
    kind = files.container(path)
    if kind in ("parquet", "arrow"):
        return _arrow_table(path, kind)
    if kind == "xlsx":
        text = _workbook_text(path)
        return _text_table(path, "Excel", lambda: iter([text]), finder)
    return _text_table(path, "CSV", lambda: files.text_blocks(path, encoding), finder)
