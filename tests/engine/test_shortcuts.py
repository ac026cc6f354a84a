"""The engine's shortcuts give what the long way round gives."""

from dataclasses import replace

import numpy as np
import pytest

import dervec
from dervec.engine import program, rebilling
from dervec.engine.fleet import homes as tiling
from dervec.engine.fleet import planner
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.revenue import metered
from dervec.engine.mixed_days import plan_mixed_days
from dervec.solvers import DP, Exact
from tests import tiles

DEMAND = {"buy": 0.12, "sell": 0.04, "demand": [{"rate": 15}]}
pytestmark = pytest.mark.skipif(not program.has_kernel(), reason="they need the C++ kernel")


@pytest.mark.parametrize(
    ("seed", "rules", "errs"),
    [(0, (), False), (1, ("reserve", "export_limit"), False), (2, ("grid_charging",), True)],
)
@pytest.mark.slow
def test_only_the_days_that_need_it_go_to_dp(seed, rules, errs):
    tile = tiles.with_pv(tiles.problems(seed, 9, 30, 24, rules)[0])
    tile = tiles.with_errors(tile) if errs else tile
    # Prices that never tie leave one best plan, which both ways must find.
    buy = np.random.default_rng(seed).uniform(0.1, 0.5, (1, 30, 24))
    sell = buy * np.random.default_rng(seed).uniform(0.1, 0.9, buy.shape)
    sell[:, [3, 4, 27], 17:20] = 0.9
    tile = replace(tile, buy=buy, sell=sell)
    planned = []

    def run(solver, part, *wanted):
        planned.append((solver, part.load.shape[1]))
        return program.run_tile(solver, part, *wanted)

    plan_mixed_days(tile, run)
    assert planned == [(Exact(), 3), (DP(), 8), (Exact(), 16), (DP(), 8)]
    wanted = "daily_cost", "state"
    mixed, whole = program.run_tile(DP(), tile, *wanted), program._run_in_jax(DP(), wanted, tile)
    np.testing.assert_allclose(mixed.daily_cost, whole.daily_cost, atol=1e-9)
    np.testing.assert_allclose(mixed.state, whole.state, atol=1e-9)


@pytest.mark.parametrize(
    ("homes", "tariff", "horizon"),
    [(1, "nem2", 1), (7, "nem2", 1), (7, "tiered", 1), (2, DEMAND, 1), (1, DEMAND, "all")],
)
def test_years_searched_side_by_side_equal_those_searched_in_turn(
    monkeypatch, homes, tariff, horizon
):
    def bills():
        costs = dervec.studies.Costs(pv_life_years=3, storage_life_years=2)
        people, settings = dervec.synthetic_population(homes), dervec.Settings(horizon_days=horizon)
        return dervec.studies.cash_flows(people, tariff, costs, settings=settings)["bill"]

    widths, stacked = [], planner.stacked
    monkeypatch.setattr(
        planner, "stacked", lambda group: widths.append(len(group)) or stacked(group)
    )
    together = bills()
    monkeypatch.setattr(planner, "_MOST_STACKED_BYTES", 0)
    np.testing.assert_allclose(together, bills(), rtol=1e-9)
    assert set(widths) == {3}


def test_time_of_use_tariffs_billed_in_one_pass_equal_each_billed_alone():
    fleet = Fleet(dervec.synthetic_population(3), None)
    peak = {"buy": [{"rate": 0.4, "hours": "16-21"}, 0.1], "sell": 0.05}
    night = {
        "buy": [{"rate": 0.07, "hours": "0-6"}, 0.3],
        "sell": 0,
        "fixed_charge": {"per_day": 1},
    }
    offer, rows = [fleet.prices(each) for each in (peak, night)], np.arange(3)
    assert rebilling._shared_periods(offer) is not None
    (found,) = metered(fleet, [offer], rows, np.ones(3))
    steps = dervec.studies.dispatch(fleet.population, peak)["grid_kwh"].to_numpy().reshape(3, -1)
    for bills, prices in zip(found.bills.T, offer, strict=True):
        energy = (steps * np.where(steps > 0, prices.buy, prices.sell)).sum(axis=1)
        np.testing.assert_allclose(bills, energy + prices.fixed_charge, rtol=1e-5)


@pytest.mark.parametrize("tariff", [1, "tiered"])
def test_a_large_fleets_wider_tiles_give_the_same_bills(monkeypatch, tariff):
    def bills():
        return dervec.studies.savings(dervec.synthetic_population(800), tariff, cv=0.3)["bill"]

    narrow, widths, read = bills(), [], tiling._read
    monkeypatch.setattr(tiling, "_MANY", 800)
    monkeypatch.setattr(
        tiling,
        "_read",
        lambda fleet, rows, *rest: widths.append(len(rows)) or read(fleet, rows, *rest),
    )
    np.testing.assert_allclose(bills(), narrow, rtol=1e-9)
    assert max(widths) > 128
