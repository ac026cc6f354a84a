"""The search for the tariff whose bills best follow what each home costs.

A trial plans every battery for one tariff. With those plans held still, bills are linear in the
tariff's numbers nearby, so the mean square of alignment is quadratic (Gauss-Newton). Its minimum
within a trust region gives the next trial. Plans jump as prices cross, which makes local minima,
so where any battery answers the prices, trials are also scattered about the best so far.

A point is the open numbers, each as a share of the way from its lower bound to its upper.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from dervec.array_types import Floats
from dervec.engine.search.quadratic import minimise
from dervec.studies.customers import Customers, Family, Outcome
from dervec.studies.neutral import TOLERANCE
from dervec.tariffs.template import Template

_NUDGE = 1e-3
_LEADERS, _SCATTERED, _FIRST_SCATTERED = 3, 8, 32
_MOST_AT_ONCE = 8  # trials in one pass, which bounds its memory
_LEAST_RADIUS, _MOST_ROUNDS, _MOST_CHECKS = 1 / 500, 40, 12
_GAIN = 1e-3  # a round that gains less than this share halves the trust region
_ON_A_BOUND = 1e-6


@dataclass(frozen=True, eq=False)
class Trial:
    """One tariff on its own plans, and how its figures change with the point. Money is a mean."""

    point: Floats
    square: float  # of alignment
    gradient: Floats
    hessian: Floats
    # The revenue less its target, and then each group's rise less the most that is allowed.
    excess: Floats
    slopes: Floats
    tolerance: float

    def _move(self, hessian: Floats, gradient: Floats, radius: float) -> Floats:
        count, lowest = len(self.point), np.append(-self.excess[0], -np.inf + self.excess[1:])
        low, high = np.maximum(-self.point, -radius), np.minimum(1 - self.point, radius)
        rows = np.vstack([self.slopes, np.eye(count)])
        move = minimise(
            hessian, gradient, rows, np.append(lowest, low), np.append(-self.excess, high)
        )
        point = np.clip(self.point + move, 0, 1)
        return np.where(np.abs(point - point.round()) < _ON_A_BOUND, point.round(), point)

    def nearest_to(self, point: Floats) -> Floats:
        """The nearest point that should keep to the revenue and to the groups' bounds."""
        return self._move(np.eye(len(point)), self.point - point, 1)

    def best_within(self, radius: float) -> Floats:
        # The region always reaches far enough to mend the revenue.
        reach = np.abs(self.mended - self.point).max()
        return self._move(self.hessian, self.gradient, radius + reach)

    @cached_property
    def mended(self) -> Floats:
        return self.point if self.is_checked else self.nearest_to(self.point)

    def fault_at(self, point: Floats) -> float:
        excess = self.excess + self.slopes @ (point - self.point)
        return float(max(abs(excess[0]), excess[1:].max(initial=0)))

    def least_slack(self) -> float | None:
        """The least easing of the groups' bounds that lets this be mended, by a linear program.

        It is None if no easing is enough to raise the revenue.
        """
        from scipy.optimize import linprog

        is_group = np.arange(len(self.excess)) > 0
        rows = np.column_stack([self.slopes, -1.0 * is_group])
        most = self.slopes @ self.point - self.excess
        cost, bounds = np.eye(rows.shape[1])[-1], [(0, 1)] * len(self.point) + [(0, None)]
        found = linprog(cost, rows[1:], most[1:], rows[:1], most[:1], bounds)
        return float(found.fun) if found.success else None

    @property
    def is_checked(self) -> bool:
        return self.fault_at(self.point) <= self.tolerance

    @property
    def is_idle(self) -> NDArray[np.bool_]:
        """Whether each number leaves every bill as it is, near this point."""
        return np.sqrt(self.hessian.diagonal() / 2) <= self.tolerance

    @cached_property
    def promise(self) -> tuple[float, float]:
        """The fault and the mean square that are left once it is mended. Less is better."""
        move = self.mended - self.point
        square = self.square + self.gradient @ move + move @ self.hessian @ move / 2
        return max(self.fault_at(self.mended) - self.tolerance, 0), float(square)


@dataclass(frozen=True)
class Goal:
    revenue: float
    residual: str
    means: csr_array  # from the customers' rows to each bounded group's mean
    most_bills: Floats  # the highest mean bill that each of those groups may have


class Search:
    def __init__(self, customers: Customers, template: Template, goal: Goal) -> None:
        self._customers, self._template, self._goal = customers, template, goal
        self._family = Family(
            lambda point: template.filled(self.values(point)),
            np.full(len(template.names), _NUDGE),
            template.is_linear,
        )
        self._mean = customers.weights / customers.weights.sum()

    def values(self, point: Floats) -> Floats:
        return self._template.low * (1 - point) + self._template.high * point

    def _trial(self, point: Floats, outcome: Outcome) -> Trial:
        goal, mean, slopes = self._goal, self._mean, outcome.slopes
        alignment = self._customers.alignment(outcome, goal.residual, goal.revenue)
        target = goal.revenue / self._customers.weights.sum()
        return Trial(
            point,
            float(mean @ alignment**2),
            2 * (mean * alignment) @ slopes,
            2 * (mean * slopes.T) @ slopes,
            np.append(mean @ outcome.bill - target, goal.means @ outcome.bill - goal.most_bills),
            np.vstack([mean @ slopes, goal.means @ slopes]),
            TOLERANCE / 2 * (abs(target) or float(mean @ np.abs(outcome.bill))),
        )

    def tried(self, points: list[Floats]) -> list[Trial]:
        trials: list[Trial] = []
        for first in range(0, len(points), _MOST_AT_ONCE):
            some = points[first : first + _MOST_AT_ONCE]
            tariffs = [(self._family, point) for point in some]
            outcomes = self._customers.under(tariffs, sums_flows=False)
            trials += map(self._trial, some, outcomes)
        return trials

    def best(self, starts: list[Trial]) -> Trial:
        """The best trial that keeps to the goal on its own plans, or else the nearest to it."""
        from scipy.stats.qmc import Halton

        trials, radius = list(starts), 1.0
        scatter = Halton(len(self._template.names), scramble=False)
        scatters = self._customers.answer_prices or not self._family.is_linear
        for number in range(_MOST_ROUNDS):
            leaders = sorted(trials, key=lambda trial: trial.promise)[: _LEADERS if scatters else 1]
            points, best = [trial.best_within(radius) for trial in leaders], leaders[0]
            if scatters:
                spread = scatter.random(_SCATTERED if number else _FIRST_SCATTERED)
                around = best.point + radius * (2 * spread - 1) if number else spread
                points += map(best.nearest_to, around)
            trials += self.tried(_new(points, trials))
            fault, square = min(trial.promise for trial in trials)
            if square > (1 - _GAIN) * best.promise[1] and fault >= (1 - _GAIN) * best.promise[0]:
                radius /= 2
            if radius < _LEAST_RADIUS:
                break
        for _ in range(_MOST_CHECKS):
            best = min(trials, key=lambda trial: trial.promise)
            if best.is_checked or best.promise[0]:
                break
            trials[trials.index(best)] = self.tried([best.mended])[0]
        return min(trials, key=lambda trial: (not trial.is_checked, trial.promise))


def _new(points: list[Floats], trials: list[Trial]) -> list[Floats]:
    known, new = [trial.point for trial in trials], []
    for point in points:
        if np.abs(np.array(known) - point).max(axis=1).min() > 10 * _ON_A_BOUND:
            known.append(point)
            new.append(point)
    return new
