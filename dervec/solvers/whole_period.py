"""Solves the whole period as one problem, with any solver."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dervec.solvers.flows import carried_out
from dervec.solvers.problem import Carry, Days, Outcome, Site


def _a_window_for_each_period(as_one: Days, days: Days, start: Carry) -> tuple[Days, Carry]:
    """Split each demand window at its restarts, because a single long day cannot have restarts."""
    assert start.peak is not None
    rate, restart = np.asarray(days.demand_rate), np.asarray(days.demand_restart)
    rates, paid = [], []
    for window, period in enumerate(np.cumsum(restart, axis=0).swapaxes(0, 1)):
        for number in np.unique(period):
            rates.append((rate[:, window] * (period == number)[..., None]).reshape(-1, 1))
            paid.append(start.peak[window] * (number == 0))
    never: Any = np.zeros((1, len(rates), 1), bool)
    as_one = as_one._replace(demand_rate=jnp.stack(rates)[None], demand_restart=never)
    return as_one, start._replace(peak=jnp.stack(paid))


@dataclass(frozen=True)
class WholePeriod:
    """Plans once, as if the period were one long day. Only HiGHS may be given demand charges."""

    solver: Any

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        count, steps = days.net_load.shape[:2]
        series = days._replace(demand_rate=None, demand_restart=None)
        as_one = jax.tree.map(lambda array: array.reshape(1, count * steps, -1), series)
        if days.demand_rate is None:
            whole = self.solver.run(site, as_one, start)
        else:
            whole = self.solver.run(site, *_a_window_for_each_period(as_one, days, start))
        flows, price = jax.tree.map(
            lambda array: jnp.reshape(array, (count, steps, -1)),
            (whole.flows._replace(peak_rise=None), whole.marginal_price),
        )
        if days.demand_rate is not None:
            flows = carried_out(site, days, start, flows.action)
        converged = None if whole.converged is None else jnp.repeat(whole.converged, count, axis=0)
        return Outcome(flows, converged, price)
