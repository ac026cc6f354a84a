"""Remembers what was worked out from a column, by the column's cells.

Guessing a layout asks about one column many times, and a folder's files often hold the same times.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import pyarrow as pa

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_MOST_COLUMNS = 8
_MOST_BYTES = 2 << 20  # of one column, so that a large file's chunks are not kept alive


@dataclass(frozen=True)
class _Key:
    cells: pa.Array

    def __hash__(self) -> int:
        return len(self.cells)


def remembered(
    function: Callable[Concatenate[pa.Array, Arguments], Result],
) -> Callable[Concatenate[pa.Array, Arguments], Result]:
    """Cache a function of a column. Its callers share each result, and must not change it."""

    @lru_cache(_MOST_COLUMNS)
    def cached(key: _Key, *arguments: Any, **named: Any) -> Result:
        return function(key.cells, *arguments, **named)

    @wraps(function)
    def call(cells: pa.Array, /, *arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if cells.get_total_buffer_size() > _MOST_BYTES:
            return function(cells, *arguments, **named)
        return cached(_Key(cells), *arguments, **named)  # type: ignore[arg-type]

    return call
