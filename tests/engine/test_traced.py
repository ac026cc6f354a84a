"""Bad values inside JAX transformations: an error where they can be seen, and NaN where not."""

import jax
import numpy as np
import pytest

import dervec
from dervec import Battery, DemandCharge, Rules

NET, BUY = np.array([-3.0, -1, 1, -1]), np.array([0.1, 0.3, 0.2, 0.4])
IDEAL = Battery(*[1.0] * 7)
GOOD = {
    "net_load": np.stack([NET, -NET]),
    "forecast": np.stack([NET, -NET]) * 0.9,
    "buy": np.stack([BUY, BUY]),
    "sell": np.full((2, 4), 0.05),
    "capacity": 2.0,
    "max_charge": 0.7,
    "charge_efficiency": 0.9,
    "retention": 0.99,
    "export_limit": 2.0,
    "reserve": 0.1,
    "wear_cost": 0.01,
    "initial_state": 0.5,
}
FAULTS = [
    ("net_load", np.nan),
    ("forecast", np.inf),
    ("buy", 0.01),
    ("buy", -0.1),
    ("sell", -0.1),
    ("sell", np.nan),
    ("capacity", -1),
    ("capacity", 0.4),
    ("max_charge", np.inf),
    ("charge_efficiency", 0),
    ("retention", 1.1),
    ("export_limit", -1),
    ("reserve", 1.5),
    ("wear_cost", -0.1),
    ("initial_state", -0.1),
    ("initial_state", 2.1),
]


def simulate(given, solver=None):
    def some(*names):
        return {name: given[name] for name in names}

    return dervec.simulate(
        **some("net_load", "forecast", "buy", "sell", "initial_state"),
        battery=Battery(**some("capacity", "max_charge", "charge_efficiency", "retention")),
        rules=Rules(**some("export_limit", "reserve", "wear_cost")),
        solver=solver,
    )


def one_good_problem_and_each_fault():
    batch = {name: np.array([each] * (1 + len(FAULTS)), "f") for name, each in GOOD.items()}
    for problem, (name, value) in enumerate(FAULTS, 1):
        batch[name].reshape(1 + len(FAULTS), -1)[problem, -1] = value
    return batch


@pytest.mark.parametrize(
    ("transform", "solver"), [(jax.jit, None), (jax.vmap, "exact"), (jax.jit, "pdhg")]
)
def test_just_the_bad_problems_give_nan(transform, solver):
    found = transform(lambda given: simulate(given, solver))(one_good_problem_and_each_fault())
    assert found.converged[0].all() and not found.converged[1:].any()
    np.testing.assert_allclose(found.cost[0], simulate(GOOD).cost, atol=1e-4)
    for values in (found.cost, found.action, found.state, found.grid):
        assert np.isfinite(values[0]).all() and np.isnan(values[1:]).all()


def test_just_the_bad_problems_have_nan_gradients():
    batch = one_good_problem_and_each_fault()
    varied = {name: batch[name] for name in ("net_load", "capacity")}
    slopes = jax.grad(lambda varied, rest: simulate(rest | varied).cost.sum())
    found = jax.jit(slopes)(varied, batch)
    for name in varied:
        assert np.isfinite(found[name][0]).all() and np.isnan(found[name][1:]).all()
    rise = simulate(GOOD | {"capacity": 2.0001}).cost.sum() - simulate(GOOD).cost.sum()
    assert float(found["capacity"][0]) == pytest.approx(rise / 1e-4, rel=1e-3)


@pytest.mark.parametrize(("name", "value"), FAULTS)
def test_grad_alone_hides_nothing(name, value):
    def cost(x):
        return simulate(GOOD | {name: x + 0 * GOOD[name]}, "exact").cost.sum()

    with pytest.raises(dervec.InputError, match=name):
        jax.grad(cost)(float(value))


def test_a_sell_price_above_a_traced_buy_price():
    def cost(buy, solver=None):
        return dervec.solve(NET, buy, 0.25, IDEAL, solver=solver).cost

    with (
        pytest.warns(dervec.DervecWarning, match="above buy"),
        pytest.raises(dervec.InputError, match="'dp' has no derivatives"),
    ):
        jax.value_and_grad(cost)(BUY)
    assert np.isnan(jax.jit(cost)(BUY))
    assert float(jax.jit(lambda buy: cost(buy, "dp"))(BUY)) == pytest.approx(-1.10)


def test_higher_derivatives_of_a_bad_problem_are_nan_too():
    def cost(capacity):
        return dervec.solve(NET, BUY, 0.05, Battery(capacity)).cost

    assert np.isnan(jax.jit(jax.hessian(cost))(-1.0))


def test_a_bad_peak_gives_nan():
    def cost(peak):
        return dervec.solve(NET, BUY, 0.05, IDEAL, demand=[DemandCharge(5.0, peak=peak)]).cost

    found = jax.jit(cost)(np.array([0.5, -1, np.nan]))
    assert found.tolist() == pytest.approx([-0.2, np.nan, np.nan], abs=1e-3, nan_ok=True)


def test_a_concrete_value_beside_a_traced_one_is_still_named():
    with pytest.raises(dervec.InputError, match="capacity is -1"):
        jax.jit(lambda buy: dervec.solve(NET, buy, 0.05, Battery(-1.0)).cost)(BUY)


def test_jax_arrays_that_a_jit_only_closes_over():
    net_load, capacity = jax.numpy.asarray(NET), jax.numpy.asarray(2.0)
    found = jax.jit(lambda: dervec.solve(net_load, BUY, 0.05, Battery(capacity)).cost)()
    assert float(found) == pytest.approx(float(dervec.solve(NET, BUY, 0.05, Battery(2.0)).cost))
