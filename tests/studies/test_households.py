import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dervec
from dervec import Battery, Rules, Settings, Technology, studies
from dervec.tariffs.forms import built_in_policy
from dervec.tariffs.prices import step_prices
from tests.helpers import PDHG_ALONE, plain_files


@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [
        ("exact", 1e-5),
        pytest.param(PDHG_ALONE, 3e-3, marks=pytest.mark.slow),
        pytest.param("highs", 1e-5, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.parametrize("policy", [1, 2, 3, 4])
def test_real_homes(real_data, real_homes, solver, tolerance, policy):
    expected = pd.read_csv(real_data / "real-homes/expected-savings.csv").query("policy == @policy")
    found = studies.savings(real_homes, policy, settings=Settings(solver=solver))
    both = expected.merge(found, on="household", suffixes=("", "_found"))
    assert len(both) == len(found) == 73
    np.testing.assert_allclose(both["system_kw_found"], both["system_kw"], atol=1e-5)
    np.testing.assert_allclose(both["baseline_bill_found"], both["baseline_bill"], rtol=1e-6)
    assert ((both["bill_found"] - both["bill"]).abs() <= tolerance * both["baseline_bill"]).all()


def test_the_value_of_information_on_real_homes(real_homes):
    assert studies.information(real_homes)["value_of_information"].mean() == pytest.approx(
        42.2, abs=0.7
    )


def test_a_leap_year_from_summer_time_matches_a_direct_calculation(tmp_path):
    files = plain_files(tmp_path, homes=1, start="2015-07-01", days=366)
    technology = Technology(
        pv_share=0.7, storage_kwh_per_kw=2, charge_rate=0.2, inverter_efficiency=0.97
    )
    rules = Rules(export_limit=1.0, reserve=0.1, wear_cost=0.01)
    population = dervec.read_population(**files)
    (found,) = studies.savings(population, 3, settings=Settings(technology, rules)).itertuples()

    load, ghi = (
        pd.read_csv(files["meters"])["kwh"].to_numpy(),
        pd.read_csv(files["irradiance"])["ghi"].to_numpy()[:8784] / 1000,
    )
    kw = 0.7 * load.sum() / (0.97 * ghi.sum())
    buy = step_prices(built_in_policy(3), population.calendar, None, None).buy.reshape(366, 24)
    battery = Battery(2 * kw, max_charge=0.4 * kw, inverter_efficiency=0.97)
    bill = dervec.simulate(
        (load - 0.97 * kw * ghi).reshape(366, 24),
        buy,
        0.8 * buy,
        battery,
        solver="highs",
        rules=rules,
    ).cost.sum()
    assert (found.system_kw, found.baseline_bill, found.bill) == pytest.approx(
        (kw, load @ buy.ravel(), bill), rel=2e-6
    )
    assert found.normalized_savings == pytest.approx(found.savings / kw)


def test_a_short_period_is_scaled_to_a_year_with_a_warning(small):
    with pytest.warns(dervec.DervecWarning, match="21 days"):
        found = studies.savings(small, 3)
    np.testing.assert_allclose(
        found["normalized_savings"], found["savings"] / found["system_kw"] * 365 / 21
    )


def test_intervals_match_a_bootstrap_of_the_days():
    population = dervec.synthetic_population(1)
    (found,) = studies.savings(population, 3, settings=Settings(resamples=20_000)).itertuples()
    load = next(population.batches()).to_numpy(float).reshape(366, 24)
    pv = 0.92 * found.system_kw * population.irradiance[population.zone_of[0]].reshape(366, 24)
    buy = step_prices(built_in_policy(3), population.calendar, None, None).buy.reshape(366, 24)
    daily = (load * buy).sum(axis=1) - dervec.simulate(
        load - pv, buy, 0.8 * buy, Battery(found.system_kw)
    ).cost
    low, high = stats.bootstrap(
        [daily], np.sum, n_resamples=20_000, method="percentile", rng=0
    ).confidence_interval
    assert (found.savings_low, found.savings_high) == pytest.approx(
        (low, high), abs=0.03 * (high - low)
    )


def test_results_do_not_depend_on_batch_size_or_on_the_order_of_households(tmp_path):
    files = plain_files(tmp_path, homes=300, days=3)
    first = studies.savings(dervec.read_population(**files), 2, cv=0.5)
    for key in ("meters", "zones"):
        pd.read_csv(files[key], dtype=str).sample(frac=1, random_state=0).to_csv(
            files[key], index=False
        )
    again = studies.savings(
        dervec.read_population(**files), 2, cv=0.5, settings=Settings(batch_size=7)
    )
    pd.testing.assert_frame_equal(first, again, check_exact=True)


def test_a_homes_draws_depend_on_the_seed_and_its_id_alone():
    few, more = (
        studies.savings(dervec.synthetic_population(n), cv=0.5)["bill"] for n in (200, 900)
    )
    np.testing.assert_array_equal(few, more[:200])
    other = studies.savings(dervec.synthetic_population(200), cv=0.5, settings=Settings(seed=1))[
        "bill"
    ]
    assert (few != other).all()


def test_the_line_and_the_correlations_match_scipy(small):
    row = studies.information(small).iloc[2]
    line = stats.linregress(np.linspace(0, 1, 11), row.filter(like="bill_cv_").to_numpy(float))
    expected = line.slope, line.rvalue**2, line.slope / row["system_kw"] * 365 / 21
    assert tuple(row[["slope", "r_squared", "value_of_information"]]) == pytest.approx(expected)

    homes = studies.savings(small, [1, 2])
    one, two = (homes[homes["policy"] == policy] for policy in (1, 2))
    pairs = (
        (one["normalized_savings"], two["normalized_savings"]),
        *((h["savings"], h["normalized_savings"]) for h in (one, two)),
    )
    assert studies.correlations(homes)["spearman"].tolist() == pytest.approx(
        [stats.spearmanr(*pair)[0] for pair in pairs]
    )
    assert one.sort_values("rank")["normalized_savings"].is_monotonic_decreasing


def test_the_synthetic_population_lands_near_the_paper_and_nothing_is_solved_twice():
    population = dervec.synthetic_population()
    frames = studies.paper(population)
    median = frames["households"].groupby("policy")["normalized_savings"].median()
    assert 150 < median[1] < 300 and median[2] > median[3] > median[1]
    assert 35 < frames["information"]["value_of_information"].median() < 65
    assert frames["coordination"].groupby("pattern")["vca_share"].max().between(0.08, 0.18).all()
    assert frames["profiles"]["mean_kw"].mean() == pytest.approx(0.9, abs=0.07)
    group_years = 2 * (3 * 19 + 2)
    assert population.problems_solved == 366 * (1000 * (4 + 10) + group_years)
    studies.savings(population, [1, 2, 3, 4])
    studies.coordination(population, adoption=[0.33], patterns=["forward"])
    assert population.problems_solved == 366 * (1000 * 14 + group_years + 2)
