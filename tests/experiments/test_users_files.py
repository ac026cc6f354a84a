"""What dervec did not write is never deleted or replaced, and two sweeps are never mixed."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import dervec
from dervec.experiments import run
from dervec.report import style
from tests.helpers import keys, plain_files, write


def put(name, text="mine"):
    (path := Path("out", name)).parent.mkdir(parents=True, exist_ok=True)
    write(path, text)


def contents(folder="out"):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def policies():
    return dervec.load_sweep("out")["policy"].unique().tolist()


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.slow
def test_a_sweep_replaces_another_whole_or_not_at_all(go, monkeypatch):
    assert go("-m", "policy=1,3")[0] == 0
    assert go("-m", "policy=1,3,4")[1].count("already holds") == 2
    put("2/figures/mine.png")
    put("2024/notes.txt")
    before = contents()
    for other in (
        ["policy=2,3"],
        ["policy=1,3"],
        ["policy=1,3,2"],
        ["policy=2,5", "overwrite=true"],
        ["policy=4,3,2,1", "technology.tilt=20", "overwrite=true"],  # the sun has no location
        ["policy=4,3", "study=dispatch", "dispatch.households=nobody", "overwrite=true"],
    ):
        assert go("-m", *other)[0] == 1 and contents() == before
    assert go("-m", "policy=2,3", "overwrite=true")[0] == 0 and policies() == [2, 3]
    assert list(contents("out/2")) == ["figures/mine.png"] and contents("out/2024")

    solve = run.solve_study
    monkeypatch.setattr(
        run,
        "solve_study",
        lambda job, study: (solve if job.policies == [4] else interrupt)(job, study),
    )
    assert go("-m", "policy=4,1", "overwrite=true")[0] == 130
    with pytest.warns(dervec.DervecWarning, match="1 of the 2 jobs"):
        assert policies() == [4]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("multirun.yaml", "hydra: {job: {name: another}}"),
        ("summary.json", '{"format_version": 1, "files": ["summary.json"]}'),
        ("report.html", "mine"),
        ("households.parquet", "mine"),
        ("figures", "mine"),
        (".progress", "mine"),
        (".progress/fingerprint", "mine"),
        (".progress/results/report.html", "mine"),
    ],
)
def test_overwrite_does_not_reach_a_users_file(go, name, text):
    put(name, text)
    code, said = go(*["-m"] * (name == "multirun.yaml"), "overwrite=true")
    assert code == 1 and f"{name} is there already" in said
    assert contents()[name] == text.encode()


def test_a_users_progress_folder_outlasts_every_kind_of_run(go, monkeypatch):
    put(".progress/notes.txt")
    with monkeypatch.context() as patch:
        patch.setattr(run, "write_results", interrupt)
        assert go()[0] == 130
    batches = next(Path("out/.progress").glob("Solving-*")).name
    mine = {"notes.txt", f"{batches}/mine.npz", "results/mine.txt", "process-notes"}
    for name in mine:
        put(f".progress/{name}")
    for policy in (2, 3):
        assert go(f"policy={policy}", "overwrite=true")[0] == 0
        assert set(contents("out/.progress")) == mine


def test_a_run_stopped_while_it_moves_its_results_still_owns_them(go, monkeypatch):
    assert go("study=information")[0] == 0
    move = Path.replace
    with monkeypatch.context() as patch:
        patch.setattr(
            Path, "replace", lambda a, b: (interrupt if b.name == "summary.json" else move)(a, b)
        )
        assert go("overwrite=true")[0] == 130
    assert go()[0] == 0
    assert sorted(contents()) == dervec.load_results("out")["summary"]["files"]


def test_an_unfinished_run_of_the_first_release_is_recognised(go):
    assert go()[0] == 0
    put(".progress/fingerprint", "0" * 24)
    put(f".progress/Solving-{'1' * 24}/0.npz")
    put(".progress/publishing", "")
    Path("out/.progress/results").mkdir()
    shutil.move("out/summary.json", "out/.progress/results")
    assert "unfinished run with other settings" in go()[1]
    assert go("overwrite=true")[0] == 0 and not Path("out/.progress").exists()


def test_a_failed_run_leaves_the_folder_that_the_user_made(go, monkeypatch):
    Path("out").mkdir()
    assert go("study=sizing", "sizing.steps=0")[0] == 1 and Path("out").is_dir()


def test_a_sweep_into_the_home_folder_makes_no_folder_named_tilde(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    files = keys(plain_files(tmp_path, homes=2, days=2))
    assert cli("-m", "study=inspect", files[0], "out=~/sweep")[0] == 0
    assert (tmp_path / "home/sweep/multirun.yaml").exists() and not (tmp_path / "~").exists()


def test_a_sweep_that_lacks_prices_for_a_later_job_clears_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(style, "render", lambda *_: {"png": b" ", "pdf": b" "})
    files = plain_files(tmp_path, homes=2, days=2)
    given = *keys({key: files[key] for key in files if key != "wholesale"}), "out=out"
    assert cli("-m", "policy=3", *given)[0] == 0
    before = contents()
    code, said = cli("-m", "policy=4,1", "overwrite=true", *given)
    assert code == 1 and "wholesale" in said and contents() == before


def test_a_battery_alone_needs_no_weather(cli):
    times = pd.date_range("2024-06-03", periods=72, freq="h", name="timestamp")
    pd.Series(0.3 + 0.1 * times.hour, times, name="kwh").to_csv("home.csv")
    pd.Series(500.0 * (times.hour // 6 == 2), times, name="ghi").to_csv("sun.csv")
    given = "data.meters=home.csv", "policy=3", "technology.storage_kwh=5"
    code, said = cli(*given, "out=refused")
    assert code == 1 and "technology.pv_kw=0" in said
    assert cli(*given, "technology.pv_kw=0", "out=dark")[0] == 0
    assert cli(*given, "technology.pv_kw=0", "data.irradiance=sun.csv", "out=lit")[0] == 0
    dark, lit = (pd.read_parquet(f"{out}/households.parquet") for out in ("dark", "lit"))
    assert dark["savings"].item() == pytest.approx(lit["savings"].item())
    assert dark["storage_kwh"].item() == 5 and dark["pv_kwh"].item() == 0
