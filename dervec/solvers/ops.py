"""Array operations written so that XLA compiles them well."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dervec.solvers.platforms import by_platform

_MOST_UNROLLED_ROWS = 4
_MOST_UNROLLED_INNER_ROWS = 24


# XLA's own min and max spend several instructions on NaN, which validated input never contains. A
# compare and select compiles to one instruction, without any compiler option.
def larger(value: Array, other: Array | float) -> Array:
    return jnp.where(value > other, value, other)


def smaller(value: Array, other: Array | float) -> Array:
    return jnp.where(value < other, value, other)


def clip(value: Array, low: Array | float, high: Array | float) -> Array:
    return smaller(larger(value, low), high)


def _fold(combine: Callable[[Array, Array], Array], axis: int, array: Array) -> Array:
    # A fixed order keeps each lane's result independent of the tile's shape. A loop compiles faster
    # than unrolled code, but its rows are contiguous only along the first axis.
    if array.shape[axis] <= (_MOST_UNROLLED_ROWS if axis == 0 else _MOST_UNROLLED_INNER_ROWS):
        return reduce(combine, jnp.unstack(array, axis=axis))

    def add_row(index: Array, so_far: Array) -> Array:
        return combine(so_far, lax.dynamic_index_in_dim(array, index, axis, keepdims=False))

    return lax.fori_loop(1, array.shape[axis], add_row, lax.index_in_dim(array, 0, axis, False))


def total(array: Array, axis: int = 0) -> Array:
    return by_platform(
        array, cpu=partial(_fold, jnp.add, axis), default=partial(jnp.sum, axis=axis)
    )


def largest(array: Array, axis: int = 0) -> Array:
    return by_platform(array, cpu=partial(_fold, larger, axis), default=partial(jnp.max, axis=axis))


def across_lanes(combine: Callable[[Array, Array], Array], array: Array) -> Array:
    """Reduce the last axis by repeated halving, which XLA's CPU backend vectorises."""
    while (lanes := array.shape[-1]) > 1:
        half = -(-lanes // 2)
        array = combine(array[..., :half], array[..., -half:])
    return array[..., 0]


def any_lane(flags: Array) -> Array:
    """Return `flags.any(axis=-1)`, computed in a shape that XLA's CPU backend vectorises."""
    if flags.shape[-1] % 16:
        return flags.any(axis=-1)
    counts = reduce(jnp.add, jnp.split(flags.astype(jnp.uint32), flags.shape[-1] // 16, axis=-1))
    return counts.sum(axis=-1, dtype=jnp.uint32) > 0


def row(array: Array, index: Array) -> Array:
    """Return `array[index]` as a slice, which XLA fuses into its consumer, unlike a gather."""
    return lax.dynamic_index_in_dim(array, index.astype(jnp.uint32), keepdims=False)


def lanes_last(arrays: Any) -> Any:
    return jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), arrays)


def lanes_to_front(arrays: Any) -> Any:
    return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), arrays)


def blank_year(day: Any, days: int) -> Any:
    """Return zeros of [lanes, days, ...] for each of one day's [..., lanes] arrays."""
    return jax.tree.map(
        lambda like: jnp.zeros((like.shape[-1], days, *like.shape[:-1]), like.dtype), day
    )
