"""`solve` and `simulate` as callers use them."""

import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dervec
from dervec import Battery, DemandCharge, Rules
from dervec.engine.runtime import devices
from dervec.engine.runtime.tiles import deal, equal_rows
from tests.helpers import PDHG_ALONE

RNG = np.random.default_rng(0)
NET = RNG.normal(0, 1, (5, 4, 24)).astype(np.float32)
BUY = RNG.uniform(0.1, 0.4, (4, 24)).astype(np.float32)
SELL = BUY * RNG.choice([0, 0.5], (4, 24)).astype(np.float32)
CAPACITY = np.arange(1, 6, dtype=np.float32)


@pytest.mark.parametrize("solver", ["exact", PDHG_ALONE, "highs"], ids=str)
def test_each_day_starts_where_the_last_ended_and_bills_the_true_load(solver):
    forecast = NET + RNG.normal(0, 0.5, NET.shape).astype(np.float32)
    year = dervec.simulate(NET, BUY, SELL, Battery(CAPACITY), forecast, solver)
    starts = np.concatenate([np.zeros((5, 1)), year.state[:, :-1, -1]], axis=1)
    assert starts.max() > 0.5
    best = dervec.solve(forecast, BUY, SELL, Battery(CAPACITY[:, None]), starts, "highs")

    def cost(net_load):
        grid = (
            net_load
            + np.maximum(year.action, 0) / 0.92**1.5
            + np.minimum(year.action, 0) * 0.92**1.5
        )
        return (BUY * np.maximum(grid, 0) + SELL * np.minimum(grid, 0)).sum(axis=-1)

    np.testing.assert_allclose(
        cost(forecast), best.cost, atol=5e-4 if solver == PDHG_ALONE else 1e-5
    )
    np.testing.assert_allclose(year.cost, cost(NET), atol=1e-5)


@pytest.mark.parametrize("solver", ["exact", "pdhg", "highs"])
def test_rules_hold_against_the_true_load_when_the_forecast_is_wrong(solver):
    rules = Rules(export_limit=0.5, grid_charging=False, battery_export=False, reserve=0.3)
    year = dervec.simulate(NET, BUY, SELL, Battery(CAPACITY), -NET, solver, rules=rules)
    assert (year.grid <= np.maximum(NET, 0) + 1e-6).all()
    assert (year.grid >= np.maximum(np.minimum(NET, 0), -0.5) - 1e-6).all()
    discharging = year.action < -1e-6
    assert (year.state >= 0.3 * CAPACITY[:, None, None] - 1e-5)[discharging].all()
    states = year.state.reshape(5, -1)
    np.testing.assert_allclose(
        states[:, 1:],
        0.95 ** (1 / 24) * states[:, :-1] + year.action.reshape(5, -1)[:, 1:],
        atol=1e-5,
    )


def test_a_battery_below_its_reserve_charges_as_fast_as_it_may():
    ideal = Battery(4.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
    day = dervec.solve(
        [1.0, 1.0, 1.0, 1.0], [0.5, 0.5, 0.5, 0.1], 0.0, ideal, rules=Rules(reserve=0.625)
    )
    assert day.state.tolist() == [1, 2, 2.5, 2.5]


@pytest.mark.parametrize("solver", ["exact", "pdhg", "highs"])
def test_a_day_pays_only_for_raising_the_months_peak(solver):
    load = np.array([[1.0, 2], [1, 1], [3, 1], [1, 0.5]])
    months = np.array([[1, 1], [1, 1], [1, 2], [2, 2]])  # the month turns within the third day
    year = dervec.simulate(
        load, 0.0, 0.0, Battery(0.0), solver=solver, demand=[DemandCharge(10.0, months)]
    )
    np.testing.assert_allclose(year.cost, [20, 0, 10 + 10, 0])
    with pytest.raises(ValueError, match="dp solver cannot price demand charges"):
        dervec.simulate(load, 0.0, 0.0, Battery(0.0), solver="dp", demand=[DemandCharge(10.0)])


def test_leading_axes_broadcast_and_precision_follows_the_load():
    day = dervec.solve(NET, BUY, 0.0, Battery(np.array([1.0, 2.0])[:, None, None]))
    assert (day.action.shape, day.cost.shape, day.converged.shape) == (
        (2, 5, 4, 24),
        (2, 5, 4),
        (2, 5, 4),
    )
    alone = dervec.solve(NET[3, 2].astype(float), BUY[2], 0.0, Battery(2.0))
    assert (day.cost.dtype, alone.cost.dtype, alone.cost.shape) == (np.float32, np.float64, ())
    assert day.cost[1, 3, 2] == pytest.approx(alone.cost, rel=1e-5)


def test_many_problems_come_back_in_their_own_places():
    net_load = RNG.normal(0, 1, (40_000, 24)).astype(np.float32)
    buy = BUY[RNG.integers(0, 4, 40_000)]
    many = dervec.solve(net_load, buy, 0.05, Battery(3.0))
    few = dervec.solve(net_load[::1999], buy[::1999], 0.05, Battery(3.0), solver="highs")
    np.testing.assert_allclose(many.cost[::1999], few.cost, atol=1e-5)


@pytest.mark.parametrize("solver", ["exact", "pdhg"])
def test_jit_and_vmap(solver):
    def costs(net_load, buy, battery):
        return dervec.simulate(net_load, buy, SELL, battery, solver=solver).cost

    expected = costs(NET, BUY, Battery(CAPACITY))
    np.testing.assert_allclose(jax.jit(costs)(NET, BUY, Battery(CAPACITY)), expected, atol=5e-4)
    mapped = jax.jit(jax.vmap(lambda n, q, c: costs(n, q, Battery(c))))(
        NET, np.stack([BUY] * 5), CAPACITY
    )
    np.testing.assert_allclose(mapped, expected, atol=5e-4)
    assert isinstance(costs(jnp.asarray(NET), BUY, Battery(CAPACITY)), jax.Array)


def test_gradients_match_finite_differences():
    def bill(capacity, scale, price, solver="exact"):
        return dervec.simulate(
            scale * NET.astype(float), price * BUY, SELL, Battery(capacity), solver=solver
        ).cost.sum()

    point = np.array([2.3, 1.1, 1.2])
    with jax.enable_x64():
        gradient = jax.grad(bill, (0, 1, 2))(*point)
    steps = 1e-6 * np.eye(3)
    expected = [
        (bill(*(point + step), "highs") - bill(*(point - step), "highs")) / 2e-6 for step in steps
    ]
    np.testing.assert_allclose(gradient, expected, rtol=1e-4)


@pytest.mark.parametrize("solver", ["exact", "pdhg"])
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_solvers_lower_for_cuda_with_nothing_for_the_host_or_the_cpu(solver, precision):
    def costs(net_load):
        return dervec.simulate(
            net_load,
            BUY,
            SELL,
            Battery(CAPACITY),
            net_load * 0.9,
            solver,
            rules=Rules(1.0, reserve=0.1),
        ).cost

    with jax.enable_x64(precision == "float64"):
        lowered = jax.export.export(jax.jit(costs), platforms=["cuda"])(NET.astype(precision))
    assert lowered.platforms == ("cuda",) and lowered.out_avals[0].dtype == precision
    assert not re.search("xla_cpu|callback|dot_general", lowered.mlir_module())


def test_an_accelerators_tiles_follow_its_memory():
    class Card:
        platform = "gpu"

        def __init__(self, gigabytes):
            self.memory_stats = lambda: {"bytes_limit": gigabytes << 30}

    widths = [devices.tile_width(500_000, 8784 * 4, Card(size)) for size in (8, 32)]
    assert widths == [1024, 4096]
    assert devices.tile_width(1000, 8784 * 4, Card(32)) == 1024


@pytest.mark.parametrize("groups", [3, 900])
def test_tiles_hold_every_problem_once(groups):
    labels = RNG.integers(0, groups, 1000)
    tiling = deal(labels, 128)
    assert sorted(np.concatenate(tiling.tiles)) == list(range(1000))
    assert max(map(len, tiling.tiles)) == 128
    assert tiling.shared == (groups == 3) == all(np.ptp(labels[t]) == 0 for t in tiling.tiles)


def test_prices_that_differ_in_one_hour_are_not_shared():
    prices = np.full((3, 365, 24), 0.2)
    prices[1, 0, 1] = 0.3
    assert equal_rows(prices).tolist() == [0, 1, 0]


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"net_load": changed(NET, (1, 2, 3), np.nan)}, r"net_load\[1, 2, 3\] is nan"),
        ({"forecast": changed(NET, (0, 1, 0), np.inf)}, r"forecast\[0, 1, 0\] is inf"),
        (
            {"sell": changed(SELL, (2, 5), 1.0), "solver": "exact"},
            r"sell\[2, 5\] is 1, above buy. Cap sell at buy, or choose solver='dp'",
        ),
        (
            {"sell": changed(SELL, (0, 7), -0.5), "solver": "highs"},
            r"sell\[0, 7\] is -0.5, which is negative",
        ),
        ({"buy": BUY[:, :23]}, r"buy has shape \(4, 23\), but net_load has 24 steps"),
        ({"buy": BUY[:3]}, "buy has the wrong shape"),
        ({"net_load": NET[0, 0]}, r"net_load must be \[..., days, steps\]"),
        ({"battery": Battery(CAPACITY[:2])}, "battery.capacity has the wrong shape"),
        ({"battery": Battery(-CAPACITY)}, r"battery.capacity\[0\] is -1"),
        ({"battery": Battery(1.0, inverter_efficiency=92)}, "inverter_efficiency is 92"),
        ({"battery": 5.0}, "must be a dervec.Battery"),
        ({"initial_state": 1.5}, r"initial_state\[0\] is 1.5, above battery.capacity"),
        ({"rules": Rules(reserve=20)}, "rules.reserve is 20"),
        ({"solver": "exat"}, "Did you mean 'exact'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        dervec.simulate(
            **{"net_load": NET, "buy": BUY, "sell": SELL, "battery": Battery(CAPACITY)} | arguments
        )


def test_using_dervec_is_silent_and_leaves_jax_alone():
    script = (
        "import jax, os; before = dict(jax.config.values), dict(os.environ); import dervec, "
        "dervec.studies;dervec.solve([1.0], 0.2, 0.1, dervec.Battery(1.0)); assert "
        "(jax.config.values, dict(os.environ)) == before"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
