"""Thresholds by walking forward, for any prices and any horizon.

A chain of shifted clips is one shifted clip. So a threshold can be followed forward from its own
step as `S_h = clip(gain * S_j + shift, low, high)`. Each step narrows `low` and `high`, and they
meet once the battery would have filled or emptied. The work for a threshold does not grow with
the horizon.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dervec.solvers.ops import any_lane, clip
from dervec.solvers.problem import Segments, Site

_NEGLIGIBLE_SHARE = 1e-12  # of a kWh: what is left after this much leakage decides nothing


class _Walk(NamedTuple):
    taken: Array
    gain: Array
    shift: Array
    low: Array
    high: Array


class Later(NamedTuple):
    """The steps after a threshold's own."""

    cost: Callable[[Array], Segments]  # of the step that many ahead
    steps: Array  # how many there are
    floor: Callable[[Array], Array]  # the least state after the step that many ahead
    dearest: Array | None = None  # if given, no discharge in them earns more and the floor is 0


def threshold(
    site: Site, value: Array, within: tuple[Array, Array], later: Later, stride: int = 1
) -> Array:
    """`S` at `value`, clipped to `within`. It looks whether all have ended every `stride` steps."""
    low, high = (clip(bound, *within) for bound in (later.floor(jnp.uint32(0)), site.capacity))
    low, high = jnp.broadcast_arrays(low, high)
    growth = 1 / site.retention

    def is_open(walk: _Walk) -> Array:
        matters = (walk.taken < later.steps) & (walk.gain < 1 / _NEGLIGIBLE_SHARE)
        if later.dearest is not None:  # energy is not kept for less than it must be worth
            matters &= value * walk.gain <= later.dearest
        return any_lane((walk.low < walk.high) & matters).any()

    def step(walk: _Walk) -> _Walk:
        taken = walk.taken + 1
        goes_on = (taken <= later.steps) & (walk.gain < 1 / _NEGLIGIBLE_SHARE)
        gain = jnp.where(walk.gain < 1 / _NEGLIGIBLE_SHARE, walk.gain * growth, walk.gain)
        shift = walk.shift - gain * later.cost(taken).best_action(value * gain)
        low, high = (
            jnp.where(goes_on, clip(shift + gain * bound, walk.low, walk.high), so_far)
            for bound, so_far in ((later.floor(taken), walk.low), (site.capacity, walk.high))
        )
        return _Walk(taken, gain, shift, low, high)

    def several_steps(walk: _Walk) -> _Walk:
        for _ in range(stride):
            walk = step(walk)
        return walk

    # With one gain for all walks, a GPU would launch small kernels for each step of a stride.
    gain = jnp.ones_like(growth if stride == 1 else low)
    first = _Walk(jnp.uint32(0), gain, jnp.zeros_like(low), low, high)
    last = lax.while_loop(is_open, several_steps, first)
    return jnp.where(value > 0, last.low, last.high)  # what is left at the end is worth nothing
