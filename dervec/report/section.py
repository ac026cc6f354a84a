"""What a study has to show, in a form that the page, the terminal and the summary all draw on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SYNTHETIC_NOTICE = (
    "Synthetic data: these households, their sun and their prices are made up, and were calibrated "
    "to land near the paper. They are no independent evidence for it."
)


@dataclass(frozen=True)
class Plot:
    name: str  # of its files
    title: str
    how_to_read: str
    draw: Callable[["Figure"], None]
    inches: tuple[float, float] = (7.0, 3.6)


@dataclass(frozen=True)
class TextTable:
    title: str
    how_to_read: str
    cells: pd.DataFrame


@dataclass
class Section:
    title: str
    findings: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)  # the numbers behind the findings
    items: list[Plot | TextTable] = field(default_factory=list)


@dataclass
class Results:
    """All that a run produced."""

    study: str
    subject: str  # the households and the period, in a line
    synthetic: bool
    frames: dict[str, pd.DataFrame]
    excluded: pd.DataFrame
    sections: list[Section]
    details: dict[str, Any] = field(default_factory=dict)  # more for summary.json
    layout: str = ""  # the YAML by which the tables were read
    streams: dict[str, Iterator[pd.DataFrame]] = field(default_factory=dict)  # tables in blocks
    tariffs: dict[str, dict[str, Any]] = field(default_factory=dict)  # to save, by name
