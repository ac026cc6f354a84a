"""Demand charges in the form that the peak search needs, and the limits of that search."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.solvers.equipment import DemandCharge
from dervec.solvers.exact import native
from dervec.solvers.tile import MOST_KINKS

_MOST_CHARGES = MOST_KINKS - 1  # one kink is reserved for a feeder's limit


class PeakCharges(NamedTuple):
    rate: Floats  # [charges, steps of all days]
    period: NDArray[np.int32]  # [steps of all days], counted from 0


def peak_charges(charges: Sequence[DemandCharge], days: int, steps: int) -> PeakCharges | None:
    """Return the charges' rates and billing periods.

    The result is None unless all charges have the same billing periods, each of them contiguous.
    """
    labels = [np.broadcast_to(charge.period, (days, steps)).ravel() for charge in charges]
    begins = np.array([each[1:] != each[:-1] for each in labels])
    if (begins != begins[0]).any() or any(len(np.unique(a)) <= begins[0].sum() for a in labels):
        return None
    rates = [np.broadcast_to(charge.rate, (days, steps)).ravel() for charge in charges]
    return PeakCharges(np.array(rates, float), np.append(0, begins[0].cumsum()).astype(np.int32))


def why_no_peak_search(
    charges: Sequence[DemandCharge], days: int, steps: int, daily: bool, traced: bool = False
) -> str:
    """Return why the exact solver cannot plan under these charges, or "" if it can."""
    if traced:
        return "inside jit, vmap or grad"
    if (found := peak_charges(charges, days, steps)) is None:
        return "whose billing periods differ, or come round again"
    if not daily:
        return f"with over {_MOST_CHARGES} windows" if len(charges) > _MOST_CHARGES else ""
    by_day = found.period.reshape(days, steps)
    if len(charges) > 1 or (by_day[:, -1] - by_day[:, 0] > 1).any():
        return "with several windows, one day at a time"
    has_kernel = jax.default_backend() == "cpu" and native.is_available()
    return "" if has_kernel else "one day at a time, except in its C++ kernel"
