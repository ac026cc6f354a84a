"""Completes a table's layout: keys override its fields, and the rest is guessed or asked for."""

import re
from dataclasses import replace

import numpy as np

from dervec.errors import InputError
from dervec.readers.io.table import Table
from dervec.readers.layout import Layout
from dervec.readers.options import ReadOptions
from dervec.readers.tables import preamble
from dervec.readers.tables.guess import meters, series
from dervec.readers.tables.guess.clocks import clock_of, warn_if_overruled
from dervec.readers.tables.guess.contents import check_not_sun_shaped, numbers_in
from dervec.readers.tables.guess.times import label_of, time_like, with_times
from dervec.readers.tables.matching import place, places, spelt
from dervec.readers.tables.reader import zone_of
from dervec.readers.tables.status import marks_of_zeros, status_columns
from dervec.readers.tables.times import TimeColumns, spacing, times_of_day
from dervec.readers.time import clock
from dervec.readers.time.clock import HOUR


def _check_offsets(table: Table, times: TimeColumns, options: ReadOptions) -> None:
    found = times.read(table.sample)
    if found.is_wall_clock[found.valid].any():
        return
    instants, stated = found.seconds[found.valid], found.offsets[found.valid]
    if np.any(clock.utc_offset(instants, options.meter_zone) != stated):
        raise InputError(
            f"{table.path}: data.meter_timezone is {options.meter_zone}, but the file's times "
            "state their own offsets, or count from 1970 in UTC. Drop the key."
        )


def _with_clock(table: Table, layout: Layout, key: str, options: ReadOptions) -> Layout:
    is_meter = key == "meters"
    if is_meter and options.meter_timezone:
        layout = replace(layout, clock=str(options.meter_zone))
    zone = zone_of(table, layout, key, options)
    layout = with_times(table, layout, zone, options.date_order)
    times = TimeColumns(table, layout, zone)
    if is_meter and options.meter_timezone:
        _check_offsets(table, times, options)
    facts = preamble.facts(table, layout.preamble)
    if layout.clock is not None:
        warn_if_overruled(table, times, facts, zone)
        return layout
    mend = (
        "set data.meter_timezone={}"
        if is_meter
        else f"give 'data: {key}' and 'clock: {{}}' in data.layout"
    )
    return replace(layout, clock=clock_of(table, times, facts, zone, mend))


def _with_label(table: Table, layout: Layout, key: str, options: ReadOptions) -> Layout:
    times = TimeColumns(table, layout, zone_of(table, layout, key, options))
    if layout.subhourly_label and (spacing(times.read(table.sample)) or HOUR) < HOUR:
        layout = replace(layout, label=layout.subhourly_label)
    layout = replace(layout, subhourly_label=None)
    if key == "meters" and options.label:
        return replace(layout, label=options.label)
    if layout.label is not None:
        return layout
    if layout.across == "times":
        day = times_of_day(table.names)
        return replace(layout, label="end" if day and day[2] else "start")
    if layout.register:  # its readings are instants
        return replace(layout, label="start")
    mend = (
        "set data.label=start"
        if key == "meters"
        else f"give 'data: {key}' and 'label: start' in data.layout"
    )
    return replace(layout, label=label_of(table, times, mend))


def _with_serial(table: Table, layout: Layout) -> Layout:
    """Beside a column of names, such as pnode_name, the one that numbers the same things."""
    if layout.id is None or layout.serial is not None:
        return layout
    thing, _, suffix = table.words[place(table, layout.id)].rpartition(" ")
    column = table.find(rf"{re.escape(thing)} (id|ptid)") if suffix == "name" else None
    return layout if column is None else replace(layout, serial=spelt(table, column))


def _with_unnamed_status(table: Table, layout: Layout, taken: set[int]) -> Layout:
    if layout.status or layout.across:
        return layout
    ids = tuple(column for column in (layout.id, layout.serial) if column is not None)
    used = taken | set(places(table, ids + layout.kind + layout.values("meters"), taken))
    if not (spare := [column for column in range(len(table.names)) if column not in used]):
        return layout
    values = numbers_in(table, places(table, layout.load, taken)[0], layout.decimal)
    marks = marks_of_zeros(table, spare, values)
    return replace(layout, status=tuple(spelt(table, column) for column in marks))


def completed(
    table: Table,
    layout: Layout,
    key: str,
    options: ReadOptions,
    existing_pv: bool = False,
    prices_per: str | None = None,
) -> Layout:
    """The layout by which `data.<key>` reads this table, with every choice made."""
    if layout.refuse is not None:
        raise InputError(f"{table.path} is in the layout of {layout.name}. {layout.refuse}")
    given_load = bool(layout.load)
    layout = replace(
        layout,
        data=key,
        decimal=options.decimal or layout.decimal,
        blanks=options.blanks or layout.blanks or ("gap" if key == "meters" else "error"),
    )
    if layout.unit is None and "?P<unit>" in str(layout.preamble):
        layout = replace(layout, unit=preamble.facts(table, layout.preamble).get("unit"))
    layout = _with_clock(table, layout, key, options)
    if layout.time.keys().isdisjoint({"date", "year"}) and key in ("meters", "wholesale"):
        raise InputError(f"data.layout: the time needs a year, or a date, for data.{key}.")
    taken = time_like(table) | {place(table, column) for column in layout.time.values()}
    if not layout.status and options.column != "all":
        free = [column for column in range(len(table.names)) if column not in taken]
        layout = replace(layout, status=tuple(spelt(table, c) for c in status_columns(table, free)))
    if key == "meters":
        layout = meters.with_loads(table, layout, options, taken, existing_pv)
    elif key == "irradiance":
        layout = series.with_sun(table, layout, options, taken)
    elif key == "wholesale":
        layout = series.with_prices(table, layout, options, taken, prices_per)
    else:
        layout = series.with_output(table, layout)
    layout = _with_serial(table, _with_label(table, layout, key, options))
    if key == "meters" and options.column is None and not given_load:
        check_not_sun_shaped(table, layout, zone_of(table, layout, key, options), taken)
        layout = _with_unnamed_status(table, layout, taken)
    if layout.label in ("instant", "sample") and key != "irradiance":
        raise InputError(
            f"data.layout: 'label: {layout.label}' is for the sun. Give start, middle or end."
        )
    return layout
