"""What adoption does to the group's peaks, and to other people's bills."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dervec.array_types import Floats
from dervec.digest import digest
from dervec.engine.fleet.evaluate import Case, evaluate
from dervec.engine.fleet.feeder import changes_alone, changes_together
from dervec.engine.fleet.fleet import FeederLimits, Fleet
from dervec.engine.settings import Settings
from dervec.errors import warn
from dervec.model.calendar import Calendar
from dervec.model.costs import Costs
from dervec.population.population import Population
from dervec.studies import group
from dervec.studies._coordination import (
    ADOPTION_RATES,
    Sweep,
    adopters_by_pattern,
    check,
    distinct_groups,
    pattern_grid,
    sweep_keys,
)
from dervec.studies.cost_shift import Stakes, settle, shift_columns, warn_about_negative_rates
from dervec.studies.costs import KEYS as COST_KEYS
from dervec.studies.costs import (
    checked_costs,
    costs_from,
    warn_about_default_costs,
    warn_about_unused_costs,
)
from dervec.studies.job import Config, Frames, Job
from dervec.studies.tables import per_year
from dervec.tariffs.forms import Policy

_ROUNDING = 1e-6  # of the highest flow: a plan that holds a flow at its limit is not over it
_SWEEP_KEYS = (
    "adoption",
    "patterns",
    "order",
    "self_discharge",
    "feeder_import_kw",
    "feeder_export_kw",
)
KEYS = (
    *(f"coordination.{key}" for key in _SWEEP_KEYS),
    *COST_KEYS,
)


@dataclass(frozen=True)
class PricedSweep(Sweep):
    costs: Costs = field(default_factory=Costs)


def options(config: Config) -> PricedSweep:
    keys = sweep_keys(config)
    costs = costs_from(config)
    return replace(PricedSweep.of(cv=0, **{key: keys[key] for key in _SWEEP_KEYS}), costs=costs)


def _peaks(kw: Floats, calendar: Calendar, prefix: str = "") -> dict[str, Floats]:
    lags = range(1, calendar.steps_per_hour + 1)
    ramps = [(kw[:, lag:] - kw[:, :-lag]).max(axis=1) for lag in lags]
    return {
        f"{prefix}peak_import_kw": kw.max(axis=1, initial=0.0),
        f"{prefix}peak_export_kw": 0.0 - kw.min(axis=1, initial=0.0),
        f"{prefix}max_ramp_kw": np.max(ramps, axis=0, initial=0.0),
    }


def _over_the_limits(
    kw: Floats, feeder: FeederLimits, calendar: Calendar, prefix: str = ""
) -> dict[str, Floats]:
    """With no limit, nothing is over it."""
    most_in, most_out = (np.inf if limit is None else limit for limit in feeder)
    over_kw = np.maximum(kw - most_in, 0) + np.maximum(-kw - most_out, 0)
    over_kw[over_kw <= _ROUNDING * np.abs(kw).max(axis=1, keepdims=True)] = 0
    return {
        f"{prefix}excess_kwh": over_kw.sum(axis=1) * calendar.step_hours,
        f"{prefix}hours_over_limit": (over_kw > 0).sum(axis=1) * calendar.step_hours,
    }


def _days(grid: pd.DataFrame, alone: Floats, together: Floats, calendar: Calendar) -> pd.DataFrame:
    """The mean day, and the days with the sweep's highest import and export, by the wall clock."""
    wall = calendar.wall_clock
    dates, hours = wall.normalize(), (wall.hour + wall.minute / 60).to_numpy()
    days = {
        "mean": None,
        "import": alone.max(axis=0).argmax(),
        "export": alone.min(axis=0).argmin(),
    }
    parts = []
    for name, step in days.items():
        steps = np.arange(len(wall)) if step is None else np.flatnonzero(dates == dates[step])
        steps = steps[np.argsort(hours[steps], kind="stable")]
        times, firsts, counts = np.unique(hours[steps], return_index=True, return_counts=True)
        flows = {
            column: (np.add.reduceat(kw.take(steps, axis=1), firsts, axis=1) / counts).ravel()
            for column, kw in (("grid_kw", alone), ("coordinated_grid_kw", together))
        }
        date, hour = "" if step is None else f"{dates[step]:%Y-%m-%d}", np.tile(times, len(grid))
        rows = grid.loc[grid.index.repeat(len(times))]
        parts.append(rows.assign(day=name, date=date, hour=hour, **flows))
    return pd.concat(parts, ignore_index=True)


def _stakes(job: Job) -> Stakes:
    fleet, prices = job.fleet, job.prices
    (accounts,) = evaluate(fleet, [Case(prices)])
    lost = accounts.baseline - accounts.detail.after.total  # wear is not the utility's
    if fleet.population.wholesale is None:
        warn(
            "Without data.wholesale the avoided cost is unknown, so the cost shift is all of the "
            "lost revenue, and is overstated."
        )
        return Stakes(accounts.baseline, lost, None)
    key = "avoided cost", fleet.key, prices.fingerprint
    avoided = fleet.memo.recall(key, lambda: changes_alone(fleet, prices, []).avoided_cost)
    return Stakes(accounts.baseline, lost, avoided)


def _sweep_frames(job: Job) -> Frames:
    fleet, prices, sweep, calendar = job.fleet, job.prices, job.options, job.fleet.calendar
    check(job)
    orders = adopters_by_pattern(job)
    adoptions, grid = list(orders.values()), pattern_grid(orders, sweep)

    def flows() -> tuple[dict[str, Floats], dict[str, Floats], pd.DataFrame]:
        changes = changes_alone(fleet, prices, adoptions)
        fleet.memo.results["avoided cost", fleet.key, prices.fingerprint] = changes.avoided_cost
        groups, repeats = distinct_groups(fleet, adoptions, sweep)
        pooled = changes_together(groups, fleet.group_prices(prices))[repeats]
        load = fleet.load_summary.zone_load.sum(axis=0)
        alone, together = (
            (load + kwh) / calendar.step_hours for kwh in (changes.summed_kwh, pooled)
        )
        peaks = _peaks(alone, calendar) | _peaks(together, calendar, "coordinated_")
        over = _over_the_limits(alone, sweep.feeder, calendar)
        over |= _over_the_limits(together, sweep.feeder, calendar, "coordinated_")
        return peaks, over, _days(grid, alone, together, calendar)

    key = "impact", fleet.key, prices.fingerprint, digest(replace(sweep, costs=Costs()))
    peaks, over, days = fleet.memo.recall(key, flows)
    found = grid.assign(**peaks, **shift_columns(_stakes(job), adoptions))
    counts = np.concatenate([adopters.counts for adopters in adoptions])
    found = found.assign(adopters=counts, policy=prices.policy, **over)
    warn_about_negative_rates(found)
    return {"impact": found, "impact_days": days.copy()}


def _settling_frame(job: Job, costs: Costs) -> pd.DataFrame:
    fleet, stakes = job.fleet, _stakes(job)
    sizes = np.column_stack([fleet.systems.pv_kw, fleet.systems.storage_kwh])
    warn_about_default_costs(costs, job.prices, sizes)
    warn_about_unused_costs("The settling point", fleet, costs)
    cost = sizes @ costs.per_year / per_year(fleet)
    if fleet.has_smart_cars:
        warn("A system's savings include smart charging, which adopters take on with it.")
    if wear_cost := fleet.settings.rules.wear_cost:
        warn(
            "rules.wear_cost does not rise with the rates, so batteries would work harder than "
            "they do today. The settling point keeps today's plans."
        )
        cost += wear_cost * evaluate(fleet, [Case(job.prices)])[0].detail.energy.discharged
    point = settle(stakes, cost, sizes.any(axis=1), fleet.weights)
    warn_about_negative_rates(point)
    return point


def frames(job: Job) -> Frames:
    return _sweep_frames(job) | {"settling_point": _settling_frame(job, job.options.costs)}


def impact(
    population: Population,
    policy: Policy = 1,
    *,
    adoption: ArrayLike = ADOPTION_RATES,
    patterns: Sequence[str] = group.PATTERNS,
    order: Sequence[str] | None = None,
    self_discharge: bool = True,
    settings: Settings | None = None,
    feeder_import_kw: float | None = None,
    feeder_export_kw: float | None = None,
) -> pd.DataFrame:
    """The group's peaks and the utility's lost revenue, as adoption grows.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff.
        adoption: The shares of homes that adopt.
        patterns: Any of "forward" (the best savings per kW first), "reverse" and "random".
        order: Every household's id, first adopter first. It adds the pattern "custom".
        self_discharge: False gives the coordinator a battery that does not leak.
        settings: The technology, rules, solver and seed.
        feeder_import_kw: The most that the whole group should import. The coordinator first keeps
            the energy over it low, and then the bill. Homes that act alone ignore it.
        feeder_export_kw: The most that it should export, likewise. No PV is curtailed for it.

    Returns:
        A row for each `pattern` and `adoption`. `peak_import_kw`, `peak_export_kw` and
        `max_ramp_kw` (the largest rise within an hour) are of all homes' summed flow, each acting
        alone, and `coordinated_...` the same under a coordinator. In money for the period,
        `lost_revenue` is the fall in the adopters' bills, `avoided_cost` the fall in their flow at
        wholesale prices (NaN without them), and `cost_shift` the difference. `rate_rise` is the
        share by which all bills must rise to recover that, and `non_adopter_bill_rise` what it
        costs the mean home that did not adopt. Then come `adopters` and `policy`.
        `excess_kwh` is the energy over the feeder's limits and `hours_over_limit` the time, with
        `coordinated_...` again for a coordinator.

    Examples:
        With every roof in use, the midday export passes the old evening peak.

        >>> from dervec import synthetic_population
        >>> found = impact(synthetic_population(20), 3, adoption=[0, 1], patterns="random")
        >>> bool(found["peak_export_kw"][1] > found["peak_import_kw"][0])
        True
    """
    fleet = Fleet(population, settings)
    sweep = PricedSweep.of(
        adoption,
        0,
        patterns,
        order,
        self_discharge=self_discharge,
        feeder_import_kw=feeder_import_kw,
        feeder_export_kw=feeder_export_kw,
    )
    return _sweep_frames(Job(fleet, [fleet.prices(policy)], options=sweep))["impact"]


def settling_point(
    population: Population,
    policy: Policy = 1,
    costs: Costs | None = None,
    *,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """Where adoption and rates settle, if the utility recovers the cost shift from all bills.

    Each home adopts once its savings cover its system's yearly cost. Every price and charge then
    rises by one factor, at which more homes adopt, and so on.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff.
        costs: What PV and storage cost.
        settings: The technology, rules, solver and seed.

    Returns:
        One row. `first_adoption` is the share of homes that adopt at today's rates, and `adoption`
        and `adopters` are where it stops, after so many `rounds`. `settles` is false if it stops
        only with every home, or with bills that can recover nothing. The other columns are those
        of `impact` from `lost_revenue` on, at today's rates.
    """
    fleet = Fleet(population, settings)
    return _settling_frame(Job(fleet, [fleet.prices(policy)]), checked_costs(costs))
