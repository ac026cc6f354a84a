"""On a card: results against HiGHS, and timings. With --compile: launches and memory on an A100."""

import argparse
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import dervec
from benchmarks import gpu_launches
from benchmarks.gpu_compile import programs_of
from benchmarks.workload import machine, timed, workload
from dervec.engine.fleet.evaluate import Case, evaluate
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.runtime import devices
from dervec.solvers import Exact

MOST_LAUNCHES = 300  # for the daily plan
COMPILED_HOMES = 128
CHECKED_HOMES = 4
EXACT_ERROR, PDHG_ERROR = 1e-5, 1e-3  # of a home's bill with no battery, before any exports


def cases(homes: int) -> dict[str, dict[str, Any]]:
    """Arguments for `simulate`, over 365 days."""
    year = workload(homes)
    series = {"net_load": year.net_load, "buy": year.buy, "sell": year.sell}
    daily = series | {"battery": dervec.Battery(1.0)}
    quarters = {name: np.repeat(values, 4, axis=-1) for name, values in series.items()}
    quarters["net_load"] /= 4
    ruled = daily | {
        "rules": dervec.Rules(export_limit=0.5, reserve=0.1),
        "forecast": np.roll(year.net_load, 1, axis=1),
    }
    return {
        "daily": daily,
        "horizon_days=2": daily | {"horizon_days": 2},
        'horizon_days="all"': daily | {"horizon_days": "all"},
        "float64": daily | {"precision": "float64"},
        "15-minute steps": daily | quarters,
        "rules and a forecast": ruled,
        "PDHG": daily | {"solver": "pdhg"},
    }


def study(settings: dervec.Settings) -> None:
    population = dervec.synthetic_population(COMPILED_HOMES)
    fleet = Fleet(population, settings)
    prices = fleet.prices(4)  # these differ from zone to zone, which takes the most memory
    evaluate(fleet, [Case(prices), Case(prices, cv=0.1, detailed=False)])


def compile_for_a100(only: str) -> list[str]:
    """Print each program's launches and memory, and return what is over its limit."""
    works: dict[str, Callable[[], Any]] = {
        f"simulate, {name}": partial(dervec.simulate, **given)
        for name, given in cases(COMPILED_HOMES).items()
    }
    works["study"] = partial(study, dervec.Settings())
    rules = dervec.Rules(export_limit=3.0, reserve=0.1)
    works["study with rules"] = partial(study, dervec.Settings(rules=rules, forecast="yesterday"))
    print(
        f"Compiled for an A100, and not run: {COMPILED_HOMES} homes for a year. A loop of unknown "
        f"length counts as {gpu_launches.ROUNDS} rounds.\n\n"
        "| Program | Launches | For each round | Loops tested on the host | Scratch (MB) | "
        "Compile (s) |\n|---|--:|--:|--:|--:|--:|"
    )
    faults, seen = [], set()
    for title, work in works.items():
        for name, program in programs_of(work).items() if only in title else ():
            if program.shapes in seen:
                continue
            seen.add(program.shapes)
            label = title if title.startswith("simulate") else f"{title}, `{name}`"
            seconds, built = timed(program.compile)
            launches = gpu_launches.count(built.hlo)
            each_round = gpu_launches.count(built.hlo, gpu_launches.ROUNDS + 1) - launches
            print(
                f"| {label} | {launches:,} | {each_round} | {gpu_launches.host_loops(built.thunks)}"
                f" | {built.scratch_bytes / 1e6:.0f} | {seconds:.0f} |",
                flush=True,
            )
            if title == "simulate, daily" and launches > MOST_LAUNCHES:
                faults.append(f"{label} takes more than {MOST_LAUNCHES} launches.")
            if built.all_bytes > devices.GPU_SERIES_PER_TILE * program.tile.load.nbytes:
                faults.append(f"{label} takes more memory than `tile_width` allows for.")
    return faults


def check_and_time(homes: int, rounds: int, only: str, exact: Exact) -> list[str]:
    """Print each case's error and speed, and return those that differ from HiGHS."""
    where = "GPU" if jax.default_backend() == "gpu" else "CPU"
    print(
        f"{machine()}\n{homes:,} homes for a year, from NumPy arrays and back.\n\n"
        f"| Case | Worst error | Home-days a second on the {where} | First call (s) |\n"
        "|---|--:|--:|--:|"
    )
    faults, some = [], np.unique(np.linspace(0, homes - 1, CHECKED_HOMES).astype(int))
    for name, given in cases(homes).items():
        if only not in f"simulate, {name}":
            continue
        few = {key: given[key][some] for key in ("net_load", "forecast") if key in given}
        truth = dervec.simulate(**given | few | {"solver": "highs"}).cost.sum(axis=1)
        scale = (np.maximum(few["net_load"], 0) * given["buy"]).sum(axis=(1, 2), dtype=float)

        def bills(given: dict[str, Any] = given) -> np.ndarray:
            return dervec.simulate(**{"solver": exact} | given).cost[some].sum(axis=1, dtype=float)

        # Every run is checked, since later ones replay the CUDA graph that the first records.
        seconds, found = zip(*(timed(bills) for _ in range(rounds + 1)), strict=True)
        error = np.max(np.abs(np.array(found) - truth) / scale)
        rate = homes * given["net_load"].shape[1] / np.median(seconds[1:])
        print(f"| {name} | {error:.0e} | {rate:,.0f} | {seconds[0]:.1f} |", flush=True)
        if not error <= (PDHG_ERROR if "solver" in given else EXACT_ERROR):
            faults.append(f"{name}: bills differ from HiGHS's by {error:.0e}.")
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--compile", action="store_true", help="compile for an A100, and run nothing")
    mode.add_argument("--cpu", action="store_true", help="try a card's checks on the CPU")
    parser.add_argument("--homes", type=int, help="to time: 4,096, or 8 with --cpu")
    parser.add_argument("--rounds", type=int, default=3, help="timed runs of each case")
    parser.add_argument("--only", default="", help="the rows whose names hold this text")
    options = parser.parse_args()
    if options.rounds < 1 or (options.homes is not None and options.homes < 1):
        parser.error("--homes and --rounds must be 1 or more.")
    if options.compile or options.cpu:
        os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
        jax.config.update("jax_platforms", "cpu")
    elif jax.default_backend() != "gpu":
        parser.error("JAX finds no GPU. Check the driver, or use --compile or --cpu.")

    if options.compile:
        jax.config.update("jax_enable_compilation_cache", False)  # a cached program leaves no dump
        faults = compile_for_a100(options.only)
    else:
        exact = Exact(gpu_form=True, gpu_unroll=2) if options.cpu else Exact()
        homes = options.homes or (8 if options.cpu else 4096)
        faults = check_and_time(homes, options.rounds, options.only, exact)
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
