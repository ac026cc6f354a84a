"""`solve` and `simulate`: the solvers for a caller's own arrays."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dervec.engine.arrays import checks
from dervec.engine.arrays.batch import Batch, Solved, solve_from_host, solve_on_device
from dervec.engine.arrays.derivatives import Arguments
from dervec.engine.arrays.traced import solve_traced
from dervec.engine.program import runs_in_kernel
from dervec.engine.runtime import devices
from dervec.errors import ConvergenceWarning, DervecWarning, InputError
from dervec.solvers import (
    DP,
    Horizon,
    Method,
    Needs,
    Solver,
    choose_solver,
    method_of,
    runs_on_host,
    searches_peaks,
)
from dervec.solvers.equipment import (
    Battery,
    DemandCharge,
    Rules,
    Values,
    demand_windows,
    make_site,
)
from dervec.solvers.peak_charges import why_no_peak_search
from dervec.solvers.problem import Days


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Solution:
    """A plan and its cost. The series have the shape of the broadcast net load, or are None.

    Attributes:
        action: Energy into the cells in each step, kWh. A discharge is negative.
        state: The state of charge at the end of each step, kWh.
        grid: Energy bought in each step, kWh. A sale is negative, and excludes curtailed PV.
        cost: Each day's cost in the prices' currency, including any wear cost and any rise in a
            demand charge.
        converged: For each day, whether the solver met its tolerance. Inside `jit` or `vmap` it is
            also False for a problem with an invalid input, whose other results are NaN.
    """

    action: Values
    state: Values
    grid: Values
    cost: Values
    converged: Values


def solve(
    net_load: Values,
    buy: Values,
    sell: Values,
    battery: Battery,
    initial_state: Values = 0.0,
    solver: str | Method | None = None,
    *,
    rules: Rules | None = None,
    demand: Sequence[DemandCharge] = (),
    precision: str | None = None,
) -> Solution:
    """Find the cheapest way to run a battery through any number of steps. Leading axes broadcast.

    It minimises the sum over steps of `buy * max(grid, 0) + sell * min(grid, 0)`, where `grid` is
    the net load plus what the battery draws. Energy left at the end has no value.

    Args:
        net_load: Load minus PV, kWh, [..., steps].
        buy: The price of each kWh bought, [..., steps].
        sell: The price of each kWh sold. Only "dp" plans on prices outside 0 <= sell <= buy.
        battery: The battery.
        initial_state: The state of charge before the first step, kWh, [...].
        solver: "exact", "dp", "pdhg", "highs" or a `PDHG` with options. The default is "exact", or
            "dp" or "pdhg" when the prices or demand charges need it. Prices traced by `jit` or
            `vmap` cannot be inspected, so pass "dp" if they need it, or those problems give NaN.
        rules: Operating rules.
        demand: Demand charges.
        precision: "float32" or "float64". The default follows `net_load`; HiGHS uses float64.

    Returns:
        The plan in kWh, [..., steps], and its cost in the prices' currency, [...].

    Examples:
        A lossless battery moves 1 kWh from the cheap hour to the expensive one.

        >>> ideal = Battery(1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
        >>> day = solve([0.0, 2.0], buy=[0.1, 0.3], sell=0.0, battery=ideal)
        >>> day.action.tolist(), round(float(day.cost), 6)
        ([1.0, -1.0], 0.4)
    """
    series = {"net_load": net_load, "buy": buy, "sell": sell}
    return _run(series, 1, battery, initial_state, solver, rules, demand, precision, Needs())


def simulate(
    net_load: Values,
    buy: Values,
    sell: Values,
    battery: Battery,
    forecast: Values | None = None,
    solver: str | Method | None = None,
    *,
    initial_state: Values = 0.0,
    rules: Rules | None = None,
    demand: Sequence[DemandCharge] = (),
    precision: str | None = None,
    horizon_days: Horizon = 1,
    replan: bool = False,
    series: bool = True,
) -> Solution:
    """Solve consecutive days, each starting from the previous day's final state of charge.

    Args:
        net_load: Load minus PV, kWh, [..., days, steps]. Leading axes broadcast.
        buy: The price of each kWh bought, [..., days, steps].
        sell: The price of each kWh sold, likewise.
        battery: The battery.
        forecast: The net load on which each day is planned, kWh. Costs still use `net_load`.
        solver: As for `solve`.
        initial_state: The state of charge before the first day, kWh, [...].
        rules: Operating rules.
        demand: Demand charges.
        precision: As for `solve`.
        horizon_days: The number of days that each plan covers. Only its first day is carried out.
            "all" makes one plan for the whole period.
        replan: True plans the rest of the horizon again at every step, knowing that step's
            `net_load` and only the `forecast` of later ones.
        series: False leaves `action`, `state` and `grid` as None. They are then never stored, which
            is several times faster.

    Returns:
        The plan in kWh, [..., days, steps], and each day's cost in the prices' currency,
        [..., days].

    Examples:
        Each day is expensive and then cheap. Only a two-day plan charges for the next morning.

        >>> ideal = Battery(1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
        >>> days = [[1.0, 0.0], [1.0, 0.0]]
        >>> for horizon in (1, 2):
        ...     plan = simulate(days, [0.3, 0.1], 0.0, ideal, horizon_days=horizon)
        ...     print(round(float(plan.cost.sum()), 6))
        0.6
        0.4
    """
    given = {"net_load": net_load, "buy": buy, "sell": sell}
    if forecast is not None:
        given["forecast"] = forecast
    for name, value in (("replan", replan), ("series", series)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r:.60}.")
    needs = Needs(horizon_days, replan=bool(replan) and forecast is not None)
    options = solver, rules, demand, precision, needs, bool(series)
    return _run(given, 2, battery, initial_state, *options)


def warn_if_unconverged(missed: int, solved: int, case: str = "") -> None:
    if missed:
        warnings.warn(
            f"PDHG missed its tolerance on {missed:,} of {solved:,} daily problems{case}. Their "
            "plans are feasible but may cost more than the optimum. Raise max_iterations or the "
            "tolerance, or use float64.",
            ConvergenceWarning,
            stacklevel=4,
        )


def _dtype(precision: str | None, net_load: Any, solver: Solver, traced: bool) -> np.dtype:
    if precision not in (None, "float32", "float64"):
        raise InputError(f"precision must be 'float32' or 'float64', not {precision!r}.")
    wide = precision == "float64" if precision else net_load.dtype.itemsize >= 8
    dtype = np.dtype(np.float64 if wide or runs_on_host(solver) else np.float32)
    if not traced:
        return dtype
    if precision and jax.dtypes.canonicalize_dtype(dtype) != dtype:
        raise InputError("Inside a JAX transformation, float64 needs `with jax.enable_x64():`.")
    return np.dtype(jax.dtypes.canonicalize_dtype(dtype))


def _checked(
    series: dict[str, Any],
    time_axes: int,
    battery: Battery,
    initial_state: Values,
    rules: Rules | None,
    demand: Sequence[DemandCharge],
    dtype: np.dtype,
    with_series: bool,
) -> tuple[Arguments, Callable[[Arguments, bool], Batch]]:
    """Validate the inputs. Return the arrays by name, and a function that batches them."""
    names = "[..., days, steps]" if time_axes == 2 else "[..., steps]"
    for name, array in series.items():
        if name in ("net_load", "forecast") and (array.ndim < time_axes or array.size == 0):
            raise InputError(
                f"{name} must be {names} and not empty, but its shape is {array.shape}."
            )
    steps = series["net_load"].shape[-1]
    for name, array in series.items():
        if array.shape[-1:] not in ([(steps,)] if name == "forecast" else [(), (1,), (steps,)]):
            raise InputError(f"{name} has shape {array.shape}, but net_load has {steps} steps.")
    whole = checks.broadcast_shape({name: array.shape for name, array in series.items()}, "axes")
    battery, rules, batched = checks.checked_equipment(battery, rules or Rules())
    batched["initial_state"] = state = checks.as_numbers("initial_state", initial_state)
    checks.check_range("initial_state", state)
    for index, charge in enumerate(demand):
        name = f"demand[{index}].peak"
        batched[name] = checks.as_numbers(name, charge.peak)
        checks.check_range(name, batched[name])
    leading = {"net_load": whole[:-time_axes]} | {name: a.shape for name, a in batched.items()}
    shape = checks.broadcast_shape(leading, "batch axes")
    if 0 in shape:
        raise InputError(f"There is nothing to solve: the batch has shape {shape}.")

    for name, array in series.items():
        if name != "net_load":
            checks.check_range(name, array)
    checks.check_initial_state(state, battery.capacity)

    def with_days(array: Any) -> Any:
        array = array.reshape((1,) * (time_axes - array.ndim) + array.shape)
        return array if time_axes == 2 else array[..., None, :]

    day_shape = whole[-2] if time_axes == 2 else 1, steps

    def batch_of(arguments: Arguments, any_prices: bool) -> Batch:
        def fields_of(owner: str) -> Arguments:
            return {n.removeprefix(owner): a for n, a in arguments.items() if n.startswith(owner)}

        site = make_site(
            replace(battery, **fields_of("battery.")),
            replace(rules, **fields_of("rules.")),
            any_prices,
        )
        days = Days(
            **{name: with_days(checks.as_numbers(name, arguments[name])) for name in series}
        )
        charges = [replace(c, peak=arguments[f"demand[{i}].peak"]) for i, c in enumerate(demand)]
        windows = demand_windows(charges, *day_shape)
        start = arguments["initial_state"]
        return Batch(shape, day_shape, dtype, site, days, start, windows, charges, with_series)

    return series | batched, batch_of


def _takes_any_prices(
    series: dict[str, Any],
    asked: str | Method | None,
    chosen: Solver,
    demand_charges: bool,
    replan: bool,
) -> bool:
    """Return whether prices may lie outside 0 <= sell <= buy.

    Unless the solver is already dp, such prices give a warning about how they will be handled, or
    an error if the requested solver cannot handle them.
    """
    if isinstance(method_of(chosen), DP):
        return True
    if not (found := checks.why_not_convex(series["buy"], series["sell"])):
        return False
    fault, mend = found
    if demand_charges or replan:
        outcome = (
            f"{'Under demand charges' if demand_charges else 'With replan'} the plan is made on "
            "prices moved into 0 <= sell <= buy, and "
            "billed on the true ones, so it may cost more than the optimum."
        )
    elif asked is None:
        outcome = "Such prices need solver='dp', which was chosen. Name it to silence this."
    else:
        raise InputError(f"{fault}. {mend}, or choose solver='dp', which takes any prices.")
    warnings.warn(f"{fault}. {outcome}", DervecWarning, stacklevel=4)
    return True


def _run(
    series: dict[str, Values],
    time_axes: int,
    battery: Battery,
    initial_state: Values,
    solver: str | Method | None,
    rules: Rules | None,
    demand: Sequence[DemandCharge],
    precision: str | None,
    needs: Needs,
    with_series: bool = True,
) -> Solution:
    demand = [demand] if isinstance(demand, DemandCharge) else demand
    chosen = choose_solver(solver, needs)  # provisional: prices or demand charges may change it
    series = {name: checks.as_numbers(name, values) for name, values in series.items()}
    given = jax.tree.leaves((series, battery, rules, initial_state, [c.peak for c in demand]))
    traced = any(map(checks.is_traced, given))
    from_jax = any(isinstance(values, jax.Array) for values in given)
    if traced and runs_on_host(chosen):
        raise InputError("HiGHS cannot run inside jit, vmap or grad. Use solver='exact' or 'pdhg'.")

    dtype = _dtype(precision, series["net_load"], chosen, traced)
    arguments, batch_of = _checked(
        series, time_axes, battery, initial_state, rules, demand, dtype, with_series
    )
    any_prices = _takes_any_prices(series, solver, chosen, bool(demand), needs.replan)
    with jax.ensure_compile_time_eval():  # or `jit` would trace the arrays that it closes over
        batch = batch_of(arguments, any_prices)
    needs = replace(needs, any_prices=any_prices)
    if batch.demand is not None:
        why_not = why_no_peak_search(demand, *batch.day_shape, needs.horizon_days == 1, traced)
        needs = replace(needs, demand_charges=True, why_no_peak_search=why_not)
    chosen = choose_solver(solver, needs)
    holds_dtype = jax.dtypes.canonicalize_dtype(dtype) == dtype
    stay_on_device = (
        from_jax
        and holds_dtype
        and not (devices.on_cpu() or runs_on_host(chosen) or searches_peaks(chosen))
    )

    def shaped(flat: Solved) -> Solved:
        return jax.tree.map(lambda a: a.reshape(batch.shape + a.shape[3 - time_axes :]), flat)

    def on_device(at: Arguments) -> Solved:
        return shaped(solve_on_device(chosen, batch_of(at, any_prices)))

    # An extra pass over the loads would add much to the kernel's time. A non-finite load shows in
    # its day's cost, so with the kernel the loads are checked only if a cost is not finite.
    checks_later = runs_in_kernel(chosen) and not (traced or demand)
    if not checks_later:
        checks.check_range("net_load", series["net_load"])
    if traced:
        outcome = solve_traced(chosen, on_device, arguments, time_axes, dtype, any_prices)
    else:
        outcome = shaped((solve_on_device if stay_on_device else solve_from_host)(chosen, batch))
    if checks_later and not np.isfinite(outcome.cost).all():
        checks.check_range("net_load", series["net_load"])
    if not checks.is_traced(outcome.converged):
        met = np.count_nonzero(np.asarray(outcome.converged))
        warn_if_unconverged(outcome.cost.size - met, outcome.cost.size)
    if from_jax and holds_dtype:
        outcome = jax.tree.map(jnp.asarray, outcome)
    return Solution(**outcome._asdict())
