"""A layout: the few lines of YAML that say how a table is to be read."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from dervec.errors import InputError, suggestion
from dervec.readers.io.files import find_files, whole_text
from dervec.readers.time.clock import parse_timezone

Column = str | int
"""A header, in which * stands for any text, or a position that counts from 1."""
Columns = tuple[Column, ...]

VALUE_FIELDS = {
    "meters": ("load", "export", "generation"),
    "irradiance": ("ghi",),
    "wholesale": ("price",),
    "pv": ("generation",),
}
"""For each `data.*` key, the fields that name its values. The first is the one it needs."""
TIME_PARTS = "date", "time", "year", "month", "day", "hour", "minute", "period"
WEATHER = "dni", "dhi", "temp_air", "wind_speed", "albedo", "altitude"
FACTS = "latitude", "longitude", "elevation", "utc_offset", "system_kw", "id", "unit"
_MOST_BYTES = 4 << 20


def _text(value: Any) -> str:
    if isinstance(value, list | Mapping):
        raise InputError("must be one text")
    return str(value)


def _column(value: Any) -> Column:
    if isinstance(value, bool) or not isinstance(value, str | int) or value in ("", 0):
        raise InputError(
            f"{value!r} is neither a header nor a position from 1; put a header in quotes"
        )
    return value


def _listed(one: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda value: tuple(map(one, value if isinstance(value, list | tuple) else [value]))


def _choice(*choices: str) -> Callable[[Any], str]:
    def chosen(value: Any) -> str:
        if (text := str(value).lower()) not in choices:
            raise InputError(f"cannot be '{value}'. {suggestion(text, choices)}")
        return text

    return chosen


def _mapping(key: Callable[[Any], Any], value: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def pairs(given: Any) -> dict[Any, Any]:
        if not isinstance(given, Mapping):
            raise InputError("must be written as {name: value, name: value}")
        return {key(name): value(item) for name, item in given.items()}

    return pairs


def _time(value: Any) -> dict[str, Column]:
    if not isinstance(value, Mapping):
        columns = _listed(_column)(value)
        if not 0 < len(columns) < 3:
            raise InputError("names its parts, as in {year: Y, month: M, day: D, hour: H}")
        return dict(zip(("date", "time"), columns, strict=False))
    parts: dict[str, Column] = _mapping(_choice(*TIME_PARTS), _column)(value)
    if ("date" in parts) == (parts.keys() >= {"month", "day"}):
        raise InputError("needs either a date, or a month and a day")
    if "time" in parts and parts.keys() & {"hour", "minute", "period"}:
        raise InputError("takes a time of day, or an hour, minute or period, but not both")
    return parts


def _clock(value: Any) -> str:
    if value not in ("standard", "solar"):
        try:
            parse_timezone(_text(value))
        except InputError as error:
            raise InputError(str(error).removeprefix("data.timezone: ")) from None
    return str(value)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError("must be true or false")
    return value


def _minutes(value: Any) -> int:
    if value not in (1, 5, 10, 15, 20, 30, 60):
        raise InputError("must be 1, 5, 10, 15, 20, 30 or 60")
    return int(value)


def _pattern(value: Any) -> str:
    try:
        groups = re.compile(_text(value)).groupindex
    except re.error as error:
        raise InputError(f"is not a regular expression ({error})") from None
    _listed(_choice(*FACTS))(list(groups))
    return str(value)


@dataclass(frozen=True)
class Layout:
    """docs/reference/layouts.md describes each field. Those left empty are guessed."""

    name: str | None = None
    data: str | None = None
    files: tuple[str, ...] = ()
    match: Columns = ()
    preamble: tuple[str, ...] = ()
    refuse: str | None = None
    sheets: tuple[str, ...] = ()
    time: dict[str, Column] = field(default_factory=dict, hash=False)
    time_format: str | None = None
    date_order: str | None = None
    period_minutes: int | None = None
    clock: str | None = None
    label: str | None = None
    subhourly_label: str | None = None
    repeated: Column | None = None
    id: Column | None = None
    serial: Column | None = None
    area: Column | None = None
    load: Columns = ()
    export: Columns = ()
    generation: Columns = ()
    ghi: Columns = ()
    price: Columns = ()
    weather: dict[str, Column] = field(default_factory=dict, hash=False)
    across: str | None = None
    unit: str | None = None
    register: bool | None = None
    kind: Columns = ()
    kinds: dict[str, str] = field(default_factory=dict, hash=False)
    where: dict[Column, tuple[str, ...]] = field(default_factory=dict, hash=False)
    estimated: Column | None = None
    status: Columns = ()
    decimal: str | None = None
    blanks: str | None = None

    def values(self, key: str) -> Columns:
        """The columns that hold what `data.<key>` is read for."""
        found: Columns = getattr(self, VALUE_FIELDS[key][0])
        return found

    def serves(self, key: str) -> bool:
        if self.data is not None:
            return self.data == key or (key == "pv" and bool(self.generation))
        return bool(self.values(key)) or (key == "pv" and "generation" in self.kinds.values())

    @cached_property
    def needed(self) -> Columns:
        """The columns that a table must have, to be in this layout."""
        return (
            *self.match,
            *self.time.values(),
            *([] if self.id is None else [self.id]),
            *(self.load + self.ghi + self.price or self.generation),
            *self.kind,
            *self.where,
        )

    def as_yaml(self) -> str:
        lines = []
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value in (None, (), {}):
                continue
            if entry.name == "time" and list(value) in (["date"], ["date", "time"]):
                value = tuple(value.values())
            if isinstance(value, tuple) and len(value) == 1:
                (value,) = value
            one_line = yaml.safe_dump(
                [value], default_flow_style=True, allow_unicode=True, sort_keys=False, width=1e9
            )
            lines.append(f"{entry.name}: {one_line.strip()[1:-1]}\n")
        return "".join(lines)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("name", "refuse", "time_format", "unit"), _text),
    **dict.fromkeys(("id", "serial", "area", "estimated", "repeated"), _column),
    **dict.fromkeys(
        ("match", "load", "export", "generation", "ghi", "price", "kind", "status"),
        _listed(_column),
    ),
    "data": _choice(*VALUE_FIELDS),
    "preamble": _listed(_pattern),
    "files": _listed(_text),
    "sheets": _listed(_text),
    "time": _time,
    "date_order": _choice("dmy", "mdy", "ymd"),
    "period_minutes": _minutes,
    "clock": _clock,
    "label": _choice("start", "middle", "end", "instant", "sample"),
    "subhourly_label": _choice("start", "middle", "end"),
    "weather": _mapping(_choice(*WEATHER), _column),
    "across": _choice("households", "zones", "times"),
    "register": _flag,
    "kinds": _mapping(_text, _choice("load", "export", "generation", "skip")),
    "where": _mapping(_column, _listed(_text)),
    "decimal": _choice("point", "comma"),
    "blanks": _choice("gap", "error"),
}
_SYNONYMS = {"zone": "id", "household": "id", "cumulative": "register"}


def _layout(given: Any, source: str) -> Layout:
    if not isinstance(given, Mapping):
        raise InputError(f"{source} must be lines of 'field: value', such as 'load: kWh'.")
    checked = {}
    for spelt, value in given.items():
        name = _SYNONYMS.get(spelt, spelt)
        if name not in _CHECKS:
            raise InputError(f"{source} has no field '{spelt}'. {suggestion(spelt, _CHECKS)}")
        if name in checked:
            raise InputError(f"{source} gives '{name}' twice, once as '{spelt}'. Keep one.")
        try:
            if value is not None:
                checked[name] = _CHECKS[name](value)
        except InputError as error:
            raise InputError(f"{source}, field '{spelt}': {str(error).rstrip('.')}.") from None
    layout = Layout(**checked)
    if not any(map(layout.serves, VALUE_FIELDS)):
        raise InputError(
            f"{source} does not say what it reads. Name the columns of load, ghi, price or "
            "generation, or add 'data: meters' (or irradiance, wholesale or pv)."
        )
    for name, needs, has_it in (
        ("kinds", "kind, the column that holds those texts", layout.kind),
        ("period_minutes", "a period among the parts of time", "period" in layout.time),
        ("weather", "ghi, or 'data: irradiance'", layout.serves("irradiance")),
        ("area", "price, or 'data: wholesale'", layout.serves("wholesale")),
        ("register", "load, or 'data: meters'", layout.serves("meters") or layout.generation),
    ):
        if name in checked and not has_it:
            raise InputError(f"{source}: the field '{name}' needs {needs}.")
    return layout


class _Loader(yaml.SafeLoader):
    """Keeps 0:30, NO and 1.80 as they are written, since they are headers and not numbers."""

    yaml_implicit_resolvers = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        if len(mapping) < len(node.value):
            raise yaml.YAMLError(f"a field is given twice from line {node.start_mark.line + 1}")
        return mapping


for _tag, _spelling in (("bool", "(?i:true|false)"), ("int", r"[1-9]\d*"), ("null", "null|")):
    _Loader.add_implicit_resolver(
        f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_spelling})$"), None
    )


def read_layouts(given: Any) -> tuple[Layout, ...]:
    """Layouts from a YAML file, in which `---` parts them, from a dict, or from a list of those."""
    if isinstance(given, Layout):
        return (given,)
    if isinstance(given, Mapping):
        return (_layout(given, "data.layout"),)
    if isinstance(given, Iterable) and not isinstance(given, str | PathLike):
        return tuple(layout for each in given for layout in read_layouts(each))
    return tuple(layout for path in find_files(given, "data.layout") for layout in _in(path))


def _in(path: Path) -> list[Layout]:
    try:
        documents = list(yaml.load_all(whole_text(path, None, _MOST_BYTES), _Loader))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"The layout {path} is not valid YAML: {' '.join(str(error).split())[:200]}. Put "
            "quotes around a header that has *, :, #, a comma or brackets."
        ) from None
    found = [_layout(each, f"The layout {path}") for each in documents if each is not None]
    return found or [_layout(None, f"The layout {path}")]
