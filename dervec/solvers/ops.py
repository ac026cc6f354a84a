"""Array operations written so that XLA compiles them well."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.scheduling_groups import xla_metadata_call

_MOST_UNROLLED_ROWS = 32


# XLA's own min and max spend several instructions on NaN, which checked input never holds. A
# compare and select becomes one instruction, with no compiler option.
def larger(value: Array, other: Array | float) -> Array:
    return jnp.where(value > other, value, other)


def smaller(value: Array, other: Array | float) -> Array:
    return jnp.where(value < other, value, other)


def clip(value: Array, low: Array | float, high: Array | float) -> Array:
    return smaller(larger(value, low), high)


def _fold(combine: Callable[[Array, Array], Array], rows: Array) -> Array:
    # A fixed order keeps each lane's result independent of the tile's shape.
    if len(rows) <= _MOST_UNROLLED_ROWS:
        return reduce(combine, rows)
    return lax.scan(lambda so_far, next_: (combine(so_far, next_), None), rows[0], rows[1:])[0]


def total(array: Array, axis: int = 0) -> Array:
    return _fold(jnp.add, jnp.moveaxis(array, axis, 0))


def largest(array: Array, axis: int = 0) -> Array:
    return _fold(larger, jnp.moveaxis(array, axis, 0))


def row(array: Array, index: Array) -> Array:
    """`array[index]` as a slice, which fuses into its consumer where a gather would be copied."""
    return lax.dynamic_index_in_dim(array, index.astype(jnp.uint32), keepdims=False)


def one_cpu_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have XLA's CPU backend compile a function, loops and all, as one native routine.

    Its runtime otherwise dispatches each operation of a loop body on its own, which costs more
    than the arithmetic on a tile. XLA puts this same mark on loops that it finds small. The
    function may not scatter, sort or call a library.
    """

    def use_every_argument(*arguments: Any) -> Any:
        # XLA aborts on a marked call that ignores an argument.
        return function(*arguments), [leaf.ravel()[0] + 1 for leaf in jax.tree.leaves(arguments)]

    marked = xla_metadata_call(use_every_argument, xla_cpu_small_call="true", inlineable="false")
    return lambda *arguments: marked(*arguments)[0]
