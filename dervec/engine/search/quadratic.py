"""Solves small quadratic programs by the augmented Lagrangian method, with optax's L-BFGS."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dervec.array_types import Floats

_PENALTY = 100.0
_ROUNDS, _STEPS = 40, 60
_FLAT = 1e-11  # a gradient this small is rounding error


@jax.jit
def _minimise(hessian: Any, gradient: Any, rows: Any, low: Any, high: Any) -> Any:
    import optax  # it takes a second to import, and only `design` needs it

    optimiser = optax.lbfgs()

    def excess(x: Any, multipliers: Any) -> Any:
        shifted = rows @ x + multipliers / _PENALTY
        return shifted - jnp.clip(shifted, low, high)

    def one_round(_: Any, carried: Any) -> Any:
        def lagrangian(x: Any) -> Any:
            penalty = _PENALTY / 2 * jnp.sum(excess(x, carried[1]) ** 2)
            return x @ hessian @ x / 2 + gradient @ x + penalty

        def step(inner: Any) -> Any:
            x, state, count = inner
            value, slope = jax.value_and_grad(lagrangian)(x)
            move, state = optimiser.update(
                slope, state, x, value=value, grad=slope, value_fn=lagrangian
            )
            return optax.apply_updates(x, move), state, count + 1

        def goes_on(inner: Any) -> Any:
            return (inner[2] < _STEPS) & (jnp.abs(jax.grad(lagrangian)(inner[0])).max() > _FLAT)

        x = jax.lax.while_loop(goes_on, step, (carried[0], optimiser.init(carried[0]), 0))[0]
        return x, _PENALTY * excess(x, carried[1])

    start = jnp.zeros_like(gradient), jnp.zeros_like(low)
    return jax.lax.fori_loop(0, _ROUNDS, one_round, start)[0]


def minimise(hessian: Floats, gradient: Floats, rows: Floats, low: Floats, high: Floats) -> Floats:
    """Return the x that minimises x·hessian·x / 2 + gradient·x, subject to low ≤ rows @ x ≤ high.

    If the constraints are infeasible, the result only comes near them, so the caller must check it.
    """
    lengths = np.linalg.norm(rows, axis=1)
    lengths, scale = np.where(lengths > 0, lengths, 1), np.trace(hessian) or 1
    scaled = (
        hessian / scale,
        gradient / scale,
        rows / lengths[:, None],
        low / lengths,
        high / lengths,
    )
    with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
        return np.asarray(_minimise(*scaled))
