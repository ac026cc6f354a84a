"""What was understood from a user's files, before anything is solved."""

import datetime as dt
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.errors import InputError, warn
from dervec.model.calendar import HOURS_PER_DAY, Calendar
from dervec.population.align import mean_day
from dervec.population.assemble import Meters, systems_of
from dervec.population.population import Loads
from dervec.population.pv_output import read_output
from dervec.population.zone_series import ZoneSeries
from dervec.readers.formats.systems import read_systems
from dervec.readers.io.frames import Input, one_source
from dervec.readers.layout import Layout
from dervec.readers.options import ReadOptions
from dervec.readers.readings import FileRecord
from dervec.readers.series import StepSeries
from dervec.readers.time import clock
from dervec.readers.time.clock import HOUR

_MOST_LOADS_AVERAGED = 2000
_TOTALS = {"meters": "kWh", "irradiance": "kWh/m2", "wholesale": "mean per MWh", "pv": "kWh"}


def file_table(key: str, records: list[FileRecord], timezone: dt.tzinfo) -> pd.DataFrame:
    """A row for each file."""
    rows = []
    for file in records:
        first, last = (
            (None, None)
            if file.first is None
            else clock.timestamps(np.array([file.first, file.last]), timezone)
        )
        spanned = len(file.series) * (((file.last or 0) - (file.first or 0)) // HOUR + 1)
        is_typical_year = (
            key == "irradiance"
            and file.hours <= 8784 * len(file.series)
            and spanned > 2 * file.hours + 8784
        )
        totals = {
            "meters": file.total,
            "pv": file.total,
            "irradiance": file.total / 1000,
            "wholesale": file.total / (file.hours or 1),
        }
        rows.append(
            {
                "key": f"data.{key}",
                "file": str(file.path),
                "format": file.format + ", typical year" * is_typical_year,
                "columns": file.columns,
                "unit": file.unit,
                "interval_minutes": file.interval_seconds / 60,
                "clock": file.clock,
                "first_hour": first,
                "last_hour": last,
                "series": len(file.series),
                "hours": file.hours,
                "missing_hours": max(
                    (8760 * len(file.series) if is_typical_year else spanned) - file.hours, 0
                ),
                "total": totals[key],
                "total_unit": _TOTALS[key],
                "layout": "" if file.layout is None else file.layout.as_yaml(),
            }
        )
    return pd.DataFrame(rows)


def layouts_used(files: pd.DataFrame) -> str:
    """The layouts in a table of files, as one YAML file that `data.layout` takes."""
    documents = []
    for _, of_key in files[files["layout"] != ""].groupby("key", sort=False):
        paths = of_key["file"].str.replace(r", sheet '.*'$", "", regex=True)
        alike = sorted(paths.groupby(of_key["layout"]), key=lambda group: -len(group[1]))
        for rank, (text, own) in enumerate(alike):
            # Layouts may differ in their clock alone, so all but the commonest name their files.
            names = Layout(files=tuple(own.unique())).as_yaml() if rank else ""
            documents.append(names + re.sub(r"(?m)^files: .*\n", "", str(text)))
    return "---\n".join(documents)


def _day(quantity: str, name: str, values: NDArray[np.floating]) -> pd.DataFrame:
    return pd.DataFrame(
        {"quantity": quantity, "series": name, "hour": np.arange(HOURS_PER_DAY), "mean": values}
    )


def mean_load_day(loads: Loads, homes: int, calendar: Calendar) -> pd.DataFrame:
    """The mean day of a spread of the households."""
    rows = np.unique(np.linspace(0, homes - 1, _MOST_LOADS_AVERAGED).astype(int))
    return _day(
        "load",
        f"mean of {len(rows):,}",
        mean_day(loads(rows).mean(axis=0, dtype=float), calendar.steps) / calendar.step_hours,
    )


@contextmanager
def _errors_as_warnings() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warn(f"A study would stop here. {error}")


def _zone_days(
    series: ZoneSeries, timezone: dt.tzinfo, calendar: Calendar | None
) -> Iterator[pd.DataFrame]:
    for name, steps in sorted(series.steps.items()):
        by_hour = (
            pd.Series(steps.values).groupby(clock.timestamps(steps.starts, timezone).hour).mean()
        )
        yield _day(series.key, name, by_hour.reindex(range(HOURS_PER_DAY)).to_numpy())
    with _errors_as_warnings():
        if calendar is None:
            series.check_unaligned(timezone)
        else:
            series.on_calendar(sorted(series.steps), calendar)


def inspect_inputs(
    meters: Meters | None,
    zone_series: list[ZoneSeries],
    timezone: dt.tzinfo,
    *,
    systems: "Input | None" = None,
    pv: "Input | None" = None,
    options: ReadOptions | None = None,
) -> dict[str, pd.DataFrame]:
    """Frames named `files`, `mean_day` and, where those were given, `meters` and `systems`."""
    tables, days, calendar = [], [], None
    frames: dict[str, Any] = {}
    if meters is not None:
        store, calendar = meters.store, meters.store.calendar
        if meters.record is not None:
            tables.append(file_table("meters", meters.record.files, timezone))
            frames["meters"] = meters.record.households
        if len(store.households):
            days.append(mean_load_day(store, len(store.households), calendar))
    for series in zone_series:
        tables.append(file_table(series.key, series.files, timezone))
        days += _zone_days(series, timezone, calendar)
    options, stated = options or ReadOptions(timezone), None
    if systems is not None:
        table = read_systems(one_source(systems, "data.systems"), options)
        frames["systems"] = table.drop(columns="where").reset_index()
        with _errors_as_warnings():
            stated = None if meters is None else systems_of(table, meters.store)
    if pv is not None:
        output = StepSeries("pv", pv, options)
        with _errors_as_warnings():
            if meters is None:
                deque(output, maxlen=0)  # its files' records are filled in as it is read
            else:
                read_output(output, meters.store, stated)
        tables.append(file_table("pv", output.files, timezone))
    return frames | {
        name: pd.concat(parts, ignore_index=True)
        for name, parts in (("files", tables), ("mean_day", days))
        if parts
    }
