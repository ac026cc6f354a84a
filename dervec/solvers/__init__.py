"""Arrays in, arrays out: the daily problem and its three solvers."""

from dervec.errors import InputError, suggestion
from dervec.solvers.exact import Exact
from dervec.solvers.highs import HiGHS
from dervec.solvers.pdhg import PDHG

Solver = Exact | PDHG | HiGHS

_BY_NAME: dict[str, Solver] = {"exact": Exact(), "pdhg": PDHG(), "highs": HiGHS()}


def choose_solver(solver: str | Solver | None, demand_charges: bool) -> Solver:
    """The solver that was asked for, or with None the fastest that can solve the problem."""
    if solver is None:
        return PDHG() if demand_charges else Exact()
    if not isinstance(solver, Solver):
        if not isinstance(solver, str) or solver not in _BY_NAME:
            raise InputError(f"There is no solver {solver!r}. {suggestion(solver, _BY_NAME)}")
        solver = _BY_NAME[solver]
    if demand_charges and isinstance(solver, Exact):
        raise InputError(
            "The exact solver cannot price demand charges, because they couple the hours. "
            "Choose solver=pdhg or solver=highs, or leave the solver unset."
        )
    return solver


def solver_name(solver: Solver) -> str:
    return type(solver).__name__.lower()
