"""Sun and weather from NSRDB, PVGIS, EPW and TMY3 files, and from plain tables."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.errors import InputError
from dervec.readers.formats import pvgis
from dervec.readers.io import files
from dervec.readers.io.table import Table
from dervec.readers.layout import WEATHER
from dervec.readers.options import ReadOptions
from dervec.readers.readings import Convention, Extra, FileRecord, Readings
from dervec.readers.resample.durations import hour_phase
from dervec.readers.tables import preamble
from dervec.readers.tables.read_file import read_tables
from dervec.readers.tables.weather_columns import possible
from dervec.readers.time.clock import HOUR, to_seconds

_EPW = re.compile(r'^"?location"?([,;\t])', re.I | re.M)
_TMY3 = re.compile(r'^.*\n"?date \(mm/dd/yyyy\)"?([,;\t]).*ghi', re.I | re.M)


def _optional(text: object) -> float | None:
    """A detail that only tilted panels need, and whose absence is no error."""
    number = re.fullmatch(r"-?\d+([.,]\d+)?", str(text).strip())
    return float(number[0].replace(",", ".")) if number else None


def _with_instants(readings: Readings, late_hours: float | None) -> Readings:
    """Note when each value was sampled. PVGIS samples some minutes from its labels."""
    readings.file.is_sampled = True
    late = (late_hours or 0) * HOUR * (readings.seconds % HOUR == 0)
    return replace(readings, extras=readings.extras | {"instant": Extra(readings.seconds + late)})


def _joined(parts: list[Readings]) -> Readings:
    """The parts of one table as one, in order of series and time."""
    names = list(dict.fromkeys(name for part in parts for name in part.names))
    owners = [np.array([names.index(name) for name in p.names])[p.name_index] for p in parts]
    seconds = np.concatenate([part.seconds for part in parts])
    order = np.lexsort((seconds, np.concatenate(owners)))
    extras = {
        key: replace(extra, values=np.concatenate([p.extras[key].values for p in parts])[order])
        for key, extra in parts[0].extras.items()
    }
    values, lines = ([getattr(part, name) for part in parts] for name in ("values", "lines"))
    return replace(
        parts[0],
        names=names,
        name_index=np.concatenate(owners)[order],
        seconds=seconds[order],
        values=np.concatenate(values)[order],
        lines=np.concatenate(lines)[order],
        extras=extras,
    )


def _between_instants(parts: list[Readings]) -> Readings:
    """Values at the edges of intervals become means over them. Those at the middle are already."""
    readings = _joined(parts)
    apart = np.diff(readings.seconds)
    interval = int(min(np.median(apart[apart > 0]), HOUR)) if (apart > 0).any() else HOUR
    wall = readings.seconds + (readings.file.standard_offset or 0)
    if (wall % interval).any():
        return _with_instants(readings, 0)
    has_next = np.append((apart == interval) & (np.diff(readings.name_index) == 0), False)

    def mean(values: NDArray[np.floating]) -> NDArray[np.floating]:
        later = np.roll(values, -1)
        return np.where(has_next & ~np.isnan(later), (values + later) / 2, values)

    extras = {key: replace(e, values=mean(e.values)) for key, e in readings.extras.items()}
    return replace(readings, values=mean(readings.values).astype(float), extras=extras)


def _plausible(readings: Readings) -> Readings:
    # Sensors read a little under zero at night.
    values = np.where(np.abs(readings.values) < 50, np.maximum(readings.values, 0), readings.values)
    sentinel = (values == 9999) | (values < 0)  # how EPW, and others, mark a missing value
    return replace(readings, values=np.where(sentinel, np.nan, values))


def _from_tables(path: Path | Table, name: str, options: ReadOptions) -> Iterator[Readings]:
    for table, found in read_tables(path, "irradiance", name, options):
        facts, instants = preamble.facts(table), []
        for readings in map(_plausible, found):
            file = readings.file
            assert file.layout is not None
            stated = preamble.facts(table, file.layout.preamble).get("elevation")
            file.altitude = _optional(stated)
            extras = {key: possible(key, e.values, e.summed) for key, e in readings.extras.items()}
            readings = replace(readings, extras=extras)
            if file.layout.label == "instant":
                instants.append(readings)
            elif file.layout.label == "sample":
                yield _with_instants(readings, _optional(facts.get("irradiance time offset")))
            else:
                yield readings
        if instants:
            yield _between_instants(instants)


def _comma_separated(text: str, separator: str) -> io.StringIO:
    """The file as its publisher wrote it, however a spreadsheet has saved it since."""
    clean = io.StringIO()
    rows = csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True)
    csv.writer(clean, lineterminator="\n").writerows(
        [re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", cell.strip()) for cell in row]
        for row in rows
        if "".join(row).strip()
    )
    return io.StringIO(re.sub(r"(?m),+$", "", clean.getvalue()))


def _tmy3_starts(frame: pd.DataFrame, first_line: str) -> pd.DatetimeIndex:
    """A typical year is laid on one year. Real years keep their own dates, and 29 February."""
    typical = pd.DatetimeIndex(frame.index)
    if not (re.search(r"(?i)type: ?time ?series", first_line) or typical.has_duplicates):
        return typical - pd.Timedelta(hours=1)
    dates, times = (
        frame.iloc[:, 0],
        frame.iloc[:, 1].str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True),
    )
    stamps = pd.DatetimeIndex(pd.to_datetime(dates, format="%m/%d/%Y") + pd.to_timedelta(times))
    interval = min(pd.Series(stamps).diff().median(), pd.Timedelta(hours=1))
    marks = re.search(r"(?i)averaging method: ?(beginning|middle)", first_line)
    share = {"beginning": 0, "middle": 0.5}[marks[1].lower()] if marks else 1
    return (stamps - share * interval).tz_localize(typical.tz)


def _from_pvlib(path: Path, name: str, form: str, options: ReadOptions) -> Readings:
    from pvlib import iotools

    text = files.whole_text(path, options.encoding, files.MOST_WEATHER_BYTES)
    try:
        if form == "PVGIS":
            frame, meta = iotools.read_pvgis_tmy(io.StringIO(text), pvgis_format="json")
            meta = meta["inputs"]["location"] | {"TZ": 0}
        else:
            start = (_EPW if form == "EPW" else _TMY3).search(text)
            assert start is not None
            clean = _comma_separated(text[start.start() :], start[1])
            if form == "EPW":
                frame, meta = iotools.read_epw(clean)
                if (meta["city"], meta["data_type"]) == ("unknown", "ECMWF/ERA"):
                    # PVGIS writes its rows in UTC, whatever zone the header gives.
                    frame, meta["TZ"] = frame.tz_localize(None).tz_localize("UTC"), 0
                    if stated := re.search(r"Irradiance Time Offset \(h\):\s*(-?[\d.]+)", text):
                        meta["irradiance_time_offset"] = float(stated[1]) % 1
            else:
                frame, meta = iotools.read_tmy3(clean, coerce_year=1990)
                frame = frame.rename(columns={"DNI (W/m^2))": "dni"})  # as SolarAnywhere spells it
                frame.index = _tmy3_starts(frame, start[0].partition("\n")[0])
        others = {
            key: possible(key, pd.to_numeric(frame[key], errors="coerce").to_numpy(float)).values
            for key in WEATHER
            if key in frame
        }
        frame = frame[["ghi"]].astype(float).assign(**others)
        if (
            form == "EPW" and len(frame) > 8784
        ):  # one with several records an hour labels them all with that hour
            hours = frame.groupby(level=0)
            if options.minutes == 60:
                frame = hours.mean()
            else:
                late = hours.cumcount() * HOUR // hours["ghi"].transform("size")
                frame.index += pd.to_timedelta(late.to_numpy(), "s")
        seconds, location = (
            to_seconds(frame.index),
            (float(meta["latitude"]), float(meta["longitude"])),
        )
    except (
        ValueError,
        KeyError,
        IndexError,
        TypeError,
        AttributeError,
        RecursionError,
        csv.Error,
    ) as error:
        raise InputError(
            f"{path} is not a valid {form} file ({str(error).partition(chr(10))[0][:120]}). "
            "Download it again."
        ) from None
    clock = f"UTC{meta['TZ']:+g}; times {'start' if form == 'PVGIS' else 'end'} the hour"
    record = FileRecord(
        path, form, "values: ghi", "W/m2", clock, "record", locations={name: location}
    )
    record.standard_offset = round(meta["TZ"] * HOUR)
    record.altitude = _optional(meta.get("altitude", meta.get("elevation")))
    count = len(seconds)
    readings = Readings(
        record,
        Convention(summed=False),
        [name],
        np.zeros(count, int),
        seconds,
        frame["ghi"].to_numpy(),
        np.arange(1, count + 1),
        {key: Extra(frame[key].to_numpy()) for key in others},
    )
    late_hours = _optional(meta.get("irradiance_time_offset"))
    is_sampled = form == "PVGIS" or late_hours is not None
    return _with_instants(readings, late_hours) if is_sampled else readings


def _with_lags(readings: Readings, options: ReadOptions) -> Readings:
    """Count instants from the middle of their hours, so that they can move to another year."""
    extras = dict(readings.extras)
    if instants := extras.pop("instant", None):
        phase = hour_phase(readings.file, readings.seconds, np.array(HOUR), options.zone)
        middles = (readings.seconds + phase) // HOUR * HOUR - phase + HOUR / 2
        extras["lag_seconds"] = Extra((instants.values - middles).astype(np.float32))
    return replace(readings, extras=extras)


def read_weather(path: Path | Table, default_name: str, options: ReadOptions) -> Iterator[Readings]:
    path = pvgis.hourly_table(path, options.encoding) or path
    if isinstance(path, Table):
        found = _from_tables(path, default_name, options)
    elif (opening := files.opening_text(path, options.encoding)).startswith("{"):
        found = iter([_from_pvlib(path, default_name, "PVGIS", options)])
    elif _EPW.search(opening) and "DATA PERIODS" in opening.upper():
        found = iter([_from_pvlib(path, default_name, "EPW", options)])
    elif _TMY3.search(opening):
        found = iter([_from_pvlib(path, default_name, "TMY3", options)])
    else:
        found = _from_tables(path, default_name, options)
    for readings in found:
        yield _with_lags(_plausible(readings), options)
