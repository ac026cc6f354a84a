"""Each household's best PV and battery size, and the prices at which a system pays."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dervec.array_types import Floats
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.sizes import best_sizes
from dervec.engine.settings import Settings, check_count
from dervec.errors import ConvergenceWarning, InputError, warn
from dervec.model import weights
from dervec.model.costs import Costs
from dervec.model.technology import check_number
from dervec.population.population import Population
from dervec.studies.costs import (
    ALSO_UNDER_SIZING,
    checked_costs,
    costs_from,
    warn_about_default_costs,
    warn_about_unused_costs,
)
from dervec.studies.job import Config, Frames, Job
from dervec.studies.tables import home_frame, per_year
from dervec.tariffs.forms import Policy

_NOMINAL_YIELD = 1500  # kWh a year for each kW, to bound the battery where there is no weather


@dataclass(frozen=True)
class Search:
    """`sizing` explains these."""

    costs: Costs
    max_pv_share: float
    max_storage_kwh_per_kw: float
    steps: int

    def __post_init__(self) -> None:
        check_number("sizing.max_pv_share", self.max_pv_share)
        check_number("sizing.max_storage_kwh_per_kw", self.max_storage_kwh_per_kw)
        check_count("sizing.steps", self.steps, 1)


def options(config: Config) -> Search:
    own = {key: value for key, value in config["sizing"].items() if key not in ALSO_UNDER_SIZING}
    return Search(costs_from(config), **own)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / denominator


def _warn_about_the_search(
    at_bound: NDArray[np.bool_], settled: NDArray[np.bool_], steps: int
) -> None:
    for key, homes in zip(("max_pv_share", "max_storage_kwh_per_kw"), at_bound.sum(0), strict=True):
        if homes:
            warn(
                f"The best size of {homes:,} of {len(settled):,} homes lies on the bound "
                f"sizing.{key}, so a larger system might pay more. Raise it to find out."
            )
    if not settled.all():
        warnings.warn(
            f"The search for the best size had not settled for {np.sum(~settled):,} of "
            f"{len(settled):,} homes after {steps} steps. Raise sizing.steps.",
            ConvergenceWarning,
            stacklevel=3,
        )


def given_sizes(job: Job) -> NDArray[np.bool_]:
    """Whether each home's PV and storage are kept as stated, [homes, 2]."""
    systems = job.fleet.systems
    given = np.column_stack([systems.pv_given, systems.storage_given])
    if given.all():
        keys = "storage_kwh" if job.fleet.population.existing_pv else "pv_kw or storage_kwh"
        raise InputError(
            f"Every home's PV and storage are fixed, so sizing has nothing to choose. Drop {keys}, "
            "or use study=lifetime to value this system."
        )
    return given


def _sizing_frame(job: Job) -> pd.DataFrame:
    fleet, prices, search, costs = job.fleet, job.prices, job.options, job.options.costs
    systems, to_year, kw = fleet.systems, per_year(fleet), fleet.systems.net_zero_kw
    given = given_sizes(job)
    if fleet.population.existing_pv and not systems.pv_kw.any():
        warn("With data.existing_pv, sizing adds no PV, and chooses only the battery.")
    elif given.any():
        kept = " and ".join(np.array(["PV", "storage"])[given.any(axis=0)])
        warn(f"sizing keeps the {kept} that was given, and chooses the rest.")
    reference_kw = np.where(kw > 0, kw, fleet.load_summary.import_kwh * to_year / _NOMINAL_YIELD)
    stated = np.column_stack([systems.pv_kw, systems.storage_kwh])
    largest = reference_kw[:, None] * [search.max_pv_share, search.max_storage_kwh_per_kw]
    least, most = np.where(given, stated, 0.0), np.where(given, stated, largest)
    warn_about_default_costs(costs, prices, most)
    warn_about_unused_costs("sizing", fleet, costs)
    found = best_sizes(
        fleet, prices, costs.per_year / to_year, reference_kw, (least, most), search.steps
    )

    sizes, unknown = found["sizes"], 0 * kw  # NaN with no weather, and so no net-zero size
    bill, no_system = (found[name] * to_year for name in ("bill", "no_system"))
    net_zero_bill, pv_bill = (found[name] * to_year + unknown for name in ("net_zero", "pv_alone"))
    annual_cost, saved = sizes @ costs.per_year, no_system - bill
    net_zero_cost = kw * (costs.per_year @ [1, fleet.settings.technology.storage_kwh_per_kw])
    at_bound = (sizes == most) & (most > least)
    _warn_about_the_search(at_bound, found["settled"], search.steps)
    return home_frame(
        fleet,
        policy=prices.policy,
        pv_kw=sizes[:, 0],
        storage_kwh=sizes[:, 1],
        bill=bill,
        annual_cost=annual_cost,
        npv=(saved - annual_cost) * costs.annuities[0],
        payback_years=_ratio(
            sizes @ costs.capital * (1 - costs.tax_credit), saved - sizes @ costs.upkeep
        ),
        baseline_bill=found["baseline"] * to_year,
        net_zero_kw=kw,
        gain_over_net_zero=net_zero_bill + net_zero_cost - bill - annual_cost,
        net_zero_break_even=_ratio(no_system - net_zero_bill, net_zero_cost),
        pv_alone_break_even=_ratio(no_system - pv_bill, kw * costs.per_year[0]),
        pv_at_bound=at_bound[:, 0],
        storage_at_bound=at_bound[:, 1],
        settled=found["settled"],
    )


def sizing(
    population: Population,
    policy: Policy = 1,
    costs: Costs | None = None,
    *,
    max_pv_share: float = 2.0,
    max_storage_kwh_per_kw: float = 5.0,
    steps: int = 50,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """The sizes with the lowest bill plus annualised cost. Money is per year.

    A size that the technology or the systems table gives is kept, and the other is chosen.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff.
        costs: What PV and storage cost.
        max_pv_share: The largest PV, as a multiple of the net-zero size.
        max_storage_kwh_per_kw: The largest battery, for each kW of the net-zero size.
        steps: The most steps that the search may take.
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each `household`, with the best `pv_kw` and `storage_kwh`. `bill`,
        `baseline_bill` and the system's `annual_cost` are in money a year, `npv` is over the PV's
        life, and `payback_years` is undiscounted. `pv_at_bound` and `storage_at_bound` mark sizes
        that are the largest allowed. The manual's page on sizing has the other columns.

    Examples:
        >>> from dervec import synthetic_population
        >>> sized = sizing(synthetic_population(20), 1, Costs(storage_capital_per_kwh=300))
        >>> sized[["pv_kw", "storage_kwh"]].mean().round().tolist()
        [3.0, 5.0]
    """
    fleet = Fleet(population, settings, chooses_sizes=True)
    search = Search(checked_costs(costs), max_pv_share, max_storage_kwh_per_kw, steps)
    return _sizing_frame(Job(fleet, [fleet.prices(policy)], options=search))


def frames(job: Job) -> Frames:
    sized = _sizing_frame(job)
    return {"sizing": sized, "market_curve": market_curve(sized)}


def market_curve(sized: pd.DataFrame, price_factors: ArrayLike | None = None) -> pd.DataFrame:
    """The share of homes for which a net-zero system pays, against its price.

    Args:
        sized: The result of `sizing`. Homes with no weather have no net-zero size, and are not
            counted.
        price_factors: Prices, as multiples of the costs that were assumed. By default they span
            every home's break-even point.

    Returns:
        A row for each `price_factor`, with the share of homes for which the PV pays with its
        battery (`net_zero_share`) and without (`pv_alone_share`).
    """
    sized = sized[sized["net_zero_kw"].notna()]
    systems = {
        name: weights.counted(sized[f"{name}_break_even"].fillna(0), weights.weights_of(sized))
        for name in ("net_zero", "pv_alone")
    }
    if price_factors is None:
        highest = max(each[np.isfinite(each)].max(initial=1) for each, _ in systems.values())
        price_factors = np.linspace(0, 1.1 * highest, 201)
    factors, shares = np.atleast_1d(np.asarray(price_factors, float)), {}
    for name, (break_even, customers) in systems.items():
        order = np.argsort(break_even)
        up_to = np.append(0, customers[order].cumsum())
        losing = up_to[np.searchsorted(break_even[order], factors, side="right")]
        shares[f"{name}_share"] = 1 - losing / (up_to[-1] or np.nan)
    return pd.DataFrame({"price_factor": factors} | shares)
