"""The settings of a run, whose `pdhg.*` keys hold even where dervec picks that solver itself."""

from dataclasses import dataclass, field, replace

from dervec.engine.settings import Settings
from dervec.solvers import PDHG, Solver, solver_name
from dervec.tariffs.prices import Prices


@dataclass(frozen=True)
class RunSettings(Settings):
    pdhg: PDHG = field(default_factory=PDHG)

    def solver_for(self, prices: Prices, feeder_limits: bool = False) -> Solver:
        chosen = super().solver_for(prices, feeder_limits)
        if self.solver is None and solver_name(chosen) == "pdhg":
            return replace(self, solver=self.pdhg).solver_for(prices, feeder_limits)
        return chosen

    def picks_pdhg(self, prices: Prices) -> bool:
        """Whether it does for the plans, or for the daily ones from which a search starts."""
        if self.solver not in (None, "exact") or not self.plans:
            return False
        searches = prices.any_prices or not prices.is_sum_of_days
        daily = replace(self, horizon_days=1, controller="optimal", solver=None)
        return solver_name((daily if searches else self).solver_for(prices)) == "pdhg"
