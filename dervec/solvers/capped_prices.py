"""Lets a solver for convex prices serve any prices, at some loss."""

from dataclasses import dataclass, replace
from typing import Any

from dervec.solvers.flows import carried_out
from dervec.solvers.ops import clip, larger
from dervec.solvers.problem import Carry, Days, Outcome, Site


@dataclass(frozen=True)
class OnCappedPrices:
    """Plans on prices moved into 0 <= sell <= buy, and carries the plan out on the true ones."""

    solver: Any

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        buy = larger(days.buy, 0.0)
        capped = days._replace(buy=buy, sell=clip(days.sell, 0.0, buy))
        plan: Outcome = self.solver.run(replace(site, curtails=False), capped, start)
        return plan._replace(flows=carried_out(site, days, start, plan.flows.action))
