"""Turns one household's or one zone's raw readings into steps of an hour or less."""

import datetime as dt
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.errors import InputError
from dervec.model.calendar import in_hours
from dervec.readers.readings import Convention
from dervec.readers.resample import registers
from dervec.readers.resample.durations import weighed_pieces
from dervec.readers.resample.grouping import Source
from dervec.readers.resample.instants import differ, instants_of
from dervec.readers.resample.intervals import (
    finest_step,
    pieces,
    reading_lengths,
    usual_spacing,
    whole_minutes,
)
from dervec.readers.resample.physics import MOST_HOME_KW, impossible, lacking_a_channel
from dervec.readers.resample.step_values import Steps, by_time, count_part_steps, sum_on, summed
from dervec.readers.time import clock
from dervec.readers.time.clock import HOUR, MINUTE, Seconds

_LEAST_NET_SHARE = 0.01  # of metered exports; fewer negative readings are glitches

Span = tuple[float, float]
"""From one instant to another, in seconds."""
ALL_TIME: Span = -math.inf, math.inf


Findings = defaultdict[str, dict[str, float]]
"""Counts of what was met on the way, by kind and then by household or zone."""


@dataclass(frozen=True)
class _Run:
    """A series' readings of one convention, in order of time and with no blanks."""

    convention: Convention
    rows: np.ndarray
    instants: Seconds
    skipped: NDArray[np.bool_]  # by spring's change of the clocks
    interval: int
    lengths: Seconds  # of each reading, at steps under an hour
    is_register: bool = False


@dataclass(frozen=True)
class _Bins:
    """Which readings make each step. It follows from their times alone."""

    readings: NDArray[np.intp] | slice  # in the order of the steps; a long one is in several
    shares: Floats | None  # of its reading that each of those is, if any is cut
    seconds: Seconds | None  # that each lasts, if they differ
    firsts: NDArray[np.intp]  # of each step, among `readings`
    counts: NDArray[np.intp]
    starts: Seconds
    met: dict[str, int]


class StepMaker:
    """Applies the rules for clocks, repeats, intervals and registers, and counts what it meets.

    A `load` or an `output` comes out in kWh for each step, and a `level`, such as the sun or a
    price, as its mean. Within the span that is `studied`, a load is never spread over steps that
    are shorter than its readings.
    """

    def __init__(
        self,
        sources: list[Source],
        timezone: dt.tzinfo,
        step_minutes: int,
        kind: Literal["load", "output", "level"] = "level",
        keep_exports: bool = False,
        studied: Span = ALL_TIME,
    ) -> None:
        self._studied = studied
        self._sources, self._timezone, self._keep_exports = sources, timezone, keep_exports
        self._minutes, self._step = step_minutes, step_minutes * MINUTE
        self._is_load, self._is_level = kind == "load", kind == "level"
        self._conventions = list(dict.fromkeys(source.convention for source in sources))
        self._convention_of = np.array([self._conventions.index(s.convention) for s in sources])
        self.findings: Findings = defaultdict(dict)
        # Most homes have the same times as the one before, so what follows from them is kept.
        self._last_runs: dict[Convention, _Run] = {}
        self._last_bins: dict[Convention, tuple[Seconds, _Bins]] = {}

    def _note(self, kind: str, name: str, amount: float) -> None:
        if amount:
            self.findings[kind][name] = self.findings[kind].get(name, 0) + amount

    def _where(self, row: np.void) -> str:
        file = self._sources[row["source"]].file
        return f"{file.path}, {file.place} {row['line']}"

    def _when(self, instant: int) -> str:
        return f"{clock.timestamps(np.array([instant]), self._timezone)[0]:%Y-%m-%d %H:%M %Z}"

    def _starts(self, instants: Seconds) -> Seconds:
        return clock.step_start(instants, self._timezone, self._step)

    def _in_order(
        self, name: str, rows: np.ndarray, instants: Seconds, skipped: NDArray[np.bool_]
    ) -> tuple[np.ndarray, Seconds, NDArray[np.bool_]]:
        """The rows by time with exact repeats dropped, their instants, and the skipped flags."""
        keys = instants * 2 + skipped
        if (keys[1:] > keys[:-1]).all():
            return rows, instants, skipped
        order = np.argsort(keys, kind="stable")
        rows, keys = rows.take(order), keys[order]
        repeated = keys[1:] == keys[:-1]
        if (conflict := repeated & differ(rows["value"][1:], rows["value"][:-1])).any():
            one, other = rows[(first := int(conflict.argmax())) : first + 2]
            convention = self._sources[one["source"]].convention
            if not self._is_load:
                mend = "If they are different series, name their id column in data.layout"
            elif self._sources[one["source"]].file.layout is None:
                mend = "If they are different meters, drop data.household"
            else:
                mend = "If they are different homes, set data.id_column and no data.household"
            raise InputError(
                f"'{name}' has conflicting repeated rows for "
                f"{self._when(keys[first] // 2 + convention.end_labels)}: {one['value']:g} "
                f"({self._where(one)}) and {other['value']:g} ({self._where(other)}). {mend}; "
                "otherwise check data.timezone, or remove one."
            )
        self._note("repeats", name, int(repeated.sum()))
        kept = np.concatenate([[True], ~repeated])
        return rows[kept], keys[kept] // 2, keys[kept] % 2 == 1

    def _from_register(self, name: str, run: _Run) -> Steps:
        rows, end_labels = run.rows, run.convention.end_labels
        if self._keep_exports and (back := registers.runs_back(rows["value"])).any():
            raise InputError(
                f"{self._where(rows[1:][back][0])}: the register of '{name}' runs backwards, "
                "as a net one does. With data.existing_pv, give the import and the export, or "
                "the net energy of each interval."
            )
        instants = run.instants + end_labels
        rises = registers.rises_of(rows["value"], instants, self._timezone, not end_labels)
        for kind, count in {"register": 1, **rises.met}.items():
            self._note(kind, name, count)
        first, last = self._starts(np.array([rises.instants[0], rises.instants[-1] - 1]))
        edges = np.arange(first, last + 2 * self._step, self._step)
        before = np.searchsorted(rises.instants, edges[:-1], side="right").clip(1) - 1
        steps = Steps(
            edges[:-1],
            registers.by_step(rises, np.maximum(rises.kwh, 0), edges),
            rows["source"][rises.readings[before]],
        )
        if (rises.kwh < 0).any():
            steps = replace(steps, exports=registers.by_step(rises, (-rises.kwh).clip(0), edges))
        return steps.only(~np.isnan(steps.values))

    def _possible(self, name: str, run: _Run) -> Floats:
        """The values, with NaN for any that no such meter could give."""
        values, is_energy = run.rows["value"].copy(), run.convention.summed
        most = MOST_HOME_KW * (run.interval / HOUR if is_energy else 1)
        if self._is_level or np.abs(values).max() <= most:
            return values
        apart = np.pad(np.diff(run.instants), 1)
        hours = np.maximum(apart[1:], apart[:-1]).clip(min(run.interval, HOUR), HOUR) / HOUR
        if (wrong := impossible(values / hours if is_energy else values)).any():
            row, unit = run.rows[wrong.argmax()], "kWh" if is_energy else "kW"
            example = f"{name}: {row['value']:,g} {unit} in {self._where(row)}"
            self._note("impossible", example, int(wrong.sum()))
        return np.where(wrong, np.nan, values)

    def _check_fit(
        self, name: str, rows: np.ndarray, instants: Seconds, lengths: Seconds, end_labels: bool
    ) -> None:
        """Refuse a meter whose studied readings would have to be split between steps."""
        begins, (start, stop) = instants + end_labels * (1 - lengths), self._studied
        studied = (begins + lengths > start + MINUTE) & (begins < stop - MINUTE)  # clocks wander
        if not (unfit := studied & (self._step % lengths > 0)).any():
            return
        first, minutes = int(unfit.argmax()), np.unique(lengths[studied]) // MINUTE
        fault = "is longer than" if lengths[first] > self._step else "does not divide"
        mend = (
            "leave those rows out, as data.start and data.end can"
            if unfit.sum() < 0.9 * studied.sum()
            else "download finer readings"
        )
        raise InputError(
            f"{self._where(rows[first])}: the readings of '{name}' are "
            f"{lengths[first] // MINUTE} minutes apart from {self._when(begins[first])}, "
            f"which {fault} a step of {self._minutes}. Set "
            f"data.step_minutes={finest_step(math.lcm(*minutes.tolist()))}, or "
            f"{mend}."
        )

    def _begins(self, instants: Seconds, lengths: Seconds, end_labels: bool) -> tuple[Seconds, int]:
        """When each reading's interval begins, and how many begin between two steps."""
        grid = np.gcd(lengths, HOUR)
        if not self._is_load:  # the sun may be sampled anywhere in its interval
            starts = clock.step_start(instants, self._timezone, grid)
            return starts + end_labels * (grid - lengths), 0
        begins = instants + end_labels * (1 - lengths)
        # A reading that is stamped a little early must not leave its own step empty.
        slack = np.where(lengths > MINUTE, MINUTE, 0)
        snapped = clock.step_start(begins + slack, self._timezone, grid)
        off = (begins - snapped > slack) & (slack > 0)
        return np.where(slack > 0, snapped, instants), int(off.sum())

    def _timed(self, name: str, rows: np.ndarray, convention: Convention) -> _Run:
        times, skipped = instants_of(rows["second"].astype(np.int64), rows["value"], convention)
        blank = np.isnan(rows["value"])
        read = ~blank if blank.any() else slice(None)
        rows, instants, skipped = self._in_order(name, rows[read], times[read], skipped[read])
        # Blank rows show the interval too, unless they only pad a coarser series.
        times = np.unique(times) if 0 < np.count_nonzero(blank) < len(blank) / 2 else instants
        file = self._sources[rows["source"][0]].file
        interval, is_coarse = usual_spacing(times)
        if is_coarse:
            raise InputError(
                f"{file.path}: the readings of '{name}' are {interval / HOUR:g} hours apart. "
                "dervec needs hourly or finer readings, not daily or monthly ones. Download the "
                "interval data."
            )
        lengths = np.empty(0, np.int64)
        if self._step < HOUR:
            lengths = reading_lengths(times, convention.end_labels, self._step)
            lengths = lengths if times is instants else lengths[np.searchsorted(times, instants)]
            if self._is_load:
                self._check_fit(name, rows, instants, lengths, convention.end_labels)
        return _Run(convention, rows, instants, skipped, interval, lengths)

    def _run(self, name: str, rows: np.ndarray, convention: Convention) -> _Run:
        values, last = rows["value"].copy(), self._last_runs.get(convention)
        if (
            last
            and np.array_equal(rows["second"], last.rows["second"])
            and not np.isnan(values).any()
        ):
            run = replace(last, rows=rows)
        else:
            run = self._timed(name, rows, convention)
            if np.may_share_memory(run.rows, rows):  # none was dropped or moved
                self._last_runs[convention] = run
            values = run.rows["value"]
        for source in run.rows["source"][[0, -1]]:
            self._sources[source].file.interval_seconds = min(run.interval, HOUR)
        is_import = not (convention.is_export or convention.is_generation)
        if self._step == HOUR > run.interval and self._is_load and is_import:
            finer = finest_step(int(whole_minutes(np.array(run.interval))) // MINUTE)
            if finer < 60:
                self.findings["finer"][name] = finer
        counts_up = convention.cumulative
        if counts_up is None:
            counts_up = registers.is_register(values, run.instants[-1] - run.instants[0])
        return replace(run, is_register=counts_up)

    def _bins(self, run: _Run) -> _Bins:
        convention, instants, skipped = run.convention, run.instants, run.skipped
        if (last := self._last_bins.get(convention)) and last[0] is instants:
            return last[1]
        readings: NDArray[np.intp] | slice = slice(None)
        met, shares, seconds = {}, None, None
        file = None if self._is_load else self._sources[run.rows["source"][0]].file
        ends, weighs = convention.end_labels, not convention.summed
        if cut := weighed_pieces(
            instants, ends, self._timezone, self._step, weighs=weighs, file=file
        ):
            readings, instants, seconds, shares = cut
        elif self._step < HOUR:
            instants, met["off the step"] = self._begins(instants, run.lengths, ends)
            if not self._is_load or (self._step % run.lengths).any():
                instants, readings = pieces(instants, run.lengths, self._step)
                shares = 1 / np.bincount(readings)[readings]
        starts, skipped = self._starts(instants), skipped[readings]
        if run.interval >= HOUR and self._is_load:
            late = instants - starts
            met["off the hour"] = int(np.count_nonzero((late > MINUTE) & (late < HOUR - MINUTE)))
        # Power is averaged within each labelled step, before a skipped step joins its neighbour.
        keys = starts * 2 + (skipped & self._is_load)
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            keys, readings = keys[order], np.arange(len(run.rows))[readings][order]
            shares = None if shares is None else shares[order]
            seconds = None if seconds is None else seconds[order]
        firsts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        counts, starts = np.diff(firsts, append=len(keys)), keys[firsts] // 2
        if not (convention.is_export or convention.is_generation):
            kind = "part hours" if self._step == HOUR else "part steps"
            if seconds is not None:
                met[kind] = int((np.add.reduceat(seconds, firsts) < self._step - MINUTE).sum())
            elif counts.max() > 1:
                met[kind] = count_part_steps(starts, counts)
        bins = _Bins(readings, shares, seconds, firsts, counts, starts, met)
        self._last_bins[convention] = run.instants, bins
        return bins

    def _from_intervals(self, name: str, run: _Run) -> Steps:
        convention, values, bins = run.convention, self._possible(name, run), self._bins(run)
        for kind, count in bins.met.items():
            self._note(kind, name, count)
        values, firsts, counts = values[bins.readings], bins.firsts, bins.counts
        if convention.summed and bins.shares is not None:
            values = values * bins.shares
        elif bins.seconds is not None:
            values, counts = values * bins.seconds, np.add.reduceat(bins.seconds, firsts)

        def by_step(readings: Floats) -> Steps:
            sums = readings if len(firsts) == len(values) else np.add.reduceat(readings, firsts)
            step_hours = self._step / HOUR
            if convention.summed:
                found = sums / step_hours if self._is_level else sums
            else:
                found = sums / counts if self._is_level else sums / counts * step_hours
            return summed([Steps(bins.starts, found, run.rows["source"][bins.readings][firsts])])

        if not self._is_load or not (values < 0).any():
            return by_step(values)
        if (
            convention.is_export or convention.is_generation
        ):  # some meters write exports with a minus sign
            return by_step(-values if np.nansum(values) < 0 else values)
        return replace(
            by_step(np.maximum(values, 0)), exports=by_step(np.maximum(-values, 0)).values
        )

    def _stepped(self, name: str, run: _Run, beside_register: bool) -> Steps:
        # A register that never moves, such as an idle rate's, is known by the company it keeps.
        if len(run.rows) > 1 and (
            run.is_register
            or (
                beside_register
                and run.convention.cumulative is None
                and (np.diff(run.rows["value"][run.rows["value"] != 0]) >= 0).all()
            )
        ):
            return self._from_register(name, run)
        steps = self._from_intervals(name, run)
        gaps = np.isnan(steps.values)
        return steps.only(~gaps) if gaps.any() else steps

    def _whole(self, name: str, imports: list[Steps], exports: list[Steps]) -> Steps:
        """The sum of the imports, in the steps that lack none of the channels."""
        steps = summed(imports)
        if self._is_level or len(imports + exports) == 1:
            return steps
        gaps, unfitted = lacking_a_channel(imports, exports)
        self._note("channel missing", name, len(gaps) * self._step / HOUR)
        self._note("channel unfitted", name, unfitted * self._step / HOUR)
        return steps.only(~np.isin(steps.starts, gaps))

    def _with_exports(
        self, name: str, steps: Steps, negative: list[Steps], metered: list[Steps]
    ) -> Steps:
        """Count a home's exports, from negative readings and channels, and keep them if asked."""
        if not self._keep_exports:
            total = sum(float(part.values.sum()) for part in negative + metered)
            self._note("exported", name, total)
            return steps
        signed, exports = (sum_on(steps.starts, parts) for parts in (negative, metered))
        if metered and np.nansum(signed) > _LEAST_NET_SHARE * np.nansum(exports):
            self._note("net already", name, 1)
            exports = np.where(np.isnan(signed), exports, signed)
        elif metered:
            self._note("no export reading", name, np.isnan(exports).sum() * self._step / HOUR)
        exports = np.nan_to_num(np.where(np.isnan(exports), signed, exports))
        self._note("netted", name, float(exports.sum()))
        return replace(steps, exports=exports)

    def _merged(self, name: str, parts: list[Steps]) -> Steps:
        """One channel from files of different kinds, which must agree wherever they overlap."""
        if len(parts) == 1:
            return parts[0]
        starts, values, sources = by_time(parts)
        repeated = starts[1:] == starts[:-1]
        if (conflict := repeated & ~np.isclose(values[1:], values[:-1], rtol=1e-6)).any():
            first = int(conflict.argmax())
            one, other = (self._sources[source].file.path for source in sources[first : first + 2])
            raise InputError(
                f"'{name}' has conflicting readings for the step from {self._when(starts[first])}: "
                f"{values[first]:g} in {one} and {values[first + 1]:g} in {other}. Remove one."
            )
        kept = np.concatenate([[True], ~repeated])
        return Steps(starts[kept], values[kept], sources[kept])

    def _by_convention(self, rows: np.ndarray) -> list[tuple[Convention, np.ndarray]]:
        if len(self._conventions) == 1:
            return [(self._conventions[0], rows)]
        numbers = self._convention_of[rows["source"]]
        present = np.flatnonzero(np.bincount(numbers))
        return [
            (self._conventions[number], rows if len(present) == 1 else rows[numbers == number])
            for number in present
        ]

    def steps(self, name: str, rows: np.ndarray) -> Steps | None:
        """The steps that have readings, or None if all of them are blank or of exports."""
        imports: defaultdict[str, list[Steps]] = defaultdict(list)
        exports: defaultdict[str, list[Steps]] = defaultdict(list)
        made: defaultdict[str, list[Steps]] = defaultdict(list)
        runs = [
            self._run(name, own, convention)
            for convention, own in self._by_convention(rows)
            if not np.isnan(own["value"]).all()
        ]
        for run in runs:
            convention = run.convention
            channels = (
                exports if convention.is_export else made if convention.is_generation else imports
            )
            if len((found := self._stepped(name, run, any(r.is_register for r in runs))).starts):
                channels[convention.channel].append(found)
        metered = [self._merged(name, parts) for parts in exports.values()]
        generated = [self._merged(name, parts) for parts in made.values()]
        if not imports:
            self._note("no load", name, bool(metered or generated))
            return None
        if self._keep_exports:  # with no export, the load is all that the home uses
            metered = metered or generated
        else:
            self._note("generated", name, sum(float(part.values.sum()) for part in generated))
        bought = [self._merged(name, parts) for parts in imports.values()]
        steps = self._whole(name, bought, metered if self._keep_exports else [])
        if not len(steps.starts):
            return None
        if self._is_load:
            signed = (
                [Steps(p.starts, p.exports, p.sources) for p in parts if p.exports is not None]
                for parts in imports.values()
            )
            negative = [self._merged(name, parts) for parts in signed if parts]
            steps = self._with_exports(name, steps, negative, metered)
        is_mixed = (steps.sources != steps.sources[0]).any()
        for source in np.unique(steps.sources) if is_mixed else steps.sources[:1]:
            file = self._sources[source].file
            own = steps.only(steps.sources == source) if is_mixed else steps
            first, last = clock.step_start(own.starts[[0, -1]], self._timezone).tolist()
            file.first, file.last = min(file.first or first, first), max(file.last or last, last)
            file.hours += in_hours(len(own.starts), self._minutes)
            file.total += float(own.values.sum()) * (self._step / HOUR if self._is_level else 1)
            file.series.add(name)
        return steps
