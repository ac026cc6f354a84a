"""Places a series' wall-clock readings in time, through the clocks' changes."""

import datetime as dt

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.readers.readings import Convention
from dervec.readers.time import clock
from dervec.readers.time.clock import HOUR, Seconds


def differ(one: Floats, other: Floats) -> NDArray[np.bool_]:
    return np.abs(one - other) > 1e-9 * np.abs(one)


def _repeats_in_autumn(wall: Seconds, timezone: dt.tzinfo) -> int:
    before, after, missing = clock.candidates(wall, timezone)
    autumn = wall[(before != after) & ~missing]
    return len(autumn) - len(np.unique(autumn))


def instants_of(
    wall: Seconds, values: Floats, convention: Convention
) -> tuple[Seconds, NDArray[np.bool_]]:
    """An instant inside each reading's interval, and whether spring's change skips its time."""
    timezone, inside = convention.wall_clock, int(convention.end_labels)
    if timezone is None:
        return wall - inside, np.zeros(len(wall), bool)
    # An end label is written by the clock of its interval, or by the clock as the interval ends.
    by_own_clock = inside and _repeats_in_autumn(wall - 1, timezone) >= _repeats_in_autumn(
        wall, timezone
    )
    wall = wall - by_own_clock
    instants, later, skipped = clock.candidates(wall, timezone)
    if by_own_clock:
        instants = np.where(skipped, later, instants)
    autumn = np.flatnonzero((instants != later) & ~skipped)
    newest_first = (np.diff(wall) < 0).mean() > 0.5 if len(wall) > 1 else False
    for time in np.unique(wall[autumn]):
        rows = autumn[wall[autumn] == time][:: -1 if newest_first else 1]
        second = differ(values[rows], values[rows[:1]])
        if not second.any():
            # Equal readings are two hours, unless the file repeats the hour before just as often.
            copies = max(int(np.sum(wall == time - HOUR)), 1)
            second = np.arange(len(rows)) >= copies
        instants[rows[second]] = later[rows[second]]
    return instants - (inside - by_own_clock), skipped
