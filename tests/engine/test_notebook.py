"""A notebook gets a bar for long work, and nothing else does."""

import sys
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from dervec import Settings
from dervec.engine.runtime import notebook
from dervec.engine.runtime.checkpoints import stream_batches


@pytest.fixture
def ipython(monkeypatch):
    """A stand-in for a kernel's IPython, with a clock that only the work moves."""
    module = Mock(now=0.0)
    monkeypatch.setitem(sys.modules, "IPython", module)
    monkeypatch.setitem(sys.modules, "IPython.display", module)
    monkeypatch.setattr(notebook, "time", SimpleNamespace(monotonic=lambda: module.now))
    monkeypatch.setattr(notebook, "_bars", {})
    return module


def solve(ipython, seconds, progress=None):
    def work(jobs):
        for each in jobs:
            ipython.now += each
            yield {"bill": np.zeros(10)}

    homes = [10] * len(seconds)
    list(stream_batches("Solving", "", seconds, homes, work, Settings(progress=progress)))


def test_one_bar_comes_after_a_moment_and_goes_with_the_cell(ipython):
    solve(ipython, [0.3, 0.3])
    ipython.display.assert_not_called()
    solve(ipython, [0.3, 0.3, 0.3])
    _, end_cell = ipython.get_ipython().events.register.call_args.args
    end_cell(None)
    solve(ipython, [0.3])
    shown = ipython.display.call_args_list + ipython.display.return_value.update.call_args_list
    assert [call.args[0]["text/plain"] for call in shown] == [
        "Solving: 20 of 30 households",
        "Solving: 30 of 30 households",
        "",
    ]


def test_no_bar_beside_the_callers_own_or_in_a_terminal(ipython):
    solve(ipython, [5], own := Mock())
    own.assert_called_once_with("Solving", 10, 10)
    del ipython.get_ipython().kernel
    solve(ipython, [5])
    ipython.display.assert_not_called()
