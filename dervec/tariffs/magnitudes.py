"""Warns of prices in cents beside prices in dollars. Yen or pence throughout are no fault."""

import numpy as np
from numpy.typing import ArrayLike

from dervec.errors import warn
from dervec.tariffs.tariff import Tariff

# No currency prices a kWh at over 2 in one place and under 0.5 in another.
_LEAST_CENTS, _MOST_DOLLARS = 2, 0.5
# Exports may earn very little, but never many times the buy price.
_BUY_OVER_SELL, _SELL_OVER_BUY = 50, 10


def _typical(prices: ArrayLike) -> float:
    paid = np.asarray(prices)[np.asarray(prices) > 0]
    return float(np.median(paid)) if paid.size else np.nan


def _compare(name: str, high: tuple[str, float], low: tuple[str, float], ratio: float) -> bool:
    if apart := high[1] >= max(_LEAST_CENTS, ratio * low[1]) and low[1] < _MOST_DOLLARS:
        warn(
            f"{name}: {high[0]} is {high[1]:g} per kWh, and {low[0]} is {low[1]:.3g}. If the first "
            f"is in cents or pence, write {high[1] / 100:g}. All prices must be in one unit."
        )
    return apart


def warn_about_sides(name: str, buy: ArrayLike, sell: ArrayLike, key: str = "sell") -> bool:
    """Warn, and say so, if the typical buy and sell prices seem to be in different units."""
    bought, sold = ("buy", _typical(buy)), (key, _typical(sell))
    return _compare(name, bought, sold, _BUY_OVER_SELL) or _compare(
        name, sold, bought, _SELL_OVER_BUY
    )


def _warn_about_fixed_charge(tariff: Tariff, buy: float) -> None:
    """A standing charge is seldom worth 50 kWh a day, or under a twentieth of one."""
    per_day, per_month = tariff.fixed_per_day, tariff.fixed_per_month
    for span, charge, days in (("day", per_day, 1), ("month", per_month, 30)):
        if buy < _MOST_DOLLARS and charge / days >= max(10, 50 * buy):
            warn(
                f"{tariff.name}: the fixed charge is {charge:g} a {span}, and buy is {buy:.4g} per "
                f"kWh. If the first is in cents or pence, write {charge / 100:g}."
            )
    if buy >= _LEAST_CENTS and 0 < per_day < buy / 20:
        warn(
            f"{tariff.name}: buy is {buy:g} per kWh, and the fixed charge is {per_day:g} a day. If "
            f"the first is in cents or pence, write {buy / 100:g}."
        )


def warn_about_listed_rates(tariff: Tariff) -> None:
    buy, sell = (
        [rate for period in side for rate in period.rates if rate > 0]
        if isinstance(side, tuple)
        else []
        for side in (tariff.buy, tariff.export_price)
    )
    if buy and _compare(tariff.name, ("one buy rate", max(buy)), ("another", min(buy)), 50):
        return
    warn_about_sides(tariff.name, buy, sell)
    _warn_about_fixed_charge(tariff, _typical(buy))
    for key in ("true_up_rate", "non_bypassable"):
        warn_about_sides(tariff.name, buy, [getattr(tariff, key)], key)
