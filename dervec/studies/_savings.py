"""What each household saves alone."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from dervec.array_types import Floats
from dervec.engine.fleet.evaluate import Accounts, evaluate
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.settings import Settings
from dervec.errors import InputError, warn
from dervec.model import weights
from dervec.population.population import Population
from dervec.studies.group import ranks
from dervec.studies.job import Frames, Job
from dervec.studies.tables import home_frame, per, per_year
from dervec.tariffs.currency import same_currency
from dervec.tariffs.forms import Policy
from dervec.tariffs.prices import Prices
from dervec.tariffs.tariff import Tariff


def _energy_columns(fleet: Fleet, accounts: Accounts) -> dict[str, Floats]:
    energy, systems, loads = accounts.detail.energy, fleet.systems, fleet.load_summary
    # PV that a home had already hides its load, and mixes its own exports with the new PV's.
    hidden = np.where(loads.import_kwh > loads.load_kwh, np.nan, 0.0)
    unused_pv = np.minimum(energy.exported + energy.curtailed, energy.pv)
    return {
        "pv_kw": systems.pv_kw,
        "storage_kwh": systems.storage_kwh,
        "load_kwh": loads.load_kwh,
        "pv_kwh": energy.pv,
        "import_kwh": energy.imported,
        "export_kwh": energy.exported,
        "curtailed_kwh": energy.curtailed,
        "peak_import_kw": energy.peak_import / fleet.calendar.step_hours,
        "peak_export_kw": energy.peak_export / fleet.calendar.step_hours,
        "self_consumption": 1 - per(unused_pv, energy.pv) + hidden,
        "self_sufficiency": 1 - per(energy.imported, loads.load_kwh) + hidden,
        "cycles": per(energy.discharged, systems.storage_kwh),
        "pv_savings": accounts.baseline - accounts.detail.pv_only_bill,
        "storage_savings": accounts.detail.pv_only_bill
        - accounts.bill
        - accounts.detail.car_savings,
        "car_savings": accounts.detail.car_savings,
    }


def check_names(job: Job) -> None:
    if not job.tariffs or len({prices.name for prices in job.tariffs}) < len(job.tariffs):
        raise InputError("policy must list one or more tariffs, each with a `name` of its own.")
    check_currencies(job.tariffs)


def check_currencies(tariffs: Sequence[Prices | Tariff]) -> None:
    if not (named := [tariff for tariff in tariffs if tariff.currency]):
        return
    first = named[0]
    for other in named[1:]:
        if not same_currency(other.currency, first.currency):
            raise InputError(
                f"{first.name} is in {first.currency} and {other.name} in {other.currency}, so "
                "their bills cannot be compared. Convert one's prices, or study them apart."
            )
    for tariff in tariffs:
        if not tariff.currency:
            warn(
                f"{tariff.name} names no currency, so it is taken to be in {first.currency}, as "
                f"{first.name} is. Give it a `currency`."
            )


def _savings_frame(job: Job, prices: Prices, accounts: Accounts, to_year: float) -> pd.DataFrame:
    fleet, saved = job.fleet, accounts.baseline - accounts.bill
    per_kw_year = per(to_year, fleet.systems.pv_kw)
    low, high = saved + accounts.detail.savings_margins.T
    return home_frame(
        fleet,
        policy=prices.policy,
        cv=float(job.cv),
        system_kw=fleet.systems.pv_kw,
        baseline_bill=accounts.baseline,
        bill=accounts.bill,
        savings=saved,
        normalized_savings=saved * per_kw_year,
        savings_low=low,
        savings_high=high,
        normalized_savings_low=low * per_kw_year,
        normalized_savings_high=high * per_kw_year,
        tariff=prices.name,
        rank=ranks(fleet, accounts),
        **_energy_columns(fleet, accounts),
    )


def savings_frames(job: Job) -> Frames:
    check_names(job)
    to_year = per_year(job.fleet)
    # Columns are joined one at a time, each freeing its parts, since holding this table twice
    # would set a large study's peak memory.
    parts = defaultdict(list)
    for prices, accounts in zip(job.tariffs, evaluate(job.fleet, job.savings_cases), strict=True):
        for name, column in _savings_frame(job, prices, accounts, to_year).items():
            parts[name].append(column.copy())
    joined = {name: pd.concat(parts.pop(name), ignore_index=True) for name in list(parts)}
    return {"households": pd.DataFrame(joined, copy=False)}


def savings(
    population: Population,
    policy: Policy | Sequence[Policy] = 1,
    cv: float = 0.0,
    *,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """Each household's bill, savings and energy.

    Args:
        population: The households.
        policy: 1 to 4, a tariff, or a list of these.
        cv: The level of forecast error; 0.5 means 50%.
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each `household` and `tariff`. In money for the period, `savings` is
        `baseline_bill` less `bill`, and splits into `pv_savings`, `storage_savings` and
        `car_savings`, which is what smart charging adds to the other two.
        `normalized_savings` is for each kW of PV and each year, and `rank` 1 has the most.
        Columns that end in `_low` and `_high` bound 95% intervals. Sizes, flows and peaks, such
        as `pv_kw`, `export_kwh` and `peak_import_kw`, are named for their units; the manual's
        page on results lists them.

    Examples:
        >>> from dervec import synthetic_population
        >>> homes = savings(synthetic_population(20), policy=[1, 3])
        >>> homes.groupby("tariff")["normalized_savings"].median().round().to_dict()
        {'Policy 1': 236.0, 'Policy 3': 350.0}
    """
    fleet = Fleet(population, settings)
    several = isinstance(policy, Sequence | np.ndarray) and not isinstance(policy, str | PathLike)
    policies: Any = policy if several else [policy]
    return savings_frames(Job(fleet, [fleet.prices(each) for each in policies], cv))["households"]


def correlations(households: pd.DataFrame) -> pd.DataFrame:
    """Whether the same homes gain most under each tariff, and by each measure.

    Args:
        households: The result of `savings`.

    Returns:
        Rows of `between`, `tariff`, `other_tariff` and `spearman`, a rank correlation from -1 to
        1. A row whose two tariffs differ compares their normalised savings. A row with one tariff
        twice compares its absolute savings with its normalised savings.
    """
    # Pivoting on numbers takes far less time and memory than on the ids' text.
    numbered = households.assign(household=households["household"].factorize()[0])
    normalized, absolute = (
        numbered.pivot(index="household", columns="tariff", values=column)
        for column in ("normalized_savings", "savings")
    )
    customers = numbered.groupby("household")["weight"].first() if "weight" in numbered else None
    spearman = partial(weights.rank_correlation, weights=customers)
    names = households["tariff"].unique()
    rows = [
        ("policies", a, b, spearman(normalized[a], normalized[b]))
        for a, b in combinations(names, 2)
    ]
    rows += [("absolute and normalized", a, a, spearman(absolute[a], normalized[a])) for a in names]
    return pd.DataFrame(rows, columns=["between", "tariff", "other_tariff", "spearman"])
