"""Negative prices and a sell price above the buy price, against a MILP and cases by hand."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Battery, DemandCharge, DervecWarning, InputError, Rules
from dervec.solvers import Needs, SelfConsumption, choose_solver, runs_on_host, solver_name
from dervec.solvers.equipment import make_site
from dervec.solvers.flows import carried_out, curtailment, grid_flow
from dervec.solvers.problem import Carry, Days
from tests import reference
from tests.solvers.test_properties import COUNT, RULES, check, hostile_days, one

IDEAL = Battery(1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
RNG = np.random.default_rng(0)
NET = RNG.normal(0, 1, (3, 4, 6))
BUY, SELL = RNG.normal(0.1, 0.2, (4, 6)), RNG.normal(0.05, 0.2, (4, 6))
BATTERY = Battery(3.0, 1.0, 1.0)


def hostile_prices(steps):
    """Some days have a few odd prices, some have little else, and some have ties."""
    rng = np.random.default_rng([1, steps])
    buy = rng.choice([-0.1, 0.1, 0.3], (COUNT, 1)) + rng.normal(0, 0.15, (COUNT, steps))
    sell = rng.choice([0, 0.8, 1], (COUNT, 1)) * buy + rng.choice([-0.1, 0, 0.1], (COUNT, 1))
    sell += rng.choice([0, 0.15], (COUNT, 1)) * rng.normal(0, 1, (COUNT, steps))
    tied = rng.random((COUNT, 1)) < 0.3
    return np.where(tied, buy.round(1), buy), np.where(tied, sell.round(1), sell)


@pytest.mark.parametrize(
    ("steps", "names", "curtail", "precision"),
    [
        (1, [], True, "float32"),
        (12, [], True, "float32"),
        (12, [], False, "float64"),
        (12, ["export limit", "wear"], True, "float64"),
        (12, ["export limit", "reserve", "import limit"], False, "float32"),
        (12, ["import limit"], True, "float64"),
        (12, ["import limit", "export limit"], True, "float64"),
        (12, list(RULES), True, "float32"),
    ],
    ids=str,
)
@pytest.mark.slow
def test_plans_are_feasible_and_near_the_milp(steps, names, curtail, precision):
    net_load, _, _, battery, start, rules = hostile_days(steps, names)
    days = net_load, *hostile_prices(steps), battery, start
    rules = replace(rules, curtail=curtail)
    found = dervec.solve(*days, "dp", rules=rules, precision=precision)
    rounding, lost, worth = 1e-7 if precision == "float64" else 4e-6, [], []
    for index in range(COUNT):
        n, q, r, b, x, rule = one((*days, rules), index)
        action, state = found.action[index].astype(float), found.state[index].astype(float)
        slack = rounding * max(b.capacity, b.max_charge, b.max_discharge)
        most_in, most_out = reference.limits(n, b, rule)
        assert (action <= most_in + slack).all() and (-action <= most_out + slack).all()
        assert (state >= reference.floors(n, b, rule, x) - slack).all()
        assert (state <= b.capacity + slack).all()
        np.testing.assert_allclose(state, b.retention * np.r_[x, state[:-1]] + action, atol=slack)

        size = max(np.abs(n).max(), b.capacity, 1e-9)
        noise, cost = rounding * size * steps, found.cost[index]
        billed = np.where(found.grid[index] > 0, q, r) @ found.grid[index]
        assert cost == pytest.approx(
            billed - (rule.wear_cost or 0) * action.clip(max=0).sum(), abs=noise
        )
        assert cost == pytest.approx(
            reference.cost_at_any_prices(action, n, q, r, b, rule), abs=noise
        )
        best = reference.optimum_at_any_prices(n, q, r, b, rule, x)
        idle = reference.cost_at_any_prices(0 * n, n, q, r, b, rule)
        assert cost >= best - noise - 1e-5 * size
        assert rule.reserve or cost <= idle + noise
        lost.append((cost - best) / size)
        worth.append(abs(idle - best) / size)
    assert sum(lost) <= 0.001 * sum(worth)


@pytest.mark.parametrize("names", [[], ["reserve", "no grid charging"], list(RULES)], ids=str)
@pytest.mark.slow
def test_on_convex_prices_the_plan_is_the_exact_one(names):
    days = hostile_days(24, names)
    check(days, "dp", "float64")
    dp, exact = (dervec.solve(*days[:5], solver, rules=days[5]) for solver in ("dp", "exact"))
    assert (np.abs(dp.state - exact.state) <= 1e-6 * days[3].capacity[:, None]).all()


def test_each_kind_of_sample_tariff_gets_the_milps_value(real_data):
    days = pd.read_parquet(real_data / "any-prices.parquet")
    series = (np.stack(days[name]).astype(np.float32) for name in ("net_load", "buy", "sell"))
    cost = dervec.solve(*series, Battery(days["capacity"].to_numpy())).cost
    assert (cost >= days["cost"] - 1e-5).all()
    found, best = (
        (days["idle_cost"] - c).groupby(days["kind"]).sum() for c in (cost, days["cost"])
    )
    assert (found >= 0.999 * best).all()


def test_a_slow_battery_in_quarter_hours():
    rng, hour = np.random.default_rng(2), np.arange(96) / 4
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    net_load = rng.uniform(0, 0.4, (3, 96)) - 0.5 * sun
    buy = np.repeat(rng.uniform(0.1, 0.4, (3, 24)), 4, axis=1)
    buy[:, 8:14], buy[:, 50:56] = 0.02, -0.1
    sell = np.minimum(buy, 0.08)
    sell[:, 8:14], sell[:, 72:76] = 0.15, 0.9
    battery = Battery(10.0, 0.2, 0.2, retention=0.9995)
    found = dervec.solve(net_load, buy, sell, battery).cost
    for cost, *day in zip(found, net_load, buy, sell, strict=True):
        idle = reference.cost_at_any_prices(0 * hour, *day, battery, Rules())
        best = reference.optimum_at_any_prices(*day, battery, Rules(), 0.0, 1e-4)
        assert idle - cost == pytest.approx(idle - best, rel=0.002)


@pytest.mark.parametrize(
    ("buy", "sell", "rules", "grid"),
    [
        (0.2, 0.1, Rules(), -2.0),
        (0.2, 0.0, Rules(), -2.0),  # nothing is curtailed for no gain
        (0.2, -0.1, Rules(), 0.0),
        (-0.2, -0.1, Rules(), 1.0),  # it is paid to charge from the grid instead
        (-0.2, 0.05, Rules(), 1.0),
        (-0.2, 0.15, Rules(), -2.0),
        (-0.2, 0.15, Rules(export_limit=1.0), 1.0),
        (-0.2, -0.1, Rules(import_limit=0.25), 0.25),
        (-0.2, 0.05, Rules(import_limit=0.25), -2.0),  # so little import earns less than the export
        (-0.2, -0.1, Rules(grid_charging=False), 0.0),
        (-0.2, -0.1, Rules(curtail=False), -2.0),
        (-0.2, -0.1, Rules(export_limit=1.5, curtail=False), -1.5),
    ],
)
def test_a_home_curtails_what_pays(buy, sell, rules, grid):
    """A surplus of 3 kWh, while the battery takes 1."""
    site = make_site(IDEAL, rules, any_prices=True)
    day, action = Days(*map(jnp.asarray, (-3.0, buy, sell))), jnp.asarray(1.0)
    assert grid_flow(site, day, action) == grid
    assert curtailment(site, day, action) == grid + 2


def test_an_import_limit_holds_where_buying_earns_money():
    prices = {"buy": [-0.05, 0.3], "sell": [-0.05, 0]}
    day = dervec.solve([-4, 1], **prices, battery=Battery(13.5), rules=Rules(import_limit=1))
    assert day.grid[0] == pytest.approx(1) and day.cost == pytest.approx(-0.05, abs=1e-6)


@pytest.mark.parametrize(
    "names",
    [["import limit", "export limit"], ["no grid charging", "no battery export"], list(RULES)],
    ids=" + ".join,
)
@pytest.mark.parametrize("solver", ["dp", "exact", "pdhg", "highs", "self_consumption"])
def test_every_rule_holds_in_the_flows_at_any_prices(solver, names):
    """Half of the homes plan on a wrong forecast."""
    net_load, _, _, battery, start, rules = hostile_days(12, names)
    forecast = np.where(np.arange(COUNT)[:, None] % 2, net_load, net_load[:, ::-1])
    days = Days(*(each.T[None] for each in (net_load, *hostile_prices(12), forecast)))
    chosen = SelfConsumption()
    if solver != "self_consumption":
        chosen = choose_solver(solver, Needs(any_prices=True))
    with jax.enable_x64():
        site, days = jax.tree.map(jnp.asarray, (make_site(battery, rules, any_prices=True), days))
        flows = chosen.run(site, days, Carry(jnp.asarray(start))).flows
    for index in range(COUNT):
        n, b, x, rule = one((net_load, battery, start, rules), index)
        action, state, grid = (np.asarray(each)[0, :, index] for each in flows[:3])
        slack = 1e-8 * max(b.capacity, b.max_charge, np.abs(n).max())
        draw, delivery = reference.constants(b)
        curtailed = grid - n - action * np.where(action > 0, draw, delivery)
        assert (curtailed >= -slack).all() and (curtailed <= np.maximum(-n, 0) + slack).all()
        assert (grid <= reference.most_import(n, rule) + slack).all()
        assert rule.export_limit is None or (grid >= -rule.export_limit - slack).all()
        assert rule.battery_export or (-action * delivery <= np.maximum(n, 0) + slack).all()
        assert (state[action < -slack] >= (rule.reserve or 0) * b.capacity - slack).all()
        np.testing.assert_allclose(state, b.retention * np.r_[x, state[:-1]] + action, atol=slack)


def test_a_battery_pays_to_make_room_for_a_negative_price():
    day = dervec.solve([0.0, 0.0], [0.1, -0.5], [-0.1, -0.6], IDEAL, 1.0)
    assert day.action.tolist() == [-1, 1]
    assert day.cost == pytest.approx(0.1 - 0.5)


@pytest.mark.parametrize("horizon_days", [1, 3, "all"])
@pytest.mark.slow
def test_each_day_follows_the_plan_for_its_horizon(horizon_days):
    rules = Rules(grid_charging=False, reserve=0.2)
    found = dervec.simulate(NET, BUY, SELL, BATTERY, rules=rules, horizon_days=horizon_days)
    for net_load, action, state in zip(NET, found.action, found.state, strict=True):
        for day, start in enumerate(np.r_[0, state[:-1, -1]]):
            seen = slice(day, None if horizon_days == "all" else day + horizon_days)
            window = [series[seen].ravel() for series in (net_load, BUY, SELL)]
            today = (series[day] for series in (net_load, BUY, SELL))
            cost = reference.cost_at_any_prices(action[day], *today, BATTERY, rules)
            if later := [series[6:] for series in window if len(series) > 6]:
                cost += reference.optimum_at_any_prices(*later, BATTERY, rules, state[day, -1])
            best = reference.optimum_at_any_prices(*window, BATTERY, rules, start)
            assert cost == pytest.approx(best, abs=1e-3)


def test_a_forecast_is_planned_on_and_the_truth_is_billed():
    found = dervec.simulate(NET, BUY, SELL, BATTERY, NET[::-1])
    np.testing.assert_allclose(found.action, dervec.simulate(NET[::-1], BUY, SELL, BATTERY).action)
    day = found.action[0, 1], NET[0, 1], BUY[1], SELL[1], BATTERY, Rules()
    assert found.cost[0, 1] == pytest.approx(reference.cost_at_any_prices(*day))


def test_dp_is_chosen_when_needed_and_says_so():
    with pytest.warns(DervecWarning, match=r"sell\[1\] is 0.3, above buy.*'dp', which was chosen"):
        day = dervec.solve([0.0, 0.0], [0.1, 0.2], [0.0, 0.3], IDEAL)
    assert day.cost == pytest.approx(0.1 - 0.3)


@pytest.mark.filterwarnings("error")
def test_dp_runs_under_jit_and_vmap_but_not_grad():
    def cost(capacity, sell):
        return dervec.simulate(NET[0], BUY, sell, Battery(capacity), solver="dp").cost.sum()

    sizes = [0.0, 2.0, 5.0]
    traced = jax.jit(jax.vmap(cost, (0, None)))(jnp.array(sizes), SELL)
    np.testing.assert_allclose(traced, [cost(size, SELL) for size in sizes], atol=1e-4)
    with pytest.raises(InputError, match="solver='dp' has no derivatives"):
        jax.grad(cost)(2.0, SELL)


@pytest.mark.parametrize("solver", [None, "highs"])
def test_demand_charges_plan_on_capped_prices_and_bill_on_true_ones(solver):
    demand, buy = [DemandCharge(0.5)], BUY.clip(0)
    with pytest.warns(DervecWarning, match="billed on the true ones"):
        found = dervec.simulate(NET, BUY, SELL, BATTERY, None, solver, demand=demand)
    capped = dervec.simulate(NET, buy, SELL.clip(0, buy), BATTERY, None, solver, demand=demand)
    np.testing.assert_allclose(found.action, capped.action, atol=1e-9)
    energy = (found.grid * np.where(found.grid > 0, BUY, SELL)).sum(axis=(1, 2))
    np.testing.assert_allclose(found.cost.sum(axis=1), energy + 0.5 * found.grid.max(axis=(1, 2)))
    assert (found.grid[(NET < 0) & (SELL < 0) & (found.action >= 0)] >= 0).all()


def test_curtailing_never_raises_a_peak():
    """The battery stores a surplus in both steps, and only the second has a demand charge."""
    battery, demand = replace(IDEAL, capacity=2.0), [DemandCharge([0.0, 9.0])]
    day = dervec.solve([-1.0, -1.0], -0.1, -0.2, battery, solver="highs", demand=demand)
    assert day.grid == pytest.approx([1, 0])
    assert day.cost == pytest.approx(-0.1)


def test_dp_refuses_demand_charges():
    with pytest.raises(InputError, match="The dp solver cannot price demand charges"):
        dervec.simulate(NET, BUY, SELL, BATTERY, None, "dp", demand=[DemandCharge(0.5)])


def test_the_choice_of_solver_is_seen_through_capping():
    def chosen(name, demand=False):
        return choose_solver(
            name, Needs(1 if demand else "all", True, demand, "with several windows")
        )

    names = [solver_name(each) for each in (chosen(None), chosen(None, True), chosen("exact"))]
    assert names == ["dp", "pdhg", "exact"]
    assert runs_on_host(chosen("highs")) and not runs_on_host(chosen("exact"))


def test_any_plan_is_cut_back_to_what_can_be_done():
    rules = Rules(battery_export=False, reserve=0.25, import_limit=1.0)
    site = jax.tree.map(lambda value: jnp.full(1, value), make_site(IDEAL, rules))
    load = jnp.array([0.5, 0.0, 0.5, 2.0]).reshape(2, 2, 1)
    plan = jnp.array([1.0, 1.0, -1.0, -1.0]).reshape(2, 2, 1)
    days = Days(load, jnp.ones_like(load), 0 * load)
    done = carried_out(site, days, Carry(jnp.zeros(1)), plan)
    assert done.action.ravel().tolist() == [0.5, 0.5, -0.5, -0.25]
    assert done.grid.ravel().tolist() == [1, 0.5, 0, 1.75]
