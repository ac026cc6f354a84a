"""A sample with whole weights gives what the population of its copies gives."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import Car, DervecWarning, InputError, Rules, Settings, studies
from dervec.model import weights
from tests.helpers import write

WEIGHTS = np.array([3, 0, 1, 5, 2, 4])
ORDERED = {"patterns": ["forward", "reverse"], "adoption": [0, 0.1, 0.3, 0.5, 0.75, 1]}


def with_weights(population, values, **others):
    return replace(population, attributes=pd.DataFrame({"weight": values, **others}))


def copies_of(population, counts, **attributes):
    rows = np.arange(len(population)).repeat(counts)
    ids = [f"{name}-{n:02d}" for n, name in enumerate(population.households[rows])]
    table = pd.DataFrame(attributes).iloc[rows].reset_index(drop=True) if attributes else None
    return replace(
        population,
        households=ids,
        zone_of=population.zone_of[rows],
        loads=lambda chosen: population.loads(rows[chosen]),
        attributes=table,
    )


@pytest.fixture
def pair(small):
    return with_weights(small, WEIGHTS), copies_of(small, WEIGHTS)


def assert_same(found, wanted):
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_statistics_equal_those_of_the_copies(seed):
    rng = np.random.default_rng(seed)
    values, other, counts = (
        rng.integers(0, 6, 12) * 1.0,
        rng.normal(size=12),
        rng.integers(0, 4, 12),
    )
    shares = np.linspace(0, 1, 21)
    wanted = np.quantile(values.repeat(counts), shares)
    np.testing.assert_allclose(weights.quantiles(values, counts, shares), wanted)
    ranks = (pd.Series(each.repeat(counts)).rank() for each in (values, other))
    assert weights.rank_correlation(values, other, counts) == pytest.approx(pd.Series.corr(*ranks))


def test_weights_that_are_not_whole_have_no_scale():
    assert weights.median([1, 2, 3, 10], [0.25] * 4) == 2.5
    assert weights.median([1, 2, 3, 10], [0.1, 0.1, 0.1, 0.4]) == 10
    assert weights.share_of(np.array([0.5, 1, 2]), 0.5) == 1.75


def test_bills_ranks_and_correlations(pair):
    sample, copies = (studies.savings(each, [1, 2]) for each in pair)
    firsts = copies.groupby(["tariff", copies["household"].str[:3]]).first()
    counted = sample[sample["weight"] > 0]
    for column in ("baseline_bill", "bill", "rank"):
        np.testing.assert_allclose(counted[column], firsts[column], rtol=1e-6)
    assert_same(studies.correlations(sample), studies.correlations(copies))


@pytest.mark.parametrize(
    ("policy", "settings"),
    [
        (2, None),
        ("tiered", Settings(rules=Rules(export_limit=1))),
        (1, Settings(car=Car(kwh_per_day=6))),
    ],
)
def test_coordination_and_impact(pair, policy, settings):
    for study, keys in ((studies.coordination, {"cv": 0}), (studies.impact, {})):
        assert_same(*(study(each, policy, settings=settings, **ORDERED, **keys) for each in pair))


def test_the_settling_point_and_the_market_curve(pair):
    costs = studies.Costs(pv_capital_per_kw=3300, storage_capital_per_kwh=300)
    points = [studies.settling_point(each, 1, costs) for each in pair]
    assert points[0]["adopters"][0] > 0
    assert_same(*points)
    assert_same(*(studies.market_curve(studies.sizing(each, 1, costs)) for each in pair))


def test_sharing_blends_a_home_that_adopts_in_part(pair):
    sample, copies = (studies.sharing(each, 3, 0.5) for each in pair)
    means = copies.groupby(copies["household"].str[:3]).mean(numeric_only=True)
    counted = sample[sample["weight"] > 0]
    assert counted["adopted"].between(0.01, 0.99).sum() == 1
    np.testing.assert_allclose(counted["adopted"], means["adopter"])
    for column in ("alone_bill", "shared_bill"):
        np.testing.assert_allclose(counted[column], means[column], atol=1e-4)


def test_fractional_weights_scale_the_group(small):
    whole, halves = (
        studies.impact(
            with_weights(small, WEIGHTS * scale), 3, adoption=[0.2, 1], patterns="forward"
        )
        for scale in (1, 0.5)
    )
    assert halves["adopters"].tolist() == [1.5, 7.5]
    for column in ("peak_import_kw", "coordinated_peak_export_kw", "lost_revenue"):
        np.testing.assert_allclose(2 * halves[column], whole[column], rtol=1e-5)


def test_a_changed_weight_reuses_nothing(small, tmp_path):
    settings, sample = Settings(checkpoints=tmp_path), with_weights(small, WEIGHTS)
    first = studies.savings(sample, 2, settings=settings)["bill"]
    sample.attributes["weight"] = WEIGHTS[::-1]
    wanted = studies.savings(with_weights(small, WEIGHTS[::-1]), 2)["bill"]
    assert studies.savings(sample, 2, settings=settings)["bill"].equals(wanted)
    assert not np.allclose(first, wanted, rtol=1e-4)


def test_attributes_keep_their_text_and_their_names(small_files, tmp_path):
    rows = [f'00{n};{n},5;0213{n};"45.000,5";None;{n}' for n in reversed(range(6))]
    table = write(tmp_path / "a.csv", "\n".join(["Household;Weight;zip;income;band;bill", *rows]))
    homes = studies.savings(dervec.read_population(**small_files, attributes=table), 3)
    assert homes["weight"].tolist() == [n + 0.5 for n in range(6)]
    last = homes.iloc[-1][["zip", "income", "band", "attribute.bill"]]
    assert last.tolist() == ["02135", 45000.5, "None", 5]


@pytest.mark.parametrize(
    ("cell", "message"),
    [("", "'005' is missing"), ("-1", "'005' is -1"), ("many", "line 7: the weight 'many'")],
)
def test_a_bad_weight_is_refused(small_files, tmp_path, cell, message):
    rows = [f"00{n},1" for n in range(5)] + [f"005,{cell}"]
    table = write(tmp_path / "a.csv", "\n".join(["household,weight", *rows]))
    with pytest.raises(InputError, match=message):
        dervec.read_population(**small_files, attributes=table)


def test_nothing_about_a_home_is_dropped_in_silence(small_files):
    zones = pd.read_csv(small_files["zones"], dtype=str).assign(wgt=2)
    with pytest.warns(DervecWarning, match=r"passed over the column\(s\) wgt"):
        dervec.read_population(**small_files | {"zones": zones})
    with pytest.warns(DervecWarning, match="set data.weight=wgt"):
        assert dervec.read_population(**small_files, attributes=zones).weights is None
    with pytest.raises(InputError, match=r"no row for 1 household\(s\) \(000\)"):
        dervec.read_population(**small_files, attributes=zones[1:], weight="wgt")


def figures(tree, path=""):
    if not isinstance(tree, dict):
        return {} if tree is None else {path: tree}
    return {k: v for key, each in tree.items() for k, v in figures(each, f"{path}/{key}").items()}


def sample_and_copies(files, folder):
    """The keys for each, with an attribute that a spreadsheet would take for a formula."""
    homes = pd.DataFrame({"household": [f"00{n}" for n in range(6)], "=band": [*"aabbcc"]})
    homes.assign(weight=WEIGHTS).to_csv(folder / "sample.csv", index=False)
    copies = homes.loc[homes.index.repeat(WEIGHTS)].reset_index(drop=True)
    copies["copy"] = copies["household"] + "-" + copies.index.map("{:02d}".format)
    tables = {key: pd.read_csv(files[key], dtype=str) for key in ("meters", "zones")}
    for key, table in (tables | {"attributes": homes}).items():
        rows = table.merge(copies[["household", "copy"]]).drop(columns="household")
        rows.rename(columns={"copy": "household"}).to_csv(folder / f"{key}.csv", index=False)
    own = {key: folder / f"{key}.csv" for key in (*tables, "attributes")}
    both = files | {"attributes": folder / "sample.csv"}, files | own
    return [[f"data.{key}={path}" for key, path in each.items()] for each in both]


@pytest.mark.parametrize(
    "keys",
    [
        "study=coordination policy=2 coordination.cv=[0] coordination.patterns=[forward]",
        "study=impact coordination.patterns=[reverse]",
        "study=sharing policy=3 sharing.adoption=0.5",
        "study=sizing",
        "study=lifetime costs.pv_life_years=3",
        "study=backup",
        "study=rates rates.candidates=[tiered] rates.adoption=0.5 rates.by=[zone]",
    ],
    ids=lambda keys: keys.split()[0],
)
@pytest.mark.slow
def test_the_reports_figures(cli, small_files, tmp_path, keys):
    summaries = []
    for out, files in enumerate(sample_and_copies(small_files, tmp_path)):
        assert cli(*keys.split(), *files, f"out={out}", "csv=true")[0] == 0
        summaries.append(json.loads((tmp_path / f"{out}/summary.json").read_text()))
    sample, copies = (figures(summary["headline"]) for summary in summaries)
    assert sample == pytest.approx(copies, rel=1e-4, abs=1e-4)
    table = "rates" if "rates" in keys else "households"
    assert '"\'=band"' in (tmp_path / f"0/{table}.csv").read_text().splitlines()[0]


def test_customers_of_a_heavy_home_adopt_apart_in_the_random_order(small):
    sample = with_weights(small, 2000 * WEIGHTS)
    half, whole = studies.impact(sample, 3, adoption=[0.5, 1], patterns="random")["lost_revenue"]
    assert half == pytest.approx(whole / 2, rel=0.02)
    shares = studies.sharing(sample, 3, 0.5, pattern="random")["adopted"][WEIGHTS > 0]
    np.testing.assert_allclose(shares, 0.5, atol=0.04)


def test_a_frame_may_spell_its_weights_with_a_capital(small):
    sample = replace(small, attributes=pd.DataFrame({"Weight": WEIGHTS}))
    assert sample.weights.tolist() == WEIGHTS.tolist()


def test_a_saved_frame_keeps_its_dates_and_drops_its_row_numbers(cli, tmp_path):
    ids = dervec.synthetic_population(3).households
    table = pd.DataFrame({"household": ids, "weight": [1, 2, 4], "since": pd.Timestamp("2020-1-2")})
    table.iloc[[2, 0, 1]].to_parquet(tmp_path / "a.parquet")
    given = "data.households=3", "data.attributes=a.parquet"
    assert cli(*given, "out=o")[0] == 0
    assert list(dervec.load_results(tmp_path / "o")["households"])[-2:] == ["weight", "since"]
    code, said = cli("study=inspect", *given)
    assert code == 0 and "stand for 7 customers" in " ".join(said.split())
    assert "no effect" not in said
