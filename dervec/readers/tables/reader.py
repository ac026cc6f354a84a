"""The one reader for tables. It carries out a layout, and guesses nothing."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dervec.array_types import Indices
from dervec.errors import InputError, some, warn
from dervec.readers.io.cells import Flags, NumberReader, distinct
from dervec.readers.io.table import LATITUDE, LONGITUDE, Table
from dervec.readers.layout import VALUE_FIELDS, Layout
from dervec.readers.options import ReadOptions
from dervec.readers.readings import (
    EXPORT,
    GENERATION,
    IMPORT,
    Convention,
    Extra,
    FileRecord,
    Readings,
)
from dervec.readers.tables import preamble, units
from dervec.readers.tables.channels import OTHER, Kind, RowKinds, kind_of_preamble, kind_of_sheet
from dervec.readers.tables.gas import rows_of_gas
from dervec.readers.tables.matching import place, places
from dervec.readers.tables.rows import TimedRows, shared_names, timed_rows
from dervec.readers.tables.times import TimeColumns, spacing, times_of_day
from dervec.readers.tables.weather_columns import weather_scale
from dervec.readers.time import clock
from dervec.readers.time.clock import HOUR

_UNIT_SUFFIX = re.compile(r"[ _]*[ _(\[（]([km] ?)?wh?[)\]）]?$", re.I)
_PRICE_SUFFIX = re.compile(
    r"([ _]price)?[ _]*([(\[][^(\[]*(wh|eur|[ndsc][oke]k|gbp|pln).*)?$", re.I
)
_ESTIMATED = r"(?i).*(estim|substit|ersatz|gesch[aä]tz|geschat).*|[esf]\d*|y|yes|true"
_CHANNELS = {"export": EXPORT, "generation": GENERATION}


def zone_of(table: Table, layout: Layout, key: str, options: ReadOptions) -> dt.tzinfo:
    """The zone of the times that state no offset."""
    if layout.clock == "standard":
        return dt.timezone(dt.timedelta(seconds=clock.standard_offset(options.zone)))
    if layout.clock == "solar":
        longitude = preamble.number(table, preamble.facts(table, layout.preamble), "longitude")
        if longitude is None:
            raise InputError(
                f"{table.path} keeps solar time, but gives no longitude. Give its offset as clock "
                "in data.layout, such as 'clock: UTC-7'."
            )
        return dt.timezone(dt.timedelta(hours=round(((longitude + 180) % 360 - 180) / 15)))
    return clock.parse_timezone(
        layout.clock or (options.meter_zone if key == "meters" else options.zone)
    )


@dataclass(frozen=True)
class _Stream:
    """Columns that are read together: one, or a row's households or times of day."""

    channel: str
    columns: list[int]
    number: int = 0  # among the columns that add up to its channel


class _Reader:
    def __init__(
        self, table: Table, layout: Layout, key: str, name: str, options: ReadOptions
    ) -> None:
        self._table, self._layout, self._key = table, layout, key
        self._facts = preamble.facts(table, layout.preamble)
        self._name = self._facts.get("id", name) if "?P<id>" in str(layout.preamble) else name
        self._zone = zone_of(table, layout, key, options)
        self._times = TimeColumns(table, layout, self._zone)
        self._id = None if layout.id is None else place(table, layout.id)
        self._serial = None if layout.serial is None else place(table, layout.serial)
        self._weather = {name: place(table, column) for name, column in layout.weather.items()}
        self._streams = self._find_streams()
        self._columns = [column for stream in self._streams for column in stream.columns]
        self._record = self._describe()
        # An offset that the file keeps all year makes its times instants.
        self._offset = self._record.standard_offset
        self._shift = 0
        if layout.label == "middle":
            self._shift = min(spacing(self._times.read(table.sample)) or HOUR, HOUR) // 2

    def _find_streams(self) -> list[_Stream]:
        table, layout, streams = self._table, self._layout, list[_Stream]()
        taken = {
            *self._times.columns,
            *self._weather.values(),
            *places(table, layout.kind + layout.status),
        }
        taken |= set() if self._id is None else {self._id}
        roles = VALUE_FIELDS["meters" if self._key == "pv" and layout.load else self._key]
        for role in reversed(roles):  # so that a * for the load leaves the exports alone
            columns = places(table, getattr(layout, role), taken)
            taken |= set(columns)
            channel = _CHANNELS.get(role, IMPORT)
            groups = [columns] if layout.across and columns else [[column] for column in columns]
            streams[:0] = [_Stream(channel, group, n) for n, group in enumerate(groups)]
        if not streams:
            raise table.missing(
                f"numbers in {some(layout.values(self._key))}", "Check data.layout."
            )
        return streams

    def _describe(self) -> FileRecord:
        table, layout = self._table, self._layout
        shape = {None: "a row a reading", "times": "a row a day"}.get(
            layout.across, f"a column a {(layout.across or '').removesuffix('s')}"
        )
        form = f"{table.format}, {shape}" if self._key == "meters" else table.format
        record = FileRecord(table.path, layout.name or form, place=table.place, layout=layout)
        time = " + ".join(table.names[column] or "(unnamed)" for column in self._times.columns)
        record.columns = f"time: {time}"
        for channel in dict.fromkeys(stream.channel for stream in self._streams):
            named = [
                table.names[c] for s in self._streams if s.channel == channel for c in s.columns
            ]
            role = channel if channel != IMPORT else "load" if self._key == "meters" else "values"
            record.columns += f"; {role}: {some(named, 3)}"
        if self._id is not None:
            owner = "household" if self._key in ("meters", "pv") else "zone"
            record.columns += f"; {owner}: {table.names[self._id]}"
        if layout.area is not None and self._id is None and layout.across in (None, "times"):
            record.area = table.names[place(table, layout.area)]
        record.names_its_series = self._id is not None or layout.across in ("households", "zones")
        found = self._times.read(table.sample)
        stated = found.valid & ~found.is_wall_clock
        fixed = self._zone.utcoffset(None)
        if not found.is_wall_clock[found.valid].any():
            record.clock = "offsets in the file"
        elif layout.clock and fixed is not None:
            record.standard_offset = int(fixed.total_seconds())
            record.clock = clock.offset_name(record.standard_offset)
        else:
            record.clock = f"wall clock, {self._zone}"
        if layout.clock not in (None, "standard") and not stated.any():
            record.own_zone = self._zone
        elif zone := getattr(table.sample.columns[self._times.columns[0]].type, "tz", None):
            record.own_zone = clock.parse_timezone(zone)  # as Parquet keeps it
        instants, first = np.unique(found.seconds[stated], return_index=True)
        record.own_offsets = instants, found.offsets[stated][first]
        marks = {"start": "start", "end": "end", "middle": "are the middle of"}
        record.clock += f"; times {marks.get(str(layout.label), 'are instants in')} the interval"
        if "year" not in layout.time and "date" not in layout.time:
            record.is_typical_year = True
        latitude, longitude = (
            preamble.number(table, self._facts, name) if self._key == "irradiance" else None
            for name in ("latitude", "longitude")
        )
        if latitude is not None and longitude is not None and self._id is None:
            record.locations[self._name] = latitude, longitude
        elif self._key == "irradiance" and (stations := preamble.stations(table)):
            is_one = self._id is None and len(stations) == 1
            record.locations |= {self._name: stations.popitem()[1]} if is_one else stations
        return record

    def _scale(self, column: int, said_by_row: str | None) -> tuple[float, bool]:
        """The factor to the key's own unit, and whether the values are summed over a step."""
        header, given = self._table.names[column], self._layout.unit
        own, of_load = (units.stated_unit(self._table.names[c]) for c in (column, self._columns[0]))
        if self._key == "meters" and not self._layout.across and own not in (None, of_load):
            if given and not of_load and units.stated_unit(given) != own:
                warn(f"{self._table.path}: {given} was taken for the load, not for '{header}'.")
            given = None
        if self._key == "irradiance":
            found = units.irradiance_unit(given or header)
            self._record.unit, factor, summed = found or ("W/m2", 1.0, False)
            if found or not given:
                return factor, summed
        elif self._key == "wholesale":
            if unit := units.price_unit(given or header):
                self._record.unit = unit
                return units.to_per_mwh(unit), False
        elif (
            unit := units.stated_unit(given) if given else said_by_row or units.stated_unit(header)
        ):
            if column == self._columns[0] or not self._record.unit:
                self._record.unit = units.unit_name(unit)
            factor, summed = units.scale(unit)
            is_sized = self._key == "pv" and "system_kw" in self._facts
            size = preamble.number(self._table, self._facts, "system_kw") if is_sized else None
            return factor / (size or 1), summed
        if given:
            example = {"irradiance": "W/m2", "wholesale": "EUR/MWh or p/kWh"}.get(self._key, "kWh")
            raise InputError(
                f"data.layout: '{given}' is no unit of data.{self._key}, as {example} is."
            )
        mend = {
            "meters": "Set data.unit to kWh, Wh, kW or W.",
            "wholesale": "Set data.price_unit to MWh or kWh.",
        }.get(self._key, "Give it as unit in data.layout.")
        raise InputError(f"{self._table.path}: column '{header}' does not state its unit. {mend}")

    def _across(self, columns: list[int]) -> tuple[list[str] | None, NDArray[np.int64]]:
        """The columns' own households or zones, if they have them, and their times of day."""
        headers, seconds = [self._table.names[c] for c in columns], np.zeros(len(columns), int)
        if self._layout.across == "times":
            found = times_of_day(headers)
            if found is None or len(found[0]) < len(columns):
                raise InputError(
                    f"{self._table.path}: with 'across: times', the columns {some(headers)} must "
                    "be a whole day's times, such as 0:30 or HE1. Correct data.layout."
                )
            return None, found[1]
        if self._layout.across is None:
            return None, seconds
        suffix = _PRICE_SUFFIX if self._key == "wholesale" else _UNIT_SUFFIX
        names = [suffix.sub("", header, count=1) or header for header in headers]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(
                f"{self._table.path} has two columns for {self._layout.across.removesuffix('s')} "
                f"'{twice}'. Rename or remove one."
            )
        return names, seconds

    def _extras(self, rows: TimedRows) -> dict[str, Extra]:
        numbers, extras = NumberReader(self._table, self._layout.decimal), {}
        for quantity, column in self._weather.items():
            factor, offset, summed = weather_scale(
                quantity, self._table.names[column], self._scale(self._columns[0], None)
            )
            try:
                values = numbers.parse(rows.chunk.columns[column])[0] * factor + offset
            except (InputError, pa.ArrowException):  # few runs use them, so it is only a gap
                values = np.full(len(rows.chunk), np.nan)
            extras[quantity] = Extra(values, summed)
        return extras

    def _locate(self, rows: TimedRows, names: list[str], owners: NDArray[np.int32]) -> None:
        columns = [c for c in map(self._table.find, (LATITUDE, LONGITUDE)) if c is not None]
        if len(columns) == 2:
            numbers = NumberReader(self._table, self._layout.decimal)
            degrees = numbers.read(rows.chunk, columns, rows.stamps.valid)
            valid = np.flatnonzero(rows.stamps.valid)
            for row in valid[np.unique(owners[valid], return_index=True)[1]]:
                self._record.locations[names[owners[row]]] = degrees[0, row], degrees[1, row]

    def _check_one_table(self, rows: TimedRows) -> None:
        """Refuse another table under this one, such as daily sums under hourly values."""
        names, time = self._table.names, self._times.columns[0]
        for index, row in rows.texts:
            renamed = any(row[column] != names[column] for column in self._columns)
            if row[time] == names[time] != "" and renamed and rows.stamps.valid[index:].any():
                raise InputError(
                    f"{self._table.at(rows.chunk, index)}: a second table starts here, with other "
                    "columns. Remove it, or download only the one."
                )

    def _with_gas(
        self, rows: TimedRows, owners: NDArray[np.int32], kinds: list[Kind], index: Indices
    ) -> Indices:
        """Each row's place among the kinds, where a gas meter's kWh count as its volume does."""
        volume = kinds.index((OTHER, "m3"))
        in_kwh = np.array([kind == (IMPORT, "kwh") for kind in kinds])[index] & rows.stamps.valid
        is_gas = rows_of_gas(owners, rows.stamps.seconds, rows.values[0], index == volume, in_kwh)
        return np.where(is_gas, volume, index)

    def _estimated(self, rows: TimedRows) -> int:
        if self._layout.estimated is None:
            return 0
        texts, index = distinct(rows.chunk.columns[place(self._table, self._layout.estimated)])
        flagged = np.array([bool(re.fullmatch(_ESTIMATED, text)) for text in texts])[index]
        counts = (~np.isnan(rows.values[:, flagged & rows.stamps.valid])).sum(axis=0)
        return int((counts if self._layout.across else counts > 0).sum())

    def _readings(
        self,
        rows: TimedRows,
        chosen: Flags | slice,
        is_wall_clock: bool,
        kind: Kind,
        owners: tuple[list[str], NDArray[np.int32]],
    ) -> Iterator[Readings]:
        zone, seconds = self._zone if is_wall_clock else None, rows.stamps.seconds[chosen]
        if zone and self._offset is not None:
            zone, seconds = None, seconds - self._offset
        seconds, lines, first = (
            seconds - self._shift if self._shift else seconds,
            rows.lines[chosen],
            0,
        )
        extras = {q: replace(e, values=e.values[chosen]) for q, e in self._extras(rows).items()}
        streams = self._streams
        if self._key == "irradiance" and not self._layout.across:  # its parts come in one unit
            total = rows.values.sum(axis=0, keepdims=True)
            rows, streams = replace(rows, values=total), streams[:1]
        for stream in streams:
            width, channel = len(stream.columns), stream.channel
            values, first = rows.values[first : first + width, chosen], first + width
            channel = kind[0] if channel == IMPORT else channel
            channel += f" {stream.number + 1}" * bool(stream.number)
            if self._key == "pv":
                if not channel.startswith(GENERATION):
                    continue
                channel = channel.replace(GENERATION, IMPORT)
            scales = [self._scale(column, kind[1]) for column in stream.columns]
            (factor, summed), *others = set(scales)
            if others:
                raise InputError(
                    f"{self._table.path} has columns in different units. Convert them, or "
                    "choose one with data.column."
                )
            register = self._layout.register if summed else False
            if self._key != "meters":
                register = bool(register)
            convention = Convention(summed, zone, self._layout.label == "end", channel, register)
            values = values * factor if factor != 1 else values
            names, index = owners[0], owners[1][chosen]
            if self._layout.across is None:
                yield Readings(
                    self._record, convention, names, index, seconds, values[0], lines, extras
                )
                continue
            # Row by row, so that each home's readings keep the order of the file.
            own_names, times = self._across(stream.columns)
            yield Readings(
                self._record,
                convention,
                own_names or names,
                np.tile(np.arange(width), len(lines)) if own_names else index.repeat(width),
                (seconds[:, None] + times).ravel(),
                values.T.ravel(),
                lines.repeat(width),
            )

    def __iter__(self) -> Iterator[Readings]:
        table, is_metered = self._table, self._key in ("meters", "pv")
        first: Kind = IMPORT, None
        if self._key == "meters":
            first = kind_of_sheet(table.sheet)
            first = kind_of_preamble(table) if first == (IMPORT, None) else first
        shared = set[str]()
        if self._id is not None and self._serial is not None:
            shared = shared_names(table, self._times, self._id, self._serial)
        kinds = RowKinds(table, self._layout, self._columns[0], first)
        kept = passed_over = estimated = 0
        for rows in timed_rows(table, self._layout, self._times, self._columns, self._zone):
            owners = rows.names(self._id, self._name)
            if shared and self._id is not None and self._serial is not None:
                owners = rows.told_apart(self._id, self._serial, shared)
            if not is_metered:
                self._check_one_table(rows)
                self._locate(rows, *owners)
            estimated += self._estimated(rows)
            found, index = kinds.of(rows) if is_metered else ([first], np.zeros(1, np.intp))
            if (OTHER, "m3") in found and len(rows.values) == 1:
                index = self._with_gas(rows, owners[1], found, index)
            for number, kind in enumerate(found):
                for is_wall_clock, chosen in rows.by_clock(index == number):
                    if kind[0] == OTHER:
                        passed_over += len(rows.stamps.seconds[chosen])
                    else:
                        kept += 1
                        yield from self._readings(rows, chosen, is_wall_clock, kind, owners)
        if passed_over and not kept and not table.sheet:
            raise InputError(
                f"{table.path} holds gas, water or reactive power, and no electricity use. "
                "Download the electricity readings."
            )
        if passed_over:
            warn(
                f"{table.path}: passed over {passed_over:,} readings of gas, water or "
                "reactive power."
            )
        if estimated:
            warn(f"{table.path}: {estimated:,} estimated or substituted reading(s) were kept.")


def read_table(
    table: Table, layout: Layout, key: str, name: str, options: ReadOptions
) -> Iterator[Readings]:
    """A table's readings for `data.<key>`. A series that it leaves unnamed gets `name`."""
    return iter(_Reader(table, layout, key, name, options))
