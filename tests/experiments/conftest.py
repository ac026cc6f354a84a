import sys

import pytest

from dervec.experiments.cli import main
from dervec.report import style
from tests.helpers import keys, plain_files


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


@pytest.fixture
def go(cli, tmp_path, monkeypatch):
    """Runs two homes into `out`, with blank figures for speed."""
    monkeypatch.setattr(style, "render", lambda *_: {"png": b" ", "pdf": b" "})
    files = keys(plain_files(tmp_path, homes=2, days=2))
    return lambda *arguments: cli(*arguments, *files, "out=out")
