"""Finds each household's cheapest PV and battery sizes, a tile of homes at a time.

Sizes are [homes, 2]: kW of PV, and kWh of storage.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dervec.array_types import Floats
from dervec.engine.arrays.calls import warn_if_unconverged
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.homes import Homes, for_each_home, site_of
from dervec.engine.fleet.planner import Planner
from dervec.engine.runtime.checkpoints import Columns
from dervec.engine.search.cutting_planes import minimise, minimise_among_dips
from dervec.solvers import DP, PDHG, method_of
from dervec.tariffs.prices import Prices

# Finite-difference steps, as shares of a size. The short one needs bills exact to rounding.
_SHORT_STEP, _LONG_STEP = 5e-4, 0.02
_SETTLED = 1e-5  # the tolerance on the remaining gain, as a share of the money at stake


class _Bills:
    """Computes a tile's bills at any sizes, and counts the solves and the unconverged days."""

    def __init__(self, fleet: Fleet, planner: Planner, homes: Homes) -> None:
        self._fleet, self._planner, self._homes = fleet, planner, homes
        self.years, self.missed = np.zeros((2, len(homes.rows)), int)

    def _sized(self, sizes: Floats) -> Homes:
        fleet, homes = self._fleet, self._homes
        battery = fleet.settings.technology.battery(
            sizes[:, 1], fleet.systems.storage_kw[homes.rows], fleet.calendar.step_hours
        )
        pv_kw = sizes[:, 0].astype(fleet.settings.dtype)
        return homes._replace(tile=replace(homes.tile, pv_kw=pv_kw, site=site_of(fleet, battery)))

    def at_each(self, *sizes: Floats) -> list[Floats]:
        found = self._planner.bills(*map(self._sized, sizes))
        self.years += len(found)
        self.missed += sum(each.missed for each in found)
        return [each.bill for each in found]

    def at(self, sizes: Floats) -> Floats:
        return self.at_each(sizes)[0]

    def with_gradient(self, sizes: Floats, unit: Floats) -> tuple[Floats, Floats]:
        """Return the bills, and their forward-difference gradients per `unit` of each size."""
        planner = self._planner
        rough = not planner.is_one_run(self._homes) or isinstance(
            method_of(planner.solver), PDHG | DP
        )
        if rough or not planner.prices.is_sum_of_days:
            steps = np.broadcast_to(_LONG_STEP * unit, sizes.shape)
        else:
            # Round the sizes as the kernel will, because rounding matters in so short a step.
            dtype, larger = (
                self._fleet.settings.dtype,
                sizes + _SHORT_STEP * np.maximum(unit, sizes),
            )
            steps = larger.astype(dtype).astype(float) - sizes.astype(dtype)
        bill, *moved = self.at_each(sizes, *(sizes + steps * which for which in np.eye(2)))
        return bill, (np.stack(moved, axis=-1) - bill[:, None]) / steps * unit


def best_sizes(
    fleet: Fleet,
    prices: Prices,
    unit_costs: Floats,
    reference_kw: Floats,
    bounds: tuple[Floats, Floats],
    steps: int,
) -> Columns:
    """Search by cutting planes, and return the best sizes, their bills and bills for comparison.

    `unit_costs` are the costs of a kW and of a kWh over the period. Each home's sizes lie between
    its lower and upper `bounds`, each [homes, 2].
    """
    planner, systems = Planner(fleet, prices), fleet.systems

    def work(homes: Homes) -> dict[str, Any]:
        bills, unit = _Bills(fleet, planner, homes), reference_kw[homes.rows][..., None]
        least, most = (bound[homes.rows] for bound in bounds)

        def cost(shares: Floats) -> Floats:
            return bills.at(sizes := least + unit * shares) + sizes @ unit_costs

        def cost_and_gradient(shares: Floats) -> tuple[Floats, Floats]:
            bill, gradient = bills.with_gradient(sizes := least + unit * shares, unit)
            return bill + sizes @ unit_costs, gradient + unit * unit_costs

        room, baseline = (most - least) / unit, planner.baseline(homes).for_period.sum(axis=1)
        # Smart charging, and the curtailment of existing PV, happen with or without a purchase.
        differs = homes.smart_cars or fleet.population.existing_pv
        no_system = bills.at(0 * least) if differs else baseline
        search = minimise_among_dips if prices.not_convex else minimise
        shares, best, settled = search(
            cost, cost_and_gradient, room, cost(0 * room), _SETTLED, steps
        )
        sizes = np.where(shares == room, most, least + unit * shares)
        net_zero = np.nan_to_num(systems.net_zero_kw[homes.rows])[..., None]
        return {
            "sizes": sizes,
            "settled": settled,
            "bill": np.where(sizes.any(axis=-1), best - sizes @ unit_costs, no_system),
            "no_system": no_system,
            "baseline": baseline,
            "net_zero": bills.at(net_zero * [1, fleet.settings.technology.storage_kwh_per_kw]),
            "pv_alone": bills.at(net_zero * [1, 0]),
            "years": bills.years,
            "missed": bills.missed,
        }

    found = for_each_home("Sizing", (prices.fingerprint, unit_costs, bounds, steps), fleet, work)
    fleet.count_solved(years := int(found.pop("years").sum()))
    warn_if_unconverged(int(found.pop("missed").sum()), years * fleet.calendar.days)
    return found
