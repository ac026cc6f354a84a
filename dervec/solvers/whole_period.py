"""The whole period as one problem, for any solver."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from dervec.solvers.problem import Carry, Days, Outcome, Site


@dataclass(frozen=True)
class WholePeriod:
    """Plans once, as if the period were one long day."""

    solver: Any

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        count, steps = days.net_load.shape[:2]
        as_one = jax.tree.map(lambda array: array.reshape(1, count * steps, -1), days)
        whole = self.solver.run(site, as_one, start)
        flows, price = jax.tree.map(
            lambda array: jnp.reshape(array, (count, steps, -1)),
            (whole.flows, whole.marginal_price),
        )
        converged = None if whole.converged is None else jnp.repeat(whole.converged, count, axis=0)
        return Outcome(flows, converged, price)
