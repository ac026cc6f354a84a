"""How long each home lasts in an outage, starting from its planned state of charge."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dervec.array_types import Floats
from dervec.engine.arrays.calls import warn_if_unconverged
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.homes import Homes, for_each_home
from dervec.engine.fleet.planner import Planner, missed_days
from dervec.engine.runtime.checkpoints import Columns
from dervec.model.outage import LONGEST_HOURS, steps_survived
from dervec.tariffs.prices import Prices

OUTAGE_HOURS = 1, 2, 4, 8, 12, 18, 24, 36, 48, 72, 120, LONGEST_HOURS


class Survival(NamedTuple):
    """Statistics over the outages that start at each step.

    The cases are the planned state of charge, a full battery, and then the plan with each reserve.
    """

    median_hours: Floats  # [homes, cases]
    share_lasting: Floats  # [homes, cases, `OUTAGE_HOURS`]
    reserve_bill: Floats  # [homes, reserves], for the period


def survival(
    fleet: Fleet, prices: Prices, critical_share: float, reserves: Sequence[float]
) -> Survival:
    planner, per_hour = Planner(fleet, prices), fleet.calendar.steps_per_hour

    def work(homes: Homes) -> Columns:
        tile, site = homes.tile, homes.tile.site
        need = np.asarray(float(critical_share) * tile.load - tile.pv_output).reshape(
            tile.homes, -1
        )

        def lasting(start: Floats) -> tuple[Floats, Floats]:
            steps = np.sort(steps_survived(need, start, site, per_hour), axis=1)
            failed = [np.searchsorted(home, np.multiply(OUTAGE_HOURS, per_hour)) for home in steps]
            middle = steps[:, [(steps.shape[1] - 1) // 2, steps.shape[1] // 2]].mean(axis=1)
            return middle / per_hour, 1 - np.array(failed) / steps.shape[1]

        def at_each_start(state: Floats) -> Floats:
            return np.pad(state.reshape(tile.homes, -1)[:, :-1], ((0, 0), (1, 0)))

        plan = planner.run(homes, "state")
        found = [lasting(at_each_start(plan.state)), lasting(site.capacity[:, None] + 0 * need)]
        bills = np.empty((tile.homes, len(reserves)))
        for place, share in enumerate(reserves):
            kept = replace(tile, site=replace(site, reserve=share * site.capacity))
            with_reserve = planner.run(homes._replace(tile=kept), "state", "totals")
            found.append(lasting(at_each_start(with_reserve.state)))
            bills[:, place] = planner.bill(with_reserve)
        medians, shares = (np.stack(each, axis=1) for each in zip(*found, strict=True))
        columns = Survival(medians, shares.astype(np.float32), bills)._asdict()
        return columns | {"missed": missed_days(plan, homes)}

    found = for_each_home("Outages", (prices.fingerprint, critical_share, reserves), fleet, work)
    fleet.count_solved((1 + len(reserves)) * len(fleet))
    warn_if_unconverged(int(found.pop("missed").sum()), len(fleet) * fleet.calendar.days)
    return Survival(**found)
