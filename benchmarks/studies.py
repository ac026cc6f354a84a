"""Whole studies on every core: time, peak memory, and speed against warm HiGHS on one core."""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import dervec
from benchmarks.workload import baseline_rate, machine, timed, workload

_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, "
    "capture_output=True);print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)

_FLAT = "{name:flat,currency:USD,buy:0.15,sell:0.05,fixed_charge:{per_month:40}}"
STUDIES = {
    "savings": ["study=savings"],
    "impact": ["study=impact"],
    "lifetime": ["study=lifetime"],
    "backup": ["study=backup"],
    "rates": ["study=rates", f"rates.candidates=[3,{_FLAT}]", "rates.adoption=0.2"],
    "adoption": ["study=adoption", "adoption.tariffs={2025:3,2027:1}"],
}


def run_command(*arguments: str) -> tuple[float, float]:
    """Seconds from start to exit, and peak memory in GB.

    A small process stands in between, because a child's peak counts its parent's size at the fork.
    """
    command = [
        sys.executable,
        "-c",
        _MEASURE,
        sys.executable,
        "-m",
        "dervec.experiments",
        *arguments,
    ]
    seconds, peak = timed(lambda: subprocess.check_output(command))
    return seconds, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9


def report(label: str, out: Path, *arguments: str) -> dict:
    seconds, gigabytes = run_command(
        *arguments, f"out={out}", f"compile_cache={out.parent / 'cache'}"
    )
    solved = json.loads((out / "summary.json").read_text())["lps_solved"]
    print(f"| {label} | {solved:,} | {seconds:.1f} | {gigabytes:.2f} |", flush=True)
    return {"seconds": seconds, "gigabytes": gigabytes}


def information_ratio(homes: int) -> None:
    lps = workload(8).programs()
    dervec.studies.information(dervec.synthetic_population(128))  # start-up and compilation
    before = baseline_rate(lps)
    seconds, _ = timed(lambda: dervec.studies.information(dervec.synthetic_population(homes)))
    rate, baseline = homes * 366 * 11 / seconds, (before + baseline_rate(lps)) / 2
    print(
        f"\ninformation on {homes:,} homes, start-up aside: {rate:,.0f} LPs a second, "
        f"{rate / baseline:,.0f}x warm HiGHS ({baseline:,.0f})"
    )


def repeated_sweep(study: Callable[..., object], homes: int) -> None:
    population, finer = dervec.synthetic_population(homes), np.linspace(0, 1, 101)
    study(population)
    first, again = (timed(lambda: study(population, adoption=finer))[0] for _ in range(2))
    print(
        f"{study.__name__} on {homes:,} homes, at 101 rates after a sweep of 21: {first:.2f} s, "
        f"and once more {again:.2f} s"
    )


def second_scenario(homes: int) -> None:
    given = dervec.synthetic_population(homes), {2025: 3, 2027: 1}, range(2025, 2041)
    scenario = partial(dervec.studies.adoption, *given, dervec.studies.Costs())
    first, second = (timed(partial(scenario, cost_decline=fall))[0] for fall in (0.03, 0.06))
    print(f"adoption on {homes:,} homes: {first:.2f} s, and a second scenario {second:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, nargs="+", help="only time study=paper at these sizes")
    parser.add_argument("--store", type=int, help="only prepare a store of this size, and study it")
    parser.add_argument("--beside-savings", type=int, help="only time the studies, at this size")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--json", type=Path, help="also save the figures of --scale here")
    options = parser.parse_args()
    warnings.simplefilter("ignore", dervec.DervecWarning)
    print(f"{machine()}\n\n| Command | Daily LPs | Seconds | Peak memory (GB) |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if options.scale:
            rows = [
                {"homes": n}
                | report(
                    f"paper, {n:,} homes", folder / str(n), "study=paper", f"data.households={n}"
                )
                for n in options.scale
            ]
            if options.json:
                options.json.parent.mkdir(parents=True, exist_ok=True)
                options.json.write_text(json.dumps(rows))
        elif options.beside_savings:
            for homes in (300, options.beside_savings):  # the first round fills the compile cache
                for name in options.only:
                    keys = *STUDIES[name], f"data.households={homes}"
                    report(f"{name}, {homes:,} homes", folder / f"{name}{homes}", *keys)
        elif options.store:
            report(
                f"prepare, {options.store:,} synthetic homes",
                folder / "store",
                "study=prepare",
                f"data.households={options.store}",
            )
            report(
                "paper, from that store",
                folder / "out",
                "study=paper",
                f"data.meters={folder / 'store'}",
            )
        else:
            report("paper, 1,000 homes, compiling", folder / "cold", "study=paper")
            report("paper, 1,000 homes, from the compile cache", folder / "warm", "study=paper")
            report("sizing, 1,000 homes", folder / "sizing", "study=sizing")
            information_ratio(15_000)
            repeated_sweep(dervec.studies.coordination, 1000)
            repeated_sweep(dervec.studies.coordination, 30_000)
            repeated_sweep(dervec.studies.impact, 1000)
            second_scenario(10_000)


if __name__ == "__main__":
    main()
