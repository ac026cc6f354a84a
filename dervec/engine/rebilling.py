"""Bills the same metered flows under several tariffs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dervec.array_types import Floats, Indices
from dervec.engine.program import run_tile, run_together
from dervec.engine.totals import Ledger
from dervec.solvers import Idle
from dervec.solvers.tile import Tile
from dervec.tariffs.prices import Prices

_MOST_PERIODS = 64  # with more, their totals no longer stay in the cache


def _shared_periods(tariffs: Sequence[Prices]) -> tuple[Indices, Indices] | None:
    """Group the steps in which no tariff's prices differ, if the bills are sums over steps.

    Returns one step of each such period, and each step's period.
    """
    sides = [side for prices in tariffs for side in (prices.buy, prices.sell)]
    if len(tariffs) == 1 or any(len(side) > 1 for side in sides):
        return None
    if not all(prices.is_sum_of_steps for prices in tariffs):
        return None
    period = np.zeros(sides[0].size, np.intp)
    for side in sides:
        period = period * side.size + np.unique(side.ravel(), return_inverse=True)[1]
        _, firsts, period = np.unique(period, return_index=True, return_inverse=True)
    return (firsts, period) if len(firsts) <= _MOST_PERIODS else None


class Rebilling:
    """Time-of-use tariffs share one pass over the flows. Any others take a pass each."""

    def __init__(self, tariffs: Sequence[Prices], days: int, dtype: np.dtype) -> None:
        self._tariffs, self._periods = tariffs, _shared_periods(tariffs)
        own_pass = tariffs if self._periods is None else tariffs[:1]
        self._ledgers = [Ledger(prices, days, dtype) for prices in own_pass]

    def bills(self, readings: Tile, zone: Indices) -> tuple[Floats, Floats]:
        """Return the period's bills, [homes, tariffs], and each home's import in kWh."""
        tiles = [ledger.priced(readings, zone) for ledger in self._ledgers]
        if self._periods is not None:
            return self._by_period(tiles[0], *self._periods)
        totals = run_together(*((Idle(), tile, ("totals",)) for tile in tiles))
        bills = [
            ledger.bills(each).for_period.sum(axis=1)
            for ledger, each in zip(self._ledgers, totals, strict=True)
        ]
        imports = self._ledgers[0].totals(totals[0]).monthly.import_kwh
        return np.column_stack(bills), imports.sum(axis=(1, 2))

    def _by_period(self, tile: Tile, firsts: Indices, period: Indices) -> tuple[Floats, Floats]:
        tile = replace(tile, bucket=period.astype(np.int32), buckets=len(firsts))
        totals = run_tile(Idle(), tile, "totals").totals
        imports, exports = np.split(totals[:, : 2 * len(firsts)], 2, axis=1)
        bills = [
            (imports * prices.buy[0, firsts] - exports * prices.sell[0, firsts]).sum(axis=1)
            + prices.fixed_charge
            for prices in self._tariffs
        ]
        return np.column_stack(bills), imports.sum(axis=1)
