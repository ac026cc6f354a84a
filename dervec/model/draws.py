"""Random numbers that depend only on a seed, a name and a position.

They come from an integer hash, because JAX's own generator costs more for a day's draws than
solving the day does.
"""

import hashlib
import math
from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray


def keys_for(seed: int, purpose: str, names: Iterable[object]) -> NDArray[np.uint32]:
    """A 64-bit key for each name, [names, 2]."""
    digests = (
        hashlib.blake2b(f"{seed}/{purpose}/{name}".encode(), digest_size=8).digest()
        for name in names
    )
    return np.frombuffer(b"".join(digests), "<u4").reshape(-1, 2)


def _mix(bits: Array) -> Array:
    """Chris Wellons's lowbias32 hash (public domain)."""
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x7FEB352D)
    bits = (bits ^ (bits >> 15)) * jnp.uint32(0x846CA68B)
    return bits ^ (bits >> 16)


def uniform(keys: Array, positions: Array) -> Array:
    """float32 draws strictly between 0 and 1. `keys[..., 0]` broadcasts with `positions`."""
    bits = _mix(_mix(positions.astype(jnp.uint32) ^ keys[..., 0]) + keys[..., 1])
    return ((bits >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def normal(keys: Array, positions: Array) -> Array:
    """float32 standard normal draws."""
    return math.sqrt(2) * lax.erf_inv(2 * uniform(keys, positions) - 1)
