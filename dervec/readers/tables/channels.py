"""Tells what each row of a meter table measures, from describing columns and section headers."""

import re

import numpy as np
from numpy.typing import NDArray

from dervec.errors import InputError
from dervec.readers.io.cells import distinct
from dervec.readers.io.table import Table, words
from dervec.readers.layout import Layout
from dervec.readers.readings import EXPORT, GENERATION, IMPORT
from dervec.readers.tables import preamble
from dervec.readers.tables.gas import VOLUME
from dervec.readers.tables.matching import glob, place, squeezed
from dervec.readers.tables.rows import TimedRows
from dervec.readers.tables.units import OTHER_FUEL, is_unit, stated_unit

TO_GRID = (
    r"\b(export|receiv|return|feed ?in|einspeis|inject|surplus|reverse|outflow|teruglever|vertid"
    r"|immess|eksport|r[üu]e?ck(liefer|speis)|[üu]e?berschuss|oddan|inmatning|excedente"
    r"|inyec|inje[çc]|oddaj|ylijääm|verkkoon|overskud|överskott|backfe|egress|betáplál)"
    r"|\b(to grid|sold|2 8 \d)\b"
)
FROM_GRID = r"\b(import|inflow|(netz)?bezug|soutir|prelev)|\b(from grid|bought|1 8 \d)\b"
# A "solar sponge" is a tariff's cheap midday period.
GENERATED = (
    r"\b(generat|produc|produk|erzeug|opwek|produz|tuotan|tootmi|výrob|termelés)"
    r"|\b(gen|gg|pv|solar(?! (sponge|soak\w*|sharer)))\b"
)
USED = (
    r"\b(import|consum|consomm|usage|deliver|verbra?u[ci]|bezug|demand)|\b(use|load|gc|from grid)\b"
)
OTHER = "other"  # gas, water or reactive power
_REGISTER = r"\b([bel][2-9]|cl\d?|controlled|(phase|channel|register) ?([2-9]|[bc]))\b"
_ABOUT_THE_READINGS = (  # and not the type of the tariff, the meter or the report
    r"grandeur|direction|richtung|flow|channel|quantity"
    r"|^((data|reading|measurement|energy|value) )?type( de (donn|mesure|courbe).*)?$"
)

Kind = tuple[str, str | None]
"""A channel and a unit."""


def kind_in(text: str, kind: Kind) -> Kind:
    """What a row's own description, or a section's header, makes of the kind so far."""
    said, (channel, unit) = words(text), kind
    if re.search(VOLUME, said):
        return OTHER, "m3"
    if channel == OTHER:
        return kind
    if re.search(rf"{OTHER_FUEL}|\b(k?varh?|reactive|[qk]\d)\b|^(k?vah?|hz)$", said):
        return OTHER, None
    if re.search(rf"{TO_GRID}|\bb\d\b", said):
        channel = EXPORT
    elif re.search(GENERATED, said) and not re.search(USED, said) and channel == IMPORT:
        channel = GENERATION
    if register := re.search(_REGISTER, said):
        channel = f"{channel} {register[0]}"
    return channel, stated_unit(text) or unit


def kind_of_sheet(title: str) -> Kind:
    """In a sheet's title, Q1 is a quarter and M3 a month, and not reactive power or a volume."""
    return kind_in(re.sub(r"(?i)(?<![^\W_])(q[1-4]|m3)(?![^\W_])", "", title), (IMPORT, None))


def kind_of_preamble(table: Table) -> Kind:
    """The direction that the lines above a table give to all of it, as Enedis's do."""
    said = [
        words(value)
        for name, value in preamble.facts(table).items()
        if re.search(_ABOUT_THE_READINGS, name)
    ]
    header = " ".join(table.words)
    if any(re.search(f"{USED}|{FROM_GRID}", text) for text in [*said, header]):
        return IMPORT, None
    for channel, pattern in ((EXPORT, TO_GRID), (GENERATION, GENERATED)):
        # A customer's type may be "solar", which says nothing of these readings.
        if any(re.search(pattern, text) and not re.search("solar|pv", text) for text in said):
            return IMPORT if re.search(f"{TO_GRID}|{GENERATED}", header) else channel, None
    return IMPORT, None


class RowKinds:
    """The channel and any unit of each row. `heading` is the column that sections rename."""

    def __init__(self, table: Table, layout: Layout, heading: int, first: Kind) -> None:
        self._table, self._stated, self._heading = table, layout.kinds, heading
        self._columns = [place(table, column) for column in layout.kind]
        self._first = self._section = first

    def _by_the_layout(self, text: str, kind: Kind) -> Kind | None:
        for pattern, role in self._stated.items():
            if glob(pattern).fullmatch(squeezed(text)):
                channel = {"load": IMPORT, "skip": OTHER}.get(role, role)
                return channel if channel == OTHER else f"{channel} {words(text)}", kind[1]
        return None

    def _sections(self, rows: TimedRows) -> tuple[list[Kind], NDArray[np.intp]]:
        kinds, index = [self._section], np.zeros(len(rows.chunk), np.intp)
        for number, row in rows.texts:
            heading = row[self._heading]
            if row == self._table.names:
                self._section = self._first
            elif stated_unit(heading) or re.search(f"{TO_GRID}|{GENERATED}|{USED}", words(heading)):
                self._section = kind_in(heading, (IMPORT, self._first[1]))
            else:
                continue
            if self._section not in kinds:
                kinds.append(self._section)
            index[number:] = kinds.index(self._section)
        return kinds, index

    def of(self, rows: TimedRows) -> tuple[list[Kind], NDArray[np.intp]]:
        kinds, index = self._sections(rows)
        for column in self._columns:
            texts, text_index = distinct(rows.chunk.columns[column])
            pairs, index = np.unique(index * len(texts) + text_index, return_inverse=True)
            described = [(texts[pair % len(texts)], kinds[pair // len(texts)]) for pair in pairs]
            if not self._stated or column != self._columns[0]:
                in_units = all(map(is_unit, filter(None, texts)))
                kinds = [
                    (OTHER, None) if in_units and text == "V" else kind_in(text, kind)
                    for text, kind in described
                ]
                continue
            stated = [self._by_the_layout(*each) for each in described]
            if (
                unknown := np.array([not kind for kind in stated])[index] & rows.stamps.valid
            ).any():
                row = int(unknown.argmax())
                raise InputError(
                    f"{self._table.at(rows.chunk, row)}: '{described[index[row]][0][:40]}' in "
                    f"column '{self._table.names[column]}' is not among the layout's kinds. List "
                    "it in data.layout as load, export, generation or skip."
                )
            kinds = [kind or (OTHER, None) for kind in stated]
        different = list(dict.fromkeys(kinds))
        if len(different) == 1:
            return different, np.zeros(len(index), np.intp)
        return different, np.array([different.index(kind) for kind in kinds])[index]
