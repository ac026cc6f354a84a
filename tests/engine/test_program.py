"""The tile program's two forms agree with each other and with HiGHS, and a CPU compiles little."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import dervec
from dervec.engine.program import kernel_name, run_tile
from dervec.solvers import Exact, Follow, HiGHS, Idle, SelfConsumption, WholePeriod
from tests import tiles
from tests.helpers import plain_files
from tests.tiles import LIMITS, RULES, SERIES, in_precision, problems


@pytest.fixture(autouse=True)
def in_the_kernel(monkeypatch):
    monkeypatch.delenv("DERVEC_KERNEL", raising=False)
    assert kernel_name() != "jax", "dervec was installed with no C++ compiler"


def forecast(tile, lag, apart=False):
    return replace(tiles.with_errors(tiles.with_pv(tile, apart)), forecast_lag_days=lag)


def with_plan(tile):
    return replace(tile, plan=np.random.default_rng(0).normal(0, 2, tile.load.shape))


def curtailing(tile):
    return replace(tiles.with_negative_prices(tiles.with_pv(tile, apart=True)), demand_windows=1)


# Each case compiles a program, so each has several features at once.
CASES = {
    "schedule, with ties": (Exact(), problems(0, 5, 3, 7, lossless=True)[0]),
    "schedule, on a forecast": (
        Exact(2, forecast_lag_days=1),
        forecast(problems(1, 5, 4, 24, LIMITS)[0], lag=1),
    ),
    "sweep": (WholePeriod(Exact()), problems(2, 5, 3, 7, RULES)[0]),
    "walk, on a forecast": (
        Exact(3, forecast_lag_days=2),
        forecast(problems(3, 3, 5, 48, own_prices=True)[0], lag=2, apart=True),
    ),
    "walk, on marginal costs": (
        Exact(),
        tiles.with_marginal_costs(problems(4, 5, 3, 7, LIMITS)[0]),
    ),
    "follow": (Follow(), with_plan(curtailing(problems(5, 5, 3, 7, LIMITS)[0]))),
    "idle": (Idle(), replace(forecast(problems(6, 5, 3, 24, LIMITS)[0], 1), on_forecast=True)),
    "self-consumption": (SelfConsumption(), tiles.with_pv(problems(7, 5, 3, 7, RULES)[0])),
}


@pytest.mark.parametrize(
    ("case", "precision"),
    [*((case, "float64") for case in CASES), ("walk, on marginal costs", "float32")],
)
def test_the_kernel_and_the_jax_form_agree(monkeypatch, case, precision):
    control, tile = CASES[case]
    tile = in_precision(tiles.with_billing(tile), precision)
    found = run_tile(control, tile, *SERIES, "totals")
    monkeypatch.setenv("DERVEC_KERNEL", "jax")
    assert kernel_name() == "jax"
    expected = run_tile(control, tile, *SERIES, "totals")
    for name in (*SERIES, "totals"):
        np.testing.assert_allclose(
            getattr(found, name),
            getattr(expected, name),
            atol=2e-5 if precision == "float32" else 1e-9,
            err_msg=name,
            strict=True,
        )


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize("rules", [(), LIMITS], ids="+".join)
@pytest.mark.parametrize("horizon", [1, 2, 3, "all"])
def test_of_tied_plans_the_kernel_picks_the_one_that_highs_does(horizon, rules, lossless):
    tile, battery, rules = problems(8, 5, 4, 7, rules, lossless=lossless)
    options = {"rules": rules, "initial_state": tile.start, "horizon_days": horizon}
    given = tile.load, tile.buy, tile.sell, battery
    found, expected = (dervec.simulate(*given, solver=s, **options) for s in ("exact", "highs"))
    np.testing.assert_allclose(found.state, expected.state, atol=1e-6)
    np.testing.assert_allclose(found.cost, expected.cost, atol=1e-6)


def test_the_kernel_totals_the_plan_of_another_solver():
    tile = tiles.with_billing(problems(8, 5, 4, 7, LIMITS)[0])
    found, expected = (run_tile(control, tile, "totals") for control in (HiGHS(), Exact()))
    np.testing.assert_allclose(found.totals, expected.totals, atol=1e-6)


def test_simulate_without_series_under_jit_vmap_and_grad():
    tile, battery, _ = problems(9, 5, 3, 7)

    def costs(load, scale):
        sized = replace(battery, capacity=scale * battery.capacity)
        found = dervec.simulate(load, tile.buy, tile.sell, sized, series=False)
        assert (found.action, found.state, found.grid) == (None, None, None)
        return found.cost

    scales = np.array([0.5, 1.0, 2.0])
    expected = np.array([costs(tile.load, scale) for scale in scales])
    slope = (costs(tile.load, 1 + 1e-6) - expected[1]).sum() / 1e-6
    with jax.enable_x64():
        np.testing.assert_allclose(jax.jit(costs)(tile.load, 1.0), expected[1], atol=1e-12)
        mapped = jax.jit(jax.vmap(costs, (None, 0)))(tile.load, scales)
        np.testing.assert_allclose(mapped, expected, atol=1e-12)
        gradient = jax.jit(jax.grad(lambda scale: costs(tile.load, scale).sum()))(1.0)
        assert slope < 0 and float(gradient) == pytest.approx(slope, rel=1e-5)


@pytest.fixture
def compiled():
    """The programs that JAX makes from here on, whether or not its cache on disk has them."""
    found = []

    def note(event, seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            found.append(details)

    jax.monitoring.register_event_duration_secs_listener(note)
    jax.jit(lambda number: number + 1)(1)
    assert found.pop(), "JAX no longer reports what it compiles"
    yield found
    jax.monitoring.unregister_event_duration_listener(note)


TIERS = {"tiers": [{"rate": 0.1, "max": 20}, {"rate": 0.2, "max": 50}, 0.35]}
EVENING = {"rate": 0.4, "hours": "16-21"}


@pytest.mark.parametrize(
    ("days", "tariff"),
    [
        (5, 2),
        (11, {"buy": [EVENING, 0.2], "sell": 0.03, "fixed_charge": {"per_month": 4}}),
        (37, {"buy": [EVENING, TIERS], "sell": 0.03, "minimum": {"per_month": 9}}),
        (13, {"buy": TIERS, "metering": "net_metering"}),
        (17, {"buy": [EVENING, 0.2], "metering": "net_metering_credit"}),
    ],
)
def test_a_new_tariff_or_period_compiles_nothing(tmp_path, compiled, days, tariff):
    homes = dervec.read_population(**plain_files(tmp_path, homes=3, days=days))
    assert (dervec.studies.savings(homes, tariff)["savings"] > 0).all()
    grid = pd.Series(0.5, pd.date_range("2024-06-01", periods=24 * days, freq="h"))
    assert tariff == 2 or dervec.bill(grid, tariff)["bill"].sum() > 0
    assert dervec.simulate(np.ones((days, days)), 0.2, 0.1, dervec.Battery(1.0)).cost.all()
    assert compiled == []
