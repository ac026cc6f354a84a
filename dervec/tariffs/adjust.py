"""The ways in which a tariff is adjusted to raise a given revenue."""

from dataclasses import replace
from typing import Any

from dervec.tariffs.periods import Period
from dervec.tariffs.price_series import PriceSeries
from dervec.tariffs.tariff import Tariff, Wholesale

ADJUSTMENTS = "energy", "fixed", "all"
_AMOUNTS = (
    *("fixed_per_month", "fixed_per_day", "true_up_rate", "non_bypassable"),
    *("minimum_per_month", "minimum_per_day", "minimum_per_year"),
)


def rounded(number: float) -> float:
    """Short enough to read in a file, and long enough to change no bill."""
    return float(f"{number:.10g}")


def _times(factor: float, rates: Any) -> Any:
    """A price that is a share of the buy price follows it, and so stays as it is."""
    if isinstance(rates, Wholesale | PriceSeries):
        return replace(rates, times=rounded(factor * rates.times))
    if isinstance(rates, tuple):
        return tuple(_times(factor, each) for each in rates)
    if isinstance(rates, Period):
        tiers = tuple(replace(tier, rate=rounded(factor * tier.rate)) for tier in rates.tiers)
        return replace(rates, rate=rounded(factor * rates.rate), tiers=tiers)
    return rates


def adjusted(tariff: Tariff, kind: str, amount: float) -> Tariff:
    """`amount` is added to the monthly fixed charge, or is a factor on buy prices or on all."""
    changes: dict[str, Any] = {"buy": _times(amount, tariff.buy)}
    if kind == "fixed":
        changes = {"fixed_per_month": rounded(tariff.fixed_per_month + amount)}
    elif kind == "all":
        changes |= {name: _times(amount, getattr(tariff, name)) for name in ("sell", "demand")}
        changes |= {name: rounded(amount * getattr(tariff, name)) for name in _AMOUNTS}
    return replace(tariff, policy=0, **changes)
