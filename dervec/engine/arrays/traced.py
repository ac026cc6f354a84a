"""Solving inside a JAX transformation.

Under `jit` or `vmap`, an invalid value cannot raise an error, so its problem's results are NaN.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dervec.engine.arrays import checks
from dervec.engine.arrays.batch import Solved
from dervec.engine.arrays.derivatives import Arguments, from_inside, in_each_problem
from dervec.solvers import Exact, Solver, method_of

_SERIES = "net_load", "forecast", "buy", "sell"


def _without_faults(
    arguments: Arguments, hidden: list[str], any_prices: bool
) -> tuple[Arguments, dict[str, Array]]:
    """Return the arguments with invalid values replaced, and masks of the invalid entries.

    An invalid value would keep the other problems of its tile waiting, and could spoil their
    gradients.
    """
    mended = dict(arguments)
    faults: dict[str, Array] = {}

    def mend(name: str, is_bad: Array, harmless: float) -> None:
        mended[name] = jnp.where(is_bad, harmless, mended[name])
        faults[name] = faults.get(name, False) | is_bad

    for name in hidden:
        values, (low, high) = arguments[name], checks.range_of(name)
        if name in ("buy", "sell") and not any_prices:
            low = 0.0
        mend(name, ~(jnp.isfinite(values) & (values >= low) & (values <= high)), 1.0)
    if {"buy", "sell"} & set(hidden) and not any_prices:
        mend("sell", checks.is_above(mended["sell"], mended["buy"]), 0.0)
    if {"initial_state", "battery.capacity"} & set(hidden):
        state, capacity = mended["initial_state"], mended["battery.capacity"]
        mend("initial_state", checks.is_above(state, capacity, checks.STATE_SLACK), 0.0)
    return mended, faults


def solve_traced(
    solver: Solver,
    solve: Callable[[Arguments], Solved],
    arguments: Arguments,
    time_axes: int,
    dtype: np.dtype,
    any_prices: bool,
) -> Solved:
    """Return `solve(arguments)`, with NaN for each problem that has an invalid traced value.

    The results keep the caller's leading axes.
    """
    hidden = [name for name, values in arguments.items() if checks.visible(values) is None]
    mended, faults = _without_faults(arguments, hidden, any_prices)
    mended = {name: jnp.asarray(values, dtype) for name, values in mended.items()}
    if isinstance(method_of(solver), Exact):
        outcome = from_inside(solve, mended, time_axes, dtype)
    else:
        outcome = solve(mended)
    if not hidden:
        return outcome

    def total(name: str, values: Array) -> Array:
        axes = min(values.ndim, time_axes) if name in _SERIES else 0
        return values.sum(axis=tuple(range(-axes, 0)))

    is_bad = jnp.greater(sum(total(name, fault) for name, fault in faults.items()), 0)
    # This NaN depends on every traced argument, so that an invalid problem's derivatives are NaN
    # too. A constant NaN would have derivatives of 0.
    varying = sum(total(name, a) for name, a in arguments.items() if checks.is_traced(a))
    nan = jnp.exp(jnp.where(is_bad, jnp.nan, 0.0) * varying).astype(dtype)
    leading = outcome.cost.ndim - (time_axes - 1)

    def marked(array: Array) -> Array:
        bad, mark = (in_each_problem(each, array, leading) for each in (is_bad, nan))
        return array & ~bad if array.dtype == bool else jnp.where(bad, mark, array)

    return jax.tree.map(marked, outcome)
