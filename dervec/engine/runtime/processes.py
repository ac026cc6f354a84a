"""Several processes on one study.

`jax.distributed` introduces them: it finds their ranks and gives each its devices. Households are
independent, so after that they share nothing but saved batches in a common folder. They leave
JAX's service at once and watch each other through that folder, because the service answers the
loss of a process by aborting the others, with no chance to say what to do next.
"""

import json
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
from jax._src.distributed import global_state

from dervec.errors import InputError

_POLL_SECONDS = 0.05
_MEETING, _REFUSAL = "dervec-meeting", "dervec/refusal"

Step = dict[str, Any]
"""Facts, by name, that must be the same in every process when it comes to a point of the run."""


class ProcessLostError(RuntimeError):
    """Another process of the same run has stopped, never came, or is doing other work."""


class Team:
    """This process's place among the others, and a watch on whether they are alive and in step."""

    def __init__(
        self,
        index: int,
        count: int,
        folder: Path,
        timeout_seconds: float,
        terms: Step | None = None,
    ) -> None:
        self.index, self.count = index, count
        self._folder, self._timeout = folder, timeout_seconds
        self._steps, self._finished = [terms or {}], False
        silence: dict[str, Any] = {"steps": [], "finished": False}
        self._heard = {peer: (silence, time.monotonic()) for peer in range(count) if peer != index}
        self._stop, self._writing = threading.Event(), threading.Lock()
        self._tell()
        self._pulse = threading.Thread(target=self._beat, daemon=True)
        self._pulse.start()

    def _file(self, index: int) -> Path:
        return self._folder / f"process-{index}"

    def _tell(self) -> None:
        # A changing text, not a file time: hosts' clocks and cached attributes may disagree.
        with self._writing:
            news = {"beat": time.time_ns(), "steps": self._steps, "finished": self._finished}
            self._file(self.index).write_text(json.dumps(news))

    def _beat(self) -> None:
        while not self._stop.wait(min(self._timeout / 10, 1.0)):
            with suppress(OSError):
                self._tell()

    def reach(self, step: Step) -> None:
        """Tell the others where this process has come to. They must come the same way."""
        self._steps.append(step)
        self._tell()

    def _check_steps(self, peer: int, steps: list[Step], finished: bool) -> None:
        for own, theirs in zip(self._steps, [*steps, {}] if finished else steps, strict=False):
            for name, value in own.items():
                if theirs.get(name) != value:
                    raise ProcessLostError(
                        f"The processes differ: {name} is {value} in process {self.index}, but "
                        f"{theirs.get(name)} in process {peer}. Give them all the same command, "
                        "inputs and versions of dervec and its libraries."
                    )

    def check(self) -> None:
        """Raise if a process is doing other work, or is unfinished and silent for too long."""
        for peer, (last, since) in self._heard.items():
            with suppress(OSError, ValueError):  # a file may be read while it is written
                news = json.loads(self._file(peer).read_text())
                if isinstance(news, dict) and news != last:
                    self._heard[peer] = last, since = news, time.monotonic()
            self._check_steps(peer, last["steps"], last["finished"])
            if not last["finished"] and time.monotonic() - since > self._timeout:
                raise ProcessLostError(
                    f"Process {peer} of {self.count} has stopped, or cannot see "
                    f"{self._folder.parent}: nothing came from it for {self._timeout:g} s. "
                    "Finished batches are saved. Run the same command again to resume."
                )

    def _wait_until(self, ready: Callable[[], bool]) -> None:
        while not ready():
            time.sleep(_POLL_SECONDS)
            self.check()

    def _has_caught_up(self, peer: int) -> bool:
        return peer == self.index or len(self._heard[peer][0]["steps"]) >= len(self._steps)

    def wait_for_agreement(self) -> None:
        self._wait_until(lambda: all(map(self._has_caught_up, self._heard)))

    def wait_for_work(self, peer: int, is_there: Callable[[], bool]) -> None:
        """Wait for what `peer` saves before the latest step. It may be lost, and never come."""
        self._wait_until(lambda: self._has_caught_up(peer) or is_there())
        deadline = time.monotonic() + self._timeout  # a shared file system may lag
        self._wait_until(lambda: is_there() or time.monotonic() > deadline)

    def stop(self) -> None:
        self._stop.set()
        self._pulse.join()

    def finish(self) -> None:
        """Leave. The first process waits for the rest, since it then clears the folder away."""
        if self.index == 0:
            self._wait_until(lambda: all(news["finished"] for news, _ in self._heard.values()))
        self.stop()
        self._finished = True
        self._tell()


def _prepare_for_all(index: int, prepare: Callable[[], object], timeout_seconds: float) -> None:
    """If the first process is refused the folder, the others must not write there either."""
    service: Any = global_state.client
    if index > 0:
        # Twice the time, so that `join` gives up first, and says why.
        if refusal := service.blocking_key_value_get(_REFUSAL, int(2000 * timeout_seconds)):
            raise InputError(refusal)
        return
    try:
        prepare()
    except Exception as error:
        service.key_value_set(_REFUSAL, f"Process 0 could not begin: {error}")
        raise
    service.key_value_set(_REFUSAL, "")


def _meet(
    coordinator: str | None,
    count: int | None,
    index: int | None,
    prepare: Callable[[], object],
    timeout_seconds: float,
) -> tuple[int, int]:
    # Nothing is exchanged between devices, so open no ports for it, and leave SIGTERM alone.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    loopback = coordinator is not None and coordinator.startswith(("localhost:", "127.", "[::1]"))
    try:
        jax.distributed.initialize(
            coordinator, count, index, coordinator_bind_address=coordinator if loopback else None
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The processes could not meet: {error} Outside SLURM, give cluster.coordinator "
            "(host:port), cluster.processes and cluster.index."
        ) from None
    try:
        place = jax.process_index(), jax.process_count()
        _prepare_for_all(place[0], prepare, timeout_seconds)
    finally:
        jax.distributed.shutdown()  # returns once every process has reached it
    return place


def is_meeting() -> bool:
    """Whether JAX is still waiting for the others, and so would hold up an orderly exit."""
    return any(thread.name == _MEETING for thread in threading.enumerate())


def join(
    coordinator: str | None,
    count: int | None,
    index: int | None,
    prepare: Callable[[], object],
    timeout_seconds: float,
) -> tuple[int, int]:
    """Meet the other processes, and return this one's index and their number.

    With no arguments JAX detects them, under SLURM for one. The first process calls `prepare`
    while the others wait, and if that fails they all do.
    """
    met: Future[tuple[int, int]] = Future()

    def meet() -> None:
        try:
            met.set_result(_meet(coordinator, count, index, prepare, timeout_seconds))
        except Exception as error:
            met.set_exception(error)

    # JAX's own timeout aborts the process, with no chance to say why.
    meeting = threading.Thread(target=meet, name=_MEETING, daemon=True)
    meeting.start()
    if not wait([met], timeout_seconds).done:
        raise ProcessLostError(
            f"The processes did not all meet within {timeout_seconds:g} s. See whether one has "
            "stopped, and that all have the same cluster.coordinator and cluster.processes, and "
            "each its own cluster.index. If they start far apart, raise cluster.timeout_seconds."
        )
    meeting.join()
    return met.result()


def forget_earlier_processes(folder: Path) -> None:
    for file in folder.glob("process-*"):
        if file.name.removeprefix("process-").isdecimal():
            file.unlink()
