"""Tables that stand side by side under repeated headers, with one series at several intervals."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from dervec.errors import InputError, warn
from dervec.readers.io.table import Chunk, Table
from dervec.readers.readings import Readings
from dervec.readers.tables.guess.times import time_like
from dervec.readers.time.clock import HOUR

_MOST_TABLES = 4


def _part(table: Table, columns: list[int]) -> Table:
    def read() -> Iterator[Chunk]:
        for chunk in table.chunks():
            yield Chunk(chunk.first_line, [chunk.columns[column] for column in columns])

    return replace(table, names=[table.names[column] for column in columns], read=read)


def split(table: Table) -> list[Table]:
    """The tables whose headers repeat but for numbers, if each has times of its own."""
    named = [column for column, name in enumerate(table.names) if name]
    stems = [re.sub(r"\d", "", table.letters[column]) for column in named]
    for count in range(2, _MOST_TABLES + 1):
        width = len(named) // count
        if width > 1 and len(set(stems)) > 1 and stems == stems[:width] * count:
            parts = [_part(table, named[n * width : (n + 1) * width]) for n in range(count)]
            if all(map(time_like, parts)):
                return parts
    return [table]


def _series(parts: list[Readings], interval: int) -> "pd.Series[float]":
    """Each name's values by the start of their intervals, as energy or as a mean times hours."""
    return pd.concat(
        pd.Series(
            part.values * (1 if part.convention.summed else interval / HOUR),
            [np.array(part.names)[part.name_index], _begins(part, interval)],
        )
        for part in parts
    ).dropna()


def _begins(part: Readings, interval: int) -> np.ndarray:
    return part.seconds - interval * part.convention.end_labels


def finest_first(table: Table, by_interval: dict[int, Iterator[Readings]]) -> Iterator[Readings]:
    """The finest readings, and coarser ones only where there are none of those."""
    finest, *others = sorted(by_interval)
    yield from (kept := list(by_interval[finest]))
    fine = _series(kept, finest)
    begins = fine.index.get_level_values(1)
    for interval in (each for each in others if each <= HOUR):
        coarse = _series(parts := list(by_interval[interval]), interval)
        whole = fine.groupby([fine.index.get_level_values(0), begins // interval * interval])
        sums = whole.sum()[whole.size() == interval // finest]
        both = pd.concat([sums, coarse[~coarse.index.duplicated()]], axis=1).dropna().to_numpy()
        if np.abs(both[:, 0] - both[:, 1]).sum() > 0.05 * np.abs(both).sum() / 2:
            raise InputError(
                f"{table.path} has tables side by side, at {interval // 60} and {finest // 60} "
                "minutes, that disagree. Remove one, or name columns by position in data.layout."
            )
        for part in parts:
            keys = [
                np.array(part.names)[part.name_index],
                _begins(part, interval) // interval * interval,
            ]
            if (beyond := ~pd.MultiIndex.from_arrays(keys).isin(whole.size().index)).any():
                columns = "name_index", "seconds", "values", "lines"
                chosen = {name: getattr(part, name)[beyond] for name in columns}
                yield replace(part, extras={}, **chosen)
    warn(
        f"{table.path} has tables side by side, at different intervals. The one at "
        f"{finest // 60} minutes was read, and an hourly or finer one only where that has none."
    )
