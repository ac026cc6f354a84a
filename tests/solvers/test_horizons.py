"""The exact solver against HiGHS over long and rolling horizons, and its slow cases."""

import jax
import numpy as np
import pytest

import dervec
from dervec import Battery, DemandCharge, Rules
from dervec.solvers import Exact
from tests import reference
from tests.helpers import PDHG_ALONE
from tests.solvers.test_plans import GPU_FORM, check_plan, problems
from tests.solvers.test_properties import RULES, hostile_days


def first(count, tree):
    return jax.tree.map(lambda array: array[:count] if np.ndim(array) else array, tree)


@pytest.mark.parametrize(
    ("steps", "ruled", "precision", "count"),
    [
        (1, True, "float64", 60),
        (7, True, "float32", 60),
        (97, False, "float32", 60),
        (500, True, "float64", 24),
        (8784, False, "float64", 3),
        (8784, True, "float32", 3),
    ],
)
@pytest.mark.slow
def test_one_long_problem(steps, ruled, precision, count):
    names = "net_load", "buy", "sell", "battery", "initial_state", "rules"
    given = dict(zip(names, first(count, hostile_days(steps, RULES if ruled else ())), strict=True))
    best = dervec.solve(**given, solver="highs")
    for solver in (Exact(), GPU_FORM):
        found = dervec.solve(**given, solver=solver, precision=precision)
        check_plan(found, best, given, precision)


@pytest.mark.parametrize(
    ("prices", "horizon", "ruled", "forecast", "precision"),
    [
        ("shared", 2, False, False, "float32"),
        ("shared", 2, True, True, "float64"),
        ("separate", 2, True, False, "float32"),
        ("shared", 9, True, True, "float32"),
        ("separate", "all", True, True, "float64"),
    ],
)
@pytest.mark.slow
def test_rolling_plans(prices, horizon, ruled, forecast, precision):
    given = problems(prices, ruled, forecast)
    best = dervec.simulate(**given, solver="highs", horizon_days=horizon)
    for solver in (Exact(), GPU_FORM):
        found = dervec.simulate(**given, solver=solver, precision=precision, horizon_days=horizon)
        check_plan(found, best, given, precision)


def test_each_day_is_the_first_day_of_its_own_optimum():
    """The rolling rule itself, from an LP that shares no code with dervec."""
    rng, battery = np.random.default_rng(0), Battery(6.0, 1.0, 1.0)
    net_load, buy = rng.normal(0, 1, (4, 6)), rng.uniform(0.1, 0.5, (4, 6))
    year = dervec.simulate(net_load, buy, 0.05, battery, horizon_days=3)
    starts = [0, *year.state[:, -1]]

    def optimum(days, start):
        load, price = net_load[days].ravel(), buy[days].ravel()
        return reference.optimum(load, price, 0 * price + 0.05, battery, Rules(), start)

    for day in range(3):
        rest = optimum(slice(day + 1, day + 3), starts[day + 1])
        assert year.cost[day] + rest == pytest.approx(optimum(slice(day, day + 3), starts[day]))
    assert year.cost.sum() < dervec.simulate(net_load, buy, 0.05, battery).cost.sum() - 0.01


SLOW_CASES = {
    "never fills": ({"battery": Battery(1e4, 1.0, 1.0)}, 0.0),
    "never empties": ({"battery": Battery(1e4, 1.0, 1.0), "initial_state": 5e3}, 0.3),
    "flat prices": (
        {"battery": Battery(3.0, 1.0, 1.0, retention=1.0), "buy": 0.2, "sell": 0.2},
        0.0,
    ),
    "leaks at once": ({"battery": Battery(3.0, 1.0, 1.0, retention=0.01)}, 0.0),
    "leaks fast": (
        {"battery": Battery(3.0, 1.0, 1.0, retention=0.6), "rules": Rules(reserve=0.3)},
        0.0,
    ),
}


@pytest.mark.parametrize("horizon", [1, "all"])
@pytest.mark.parametrize("name", SLOW_CASES)
@pytest.mark.slow
def test_batteries_that_seldom_meet_a_bound(name, horizon):
    changes, mean_load = SLOW_CASES[name]
    rng = np.random.default_rng(1)
    given = {
        "net_load": rng.normal(mean_load, 1, (2, 30, 24)),
        "buy": rng.choice([0.06, 0.2, 0.45, 2.5], (30, 24)),
        "sell": 0.05,
        "initial_state": 0.0,
        "rules": Rules(),
    } | changes
    best = dervec.simulate(**given, solver="highs", horizon_days=horizon)
    for solver in (Exact(), GPU_FORM):
        found = dervec.simulate(**given, solver=solver, horizon_days=horizon)
        check_plan(found, best, given, "float64")


@pytest.mark.parametrize(("solver", "horizon"), [(Exact(), 2), (Exact(), "all"), (GPU_FORM, 2)])
@pytest.mark.slow
def test_gradients_under_jit_and_vmap(solver, horizon):
    rng = np.random.default_rng(2)
    net_load, buy = rng.normal(0, 1, (20, 24)), rng.uniform(0.1, 0.4, (20, 24))

    def bill(point, solver=solver):
        capacity, scale, retention, reserve = point
        return dervec.simulate(
            scale * net_load,
            buy,
            0.05,
            Battery(capacity, retention=retention),
            net_load[::-1] * 0.3 + net_load,
            solver,
            rules=Rules(export_limit=1.0, reserve=reserve),
            horizon_days=horizon,
        ).cost.sum()

    points = np.array([[4.1, 1.1, 0.99, 0.1], [19.0, 0.7, 0.998, 0.02]])
    with jax.enable_x64():
        found = jax.jit(jax.vmap(jax.grad(lambda point: bill(tuple(point)))))(points)
    steps = 1e-7 * np.eye(4)
    expected = [[bill(p + s, "exact") - bill(p - s, "exact") for s in steps] for p in points]
    np.testing.assert_allclose(found, np.array(expected) / 2e-7, rtol=1e-4)


def test_second_derivatives_through_the_retention():
    rng = np.random.default_rng(4)
    net_load, buy = rng.normal(0, 1, (3, 8)), rng.uniform(0.1, 0.4, (3, 8))

    def bill(point):
        battery = Battery(point[0], 1.3, 1.1, retention=point[1])
        return dervec.simulate(net_load, buy, 0.05, battery, horizon_days=2).cost.sum()

    point, steps = np.array([1.7, 0.97]), 1e-4 * np.eye(2)
    with jax.enable_x64():
        found = jax.jit(jax.hessian(bill))(point)
    expected = [
        [sum(i * j * bill(point + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    assert np.abs(expected[1]).min() > 1e-10
    np.testing.assert_allclose(found, np.array(expected) / 4e-8, rtol=1e-4, atol=1e-6)


def test_a_long_series_may_be_a_constant_under_jit():
    """XLA ends the process if it moves such a constant into the CPU kernel."""
    net_load = np.random.default_rng(5).normal(0, 1, (24, 30, 24)).astype(np.float32)
    buy = np.where(np.arange(24) > 15, 0.45, 0.2)

    def bills(capacity):
        return dervec.simulate(net_load, buy, 0.05, Battery(capacity), horizon_days="all").cost

    capacity = np.linspace(1, 9, 24, dtype=np.float32)
    np.testing.assert_allclose(jax.jit(bills)(capacity), bills(capacity), atol=1e-4)


def test_pdhg_takes_the_whole_period_and_refuses_the_rest_by_name():
    rng = np.random.default_rng(3)
    problem = rng.normal(0, 1, (3, 24)), rng.uniform(0.1, 0.4, (3, 24)), 0.05, Battery(5.0)
    exact = dervec.simulate(*problem, horizon_days="all")
    for solver in ("pdhg", PDHG_ALONE):
        pdhg = dervec.simulate(*problem, solver=solver, horizon_days="all")
        assert pdhg.cost.sum() == pytest.approx(exact.cost.sum(), abs=1e-3) and pdhg.converged.all()
    for keys, message in [
        ({"solver": "pdhg", "horizon_days": 2}, "pdhg takes horizon_days of 1 or all"),
        ({"solver": "pdhg", "demand": DemandCharge(5.0), "horizon_days": "all"}, "under demand"),
        *(({"horizon_days": bad}, "must be a whole number") for bad in (0, 1.5, True, "year")),
    ]:
        with pytest.raises(dervec.InputError, match=message):
            dervec.simulate(*problem, **keys)


@pytest.mark.slow
def test_a_gpus_program_with_its_steps_unrolled():
    given = problems("shared", False, False)
    cpu, gpu = (dervec.simulate(**given, solver=Exact(gpu_form=each)) for each in (False, True))
    check_plan(gpu, cpu, given, "float64")
