"""Lets a solver that needs convex costs handle any prices, at some loss of optimality."""

from dataclasses import dataclass, replace
from typing import Any

from dervec.solvers.flows import carried_out
from dervec.solvers.ops import clip, larger
from dervec.solvers.problem import Carry, Days, Outcome, Site


@dataclass(frozen=True)
class OnCappedPrices:
    """Plans on prices clipped to 0 <= sell <= buy, and simulates the plan at the true prices."""

    solver: Any

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        buy = larger(days.buy, 0.0)
        capped = days._replace(buy=buy, sell=clip(days.sell, 0.0, buy))
        plan: Outcome = self.solver.run(replace(site, curtails=False), capped, start)
        return plan._replace(flows=carried_out(site, days, start, plan.flows.action))
