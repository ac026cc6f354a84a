"""Processes that differ either agree on their batches, or say so. Threads stand in for them."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np

import dervec
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.homes import for_each_home
from dervec.engine.runtime import checkpoints, devices
from dervec.engine.runtime.processes import ProcessLostError, Team
from dervec.engine.settings import Settings


def test_a_cpu_and_an_accelerator_save_the_same_batches(tmp_path, monkeypatch):
    population = dervec.synthetic_population(300)
    worked = []

    def work(homes):
        worked.append(len(homes.rows))
        return {"id": homes.rows}

    def run():
        settings = Settings(batch_size=128, checkpoints=tmp_path)
        found = for_each_home("Test", "", Fleet(population, settings), work)
        assert found["id"].tolist() == list(range(300))
        return {path: dict(np.load(path))["row"].tolist() for path in tmp_path.glob("Test-*/*.npz")}

    saved = run()
    worked.clear()
    for path in sorted(saved)[::2]:
        path.unlink()
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    monkeypatch.setattr(devices, "tile_width", lambda *_: 50)
    assert run() == saved and len(saved) > 2 and max(worked) == 50


def in_two(folder, key=lambda index: "", timeout=30):
    def process(index):
        team = Team(index, 2, folder, timeout)
        settings = SimpleNamespace(team=team, batch_size=1, checkpoints=folder, progress=None)
        try:
            work = lambda job: {"job": np.array([job])}  # noqa: E731
            list(checkpoints.run_batches("Test", key(index), range(4), [1] * 4, work, settings))
            team.finish()
        finally:
            team.stop()

    with ThreadPoolExecutor(2) as pool:
        return [future.exception() for future in [pool.submit(process, i) for i in (0, 1)]]


def test_processes_on_different_work_both_say_so(tmp_path):
    for error in in_two(tmp_path, key=str):
        assert isinstance(error, ProcessLostError) and "The processes differ" in str(error)


def test_a_batch_that_is_lost_is_not_awaited_for_ever(tmp_path, monkeypatch):
    save, lost = checkpoints._save, "3.npz"
    monkeypatch.setattr(
        checkpoints, "_save", lambda path, part: path.name == lost or save(path, part)
    )
    errors = in_two(tmp_path, timeout=1)
    assert all(errors) and any(f"{lost} was removed" in str(error) for error in errors)
