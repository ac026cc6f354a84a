"""Each home's bill in each year of its system's life, at today's prices."""

from typing import NamedTuple

import numpy as np

from dervec.array_types import Floats
from dervec.digest import digest
from dervec.engine.arrays.calls import warn_if_unconverged
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.homes import Homes, for_each_home
from dervec.engine.fleet.planner import Planner
from dervec.engine.runtime.checkpoints import Columns
from dervec.tariffs.prices import Prices


class YearlyBills(NamedTuple):
    """Bills for the study period, including any wear cost."""

    baseline: Floats  # [homes]
    with_system: Floats  # [homes, years]
    with_pv_alone: Floats


def yearly_bills(
    fleet: Fleet, prices: Prices, pv_left: Floats, storage_left: Floats
) -> YearlyBills:
    """Solve each year separately, and return the bills.

    `pv_left` and `storage_left` are the shares of PV output and battery capacity left in each year.
    """
    planner = Planner(fleet, prices)
    if not fleet.systems.pv_kw.any():
        pv_left = np.ones_like(pv_left)
    # Years with the same degradation are solved only once.
    ages, age_of = np.unique(np.column_stack([pv_left, storage_left]), axis=0, return_inverse=True)
    pv_ages, pv_age_of = np.unique(pv_left, return_inverse=True)

    def work(homes: Homes) -> Columns:
        aged = planner.bills(*(homes.scaled(*shares) for shares in ages))
        pv_alone = planner.bills_without_battery(*(homes.scaled(share, 0) for share in pv_ages))
        return {
            "baseline": planner.baseline(homes).for_period.sum(axis=1),
            "with_system": np.column_stack([each.bill for each in aged])[:, age_of],
            "with_pv_alone": np.column_stack([each.bill for each in pv_alone])[:, pv_age_of],
            "missed": np.sum([each.missed for each in aged], axis=0),
        }

    def solve() -> YearlyBills:
        found = for_each_home("Ageing", key, fleet, work)
        fleet.count_solved(years := len(ages) * len(fleet))
        warn_if_unconverged(int(found.pop("missed").sum()), years * fleet.calendar.days)
        return YearlyBills(**found)

    key = digest(fleet.key, prices.fingerprint, pv_left, storage_left)
    bills: YearlyBills = fleet.memo.recall_lately(("ageing", key), solve)
    return bills
