"""Reads the manual's pages, and compares what they show with what was computed."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted(page.relative_to(ROOT).as_posix() for page in (ROOT / "docs").rglob("*.md"))
NUMBER = r"-?\d+(?:\.\d+)?"


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def assert_same_output(printed, shown):
    """The same words, and numbers within 1%: sums in float32 differ between processors."""
    assert re.sub(NUMBER, "#", printed).split() == re.sub(NUMBER, "#", shown).split(), printed
    found, expected = ([float(n) for n in re.findall(NUMBER, text)] for text in (printed, shown))
    assert found == pytest.approx(expected, rel=0.01), printed


def rounds_to(value, shown):
    """Whether a table's cell shows this value, to its last digit or within 0.5%."""
    if isinstance(value, str):
        return value == shown
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    return value == pytest.approx(float(shown.replace(",", "")), rel=0.005, abs=0.51 * last_digit)
