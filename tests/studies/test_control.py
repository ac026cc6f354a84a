"""Horizons, simple forecasts and the self-consumption rule, in the studies."""

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Battery, Rules, Settings, Technology, studies
from tests.helpers import prices_for

CELLS = 0.92**1.5


def arrays(population, policy=3):
    """Net loads [homes, days, 24], buy prices, and net-zero sizes."""
    load, sun = (
        next(population.batches()).to_numpy(float).T,
        population.irradiance[population.zone_of],
    )
    kw = load.sum(axis=1) / (0.92 * sun.sum(axis=1))
    net_load = (load - 0.92 * kw[:, None] * sun).reshape(len(load), -1, 24)
    return net_load, prices_for(population, policy).buy.reshape(-1, 24), kw


@pytest.mark.parametrize("horizon", ["1", "2", "all"])
def test_real_homes(real_data, real_homes, horizon):
    expected = pd.read_csv(
        real_data / "real-homes/expected-horizons.csv", dtype={"horizon_days": str}
    )
    expected = expected[expected["horizon_days"] == horizon]
    settings = Settings(horizon_days=horizon if horizon == "all" else int(horizon))
    found = studies.savings(real_homes, expected["policy"].unique(), settings=settings)
    both = expected.merge(found, on=["household", "policy"], suffixes=("_expected", ""))
    assert len(both) == 39
    assert ((both["bill"] - both["bill_expected"]).abs() < 1e-5 * both["baseline_bill"]).all()


@pytest.mark.parametrize("horizon", [2, "all"])
def test_the_coordinator_looks_as_far_as_the_homes(small, horizon):
    net_load, buy, kw = arrays(small, 4)
    settings = Settings(horizon_days=horizon)
    group = net_load.sum(axis=0), buy, 0.0, Battery(kw.sum())
    best = dervec.simulate(*group, solver="highs", horizon_days=horizon).cost.sum()
    found = studies.coordination(small, 4, adoption=1, cv=0, patterns="forward", settings=settings)
    assert found["coordinated_cost"][0] == pytest.approx(best, rel=1e-6)
    shares = studies.sharing(small, 4, 1.0, settings=settings)["shared_bill"]
    assert shares.sum() == pytest.approx(best, rel=1e-6)
    assert best < dervec.simulate(*group).cost.sum() * 0.999


@pytest.mark.parametrize(
    ("forecast", "horizon", "solver"),
    [
        ("yesterday", 1, None),
        ("yesterday", 2, None),
        ("yesterday", 2, "highs"),
        ("yesterday", "all", None),
        ("last_week", 1, None),
        ("last_week", 9, None),
        ("last_week", 9, "dp"),
    ],
)
@pytest.mark.slow
def test_a_plan_sees_only_days_that_have_ended(small, forecast, horizon, solver):
    net_load, buy, kw = arrays(small, 4)
    lag, state, bill = {"yesterday": 1, "last_week": 7}[forecast], 0.0, 0.0
    for today in range(21):
        days = range(today, 21 if horizon == "all" else min(today + horizon, 21))
        seen = [day - lag if 0 <= day - lag < today else max(today - 1, 0) for day in days]
        window = net_load[:, seen].reshape(len(kw), -1), buy[days].ravel(), 0.0
        plan = dervec.solve(*window, Battery(kw), state, "highs")
        action, state = plan.action[:, :24], plan.state[:, 23]
        grid = net_load[:, today] + np.where(action > 0, action / CELLS, action * CELLS)
        bill += np.maximum(grid, 0) @ buy[today]
    settings = Settings(forecast=forecast, horizon_days=horizon, solver=solver)
    np.testing.assert_allclose(
        studies.savings(small, 4, settings=settings)["bill"], bill, atol=3e-4
    )


@pytest.mark.parametrize("reserve", [None, 0.2])
def test_self_consumption_matches_a_plain_loop(small, reserve):
    net_load, buy, kw = arrays(small)
    settings = Settings(rules=Rules(reserve=reserve), controller="self_consumption")
    found = studies.savings(small, 3, settings=settings)
    for home, size in enumerate(kw):
        state, bill, rate = 0.0, 0.0, size * 5 / 13.5
        for net, price in zip(net_load[home].ravel(), buy.ravel(), strict=True):
            state *= 0.95 ** (1 / 24)
            wanted = -net / CELLS if net > 0 else -net * CELLS
            action = np.clip(
                np.clip(wanted, (reserve or 0) * size - state, size - state), -rate, rate
            )
            state += action
            grid = net + (action / CELLS if action > 0 else action * CELLS)
            bill += grid * price * (1 if grid > 0 else 0.8)
        assert found["bill"][home] == pytest.approx(bill, abs=2e-4)
    assert (
        found["bill"] > studies.savings(small, 3, settings=Settings(horizon_days="all"))["bill"]
    ).all()


@pytest.mark.parametrize(
    "keys", [{"horizon_days": "all"}, {"controller": "self_consumption"}], ids=str
)
def test_sizing_follows_the_control(small, keys):
    costs = studies.Costs(storage_cost_per_kwh_year=40)
    found = studies.sizing(small, 4, costs, settings=Settings(Technology(pv_kw=3), **keys))
    best = (found["bill"] + 40 * found["storage_kwh"]).to_numpy()
    for size in (
        0.9 * found["storage_kwh"][0],
        found["storage_kwh"][0],
        1.1 * found["storage_kwh"][0],
    ):
        settings = Settings(Technology(pv_kw=3, storage_kwh=size), **keys)
        cost = studies.savings(small, 4, settings=settings)["bill"] * 365 / 21 + 40 * size
        assert (cost > best - 0.02).all()
        assert (cost[0] < best[0] + 0.02) == (size == found["storage_kwh"][0])


def test_what_makes_no_sense_is_named(small):
    with pytest.raises(dervec.InputError, match="Did you mean 'last_week'"):
        Settings(forecast="lastweek")
    with pytest.raises(dervec.InputError, match="sharing needs the marginal prices"):
        studies.sharing(small, 3, settings=Settings(controller="self_consumption"))
    with pytest.warns(dervec.DervecWarning, match="horizon_days: no effect"):
        studies.savings(small, 3, settings=Settings(controller="self_consumption", horizon_days=2))
