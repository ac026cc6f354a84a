"""Assigns problems to tiles, so that a tile's problems share their prices where possible."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Indices

_MOST_TILES = 3  # grouping may multiply the tile count by this, about the speed-up of shared prices


class Tiling(NamedTuple):
    tiles: list[Indices]  # each tile's problems
    shared: bool  # every tile lies within one group


def deal(groups: Indices, width: int, may_share: bool = True) -> Tiling:
    """Split problems into tiles, with separate tiles for each group unless groups are too small."""
    order = np.argsort(groups, kind="stable")
    sizes = np.unique(groups, return_counts=True)[1]
    pays = np.sum(-(-sizes // width)) <= _MOST_TILES * -(-len(groups) // width)
    shared = len(sizes) == 1 or bool(pays and may_share)
    runs = np.split(order, np.cumsum(sizes)[:-1]) if shared else [order]
    tiles = [run[first : first + width] for run in runs for first in range(0, len(run), width)]
    return Tiling(tiles, shared)


def equal_rows(array: NDArray[np.floating]) -> Indices:
    """Label each row with the index of an equal row, using a hash of sampled columns.

    Rows with the same label are always equal. After a hash collision, equal rows may get different
    labels.
    """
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
