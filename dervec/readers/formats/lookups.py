"""Small tables with a row for each household or pricing node: zones, places, adoption orders."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.errors import InputError, some, warn
from dervec.readers.formats.home_rows import open_homes, unread_columns, warn_about_unread
from dervec.readers.io import files
from dervec.readers.io.cells import Flags, NumberReader, distinct, is_text, matches
from dervec.readers.io.header import naming
from dervec.readers.io.table import HOUSEHOLD, LATITUDE, LONGITUDE, ZONE, Chunk, Table, tidy
from dervec.readers.io.table_files import open_table
from dervec.readers.options import ReadOptions

_NODE = r"p?node([ _]?(id|name))?|region"
_MOST_ORDER_BYTES = 200 << 20


def _degrees(table: Table, chunk: Chunk, name: str, rows: Flags) -> NDArray[np.float64]:
    pattern, most = {"latitude": (LATITUDE, 90), "longitude": (LONGITUDE, 360)}[name]
    if (column := table.find(pattern)) is None:
        return np.full(len(chunk), np.nan)
    cells = chunk.columns[column]
    decimal = (
        "comma" if is_text(cells) and matches(cells, ",").any() else "point"
    )  # never thousands
    degrees = NumberReader(table, decimal).read(chunk, [column], rows)[0]
    if (bad := np.abs(degrees) > most).any():
        raise InputError(
            f"{table.at(chunk, int(bad.argmax()))}: {degrees[bad][0]:g} is not a {name}. Are the "
            "two swapped?"
        )
    return degrees


def _texts(chunk: Chunk, column: int | None) -> NDArray[np.object_]:
    if column is None:
        return np.full(len(chunk), "", object)
    names, index = distinct(chunk.columns[column])
    return np.array(names, object)[index]


def _keyed(table: Table, key: str, texts: dict[str, int | None]) -> pd.DataFrame:
    """The table's text columns and its coordinates, indexed by `key`. Blanks are '' and NaN."""
    frames = []
    for chunk in table.chunks():
        names = {name: _texts(chunk, column) for name, column in texts.items()}
        places = {
            name: _degrees(table, chunk, name, names[key] != "")
            for name in ("latitude", "longitude")
        }
        frames.append(pd.DataFrame({**names, **places}))
    frame = pd.concat(frames).drop_duplicates()
    frame = frame[frame[key] != ""]
    if (twice := frame[key].duplicated()).any():
        raise InputError(
            f"{table.path} has conflicting rows for {key} '{frame[key][twice].iloc[0]}'. Keep one."
        )
    return frame.set_index(key)


def read_zones(
    path: Path | Table, options: ReadOptions, attributes: Collection[str] = ()
) -> pd.DataFrame:
    """Each household's zone, weather, node, latitude and longitude, as far as they are given."""
    table, household = open_homes(path, options.encoding)
    texts = {
        "household": household,
        "zone": table.find(ZONE[0], ZONE[2], ZONE[3]),
        "weather": table.find("weather( file)?"),
        "node": table.find(ZONE[1]),
    }
    place = table.find(LATITUDE), table.find(LONGITUDE)
    if list(texts.values()).count(None) == 3 and None in place:
        raise table.missing("column 'zone'", "Add it, or add 'latitude' and 'longitude'.")
    warn_about_unread(table, unread_columns(table, [*texts.values(), *place], attributes))
    return _keyed(table, "household", texts)


def read_nodes(path: Path | Table, options: ReadOptions) -> dict[str, tuple[float, float]]:
    table = open_table(path, options.encoding, naming(LATITUDE))
    column = table.find(_NODE, *ZONE, "name")
    if None in (column, table.find(LATITUDE), table.find(LONGITUDE)):
        raise table.missing("columns 'node', 'latitude' and 'longitude'", "Add them.")
    frame = _keyed(table, "node", {"node": column}).dropna()
    return dict(
        zip(frame.index, zip(frame["latitude"], frame["longitude"], strict=True), strict=True)
    )


def read_order(path: Path) -> list[str]:
    """Household ids, first adopter first: a table's 'household' column, or one id a line."""
    opening = files.opening_text(path, None).partition("\n")[0]
    if opening and not re.search(r"[,;\t]", opening):
        lines = files.whole_text(path, None, _MOST_ORDER_BYTES).split("\n")
        ids = [tidy(line).strip('"') for line in lines if line.strip()]
        return ids[1:] if re.fullmatch(HOUSEHOLD, ids[0], re.I) else ids
    table = open_table(path, None, naming(HOUSEHOLD))
    if (column := table.find(HOUSEHOLD)) is None:
        raise table.missing("column 'household'", "Add it, with the first adopter first.")
    if unread := unread_columns(table, [column], ()):
        warn(f"{table.path}: homes adopt in the order of its rows, whatever is in {some(unread)}.")
    found = (distinct(chunk.columns[column]) for chunk in table.chunks())
    return [names[place] for names, index in found for place in index if names[place]]
