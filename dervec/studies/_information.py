"""What a good forecast is worth to each household."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dervec.engine.fleet.evaluate import at_error_levels, evaluate
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.settings import Settings
from dervec.model.forecast import ERROR_LEVELS
from dervec.population.population import Population
from dervec.studies.job import Frames, Job
from dervec.studies.tables import home_frame, per, per_year
from dervec.tariffs.forms import Policy
from dervec.tariffs.prices import Prices

_ROUNDING = 1e-6  # of a home's bills


def _fitted_lines(fleet: Fleet, prices: Prices) -> dict[str, object]:
    found = evaluate(fleet, at_error_levels(prices, ERROR_LEVELS))
    spread = np.array(ERROR_LEVELS) - np.mean(ERROR_LEVELS)
    changes = np.column_stack([totals.bill - found[0].bill for totals in found])
    # Perfect foresight is billed by a longer way, so a bill that error cannot move still differs
    # by rounding. No line is fitted to that.
    at_stake = np.abs(found[0].baseline) + np.abs(found[0].bill)
    changes[np.abs(changes).max(axis=1) <= _ROUNDING * at_stake] = 0
    changes -= changes.mean(axis=1, keepdims=True)
    slope = (changes * spread).sum(axis=1) / (spread**2).sum()
    variation = (changes**2).sum(axis=1)
    explained = slope**2 * (spread**2).sum()
    kw = fleet.systems.pv_kw
    return {
        "policy": prices.policy,
        "system_kw": kw,
        "value_of_information": per(slope * per_year(fleet), kw),
        "slope": slope,
        "r_squared": np.divide(explained, variation, out=np.ones(len(kw)), where=variation > 0),
    } | {f"bill_cv_{cv:.1f}": totals.bill for cv, totals in zip(ERROR_LEVELS, found, strict=True)}


def information_frame(fleet: Fleet, prices: Prices) -> pd.DataFrame:
    columns = _fitted_lines(fleet, prices)
    if fleet.settings.controller == "replan":
        as_planned = Fleet(fleet.population, replace(fleet.settings, controller="optimal"))
        lines = _fitted_lines(as_planned, prices)
        columns |= {f"as_planned_{name}": lines[name] for name in ("value_of_information", "slope")}
    return home_frame(fleet, **columns)


def frames(job: Job) -> Frames:
    evaluate(job.fleet, [*job.savings_cases, *at_error_levels(job.prices, ERROR_LEVELS)])
    return {"information": information_frame(job.fleet, job.prices)}


def information(
    population: Population, policy: Policy = 1, *, settings: Settings | None = None
) -> pd.DataFrame:
    """What a good forecast is worth to each household.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff.
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each `household`. `bill_cv_0.0` to `bill_cv_1.0` are its bills, in money for the
        period, at forecast errors of 0%, 10%, ..., 100%. `slope` and `r_squared` are of the line
        through them. `value_of_information` is the slope for each kW of PV and each year.
        Under `controller="replan"`, `as_planned_value_of_information` and `as_planned_slope` are
        the paper's figures, for a battery that follows each plan as it was made.
    """
    fleet = Fleet(population, settings)
    return information_frame(fleet, fleet.prices(policy))
