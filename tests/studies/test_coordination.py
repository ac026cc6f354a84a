import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Battery, Settings, studies
from dervec.model import draws
from dervec.model.forecast import error_draws
from dervec.model.weights import share_of
from tests.helpers import PDHG_ALONE, plain_files, prices_for, write


def test_real_homes(real_data, real_homes):
    expected = pd.read_csv(real_data / "real-homes/expected-coordination.csv")
    both = expected.merge(studies.coordination(real_homes, cv=0), on=["pattern", "adoption"])
    assert len(both) == 40
    for column in ("separate_cost", "coordinated_cost", "vca", "baseline_cost"):
        np.testing.assert_allclose(both[f"{column}_y"], both[f"{column}_x"], atol=1e-5 * 200_250)


@pytest.mark.parametrize(
    ("law", "variation"),
    [
        ("hour_ahead", lambda kw: np.sqrt(54.4**2 / kw**0.91 + 1.19**2) / 100),
        ("day_ahead", lambda kw: np.sqrt(3562 / kw + 41.9) / 100),
    ],
)
def test_vci_matches_a_direct_calculation(small, law, variation):
    prices, zones = prices_for(small, 1), small.zone_of
    load, sun = next(small.batches()).to_numpy(float).T, small.irradiance[zones]
    kw = load.sum(axis=1) / (0.92 * sun.sum(axis=1))
    pv, buy, sell = kw[:, None] * sun, prices.buy[0], prices.sell[zones]

    def bill(load, pv, sell, size, key=None, spreads=(0, 0)):
        errors = (
            [np.asarray(e)[0, : 21 * 24] for e in error_draws(draws.keys_for(0, *key), 21)]
            if key
            else (0, 0)
        )
        guess_load, guess_pv = (
            np.maximum(x + s * x.mean() * e, 0)
            for x, s, e in zip((load, pv), spreads, errors, strict=True)
        )
        net, q, r, guess = (
            x.reshape(21, 24) for x in (load - 0.92 * pv, buy, sell, guess_load - 0.92 * guess_pv)
        )
        return dervec.simulate(net, q, r, Battery(size), guess, "highs").cost.sum()

    alone = np.array([bill(load[i], pv[i], sell[i], kw[i]) for i in range(6)])
    adopters = np.argsort((alone - load @ buy) / kw)[:3]
    erring = [
        bill(load[i], pv[i], sell[i], kw[i], ("forecast", [small.households[i]]), (0.4, 0.4))
        for i in adopters
    ]
    group = load.sum(axis=0), pv[adopters].sum(axis=0), sell.mean(axis=0), kw[adopters].sum()
    others = np.delete(load @ buy, adopters).sum()
    vca = alone[adopters].sum() + others - bill(*group)
    vci = (
        sum(erring)
        + others
        - bill(*group, ("coordinator", ["group"]), [variation(x.mean()) for x in group[:2]])
        - vca
    )

    (found,) = studies.coordination(
        small, adoption=0.5, cv=0.4, patterns="forward", error_law=law
    ).itertuples()
    assert (found.vca, found.vci) == pytest.approx((vca, vci), abs=1e-6 * found.baseline_cost)
    assert found.capacity_share == pytest.approx(kw[adopters].sum() / kw.sum())
    assert abs(vci) > 1e-4 * found.baseline_cost


@pytest.mark.parametrize("solver", ["exact", PDHG_ALONE, "highs"], ids=str)
def test_a_group_of_one_has_no_vca(tmp_path, solver):
    alone = dervec.read_population(**plain_files(tmp_path, homes=1))
    found = studies.coordination(alone, cv=0, settings=Settings(solver=solver))
    assert found["vca_share"].abs().max() < (2e-4 if solver == PDHG_ALONE else 1e-6)


def test_a_group_battery_that_does_not_leak_is_worth_a_little_more(small):
    leaky, tight = (
        studies.coordination(small, adoption=1, cv=0, self_discharge=leaks)["vca_share"][0]
        for leaks in (True, False)
    )
    assert 1e-4 < tight - leaky < 1e-2


def test_vca_is_zero_when_sell_equals_buy(small, tmp_path):
    tariff = write(
        tmp_path / "net.yaml",
        'buy: [{rate: 0.4, hours: "16-21"}, 0.2]\nsell: {share: 1}\nfixed_charge: {per_day: 1}',
    )
    assert studies.coordination(small, tariff, cv=0)["vca_share"].abs().max() < 1e-6


def test_the_ends_of_the_sweep(small):
    found = studies.coordination(small, 3)
    assert len(found) == 3 * 21 * 11
    assert found.query("adoption == 0")["vca_share"].abs().max() < 1e-8  # loads are float32
    assert (found.query("cv == 0")["vci"] == 0).all()
    assert found["vca_share"].min() > -1e-7 and found["vca_share"].max() > 0.01
    full = [
        studies.coordination(small, 3, adoption=1, cv=0.5, patterns=[p]).iloc[0]
        for p in ("forward", "reverse", "random")
    ]
    for row in full:
        assert (row["vca"], row["vci"], row["capacity_share"]) == pytest.approx(
            (full[0]["vca"], full[0]["vci"], 1)
        )
    peak = studies.peak_adoption(found).query("pattern == 'reverse' and cv == 0").iloc[0]
    assert peak["vca"] == found.query("pattern == 'reverse'")["vca"].max()


def test_an_order_of_ones_own(small):
    worst_first = studies.savings(small).sort_values("normalized_savings")["household"].tolist()
    found = studies.coordination(small, cv=0, patterns=["reverse"], order=worst_first)
    np.testing.assert_allclose(
        *(
            found.query("pattern == @name", local_dict={"name": n})["vca"]
            for n in ("reverse", "custom")
        )
    )
    for order, message in [
        (worst_first[1:], "leaves out"),
        ([*worst_first, "x"], "not in the population"),
        (worst_first * 2, "repeats"),
    ]:
        with pytest.raises(dervec.InputError, match=message):
            studies.coordination(small, order=order)


def test_adopters_are_counted_without_rounding_error():
    assert [share_of(np.ones(100), rate) for rate in np.linspace(0, 1, 101)] == list(range(101))
    assert [
        share_of(np.ones(homes), rate) for homes, rate in [(3, 1 / 3), (73, 0.05), (500_000, 0.35)]
    ] == [
        1,
        3,
        175_000,
    ]
