"""The mark that makes a year one routine: it works on this JAX, and dervec can do without it."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.experimental import scheduling_groups

import dervec
from dervec.solvers import platforms


def test_this_jax_honours_the_mark_also_from_the_compile_cache(tmp_path):
    script = f"""
import jax
from dervec.solvers.platforms import _mark_works
jax.config.update("jax_compilation_cache_dir", {str(tmp_path)!r})
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(_mark_works.__wrapped__(), _mark_works.__wrapped__())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True True\n"
    assert any(tmp_path.iterdir())


def ignored(function, **marks):
    return function


def refused(function, **marks):
    raise TypeError("no such attribute")


@pytest.mark.parametrize("mark", [ignored, refused])
@pytest.mark.slow
def test_without_the_mark_the_answer_is_the_same_and_a_warning_says_slower(monkeypatch, mark):
    monkeypatch.setattr(scheduling_groups, "xla_metadata_call", mark)
    monkeypatch.setattr(platforms, "_mark_works", platforms._mark_works.__wrapped__)
    net_load, buy = np.random.default_rng(0).normal(size=(2, 3, 6)), np.arange(1, 7) / 10
    problem = buy, 0.05, dervec.Battery(2.0)
    # Another number of days for each case, so that nothing compiled before can serve.
    net_load = net_load[:, : 2 + (mark is ignored)]
    with pytest.warns(dervec.DervecWarning, match="same but several times slower"):
        found = jax.jit(lambda load: dervec.simulate(load, *problem, solver="dp").cost)(net_load)
    expected = dervec.simulate(net_load, *problem, solver="highs").cost
    np.testing.assert_allclose(found, expected, atol=1e-5)
