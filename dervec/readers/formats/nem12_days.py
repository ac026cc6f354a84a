"""NEM12's days: which version holds, and how a meter's suffixes make its load and export."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from dervec.errors import InputError
from dervec.readers.readings import FileRecord
from dervec.readers.time.clock import DAY, MINUTE

# A suffix's letter says what is measured: by the main meter, as the mean of that and a check
# meter, or by the check meter. Its second character numbers the element.
BOUGHT, SOLD, NET = "EDF", "BAC", "N"
_LONGEST_ABSENCE = 31 * DAY  # a channel that starts later or stops sooner was not installed
_LONGEST_OVERLAP = 60  # minutes for which an old and a new meter both have readings


@dataclass(frozen=True)
class Channel:
    """A 200 record."""

    file: FileRecord
    meter: str
    suffix: str
    siblings: frozenset[str]  # the meter's suffixes on these days
    serial: str
    intervals: int
    factor: float  # to kWh


@dataclass(frozen=True)
class Day:
    """A 300 record, with its 400 records."""

    channel: Channel
    line: int
    version: int
    values: np.ndarray
    estimated: np.ndarray

    def flag(self, quality: str, span: slice) -> None:
        self.estimated[span] = quality[:1] in ("E", "S", "F")
        if quality.startswith("N"):
            self.values[span] = np.nan

    @property
    def nulls(self) -> int:
        return int(np.count_nonzero(np.isnan(self.values)))

    @property
    def where(self) -> str:
        return f"{self.channel.file.path}, line {self.line}"


def _joined(one: Day, other: Day) -> Day | None:
    """The whole day at the longer interval, if the records are its two parts."""
    coarse, fine = sorted((other, one), key=lambda day: len(day.values))
    count = len(coarse.values)
    if len(fine.values) % count or coarse.nulls == count < len(fine.values):
        return None
    within = fine.values.reshape(count, -1)
    finer = np.where(np.isnan(within).all(axis=1), np.nan, np.nansum(within, axis=1))
    parts = np.array([coarse.values, finer])
    if one.channel.serial == other.channel.serial:
        in_parts = one.version == other.version and np.isnan(parts).any(axis=0).all()
    else:  # each meter may have a part of the interval in which the change was made
        shared = np.count_nonzero(np.nan_to_num(parts).all(axis=0))
        in_parts = shared <= bool(one.nulls and other.nulls)
    if not in_parts:
        return None
    unknown = np.isnan(coarse.values) & np.isnan(within).any(axis=1)
    return replace(
        coarse,
        version=other.version,
        values=np.where(unknown, np.nan, np.nansum(parts, axis=0)),
        estimated=coarse.estimated | fine.estimated.reshape(count, -1).any(axis=1),
    )


def later(one: Day, other: Day) -> Day:
    """Of two records for one channel and day, the one that holds, or both if they are its parts."""
    if len(one.values) == len(other.values) and np.allclose(
        one.values, other.values, equal_nan=True
    ):
        return max(one, other, key=lambda day: day.version)
    if whole := _joined(one, other):
        return whole
    ranks = [
        (day.version, -np.mean(np.isnan(day.values)), -day.estimated.mean()) for day in (one, other)
    ]
    if ranks[0] == ranks[1]:
        raise InputError(
            f"{one.where} and {other.where} give different readings for one day of "
            f"{one.channel.meter} {one.channel.suffix}, and neither is the later version. "
            "Remove one."
        )
    return one if ranks[0] > ranks[1] else other


def bought_and_sold(days: dict[str, Day]) -> tuple[dict[str, Day], dict[str, Day]]:
    """What each element bought and sold on one day, from its records by suffix."""
    days = {suffix: day for suffix, day in days.items() if day.nulls < len(day.values)}
    bought, sold, net = (
        {s[1:]: day for letter in letters[::-1] for s, day in days.items() if s[0] == letter}
        for letters in (BOUGHT, SOLD, NET)
    )
    if not bought:  # net energy is what was bought less what was sold
        for element, day in net.items():
            if element in sold and len(sold[element].values) == len(day.values):
                bought[element] = replace(day, values=day.values + sold[element].values)
            else:
                bought[element] = replace(day, values=np.maximum(day.values, 0))
                sold[element] = replace(day, values=np.maximum(-day.values, 0))
    return bought, sold


def hand_over(flows: dict[int, dict[str, Day]]) -> None:
    """Where one element ends as another begins, the meter was changed, and neither has a gap."""
    first = {element: time for time in sorted(flows, reverse=True) for element in flows[time]}
    last = {element: time for time in sorted(flows) for element in flows[time]}
    # Several elements may end or begin at once, so each is judged before any is filled.
    nulls = {
        (time, element): np.isnan(flows[time][element].values)
        for element in first
        for time in (first[element], last[element])
    }
    for old, new in permutations(first, 2):
        if last[old] != (change := first[new]):
            continue
        before, after = (flows[change][element].values for element in (old, new))
        ended, unbegun = (
            null.repeat(DAY // MINUTE // len(null))
            for null in (nulls[change, old], nulls[change, new])
        )
        ended = np.logical_and.accumulate(ended[::-1])[::-1]
        unbegun = np.logical_and.accumulate(unbegun)
        # Both may have a part of the interval in which the change was made.
        if not (ended.any() and unbegun.any()) or (~ended & ~unbegun).sum() > _LONGEST_OVERLAP:
            continue
        for values, idle in ((before, ended & ~unbegun), (after, unbegun & ~ended)):
            values[idle.reshape(len(values), -1).all(axis=1)] = 0
        for time, days in flows.items():
            present, idle_element = (old, new) if time < change else (new, old)
            if time != change and present in days:
                nothing = np.zeros_like(days[present].values)
                days[idle_element] = replace(days[present], values=nothing, estimated=nothing > 0)


def mark_gaps(bought: dict[int, dict[str, Day]]) -> tuple[int, set[str]]:
    """The load is the sum of its elements, so make a gap of any time that lacks one.

    Returns the number of days that lack one, and the listed channels that are long absent.
    """
    listed = {
        midnight: {
            suffix[1:]
            for element, day in days.items()
            for suffix in day.channel.siblings
            if suffix[0] in BOUGHT and suffix[1:] != element
        }
        for midnight, days in bought.items()
    }
    ever_listed, dates = set[str]().union(*listed.values()), defaultdict(list)
    for midnight in sorted(bought):
        for element in bought[midnight]:
            dates[element].append(midnight)
    elements, lacking, absent = ever_listed | set(dates), 0, set()
    for midnight, days in bought.items():
        if len(days) == len(elements) and not any(day.nulls for day in days.values()):
            continue
        unknown = np.zeros(DAY // MINUTE, bool)
        for element in elements - set(days):
            own = dates.get(element, [np.inf])
            outside = max(own[0] - midnight, midnight - own[-1])
            if element in listed[midnight] and outside > _LONGEST_ABSENCE:
                absent.add(f"E{element}")
            elif element in listed[midnight] or (element not in ever_listed and outside < 0):
                unknown[:] = True
        lacking += bool(days and unknown.any())
        for element in set(dates) - set(days) if days else ():  # one not installed uses nothing
            like = next(iter(days.values()))
            nothing = np.zeros_like(like.values)
            days[element] = replace(like, values=nothing, estimated=nothing.astype(bool))
        for day in days.values():
            unknown |= np.isnan(day.values).repeat(len(unknown) // len(day.values))
        if unknown.any():
            for day in days.values():
                day.values[unknown.reshape(len(day.values), -1).any(axis=1)] = np.nan
    return lacking, absent
