"""The battery dispatch problem, its solvers, and the rules for choosing a solver."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

from dervec.errors import InputError, suggestion
from dervec.solvers.capped_prices import OnCappedPrices
from dervec.solvers.controllers import Follow, Idle, PeakSearch, SelfConsumption
from dervec.solvers.dp import DP
from dervec.solvers.exact import Exact
from dervec.solvers.highs import HiGHS
from dervec.solvers.pdhg import PDHG
from dervec.solvers.whole_period import WholePeriod

Method = Exact | DP | PDHG | HiGHS
"""The solvers that a caller may ask for."""

Solver = Method | WholePeriod | OnCappedPrices | PeakSearch | SelfConsumption
Control = Solver | Follow | Idle
"""Anything that can control the batteries of a tile."""

Horizon = int | Literal["all"]

_EVERY_DAY = 1_000_000  # solvers truncate a horizon at the end of the period
_BY_NAME: dict[str, Method] = {"exact": Exact(), "dp": DP(), "pdhg": PDHG(), "highs": HiGHS()}


@dataclass(frozen=True)
class Needs:
    """The features of a problem that decide which solvers can handle it."""

    horizon_days: Horizon = 1
    any_prices: bool = (
        False  # some prices break 0 <= sell <= buy, so every solver but dp plans on capped prices
    )
    demand_charges: bool = False
    why_no_peak_search: str = ""  # why the exact solver cannot handle these demand charges, if so
    forecast_lag_days: int = 0
    replan: bool = False
    feeder_limits: bool = False

    def __post_init__(self) -> None:
        days = self.horizon_days
        is_count = isinstance(days, Integral) and not isinstance(days, bool)
        if not (int(days) >= 1 if is_count else str(days) == "all"):
            raise InputError(f"horizon_days must be a whole number from 1, or all, not {days!r}.")

    @property
    def whole_period(self) -> bool:
        """Whether one plan covers the period. A lagged forecast changes daily, so it never does."""
        return self.horizon_days == "all" and not self.forecast_lag_days

    @property
    def beyond_dp_and_pdhg(self) -> str:
        return "replan" if self.replan else "keep a feeder's limit" if self.feeder_limits else ""


def _method(solver: str | Method | None, needs: Needs) -> Method:
    if isinstance(solver, Method):
        return solver
    if solver is not None:
        if not isinstance(solver, str) or solver not in _BY_NAME:
            raise InputError(f"There is no solver {solver!r}. {suggestion(solver, _BY_NAME)}")
        return _BY_NAME[solver]
    if needs.beyond_dp_and_pdhg:
        return Exact()
    if needs.demand_charges:
        return PDHG() if needs.why_no_peak_search and needs.horizon_days == 1 else Exact()
    return DP() if needs.any_prices else Exact()


def _why_not(method: Method, needs: Needs) -> str:
    """Return why the method cannot solve the problem and what to use instead, or "" if it can."""
    daily, others = needs.horizon_days == 1, "Choose solver=exact or solver=highs."
    if isinstance(method, DP | PDHG) and needs.beyond_dp_and_pdhg:
        return f"The {solver_name(method)} solver cannot {needs.beyond_dp_and_pdhg}. {others}"
    if isinstance(method, PDHG) and not daily and (needs.demand_charges or not needs.whole_period):
        return (
            "pdhg takes horizon_days of 1 or all, and only 1 under demand charges or on a forecast "
            f"from an earlier day. {others}"
        )
    if not needs.demand_charges or isinstance(method, PDHG):
        return ""
    if isinstance(method, DP):
        return "The dp solver cannot price demand charges. Leave the solver unset."
    if isinstance(method, HiGHS) and (daily or needs.whole_period):
        mend = "Choose solver=exact, or a horizon_days of 2."
        return (
            f"Under demand charges, highs replans only over a rolling horizon. {mend}"
            * needs.replan
        )
    if not needs.why_no_peak_search:
        return ""
    mend = "Set horizon_days=1." if not daily else "Set horizon_days=2 or more."
    if daily and not needs.beyond_dp_and_pdhg:
        mend = "Choose solver=pdhg or solver=highs, or leave the solver unset."
    elif daily and not needs.replan:
        mend = "Choose solver=highs, or with up to five windows set horizon_days=2 or more."
    name = solver_name(method)
    return f"The {name} solver cannot price demand charges {needs.why_no_peak_search}. {mend}"


def choose_solver(solver: str | Method | None, needs: Needs) -> Solver:
    """Return the requested solver or, for None, the fastest one that can solve the problem."""
    method, daily = _method(solver, needs), needs.horizon_days == 1
    if fault := _why_not(method, needs):
        raise InputError(fault)
    if isinstance(method, Exact | HiGHS):
        method = replace(method, replan=needs.replan)
    chosen: Solver = WholePeriod(method) if needs.whole_period else method
    if not (daily or needs.whole_period or isinstance(method, PDHG)):
        days = _EVERY_DAY if needs.horizon_days == "all" else int(needs.horizon_days)
        chosen = replace(method, horizon_days=days, forecast_lag_days=needs.forecast_lag_days)
    is_one_lp = isinstance(method, HiGHS) and (daily or needs.whole_period)
    if needs.demand_charges and not (is_one_lp or isinstance(method, PDHG)):
        chosen = PeakSearch(chosen, daily)
    return OnCappedPrices(chosen) if needs.any_prices and not isinstance(method, DP) else chosen


def searches_peaks(solver: Control) -> bool:
    return isinstance(solver.solver if isinstance(solver, OnCappedPrices) else solver, PeakSearch)


def method_of(solver: Control) -> Control:
    if isinstance(solver, WholePeriod | OnCappedPrices | PeakSearch):
        return method_of(solver.solver)
    return solver


def runs_on_host(solver: Control) -> bool:
    return isinstance(method_of(solver), HiGHS)


def solver_name(solver: Solver) -> str:
    method = method_of(solver)
    return (
        "self_consumption" if isinstance(method, SelfConsumption) else type(method).__name__.lower()
    )
