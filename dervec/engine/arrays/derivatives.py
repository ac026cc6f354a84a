"""One-sided derivatives of the exact solver, taken from inside each argument's valid range.

The cost is piecewise linear. Several pieces meet at the boundary of a range, and wherever a battery
fills in a whole number of steps. At such a point the solver's comparisons are ties, and the
branches that they pick may not belong to any single piece. So the value is computed at the caller's
point, and the derivative at a slightly perturbed point.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from dervec.engine.arrays.batch import Solved
from dervec.engine.arrays.checks import visible
from dervec.errors import InputError

Arguments = dict[str, Any]

_NUDGE = {"float32": 5e-5, "float64": 1e-9}  # relative size: small, but well above rounding
# Callers often derive these from one size, so they are perturbed together. The perturbations are
# unequal, which breaks ties.
_SIZES = {"battery.capacity": 1.0, "battery.max_charge": 0.45, "battery.max_discharge": 0.3}
_TOGETHER = {*_SIZES, "initial_state", "net_load", "forecast"}


def _nudges(at: Arguments, time_axes: int, dtype: Any) -> Arguments:
    """Return a small perturbation for each argument that keeps it inside its range."""
    share = _NUDGE[dtype.name]

    def or_else(scale: Array, other: Array | float) -> Array:
        return jnp.where(scale > 0, scale, other)

    load = or_else(jnp.abs(at["net_load"]).mean(axis=range(-time_axes, 0)), 1.0)
    capacity, price = at["battery.capacity"], or_else(jnp.mean(at["buy"]), 1.0)
    nudges = {name: part * share * or_else(capacity, load) for name, part in _SIZES.items()}
    nudges |= {
        "initial_state": share * (0.2 * capacity - 0.9 * at["initial_state"]),
        "rules.export_limit": share * jnp.maximum(load, capacity),
        "rules.import_limit": share * jnp.maximum(load, capacity),
        "rules.reserve": share * (1 - 2 * at.get("rules.reserve", 0)),
        "rules.wear_cost": share * price * (at.get("rules.wear_cost", 0) == 0),
        "buy": share * price * (at["buy"] == at["sell"]),
        "sell": share * at["buy"] * (1.0 * (at["sell"] == 0) - (at["sell"] == at["buy"])),
    }
    shares = (name for name in at if name.endswith(("efficiency", "retention")))
    return nudges | {name: -share * (at[name] == 1) for name in shares}


def in_each_problem(values: Array, result: Array, leading_axes: int) -> Array:
    """Reshape one value per problem so that it broadcasts over a result's days and steps."""
    return jnp.expand_dims(values, range(leading_axes - result.ndim, 0))


def _refused_at_a_corner(
    at: Arguments, change: Arguments, slopes: Solved, time_axes: int
) -> Solved:
    """Return `slopes`, unless two sizes are both zero and are varied together.

    The slope there depends on the sizes' ratio, which is unknown. This raises an error, or gives
    NaN slopes if `jit` or `vmap` hides the values.
    """
    sizes = [name for name in (*_SIZES, "initial_state") if name in change]
    if len(sizes) < 2:
        return slopes
    is_corner = sum(at[name] == 0 for name in sizes) > 1
    if (seen := visible(is_corner)) is not None:
        if not seen.any():
            return slopes
        names = [name for name in sizes if np.any(seen & visible(at[name] == 0))]
        unsetting_mends_it = "battery.capacity" in names and "initial_state" not in names
        other = "leave the battery's rates unset" if unsetting_mends_it else "vary one at a time"
        raise InputError(
            f"{' and '.join(names)} are zero and are varied together, and the cost has no gradient "
            f"there. Take it at a small size instead, or {other}."
        )
    nan_or_zero = jnp.where(is_corner, jnp.nan, 0.0) * sum(change[name] for name in sizes)
    leading = slopes.cost.ndim - (time_axes - 1)

    def marked(slope: Array) -> Array:
        return _added(slope, in_each_problem(nan_or_zero, slope, leading))

    return jax.tree.map(marked, slopes)


def from_inside(
    solve: Callable[[Arguments], Solved], arguments: Arguments, time_axes: int, dtype: Any
) -> Solved:
    """Return `solve(arguments)`, with one-sided derivatives."""

    def derivative(primals: tuple[Arguments], tangents: tuple[Arguments]) -> tuple[Solved, Solved]:
        (at,), (change,) = primals, tangents
        varied = {name: each for name, each in change.items() if not isinstance(each, SymbolicZero)}
        nudges = _nudges(jax.lax.stop_gradient(at), time_axes, dtype)

        def along(names: list[str]) -> Any:
            def beside(moved: Arguments) -> Solved:
                return solve(at | {name: moved[name] + nudges.get(name, 0) for name in names})

            point, direction = ({name: each[name] for name in names} for each in (at, change))
            return jax.jvp(beside, (point,), (direction,))[1]

        # Other arguments are perturbed one at a time, so that none breaks a tie for the rest.
        groups = [[name for name in varied if name in _TOGETHER]]
        groups += [[name] for name in varied if name not in _TOGETHER]
        parts = [along(names) for names in groups if names]
        return solve(at), _refused_at_a_corner(at, varied, jax.tree.map(_added, *parts), time_axes)

    one_sided = jax.custom_jvp(solve)
    one_sided.defjvp(derivative, symbolic_zeros=True)
    return one_sided(arguments)


def _added(first: Array, *others: Array) -> Array:
    return first if first.dtype == jax.dtypes.float0 else sum(others, first)
