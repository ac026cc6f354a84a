"""Planning under tiers, minimums and net metering, against one LP for the whole bill."""

import gzip
import json

import highspy
import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Rules, Settings, Technology, studies
from tests.helpers import LA, home_load, hours, long_table, sun

TIMES = hours("2015-06-21", 20)  # ten days in each of two months
SHARES, MONTH = (10 / 30, 10 / 31), TIMES.month.to_numpy() - 6
PEAK = (TIMES.hour >= 16) & (TIMES.hour < 21)
LOADS = {name: home_load(TIMES, seed) for seed, name in enumerate("abcdef")}
CELLS, KWH = 0.92**1.5, 6.0


def tou(peak, off_peak, limit=None, rise=0.0):
    def rate(price):
        return (
            {"tiers": [{"max": limit, "rate": price}, {"rate": price + rise}]}
            if limit
            else {"rate": price}
        )

    return [rate(peak) | {"hours": "16-21"}, rate(off_peak)]


# Each tariff, its PV in kW, and the numbers that the LP needs.
CONVEX = {
    "tiers": ({"buy": tou(0.13, 0.09, 330, 0.25), "sell": 0.06}, 1.5),
    "minimum": ({"buy": tou(0.4, 0.2), "sell": 0.05, "minimum": {"per_month": 75}}, 2.0),
    "net metering": ({"buy": tou(0.45, 0.15), "metering": "net_metering"}, 1.5),
    "credit": (
        {"buy": tou(0.4, 0.2), "metering": "net_metering_credit", "non_bypassable": 0.03},
        3.0,
    ),
}


@pytest.fixture(scope="module")
def homes():
    meters = long_table("household", "kwh", LOADS, TIMES)
    return dervec.read_population(
        meters, pd.DataFrame({"timestamp": TIMES, "ghi": sun(TIMES)}), timezone=LA
    )


def least_bill(name, net_load, kwh):
    """The whole bill as one LP, in HiGHS's own modelling layer."""
    lp, steps = highspy.Highs(), len(net_load)
    lp.silent()
    charge, discharge = (lp.addVariables(steps, ub=kwh * 5 / 13.5) for _ in range(2))
    state, bought, sold = (
        lp.addVariables(steps, ub=kwh),
        *(lp.addVariables(steps) for _ in range(2)),
    )
    for step in range(steps):
        kept = 0.95 ** (1 / 24) * state[step - 1] if step else 0
        lp.addConstr(state[step] == kept + charge[step] - discharge[step])
        lp.addConstr(
            bought[step] - sold[step]
            == net_load[step] + charge[step] * (1 / CELLS) - discharge[step] * CELLS
        )

    def weighted(flow, weights):
        return lp.qsum(float(weight) * flow[step] for step, weight in enumerate(weights))

    def larger(one, other):
        most = lp.addVariable(lb=-highspy.kHighsInf)
        lp.addConstrs([most >= one, most >= other])
        return most

    def energy(peak, off_peak, sell, within=1):
        buy = np.where(PEAK, peak, off_peak)
        return weighted(bought, buy * within) - weighted(sold, sell * within + 0 * buy)

    months = [(month == MONTH, share) for month, share in enumerate(SHARES)]
    if name == "tiers":
        above = (larger(weighted(bought, inside) - 330 * share, 0) for inside, share in months)
        bill = energy(0.13, 0.09, 0.06) + 0.25 * lp.qsum(above)
    elif name == "minimum":
        bill = lp.qsum(
            larger(energy(0.4, 0.2, 0.05, inside), 75 * share) for inside, share in months
        )
    elif name == "net metering":  # a bank carries forward, and never back

        def billed(period):
            first, both = (
                weighted(bought, w) - weighted(sold, w) for w in (period & months[0][0], period)
            )
            return larger(larger(first, both), 0)

        bill = 0.45 * billed(PEAK) + 0.15 * billed(~PEAK)
    else:
        owed = energy(0.37, 0.17, np.where(PEAK, 0.37, 0.17))
        bill = larger(owed, 0) + 0.03 * lp.qsum(bought)
    lp.minimize(bill)
    return lp.getObjectiveValue()


@pytest.mark.parametrize(
    ("name", "pv_kw", "storage_kwh"),
    [
        *((name, pv_kw, KWH) for name, (_, pv_kw) in CONVEX.items()),
        # These end near a limit, where the marginal price is far from the one they start at.
        ("credit", 2.8, 9),
        ("credit", 2.5, 13),
        ("net metering", 3, 6),
        ("tiers", 2.5, 13),
    ],
)
def test_the_plan_is_within_two_per_cent_of_the_whole_bills_optimum(
    homes, name, pv_kw, storage_kwh
):
    tariff = CONVEX[name][0]
    settings = Settings(Technology(pv_kw=pv_kw, storage_kwh=storage_kwh), horizon_days="all")
    found = studies.savings(homes, tariff, settings=settings)
    for home, load in zip(found.itertuples(), LOADS.values(), strict=True):
        idle, best = (
            least_bill(name, load - 0.92e-3 * pv_kw * sun(TIMES), kwh) for kwh in (0, storage_kwh)
        )
        assert home.baseline_bill - home.pv_savings == pytest.approx(idle, abs=1e-4)
        assert -1e-4 < home.bill - best < 0.02 * (idle - best) + 1e-4
    assert found["storage_savings"].max() > 1


DECLINING = {"buy": tou(0.5, 0.3, 200, -0.2), "sell": 0.03, "fixed_charge": {"per_month": 8}}
SPOT = {
    "buy": [{"rate": -0.05, "hours": "11-14"}, {"rate": 0.3, "hours": "16-21"}, 0.15],
    "sell": [{"rate": -0.08, "hours": "10-15"}, {"rate": 0.6, "hours": "18-20"}, 0.02],
}
SYSTEM = Technology(pv_kw=3, storage_kwh=KWH)


def test_no_home_pays_more_than_with_an_idle_battery_on_real_rates(real_data, homes):
    with gzip.open(real_data / "rates/rates.jsonl.gz", "rt") as lines:
        rates = [json.loads(line) for line in lines]
    # One shape of tariff compiles once, so take rates of two tiers, with the most periods.
    tiered = [
        rate
        for rate in rates
        if {len(tiers) for tiers in rate.get("energyratestructure", [])} == {2}
        and not {"demandratestructure", "flatdemandstructure"} & set(rate)
    ]
    chosen = sorted(tiered, key=lambda rate: -len(rate["energyratestructure"]))[:20]
    gains = []
    for number, rate in enumerate(chosen):
        tariff = dervec.read_tariff(rate, ("net_billing", "net_metering")[number % 2])
        gains.append(studies.savings(homes, tariff, settings=Settings(SYSTEM))["storage_savings"])
    assert len(gains) == 20 and np.min(gains) > -1e-9 and np.max(gains) > 5


@pytest.mark.parametrize(
    ("tariff", "cv"),
    [
        (CONVEX["net metering"][0], 0.0),
        (DECLINING, 0.5),
        (SPOT, 0.0),
        ({"buy": tou(0.4, 0.2), "sell": 0.1, "metering": "buy_all_sell_all"}, 0.0),
    ],
    ids=["net metering", "declining tiers", "any prices", "buy all"],
)
def test_dispatch_is_feasible_and_gives_the_studys_bill(homes, tariff, cv):
    settings = Settings(SYSTEM, Rules(export_limit=1.5))
    steps = studies.dispatch(homes, tariff, cv=cv, settings=settings)
    used = steps["load_kwh"] - steps["pv_kwh"] + steps["battery_kwh"] + steps["curtailed_kwh"]
    np.testing.assert_allclose(steps["grid_kwh"], used, atol=1e-5)
    flows = steps.pivot(index="timestamp", columns="household")
    battery, state = flows["battery_kwh"].to_numpy(), flows["state_kwh"].to_numpy()
    into_cells = np.where(battery > 0, battery * CELLS, battery / CELLS)
    np.testing.assert_allclose(state[1:], 0.95 ** (1 / 24) * state[:-1] + into_cells[1:], atol=1e-5)
    assert state.min() >= 0 and 3 < state.max() < KWH + 1e-6

    apart = tariff.get("metering") == "buy_all_sell_all"
    keys = {"pv_kwh": flows["pv_kwh"] - flows["curtailed_kwh"]} if apart else {}
    billed = dervec.bill(flows["grid_kwh"], tariff, **keys).groupby("household")["bill"].sum()
    found = studies.savings(homes, tariff, cv, settings=settings)
    np.testing.assert_allclose(found["bill"], billed, atol=1e-4)
    assert cv or (found["storage_savings"] >= 0).all()


@pytest.mark.parametrize(
    ("tariff", "pv_kw"),
    [
        ({"buy": 0.3, "metering": "net_metering"}, 12),
        (CONVEX["minimum"][0] | {"minimum": {"per_month": 900}}, 2),
    ],
    ids=["in surplus", "at the minimum"],
)
def test_a_battery_that_cannot_lower_the_bill_stays_empty(homes, tariff, pv_kw):
    settings = Settings(Technology(pv_kw=pv_kw, storage_kwh=KWH))
    found = studies.savings(homes, tariff, settings=settings)
    np.testing.assert_allclose(found["storage_savings"], 0, atol=1e-6)
    net_kwh = found["import_kwh"] - found["export_kwh"]
    np.testing.assert_allclose(net_kwh, found["load_kwh"] - found["pv_kwh"], atol=0.01)


def test_a_battery_on_the_loads_side_never_sees_the_pv(homes):
    tariff = {"buy": tou(0.4, 0.2), "sell": 0.1}
    apart = studies.savings(
        homes, tariff | {"metering": "buy_all_sell_all"}, settings=Settings(SYSTEM)
    )
    no_pv = Settings(Technology(pv_kw=0, storage_kwh=KWH), Rules(battery_export=False))
    expected = studies.savings(homes, tariff, settings=no_pv)["bill"] - 0.1 * apart["pv_kwh"]
    np.testing.assert_allclose(apart["bill"], expected, atol=1e-3)


def test_any_prices_choose_dp_and_other_solvers_plan_on_capped_ones(homes):
    with pytest.warns(dervec.DervecWarning, match="so the solver is dp"):
        true = studies.savings(homes, SPOT, settings=Settings(SYSTEM))
    with pytest.warns(dervec.DervecWarning, match="exact plans on floored and capped prices"):
        capped = studies.savings(homes, SPOT, settings=Settings(SYSTEM, solver="exact"))
    prices = dervec.read_tariff(SPOT).prices(TIMES)
    net_load = np.array(list(LOADS.values())) - 0.92e-3 * 3 * sun(TIMES)
    series = (np.reshape(each, (-1, 20, 24)) for each in (net_load, prices["buy"], prices["sell"]))
    expected = dervec.simulate(*series, dervec.Battery(KWH)).cost.sum(axis=1)
    np.testing.assert_allclose(true["bill"], expected, atol=2e-3 * true["storage_savings"].min())
    assert (capped["bill"] > true["bill"]).all() and (
        capped["pv_savings"] == true["pv_savings"]
    ).all()
    forbidden = studies.savings(homes, SPOT, settings=Settings(SYSTEM, Rules(curtail=False)))
    assert (forbidden["curtailed_kwh"] == 0).all() and (true["curtailed_kwh"] > 1).all()


def test_a_plan_on_capped_prices_never_loses_to_an_idle_battery(homes):
    """Capped, the surplus looks cheap to store. In truth it sells for more than any kWh costs."""
    feed_in = {"buy": tou(0.3, 0.1), "sell": 0.5}
    found = studies.savings(homes, feed_in, settings=Settings(SYSTEM, solver="exact"))
    assert found["storage_savings"].min() > -1e-9 and found["storage_savings"].max() > 5


def test_a_group_has_its_homes_tiers_and_its_shares_add_up(homes):
    tariff, settings = CONVEX["tiers"][0], Settings(Technology(pv_kw=1.5, storage_kwh=KWH))
    sweep = studies.coordination(
        homes, tariff, adoption=[0, 0.5], cv=0, patterns="forward", settings=settings
    )
    load = sum(LOADS.values())
    above = sum(max(load[month == MONTH].sum() - 6 * 330 * SHARES[month], 0) for month in (0, 1))
    by_hand = load @ np.where(PEAK, 0.13, 0.09) + 0.25 * above
    assert above > 0 and sweep["coordinated_cost"][0] == pytest.approx(by_hand, rel=1e-6)
    shared = studies.sharing(homes, tariff, 0.5, settings=settings)
    assert shared["shared_bill"].sum() == pytest.approx(sweep["coordinated_cost"][1], rel=1e-5)
    assert (shared["gain"] > -1e-3).all()
    for refused, reason in ((DECLINING, "a tier is cheaper"), (SPOT, "the sell price is above")):
        with pytest.raises(dervec.InputError, match=f"sharing needs a convex bill.*{reason}"):
            studies.sharing(homes, refused, settings=settings)


@pytest.mark.parametrize("tariff", [CONVEX["net metering"][0], DECLINING], ids=["convex", "not"])
def test_no_point_of_a_grid_beats_the_chosen_size(homes, tariff):
    costs = studies.Costs(pv_cost_per_kw_year=330, storage_cost_per_kwh_year=50)
    found = studies.sizing(homes, tariff, costs)
    best = (found["bill"] + found["annual_cost"]).to_numpy()
    for kw in (0, 1, 2, 3, 5):
        for kwh in (0, 2, 5, 9):
            bill = studies.savings(
                homes, tariff, settings=Settings(Technology(pv_kw=kw, storage_kwh=kwh))
            )
            cost = bill["bill"] * 365 / 20 + 330 * kw + 50 * kwh
            assert (best < cost + 0.005 * found["baseline_bill"]).all()
    assert (found["pv_kw"] > 0).any() and (found["storage_kwh"] > 0).any()


def test_intervals_resample_months(homes):
    """With two months, a resample is one of them twice, or both."""
    tariff, settings = CONVEX["minimum"][0], Settings(Technology(pv_kw=1, storage_kwh=0))
    found = studies.savings(homes, tariff, settings=settings).iloc[2]
    load = pd.Series(LOADS["c"], TIMES)
    before, after = (
        dervec.bill(kwh, tariff)["bill"] for kwh in (load, load - 0.92e-3 * sun(TIMES))
    )
    assert (found["savings_low"], found["savings_high"]) == pytest.approx(
        sorted(2 * (before - after)), rel=1e-5
    )


def test_intervals_under_a_demand_charge_resample_months():
    tariff = {"buy": 0.12, "sell": 0.04, "demand": [{"rate": 15}]}
    home, settings = dervec.synthetic_population(1), Settings(Technology(pv_kw=0, storage_kwh=10))
    found = studies.savings(home, tariff, settings=settings).iloc[0]
    steps = studies.dispatch(home, tariff, settings=settings).set_index("timestamp")
    before, after = (dervec.bill(steps[name], tariff)["bill"] for name in ("load_kwh", "grid_kwh"))
    resampled = np.random.default_rng(0).choice(before - after, (20_000, 12)).sum(axis=1)
    low, high = np.percentile(resampled, [2.5, 97.5])
    assert found["savings_low"] == pytest.approx(low, abs=0.1 * (high - low))
    assert found["savings_high"] == pytest.approx(high, abs=0.1 * (high - low))


def test_the_whole_period_beats_daily_plans_where_several_periods_net_to_zero():
    times = pd.date_range("2023-12-27", periods=960, freq="15min", tz=LA)
    sizes = {f"{seed}": home_load(times, seed) * (0.1 + seed % 4 / 10) for seed in range(16, 32)}
    sizes["stalled"] = home_load(times, 20) * 0.2
    sunshine = pd.DataFrame({"timestamp": times, "ghi": 0.7 * sun(times)})
    meters = long_table("household", "kwh", sizes, times)
    homes = dervec.read_population(meters, sunshine, timezone=LA, step_minutes=15)
    buy = [{"rate": 0.45, "hours": "16-21"}, {"rate": 0.12, "hours": "0-6"}, 0.25]
    tariff = {"buy": buy, "metering": "net_metering", "true_up_rate": 0.03}
    daily, whole = (
        studies.savings(
            homes, tariff, settings=Settings(Technology(pv_kw=7, storage_kwh=13.5), horizon_days=h)
        ).set_index("household")["bill"]
        for h in (1, "all")
    )
    assert (whole <= daily + 1e-6).all()
    assert whole["stalled"] < daily["stalled"] - 0.1
