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
_MOST_CODES = 8
_MOST_FLOWS = 4
_STANDBY = 0.005  # of its peak, which an inverter may record at night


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
    """Whole numbers that stand still, count up or are few, as months, steps and codes are."""
    cells = table.sample.columns[column][:_ROWS_TRIED]
    if is_text(cells) and matches(cells, r"\d[.,]\d").any():
        return False
    values = numbers_in(table, column)
    values = values[~np.isnan(values)]
    if len(values) < 6 or (values % 1).any():
        return False
    are_few = len(np.unique(values)) <= min(_MOST_CODES, len(values) // 6) and values.max() < 10
    return bool(are_few or np.isin(np.diff(values), (0, 1)).mean() >= 0.9)


def _is_sun_shaped(table: Table, layout: Layout, zone: dt.tzinfo, column: int) -> bool:
    energy = np.abs(numbers_in(table, column, layout.decimal))
    is_idle = energy <= _STANDBY * np.nan_to_num(energy).max(initial=0)
    if is_idle.mean() < 0.35:
        return False
    found = TimeColumns(table, layout, zone).read(table.sample).take(np.arange(len(energy)))
    wall = found.seconds + np.where(found.is_wall_clock, 0, clock.utc_offset(found.seconds, zone))
    flows = found.valid & ~is_idle & ~np.isnan(energy)
    hours, energy = wall[flows] % DAY // HOUR, energy[flows]
    is_daily = len(np.unique(wall[flows] // DAY)) >= 2 and len(np.unique(energy)) > 5
    at_noon = energy[(hours >= 9) & (hours < 17)].sum() > 0.7 * energy.sum()
    return bool(is_daily and ((hours >= 4) & (hours < 22)).all() and at_noon)


def check_not_sun_shaped(table: Table, layout: Layout, zone: dt.tzinfo, taken: set[int]) -> None:
    """Ask about a column that is nothing at night, and that nothing calls a load."""
    columns = places(table, layout.load, taken)
    stems = {re.sub(r"\d+", "", table.words[column]) for column in columns}
    # A few columns with names of their own may be one meter's flows, in an unknown language.
    are_flows = layout.across == "households" and len(columns) == len(stems) <= _MOST_FLOWS
    kinds = [_texts(table, column) for column in places(table, layout.kind)]
    if (
        layout.export
        or layout.generation
        or not all(len(texts) == 1 and is_unit(texts[0]) for texts in kinds)
        or not (are_flows or (len(columns) == 1 and not layout.across))
    ):
        return
    for column in columns:
        name = table.words[column]
        if re.search(f"{USED}|{FROM_GRID}", name) or (name == "kwh" and layout.id is not None):
            continue
        if _is_sun_shaped(table, layout, zone, column):
            mend = (
                "Set data.column to the load, or to 'all' if each column is a household."
                if are_flows
                else "If it is the load, set data.column to it. Otherwise download the consumption."
            )
            raise InputError(
                f"{table.path}: column '{table.names[column]}' is zero every night and highest "
                f"around noon, as an export or PV output is. {mend}"
            )
