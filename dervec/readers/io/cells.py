"""Turns columns of cells into numbers and names."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dervec.errors import InputError
from dervec.readers.io.remembered import remembered
from dervec.readers.io.table import Chunk, Table, tidy

Flags = NDArray[np.bool_]

_BLANK = r"(?i)^(|nan|null|none|n/?a|n/e|#n/a|-+|\?|missing)$"
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_LOOKS_NUMERIC = r"^\s*[-+−]?[$£€]?[\d., ']*\d[.,]?([eE][-+]?\d+)?\s*$"


def _is_decimal(mark: str, other: str) -> str:
    """Matches where `mark` cannot be separating thousands."""
    return (
        rf"{mark}(\d{{0,2}}|\d{{4,}})([eE].*)?$|^[-+]?0?{mark}|\d{{4}}{mark}|{other}\d{{3}}{mark}"
    )


def matches(column: pa.Array, pattern: str) -> Flags:
    found = pc.match_substring_regex(column, pattern)
    return (found.fill_null(False) if found.null_count else found).to_numpy(zero_copy_only=False)


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type))


def is_number_type(column: pa.Array) -> bool:
    kind = column.type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _spread(column: pa.Array, most: int = 500) -> pa.Array:
    return column.take(np.arange(0, len(column), max(len(column) // most, 1)))


@remembered
def _plain_numbers(cells: pa.Array) -> NDArray[np.float64] | None:
    """The values, if a cast reads them all. That is the usual case, and faster than a pattern."""
    try:
        values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return values if np.isfinite(values).all() else None


@remembered
def filled_cells(column: pa.Array, most: int = 500) -> pa.Array:
    """Some of a text column's cells that are not blank, from all along it."""
    spread = _spread(column, most)
    if _plain_numbers(spread) is not None:
        return spread
    spread = pc.utf8_trim_whitespace(spread).fill_null("")
    return spread.filter(pa.array(~matches(spread, _BLANK)))


@remembered
def holds_numbers(column: pa.Array) -> bool:
    """Whether most of what a column holds is numbers. An empty column might hold anything."""
    if not is_text(column):
        return is_number_type(column)
    cells = filled_cells(column)
    return _plain_numbers(cells) is not None or bool(matches(cells, _LOOKS_NUMERIC).mean() >= 0.5)


def holds_fractions(column: pa.Array) -> bool:
    """Whether a text column is all plain numbers, most of them not whole, as readings are."""
    values = _plain_numbers(filled_cells(column)) if is_text(column) else None
    return values is not None and bool(2 * np.count_nonzero(values % 1) > len(values))


def not_numbers(column: pa.Array) -> tuple[Flags, Flags]:
    """Which cells of a text column hold other text, and which are blank."""
    is_blank = matches(column, _BLANK)
    return ~is_blank & ~matches(column, _LOOKS_NUMERIC), is_blank


@remembered
def encoded(column: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """A column's distinct cells, and each row's place among them.

    A sorted table's ids and times come in runs or in cycles, which cost less to find than to hash.
    """

    def hashed(cells: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
        found = pc.dictionary_encode(cells, null_encoding="encode")
        return found.dictionary, found.indices.to_numpy()

    if len(column) < 2 or column.null_count or not is_text(column):
        return hashed(column)
    if column[0] == column[1]:
        changes = pc.indices_nonzero(pc.not_equal(column[1:], column[:-1])).to_numpy()
        firsts = np.append(0, changes.astype(np.intp) + 1)
        cells, places = hashed(column.take(firsts))
        return cells, places.repeat(np.diff(firsts, append=len(column)))
    cycle = pc.index(column[1:], column[0]).as_py() + 1
    if cycle and column[cycle:].equals(column[:-cycle]):
        cells, places = hashed(column[:cycle])
        return cells, np.tile(places, len(column) // cycle + 1)[: len(column)]
    return hashed(column)


def distinct(column: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """A column's distinct texts, and each row's place among them. Ids stay text: 007 is not 7."""
    cells, places = encoded(column)
    return [tidy(text or "") for text in cells.cast(pa.string()).to_pylist()], places


class NumberReader:
    """Reads one file's numbers, with one decimal mark throughout."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table, self._decimal = table, decimal

    def _choose_mark(self, cells: pa.Array) -> str:
        cells = cells.filter(pa.array(matches(cells, _LOOKS_NUMERIC)))
        if self._decimal is None and matches(cells, ",").any():
            comma = matches(cells, _is_decimal(",", r"\.")).sum()
            point = matches(cells, _is_decimal(r"\.", ",")).sum()
            if comma == point and (self._table.separator != ";" or not matches(cells, ",").all()):
                example = cells.filter(pa.array(matches(cells, ",")))[0]
                raise InputError(
                    f"{self._table.path}: in numbers such as {example}, the comma may mark "
                    "decimals or thousands. Set data.decimal to comma or point."
                )
            self._decimal = "comma" if comma >= point else "point"
        return self._decimal or "point"

    def parse(self, cells: pa.Array) -> tuple[NDArray[np.float64], Flags]:
        """The values, with NaN for blanks, and the cells that are neither blank nor a number."""
        try:
            if is_text(cells) and self._decimal == "comma":
                raise pa.ArrowInvalid
            values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            return values, np.isinf(values)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            written, index = encoded(cells.cast(pa.string()).fill_null(""))
        texts = pc.utf8_trim_whitespace(pc.utf8_normalize(written, "NFKC"))
        texts = pc.replace_substring_regex(
            pc.replace_substring(texts, "−", "-"), r"^(-?)[$£€] ?", r"\1"
        )
        point, thousands = (
            (",", r"[. ']") if self._choose_mark(texts) == "comma" else (".", "[, ']")
        )
        grouped = matches(
            texts, rf"^[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+({re.escape(point)}\d*)?$"
        )
        stray = ~grouped & matches(texts, thousands)
        texts = pc.replace_substring(pc.replace_substring_regex(texts, thousands, ""), point, ".")
        numeric = matches(texts, _PLAIN) & ~stray
        values = (
            pc.if_else(pa.array(numeric), texts, None)
            .cast(pa.float64())
            .to_numpy(zero_copy_only=False)
        )
        bad = (~numeric & ~matches(texts, _BLANK)) | np.isinf(values)
        return values[index], bad[index]

    def read(self, chunk: Chunk, columns: Sequence[int], rows: Flags) -> NDArray[np.float64]:
        """[columns, rows of the chunk]. In `rows`, a cell must be a number or blank."""
        cells = [chunk.columns[column] for column in columns]
        if len({column.type for column in cells}) == 1:
            cells = [pa.concat_arrays(cells) if len(cells) > 1 else cells[0]]
        parsed = [self.parse(column) for column in cells]
        joined = parsed[0] if len(parsed) == 1 else map(np.concatenate, zip(*parsed, strict=True))
        values, bad = (np.reshape(part, (len(columns), -1)) for part in joined)
        if (bad := bad & rows).any():
            row, place = np.argwhere(bad.T)[0]
            raise InputError(
                f"{self._table.at(chunk, row)}: '{chunk.row(row)[columns[place]][:40]}' in column "
                f"'{self._table.names[columns[place]]}' is not a finite number. Correct it or "
                "remove the row."
            )
        return values
