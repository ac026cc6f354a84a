"""Gradients at the edge of a range, against one-sided differences of HiGHS's costs."""

import jax
import numpy as np
import pytest

import dervec
from dervec import Battery, DemandCharge, Rules

NET = np.random.default_rng(4).normal(0.1, 1, (6, 24))
BUY = np.where(np.arange(24) >= 17, 0.41, 0.18)
IDEAL = 1.0, 1.0, 1.0, 1.0

# How each case's argument enters the problem, its edge, and the way in.
EDGES = {
    "capacity": (lambda x: {"battery": Battery(x)}, 0, 1),
    "max_charge": (lambda x: {"battery": Battery(3.0, max_charge=x)}, 0, 1),
    "max_discharge": (lambda x: {"battery": Battery(3.0, max_discharge=x)}, 0, 1),
    "export_limit": (lambda x: {"rules": Rules(export_limit=x)}, 0, 1),
    "import_limit": (lambda x: {"rules": Rules(import_limit=x)}, 0, 1),
    "no reserve": (lambda x: {"rules": Rules(reserve=x)}, 0, 1),
    "all reserve": (lambda x: {"rules": Rules(reserve=x)}, 1, -1),
    "wear_cost": (lambda x: {"rules": Rules(wear_cost=x)}, 0, 1),
    "empty": (lambda x: {"initial_state": x}, 0, 1),
    "full": (lambda x: {"initial_state": x}, 3, -1),
    "retention": (lambda x: {"battery": Battery(3.0, retention=x)}, 1, -1),
    "efficiency": (lambda x: {"battery": Battery(3.0, charge_efficiency=x)}, 1, -1),
    "sell at zero": (lambda x: {"sell": x, "net_load": NET[:1]}, 0, 1),
    "sell at buy": (lambda x: {"sell": x, "buy": 0.25, "net_load": NET[:1]}, 0.25, -1),
    "fills in two steps": (
        lambda x: {"battery": Battery(x, 1.0, 1.0, *IDEAL), "sell": BUY},
        2,
        1,
    ),
}


def bill(changes, solver="exact"):
    usual = {"net_load": NET, "buy": BUY, "sell": 0.04, "battery": Battery(3.0)}
    return dervec.simulate(**usual | changes, solver=solver).cost.sum()


def difference(case, edge, way):
    # HiGHS's reward for holding energy would outweigh the leakage at a price of a millionth.
    step = way * (1e-4 if "sell" in case(edge) and "net_load" in case(edge) else 1e-6)
    return (bill(case(edge + step), "highs") - bill(case(float(edge)), "highs")) / step


@pytest.mark.parametrize("name", EDGES)
@pytest.mark.slow
def test_the_derivative_comes_from_inside(name):
    case, edge, way = EDGES[name]
    with jax.enable_x64():
        value, gradient = jax.value_and_grad(lambda x: bill(case(x)))(float(edge))
    assert float(value) == pytest.approx(bill(case(float(edge)), "highs"), rel=1e-9)
    assert float(gradient) == pytest.approx(difference(case, edge, way), rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("name", ["capacity", "export_limit"])
def test_also_in_float32_forward_mode_and_under_jit_and_vmap(name):
    case, edge, way = EDGES[name]
    slopes = jax.jit(jax.vmap(jax.jacfwd(lambda x: bill(case(x)))))(np.array([edge, 0.3], "f"))
    expected = difference(case, edge, way), difference(case, 0.3, way)
    assert slopes.tolist() == pytest.approx(expected, rel=2e-3)


def test_one_arguments_nudge_does_not_reach_anothers_derivative():
    def case(capacity, sell):
        return {"battery": Battery(capacity), "sell": sell}

    with jax.enable_x64():
        gradient = jax.grad(lambda *point: bill(case(*point)), (0, 1))(3.0, 0.0)
    assert float(gradient[0]) == pytest.approx(difference(lambda x: case(x, 0.0), 3, 1), rel=1e-3)


def test_sizes_that_leave_zero_together_are_refused():
    def case(x):
        return {"battery": Battery(x, x / 10, x / 10)}

    with jax.enable_x64():
        slope = jax.grad(lambda x: bill(case(x)))
        with pytest.raises(dervec.InputError, match=r"capacity and battery\.max_charge and"):
            slope(0.0)
        beside = float(slope(1e-6))
        hidden = jax.jit(slope)(np.array([0.0, 1e-6]))
    assert beside == pytest.approx(difference(case, 0, 1), rel=1e-3)
    assert hidden.tolist() == pytest.approx([np.nan, beside], nan_ok=True)


@pytest.mark.slow
def test_a_rolling_horizon_with_a_leak_faster_than_the_charge():
    def cost(point, solver="exact"):
        state, max_charge = point
        battery = Battery(10.0, max_charge, 2.0, retention=0.95)
        options = {"initial_state": state, "rules": Rules(reserve=0.4), "horizon_days": 3}
        net_load, buy = NET[:3, 15:19] + 1, [0.2, 0.3, 0.4, 0.1]
        return dervec.simulate(net_load, buy, 0.04, battery, solver=solver, **options).cost.sum()

    point = np.array([9.0, 0.05])
    with jax.enable_x64():
        gradient = jax.grad(cost)(point)
    rises = [cost(point + step, "highs") - cost(point - step, "highs") for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(gradient, np.array(rises) / 2e-6, rtol=1e-4)


@pytest.mark.parametrize("slope", [jax.grad, jax.jacfwd, lambda f: jax.grad(jax.jit(f))])
@pytest.mark.parametrize(
    ("solver", "case", "message"),
    [
        ("pdhg", lambda x: {"battery": Battery(x)}, "'pdhg'.* has no derivatives"),
        ("dp", lambda x: {"battery": Battery(x)}, "'dp' has no derivatives"),
        ("highs", lambda x: {"battery": Battery(x)}, "HiGHS cannot run inside"),
        (None, lambda x: {"initial_state": x, "demand": DemandCharge(5.0)}, "demand charges"),
        (None, lambda x: {"demand": DemandCharge(5.0, peak=x)}, "demand charges"),
        (None, lambda x: {"demand": DemandCharge(x)}, "rate and period"),
    ],
)
def test_a_solver_without_derivatives_says_so(slope, solver, case, message):
    with pytest.raises(dervec.InputError, match=message):
        slope(lambda x: bill(case(x), solver))(2.0)


@pytest.mark.parametrize(
    ("rate", "start", "advice"),
    [(0.0, None, "or leave the battery's rates unset"), (None, 0.0, "or vary one at a time")],
)
def test_the_advice_at_zero_sizes_fits_what_was_varied(rate, start, advice):
    def cost(sizes):
        capacity, rate, start = sizes
        battery = dervec.Battery(capacity, rate)
        return dervec.solve(
            [0.0, 1.0], [0.1, 0.3], 0.0, battery, 0.0 if start is None else start
        ).cost

    with pytest.raises(dervec.InputError, match=advice):
        jax.grad(cost)((0.0, rate, start))
