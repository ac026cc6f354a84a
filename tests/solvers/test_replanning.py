"""Planning again at every step, against HiGHS solved again at every step."""

import jax
import numpy as np
import pytest

import dervec
from dervec import Battery, Rules, Settings, studies
from tests.solvers.test_plans import GPU_FORM
from tests.tiles import LIMITS, problems


def wrong_forecast(rules=(), own_prices=False):
    tile, battery, rules = problems(11, 4, 3, 5, rules, own_prices)
    forecast = tile.load + np.random.default_rng(0).normal(0, 1.5, tile.load.shape)
    return (tile.load, tile.buy, tile.sell, battery, forecast), {"rules": rules, "replan": True}


@pytest.mark.parametrize("horizon", [1, 2, "all"])
@pytest.mark.parametrize("own_prices", [False, True])
@pytest.mark.slow
def test_each_action_is_the_first_of_a_new_optimum(horizon, own_prices):
    (load, buy, sell, battery, forecast), options = wrong_forecast(own_prices=own_prices)
    found = dervec.simulate(load, buy, sell, battery, forecast, horizon_days=horizon, **options)
    load, buy, sell, forecast, action = (
        each.reshape(len(each), -1) for each in (load, buy, sell, forecast, found.action)
    )
    state = np.zeros(len(load))
    for step in range(15):
        rest = np.s_[:, step : 15 if horizon == "all" else 5 * (step // 5 + horizon)]
        known = np.hstack([load[rest][:, :1], forecast[rest][:, 1:]])
        best = dervec.solve(known, buy[rest], sell[rest], battery, state, "highs")
        np.testing.assert_allclose(action[:, step], best.action[:, 0], atol=1e-6)
        state = best.state[:, 0]


@pytest.mark.parametrize("horizon", [1, 2, "all"])
def test_both_forms_and_highs_agree_under_rules(horizon):
    given, options = wrong_forecast(LIMITS)
    kernel, *others = (
        dervec.simulate(*given, solver, horizon_days=horizon, **options)
        for solver in ("exact", "highs", GPU_FORM)
    )
    for other in others:
        np.testing.assert_allclose(kernel.state, other.state, atol=1e-6)
        np.testing.assert_allclose(kernel.cost, other.cost, atol=1e-6)
    as_planned = dervec.simulate(*given, horizon_days=horizon, rules=options["rules"])
    assert kernel.cost.sum() < as_planned.cost.sum()


def test_it_runs_inside_jit_and_refuses_what_it_cannot_do():
    (load, *given), options = wrong_forecast()

    def cost(load, **more):
        return dervec.simulate(load, *given, **options, **more).cost.sum()

    assert jax.jit(cost)(load) == pytest.approx(cost(load), rel=1e-5)
    with pytest.raises(dervec.InputError, match="replan=True has no derivatives"):
        jax.grad(cost)(load)
    for solver in ("dp", "pdhg"):
        with pytest.raises(dervec.InputError, match=f"{solver} solver cannot replan.*exact"):
            cost(load, solver=solver)


@pytest.mark.parametrize("tariff", [3, "tiered", {"buy": 0.2, "sell": 0, "demand": [{"rate": 9}]}])
def test_a_study_keeps_more_of_the_value_and_loses_nothing_with_foresight(small, tariff):
    def value(**keys):
        return studies.savings(small, tariff, settings=Settings(**keys))["storage_savings"]

    np.testing.assert_allclose(value(controller="replan"), value(), atol=1e-9)
    as_planned, replanned = (
        value(forecast="yesterday", controller=c) for c in ("optimal", "replan")
    )
    assert as_planned.sum() < replanned.sum() < value().sum() * 1.01


def test_a_surprise_is_covered_by_hand():
    ideal, rules = Battery(1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0), Rules(grid_charging=False)
    given = [[-1.0, 1.0, 0.0]], [0.1, 0.3, 0.2], 0.0, ideal, [[-1.0, 0.0, 1.0]]
    assert dervec.simulate(*given, rules=rules).cost == pytest.approx([0.3])
    assert dervec.simulate(*given, rules=rules, replan=True).cost == pytest.approx([0])
