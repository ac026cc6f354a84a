"""A tariff in which some numbers are left open, as `{between: [low, high]}`."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dervec.array_types import Floats
from dervec.errors import InputError
from dervec.readers.io.files import one_file
from dervec.tariffs.adjust import rounded
from dervec.tariffs.tariff import Tariff
from dervec.tariffs.yaml_form import as_text, load_yaml, tariff_from_text

TemplateSource = str | PathLike[str] | Mapping[str, Any]
_AMOUNTS = (
    *("buy", "sell", "demand", "rate", "tiers", "times", "wholesale"),
    *("per_month", "per_day", "per_year", "true_up_rate", "non_bypassable"),
)
_CONDITIONS = "name", "season", "days", "hours"


@dataclass(frozen=True)
class Template:
    """The open numbers are in the order of the document, where each is replaced by its place."""

    source: str
    folder: Path
    document: dict[str, Any]
    names: tuple[str, ...]
    low: Floats
    high: Floats
    middle: Tariff | None = None  # which stands for any table of prices that the document names

    @property
    def is_linear(self) -> bool:
        """Whether a given flow's bill is linear in the open numbers.

        Under net metering, two rates of one name share a bank only while their prices are equal.
        """
        assert self.middle is not None
        buy, has_banks = self.middle.buy, self.middle.metering == "net_metering"
        names = [each.name for each in buy if each.name] if isinstance(buy, tuple) else []
        return self.middle.is_linear and not (has_banks and len(set(names)) < len(names))

    def filled(self, values: Floats) -> Tariff:
        def fill(node: Any) -> Any:
            if isinstance(node, dict):
                return {key: fill(value) for key, value in node.items()}
            if isinstance(node, list):
                return [fill(item) for item in node]
            return repr(rounded(values[node])) if isinstance(node, int) else node

        return tariff_from_text(fill(self.document), self.source, self.folder, "Designed tariff")


def _bounds(node: dict[str, Any], where: str) -> tuple[float, float]:
    try:
        low, high = map(float, node["between"] if isinstance(node["between"], list) else ())
        if len(node) == 1 and np.isfinite([low, high]).all() and low <= high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{where}: write an open number as {{between: [low, high]}}, with the lower one first and "
        "no other key. Beside conditions it goes under rate, as in {rate: {between: [0, 1]}, ...}."
    )


def _entry_name(item: Any, number: int, count: int, kind: str) -> str:
    stated = [item[key] for key in _CONDITIONS if isinstance(item, dict) and key in item]
    words = ", ".join(
        each if isinstance(each, str) else " ".join(map(str, each)) for each in stated
    )
    return f" ({words})" if words else f" {number}" * (count > 1 or kind == "tiers")


def _places(node: Any) -> list[int]:
    """The places of the open numbers within a part of the document."""
    if isinstance(node, dict | list):
        parts = node.values() if isinstance(node, dict) else node
        return [place for part in parts for place in _places(part)]
    return [node] if isinstance(node, int) else []


def _with_named_periods(document: Any) -> Any:
    """Net metering would merge two open rates at the moment that their prices met."""
    if not isinstance(document, dict) or not isinstance(entries := document.get("buy"), list):
        return document
    if str(document.get("metering")).lower() != "net_metering":
        return document

    def named(entry: Any) -> Any:
        if isinstance(entry, int):
            entry = {"rate": entry}
        numbers = " and ".join(str(place + 1) for place in _places(entry))
        return {"name": f"rate {numbers}"} | entry if numbers and isinstance(entry, dict) else entry

    return document | {"buy": [named(entry) for entry in entries]}


def read_template(given: TemplateSource) -> Template:
    if isinstance(given, Mapping):
        source, folder, document = "The template", Path(), as_text(given)
    elif isinstance(given, str | PathLike):
        file = one_file(given, "design.template")
        source, folder, document = str(file), file.parent, load_yaml(file)
        if isinstance(document, dict):
            document.setdefault("name", file.stem)
    else:
        raise InputError(f"A template is a YAML file or a dict, not {given!r:.60}.")
    found: dict[int, tuple[str, float, float]] = {}  # a YAML alias is the same object again

    def opened(node: Any, key: str, name: str) -> Any:
        if isinstance(node, dict) and "between" in node:
            if key not in _AMOUNTS:
                raise InputError(f"{source}, {name}: only a price or a charge can be left open.")
            low, high = _bounds(node, f"{source}, {name}")
            if low == high:
                return repr(low)
            found.setdefault(id(node), (name, low, high))
            return list(found).index(id(node))
        if isinstance(node, dict):
            labels = {own: name if own == "rate" else f"{name} {own}".strip() for own in node}
            return {own: opened(value, own, labels[own]) for own, value in node.items()}
        if isinstance(node, list):
            stem = name.removesuffix("s") if key == "tiers" else name
            return [
                opened(item, key, stem + _entry_name(item, number, len(node), key))
                for number, item in enumerate(node, 1)
            ]
        return node

    document = _with_named_periods(opened(document, "", ""))
    if not found:
        raise InputError(
            f"{source} leaves no number open. Write a price or a charge as "
            f"{{between: [low, high]}}."
        )
    names, low, high = zip(*found.values(), strict=True)
    template = Template(source, folder, document, names, np.array(low), np.array(high))
    _, middle, _ = map(template.filled, np.linspace(template.low, template.high, 3))  # checks them
    return Template(source, folder, document, names, template.low, template.high, middle)
