"""The exact solver: a closed-form backward recursion on state-of-charge thresholds.

Let `S_h(v)` be the largest state of charge at the end of step `h` at which one more stored kWh is
still worth `v`. Let `U_h(v)` be the step's best action at that value, which fills every segment
whose slope is strictly below `v`. With `r` for the retention,

    S_T(v)     = capacity if v <= 0, else the reserve
    S_h-1(v r) = clip((S_h(v) - U_h(v)) / r, reserve, capacity)

Step `h` fills each of its segments until the state of charge reaches that segment's *threshold*,
which is `S_h` at the segment's slope. The strict comparison selects the optimal plan that stores
the most energy. A battery that cannot keep its reserve is below every threshold, so it charges as
much as it can.

Two implementations give the same plans: a C++ kernel for CPUs (native.py), and a JAX form for other
devices and for a CPU without the kernel (jax_form.py).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax

from dervec.errors import InputError
from dervec.solvers.exact import native
from dervec.solvers.exact.derivative import linearised_year
from dervec.solvers.exact.jax_form import CPU_UNROLL, year_at_once
from dervec.solvers.ops import lanes_last, lanes_to_front
from dervec.solvers.platforms import by_platform
from dervec.solvers.problem import Carry, Days, Flows, Outcome, Site
from dervec.solvers.tile import Tile


@dataclass(frozen=True)
class Exact:
    """The closed-form solver. It handles demand charges only as the kinks of a `PeakSearch`."""

    horizon_days: int = 1
    gpu_form: bool = False  # run the GPU program on any device, so that it can be tested on a CPU
    gpu_unroll: int = 24  # steps per GPU launch; a large value compiles slowly on a CPU
    forecast_lag_days: int = 0
    replan: bool = False  # plan again at every step, knowing that step's true load

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        return Outcome(_differentiable_year(self, site, days, start))


def _in_kernel(solver: Exact, site: Site, days: Days, start: Carry) -> Flows:
    lag = solver.forecast_lag_days
    net_load, buy, sell, forecast = lanes_to_front(
        (*days[:3], days.expected_load if lag else days.forecast)
    )
    tile = Tile(net_load, site, start.state, buy, sell, forecast=forecast, forecast_lag_days=lag)
    call = native.Call(
        tile, ("action", "state", "grid"), horizon_days=solver.horizon_days, replans=solver.replan
    )
    found = native.run_traced(call)
    return Flows(*lanes_last((found.action, found.state, found.grid)))


def _year(solver: Exact, site: Site, days: Days, start: Carry) -> Flows:
    in_jax = partial(
        year_at_once, solver.horizon_days, solver.forecast_lag_days, replan=solver.replan
    )
    on_gpu = on_cpu = partial(in_jax, solver.gpu_unroll)
    if not (solver.gpu_form or days.kinks):
        on_cpu = (
            partial(_in_kernel, solver) if native.is_available() else partial(in_jax, CPU_UNROLL)
        )
    elif not solver.gpu_form:  # `_in_kernel` does not pass kinks on to the kernel
        on_cpu = partial(in_jax, CPU_UNROLL)
    flows: Flows = by_platform(site, days, start, cpu=on_cpu, default=on_gpu)
    return flows


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable_year(solver: Exact, site: Site, days: Days, start: Carry) -> Flows:
    return _year(solver, site, days, start)


@_differentiable_year.defjvp
def _derivative(solver: Exact, primals: Any, tangents: Any) -> tuple[Flows, Flows]:
    if solver.replan and primals[1].forecast is not None:
        raise InputError(
            "replan=True has no derivatives, so it cannot run inside grad or jvp. Take "
            "differences, or drop replan or the forecast."
        )
    # Reverse mode cannot differentiate the kernel, or loops of variable length.
    one_day = partial(_year, replace(solver, horizon_days=1))
    return jax.jvp(partial(linearised_year, one_day, solver.horizon_days), primals, tangents)
