"""Sizing, and sharing the group's bill."""

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Battery, Rules, Settings, studies
from dervec.studies import Costs
from tests.helpers import PDHG_ALONE, home_load, hours, prices_for, sun, write

DEMAND = 'buy: 0.2\nsell: 0.05\nfixed_charge: {per_month: 9}\ndemand: [{rate: 8, hours: "16-21"}]'


def grid_search(population, home, policy, yearly_costs, points):
    """The least total cost on a grid of sizes."""
    prices, zone, days = (
        prices_for(population, policy),
        population.zone_of[home],
        population.calendar.days,
    )
    load, sun = population.loads(np.array([home]))[0], population.irradiance[zone]
    kw = load.sum() / (0.92 * sun.sum())
    pv, storage = kw * np.linspace(0, 2, points)[:, None], kw * 5 * np.linspace(0, 1, points) ** 2
    net = (load - 0.92 * pv * sun).astype(np.float32).reshape(points, 1, days, 24)
    buy, sell = (table[zone % len(table)].reshape(days, 24) for table in (prices.buy, prices.sell))
    bills = (
        dervec.simulate(net, buy, sell, Battery(storage)).cost.sum(axis=-1, dtype=float)
        * population.calendar.to_year
    )
    return (bills + yearly_costs[0] * pv + yearly_costs[1] * storage).min()


@pytest.mark.parametrize(
    ("policy", "yearly_costs", "wants_pv", "wants_storage"),
    [
        (4, (150, 45), True, True),
        (1, (177, 120), True, False),
        (3, (900, 200), False, False),
    ],
)
def test_no_point_of_a_fine_grid_beats_the_chosen_size(
    real_homes, policy, yearly_costs, wants_pv, wants_storage
):
    found = studies.sizing(
        real_homes,
        policy,
        Costs(pv_cost_per_kw_year=yearly_costs[0], storage_cost_per_kwh_year=yearly_costs[1]),
    )
    assert ((found["pv_kw"] > 0).any(), (found["storage_kwh"] > 0).any()) == (
        wants_pv,
        wants_storage,
    )
    for home in found.iloc[::9].itertuples():
        best = grid_search(real_homes, home.Index, policy, yearly_costs, 31)
        assert home.bill + home.annual_cost <= best + 0.005 * home.baseline_bill


def test_the_money_follows_from_the_sizes(small):
    costs = Costs(1500, 300, pv_life_years=20, storage_life_years=10, discount_rate=0.04)
    found = studies.sizing(small, 1, costs, max_pv_share=0.9)
    annuity = [sum(1.04**-year for year in range(1, life + 1)) for life in (20, 10)]
    saved = found["baseline_bill"] - found["bill"]
    np.testing.assert_allclose(
        found["annual_cost"],
        found["pv_kw"] * 1500 / annuity[0] + found["storage_kwh"] * 300 / annuity[1],
    )
    np.testing.assert_allclose(found["npv"], (saved - found["annual_cost"]) * annuity[0])
    np.testing.assert_allclose(
        found["payback_years"], (found["pv_kw"] * 1500 + found["storage_kwh"] * 300) / saved
    )
    assert (found["pv_kw"] <= 0.9 * found["net_zero_kw"] + 1e-9).all() and (
        found["storage_kwh"] > 0
    ).all()

    net_zero, yearly = studies.savings(small), 1500 / annuity[0] + 300 / annuity[1]
    gain = (
        saved
        - found["annual_cost"]
        - (net_zero["normalized_savings"] - yearly) * net_zero["system_kw"]
    )
    np.testing.assert_allclose(found["gain_over_net_zero"], gain, atol=0.01)
    middle = net_zero["normalized_savings"].median() / yearly
    assert studies.market_curve(found, [0, middle, 100])["net_zero_share"].tolist() == [1, 0.5, 0]


@pytest.mark.slow
def test_sizing_without_derivatives_finds_the_same_cost(small):
    costs = Costs(1500, 300)
    exact, pdhg = (
        studies.sizing(small, 1, costs, settings=Settings(solver=solver))
        for solver in ("exact", PDHG_ALONE)
    )
    excess = pdhg["bill"] + pdhg["annual_cost"] - exact["bill"] - exact["annual_cost"]
    assert (excess.abs() < 0.002 * exact["baseline_bill"]).all()


@pytest.mark.parametrize("policy", [1, 3])
def test_on_real_homes_shares_add_up_and_everyone_gains(real_homes, policy):
    shared = studies.sharing(real_homes, policy)
    (group,) = studies.coordination(
        real_homes, policy, adoption=0.5, cv=0, patterns="forward"
    ).itertuples()
    assert shared["shared_bill"].sum() == pytest.approx(group.coordinated_cost, rel=1e-6)
    assert shared["alone_bill"].sum() == pytest.approx(group.separate_cost)
    assert shared["adopter"].sum() == 36 and (shared["gain"] > 0).all()


@pytest.mark.parametrize("adoption", [0, 0.5, 1])
def test_under_policy_3_no_home_pays_more_than_alone(small, adoption):
    shared, hours = studies.sharing(small, 3, adoption), studies.internal_prices(small, 3, adoption)
    assert (shared["gain"] >= -1e-6 * shared["baseline_bill"]).all()
    assert hours["price"].between(hours["sell"], hours["buy"]).all()
    assert (hours["price"] == hours["buy"])[hours["grid"] > 1e-3].all()


@pytest.mark.parametrize("with_demand", [False, True])
def test_shares_add_up_under_rules_and_demand_charges(small, tmp_path, with_demand):
    policy = write(tmp_path / "demand.yaml", DEMAND) if with_demand else 2
    settings = Settings(rules=Rules(export_limit=0.4, reserve=0.1, wear_cost=0.02), solver="highs")
    (group,) = studies.coordination(
        small, policy, adoption=0.7, cv=0, patterns="forward", settings=settings
    ).itertuples()
    assert studies.sharing(small, policy, 0.7, settings=settings)[
        "shared_bill"
    ].sum() == pytest.approx(group.coordinated_cost, rel=1e-6)


def test_daily_plans_under_two_demand_windows_pick_pdhg_and_refuse_exact(small, tmp_path):
    tariff = write(tmp_path / "demand.yaml", DEMAND.replace("}]", "}, {rate: 1}]"))
    with pytest.warns(dervec.DervecWarning, match="one day at a time, so the solver is pdhg"):
        picked = studies.savings(small, tariff)
    highs = studies.savings(small, tariff, settings=Settings(solver="highs"))
    assert ((picked["bill"] - highs["bill"]).abs() < 3e-3 * highs["baseline_bill"]).all()
    load = next(small.batches()).astype(float)
    by_hand = 0.2 * load.sum() + (8 * load.between_time("16:00", "20:00").max() + 9) * 21 / 31
    by_hand += load.max() * 21 / 31
    np.testing.assert_allclose(picked["baseline_bill"], by_hand, rtol=1e-6)
    with pytest.raises(dervec.InputError, match="exact solver cannot price demand charges"):
        studies.savings(small, tariff, settings=Settings(solver="exact"))


def test_a_week_of_demand_charges_scales_to_what_the_month_does(tmp_path):
    """Every day is the same, so a year's savings cannot depend on how many days were metered."""
    tariff, yearly = write(tmp_path / "demand.yaml", DEMAND), []
    for days in (7, 31):
        times = hours("2015-07-01", days)
        for name, day in (("kwh", home_load(times[:24])), ("ghi", sun(times[:24]))):
            pd.DataFrame({"timestamp": times, name: np.tile(day, days)}).to_csv(
                tmp_path / f"{name}.csv", index=False
            )
        home = dervec.read_population(tmp_path / "kwh.csv", tmp_path / "ghi.csv")
        settings = Settings(dervec.Technology(storage_kwh_per_kw=0), solver="highs")
        yearly.append(studies.savings(home, tariff, settings=settings)["normalized_savings"][0])
    assert yearly[0] == pytest.approx(yearly[1], rel=1e-6)


@pytest.mark.parametrize("bound", [10, 1e4])
def test_sizing_reaches_a_far_bound_and_says_so(small, bound):
    with pytest.warns(dervec.DervecWarning, match="6 of 6 homes lies on the bound sizing.max_pv"):
        found = studies.sizing(small, 3, Costs(pv_cost_per_kw_year=100), max_pv_share=bound)
    np.testing.assert_allclose(found["pv_kw"], bound * found["net_zero_kw"])
    assert found["pv_at_bound"].all() and not found["storage_at_bound"].any()


def test_wide_bounds_give_the_same_optimum_inside_them(small):
    near, far = (
        studies.sizing(small, 1, Costs(1500, 300), max_pv_share=b, max_storage_kwh_per_kw=2 * b)
        for b in (3, 1e5)
    )
    assert not near["pv_at_bound"].any() and (near["storage_kwh"] > 0).all()
    excess = far["bill"] + far["annual_cost"] - near["bill"] - near["annual_cost"]
    assert (excess.abs() < 2e-5 * near["baseline_bill"]).all()


def test_sizing_warns_when_it_has_not_settled(small):
    with pytest.warns(dervec.ConvergenceWarning, match=r"6 of 6 homes after 3 steps"):
        assert not studies.sizing(small, 1, Costs(1500, 300), steps=3)["settled"].any()
