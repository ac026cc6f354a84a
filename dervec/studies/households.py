"""What each household gains alone: its savings, and what a good forecast is worth to it."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from dervec.engine.fleet.evaluate import Accounts, at_error_levels, evaluate
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.settings import Settings
from dervec.errors import InputError, warn
from dervec.model.forecast import ERROR_LEVELS
from dervec.population.population import Population
from dervec.studies.group import ranking
from dervec.studies.job import Frames, Job
from dervec.tariffs.currency import same_currency
from dervec.tariffs.forms import Policy
from dervec.tariffs.prices import Floats, Prices

_ROUNDING = 1e-6  # of a home's bills


def home_frame(fleet: Fleet, **columns: object) -> pd.DataFrame:
    """A row for each household, with its id and zone first."""
    return pd.DataFrame(fleet.ids | columns)


def per_year(fleet: Fleet) -> float:
    """The factor from the period to a year, with a warning unless the period is one."""
    calendar = fleet.calendar
    if calendar.to_year != 1:
        warn(
            f"The period has {calendar.days} days, so figures per year are scaled to 365 and may "
            "reflect the season."
        )
    return calendar.to_year


def per(amount: Floats | float, size: Floats) -> Floats:
    """The amount for each unit of a size, or NaN where there is none."""
    return amount / np.where(size > 0, size, np.nan)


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
        "storage_savings": accounts.detail.pv_only_bill - accounts.bill,
    }


def check_names(job: Job) -> None:
    if not job.tariffs or len({prices.name for prices in job.tariffs}) < len(job.tariffs):
        raise InputError("policy must list one or more tariffs, each with a `name` of its own.")
    named = [prices for prices in job.tariffs if prices.currency]
    for other in named[1:]:
        if not same_currency(other.currency, job.currency):
            raise InputError(
                f"{named[0].name} is in {job.currency} and {other.name} in {other.currency}, so "
                "their bills cannot be compared. Convert one's prices, or study them apart."
            )
    for prices in job.tariffs:
        if named and not prices.currency:
            warn(
                f"{prices.name} names no currency, so it is taken to be in {job.currency}, as "
                f"{named[0].name} is. Give it a `currency`."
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
        rank=1 + np.argsort(ranking(fleet, accounts)),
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
        `baseline_bill` less `bill`, and splits into `pv_savings` and `storage_savings`.
        `normalized_savings` is for each kW of PV and each year, and `rank` 1 has the most.
        Columns that end in `_low` and `_high` bound 95% intervals. Sizes, flows and peaks, such
        as `pv_kw`, `export_kwh` and `peak_import_kw`, are named for their units; the manual's
        page on systems lists them.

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

    def spearman(one: pd.Series, other: pd.Series) -> float:
        known = one.notna() & other.notna()  # a home with no PV has no figure per kW
        one, other = one[known].rank(), other[known].rank()
        return one.corr(other) if min(one.nunique(), other.nunique()) > 1 else np.nan

    names = households["tariff"].unique()
    rows = [
        ("policies", a, b, spearman(normalized[a], normalized[b]))
        for a, b in combinations(names, 2)
    ]
    rows += [("absolute and normalized", a, a, spearman(absolute[a], normalized[a])) for a in names]
    return pd.DataFrame(rows, columns=["between", "tariff", "other_tariff", "spearman"])


def information_frame(fleet: Fleet, prices: Prices) -> pd.DataFrame:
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
    return home_frame(
        fleet,
        policy=prices.policy,
        system_kw=kw,
        value_of_information=per(slope * per_year(fleet), kw),
        slope=slope,
        r_squared=np.divide(explained, variation, out=np.ones(len(kw)), where=variation > 0),
        **{
            f"bill_cv_{cv:.1f}": totals.bill for cv, totals in zip(ERROR_LEVELS, found, strict=True)
        },
    )


def information_frames(job: Job) -> Frames:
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
    """
    fleet = Fleet(population, settings)
    return information_frame(fleet, fleet.prices(policy))
