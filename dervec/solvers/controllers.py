"""Ways to run a battery that need no solver."""

from dataclasses import dataclass

import jax.numpy as jnp

from dervec.solvers.flows import carried_out
from dervec.solvers.problem import Carry, Days, Outcome, Site


@dataclass(frozen=True)
class Idle:
    """The battery is left out."""


@dataclass(frozen=True)
class Follow:
    """Carry out a plan that is made already, as far as the rules allow."""


@dataclass(frozen=True)
class SelfConsumption:
    """Store the surplus and cover the deficit, whatever the prices, as most home batteries do."""

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        balance = -days.net_load / jnp.where(days.net_load > 0, site.delivery, site.draw)
        return Outcome(carried_out(site, days, start, balance))
