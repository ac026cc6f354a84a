"""A key that does nothing gets a warning."""

import re

import pytest

import dervec
from dervec.experiments import run
from tests.helpers import home_load, hours, keys, long_table, plain_files, sun, write


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return plain_files(tmp_path_factory.mktemp("tiny"), homes=2, days=2)


def idle(text):
    found = re.findall(r"Warning: ([\w., ]+) ha(?:s|ve) no effect", text)
    return {key for names in found for key in names.split(", ")}


@pytest.fixture
def idle_in(cli, monkeypatch):
    """The keys that a command warns about. It is stopped before it solves anything."""

    def stop(*_):
        raise dervec.InputError("far enough")

    def warned(*arguments):
        monkeypatch.setattr(run, "solve_study", stop)
        monkeypatch.setattr(run, "read_study", stop)
        said = cli(*arguments)[1]
        assert "far enough" in said
        return idle(said)

    return warned


@pytest.mark.parametrize(
    ("used", "unused"),
    [
        (
            "cv=0.5 seed=1 data.unit=kWh data.price_unit=MWh",
            "data.households=1000 pdhg.tolerance=1e-3",
        ),
        (
            "solver=pdhg pdhg.tolerance=1e-3",
            "sizing.steps=50 sharing.adoption=0.1 coordination.cv=[0]",
        ),
        ("solver=highs", "precision=float32 cluster.timeout_seconds=5 overwrite=true"),
        (
            "study=sizing sizing.pv_cost_per_kw_year=9 sizing.pv_life_years=9 "
            "sizing.storage_capital_per_kwh=9 technology.storage_kwh_per_kw=0 rules.reserve=0.1",
            "sizing.pv_capital_per_kw=9",
        ),
        ("technology.storage_kwh_per_kw=0 rules.export_limit=1", "rules.reserve=0.1 cv=0.5"),
        (
            "technology.storage_kwh=0 car.kwh_per_day=9 car.plugged=18:30-08:00 "
            "rules.import_limit=3 cv=0.5",
            "rules.reserve=0.1",
        ),
        (
            "study=sizing technology.pv_kw=6 technology.storage_kw=5",
            "technology.pv_share=0.5 sizing.max_pv_share=3 technology.charge_rate=1",
        ),
        (
            "study=sizing technology.storage_kwh=6 sizing.max_pv_share=3",
            "sizing.max_storage_kwh_per_kw=3",
        ),
        ("study=paper coordination.cv=[0]", "coordination.error_law=day_ahead"),
        ("study=paper coordination.cv=[0] cv=0.1 coordination.error_law=day_ahead", ""),
        ("study=sharing sharing.adoption=1", "sharing.pattern=random"),
    ],
)
def test_only_the_idle_keys_are_named(idle_in, files, used, unused):
    expected = {argument.split("=")[0] for argument in unused.split()}
    assert idle_in(*keys(files), *used.split(), *unused.split()) == expected


def test_keys_for_files_that_are_not_read(cli, idle_in, files):
    meters, sun = keys({key: files[key] for key in ("meters", "irradiance")})
    assert idle_in("study=inspect", *keys(files), "policy=2", "seed=1") == {
        "data.zones",
        "policy",
        "seed",
    }
    assert idle_in("study=inspect", sun, "data.unit=Wh", "data.decimal=point") == {"data.unit"}
    assert idle_in("study=prepare", meters, "data.irradiance_column=a") == {
        "data.irradiance_column"
    }


def test_reading_keys_beside_a_store(cli, files, request):
    assert cli("study=prepare", f"data.meters={files['meters']}", "out=store")[0] == 0
    others = keys({key: files[key] for key in ("zones", "irradiance")})
    given = "data.unit=Wh", "data.decimal=point", "data.node=a", "policy=3"
    found = request.getfixturevalue("idle_in")("data.meters=store", *others, *given)
    assert found == {"data.unit", "data.node"}


def test_a_store_of_net_loads_cannot_be_told_otherwise(cli, tmp_path, request):
    times = hours("2015-07-01", 2)
    net_load = {"a": home_load(times) - sun(times) / 500}
    long_table("household", "kwh", net_load, times).to_csv(tmp_path / "net.csv", index=False)
    assert cli("study=prepare", "data.meters=net.csv", "data.existing_pv=true", "out=store")[0] == 0
    given = "data.meters=store", "data.existing_pv=false", "policy=3", "technology.storage_kwh=5"
    assert request.getfixturevalue("idle_in")(*given) == {"data.existing_pv"}


def test_a_tariff_that_needs_pdhg_uses_its_keys(idle_in, files, tmp_path):
    demand = '[{rate: 10}, {rate: 5, hours: "16-21"}]'
    tariff = write(tmp_path / "t.yaml", f"buy: 0.2\nsell: 0.05\ndemand: {demand}")
    assert not idle_in(*keys(files), f"tariff={tariff}", "pdhg.tolerance=1e-3")


def test_keys_from_a_recipe_or_a_group(idle_in, files, tmp_path):
    write(tmp_path / "r.yaml", "defaults: [dervec, _self_]\nsizing: {steps: 9, pv_life_years: 25}")
    found = idle_in("-cd", tmp_path, "-cn", "r", *keys(files), "sharing={adoption:0.5}")
    assert found == {"sizing.steps", "sharing.adoption"}


def test_warnings_are_kept_with_the_results_and_repeated(cli, files):
    code, said = cli(*keys(files), "data.households=1000", "out=out")
    stored = dervec.load_results("out")["summary"]["warnings"]
    assert code == 0 and idle(said) == {"data.households"}
    assert any(text.startswith("data.households has no effect") for text in stored)
    code, said = cli(*keys(files), "sizing.steps=50", "out=out")
    assert "already holds" in said and idle(said) == {"data.households", "sizing.steps"}
    assert all(text in said for text in stored)
