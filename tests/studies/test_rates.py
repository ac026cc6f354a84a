"""Revenue-neutral comparison against fresh runs and HiGHS, and design against a QP and a grid."""

import gzip
import json
from dataclasses import replace
from itertools import islice, product

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.optimize import LinearConstraint, minimize

import dervec
from dervec import Car, DervecWarning, InputError, Rules, Settings, Technology, studies
from dervec.tariffs.forms import EXAMPLES
from tests.helpers import keys, prices_for, write
from tests.studies.test_weights import WEIGHTS, copies_of, with_weights

SYSTEMS = Settings(Technology(pv_kw=2, storage_kwh=6))
INCOME = ["low", "high", "low", "high", "low", "middle"]
STEEP = {"buy": [{"rate": 0.5, "hours": "16-21"}, 0.15], "sell": {"share": 0.3}}
CANDIDATES = {
    "steep": STEEP,
    "tiers": "tiered",
    "banked": {"buy": STEEP["buy"], "metering": "net_metering", "true_up_rate": 0.03},
    "credit": "nem2",
    "demand": {
        "buy": 0.15,
        "sell": 0.04,
        "demand": [{"rate": 6}],
        "fixed_charge": {"per_day": 0.1},
    },
    "apart": {"buy": 0.3, "sell": 0.1, "metering": "buy_all_sell_all"},
    "dynamic": 2,
    "spot": {"buy": "wholesale", "sell": {"share": 0.5}, "fixed_charge": {"per_month": 5}},
}


@pytest.fixture
def sample(small):
    return with_weights(small, WEIGHTS, income=INCOME)


def revenue(rows, column="bill"):
    return rows["weight"] @ rows[column]


@pytest.mark.parametrize("neutral", ["energy", "fixed", "all"])
def test_an_adjusted_tariff_run_afresh_raises_todays_revenue(sample, neutral, tmp_path):
    found = studies.rates(sample, 3, CANDIDATES, neutral, 0.4, settings=SYSTEMS)
    today = studies.savings(sample, 3, settings=SYSTEMS)
    for name, rows in found.groupby("candidate"):
        file = dervec.write_tariff(found.attrs["tariffs"][name], tmp_path / "t.yaml")
        again, adopted = studies.savings(sample, file, settings=SYSTEMS), rows["adopted"].to_numpy()
        for column, run in (("bill", again), ("current_bill", today)):
            blend = adopted * run["bill"] + (1 - adopted) * run["baseline_bill"]
            np.testing.assert_allclose(rows[column], blend, atol=1e-4, err_msg=name)
        assert revenue(rows) == pytest.approx(revenue(rows, "current_bill"), rel=1e-5), name
    assert adopted @ WEIGHTS == 6
    assert today["savings"][adopted == 1].min() >= today["savings"][adopted == 0].max()


def test_bills_and_alignment_by_highs_and_by_hand(sample):
    found = studies.rates(sample, 3, STEEP, residual="energy", settings=SYSTEMS)
    factor = found["adjustment"][0]
    by_hand = STEEP | {"buy": [{"rate": 0.5 * factor, "hours": "16-21"}, 0.15 * factor]}
    steps = studies.dispatch(sample, by_hand, settings=replace(SYSTEMS, solver="highs"))
    grid, buy, sell = (steps[c].to_numpy().reshape(6, -1) for c in ("grid_kwh", "buy", "sell"))
    bill = np.where(grid > 0, buy * grid, sell * grid).sum(axis=1)
    np.testing.assert_allclose(found["bill"], bill, atol=1e-4)
    cost, bought = (grid * sample.wholesale[sample.zone_of]).sum(axis=1), grid.clip(0).sum(axis=1)
    wanted = bill - cost - WEIGHTS @ (bill - cost) * bought / (WEIGHTS @ bought)
    np.testing.assert_allclose(found["alignment"], wanted, atol=1e-3)


def test_wear_is_no_revenue_and_cars_are_planned(small):
    settings = replace(SYSTEMS, rules=Rules(wear_cost=0.02), car=Car(kwh_per_day=6))
    found = studies.rates(small, 3, STEEP, None, settings=settings)
    homes = studies.savings(small, STEEP, settings=settings)
    np.testing.assert_allclose(found["bill"], homes["bill"] - 0.02 * 6 * homes["cycles"], atol=1e-4)
    np.testing.assert_allclose(found["baseline_bill"], homes["baseline_bill"], atol=1e-4)


def test_groups_equal_those_of_the_copies(small, sample):
    found, copies = (
        studies.rates(each, 3, ["tiered", STEEP], adoption=0.5, settings=SYSTEMS)
        for each in (sample, copies_of(small, WEIGHTS, income=INCOME))
    )
    assert found["adopted"].between(0.01, 0.99).any()
    groups = studies.rate_groups(found, "income")
    pd.testing.assert_frame_equal(groups, studies.rate_groups(copies, "income"), atol=1e-4)
    low = copies[(copies["candidate"] == "My tariff") & (copies["income"] == "low")]["change"]
    row = groups.set_index(["candidate", "group"]).loc["My tariff", "low"]
    columns = ["customers", "mean_change", "p10_change", "p90_change", "share_paying_more"]
    wanted = [len(low), low.mean(), *low.quantile([0.1, 0.9]), (low > 0).mean()]
    assert row[columns].to_numpy().ravel().tolist() == pytest.approx(wanted, abs=1e-4)


def test_the_parts_of_a_home_are_whole_customers(small):
    counts = np.full(6, 5)
    found, copies = (
        studies.rates(each, 3, STEEP, adoption=0.3, settings=SYSTEMS)
        for each in (with_weights(small, counts), copies_of(small, counts))
    )
    assert 0.8 in found["adopted"].tolist()
    pd.testing.assert_frame_equal(*map(studies.rate_groups, (found, copies)), atol=1e-4)


def test_with_no_systems_it_needs_no_weather(small_files):
    homes = dervec.read_population(small_files["meters"], needs_sun=False)
    with pytest.warns(DervecWarning, match="alignment is NaN"):
        found = studies.rates(homes, {"buy": 0.3, "sell": 0}, {"buy": 0.2, "sell": 0})
    assert not found["adopted"].any() and found["alignment"].isna().all()
    np.testing.assert_allclose(found["adjustment"], 1.5)


@pytest.mark.parametrize(
    ("candidate", "neutral", "reason"),
    [
        ({"buy": 0.2, "sell": 0, "fixed_charge": {"per_month": 900}}, "energy", "other charges"),
        ({"buy": 0.2, "sell": 0, "minimum": {"per_month": 900}}, "fixed", "minimum holds"),
        ({"buy": 0, "sell": 0}, "all", "add up to nothing"),
    ],
)
def test_a_candidate_that_cannot_be_neutral(small, candidate, neutral, reason):
    with pytest.raises(InputError, match=f"the closest is .* {reason}"):
        studies.rates(small, 3, candidate, neutral)


@pytest.mark.parametrize("policy", [1, 2, 3, 4, *EXAMPLES, *CANDIDATES.values()], ids=str)
def test_a_written_tariff_has_the_same_prices(small, policy, tmp_path):
    file = dervec.write_tariff(policy, tmp_path / "t.yaml")
    assert prices_for(small, file).fingerprint == prices_for(small, policy).fingerprint


def test_a_table_of_prices_is_adjusted_too(small, tmp_path):
    times = small.calendar.steps
    table = pd.DataFrame({"timestamp": times, "buy": 0.2 + times.hour / 100, "sell": 0.05})
    table.to_csv(tmp_path / "prices.csv", index=False)
    found = studies.rates(small, 3, tmp_path / "prices.csv")
    prices = dervec.read_tariff(found.attrs["tariffs"]["prices"]).prices(times)
    np.testing.assert_allclose(prices, table[["buy", "sell"]] * [found["adjustment"][0], 1])


def test_real_urdb_rates_survive_being_written(real_data, tmp_path):
    home, written = dervec.synthetic_population(1), 0
    with gzip.open(real_data / "rates/rates.jsonl.gz") as lines:
        for rate in map(json.loads, islice(lines, 0, None, 40)):
            file = dervec.write_tariff(rate, tmp_path / "t.yaml")
            assert prices_for(home, file).fingerprint == prices_for(home, rate).fingerprint
            written += 1
    assert written > 70


def shape(peak, off_peak, fixed):
    buy = [{"rate": peak, "hours": "16-21"}, {"rate": off_peak}]
    return {"buy": buy, "sell": 0.02, "fixed_charge": {"per_month": fixed}}


BOUNDS = np.array([[0.1, 0.7], [0.05, 0.4], [0, 40]])
TEMPLATE = shape(*({"between": list(pair)} for pair in BOUNDS))


def square(rows):
    return np.average(rows["alignment"] ** 2, weights=rows["weight"])


@pytest.mark.parametrize("max_rise", [None, 3])
def test_design_with_no_batteries_against_a_quadratic_program(sample, max_rise):
    load, hour = sample.loads(np.arange(6)).astype(float), sample.calendar.steps.hour
    peak = (hour >= 16) & (hour < 21)
    use = np.column_stack([load @ peak, load @ ~peak, np.full(6, 21 / 31)])
    today = studies.rates(sample, 3, 3, None)["current_bill"].to_numpy()
    cost, mean = (load * sample.wholesale[sample.zone_of]).sum(axis=1), WEIGHTS / WEIGHTS.sum()
    wanted = cost + mean @ (today - cost)
    limits = [LinearConstraint(mean @ use, *[mean @ today] * 2)]
    if max_rise:
        order, inside = np.argsort(load.sum(axis=1)), np.empty(6)
        inside[order] = (mean[order].cumsum() - mean[order] / 2) * 4 // 1
        groups = [*(inside == n for n in range(4)), *(np.equal(INCOME, n) for n in set(INCOME))]
        means = np.array([mean * g / (mean @ g) for g in groups if mean @ g])
        limits.append(LinearConstraint(means @ use, ub=means @ today + max_rise))
    best = minimize(
        lambda x: mean @ (use @ x - wanted) ** 2, BOUNDS.mean(1), bounds=BOUNDS, constraints=limits
    )
    tariff = studies.design(sample, 3, TEMPLATE, max_rise=max_rise, by="income")
    found = studies.rates(sample, 3, tariff, None)
    assert best.success and square(found) == pytest.approx(best.fun, rel=1e-3)
    assert revenue(found) == pytest.approx(WEIGHTS @ today, rel=1e-5)
    rises = studies.rate_groups(found, "income")["mean_change"]
    assert rises.max() == pytest.approx(3, abs=0.01) if max_rise else rises.max() > 3


def test_design_with_batteries_beats_a_grid(small):
    tariff = studies.design(small, 3, TEMPLATE, 0.5, settings=SYSTEMS)
    found = studies.rates(small, 3, tariff, None, 0.5, settings=SYSTEMS)
    assert revenue(found) == pytest.approx(revenue(found, "current_bill"), rel=1e-5)
    grid = [
        shape(*point) for point in product([0.3, 0.36, 0.4, 0.45, 0.6, 0.9], [0.3], [0, 20, 40])
    ]
    tried = studies.rates(small, 3, grid, "energy", 0.5, settings=SYSTEMS)
    allowed = [
        square(tried[tried["candidate"] == name])
        for name, each in tried.attrs["tariffs"].items()
        if 0.1 <= each["buy"][0]["rate"] <= 0.7 and 0.05 <= each["buy"][1]["rate"] <= 0.4
    ]
    assert len(allowed) > 10 and square(found) <= min(allowed) * (1 + 1e-4)


@pytest.mark.parametrize(
    "rate",
    [
        {"tiers": [{"rate": {"between": [0.05, 0.9]}, "max": 100}, 0.4]},
        {"rate": {"between": [0.05, 0.9]}, "name": "energy"},
    ],
    ids=["tiers", "one name"],
)
def test_net_metered_rates_that_meet_still_raise_the_revenue(small_files, rate):
    meters = pd.read_csv(small_files["meters"], dtype={"household": str})
    meters["kwh"] -= 1.5 * meters["timestamp"].str[11:13].between("09", "15")
    homes = dervec.read_population(**small_files | {"meters": meters}, existing_pv=True)
    template = TEMPLATE | {"buy": [rate | {"hours": "16-21"}, rate], "metering": "net_metering"}
    del template["sell"]
    found = studies.rates(homes, 3, studies.design(homes, 3, template), None)
    assert revenue(found) == pytest.approx(revenue(found, "current_bill"), rel=1e-5)


def test_a_number_that_no_bill_depends_on_does_not_bind(cli, small_files, tmp_path):
    write(tmp_path / "t.yaml", "buy: {between: [0, 1]}\nsell: {between: [0, 0.04]}\n")
    code, said = cli("study=design", "policy=3", "design.template=t.yaml", *keys(small_files))
    said = " ".join(said.split())
    assert code == 0 and "No bound binds" in said and "no bill depends on sell" in said


@pytest.mark.parametrize(
    ("template", "keys", "message"),
    [
        (shape({"between": [0, 0.1]}, 0.1, 0), {}, r"at most .* \(6\d\.\d%\) short of the revenue"),
        (shape({"between": [0.5, 1]}, 0.5, 0), {}, "at least .* more than the revenue"),
        (
            shape(0.1, 0.1, {"between": [0, 500]}),
            {"max_rise": 1},
            r"keep them to is about [1-9]\d\.",
        ),
        (shape({"between": [1, 0]}, 0.1, 0), {}, "the lower one first"),
        (shape(0.3, 0.1, 0), {}, "leaves no number open"),
        ({"buy": {"tiers": [{"rate": 1, "max": {"between": [1, 2]}}, 2]}}, {}, "only a price"),
    ],
)
def test_a_template_that_cannot_work(small, template, keys, message):
    with pytest.raises(InputError, match=message):
        studies.design(small, 3, template, **keys)


def test_the_least_rise_that_is_named_is_the_least(small):
    template = shape({"between": [0.1, 0.12]}, 0.1, {"between": [0, 500]})
    with pytest.raises(InputError, match=r"keep them to is about 20\.43\."):
        studies.design(small, 3, template, max_rise=1)
    found = studies.rates(small, 3, studies.design(small, 3, template, max_rise=20.5), None)
    assert studies.rate_groups(found)["mean_change"].max() == pytest.approx(20.5, abs=1e-3)


def test_the_command_saves_and_reports_a_design(cli, small_files, tmp_path):
    template = write(tmp_path / "shape.yaml", yaml.safe_dump(json.loads(json.dumps(TEMPLATE))))
    code, said = cli(
        "study=design", "policy=3", f"design.template={template}", *keys(small_files), "out=o"
    )
    assert code == 0 and "fixed_charge per_month is at its upper bound" in said
    results = dervec.load_results(tmp_path / "o")
    again = studies.savings(
        dervec.read_population(**small_files), tmp_path / "o/tariffs/shape.yaml"
    )
    np.testing.assert_allclose(again["baseline_bill"], results["rates"]["bill"], rtol=1e-6)
    assert results["design"]["binds"].tolist()[-1] == "high"


def test_a_run_keeps_the_saved_tariff_that_it_was_given(cli, small_files, tmp_path):
    given = *keys(small_files), "out=o"
    code, said = cli("study=rates", "policy=3", "rates.candidates=[3]", *given)
    assert code == 0 and "no customer's bill changes" in " ".join(said.split())
    assert "21 days, so figures per year are scaled" in " ".join(said.split())
    (saved,) = (tmp_path / "o/tariffs").iterdir()
    code, said = cli(f"tariff={saved}", "overwrite=true", *given)
    assert code and "would replace" in " ".join(said.split()) and saved.exists()


def test_the_solver_of_a_candidate_is_named(cli, small_files, tmp_path):
    write(tmp_path / "new.yaml", "buy: 0.2\nsell: -0.04\n")
    given = "study=rates", "policy=3", "rates.candidates=new.yaml", "rates.adoption=0.5", "out=o"
    assert cli(*given, *keys(small_files))[0] == 0
    assert json.loads((tmp_path / "o/summary.json").read_text())["solver"] == "exact and dp"
