"""Columns that say whether a reading was measured."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from dervec.array_types import Floats
from dervec.errors import some, warn
from dervec.readers.io.cells import Flags, distinct, encoded, holds_numbers, is_text, matches
from dervec.readers.io.table import Chunk, Table, words

STATUS = (
    r"\b(\w*status\w*|\w*(qualit|kvalit|kwalit|calidad)\w*|(in)?valid\w*|flags?|laatu|[ée]tat"
    r"|estado|stato|statut|jakość|stav|státusz|minőség|(is)?missing)\b"
)
_INVALID = (
    r"inv[aá]lid\w*|missing|fehl(t|end\w*|er|erhaft\w*|wert)|brak|ung[üu]e?ltig|manquante?|mangler|manglende|saknas|puuttu\w*"
    r"|ontbre\w*|ongeldig|ugyldig|ogiltig|error|fault\w*|failed|bad|void|unavailable"
    r"|mancante|neplatn\w+|chyb[íě]\w*|hiányz\w+|érvénytelen|virheel\w+|puudu\w*|no v[aá]lid[oa]"
    r"|(no|not|nicht|non|kein\w*) (data|read\w*|valid\w*|available|vorhanden|g[üu]ltig|wert)"
)
_SOUND = (
    r"|ok|valid\w*|actual|measured|good|a|r[ée]el|m[åa]lt|gemessen|wahr\w*( wert)?"
    r"|.*(estim|substit|ersatz|gesch[aä]t).*"
)
_MOST_MARKS = 5
_OF_A_READING = {"is", "data", "read", "reading", "value", "meter", "code", "wert", "messwert"}


def status_columns(table: Table, free: list[int]) -> list[int]:
    """Those that are named as one, or that call some reading invalid."""

    def rejects_any(cells: pa.Array) -> bool:
        is_words = is_text(cells) and not holds_numbers(cells)
        return is_words and bool(matches(encoded(cells)[0], rf"(?i)^({_INVALID})( \w+)?$").any())

    return [
        c for c in free if re.search(STATUS, table.words[c]) or rejects_any(table.sample.columns[c])
    ]


def marks_of_zeros(table: Table, spare: list[int], values: Floats) -> list[int]:
    """Columns of a few words, in any language, one of which stands only beside zeros."""

    def marks_zeros(cells: pa.Array) -> bool:
        if not is_text(cells) or holds_numbers(cells):
            return False
        texts, index = distinct(cells[: len(values)])
        zeros, others = (np.bincount(index, (values == 0) == each) for each in (True, False))
        return 1 < len(texts) <= _MOST_MARKS and bool(((zeros > 2) & (others == 0)).any())

    is_mixed = (values == 0).any() and values.any()
    return [column for column in spare if is_mixed and marks_zeros(table.sample.columns[column])]


def _stem(name: str) -> set[str]:
    return set(re.sub(STATUS, "", name).split())


def _described(table: Table, status: int, values: list[int]) -> tuple[list[int], bool]:
    """Which of the values a status is for, and whether its name leaves no doubt of that.

    They are those that its name points to. Statuses of one name are each for the column before.
    """
    stem = _stem(table.words[status])
    statuses = [c for c, name in enumerate(table.words) if re.search(STATUS, name)]
    shared = [
        0 if c in statuses or c == status else len(stem & set(name.split()))
        for c, name in enumerate(table.words)
    ]
    is_sure = status in statuses and (max(shared) > 0 or stem <= _OF_A_READING)
    alike = [c for c in statuses if table.letters[c] == table.letters[status]]
    if not max(shared) and len(alike) > 1:
        return [place for place, column in enumerate(values) if column == status - 1], is_sure
    return [place for place, column in enumerate(values) if shared[column] == max(shared)], is_sure


def _is_invalid(header: str, text: str) -> bool:
    if re.search(r"\b(invalid|(is)?missing)\b", header) and text in ("true", "yes", "y", "1"):
        return True
    if re.search(r"\bvalid\b", header) and text in ("false", "no", "n", "0"):
        return True
    return bool(re.fullmatch(rf"({_INVALID})( \w+)?", text) and not re.fullmatch(_SOUND, text))


class Statuses:
    """Turns the readings that a status rejects into gaps, and counts them."""

    def __init__(self, table: Table, columns: list[int], values: list[int]) -> None:
        self._table = table
        self._places = {column: _described(table, column, values) for column in columns}
        self._rejected, self._doubted = Counter[str](), Counter[str]()

    def rejected(self, chunk: Chunk, values: Floats, is_reading: Flags) -> Flags:
        """Which of the values, [columns, rows], are not to be used."""
        rejected = np.zeros(values.shape, bool)
        for column, (places, is_sure) in self._places.items():
            texts, index = distinct(chunk.columns[column])
            counts = np.bincount(index, minlength=len(texts))
            for number in np.argsort(-counts, kind="stable")[:20] if places else ():
                said, rows = words(texts[number]), (index == number) & is_reading
                if _is_invalid(self._table.words[column], said):
                    # A column that may describe something else is believed only beside a zero.
                    marked = rows & np.isfinite(values[places]) & (is_sure | (values[places] == 0))
                    rejected[places] |= marked
                    self._rejected[texts[number]] += int(marked.sum())
                elif not (said and re.fullmatch(_SOUND, said)) and (values[places] > 0).any():
                    # A code that only ever marks zeros is likely a word for "missing".
                    zeros = values[places][:, rows] == 0
                    self._doubted[texts[number] or "(blank)"] += zeros.size * bool(zeros.all())
        return rejected

    def warn(self) -> None:
        if marked := +self._rejected:
            warn(
                f"{self._table.path}: {marked.total():,} reading(s) are marked {some(marked, 3)}, "
                "and were taken as gaps."
            )
        if marked := +self._doubted:
            warn(
                f"{self._table.path}: {marked.total():,} reading(s) of zero are marked "
                f"{some(marked, 3)}, and were kept. If they are missing, leave them blank."
            )
