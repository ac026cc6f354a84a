"""A tariff laid on a study's calendar."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.digest import digest
from dervec.errors import InputError, warn
from dervec.model.calendar import STEP_MINUTES, Calendar
from dervec.readers.options import ReadOptions
from dervec.solvers.equipment import DemandCharge
from dervec.tariffs.bills import Billing
from dervec.tariffs.convexity import why_not_convex
from dervec.tariffs.magnitudes import warn_about_sides
from dervec.tariffs.monthly_rules import MonthlyRules
from dervec.tariffs.periods import Clock
from dervec.tariffs.tariff import ShareOfBuy, Tariff, Wholesale


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices are per kWh, [zones, steps], or [1, steps] if zones agree.

    They are the first tier's. Under net metering, `sell` is what an export saves while there are
    imports to offset.
    """

    tariff: Tariff
    buy: Floats
    sell: Floats
    month: NDArray[np.intp]  # [steps], counted from 0
    period: NDArray[np.intp]  # [steps]: which of its month's periods a step is billed in
    demand: tuple[DemandCharge, ...]  # with a month for a period, at the first rate that is paid
    billing: Billing

    @property
    def name(self) -> str:
        return self.tariff.name

    @property
    def policy(self) -> int:
        return self.tariff.policy

    @property
    def currency(self) -> str:
        return self.tariff.currency

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.buy, self.sell, self.month, self.period, self.demand, self.billing)

    @property
    def fixed_charge(self) -> float:
        return float(self.billing.fixed.sum())

    @property
    def metering(self) -> str:
        return self.billing.metering

    @property
    def is_sum_of_days(self) -> bool:
        """Whether the bill is just `buy`, `sell`, `demand` and the fixed charge."""
        rules = self.billing
        others = rules.buy_tiers, rules.sell_tiers, rules.monthly_minimum, rules.yearly_minimum
        return (
            rules.metering == "net_billing"
            and all(rule is None for rule in others)
            and not rules.demand.rise[..., 1:].any()
        )

    @property
    def is_sum_of_steps(self) -> bool:
        """Whether the bill is just `buy`, `sell` and the fixed charge."""
        return self.is_sum_of_days and not self.demand

    @cached_property
    def any_prices(self) -> bool:
        """Whether some step lies outside 0 <= sell <= buy."""
        return bool((self.sell < 0).any() or (self.sell > self.buy).any())

    @cached_property
    def not_convex(self) -> str | None:
        """Why the bill is not a convex function of the grid flow, if it is not."""
        return why_not_convex(self.billing, self.buy, self.sell)

    def pooled(self, homes_by_zone: NDArray[np.number]) -> "Prices":
        """What a group pays: the mean of its homes' prices, and all of their monthly amounts."""
        homes = homes_by_zone.sum()
        buy, sell = (
            table if len(table) == 1 else (homes_by_zone / homes @ table)[None]
            for table in (self.buy, self.sell)
        )
        if (self.sell <= self.buy).all():
            sell = np.minimum(sell, buy)  # which rounding must not undo
        return replace(self, buy=buy, sell=sell, billing=self.billing.for_group(float(homes)))


def _limited(prices: Floats, limited: Floats, calendar: Calendar, what: str, change: str) -> Floats:
    if steps := np.count_nonzero((prices != limited).any(axis=0)):
        warn(f"{what} in {steps * calendar.step_hours:,g} hours, and was {change}.")
    return limited


def _floored(wholesale: Floats, calendar: Calendar) -> Floats:
    what = "The wholesale price was negative"
    return _limited(wholesale, np.maximum(wholesale, 0), calendar, what, "set to zero")


def _dynamic_rate(retail: Floats, wholesale: Floats, zone_import: Floats, steps: int) -> Floats:
    def daily_revenue(prices: Floats) -> Floats:
        return (prices * zone_import).sum(axis=0).reshape(-1, steps).sum(axis=1)

    at_wholesale = daily_revenue(wholesale)
    earns = at_wholesale > 0
    factor = daily_revenue(retail) / np.where(earns, at_wholesale, 1.0)
    return np.where(np.repeat(earns, steps), wholesale * np.repeat(factor, steps), retail)


def _check_windows(tariff: Tariff, step_minutes: int) -> None:
    lists = (
        rates
        for rates in (tariff.buy, tariff.export_price, *tariff.demand)
        if isinstance(rates, tuple)
    )
    edges = [edge for rates in lists for p in rates for window in p.hours or () for edge in window]
    if splits := [edge for edge in edges if edge % step_minutes]:
        fitting = [step for step in STEP_MINUTES if not any(edge % step for edge in edges)]
        mend = (
            f"Set data.step_minutes={fitting[0]}, with meters as fine as that, or give"
            if fitting
            else "No value of data.step_minutes fits it, so give"
        )
        raise InputError(
            f"The tariff '{tariff.name}' has a window that starts or ends at "
            f"{splits[0] // 60:02d}:{splits[0] % 60:02d}, inside a step of {step_minutes} minutes. "
            f"{mend} that step a window of its own, at its mean rate."
        )


def _warn_about_demand(tariff: Tariff, step_minutes: int) -> None:
    if not tariff.demand or (metered := tariff.demand_minutes) in (None, step_minutes):
        return
    span = "whole hours" if step_minutes == 60 else f"{step_minutes} minutes"
    utility = (
        f"The utility meters it over {metered:g} minutes" if metered else "The rate states no span"
    )
    warn(
        f"{tariff.name}: demand is measured over {span} (data.step_minutes). {utility}, and "
        "shorter spans see higher peaks."
    )


def _warn_about_netting(tariff: Tariff, step_minutes: int) -> None:
    if tariff.nets_hourly and tariff.metering == "net_billing" and step_minutes < 60:
        warn(
            f"{tariff.name} nets imports and exports over each hour, but is billed on steps of "
            f"{step_minutes} minutes, which see more of both. Use hourly steps to match it."
        )


def step_prices(
    tariff: Tariff,
    calendar: Calendar,
    wholesale: Floats | None = None,
    zone_import: Callable[[], Floats] | None = None,
    options: ReadOptions | None = None,
) -> Prices:
    """Lay a tariff on a calendar."""
    _check_windows(tariff, calendar.step_minutes)
    _warn_about_demand(tariff, calendar.step_minutes)
    _warn_about_netting(tariff, calendar.step_minutes)
    clock = Clock(calendar.wall_clock, tariff.holidays)
    reading = replace(options or ReadOptions(), step_minutes=calendar.step_minutes)

    def side(name: str, rates: object) -> Floats:
        if isinstance(rates, Wholesale):
            assert wholesale is not None
            return rates.times * wholesale
        return tariff.listed(name, clock, calendar.steps, reading)[None]

    if tariff.needs_wholesale:
        if wholesale is None:
            raise InputError(
                f"{tariff.name} needs wholesale prices. Give data.wholesale, or choose policy 3 "
                "or 4, or a tariff of your own."
            )
        if tariff.floor_and_cap:
            wholesale = _floored(wholesale, calendar)
    buy = side("buy", tariff.buy)
    if tariff.dynamic:
        assert wholesale is not None and zone_import is not None
        # With prices of both signs a day could raise next to nothing, and be scaled without bound.
        buy = _dynamic_rate(
            buy, _floored(wholesale, calendar), zone_import(), calendar.steps_per_day
        )
    if isinstance(tariff.export_price, ShareOfBuy):
        sell = tariff.export_price.share * buy - tariff.non_bypassable
    else:
        sell = side("sell", tariff.export_price)
    if not (isinstance(tariff.buy, tuple) and isinstance(tariff.export_price, tuple)):
        warn_about_sides(tariff.name, buy, sell)  # listed rates were compared as they were read
    if tariff.floor_and_cap:
        above = f"{tariff.name}: the sell price passed the buy price"
        sell = _limited(sell, np.minimum(sell, buy), calendar, above, "capped at it")
    sell = np.broadcast_to(sell, np.broadcast_shapes(sell.shape, buy.shape)).copy()
    rules = MonthlyRules(tariff, calendar, clock)
    return Prices(tariff, buy, sell, rules.month, rules.period, rules.demand, rules.billing())
