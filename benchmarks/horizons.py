"""The exact solver over longer horizons and finer steps, and in its slow cases, on one core."""

import argparse
import warnings
from collections.abc import Callable

import jax
import numpy as np

import dervec
from benchmarks import peers
from benchmarks.workload import DAYS, machine, timed, use_one_core, workload
from dervec import Battery

HOMES, PEER_HOMES = 512, 4
PEER, DAILY = "HiGHS, a year as one LP", "simulate, each day alone"
RATE = 5 / 13.5


def contenders() -> dict[str, tuple[float, Callable[[], np.ndarray]]]:
    """Each call by name, with the home-days that it solves."""
    net_load, buy, sell, battery = workload(HOMES).arguments(HOMES)
    flat = net_load.reshape(HOMES, -1), buy.ravel(), sell.ravel()
    series = (each[:PEER_HOMES].astype(float) for each in np.broadcast_arrays(*flat))
    lps, year = peers.programs(*series, np.zeros(PEER_HOMES)), HOMES * DAYS
    quarters = [np.repeat(each, 4, axis=-1) for each in (net_load / 4, buy, sell)]
    quarterly = Battery(1.0, RATE / 4, RATE / 4, retention=0.95 ** (1 / 96))

    kept: list[dervec.Solution] = []  # so that no call is handed the memory of an earlier one

    def solve(*problem: object, **keys: object) -> Callable[[], np.ndarray]:
        def run() -> np.ndarray:
            kept.append(dervec.solve(*problem, **keys))
            return kept[-1].cost

        return run

    def simulate(*problem: object, **keys: object) -> Callable[[], np.ndarray]:
        return lambda: dervec.simulate(*problem, series=False, **keys).cost

    forecast = np.roll(net_load, 1, axis=1)
    usual, huge = (net_load, buy, sell, battery), Battery(1e4, RATE, RATE)
    # A fresh model for each year, since the last home's basis does not help the next.
    fresh = [lps[home : home + 1] for home in range(PEER_HOMES)]
    return {
        PEER: (PEER_HOMES * DAYS, lambda: np.concatenate([peers.warm_highs(lp) for lp in fresh])),
        "solve with highs, whose LP is in physical flows": (
            DAYS,
            solve(flat[0][0], *flat[1:], battery, solver="highs"),
        ),
        "solve, 8,760 steps": (year, solve(*flat, battery)),
        "solve, 876 steps": (year / 10, solve(*(each[..., :876] for each in flat), battery)),
        DAILY: (year, simulate(*usual)),
        "simulate, on a forecast": (year, simulate(*usual, forecast)),
        "the same with replan=True": (year, simulate(*usual, forecast, replan=True)),
        "simulate, two days' look-ahead": (year, simulate(*usual, horizon_days=2)),
        "simulate, a week's look-ahead": (year, simulate(*usual, horizon_days=7)),
        "simulate, the whole year": (year, simulate(*usual, horizon_days="all")),
        "simulate, 15-minute steps": (year, simulate(*quarters, quarterly)),
        "solve, a battery that never fills": (year, solve(*flat, huge)),
        "solve, one that never empties": (year, solve(*flat, huge, 5e3)),
        "solve, flat prices": (year, solve(flat[0], 0.2, 0.2, battery)),
        "solve, flat prices and no leakage": (
            year / 2,
            solve(flat[0][: HOMES // 2], 0.2, 0.2, Battery(1.0, retention=1.0)),
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    use_one_core()
    warnings.simplefilter("ignore", dervec.DervecWarning)
    calls = contenders()
    jax.clear_caches()
    costs = {name: call() for name, (_, call) in calls.items()}
    np.testing.assert_allclose(costs["solve, 8,760 steps"][:PEER_HOMES], costs[PEER], rtol=1e-4)
    # Taking turns spreads a noisy machine's slow spells over all of them.
    times = [[timed(call)[0] for _, call in calls.values()] for _ in range(rounds)]
    seconds = dict(zip(calls, np.median(times, axis=0), strict=True))
    rates = {name: days / seconds[name] for name, (days, _) in calls.items()}
    print(machine(), end="\n\n")
    print("| Method | Home-days a second | Against HiGHS | Time against the daily plan |")
    print("|---|--:|--:|--:|")
    for name, rate in rates.items():
        print(f"| {name} | {rate:,.0f} | {rate / rates[PEER]:,.1f}x | {rates[DAILY] / rate:,.1f} |")


if __name__ == "__main__":
    main()
