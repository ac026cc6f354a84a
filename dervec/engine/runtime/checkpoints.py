"""Runs jobs in checkpointed batches, so that a run can resume or be split between processes."""

import zipfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dervec.atomic import atomic_path
from dervec.digest import digest
from dervec.engine.runtime.devices import in_threads
from dervec.engine.runtime.notebook import default_progress
from dervec.engine.settings import Settings
from dervec.version import __version__

Job = TypeVar("Job")
Columns = dict[str, NDArray[Any]]

_BATCH_FORMAT = 1


def _save(path: Path, columns: Columns) -> None:
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **columns)


def _load(path: Path) -> Columns | None:
    try:
        with path.open("rb") as file, np.load(file) as saved:
            return dict(saved)
    except (FileNotFoundError, zipfile.BadZipFile, ValueError, EOFError):
        return None


def recut(parts: Iterator[Columns], sizes: Sequence[int]) -> Iterator[Columns]:
    """Yield the same rows in the same order, regrouped into parts of these sizes."""
    held: Columns = {}
    count = 0
    for size in sizes:
        while count < size:
            part = next(parts)
            held = (
                {name: np.concatenate([held[name], part[name]]) for name in part} if count else part
            )
            count = len(next(iter(held.values())))
        yield {name: values[:size] for name, values in held.items()}
        held, count = {name: values[size:] for name, values in held.items()}, count - size


def run_batches(
    stage: str,
    key: str,
    jobs: Sequence[Job],
    homes: Sequence[int],
    work: Callable[[Job], Columns],
    settings: Settings,
) -> Iterator[Columns]:
    """Run the jobs in threads, and yield each batch's columns in order.

    `key` must identify everything that the results depend on, since it names the checkpoints.
    """
    return stream_batches(stage, key, jobs, homes, partial(in_threads, work), settings)


def stream_batches(
    stage: str,
    key: str,
    jobs: Sequence[Job],
    homes: Sequence[int],
    work: Callable[[list[Job]], Generator[Columns, None, None]],
    settings: Settings,
) -> Iterator[Columns]:
    """Like `run_batches`, but `work` takes all of this process's remaining jobs at once.

    `work` yields the columns of each job in turn. Every process must form the same batches, so
    `jobs` must not depend on the hardware.
    """
    team, total = settings.team, sum(homes)
    size = max(settings.batch_size // max(homes), 1)
    if team is not None:
        size = min(size, max(len(jobs) // team.count, 1))
    batches = [slice(start, start + size) for start in range(0, len(jobs), size)]
    name = digest(_BATCH_FORMAT, __version__, key, size, list(homes))

    def path(number: int) -> Path:
        return Path(settings.checkpoints or "", f"{stage}-{name}", f"{number}.npz")

    def is_saved(number: int) -> bool:
        return settings.checkpoints is not None and _load(path(number)) is not None

    if team is not None:
        team.reach({"the work in hand": f"{stage}-{name}"})
    own = range(len(batches)) if team is None else range(team.index, len(batches), team.count)
    waiting = [number for number in own if not is_saved(number)]
    done = total - sum(sum(homes[batches[number]]) for number in waiting)
    queue = [job for number in waiting for job in jobs[batches[number]]]
    progress = default_progress() if settings.progress is None else settings.progress
    with closing(work(queue)) as results:
        for number in waiting:
            parts, sizes = [], homes[batches[number]]
            for count, part in zip(sizes, islice(results, len(sizes)), strict=True):
                parts.append(part)
                done += count
                progress(stage, done, total)
                if team is not None:
                    team.check()
            columns = {
                column: np.concatenate([part[column] for part in parts]) for column in parts[0]
            }
            if settings.checkpoints is None:
                yield columns
            else:
                _save(path(number), columns)
    if team is not None:
        team.reach({"the work that is saved": f"{stage}-{name}"})
    if settings.checkpoints is not None:
        for number in range(len(batches)):
            if team is not None:
                team.wait_for_work(number % team.count, partial(is_saved, number))
            saved = _load(path(number))
            if saved is None:
                raise OSError(f"{path(number)} was removed during the run. Run it again to resume.")
            yield saved
