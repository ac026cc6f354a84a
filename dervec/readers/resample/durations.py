"""Weighs readings by how long they last, where they are uneven or straddle the study's steps."""

import datetime as dt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats, Indices
from dervec.readers.readings import FileRecord
from dervec.readers.resample.intervals import SETTLED, whole_minutes
from dervec.readers.time import clock
from dervec.readers.time.clock import HOUR, MINUTE, Seconds

_STEADY_RUN = 3  # so many equal spacings in a row are an interval, and not readings gone missing
_HABITUAL = 0.2  # the share of a series' time
_LEAST_SNAPPED = 30 * MINUTE  # a reading this long may be stamped anywhere within its interval


class Pieces(NamedTuple):
    """The parts of readings that each lie within one step."""

    readings: Indices
    starts: Seconds  # of their steps
    seconds: Seconds
    shares: Floats  # of their readings


def _nominal(seconds: Seconds) -> Seconds:
    return np.where(seconds >= 45, whole_minutes(seconds), seconds)


def _loosely_kept(apart: Seconds) -> int | None:
    """The hour or half hour that a series keeps to, if its stamps stray by a few minutes."""
    for interval in (HOUR, _LEAST_SNAPPED):
        intervals = np.maximum(np.round(apart / interval), 1)
        strays = np.abs(apart - intervals * interval)
        if MINUTE < strays.max() <= interval / 10 and np.median(intervals) == 1:
            return interval
    return None


def durations(instants: Seconds, end_labels: bool) -> tuple[Seconds, NDArray[np.bool_]]:
    """The seconds that each reading lasts, and whether that is the series' interval there.

    A reading holds until the next, or from the one before. Where a series keeps to an interval,
    twice that is a gap. Where it keeps to none, over an hour is, and the reading beside it gets 0.
    """
    times, place = np.unique(instants, return_inverse=True)
    apart = np.diff(times)
    if interval := _loosely_kept(apart):
        return np.full(len(place), interval), np.ones(len(place), bool)
    nominal = _nominal(apart)
    firsts = np.flatnonzero(np.diff(nominal, prepend=0))
    spacing, counts = nominal[firsts], np.diff(firsts, append=len(apart))
    is_run = (spacing <= HOUR) & (counts >= min(_STEADY_RUN, counts.max()))
    covered = (spacing * counts)[is_run].sum()
    if (
        2 * covered < nominal[nominal <= HOUR].sum()
        or not covered
        or counts.max() == 1 < len(apart)
    ):
        seconds = np.where(apart <= HOUR + MINUTE, apart, 0)
        seconds = np.pad(seconds, (1, 0) if end_labels else (0, 1))
        return seconds[place], np.zeros(len(place), bool)
    steady, runs = np.flatnonzero(is_run), np.arange(len(firsts))
    before = steady[np.maximum(np.searchsorted(steady, runs, side="right") - 1, 0)]
    after = steady[np.minimum(np.searchsorted(steady, runs), len(steady) - 1)]
    finer, coarser = np.sort([spacing[before], spacing[after]], axis=0)
    # Where a meter turns finer for good, readings that are missing at the change are its new ones.
    has_turned = np.minimum((spacing * counts)[before], (spacing * counts)[after]) >= SETTLED
    usual = np.where(has_turned & (spacing != coarser), finer, coarser)
    is_cut_short = ((runs < steady[0]) | (runs > steady[-1])) & np.isin(spacing, spacing[steady])
    usual = np.where(is_cut_short & ~has_turned, spacing, usual).repeat(counts)
    is_gap = (apart >= 1.9 * usual) | (nominal > HOUR)
    # A logger that so often pauses for several intervals is writing only when something changes.
    pauses = (apart - usual)[(apart >= 3.9 * usual) & (nominal <= HOUR)]
    if len(pauses) >= _STEADY_RUN and pauses.sum() > _HABITUAL * apart[nominal <= HOUR].sum():
        is_gap = nominal > HOUR
    # Nor is a pause that comes in nearly every hour a fault.
    lengths, times_met = np.unique(nominal[is_gap & (nominal <= HOUR)], return_counts=True)
    hours = apart[nominal <= HOUR].sum() / HOUR
    is_gap &= ~np.isin(nominal, lengths[times_met >= max(_STEADY_RUN, 0.9 * hours)])
    is_regular = is_gap | (np.abs(apart - usual) <= np.minimum(usual // 5, 2 * MINUTE))
    seconds = np.where(is_gap, usual, apart)
    if end_labels:
        return np.append(usual[0], seconds)[place], np.append(True, is_regular)[place]
    last = usual[-1] if seconds[-1] <= usual[-1] or is_regular[-1] else 0
    return np.append(seconds, last)[place], np.append(is_regular, last > 0)[place]


def _own_offset(file: FileRecord, instants: Seconds, study_offset: int) -> int:
    if file.standard_offset is not None:
        return file.standard_offset
    if file.own_zone is not None:
        return int(clock.utc_offset(instants[:1], file.own_zone)[0])
    stated = () if file.own_offsets is None else file.own_offsets[1]
    return int(next(iter(stated), study_offset))


def hour_phase(file: FileRecord, begins: Seconds, seconds: Seconds, timezone: dt.tzinfo) -> int:
    """The offset, within an hour, of the clock whose hours the file's intervals divide.

    Intervals that begin on no clock's grid are taken as samples within the study's own.
    """
    study = int(clock.utc_offset(begins[:1], timezone)[0])
    own = _own_offset(file, begins, study)
    if file.is_sampled:
        return own % HOUR
    fitting = (each for each in (study, 0, own) if ((begins + each) % seconds == 0).mean() > 0.5)
    return next(fitting, study) % HOUR


def _cut(begins: Seconds, seconds: Seconds, timezone: dt.tzinfo, step: int) -> Pieces:
    first, last = (
        clock.step_start(each, timezone, step) for each in (begins, begins + seconds - 1)
    )
    counts = (last - first) // step + 1
    readings = np.arange(len(begins)).repeat(counts)
    starts = first[readings] + step * (
        np.arange(len(readings)) - (counts.cumsum() - counts)[readings]
    )
    ends = np.minimum(starts + step, (begins + seconds)[readings])
    lengths = ends - np.maximum(starts, begins[readings])
    # A clock that wanders by seconds must not fill a step that has no reading of its own.
    step_of = np.unique(starts, return_inverse=True)[1]
    is_most = 2 * lengths >= seconds[readings]
    kept = ((np.bincount(step_of, lengths) > MINUTE) | (np.bincount(step_of, is_most) > 0))[step_of]
    return Pieces(readings[kept], starts[kept], lengths[kept], (lengths / seconds[readings])[kept])


def weighed_pieces(
    instants: Seconds,
    end_labels: bool,
    timezone: dt.tzinfo,
    step: int,
    *,
    weighs: bool,
    file: FileRecord | None,
) -> Pieces | None:
    """The pieces, or None where every reading of a step counts alike.

    `weighs` is for means, such as power. A `file` is given if its hours may be split.
    """
    if instants[0] == instants[-1] or not (weighs or file):
        return None
    seconds, is_regular = durations(instants, end_labels)
    nominal = _nominal(seconds)
    is_long = is_regular & (nominal >= _LEAST_SNAPPED) & (HOUR % np.maximum(nominal, 1) == 0)
    phase = study_phase = int(clock.utc_offset(instants[:1], timezone)[0]) % HOUR
    if file and is_long.any():
        phase = hour_phase(file, instants[is_long] + end_labels, nominal[is_long], timezone)
    straddles = ((phase - study_phase) % nominal[is_long]).any()
    is_even = is_regular.all() and not np.ptp(nominal) and HOUR % nominal[0] == 0
    if not straddles and (is_even or not weighs):
        return None
    into_step = instants - clock.step_start(instants, timezone, step)
    seconds = np.where(seconds > 0, seconds, into_step + 1 if end_labels else step - into_step)
    seconds = np.where(is_long, nominal, seconds)
    # Meters and markets stamp an edge, give or take a minute.
    inside = instants + (0 if file and file.is_sampled else -MINUTE if end_labels else MINUTE)
    snapped = (inside + phase) // seconds * seconds - phase
    begins = np.where(is_long, snapped, instants + end_labels * (1 - seconds))
    # Nothing shows how long the outermost reading lasts, so it must not open an hour of its own.
    if not is_long[edge := 0 if end_labels else -1]:
        hour = clock.step_start(instants[[edge]], timezone)[0]
        first, stop = max(begins[edge], hour), min(begins[edge] + seconds[edge], hour + HOUR)
        if 2 * (stop - first) >= seconds[edge]:
            begins[edge], seconds[edge] = first, stop - first
    return _cut(begins, seconds, timezone, step)
