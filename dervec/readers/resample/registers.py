"""Running totals of energy: how to tell one, and what was used between its readings."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.readers.resample.physics import MOST_HOME_KW, impossible
from dervec.readers.time import clock
from dervec.readers.time.clock import DAY, HOUR, MINUTE, Seconds

Flags = NDArray[np.bool_]

_LONGEST_SPREAD = DAY  # a register's rise over a longer silence says too little about its hours
# Where dials of so many digits, and counters of so many bits of kWh or Wh, roll over.
_FULL_SCALES = np.sort([*10.0 ** np.arange(2, 10), 2**16, 2**24 / 1e3, 2**32 / 1e3])


@dataclass(frozen=True)
class Rises:
    """What a register counted from each of its sound readings to the next."""

    readings: NDArray[np.intp]  # their places among all the readings
    instants: Seconds
    kwh: Floats  # NaN where it cannot be known; negative only if the register is a net one
    met: dict[str, int]  # how often each kind of fault was met


def is_register(values: Floats, seconds: int) -> bool:
    """Use goes up and down all day. A register only rises, but for resets and rare faults."""
    values = values if values.all() else values[values != 0]  # a dropout reads zero
    steps = values[1:] - values[:-1]
    falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if rises < 3 or (falls > rises / 4 and values[0] < MOST_HOME_KW):
        return False
    usual, large = np.percentile(steps[steps > 0], [50, 90])
    level = max(values[0], np.median(values))
    if falls > rises / 4:  # a net register runs back for hours on end, and drifts
        signs = np.sign(steps[steps != 0])
        drifts = abs(values[-1] - values[0]) > 10 * usual
        return bool(level > 1000 * usual and drifts and np.mean(signs[1:] == signs[:-1]) > 0.75)
    resets = np.count_nonzero((values[1:] < values[:-1] / 2) & (values[1:] <= 5 * large))
    faults = falls - min(int(resets), seconds // DAY + 2)
    if level > 200 * usual:
        return bool(faults <= rises / 20)
    return bool(faults <= rises / 100 and rises >= 30)


def runs_back(values: Floats) -> Flags:
    """The falls of a net register, if there are too many to be faults. A reset falls further."""
    rises = np.diff(values)
    back = (rises < 0) & (values[1:] > -rises)
    return back & (back.sum() > max(len(rises) / 50, 2))


def _strays(values: Floats, falls: Flags) -> tuple[Flags, Flags]:
    """Readings that leave the count and come back to it in one leap, and the falls that last."""
    stray, lasting, since = np.zeros(len(values), bool), np.zeros(len(falls), bool), 0
    for top in np.flatnonzero(falls).tolist():
        if stray[top]:
            continue
        high, low, runs = values[top], values[top + 1], []
        back = top + 1 + int((values[top + 1 :] >= high).argmax())
        away = values[top + 1 : back]
        leaps_back = values[back] >= high and away.max() - low <= (high - low) / 10
        # A count that goes on from a restart has not come back when it meets a stray reading.
        if leaps_back and (values[back] - high <= high - low or len(np.unique(away)) <= 3):
            runs.append((top + 1, back))
        before = since + np.flatnonzero((values[since:top] <= low) & ~stray[since:top])
        if low > 0 and len(before):
            left = before[-1] + 1
            if values[left : top + 1].min() - low >= 0.9 * (high - low):
                runs.append((left, top + 1))
        if runs:
            stray[slice(*min(runs, key=lambda run: run[1] - run[0]))] = True
        else:
            lasting[top], since = True, top + 1
    return stray, lasting


def _due_to_reset(wall: Seconds, values: Floats, lasting: Flags) -> tuple[Flags, int | None]:
    """Where a counter resets by the calendar, and the time of day of its first reading after."""
    deep, due = values[1:] < values[:-1] / 2, np.zeros(len(lasting), bool)
    falls = np.flatnonzero(lasting & deep)
    if not len(falls):
        return due, None
    after = (wall[1:] + MINUTE // 2) // MINUTE * MINUTE % DAY
    usual = int(np.bincount(after[falls]).argmax())
    on_time = (after[falls] - usual + HOUR) % DAY <= 2 * HOUR  # its clock may keep no summer time
    if on_time.mean() < 0.5 or (on_time.sum() < 2 and usual > HOUR):
        return due, None
    if on_time.sum() < np.sum(deep & (after == usual)) / 2:  # a logger that drops out each night
        return due, None
    due[falls[on_time]] = True
    # A reset may hide in a silence, or after a day of little use.
    days = (wall - usual + MINUTE // 2) // DAY
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    for periods in (days, months):
        turns = np.diff(periods) > 0
        if (due & turns).sum() >= max(turns.sum() / 2, 1):
            return due | (turns & ((np.diff(values) < 0) | (np.diff(wall) > 2 * HOUR))), usual
    return (due, usual) if on_time.sum() > 1 else (np.zeros_like(due), None)


def _stalled(kwh: Floats, instants: Seconds) -> Flags:
    """Readings that repeat the last while the meter counts on, as the leap after them shows."""
    still, stalled = np.diff(kwh == 0, prepend=False, append=False), np.zeros(len(instants), bool)
    firsts, lasts = np.flatnonzero(still).reshape(-1, 2).T
    ordinary = np.nan_to_num(np.delete(kwh, lasts[lasts < len(kwh)]))
    if not len(firsts) or not (ordinary > 0).any():
        return stalled
    seconds = instants[-1] - instants[0]
    padded, rate = np.pad(kwh, (0, 2), constant_values=np.nan), np.nansum(np.abs(kwh)) / seconds
    leaps, lengths = padded[lasts], instants[lasts] - instants[firsts]
    if len(firsts) > max(seconds / DAY / 3, 1):  # it rests by habit, as one of two rates does
        found = (lengths > DAY) & (leaps > 3 * np.percentile(kwh[kwh > 0], 99, method="lower"))
    else:
        beside = np.nan_to_num(np.fmax(padded[firsts - 1], padded[lasts + 1]))
        found = (leaps > 1.5 * beside) & (leaps > 0.3 * rate * lengths)
        found |= np.isnan(leaps) & ((lengths > DAY) | (lasts < len(kwh)))
    for first, last in zip(firsts[found], lasts[found], strict=True):
        stalled[first + 1 : last + 1] = True
    return stalled


def _across_falls(values: Floats, apart: Seconds, due: Flags, back: Flags) -> tuple[Floats, Flags]:
    """The rises, with what can be known of those across a fall, and which falls are rollovers."""
    kwh, old, new = np.diff(values), values[:-1], values[1:]
    falls, usual = ((kwh < 0) & ~back) | due, np.median(apart)
    counted = kwh[~falls] / np.maximum(apart[~falls], usual)
    most = np.max(counted[~impossible(counted * HOUR)], initial=0) * np.maximum(apart, usual)
    scale = _FULL_SCALES[np.searchsorted(_FULL_SCALES[:-1], old, side="right")]
    rolled = falls & ~due & (scale - old + new <= 2 * most) & (scale > old) & (new >= 0)
    # A counter that starts again from zero has counted its new value since.
    restarted = (apart < 1.5 * usual) & (new > 0) & (due | ((new <= most) & (new < old / 2)))
    across = np.where(rolled, scale - old + new, np.where(restarted, new, np.nan))
    return np.where(falls, across, kwh), rolled


def rises_of(values: Floats, instants: Seconds, zone: dt.tzinfo, may_be_starts: bool) -> Rises:
    """A register's use, through dropouts, stray readings, stalls, rollovers and resets."""
    wall, interval = instants + clock.utc_offset(instants, zone), int(np.median(np.diff(instants)))
    is_net = runs_back(values).any()
    falls = (np.diff(values) < 0) & ~runs_back(values)
    stray, lasting = _strays(values, falls)
    due, first_time = _due_to_reset(wall, values, lasting)
    if first_time is not None:
        # Each period is a count of its own, whose start is no dropout.
        due |= falls & (np.abs(wall[1:] % DAY - first_time) < MINUTE)
        cuts = np.flatnonzero(due) + 1
        stray = np.concatenate([_strays(v, np.diff(v) < 0)[0] for v in np.split(values, cuts)])
        lasting &= ~due
    for top in np.flatnonzero(lasting & (values[1:] == 0)):  # zeros until it counts again
        if (zeros := int(np.append(values[top + 1 :] != 0, True).argmax())) > 1:
            stray[top + 1 : top + 1 + zeros] = True
    kept = np.flatnonzero(~stray)
    due = np.diff(np.append(0, due.cumsum())[kept]) > 0
    values, instants = values[kept], instants[kept]
    if len(kept) < 2:
        return Rises(kept, instants, np.empty(0), {"dropouts": int(stray.sum())})
    kwh, rolled = _across_falls(values, np.diff(instants), due, runs_back(values) & is_net)
    met = {
        "dropouts": int(stray.sum()),
        "counter": int(due.sum()),
        "rollovers": int(rolled.sum()),
        "resets": int(np.sum((np.diff(values) < 0) & ~(kwh < 0) & ~due & ~rolled)),
    }
    if first_time is not None:
        # Use that shows at midnight, just after the reset, is that of the interval that it starts.
        if first_time == 0 and may_be_starts and due.any():
            shown, usual = np.median(values[1:][due]), np.percentile(np.nan_to_num(kwh[~due]), 10)
            opens = bool(shown > usual / 2)
            instants = instants + interval * opens
        else:
            opens = first_time == interval
        day = np.datetime64(int(wall[kept[0]] // DAY), "D")
        is_daily = due.sum() > (instants[-1] - instants[0]) / DAY / 4
        if opens and wall[kept[0]] % DAY == first_time and (is_daily or day == day.astype("M8[M]")):
            kept, kwh = np.append(kept[0], kept), np.append(values[0], kwh)
            instants = np.append(instants[0] - interval, instants)

    stalled = _stalled(kwh, instants)
    kept, instants = kept[~stalled], instants[~stalled]
    kwh = np.add.reduceat(kwh, np.flatnonzero(~stalled[:-1]))[: len(kept) - 1]
    apart = np.diff(instants)
    leaps = impossible(kwh / np.maximum(apart, max(interval, 1)) * HOUR)
    kwh[leaps | (apart > _LONGEST_SPREAD)] = np.nan
    return Rises(
        kept, instants, kwh, met | {"stalls": int(stalled.sum()), "leaps": int(leaps.sum())}
    )


def by_step(rises: Rises, kwh: Floats, edges: Seconds) -> Floats:
    """Each step's part of `kwh`. A step that is over half unknown is NaN; another is made whole."""

    def within(amounts: Floats) -> Floats:
        return np.diff(np.interp(edges, rises.instants, np.append(0, amounts.cumsum())))

    unknown = within(np.diff(rises.instants) * np.isnan(kwh).astype(float))
    known = 1 - unknown / np.diff(edges.clip(*rises.instants[[0, -1]])).clip(1)
    return within(np.nan_to_num(kwh)) / np.where(known >= 0.5, known, np.nan)
