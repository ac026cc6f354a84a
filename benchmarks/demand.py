"""Plans under a monthly demand charge, beside HiGHS on the same LPs, on one core."""

import argparse
import warnings
from functools import partial

import numpy as np

import dervec
from benchmarks import peers
from benchmarks.workload import BASELINE_HOMES, DAYS, machine, timed, use_one_core, workload

HOMES, PERIOD_DAYS, RATE_PER_KW = 128, 30, 10.0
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


def _whole_year(arguments: tuple) -> None:
    """A study of 1,000 homes with one plan for the year, beside HiGHS on some homes' LPs."""
    net_load, buy, sell = (each.astype(float).reshape(-1, DAYS * 24) for each in arguments[:3])
    month = PERIOD.repeat(24)
    lps = [peers.year_with_peaks(n, buy[0], sell[0], RATE_PER_KW, month) for n in net_load[:4]]
    peer, best = zip(*(timed(partial(peers.warm_highs, *lp)) for lp in lps), strict=True)
    demand = [dervec.DemandCharge(RATE_PER_KW, PERIOD[:, None])]
    idle, found = (
        dervec.simulate(
            net_load[:4].reshape(4, DAYS, 24),
            *arguments[1:3],
            dervec.Battery(kwh),
            demand=demand,
            horizon_days="all",
        ).cost.sum(axis=1)
        for kwh in (0.0, 1.0)
    )
    buy_rates = [{"rate": 0.2, "hours": "16-21"}, 0.12]
    tariff = {"buy": buy_rates, "sell": 0.04, "demand": [{"rate": RATE_PER_KW}]}
    study = partial(
        dervec.studies.savings, policy=tariff, settings=dervec.Settings(horizon_days="all")
    )
    study(dervec.synthetic_population(1))
    seconds = np.median(
        [timed(partial(study, dervec.synthetic_population(1000)))[0] for _ in range(3)]
    )
    print(
        f"\nsavings with horizon_days=all: {seconds:.2f} ms a home, against {np.mean(peer):.2f} s "
        f"for HiGHS, or {1000 * np.mean(peer) / seconds:.0f}x. On HiGHS's homes the search keeps "
        f"at least {np.min((idle - found) / (idle - np.ravel(best))):.2%} of the battery's value."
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
    _whole_year(arguments)


if __name__ == "__main__":
    main()
