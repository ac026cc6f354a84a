"""Gathers readings by household or zone, in any row order and in bounded memory."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from dervec.readers.io.threads import map_ahead
from dervec.readers.readings import Convention, FileRecord, Readings
from dervec.temporary import temporary_parent

_ROW = np.dtype(
    [("value", "f8"), ("second", "u4"), ("name", "u4"), ("source", "u4"), ("line", "u4")]
)
_WHOLE_ROW = np.dtype((np.void, _ROW.itemsize))  # which numpy copies at once, not field by field
_MOST_ROWS_HELD = 6_000_000
_NAMES_PER_BUCKET = 64  # a divisor of 256, so that a byte tells them apart


@dataclass(frozen=True)
class Source:
    file: FileRecord
    convention: Convention


class Grouped:
    """Readings dealt into buckets of a few names each, on disk once there are many of them."""

    def __init__(self, readings: Iterable[Readings], scratch: Path | None = None) -> None:
        self.sources: list[Source] = []
        self._numbers: dict[str, int] = {}
        self._held: defaultdict[int, list[np.ndarray]] = defaultdict(list)
        self._scratch = scratch
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        sources: dict[Source, int] = {}
        held = 0
        try:
            for part in readings:
                source = sources.setdefault(Source(part.file, part.convention), len(sources))
                rows = self._rows(part, source)
                for bucket, own in _split(rows, rows["name"] // _NAMES_PER_BUCKET):
                    self._held[bucket].append(own)
                if (held := held + len(part.values)) > _MOST_ROWS_HELD:
                    held = 0
                    self._spill()
        except BaseException:
            self._clear()
            raise
        self.sources = list(sources)

    @property
    def names(self) -> list[str]:
        return list(self._numbers)

    def _rows(self, part: Readings, source: int) -> np.ndarray:
        numbers = np.zeros(len(part.names), np.uint32)
        owners = part.name_index.astype(np.intp, copy=False)
        for index in np.flatnonzero(np.bincount(owners, minlength=len(numbers))):
            numbers[index] = self._numbers.setdefault(part.names[index], len(self._numbers))
        rows = np.empty(len(part.values), _ROW)
        rows["value"], rows["second"], rows["line"] = part.values, part.seconds, part.lines
        rows["name"], rows["source"] = numbers.take(owners), source
        return rows

    def _spill(self) -> None:
        self._folder = self._folder or tempfile.TemporaryDirectory(
            prefix=".dervec-", dir=self._scratch or temporary_parent()
        )
        for bucket, pieces in self._held.items():
            with Path(self._folder.name, str(bucket)).open("ab") as file:
                file.writelines(piece.data for piece in pieces)
            pieces.clear()

    def _take(self, bucket: int) -> np.ndarray:
        pieces = [piece.view(_WHOLE_ROW) for piece in self._held.pop(bucket)]
        if self._folder and (path := Path(self._folder.name, str(bucket))).exists():
            pieces.insert(0, np.fromfile(path, _WHOLE_ROW))
            path.unlink()
        return (pieces[0] if len(pieces) == 1 else np.concatenate(pieces)).view(_ROW)

    def _by_name(self, bucket: int) -> list[np.ndarray]:
        rows = self._take(bucket)
        return [own for _, own in _split(rows, rows["name"].astype(np.uint8))]

    def _clear(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()

    def __iter__(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each name with its rows, blank ones too, in the order in which they were read."""
        names = self.names
        try:
            with closing(map_ahead(self._by_name, sorted(self._held))) as buckets:
                for rows in chain.from_iterable(buckets):
                    yield names[rows["name"][0]], rows
        finally:
            self._clear()


def _split(rows: np.ndarray, keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    if len(rows) and (keys[1:] < keys[:-1]).any():
        # Short keys are sorted by radix, in linear time.
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        rows, keys = rows.view(_WHOLE_ROW).take(order).view(_ROW), keys[order]
    starts = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1), len(rows)] if len(rows) else []
    for start, end in zip(starts, starts[1:], strict=False):
        yield int(keys[start]), rows[start:end]
