"""The usual sections on bills and energy, for the systems that `sizing` chose."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dervec.engine.fleet.fleet import Fleet
from dervec.errors import DervecWarning
from dervec.population.population import SYSTEM
from dervec.report.section import Section
from dervec.studies._savings import correlations, savings_frames
from dervec.studies.job import Frames, Job


def _with_sizes(job: Job, sized: pd.DataFrame) -> Job:
    population = job.fleet.population
    stated = population.systems
    systems = np.full(len(population), np.nan, SYSTEM) if stated is None else stated.copy()
    for size in ("pv_kw", "storage_kwh"):
        systems[size] = sized[size]
    return replace(job, fleet=Fleet(replace(population, systems=systems), job.fleet.settings))


def at_best_sizes(
    job: Job, frames: Frames, shows: Sequence[Callable[[Job, Frames], Section]]
) -> list[Section]:
    """Show the best systems, while the figures for the summary keep to the table of households."""
    with warnings.catch_warnings():
        # The user gave none of these sizes, and any other warning has been given already.
        warnings.simplefilter("ignore", DervecWarning)
        best = _with_sizes(job, frames["sizing"])
        tables = frames | savings_frames(best)
        tables["correlations"] = correlations(tables["households"])
        shown = [show(best, tables) for show in shows]
    job.fleet.memo.problems_solved += best.fleet.memo.problems_solved
    best.fleet.memo.results.clear()
    return [
        replace(section, figures=show(job, frames).figures) if section.figures else section
        for section, show in zip(shown, shows, strict=True)
    ]
