"""The same daily LPs in other solvers. Each function returns every day's cost.

The LP is in its smallest standard form: a variable for each of an hour's three cost segments and
one for its state, and a row an hour. HiGHS solves this faster than a form in physical flows.
"""

from dataclasses import dataclass
from functools import cache

import highspy
import numpy as np
from scipy import optimize, sparse

from dervec import Battery

STEPS = 24
_BATTERY = Battery(1.0)
_DRAW = 1 / (_BATTERY.charge_efficiency * _BATTERY.inverter_efficiency)
_DELIVERY = _BATTERY.discharge_efficiency * _BATTERY.inverter_efficiency
_RATE = 5 / 13.5


@cache
def matrix(steps: int) -> sparse.csr_array:
    one = sparse.eye_array(steps)
    decay = one - _BATTERY.retention * sparse.eye_array(steps, k=-1)
    return sparse.hstack([-one] * 3 + [decay]).tocsr()


MATRIX = matrix(STEPS)


@dataclass(frozen=True)
class Programs:
    """min costs @ x + offset, with MATRIX @ x = balance and 0 <= x <= upper; a row a problem."""

    costs: np.ndarray
    upper: np.ndarray
    balance: np.ndarray
    offset: np.ndarray

    def __getitem__(self, rows: slice) -> "Programs":
        return Programs(self.costs[rows], self.upper[rows], self.balance[rows], self.offset[rows])


def programs(
    net_load: np.ndarray, buy: np.ndarray, sell: np.ndarray, start: np.ndarray
) -> Programs:
    """LPs for a 1 kWh battery, from [problems, steps] arrays. Building them is not timed."""
    zeroing = np.clip(-net_load / np.where(net_load > 0, _DELIVERY, _DRAW), -_RATE, _RATE)
    lengths = np.minimum(zeroing, 0) + _RATE, np.abs(zeroing), _RATE - np.maximum(zeroing, 0)
    slopes = sell * _DELIVERY, np.where(net_load > 0, buy * _DELIVERY, sell * _DRAW), buy * _DRAW
    balance = np.full(net_load.shape, -_RATE)
    balance[:, 0] += _BATTERY.retention * start
    lowest = net_load - _RATE * _DELIVERY
    offset = (lowest * np.where(lowest > 0, buy, sell)).sum(axis=1)
    return Programs(
        np.hstack([*slopes, 0 * buy]), np.hstack([*lengths, 1 + 0 * buy]), balance, offset
    )


def _demand_matrix(peaks: np.ndarray | sparse.coo_array) -> sparse.csr_array:
    """Columns as in `demand_programs`. An hour's second row holds its import under the peak."""
    one = sparse.eye_array(steps := peaks.shape[0])
    imports = sparse.hstack([0 * one, 0 * one, _DRAW * one, 0 * one])
    rows = [[matrix(steps), -one, None, None], [imports, _DELIVERY * one, one, -peaks]]
    found = sparse.block_array(rows).tocsr()
    found.eliminate_zeros()
    return found


DEMAND_MATRIX = _demand_matrix(np.ones((STEPS, 1)))


def demand_programs(
    net_load: np.ndarray,
    buy: np.ndarray,
    sell: np.ndarray,
    start: np.ndarray,
    rate: float,
    paid_for: np.ndarray,
) -> Programs:
    """As `programs`, with a charge on the rise of the peak over what is `paid_for`.

    The middle segment has a second column for hours in which it imports, so that the matrix never
    changes. After it come each hour's room under the peak, and the rise.
    """
    steps = net_load.shape[1]
    plain, middle = programs(net_load, buy, sell, start), np.s_[:, steps : 2 * steps]
    importing = plain.upper[middle] * (net_load > 0)
    plain.upper[middle] -= importing
    ones = np.ones((len(buy), 1))
    least_import = np.maximum(net_load - _RATE * _DELIVERY, 0)
    return Programs(
        np.hstack([plain.costs, plain.costs[middle], 0 * buy, rate * ones]),
        np.hstack([plain.upper, importing, np.full(buy.shape, np.inf), np.inf * ones]),
        np.hstack([plain.balance, paid_for[:, None] - least_import]),
        plain.offset,
    )


def year_with_peaks(
    net_load: np.ndarray, buy: np.ndarray, sell: np.ndarray, rate: float, month: np.ndarray
) -> tuple[Programs, sparse.csr_array]:
    """One home's year as one LP and its matrix, as `demand_programs` with a peak for each month."""
    steps, months = len(net_load), month[-1] + 1
    lp = demand_programs(net_load[None], buy[None], sell[None], np.zeros(1), rate, np.zeros(1))
    costs, upper = (
        np.pad(each, ((0, 0), (0, months - 1)), "edge") for each in (lp.costs, lp.upper)
    )
    peaks = sparse.coo_array((np.ones(steps), (np.arange(steps), month)))
    return Programs(costs, upper, lp.balance, lp.offset), _demand_matrix(peaks)


def warm_highs(lps: Programs, constraints: sparse.csr_array | None = None) -> np.ndarray:
    """The baseline: one model, presolve off, costs and bounds changed, the last basis kept."""
    constraints = matrix(lps.balance.shape[1]) if constraints is None else constraints
    highs, (rows, columns) = highspy.Highs(), constraints.shape
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    zeros, every_row, every_column = (
        np.zeros(columns),
        *(np.arange(n, dtype=np.int32) for n in constraints.shape),
    )
    highs.addVars(columns, zeros, zeros)
    highs.addRows(
        rows,
        zeros[:rows],
        zeros[:rows],
        constraints.nnz,
        constraints.indptr,
        constraints.indices,
        constraints.data,
    )
    found = []
    for costs, upper, balance in zip(lps.costs, lps.upper, lps.balance, strict=True):
        highs.changeColsCost(columns, every_column, costs)
        highs.changeColsBounds(columns, every_column, zeros, upper)
        highs.changeRowsBounds(rows, every_row, balance, balance)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
        highs.getSolution().col_value  # noqa: B018  (a year needs the plan, for the next day's start)
        found.append(highs.getObjectiveValue())
    return np.array(found) + lps.offset


def linprog(lps: Programs) -> np.ndarray:
    found = [
        optimize.linprog(
            costs, A_eq=MATRIX, b_eq=balance, bounds=np.column_stack([0 * upper, upper])
        ).fun
        for costs, upper, balance in zip(lps.costs, lps.upper, lps.balance, strict=True)
    ]
    return np.array(found) + lps.offset


def mpax_solver():
    """MPAX's r2HPDHG under vmap, dense, in float64 at 1e-4; None if it is not installed."""
    try:
        import mpax
    except ImportError:
        return None
    import jax
    import jax.numpy as jnp

    def one(costs, upper, balance):
        empty = jnp.zeros((0, len(costs))), jnp.zeros(0)
        lp = mpax.create_lp(
            costs,
            jnp.asarray(MATRIX.toarray()),
            balance,
            *empty,
            0 * upper,
            upper,
            use_sparse_matrix=False,
        )
        return (
            costs
            @ mpax.r2HPDHG(eps_abs=1e-4, eps_rel=1e-4, iteration_limit=20_000)
            .optimize(lp)
            .primal_solution
        )

    many = jax.jit(jax.vmap(one))

    def solve(lps: Programs) -> np.ndarray:
        with jax.enable_x64():
            return np.asarray(many(lps.costs, lps.upper, lps.balance)) + lps.offset

    return solve
