"""Computes thresholds by walking forward in time, for any prices and any horizon.

A composition of shifted clips is itself a shifted clip. So the threshold of step `h` can be written
in terms of a later step `j` as `S_h = clip(gain * S_j + shift, low, high)`. Each further step
narrows `low` and `high`, and they meet once the battery would have filled or emptied. The work for
one threshold therefore does not grow with the horizon.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dervec.solvers.ops import any_lane, clip
from dervec.solvers.problem import Segments, Site

_NEGLIGIBLE_SHARE = 1e-12  # a walk ends once self-discharge leaves only this share of a kWh


class _Walk(NamedTuple):
    taken: Array
    gain: Array
    shift: Array
    low: Array
    high: Array


class Later(NamedTuple):
    """The steps that follow a threshold's own step."""

    cost: Callable[[Array], Segments]  # maps n to the cost of the step n ahead
    steps: Array  # the number of later steps
    floor: Callable[[Array], Array]  # maps n to the lowest state allowed after the step n ahead
    dearest: Array | None = None  # a bound on what a later discharge earns; needs a floor of 0


def threshold(
    site: Site, value: Array, within: tuple[Array, Array], later: Later, stride: int = 1
) -> Array:
    """Return the threshold `S` at `value`, clipped to `within`.

    The loop checks only every `stride` steps whether all walks have ended.
    """
    low, high = (clip(bound, *within) for bound in (later.floor(jnp.uint32(0)), site.capacity))
    low, high = jnp.broadcast_arrays(low, high)
    growth = 1 / site.retention

    def is_open(walk: _Walk) -> Array:
        matters = (walk.taken < later.steps) & (walk.gain < 1 / _NEGLIGIBLE_SHARE)
        if later.dearest is not None:  # stop once no later discharge can repay the value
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

    # A single gain shared by all walks would make a GPU launch small kernels at every step.
    gain = jnp.ones_like(growth if stride == 1 else low)
    first = _Walk(jnp.uint32(0), gain, jnp.zeros_like(low), low, high)
    last = lax.while_loop(is_open, several_steps, first)
    return jnp.where(value > 0, last.low, last.high)  # energy left at the end has no value
