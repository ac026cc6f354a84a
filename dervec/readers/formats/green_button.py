"""Green Button (NAESB ESPI) XML: which of a feed's readings are a home's load and export."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dervec.errors import InputError, warn
from dervec.readers.formats import espi_clock, flows
from dervec.readers.formats.espi import ESTIMATED, Block, read_feed
from dervec.readers.formats.flows import NET, ROW
from dervec.readers.io.files import opening_text
from dervec.readers.options import ReadOptions
from dervec.readers.readings import EXPORT, IMPORT, Convention, FileRecord, Readings
from dervec.readers.tables import units
from dervec.readers.time.clock import HOUR, MINUTE
from dervec.readers.time.stamps import from_numbers

# The codes are those of ESPI's schema.
_UNITS = {"72": "wh", "38": "w"}
_FLOWS = {"0": IMPORT, "1": IMPORT, "4": NET, "19": EXPORT}
_ELECTRICITY = "0", "1", "2", "26"
_REGISTERS = "1", "2", "3", "9"  # bulk quantity, the two cumulative kinds, and summation
_EXTREMES = "8", "9"  # a maximum or a minimum
# A, B and C, and a split phase's two legs, each alone and to neutral. 513 and 257 are not in the
# schema, but follow its pattern.
_SINGLE_PHASES = "128", "129", "64", "65", "32", "33", "512", "528", "513", "256", "272", "257"
_FUELS = {"1": "gas", "2": "water", "4": "heat"}


class _Series(NamedTuple):
    """Blocks that continue one another. The fields after `flow` sort the best series first."""

    point: str
    flow: str
    is_register: bool
    is_power: bool
    part: tuple[str, ...]  # the rate, tier or phase, for a series that is not the whole
    seconds: int


def _not_wanted(block: Block) -> str | None:
    """What a block holds, if that is not electricity bought or sold."""
    kind, service = block.reading_type, block.service.get("kind", "0")
    if service != "0":
        return _FUELS.get(service, "another service")
    if not re.match("(?i)elec", named := block.interval.get("serviceType", "electric")):
        return named.lower()[:20]
    if kind.get("commodity", "1") not in _ELECTRICITY:
        return "gas, water or another commodity"
    if (
        kind.get("uom", "72") not in _UNITS
        or not units.stated_unit(block.interval.get("unitOfMeasure", "kWh"))
        or kind.get("flowDirection", "1") not in _FLOWS
        or kind.get("dataQualifier") in _EXTREMES
    ):
        return "gas, reactive power, peaks or other quantities"
    return None


def _unit(path: Path, block: Block, given: str | None) -> tuple[str, float, bool]:
    """The unit's name, its factor to kWh or kW, and whether it is one of energy."""
    kind = block.reading_type
    stated = _UNITS.get(kind.get("uom", "")) or units.stated_unit(
        block.interval.get("unitOfMeasure", "")
    )
    power = int(kind.get("powerOfTenMultiplier", 0))
    if (unit := stated or given or ("wh" if kind else None)) is None:
        raise InputError(
            f"{path} has no ReadingType, so it does not state its unit. Set data.unit to kWh or Wh."
        )
    factor, summed = units.scale(unit)
    name, factor = units.unit_name(unit) + f" x 10^{power}" * bool(power), factor * 10.0**power
    if given in (None, unit) or np.allclose(units.scale(given), (factor, summed), atol=0):
        return name, factor, summed
    assert given is not None
    warn(f"{path} states its unit as {name}, but data.unit is {units.unit_name(given)}.")
    return units.unit_name(given), *units.scale(given)


def _rows(block: Block) -> np.ndarray:
    """A reading with no period of its own follows the one before, from the block's start."""
    cells = [[cell or "nan" for cell in reading[:3]] for reading in block.readings]
    starts, lengths, values = np.array(cells, float).T
    usual = block.reading_type.get("intervalLength") or block.interval.get("secondsPerInterval")
    if usual is None and np.isnan(starts).all():
        usual = str(float(block.interval.get("duration", "nan")) / len(starts))
    lengths[np.isnan(lengths)] = float(usual or "nan")
    lengths += lengths % MINUTE == MINUTE - 1  # some count to an interval's last second
    for n in np.flatnonzero(np.isnan(starts)):
        starts[n] = starts[n - 1] + lengths[n - 1] if n else block.interval.get("start", "nan")
    stamps = from_numbers(starts)
    if not stamps.valid.all() or np.isinf([lengths, values]).any():
        raise ValueError("a start time is missing or out of range, or a value is infinite")
    rows = np.zeros(len(starts), ROW)
    rows["start"], rows["seconds"], rows["value"] = stamps.seconds, np.nan_to_num(lengths), values
    default = block.reading_type.get("defaultQuality", "")
    qualities = [reading[3] or default for reading in block.readings]
    flagged = {quality for quality in set(qualities) if ESTIMATED.fullmatch(quality)}
    rows["estimated"] = [quality in flagged for quality in qualities]
    return rows


def _series_of(block: Block, summed: bool, seconds: int, cumulative: bool | None) -> _Series:
    kind = block.reading_type
    part = [kind.get(name, "0") for name in ("tou", "cpp", "consumptionTier")]
    part.append(kind["phase"] if kind.get("phase") in _SINGLE_PHASES else "0")
    declared = kind.get("accumulationBehaviour") in _REGISTERS
    return _Series(
        block.point,
        _FLOWS[kind.get("flowDirection", "1")],
        summed and (declared if cumulative is None else cumulative),
        not summed,
        () if set(part) == {"0"} else tuple(part),
        seconds,
    )


def _gather(
    path: Path, blocks: list[Block], options: ReadOptions
) -> tuple[dict[_Series, np.ndarray], str]:
    """The series of electricity that are hourly or finer, and their units."""
    parts, names, left, count = defaultdict(list), set(), Counter[str](), 0
    for block in blocks:
        first, count = count + 1, count + len(block.readings)
        if held := _not_wanted(block):
            left[held] += len(block.readings)
            continue
        try:
            name, factor, summed = _unit(path, block, options.unit)
            rows = _rows(block)
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{path} has a reading that cannot be read: {error}. Download it again."
            ) from None
        names.add(name)
        rows["value"] *= factor
        rows["summed"], rows["place"] = summed, first + np.arange(len(rows))
        for seconds in np.unique(rows["seconds"]).tolist():
            series = _series_of(block, summed, seconds, options.cumulative)
            parts[series].append(rows[rows["seconds"] == seconds])
    found: dict[_Series, np.ndarray] = {}
    for series, each in parts.items():
        rows = np.concatenate(each)
        apart = np.diff(np.unique(rows["start"]))
        spacing = int(np.median(apart)) if len(apart) else HOUR
        if (series.seconds or spacing) > HOUR:
            left["daily or monthly readings"] += len(rows)
            continue
        if series.is_register and not options.cumulative and not _is_dial(series, rows):
            warn(
                f"{path} calls its readings a register's, but they go up and down, so they were "
                "taken as each interval's energy. If they are not, set data.cumulative=true."
            )
            series = series._replace(is_register=False)
        if series.is_register:  # it is read as its period ends
            rows["start"] += series.seconds
        rows["seconds"] = series.seconds or spacing
        found[series] = np.concatenate([found.get(series, rows[:0]), rows])
    if not any(series.flow != EXPORT for series in found) and (left or not found):
        held = f"only {' and '.join(left)}" if left else "no readings in Green Button form"
        raise InputError(f"{path} has {held}. Download hourly or finer electricity usage.")
    if left:
        warn(
            f"{path}: passed over {left.total():,} readings that are not electricity use by the "
            f"hour or finer ({'; '.join(left)})."
        )
    return found, ", ".join(sorted(names))


def _is_dial(series: _Series, rows: np.ndarray) -> bool:
    rises = np.diff(rows["value"][np.argsort(rows["start"], kind="stable")])
    return series.flow == NET or bool(np.sum(rises < 0) <= max(np.sum(rises != 0) / 5, 2))


def _without_revised(path: Path, rows: np.ndarray) -> np.ndarray:
    """A measured reading replaces an estimate or a blank for the same time."""
    rank = np.where(np.isnan(rows["value"]), 2, rows["estimated"])
    order = np.lexsort((rank, rows["start"]))
    rows, rank = rows[order], rank[order]
    rows = rows[rank == rank[np.searchsorted(rows["start"], rows["start"])]]
    clash = (np.diff(rows["start"]) == 0) & (np.abs(np.diff(rows["value"])) > 1e-9)
    if clash.any():
        one, other = rows[clash.argmax() :][:2]
        raise InputError(
            f"{path}, readings {one['place']} and {other['place']}: conflicting repeated rows for "
            f"one meter and time, {one['value']:g} and {other['value']:g}. Remove one, or download "
            "the CSV form."
        )
    return rows


def _channels(
    series: dict[_Series, np.ndarray], existing_pv: bool
) -> Iterator[tuple[str, bool, np.ndarray]]:
    """One usage point's import and export: the channel, whether it is a register, and its rows."""
    parts = defaultdict(list)
    for key in sorted(series, key=lambda key: key._replace(seconds=key.seconds or 2 * HOUR)):
        parts[key._replace(part=("part",) * bool(key.part))].append(series[key])
    intervals, dials = (defaultdict[str, list[np.ndarray]](list) for _ in range(2))
    for key, each in parts.items():
        rows = each[0] if len(each) == 1 else flows.added(each)
        (dials if key.is_register else intervals)[key.flow].append(rows)
    if NET in dials and not (IMPORT in dials and (EXPORT in dials or not existing_pv)):
        intervals[NET].append(flows.net_rises(np.concatenate(dials[NET])))
    found = flows.both_ways(intervals, existing_pv)
    for flow in (IMPORT, EXPORT):
        rows = found.get(flow, np.empty(0, ROW))
        dial = max(dials.get(flow, []), key=len, default=rows[:0])
        # A register says again what the intervals say, so the one that covers more is read.
        if dial["seconds"][1:].sum() > rows["seconds"].sum():
            yield flow, True, dial
        elif len(rows):
            yield flow, False, rows


def read_green_button(
    path: Path, default_name: str, options: ReadOptions, existing_pv: bool
) -> Iterator[Readings]:
    blocks, parameters = read_feed(path, options.encoding)
    series, unit = _gather(path, blocks, options)
    places = np.cumsum([1] + [len(block.readings) for block in blocks])
    every = np.concatenate(list(series.values()))
    lags = np.concatenate([[k.seconds * k.is_register] * len(r) for k, r in series.items()])
    is_first = np.isin(every["place"], places)
    block_starts = (every["start"] - lags)[is_first if is_first.any() else slice(1)]
    stated = espi_clock.stated_zone(parameters, block_starts)
    wall = espi_clock.wall_clock(
        path,
        max(series.values(), key=len)["start"],
        block_starts,
        options.zone if options.timezone or not stated else stated,
        bool(re.search(r"(?i)sdg(&amp;)?e|san diego gas", opening_text(path, options.encoding))),
        options,
    )
    clock = f"{f'wall clock, {wall}' if wall else 'UTC'}; times start the interval"
    record = FileRecord(path, "Green Button XML", "IntervalReading", unit, clock, "reading")
    record.own_zone = wall or stated or espi_clock.zone_of_days(block_starts)
    if wall is None:  # by a wall clock, autumn's hour is rightly there twice
        series = {key: _without_revised(path, rows) for key, rows in series.items()}
    blank = np.concatenate([rows["place"][np.isnan(rows["value"])] for rows in series.values()])
    if len(blank) and options.blanks == "error":
        raise InputError(f"{path}, reading {blank.min()} has no value. Set data.blanks=gap.")
    if len(blank):
        warn(f"{path}: {len(blank):,} blank reading(s) were taken as gaps.")

    points = defaultdict[str, dict[_Series, np.ndarray]](dict)
    for key, rows in series.items():
        points[key.point][key] = rows
    estimated = set()
    for point, own in points.items():
        name = f"{default_name}-{point}" if len(points) > 1 else default_name
        for channel, is_register, found in _channels(own, existing_pv):
            estimated |= set(found["place"][found["estimated"]].tolist())
            for summed in np.unique(found["summed"]).tolist():
                rows = found[found["summed"] == summed]
                cumulative = is_register or (options.cumulative if summed else False)
                yield Readings(
                    record,
                    Convention(summed, wall, channel=channel, cumulative=cumulative),
                    [name],
                    np.zeros(len(rows), int),
                    *(rows[column] for column in ("start", "value", "place")),
                )
    if estimated:
        warn(f"{path}: {len(estimated):,} estimated or substituted reading(s) were kept.")
