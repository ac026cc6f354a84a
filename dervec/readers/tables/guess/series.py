"""Guesses the columns of a table of sun, prices or PV output."""

import re
from dataclasses import replace

from dervec.errors import InputError, some, warn
from dervec.readers.io.cells import filled_cells, holds_numbers, is_text
from dervec.readers.io.table import HOUSEHOLD, ZONE, Table, words
from dervec.readers.layout import Column, Layout
from dervec.readers.options import ReadOptions
from dervec.readers.tables import preamble, units
from dervec.readers.tables.channels import GENERATED, TO_GRID
from dervec.readers.tables.guess.contents import holds_units
from dervec.readers.tables.matching import places, spelt

_GHI = (
    r"ghi( .*)?",
    r"g h",
    r"global horizontal.*",
    r"(solar )?irradiance( .*)?"
    r"|(shortwave|global|solar) radiation( [km]?(wh?|j) c?m ?2| langleys)?|globalstrahlung.*",
    r"(global ?str[åa]l\w+|globale straling|rayonnement global|radia\w+ globale?)( .*)?",
)
_NOT_GHI = {
    "ultraviolet light alone": r"\b(uv[ab]?|ultraviolet)\b",
    "the sun on a tilted plane": r"\b(tilt\w*|poa|gti|plane|inclin\w*|g i|g[bdr] i)\b",
    "only a part of the sun": r"\b(direct|diffuse|beam|dni|dhi|clear ?sky|extraterrestrial)\b",
}
_WEATHER = {
    "dni": r"dni( .*)?|gb n|direct normal.*|allsky sfc sw dni",
    "dhi": r"dhi( .*)?|gd h|diffuse (horizontal|radiation).*|allsky sfc sw diff",
    "temp_air": (
        r"(temp air|t2m|(air |ambient |dry bulb )?temp(erature)?|dry bulb)( 2 ?m)?"
        r"( deg\w*)?( [cfk]| celsius| fahrenheit)?"
    ),
    "wind_speed": r"(wind ?speed|ws10m|wspd|wind)( 10 ?m)?( m s| km ?h| mp ?h| kn(ots)?)?",
    "albedo": r"(surface )?albedo",
    "altitude": r"(altitude|elevation)( m)?",
}
_UNIT_IN_PROSE = (  # a number is part of the unit only where the words before it say so
    rf"(?i)((\b(in|unit[sé]?|einheit)\W+|[(\[]){units.SUN_MULTIPLE})?"
    r"([^\s,(\[]+ ?(/|per) ?([km]wh|(c?m|ft)\^?[2²])|\b[km]?(wh?|j)[ .·*]c?m\^?[-−⁻][2²])"
    r"|\bin langleys"
)
_PRICE = r"price|preis|prijs|prix|precio|prezzo|\bpris\b|lb?mp|[km]wh"
_PART_OF_A_PRICE = (
    r"loss|congest|energy|vat|tax|buy|sell|import|export|day ahead|real time|\b(da|rt|min|max)\b"
    r"|total|net|volume|demand|load"
)
_ZONE_CODE = r"[A-Z]{2,3}[ _-]?([A-Z]{2}|\d)?"  # as NO1, SYS or DE-LU
_MORE_ZONES = r"settlement point( name)?|(bidding|price|load) (zone|area)|price ?area"


def _not_ghi(name: str) -> str | None:
    return next((what for what, pattern in _NOT_GHI.items() if re.search(pattern, name)), None)


def _with_zone(table: Table, layout: Layout) -> Layout:
    if layout.id is not None or layout.across:
        return layout
    column = table.find(*ZONE, _MORE_ZONES)
    return layout if column is None else replace(layout, id=spelt(table, column))


def _unit_elsewhere(table: Table, values: list[int]) -> str:
    """What a column of units says, or else the preamble's lines that could give one."""
    column = table.find(r"units?|uom|einheit")
    if column is None:
        column = next((c for c in range(len(table.names)) if holds_units(table, c)), None)
    if column is not None and is_text(cells := table.sample.columns[column]):
        if len(texts := filled_cells(cells).unique()) > 1:
            raise InputError(
                f"{table.path} has rows in different units ({some(texts)}). Choose one with "
                "'where' and 'unit' in data.layout."
            )
        return "".join(texts.to_pylist())
    legend = preamble.legend(table, values[0]) if values else ""
    own = {word for column in values for word in table.words[column].split()}
    others = {name for c, name in enumerate(table.words) if holds_numbers(table.sample.columns[c])}

    def is_about_another(line: str) -> bool:
        said = set(words(line).split())
        return bool(said & others or _not_ghi(words(line))) and not said & own

    lines = [
        line for line in preamble.preamble_text(table).split("\n") if not is_about_another(line)
    ]
    found = re.search(_UNIT_IN_PROSE, " ".join([legend, *lines]))
    return found[0] if found else ""


def _ghi_column(table: Table) -> int:
    fitting = [c for p in _GHI for c, name in enumerate(table.words) if re.fullmatch(p, name)]
    for column in fitting:
        if not _not_ghi(table.words[column]):
            return table.named(table.names[column], "data.irradiance")
    for column in range(len(table.names)):
        said = words(preamble.legend(table, column))
        if re.search(r"\bglobal (horizontal |solar )?i?r?radia", said) and not _not_ghi(said):
            return column
    others = [(table.names[c], _not_ghi(name)) for c, name in enumerate(table.words)]
    if why := next((f"'{name}' is {what}" for name, what in others if what), None):
        raise table.missing(
            f"column of global horizontal irradiance (GHI): {why}",
            "Download it again with GHI, or give modelled AC output as data.pv.",
        )
    raise table.missing(
        "column of global horizontal irradiance", "Name it 'ghi', or set data.irradiance_column."
    )


def with_sun(table: Table, layout: Layout, options: ReadOptions, taken: set[int]) -> Layout:
    layout = _with_zone(table, layout)
    if options.irradiance_column is not None:
        column = table.named(options.irradiance_column, "data.irradiance_column")
        if what := _not_ghi(table.words[column]):
            warn(f"{table.path}: '{table.names[column]}' looks like {what}, but was taken as GHI.")
        layout = replace(layout, ghi=(spelt(table, column),), across=None)
    elif not layout.ghi:
        layout = replace(layout, ghi=(spelt(table, _ghi_column(table)),))
    columns = places(table, layout.ghi, taken)
    # Where another sun was chosen, such as a clear sky's, the file's DNI and DHI are not its parts.
    is_other = any(c not in columns and name == "ghi" for c, name in enumerate(table.words))
    weather: dict[str, Column] = {}
    for quantity, pattern in _WEATHER.items():
        found = [c for c, name in enumerate(table.words) if re.fullmatch(pattern, name)]
        if quantity in layout.weather:
            found = places(table, (layout.weather[quantity],))
        if found and not layout.across and not (is_other and quantity in ("dni", "dhi")):
            weather[quantity] = spelt(table, found[0])
    stated = any(units.irradiance_unit(table.names[column]) for column in columns)
    elsewhere = (
        None if stated or layout.unit else units.irradiance_unit(_unit_elsewhere(table, columns))
    )
    return replace(layout, weather=weather, unit=elsewhere[0] if elsewhere else layout.unit)


def _price_columns(table: Table, taken: set[int]) -> list[int]:
    if (column := table.find("price per mwh", "lmp")) is not None:
        return [column]
    free = [c for c in range(len(table.names)) if c not in taken and table.words[c]]
    numeric = [column for column in free if holds_numbers(table.sample.columns[column])]
    named = [column for column in numeric if re.search(_PRICE, table.words[column])]
    are_zones = len({units.price_unit(table.names[column]) for column in named}) == 1 and not any(
        re.search(_PART_OF_A_PRICE, table.words[column]) for column in named
    )
    if len(named) == 1 or (named and are_zones and table.find(*ZONE, _MORE_ZONES) is None):
        return named
    if numeric and not named and all(re.fullmatch(_ZONE_CODE, table.names[c]) for c in numeric):
        return numeric
    raise table.missing(
        "single column of prices",
        "Name it 'price_per_mwh', or set data.price_column. For a column a zone, list them as "
        "price in data.layout, with 'across: zones'.",
    )


def with_prices(
    table: Table, layout: Layout, options: ReadOptions, taken: set[int], default: str | None
) -> Layout:
    """`default` is what prices are per where nothing says."""
    layout = _with_zone(table, layout)
    if options.price_column is not None:
        column = table.named(options.price_column, "data.price_column")
        layout = replace(layout, price=(spelt(table, column),), across=None)
    elif not layout.price:
        columns = _price_columns(table, taken)
        if len(columns) > 1:
            warn(
                f"{table.path}: each of the columns {some(table.names[c] for c in columns)} was "
                "taken as a zone. If only one is the price, set data.price_column."
            )
        across = "zones" if len(columns) > 1 else None
        layout = replace(layout, price=tuple(spelt(table, c) for c in columns), across=across)
    columns = places(table, layout.price, taken)
    headers = [table.names[column] for column in columns]
    stated = {units.price_unit(header) for header in headers}
    if len(stated - {None}) > 1 and not (layout.unit or options.price_unit):
        raise InputError(f"{table.path} has prices in different units. Set data.price_column.")
    header = next(iter(headers), "")
    said = layout.unit or (
        header if units.price_unit(header) else f"{header} {_unit_elsewhere(table, columns)}"
    )
    default = "mwh" if "lmp" in header.lower() else default
    return replace(layout, unit=units.price_unit(said, options.price_unit, default) or layout.unit)


def with_output(table: Table, layout: Layout) -> Layout:
    if layout.generation or layout.load:
        return layout
    stated = [column for column, name in enumerate(table.names) if units.stated_unit(name)]
    named = [c for c in stated if re.search(GENERATED, table.words[c])]
    named = named or [c for c in stated if re.search(TO_GRID, table.words[c])]
    if len(columns := named or stated) != 1:
        raise table.missing(
            "single column of AC output",
            "Give 'household', 'timestamp' and 'kwh'; or 'timestamp' and 'kwh', for each kW; or "
            "name it as generation in data.layout.",
        )
    household = table.find(r"household( id)?", HOUSEHOLD)
    found = layout.id or (None if household is None else spelt(table, household))
    return replace(layout, generation=(spelt(table, columns[0]),), id=found)
