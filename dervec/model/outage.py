"""How long a home's PV and battery carry it through an outage, by binary lifting.

An outage may start at any step, and last for a week. Stepping through each one would take 168
passes over the year. But any run of steps acts on the state of charge as a single step does: it
needs some least charge, and it gives min(scale * charge + gain, ceiling). So runs of 1, 2, 4 and
more steps are worked out once, and an outage of any length is a few such runs in a row.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dervec.array_types import Floats
from dervec.solvers.ops import larger, smaller
from dervec.solvers.problem import Site
from dervec.solvers.tile import Values

OUTAGE_HOURS = 1, 2, 4, 8, 12, 18, 24, 36, 48, 72, 120, 168
LONGEST_HOURS = OUTAGE_HOURS[-1]
_BLOCK = 8  # homes at a time, so that one compiled shape serves any number
_ROUNDING = 1e-6  # of the capacity: a need that is short by less is met
_LEAST_SCALE = 1e-30  # a fast leak would otherwise underflow to zero


class _Run(NamedTuple):
    """What some steps in a row do to the state of charge, for each step at which they may begin."""

    scale: Array  # one number, since the leak is the same in every step
    needed: Array  # the least charge that meets every step's need
    gain: Array
    ceiling: Array

    def part(self, first: Array | int, count: int) -> "_Run":
        return _Run(self.scale, *(lax.dynamic_slice_in_dim(a, first, count) for a in self[1:]))

    def then(self, later: "_Run") -> "_Run":
        needed = larger(self.needed, (later.needed - self.gain) / self.scale)
        return _Run(
            larger(self.scale * later.scale, _LEAST_SCALE),
            jnp.where(self.ceiling >= later.needed, needed, jnp.inf),
            later.scale * self.gain + later.gain,
            smaller(later.scale * self.ceiling + later.gain, later.ceiling),
        )

    def after(self, state: Array) -> Array:
        """The state at the end, or minus infinity where a need went unmet."""
        reached = smaller(self.scale * state + self.gain, self.ceiling)
        return jnp.where(state >= self.needed, reached, -jnp.inf)


def _doubled(step: _Run, most_steps: int) -> list[_Run]:
    """The runs of 1, 2, 4 and more steps, up to `most_steps`."""
    runs = [step]
    while (length := 1 << (len(runs) - 1)) * 2 <= most_steps:
        count = len(runs[-1].gain) - length
        runs.append(
            lax.optimization_barrier(runs[-1].part(0, count).then(runs[-1].part(length, count)))
        )
    return runs


def _shares_lasting(runs: list[_Run], starts: Array, lengths: list[int]) -> Array:
    """The share of outages that last each of these numbers of steps, [cases, lengths]."""
    count = starts.shape[1]
    so_far, done, needed = runs[0].part(0, count), 1, []
    for length in lengths:
        while done < length:
            level = (length - done).bit_length() - 1
            so_far = lax.optimization_barrier(so_far.then(runs[level].part(done, count)))
            done += 1 << level
        needed.append(so_far.needed)
    return jnp.stack([(starts >= each).sum(axis=1, dtype=jnp.int32) for each in needed], 1) / count


def _longest_lasted(runs: list[_Run], most_steps: int, state: Array, outages: Array) -> Array:
    """The most steps that at least so many of the outages last, found one bit at a time."""
    done = jnp.int32(0)
    for level in reversed(range(len(runs))):
        later = runs[level].part(done, len(state)).after(state)
        is_reached = ((later > -jnp.inf).sum(dtype=jnp.int32) >= outages) & (
            done + (1 << level) <= most_steps
        )
        state, done = jnp.where(is_reached, later, state), done + is_reached * (1 << level)
    return done


@partial(jax.jit, static_argnums=0)
def _survival(steps_per_hour: int, *homes: Array) -> tuple[Array, Array]:
    lengths = [hours * steps_per_hour for hours in OUTAGE_HOURS]

    def of_home(home: tuple[Array, ...]) -> tuple[Array, Array]:
        change, starts, capacity, retention = home
        count, most_steps = len(change), lengths[-1]
        change = jnp.concatenate([change, jnp.resize(change, (most_steps,))])
        needed = (-_ROUNDING * capacity - change) / retention
        gain = jnp.where(jnp.isfinite(change), change, 0.0)
        runs = _doubled(_Run(retention, needed, gain, jnp.full_like(gain, capacity)), most_steps)

        def median(start: Array) -> Array:
            middles = jnp.array([count - (count - 1) // 2, count - count // 2])
            return lax.map(partial(_longest_lasted, runs, most_steps, start), middles).mean()

        return lax.map(median, starts) / steps_per_hour, _shares_lasting(runs, starts, lengths)

    found: tuple[Array, Array] = lax.map(of_home, homes)
    return found


def survival(
    need: Values, starts: Values, site: Site, steps_per_hour: int
) -> tuple[Floats, Floats]:
    """How long each home lasts, over outages that start at each step. The period wraps round.

    `need` is the load less the PV, [homes, steps]. `starts` is the charge as each step begins, in
    several cases, [homes, cases, steps]. An outage is survived until the first step whose need is
    not met in full. A home with no battery survives none, since its PV shuts down.

    Returns the median hours, [homes, cases], and the share of outages in which the home lasts each
    of `OUTAGE_HOURS`, [homes, cases, lengths].
    """
    capacity, most_in, most_out, retention, draw, delivery = (
        np.broadcast_to(each, len(need))[:, None]
        for each in (
            site.capacity,
            site.max_charge,
            site.max_discharge,
            site.retention,
            site.draw,
            site.delivery,
        )
    )
    change = np.minimum(-need / np.where(need > 0, delivery, draw), most_in)
    change[(change < -most_out * (1 + _ROUNDING)) | (capacity == 0)] = -np.inf
    arrays = change, starts, capacity[:, 0], retention[:, 0]
    blocks = np.resize(np.arange(len(need)), (-(-len(need) // _BLOCK), _BLOCK))
    found = [_survival(steps_per_hour, *(each[rows] for each in arrays)) for rows in blocks]
    medians, shares = (np.concatenate(each)[: len(need)] for each in zip(*found, strict=True))
    return medians.astype(float), shares
