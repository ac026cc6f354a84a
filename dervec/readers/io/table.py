"""Any table, as a header and chunks of Arrow columns."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from dervec.errors import InputError, some, suggestion
from dervec.readers.io.header import Rows

HOUSEHOLD = r"(household|home|house|meter|customer)([ _]?(id|name|number))?|lcl ?id|nmi|id"
LATITUDE = r"lat(itude)?( deg\w*)?"
LONGITUDE = r"(lon(g|gitude)?|lng)( deg\w*)?"
ZONE = (
    r"zone( id| name)?",
    r"p?node( id| name)?",
    r"region( ?id)?",
    r"(location|site|station|area|hub)( id| name)?",
)
# Meters write A+ for the energy that is imported, and A- for that which is exported.
_SIGNED = re.compile(r"(?<![^\W_])([APRQ][-+−–]|[-+−][APRQ]|^[ar][-+−–])(?![^\W_])")
_DWELLING = re.compile(r"(?i)\b(flat|house|home|apartment|apt|block|unit)\b")  # as in "Flat 1 -A"
_QUANTITIES = {"A": "active", "P": "power", "R": "reactive", "Q": "reactive power"}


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
    path: Path | str  # or what to call a DataFrame
    format: str
    names: list[str]
    preamble: Rows  # the rows above the header
    read: Callable[[], Iterator[Chunk]]
    separator: str = ""
    sheet: str = ""  # its title, in a workbook of several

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
        """A caller that stops after the sample reads nothing again."""
        first, is_all = self._opening
        yield first
        if not is_all:
            yield from islice((chunk for chunk in self.read() if len(chunk)), 1, None)

    @cached_property
    def words(self) -> list[str]:
        """The names as lower-case words, for matching."""
        return [words(name) for name in self.names]

    @cached_property
    def letters(self) -> list[str]:
        """The words run together, which survive however a file is saved again."""
        return [name.replace(" ", "") for name in self.words]

    @cached_property
    def places(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            found.setdefault(name, []).append(index)
        return found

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


def _spelt_out(signed: re.Match[str]) -> str:
    letter, sign = sorted(signed[0], key=str.isalpha, reverse=True)
    return f" {_QUANTITIES[letter.upper()]} {'import' if sign == '+' else 'export'} "


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).replace("^3", "3")
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    name = name if _DWELLING.search(name) else _SIGNED.sub(_spelt_out, name)
    return " ".join(re.findall(r"[^\W_]+", name.lower()))
