"""The keys that settle what a user's files leave open."""

import codecs
import datetime as dt
from dataclasses import dataclass, fields
from typing import Any

from dervec.errors import InputError, suggestion
from dervec.model.calendar import DEFAULT_TIMEZONE, checked_step
from dervec.readers.layout import Layout, read_layouts
from dervec.readers.time.clock import parse_timezone

_CHOICES = {
    "unit": ("kwh", "wh", "mwh", "kw", "w", "mw"),
    "label": ("start", "middle", "end"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "blanks": ("gap", "error"),
    "price_unit": ("mwh", "kwh"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each is `data.<name>` on the command line. None leaves it to the file."""

    timezone: str | dt.tzinfo | None = None
    meter_timezone: str | dt.tzinfo | None = None
    column: str | tuple[str, ...] | None = None
    id_column: str | None = None
    household: str | None = None
    unit: str | None = None
    label: str | None = None
    cumulative: bool | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    blanks: str | None = None
    irradiance_column: str | None = None
    price_column: str | None = None
    price_unit: str | None = None
    step_minutes: int | None = None
    layout: tuple[Layout, ...] = ()

    @classmethod
    def of(cls, **keys: Any) -> "ReadOptions":
        """Checked options, with each choice in lower case."""
        known = [field.name for field in fields(cls)]
        for name, value in keys.items():
            if name not in known:
                raise InputError(f"There is no option '{name}'. {suggestion(name, known)}")
            if name in _CHOICES and value is not None:
                keys[name] = str(value).lower()
                if keys[name] not in _CHOICES[name]:
                    choices = ", ".join(_CHOICES[name])
                    raise InputError(f"data.{name} must be one of {choices}, not '{value}'.")
        if keys.get("step_minutes") is not None:
            keys["step_minutes"] = checked_step(keys["step_minutes"])
        if isinstance(keys.get("column"), list | tuple):
            keys["column"] = tuple(map(str, keys["column"]))
        keys["layout"] = () if keys.get("layout") is None else read_layouts(keys["layout"])
        options = cls(**keys)
        if options.cumulative not in (None, True, False):
            raise InputError(f"data.cumulative must be true or false, not '{options.cumulative}'.")
        try:
            codecs.lookup(options.encoding or "utf-8")
        except LookupError:
            raise InputError(f"data.encoding: there is no encoding '{options.encoding}'.") from None
        return options

    @property
    def minutes(self) -> int:
        return self.step_minutes or 60

    @property
    def zone(self) -> dt.tzinfo:
        return parse_timezone(self.timezone or DEFAULT_TIMEZONE)

    @property
    def meter_zone(self) -> dt.tzinfo:
        return parse_timezone(self.meter_timezone or self.zone)
