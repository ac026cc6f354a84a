"""The value of coordination as adoption grows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dervec.array_types import Floats, Indices
from dervec.engine.fleet.adopters import Adopters, adopted
from dervec.engine.fleet.evaluate import Case, at_error_levels, evaluate
from dervec.engine.fleet.fleet import NO_FEEDER_LIMITS, FeederLimits, Fleet
from dervec.engine.fleet.groups import Groups
from dervec.engine.settings import Settings
from dervec.errors import InputError, suggestion, warn
from dervec.model import weights
from dervec.model.forecast import COORDINATOR_ERROR, ERROR_LEVELS
from dervec.model.technology import check_number
from dervec.population.population import Population
from dervec.readers.formats.lookups import read_order
from dervec.readers.io.files import one_file
from dervec.solvers import OnCappedPrices
from dervec.studies import group
from dervec.studies.job import Config, Frames, Job
from dervec.tariffs.forms import Policy
from dervec.tariffs.prices import Prices

ADOPTION_RATES = tuple(twentieths / 20 for twentieths in range(21))


def _grid(name: str, values: ArrayLike, most: float) -> list[float]:
    listed = np.atleast_1d(np.asarray(values, object)).tolist()
    for value in listed:
        check_number(name, value, 0, most)
    if not listed:
        raise InputError(f"{name} must have at least one value.")
    return sorted({round(float(value), 12) for value in listed})


@dataclass(frozen=True)
class Sweep:
    """The checked grid and options of a coordination study. `coordination` explains them."""

    adoption: list[float]
    levels: list[float]
    patterns: list[str]
    order: list[str] | None
    error_law: str
    self_discharge: bool
    feeder: FeederLimits

    @classmethod
    def of(
        cls,
        adoption: ArrayLike = ADOPTION_RATES,
        cv: ArrayLike = ERROR_LEVELS,
        patterns: Sequence[str] = group.PATTERNS,
        order: Sequence[str] | None = None,
        error_law: str = "hour_ahead",
        self_discharge: bool = True,
        feeder_import_kw: float | None = None,
        feeder_export_kw: float | None = None,
    ) -> Self:
        rates, levels = _grid("adoption", adoption, 1), _grid("cv", cv, np.inf)
        patterns = list(dict.fromkeys([patterns] if isinstance(patterns, str) else patterns or ()))
        group.check_patterns(patterns)
        if not patterns and order is None:
            raise InputError("Give at least one adoption pattern, or an order of your own.")
        if error_law not in COORDINATOR_ERROR:
            raise InputError(
                f"There is no error law '{error_law}'. {suggestion(error_law, COORDINATOR_ERROR)}"
            )
        if not isinstance(self_discharge, bool):
            raise InputError(f"self_discharge must be true or false, not {self_discharge!r}.")
        feeder = FeederLimits(feeder_import_kw, feeder_export_kw)
        for name, kw in feeder._asdict().items():
            if kw is not None:
                check_number(f"feeder_{name}", kw)
        listed = None if order is None else list(order)
        return cls(rates, levels, patterns, listed, error_law, self_discharge, feeder)

    def cases(self, prices: Prices) -> list[Case]:
        return at_error_levels(prices, dict.fromkeys([0.0, *self.levels]))


def sweep_keys(config: Config) -> dict[str, Any]:
    keys = dict(config["coordination"])
    if isinstance(keys["adoption"], int) and keys["adoption"] > 1:
        keys["adoption"] = np.linspace(0, 1, keys["adoption"])
    keys["cv"] = [*np.atleast_1d(np.asarray(keys["cv"], object)), config["cv"]]
    if keys["order"] is not None:
        keys["order"] = read_order(one_file(keys["order"], "coordination.order"))
    return keys


def options(config: Config) -> Sweep:
    return Sweep.of(**sweep_keys(config))


def distinct_groups(
    fleet: Fleet, orders: Iterable[Adopters], sweep: Sweep
) -> tuple[Groups, Indices]:
    """The groups that differ, and which of them each order has at each count."""
    orders = list(orders)
    counts, count_of = np.unique(orders[0].counts, return_inverse=True)
    # The patterns meet with no adopters and with all, and a fine grid repeats counts.
    are_alike = np.isin(orders[0].counts, (0, fleet.customers))
    codes = np.where(are_alike, 0, np.arange(len(orders))[:, None]) * len(counts) + count_of
    distinct, repeats = np.unique(codes.ravel(), return_inverse=True)
    pattern, count = np.divmod(distinct, len(counts))
    adoptions = [each._replace(counts=counts[count[pattern == n]]) for n, each in enumerate(orders)]
    return Groups(fleet, adoptions, sweep.error_law, sweep.self_discharge, sweep.feeder), repeats


def _coordinated_costs(
    fleet: Fleet, prices: Prices, orders: Iterable[Adopters], sweep: Sweep
) -> Floats:
    """The group's bill for each order and count: without and with its own forecast error."""
    groups, repeats = distinct_groups(fleet, orders, sweep)
    group_prices, levels = fleet.group_prices(prices), [0, 1] if any(sweep.levels) else [0]
    found = evaluate(groups, [Case(group_prices, cv, detailed=False) for cv in levels])
    return np.stack([found[0].bill[repeats], found[-1].bill[repeats]])


def check_feeder(job: Job) -> None:
    """Refuse limits that the coordinator cannot plan for, before any long work."""
    feeder, settings = job.options.feeder, job.fleet.settings
    if feeder == NO_FEEDER_LIMITS:
        return
    if job.prices.metering == "buy_all_sell_all":
        raise InputError(
            "Under buy_all_sell_all a battery never sees the PV, so it cannot keep a feeder's "
            "limit. Choose another metering, or drop the limit."
        )
    if not settings.plans:
        warn("controller=self_consumption has no plan, so its batteries ignore a feeder's limit.")
    is_capped = isinstance(settings.solver_for(job.prices, feeder_limits=True), OnCappedPrices)
    if is_capped and not isinstance(settings.solver_for(job.prices), OnCappedPrices):
        warn(
            "Under a feeder's limit the coordinator plans on floored and capped prices, so its "
            "gain may be understated. Bills use the true prices."
        )
    each_kw = settings.rules.export_limit
    if None not in (each_kw, feeder.export_kw) and feeder.export_kw < each_kw * job.fleet.customers:  # type: ignore[operator]
        warn(
            "The coordinator plans for feeder_export_kw as if rules.export_limit curtailed "
            "nothing, so it may leave more energy over the limit than it has to."
        )


def check(job: Job) -> None:
    custom_order(job)
    check_feeder(job)


def custom_order(job: Job) -> dict[str, Indices]:
    """The user's own order of adoption, if any, by its pattern's name."""
    if job.options.order is None:
        return {}
    return {group.CUSTOM: group.listed_order(job.fleet.population, job.options.order)}


def adopters_by_pattern(job: Job) -> dict[str, Adopters]:
    """Each pattern's order of adoption, with the count of adopters at each rate."""
    fleet, sweep = job.fleet, job.options
    custom = custom_order(job)  # a faulty order must fail before the long pass
    orders = {name: group.adoption_order(fleet, job.prices, name) for name in sweep.patterns}
    return {
        name: group.adopters_at(fleet, order, sweep.adoption)
        for name, order in (orders | custom).items()
    }


def pattern_grid(patterns: Iterable[str], sweep: Sweep) -> pd.DataFrame:
    """A row for each pattern and rate."""
    return pd.DataFrame(product(patterns, sweep.adoption), columns=["pattern", "adoption"])


def coordination_frame(job: Job, also: Sequence[Case] = ()) -> pd.DataFrame:
    """`also` are other cases to evaluate in the same pass."""
    fleet, prices, sweep = job.fleet, job.prices, job.options
    check(job)
    cases = sweep.cases(prices)
    by_level = dict(
        zip((case.cv for case in cases), evaluate(fleet, [*cases, *also]), strict=False)
    )
    orders = adopters_by_pattern(job)
    adoptions = list(orders.values())
    coordinated, with_error = _coordinated_costs(fleet, prices, adoptions, sweep)
    baseline = by_level[0].baseline
    baseline_cost = weights.total(baseline, fleet.weights)

    def separate(cv: float) -> Floats:
        return baseline_cost - adopted(baseline - by_level[cv].bill, adoptions)

    vca = separate(0) - coordinated
    systems = fleet.systems
    capacity = systems.pv_kw if systems.pv_kw @ fleet.weights else systems.storage_kwh
    grid = pattern_grid(orders, sweep).assign(
        cv=0.0,
        capacity_share=np.minimum(
            adopted(capacity, adoptions) / (capacity @ fleet.weights or 1), 1
        ),
        baseline_cost=baseline_cost,
        separate_cost=separate(0),
        coordinated_cost=coordinated,
        vca=vca,
    )
    levels = [
        grid.assign(cv=cv, vci=separate(cv) - with_error - vca if cv else 0.0)
        for cv in sweep.levels
    ]
    frame = pd.concat(levels).sort_index(kind="stable")
    frame["adopters"] = np.concatenate([each.counts for each in adoptions])[frame.index]
    frame["policy"] = prices.policy
    for value in ("vca", "vci"):
        frame[f"{value}_share"] = frame[value] / abs(baseline_cost)  # PV can make it a credit
    return frame.reset_index(drop=True)


def frames(job: Job) -> Frames:
    return {"coordination": coordination_frame(job, job.savings_cases)}


def coordination(
    population: Population,
    policy: Policy = 1,
    *,
    adoption: ArrayLike = ADOPTION_RATES,
    cv: ArrayLike = ERROR_LEVELS,
    patterns: Sequence[str] = group.PATTERNS,
    order: Sequence[str] | None = None,
    error_law: str = "hour_ahead",
    self_discharge: bool = True,
    settings: Settings | None = None,
    feeder_import_kw: float | None = None,
    feeder_export_kw: float | None = None,
) -> pd.DataFrame:
    """The values of coordinated action (VCA) and information (VCI), over a grid.

    The population remembers its households' bills, so a second sweep solves only the group.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff.
        adoption: The shares of homes that adopt.
        cv: The households' levels of forecast error.
        patterns: Any of "forward" (the best savings per kW first), "reverse" and "random".
        order: Every household's id, first adopter first. It adds the pattern "custom".
        error_law: The coordinator's forecast error: "hour_ahead" or "day_ahead".
        self_discharge: False gives the paper's group battery, which does not leak.
        settings: The technology, rules, solver and seed.
        feeder_import_kw: The most that the whole group should import. The coordinator first keeps
            the energy over it low, and then the bill. Homes that act alone ignore it.
        feeder_export_kw: The most that it should export, likewise. No PV is curtailed for it.

    Returns:
        A row for each `pattern`, `adoption` and `cv`, in money for the period. With perfect
        foresight, the homes pay `baseline_cost` with no systems, `separate_cost` acting alone and
        `coordinated_cost` as one. `vca` is the gap between the last two, and `vci` is what the
        coordinator's better forecast adds to it. `vca_share` and `vci_share` are shares of the
        baseline, and `capacity_share` is the `adopters`' share of all PV.

    Examples:
        >>> from dervec import synthetic_population
        >>> found = coordination(synthetic_population(20), adoption=[0.5], cv=0, patterns="forward")
        >>> found[["adopters", "vca_share"]].round(2)
           adopters  vca_share
        0        10       0.11
    """
    fleet = Fleet(population, settings)
    sweep = Sweep.of(
        adoption, cv, patterns, order, error_law, self_discharge, feeder_import_kw, feeder_export_kw
    )
    return coordination_frame(Job(fleet, [fleet.prices(policy)], options=sweep))


def peak_adoption(sweep: pd.DataFrame) -> pd.DataFrame:
    """The rate of adoption at which coordination is worth most.

    Args:
        sweep: The result of `coordination`.

    Returns:
        Its row with the highest `vca + vci`, in money, for each pattern and error level.
    """
    value = (sweep["vca"] + sweep["vci"]).groupby([sweep["pattern"], sweep["cv"]], sort=False)
    return sweep.loc[value.idxmax()].reset_index(drop=True)
