"""One pass that sums the loads, for system sizing, dynamic rates and the pooled group's load."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from dervec.array_types import Floats, Indices
from dervec.engine.runtime.checkpoints import Columns, run_batches
from dervec.engine.runtime.devices import CPU_LANES
from dervec.engine.settings import Settings
from dervec.errors import InputError, some
from dervec.population.population import Population
from dervec.tariffs.forms import built_in_policy
from dervec.tariffs.periods import Clock

_HOMES_PER_JOB = 1024  # fixed, so that the order of summation does not depend on the batch size


@dataclass(frozen=True)
class LoadSummary:
    """Load totals by home and by zone. Loads include any car, charged on arrival.

    Imports differ from loads only where a home already has PV. A zone's sums are weighted.
    """

    load_kwh: Floats  # [homes]
    import_kwh: Floats  # [homes]
    peak_hours_kwh: Floats  # [homes]: the part of the import in the retail TOU's peak hours
    zone_load: Floats  # [zones, steps]
    zone_import: Floats  # [zones, steps]


def _peak_steps(population: Population) -> Indices:
    retail = built_in_policy(3)
    assert isinstance(retail.buy, tuple)
    clock = Clock(population.calendar.wall_clock, retail.holidays)
    return np.flatnonzero(np.any([clock.within(p) for p in retail.buy if p.hours], axis=0))


def summarise_loads(
    population: Population, loads: Callable[[Indices], Any], key: str, settings: Settings
) -> LoadSummary:
    peak_steps, steps = _peak_steps(population), len(population.calendar.steps)
    weights = population.weights

    def summed(kwh: Any, rows: Indices) -> Any:
        return kwh.sum(axis=0, dtype=float) if weights is None else weights[rows] @ kwh

    def add_up(rows: Indices) -> Columns:
        zones, zone_index = np.unique(population.zone_of[rows], return_inverse=True)
        by_home, by_zone = np.empty((len(rows), 3)), np.zeros((len(zones), 2, steps))
        for start in range(0, len(rows), CPU_LANES):
            block = slice(start, start + CPU_LANES)
            load = loads(rows[block])
            present, firsts = np.unique(zone_index[block], return_index=True)
            kinds = (
                [([0], load), ([1], np.maximum(load, 0))] if load.min() < 0 else [([0, 1], load)]
            )
            for columns, kwh in kinds:
                by_home[block, columns] = kwh.sum(axis=1, dtype=float)[:, None]
                for zone, (first, end) in zip(present, pairwise([*firsts, None]), strict=True):
                    by_zone[zone, columns] += summed(kwh[first:end], rows[block][first:end])
            by_home[block, 2] = kwh.take(peak_steps, axis=1).sum(axis=1, dtype=float)
        return {"rows": rows, "by_home": by_home, "zones": zones, "by_zone": by_zone}

    order = np.argsort(population.zone_of, kind="stable")
    jobs = np.split(order, range(_HOMES_PER_JOB, len(order), _HOMES_PER_JOB))
    by_home, by_zone = np.empty((3, len(order))), np.zeros((2, len(population.zones), steps))
    for batch in run_batches("Reading", key, jobs, [len(job) for job in jobs], add_up, settings):
        by_home[:, batch["rows"]] = batch["by_home"].T
        for zone, sums in zip(batch["zones"], batch["by_zone"], strict=True):
            by_zone[:, zone] += sums
    if len(faulty := population.households[~np.isfinite(by_home[0])]):
        raise InputError(f"The loads of {some(faulty)} hold NaN or infinity. Fill those steps.")
    return LoadSummary(*by_home, *by_zone)
