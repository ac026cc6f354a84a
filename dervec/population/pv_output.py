"""Measured or modelled PV output, laid on the calendar."""

import shutil
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.errors import InputError, some, warn
from dervec.model.calendar import Calendar
from dervec.population.align import Aligner, warn_about_moved_hours
from dervec.population.population import HomesOutput, read_only
from dervec.population.store import Home, Store, open_store, write_store
from dervec.population.zone_series import check_noon
from dervec.readers.series import StepSeries
from dervec.temporary import temporary_folder

MOST_KW_PER_KW = 1.3  # more than cold panels make in the brightest hour


def _per_kw(series: StepSeries, calendar: Calendar) -> Floats:
    ((name, steps),) = series
    kwh, moved = Aligner(calendar).output(name, steps, series.file_of(steps))
    warn_about_moved_hours("data.pv", {name: moved})
    if not kwh.any():
        raise InputError(f"data.pv has no output at all in {calendar}. Check its dates and values.")
    check_noon("data.pv: the output", kwh, calendar.steps)
    if not 0.02 < (peak := kwh.max() / calendar.step_hours) < MOST_KW_PER_KW:
        warn(
            f"data.pv has no household column, so it is the output of each kW, but it peaks at "
            f"{peak:.3g} kW. Check its unit, divide it by the system's size, or add the column."
        )
    return kwh


def _per_home(
    series: StepSeries, store: Store, without_pv: NDArray[np.bool_], folder: Path
) -> HomesOutput:
    calendar, aligner, ids = store.calendar, Aligner(store.calendar), pd.Index(store.households)
    if unknown := sorted(set(series.names) - {*ids, *store.excluded["household"]}):
        raise InputError(
            f"data.pv has {len(unknown):,} household(s) that data.meters does not: "
            f"{some(unknown)}. Correct the ids or remove their rows; the meters have "
            f"{some(ids, 3)}."
        )
    totals, peaks = np.zeros((2, len(ids)))
    everyone, found, moved = np.zeros(len(calendar.steps)), np.zeros(len(ids), bool), {}

    def homes() -> Iterator[Home]:
        for name, steps in series:
            if name in ids:
                kwh, moved[name] = aligner.output(name, steps, series.file_of(steps))
                row = ids.get_loc(name)
                totals[row], peaks[row], found[row] = kwh.sum(), kwh.max(), True
                everyone[:] += kwh
                yield name, kwh
        if len(lost := ids[~found & ~without_pv]):
            raise InputError(
                f"data.pv has no output for {len(lost):,} household(s): {some(lost)}. Add their "
                "rows, or give them a pv_kw of 0 in data.systems."
            )
        yield from ((name, np.zeros(len(everyone))) for name in ids[~found])

    write_store(folder, calendar, homes(), [])
    warn_about_moved_hours("data.pv", moved)
    if everyone.any():
        check_noon("data.pv: the output", everyone, calendar.steps)
    kept = open_store(folder)
    weakref.finalize(kept, shutil.rmtree, folder, ignore_errors=True)
    peak_kw = peaks / calendar.step_hours
    return HomesOutput(kept, store.households, read_only(totals, float), read_only(peak_kw, float))


def read_output(
    series: StepSeries, store: Store, systems: NDArray[np.void] | None
) -> HomesOutput | Floats:
    """Each home's output, which waits on disk, or one series for each kW."""
    if len(series.names) == 1 and not any(file.names_its_series for file in series.files):
        return _per_kw(series, store.calendar)
    without_pv = np.zeros(len(store.households), bool) if systems is None else systems["pv_kw"] == 0
    folder = temporary_folder()
    try:
        return _per_home(series, store, without_pv, folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
