"""Plans under a monthly demand charge, beside HiGHS on the same LPs, on one core."""

import argparse
import warnings

import numpy as np
import pandas as pd

import dervec
from benchmarks import peers
from benchmarks.workload import (
    BASELINE_HOMES,
    DAYS,
    machine,
    net_load_per_kw,
    timed,
    use_one_core,
    workload,
)
from dervec.engine.fleet.fleet import Fleet

HOMES, PERIOD_DAYS, RATE_PER_KW = 128, 30, 10.0
STUDY_HOMES, PEER_HOMES = 1000, 6
PERIOD = np.arange(DAYS) // PERIOD_DAYS


def _same_programs(arguments: tuple, year: dervec.Solution) -> peers.Programs:
    """The first homes' days, each from the state and the peak that `year` had reached."""
    net_load, buy, sell, state, grid = (
        each[:BASELINE_HOMES].astype(float)
        for each in np.broadcast_arrays(*arguments[:3], year.state, year.grid)
    )
    start, paid_for = np.pad(state[:, :-1, -1], ((0, 0), (1, 0))), np.zeros(grid.shape[:2])
    for day in np.flatnonzero(np.diff(PERIOD) == 0):
        paid_for[:, day + 1] = np.maximum(paid_for[:, day], grid[:, day].max(axis=1))
    days = (each.reshape(-1, peers.STEPS) for each in (net_load, buy, sell))
    return peers.demand_programs(*days, start.ravel(), RATE_PER_KW, paid_for.ravel())


def _whole_year(rounds: int) -> None:
    """A study with one plan for the year, beside HiGHS on the LPs of some of the same homes."""
    buy_rates = [{"rate": 0.2, "hours": "16-21"}, 0.12]
    tariff = {"buy": buy_rates, "sell": 0.04, "demand": [{"rate": RATE_PER_KW}]}
    settings = dervec.Settings(horizon_days="all")

    def study(homes: int = STUDY_HOMES) -> pd.DataFrame:
        return dervec.studies.savings(dervec.synthetic_population(homes), tariff, settings=settings)

    fleet = Fleet(dervec.synthetic_population(PEER_HOMES), None)
    prices, found = fleet.prices(tariff), study(PEER_HOMES)
    lps = [
        peers.year_with_peaks(load, prices.buy[0], prices.sell[0], RATE_PER_KW, prices.month)
        for load in net_load_per_kw(fleet)
    ]

    def peer() -> np.ndarray:
        return np.ravel([peers.warm_highs(*lp) for lp in lps])

    turns = [(timed(study), timed(peer)) for _ in range(rounds)]
    seconds = np.median([[each[0] for each in turn] for turn in turns], axis=0)
    ours, theirs = 1000 * seconds / [STUDY_HOMES, PEER_HOMES]
    best = turns[0][1][1] * found["pv_kw"]
    kept = found["storage_savings"] / (found["bill"] + found["storage_savings"] - best)
    print(
        f"\nsavings with horizon_days=all: {ours:.2f} ms a home, against {theirs:.0f} ms for "
        f"HiGHS, or {theirs / ours:.0f}x. On HiGHS's homes the search keeps at least "
        f"{kept.min():.2%} of the battery's value."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    use_one_core()
    warnings.simplefilter("ignore", dervec.DervecWarning)
    arguments = workload(HOMES).arguments(HOMES)
    demand = [dervec.DemandCharge(RATE_PER_KW, PERIOD[:, None])]
    print(machine(), end="\n\n")
    print("| Method | Daily LPs a second | Warm HiGHS | Ratio | Worst error |")
    print("|---|--:|--:|--:|--:|")
    for name, solver in (("exact", "exact"), ("pdhg at 1e-4", dervec.PDHG(1e-4))):

        def run(solver: str | dervec.PDHG = solver) -> dervec.Solution:
            return dervec.simulate(*arguments, solver=solver, demand=demand)

        year = run()
        lps = _same_programs(arguments, year)
        turns = [
            (timed(run)[0], timed(lambda lps=lps: peers.warm_highs(lps, peers.DEMAND_MATRIX))[0])
            for _ in range(rounds)
        ]
        truth = peers.warm_highs(lps, peers.DEMAND_MATRIX)
        ours, theirs = np.array([year.cost.size, truth.size]) / np.median(turns, axis=0)
        error = np.abs(year.cost.ravel()[: truth.size] - truth).max() / np.abs(truth).mean()
        print(f"| {name} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.1f}x | {error:.0e} |")
    _whole_year(rounds)


if __name__ == "__main__":
    main()
