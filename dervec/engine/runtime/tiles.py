"""Deals problems into tiles of one shape, so that nothing compiles twice."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]

_MOST_PADDING = 3  # a tile that shares its prices is about this much faster than one that does not


@dataclass(frozen=True)
class Tiling:
    """Which problem each lane solves. A lane of padding repeats a real one and is not `used`."""

    rows: Indices  # [tiles, lanes]
    used: NDArray[np.bool_]  # [tiles, lanes]
    shared: bool  # every tile lies within one group

    def stacks(self, size: int) -> list["Tiling"]:
        """Runs of `size` tiles, the last filled out with unused ones."""
        count = len(self.rows)
        order = np.arange(-(-count // size) * size).reshape(-1, size)
        return [
            Tiling(
                self.rows[tiles % count],
                self.used[tiles % count] & (tiles < count)[:, None],
                self.shared,
            )
            for tiles in order
        ]

    @property
    def group_rows(self) -> Indices:
        """The rows at which to read what a group has in common."""
        return self.rows[:, :1] if self.shared else self.rows


def deal(groups: Indices, width: int, may_share: bool = True) -> Tiling:
    """Give each group tiles of its own, unless the groups are so small that padding would rule."""
    order = np.argsort(groups, kind="stable")
    sizes = np.unique(groups, return_counts=True)[1]
    shared = bool(np.sum(-(-sizes // width)) <= _MOST_PADDING * -(-len(groups) // width))
    shared = len(sizes) == 1 or (shared and may_share)
    if not shared:
        sizes = np.array([len(groups)])
    tiles = -(-sizes // width)
    ends = np.cumsum(sizes)
    within = np.arange(tiles.sum()) - np.repeat(np.cumsum(tiles) - tiles, tiles)
    places = (np.repeat(ends - sizes, tiles) + within * width)[:, None] + np.arange(width)
    last = np.repeat(ends - 1, tiles)[:, None]
    return Tiling(order[np.minimum(places, last)], places <= last, shared)


def equal_rows(array: NDArray[np.floating]) -> Indices:
    """For each row, the index of a row equal to it: the same index for most rows that are equal."""
    rows = array.reshape(len(array), -1)
    sample = rows[:, :: max(rows.shape[1] // 61, 1)]
    sketch = np.einsum("ij,j->i", sample, np.sqrt(np.arange(2.0, sample.shape[1] + 2)))
    _, first, inverse = np.unique(sketch, return_index=True, return_inverse=True)
    labels = first[inverse]
    block = max(2**18 // rows.shape[1], 1)
    for start in range(0, len(rows), block):
        guesses = labels[start : start + block]
        differ = np.flatnonzero((rows[start : start + block] != rows[guesses]).any(axis=1))
        guesses[differ] = start + differ
    return labels
