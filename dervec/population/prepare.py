"""From meter files of any size to a store: choose the period, screen the homes, fill their gaps."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dervec.array_types import Floats
from dervec.errors import DervecWarning, some, warn
from dervec.model.calendar import Calendar, in_hours
from dervec.population.align import MOST_METER_GAP_SHARE, Aligner
from dervec.population.period import Date, choose_calendar, stated_span
from dervec.population.population import Population
from dervec.population.store import Home, write_store
from dervec.readers.io.frames import Input
from dervec.readers.options import ReadOptions
from dervec.readers.readings import FileRecord
from dervec.readers.series import StepSeries
from dervec.readers.time import clock

_LEAST_MEAN_KW = 0.1
_MOST_ZERO_SHARE = 0.5
_MOST_LIKELY_KW = 100

SIDE_FILES = {key: f"store-{key}.parquet" for key in ("zones", "irradiance", "wholesale")}
"""What a synthetic store holds besides its loads, in the plain form."""


@dataclass(frozen=True)
class MeterRecord:
    """What reading the meters found: a record for each file, and a row for each household."""

    files: list[FileRecord]
    households: pd.DataFrame


def _reason_to_exclude(load: Floats, exports: Floats | float, calendar: Calendar) -> str | None:
    """`load` is the import. A step that exports has a working meter, so it does not read zero."""
    known = load[~gaps] if (gaps := np.isnan(load)).any() else load
    if (missing := 1 - len(known) / len(load)) > MOST_METER_GAP_SHARE + 1e-12:
        most = MOST_METER_GAP_SHARE
        return f"{missing:.1%} of its hours are missing; at most {most:.0%} are filled"
    # Zeros are judged by the hour, since a meter that rounds shows more of them in short steps.
    by_hour = (load + np.abs(exports)).reshape(-1, calendar.steps_per_hour)
    hourly = by_hour if by_hour.shape[1] == 1 else np.fmax.reduce(by_hour, axis=1)
    zeros = np.count_nonzero(hourly == 0) / np.count_nonzero(~np.isnan(hourly))
    if zeros > _MOST_ZERO_SHARE:
        return f"it reads zero {zeros:.1%} of the time, which is more than half"
    if (mean := known.mean() / calendar.step_hours) < _LEAST_MEAN_KW * (1 - 1e-9):
        return f"its mean load is {mean:.3g} kW, under {_LEAST_MEAN_KW} kW"
    return None


def _warn_about_loads(table: pd.DataFrame) -> None:
    kept = table[table["reason"] == ""]
    if len(filled := kept[kept["missing_hours"] > 0]):
        warn(
            f"data.meters: filled {filled['missing_hours'].sum():,.10g} missing hours from the "
            f"same hour of nearby weeks, in {len(filled):,} household(s) "
            f"({some(sorted(filled['household']), 3)})."
        )
    if len(kept) < len(table):
        warn(
            f"data.meters: {len(table) - len(kept):,} of {len(table):,} households were excluded, "
            "each with its reason."
        )
    mean_kw = table["kwh"] / table["hours"]
    if len(large := table["household"][mean_kw > _MOST_LIKELY_KW]):
        warn(
            f"data.meters: the mean load is over {_MOST_LIKELY_KW} kW for "
            f"{some(sorted(large), 3)}, far more than a home's. If the readings are in Wh or W, "
            "set data.unit."
        )
    if 0 < mean_kw.median() < _LEAST_MEAN_KW / 10:
        warn(
            f"data.meters: the typical mean load is {mean_kw.median():.2g} kW, about 1,000 times "
            "less than a home's. Check data.unit: the readings may be in kWh, or in MWh."
        )


def _prepare(
    folder: Path,
    meters: Input,
    options: ReadOptions,
    start: Date,
    end: Date,
    existing_pv: bool,
    caught: list[warnings.WarningMessage],
) -> MeterRecord:
    studied = partial(stated_span, start, end)
    studied(options.zone)  # a wrong date fails before the long read
    series = StepSeries("meters", meters, options, folder, existing_pv, studied, is_billed=True)
    options = series.options
    found, counts, notes, exported = [], [], list[str](), False
    # The period depends on every household, so their steps wait in a scratch file.
    with tempfile.TemporaryFile(dir=folder) as waiting:
        for name, steps in series:
            waiting.write(steps.starts.astype(np.uint32).data)
            waiting.write(np.ascontiguousarray(steps.values).data)
            if steps.exports is not None:
                waiting.write(steps.exports.data)
                exported |= bool(steps.exports.any())
            counts.append(len(steps.starts))
            # Whole hours, so that the period is the same at every step.
            first, last = clock.step_start(steps.starts[[0, -1]], options.zone)
            found.append(
                (name, first, last, in_hours(counts[-1], options.minutes), steps.values.sum())
            )
        if existing_pv and not exported:
            warn(
                "data.existing_pv is set, but data.meters has no exports or negative readings, so "
                "a battery has no surplus to store. Name the export's column 'export_kwh'."
            )
        table = pd.DataFrame(found, columns=["household", "first", "last", "hours", "kwh"])
        calendar = choose_calendar(
            table["first"].to_numpy(),
            table["last"].to_numpy() + clock.HOUR,
            options.zone,
            start,
            end,
            options.minutes,
        )
        aligner = Aligner(calendar)

        def homes() -> Iterator[Home]:
            nonlocal table
            waiting.seek(0)
            outcomes = []
            for name, count in zip(table["household"], counts, strict=True):
                starts = np.frombuffer(waiting.read(4 * count), np.uint32).astype(np.int64)
                load = aligner.place(starts, np.frombuffer(waiting.read(8 * count)))
                exports: Floats | float = 0.0
                if existing_pv:
                    exports = aligner.place(starts, np.frombuffer(waiting.read(8 * count)))
                reason = _reason_to_exclude(load, exports, calendar)
                outcomes.append((name, aligner.hours_of(np.isnan(load)), reason or ""))
                yield name, reason or aligner.fill(load - exports)
            for name in sorted(set(series.names) - set(table["household"])):
                outcomes.append(
                    (name, len(calendar.hours), reason := "it has no readings of energy use")
                )
                yield name, reason
            table = table.merge(
                pd.DataFrame(outcomes, columns=["household", "missing_hours", "reason"]),
                how="outer",
            )
            _warn_about_loads(table)
            notes.extend(
                dict.fromkeys(str(w.message) for w in caught if w.category is DervecWarning)
            )

        write_store(folder, calendar, homes(), notes, existing_pv=existing_pv)
    for column in ("first", "last"):
        table[column] = pd.to_datetime(table[column], unit="s", utc=True).dt.tz_convert(
            options.zone
        )
    return MeterRecord(series.files, table)


def prepare_meters(
    folder: Path,
    meters: Input,
    options: ReadOptions,
    start: Date = None,
    end: Date = None,
    existing_pv: bool = False,
) -> MeterRecord:
    """Write a store in `folder`. Its warnings are kept in it, to be given whenever it is opened."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DervecWarning)
        record = _prepare(folder, meters, options, start, end, existing_pv, caught)
    for other in caught:
        if other.category is not DervecWarning:
            warnings.warn(other.message, stacklevel=2)
    return record


def prepare_population(folder: Path, population: Population) -> None:
    """Write a population as a store that brings its own zones, sun and prices."""
    zones, steps = np.array(population.zones), population.calendar.steps
    sun = population.irradiance * 1000 / population.calendar.step_hours
    by_step = {
        "zone": zones.repeat(len(steps)),
        "timestamp": steps[np.tile(np.arange(len(steps)), len(zones))],
    }
    tables: dict[str, dict[str, Any]] = {
        "zones": {"household": population.households, "zone": zones[population.zone_of]},
        "irradiance": by_step | {"ghi": sun.ravel()},
    }
    if (weather := population.weather) is not None:
        sites = [weather.site(zone, population.calendar, ghi) for zone, ghi in enumerate(sun)]
        for name in ("latitude", "longitude", "temp_air"):
            values = [np.broadcast_to(getattr(site, name), len(steps)) for site in sites]
            tables["irradiance"][name] = np.concatenate(values)
    if population.wholesale is not None:
        tables["wholesale"] = by_step | {"price_per_mwh": population.wholesale.ravel() * 1000}
    for key, columns in tables.items():
        pd.DataFrame(columns).to_parquet(folder / SIDE_FILES[key], index=False)
    homes = (
        home
        for batch in population.batches(128)
        for home in zip(batch.columns, batch.to_numpy().T, strict=True)
    )
    write_store(
        folder, population.calendar, homes, [], population.synthetic, population.existing_pv
    )
