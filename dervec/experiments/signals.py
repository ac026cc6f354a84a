"""A scheduler's SIGTERM and a closed terminal's SIGHUP unwind a run, just as Ctrl-C does."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_RETRY_SECONDS = 0.05


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def exit_status(interrupt: KeyboardInterrupt) -> int:
    """As a shell gives it for a process that the signal killed."""
    return 128 + (interrupt.number if isinstance(interrupt, Stopped) else signal.SIGINT)


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():  # no other may set handlers
            for number in numbers:
                restore.callback(signal.signal, number, signal.signal(number, handler))
        yield


def _mute_closed_terminal() -> None:
    """Writing to it would raise, and so hide why the run ended."""
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


@contextmanager
def stops_raised() -> Iterator[None]:
    """Raise `Stopped` on a signal that would kill. One that is ignored, as by nohup, stays so."""
    if not (numbers := [n for n in _STOPS if signal.getsignal(n) == signal.SIG_DFL]):
        yield  # an outer block may have them, and only its own hook can let a dropped one in again
        return
    stopping, usual_hook = False, sys.unraisablehook

    def stop(number: int, frame: Any) -> None:
        nonlocal stopping
        if not stopping:  # a second signal must not cut the cleaning short
            stopping = True
            _mute_closed_terminal()
            raise Stopped(number)

    def retry(dropped: Any) -> None:
        # Python drops what is raised in a finalizer, or in JAX's callback on garbage collection.
        nonlocal stopping
        if isinstance(dropped.exc_value, Stopped):
            threading.Timer(_RETRY_SECONDS, signal.raise_signal, [dropped.exc_value.number]).start()
            stopping = False
        else:
            usual_hook(dropped)

    sys.unraisablehook = retry
    try:
        with _handled(numbers, stop):
            yield
    finally:
        sys.unraisablehook = usual_hook


@contextmanager
def stops_deferred() -> Iterator[None]:
    """Let a short block end before Ctrl-C or another stop takes effect."""
    came: list[int] = []
    try:
        with _handled([signal.SIGINT, *_STOPS], lambda number, frame: came.append(number)):
            yield
    finally:
        for number in came:
            signal.raise_signal(number)
