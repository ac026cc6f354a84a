"""Who pays for the revenue that adopters take away, and where adoption and rates then settle."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dervec.array_types import Floats
from dervec.engine.fleet.adopters import Adopters, adopted
from dervec.errors import warn
from dervec.model.weights import as_counts, total


class Stakes(NamedTuple):
    """What each home's adoption changes over the period, [homes]."""

    baseline: Floats
    lost_revenue: Floats
    avoided_cost: Floats | None  # unknown without wholesale prices


def rate_rise(cost_shift: Floats, revenue: Floats) -> Floats:
    """Bills that add up to nothing, or to a credit, recover nothing however far they rise."""
    return np.where(cost_shift == 0, 0.0, cost_shift / np.where(revenue > 0, revenue, np.nan))


def shift_columns(stakes: Stakes, adoptions: list[Adopters]) -> dict[str, Floats]:
    """The utility's and the other homes' side of each count of each order."""
    lost = adopted(stakes.lost_revenue, adoptions)
    unknown = np.full(len(lost), np.nan)
    avoided = unknown if stakes.avoided_cost is None else adopted(stakes.avoided_cost, adoptions)
    shift, weights = lost - np.nan_to_num(avoided), adoptions[0].weights
    baseline = total(stakes.baseline, weights)
    rise = rate_rise(shift, baseline - lost)
    others = weights.sum() - np.concatenate([adopters.counts for adopters in adoptions])
    others[others < 1e-12 * weights.sum()] = 0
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


def settle(
    stakes: Stakes, system_cost: Floats, has_system: ArrayLike, weights: Floats
) -> pd.DataFrame:
    """Let every home adopt that gains by it, raise all prices to make up, and repeat.

    Prices that all rise by one factor change no plan, and raise every saving by that factor.
    """
    gains = (stakes.lost_revenue > 0) & (weights > 0)
    break_even = np.where(gains, system_cost / np.where(gains, stakes.lost_revenue, 1), np.inf)
    order = np.argsort(break_even, kind="stable")
    rising = break_even[order[: gains.sum()]]
    customers = as_counts(np.append(0, weights[order].cumsum()), weights)
    table = shift_columns(stakes, [Adopters(order, customers, weights)])  # type: ignore[arg-type]
    factor = np.nan_to_num(1 + table["rate_rise"], nan=np.inf)
    counts = [0]
    # No home takes its system down again, should rates fall.
    while (count := int(np.searchsorted(rising, factor[counts[-1]], "right"))) > counts[-1]:
        counts.append(count)
    last = counts[-1]
    found = {
        "settles": bool(
            last < (np.count_nonzero(weights * np.asarray(has_system)) or 1)
            and np.isfinite(factor[last])
        ),
        "first_adoption": customers[counts[:2][-1]] / customers[-1],
        "adoption": customers[last] / customers[-1],
        "adopters": customers[last],
        "rounds": len(counts) - 1,
    }
    return pd.DataFrame([found | {name: values[last] for name, values in table.items()}])
