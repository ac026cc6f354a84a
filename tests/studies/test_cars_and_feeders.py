"""Cars and a feeder's limits, against LPs for the whole period and cases by hand."""

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Car, InputError, Settings, Technology, studies
from tests.helpers import LA, home_load, hours, long_table, sun
from tests.period_lp import least_cost

NIGHT = {"buy": [{"rate": 0.4, "hours": "16-22"}, {"rate": 0.1, "hours": "1-5"}, 0.2], "sell": 0.03}
DEMAND = NIGHT | {"demand": [{"rate": 12}]}
NOTHING, SYSTEM = Technology(pv_kw=0, storage_kwh=0), Technology(pv_kw=5, storage_kwh=8)


def homes_from(start, days, step_minutes=60, **keys):
    times = pd.date_range(
        start, periods=days * 1440 // step_minutes, freq=f"{step_minutes}min", tz=LA
    )
    loads = {name: home_load(times, seed) * step_minutes / 60 for seed, name in enumerate("abc")}
    sunshine = pd.DataFrame({"timestamp": times, "ghi": sun(times)})
    meters = long_table("household", "kwh", loads, times)
    return dervec.read_population(meters, sunshine, timezone=LA, step_minutes=step_minutes, **keys)


@pytest.fixture(scope="module")
def homes():
    return homes_from("2015-07-01", 31)


@pytest.mark.parametrize("tariff", [NIGHT, DEMAND], ids=["by the hour", "demand"])
@pytest.mark.parametrize(("plugged", "first", "length"), [("18:00-08:00", 18, 14), ("9-17", 9, 8)])
def test_a_car_and_a_battery_keep_what_their_joint_lp_gains(homes, tariff, plugged, first, length):
    times = hours("2015-07-01", 31)
    stays = [np.arange(length) + begin for begin in range(first, 745 - length, 24)]
    settings = Settings(SYSTEM, horizon_days="all", car=Car(9, 7.2, plugged))
    found = studies.savings(homes, tariff, settings=settings)
    buy = dervec.read_tariff(tariff).prices(times)["buy"].to_numpy()
    peaks = [(12, np.ones(744, bool))] if "demand" in tariff else []
    arrival = np.zeros(744)
    for stay in stays:
        arrival[stay[:2]] = 7.2, 1.8
    for seed, home in enumerate(found.itertuples()):
        load = home_load(times, seed)
        net = load - 0.92e-3 * 5 * sun(times)
        best = least_cost(net, buy, 0.03, 8, peaks, (9, 7.2, stays))
        on_arrival = least_cost(net + arrival, buy, 0.03, 8, peaks)
        assert home.baseline_bill == pytest.approx(least_cost(load + arrival, buy, 0.03, 0, peaks))
        assert home.bill + home.car_savings == pytest.approx(on_arrival, abs=0.1)
        assert 0.96 < (on_arrival - home.bill) / (on_arrival - best) < 1 + 1e-5
    parts = found[["pv_savings", "storage_savings", "car_savings"]].sum(axis=1)
    np.testing.assert_allclose(parts, found["savings"])


@pytest.mark.parametrize("charging", ["smart", "on_arrival"])
@pytest.mark.parametrize(
    ("start", "step_minutes", "keys", "tariff"),
    [
        ("2015-03-05", 60, {"forecast": "yesterday", "horizon_days": 2}, NIGHT),
        ("2015-10-29", 15, {"controller": "replan"}, DEMAND),
        ("2015-10-29", 30, {"controller": "self_consumption"}, "nem2"),
    ],
)
def test_the_car_gets_its_energy_in_every_stay(start, step_minutes, keys, tariff, charging):
    """Each week has a change of the clock."""
    settings = Settings(SYSTEM, car=Car(30, 3.3, "18:30-07:45", charging), **keys)
    week = homes_from(start, 7, step_minutes)
    steps = studies.dispatch(week, tariff, cv=0.5, settings=settings)
    used = steps.eval("load_kwh + car_kwh - pv_kwh + battery_kwh + curtailed_kwh")
    np.testing.assert_allclose(steps["grid_kwh"], used, atol=1e-5)
    wall = steps["timestamp"].dt.tz_localize(None)
    minute = wall.dt.hour * 60 + wall.dt.minute
    plugged = (minute + step_minutes - 1110).clip(0, step_minutes) + (465 - minute).clip(
        0, step_minutes
    )
    assert steps["car_kwh"].between(0, 3.3 * plugged / 60 + 1e-5).all()
    by_stay = steps.groupby(["household", (wall - pd.Timedelta(hours=12)).dt.date])["car_kwh"].sum()
    np.testing.assert_allclose(by_stay.unstack(), [[0, *[30] * 6, 0]] * 3, atol=1e-4)


def test_a_car_alone_by_hand(homes):
    """It moves 9 kWh from 0.4 to the earliest hours at 0.1, in each of 30 whole stays."""
    settings = Settings(NOTHING, car=Car(9))
    found = studies.savings(homes, NIGHT, settings=settings)
    np.testing.assert_allclose(found[["savings", "car_savings"]], 30 * 9 * 0.3, rtol=1e-5)
    second_day = studies.dispatch(homes, NIGHT, "a", settings=settings)["car_kwh"][24:48]
    np.testing.assert_allclose(second_day, [0, 7.2, 1.8, *[0] * 21], atol=1e-6)
    peaks = studies.impact(homes, NIGHT, adoption=[0, 1], patterns="forward", settings=settings)
    load = sum(home_load(hours("2015-07-01", 31), seed) for seed in range(3))
    expected = [
        load[hour::24][days].max() + 21.6 for hour, days in ((18, np.s_[:-1]), (1, np.s_[1:]))
    ]
    np.testing.assert_allclose(peaks["peak_import_kw"], expected, rtol=1e-5)
    np.testing.assert_allclose(peaks["coordinated_peak_import_kw"], expected, rtol=1e-5)


def test_sizing_does_not_credit_a_system_with_smart_charging(homes):
    settings, dear = Settings(car=Car(9)), studies.Costs(1e6, 1e6)
    found = studies.sizing(homes, NIGHT, dear, settings=settings)
    alone = studies.savings(homes, NIGHT, settings=Settings(NOTHING, car=Car(9)))
    for name in ("baseline_bill", "bill"):
        np.testing.assert_allclose(found[name], alone[name] * 365 / 31, rtol=1e-5)
    assert (found["npv"] == 0).all()


def test_each_home_may_have_its_own_car_and_the_net_zero_size_counts_it():
    systems = pd.DataFrame({"household": ["a", "b"], "car_kwh_per_day": [0, 12]})
    own = homes_from("2015-07-01", 7, systems=systems)
    found = studies.savings(own, NIGHT, settings=Settings(car=Car(5)))
    none = studies.savings(homes_from("2015-07-01", 7), NIGHT)
    np.testing.assert_allclose(found["load_kwh"] - none["load_kwh"], [0, 72, 30], atol=1e-3)
    np.testing.assert_allclose(found["pv_kwh"], found["load_kwh"], rtol=1e-5)
    assert found["car_savings"].tolist()[0] == 0 < found["car_savings"][1]
    sweep = studies.coordination(own, NIGHT, adoption=0, cv=0, settings=Settings(car=Car(5)))
    np.testing.assert_allclose(sweep["coordinated_cost"], found["baseline_bill"].sum(), rtol=1e-6)


def test_a_car_that_cannot_be_served_is_refused(homes):
    spring = homes_from("2015-03-05", 7)
    with pytest.raises(InputError, match=r"stay from 2015-03-07 lasts 13 hours.*charger_kw"):
        studies.savings(spring, NIGHT, settings=Settings(car=Car(14, 1.0)))
    for keys, message in [({"plugged": "6pm-8am"}, "two times"), ({"charging": "smrt"}, "'smart'")]:
        with pytest.raises(InputError, match=message):
            Car(9, **keys)
    with pytest.raises(InputError, match=r"car\.charging=on_arrival"):
        studies.sharing(homes, NIGHT, settings=Settings(car=Car(9)))
    settings = Settings(SYSTEM, car=Car(9, charging="on_arrival"))
    shares = studies.sharing(homes, NIGHT, 1.0, settings=settings)["shared_bill"]
    sweep = studies.coordination(homes, NIGHT, adoption=1, cv=0, settings=settings)
    assert shares.sum() == pytest.approx(sweep["coordinated_cost"][0], rel=1e-6)


@pytest.mark.parametrize(
    ("tariff", "solver"), [(NIGHT, None), (NIGHT, "highs"), (DEMAND, None), ("tiered", None)]
)
def test_the_coordinator_leaves_the_least_energy_over_a_feeders_limits(homes, tariff, solver):
    times = hours("2015-07-01", 31)
    net = sum(home_load(times, seed) - 0.92e-3 * 5 * sun(times) for seed in range(3))
    found = studies.impact(
        homes,
        tariff,
        adoption=[0, 1],
        patterns="forward",
        settings=Settings(SYSTEM, solver=solver, horizon_days="all"),
        feeder_import_kw=1,
        feeder_export_kw=3,
    )
    least = least_cost(net, 0, 0, 24, limits=(1, 3))
    assert least > 10 and found["coordinated_excess_kwh"][1] == pytest.approx(least, rel=0.01)
    assert found["excess_kwh"][1] > 1.2 * least
    load = sum(home_load(times, seed) for seed in range(3))
    assert found["excess_kwh"][0] == pytest.approx(np.maximum(load - 1, 0).sum(), rel=1e-6)
    assert found["hours_over_limit"][0] == pytest.approx((load > 1).sum(), abs=1)


def test_a_limit_that_never_binds_changes_no_cost_and_cars_keep_one_that_does(homes):
    def sweep(study, settings, **limits):
        return study(homes, NIGHT, adoption=1, patterns="forward", settings=settings, **limits)

    free, loose = (
        sweep(studies.coordination, Settings(SYSTEM), **limits)["coordinated_cost"]
        for limits in ({}, {"feeder_import_kw": 1e3, "feeder_export_kw": 1e3})
    )
    np.testing.assert_allclose(loose, free, rtol=1e-9)
    cars = sweep(studies.impact, Settings(NOTHING, car=Car(9)), feeder_import_kw=12).iloc[0]
    assert cars["hours_over_limit"] == 30 and cars["coordinated_hours_over_limit"] == 0
    with pytest.raises(InputError, match="pdhg solver cannot keep a feeder's limit"):
        sweep(studies.impact, Settings(solver="pdhg"), feeder_import_kw=12)


def test_the_round_trip_shows_in_the_flows_and_leaves_the_pv_alone(homes):
    technology = Technology(
        daily_retention=1, pv_kw=5, storage_kwh=8, storage_kw=1, round_trip_efficiency=0.9
    )
    steps = studies.dispatch(homes, NIGHT, "a", settings=Settings(technology))
    battery, left = steps["battery_kwh"], steps["state_kwh"].iloc[-1] * 0.9**0.5
    assert (left - battery.clip(upper=0).sum()) / battery.clip(0).sum() == pytest.approx(0.9, 1e-5)
    assert (battery.min(), battery.max()) == pytest.approx((-1, 1))
    assert steps["pv_kwh"].equals(
        studies.dispatch(homes, NIGHT, "a", settings=Settings(SYSTEM))["pv_kwh"]
    )
    with pytest.raises(InputError, match="takes the place of charge_efficiency"):
        Technology(charge_efficiency=0.9, round_trip_efficiency=0.9)


def test_smart_charging_never_loses_to_charging_on_arrival():
    settings = Settings(SYSTEM, car=Car(6, 1.4, "13-8"))
    found = studies.savings(homes_from("2015-07-01", 14), DEMAND, settings=settings)
    assert found["car_savings"].min() >= 0 and found["car_savings"].max() > 1


@pytest.mark.parametrize(
    ("tariff", "saved_per_kwh"),
    [
        ({"buy": 0.2, "sell": 0.4}, 0.2),
        ({"buy": [{"rate": -0.02, "hours": "1-5"}, 0.2], "sell": -0.05}, 0.02),
    ],
    ids=["sell above buy", "curtailed"],
)
def test_a_car_leaves_the_surplus_alone_when_imports_are_cheaper(homes, tariff, saved_per_kwh):
    """On arrival at noon it would take 1 kWh of surplus in each of 30 stays."""
    roof = Technology(pv_kw=8, storage_kwh=0)
    settings = Settings(roof, solver="exact", car=Car(1, 7.2, "12-8"))
    found = studies.savings(homes, tariff, settings=settings)
    np.testing.assert_allclose(found["car_savings"], 30 * saved_per_kwh, rtol=1e-3)


def test_dispatch_agrees_with_savings_that_self_consumption_has_no_forecast(homes):
    settings = Settings(SYSTEM, controller="self_consumption", car=Car(9, 7.2, "9-17"))
    erring, exact = (studies.dispatch(homes, NIGHT, cv=cv, settings=settings) for cv in (0.5, 0))
    pd.testing.assert_frame_equal(erring, exact)


def test_the_settling_point_says_that_it_counts_smart_charging(homes):
    with pytest.warns(dervec.DervecWarning, match="include smart charging"):
        studies.settling_point(homes, NIGHT, settings=Settings(SYSTEM, car=Car(9)))


@pytest.mark.parametrize(
    "tariff", [NIGHT, DEMAND, {"buy": 0.2, "sell": 0.03}], ids=["by the hour", "demand", "flat"]
)
def test_a_smart_car_keeps_the_import_limit_where_its_stay_allows(homes, tariff):
    def flows(limit):
        settings = Settings(SYSTEM, dervec.Rules(import_limit=limit), car=Car(9))
        return studies.dispatch(homes, tariff, settings=settings)

    steps = flows(2.0)
    assert (steps["grid_kwh"] <= np.maximum(steps["load_kwh"], 2) + 1e-5).all()
    assert flows(0.1)["car_kwh"].sum() == pytest.approx(steps["car_kwh"].sum()) == 3 * 30 * 9


@pytest.mark.parametrize(("tariff", "export_limit"), [(DEMAND, None), (NIGHT, 2.0)])
def test_highs_solves_the_same_feeder(tariff, export_limit):
    exact, highs = (
        studies.impact(
            homes_from("2015-07-01", 14),
            tariff,
            adoption=[0.67, 1],
            patterns="random",
            settings=Settings(SYSTEM, dervec.Rules(export_limit), solver, horizon_days="all"),
            feeder_export_kw=2,
        )["coordinated_excess_kwh"]
        for solver in ("exact", "highs")
    )
    np.testing.assert_allclose(exact, highs, rtol=0.01)
    assert highs.min() > 10


@pytest.mark.parametrize("forecast", ["yesterday", "last_week"])
def test_a_car_sees_no_day_that_has_not_ended(forecast):
    """Each morning's surplus is cheaper than the night's imports, but only if it is expected."""
    times = hours("2015-07-01", 6)
    sunshine = pd.DataFrame({"timestamp": times, "ghi": 1000.0 * (times.hour == 7)})
    settings = Settings(Technology(pv_kw=5, storage_kwh=0), forecast=forecast, car=Car(3))

    def charging(extra_kwh):
        load = np.full(len(times), 0.5)
        load[2 * 24 + 7] += extra_kwh
        homes = dervec.read_population(
            long_table("household", "kwh", {"a": load}, times), sunshine, timezone=LA
        )
        found = studies.dispatch(homes, {"buy": 0.3, "sell": 0.05}, settings=settings)
        return found["car_kwh"].to_numpy().reshape(6, 24)

    usual, after_a_busy_morning = charging(0), charging(6)
    np.testing.assert_allclose(usual[1:, 7], 3, atol=1e-5)
    np.testing.assert_allclose(after_a_busy_morning[1:, 7], [3, 3, 3, 0, 3], atol=1e-5)


def test_the_advice_on_too_many_demand_windows_can_be_followed():
    windows = [{"rate": 2, "hours": f"{hour}-{hour + 3}"} for hour in range(0, 18, 3)]
    given = homes_from("2015-07-01", 3), NIGHT | {"demand": windows}
    keys = {"feeder_import_kw": 9, "adoption": [1]}
    with pytest.raises(InputError, match="Choose solver=highs, or with up to five"):
        studies.impact(*given, **keys, settings=Settings(SYSTEM))
    for horizon in (1, "all"):
        settings = Settings(SYSTEM, horizon_days=horizon, solver="highs")
        found = studies.impact(*given, **keys, settings=settings)
        np.testing.assert_allclose(found["coordinated_excess_kwh"], 0, atol=1e-4)
