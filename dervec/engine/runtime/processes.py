"""Runs one study in several processes.

`jax.distributed` assigns the processes their ranks and devices. Households are independent, so
after that the processes share only saved batches in a common folder. They disconnect from JAX's
coordination service at once, and monitor each other through heartbeat files in that folder. The
reason is that the service aborts all processes when one is lost, with no chance to tell the user
what to do next.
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
"""Named values that must be equal in every process at a given point of the run."""


class ProcessLostError(RuntimeError):
    """Another process of the same run has stopped, never joined, or is doing different work."""


class Team:
    """This process's rank, and a heartbeat that checks that the others are alive and in step."""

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
        # The heartbeat is the file's content, since modification times are unreliable across hosts
        # with different clocks and cached file attributes.
        with self._writing:
            news = {"beat": time.time_ns(), "steps": self._steps, "finished": self._finished}
            self._file(self.index).write_text(json.dumps(news))

    def _beat(self) -> None:
        while not self._stop.wait(min(self._timeout / 10, 1.0)):
            with suppress(OSError):
                self._tell()

    def reach(self, step: Step) -> None:
        """Announce that this process has reached `step`. All must reach the same steps in order."""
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
        """Raise if another process is doing different work, or times out before it finishes."""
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
        """Wait for a result that `peer` saves before it reaches the latest step.

        The result may have been lost, so this can return after a timeout without it.
        """
        self._wait_until(lambda: self._has_caught_up(peer) or is_there())
        deadline = time.monotonic() + self._timeout  # a shared file system may lag
        self._wait_until(lambda: is_there() or time.monotonic() > deadline)

    def stop(self) -> None:
        self._stop.set()
        self._pulse.join()

    def finish(self) -> None:
        """Leave the team. Process 0 waits for the others, since it then clears the folder."""
        if self.index == 0:
            self._wait_until(lambda: all(news["finished"] for news, _ in self._heard.values()))
        self.stop()
        self._finished = True
        self._tell()


def _prepare_for_all(index: int, prepare: Callable[[], object], timeout_seconds: float) -> None:
    """Run `prepare` in process 0, and if it fails, stop the others from using the folder."""
    service: Any = global_state.client
    if index > 0:
        # This waits for twice the timeout, so that `join` times out first and explains why.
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
    # Devices exchange no data, so open no ports for collectives, and leave SIGTERM alone.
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
    """Return whether JAX is still waiting for other processes, which would block a clean exit."""
    return any(thread.name == _MEETING for thread in threading.enumerate())


def join(
    coordinator: str | None,
    count: int | None,
    index: int | None,
    prepare: Callable[[], object],
    timeout_seconds: float,
) -> tuple[int, int]:
    """Connect to the other processes, and return this process's index and the process count.

    If `coordinator`, `count` and `index` are None, JAX detects them, for example under SLURM.
    Process 0 calls `prepare` while the others wait, and if it fails, they all fail.
    """
    met: Future[tuple[int, int]] = Future()

    def meet() -> None:
        try:
            met.set_result(_meet(coordinator, count, index, prepare, timeout_seconds))
        except Exception as error:
            met.set_exception(error)

    # Wait from another thread, because JAX's own timeout aborts the process with no explanation.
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
