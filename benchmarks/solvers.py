"""Daily LPs a second for each solver beside its peers, on one core or on JAX's GPU."""

import argparse
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import jax
import numpy as np

import dervec
from benchmarks import peers
from benchmarks.workload import (
    BASELINE_HOMES,
    Workload,
    machine,
    timed,
    use_one_core,
    workload,
)

HOMES = 4096
BASELINE, FILLING = "Warm HiGHS (highspy)", "NumPy, only filling three fresh series"


@dataclass
class Entry:
    name: str
    run: Callable[[], np.ndarray]  # returns each day's cost, home by home
    seconds: list[float] = field(default_factory=list)


def entries(problems: Workload, lps: peers.Programs) -> list[Entry]:
    kept: list[object] = []  # so that no call is handed the memory of an earlier one
    net_load, buy, sell, battery = problems.arguments(HOMES)

    def costs_only(*series: np.ndarray, **options: object) -> Callable[[], np.ndarray]:
        def run() -> np.ndarray:
            kept.append(cost := dervec.simulate(*series, battery, series=False, **options).cost)
            return cost

        return run

    def with_series() -> np.ndarray:
        kept.append(solution := dervec.simulate(few, buy, sell, battery))
        return solution.cost

    def filling() -> np.ndarray:
        kept.append([np.full(few.shape, 1, few.dtype) for _ in range(3)])
        return np.full(few.shape[:2], np.nan)

    few, on_device = net_load[: HOMES // 4], jax.device_put(net_load)
    jitted = jax.jit(lambda load: dervec.simulate(load, buy, sell, battery, series=False).cost)
    wide = (series.astype(float) for series in (net_load, buy, sell))
    level = np.random.default_rng(0).uniform(0.5, 2, (len(few), 1, 1)).astype(np.float32)
    level[:BASELINE_HOMES] = 1  # the homes that HiGHS checks
    found = [
        Entry(BASELINE, lambda: peers.warm_highs(lps)),
        Entry("simulate, series=False, float32", costs_only(net_load, buy, sell)),
        Entry("simulate, series=False, float64", costs_only(*wide)),
        Entry("simulate, series=False, inside jit", lambda: np.asarray(jitted(on_device))),
        Entry("simulate, series=False, own prices", costs_only(few, level * buy, level * sell)),
        Entry("simulate, with its series", with_series),
        Entry(FILLING, filling),
        Entry(
            "simulate, pdhg iterating to 1e-4",
            costs_only(net_load[:128], buy, sell, solver=dervec.PDHG(1e-4, from_exact=False)),
        ),
        Entry(
            "simulate, pdhg certifying the exact plan",
            costs_only(net_load[:128], buy, sell, solver=dervec.PDHG(1e-4)),
        ),
        Entry("simulate, highs", costs_only(net_load[:4], buy, sell, solver="highs")),
        Entry("scipy linprog", lambda: peers.linprog(lps[:200])),
    ]
    if (mpax := peers.mpax_solver()) is not None:
        found.append(Entry("MPAX r2HPDHG at 1e-4", lambda: mpax(lps[:128])))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--json", type=Path, help="also save the figures here")
    options = parser.parse_args()
    use_one_core()
    warnings.simplefilter("ignore", dervec.DervecWarning)
    warnings.simplefilter("always", dervec.ConvergenceWarning)
    problems = workload(HOMES)
    lps = problems.programs()
    contenders, truth = entries(problems, lps), peers.warm_highs(lps)
    jax.clear_caches()
    firsts = [timed(entry.run) for entry in contenders]
    # Taking turns spreads a noisy machine's slow spells over all of them.
    for _ in range(options.rounds):
        for entry in contenders:
            entry.seconds.append(timed(entry.run)[0])

    baseline, rows = len(truth) / np.median(contenders[0].seconds), []
    print(
        f"{machine()}\n\n| Method | Daily LPs a second | Against warm HiGHS | Worst error | "
        "First call's extra (s) |\n|---|--:|--:|--:|--:|"
    )
    for entry, (first, costs) in zip(contenders, firsts, strict=True):
        seconds, compared = np.median(entry.seconds), min(costs.size, len(truth))
        error = np.abs(costs.ravel()[:compared] - truth[:compared]).max() / np.abs(truth).mean()
        rate = costs.size / seconds
        rows.append({"method": entry.name, "rate": rate, "ratio": rate / baseline})
        ratio = f"{rate / baseline:,.0f}" if rate > 20 * baseline else f"{rate / baseline:.2g}"
        shown = "-" if entry.name == FILLING else f"{error:.0e}"
        print(
            f"| {entry.name} | {rate:,.0f} | {ratio}x | {shown} | {max(first - seconds, 0):.1f} |"
        )
    if options.json:
        options.json.parent.mkdir(parents=True, exist_ok=True)
        options.json.write_text(json.dumps(rows))


if __name__ == "__main__":
    main()
