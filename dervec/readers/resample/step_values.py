"""A series' value in each step that has one, and sums of such series."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.readers.time.clock import DAY, HOUR, Seconds


@dataclass(frozen=True)
class Steps:
    starts: Seconds
    values: Floats
    sources: NDArray[np.uint32]
    exports: Floats | None = None  # in the same steps, where they are kept; `values` are imports

    def only(self, chosen: NDArray[np.bool_]) -> "Steps":
        exports = None if self.exports is None else self.exports[chosen]
        return Steps(self.starts[chosen], self.values[chosen], self.sources[chosen], exports)


def by_time(parts: list[Steps]) -> tuple[np.ndarray, ...]:
    columns = [
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("starts", "values", "sources")
    ]
    order = np.argsort(columns[0], kind="stable")
    return tuple(column[order] for column in columns)


def summed(parts: list[Steps]) -> Steps:
    if len(parts) == 1 and (parts[0].starts[1:] > parts[0].starts[:-1]).all():
        return parts[0]
    starts, values, sources = by_time(parts)
    firsts = np.flatnonzero(np.diff(starts, prepend=0))
    return Steps(starts[firsts], np.add.reduceat(values, firsts), sources[firsts])


def sum_on(starts: Seconds, parts: list[Steps]) -> Floats:
    """The parts' sum in each of these steps, and NaN where they have no reading."""
    values = np.full(len(starts), np.nan)
    if parts:
        total = summed(parts)
        _, here, there = np.intersect1d(starts, total.starts, True, return_indices=True)
        values[here] = total.values[there]
    return values


def count_part_steps(starts: Seconds, counts: NDArray[np.intp]) -> int:
    """Steps with fewer readings than is usual on their day. A meter's interval may change."""
    counts = np.add.reduceat(counts, firsts := np.flatnonzero(np.diff(starts, prepend=0)))
    days = np.flatnonzero(np.diff(starts[firsts] // DAY, prepend=0))
    lengths = np.diff(days, append=len(counts))
    usual = np.minimum(
        np.maximum.reduceat(counts, days), np.percentile(counts, 90, method="higher")
    )
    # The interval may change within a day, so a count that holds for a whole day is never short.
    changes = np.flatnonzero(np.diff(counts, prepend=0))
    runs = np.diff(changes, append=len(counts))
    is_brief = starts[firsts[changes + runs - 1]] - starts[firsts[changes]] < DAY - 2 * HOUR
    return int(((counts < np.repeat(usual, lengths)) & is_brief.repeat(runs)).sum())
