"""Arrays in, a plan out: the storage problem, its solvers, and the choice among them."""

from dataclasses import replace
from numbers import Integral
from typing import Literal

from dervec.errors import InputError, suggestion
from dervec.solvers.capped_prices import OnCappedPrices
from dervec.solvers.controllers import Follow, Idle, SelfConsumption
from dervec.solvers.dp import DP
from dervec.solvers.exact import Exact
from dervec.solvers.highs import HiGHS
from dervec.solvers.pdhg import PDHG
from dervec.solvers.whole_period import WholePeriod

Method = Exact | DP | PDHG | HiGHS
"""What a caller may ask for."""

Solver = Method | WholePeriod | OnCappedPrices | SelfConsumption
Control = Solver | Follow | Idle
"""Whatever may run the batteries of a tile."""

Horizon = int | Literal["all"]

_EVERY_DAY = 1_000_000  # solvers cut a horizon at the end of the period
_BY_NAME: dict[str, Method] = {"exact": Exact(), "dp": DP(), "pdhg": PDHG(), "highs": HiGHS()}


def _method(solver: str | Method | None, demand_charges: bool, any_prices: bool) -> Method:
    if solver is None:
        return PDHG() if demand_charges else DP() if any_prices else Exact()
    if not isinstance(solver, Method):
        if not isinstance(solver, str) or solver not in _BY_NAME:
            raise InputError(f"There is no solver {solver!r}. {suggestion(solver, _BY_NAME)}")
        solver = _BY_NAME[solver]
    if demand_charges and isinstance(solver, Exact | DP):
        raise InputError(
            f"The {solver_name(solver)} solver cannot price demand charges, because they couple "
            "the hours. Choose solver=pdhg or solver=highs, or leave the solver unset."
        )
    return solver


def choose_solver(
    solver: str | Method | None,
    demand_charges: bool = False,
    horizon_days: Horizon = 1,
    any_prices: bool = False,
    forecast_lag_days: int = 0,
) -> Solver:
    """The solver that was asked for, or with None the fastest that can solve the problem.

    `any_prices` says that some lie outside 0 <= sell <= buy. All but dp then plan on capped ones.
    """
    method = _method(solver, demand_charges, any_prices)
    chosen = _over_horizon(method, demand_charges, horizon_days, forecast_lag_days)
    return OnCappedPrices(chosen) if any_prices and not isinstance(method, DP) else chosen


def _over_horizon(
    method: Method, demand_charges: bool, horizon_days: Horizon, lag_days: int
) -> Solver:
    is_count = isinstance(horizon_days, Integral) and not isinstance(horizon_days, bool)
    if not (int(horizon_days) >= 1 if is_count else str(horizon_days) == "all"):
        raise InputError(
            f"horizon_days must be a whole number from 1, or all, not {horizon_days!r}."
        )
    if horizon_days == 1:
        return method
    if demand_charges:
        raise InputError(
            "Under demand charges, pdhg and highs plan one day at a time. Drop horizon_days."
        )
    if horizon_days == "all" and not lag_days:
        return WholePeriod(method)
    if isinstance(method, PDHG):
        raise InputError(
            "pdhg takes horizon_days of 1 or all, and only 1 on a forecast from an earlier day. "
            "Choose solver=exact or solver=highs."
        )
    # Each day brings a new forecast from the past, so even a plan to the end is made again daily.
    days = _EVERY_DAY if horizon_days == "all" else int(horizon_days)
    return replace(method, horizon_days=days, forecast_lag_days=lag_days)


def method_of(solver: Control) -> Control:
    if isinstance(solver, WholePeriod | OnCappedPrices):
        return method_of(solver.solver)
    return solver


def runs_on_host(solver: Control) -> bool:
    return isinstance(method_of(solver), HiGHS)


def solver_name(solver: Solver) -> str:
    method = method_of(solver)
    return (
        "self_consumption" if isinstance(method, SelfConsumption) else type(method).__name__.lower()
    )
