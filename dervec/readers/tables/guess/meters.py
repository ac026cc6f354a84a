"""Guesses what each column of a meter table is, from its name and its cells."""

import re
from dataclasses import replace
from pathlib import Path

from dervec.array_types import Floats
from dervec.errors import InputError, some, warn
from dervec.readers.io.cells import filled_cells, holds_numbers, is_text, matches
from dervec.readers.io.table import Table, words
from dervec.readers.layout import Columns, Layout
from dervec.readers.options import ReadOptions
from dervec.readers.tables import preamble
from dervec.readers.tables.channels import FROM_GRID, GENERATED, TO_GRID, USED
from dervec.readers.tables.gas import M3_IN, is_gas
from dervec.readers.tables.guess.contents import (
    holds_codes,
    holds_directions,
    holds_units,
    numbers_in,
)
from dervec.readers.tables.guess.flows import CHANNEL, choose_loads, choose_outflows, is_power
from dervec.readers.tables.matching import place, places, spelt
from dervec.readers.tables.times import times_of_day
from dervec.readers.tables.units import OTHER_FUEL, scale, stated_unit, unit_name

_KEY = r"( ?(id|no|nr|num|number|name|key|code|ref|serial( number)?))?"
_IDS = (
    rf"(household|home|house|dwelling|hh){_KEY}",
    r"lcl ?id|data ?id|nmi|mpan|mprn|esi ?id|cups|prm",
    rf"(customer|site|premises?|building|bldg|service( point)?"
    rf"|usage point|user|client|consumer){_KEY}",
    rf"(meter|account|device|sm){_KEY}|sp ?id",
    r"id|name",
)
_NOT_LOAD = (
    r"\b(cost|price|charge|rate|tariff|amount|temp|humid|volt|current|amp|freq|factor|react"
    r"|duration|length|quality|status|flag|estimat|latitude|longitude|zip|postcode|week|unnamed"
    r"|qualit|kvalit|indice|weight|index level|version|note|comment|co2|carbon|irrad|wind)"
    r"|\b(gas|therms?)\b"
    r"|^(pas|step|resolution|leto|mesec|rok|vuosi|kuukausi|[åa]r|m[åa]n[ae]d|quarter|blo[c]?k)$"
    r"|\b(k?varh?|kvah?|water|ghi|pf|index|row|interval|period|zone|lat|lon)$|^id$"
)
_MONEY = r"\b(cost|price|rate(?! ?\d)|per [km]wh)\b|/ ?[km]wh"
_KINDS = (
    r"type|direction|channel|category|description|flow|suffix|register|phase|service|commodity|fuel"
    r"|surplus|\b(units?|uom|einheit|unit[éeà]|unidad|eenheid)\b"
)
_MOST_COLUMNS_TRIED = 40  # by their cells; a wider table is one of households


def _household_column(table: Table, taken: set[int]) -> int | None:
    column = table.find(*_IDS)
    if column is None or column in taken:
        return None
    cells, name = table.sample.columns[column], table.words[column]
    # A bare "id" that never repeats counts rows, and a bare "meter" or "house" may hold readings.
    counts_rows = name == "id" and len(cells) > 24 and len(cells.unique()) == len(cells) < 100_000
    decimals = holds_numbers(cells) and any("." in str(cell) for cell in cells[:50].to_pylist())
    return (
        None
        if counts_rows or (decimals and not name.startswith("household") and " " not in name)
        else column
    )


def _refuse_other_fuel(table: Table, cause: str) -> InputError:
    return InputError(
        f"{table.path} holds gas or water, and no electricity: {cause}. Download the electricity "
        "readings. If it is electricity, set data.column."
    )


def _check_service(table: Table) -> None:
    """Refuse a table whose preamble names another service. Gas is billed in kWh too."""
    stated = [
        value
        for name, value in preamble.facts(table).items()
        if re.fullmatch(
            r"((service|fuel|energy|meter|utility) ?)?(type)?|commodity|sparte|uom|units?", name
        )
    ]
    titles = preamble.preamble_text(table).split("\n")
    stated += [
        t for t in titles if re.search(rf"{OTHER_FUEL} (us[ae]|consum|interval|meter)", words(t))
    ]
    if not any(re.search("electric|strom", words(text)) for text in stated):
        for text in stated:
            if re.search(OTHER_FUEL, words(text)):
                raise _refuse_other_fuel(table, f"it says '{text[:60]}'")
    name = words(Path(table.path).stem)
    if re.search(r"\b(gas|water)\b", name) and "elec" not in name:
        warn(f"{table.path} is named for gas or water, but was read as electricity.")


def _preamble_unit(table: Table) -> str | None:
    lines = [
        f"{name} {value}" for name, value in preamble.facts(table).items()
    ] + preamble.preamble_text(table).split("\n")
    about = r"(?i)\b(uom|units?|in|einheit|unit[éeà]|unidad|eenheid)\b|\("
    # The unit of a figure, such as the contracted power, is not the readings'. Nor is W for West.
    aside = r"(?i)add?ress|\b\d+([.,]\d+)? ?[km]?wh?\b|\b[km]?wh?\W+\d+([.,]\d+)?$"
    lines = [line for line in lines if re.search(about, line) and not re.search(aside, line)]
    # A value that is only a unit of energy needs no known label.
    lines += [v for v in preamble.facts(table).values() if re.fullmatch(r"(?i)[km]?wh", v)]
    found = set(map(stated_unit, lines)) - {None}
    return found.pop() if len(found) == 1 else None


def _estimated_column(table: Table, free: list[int]) -> int | None:
    for column in free:
        cells, name = table.sample.columns[column], table.words[column]
        if not is_text(cells) or (holds_numbers(cells) and len(filled_cells(cells))):
            continue
        if re.search(r"estimat|qualit|substit|read(ing)? (type|status)", name) or (
            matches(cells.unique(), r"(?i)estim|substit|ersatz|gesch[aä]t").any()
        ):
            return column
    return None


def _spelt(table: Table, columns: list[int]) -> Columns:
    return tuple(spelt(table, column) for column in columns)


def _given_loads(table: Table, options: ReadOptions) -> list[int]:
    names = [options.column] if isinstance(options.column, str) else options.column or ()
    return [table.named(name, "data.column") for name in names]


def _gas_in_kwh(
    table: Table, fuels: list[int], numeric: list[int], decimal: str | None
) -> list[int]:
    def in_kwh(column: int) -> Floats:
        return (
            numbers_in(table, column, decimal) * scale(stated_unit(table.names[column]) or "kwh")[0]
        )

    volumes_m3 = [
        numbers_in(table, column, decimal) * m3
        for column in fuels
        for unit, m3 in M3_IN.items()
        if re.search(unit, table.words[column])
    ]
    return [c for c in numeric if any(is_gas(volume, in_kwh(c)) for volume in volumes_m3)]


def _without_codes(table: Table, columns: list[int]) -> list[int]:
    """The columns that could be energy, where their names alone do not tell."""
    stems = {re.sub(r"\d+", "", table.words[column]) for column in columns}
    if len(stems) < 2 or len(columns) > _MOST_COLUMNS_TRIED:
        return columns
    known = rf"{CHANNEL}|{TO_GRID}|{GENERATED}|\d"
    codes = [
        column
        for column in columns
        if not (stated_unit(table.names[column]) or re.search(known, table.words[column]))
        and holds_codes(table, column)
    ]
    if not codes or codes == columns:
        return columns
    if not any(stated_unit(table.names[column]) for column in columns):
        warn(
            f"{table.path}: the columns {some(table.names[c] for c in codes)} hold counts or "
            "codes, and were passed over. If they are households, set data.column=all."
        )
    return [column for column in columns if column not in codes]


def _with_columns(
    table: Table, layout: Layout, options: ReadOptions, free: list[int], existing_pv: bool
) -> Layout:
    names, cells = table.words, table.sample.columns
    day = times_of_day(table.names) if list(layout.time) == ["date"] else None
    if day is not None:
        if options.column is not None:
            raise InputError(
                f"{table.path} has a row a day, with no one load column. Drop data.column."
            )
        return replace(layout, load=_spelt(table, day[0]), across="times")

    def could_be_load(column: int) -> bool:
        name, header = names[column], table.names[column]
        another_id = layout.id is not None and re.fullmatch("|".join(_IDS), name)
        if not name or another_id or re.search(_MONEY, f"{name} {header.lower()}"):
            return False
        if stated_unit(header) is not None:
            return True
        if not holds_numbers(cells[column]) or re.search(_NOT_LOAD, name):
            return False
        first = cells[column][:50]  # a metering point's number is longer than any reading
        return not (is_text(first) and matches(first, r"^\d{12,}$").all())

    fuels = [c for c in free if re.search(OTHER_FUEL, names[c]) and holds_numbers(cells[c])]
    numeric = [column for column in free if column not in fuels and could_be_load(column)]
    fuels += (gas := _gas_in_kwh(table, fuels, numeric, layout.decimal))
    numeric = _without_codes(table, [column for column in numeric if column not in gas])
    outward = f"{TO_GRID}|{GENERATED}"
    spare = [c for c in numeric if re.search(outward, names[c]) and not re.search(USED, names[c])]
    spare = spare or [c for c in numeric if re.search(r"\b(export|receiv)", names[c])]
    imports = [column for column in numeric if column not in spare]
    if existing_pv:
        imports = [column for column in imports if re.search(FROM_GRID, names[column])] or imports
    if options.column is not None:
        loads, is_wide = _given_loads(table, options), False
    elif not imports and gas:
        cause = f"'{table.names[gas[0]]}' is '{table.names[fuels[0]]}' times a calorific value"
        raise _refuse_other_fuel(table, cause)
    elif not imports and spare:
        raise InputError(
            f"{table.path} has no column of energy use: '{table.names[spare[0]]}' looks like an "
            "export or PV output. If it is the load, set data.column to it."
        )
    elif not imports and fuels:
        raise _refuse_other_fuel(table, f"its column is '{table.names[fuels[0]]}'")
    elif not imports:
        raise table.missing("column of energy use", "Name it 'kwh', or set data.column.")
    else:
        filled = [c for c in imports if not is_text(cells[c]) or len(filled_cells(cells[c]))]
        loads, is_wide = choose_loads(
            table, imports if len(filled) != 1 else filled, layout.id is not None
        )
    if not is_wide:
        if fuels := [column for column in fuels if column not in loads]:
            warn(
                f"{table.path}: passed over gas or water in {some(table.names[c] for c in fuels)}."
            )
        spare = [column for column in spare if column not in loads]
        exports, made = (
            _spelt(table, c) for c in choose_outflows(table, loads[0], spare, existing_pv)
        )
        load = _spelt(table, loads)
        return replace(
            layout, load=load, export=layout.export or exports, generation=layout.generation or made
        )
    if spare:
        raise InputError(
            f"{table.path} has a column for each household, but '{table.names[spare[0]]}' looks "
            "like generation. Remove it, or set data.column to one column or to 'all'."
        )
    if others := [c for c in free if c not in loads and names[c] and holds_numbers(cells[c])]:
        warn(
            f"{table.path}: the columns {some(table.names[c] for c in others)} were not taken as "
            "households. If they are, set data.column=all."
        )
    return _across_households(table, layout, loads)


def _across_households(table: Table, layout: Layout, columns: list[int]) -> Layout:
    times = {place(table, column) for column in layout.time.values()}
    load = ("*",) if places(table, ("*",), times) == columns else _spelt(table, columns)
    return replace(layout, load=load, export=(), generation=(), across="households", id=None)


def _guessed(
    table: Table, layout: Layout, options: ReadOptions, taken: set[int], existing_pv: bool
) -> Layout:
    if options.column is None and not layout.load:
        _check_service(table)
    taken = taken | set(places(table, layout.load + layout.export + layout.generation, taken))
    is_wide = layout.across == "households"
    if (
        layout.id is None
        and not is_wide
        and (column := _household_column(table, taken)) is not None
    ):
        layout = replace(layout, id=spelt(table, column))
    taken = taken | set(places(table, () if layout.id is None else (layout.id,)))
    free, cells = [c for c in range(len(table.names)) if c not in taken], table.sample.columns
    kinds = [
        column
        for column in free
        if is_text(cells[column])
        and not holds_numbers(cells[column])
        and (
            re.search(_KINDS, table.words[column])
            or holds_units(table, column)
            or holds_directions(table, column)
        )
    ]
    estimated = _estimated_column(table, free)
    if layout.id is not None and (weight := table.find("weights?")) in free:
        warn(
            f"{table.path}: passed over the column '{table.names[weight or 0]}'. To weight the "
            "homes, give it in data.attributes."
        )
    layout = replace(
        layout,
        kind=layout.kind or _spelt(table, kinds),
        estimated=layout.estimated or (None if estimated is None else spelt(table, estimated)),
    )
    if options.column == "all" or layout.load:
        return layout
    return _with_columns(table, layout, options, [c for c in free if c not in kinds], existing_pv)


def with_loads(
    table: Table, layout: Layout, options: ReadOptions, taken: set[int], existing_pv: bool
) -> Layout:
    """`taken` are the columns of times."""
    if options.id_column is not None:
        layout = replace(layout, id=spelt(table, table.named(options.id_column, "data.id_column")))
    if layout.load and options.column not in (None, "all"):
        layout = replace(layout, load=_spelt(table, _given_loads(table, options)), across=None)
    layout = _guessed(table, layout, options, taken, existing_pv)
    if options.column == "all":
        layout = _across_households(table, layout, places(table, ("*",), taken))
    if options.id_column is not None and layout.across == "households":
        raise InputError(f"{table.path} has a column for each household. Drop data.id_column.")
    headers = [table.names[column] for column in places(table, layout.load, taken)]
    stated = {stated_unit(header) for header in headers} - {None}
    outflows = places(table, layout.export + layout.generation, taken)
    unit = options.unit
    if not (unit or layout.unit or stated):
        legends = (preamble.legend(table, column) for column in places(table, layout.load, taken))
        unit = stated_unit(next(legends, "")) or _preamble_unit(table)
    every = stated | {stated_unit(table.names[column]) for column in outflows} - {None}
    alike = len({is_power(table, c) for c in places(table, layout.load, taken) + outflows}) == 1
    if not (unit or layout.unit or layout.kind) and len(every) == 1 and (stated or alike):
        unit = every.pop()  # which the columns that state none share
    if options.cumulative and not (unit or "h").endswith("h"):
        raise InputError(
            f"{table.path}: data.cumulative is set, but {unit_name(unit or '')} is a unit of "
            "power, which no register counts. Drop the key, or set data.unit=kWh."
        )
    register = layout.register if options.cumulative is None else options.cumulative
    if register is None and any(re.search(r"cumul|today", words(name)) for name in headers[:1]):
        register = True
    return replace(layout, unit=unit_name(unit) if unit else layout.unit, register=register)
