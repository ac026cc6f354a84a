"""The progress bar that a notebook gets when `Settings.progress` is not given."""

import sys
import time
from collections.abc import Callable
from html import escape
from typing import Any

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_DRAWS = 0.2


def no_progress(stage: str, done: int, total: int) -> None:
    """Shows nothing."""


class _CellBar:
    """One progress bar for a whole cell, so that many short stages count as one long one.

    The bar is plain HTML, which needs no widgets, and it is removed when the cell ends.
    """

    def __init__(self, shell: Any) -> None:
        self._shell = shell
        self._handle: Any = None
        self._due = time.monotonic() + _QUIET_SECONDS
        shell.events.register("post_run_cell", self._close)

    def __call__(self, stage: str, done: int, total: int) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + _SECONDS_BETWEEN_DRAWS
        text = f"{stage}: {done:,} of {total:,} households"
        bar = f'<progress value="{done}" max="{total}"></progress> {escape(text)}'
        self._show({"text/html": bar, "text/plain": text})

    def _show(self, forms: dict[str, str]) -> None:
        if self._handle is None:
            display = sys.modules["IPython.display"].display
            self._handle = display(forms, raw=True, display_id=True)
        else:
            self._handle.update(forms, raw=True)

    def _close(self, _result: object) -> None:
        del _bars[self._shell]
        self._shell.events.unregister("post_run_cell", self._close)
        if self._handle is not None:
            self._show({"text/html": "", "text/plain": ""})


_bars: dict[Any, _CellBar] = {}


def default_progress() -> Callable[[str, int, int], None]:
    """Return the running cell's progress bar, or `no_progress` outside a notebook kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if getattr(shell, "kernel", None) is None:
        return no_progress
    if shell not in _bars:
        _bars[shell] = _CellBar(shell)
    return _bars[shell]
