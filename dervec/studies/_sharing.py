"""A split of the coordinated bill in which each home pays the group's marginal price."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dervec.array_types import Floats
from dervec.engine.fleet.evaluate import Case, evaluate
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.groups import Groups
from dervec.engine.fleet.homes import Homes, for_each_home
from dervec.engine.fleet.series import step_series
from dervec.engine.runtime.checkpoints import Columns
from dervec.engine.settings import Settings
from dervec.errors import InputError
from dervec.model.technology import check_number
from dervec.population.population import Population
from dervec.studies import group
from dervec.studies.job import Config, Frames, Job
from dervec.studies.tables import home_frame
from dervec.tariffs.forms import Policy
from dervec.tariffs.prices import Prices

_BALANCED = 1e-7  # of the mean load: a smaller grid flow is rounding


@dataclass(frozen=True)
class Uptake:
    adoption: float
    pattern: str

    def __post_init__(self) -> None:
        check_number("sharing.adoption", self.adoption, 0, 1)
        group.check_patterns([self.pattern])


def options(config: Config) -> Uptake:
    return Uptake(**config["sharing"])


@dataclass(frozen=True)
class _GroupPlan:
    """Series are [steps]."""

    adopted: Floats  # the share of each home that has its system
    cost: float
    wear_cost: float
    rest: float  # what the marginal prices leave of the cost: fixed charges, and cheaper tiers
    price: Floats  # the marginal price, from the sell price to the buy price
    peak_price: Floats  # each demand rate, in the step that set its peak
    pv_price: Floats  # what a kWh of PV is worth, before any is curtailed
    battery_flow: Floats  # at the houses' side of the inverters
    buy: Floats  # at the margin
    sell: Floats
    grid: Floats


def _peak_prices(prices: Prices, grid: Floats) -> Floats:
    peak_price = np.zeros_like(grid)
    for charge in prices.demand:
        rate, period = charge.rate.ravel(), charge.period.ravel()
        for month in np.unique(period[rate > 0]):
            peak = np.argmax(np.where((period == month) & (rate > 0), grid, -np.inf))
            peak_price[peak] += rate[peak] * (grid[peak] > 0)
    return peak_price


def _solve_group(fleet: Fleet, prices: Prices, uptake: Uptake) -> _GroupPlan:
    """One year of the group's LP in HiGHS, the solver that gives duals."""
    order = group.adoption_order(fleet, prices, uptake.pattern)
    adopters = group.adopters_at(fleet, order, [uptake.adoption])
    pool, prices = Groups(fleet, [adopters]), fleet.group_prices(prices)
    pool.settings = replace(pool.settings, solver="highs", controller="optimal")
    flows = {name: rows[0] for name, rows in step_series(pool, Case(prices), np.arange(1)).items()}
    pool.count_solved(1)

    buy, sell, duals = (flows[f"marginal_{name}"] for name in ("buy", "sell", "price"))
    grid, sold = flows["grid"] + flows["sold"], flows["sold"]  # at the load's meter, and the PV's
    # Away from balance the dual is the buy or the sell price; say so exactly.
    inside = np.clip(np.where(np.isnan(duals), buy, duals), sell, buy)
    balanced = np.abs(grid) <= _BALANCED * np.abs(flows["load"]).mean()
    price = np.where(balanced, inside, np.where(grid > 0, buy, sell))
    peak_price = _peak_prices(prices, grid)
    # Curtailment falls alike on the new PV, and on what older PV exports.
    generation = (
        flows["pv"] + fleet.load_summary.zone_import.sum(axis=0) - flows["load"] - flows["car"]
    )
    curtailed = np.divide(flows["curtailed"], generation, out=0 * grid, where=generation > 0)
    pv_price = (sell if sold.any() else price + peak_price) * (1 - curtailed)
    wear_cost = -(fleet.settings.rules.wear_cost or 0) * np.minimum(flows["action"], 0).sum()
    return _GroupPlan(
        adopted=adopters.shares(),
        cost=float(flows["bill"] + wear_cost),
        wear_cost=wear_cost,
        rest=float(flows["bill"] - grid @ (price + peak_price) + sold @ sell),
        price=price,
        peak_price=peak_price,
        pv_price=pv_price,
        battery_flow=flows["battery"],
        buy=buy,
        sell=sell,
        grid=flows["grid"],
    )


def _group_plan(job: Job) -> _GroupPlan:
    reason = job.prices.not_convex or ("a price is negative" if job.prices.any_prices else None)
    if reason:
        raise InputError(
            f"sharing needs a convex bill, so that each step has a marginal price, but under "
            f"{job.prices.name} {reason}. study=coordination gives the group's gain."
        )
    if not job.fleet.settings.plans or job.fleet.settings.forecast != "perfect":
        raise InputError(
            "sharing needs the marginal prices of an optimal plan under perfect foresight. Drop "
            "controller and forecast."
        )
    if job.prices.demand and job.fleet.settings.horizon_days not in (1, "all"):
        raise InputError(
            "Under demand charges, sharing needs one LP for each day or for the whole period. Set "
            "horizon_days to 1 or all."
        )
    if job.fleet.has_smart_cars:
        raise InputError(
            "sharing needs the marginal prices of one LP for the group, which has no smart car in "
            "it. Set car.charging=on_arrival, or use study=coordination for the group's gain."
        )
    key = "group plan", job.fleet.key, job.prices.fingerprint, job.options
    return job.fleet.memo.recall(key, lambda: _solve_group(job.fleet, job.prices, job.options))


def _own_flows(fleet: Fleet, load_price: Floats, pv_price: Floats) -> Columns:
    """What each home's load costs at the group's prices, and what its PV would be worth."""

    def work(homes: Homes) -> Columns:
        tile = homes.tile
        with_car = tile.load if tile.car is None else tile.load + tile.car
        load, pv_yield = (np.reshape(a, (len(a), -1)) for a in (with_car, tile.pv_yield))
        return {
            "load": np.maximum(load, 0) @ load_price + np.minimum(load, 0) @ pv_price,
            "pv": fleet.systems.pv_kw[homes.rows] * (pv_yield @ pv_price),
        }

    return for_each_home("Billing", (load_price, pv_price), fleet, work)


def _bills(job: Job, adopted: Floats) -> dict[str, Floats]:
    """Each home's mean bills, if these shares of it are among the group's adopters."""
    fleet, plan = job.fleet, _group_plan(job)
    (alone,) = evaluate(fleet, [Case(job.prices)])
    price, storage_kwh = plan.price + plan.peak_price, fleet.systems.storage_kwh
    key = "own flows", fleet.key, job.prices.fingerprint, job.options
    own = fleet.memo.recall(key, lambda: _own_flows(fleet, price, plan.pv_price))
    battery_share = storage_kwh / ((storage_kwh * plan.adopted) @ fleet.weights or 1)
    system = battery_share * (price @ plan.battery_flow + plan.wear_cost) - own["pv"]
    shared = own["load"] + adopted * system + plan.rest / fleet.customers
    alone_bill = adopted * alone.bill + (1 - adopted) * alone.baseline
    return {
        "baseline_bill": alone.baseline,
        "alone_bill": alone_bill,
        "shared_bill": shared,
        "gain": alone_bill - shared,
    }


def _sharing_frame(job: Job) -> pd.DataFrame:
    adopted = _group_plan(job).adopted
    columns = _bills(job, adopted)
    if job.fleet.population.weights is not None:
        columns["adopted"] = adopted
    return home_frame(job.fleet, policy=job.prices.policy, adopter=adopted > 0, **columns)


def adopters_and_others(job: Job) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bills of the two kinds of customer. A home that adopts in part is in both."""
    adopted, parts = _group_plan(job).adopted, []
    for kind, share in ((1.0, adopted), (0.0, 1 - adopted)):
        rows = pd.DataFrame(_bills(job, np.full_like(adopted, kind)))
        parts.append(rows.assign(weight=share * job.fleet.weights).query("weight > 0"))
    return parts[0], parts[1]


def _prices_frame(job: Job) -> pd.DataFrame:
    plan = _group_plan(job)
    columns = {
        "price": plan.price,
        "buy": plan.buy,
        "sell": plan.sell,
        "peak_price": plan.peak_price,
        "grid": plan.grid,
    }
    return pd.DataFrame({"timestamp": job.fleet.calendar.steps} | columns)


def frames(job: Job) -> Frames:
    return {"sharing": _sharing_frame(job), "internal_prices": _prices_frame(job)}


def group_cost(job: Job) -> float:
    """What the group pays its supplier, against which the shares can be checked."""
    return _group_plan(job).cost


def sharing(
    population: Population,
    policy: Policy = 1,
    adoption: float = 0.5,
    *,
    pattern: str = "forward",
    settings: Settings | None = None,
) -> pd.DataFrame:
    """Each household's bill alone, and its share of the group's bill, under perfect foresight.

    Each battery does its share of the group's plan, by capacity, and each home pays for its own
    flow in each step at the group's marginal price. The shares add up to the group's cost.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff.
        adoption: The share of homes that adopt.
        pattern: Who adopts first: "forward" (the best savings per kW), "reverse" or "random".
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each `household`, with whether it is an `adopter`. In money for the period, it
        pays `baseline_bill` with no system, `alone_bill` outside the group and `shared_bill` in
        it. `gain` is the gap between the last two. With weights, `adopted` is the share of the
        home that adopts, and its bills are the blend.
    """
    fleet, uptake = Fleet(population, settings), Uptake(adoption, pattern)
    return _sharing_frame(Job(fleet, [fleet.prices(policy)], options=uptake))


def internal_prices(
    population: Population,
    policy: Policy = 1,
    adoption: float = 0.5,
    *,
    pattern: str = "forward",
    settings: Settings | None = None,
) -> pd.DataFrame:
    """The prices at which the homes in `sharing` trade with each other.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff.
        adoption: The share of homes that adopt.
        pattern: Who adopts first: "forward" (the best savings per kW), "reverse" or "random".
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each step's `timestamp`. Per kWh, `price` is the group's marginal price, `buy`
        and `sell` are its supplier's, and `peak_price` is what a demand charge adds. `grid` is
        the group's import in kWh; negative exports.
    """
    fleet, uptake = Fleet(population, settings), Uptake(adoption, pattern)
    return _prices_frame(Job(fleet, [fleet.prices(policy)], options=uptake))
