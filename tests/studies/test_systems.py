"""Systems in kW and kWh, against HiGHS's arrays and sums worked out here."""

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Battery, Rules, Settings, Technology, studies
from dervec.engine.fleet.fleet import Fleet
from dervec.report.dispatch import _weeks
from dervec.studies import _dispatch
from dervec.studies.job import Job
from tests.helpers import LA, home_load, hours, long_table, sun

TIMES = hours("2015-06-22", 14)  # across a month's end
TARIFF = {
    "buy": [{"rate": 0.4, "hours": "16-21"}, {"rate": 0.1, "hours": "0-6"}, 0.2],
    "sell": 0.05,
    "fixed_charge": {"per_day": 0.5},
}
BUY = np.select([(TIMES.hour >= 16) & (TIMES.hour < 21), TIMES.hour < 6], [0.4, 0.1], 0.2)
CELLS = 0.92**1.5  # what survives the inverter and the cells, one way
LOADS = {name: home_load(TIMES, seed) for seed, name in enumerate("abcde")}
SYSTEMS = pd.DataFrame(
    {
        "household": list("abcde"),
        "pv_kw": [6, 3, 0, 0, 4],
        "storage_kwh": [13.5, 0, 5, 0, 8],
        "storage_kw": [5, 2, 0.7, np.nan, np.nan],
    }
)
SUN = pd.DataFrame({"timestamp": TIMES, "ghi": sun(TIMES)})


@pytest.fixture(scope="module")
def homes():
    meters = long_table("household", "kwh", LOADS, TIMES)
    return dervec.read_population(meters, SUN, systems=SYSTEMS, timezone=LA)


@pytest.fixture(scope="module")
def with_pv():
    net = {name: load - 0.002 * sun(TIMES) for name, load in LOADS.items()}
    meters = long_table("household", "kwh", net, TIMES)
    return dervec.read_population(meters, existing_pv=True), net


def by_highs(net_load, kwh, kw, rules=None):
    rates = (kwh * 5 / 13.5,) * 2 if np.isnan(kw) else (kw * CELLS, kw / CELLS)
    series = net_load.reshape(14, 24), BUY.reshape(14, 24)
    return dervec.simulate(*series, 0.05, Battery(kwh, *rates), solver="highs", rules=rules)


def plain_bill(grid):
    return grid @ np.where(grid > 0, BUY, 0.05) + 0.5 * 14


@pytest.mark.parametrize(
    "rules", [Rules(), Rules(export_limit=1.0, import_limit=1.5, wear_cost=0.01)], ids=["", "rules"]
)
def test_homes_with_their_own_sizes(homes, rules):
    found = studies.savings(homes, TARIFF, settings=Settings(rules=rules)).set_index("household")
    for name, pv_kw, kwh, kw in SYSTEMS.to_numpy():
        load, pv = LOADS[name], 0.92 * pv_kw * sun(TIMES) / 1000
        year, pv_only = by_highs(load - pv, kwh, kw, rules), by_highs(load - pv, 0.0, 0.0, rules)
        grid, action = year.grid.ravel(), year.action.ravel()
        into_battery = np.where(action > 0, action / CELLS, action * CELLS)
        curtailed, exported = (grid - load + pv - into_battery).sum(), -grid[grid < 0].sum()
        expected = {
            "baseline_bill": plain_bill(load),
            "bill": year.cost.sum() + 7,
            "pv_savings": plain_bill(load) - pv_only.cost.sum() - 7,
            "storage_savings": pv_only.cost.sum() - year.cost.sum(),
            "pv_kw": pv_kw,
            "storage_kwh": kwh,
            "load_kwh": load.sum(),
            "pv_kwh": pv.sum(),
            "import_kwh": grid[grid > 0].sum(),
            "export_kwh": exported,
            "curtailed_kwh": curtailed,
            "peak_import_kw": grid.max(),
            "peak_export_kw": max(-grid.min(), 0),
            "self_consumption": 1 - (exported + curtailed) / pv.sum() if pv_kw else np.nan,
            "self_sufficiency": 1 - grid[grid > 0].sum() / load.sum(),
            "cycles": -action[action < 0].sum() / kwh if kwh else np.nan,
        }
        assert found.loc[name, list(expected)].to_dict() == pytest.approx(
            expected, abs=1e-5 * plain_bill(load), nan_ok=True
        )
    assert found.loc["d", "savings"] == 0 and found.loc["b", "storage_savings"] == 0
    assert found["normalized_savings"].isna().tolist() == [False, False, True, True, False]
    assert found.loc[["c", "d"], "rank"].tolist() == [4, 5]


def test_a_battery_for_homes_that_have_pv(with_pv):
    population, net = with_pv
    settings = Settings(Technology(storage_kwh=10, storage_kw=3))
    found = studies.savings(population, TARIFF, settings=settings)
    before = [plain_bill(load) for load in net.values()]
    np.testing.assert_allclose(found["baseline_bill"], before, rtol=1e-6)
    after = [by_highs(load, 10.0, 3.0).cost.sum() + 7 for load in net.values()]
    np.testing.assert_allclose(found["bill"], after, atol=1e-5 * min(before))
    assert (found["pv_savings"] == 0).all() and found["self_sufficiency"].isna().all()
    assert found.sort_values("rank")["savings"].is_monotonic_decreasing
    # A forecast of a net load may be negative, so a small error costs little.
    erring = studies.savings(population, TARIFF, 0.01, settings=settings)
    assert ((erring["bill"] - found["bill"]) / found["savings"]).between(0, 0.02).all()


@pytest.mark.parametrize("cv", [0, 0.5])
def test_dispatch_balances_and_adds_up(homes, cv):
    settings = Settings(rules=Rules(export_limit=1.0, import_limit=1.1))
    steps = studies.dispatch(homes, TARIFF, ["e", "a", "c"], cv=cv, settings=settings)
    totals = studies.savings(homes, TARIFF, cv, settings=settings).set_index("household")
    assert steps["household"].unique().tolist() == ["e", "a", "c"]
    used = steps["load_kwh"] - steps["pv_kwh"] + steps["battery_kwh"] + steps["curtailed_kwh"]
    np.testing.assert_allclose(steps["grid_kwh"], used, atol=1e-5)
    charging = steps[steps["battery_kwh"] > 1e-6]
    assert charging["grid_kwh"].max() == pytest.approx(1.1, abs=1e-5)
    for name, own in steps.groupby("household"):
        grid, battery, state = (own[f"{n}_kwh"].to_numpy() for n in ("grid", "battery", "state"))
        into_cells = np.where(battery > 0, battery * CELLS, battery / CELLS)
        kept = 0.95 ** (1 / 24) * np.r_[0, state[:-1]]
        np.testing.assert_allclose(state, kept + into_cells, atol=2e-5)
        assert (own["timestamp"] == TIMES).all() and (own["buy"] == BUY).all()
        sums = plain_bill(grid), grid[grid > 0].sum(), own["curtailed_kwh"].sum()
        assert sums == pytest.approx(
            tuple(totals.loc[name, ["bill", "import_kwh", "curtailed_kwh"]]), abs=1e-4
        )


def test_dispatch_names_a_home_that_is_not_there(homes):
    with pytest.raises(dervec.InputError, match="no household 'f'"):
        studies.dispatch(homes, 3, ["a", "f"])


def test_the_group_has_the_sum_of_its_homes_systems(homes):
    (found,) = studies.coordination(
        homes, TARIFF, adoption=1, cv=0, patterns="forward"
    ).itertuples()
    net_load = sum(LOADS.values()) - 0.92 * 13 * sun(TIMES) / 1000
    by_rate = 8 * 5 / 13.5  # the rating of b, which has no battery, does not count
    battery = Battery(26.5, 5.7 * CELLS + by_rate, 5.7 / CELLS + by_rate)
    series = net_load.reshape(14, 24), BUY.reshape(14, 24)
    best = dervec.simulate(*series, 0.05, battery, solver="highs").cost.sum() + 5 * 7
    assert found.coordinated_cost == pytest.approx(best, abs=1e-6 * found.baseline_cost)
    assert studies.sharing(homes, TARIFF, 1.0)["shared_bill"].sum() == pytest.approx(best, rel=1e-5)


def test_shares_add_up_for_homes_that_have_pv(with_pv):
    settings = Settings(Technology(storage_kwh=3), Rules(export_limit=0.2))
    (group,) = studies.coordination(
        with_pv[0], TARIFF, adoption=0.6, cv=0, patterns="forward", settings=settings
    ).itertuples()
    shared = studies.sharing(with_pv[0], TARIFF, 0.6, settings=settings)
    assert shared["shared_bill"].sum() == pytest.approx(group.coordinated_cost, rel=1e-6)
    assert group.capacity_share == pytest.approx(0.6)


def test_sizing_keeps_what_is_given_and_chooses_the_rest(with_pv, homes):
    population, net = with_pv
    found = studies.sizing(population, TARIFF, studies.Costs(storage_cost_per_kwh_year=50))
    assert (found["pv_kw"] == 0).all() and found["net_zero_break_even"].isna().all()
    sizes = np.linspace(0, 25, 251)
    for home, load in zip(found.itertuples(), net.values(), strict=True):
        days = dervec.simulate(load.reshape(14, 24), BUY.reshape(14, 24), 0.05, Battery(sizes))
        least = ((days.cost.sum(axis=1) + 7) * 365 / 14 + 50 * sizes).min()
        assert home.bill + home.annual_cost == pytest.approx(least, abs=1e-3 * home.baseline_bill)
    with pytest.raises(dervec.InputError, match="nothing to choose"):
        studies.sizing(homes, TARIFF)


def test_the_short_way_to_a_bill_agrees_with_the_monthly_one(homes):
    tariff = TARIFF | {"demand": [{"rate": 8, "hours": "16-21"}]}
    settings = Settings(rules=Rules(wear_cost=0.02), solver="highs")
    np.testing.assert_allclose(
        studies.information(homes, tariff, settings=settings)["bill_cv_0.3"],
        studies.savings(homes, tariff, 0.3, settings=settings)["bill"],
        rtol=1e-10,
    )


def test_forecast_error_costs_a_home_with_no_battery_nothing(homes):
    found = studies.information(homes, TARIFF).set_index("household")
    assert found.loc[["b", "d"], ["slope", "r_squared"]].to_numpy().tolist() == [[0, 1], [0, 1]]
    assert (found.loc[["a", "e"], "slope"] > 0).all()


def test_a_gain_is_a_positive_share_of_a_baseline_that_is_a_credit():
    net = {"a": LOADS["a"] - 60 * (TIMES.hour == 12), "b": LOADS["b"]}
    meters = long_table("household", "kwh", net, TIMES)
    (found,) = studies.coordination(
        dervec.read_population(meters, existing_pv=True),
        {"buy": 0.2, "sell": 0.15},
        adoption=0,
        cv=0,
        patterns="forward",
    ).itertuples()
    shared = np.minimum(np.maximum(-net["a"], 0), net["b"]).sum()
    assert found.baseline_cost < 0
    assert found.vca_share == pytest.approx(0.05 * shared / -found.baseline_cost, rel=1e-5)


def test_no_weather_gives_no_market_curve(with_pv):
    curve = studies.market_curve(studies.sizing(with_pv[0], TARIFF), [0, 1])
    assert curve[["net_zero_share", "pv_alone_share"]].isna().all(axis=None)


def test_unlike_batteries_in_a_group_get_a_warning(homes, with_pv, recwarn):
    grid = {"adoption": 1, "cv": 0, "patterns": "forward"}
    with pytest.warns(dervec.DervecWarning, match="upper bound"):
        studies.coordination(homes, TARIFF, **grid)
    studies.coordination(with_pv[0], TARIFF, **grid, settings=Settings(Technology(storage_kwh=3)))
    assert not any("upper bound" in str(each.message) for each in recwarn)


@pytest.mark.parametrize(("made_kw", "first"), [(2, "summer"), (0, "January")])
def test_a_southern_summer_is_known_with_no_pv_added(made_kw, first):
    times = hours("2015-01-01", 200)
    load = 1 - made_kw * (times.month == 1) * (times.hour == 12)
    meters = long_table("household", "kwh", {"a": load + 0.1 * times.hour % 1}, times)
    fleet = Fleet(dervec.read_population(meters, existing_pv=True), None)
    job = Job(fleet, [fleet.prices(3)])
    weeks = _weeks(_dispatch.frames(job)["dispatch"], job)
    assert set(weeks[f"{first} week"]["timestamp"].dt.month) == {1}


def test_only_sizing_may_start_from_no_system(with_pv):
    with pytest.warns(dervec.DervecWarning) as caught:
        studies.sizing(with_pv[0], TARIFF)
    assert not any("nothing is saved" in str(each.message) for each in caught)
    with pytest.warns(dervec.DervecWarning, match="nothing is saved"):
        studies.savings(with_pv[0], TARIFF)


def test_a_technology_in_place_of_settings_is_refused(homes):
    with pytest.raises(dervec.InputError, match="not a Technology"):
        studies.savings(homes, TARIFF, settings=Technology(pv_kw=6))
