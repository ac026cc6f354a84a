"""Plans under a bill that is not a sum of step prices: tiers, minimums, net metering.

Each round plans on step prices that stand in for the bill: what one more kWh would cost in each
month and period. The best plan so far is then blended with the new one, since the optimum often
ends a month just on a tier's limit, where the plans for the prices on either side both overshoot.
A blend of feasible plans is feasible. The search starts from an idle battery, and so cannot do
worse than one. The search for a longer horizon starts from the daily plan, likewise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dervec.engine.fleet.homes import GivenPlan, TariffTables, Tile
from dervec.engine.meters import metered
from dervec.engine.planning import Inputs, days_to_plan
from dervec.engine.records import only_action
from dervec.engine.runtime import devices
from dervec.engine.totals import Amounts, fold
from dervec.solvers import DP, Solver, method_of
from dervec.solvers.flows import carried_out
from dervec.solvers.ops import clip, larger
from dervec.solvers.problem import Days
from dervec.tariffs.bills import MonthlyTotals, monthly_bills

_ROUNDS, _THOROUGH_ROUNDS = 3, 14
_BLEND_DEPTH = 2
_FIRST_PULL, _SHORTER, _SETTLED = 0.5, 0.6, 1e-3
_HALVINGS = 0.5 ** np.arange(1, 8)  # of the range in which a blend's best share lies
_RELUCTANCE = 1e-6  # money: of blends that tie, as at a minimum bill, the old plan is kept


class _Candidate(NamedTuple):
    action: Array  # [days, steps, lanes]
    totals: MonthlyTotals
    wear: Array  # [lanes, months]


class _Search(NamedTuple):
    best: _Candidate  # a blend's totals are those of its parts, blended
    recent: tuple[_Candidate, ...]  # the last plan, the best blend of the last two, and so on
    weights: MonthlyTotals  # what one more unit of each total is taken to cost
    heading: Array  # [lanes, months, 4 * periods]: which way the last plan pulled the weights
    pull: Array  # [lanes, months]: how much of that way they went
    going_on: Array  # [lanes]: false once a home's plan has met the prices that it was made for
    first_bill: Array  # [lanes]: of the plan from which the search began
    first_action: Array
    converged: Array  # [days, lanes]
    marginal_price: Array | None


def _expected(inputs: Inputs) -> Days:
    """The search knows only the forecast."""
    days = days_to_plan(inputs)
    return days._replace(net_load=days.expected_load, forecast=None)


def _feasible(inputs: Inputs, action: Array) -> Array:
    tile, start = inputs.tile, inputs.tables.empty_start(inputs.tile)
    possible: Array = carried_out(tile.site, _expected(inputs), start, action, only_action).records
    return possible


def _candidate(inputs: Inputs, action: Array) -> _Candidate:
    tables, tile, ledger = inputs.tables, inputs.tile, inputs.tables.ledger
    totals = metered(tile, _expected(inputs), action).totals(tables, tile)
    wear = jnp.zeros(totals.import_kwh.shape[:2])
    if tile.site.wear_cost is not None:
        month, steps = ledger.bucket // ledger.periods, action.reshape(-1, action.shape[-1])
        (discharged,), _ = fold(_discharged, ledger.months, month, steps)
        wear = tile.site.wear_cost[:, None] * discharged
    return _Candidate(action, totals, wear)


def _discharged(action: Array) -> Amounts:
    return Amounts((larger(-action, 0.0).astype(float),), ())


def _monthly_costs(tables: TariffTables, totals: MonthlyTotals, wear: Array | float) -> Array:
    return sum(monthly_bills(totals, tables.ledger.billing), jnp.asarray(wear))


def _bill(inputs: Inputs, plan: _Candidate) -> Array:
    return _monthly_costs(inputs.tables, plan.totals, plan.wear).sum(axis=-1)


def _marginal_costs(tables: TariffTables, totals: MonthlyTotals) -> MonthlyTotals:
    weights: MonthlyTotals = jax.grad(lambda at: _monthly_costs(tables, at, 0.0).sum())(totals)
    return weights


def _by_step(inputs: Inputs, table: Array, bucket: Array) -> Array:
    """From [lanes, ...] to [days, steps, lanes]."""
    load = inputs.tile.load
    rows = jnp.asarray(table).reshape(len(table), -1).T.astype(load.dtype)
    return rows.at[bucket].get(mode="promise_in_bounds").reshape(load.shape)


def at_marginal_prices(inputs: Inputs, weights: MonthlyTotals, convex: bool) -> Days:
    """The expected days, with what one more kWh costs or earns as each step's prices."""
    days, bucket = _expected(inputs), inputs.tables.ledger.bucket
    per_import, per_export, per_cost, per_credit = (
        _by_step(inputs, each, bucket) for each in weights[:4]
    )
    buy, sell = per_import + per_cost * days.buy, -(per_export + per_credit * days.sell)
    if convex:
        sell = clip(sell, 0.0, buy := larger(buy, 0.0))
    return days._replace(buy=buy, sell=sell)


def _side_by_side(weights: MonthlyTotals) -> Array:
    return jnp.concatenate(weights[:4], axis=-1)


def _begin(shared: Any, homes: Any) -> _Search:
    inputs = Inputs(*shared, *homes)
    action = jnp.zeros_like(inputs.tile.load)
    idle = _candidate(
        inputs, action if inputs.tile.site.reserve is None else _feasible(inputs, action)
    )
    bill = _bill(inputs, idle)
    has_battery, converged = inputs.tile.site.capacity > 0, jnp.ones_like(action[:, 0], bool)
    weights = _marginal_costs(inputs.tables, idle.totals)
    heading, pull = 0 * _side_by_side(weights), jnp.full_like(idle.wear, _FIRST_PULL)
    return _Search(
        idle,
        (idle,) * _BLEND_DEPTH,
        weights,
        heading,
        pull,
        has_battery,
        bill,
        action,
        converged,
        None,
    )


def _begin_from(shared: Any, homes: Any) -> _Search:
    (*homes, search, action) = homes
    plan = _candidate(inputs := Inputs(*shared, *homes), action)
    return search._replace(best=plan, first_bill=_bill(inputs, plan), first_action=action)


def _between(share: Array, old: MonthlyTotals, new: MonthlyTotals) -> MonthlyTotals:
    """For the new totals' share in each month, [..., lanes, months]."""
    shares = *4 * [share[..., None]], share[..., None, :]
    return MonthlyTotals(*(a + s * (b - a) for s, a, b in zip(shares, old, new, strict=True)))


def _mixed(share: Array, old: _Candidate, new: _Candidate) -> tuple[MonthlyTotals, Array]:
    return _between(share, old.totals, new.totals), old.wear + share * (new.wear - old.wear)


def _best_shares(tables: TariffTables, old: _Candidate, new: _Candidate) -> tuple[Array, Array]:
    """The new plan's share in the cheapest blend, [2, lanes, months], and its cost, [2, lanes].

    Months that share a bank or a minimum may not each get what they would choose alone. So one
    share for the whole period is sought, and then one for each month.
    """

    def narrow(shares: Array, width: Array) -> tuple[Array, Array]:
        tried = jnp.clip(shares + width * jnp.array([0, -1, 1])[:, None, None, None], 0, 1)
        costs = _monthly_costs(tables, *_mixed(tried, old, new)) + _RELUCTANCE * tried
        for_period = costs.sum(axis=-1, keepdims=True)
        costs = costs.at[:, 0].set(for_period[:, 0])
        return jnp.take_along_axis(tried, costs.argmin(axis=0)[None], axis=0)[0], for_period[0]

    halves = jnp.full((2, *old.wear.shape), 0.5)
    shares, costs = jax.lax.scan(narrow, halves, jnp.append(_HALVINGS, 0))
    return shares, costs[-1, :, :, 0]


def _blend(
    inputs: Inputs, old: _Candidate, new: _Candidate, lanes: Array, thorough: bool
) -> _Candidate:
    def blended(share: Array) -> _Candidate:
        share, ledger = share * lanes[:, None], inputs.tables.ledger
        step_share = _by_step(inputs, share, ledger.bucket // ledger.periods)
        action = old.action + step_share * (new.action - old.action)
        return _Candidate(action, *_mixed(share, old, new))

    (for_period, by_month), costs = _best_shares(inputs.tables, old, new)
    if not thorough:
        return blended(jnp.where((costs[1] < costs[0])[:, None], by_month, for_period))
    # Plans that look ahead carry energy into the next month, which shares by month may not supply.
    mended = _candidate(inputs, _feasible(inputs, blended(by_month).action))
    wins, other = lanes & (_bill(inputs, mended) < costs[0]), blended(for_period)
    action = jnp.where(wins, mended.action, other.action)
    return _Candidate(action, *_mixed(1.0 * wins[:, None], other, mended))


def _round(solver: Solver, thorough: bool, shared: Any, homes: Any) -> _Search:
    (*homes, search) = homes
    inputs = Inputs(*shared, *homes)
    tables, tile = inputs.tables, inputs.tile
    days = at_marginal_prices(inputs, search.weights, not isinstance(method_of(solver), DP))
    outcome = solver.run(tile.site, days, tables.empty_start(tile), only_action)
    new = _candidate(inputs, jnp.asarray(outcome.records))
    met = _marginal_costs(tables, new.totals)
    heading = _side_by_side(met) - _side_by_side(search.weights)
    is_moving = jnp.abs(heading).max(axis=(1, 2)) > _SETTLED * jnp.abs(days.buy).mean(axis=(0, 1))
    going_on = search.going_on & is_moving
    # Steps shorten only on turning back (Kesten's rule), so that they can reach any price.
    pull = search.pull * jnp.where((heading * search.heading).sum(axis=-1) < 0, _SHORTER, 1.0)
    weights = _between(pull * going_on[:, None], search.weights, met)
    converged = search.converged
    if outcome.converged is not None:
        converged &= outcome.converged | ~search.going_on
    # Two plans in a row tend to fall on both sides of a kink of the bill, and their blend lands on
    # it. No single plan can improve on such a blend, but another blend on the same kink can.
    recent = []
    for earlier in search.recent:
        recent.append(new)
        new = _blend(inputs, earlier, new, search.going_on, thorough) if thorough else new
    best = _blend(inputs, search.best, new, search.going_on, thorough)
    return _Search(
        best,
        tuple(recent),
        weights,
        heading,
        pull,
        going_on,
        search.first_bill,
        search.first_action,
        converged,
        outcome.marginal_price,
    )


def _finish(shared: Any, homes: Any) -> GivenPlan:
    """Bill the blend itself, since its totals so far were estimates."""
    (*homes, search) = homes
    inputs = Inputs(*shared, *homes)
    found = _candidate(inputs, _feasible(inputs, search.best.action))
    action = jnp.where(_bill(inputs, found) <= search.first_bill, found.action, search.first_action)
    return GivenPlan(action, search.converged, search.weights, search.marginal_price)


def _after_rounds(solver: Solver, thorough: bool, shared: Any, homes: Any, search: Any) -> Any:
    one_round: Callable[..., _Search] = devices.with_solver(_round, solver, thorough)
    for _ in range(_THOROUGH_ROUNDS if thorough else _ROUNDS):
        search = one_round(shared, (*homes, search))
        if not np.any(search.going_on):
            break
    return search


def search_plans(
    daily: Solver, solver: Solver, shared: tuple[Any, ...], homes: tuple[Tile, Any]
) -> GivenPlan:
    """A stack's plans. `shared` and `homes` are the two halves of `Inputs`."""
    start = devices.sharded(_begin)(shared, homes)
    search = _after_rounds(daily, False, shared, homes, start)
    plan: GivenPlan = devices.sharded(_finish)(shared, (*homes, search))
    if solver != daily:
        start = devices.sharded(_begin_from)(shared, (*homes, start, plan.action))
        search = _after_rounds(solver, True, shared, homes, start)
        plan = devices.sharded(_finish)(shared, (*homes, search))
    return plan
