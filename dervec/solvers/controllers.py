"""Ways to control a battery that are not themselves solvers."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from dervec.solvers.flows import carried_out
from dervec.solvers.problem import Carry, Days, Outcome, Site


@dataclass(frozen=True)
class Idle:
    """Leave the battery unused."""


@dataclass(frozen=True)
class Follow:
    """Follow an existing plan, as far as the rules allow."""


@dataclass(frozen=True)
class PeakSearch:
    """Search for the cheapest peak levels, with a solver that plans with a kink at each level.

    The engine runs this search (engine/search/peaks.py), because it takes many runs of a tile.
    """

    solver: Any
    is_daily: bool = False  # each day is planned alone, given the peaks so far


@dataclass(frozen=True)
class SelfConsumption:
    """Store the surplus and cover the deficit, whatever the prices, as most home batteries do."""

    def run(self, site: Site, days: Days, start: Carry) -> Outcome:
        balance = -days.net_load / jnp.where(days.net_load > 0, site.delivery, site.draw)
        return Outcome(carried_out(site, days, start, balance))
