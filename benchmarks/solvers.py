"""Daily LPs a second for each solver beside its peers, on one core or on JAX's GPU."""

import argparse
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np

import dervec
from benchmarks import peers
from benchmarks.workload import (
    BASELINE_HOMES,
    DAYS,
    Workload,
    machine,
    timed,
    use_one_core,
    workload,
)
from dervec.engine import spare_memory
from dervec.engine.records import day_cost
from dervec.engine.runtime.devices import compiler_options, tile_width
from dervec.solvers import Exact
from dervec.solvers.equipment import make_site
from dervec.solvers.problem import Carry, Days

HOMES = 2048
BASELINE = "Warm HiGHS (highspy)"


@dataclass
class Entry:
    name: str
    run: Callable[[], np.ndarray]  # returns each day's cost, home by home
    warm_memory: bool = False  # run it once, untimed, just before each timing
    seconds: list[float] = field(default_factory=list)


def exact_kernel(problems: Workload, dtype: type) -> Callable[[], np.ndarray]:
    """Costs only, from tiles that are on the device already."""
    width = min(tile_width(HOMES, DAYS * 24 * np.dtype(dtype).itemsize), HOMES)
    site = make_site(dervec.Battery(np.ones(width)), dervec.Rules())
    with jax.enable_x64():
        site, buy, sell, start, *tiles = jax.tree.map(
            lambda array: jax.device_put(np.array(array, dtype, ndmin=1, order="C")),
            (site, problems.buy[..., None], problems.sell[..., None], Carry(np.zeros(width)),
             *(np.moveaxis(tile, 0, -1) for tile in np.split(problems.net_load, HOMES // width))),
        )  # fmt: skip
    kernel = jax.jit(
        lambda *arguments: Exact().run(*arguments, day_cost).records,
        compiler_options=compiler_options(jax.default_backend()),
    )

    def run() -> np.ndarray:
        with jax.enable_x64():
            costs = [kernel(site, Days(tile, buy, sell), start) for tile in tiles]
        return np.concatenate([np.asarray(cost).T for cost in costs])

    return run


def entries(problems: Workload, lps: peers.Programs) -> list[Entry]:
    def simulate(homes: int, **options: object) -> Callable[[], np.ndarray]:
        return lambda: dervec.simulate(*problems.arguments(homes), **options).cost

    def from_arrays(*series: np.ndarray) -> Callable[[], np.ndarray]:
        return lambda: dervec.simulate(*series, dervec.Battery(1.0)).cost

    def into_fresh_memory() -> np.ndarray:
        with patch.object(spare_memory, "empty", np.empty):
            return simulate(HOMES)()

    wide = (series.astype(float) for series in problems.arguments(HOMES)[:3])
    alike = problems.sell * (1 - 1e-7 * np.arange(HOMES, dtype=np.float32))[:, None, None]
    level = np.random.default_rng(0).uniform(0.5, 2, (HOMES, 1, 1)).astype(np.float32)
    level[:BASELINE_HOMES] = 1  # the homes that HiGHS checks
    found = [
        Entry(BASELINE, lambda: peers.warm_highs(lps)),
        Entry("exact kernel, float32", exact_kernel(problems, np.float32)),
        Entry("exact kernel, float64", exact_kernel(problems, np.float64)),
        Entry("simulate, float32 arrays", simulate(HOMES), warm_memory=True),
        Entry("simulate, float32, into fresh memory", into_fresh_memory),
        Entry("simulate, float64 arrays", from_arrays(*wide), warm_memory=True),
        Entry(
            "simulate, own sell prices, nearly alike",
            from_arrays(problems.net_load, problems.buy, alike),
            warm_memory=True,
        ),
        Entry(
            "simulate, own prices, up to 4 times apart",
            from_arrays(problems.net_load, level * problems.buy, level * problems.sell),
            warm_memory=True,
        ),
        Entry("simulate, pdhg at 1e-4", simulate(128, solver=dervec.PDHG(1e-4))),
        Entry(
            "simulate, pdhg, from_exact=False",
            simulate(128, solver=dervec.PDHG(1e-4, from_exact=False)),
        ),
        Entry("simulate, highs", simulate(4, solver="highs")),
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
            if entry.warm_memory:
                entry.run()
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
        compiled = (
            "-" if entry.name in (BASELINE, "scipy linprog") else f"{max(first - seconds, 0):.1f}"
        )
        print(f"| {entry.name} | {rate:,.0f} | {ratio}x | {error:.0e} | {compiled} |")
    if options.json:
        options.json.parent.mkdir(parents=True, exist_ok=True)
        options.json.write_text(json.dumps(rows))


if __name__ == "__main__":
    main()
