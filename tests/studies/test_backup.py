"""Survival in outages, against a plain loop."""

import jax
import numpy as np
import pytest

import dervec
from dervec import Car, InputError, Rules, Settings, Technology, studies
from dervec.model import outage
from dervec.solvers.problem import Site
from tests.helpers import plain_files

CELLS = 0.92**1.5


def hours_lasted(need, state, kwh, kw, step_hours):
    found = []
    for first, held in enumerate(state):
        steps = 0
        while steps < 168 / step_hours:
            held, wanted = held * 0.95 ** (step_hours / 24), need[(first + steps) % len(need)]
            if wanted > min(held * CELLS, kw * step_hours):
                break
            change = -wanted / CELLS if wanted > 0 else min(-wanted, kw * step_hours) * CELLS
            held, steps = min(held + change, kwh), steps + 1
        found.append(steps * step_hours)
    return np.array(found)


@pytest.mark.parametrize(("share", "reserve", "car"), [(1.0, None, None), (0.4, 0.3, Car(9))])
def test_survival_matches_a_plain_loop(tmp_path, share, reserve, car):
    homes = dervec.read_population(**plain_files(tmp_path, homes=5, days=5))
    technology = Technology(pv_kw=3, storage_kwh=8, storage_kw=2.5)
    settings = Settings(technology, Rules(reserve=reserve), precision="float64", car=car)
    found = studies.backup(homes, 3, share, settings=settings).set_index("household")
    for name, steps in studies.dispatch(homes, 3, settings=settings).groupby("household"):
        need, held = (share * steps["load_kwh"] - steps["pv_kwh"]).to_numpy(), steps["state_kwh"]
        for prefix, state in (("", np.r_[0, held[:-1]]), ("full_", np.full(len(need), 8.0))):
            hours = hours_lasted(need, state, 8, 2.5, 1)
            assert found.loc[name, f"{prefix}median_hours"] == np.median(hours)
            for length in (4, 24, 72):
                expected = (hours >= length).mean()
                assert found.loc[name, f"{prefix}share_{length}h"] == pytest.approx(
                    expected, abs=1e-6
                )
    assert (
        found["median_hours"].nunique() > 1 and (found["share_24h"] < found["full_share_24h"]).any()
    )


def test_half_hours_count_in_hours_and_no_battery_survives_nothing():
    homes = dervec.synthetic_population(2, step_minutes=30)
    settings = Settings(Technology(pv_kw=0, storage_kwh=10, storage_kw=6))
    found = studies.backup(homes, 3, settings=settings)
    load = next(homes.batches()).iloc[:, 0].to_numpy(float)
    expected = np.median(hours_lasted(load, np.full(len(load), 10.0), 10, 6, 0.5))
    assert found["full_median_hours"][0] == expected > 2
    with pytest.warns(dervec.DervecWarning, match="none survives"):
        none = studies.backup(homes, 3, settings=Settings(Technology(storage_kwh=0)))
    assert not none.filter(regex="hours|share").to_numpy().any()
    with pytest.raises(InputError, match="critical_share must be from 0 to 1"):
        studies.backup(homes, 3, 50)


@pytest.mark.parametrize("seed", range(3))
def test_runs_of_steps_equal_single_steps_for_any_leak(seed):
    random = np.random.default_rng(seed)
    leaks = np.array([1.0, 0.999, 0.9, 0.3])
    site = Site(*(np.full(4, each) for each in (6.0, 2.0, 3.0)), leaks, np.ones(4), np.ones(4))
    need, starts = random.normal(0.15, 1.3, (4, 50)), random.uniform(0, 6, (4, 2, 50))
    with jax.enable_x64():
        medians, shares = outage.survival(need, starts, site, 1)
    state, lasted, lasts = starts, np.zeros(starts.shape), np.ones(starts.shape, bool)
    for step in range(168):
        wanted = np.roll(need, -step, axis=1)[:, None]
        state = np.minimum(leaks[:, None, None] * state + np.minimum(-wanted, 2), 6)
        lasts &= (state >= 0) & (wanted <= 3)
        lasted += lasts
    np.testing.assert_array_equal(medians, np.median(lasted, axis=2))
    expected = (lasted[..., None] >= outage.OUTAGE_HOURS).mean(axis=2)
    np.testing.assert_allclose(shares, expected, atol=1e-6)
    assert len(np.unique(medians)) > 3
