"""URDB rates: how they are read, and their bills against SAM's."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Battery, DervecWarning, InputError, Settings, studies
from tests.helpers import home_load, prices_for, sun, write
from tests.tariffs.conftest import TIMES


def sam_monthly_bills(path, load, generation, metering="net_billing"):
    """Bills without and with the generation."""
    from PySAM import Utilityrate5
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    model = Utilityrate5.new()
    rates = URDBv8_to_ElectricityRates(json.loads(path.read_text())["items"][0])
    option = {"net_metering": 0, "net_billing": 2, "buy_all_sell_all": 4}[metering]
    model.assign(
        {
            "ElectricityRates": rates | {"ur_metering_option": option, "rate_escalation": [0]},
            "Lifetime": {
                "analysis_period": 1,
                "inflation_rate": 0,
                "system_use_lifetime_output": 0,
            },
            "SystemOutput": {"gen": list(generation), "degradation": [0]},
            "Load": {"load": list(load)},
        }
    )
    model.execute()
    return np.array(model.Outputs.year1_monthly_utility_bill_wo_sys), np.array(
        model.Outputs.year1_monthly_utility_bill_w_sys
    )


@pytest.mark.parametrize(
    "name",
    ["aps_et2_tou", "consumers_rsp_tou_sell_rate", "jea_flat_fixed_charge", "aps_r2_tou_demand"],
)
def test_baseline_bills_agree_with_sam_each_month(real_data, home, name):
    path = real_data / "tariffs" / f"{name}.json"
    expected = sam_monthly_bills(path, home_load(TIMES), np.zeros(8760))[0]
    population, settings = home, Settings(solver="highs")
    prices = prices_for(population, path, settings)
    series = (array.reshape(365, 24) for array in (home_load(TIMES), prices.buy, prices.sell))
    daily = dervec.simulate(*series, Battery(0.0), solver="highs", demand=prices.demand).cost
    monthly = np.bincount(TIMES.month[::24] - 1, daily) + prices.fixed_charge / 12
    np.testing.assert_allclose(monthly, expected, atol=0.005)
    found = studies.savings(population, path, settings=settings)
    assert found["baseline_bill"][0] == pytest.approx(expected.sum(), abs=0.005)


def test_a_bill_with_demand_charges_agrees_with_sam_on_the_same_grid_flow(real_data, home):
    path, load = real_data / "tariffs/aps_r2_tou_demand.json", home_load(TIMES)
    prices = prices_for(home, path)
    series = (
        array.reshape(365, 24) for array in (load - 0.003 * sun(TIMES), prices.buy, prices.sell)
    )
    year = dervec.simulate(*series, Battery(6.0), demand=prices.demand)
    monthly = np.bincount(TIMES.month[::24] - 1, year.cost) + 12.99
    np.testing.assert_allclose(
        monthly, sam_monthly_bills(path, load, load - year.grid.ravel())[1], atol=0.005
    )


TIERS = [
    [{"rate": 0.1, "max": 150, "sell": 0.06}, {"rate": 0.2, "adj": 0.02, "sell": 0.06}],
    [{"rate": 0.3, "max": 150, "sell": 0.09}, {"rate": 0.25, "sell": 0.09}],
]
SAM_RATES = {
    "tiers by season": {
        "energyratestructure": TIERS,
        "energyweekdayschedule": [[0] * 24] * 5 + [[1] * 24] * 7,
        "energyweekendschedule": [[0] * 24] * 5 + [[1] * 24] * 7,
    },
    "tiers of exports": {
        "energyratestructure": [
            [{"rate": 0.1, "max": 90, "sell": 0.08}, {"rate": 0.2, "sell": 0.03}]
        ],
        "energyweekdayschedule": [[0] * 24] * 12,
    },
    "daily limits": {
        "energyratestructure": [
            [{"rate": 0.1, "max": 6, "unit": "kWh daily"}, {"rate": 0.3, "unit": "kWh daily"}]
        ],
        "energyweekdayschedule": [[0] * 24] * 12,
    },
    "monthly minimum": {"mincharge": 45, "minchargeunits": "$/month"},
    "yearly minimum": {"mincharge": 700, "minchargeunits": "$/year"},
    "tiers of demand": {
        "flatdemandstructure": [[{"rate": 0, "max": 1}, {"rate": 7}], [{"rate": 4}]],
        "flatdemandmonths": [0] * 6 + [1] * 6,
    },
}


@pytest.mark.parametrize("metering", ["net_billing", "net_metering", "buy_all_sell_all"])
@pytest.mark.parametrize("name", SAM_RATES)
def test_monthly_rules_agree_with_sam_each_month(tmp_path, name, metering):
    path = urdb(tmp_path, fixedchargefirstmeter=60, fixedchargeunits="$/year", **SAM_RATES[name])
    load = pd.Series(home_load(TIMES), TIMES)
    pv = pd.Series(sun(TIMES) * np.where(TIMES.month.isin([4, 5]), 0.004, 0.0015), TIMES)
    found = dervec.bill(load - pv, dervec.read_tariff(path, metering), pv_kwh=pv)
    expected = sam_monthly_bills(path, load, pv, metering)[1]
    np.testing.assert_allclose(found["bill"], expected, atol=0.005)


def test_tiers_by_time_of_use_agree_with_sam_only_under_net_metering(tmp_path):
    path, load = urdb(tmp_path, energyratestructure=TIERS), pd.Series(home_load(TIMES), TIMES)
    netted, by_step = (
        sam_monthly_bills(path, load, 0 * load, kind)[1] for kind in ("net_metering", "net_billing")
    )
    np.testing.assert_allclose(dervec.bill(load, path)["bill"], netted, atol=0.005)
    # Otherwise SAM fills the tiers in time order, as the docs say.
    so_far, peak = load.groupby(TIMES.month).cumsum(), (TIMES.day_of_week < 5) & (TIMES.hour >= 12)
    above = np.clip(so_far - 150, 0, load)
    cost = np.where(peak, 0.3 * load - 0.05 * above, 0.1 * load + 0.12 * above)
    np.testing.assert_allclose(np.bincount(TIMES.month - 1, cost), by_step, atol=0.005)


def test_a_study_of_the_tiered_sample_agrees_with_sam(real_data, home):
    path = real_data / "tariffs/pge_e1_tiered_region_t.json"
    expected = sam_monthly_bills(path, home_load(TIMES), np.zeros(8760))[0].sum()
    assert studies.savings(home, path)["baseline_bill"][0] == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
def test_real_rates_are_accepted_and_match_sam(real_data):
    folder = real_data / "rates"
    with gzip.open(folder / "rates.jsonl.gz") as lines:
        rates = [json.loads(line) for line in lines]
    expected = pd.read_csv(folder / "expected.csv", index_col="label")
    home = pd.read_csv(folder / "home.csv", index_col="timestamp", parse_dates=True)
    flows = pd.DataFrame({"no_pv": home["load"], "pv": home["load"] - home["pv"]})

    def years(tariff, metering, grid):
        found = dervec.bill(grid, dervec.read_tariff(tariff, metering), pv_kwh=home["pv"])
        return found["bill"].to_numpy().reshape(-1, 12).sum(axis=1).tolist()

    found = {}
    for rate in rates:
        try:
            tariff = dervec.read_tariff(rate)
        except InputError:
            continue
        found[rate["label"]] = years(tariff, "net_billing", flows)
        for metering in ("net_metering", "buy_all_sell_all"):
            found[rate["label"]] += years(tariff, metering, flows["pv"])
    bills = pd.DataFrame.from_dict(found, "index", columns=expected.columns)
    matched = ((bills - expected).abs() <= 0.02).sum()
    print(f"{len(bills)} of {len(rates)} accepted. Matched:", matched, "of", expected.count())
    assert len(bills) >= 0.99 * len(rates)
    assert matched.sum() >= 0.995 * expected.count().sum()


def urdb(path, **fields):
    schedule = [[0] * 12 + [1] * 12] * 12
    rate = {
        "energyratestructure": [[{"rate": 0.1, "adj": 0.01}], [{"rate": 0.3}]],
        "energyweekdayschedule": schedule,
        "energyweekendschedule": [[0] * 24] * 12,
    }
    return write(path / "rate.json", json.dumps({"items": [rate | fields]}))


@pytest.mark.parametrize(
    ("fields", "metering"),
    [
        ({"dgrules": "Net Metering"}, "net_metering"),
        ({"usenetmetering": True}, "net_metering"),
        ({"usenetmetering": True, "dgrules": "Net Billing Instantaneous"}, "net_billing"),
        ({"dgRules": "Net Billing Hourly"}, "net_billing"),
        ({"dgrules": "Buy All Sell All"}, "buy_all_sell_all"),
        ({"usenetmetering": False, "dgrules": None}, "net_billing"),
    ],
)
def test_a_urdb_rate_names_its_metering(home, tmp_path, fields, metering):
    prices = prices_for(home, urdb(tmp_path, **fields))
    assert prices.metering == metering
    assert prices.buy[0, [0, 12, 5 * 24 + 12]].tolist() == pytest.approx([0.11, 0.3, 0.11])
    assert (prices.sell == prices.buy * (metering == "net_metering")).all()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "exports earn nothing.*set metering="),
        ({"energyratestructure": TIERS}, "states no rule.*set metering="),
        ({"energyratestructure": TIERS, "dgrules": "Net Metering"}, "sell rate is not used"),
        ({"fixedattrs": [{"Daily Charge": "$0.95"}]}, "not billed: 'Daily Charge'"),
        ({"dgrules": "Net Billing Hourly"}, "nets imports and exports over each hour"),
    ],
)
def test_what_a_urdb_rate_leaves_open_gets_a_warning(tmp_path, fields, message):
    grid = pd.Series(1.0, pd.date_range("2018-01-01", periods=4, freq="30min"))
    with pytest.warns(DervecWarning, match=message):
        dervec.bill(grid, urdb(tmp_path, **fields))


@pytest.mark.parametrize(
    ("fields", "january", "year"),
    [
        ({"fixedmonthlycharge": 4, "minmonthlycharge": 9}, 9, 108),
        ({"fixedmonthlycharge": 4, "annualmincharge": 100}, 4, 100),
        ({"mincharge": 9, "minchargeunits": "$/month"}, 9, 108),
        ({"mincharge": 0.5, "minchargeunits": "$/day"}, 15.5, 182.5),
        ({"fixedchargefirstmeter": 4, "mincharge": 100, "minchargeunits": "$/year"}, 4, 100),
    ],
)
def test_old_and_current_field_names(tmp_path, fields, january, year):
    rate = json.loads(urdb(tmp_path, **fields).read_text())["items"][0]
    found = dervec.bill(pd.Series(0.0, TIMES), rate)["bill"]
    assert (found[0], found.sum()) == pytest.approx((january, year))


def test_a_fuel_adjustment_lifts_every_tier(tmp_path):
    path = urdb(
        tmp_path, energyratestructure=TIERS[:1] * 2, fueladjustmentsmonthly=[0.01] + [0] * 11
    )
    found = dervec.bill(pd.Series(1.0, TIMES), path)["bill"]
    assert found[[0, 2]].tolist() == pytest.approx([150 * 0.11 + 594 * 0.23, 15 + 594 * 0.22])


def tiers(*limits, units=("kWh", "kWh")):
    listed = [
        {"rate": 0.1, "max": limit, "unit": u} for limit, u in zip(limits, units, strict=False)
    ]
    return {"energyratestructure": [[*listed, {"rate": 0.2}]] * 2}


def test_a_flat_urdb_demand_charge_with_a_daily_fixed_charge(home, tmp_path):
    fields = {
        "flatdemandstructure": [[{"rate": 0}], [{"rate": 5}]],
        "flatdemandmonths": [1] + [0] * 11,
    }
    path = urdb(
        tmp_path,
        energyratestructure=[[{"rate": 0}]] * 2,
        fixedchargefirstmeter=0.5,
        fixedchargeunits="$/day",
        **fields,
    )
    found = studies.savings(home, path, settings=Settings(solver="highs"))
    assert found["baseline_bill"][0] == pytest.approx(
        5 * home_load(TIMES)[: 31 * 24].max() + 0.5 * 365
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (tiers(500, 300), "period 0 of energyratestructure, the tier limits are out of order"),
        (tiers(300, 300), "out of order"),
        (tiers(None), "tier 1 has no limit"),
        (tiers(300, units=["kWh/hp"]), "a limit in kWh/hp"),
        (tiers(100, 300, units=["kWh", "kWh/kW"]), "mix kWh and kWh/kW"),
        ({"energyratestructure": [[{"sell": 0.1}]] * 2}, "a tier has no rate"),
        ({"mincharge": 5, "minchargeunits": "$/kW"}, "minchargeunits"),
        ({"dgrules": "Feed In"}, "dgrules 'Feed In'"),
        ({"lookbackpercent": 0.8}, "ratchet"),
        ({"demandReactPwrCharge": 0.5}, "reactive"),
        ({"flatdemandstructure": [[{"rate": 3}]], "flatDemandUnits": "kVA"}, "per kVA"),
        ({"flatdemandstructure": [[{"rate": -3}]], "flatdemandmonths": [0] * 12}, "negative"),
        ({"fueladjustmentsmonthly": [0.01]}, "fueladjustmentsmonthly"),
        ({"energyweekendschedule": [[7] * 24] * 12}, "energyweekendschedule names period 7"),
    ],
)
def test_what_cannot_be_billed_is_refused(home, tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        studies.savings(home, urdb(tmp_path, **fields))
