"""Peaks and the cost shift against sums of HiGHS's plans; the settling point by brute force."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Battery, Rules, Settings, Technology, studies
from dervec.engine.fleet import homes as tiling
from tests.helpers import LA, hours, long_table, plain_files, prices_for, sun

PEAKS = ["peak_import_kw", "peak_export_kw", "max_ramp_kw"]
COORDINATED = [f"coordinated_{name}" for name in PEAKS]


def peaks(flow):
    return [max(flow.max(), 0), max(-flow.min(), 0), np.diff(flow).max()]


def by_highs(population, policy):
    """Each home's load, flow and savings, and a function from adopters to the group's flow."""
    prices, zones, days = prices_for(population, policy), population.zone_of, (-1, 24)
    load = population.loads(np.arange(len(population))).astype(float)
    yields = 0.92 * population.irradiance[zones]
    kw = load.sum(axis=1) / yields.sum(axis=1)
    pv, buy, sell = kw[:, None] * yields, prices.buy[0], prices.sell[zones % len(prices.sell)]

    def plan(net_load, sell, kwh):
        series = (each.reshape(days) for each in (net_load, buy, sell))
        return dervec.simulate(*series, Battery(kwh), solver="highs")

    def together(some):
        net_load = load.sum(axis=0) - pv[some].sum(axis=0)
        return plan(net_load, sell.mean(axis=0), kw[some].sum()).grid.ravel()

    plans = [plan(*home) for home in zip(load - pv, sell, kw, strict=True)]
    saved = load @ buy - [each.cost.sum() for each in plans]
    return load, np.array([each.grid.ravel() for each in plans]), saved, kw, together


@pytest.mark.parametrize("case", ["small", "real"])
@pytest.mark.slow
def test_against_sums_of_highs_plans(request, case):
    population = request.getfixturevalue("small" if case == "small" else "real_homes")
    policy = 1 if case == "small" else 3
    load, grid, saved, kw, together = by_highs(population, policy)
    found = studies.impact(
        population, policy, adoption=[0, 0.5, 1], patterns=["forward", "reverse"]
    )
    best_first, baseline = np.argsort(-saved / kw), load @ prices_for(population, policy).buy[0]
    for _, row in found.iterrows():
        order = best_first if row["pattern"] == "forward" else best_first[::-1]
        some, others = np.split(order, [int(row["adoption"] * len(kw))])
        flow = grid[some].sum(axis=0) + load[others].sum(axis=0)
        assert row[PEAKS].tolist() == pytest.approx(peaks(flow), rel=1e-4)
        if row["pattern"] == "forward":
            assert row[COORDINATED].tolist() == pytest.approx(peaks(together(some)), rel=1e-4)
        avoided = ((load - grid) * population.wholesale[population.zone_of])[some].sum()
        shift = saved[some].sum() - avoided
        expected = [saved[some].sum(), avoided, shift]
        assert row[["lost_revenue", "avoided_cost", "cost_shift"]].tolist() == pytest.approx(
            expected, rel=1e-5
        )
        bills = baseline.sum() - saved[some].sum()
        assert row["rate_rise"] * bills == pytest.approx(shift, rel=1e-4)
        each = shift / bills * baseline[others].mean() if len(others) else np.nan
        assert row["non_adopter_bill_rise"] == pytest.approx(each, rel=1e-4, nan_ok=True)
    nobody = found.iloc[0]
    assert nobody[PEAKS].tolist() == nobody[COORDINATED].tolist()
    assert nobody[PEAKS].tolist() == pytest.approx(peaks(load.sum(axis=0)), rel=1e-12)


@pytest.mark.parametrize(
    ("tariff", "rules"),
    [
        ("nem2", Rules()),
        ({"buy": 0.3, "sell": 0.1, "metering": "buy_all_sell_all"}, Rules()),
        (3, Rules(export_limit=0.5, wear_cost=0.01)),
    ],
)
def test_the_flows_and_bills_are_those_of_dispatch(small, tariff, rules):
    settings, order = Settings(rules=rules), small.households[[4, 1, 5, 0, 2, 3]]
    (row,) = studies.impact(
        small, tariff, adoption=0.5, patterns=[], order=order, settings=settings
    ).to_dict("records")
    steps = studies.dispatch(small, tariff, settings=settings)
    adopts = steps["household"].isin(order[:3])
    flow = steps["grid_kwh"].where(adopts, steps["load_kwh"]).groupby(steps["timestamp"]).sum()
    assert [row[name] for name in PEAKS] == pytest.approx(peaks(flow.to_numpy()), rel=1e-5)
    saved = studies.savings(small, tariff, settings=settings).set_index("household").loc[order[:3]]
    wear = (rules.wear_cost or 0) * (saved["cycles"] * saved["storage_kwh"]).sum()
    assert row["lost_revenue"] == pytest.approx(saved["savings"].sum() + wear)


def test_quarter_hours_by_hand():
    times = pd.date_range("2015-07-01", periods=96, freq="15min", tz=LA)
    kw = np.ones(96)
    kw[70:76] = [2, 4, 5, 3, 2, 1]  # up by 4 kW in three steps, and by 2 at most in one
    weather = pd.DataFrame({"timestamp": times, "ghi": 1000.0 * (times.hour == 12)})
    meters = long_table("household", "kwh", {"a": kw / 4, "b": kw / 4}, times)
    population = dervec.read_population(meters, weather, timezone=LA, step_minutes=15)
    settings = Settings(Technology(pv_kw=10, storage_kwh=0))
    with pytest.warns(dervec.DervecWarning, match="avoided cost is unknown"):
        found = studies.impact(
            population,
            {"buy": 0.2, "sell": 0},
            adoption=[0, 0.5],
            patterns="random",
            settings=settings,
        )
    np.testing.assert_allclose(found[PEAKS], [[10, 0, 8], [10, 9.2 - 2, 9.2]], rtol=1e-6)
    assert found["avoided_cost"].isna().all()
    np.testing.assert_allclose(found["cost_shift"], [0, 0.2], rtol=1e-6)  # one kWh at noon
    assert found["rate_rise"][1] == pytest.approx(0.2 / (0.2 * 2 * 26.75 - 0.2))


def test_blocks_and_batches_change_nothing(tmp_path, monkeypatch):
    files = plain_files(tmp_path, homes=300)

    def run(**keys):
        population = dervec.read_population(**files)
        return population, studies.impact(population, settings=Settings(**keys))

    whole = run()[1]
    monkeypatch.setattr(tiling, "_TILES_PER_BLOCK", 1)
    population, in_blocks = run(batch_size=1, checkpoints=tmp_path / "saved")
    assert len(list((tmp_path / "saved").glob("Adding up*/*.npz"))) == 4
    pd.testing.assert_frame_equal(in_blocks, whole, rtol=1e-10)
    pd.testing.assert_frame_equal(run()[1], in_blocks, check_exact=True)
    solved = population.problems_solved
    studies.impact(population)
    studies.settling_point(population)
    assert population.problems_solved == solved


def scaled(factor):
    buy = [{"rate": 0.4 * factor, "hours": "16-21"}, 0.2 * factor]
    return {"buy": buy, "sell": 0.05 * factor, "fixed_charge": {"per_day": 9 * factor}}


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Homes whose savings for each kW differ widely."""
    times, rng = hours("2015-07-01", 21), np.random.default_rng(0)
    loads = {
        f"{n:02d}": 0.1 + 3 * np.exp(-0.5 * ((times.hour.to_numpy() - rng.uniform(0, 24)) / 3) ** 2)
        for n in range(30)
    }
    population = dervec.read_population(
        long_table("household", "kwh", loads, times),
        pd.DataFrame({"timestamp": times, "ghi": sun(times)}),
        timezone=LA,
    )
    return replace(population, wholesale=rng.uniform(0.01, 0.06, (1, len(times))))


def test_the_settling_point_is_that_of_solving_again_at_every_rate(street):
    steps, outcomes = studies.dispatch(street, scaled(1), street.households), []
    fall = (steps["load_kwh"] - steps["grid_kwh"]).to_numpy().reshape(30, -1)
    avoided, today = fall @ street.wholesale[0], studies.savings(street, scaled(1))
    for share in (0.1, 0.3, 0.8, 1):
        price = today["normalized_savings"].quantile(share) + 0.01
        adopters, factor, counts = np.zeros(30, bool), 1.0, []
        for _ in range(200):
            homes = studies.savings(street, scaled(factor))
            gains = adopters | (homes["normalized_savings"] >= price).to_numpy()
            if counts and (gains == adopters).all():
                break
            adopters, counts = gains, [*counts, gains.sum()]
            revenue = homes["bill"].where(adopters, homes["baseline_bill"]).sum()
            factor *= (today["baseline_bill"].sum() - avoided[adopters].sum()) / revenue
        costs = studies.Costs(pv_cost_per_kw_year=price - 30, storage_cost_per_kwh_year=30)
        (found,) = studies.settling_point(street, scaled(1), costs).itertuples()
        assert (found.adopters, found.first_adoption) == (counts[-1], counts[0] / 30)
        assert found.rounds == np.count_nonzero(counts)
        assert 1 + found.rate_rise == pytest.approx(factor, rel=1e-6)
        assert found.settles == (counts[-1] < 30)
        outcomes.append((found.settles, found.rounds))
    assert outcomes[-1] == (True, 0) and not outcomes[0][0]
    assert any(settles and rounds > 1 for settles, rounds in outcomes), outcomes


def test_bills_that_add_up_to_a_credit_recover_nothing(small):
    tariff, settings = {"buy": 0.2, "sell": 0.2}, Settings(Technology(pv_share=2))
    found = studies.impact(small, tariff, adoption=1, settings=settings)
    assert found["rate_rise"].isna().all() and (found["cost_shift"] > 0).all()
    free = studies.Costs(0, 0)
    assert not studies.settling_point(small, tariff, free, settings=settings)["settles"][0]
