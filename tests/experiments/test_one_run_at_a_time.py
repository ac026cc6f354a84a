"""A folder has one writer, and is finished only if its files are there."""

import errno
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dervec
from dervec import lock
from dervec.experiments import run, sweep
from dervec.lock import LOCK, FolderInUseError, locked

HOLDER = """
import fcntl, sys
file = open(sys.argv[1], "w")
fcntl.flock(file, fcntl.LOCK_EX)
print(flush=True)
sys.stdin.read()
"""
KINDS = [(), ("study=prepare",), ("-m", "policy=3,4")]


@pytest.mark.parametrize("kind", KINDS)
def test_a_live_run_blocks_a_second_and_a_dead_one_does_not(go, kind):
    Path("out").mkdir()
    holder = [sys.executable, "-c", HOLDER, f"out/{LOCK}"]
    with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        code, said = go(*kind, "overwrite=true")
        first.kill()
    assert code == 1 and "in use by another dervec run" in said and "Reading" not in said
    assert [path.name for path in Path("out").iterdir()] == [LOCK]
    assert go(*kind)[0] == 0 and not list(Path("out").rglob(LOCK))


@pytest.mark.parametrize("kind", KINDS)
def test_the_lock_is_held_to_the_end(go, monkeypatch, kind):
    owner, name = (sweep, "report") if "-m" in kind else (run.OutFolder, "publish")
    last_step, tried = getattr(owner, name), []

    def try_to_enter(*arguments):
        with pytest.raises(FolderInUseError), locked(Path("out")):
            pass
        tried.append(True)
        return last_step(*arguments)

    monkeypatch.setattr(owner, name, try_to_enter)
    assert go(*kind)[0] == 0 and tried


def test_a_sweep_clears_nothing_while_one_of_its_jobs_is_running(go):
    assert go("-m", "policy=3,4")[0] == 0
    with locked(Path("out/1")):
        code, said = go("-m", "policy=4", "overwrite=true")
    assert code == 1 and "in use" in said
    assert dervec.load_sweep("out")["policy"].unique().tolist() == [3, 4]


def test_a_file_system_with_no_locks_gives_a_warning(go, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(lock, "_take", refuse)
    code, said = go()
    assert code == 0 and "cannot be locked" in said


@pytest.mark.parametrize(
    ("kind", "name", "load"),
    [
        (KINDS[0], "households.parquet", dervec.load_results),
        (KINDS[0], "excluded.csv", dervec.load_results),
        (KINDS[0], "report.html", None),
        (KINDS[1], "store-loads.arrow", lambda out: dervec.read_population(out, needs_sun=False)),
        (KINDS[2], "1/households.parquet", dervec.load_sweep),
    ],
)
@pytest.mark.slow
def test_a_missing_file_is_named_and_made_again(go, kind, name, load):
    assert go(*kind)[0] == 0
    (path := Path("out", name)).unlink()
    if load:
        with pytest.raises(dervec.InputError, match=path.name):
            load("out")
    code, said = go(*kind)
    assert code == 0 and f"lacks {path.name}" in said and path.exists()


def test_a_damaged_table_is_named(go):
    assert go()[0] == 0
    Path("out/households.parquet").write_bytes(b"PAR1")
    with pytest.raises(dervec.InputError, match=r"households\.parquet is damaged.*overwrite"):
        dervec.load_results("out")


@pytest.mark.parametrize("name", ["households.parquet", "households.csv"])
def test_an_empty_table_is_made_again(go, name):
    assert go("csv=true")[0] == 0
    whole = (path := Path("out", name)).read_bytes()
    path.write_bytes(b"")
    assert go("csv=true")[0] == 0 and path.read_bytes() == whole


@pytest.mark.parametrize(("kind", "folder"), [(KINDS[0], "out"), (KINDS[2], "out/1")])
def test_results_that_have_lost_their_summary_are_called_so(go, kind, folder):
    assert go(*kind)[0] == 0
    Path(folder, "summary.json").unlink()
    code, said = go(*kind)
    assert code == 1 and f"{folder} holds dervec's results but no valid summary.json" in said
    shutil.rmtree(folder)
    assert go(*kind)[0] == 0


@pytest.mark.parametrize("out", ["notes", "notes/run"])
def test_a_file_is_not_taken_for_a_folder(cli, out):
    Path("notes").write_text("mine")
    code, said = cli("data.households=2", f"out={out}")
    assert code == 1 and "notes is not a folder" in said and Path("notes").read_text() == "mine"


@pytest.mark.parametrize("table", ["zones", "wholesale"])
def test_a_synthetic_store_that_has_lost_a_table_is_refused(cli, table):
    assert cli("study=prepare", "data.households=2", "out=store")[0] == 0
    Path(f"store/store-{table}.parquet").unlink()
    with pytest.raises(dervec.InputError, match=rf"lacks store-{table}\.parquet"):
        dervec.read_population("store")
