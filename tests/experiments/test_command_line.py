"""The command line, end to end."""

import json
import re
import subprocess

import pandas as pd
import pytest

import dervec
from dervec import studies
from dervec.report.headlines import HEADLINES
from tests.helpers import command, keys, plain_files, run_command, write


@pytest.mark.slow
def test_the_default_run_with_plus_keys(tmp_path):
    done = run_command("+policy=2", "+cv=0.5", f"compile_cache={tmp_path / 'cache'}", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (out,) = (tmp_path / "results").iterdir()
    results = dervec.load_results(out)
    expected = studies.savings(dervec.synthetic_population(), 2, 0.5)
    pd.testing.assert_frame_equal(results["households"], expected)
    assert results["summary"]["lps_solved"] == 366_000 and results["summary"]["synthetic"]
    assert "Synthetic data" in done.stdout and "Synthetic data" in (out / "report.html").read_text()
    assert "Device: 1 x" in done.stdout and any((tmp_path / "cache").iterdir())
    assert sorted(path.name for path in out.iterdir()) == [
        "correlations.parquet",
        "excluded.csv",
        "figures",
        "households.parquet",
        "report.html",
        "summary.json",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["+polcy=2"], "no key 'polcy'. Did you mean 'policy'"),
        (["meters=m.csv"], "Did you mean 'data.meters'"),
        (["study=papr"], "Did you mean 'paper'"),
        (["policy=5"], "policy must be 1, 2, 3 or 4"),
        (["cv=-1"], "cv must be at least 0"),
        (["solver=gurobi"], "no solver 'gurobi'"),
        (["technology.pv_share=lots"], "technology.pv_share must be a number"),
        (["data.households=0"], "households must be a whole number"),
        (["data.irradiance=sun.csv"], "data.meters is not"),
        (["data.meters=gone (1).csv"], r"data.meters: gone \(1\).csv was not found"),
        (["study=coordination", "coordination.adoption=[50]"], "adoption must be from 0 to 1"),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_nothing(cli, tmp_path, arguments, message):
    code, said = cli(*arguments)
    assert code == 1 and re.search(message, said) and len(said) < 400
    assert not any(tmp_path.iterdir())


def test_the_version_is_dervecs_and_not_hydras(cli):
    assert cli("--version") == (0, f"dervec {dervec.__version__}\n")


def test_an_error_found_after_reading_leaves_nothing(cli, small_files, tmp_path):
    files = {key: path for key, path in small_files.items() if key != "wholesale"}
    code, said = cli(*keys(files), "out=out")
    assert code == 1 and "data.wholesale" in said and "America/Los_Angeles" in said
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_finished_results_are_replaced_only_when_asked(cli, tmp_path):
    files = plain_files(tmp_path, homes=2, days=2)
    assert cli(*keys(files), "study=information", "out=out")[0] == 0
    before = (tmp_path / "out/summary.json").read_text()
    assert (
        "already holds these results"
        in cli(*keys(files), "study=information", "out=out", "batch_size=9")[1]
    )
    assert "other settings or inputs" in cli(*keys(files), "out=out")[1]
    write(files["zones"], "household,zone\n000,b\n001,b\n")
    assert "other settings or inputs" in cli(*keys(files), "study=information", "out=out")[1]
    assert (tmp_path / "out/summary.json").read_text() == before
    assert cli(*keys(files), "out=out", "overwrite=true")[0] == 0
    assert not (tmp_path / "out/information.parquet").exists()


@pytest.mark.slow
def test_a_full_disk_leaves_nothing_corrupt(small_files, tmp_path):
    arguments = *keys(small_files), f"out={tmp_path}"
    small_disk = ["bash", "-c", 'ulimit -f 40 && exec "$@"', "-", *command(*arguments)]
    done = subprocess.run(small_disk, capture_output=True, text=True)
    assert (
        done.returncode == 1 and "Free some space" in done.stderr and "Traceback" not in done.stderr
    )
    assert [path.name for path in tmp_path.iterdir()] == [".progress"]
    assert (
        "Resuming" in run_command(*arguments).stdout
        and len(dervec.load_results(tmp_path)["households"]) == 6
    )


def assert_a_sweep_finds_its_headlines(summary):
    may_be_none = "payback", "export_passes"
    own = [each for each in HEADLINES if each.group in summary["headline"]]
    missing = [each.path for each in own if not list(each.values(summary))]
    assert own and [path for path in missing if not any(w in path for w in may_be_none)] == []


def test_the_papers_report(cli, small_files, tmp_path):
    order = write(tmp_path / "order.txt", "\n".join(f"00{n}" for n in range(6)))
    assert (
        cli("study=paper", *keys(small_files), "cv=0.25", f"coordination.order={order}", "out=out")[
            0
        ]
        == 0
    )
    results, page = dervec.load_results("out"), (tmp_path / "out/report.html").read_text()
    assert len(results["households"]) == 24 and len(results["coordination"]) == 4 * 21 * 12
    assert page.index("Findings") < page.index("Settings and warnings") < page.index("<img")
    assert page.count("<img") == len(list((tmp_path / "out/figures").glob("*.pdf"))) == 12
    assert_a_sweep_finds_its_headlines(results["summary"])
    assert not re.search(r'(src|href)="(?!data:)', page) and "Synthetic" not in page


@pytest.mark.parametrize(
    ("study", "table", "heading"),
    [
        ("sizing", "sizing", "The market curve"),
        ("sharing", "sharing", "The internal price"),
        ("coordination", "coordination", "Total cost"),
        ("dispatch", "dispatch", "Home “000”: a week"),
    ],
)
@pytest.mark.slow
def test_each_study_has_its_table_and_its_section(
    cli, small_files, tmp_path, study, table, heading
):
    assert cli(f"study={study}", *keys(small_files), "out=out")[0] == 0
    assert (
        len(dervec.load_results("out")[table]) >= 6
        and heading in (tmp_path / "out/report.html").read_text()
    )
    assert_a_sweep_finds_its_headlines(dervec.load_results("out")["summary"])


def test_hostile_names_stay_text(cli, tmp_path):
    files = plain_files(tmp_path, homes=4, days=2)
    names = {"000": "<script>alert(1)</script>", "001": "=1+1", "002": "$\\frac$ [/bold]"}
    for key in ("meters", "zones"):
        table = pd.read_csv(files[key], dtype={"household": str})
        if key == "meters":
            table.loc[table["household"] < "002", "kwh"] = 0.01
        table.replace({"household": names}).to_csv(files[key], index=False)
    assert cli("study=inspect", *keys(files), "out=out")[0] == 0
    page = (tmp_path / "out/report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert "\n'=1+1," in (tmp_path / "out/excluded.csv").read_text()
    assert dervec.load_results("out")["excluded"]["household"].tolist() == [names["000"], "=1+1"]


def test_inspect_says_what_was_understood(cli, small_files):
    code, said = cli("study=inspect", *keys(small_files), "out=out")
    meters = dervec.load_results("out")["files"].iloc[0]
    assert code == 0 and "load: kwh; household: household; kWh every 60 minutes" in said
    assert (meters["total"], meters["missing_hours"]) == (
        pytest.approx(pd.read_csv(small_files["meters"])["kwh"].sum()),
        0,
    )


def test_a_prepared_store_gives_the_same_results(cli, small, small_files):
    assert cli("study=prepare", f"data.meters={small_files['meters']}", "out=store")[0] == 0
    stored = dervec.read_population(**small_files | {"meters": "store"})
    pd.testing.assert_frame_equal(
        studies.savings(stored, 2, 0.5), studies.savings(small, 2, 0.5), check_exact=True
    )
    with pytest.raises(dervec.InputError, match="was prepared for"):
        dervec.read_population(**small_files | {"meters": "store"}, timezone="UTC")


def test_a_synthetic_store_stays_marked_synthetic(cli):
    assert cli("study=prepare", "data.households=3", "out=store")[0] == 0
    stored = dervec.read_population("store")
    assert stored.synthetic
    pd.testing.assert_frame_equal(
        studies.savings(stored), studies.savings(dervec.synthetic_population(3)), rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_a_sweep_loads_as_one_table(small, small_files, tmp_path, launcher):
    arguments = (
        "-m",
        "policy=3",
        "technology.pv_share=0.5,1",
        f"hydra/launcher={launcher}",
    )
    done = run_command(*arguments, *keys(small_files), "out=a sweep", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    table = dervec.load_sweep(tmp_path / "a sweep")
    assert table.groupby(["job", "policy", "technology.pv_share"]).size().tolist() == [6] * 2
    assert 'href="1/report.html"' in (tmp_path / "a sweep/report.html").read_text(encoding="utf-8")
    assert table.query("job == 1")["bill"].tolist() == studies.savings(small, 3)["bill"].tolist()


def test_a_green_button_download_to_a_report(cli, real_data, tmp_path):
    files = {
        "meters": real_data / "meters/pge_green_button_2011-2012.xml",
        "irradiance": real_data / "solar/nsrdb_2012_bay.csv",
    }
    code, said = cli(*keys(files), "policy=3", "out=out")
    assert code == 0 and "366 days" in said and "missing hours" in said and "29 February" in said
    assert 300 < dervec.load_results("out")["households"]["normalized_savings"][0] < 420


def test_london_homes_with_a_typical_year_and_a_yaml_tariff(cli, real_data, tmp_path):
    tariff = write(
        tmp_path / "t.yaml",
        "holidays: {country: GB, subdivision: ENG}\nbuy: [{rate: 0.1, hours: 0-7}, 0.3]\nsell: "
        "0.08",
    )
    files = {
        "meters": real_data / "meters/london",
        "irradiance": real_data / "solar/pvgis_typical.csv",
    }
    code, said = cli(*keys(files), f"tariff={tariff}", "data.timezone=UTC", "out=out")
    results = dervec.load_results("out")
    assert code == 0 and "typical" in said and json.dumps(results["summary"], allow_nan=False)
    assert results["excluded"]["household"].tolist() == ["MAC000004", "MAC000008", "MAC000016"]
    assert results["households"]["household"].tolist() == ["MAC000002", "MAC000003"]


def test_a_real_system_and_ids_that_look_like_numbers(cli, small, small_files):
    system = "technology.pv_kw=6", "technology.storage_kwh=13.5", "technology.storage_kw=5"
    chosen = "study=dispatch", "dispatch.households=[003,001]", "rules.import_limit=2"
    code, said = cli(*keys(small_files), *system, *chosen, "out=out")
    assert code == 0 and "no effect" not in said
    technology = dervec.Technology(pv_kw=6, storage_kwh=13.5, storage_kw=5)
    settings = dervec.Settings(technology, dervec.Rules(import_limit=2))
    expected = studies.dispatch(small, 1, ["003", "001"], settings=settings)
    pd.testing.assert_frame_equal(
        dervec.load_results("out")["dispatch"], expected, check_dtype=False
    )


@pytest.mark.parametrize("study", ["paper", "sizing"])
@pytest.mark.slow
def test_a_report_on_batteries_alone_has_no_figure_per_kw(cli, small_files, study):
    system = ["technology.pv_kw=0"] + ["technology.storage_kwh=5"] * (study == "paper")
    code, said = cli(f"study={study}", *keys(small_files), *system, "out=out")
    assert code == 0 and "nan" not in said
    assert "kWh of battery" in said and "each kW of PV" not in said


def test_inspect_describes_the_systems(cli, tmp_path):
    (tmp_path / "s.csv").write_text("household,pv_kw,tilt\n1,6,\n2,0,30\n")
    code, said = cli("study=inspect", "data.systems=s.csv")
    assert code == 0 and "2 households; pv_kw 0 to 6 for 2; tilt 30 for 1." in said


def test_the_mean_monthly_bill_in_its_parts_and_the_solver_that_ran(cli, small_files, tmp_path):
    text = 'buy: [{rate: -0.1, hours: "11-14"}, 0.3]\nsell: 0\nfixed_charge: {per_month: 9}'
    code, said = cli(*keys(small_files), f"tariff={write(tmp_path / 't.yaml', text)}", "out=out")
    results = dervec.load_results("out")
    assert code == 0 and "problems with dp" in said and results["summary"]["solver"] == "dp"
    parts = results["summary"]["headline"]["monthly_bill"]["t"]
    for when, column in (("before", "baseline_bill"), ("after", "bill")):
        assert parts[when]["fixed"] == pytest.approx(9)
        mean = results["households"][column].mean() * 31 / 21
        assert parts[when].pop("total") == pytest.approx(mean) == sum(parts[when].values())
