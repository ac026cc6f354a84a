"""Monthly bills against cases worked by hand, and the properties that planning relies on."""

import jax
import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import InputError
from dervec.model.calendar import Calendar
from dervec.tariffs.bills import MonthlyTotals, marginal_costs, monthly_bills
from dervec.tariffs.prices import step_prices

RISING = {"tiers": [{"rate": 0.1, "max": 100}, 0.3]}
FALLING = {"tiers": [{"rate": 0.3, "max": 100}, 0.1]}
EVENING = {"rate": 0.4, "hours": "16-21"}
BANK = {"buy": 0.2, "metering": "net_metering"}
CREDIT = {"buy": 0.2, "metering": "net_metering_credit", "non_bypassable": 0.02}


def flows(*months, start="2018-01-01"):
    """Whole months, each with the kWh of some hours of its first day."""
    firsts = pd.date_range(start, periods=len(months) + 1, freq="MS")
    grid = pd.Series(0.0, pd.date_range(firsts[0], firsts[-1], freq="h", inclusive="left"))
    for first, kwh in zip(firsts, months, strict=False):
        for hour, amount in kwh.items():
            grid[first + pd.Timedelta(hours=hour)] = amount
    return grid


def bills(grid, tariff, column="bill", **keys):
    return pytest.approx(dervec.bill(grid, tariff, **keys)[column].tolist())


def test_periods_fill_the_tiers_together_and_pay_their_own_prices():
    peak = {"hours": "16-21", "tiers": [{"rate": 0.4, "max": 100}, 0.8]}
    tariff = {"buy": [peak, RISING], "sell": FALLING}
    # Half of each period's kWh lie in the second tier.
    energy, credit = 25 * 0.4 + 25 * 0.8 + 75 * 0.1 + 75 * 0.3, 100 * 0.3 + 20 * 0.1
    assert bills(flows({1: 150, 12: -120, 17: 50}), tariff) == [energy - credit]


@pytest.mark.parametrize(
    ("unit", "limit"), [("kWh", 2), ("kWh daily", 62), ("kWh/kW", 4), ("kWh/kW daily", 124)]
)
def test_the_units_of_a_limit(unit, limit):
    grid = pd.Series(0.5, pd.date_range("2018-01-01", periods=31 * 96, freq="15min"))  # 2 kW
    tariff = {"buy": {"tiers": [{"rate": 0, "max": 2, "unit": unit}, 1]}, "sell": 0}
    assert bills(grid, tariff) == [1488 - limit]


def test_net_metering_banks_kwh_in_their_period():
    tariff = BANK | {"buy": [EVENING, 0.2], "true_up_rate": 0.05, "fixed_charge": {"per_month": 3}}
    grid = flows({1: 50, 12: -150, 17: 10}, {1: 30, 17: 20}, {1: 10})
    assert bills(grid, tariff) == [3 + 4, 3 + 8, 3 - 60 * 0.05]
    assert bills(grid, tariff, "export_credit") == [-10, -6, -2]


def test_net_metering_fills_the_tiers_with_what_is_left():
    assert bills(flows({12: -50}, {1: 400, 12: -200}), BANK | {"buy": RISING}) == [0, 10 + 15]


def test_a_bank_follows_its_hours_into_the_next_season():
    buy = [
        EVENING | {"season": "cold"},
        {"rate": 0.2, "season": "cold"},
        EVENING | {"rate": 0.5},
        0.1,
    ]
    tariff = BANK | {"seasons": {"cold": "jan"}, "buy": buy}
    assert bills(flows({17: -30}, {1: 100, 17: 40}), tariff) == [0, 10 + 5]


@pytest.mark.parametrize("weekend", [[], [{"rate": 0.1, "days": "weekend", "hours": "0-6"}]])
def test_a_bank_waits_for_the_true_up_when_the_last_days_lack_its_period(weekend):
    tariff = BANK | {"buy": [EVENING | {"days": "business"}, *weekend, 0.2], "true_up_rate": 0.05}
    grid = flows({17: -100}, {9: 50}, start="2023-06-01")[:"2023-07-02"]  # ends on a weekend
    assert bills(grid, tariff) == [0, 10 - 5]


def test_a_tariff_need_only_suit_the_metering_set_over_it():
    tariff = dervec.read_tariff({"buy": 0.2, "true_up_rate": 0.05}, "net_metering")
    assert bills(flows({1: 10, 12: -110}), tariff) == [-5]


@pytest.mark.parametrize("first", [{}, {"unit": "kWh"}])
def test_a_unit_on_the_last_tier_alone_is_refused(first):
    tiers = [{"rate": 0.1, "max": 10} | first, {"rate": 0.2, "unit": "kWh daily"}]
    with pytest.raises(InputError, match=r"last tier .* kWh daily"):
        dervec.read_tariff({"buy": {"tiers": tiers}, "sell": 0})


URDB = {
    "energyratestructure": [[{"rate": 0.2}]],
    "energyweekdayschedule": [[0] * 24] * 12,
    "energyweekendschedule": [[0] * 24] * 12,
    "flatdemandmonths": [0] * 12,
    "dgrules": "Net Metering",
}


def test_a_urdb_tier_is_billed_whatever_the_case_of_its_fields():
    rate = URDB | {
        "energyratestructure": [[{"Rate": 0.2, "Sell": 0.1}]],
        "flatdemandstructure": [[{"Rate": 3}]],
        "dgrules": "Net Billing Hourly",
        "demandwindow": 60,
    }
    assert bills(flows({1: 10, 12: -10}), rate) == [2 - 1 + 30]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"flatdemandstructure": [{"flatDemandTiers": [{"rate": 1}]}]}, "each a list of tiers"),
        ({"flatdemandstructure": [[{"price": 1}]]}, "flatdemandstructure .* 'price'"),
        ({"energyratestructure": [[{"rate": 1, "max": 9}, {"rate": 2, "max": 5}]]}, "out of order"),
        ({"true_up_rate": 0.05}, "'true_up_rate', which is not a URDB field"),
    ],
)
def test_a_urdb_part_that_would_be_passed_over_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        dervec.read_tariff(URDB | fields)


def test_an_unknown_urdb_charge_is_named():
    with pytest.warns(dervec.DervecWarning, match="does not bill: .*fixedcharge"):
        dervec.read_tariff(URDB | {"fixedcharge": 10})


@pytest.mark.parametrize("kind", [BANK, CREDIT | {"non_bypassable": 0}])
def test_the_true_up_falls_every_twelve_months_or_in_the_month_named(kind):
    grid = flows({12: -100}, *[{}] * 11, {1: 40}, {12: -50}, start="2018-03-01")
    tariff = dervec.read_tariff(kind, true_up_rate=0.05)
    # Credit in money also gives back March's charge. Banked kWh wait for a later month.
    last = -2.5 if kind is BANK else -8 - 0.5
    assert bills(grid, tariff) == [0] * 11 + [-5, 8, last]
    in_march = dervec.read_tariff(tariff, true_up_month="mar")
    assert bills(grid, in_march) == [-5] + [0] * 11 + [8, -2.5]


def test_credit_offsets_energy_within_the_year_and_the_rest_lapses():
    tariff = CREDIT | {
        "buy": [EVENING, 0.2],
        "fixed_charge": {"per_month": 5},
        "true_up_rate": 0.04,
    }
    # January pays in full. February earns 54, of which 3.80 is used then, and 9 in March.
    grid = flows({1: 100}, {12: -300, 17: 10}, {1: 50})
    found = dervec.bill(grid, tariff)
    assert found["export_credit"].tolist() == pytest.approx([0, -3.8, -9])
    assert found["true_up"].tolist() == pytest.approx([0, 0, -18 - 140 * 0.04])
    assert found["bill"].sum() == pytest.approx(3 * 5 + 160 * 0.02 - 140 * 0.04)
    # A surplus of money, but not of kWh.
    assert bills(flows({1: 100, 17: -60}), tariff) == [5 + 2]


def test_credit_never_offsets_a_minimum_or_demand():
    tariff = CREDIT | {"minimum": {"per_month": 10}}
    assert bills(flows({1: 100}, {12: -900}, {1: 100}, {1: 600}), tariff) == [20, 10, 10, 12 - 10]
    assert bills(flows({1: 10, 12: -900}), CREDIT | {"demand": 3}) == [30.2]


def test_buy_all_sell_all():
    tariff = {"buy": RISING, "sell": 0.5, "metering": "buy_all_sell_all"}
    load, pv = flows({1: 80, 12: 40}), flows({12: 60})
    assert bills(load - pv, tariff, pv_kwh=pv) == [10 + 6 - 30]
    with pytest.raises(InputError, match="Give pv_kwh"):
        dervec.bill(load - pv, tariff)


def test_minimums():
    tariff = {"buy": 0.2, "sell": 0.1, "fixed_charge": {"per_month": 4}}
    grid = flows({1: 10}, {12: -100}, {1: 100})
    assert bills(grid, tariff) == [6, -6, 24]
    assert bills(grid, tariff | {"minimum": {"per_month": 10}}) == [10, 10, 24]
    assert bills(grid, tariff | {"minimum": {"per_month": 10, "per_year": 200}}) == [10, 10, 30]


def test_a_part_month_gets_its_share():
    # The last third of June, and a day and a half of July.
    grid = pd.Series(0.5, pd.date_range("2018-06-21", periods=276, freq="h"))
    tariff = {
        "buy": {"tiers": [{"rate": 0.1, "max": 310}, 0.3]},
        "sell": 0,
        "fixed_charge": {"per_month": 6.2},
        "demand": {"tiers": [{"rate": 0, "max": 0.2}, 31]},
    }
    assert bills(grid, tariff, "energy") == [31 / 3 + (120 - 310 / 3) * 0.3, 1.5 + 3 * 0.3]
    assert bills(grid, tariff, "fixed") == [6.2 / 3, 0.3]
    assert bills(grid, tariff, "demand") == [3.1, 0.45]
    assert bills(grid, tariff | {"minimum": {"per_month": 93}}) == [31, 4.5]


@pytest.mark.parametrize("minutes", [1, 15, 20, 60, 120])
def test_any_step_and_start_on_the_wall_clock(minutes, tmp_path):
    def times(step):
        return pd.date_range(
            "2018-05-31 16:00", "2018-06-01 18:00", freq=step, tz="Asia/Tokyo", inclusive="left"
        )

    grid = pd.DataFrame({"a": minutes / 60, "b": -minutes / 60}, times(f"{minutes}min"))
    found = dervec.bill(grid, {"buy": [{"rate": 0.4, "hours": "16-20"}, 0.2], "sell": -0.1})
    assert found["household"].tolist() == ["a", "a", "b", "b"]
    assert found["month"].astype(str).tolist() == ["2018-05", "2018-06"] * 2
    assert found["bill"].tolist() == pytest.approx([2.4, 4.0, 0.8, 1.8])
    listed = pd.date_range("2018-05-31", periods=48, freq="h", tz="Asia/Tokyo")
    table = pd.DataFrame({"timestamp": listed, "buy": listed.hour / 100, "sell": 0})
    table.to_csv(tmp_path / "t.csv", index=False)
    assert bills(grid["a"], tmp_path / "t.csv") == [1.56, 1.53]


def test_months_in_which_the_clock_changes_are_whole():
    grid = pd.Series(1.0, pd.date_range("2018-03-01", periods=743, freq="h", tz="Europe/London"))
    daily = {"tiers": [{"rate": 0, "max": 10, "unit": "kWh daily"}, 1]}
    assert bills(grid, {"buy": daily, "sell": 0, "fixed_charge": {"per_month": 7}}) == [433 + 7]
    by_day = {"buy": daily, "sell": 0, "fixed_charge": {"per_day": 1}}
    assert bills(grid, by_day) == [433 + 31]
    assert bills(grid[:48], by_day) == [28 + 2]
    study = Calendar(grid.index[0], 31)  # which runs an hour into April
    assert step_prices(dervec.read_tariff(by_day), study).fixed_charge == pytest.approx(31)


def test_spot_prices():
    grid = flows({1: 10, 12: -20})
    assert bills(grid, "spot", wholesale=flows({1: -0.1, 12: -0.2})) == [20 - 1 + 4]
    with pytest.raises(InputError, match="Give wholesale"):
        dervec.bill(grid, "spot")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda grid: grid.to_numpy(), "pandas Series"),
        (lambda grid: grid.reset_index(drop=True), "DatetimeIndex"),
        (lambda grid: grid.drop(grid.index[5]), "06:00:00 follows 2018-01-01 04:00"),
        (lambda grid: grid[::-1], "must rise"),
        (lambda grid: grid.shift(freq="30min"), "Label each step by its start"),
        (lambda grid: grid.where(grid == 0), "no number for home at 2018-01-01 01:00"),
        (lambda grid: grid.to_frame("a").assign(b="x"), "only numbers"),
        (lambda grid: grid.resample("2h").sum(), "inside a step of 120 minutes"),
    ],
)
def test_a_series_that_cannot_be_billed_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        dervec.bill(spoil(flows({1: 1})), "nem2")


CALENDAR = Calendar(pd.Timestamp("2018-01-01", tz="UTC"), 90)
SEASONS = {"seasons": {"early": "jan"}}
CONVEX = [
    {"buy": [EVENING, -0.1], "sell": -0.2},
    {"buy": RISING, "sell": {"tiers": [{"rate": 0.1, "max": 50}, 0]}, "minimum": {"per_month": 9}},
    {"buy": 0.2, "sell": 0, "demand": {"tiers": [{"rate": 0, "max": 50}, 1]}},
    BANK | {"buy": [EVENING, 0.2], "true_up_rate": 0.05},
    BANK | SEASONS | {"buy": [{"rate": 0.3, "season": "early"}, 0.2]},
    CREDIT | {"buy": [EVENING, 0.2], "minimum": {"per_year": 100}},
    CREDIT | {"true_up_rate": 0.05},
]
NOT_CONVEX = [
    {"buy": 0.1, "sell": 0.2},
    {"buy": FALLING, "sell": 0},
    {"buy": 0.4, "sell": RISING},
    {"buy": [EVENING, RISING], "sell": 0},
    BANK | {"buy": RISING},
    BANK | {"minimum": {"per_month": 10}},
    BANK | {"true_up_rate": 0.3},
    BANK | SEASONS | {"buy": [{"rate": 0.1, "season": "early"}, 0.2]},
    CREDIT | {"minimum": {"per_month": 10}},
    CREDIT | {"buy": [EVENING, 0.2], "true_up_rate": 0.1},
]


@pytest.mark.parametrize("tariff", CONVEX + NOT_CONVEX)
def test_a_bill_is_called_convex_when_no_chord_lies_below_it(tariff):
    steps, rng = CALENDAR.wall_clock, np.random.default_rng(0)
    used = (steps.day == 1) & steps.hour.isin([1, 17])
    ends = np.zeros((len(steps), 2, 200))
    ends[used] = rng.normal(0, 100, (used.sum(), 2, 200))
    grid = pd.DataFrame(np.hstack([ends[:, 0], ends[:, 1], ends.mean(axis=1)]), steps)
    first, second, between = dervec.bill(grid, tariff)["bill"].to_numpy().reshape(3, 200, 3).sum(-1)
    convex = (between <= (first + second) / 2 + 1e-9).all()
    assert convex == (tariff in CONVEX)
    assert convex == (step_prices(dervec.read_tariff(tariff), CALENDAR).not_convex is None)


@pytest.mark.parametrize("metering", ["net_billing", "net_metering", "net_metering_credit"])
@pytest.mark.parametrize("minimum", [0, 5, 12])
def test_the_gradient_is_the_price_of_a_little_more_even_at_zero(metering, minimum):
    form = {"buy": [EVENING, RISING], "sell": 0.05, "fixed_charge": {"per_month": 5}}
    tariff = dervec.read_tariff(
        form | {"minimum": {"per_month": minimum}},
        metering,
        true_up_rate=0.03 * (metering != "net_billing"),
        non_bypassable=0.02 * (metering == "net_metering_credit"),
    )
    prices, rng = step_prices(tariff, CALENDAR), np.random.default_rng(1)
    listed = np.zeros((2, 1, 3, 2))
    listed[:, 0, prices.month, prices.period] = prices.buy[0], prices.sell[0]
    kwh = rng.uniform(0, 200, (2, 40, 3, 2)) * (rng.random((2, 40, 3, 2)) < 0.4)
    kwh[:, 0] = 0

    def year(kwh, billing):
        totals = MonthlyTotals(*kwh, *(kwh * listed), np.zeros((40, 0, 3)))
        return monthly_bills(totals, billing).total.sum(axis=-1)

    with jax.enable_x64():
        found = np.asarray(jax.jit(jax.grad(lambda *a: year(*a).sum()))(kwh, prices.billing))
    assert type(year(kwh, prices.billing)) is np.ndarray
    for side, month, period in np.ndindex(2, 3, 2):
        more = kwh.copy()
        more[side, :, month, period] += 1e-5
        expected = (year(more, prices.billing) - year(kwh, prices.billing)) / 1e-5
        np.testing.assert_allclose(found[side, :, month, period], expected, atol=1e-5)


PER_KW = {"tiers": [{"rate": 0.1, "max": 30, "unit": "kWh/kW"}, 0.3]}
MINIMUMS = {"minimum": {"per_month": 10, "per_year": 300}, "fixed_charge": {"per_month": 3}}


@pytest.mark.parametrize(
    "tariff",
    [
        {"buy": [EVENING, 0.2], "sell": 0.05},
        {"buy": [EVENING, RISING], "sell": FALLING} | MINIMUMS,
        {"buy": PER_KW, "sell": 0, "demand": {"tiers": [{"rate": 1, "max": 2}, 3]}},
        {"buy": RISING, "sell": 0.05, "metering": "buy_all_sell_all"},
        BANK | {"buy": [EVENING, RISING], "true_up_rate": 0.03} | MINIMUMS,
        CREDIT | {"buy": [EVENING, 0.2], "true_up_rate": 0.03, "true_up_month": "feb"} | MINIMUMS,
    ],
)
def test_autograd_finds_the_marginal_costs_that_jax_does(tariff):
    billing, rng = (
        step_prices(dervec.read_tariff(tariff), CALENDAR).billing,
        np.random.default_rng(2),
    )
    shape, windows = (2, 40, 3, billing.periods), len(billing.demand.rise) + billing.needs_peak
    kwh = rng.uniform(0, 200, shape) * (rng.random(shape) < 0.6)  # a bill has kinks at zero
    kwh[:, 0] = 0
    totals = MonthlyTotals(*kwh, 0.2 * kwh[0], 0.1 * kwh[1], rng.uniform(0, 5, (40, windows, 3)))
    with jax.enable_x64():
        expected = jax.jit(jax.grad(lambda at: monthly_bills(at, billing).total.sum()))(totals)
    for found, slopes in zip(marginal_costs(totals, billing), expected, strict=True):
        np.testing.assert_allclose(found, np.asarray(slopes), atol=1e-12, strict=True)


def test_a_group_of_like_homes_pays_the_sum_of_their_bills():
    form = {
        "buy": RISING,
        "sell": FALLING,
        "demand": {"tiers": [{"rate": 1, "max": 2}, 3]},
        "fixed_charge": {"per_month": 5},
        "minimum": {"per_month": 10, "per_year": 900},
    }
    prices = step_prices(dervec.read_tariff(form), CALENDAR)
    bought, sold = np.array([[[150.0], [0], [80]], [[20], [300], [0]]])
    home = MonthlyTotals(bought, sold, 0.1 * bought, 0.3 * sold, np.array([[4.0, 0, 1]]))
    group = prices.pooled(np.array([3, 4]))
    together = monthly_bills(MonthlyTotals(*(7 * total for total in home)), group.billing)
    np.testing.assert_allclose(together, 7 * np.array(monthly_bills(home, prices.billing)))


def test_every_rule_changes_the_fingerprint_and_ends_the_sum_of_days():
    plain = {"buy": 0.1, "sell": 0.1, "demand": 1}
    rules = [
        {"buy": RISING},
        {"sell": RISING},
        {"demand": {"tiers": [{"rate": 1, "max": 2}, 3]}},
        {"minimum": {"per_month": 1}},
        {"minimum": {"per_year": 1}},
        {"metering": "buy_all_sell_all"},
        {"metering": "net_metering_credit"},
        {"metering": "net_metering"},
        {"metering": "net_metering", "true_up_rate": 0.01},
        {"metering": "net_metering", "true_up_month": 2},
    ]
    found = [step_prices(dervec.read_tariff(plain | rule), CALENDAR) for rule in [{}, *rules]]
    assert len({prices.fingerprint for prices in found}) == len(found)
    assert [prices.is_sum_of_days for prices in found] == [True] + [False] * len(rules)
