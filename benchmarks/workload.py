"""The problems that every solver is given, and the way that they are timed."""

import os
import platform
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import dervec
from benchmarks import peers
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.program import kernel_name
from dervec.engine.runtime.devices import describe_devices

DAYS = 365
BASELINE_HOMES = 8


@dataclass(frozen=True)
class Workload:
    """Homes under policy 1, scaled to a 1 kWh battery, [homes, days, 24]."""

    net_load: np.ndarray
    buy: np.ndarray
    sell: np.ndarray

    def arguments(self, homes: int) -> tuple:
        return self.net_load[:homes], self.buy, self.sell, dervec.Battery(1.0)

    def programs(self, homes: int = BASELINE_HOMES) -> peers.Programs:
        """The first homes' days in order, each from the state in which the day before ended."""
        ends = dervec.simulate(*self.arguments(homes), precision="float64").state[..., -1]
        start = np.pad(ends[:, :-1], ((0, 0), (1, 0)))
        series = np.broadcast_arrays(self.net_load[:homes], self.buy, self.sell)
        return peers.programs(
            *(array.reshape(-1, 24).astype(float) for array in series), start.ravel()
        )


def sample_files() -> Path | None:
    """The folder of real sample files, which are not in the repository."""
    folder = os.environ.get("DERVEC_TEST_DATA")
    return Path(folder) if folder and Path(folder).is_dir() else None


def population(homes: int) -> dervec.Population:
    """The real homes if their files are at hand, and otherwise this many synthetic ones."""
    if (folder := sample_files()) is None:
        return dervec.synthetic_population(homes)
    names = "meters.parquet", "irradiance.csv", "zones.csv", "wholesale.csv"
    return dervec.read_population(*(folder / "real-homes" / name for name in names))


def net_load_per_kw(fleet: Fleet) -> np.ndarray:
    """Each home's load less its PV, scaled to 1 kW of PV and so a 1 kWh battery, [homes, hours]."""
    people = fleet.population
    load = people.loads(np.arange(len(people))) / fleet.systems.pv_kw[:, None]
    return load - 0.92 * people.irradiance[people.zone_of]


def workload(homes: int) -> Workload:
    """Real homes are repeated as often as it takes. All get the first zone's prices."""
    fleet = Fleet(population(homes), None)
    prices, net_load = fleet.prices(1), net_load_per_kw(fleet)[np.arange(homes) % len(fleet)]

    def year(series: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(
            series[..., : DAYS * 24].reshape(*series.shape[:-1], DAYS, 24), np.float32
        )

    return Workload(year(net_load), year(prices.buy[0]), year(prices.sell[0]))


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def baseline_rate(lps: peers.Programs, rounds: int = 5) -> float:
    """Warm HiGHS's daily LPs a second, on one core: the median of several rounds."""
    return len(lps.offset) / float(
        np.median([timed(lambda: peers.warm_highs(lps))[0] for _ in range(rounds)])
    )


def use_one_core() -> None:
    """Call before JAX starts its threads."""
    if hasattr(os, "sched_setaffinity"):
        core = {max(os.sched_getaffinity(0))}
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), core)


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    vectors = "AVX-512" if "avx512f" in info else "AVX2" if "avx2" in info else platform.machine()
    homes = "real" if sample_files() else "synthetic"
    return (
        f"{name[1] if name else platform.processor()}, {vectors}; JAX sees {describe_devices()}; "
        f"the kernel is {kernel_name()}; arrays hold {homes} homes"
    )
