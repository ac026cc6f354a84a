"""A meter may tell one hour's energy in several series. This counts each hour once."""

import numpy as np

from dervec.readers.readings import EXPORT, IMPORT
from dervec.readers.time.clock import DAY, HOUR

NET = "net"
ROW = np.dtype(
    [
        ("start", "i8"),
        ("seconds", "i8"),
        ("value", "f8"),  # kWh if it is summed, and otherwise kW
        ("summed", "?"),
        ("estimated", "?"),
        ("place", "i8"),
    ]
)
_MOST_LIKELY_KW = 100


def _with_values(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    rows = rows.copy()
    rows["value"] = values
    return rows


def _distinct(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique(rows["start"], return_index=True)[1]]


def added(parts: list[np.ndarray]) -> np.ndarray:
    """The sum of series of one interval length, such as a meter's phases or rates."""
    rows = np.concatenate([_distinct(part) for part in parts])
    _, first, index = np.unique(rows["start"], return_index=True, return_inverse=True)
    return _with_values(rows[first], np.bincount(index, rows["value"]))


def net_rises(dial: np.ndarray) -> np.ndarray:
    """The energy of each interval, from a register that runs back while the home exports."""
    dial = _distinct(dial[~np.isnan(dial["value"])])
    if len(dial) < 2:
        return dial[:0]
    if np.median(np.abs(dial["value"])) > _MOST_LIKELY_KW:
        dial = dial[dial["value"] != 0]  # it dropped out
    apart, rises = np.diff(dial["start"]), np.diff(dial["value"])
    kw = np.abs(rises) * HOUR / apart
    # A leap is a new meter, or a dial that went round.
    known = (apart <= DAY) & (kw <= max(_MOST_LIKELY_KW, 50 * np.median(kw)))
    pieces = np.maximum(apart // int(np.median(apart)), 1)
    rows = _with_values(dial[:-1], rises / pieces)
    rows["seconds"], counts = apart // pieces, pieces * known
    rows = rows.repeat(counts)
    rows["start"] += rows["seconds"] * (
        np.arange(len(rows)) - (np.cumsum(counts) - counts).repeat(counts)
    )
    return rows


def _forward(net: np.ndarray, reverse: np.ndarray) -> np.ndarray:
    """Net energy is the forward less the reverse."""
    _, here, there = np.intersect1d(net["start"], reverse["start"], return_indices=True)
    net, reverse = net[here], reverse[there]
    alike = (net["seconds"] == reverse["seconds"]) & (net["summed"] == reverse["summed"])
    return _with_values(net, np.maximum(net["value"] + reverse["value"], 0))[alike]


def _one_way(net: np.ndarray, sign: int) -> np.ndarray:
    return _with_values(net, np.maximum(sign * net["value"], 0))


def _clear_of(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The rows that overlap none of the others."""
    ends = np.sort(others["start"] + others["seconds"])
    begun = np.searchsorted(np.sort(others["start"]), rows["start"] + rows["seconds"])
    return rows[begun == np.searchsorted(ends, rows["start"], side="right")]


def _once(series: list[np.ndarray], phase: int) -> np.ndarray:
    """Each hour from the series that covers most of it, and of those the first."""
    series = [rows for rows in series if len(rows)]
    if len(series) < 2:
        return series[0] if series else np.empty(0, ROW)
    hours = np.unique((np.concatenate(series)["start"] - phase) // HOUR)

    def hour_of(rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(hours, (rows["start"] - phase) // HOUR)

    covered = [
        np.bincount(hour_of(rows), rows["seconds"], len(hours)) for rows in map(_distinct, series)
    ]
    best = np.argmax(np.minimum(covered, HOUR), axis=0)
    kept = np.concatenate([rows[best[hour_of(rows)] == n] for n, rows in enumerate(series)])
    in_part = np.max(covered, axis=0) < HOUR  # as when the interval changes within the hour
    for rows in series:
        kept = np.concatenate([kept, _clear_of(rows[in_part[hour_of(rows)]], kept)])
    return kept


def both_ways(series: dict[str, list[np.ndarray]], netted: bool) -> dict[str, np.ndarray]:
    """The import and the export, from series by flow, each in order of preference.

    If the two are to be `netted`, an hour that lacks either takes both from the net flow.
    """
    series = {
        flow: [rows[~np.isnan(rows["value"])] for rows in series.get(flow, [])]
        for flow in (IMPORT, EXPORT, NET)
    }
    every = np.concatenate([np.empty(0, ROW), *(r for each in series.values() for r in each)])
    if not len(every):
        return {}
    longest = every[every["seconds"].argmax()]
    phase = int(longest["start"] % max(longest["seconds"], 1))  # some zones are half an hour off
    imports, exports, net = (_once(series[flow], phase) for flow in (IMPORT, EXPORT, NET))
    imports = _once([imports, _forward(net, exports)], phase)
    if netted:
        hours = [(rows["start"] - phase) // HOUR for rows in (imports, exports, net)]
        by_net = np.setdiff1d(hours[2], np.intersect1d(hours[0], hours[1]))
        imports, exports = imports[~np.isin(hours[0], by_net)], exports[~np.isin(hours[1], by_net)]
    return {
        IMPORT: _once([imports, _one_way(net, 1)], phase),
        EXPORT: _once([exports, _one_way(net, -1)], phase),
    }
