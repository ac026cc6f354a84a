"""Chooses a meter's load, export and generation among the columns that could hold energy."""

import re

from dervec.errors import InputError, some, warn
from dervec.readers.io.table import Table
from dervec.readers.tables.channels import FROM_GRID, GENERATED, TO_GRID, USED
from dervec.readers.tables.units import stated_unit

_REGISTER = r"cumul|accum|register|z.hlerstand|odometer|counter|lifetime|today|meter index"
CHANNEL = (
    rf"{USED}|{FROM_GRID}|{_REGISTER}|\b(grid|net|total|cl|mains?|phase|l[123]|peak|power|energy"
    r"|value|reading|min|max|mean|avg|channel|ch ?\d|circuit|sub|t[12]|e\d|fridge|oven|heat\w*|air"
    r"|ev|battery|lights?)\b"
)
_POWER = r"\b(power|demand|\w*leistung|puissance|potencia|potenza|vermogen|effekt|moč|moc|teho)\b"
_PART_OF_ONE_METER = r"phase|channel|circuit|register|sub|tariff|^(l|t|e|ch) ?$"
_PART = (  # of a whole that is metered by time of use, by phase or by register
    r"\b([tl] ?\d|(phase|tariff?|tarief|rate|register|reg) ?(\d|[abc])|(off |on |mid )?peak"
    r"|shoulder|day|night|high|low|normaa?l|dal|piek|ht|nt|hp|hc|controlled( load)?|general"
    r"|[12] 8 [1-9])\b"
)
_NUMBERED = r"\b(ch(annel)?|meter|element|[eb])? ?\d\b"  # a part only if it names its direction


def _are_households(table: Table, columns: list[int]) -> bool:
    """Whether columns of numbers are different homes, and not different measures of one."""
    labels = [re.sub(r"\b((k ?)?wh?|hh)\b", "", table.words[column]).strip() for column in columns]
    if len({stated_unit(table.names[column]) for column in columns}) > 1 or not all(labels):
        return False
    stems = {re.sub(r"\d+", "", label) for label in labels}
    if len(stems) == 1:
        return not re.search(_PART_OF_ONE_METER, stems.pop())
    if any(re.search(CHANNEL, label) for label in labels):
        return False
    warn(
        f"{table.path}: each of the columns {some(table.names[c] for c in columns)} was taken as a "
        "household. If only one is the load, set data.column."
    )
    return True


def _are_parts(table: Table, columns: list[int]) -> bool:
    """Whether columns are the rates, phases or channels of one quantity, which add up."""
    names = [table.words[column] for column in columns]
    directed = all(re.search(f"{FROM_GRID}|{TO_GRID}|{USED}|{GENERATED}", name) for name in names)
    part = f"{_PART}|{_NUMBERED}" if directed else _PART
    stems = {"".join(re.sub(part, "", name).split()) for name in names}
    return len(columns) > 1 and len(stems) == 1 and all(re.search(part, name) for name in names)


def _narrowed(table: Table, columns: list[int]) -> list[int]:
    """One column, or the parts of one, as far as their names tell. Else all that could be."""
    names = table.words
    # Each test narrows the choice, unless it would leave nothing.
    for test in (
        lambda column: not re.search(r"\bnet\b", names[column]),
        lambda column: stated_unit(table.names[column]) is not None,
        lambda column: not re.search(_REGISTER, re.sub(_PART, "", names[column])),
        lambda column: (stated_unit(table.names[column]) or "").endswith("h"),
        lambda column: re.search(r"\bactive (im|ex)port", names[column]) is not None,
    ):
        columns = [column for column in columns if test(column)] or columns
    for whole in columns if 2 < len(columns) < 10 else []:
        if not re.search(_PART, names[whole]) and re.search(r"total|\b[12] 8 0\b", names[whole]):
            return [whole] if _are_parts(table, [c for c in columns if c != whole]) else columns
    return columns


def choose_loads(table: Table, numeric: list[int], is_long: bool) -> tuple[list[int], bool]:
    """The columns of the load, and whether each is a household."""
    columns = _narrowed(table, numeric)
    if _are_parts(table, columns):
        return columns, False
    if len(numeric) > 1 and not is_long and _are_households(table, numeric):
        return numeric, True
    if len(columns) > 1:
        raise InputError(
            f"{table.path}: the load could be any of {some(table.names[c] for c in columns)}. Set "
            "data.column to one of them, to a list of those that add up to it, or to 'all' if "
            "each is a household."
        )
    return columns, False


def is_power(table: Table, column: int) -> bool:
    unit = stated_unit(table.names[column])
    return not unit.endswith("h") if unit else bool(re.search(_POWER, table.words[column]))


def _one_flow(table: Table, columns: list[int], load: int, must_choose: bool) -> list[int]:
    """Of the columns that could be the export, or the generation, those that make it up."""
    unit = stated_unit(table.names[load])
    columns = [c for c in columns if stated_unit(table.names[c]) == unit] or columns
    unsure = [
        column
        for column in columns
        if is_power(table, column) != is_power(table, load) and not stated_unit(table.names[column])
    ]
    if unsure and unsure == columns:
        doubt = (
            f"{table.path}: '{table.names[unsure[0]]}' states no unit, and may not have that of "
            f"'{table.names[load]}'"
        )
        if must_choose:
            raise InputError(f"{doubt}. Add its unit to its header.")
        warn(f"{doubt}, so it was passed over.")
    columns = _narrowed(table, [column for column in columns if column not in unsure])
    if len(columns) > 1 and not _are_parts(table, columns):
        if must_choose:
            raise InputError(
                f"{table.path}: data.existing_pv could subtract any of "
                f"{some(table.names[c] for c in columns)} from '{table.names[load]}'. Keep one, "
                "or name it as export in data.layout."
            )
        return columns[:1]
    return columns


def choose_outflows(
    table: Table, load: int, spare: list[int], existing_pv: bool
) -> tuple[list[int], list[int]]:
    """The export and the generation. With PV already, only what turns the load into the flow."""
    names, load_name = table.words, table.names[load]
    is_import = re.search(FROM_GRID, names[load])
    exports = [column for column in spare if re.search(TO_GRID, names[column])]
    made = [column for column in spare if column not in exports]
    if not existing_pv:
        if is_import and made and not exports:
            warn(
                f"{table.path}: '{load_name}' leaves out what the home uses of its own "
                f"'{table.names[made[0]]}', so the true load is partly hidden."
            )
        return _one_flow(table, exports, load, False), _one_flow(table, made, load, False)
    if not spare or (re.search(r"\bnet\b|^grid( k?wh?)?$", names[load]) and not is_import):
        return [], []
    if is_import and not exports:
        raise InputError(
            f"{table.path}: data.existing_pv needs the export beside '{load_name}', but "
            f"'{table.names[made[0]]}' looks like all that the PV makes. If it is the export, "
            "name it as export in data.layout."
        )
    if is_import or not made:
        return _one_flow(table, exports, load, True), []
    _one_flow(table, spare, load, True)
    warn(
        f"{table.path}: '{table.names[made[0]]}' was subtracted from '{load_name}'. That is "
        "right for the export and the import, or for all that is made and all that is used."
    )
    return [], _one_flow(table, made, load, True)
