"""Several processes on one study.

`jax.distributed` introduces them: it finds their ranks and gives each its devices. Households are
independent, so after that they share nothing but saved batches in a common folder. They leave
JAX's service at once and watch each other through that folder, because the service answers the
loss of a process by aborting the others, with no chance to say what to do next.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import jax

from dervec.errors import InputError

_FINISHED = "finished"
_POLL_SECONDS = 0.05


class ProcessLostError(RuntimeError):
    """Another process of the same run has stopped."""


class Team:
    """This process's place among the others, and a watch on whether they are alive."""

    def __init__(self, index: int, count: int, folder: Path, timeout_seconds: float) -> None:
        self.index, self.count = index, count
        self._folder, self._timeout = folder, timeout_seconds
        self._heard = {peer: ("", time.monotonic()) for peer in range(count) if peer != index}
        self._stop = threading.Event()
        self._pulse = threading.Thread(target=self._beat, daemon=True)
        self._pulse.start()

    def _file(self, index: int) -> Path:
        return self._folder / f"process-{index}"

    def _beat(self) -> None:
        # A changing text, not a file time: hosts' clocks and cached attributes may disagree.
        while not self._stop.wait(min(self._timeout / 10, 1.0)):
            with suppress(OSError):
                self._file(self.index).write_text(str(time.time_ns()))

    def check(self) -> None:
        """Raise if a process that has not finished has been silent for too long."""
        for peer, (last, since) in self._heard.items():
            with suppress(OSError):
                if (text := self._file(peer).read_text()) != last:
                    self._heard[peer] = last, since = text, time.monotonic()
            if last != _FINISHED and time.monotonic() - since > self._timeout:
                raise ProcessLostError(
                    f"Process {peer} of {self.count} has stopped, or cannot see "
                    f"{self._folder.parent}: nothing came from it for {self._timeout:g} s. "
                    "Finished batches are saved. Run the same command again to resume."
                )

    def wait_until(self, ready: Callable[[], bool]) -> None:
        while not ready():
            self.check()
            time.sleep(_POLL_SECONDS)

    def stop(self) -> None:
        self._stop.set()
        self._pulse.join()

    def finish(self) -> None:
        """Leave. The first process waits for the rest, since it then clears the folder away."""
        if self.index == 0:
            self.wait_until(lambda: all(text == _FINISHED for text, _ in self._heard.values()))
        self.stop()
        self._file(self.index).write_text(_FINISHED)


def join(
    coordinator: str | None, count: int | None, index: int | None, prepare: Callable[[], object]
) -> tuple[int, int]:
    """Meet the other processes, and return this one's index and their number.

    With no arguments JAX detects them, under SLURM for one. The first process calls `prepare`
    while the others wait.
    """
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
        if place[0] == 0:
            prepare()
    finally:
        jax.distributed.shutdown()  # returns once every process has reached it
    return place


def forget_earlier_processes(folder: Path) -> None:
    for file in folder.glob("process-*"):
        file.unlink()
