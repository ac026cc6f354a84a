"""Tells gas that is metered in kWh by the volume that stands beside it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.readers.io.cells import Flags
from dervec.readers.time.clock import Seconds

VOLUME = r"\b(n?m3|sm[3c]|м3|mc|cubic met\w+|kubik\w*)\b"
M3_IN = {VOLUME: 1.0, r"\bdm3\b": 1e-3, r"\b(ft3|cubic f\w+)\b": 0.028317, r"\b[ch]cf\b": 2.8317}
_KWH_PER_M3 = 8.0, 13.0  # from low-calorific natural gas to high


def is_gas(volume_m3: Floats, kwh: Floats) -> bool:
    """Whether the energy is the volume times a calorific value. Either may be a running total."""
    used_m3, used_kwh = np.diff(volume_m3), np.diff(kwh)
    pairs = [(volume_m3, kwh)]
    if not (used_m3 < 0).any():
        pairs += [(used_m3, kwh[1:]), (used_m3, kwh[:-1]), (used_m3, used_kwh)]
    return any(_is_calorific(*pair) for pair in pairs)


def _is_calorific(volume_m3: Floats, kwh: Floats) -> bool:
    both = np.isfinite(volume_m3) & np.isfinite(kwh)
    volume_m3, kwh = volume_m3[both], kwh[both]
    if not volume_m3.sum() > 0:
        return False
    ratio = kwh.sum() / volume_m3.sum()
    strays = np.abs(kwh - ratio * volume_m3).sum() > 0.15 * kwh.sum()
    return bool(_KWH_PER_M3[0] <= ratio <= _KWH_PER_M3[1] and not strays)


def rows_of_gas(
    owners: NDArray[np.int32], seconds: Seconds, values: Floats, in_m3: Flags, in_kwh: Flags
) -> Flags:
    """In a table with a row for each unit, the rows in kWh of the meters that measure gas."""
    rows = pd.DataFrame({"owner": owners, "second": seconds, "value": values})
    pairs = rows[in_m3].merge(rows[in_kwh], on=["owner", "second"], suffixes=("_m3", "_kwh"))
    meters = [
        owner
        for owner, own in pairs.groupby("owner")
        if is_gas(own["value_m3"].to_numpy(), own["value_kwh"].to_numpy())
    ]
    return in_kwh & np.isin(owners, meters)  # type: ignore[arg-type]
