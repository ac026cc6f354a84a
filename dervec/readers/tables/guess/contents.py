"""What a column's cells show it to be, whatever its header says."""

import datetime as dt
import re
from contextlib import suppress

import numpy as np

from dervec.array_types import Floats
from dervec.errors import InputError
from dervec.readers.io.cells import NumberReader, filled_cells, holds_numbers, is_text, matches
from dervec.readers.io.table import Table, words
from dervec.readers.layout import Layout
from dervec.readers.tables.channels import FROM_GRID, USED
from dervec.readers.tables.matching import places
from dervec.readers.tables.status import STATUS
from dervec.readers.tables.times import TimeColumns
from dervec.readers.tables.units import is_unit, stated_unit
from dervec.readers.time import clock
from dervec.readers.time.clock import DAY, HOUR

_ROWS_TRIED = 5000


def numbers_in(table: Table, column: int, decimal: str | None = None) -> Floats:
    """Its first values, with NaN for whatever is not plainly a number."""
    cells = table.sample.columns[column][:_ROWS_TRIED]
    with suppress(InputError):
        return NumberReader(table, decimal).parse(cells)[0]
    return np.full(len(cells), np.nan)


def _texts(table: Table, column: int) -> list[str]:
    cells = table.sample.columns[column]
    if not is_text(cells) or holds_numbers(cells):
        return []
    texts = filled_cells(cells).unique()[:10].to_pylist()
    return [text for text in texts if text != table.names[column]]  # a header may repeat


def holds_units(table: Table, column: int) -> bool:
    texts = _texts(table, column)
    if not texts or not all(map(is_unit, texts)):
        return False
    if not all(re.fullmatch(r"(?i)[km]?(w|va?)", text) for text in texts):
        return True
    # W, V, MW and VA are also codes of a status, a state or a wind. A header's unit outranks them.
    is_coded = re.search(rf"{STATUS}|region|state|zone|area|wind", table.words[column])
    return not (is_coded or texts == ["V"] or any(map(stated_unit, table.names)))


def holds_directions(table: Table, column: int) -> bool:
    """Whether every cell is such as A+ or A-."""
    texts = _texts(table, column)
    return bool(texts) and all(re.fullmatch(r"[a-z ]+ (im|ex)port", words(text)) for text in texts)


def holds_codes(table: Table, column: int) -> bool:
    """Whole numbers that stand still or count up, as months, steps and quality codes do."""
    cells = table.sample.columns[column][:_ROWS_TRIED]
    if is_text(cells) and matches(cells, r"\d[.,]\d").any():
        return False
    values = numbers_in(table, column)
    values = values[~np.isnan(values)]
    if len(values) < 24 or (values % 1).any():
        return False
    return bool(np.isin(np.diff(values), (0, 1)).mean() >= 0.9)


def check_not_sun_shaped(table: Table, layout: Layout, zone: dt.tzinfo) -> None:
    """Ask about a lone column that is nothing at night, and whose name does not call it a load."""
    columns = places(table, layout.load)
    if len(columns) != 1 or layout.across or layout.export or layout.generation or layout.kind:
        return
    name = table.words[columns[0]]
    if re.search(f"{USED}|{FROM_GRID}", name) or (name == "kwh" and layout.id is not None):
        return
    values = numbers_in(table, columns[0], layout.decimal)
    if (values == 0).mean() < 0.35:
        return
    found = TimeColumns(table, layout, zone).read(table.sample).take(np.arange(len(values)))
    wall = found.seconds + np.where(found.is_wall_clock, 0, clock.utc_offset(found.seconds, zone))
    flows = found.valid & (np.abs(values) > 0)
    hours = wall[flows] % DAY // HOUR
    is_daily = len(np.unique(wall[flows] // DAY)) >= 3 and len(np.unique(values[flows])) > 5
    if is_daily and ((hours >= 4) & (hours < 22)).all():
        energy = np.abs(values[flows])
        if energy[(hours >= 9) & (hours < 17)].sum() > 0.7 * energy.sum():
            raise InputError(
                f"{table.path}: column '{table.names[columns[0]]}' is zero every night and highest "
                "around noon, as an export or PV output is. If it is the load, set data.column to "
                "it. Otherwise download the consumption."
            )
