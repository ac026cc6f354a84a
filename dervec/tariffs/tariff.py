"""What a household pays and is paid, on no calendar in particular."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.errors import InputError
from dervec.model.calendar import STEP_MINUTES, Holidays
from dervec.readers.options import ReadOptions
from dervec.tariffs.periods import Clock, Period
from dervec.tariffs.price_series import PriceSeries

METERING = "net_billing", "net_metering", "net_metering_credit", "buy_all_sell_all"


@dataclass(frozen=True)
class ShareOfBuy:
    share: float


@dataclass(frozen=True)
class Wholesale:
    """Each zone's wholesale price, times a factor."""

    times: float = 1.0


@dataclass(frozen=True)
class Tariff:
    """Made by `read_tariff`. Of several periods, the first that matches applies.

    With `dynamic`, the buy price is the wholesale price, scaled each day to raise what `buy` would
    have raised from the whole population.
    """

    name: str
    buy: tuple[Period, ...] | PriceSeries | Wholesale
    sell: tuple[Period, ...] | PriceSeries | ShareOfBuy | Wholesale | None  # None if it lists none
    policy: int = 0  # 1 to 4 for the built-in ones
    dynamic: bool = False
    holidays: Holidays = field(default_factory=Holidays)
    fixed_per_month: float = 0.0
    fixed_per_day: float = 0.0
    demand: tuple[tuple[Period, ...], ...] = ()  # each charge has one peak a month
    demand_minutes: float | None = None  # over which a utility meters it; 0 if it does not say
    minimum_per_month: float = 0.0
    minimum_per_day: float = 0.0
    minimum_per_year: float = 0.0
    metering: str = "net_billing"
    true_up_rate: float = 0.0
    non_bypassable: float = 0.0
    true_up_month: int | None = None
    nets_hourly: bool = False  # the utility nets each hour, however fine the meter
    currency: str = ""  # as the user writes it, or empty if not known
    floor_and_cap: bool = False  # keep 0 <= sell <= buy, as the paper's policies do

    @property
    def nets_exports(self) -> bool:
        return self.metering in ("net_metering", "net_metering_credit")

    @property
    def export_price(self) -> tuple[Period, ...] | PriceSeries | ShareOfBuy | Wholesale:
        """What an export earns under the metering, before `non_bypassable` is taken off."""
        return ShareOfBuy(1.0) if self.nets_exports else self.sell or (Period(0.0),)

    @property
    def needs_wholesale(self) -> bool:
        return self.dynamic or Wholesale in (type(self.buy), type(self.export_price))

    @property
    def is_linear(self) -> bool:
        """Whether a given flow's bill is linear in the prices and charges."""
        minimums = self.minimum_per_month, self.minimum_per_day, self.minimum_per_year
        return not (any(minimums) or self.floor_and_cap or self.metering == "net_metering_credit")

    def listed(
        self, side: str, clock: Clock, times: pd.DatetimeIndex, options: ReadOptions
    ) -> NDArray[np.float64]:
        """The buy or sell price at each time, where the tariff lists it."""
        rates = self.buy if side == "buy" else self.export_price
        assert isinstance(rates, tuple | PriceSeries)
        prices = rates.at(times, options) if isinstance(rates, PriceSeries) else clock.rates(rates)
        if np.isnan(prices).any():
            raise InputError(
                f"The tariff '{self.name}' has no {side} rate for "
                f"{clock.wall[int(np.isnan(prices).argmax())]:%A %Y-%m-%d %H:%M}. "
                "End the list with a rate that has no conditions."
            )
        return prices

    def prices(self, index: pd.DatetimeIndex) -> pd.DataFrame:
        """The prices in force at some times.

        Args:
            index: The times. The tariff follows their wall clock, so give them in its time zone.

        Returns:
            A frame of `buy` and `sell`, per kWh, on that index. They are the first tier's, and
            under net metering `sell` is what an export saves while there are imports to offset.
        """
        if not isinstance(index, pd.DatetimeIndex) or index.hasnans or index.empty:
            raise InputError("index must be a pandas DatetimeIndex, with times and no NaT.")
        if self.needs_wholesale:
            raise InputError(
                f"{self.name} follows a population's wholesale prices, so it has none of its own. "
                "studies.dispatch gives them for a home."
            )
        clock = Clock(index.tz_localize(None), self.holidays)
        finest = ReadOptions(step_minutes=min(STEP_MINUTES))
        buy = self.listed("buy", clock, index, finest)
        if isinstance(self.export_price, ShareOfBuy):
            sell = self.export_price.share * buy - self.non_bypassable
        else:
            sell = self.listed("sell", clock, index, finest)
        return pd.DataFrame({"buy": buy, "sell": sell}, index)
