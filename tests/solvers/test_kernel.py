"""The C++ kernel against SciPy's HiGHS, plain NumPy and itself, on each of its paths.

Nothing here compiles a JAX program, so that `make test-sanitized` can run it all.
"""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Battery, InputError, Rules
from dervec.engine.program import run_tile, run_together
from dervec.solvers import Exact, Follow, Idle, SelfConsumption, WholePeriod
from dervec.solvers.exact import native
from tests import reference, tiles
from tests.tiles import LIMITS, RULES, SERIES, in_precision, problems

WHOLE = WholePeriod(Exact())
# The control, and whether each home has prices of its own. Together they choose the method.
PATHS = {
    "schedule": (Exact(), False),
    "schedule of two days": (Exact(2), False),
    "sweep": (WHOLE, False),
    "walk": (Exact(), True),
    "walk of three days": (Exact(3), False),
    "walk to the end": (WHOLE, True),
}
RULE_SETS = [(), *((name,) for name in RULES), LIMITS, tuple(RULES)]
ROUNDING = {"float32": 5e-5, "float64": 1e-9}

each_rule = pytest.mark.parametrize("rules", RULE_SETS, ids="+".join)
each_precision = pytest.mark.parametrize("precision", ROUNDING)


@pytest.fixture(autouse=True)
def in_the_kernel(monkeypatch):
    """These tests fail where the kernel was not built, or the JAX form would pass for it."""
    # Naming the widest instructions keeps tiles of few homes from taking narrower ones.
    monkeypatch.setenv("DERVEC_KERNEL", native.instruction_sets()[-1])
    assert native.is_available(), "dervec was installed with no C++ compiler"


def of_home(tree, home):
    return jax.tree.map(lambda array: array[min(home, len(array) - 1)], tree)


def assert_close(found, expected, names=SERIES, atol=1e-9):
    for name in names:
        np.testing.assert_allclose(
            getattr(found, name), getattr(expected, name), rtol=0, atol=atol, err_msg=name
        )


def assert_as_walked(control, tile):
    own_prices = replace(tile, buy=tile.buy.repeat(tile.homes, axis=0))
    assert_close(run_tile(control, tile, *SERIES), run_tile(control, own_prices, *SERIES))


@each_rule
@pytest.mark.parametrize("path", ["schedule", "sweep", "walk", "walk to the end"])
def test_plans_are_feasible_and_cost_what_highs_finds(path, rules):
    (control, own_prices), homes = PATHS[path], 5
    tile, *equipment = problems(0, homes, 3, 7, rules, own_prices)
    plans = 1 if control == WHOLE else 3
    for precision, rounding in ROUNDING.items():
        found = run_tile(control, in_precision(tile, precision), *SERIES)
        assert found.action.dtype == precision
        for home in range(homes):
            battery, rule, start = of_home((*equipment, tile.start), home)
            series = tile.load, tile.buy, tile.sell, found.action, found.state, found.daily_cost
            parts = (each.astype(float).reshape(plans, -1) for each in of_home(series, home))
            for load, buy, sell, action, state, costs in zip(*parts, strict=True):
                most_in, most_out = reference.limits(load, battery, rule)
                assert (-most_out - rounding <= action).all()
                assert (action <= most_in + rounding).all()
                assert (reference.floors(load, battery, rule, start) - rounding <= state).all()
                assert (state <= battery.capacity + rounding).all()
                kept = battery.retention * np.r_[start, state[:-1]]
                np.testing.assert_allclose(state, kept + action, rtol=0, atol=rounding)
                problem, cost = (load, buy, sell, battery, rule), costs.sum()
                assert cost == pytest.approx(reference.cost_of(action, *problem), abs=rounding)
                assert cost == pytest.approx(reference.optimum(*problem, start), abs=rounding)
                start = min(state[-1], battery.capacity)


@each_rule
@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize("control", [Exact(), Exact(2), WHOLE], ids=["day", "two days", "whole"])
def test_the_walk_breaks_ties_as_the_schedule_and_the_sweep_do(control, lossless, rules):
    for seed, steps in enumerate([1, 2, 13, 24, 49, 96, 300]):
        tile = problems(seed, 9, 4, steps, rules, lossless=lossless)[0]
        # The leak is a day's, whatever the step. Only the sweep would hold energy for a reserve
        # so far off that under 1e-12 of that energy is left by then.
        site = replace(tile.site, retention=tile.site.retention ** min(24 / steps, 1))
        assert_as_walked(control, replace(tile, site=site))


@each_rule
@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize("steps_to_empty", [0.4, 1, 2, 2.7, 3.001])
def test_a_battery_that_empties_in_a_few_steps_is_planned_as_the_walk_plans_it(
    steps_to_empty, lossless, rules
):
    tile = problems(15, 9, 20, 24, rules, lossless=lossless)[0]
    rng = np.random.default_rng(0)
    sell = rng.uniform(0.01, 0.12, tile.sell.shape)
    site = replace(tile.site, max_discharge=tile.site.capacity / steps_to_empty)
    for control in (Exact(), Exact(2)):
        assert_as_walked(control, replace(tile, site=site, buy=tile.buy + sell, sell=sell))


@pytest.mark.parametrize("retention", [0.9, 0.5, 0.01])
@pytest.mark.parametrize("control", [Exact(), Exact(2), WHOLE], ids=["day", "two days", "whole"])
def test_a_leak_that_takes_slopes_out_of_range_spoils_no_plan(control, retention):
    tile = problems(0, 9, 4, 300, ["export_limit", "wear_cost"])[0]
    site = replace(tile.site, retention=np.array([retention]))
    assert_as_walked(control, replace(tile, site=site))


@pytest.mark.parametrize("rules", [(), LIMITS], ids="+".join)
@pytest.mark.parametrize("horizon", [2, 3, 1000])
def test_each_day_carries_out_the_start_of_a_plan_for_its_horizon(horizon, rules):
    tile = problems(1, 7, 6, 11, rules)[0]
    found, start = run_tile(Exact(horizon), tile, "action", "state"), tile.start
    for day in range(6):
        seen = {name: getattr(tile, name)[:, day:][:, :horizon] for name in ("load", "buy", "sell")}
        plan = run_tile(WHOLE, replace(tile, start=start, **seen), "action")
        np.testing.assert_allclose(found.action[:, day], plan.action[:, 0], atol=1e-9)
        start = found.state[:, day, -1]


@each_precision
@pytest.mark.parametrize("path", PATHS)
def test_at_zero_prices_the_battery_fills_and_stays_full(path, precision):
    control, own_prices = PATHS[path]
    tile = problems(2, 5, 4, 5, own_prices=own_prices, lossless=True)[0]
    free = in_precision(replace(tile, buy=0 * tile.buy, sell=0 * tile.sell), precision)
    found = run_tile(control, free, "state", "daily_cost")
    filling = tile.start[:, None] + tile.site.max_charge[:, None] * np.arange(1, 21)
    fullest = np.minimum(filling, tile.site.capacity[:, None])
    np.testing.assert_allclose(found.state.reshape(5, 20), fullest, atol=ROUNDING[precision])
    assert not found.daily_cost.any()


def busy_tile(homes, days, steps, own_prices, precision):
    tile = tiles.with_pv(problems(3, homes, days, steps, LIMITS, own_prices)[0])
    tile = tiles.with_errors(tile) if steps % 24 == 0 else tile
    return in_precision(replace(tiles.with_billing(tile), forecast_lag_days=2), precision)


@each_precision
@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("homes", "days", "steps"), [(1, 1, 1), (67, 27, 5), (35, 4, 72)])
def test_every_instruction_set_gives_the_same_bits(
    monkeypatch, homes, days, steps, path, precision
):
    if len(native.instruction_sets()) == 1:
        pytest.skip("this CPU has only the baseline")
    control, own_prices = PATHS[path]
    tile, found = busy_tile(homes, days, steps, own_prices, precision), []
    for name in native.instruction_sets():
        monkeypatch.setenv("DERVEC_KERNEL", name)
        found.append(run_tile(control, tile, *SERIES, "totals"))
    for other in found[1:]:
        assert_close(other, found[0], (*SERIES, "totals"), atol=0)


@pytest.mark.parametrize("path", PATHS)
def test_a_slow_battery_in_the_tile_changes_no_bit_of_the_others(path):
    control, own_prices = PATHS[path]
    tile = problems(16, 9, 6, 24, own_prices=own_prices)[0]
    rates = tile.site.capacity / 2.5
    found = [
        run_tile(control, in_precision(replace(tile, site=site), "float32"), "action").action[1:]
        for site in (
            replace(tile.site, max_discharge=rates),
            replace(tile.site, max_discharge=np.r_[0.01, rates[1:]]),
        )
    ]
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("path", PATHS)
def test_a_result_depends_neither_on_other_homes_nor_on_what_else_is_asked(path):
    control, own_prices = PATHS[path]
    tile = busy_tile(67, 4, 24, own_prices, "float64")
    together = run_tile(control, tile, *SERIES, "totals")
    for homes in ([0], [66], [31, 32, 3]):
        few = tile.map_homes(lambda array, homes=homes: array[homes] if len(array) > 1 else array)
        for name in (*SERIES, "totals"):
            alone = getattr(run_tile(control, few, name), name)
            np.testing.assert_allclose(alone, getattr(together, name)[homes], atol=1e-9)


@each_precision
def test_runs_that_go_together_give_what_each_gives_alone(precision):
    tile, wanted = busy_tile(35, 27, 24, False, precision), (*SERIES, "totals")
    other = replace(tile, errors=None, pv_kw=2 * tile.pv_kw, buy=tile.buy.repeat(35, axis=0))
    controls = Idle(), Exact(), Exact(3), WHOLE, SelfConsumption()
    runs = [(control, each, wanted) for control in controls for each in (tile, other)]
    for (control, each, _), found in zip(runs, run_together(*runs), strict=True):
        assert_close(found, run_tile(control, each, *wanted), wanted, atol=0)
    with pytest.raises(InputError, match="one shape"):
        run_together(runs[0], (Idle(), busy_tile(34, 27, 24, False, precision), wanted))


@pytest.mark.parametrize("rules", [(), LIMITS], ids="+".join)
@pytest.mark.parametrize(("lag", "errs"), [(1, False), (3, False), (0, True), (3, True)])
@pytest.mark.parametrize("steps", [24, 48, 120])
def test_a_plan_is_made_on_the_forecast_and_carried_out_on_the_truth(steps, lag, errs, rules):
    truth = tiles.with_pv(problems(4, 5, 6, steps, rules)[0])
    tile = replace(tiles.with_errors(truth) if errs else truth, forecast_lag_days=lag)
    copied = [day - lag if day >= lag else max(day - 1, 0) for day in range(6)]
    load, pv_yield = tile.load[:, copied], tile.pv_yield[:, copied]
    if errs:
        hourly = (
            each[:, :144].repeat(steps // 24, 1).reshape(load.shape) for each in tile.errors[:2]
        )
        load_error, yield_error, least = (each[:, None, None] for each in tile.errors[2:])
        load = np.maximum(load + load_error * next(hourly), least)
        pv_yield = np.maximum(pv_yield + yield_error * next(hourly), 0)
    believed = replace(truth, load=load, pv_yield=pv_yield)
    as_if_true = run_tile(Exact(), replace(tile, on_forecast=True), *SERIES)
    assert_close(as_if_true, run_tile(Exact(), believed, *SERIES))

    found, start = run_tile(Exact(), tile, *SERIES), tile.start
    assert_close(
        found, run_tile(Exact(), replace(truth, forecast=load - believed.pv_output), *SERIES)
    )
    for day in range(6):
        planned, true = (
            replace(
                each.map_homes(lambda a, day=day: a[:, [day]] if a.ndim == 3 else a), start=start
            )
            for each in (believed, truth)
        )
        plan = run_tile(Exact(), planned, "action").action
        done = run_tile(Follow(), replace(true, plan=plan), "grid")
        np.testing.assert_allclose(found.grid[:, [day]], done.grid, atol=1e-9)
        start = found.state[:, day, -1]


@each_rule
@pytest.mark.parametrize("control", [Idle(), Follow(), SelfConsumption()], ids=str)
def test_controls_with_no_solver_do_what_the_rules_allow(control, rules):
    tile, *equipment = problems(5, 5, 2, 29, rules)
    tile = replace(tile, plan=np.random.default_rng(0).normal(0, 2, tile.load.shape))
    found = run_tile(control, tile, "action", "grid", "daily_cost")
    for home in range(5):
        battery, rule, state = of_home((*equipment, tile.start), home)
        series = tile.load, tile.plan, tile.buy, tile.sell
        load, plan, buy, sell = (each.ravel() for each in of_home(series, home))
        if control == SelfConsumption():
            draw, delivery = reference.constants(battery)
            plan = -load / np.where(load > 0, delivery, draw)
        actions, floor = [], (rule.reserve or 0) * battery.capacity
        for wish, most_in, most_out in zip(
            plan, *reference.limits(load, battery, rule), strict=True
        ):
            state *= battery.retention
            fitting = np.clip(state + wish, floor, battery.capacity) - state
            actions.append(np.clip(fitting, -most_out, most_in))
            state += actions[-1]
        action = np.array(actions) * (control != Idle())
        np.testing.assert_allclose(found.action[home].ravel(), action, atol=1e-9)
        grid = reference.grid_of(action, load, battery, rule)
        np.testing.assert_allclose(found.grid[home].ravel(), grid, atol=1e-9)
        cost = reference.cost_of(action, load, buy, sell, battery, rule)
        assert found.daily_cost[home].sum() == pytest.approx(cost)


@each_rule
def test_pv_is_curtailed_as_far_as_negative_prices_make_it_pay(rules):
    tile, *equipment = problems(6, 5, 1, 53, rules, own_prices=True)
    plan = np.random.default_rng(0).normal(0, 1, tile.load.shape)
    tile = tiles.with_negative_prices(replace(tile, plan=plan))
    found = run_tile(Follow(), tile, *SERIES)
    assert found.curtailed.any()
    for home in range(5):
        series = (each[home, 0] for each in (found.action, tile.load, tile.buy, tile.sell))
        least = reference.cost_at_any_prices(*series, *of_home(equipment, home))
        assert found.daily_cost[home, 0] == pytest.approx(least)


@pytest.mark.parametrize("control", [Exact(), Exact(2), WHOLE], ids=["day", "two days", "whole"])
def test_marginal_costs_set_the_plan_and_the_listed_prices_its_cost(control):
    tile = tiles.with_marginal_costs(problems(7, 35, 3, 25, LIMITS)[0])
    buy, sell = tile.planning_prices(convex=True)
    listed = replace(tile, marginal_costs=None)
    plan = run_tile(control, replace(listed, buy=buy, sell=sell), "action").action
    expected = run_tile(Follow(), replace(listed, plan=plan), *SERIES, "totals")
    assert_close(run_tile(control, tile, *SERIES, "totals"), expected, (*SERIES, "totals"))


@each_precision
@pytest.mark.parametrize("own_prices", [False, True])
@pytest.mark.parametrize("pv_apart", [False, True])
@pytest.mark.parametrize("control", [Exact(), Idle()], ids=["exact", "idle"])
def test_totals_are_those_that_pandas_finds(control, pv_apart, own_prices, precision):
    times = pd.date_range("2024-01-29", periods=35 * 48, freq="30min")
    tile = tiles.with_pv(problems(8, 35, 35, 48, ["export_limit"], own_prices)[0], pv_apart)
    bucket = np.asarray(2 * (times.month - 1) + (times.hour >= 16), np.int32)
    tile = in_precision(replace(tiles.with_billing(tile, buckets=7), bucket=bucket), precision)
    found = run_tile(control, tile, *SERIES, "totals")

    def frame(series):
        return pd.DataFrame(np.broadcast_to(series, tile.load.shape).reshape(35, -1).T, dtype=float)

    grid, pv = frame(found.grid), frame(tile.pv_output)
    apart = pv.clip(upper=tile.site.export_limit.astype(float), axis=1) * pv_apart
    bought, sold = grid.clip(lower=0), apart - grid.clip(upper=0)
    discharged, charged = (frame(sign * found.action).clip(lower=0) for sign in (-1, 1))
    battery = charged * tile.site.draw.item() - discharged * tile.site.delivery.item()
    curtailed = grid - apart - (frame(tile.load) - pv + battery)
    np.testing.assert_allclose(frame(found.curtailed), curtailed, atol=ROUNDING[precision])
    sums = bought, sold, bought * frame(tile.billed_buy), sold * frame(tile.billed_sell), discharged
    above_kinks = 0 * grid
    by_bucket = [each.groupby(bucket).sum() for each in (*sums, above_kinks)]
    by_bucket += [bought[inside].groupby(bucket[inside]).max() for inside in tile.in_window]
    whole = frame(found.curtailed).sum(), (grid - apart).max(), (apart - grid).max().clip(lower=0)
    rows = [*(each.reindex(range(7), fill_value=0) for each in by_bucket), *whole]
    np.testing.assert_allclose(found.totals, np.vstack(rows).T, rtol=1e-12, atol=1e-6)


def test_pv_with_a_meter_of_its_own_leaves_the_plan_alone():
    tile = tiles.with_errors(tiles.with_pv(problems(9, 5, 3, 24, LIMITS)[0], apart=True))
    no_pv = replace(tile, pv_kw=np.zeros(1), pv_apart=False)
    assert_close(run_tile(Exact(), tile, *SERIES), run_tile(Exact(), no_pv, *SERIES), SERIES[:4])


@each_precision
@pytest.mark.parametrize("horizon", [1, 3, "all"])
def test_simulate_without_series_gives_the_same_costs(horizon, precision):
    tile, battery, rules = problems(10, 67, 4, 9, LIMITS)
    # The loads are neither contiguous nor in order.
    given = tile.load.astype(precision)[::-1, :, ::-1], tile.buy, tile.sell, battery
    full, lean = (
        dervec.simulate(*given, rules=rules, horizon_days=horizon, series=series)
        for series in (True, False)
    )
    assert (lean.action, lean.state, lean.grid) == (None, None, None) and lean.converged.all()
    assert lean.cost.dtype == precision
    np.testing.assert_array_equal(lean.cost, full.cost)
    costs = full.grid * np.where(full.grid > 0, tile.buy, tile.sell) - 0.03 * full.action.clip(
        max=0
    )
    np.testing.assert_allclose(lean.cost, costs.sum(axis=-1), atol=ROUNDING[precision])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    "rules",
    [Rules(), Rules(export_limit=1.0), Rules(0.0, False, False)],
    ids=["none", "limit", "all"],
)
@pytest.mark.parametrize("path", PATHS)
def test_a_load_that_is_not_finite_is_named(path, rules, bad):
    control, own_prices = PATHS[path]
    tile, battery, _ = problems(11, 35, 4, 7, own_prices=own_prices)
    load, horizon = tile.load.astype("float32"), "all" if control == WHOLE else control.horizon_days
    load[33, 2, 5] = bad
    for scale, forecast in [(1, None), (0, None), (1, tile.load)]:
        given = load, scale * tile.buy, scale * tile.sell, battery, forecast
        with pytest.raises(InputError, match=rf"net_load\[33, 2, 5\] is {bad}"):
            dervec.simulate(*given, rules=rules, horizon_days=horizon, series=False)


def test_every_array_is_refused_if_any_axis_is_short():
    tile = tiles.with_marginal_costs(
        tiles.with_errors(tiles.with_pv(problems(12, 5, 3, 24, LIMITS)[0]))
    )
    tile = replace(tile, plan=tile.load, forecast=tile.load)
    arrays, structure = jax.tree.flatten(tile)
    tried = 0
    for place, array in enumerate(arrays):
        wrong = [array[..., : array.shape[-1] // 2], array[None], array[:0]]
        wrong += [array[:-1]] * (len(array) == 5)
        if array.ndim == 3:
            wrong.append(array[:, :-1])
        for each in wrong:
            if array is tile.in_window and not len(each):
                continue  # a bill need have no windows
            changed = structure.unflatten([*arrays[:place], each, *arrays[place + 1 :]])
            with pytest.raises(InputError, match="shape"):
                run_tile(Exact(), changed, "totals")
            tried += 1
    assert tried > 80


@pytest.mark.parametrize(
    ("control", "change", "message"),
    [
        (Follow(), {}, "needs plan"),
        (Exact(), {"sell": None}, "needs sell"),
        (Exact(), {"bucket": None}, "needs bucket"),
        (Exact(), {"pv_apart": True}, "needs pv_yield"),
        (Exact(), {"buckets": 2}, "from 0 to 1"),
        (Exact(), {"bucket": np.full(21, -1)}, "from 0 to 4"),
        (Exact(), {"demand_windows": 3}, "every demand window"),
        (Exact(0), {}, "a day or more"),
    ],
)
def test_a_job_that_would_read_outside_its_arrays_is_refused(control, change, message):
    tile = replace(tiles.with_billing(problems(13, 5, 3, 7)[0]), **change)
    with pytest.raises(InputError, match=message):
        run_tile(control, tile, "totals")


def test_results_go_only_into_arrays_that_fit_and_touch_nothing_else():
    tile, room = problems(14, 35, 3, 7)[0], np.full((37, 3, 7), np.nan)
    run_tile(Exact(), tile, "grid", out={"grid": room[1:-1]})
    np.testing.assert_array_equal(room[1:-1], run_tile(Exact(), tile, "grid").grid)
    assert np.isnan(room[[0, -1]]).all()
    read_only = np.broadcast_to(room[:35], (35, 3, 7))
    for wrong in (room, room[:35].astype("float32"), room[:35, :, ::-1], read_only):
        with pytest.raises(InputError, match="grid needs a contiguous array"):
            run_tile(Exact(), tile, "grid", out={"grid": wrong})


def test_an_unknown_kernel_is_refused(monkeypatch):
    monkeypatch.setenv("DERVEC_KERNEL", "baselin")
    with pytest.raises(InputError, match="Did you mean 'baseline'"):
        dervec.solve([1.0], 0.2, 0.1, Battery(1.0))
