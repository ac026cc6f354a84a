"""Whole jobs on one core, beside the tool that a user would otherwise run."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dervec
from benchmarks import peers, sam
from benchmarks.demand import PERIOD, RATE_PER_KW
from benchmarks.workload import DAYS, machine, population, timed, use_one_core, workload

_PV_KW, _STORAGE_KW, _STORAGE_KWH = 7, 5, 13.5
_PEAK, _OFF_PEAK, _SELL = 0.45, 0.25, 0.05
_COSTS = dervec.studies.Costs(
    price=34_500, tax_credit=0.3, om_per_kw_year=0, replacement_per_kwh=400
)
_ROUNDS = 3


def _row(job: str, peer: str, ours: Callable[[], Any], theirs: Callable[[], Any]) -> tuple:
    """Print the medians of turns, after one call that imports and compiles. Return the answers."""
    ours()
    turns = [(timed(ours), timed(theirs)) for _ in range(_ROUNDS)]
    own, other = np.median([[seconds for seconds, _ in turn] for turn in turns], axis=0)
    print(f"| {job} | {own:.3g} | {peer} | {other:.3g} | {other / own:,.0f}x |", flush=True)
    return tuple(answer for _, answer in turns[0])


def lifetime() -> str:
    homes, hours = population(1), pd.date_range("2018", periods=DAYS * 24, freq="h")
    load = homes.loads(np.arange(1))[0, : len(hours)].astype(float)
    pv = _PV_KW * 0.92 * homes.irradiance[homes.zone_of[0], : len(hours)].astype(float)
    technology = dervec.Technology(
        storage_kwh=_STORAGE_KWH, storage_kw=_STORAGE_KW, pv_kw=_PV_KW, round_trip_efficiency=0.9
    )
    tariff = {"buy": [{"rate": _PEAK, "hours": "16-21"}, _OFF_PEAK], "sell": _SELL}

    def ours() -> pd.Series:
        meter, output = (
            pd.DataFrame({"household": "home", "timestamp": hours, "kwh": kwh})
            for kwh in (load, pv)
        )
        home = dervec.read_population(meter, pv=output, timezone="UTC")
        settings = dervec.Settings(technology)
        return dervec.studies.lifetime(home, tariff, _COSTS, settings=settings).iloc[0]

    buy = np.where((np.arange(24) >= 16) & (np.arange(24) < 21), _PEAK, _OFF_PEAK)
    theirs = partial(sam.lifetime, load, pv, (_STORAGE_KW, _STORAGE_KWH), buy, _SELL, _COSTS)
    own, other = _row("One home's 25 years with a battery", "PySAM", ours, theirs)
    return (
        f"First-year savings are {own['first_year_savings']:,.0f} against PySAM's "
        f"{other.first_year_savings:,.0f}, and the NPV {own['npv']:,.0f} against {other.npv:,.0f}."
    )


def demand_year(homes: int) -> str:
    net_load, buy, sell, battery = workload(homes).arguments(homes)
    demand = [dervec.DemandCharge(RATE_PER_KW, PERIOD[:, None])]

    def ours(battery: dervec.Battery = battery) -> np.ndarray:
        options: Any = {"demand": demand, "horizon_days": "all", "series": False}
        return dervec.simulate(net_load, buy, sell, battery, **options).cost.sum(axis=1)

    prices = buy.ravel().astype(float), sell.ravel().astype(float), RATE_PER_KW, PERIOD.repeat(24)
    lps = [peers.year_with_peaks(each.ravel().astype(float), *prices) for each in net_load]
    job = f"A year under a demand charge, {homes} home{'s' * (homes > 1)}"
    found, best = _row(job, "HiGHS", ours, lambda: [peers.warm_highs(*lp) for lp in lps])
    idle = ours(dervec.Battery(0.0))
    kept = np.min((idle - found) / (idle - np.ravel(best)))
    return f"For {homes} home(s), dervec keeps at least {kept:.2%} of the battery's value."


def main() -> None:
    use_one_core()
    warnings.simplefilter("ignore", dervec.DervecWarning)
    print(
        f"{machine()}\n\n| Job | dervec (s) | Peer | Its seconds | Ratio |\n|---|--:|---|--:|--:|"
    )
    notes = lifetime(), demand_year(1), demand_year(64)
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
