"""Selects between CPU and accelerator code, and controls how XLA compiles the CPU code."""

import os
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import lax

from dervec.errors import warn

compiling_for = jax.make_user_context(default_value=None)
"""Inside `with compiling_for("cpu"):`, `by_platform` traces only that platform's branch."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def by_platform(*arguments: Any, cpu: Callable[..., Any], default: Callable[..., Any]) -> Any:
    """Like `lax.platform_dependent`, but under `compiling_for` only one branch is traced."""
    if compiling_for.value is None:
        return lax.platform_dependent(*arguments, cpu=cpu, default=default)
    return (cpu if compiling_for.value == "cpu" else default)(*arguments)


def _marked(function: Callable[..., Any]) -> Callable[..., Any]:
    from jax.experimental.scheduling_groups import xla_metadata_call  # may move in any release

    def use_every_argument(*arguments: Any) -> Any:
        # XLA aborts on a marked call that ignores an argument.
        return function(*arguments), [leaf.ravel()[0] + 1 for leaf in jax.tree.leaves(arguments)]

    marked = xla_metadata_call(use_every_argument, xla_cpu_small_call="true", inlineable="false")

    def call(*arguments: Any) -> Any:
        # Without the inner barrier, XLA would inline a constant and ignore its argument. Without
        # the outer one, JAX would drop the extra results, and with them the arguments' uses.
        return lax.optimization_barrier(marked(*lax.optimization_barrier(arguments)))[0]

    return call


@cache
def _mark_works() -> bool:
    """Return whether XLA compiles a marked call as one native routine.

    The test function has no loop, because XLA might mark a loop by itself.
    """
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            square = jax.jit(_marked(lambda row: row * row)).lower(np.ones(4096, np.float32))
            executable: Any = square.compile().runtime_executable()
        works = bool(re.search(rb"xla_metadata_call[.\d]*_kernel", executable.serialize()))
    except Exception:  # whatever has changed, plain loops still give the right answer
        works = False
    if not works and jax.default_backend() == "cpu":
        warn(
            f"JAX {jax.__version__} does not compile the loops of dp and pdhg whole, so their "
            "results are the same but several times slower. Install a JAX from 0.10.2 to 0.12.1, "
            "or a newer dervec."
        )
    return works


def one_cpu_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have XLA's CPU backend compile a function, including its loops, as one native routine.

    XLA's runtime otherwise dispatches each operation of a loop body separately, which costs more
    than the arithmetic on a tile. XLA puts the same mark on loops that it considers small. The
    function must not scatter, sort or call a library.
    """
    return _marked(function) if _mark_works() else function
