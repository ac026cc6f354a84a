"""Converts a tariff into the tile program's inputs, and the program's totals into bills."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dervec.array_types import Floats, Indices
from dervec.solvers.equipment import demand_windows
from dervec.solvers.tile import SUMS, Results, Tile
from dervec.tariffs.bills import BillParts, MonthlyTotals, monthly_bills
from dervec.tariffs.prices import Prices


class Totals(NamedTuple):
    """The metered totals of some homes, with homes on the first axis. Energy is in kWh."""

    monthly: MonthlyTotals
    discharged: Floats  # energy taken from the cells, [homes, months]
    penalty: Floats  # the planning penalty for exceeding a feeder's limits, [homes, months]
    curtailed: Floats
    peak_import: Floats  # the highest in one step, net of any separate PV meter
    peak_export: Floats


class Ledger:
    """Assigns each step to its billing month and tariff period, and holds its prices."""

    def __init__(self, prices: Prices, days: int, dtype: np.dtype) -> None:
        self.prices, billing, steps = prices, prices.billing, len(prices.month)
        self._buckets = len(billing.fixed), billing.periods
        self._billed = [side.reshape(len(side), days, -1) for side in (prices.buy, prices.sell)]
        self._listed = [side.astype(dtype) for side in self._billed]
        windows = [charge.rate.ravel() > 0 for charge in prices.demand]
        windows += [np.ones(steps, bool)] * billing.needs_peak
        self._calendar = {
            "bucket": (prices.month * billing.periods + prices.period).astype(np.int32),
            "in_window": np.array(windows, bool).reshape(-1, steps),
            "buckets": len(billing.fixed) * billing.periods,
            "demand_windows": len(prices.demand),
            "period": prices.month.astype(np.int32),
        }
        if demand := demand_windows(prices.demand, days, steps // days):
            self._calendar |= {
                "demand_rate": demand.rate.astype(dtype),
                "demand_restart": demand.restart,
                "first_peaks": (np.zeros(1, dtype),) * len(demand.first_peaks),
                "peak_rate": np.array([charge.rate.ravel() for charge in prices.demand], dtype),
                "paid_peaks": np.zeros((1, len(prices.demand)), dtype),
            }

    def priced(self, tile: Tile, zone: Indices) -> Tile:
        """Return the tile with this tariff's prices. `zone` is [homes], or [1] if shared."""
        buy, sell, billed_buy, billed_sell = (
            table if len(table) == 1 else table[zone] for table in (*self._listed, *self._billed)
        )
        prices = {"buy": buy, "sell": sell, "billed_buy": billed_buy, "billed_sell": billed_sell}
        return replace(tile, **prices, **self._calendar)  # type: ignore[arg-type]

    def totals(self, results: Results) -> Totals:
        """Unpack `results.totals`.

        The monthly sums are views, so homes stay adjacent in memory and NumPy vectorises over them.
        """
        by_bucket = results.totals.T[:-3].reshape(-1, *self._buckets, len(results.totals))
        *sums, discharged, penalty = np.moveaxis(by_bucket[:SUMS], -1, 1)
        peak_kwh = np.moveaxis(by_bucket[SUMS:].max(axis=2), -1, 0)
        monthly = MonthlyTotals(*sums, peak_kwh)  # type: ignore[call-arg]
        return Totals(
            monthly, discharged.sum(axis=-1), penalty.sum(axis=-1), *results.totals.T[-3:]
        )

    def bills(self, results: Results) -> BillParts:
        """Return the parts of the monthly bills, each [homes, months]."""
        return monthly_bills(self.totals(results).monthly, self.prices.billing)
