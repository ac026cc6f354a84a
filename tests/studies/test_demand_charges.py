"""Plans under demand charges, against one LP for the whole period and against HiGHS by the day."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import dervec
from dervec import Battery, DemandCharge, Rules, Settings, Technology, studies
from dervec.engine.program import run_tile
from dervec.solvers import Exact, HiGHS, WholePeriod
from tests import tiles
from tests.helpers import home_load, hours, plain_files, sun
from tests.period_lp import least_cost
from tests.solvers.test_plans import GPU_FORM

TIMES = hours("2015-07-01", 20)
NET = np.array([home_load(TIMES, seed) * 2 - 3e-3 * (seed % 2) * sun(TIMES) for seed in range(4)])
NET[:, 24 * 7 + 17 :: 24 * 8] += 6  # a late peak, which a day alone cannot see coming
NET[:, 24 * 8 :: 24 * 8] += 3
BUY, PERIOD = np.where(np.arange(24) >= 16, 0.2, 0.12), np.arange(20)[:, None] // 8
EVENING = (np.arange(24) >= 15) & (np.arange(24) < 20)
WINDOWS = {"one": [6.0 + 0 * EVENING], "overlapping": [4.0 * EVENING, 2.0 + 0 * EVENING]}
ONE = {"buy": [{"rate": 0.2, "hours": "16-21"}, 0.12], "sell": 0.04, "demand": [{"rate": 15}]}
TWO = ONE | {"demand": [{"rate": 9, "hours": "15-20"}, {"rate": 5}]}


@pytest.mark.parametrize("windows", WINDOWS)
def test_longer_horizons_keep_the_value_of_one_lp(windows):
    demand, period = [DemandCharge(rate, PERIOD) for rate in WINDOWS[windows]], PERIOD.repeat(24)
    peaks = [
        (rate.max(), np.tile(rate > 0, 20) & (period == month))
        for rate in WINDOWS[windows]
        for month in range(3)
    ]
    idle, best = np.array(
        [[least_cost(net, np.tile(BUY, 20), 0.04, kwh, peaks) for net in NET] for kwh in (0, 6)]
    )

    def share(horizon, solver=None):
        given = NET.reshape(4, 20, 24), BUY, 0.04, Battery(6.0), None, solver
        found = dervec.simulate(*given, demand=demand, horizon_days=horizon)
        grid = found.grid.reshape(4, -1)
        bill = (grid * np.where(grid > 0, np.tile(BUY, 20), 0.04)).sum(axis=1)
        bill += sum(rate * grid[:, inside].max(axis=1, initial=0) for rate, inside in peaks)
        np.testing.assert_allclose(found.cost.sum(axis=1), bill, atol=1e-6)
        return (idle - bill) / (idle - best)

    np.testing.assert_allclose(share("all", "highs"), 1, atol=1e-6)
    assert (share("all") > 0.995).all() and (share("all") < 1 + 1e-6).all()
    assert (share(2) > 0.97).all()
    assert share(1, "highs").min() < 0.97


@pytest.mark.parametrize("tariff", [ONE, TWO], ids=["one", "overlapping"])
@pytest.mark.slow
def test_real_homes_keep_the_value_of_one_lp_for_the_year(real_homes, tariff):
    def storage_savings(**keys):
        steps = studies.dispatch(real_homes, tariff, chosen, settings=Settings(**keys))
        flows = steps.pivot(index="timestamp", columns="household")
        idle, bill = (
            dervec.bill(kwh, tariff).groupby("household")["bill"].sum()
            for kwh in (flows["load_kwh"] - flows["pv_kwh"], flows["grid_kwh"])
        )
        return idle - bill

    chosen = real_homes.households[::20]
    best = storage_savings(horizon_days="all", solver="highs")
    assert (storage_savings(horizon_days="all") / best).between(0.995, 1 + 1e-5).all()
    assert (storage_savings(horizon_days=2) / best > 0.97).all()


@pytest.mark.parametrize("rules", [(), tiles.LIMITS], ids="+".join)
def test_each_daily_plan_is_optimal_given_the_peak_so_far(rules):
    """The period turns within the second day."""
    tile, battery, rules = tiles.problems(12, 9, 4, 6, rules)
    rate, period = np.array([0, 3, 3, 3, 0, 3.0]), np.arange(24).reshape(4, 6) // 9 > 0
    given, paid = (tile.load, tile.buy, tile.sell), np.linspace(0, 3, 9)
    found = dervec.simulate(
        *given, battery, None, "exact", rules=rules, demand=DemandCharge(rate, period, paid)
    )
    for day in range(4):
        start = found.state[:, day - 1, -1] if day else 0.0
        in_period = (rate > 0) & (period[:day] == period[day, 0])
        so_far = (found.grid[:, :day] * in_period).max(axis=(1, 2), initial=0)
        demand = DemandCharge(rate, period[day], np.maximum(so_far, paid * ~period[day, 0]))
        today = (series[:, day] for series in given)
        best = dervec.solve(*today, battery, start, "highs", rules=rules, demand=demand)
        np.testing.assert_allclose(found.cost[:, day], best.cost, atol=1e-3)


@pytest.mark.parametrize(
    ("kinks", "spills", "whole_period"),
    [(1, False, False), (1, False, True), (3, False, False), (1, True, True)],
)
def test_both_forms_and_highs_agree_on_kinks_and_spills(kinks, spills, whole_period):
    tile, rng = tiles.problems(13, 5, 3, 7, ("reserve", "wear_cost"))[0], np.random.default_rng(1)
    if spills:
        site = replace(tile.site, spill_limit=np.array([0.5]), spill_price=np.array([40.0]))
        tile = replace(tile, site=site)
    tile = replace(
        tiles.with_billing(tile),
        kink_level=rng.uniform(0, 2, (5, kinks, 2)),
        kink_rate=rng.choice([0, 0.7, 9], (kinks, 21)),
        period=(np.arange(21) > 9).astype(np.int32),
        car=rng.uniform(0, 1, (1, 3, 7)),
    )
    kernel, *others = (
        run_tile(WholePeriod(solver) if whole_period else solver, tile, "state", "totals")
        for solver in (Exact(), GPU_FORM, HiGHS())
    )
    for other in others:
        np.testing.assert_allclose(kernel.state, other.state, atol=1e-6)
        np.testing.assert_allclose(kernel.totals, other.totals, atol=1e-4)


@pytest.mark.parametrize(
    "extra",
    [
        {"buy": {"tiers": [{"rate": 0.1, "max": 150}, {"rate": 0.3}]}},
        {"sell": None, "metering": "net_metering"},
        {"sell": 0.3},
    ],
    ids=["tiers", "net metering", "sell above buy"],
)
def test_a_monthly_bill_beside_a_demand_charge(tmp_path, extra):
    homes = dervec.read_population(**plain_files(tmp_path, homes=3, start="2015-07-20"))
    tariff = {key: value for key, value in (ONE | extra).items() if value is not None}
    daily, whole = (
        Settings(Technology(pv_kw=2, storage_kwh=6), Rules(reserve=0.1), horizon_days=horizon)
        for horizon in (1, "all")
    )
    by_day, found = (studies.savings(homes, tariff, settings=each) for each in (daily, whole))
    assert (found["bill"] <= by_day["bill"] + 1e-6).all() and (by_day["storage_savings"] > 1).all()
    assert found["bill"].sum() < by_day["bill"].sum() - 0.1
    steps = studies.dispatch(homes, tariff, settings=whole)
    grid = steps.pivot(index="timestamp", columns="household", values="grid_kwh")
    billed = dervec.bill(grid, tariff).groupby("household")["bill"].sum()
    np.testing.assert_allclose(found["bill"], billed, atol=1e-4)


def test_what_cannot_work_says_what_can():
    given = NET.reshape(4, 20, 24), BUY, 0.04, Battery(6.0)
    two = [DemandCharge(rate, PERIOD) for rate in WINDOWS["overlapping"]]
    for keys, message in [
        ({"demand": two, "solver": "exact"}, "several windows, one day at a time.*solver=pdhg"),
        ({"demand": two, "solver": "pdhg", "horizon_days": "all"}, "only 1 under demand.*exact"),
        ({"demand": [two[0], DemandCharge(1.0)], "horizon_days": 2}, "periods differ"),
    ]:
        with pytest.raises(dervec.InputError, match=message):
            dervec.simulate(*given, **keys)
    with pytest.raises(dervec.InputError, match=r"inside jit.*horizon_days=1"):
        jax.jit(lambda n: dervec.simulate(n, *given[1:], demand=two, horizon_days=2).cost)(given[0])
