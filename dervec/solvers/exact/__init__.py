"""The closed-form solver.

Let `S_h(v)` be the largest state at the end of step `h` at which one more stored kWh is still
worth `v`, and `U_h(v)` the step's best action at that value: it fills every segment whose slope
is strictly below `v`. With `r` for the retention,

    S_T(v)     = capacity if v <= 0, else the reserve
    S_h-1(v r) = clip((S_h(v) - U_h(v)) / r, reserve, capacity)

and step `h` fills each of its segments until the state reaches its *threshold*: `S_h` at that
segment's slope. The strict comparison picks, of all optimal plans, the one that holds the most
energy. A battery that cannot keep its reserve is below every threshold, so it charges all it can.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax

from dervec.solvers.exact.days_at_once import year_at_once
from dervec.solvers.exact.days_in_turn import DaysOf, as_given, year_in_turn
from dervec.solvers.exact.derivative import linearised_year
from dervec.solvers.flows import Record
from dervec.solvers.ops import lanes_last, lanes_to_front
from dervec.solvers.platforms import by_platform, one_cpu_kernel
from dervec.solvers.problem import Carry, Days, Outcome, Site


@dataclass(frozen=True)
class Exact:
    """The closed-form solver. It cannot price demand charges."""

    horizon_days: int = 1
    gpu_form: bool = False  # run a GPU's program on any device, so that a CPU can test it
    gpu_unroll: int = 24  # steps in a launch; a CPU compiles many of them slowly
    forecast_lag_days: int = 0

    def run(
        self, site: Site, days: Days, start: Carry, record: Record, lanes_first: bool = False
    ) -> Outcome:
        """Solve a tile's days. With `lanes_first`, series and records are as callers keep them."""
        return _differentiable_year(self, record, lanes_first, site, days, start)

    def run_on(
        self, site: Site, days_of: DaysOf, sources: Any, start: Carry, record: Record
    ) -> Outcome:
        """As `run` on `days_of(sources)`, which a CPU then makes a day at a time, in its cache."""
        return _year(self, record, False, site, sources, start, days_of=days_of)


def _turned(year: Any, lanes_first: bool, site: Site, days: Days, start: Carry) -> Outcome:
    outcome: Outcome = year(site, lanes_last(days) if lanes_first else days, start)
    return lanes_to_front(outcome) if lanes_first else outcome


def _year(
    solver: Exact, record: Record, lanes_first: bool, *problem: Any, days_of: DaysOf = as_given
) -> Outcome:
    """The fastest form for the device."""

    def at_once(site: Site, sources: Any, start: Carry, unroll: int = solver.gpu_unroll) -> Outcome:
        year = partial(year_at_once, solver.horizon_days, solver.forecast_lag_days, unroll, record)
        return _turned(year, lanes_first, site, days_of(sources), start)

    if solver.gpu_form:
        return at_once(*problem)
    if solver.forecast_lag_days:
        return by_platform(*problem, cpu=partial(at_once, unroll=1), default=at_once)
    in_turn = partial(year_in_turn, solver.horizon_days, record, lanes_first, days_of)
    return by_platform(*problem, cpu=one_cpu_kernel(in_turn), default=at_once)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _differentiable_year(
    solver: Exact, record: Record, lanes_first: bool, *problem: Any
) -> Outcome:
    return _year(solver, record, lanes_first, *problem)


@_differentiable_year.defjvp
def _derivative(
    solver: Exact, record: Record, lanes_first: bool, primals: Any, tangents: Any
) -> tuple[Outcome, Outcome]:
    # Reverse mode cannot pass through loops whose length varies.
    one_day = partial(_year, replace(solver, horizon_days=1))
    year = partial(linearised_year, one_day, solver.horizon_days, record)
    return jax.jvp(partial(_turned, year, lanes_first), primals, tangents)
