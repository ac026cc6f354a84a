"""The worked examples print what the manual shows, and its commands and lists are whole."""

import ast
import re
import runpy
import shlex

import pytest
import yaml

import dervec
from dervec.report.page import flattened
from tests.manual.pages import PAGES, ROOT, assert_same_output, read

SCRIPTS = sorted((ROOT / "examples").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_an_example_prints_what_the_manual_shows(script, capsys):
    manual = "".join(map(read, PAGES))
    (shown,) = re.findall(rf"/{script.name}\)\.\n\n```text\n(.*?)```", manual, re.S)
    runpy.run_path(str(script))
    assert_same_output(capsys.readouterr().out, shown)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_an_example_uses_public_names_only(script):
    public = {"dervec": dervec.__all__, "studies": dervec.studies.__all__}
    for node in ast.walk(ast.parse(read(script))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert "dervec." not in ast.unparse(node)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in public:
            assert node.attr in public[ast.unparse(node.value)]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[[^]]+\]\((docs/[\w/-]+\.md)\) \|", read("README.md"), re.M)
    assert sorted(listed) == PAGES


def test_the_manuals_commands_use_known_keys():
    known = flattened(yaml.safe_load(read("dervec/experiments/conf/dervec.yaml")))
    text = "".join(map(read, ["README.md", *PAGES])).replace("\\\n", " ")
    commands = re.findall(r"^dervec (\S+=.*|-.*)", text, re.M)
    words = {word for command in commands for word in shlex.split(command, comments=True)}
    keys = {word.split("=")[0].lstrip("+") for word in words if "=" in word}
    assert {"tariff", "data.timezone", "technology.pv_kw"} <= keys
    assert {key for key in keys if not key.startswith("hydra")} <= set(known)


def test_the_site_lists_every_page():
    assert sorted(re.findall(r": (docs/\S+\.md)$", read("mkdocs.yml"), re.M)) == PAGES


def test_the_manual_names_only_real_make_targets():
    named = re.findall(r"(?:^|`)make ([\w-]+)", "".join(map(read, ["README.md", *PAGES])), re.M)
    assert {"run", "test"} <= set(named) <= set(re.findall(r"^([\w-]+):", read("Makefile"), re.M))


def test_the_input_reference_has_every_data_key():
    config = yaml.safe_load(read("dervec/experiments/conf/dervec.yaml"))
    page = read("docs/reference/inputs.md")
    missing = {key for key in config["data"] if not re.search(rf"`(data\.)?{key}`", page)}
    assert missing == {"households"}  # the size of the synthetic population, which is no input
