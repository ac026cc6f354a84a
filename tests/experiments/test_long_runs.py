"""Runs that are spread over devices and processes, interrupted, and resumed."""

import os
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest

import dervec
from dervec import studies
from dervec.lock import LOCK, locked
from tests.helpers import command, run_command

pytestmark = pytest.mark.slow

HOMES = 3000
STUDY = (
    "study=information",
    "policy=2",
    f"data.households={HOMES}",
    "batch_size=128",
)


@pytest.fixture(scope="module")
def unbroken():
    return studies.information(dervec.synthetic_population(HOMES), 2)


def assert_same(out, unbroken):
    pd.testing.assert_frame_equal(
        dervec.load_results(out)["information"], unbroken, check_exact=True
    )


@contextmanager
def started(*arguments, devices=1):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job passes on 'ignore'
    with subprocess.Popen(
        command(*arguments),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)},
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def batches(out):
    return list(out.glob(".progress/Solving-*/*.npz"))


def wait_for_batches(out, count, process):
    while len(batches(out)) < count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


def pair(stack, out, timeout=60, second=(), devices=(1, 1)):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    cluster = (
        f"cluster.coordinator={address}",
        "cluster.processes=2",
        f"cluster.timeout_seconds={timeout}",
    )
    return [
        stack.enter_context(
            started(
                *STUDY, f"out={out}", *cluster, f"cluster.index={i}", *second * i, devices=count
            )
        )
        for i, count in enumerate(devices)
    ]


def test_four_devices(tmp_path, unbroken):
    done = run_command(
        *STUDY,
        f"out={tmp_path}",
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"},
    )
    assert "Device: 4 x" in done.stdout, done.stderr
    assert_same(tmp_path, unbroken)


def test_two_processes_with_different_numbers_of_devices(tmp_path, unbroken):
    with ExitStack() as stack:
        for process in pair(stack, tmp_path, devices=(1, 3)):
            assert process.wait(240) == 0, process.stderr.read()
    assert "2 processes" in dervec.load_results(tmp_path)["summary"]["device"]
    assert_same(tmp_path, unbroken)


def test_processes_with_different_batch_sizes_both_say_so(tmp_path):
    with ExitStack() as stack:
        for process in pair(stack, tmp_path, second=("batch_size=512",)):
            assert process.wait(120) == 1
            assert "The processes differ: batch_size is" in process.stderr.read()


def test_a_process_that_nobody_joins_says_so(tmp_path):
    with ExitStack() as stack:
        (alone,) = pair(stack, tmp_path, timeout=1, devices=(1,))
        assert alone.wait(120) == 1 and "did not all meet within 1 s" in alone.stderr.read()


@pytest.mark.parametrize("lost", [0, 1])
def test_losing_a_process_ends_the_other_with_a_message(tmp_path, lost):
    with ExitStack() as stack:
        processes = pair(stack, tmp_path, timeout=4)
        wait_for_batches(tmp_path, 1, processes[lost])
        processes[lost].kill()
        assert processes[1 - lost].wait(120) == 1
        said = processes[1 - lost].stderr.read()
    assert f"Process {lost} of 2 has stopped" in said and "Traceback" not in said


def test_a_run_that_is_interrupted_and_killed_resumes_to_the_same_results(tmp_path, unbroken):
    with started(*STUDY, f"out={tmp_path}") as process:
        wait_for_batches(tmp_path, 3, process)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130 and "Traceback" not in process.stderr.read()
    saved = {path: path.stat().st_mtime_ns for path in batches(tmp_path)}
    with started(*STUDY, f"out={tmp_path}") as process:
        wait_for_batches(tmp_path, len(saved) + 3, process)
        process.kill()
    assert all(path.stat().st_mtime_ns == when for path, when in saved.items())
    assert not (tmp_path / "summary.json").exists()
    min(saved).write_bytes(b"damaged")

    assert (
        "unfinished run with other settings"
        in run_command(*STUDY, "seed=1", f"out={tmp_path}").stderr
    )
    assert "Resuming" in run_command(*STUDY, f"out={tmp_path}").stdout
    assert_same(tmp_path, unbroken)


def test_every_process_of_a_second_run_is_refused(tmp_path):
    with locked(tmp_path), ExitStack() as stack:
        for process in pair(stack, tmp_path):
            assert process.wait(120) == 1
            assert "in use by another dervec run" in process.stderr.read()
        assert [path.name for path in tmp_path.iterdir()] == [LOCK]


def test_sigterm_ends_a_process_that_waits_for_the_others(tmp_path):
    with ExitStack() as stack:
        (alone,) = pair(stack, tmp_path, timeout=600, devices=(1,))
        port = next(each for each in alone.args if "coordinator" in each).split(":")[1]
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", int(port))) == 0:
                    break
            assert alone.poll() is None, alone.stderr.read()
            time.sleep(0.05)
        alone.terminate()
        assert alone.wait(30) == 143
