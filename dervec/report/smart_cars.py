"""What smart charging does to the group's peak."""

from dataclasses import replace

import numpy as np

from dervec.engine.fleet.feeder import changes_alone
from dervec.engine.fleet.fleet import Fleet
from dervec.studies._coordination import adopters_by_pattern
from dervec.studies.job import Job


def peak_on_arrival_kw(job: Job, pattern: str, adopters: float) -> float:
    """The import peak if these adopters kept their PV and batteries, but charged on arrival."""
    fleet = job.fleet
    kwh = fleet.load_summary.zone_load.sum(axis=0)
    if fleet.systems.pv_kw.any() or fleet.systems.storage_kwh.any():
        settings = replace(fleet.settings, car=replace(fleet.car, charging="on_arrival"))
        adoption = adopters_by_pattern(job)[pattern]._replace(counts=np.array([adopters]))
        changes = changes_alone(Fleet(fleet.population, settings), job.prices, [adoption])
        kwh = kwh + changes.summed_kwh[0]
    return float(kwh.max(initial=0) / fleet.calendar.step_hours)
