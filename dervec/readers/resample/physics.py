"""Readings that cannot be true, and sums that lack one of their parts."""

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.readers.resample.step_values import Steps
from dervec.readers.time.clock import DAY, Seconds

MOST_HOME_KW = 96  # 400 A at 240 V, the largest supply that a house has
_LONGEST_MISSING_END = 7 * DAY  # a channel that lacks more was fitted or removed


def impossible(kw: Floats) -> NDArray[np.bool_]:
    """Power that no house draws, and that stands far apart from the rest of this meter's."""
    size = np.nan_to_num(np.abs(kw))
    ranked = np.sort(size[size > 0])
    if len(ranked) > 1:
        least = max(MOST_HOME_KW, 50 * ranked[(len(ranked) - 1) // 2])
        if (apart := (ranked[1:] > least) & (ranked[1:] > 4 * ranked[:-1])).any():
            return size >= ranked[1:][apart][0]
    return np.zeros(len(kw), bool)


def _is_written_only_in_use(starts: Seconds, covered: NDArray[np.bool_]) -> bool:
    """Such a channel breaks off about daily, as exports do at night."""
    firsts, ends = np.flatnonzero(np.diff(covered, prepend=False, append=False)).reshape(-1, 2).T
    days = len(np.unique(starts[covered] // DAY))
    longest = (starts[ends - 1] - starts[firsts]).max()
    return bool(longest < 0.75 * DAY or (len(firsts) > max(days / 3, 2) and covered.mean() < 0.9))


def lacking_a_channel(imports: list[Steps], exports: list[Steps]) -> tuple[Seconds, int]:
    """The steps that lack a channel which should be there, and how many lack one for good."""
    channels = imports + exports
    starts = np.unique(np.concatenate([channel.starts for channel in imports]))
    has = np.array([np.isin(starts, channel.starts) for channel in channels])
    gaps, unfitted = np.zeros((2, len(starts)), bool)
    sizes = has.sum(axis=1)
    main = np.argmax([channel.values.mean() for channel in imports])
    for number, own in enumerate(has):
        if own.all() or not own.any():
            continue
        # Channels that take turns stand in for each other: two rates, or an old and a new meter.
        takes_turns = (has & own).sum(axis=1) < np.minimum(sizes, sizes[number]) / 2
        covered = own | has[takes_turns].any(axis=0)
        first, last = starts[covered][[0, -1]]
        inside = (starts >= first) & (starts <= last)
        if _is_written_only_in_use(starts[inside], covered[inside]):
            continue
        due = inside | (number == main)
        if number < len(imports) or covered.mean() > 0.5:
            due |= (starts < first) & (first - starts[0] <= _LONGEST_MISSING_END)
            due |= (starts > last) & (starts[-1] - last <= _LONGEST_MISSING_END)
        gaps |= ~covered & due
        unfitted |= ~covered & ~due & (number < len(imports))
    return starts[gaps], int(unfitted.sum())
