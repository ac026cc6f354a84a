"""`read_population` on long tables, beside pyarrow's parse; and time and memory by size."""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

import dervec
from benchmarks.studies import run_command
from benchmarks.workload import machine, timed

_HOMES_AT_ONCE = 100
_ROUNDS = 3


def meter_table(population: dervec.Population, rows: np.ndarray) -> pa.Table:
    times = pa.array(population.calendar.hours.strftime("%Y-%m-%dT%H:%M:%S%z"), pa.string())
    home, hour = np.divmod(np.arange(len(rows) * len(times)), len(times))
    return pa.table(
        {
            "household": pa.array(population.households[rows]).take(home),
            "timestamp": times.take(hour),
            "kwh": population.loads(rows).astype(float).round(3).ravel(),
        }
    )


def read(path: Path) -> dervec.Population:
    return dervec.read_population(path, needs_sun=False)


def best_of(*readers: Callable[[], Any]) -> np.ndarray:
    """Each one's least seconds. They take turns, so that a busy spell slows them alike."""
    return np.min([[timed(reader)[0] for reader in readers] for _ in range(_ROUNDS)], axis=0)


def beside_pyarrow(path: Path, homes: int) -> None:
    print(f"\n| {homes:,} homes | Seconds | pyarrow's parse (s) | Ratio |\n|---|--:|--:|--:|")
    table = meter_table(dervec.synthetic_population(homes), np.arange(homes))
    shuffled = table.take(np.random.default_rng(0).permutation(len(table)))
    for label, rows, save, parse in (
        ("CSV", table, pyarrow.csv.write_csv, pyarrow.csv.read_csv),
        ("CSV, rows shuffled", shuffled, pyarrow.csv.write_csv, pyarrow.csv.read_csv),
        ("Parquet", table, pyarrow.parquet.write_table, pyarrow.parquet.read_table),
    ):
        save(rows, path)
        ours, alone = best_of(partial(read, path), partial(parse, path))
        print(f"| {label} | {ours:.2f} | {alone:.2f} | {ours / alone:.1f} |", flush=True)
    population = read(path)
    batches = np.array_split(np.arange(homes), 8)
    seconds, _ = timed(lambda: [len(population.loads(rows)) for rows in batches])
    rate = homes * population.calendar.days / seconds
    print(f"\nThe store streams {rate:,.0f} home-days a second from the page cache.")


def folder_beside_pyarrow(folder: Path, homes: int) -> None:
    """A file for each home, with wall-clock times, as utilities hand them out."""
    population, paths = dervec.synthetic_population(homes), []
    times = population.calendar.hours.strftime("%Y-%m-%d %H:%M").to_list()
    folder.mkdir()
    for name, kwh in zip(population.households, population.loads(np.arange(homes)), strict=True):
        paths.append(folder / f"{name}.csv")
        table = pa.table({"timestamp": times, "kwh": kwh.astype(float).round(3)})
        pyarrow.csv.write_csv(table, paths[-1])
    ours, alone = best_of(partial(read, folder), lambda: [*map(pyarrow.csv.read_csv, paths)])
    print(f"\nA folder of {homes} files: {ours:.2f} s, {ours / alone:.1f} times pyarrow's parse.")


def by_size(path: Path, sizes: list[int]) -> None:
    print("\n| Homes | CSV (GB) | Seconds | ms a home | Peak of study=prepare (GB) |")
    print("|--:|--:|--:|--:|--:|")
    for homes in sizes:
        population = dervec.synthetic_population(homes)
        with path.open("wb") as file:
            for first in range(0, homes, _HOMES_AT_ONCE):
                rows = np.arange(first, min(first + _HOMES_AT_ONCE, homes))
                options = pyarrow.csv.WriteOptions(include_header=first == 0)
                pyarrow.csv.write_csv(meter_table(population, rows), file, options)
        seconds, _ = timed(partial(read, path))
        _, peak = run_command("study=prepare", f"data.meters={path}", f"out={path}-{homes}")
        print(
            f"| {homes:,} | {path.stat().st_size / 1e9:.2f} | {seconds:.1f} "
            f"| {1000 * seconds / homes:.1f} | {peak:.2f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=1000, help="beside pyarrow")
    parser.add_argument("--sizes", type=int, nargs="*", default=[1000, 3000, 10_000])
    arguments = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        beside_pyarrow(Path(scratch, "meters"), arguments.homes)
        folder_beside_pyarrow(Path(scratch, "folder"), 200)
        by_size(Path(scratch, "meters"), arguments.sizes)


if __name__ == "__main__":
    main()
