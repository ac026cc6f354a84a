"""A tariff's monthly rules, laid on a calendar as the arrays that a bill takes."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Indices
from dervec.model.calendar import Calendar
from dervec.solvers.equipment import DemandCharge
from dervec.tariffs.bills import Billing, Tiers
from dervec.tariffs.periods import MINUTES_PER_DAY, Clock, Period, Tier
from dervec.tariffs.tariff import ShareOfBuy, Tariff


class _Rise(NamedTuple):
    amount: float
    start: float
    unit: str


_Rises = tuple[_Rise, ...]


class _Kind(NamedTuple):
    """What the steps of one billed period have in common."""

    buy: _Rises
    sell: _Rises
    name: str = ""  # these two matter only under net metering
    price: float = 0.0


def _rises(period: Period, factor: float = 1.0) -> _Rises:
    tiers = pairwise((Tier(0.0, period.rate), *period.tiers))
    rises = (_Rise(factor * (b.rate - a.rate), b.start, b.unit) for a, b in tiers)
    return tuple(rise for rise in rises if rise.amount)


def _numbered(items: Sequence[Hashable]) -> tuple[list[Any], Indices]:
    """The distinct items, and each item's place among them."""
    places = {item: place for place, item in enumerate(dict.fromkeys(items))}
    return list(places), np.array([places[item] for item in items])


def _kinds(tariff: Tariff, clock: Clock) -> tuple[list[_Kind], Indices]:
    """The kinds of step that a bill must keep apart, and each step's kind."""
    sell, banks_kwh = tariff.export_price, tariff.metering == "net_metering"

    def in_force(rates: Any, always: bool = False) -> tuple[Sequence[Period], Indices]:
        if isinstance(rates, tuple) and (always or any(period.tiers for period in rates)):
            return rates, clock.first_match(rates)
        return [Period(0.0)], np.zeros(len(clock.wall), np.intp)

    def kind(bought: Period, sold: Period) -> _Kind:
        if banks_kwh:
            return _Kind(_rises(bought), (), bought.name, bought.rate)
        shared = isinstance(sell, ShareOfBuy)
        return _Kind(_rises(bought), _rises(bought, sell.share) if shared else _rises(sold))  # type: ignore[union-attr]

    (buys, buy_of), (sells, sell_of) = in_force(tariff.buy, banks_kwh), in_force(sell)
    pairs, pair_of = np.unique(buy_of * len(sells) + sell_of, return_inverse=True)
    kinds, kind_of = _numbered([kind(buys[n // len(sells)], sells[n % len(sells)]) for n in pairs])
    return kinds, kind_of[pair_of]


class MonthlyRules:
    """Periods are numbered afresh in each month, so that seasons add none."""

    def __init__(self, tariff: Tariff, calendar: Calendar, clock: Clock) -> None:
        self._tariff, self._calendar, self._clock = tariff, calendar, clock
        self.month = calendar.month_numbers - calendar.month_numbers[0]
        self._shares, self._months = calendar.month_shares, len(calendar.month_shares)
        self._first_steps = np.unique(self.month, return_index=True)[1]
        last_steps = np.append(self._first_steps[1:], len(self.month)) - 1
        spans = (clock.wall[last_steps] - clock.wall[self._first_steps]).to_numpy()
        # On the wall clock, so that a day on which it changes is one day.
        self._days = (spans / np.timedelta64(1, "m") + calendar.step_minutes) / MINUTES_PER_DAY
        kinds, kind_of = _kinds(tariff, clock)
        self.period = np.zeros_like(self.month)
        self._kinds: list[list[_Kind]] = []
        for month in range(self._months):
            inside = self.month == month
            present, self.period[inside] = np.unique(kind_of[inside], return_inverse=True)
            self._kinds.append([kinds[number] for number in present])
        self._periods = max(map(len, self._kinds))
        if tariff.metering == "net_metering" and self._months > 1 and self._days[-1] < 7:
            # One with no steps, to hold the banks of periods that so short a month may lack.
            self._periods = max(self._periods, len(self._kinds[-1]) + (len(kinds) > 1))
        self.demand, self._demand_tiers = self._demand()

    def _demand(self) -> tuple[tuple[DemandCharge, ...], Tiers]:
        """The charges at one rate each, to plan on, and with their tiers, to bill by."""
        hours, by_day = self._calendar.step_hours, (self._calendar.days, -1)
        # A part month pays its share, or a week's savings scaled to a year would count 52 months.
        per_step = self._shares / hours
        most = 1 + max((len(p.tiers) for ps in self._tariff.demand for p in ps), default=0)
        charges, tables = [], []
        for periods in self._tariff.demand:
            match, table = self._clock.first_match(periods), np.zeros((2, self._months, most))
            rate = np.zeros(len(match))
            for number, period in enumerate(periods):
                inside = match == number
                months = np.unique(self.month[inside])
                for tier, rise in enumerate((_Rise(period.rate, 0.0, "kW"), *_rises(period))):
                    table[0, months, tier] = rise.amount * per_step[months]
                    table[1, months, tier] = rise.start * hours
                # The first tier may be free, and a rate of zero would close the window.
                first_paid = next(filter(None, period.rates), 0.0)
                rate[inside] = first_paid * per_step[self.month[inside]]
            if rate.any():
                charges.append(DemandCharge(rate.reshape(by_day), self.month.reshape(by_day)))
                tables.append(table)
        stacked = np.reshape(tables, (len(tables), 2, self._months, most))
        return tuple(charges), Tiers(stacked[:, 0], stacked[:, 1])

    def _tiers(self, side: str) -> Tiers | None:
        most = max(len(getattr(kind, side)) for kinds in self._kinds for kind in kinds)
        if not most:
            return None
        rise, start, per_peak = np.zeros((3, self._months, self._periods, most))
        for month, kinds in enumerate(self._kinds):
            for period in range(self._periods):  # one with no steps repeats the last
                for tier, step in enumerate(getattr(kinds[min(period, len(kinds) - 1)], side)):
                    at = month, period, tier
                    limit = step.start * (self._days if "daily" in step.unit else self._shares)
                    rise[at] = step.amount
                    if "/kW" in step.unit:
                        per_peak[at] = limit[month] / self._calendar.step_hours
                    else:
                        start[at] = limit[month]
        return Tiers(rise, start, per_peak if per_peak.any() else None)

    def _years(self) -> tuple[tuple[int, int], ...]:
        named, first = self._tariff.true_up_month, self._clock.wall[0].month
        length = 12 if named is None else (named - first) % 12 + 1
        return tuple(pairwise([0, *range(length, self._months, 12), self._months]))

    def _period_prices(self) -> NDArray[np.float64]:
        prices = np.zeros((self._months, self._periods))
        for month, kinds in enumerate(self._kinds):
            prices[month, : len(kinds)] = [kind.price for kind in kinds]
        return prices

    def _bank_moves(self) -> NDArray[np.float64]:
        """A bank stays in its period, or else goes to the one that takes over its hours."""
        wall, moves = self._clock.wall, np.zeros((self._months, self._periods, self._periods))
        steps = np.zeros((self._months, self._periods, 2, MINUTES_PER_DAY))
        weekend = np.asarray(wall.day_of_week) // 5
        np.add.at(steps, (self.month, self.period, weekend, wall.hour * 60 + wall.minute), 1)
        for month, kinds in enumerate(self._kinds):
            after = min(month + 1, self._months - 1)
            names = [heir.name or heir for heir in self._kinds[after]]
            for period, kind in enumerate(kinds):
                if kind in self._kinds[after]:
                    heir = self._kinds[after].index(kind)
                elif kind.name in names:
                    heir = names.index(kind.name)
                elif (shared := (steps[after] * steps[month, period]).sum(axis=(1, 2))).any():
                    heir = int(shared.argmax())
                else:  # a last part month ends before its hours come round
                    heir = self._periods - 1
                moves[month, period, heir] = 1
        moves[-1] = np.eye(self._periods)
        return moves

    def billing(self) -> Billing:
        tariff, years, banks_kwh = (
            self._tariff,
            self._years(),
            self._tariff.metering == "net_metering",
        )
        days = self._days.copy()
        if len(self.month) == self._calendar.days * self._calendar.steps_per_day:
            days[-1] += self._calendar.days - days.sum()  # a study's days are all of 24 hours
        monthly = tariff.minimum_per_month * self._shares + tariff.minimum_per_day * self._days
        yearly = np.array([self._shares[first:end].sum() / 12 for first, end in years])
        return Billing(
            fixed=tariff.fixed_per_month * self._shares + tariff.fixed_per_day * days,
            demand=self._demand_tiers,
            buy_tiers=self._tiers("buy"),
            sell_tiers=self._tiers("sell"),
            monthly_minimum=monthly if monthly.any() else None,
            yearly_minimum=tariff.minimum_per_year * yearly if tariff.minimum_per_year else None,
            period_price=self._period_prices() if banks_kwh else None,
            bank_moves=self._bank_moves() if banks_kwh else None,
            true_up_rate=np.array(tariff.true_up_rate),
            non_bypassable=np.array(tariff.non_bypassable),
            metering=tariff.metering,
            years=years,
            periods=self._periods,
        )
