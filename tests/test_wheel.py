"""dervec works when it is installed, away from the checkout, with a compiler or without one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import dervec
from dervec.solvers.exact import native
from tests.helpers import keys

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
OFFLINE = "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"
UNWANTED = shutil.ignore_patterns("__pycache__", "*.so", ".*")


def call(*arguments, cwd=None, **variables):
    ours = ("DERVEC_KERNEL", "PYTHONPATH", "GIT_")
    others = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    done = subprocess.run(
        arguments, capture_output=True, text=True, cwd=cwd, env=others | variables
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def files(package):
    found = (path.relative_to(package) for path in package.rglob("*") if path.is_file())
    return {path for path in found if not UNWANTED(None, path.parts) and "cpp" not in path.parts}


@pytest.fixture
def source(tmp_path):
    shutil.copytree(ROOT / "dervec", tmp_path / "source/dervec", ignore=UNWANTED)
    for name in ("pyproject.toml", "CMakeLists.txt", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    return tmp_path / "source"


@pytest.fixture
def site(tmp_path):
    """An environment that has this one's packages, but not its editable install of dervec."""
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(
        "\n".join(path for path in sys.path if Path(path).name == "site-packages")
    )
    return packages


def pip(folder, *arguments, **variables):
    call(folder / "venv/bin/python", "-m", "pip", *arguments, *OFFLINE, cwd=folder, **variables)


def main_job(folder, small_files):
    """Runs the installed command, checks its numbers, and returns its output and its summary."""
    said = call(folder / "venv/bin/dervec", "policy=2", *keys(small_files), "out=out", cwd=folder)
    results = dervec.load_results(folder / "out")
    expected = dervec.studies.savings(dervec.read_population(**small_files), 2)
    pd.testing.assert_frame_equal(results["households"], expected, rtol=1e-5)
    return said, results["summary"]


def test_a_wheel_holds_every_file_and_runs_on_the_kernel(tmp_path, source, site, small_files):
    pip(tmp_path, "wheel", source)
    (wheel,) = tmp_path.glob("dervec-*.whl")
    assert "-py3-none-" in wheel.name and not wheel.name.endswith("-any.whl")
    shutil.rmtree(source)
    pip(tmp_path, "install", "--ignore-installed", wheel)
    assert files(site / "dervec") == files(ROOT / "dervec")  # layouts and tariffs among them
    said, summary = main_job(tmp_path, small_files)
    assert summary["kernel"] == native.instruction_sets()[-1] and "C++" not in said


def test_with_no_compiler_a_git_url_installs_and_warns_once(tmp_path, source, site, small_files):
    git = "git", "-C", source, "-c", "user.name=Test", "-c", "user.email=test@example.com"
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Add dervec"]):
        call(*git, *step)
    pip(tmp_path, "install", "--ignore-installed", f"git+{source.as_uri()}", CXX="/nonexistent")
    assert files(site / "dervec") == files(ROOT / "dervec")
    said, summary = main_job(tmp_path, small_files)
    assert summary["kernel"] == "jax" and said.count("C++ kernel could not be loaded") == 1
