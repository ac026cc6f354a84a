"""The tile program, which plans a tile's batteries, simulates the plans and totals the flows.

On a CPU, the C++ kernel does all three for the exact solver. Other solvers plan in JAX, and the
kernel then follows their plan to get the totals. On any other device, or without the kernel,
everything runs in JAX (jax_program.py).
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dervec.engine.jax_program import in_jax
from dervec.engine.mixed_days import plan_mixed_days
from dervec.engine.runtime import devices
from dervec.solvers import (
    DP,
    Control,
    Exact,
    Follow,
    Idle,
    PeakSearch,
    SelfConsumption,
    WholePeriod,
    method_of,
    runs_on_host,
)
from dervec.solvers.exact import native
from dervec.solvers.platforms import by_platform, compiling_for
from dervec.solvers.tile import Output, Results, Tile, Values

Wanted = tuple[Output, ...]

_WITH_NO_PLAN = {Idle(): "idle", Follow(): "follow", SelfConsumption(): "self_consumption"}
_FEW_HOMES = 16  # up to this many homes get a narrower program, which is several times faster
_MOST_PADDED_STEPS = 288  # with more steps a day, unused lanes cost more than recompiling


def _kernel_options(control: Control) -> dict[str, Any] | None:
    """Return the kernel's options for this control, or None if the kernel cannot run it."""
    if control in _WITH_NO_PLAN:
        return {"control": _WITH_NO_PLAN[control]}
    if isinstance(control, PeakSearch):
        daily = _kernel_options(control.solver) if control.is_daily else None
        return daily and daily | {"seeks_daily_peak": True}
    method = control.solver if isinstance(control, WholePeriod) else control
    if not isinstance(method, Exact) or method.gpu_form:
        return None
    return {
        "horizon_days": method.horizon_days,
        "whole_period": method is not control,
        "replans": method.replan,
    }


def has_kernel() -> bool:
    return devices.on_cpu() and native.is_available()


def kernel_name() -> str:
    return native.kernel_name() if devices.on_cpu() else "jax"


def runs_in_kernel(control: Control) -> bool:
    return _kernel_options(control) is not None and has_kernel()


def _lanes(tile: Tile) -> int:
    homes, days, steps = tile.load.shape
    lanes = devices.tile_width(homes, days * steps * tile.load.dtype.itemsize)
    if homes <= _FEW_HOMES and devices.on_cpu():
        lanes = _FEW_HOMES
    return lanes if steps <= _MOST_PADDED_STEPS else min(lanes, homes)


def _padded(tile: Tile, lanes: int) -> Tile:
    """Return the tile padded to a multiple of `lanes` with homes that have no battery."""
    rows = np.arange(-(-tile.homes // lanes) * lanes)

    def filled(array: Values) -> Values:
        return array if len(array) == len(rows) else array[np.minimum(rows, len(array) - 1)]

    # Series that all homes share are not expanded, which saves memory.
    padded = tile.map_homes(lambda each: each if each.ndim > 1 and len(each) == 1 else filled(each))
    site = replace(padded.site, capacity=padded.site.capacity * (rows < tile.homes))
    return replace(padded, load=filled(tile.load), site=site)


def _in_parts(control: Control, wanted: Wanted, lanes: int, tile: Tile) -> Results:
    """Run a padded tile `lanes` homes at a time, so that the work fits in a CPU's caches."""
    if tile.homes == lanes:
        return in_jax(control, wanted, tile)

    def part(first: Any) -> Results:
        def own(array: Values) -> Values:
            return array if len(array) == 1 else jax.lax.dynamic_slice_in_dim(array, first, lanes)

        return in_jax(control, wanted, tile.map_homes(own))

    parts = jax.lax.map(part, jnp.arange(0, tile.homes, lanes))
    return jax.tree.map(lambda array: array.reshape(tile.homes, *array.shape[2:]), parts)


@cache
def compiled_for(platform: str) -> Any:
    """Return the jitted tile program, a function of the control, outputs, lanes and padded tile."""

    def program(control: Control, wanted: Wanted, lanes: int, tile: Tile) -> Results:
        with compiling_for(platform):
            return _in_parts(control, wanted, lanes, tile)

    options = devices.compiler_options(platform)
    return jax.jit(program, static_argnums=(0, 1, 2), compiler_options=options)


def _run_in_jax(control: Control, wanted: Wanted, tile: Tile) -> Results:
    tile = replace(tile, peak_rate=None, paid_peaks=None)
    tile = replace(tile, period=None) if tile.kink_level is None else tile
    if "totals" not in wanted:
        # Without the billing arrays, most tariffs give the same shapes and share a compilation.
        buy, sell = tile.planning_prices(convex=not isinstance(method_of(control), DP))
        unbilled = dict.fromkeys(("billed_buy", "billed_sell", "bucket", "in_window"))
        tile = replace(tile, buy=buy, sell=sell, marginal_costs=None, **unbilled)  # type: ignore[arg-type]
        tile = replace(tile, buckets=0, demand_windows=0)
    with jax.enable_x64():
        if runs_on_host(control):
            found = in_jax(control, wanted, _padded(tile, tile.homes))
        else:
            lanes = _lanes(tile)
            program = compiled_for(jax.default_backend())
            found = program(control, wanted, lanes, _padded(tile, lanes))
    return jax.tree.map(lambda array: np.asarray(array)[: tile.homes], found)


def run_tile(
    control: Control, tile: Tile, *wanted: Output, out: Mapping[Output, np.ndarray] | None = None
) -> Results:
    """Simulate a tile's batteries over the period, and return the `wanted` outputs.

    The C++ kernel writes into `out`, if it is given. If the tile has marginal costs, ask for
    "totals" too: otherwise the JAX program replaces the listed prices with the planning prices.
    """
    if not has_kernel():
        return _run_in_jax(control, wanted, tile)
    if options := _kernel_options(control):
        return native.run(native.Call(tile, wanted, out=out, **options))[0]
    if control == DP() and (actions := plan_mixed_days(tile, run_tile)) is not None:
        return run_tile(Follow(), replace(tile, plan=actions), *wanted, out=out)
    if "totals" not in wanted:
        return _run_in_jax(control, wanted, tile)
    plan = _run_in_jax(control, ("action",), tile)
    done = run_tile(Follow(), replace(tile, plan=plan.action), *wanted, out=out)
    return done._replace(converged=plan.converged, marginal_price=plan.marginal_price)


def run_together(*runs: tuple[Control, Tile, Wanted]) -> list[Results]:
    """Return `run_tile`'s results for each run. This is faster when the tiles share series."""
    if not all(runs_in_kernel(control) for control, _, _ in runs):
        return [run_tile(control, tile, *wanted) for control, tile, wanted in runs]
    calls = (native.Call(tile, wanted, **_kernel_options(how) or {}) for how, tile, wanted in runs)
    return native.run(*calls)


def _traced_in_kernel(options: dict[str, Any], wanted: Wanted, tile: Tile) -> Results:
    return native.run_traced(native.Call(tile, wanted, **options))


def _traced_in_jax(control: Control, wanted: Wanted, tile: Tile) -> Results:
    lanes = min(_lanes(tile), tile.homes)
    found = _in_parts(control, wanted, lanes, _padded(tile, lanes))
    return jax.tree.map(lambda array: array[: tile.homes], found)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _traced(control: Control, wanted: Wanted, tile: Tile) -> Results:
    on_cpu = anywhere = partial(_traced_in_jax, control, wanted)
    if (options := _kernel_options(control)) and native.is_available():
        on_cpu = partial(_traced_in_kernel, options, wanted)
    found: Results = by_platform(tile, cpu=on_cpu, default=anywhere)
    return found


@_traced.defjvp
def _derivative(control: Control, wanted: Wanted, primals: Any, tangents: Any) -> Any:
    return jax.jvp(partial(_traced_in_jax, control, wanted), primals, tangents)


@partial(jax.jit, static_argnums=(0, 2))
def run_traced(control: Control, tile: Tile, wanted: Wanted) -> Results:
    """Like `run_tile`, but usable inside any JAX transformation. It cannot return totals."""
    return _traced(control, wanted, tile)
