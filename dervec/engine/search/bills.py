"""Planning by successive linearisation, for bills that are not a sum of step prices.

Tiers, minimum bills and net metering give such bills. Each round plans on the bill's marginal
prices: what one more kWh would cost in each month and tariff period. The new plan is then blended
with the best so far, because the optimum often ends a month exactly on a tier's limit, which the
plans for the prices on either side both overshoot. A blend of feasible plans is feasible.

The search starts from an idle battery, so it never does worse than one. Likewise, the search for a
longer horizon starts from the daily plan.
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
_FIRST_STEP, _SHORTER = 0.5, 0.6  # the price update's step size, and its factor after a reversal
_SETTLED = 1e-3  # the tolerance on marginal prices, as a share of the mean buy price
_HALVINGS = 0.5 ** np.arange(1, 8)  # the step lengths of the search for a blend's best share
_RELUCTANCE = 1e-6  # a tiny cost on the new plan, so that ties (as at a minimum bill) keep the old


class SearchedPlan(NamedTuple):
    results: Results  # the actions and totals, on the forecast load
    converged: Values  # [homes, days], or None
    marginal_costs: Values  # the marginal costs at which the search ended, as in `Tile`
    marginal_price: Values  # from the last plan, as in `Results`


class _Candidate(NamedTuple):
    action: Values
    totals: MonthlyTotals  # for a blend, an estimate: the blend of the two plans' totals
    wear: Floats  # [homes, months], including the penalty for exceeding a feeder's limits


def _between(share: Floats, old: MonthlyTotals, new: MonthlyTotals) -> MonthlyTotals:
    """Interpolate two sets of totals. `share` is the weight of `new`, [..., homes, months]."""
    shares = *4 * [share[..., None]], share[..., None, :]
    return MonthlyTotals(*(a + s * (b - a) for s, a, b in zip(shares, old, new, strict=True)))


def _mixed(share: Floats, old: _Candidate, new: _Candidate) -> tuple[MonthlyTotals, Floats]:
    return _between(share, old.totals, new.totals), old.wear + share * (new.wear - old.wear)


def _side_by_side(costs: MonthlyTotals) -> Floats:
    """Stack the energy costs as [homes, 4, months, periods]. The solver prices peaks itself."""
    return np.stack(costs[:4], axis=1)


class _Search:
    """The search for one tile's plans. It sees only the forecast, never the true load."""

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
        # Only a feeder's penalty counts: the bill already has the charges that peak kinks model.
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
        """Bisect for the cheapest blend of two plans.

        Returns the new plan's share, [homes, months], and the blend's cost for each home. With
        `by_month` each month has its own share, and otherwise all months have the same one.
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
            # Nearly all homes keep one of the two plans whole, and copying is faster than mixing.
            mostly_new = part.mean() > 0.5
            blend[:, steps] = (after if mostly_new else before)[:, steps]
            homes = np.flatnonzero(part != mostly_new)
            own = part[homes, None]
            blend[homes, steps] = (1 - own) * before[homes, steps] + own * after[homes, steps]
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
        # Months linked by banked credit or a minimum bill may do better with one common share.
        for_period, period_cost = self._best_share(old, new, by_month=False)
        for_period *= homes[:, None]
        if not thorough:
            is_by_month = (cost < period_cost)[:, None]
            return self._blended(np.where(is_by_month, by_month, for_period), old, new)
        # Multi-day plans carry energy between months, so a blend with monthly shares may be
        # infeasible. Simulating it gives its true bill.
        mended = self._carried_out(self._blended(by_month, old, new).action)
        wins = homes & (self._bill(mended) < period_cost)
        return self._cheaper(wins, self._blended(for_period, old, new), mended)

    def improve(
        self, first: _Candidate, solver: Solver, thorough: bool
    ) -> tuple[_Candidate, SearchedPlan]:
        """Search from `first`, and return a plan that costs no more, with its results."""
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
            # Consecutive plans tend to fall on opposite sides of a kink in the bill, and their
            # blend lands on the kink. Only another such blend, and no single plan, can improve on
            # it.
            for depth in range(_BLEND_DEPTH if thorough else 0):
                recent[depth], new = new, self._blend(recent[depth], new, going_on, thorough)
            best = self._blend(best, new, going_on, thorough)

            going_on = going_on & (np.abs(heading).max(axis=(1, 2, 3)) > settled)
            # The step shrinks only on a reversal (Kesten's rule), so any price stays reachable.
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
    """Search for the tile's cheapest plans with `solver`.

    The search starts from the plans of `daily`, a solver with a one-day horizon, or from an idle
    battery if `daily` is None.
    """
    search = _Search(tile, ledger)
    if daily is None:
        return search.improve(search.idle, solver, thorough=True)[1]
    best, plan = search.improve(search.idle, daily, thorough=False)
    return plan if solver == daily else search.improve(best, solver, thorough=True)[1]


def costs_for_planning(totals: MonthlyTotals, ledger: Ledger) -> Floats:
    """Return the bill's marginal costs at these totals, in the layout of `Tile.marginal_costs`."""
    costs = _side_by_side(marginal_costs(totals, ledger.prices.billing))
    return costs.reshape(len(costs), 4, -1)
