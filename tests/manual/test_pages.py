"""Follows each page as its reader would: saves its files, runs its examples, checks the results.

A YAML or CSV block is saved under the file name that precedes it. A Python block must print the
text block that follows it. A table whose headers are all column names must show rows of the Parquet
file that was last named, from the last command. Every command also passes `checks.py`.
"""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

import dervec
from dervec.report import style
from tests.helpers import write
from tests.manual import checks
from tests.manual.pages import PAGES, ROOT, assert_same_output, read, rounds_to
from tests.manual.user_files import write_user_files

BLOCK = r"^```(?P<language>\w*)\n(?P<code>(?s:.*?))^```\n(?:\n```text\n(?P<output>(?s:.*?))^```\n)?"
RESULT_TABLE = r"(?P<table>^(?:\| `\w+` )+\|\n(?:\|.*\n)+)"
EXAMPLE = re.compile(f"{BLOCK}|{RESULT_TABLE}", re.M)
RECIPES = {"cars_on_a_feeder": "impact", "grid_rules": "savings"}


@dataclass
class Run:
    arguments: list[str]
    keys: dict[str, str]
    folder: Path

    def __getitem__(self, table):
        return pd.read_parquet(self.folder / f"{table}.parquet")


@pytest.fixture(scope="module")
def user_files(tmp_path_factory):
    write_user_files(folder := tmp_path_factory.mktemp("user"))
    shutil.copytree(ROOT / "experiments", folder / "experiments")
    return folder


def run_and_check(cli, line):
    program, *arguments = shlex.split(line)
    assert program == "dervec"
    keys = dict(word.split("=", 1) for word in arguments if "=" in word)
    earlier = set(Path().glob("results/*"))
    code, output = cli(*arguments)
    assert code == 0, output
    (folder,) = [Path(keys["out"])] if "out" in keys else set(Path().glob("results/*")) - earlier
    assert (folder / "report.html").is_file()
    run = Run(arguments, keys, folder)
    if "-m" in arguments:
        return run  # the Python block that follows checks a sweep

    recipe = arguments[arguments.index("-cn") + 1] if "-cn" in arguments else None
    checks.BY_STUDY[RECIPES[recipe] if recipe else keys.get("study", "savings")](run)
    if (folder / "households.parquet").exists():
        checks.savings(run)
    if folder.name in checks.BY_FOLDER:
        checks.BY_FOLDER[folder.name](run)
    listed = re.findall(r"`(\w+)`", read("docs/reference/results.md").split("\n## ")[1])
    written = {path.stem for path in folder.glob("*.parquet")} - {"store-households"}
    assert written <= set(listed)
    return run


def assert_shows_rows_of(frame, table):
    header, _, *rows = ([cell.strip(" `") for cell in row.split("|")[1:-1]] for row in table)
    found = frame[header]
    for row in rows:
        matches = (all(map(rounds_to, values, row)) for values in found.itertuples(index=False))
        assert any(matches), f"{row} is not in\n{found.to_string()}"


@pytest.mark.parametrize("page", [p for p in ["README.md", *PAGES] if EXAMPLE.search(read(p))])
@pytest.mark.slow
def test_a_page_works_as_written(page, cli, user_files, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(style, "render", lambda *_: {"png": b" ", "pdf": b" "})  # for speed
    shutil.copytree(user_files, tmp_path, dirs_exist_ok=True)
    text, names, run = read(page), {}, None
    for example in EXAMPLE.finditer(text):
        before, code = text[: example.start()], example["code"]
        match example["language"]:
            case None:
                table = re.findall(r"`(\w+)\.parquet`", before)[-1]
                assert_shows_rows_of(run[table], example["table"].splitlines())
            case "yaml" | "csv":
                name = re.search(r"`([\w.-]+)`:\n\n\Z", before)[1]
                assert name in text[example.end() :], f"no example uses {name}"
                write(tmp_path / name, code)
            case "python":
                exec(code, names)
                assert_same_output(capsys.readouterr().out, example["output"])
            case "sh" if code.startswith(("make ", "for ")):
                pass  # test_lists.py checks the make targets, and the loop has its own test
            case "sh":
                for line in code.replace("\\\n", " ").splitlines():
                    run = run_and_check(cli, line)
            case language:
                assert language == "text" and before.endswith(".py).\n\n"), f"untested: {code}"


def test_every_special_check_belongs_to_a_command():
    folders = re.findall(r"out=results/([\w-]+)", "".join(map(read, PAGES)))
    assert set(checks.BY_FOLDER) <= set(folders)


def test_the_slopes_on_the_jax_page_are_finite_differences():
    names = {}
    exec(EXAMPLE.search(read("docs/jax.md"))["code"], names)
    differences = [(names["bill"](x + 0.02) - names["bill"](x - 0.02)) / 0.04 for x in (1, 2, 4)]
    assert names["slopes"].tolist() == pytest.approx(differences, rel=0.02)


@pytest.mark.slow
def test_the_loop_over_two_processes_gives_the_bills_of_one(tmp_path):
    (loop,) = re.findall(r"```sh\n(for .*?)```", read("docs/reference/scaling.md"), re.S)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        loop = loop.replace(":29517", f":{probe.getsockname()[1]}")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    subprocess.run(
        ["sh", "-c", loop], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True, timeout=300
    )
    alone = dervec.studies.savings(dervec.synthetic_population(100))
    together = pd.read_parquet(tmp_path / "results/pair/households.parquet")
    assert together["bill"].to_numpy() == pytest.approx(alone["bill"])
