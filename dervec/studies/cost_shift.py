"""Who pays for the revenue that adopters take away, and where adoption and rates then settle."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dervec.array_types import Floats
from dervec.engine.fleet.groups import Adoption, adopted
from dervec.errors import warn


class Stakes(NamedTuple):
    """What each home's adoption changes over the period, [homes]."""

    baseline: Floats
    lost_revenue: Floats
    avoided_cost: Floats | None  # unknown without wholesale prices


def shift_columns(stakes: Stakes, adoptions: list[Adoption]) -> dict[str, Floats]:
    """The utility's and the other homes' side of each count of each order."""
    lost = adopted(stakes.lost_revenue, adoptions)
    unknown = np.full(len(lost), np.nan)
    avoided = unknown if stakes.avoided_cost is None else adopted(stakes.avoided_cost, adoptions)
    shift, baseline = lost - np.nan_to_num(avoided), stakes.baseline.sum()
    # Bills that add up to nothing, or to a credit, recover nothing however far they rise.
    rise = np.where(shift == 0, 0.0, shift / np.where(baseline > lost, baseline - lost, np.nan))
    others = len(stakes.baseline) - np.concatenate([counts for _, counts in adoptions])
    mean_bill = (baseline - adopted(stakes.baseline, adoptions)) / np.where(others, others, np.nan)
    return {
        "lost_revenue": lost,
        "avoided_cost": avoided,
        "cost_shift": shift,
        "rate_rise": rise,
        "non_adopter_bill_rise": rise * mean_bill,
    }


def warn_about_negative_rates(table: pd.DataFrame) -> None:
    if (table["rate_rise"] < -1).any():
        warn(
            "rate_rise is below -100%, which would turn every price negative: the avoided cost is "
            "more than all the homes' bills before adoption. Check that data.wholesale is in the "
            "tariff's currency, and the units of both."
        )


def settle(stakes: Stakes, system_cost: Floats, could_adopt: int) -> pd.DataFrame:
    """Let every home adopt that gains by it, raise all prices to make up, and repeat.

    Prices that all rise by one factor change no plan, and raise every saving by that factor.
    """
    homes, gains = len(system_cost), stakes.lost_revenue > 0
    break_even = np.where(gains, system_cost / np.where(gains, stakes.lost_revenue, 1), np.inf)
    order = np.argsort(break_even, kind="stable")
    rising = break_even[order[: gains.sum()]]
    table = shift_columns(stakes, [(order, np.arange(homes + 1))])
    factor = np.nan_to_num(1 + table["rate_rise"], nan=np.inf)
    counts = [0]
    # No home takes its system down again, should rates fall.
    while (count := int(np.searchsorted(rising, factor[counts[-1]], "right"))) > counts[-1]:
        counts.append(count)
    last = counts[-1]
    found = {
        "settles": bool(last < max(could_adopt, 1) and np.isfinite(factor[last])),
        "first_adoption": counts[:2][-1] / homes,
        "adoption": last / homes,
        "adopters": last,
        "rounds": len(counts) - 1,
    }
    return pd.DataFrame([found | {name: values[last] for name, values in table.items()}])
