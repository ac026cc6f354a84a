"""What every reader hands on: raw readings, and a record of what it understood."""

import datetime as dt
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dervec.readers.layout import Layout

EXPORT = "export"
GENERATION = "generation"
IMPORT = "import"


@dataclass(eq=False)
class FileRecord:
    """What was understood from one file. The later fields are filled in as it is read."""

    path: Path | str  # or what to call a DataFrame
    format: str
    columns: str = ""
    unit: str = ""
    clock: str = ""
    place: str = "line"  # what the numbers in `Readings.lines` count
    interval_seconds: int = 0
    first: int | None = None  # the start of its first hour
    last: int | None = None
    hours: float = 0
    total: float = 0.0
    series: set[str] = field(default_factory=set)
    locations: dict[str, tuple[float, float]] = field(default_factory=dict)
    altitude: float | None = None  # metres
    names_its_series: bool = False  # by a column; else the series is named after the file
    area: str | None = None  # a header that names its zone, and ties it to other files
    standard_offset: int | None = None  # seconds east of UTC, for a file that keeps one all year
    own_zone: dt.tzinfo | None = None  # the clock that the file, its layout or a key states
    # Some instants whose stamps state offsets, and those offsets in seconds east of UTC.
    own_offsets: tuple[NDArray[np.int64], NDArray[np.int64]] | None = None
    is_typical_year: bool = False  # it has months and days, but no year
    is_sampled: bool = False  # its times lie within their intervals, and mark no edge
    layout: Layout | None = None  # by which a table was read


@dataclass(frozen=True)
class Convention:
    """How to read a run of values. Readings with one convention may be merged across files."""

    summed: bool  # energy is summed over a step; power and prices are averaged
    wall_clock: dt.tzinfo | None = None  # None for instants
    end_labels: bool = False
    channel: str = IMPORT  # a home's load is the sum of its channels, exports and generation aside
    cumulative: bool | None = False  # None: tell from the values

    @property
    def is_export(self) -> bool:
        return self.channel.startswith(EXPORT)

    @property
    def is_generation(self) -> bool:
        return self.channel.startswith(GENERATION)


@dataclass(frozen=True)
class Extra:
    """Another quantity for the same rows, such as the temperature beside the sun."""

    values: NDArray[np.floating]
    summed: bool = False


@dataclass(frozen=True)
class Readings:
    """Values in kWh or kW for meters, W/m² for sun, and per MWh for prices. NaN is a gap."""

    file: FileRecord
    convention: Convention
    names: list[str]
    name_index: NDArray[np.integer]
    seconds: NDArray[np.int64]
    values: NDArray[np.float64]
    lines: NDArray[np.integer]
    extras: dict[str, Extra] = field(default_factory=dict)
