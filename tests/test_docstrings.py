"""Every public name says what it takes and what it gives, in which units."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import dervec
from dervec import studies

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (dervec, studies)
    for name in module.__all__
    if callable(getattr(module, name))
}
FUNCTIONS = [name for name, each in PUBLIC.items() if inspect.isfunction(each)]
WITH_ARGUMENTS = [
    name
    for name, each in PUBLIC.items()
    if not (inspect.isclass(each) and issubclass(each, Exception))
]
MAIN = "solve simulate bill read_population read_meters read_tariff synthetic_population"
MAIN_STUDIES = "savings dispatch coordination impact sizing"
UNITS = r"kwh?\b|mwh\b|W/m²|money|currency|share|correlation|units"


def section(name, title):
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", inspect.getdoc(PUBLIC[name]), re.M)
    assert found, f"{name} has no {title} section"
    return found[1]


@pytest.mark.parametrize("name", WITH_ARGUMENTS)
def test_each_argument_is_documented_in_order(name):
    text = section(name, "Args" if name in FUNCTIONS else "Attributes")
    documented = re.findall(r"^ {4}\**(\w+): \S", text, re.M)
    assert documented == list(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_result_is_documented_with_units(name):
    text = section(name, "Returns")
    assert re.search(UNITS, text, re.I)
    assert ":" not in text.splitlines()[0], "the reference would take what is before it for a type"


@pytest.mark.parametrize("name", [*MAIN.split(), *(f"studies.{n}" for n in MAIN_STUDIES.split())])
def test_the_main_functions_have_an_example_with_a_result(name):
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(PUBLIC[f"dervec.{name}"]))
    assert any(example.want for example in examples)


def test_the_reference_lists_each_public_name_once():
    page = (Path(__file__).parents[1] / "docs/reference/api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: (\S+)", page, re.M)) == sorted(PUBLIC)
