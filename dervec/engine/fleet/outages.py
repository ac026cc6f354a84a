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
from dervec.model import outage
from dervec.tariffs.prices import Prices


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
        need = np.reshape(float(critical_share) * tile.load - tile.pv_output, (tile.homes, -1))
        plans = [planner.run(homes, "state")]
        bills = np.empty((tile.homes, len(reserves)))
        for place, share in enumerate(reserves):
            kept = replace(tile, site=replace(site, reserve=share * site.capacity))
            plans.append(planner.run(homes._replace(tile=kept), "state", "totals"))
            bills[:, place] = planner.bill(plans[-1])
        starts = np.zeros((tile.homes, 2 + len(reserves), need.shape[1]), need.dtype)
        starts[:, 1] = site.capacity[:, None]
        for case, plan in zip((0, *range(2, starts.shape[1])), plans, strict=True):
            starts[:, case, 1:] = plan.state.reshape(tile.homes, -1)[:, :-1]
        medians, shares = outage.survival(np.asarray(need), starts, site, per_hour)
        columns = Survival(medians, shares.astype(np.float32), bills)._asdict()
        return columns | {"missed": np.sum([missed_days(each, homes) for each in plans], axis=0)}

    found = for_each_home("Outages", (prices.fingerprint, critical_share, reserves), fleet, work)
    fleet.count_solved(years := (1 + len(reserves)) * len(fleet))
    warn_if_unconverged(int(found.pop("missed").sum()), years * fleet.calendar.days)
    return Survival(**found)
