"""The months and steps of a handful of homes, which a report can show one by one."""

import numpy as np
import pandas as pd

from dervec.engine.fleet.evaluate import Case
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.series import monthly_baseline, step_series
from dervec.studies._dispatch import steps_frame
from dervec.studies.job import Job

MOST_HOMES = 5


def is_few(job: Job) -> bool:
    """Homes that stand for others are a population, however few they are."""
    return len(job.fleet) <= MOST_HOMES and bool((job.fleet.weights == 1).all())


def is_one(job: Job) -> bool:
    return len(job.fleet) == 1 and is_few(job)


def _under(fleet: Fleet, case: Case) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, prices = np.arange(len(fleet)), case.prices
    found = step_series(fleet, case, rows)
    fleet.count_solved(len(rows))
    starts = np.flatnonzero(np.diff(prices.month, prepend=-1))

    def monthly(amounts: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.maximum(amounts, 0), starts, axis=1).ravel()

    bought = found["grid"] + found["sold"]
    wear = (fleet.settings.rules.wear_cost or 0) * monthly(-found["action"])
    months = {
        "household": pd.array(fleet.households, str).repeat(len(starts)),
        "tariff": prices.name,
        "month": np.tile(fleet.calendar.steps[starts].strftime("%Y-%m"), len(rows)),
        "baseline_bill": monthly_baseline(fleet, prices, rows).ravel(),
        "bill": found["monthly_bill"].ravel() + wear,
        "pv_kwh": monthly(found["pv"]),
        "surplus_kwh": monthly(-found["load"]),
        "discharge_kwh": monthly(-found["battery"]),
        "import_kwh": monthly(bought),
        "use_kwh": monthly(found["load"]),
        "car_kwh": monthly(found["car"]),
        "charge_kwh": monthly(found["battery"]),
        "export_kwh": monthly(-bought) + monthly(found["sold"]),
        "curtailed_kwh": monthly(found["curtailed"]),
    }
    return pd.DataFrame(months), steps_frame(fleet, rows, found)


def months_and_steps(job: Job) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each home's bills and energy by tariff and month, and its steps under the first tariff.

    `surplus_kwh` is what PV that the home had already was sending out. With the PV, the discharge
    and the import, it adds up to the other five flows.
    """
    months, steps = zip(*(_under(job.fleet, case) for case in job.savings_cases), strict=True)
    return pd.concat(months, ignore_index=True), steps[0]
