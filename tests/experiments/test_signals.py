"""SIGTERM and SIGHUP end a run as cleanly as Ctrl-C."""

import os
import signal
import subprocess
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import pytest

import dervec
from dervec.experiments import run
from dervec.experiments.signals import Stopped, stops_raised
from tests.helpers import command, keys, plain_files

SIDE_BY_SIDE = "-m", "policy=3,4", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"


@pytest.fixture(autouse=True)
def usual_hang_up():
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # nohup passes on 'ignore'
    yield
    signal.signal(signal.SIGHUP, before)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "status", "more"),
    [(signal.SIGTERM, 143, ()), (signal.SIGHUP, 129, ()), (signal.SIGTERM, 143, SIDE_BY_SIDE)],
)
def test_no_meter_data_is_left_behind(tmp_path, number, status, more):
    (scratch := tmp_path / "scratch").mkdir()
    arguments = *more, "study=paper", *keys(plain_files(tmp_path)), f"out={tmp_path / 'out'}"
    with subprocess.Popen(
        command(*arguments),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(scratch)},
    ) as process:
        try:
            while not any("store.json" in files for _, _, files in os.walk(scratch)):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            process.send_signal(number)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == status and "Interrupted" in said and "Traceback" not in said
    assert not list(scratch.iterdir()) and not list(tmp_path.rglob("summary.json"))


def test_results_that_have_begun_to_move_all_arrive(go, monkeypatch):
    move = Path.replace

    def stopped_move(source, target):
        if target.name == "report.html":
            signal.raise_signal(signal.SIGTERM)
        return move(source, target)

    monkeypatch.setattr(Path, "replace", stopped_move)
    assert go()[0] == 143
    assert len(dervec.load_results("out")["households"]) == 2


def test_a_second_signal_does_not_cut_the_cleaning_short(go, monkeypatch, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def stop_twice(*_):
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGHUP)

    monkeypatch.setattr(run, "solve_study", stop_twice)
    assert go()[0] == 143 and not list(scratch.iterdir())
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("inner", [nullcontext, stops_raised], ids=["alone", "as in a job"])
def test_a_signal_that_comes_in_a_finalizer_is_not_lost(inner):
    class Garbage:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Stopped), stops_raised(), inner():
        Garbage()
        for _ in range(500):
            time.sleep(0.01)


def test_nohup_is_obeyed():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with stops_raised():
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
