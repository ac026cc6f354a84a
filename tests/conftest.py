import gc
import os
import sys
from pathlib import Path

import jax
import pytest

import dervec
from dervec.experiments.cli import main
from dervec.solvers import exact
from dervec.solvers.exact import native
from tests.helpers import plain_files


def pytest_addoption(parser):
    parser.addoption("--kernels", type=Path, help="a folder with other builds of the C++ kernel")


def pytest_configure(config):
    if folder := config.getoption("--kernels"):
        exact.__path__ = [str(folder.resolve()), *exact.__path__]
        for precision in ("float32", "float64"):
            loaded = Path(native._library(precision, native.kernel_name())._name)
            if loaded.parent != folder.resolve():
                raise pytest.UsageError(f"{folder} has no {loaded.name}.")


def pytest_collection_finish():
    """Tracing makes millions of objects, and each full collection would walk all imports again."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session", autouse=True)
def compile_cache(pytestconfig):
    """Workers, the commands that they start and later runs share a cache that is not the user's."""
    folder = pytestconfig.cache.mkdir("compiled")
    jax.config.update("jax_compilation_cache_dir", str(folder / "dervec"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("DERVEC_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set DERVEC_TEST_DATA to the folder of real sample files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def real_homes(real_data):
    folder = real_data / "real-homes"
    tables = (folder / f"{name}.csv" for name in ("irradiance", "zones", "wholesale"))
    return dervec.read_population(folder / "meters.parquet", *tables)


@pytest.fixture(scope="session")
def small_files(tmp_path_factory):
    """Six homes in two zones for three summer weeks, in the plain form."""
    return plain_files(tmp_path_factory.mktemp("plain"))


@pytest.fixture
def small(small_files):
    return dervec.read_population(**small_files)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs in this process, in a scratch folder. Returns the exit code and the output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["dervec", *map(str, arguments), "compile_cache=false"])
        try:
            main()
        except SystemExit as stop:
            return stop.code, "".join(capsys.readouterr())
        return 0, "".join(capsys.readouterr())

    return run
