"""The prepared store: screened, gap-free loads on one calendar, in Arrow and Parquet.

store.json                the format version, the calendar, a fingerprint and the warnings
store-loads.arrow         `kwh`: a float32 list of every step, a row a household, uncompressed
store-households.parquet  `household`, and its `row` in the loads or the `reason` it has none

Format 2 adds `existing_pv`, for loads that are net of exports, and format 3 `step_minutes`, for
steps under an hour. A store is written in the first format that can hold it, so that older
programs refuse what they would misread and still open the rest.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from dervec.atomic import atomic_path
from dervec.errors import InputError
from dervec.model.calendar import Calendar
from dervec.population.population import FixedLoads
from dervec.readers.io.store_files import HOUSEHOLDS, LOADS, MANIFEST
from dervec.readers.io.threads import map_ahead
from dervec.readers.time.clock import parse_timezone

FORMAT_VERSION = 3
_HOMES_PER_RECORD_BATCH = 128

Home = tuple[str, NDArray[np.floating] | str]
"""A household's id with its load, or with the reason for leaving it out."""


def write_store(
    folder: Path,
    calendar: Calendar,
    homes: Iterable[Home],
    notes: list[str],
    synthetic: bool = False,
    existing_pv: bool = False,
) -> None:
    """Write homes as they come. `notes` is read last, so it may grow while they do."""
    steps, homes = len(calendar.steps), iter(homes)
    schema = pa.schema([("household", pa.string()), ("kwh", pa.list_(pa.float32(), steps))])
    kept: list[str] = []
    reasons: dict[str, str] = {}

    def loads() -> Iterator[tuple[str, NDArray[np.float32]]]:
        for name, load in homes:
            if isinstance(load, str):
                reasons[name] = load
            else:
                kept.append(name)
                yield name, np.ascontiguousarray(load, np.float32)

    def write(block: list[tuple[str, NDArray[np.float32]]]) -> int:
        """Returns a sum of the homes' own hashes, so that their order does not matter."""
        names, series = zip(*block, strict=True)
        kwh = pa.FixedSizeListArray.from_arrays(np.concatenate(series), steps)
        writer.write_batch(pa.record_batch([pa.array(names), kwh], schema=schema))
        hashes = (hashlib.sha256(name.encode() + load.tobytes()) for name, load in block)
        return sum(int.from_bytes(each.digest()[:16]) for each in hashes)

    with (
        atomic_path(folder / LOADS) as scratch,
        pa.OSFile(str(scratch), "wb") as file,
        pa.ipc.new_file(file, schema) as writer,
    ):
        stream = loads()
        blocks = iter(lambda: list(islice(stream, _HOMES_PER_RECORD_BATCH)), [])
        fingerprint = sum(map_ahead(write, blocks))
    table = pd.DataFrame(
        {
            "household": pd.array([*kept, *reasons], str),
            "row": np.concatenate([np.arange(len(kept)), np.full(len(reasons), -1)]),
            "reason": pd.array([""] * len(kept) + list(reasons.values()), str),
        }
    )
    with atomic_path(folder / HOUSEHOLDS) as scratch:
        table.to_parquet(scratch, index=False)
    finer = calendar.step_minutes < 60
    manifest = {
        "format_version": 3 if finer else 2 if existing_pv else 1,
        "start": calendar.start.isoformat(),
        "timezone": str(calendar.timezone),
        "days": calendar.days,
        "synthetic": synthetic,
        "fingerprint": f"{fingerprint:x}",
        "warnings": notes,
    } | ({"existing_pv": True} if existing_pv else {})
    if finer:
        manifest["step_minutes"] = calendar.step_minutes
    with atomic_path(folder / MANIFEST) as scratch:
        scratch.write_text(json.dumps(manifest, indent=2), encoding="utf-8")


@dataclass(frozen=True, eq=False)
class Store(FixedLoads):
    """An open store. Called with positions among its households, it gives their loads."""

    folder: Path
    edition: tuple[int, int]  # of the loads' file, as it was opened
    calendar: Calendar
    households: NDArray[np.object_]  # sorted
    offsets: NDArray[np.int64]  # of each household's load in the file, bytes
    excluded: pd.DataFrame
    synthetic: bool
    fingerprint: str
    warnings: list[str]
    existing_pv: bool

    def __call__(self, rows: NDArray[np.intp]) -> NDArray[np.float32]:
        # Plain reads, not a memory map, whose pages would count against the process.
        loads = np.empty((len(rows), len(self.calendar.steps)), np.float32)
        with (self.folder / LOADS).open("rb", buffering=0) as file:
            if _edition(os.fstat(file.fileno())) != self.edition:
                raise InputError(f"{self.folder} has changed since it was opened. Read it again.")
            for load, offset in zip(loads, self.offsets[rows].tolist(), strict=True):
                file.seek(offset)
                if file.readinto(load.data) != load.nbytes:
                    raise InputError(f"{self.folder / LOADS} has been cut short. Prepare it again.")
        return loads


def _edition(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


def _row_offsets(path: Path, row_bytes: int) -> NDArray[np.int64]:
    with pa.memory_map(str(path)) as mapped:
        whole = mapped.read_buffer()
        reader, offsets = pa.ipc.open_file(whole), [np.empty(0, np.int64)]
        for index in range(reader.num_record_batches):
            batch = reader.get_batch(index)
            data = batch["kwh"].values.buffers()[1]
            if (
                not 0 <= (start := data.address - whole.address) < whole.size
                or data.size < len(batch) * row_bytes
            ):
                raise ValueError("its loads are compressed, or do not fit its calendar")
            offsets.append(start + row_bytes * np.arange(len(batch)))
    return np.concatenate(offsets)


def open_store(folder: Path) -> Store:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} is a store of format {manifest['format_version']}, and this dervec "
                f"reads up to {FORMAT_VERSION}. Upgrade dervec."
            )
        start = pd.Timestamp(manifest["start"]).tz_convert(parse_timezone(manifest["timezone"]))
        calendar = Calendar(
            start,
            manifest["days"],
            manifest["step_minutes"] if manifest["format_version"] >= 3 else 60,
        )
        table = pd.read_parquet(folder / HOUSEHOLDS).sort_values("household", ignore_index=True)
        kept = table[table["row"] >= 0]
        offsets = _row_offsets(folder / LOADS, 4 * len(calendar.steps))[kept["row"].to_numpy()]
        excluded = table.loc[table["row"] < 0, ["household", "reason"]].reset_index(drop=True)
        edition = _edition((folder / LOADS).stat())
        return Store(
            folder,
            edition,
            calendar,
            kept["household"].to_numpy(object),
            offsets,
            excluded,
            manifest["synthetic"],
            manifest["fingerprint"],
            manifest["warnings"],
            manifest.get("existing_pv", False),
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, IndexError, TypeError) as error:
        raise InputError(
            f"The store in {folder} is unfinished or damaged ({error}). Prepare it again."
        ) from None
