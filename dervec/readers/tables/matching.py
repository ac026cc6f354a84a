"""Finds the layout that a table is in, among the user's and the known publishers'."""

import re
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path, PurePath

from dervec.errors import InputError, some, suggestion
from dervec.readers.io.cells import holds_numbers
from dervec.readers.io.header import HeaderFinder, Rows, above_readings
from dervec.readers.io.table import Table, words
from dervec.readers.layout import VALUE_FIELDS, Column, Columns, Layout, read_layouts
from dervec.readers.tables.preamble import preamble_text

_SIGNS = {"€": "€|eur", "$": r"\$|usd|dollar", "£": "£|gbp"}


@cache
def known_layouts() -> tuple[Layout, ...]:
    return read_layouts(sorted((Path(__file__).parent / "layouts").glob("*.yaml")))


def squeezed(text: str) -> str:
    """Letters and digits alone, which survive however a file is saved again."""
    return words(text).replace(" ", "")


@cache
def glob(pattern: str) -> re.Pattern[str]:
    """Matches the `squeezed` texts that a pattern with * stands for."""
    return re.compile(".*".join(map(squeezed, pattern.split("*"))))


def _places(table: Table, column: Column) -> list[int]:
    if isinstance(column, int):
        return [column - 1] if 0 < column <= len(table.names) else []
    if column in table.places:
        return table.places[column]
    fits = glob(column).fullmatch
    found = [c for c, name in enumerate(table.letters) if name and fits(name)]
    if not found:
        return []
    # Only its sign tells a price in €/MWh from a volume in MWh.
    signs = [pattern for sign, pattern in _SIGNS.items() if sign in column]
    return [c for c in found if all(re.search(sign, table.names[c], re.I) for sign in signs)]


def _no_column(table: Table, column: Column) -> str:
    if isinstance(column, int):
        return f"{table.path} has no column at position {column}. Put a header in quotes."
    return f"{table.path} has no column '{column}'. {suggestion(column, table.names)}"


def place(table: Table, column: Column) -> int:
    """The index of a layout's column. Of several that a * matches, the first."""
    found = _places(table, column)
    if not found:
        raise InputError(f"data.layout: {_no_column(table, column)}")
    if len(found) > 1 and "*" not in str(column):
        raise InputError(
            f"{table.path} has two columns named '{column}'. Remove one, or name it by its "
            "position in data.layout."
        )
    return found[0]


def places(table: Table, columns: Columns, taken: set[int] | None = None) -> list[int]:
    """The indexes of a layout's columns. A * matches the columns of numbers not yet `taken`."""
    found: list[int] = []
    for column in columns:
        if "*" in str(column) and column not in table.places:
            free = (c for c in _places(table, column) if c not in (taken or ()))
            found += [c for c in free if holds_numbers(table.sample.columns[c])]
        else:
            found.append(place(table, column))
    return list(dict.fromkeys(found))


def spelt(table: Table, index: int) -> Column:
    """How a layout names this column."""
    name = table.names[index]
    return name if name and len(table.places[name]) == 1 else index + 1


def _misfit(table: Table, layout: Layout) -> Callable[[], str] | None:
    """If a layout does not fit, a function that says why. Few misfits are ever worded."""
    if layout.files:
        where = PurePath(str(table.path).removesuffix(f", sheet '{table.sheet}'"))
        if not any(str(where) == each or where.match(each) for each in layout.files):
            return lambda: f"{table.path} is not among its files, {some(layout.files)}."
    for column in layout.needed:
        if not _places(table, column):
            return partial(_no_column, table, column)
    for pattern in layout.preamble:
        if not re.search(pattern, preamble_text(table), re.I | re.S):
            return partial("{} has no '{}' above its header.".format, table.path, pattern)
    return None


def _best(table: Table, layouts: list[Layout]) -> Layout | None:
    fitting = (layout for layout in layouts if _misfit(table, layout) is None)
    return max(
        fitting,
        key=lambda each: (bool(each.files), len(each.needed) + len(each.preamble)),
        default=None,
    )


def layout_of(table: Table, key: str, own: tuple[Layout, ...], column_given: bool) -> Layout:
    """The user's layout or a publisher's, as far as it goes. For an unknown table, it is empty."""
    own_for_key = [layout for layout in own if layout.serves(key)]
    users = _best(table, own_for_key)
    if users is None and own_for_key and (reason := _misfit(table, own_for_key[0])):
        raise InputError(f"data.layout: {reason()}")
    if users is not None and users.values(key):
        return users
    known = _best(table, [layout for layout in known_layouts() if layout.serves(key)])
    other = None if known or users or column_given else _best(table, list(known_layouts()))
    if other is not None:
        keys = some(f"data.{name}" for name in VALUE_FIELDS if other.serves(name))
        raise InputError(
            f"{table.path} is in the layout of {other.name}, which is for {keys} and not for "
            f"data.{key}. Give it there."
        )
    if known and known.repeated and not _places(table, known.repeated):
        known = replace(known, repeated=None)  # the order of the rows tells instead
    if known and known.area and not _places(table, known.area):
        known = replace(known, area=None)
    if users is None:
        return known or Layout()
    given = {entry.name: getattr(users, entry.name) for entry in fields(users)}
    stated = {name: value for name, value in given.items() if value not in (None, (), {})}
    if users.label:
        stated["subhourly_label"] = users.subhourly_label
    return replace(known or Layout(), **stated)


def header_finder(layouts: tuple[Layout, ...]) -> HeaderFinder:
    """Finds the row that has a user's layout's columns, or else the row above the readings."""
    wanted = [[glob(c) for c in each.needed if isinstance(c, str)] for each in layouts]
    wanted = [patterns for patterns in wanted if len(patterns) > 1]

    def finder(rows: Rows) -> int | None:
        for index, row in enumerate(rows if wanted else []):
            names = [squeezed(cell) for cell in row if cell]
            if any(all(any(map(p.fullmatch, names)) for p in patterns) for patterns in wanted):
                return index
        return above_readings(rows)

    return finder
