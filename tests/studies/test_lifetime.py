"""Cash flows against SAM and by hand, and each year's bill against HiGHS."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Battery, Car, InputError, Rules, Settings, Technology, studies
from dervec.model import finance
from dervec.studies import Costs
from tests.helpers import prices_for

QUOTE = Settings(Technology(pv_kw=4, storage_kwh=10))
YEAR = 365 / 21


def test_cash_flows_match_sam_to_a_cent(real_data):
    checked = 0
    for line in (real_data / "finance/cashloan.jsonl").read_text().splitlines():
        case = json.loads(line)
        given, years = case["inputs"], case["inputs"]["years"]
        if given["rebate_lowers_credit"] or (given["loan_share"] and given["loan_years"] > years):
            continue
        if given["replacement_year"] == years:  # dervec buys no battery as the study ends
            continue
        costs = Costs(
            storage_life_years=given["replacement_year"] or years,
            discount_rate=given["real_discount"],
            tax_credit=given["credit_share"],
            **{
                key: given[key]
                for key in ("rebate", "loan_share", "loan_rate", "loan_years", "inflation")
            },
        )
        amounts = given["installed_cost"], given["om"], given["replacement_cost"], years
        savings = np.array([given["savings"]]) / (1 + costs.inflation) ** np.arange(years)
        flow = finance.cash_flow(
            finance.Purchase(*(np.array([a]) for a in amounts)), savings, costs
        )
        # These cases replace the battery only once, however long the study runs.
        again = flow.replacement * (np.arange(years + 1) > costs.storage_life_years)
        flow = flow._replace(
            cash_flow=flow.cash_flow + again, without_loan=flow.without_loan + again
        )
        np.testing.assert_allclose(flow.cash_flow[0], case["cash_flow"], atol=0.005)
        assert finance.net_present_value(flow.cash_flow, costs)[0] == pytest.approx(
            case["npv"], abs=0.005
        )
        payback = np.nan if case["payback"] is None else case["payback"]
        assert finance.payback_years(flow.without_loan)[0] == pytest.approx(
            payback, abs=1e-6, nan_ok=True
        )
        checked += 1
    assert checked > 20


def test_a_purchase_by_hand():
    costs = Costs(
        storage_life_years=2,
        discount_rate=0.25,
        tax_credit=0.1,
        rebate=200,
        loan_share=0.5,
        loan_years=2,
        rate_growth=0.1,
    )
    purchase = finance.Purchase(*np.array([[1000], [10], [50], [4]]))
    flow = finance.cash_flow(purchase, np.full((1, 5), 300.0), costs)
    expected = [-400, 300 - 10 + 100 - 200, 330 - 10 - 50 - 200, 363 - 10, 399.3 - 10, 0]
    np.testing.assert_allclose(flow.cash_flow[0], expected)
    assert finance.net_present_value(flow.cash_flow, costs) == pytest.approx(
        np.polyval(expected[::-1], 0.8)
    )
    assert finance.payback_years(flow.without_loan) == pytest.approx(2 + 140 / 353)
    flows = np.array([[-100, 0, 121.0], [-100, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(finance.internal_rate_of_return(flows), [0.1, np.nan, np.nan])
    np.testing.assert_allclose(finance.payback_years(flows), [1 + 100 / 121, np.nan, np.nan])


def test_each_years_bill_is_that_of_highs_on_the_aged_system(small):
    costs = Costs(
        pv_life_years=4, storage_life_years=2, pv_degradation=0.1, storage_degradation=0.25
    )
    found = studies.cash_flows(small, 4, costs, settings=replace(QUOTE, rules=Rules(reserve=0.1)))
    load, sun = next(small.batches()).to_numpy(float).T, small.irradiance[small.zone_of]
    buy = prices_for(small, 4).buy.reshape(-1, 24)
    for year, kwh in enumerate([10, 7.5, 10, 7.5]):
        net_load = (load - 0.92 * 4 * 0.9**year * sun).reshape(6, -1, 24)
        battery = Battery(kwh, 50 / 13.5, 50 / 13.5)
        best = dervec.simulate(
            net_load, buy, 0.0, battery, solver="highs", rules=Rules(reserve=0.1)
        )
        rows = found[found["year"] == year + 1]
        np.testing.assert_allclose(rows["bill"], best.cost.sum(axis=1) * YEAR, atol=0.01)
        assert (rows["replacement"] == 8000 * (year == 1)).all()


@pytest.mark.parametrize(
    ("tariff", "keys"),
    [
        (3, {}),
        ("nem2", {"controller": "self_consumption"}),
        ("tiered", {"car": Car(9)}),
        (
            {"buy": 0.2, "sell": 0.05, "demand": [{"rate": 9}]},
            {"controller": "replan", "forecast": "yesterday"},
        ),
    ],
    ids=str,
)
def test_the_parts_agree_with_savings_and_with_the_pv_bought_alone(small, tariff, keys):
    costs = Costs(
        pv_life_years=3,
        storage_life_years=2,
        fixed_cost=500,
        tax_credit=0.3,
        om_per_kw_year=20,
        inflation=0.02,
    )
    settings = replace(QUOTE, **keys)
    found = studies.lifetime(small, tariff, costs, settings=settings)
    saved = studies.savings(small, tariff, settings=settings)["savings"] * YEAR
    np.testing.assert_allclose(found["first_year_savings"], saved, atol=0.01)
    no_battery = replace(settings, technology=Technology(pv_kw=4, storage_kwh=0))
    alone = studies.lifetime(small, tariff, costs, settings=no_battery)
    np.testing.assert_allclose(found["pv_npv"], alone["npv"], atol=0.02)
    assert (found["capital_cost"] == 18_500).all() and (alone["storage_npv"] == 0).all()
    assert alone["storage_break_even_per_kwh"].isna().all()


def test_the_battery_just_pays_at_its_break_even_price(small):
    costs = Costs(tax_credit=0.3, loan_share=0.5, loan_rate=0.08, loan_years=5, rebate=500)
    first = studies.lifetime(small, 4, costs, settings=QUOTE).iloc[0]
    solved, even = small.problems_solved, first["storage_break_even_per_kwh"]
    again = studies.lifetime(small, 4, replace(costs, storage_capital_per_kwh=even), settings=QUOTE)
    assert first["storage_npv"] < -100 and again["storage_npv"][0] == pytest.approx(0, abs=1e-4)
    assert small.problems_solved == solved


def test_each_home_may_have_its_own_system_and_price(small_files):
    systems = pd.DataFrame(
        {
            "household": ["000", "001", "002"],
            "pv_kw": [4, 0, 0],
            "storage_kwh": [10, 5, 0],
            "price": [9000, None, None],
        }
    )
    homes = dervec.read_population(**small_files, systems=systems)
    found = studies.lifetime(homes, 3, Costs(price=36_000), settings=QUOTE)
    assert found["capital_cost"].tolist() == [9000, 36_000, 0, 36_000, 36_000, 36_000]
    assert found["years"].tolist()[:3] == [25, 15, 0] and found["storage_price_per_kwh"][0] == 400
    assert found["pv_npv"][1] == 0 and found["npv"][2] == 0 and np.isnan(found["payback_years"][2])
    flows = studies.cash_flows(homes, 3, Costs(price=36_000), settings=QUOTE)
    assert flows.groupby("household")["replacement"].sum().tolist()[:3] == [4000, 0, 0]
    worth = (flows["cash_flow"] / 1.05 ** flows["year"]).groupby(flows["household"]).sum()
    np.testing.assert_allclose(worth, found["npv"], atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tax_credit": 30}, "For 30%, write 0.3"),
        ({"loan_share": 1, "loan_years": 9, "loan_rate": 7}, "For 7%, write 0.07"),
        ({"loan_share": 0.8}, "needs the loan's term"),
        ({"loan_share": 0.8, "loan_years": 30}, "runs for 25 years"),
        ({"price": 900, "rebate": 1000}, "above costs.price"),
        ({"rebate": 20_000}, "above the price of the system"),
        ({"pv_life_years": 20.5}, "whole number"),
    ],
)
def test_a_slip_gets_a_message(small, keys, message):
    with pytest.raises(InputError, match=message):
        studies.lifetime(small, 3, Costs(**keys), settings=QUOTE)


def test_sizing_counts_the_credit_and_the_upkeep_and_names_the_rest(small):
    costs = Costs(2000, 500, 10, 10, 0.0, tax_credit=0.25, om_per_kw_year=20, inflation=0.02)
    assert costs.per_year.tolist() == [170, 37.5]
    for study in (studies.sizing, studies.settling_point):
        with pytest.warns(dervec.DervecWarning, match=r"cannot use costs\.inflation"):
            study(small, 3, costs)


def test_a_battery_gets_no_credit_for_smart_charging(small):
    settings = Settings(Technology(pv_kw=0, storage_kwh=0.1), car=Car(kwh_per_day=20))
    costs = Costs(storage_degradation=0)
    found = studies.lifetime(small, 3, costs, settings=settings)
    assert (found["pv_npv"] > 1000).all() and (found["storage_npv"] < 0).all()


@pytest.mark.parametrize(
    ("costs", "technology", "message"),
    [
        ({"loan_share": 1, "loan_years": 10}, {}, "bears no interest"),
        ({"rebate": 0.3}, {}, "an amount of money"),
        ({"discount_rate": 1}, {}, "For 1%"),
        ({"pv_capital_per_kw": 2.8}, {}, "for a watt"),
        ({"price": 9000}, {"pv_kw": 7}, "a battery whose size is the default"),
        ({"price": 9000}, {"pv_kw": 0}, "is not used"),
    ],
)
def test_likely_slips_get_a_warning(small, costs, technology, message):
    with pytest.warns(dervec.DervecWarning, match=message):
        studies.lifetime(small, 3, Costs(**costs), settings=Settings(Technology(**technology)))


@pytest.fixture
def with_existing_pv(small, small_files):
    steps = studies.dispatch(small, 3, settings=Settings(Technology(pv_kw=6, storage_kwh=0)))
    net = steps.pivot(index="timestamp", columns="household", values="grid_kwh")
    return dervec.read_population(**small_files | {"meters": net}, existing_pv=True, unit="kWh")


@pytest.mark.parametrize(
    ("sell", "keys"),
    [
        (-0.05, {}),
        (0.1, {"rules": Rules(export_limit=1)}),
        (-0.05, {"car": Car(9)}),
    ],
    ids=str,
)
def test_a_battery_gets_no_credit_or_blame_for_curtailing_existing_pv(with_existing_pv, sell, keys):
    homes = with_existing_pv
    tariff, settings = {"buy": 0.3, "sell": sell}, Settings(Technology(storage_kwh=2), **keys)
    costs = Costs(storage_life_years=2)
    saved = studies.savings(homes, tariff, settings=settings)
    assert saved["pv_savings"].abs().min() > 1
    found = studies.lifetime(homes, tariff, costs, settings=settings)
    expected = YEAR * (saved["storage_savings"] + saved["car_savings"])
    np.testing.assert_allclose(found["first_year_savings"], expected, atol=0.01)
    path = studies.adoption(homes, tariff, 2025, costs, ceiling=0, initial=1, settings=settings)
    assert path["lost_revenue"][0] == pytest.approx(expected.sum(), abs=0.05)


def test_sizing_does_not_blame_a_battery_for_curtailing_existing_pv(with_existing_pv):
    given, rules = (with_existing_pv, {"buy": 0.3, "sell": 0.1}), Rules(export_limit=1)
    dear, cheap = (
        studies.sizing(*given, Costs(storage_capital_per_kwh=price), settings=Settings(rules=rules))
        for price in (1e5, 100)
    )
    np.testing.assert_allclose(dear[["storage_kwh", "npv"]], 0, atol=1e-6)
    assert (cheap[["storage_kwh", "npv", "payback_years"]] > 0).all(axis=None)
