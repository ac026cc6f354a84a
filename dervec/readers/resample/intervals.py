"""How long each reading lasts, in a file that may have gaps and may change its interval."""

import numpy as np
from numpy.typing import NDArray

from dervec.model.calendar import STEP_MINUTES
from dervec.readers.time.clock import HOUR, MINUTE, Seconds

SETTLED = 3 * HOUR  # readings that go missing by chance do not keep one spacing for so long


def whole_minutes(seconds: Seconds) -> Seconds:
    """To the nearest minute, and at least one, since a logger's clock wanders."""
    return np.maximum((seconds + MINUTE // 2) // MINUTE, 1) * MINUTE


def reading_lengths(instants: Seconds, end_labels: bool, lone: int) -> Seconds:
    """Seconds for each of these sorted instants, at most an hour. A single one lasts `lone`."""
    times, place = np.unique(instants, return_inverse=True)
    if len(times) == 1:
        return np.full(len(instants), lone)
    apart = whole_minutes(np.diff(times))
    firsts = np.flatnonzero(np.diff(apart, prepend=0))
    spacing, counts = apart[firsts], np.diff(firsts, append=len(apart))
    settled = np.flatnonzero((spacing <= HOUR) & (spacing * counts >= SETTLED))
    if len(settled):
        # Between two settled runs, the longer of their intervals is the most a reading can last.
        runs = np.arange(len(firsts))
        before = np.maximum(np.searchsorted(settled, runs, side="right") - 1, 0)
        after = np.minimum(np.searchsorted(settled, runs), len(settled) - 1)
        usual = np.maximum(spacing[settled[before]], spacing[settled[after]]).repeat(counts)
    else:
        usual = np.full(len(apart), min(np.percentile(apart, 50, method="lower"), HOUR))
    lengths = np.minimum(apart, usual)
    return np.pad(lengths, (1, 0) if end_labels else (0, 1), mode="edge")[place]


def pieces(begins: Seconds, lengths: Seconds, step: int) -> tuple[Seconds, NDArray[np.intp]]:
    """Cut readings into equal pieces that each lie in one step: their starts and readings."""
    size = np.gcd(lengths, step)
    counts = lengths // size
    reading = np.arange(len(begins)).repeat(counts)
    nth = np.arange(len(reading)) - (np.cumsum(counts) - counts)[reading]
    return begins[reading] + nth * size[reading], reading


def usual_spacing(times: Seconds) -> tuple[int, bool]:
    """The usual seconds between sorted times, and whether nearly all are over an hour apart."""
    apart = np.diff(times)
    if len(apart) and 0 < apart[0] <= HOUR and np.count_nonzero(apart == apart[0]) > len(apart) / 2:
        return int(apart[0]), False
    interval = int(np.median(apart[apart > 0])) if (apart > 0).any() else HOUR
    return interval, bool(len(apart) > 1 and np.percentile(apart, 10) > HOUR)


def finest_step(minutes: int) -> int:
    """The shortest step, in minutes, that readings of this length fill exactly."""
    return min((step for step in STEP_MINUTES if step % minutes == 0), default=60)
