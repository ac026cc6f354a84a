"""A setting's value, as it is typed on the command line."""

from collections.abc import Mapping
from typing import Any


def as_typed(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{as_typed(k)}:{as_typed(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(as_typed, value))}]"
    if isinstance(value, bool | None):
        return "null" if value is None else str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
