"""Reads meter, sun and price files into series of steps, before any calendar is chosen."""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from dervec.errors import InputError, some, warn
from dervec.readers import own_clock
from dervec.readers.formats.green_button import read_green_button
from dervec.readers.formats.nem12 import Nem12Files, is_nem12
from dervec.readers.formats.pv import read_pv
from dervec.readers.formats.weather import read_weather
from dervec.readers.io import files
from dervec.readers.io.frames import Input, named_sources, stated_timezone
from dervec.readers.io.store_files import store_folder
from dervec.readers.io.table import Table
from dervec.readers.obeyed import check_alone, check_obeyed
from dervec.readers.options import ReadOptions
from dervec.readers.readings import FileRecord, Readings
from dervec.readers.resample.grouping import Grouped
from dervec.readers.resample.intervals import finest_step
from dervec.readers.resample.step_values import Steps
from dervec.readers.resample.steps import ALL_TIME, Span, StepMaker
from dervec.readers.tables.read_file import read_tables
from dervec.readers.time import clock

Named = list[tuple[Path | Table, str]]

_KINDS: dict[str, Literal["load", "output"]] = {"meters": "load", "pv": "output"}
_FINDINGS = {
    "repeats": "{total:,.0f} exactly repeated rows were counted once ({names}).",
    "part hours": (
        "{total:,.0f} hours have only part of their readings, and keep what they have ({names})."
    ),
    "part steps": (
        "{total:,.0f} steps have only part of their readings, and keep what they have ({names})."
    ),
    "finer": (
        "{count:,} home(s) have readings finer than an hour, which were added up by the hour "
        "({names}). That nets load against PV within each hour, and lowers peaks. Set "
        "data.step_minutes={step} to plan and bill every {step} minutes."
    ),
    "off the step": (
        "{total:,.0f} readings start between two steps, and count for the step that they start "
        "in ({names})."
    ),
    "off the hour": (
        "{total:,.0f} hourly readings are not on the hour, and count for the hour that they fall "
        "in ({names})."
    ),
    "register": (
        "The readings only rise, so they were taken as a cumulative register and differenced "
        "({names}). If they are not, set data.cumulative=false."
    ),
    "resets": (
        "A register fell back {total:,.0f} times, and what was used in those steps may be "
        "missing ({names})."
    ),
    "counter": (
        "A counter resets by the calendar, and its {total:,.0f} resets were allowed for ({names})."
    ),
    "rollovers": "A register rolled over {total:,.0f} time(s), which was allowed for ({names}).",
    "dropouts": (
        "{total:,.0f} reading(s) of a register dropped out or strayed from its count, and were "
        "passed over ({names})."
    ),
    "stalls": (
        "{total:,.0f} reading(s) of a register stood still while it was stuck, and were passed "
        "over ({names})."
    ),
    "leaps": (
        "A register leapt {total:,.0f} time(s) by more than such a meter could count, and those "
        "steps were taken as gaps ({names})."
    ),
    "impossible": (
        "{total:,.0f} reading(s) are far more than such a meter could give, and their steps were "
        "taken as gaps ({names})."
    ),
    "channel missing": (
        "{total:,.10g} hours lack one of a meter's channels, and were taken as gaps ({names})."
    ),
    "channel unfitted": (
        "{total:,.10g} hours lie before one of a meter's lesser channels begins or after it ends, "
        "and hold the others alone ({names}). To leave them out, set data.start or data.end."
    ),
    "exported": (
        "{count:,} home(s) already generate and exported {total:,.2f} kWh ({names}). The import "
        "was taken as the load, so the true load is partly hidden. To value a battery beside "
        "that PV, set data.existing_pv=true."
    ),
    "no load": (
        "{count:,} home(s) have only exports or PV production, and no load ({names}). If one "
        "home's load is in another file, set data.household."
    ),
    "generated": (
        "{count:,} home(s) already generate {total:,.2f} kWh ({names}), which was left out of the "
        "load. To value a battery beside that PV, set data.existing_pv=true."
    ),
    "netted": (
        "{count:,} home(s) exported {total:,.2f} kWh ({names}). With data.existing_pv, the load "
        "is the import less the export."
    ),
    "net already": (
        "{count:,} home(s) have negative readings, which are net already, so their export or "
        "generation channel was not subtracted again ({names})."
    ),
    "no export reading": (
        "{total:,.10g} hours have an import but no reading of the export, which was taken as zero "
        "({names})."
    ),
}


def _from_tables(
    key: str, path: Path | Table, name: str, options: ReadOptions, existing_pv: bool = False
) -> Iterator[Readings]:
    for _, readings in read_tables(path, key, name, options, existing_pv):
        yield from readings


@contextmanager
def _with_whole_advice(key: str, options: ReadOptions) -> Iterator[None]:
    """A layout that holds only the field that a message names must also say what it is for."""
    try:
        yield
    except InputError as error:
        if "in data.layout" not in str(error) or any(each.serves(key) for each in options.layout):
            raise
        raise InputError(f"{error} Begin such a layout with 'data: {key}'.") from None


def _meter_files(named: Named, options: ReadOptions, existing_pv: bool) -> Iterator[Readings]:
    nem12 = Nem12Files(options)
    for path, name in named:
        opening = files.opening_text(path, options.encoding) if isinstance(path, Path) else ""
        if isinstance(path, Path) and opening.startswith("<"):
            yield from read_green_button(path, name, options, existing_pv)
        elif isinstance(path, Path) and is_nem12(opening):
            nem12.add(path)
            if nem12.is_full:
                yield from nem12.take()
        else:
            yield from _from_tables("meters", path, name, options, existing_pv)
    yield from nem12.take()


def _read(key: str, named: Named, options: ReadOptions, existing_pv: bool) -> Iterator[Readings]:
    if key == "meters":
        for part in _meter_files(named, options, existing_pv):
            one = options.household
            yield replace(part, names=[one] * len(part.names)) if one else part
        return
    readers: dict[str, Callable[[Path | Table, str, ReadOptions], Iterator[Readings]]] = {
        "irradiance": read_weather,
        "wholesale": partial(_from_tables, "wholesale"),
        "pv": read_pv,
    }
    areas: dict[str, list[str]] = {}
    for path, name in named:
        for part in readers[key](path, name, options):
            area = part.file.area
            yield replace(part, names=areas.setdefault(area, part.names)) if area else part


def _warn_about_lookalikes(key: str, names: list[str]) -> None:
    spelt = pd.Series(names, dtype=str)
    alike = spelt[spelt.str.normalize("NFKC").str.lower().str.rstrip(".").duplicated(keep=False)]
    if len(alike):
        warn(f"{key}: these names differ only in spelling, and were kept apart: {some(alike)}.")


class _OtherZoneError(Exception):
    """Stops a reading that began in the default zone, since a file names another."""


class StepSeries:
    """The series in one key's files. Iterate once; the files' records are complete afterwards.

    Meters that name their zone are read in it unless a key gives one, and `options` then has it.
    """

    def __init__(
        self,
        key: str,
        given: Input,
        options: ReadOptions,
        scratch: Path | None = None,
        existing_pv: bool = False,
        studied: Callable[[dt.tzinfo], Span] = lambda _: ALL_TIME,
        is_billed: bool = False,
    ) -> None:
        self._key, self.options = f"data.{key}", options
        named = named_sources(given, self._key)
        self._paths = [path.path if isinstance(path, Table) else path for path, _ in named]
        self.with_extras: list[Readings] = []  # kept as they are, for whoever needs the extras
        seeks_zone = key == "meters" and not options.timezone

        def parts() -> Iterator[Readings]:
            seen = set()
            for part in _read(key, named, self.options, existing_pv):
                if seeks_zone and not self.options.timezone and part.file not in seen:
                    seen.add(part.file)
                    if zone := own_clock.certain_zone(part.file):
                        self.options = replace(options, timezone=zone)
                        if str(zone) != str(options.zone):
                            raise _OtherZoneError
                if part.extras:
                    self.with_extras.append(part)
                yield part

        self._advising = partial(_with_whole_advice, key, options)
        with self._advising():
            try:
                self._grouped = Grouped(parts(), scratch)
            except _OtherZoneError:
                self._grouped = Grouped(parts(), scratch)
        check_obeyed(key, options, self.files)
        if seeks_zone:
            own_clock.check_meters(self.files, self.options.zone, is_billed)
        self._maker = StepMaker(
            self._grouped.sources,
            self.options.zone,
            options.minutes,
            _KINDS.get(key, "level"),
            existing_pv,
            studied(self.options.zone),
        )

    @property
    def names(self) -> list[str]:
        """Every name that the files mention, with or without readings."""
        return self._grouped.names

    @property
    def files(self) -> list[FileRecord]:
        return list(dict.fromkeys(source.file for source in self._grouped.sources))

    def file_of(self, steps: Steps) -> FileRecord:
        """The file in which a series starts."""
        return self._grouped.sources[steps.sources[0]].file

    def __iter__(self) -> Iterator[tuple[str, Steps]]:
        any_found = False
        for name, rows in self._grouped:
            with self._advising():
                steps = self._maker.steps(name, rows)
            if steps is not None:
                any_found = True
                yield name, steps
        if not any_found and self._maker.findings.get("no load"):
            raise InputError(
                f"{self._key}: there are no usable readings in {some(self._paths)}, only exports "
                "or PV production. Download the consumption."
            )
        if not any_found:
            raise InputError(f"{self._key}: there are no usable readings in {some(self._paths)}.")
        _warn_about_lookalikes(self._key, self.names)
        findings = self._maker.findings
        step = finest_step(math.lcm(*map(int, findings.get("finer", {}).values())))
        for kind, counts in findings.items():
            text = _FINDINGS[kind].format(
                total=sum(counts.values()),
                count=len(counts),
                names=some(sorted(counts), 3),
                step=step,
            )
            warn(f"{self._key}: {text}")


def extra_steps(
    parts: list[Readings], name: str, quantity: str, zone: dt.tzinfo, step_minutes: int
) -> Steps | None:
    """One series' steps of a quantity that its files hold beside their values, if they do."""
    own = []
    for part in parts:
        if name in part.names and (extra := part.extras.get(quantity)):
            rows = part.name_index == part.names.index(name)
            convention = replace(part.convention, summed=extra.summed)
            columns = part.name_index, part.seconds, extra.values, part.lines
            own.append(
                Readings(replace(part.file), convention, part.names, *(c[rows] for c in columns))
            )
    grouped = Grouped(own)
    maker = StepMaker(grouped.sources, zone, step_minutes)
    return next((maker.steps(name, rows) for _, rows in grouped), None)


def _frame(
    key: str, path: Input, options: ReadOptions, name_column: str, value_column: str
) -> pd.DataFrame:
    series = StepSeries(key, path, options)
    check_alone(key, options, series.files)
    found = sorted(series, key=lambda each: each[0])
    names = pd.Index([name for name, _ in found], dtype=str)
    starts = np.concatenate([steps.starts for _, steps in found])
    return pd.DataFrame(
        {
            name_column: names.repeat([len(steps.starts) for _, steps in found]),
            "timestamp": clock.timestamps(starts, series.options.zone).as_unit("ns"),
            value_column: np.concatenate([steps.values for _, steps in found]),
        }
    )


def read_meters(
    path: Input, timezone: str | dt.tzinfo | None = None, **options: Any
) -> pd.DataFrame:
    """Meter readings as they stand, with no gap filled and no household screened out.

    Args:
        path: A file, a folder, a zip, a glob, a list of these, or a DataFrame.
        timezone: The clock of the result, and of times that state none. The default is the one
            that the files name, or else America/Los_Angeles.
        **options: The command line's `data.*` keys, such as `unit` and `step_minutes`.

    Returns:
        A row for each home and step, by default an hour, with `household`, `timestamp` (the
        step's start) and `kwh`.

    Examples:
        >>> import pandas as pd
        >>> times = pd.date_range("2024-06-01", periods=96, freq="15min")
        >>> power = pd.DataFrame({"household": "007", "timestamp": times, "kW": 2.0})
        >>> read_meters(power, "Europe/London").head(2)
          household                 timestamp  kwh
        0       007 2024-06-01 00:00:00+01:00  2.0
        1       007 2024-06-01 01:00:00+01:00  2.0
    """
    if store_folder(path) is not None:
        raise InputError(f"{path} is a prepared store. Open it with read_population.")
    timezone = timezone or stated_timezone(path)
    return _frame("meters", path, ReadOptions.of(timezone=timezone, **options), "household", "kwh")


def read_irradiance(
    path: Input, timezone: str | dt.tzinfo | None = None, **options: Any
) -> pd.DataFrame:
    """The sun in weather files, with no gap filled.

    Args:
        path: A file, a folder, a zip, a glob, a list of these, or a DataFrame.
        timezone: The clock of the result, and of times that state none. The default is
            America/Los_Angeles.
        **options: The command line's `data.*` keys, such as `step_minutes`. `column` names the
            column of sun.

    Returns:
        A row for each `zone` and `timestamp` (the step's start), with `ghi`, the global
        horizontal irradiance in W/m². A file with no zones is one, named after it.
    """
    options.setdefault("irradiance_column", options.pop("column", None))
    return _frame("irradiance", path, ReadOptions.of(timezone=timezone, **options), "zone", "ghi")


def read_prices(
    path: Input, timezone: str | dt.tzinfo | None = None, **options: Any
) -> pd.DataFrame:
    """Wholesale prices, with no gap filled. Negative prices are kept.

    Args:
        path: A file, a folder, a zip, a glob, a list of these, or a DataFrame.
        timezone: The clock of the result, and of times that state none. The default is
            America/Los_Angeles.
        **options: The command line's `data.*` keys, such as `price_unit`. `column` names the
            column of prices.

    Returns:
        A row for each `zone` and `timestamp` (the step's start), with `price_per_mwh`.
    """
    options.setdefault("price_column", options.pop("column", None))
    return _frame(
        "wholesale", path, ReadOptions.of(timezone=timezone, **options), "zone", "price_per_mwh"
    )
