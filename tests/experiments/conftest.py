import pytest

from dervec.report import style
from tests.helpers import keys, plain_files


@pytest.fixture
def go(cli, tmp_path, monkeypatch):
    """Runs two homes into `out`, with blank figures for speed."""
    monkeypatch.setattr(style, "render", lambda *_: {"png": b" ", "pdf": b" "})
    files = keys(plain_files(tmp_path, homes=2, days=2))
    return lambda *arguments: cli(*arguments, *files, "out=out")
