"""Plans under a bill that is not a sum of step prices: tiers, minimums, net metering.

Each round plans on step prices that stand in for the bill: what one more kWh would cost in each
month and period. The best plan so far is then blended with the new one, since the optimum often
ends a month just on a tier's limit, where the plans for the prices on either side both overshoot.
A blend of feasible plans is feasible. The search starts from an idle battery, and so cannot do
worse than one. The search for a longer horizon starts from the daily plan, likewise.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dervec.array_types import Floats
from dervec.engine.search.peaks import run_planned
from dervec.engine.totals import Ledger
from dervec.solvers import Control, Follow, Idle, Solver
from dervec.solvers.tile import Results, Tile, Values
from dervec.tariffs.bills import MonthlyTotals, marginal_costs, monthly_bills

_ROUNDS, _THOROUGH_ROUNDS = 3, 14
_BLEND_DEPTH = 2
_FIRST_STEP, _SHORTER = 0.5, 0.6  # the step size of the price update, and its cut on turning back
_SETTLED = 1e-3  # of the mean buy price
_HALVINGS = 0.5 ** np.arange(1, 8)  # of the range in which a blend's best share lies
_RELUCTANCE = 1e-6  # money: of blends that tie, as at a minimum bill, the old plan is kept


class SearchedPlan(NamedTuple):
    results: Results  # the actions and totals, on the load that was expected
    converged: Values  # [homes, days], or None
    marginal_costs: Values  # where the search ended, as in `Tile`
    marginal_price: Values  # of the last plan, as in `Results`


class _Candidate(NamedTuple):
    action: Values
    totals: MonthlyTotals  # a blend's totals are those of its parts, blended
    wear: Floats  # [homes, months], with the penalty for passing a feeder's limits


def _between(share: Floats, old: MonthlyTotals, new: MonthlyTotals) -> MonthlyTotals:
    """For the new totals' share in each month, [..., homes, months]."""
    shares = *4 * [share[..., None]], share[..., None, :]
    return MonthlyTotals(*(a + s * (b - a) for s, a, b in zip(shares, old, new, strict=True)))


def _mixed(share: Floats, old: _Candidate, new: _Candidate) -> tuple[MonthlyTotals, Floats]:
    return _between(share, old.totals, new.totals), old.wear + share * (new.wear - old.wear)


def _side_by_side(costs: MonthlyTotals) -> Floats:
    """[homes, 4, months, periods]. Peaks are left out, since the solver prices them itself."""
    return np.stack(costs[:4], axis=1)


class _Search:
    """The search for one tile, which knows only the forecast."""

    def __init__(self, tile: Tile, ledger: Ledger) -> None:
        self._tile, self._ledger = replace(tile, on_forecast=True), ledger
        self._billing = ledger.prices.billing
        firsts = np.searchsorted(ledger.prices.month, np.arange(len(self._billing.fixed) + 1))
        self._months = [slice(first, end) for first, end in pairwise(firsts)]
        # Even an idle battery has to keep its reserve.
        still = {"plan": np.zeros((1, *tile.load.shape[1:]), tile.load.dtype)}
        self.idle = self._run(Idle() if tile.site.reserve is None else Follow(), **still)[0]
        self._first_costs = _side_by_side(marginal_costs(self.idle.totals, self._billing))

    def _run(self, control: Control, **changes: Any) -> tuple[_Candidate, Results]:
        found = run_planned(control, replace(self._tile, **changes), "action", "totals")
        totals, wear_cost = self._ledger.totals(found), self._tile.site.wear_cost
        wear = totals.discharged * (0.0 if wear_cost is None else wear_cost[:, None])
        # The kinks of a search for peaks only stand in for charges that the bill has already.
        wear += self._tile.has_feeder_limits * totals.penalty
        return _Candidate(found.action, totals.monthly, wear), found

    def _carried_out(self, action: Values) -> _Candidate:
        return self._run(Follow(), plan=action)[0]

    def _monthly_costs(self, totals: MonthlyTotals, wear: Floats) -> Floats:
        costs: Floats = monthly_bills(totals, self._billing).total + wear
        return costs

    def _bill(self, plan: _Candidate) -> Floats:
        return self._monthly_costs(plan.totals, plan.wear).sum(axis=-1)

    def _best_share(
        self, old: _Candidate, new: _Candidate, by_month: bool
    ) -> tuple[Floats, Floats]:
        """The new plan's share in the cheapest blend, [homes, months], and its cost, by bisection.

        Each month has a share of its own, or else all have one.
        """

        def cost_at(shares: Floats) -> Floats:
            costs = self._monthly_costs(*_mixed(shares, old, new)) + _RELUCTANCE * shares
            return costs if by_month else costs.sum(axis=-1, keepdims=True)

        share = np.full_like(old.wear, 0.5)
        cost = cost_at(share)
        for width in _HALVINGS:
            tried = np.stack([share - width, share + width]).clip(0, 1)
            for other, other_cost in zip(tried, cost_at(tried), strict=True):
                np.copyto(share, other, where=other_cost < cost)
                cost = np.minimum(cost, other_cost)
            if by_month and self._billing.links_months:
                cost = cost_at(share)
        return share, cost.sum(axis=-1)

    def _blended(self, share: Floats, old: _Candidate, new: _Candidate) -> _Candidate:
        action = np.empty(new.action.shape, new.action.dtype)
        blend, before, after = (a.reshape(len(share), -1) for a in (action, old.action, new.action))
        for steps, part in zip(self._months, share.T.astype(action.dtype), strict=True):
            change = after[:, steps] - before[:, steps]  # a month at a time stays in cache
            change *= part[:, None]
            np.add(before[:, steps], change, out=blend[:, steps])
        return _Candidate(action, *_mixed(share, old, new))

    def _cheaper(self, is_new: Any, old: _Candidate, new: _Candidate) -> _Candidate:
        if is_new.all() or not is_new.any():
            return new if is_new.all() else old
        action = np.where(is_new[:, None, None], new.action, old.action)
        return _Candidate(action, *_mixed(is_new[:, None] + 0 * old.wear, old, new))

    def _blend(self, old: _Candidate, new: _Candidate, homes: Any, thorough: bool) -> _Candidate:
        by_month, cost = self._best_share(old, new, by_month=True)
        by_month *= homes[:, None]
        if not (thorough or self._billing.links_months):
            return self._blended(by_month, old, new)
        # Months that share a bank or a minimum may not each get what they would choose alone.
        for_period, period_cost = self._best_share(old, new, by_month=False)
        for_period *= homes[:, None]
        if not thorough:
            is_by_month = (cost < period_cost)[:, None]
            return self._blended(np.where(is_by_month, by_month, for_period), old, new)
        # Plans that look ahead carry energy into the next month, which its share may not supply.
        mended = self._carried_out(self._blended(by_month, old, new).action)
        wins = homes & (self._bill(mended) < period_cost)
        return self._cheaper(wins, self._blended(for_period, old, new), mended)

    def improve(
        self, first: _Candidate, solver: Solver, thorough: bool
    ) -> tuple[_Candidate, SearchedPlan]:
        """A plan that costs no more than `first`."""
        tile, best, recent = self._tile, first, [self.idle] * _BLEND_DEPTH
        costs, last_heading, step_size = self._first_costs, 0.0, _FIRST_STEP
        settled = _SETTLED * np.abs(np.asarray(tile.buy)).mean(axis=(1, 2))
        going_on, converged = np.broadcast_to(tile.site.capacity > 0, tile.homes), None

        def as_in_tile(costs: Floats) -> Floats:
            return costs.reshape(tile.homes, 4, -1).astype(tile.load.dtype)

        for _ in range(_THOROUGH_ROUNDS if thorough else _ROUNDS):
            new, found = self._run(solver, marginal_costs=as_in_tile(costs))
            heading = _side_by_side(marginal_costs(new.totals, self._billing)) - costs
            if found.converged is not None:
                met = found.converged | ~going_on[:, None]
                converged = met if converged is None else converged & met
            # Two plans in a row tend to fall on both sides of a kink of the bill, and their blend
            # lands on it. No single plan can improve on such a blend, but another like it can.
            for depth in range(_BLEND_DEPTH if thorough else 0):
                recent[depth], new = new, self._blend(recent[depth], new, going_on, thorough)
            best = self._blend(best, new, going_on, thorough)

            going_on = going_on & (np.abs(heading).max(axis=(1, 2, 3)) > settled)
            # Steps shorten only on turning back (Kesten's rule), so that they can reach any price.
            turns_back = (heading * last_heading).sum(axis=(1, 3), keepdims=True) < 0
            step_size = step_size * np.where(turns_back, _SHORTER, 1.0)  # type: ignore[assignment]
            costs = costs + step_size * going_on[:, None, None, None] * heading
            last_heading = heading  # type: ignore[assignment]
            if not going_on.any():
                break

        best, done = self._run(Follow(), plan=best.action)  # a blend's totals were only estimates
        if (is_worse := self._bill(best) > self._bill(first)).any():
            best, done = self._run(Follow(), plan=self._cheaper(~is_worse, first, best).action)
        return best, SearchedPlan(done, converged, as_in_tile(costs), found.marginal_price)


def search_plan(tile: Tile, ledger: Ledger, solver: Solver, daily: Solver | None) -> SearchedPlan:
    """The tile's plans by `solver`, starting from those by `daily`, which plans one day ahead."""
    search = _Search(tile, ledger)
    if daily is None:
        return search.improve(search.idle, solver, thorough=True)[1]
    best, plan = search.improve(search.idle, daily, thorough=False)
    return plan if solver == daily else search.improve(best, solver, thorough=True)[1]


def costs_for_planning(totals: MonthlyTotals, ledger: Ledger) -> Floats:
    """The marginal costs at these totals, as a tile takes them."""
    costs = _side_by_side(marginal_costs(totals, ledger.prices.billing))
    return costs.reshape(len(costs), 4, -1)
