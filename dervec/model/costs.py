"""What a system costs, and on what terms."""

from dataclasses import dataclass, fields

import numpy as np

from dervec.array_types import Floats
from dervec.errors import InputError, warn
from dervec.model.technology import check_fraction, check_number, warn_if_percent

_SHARES = "discount_rate", "tax_credit", "loan_share", "loan_rate"
_LOSSES = "pv_degradation", "storage_degradation"
_GROWTHS = "inflation", "rate_growth"
_MOST_YEARS = 100
_LEAST_LIKELY = 50
_LIKELY_UNITS = {"price": "in thousands", "pv_capital_per_kw": "for a watt"}


@dataclass(frozen=True)
class Costs:
    """What PV and storage cost, in the tariff's currency. The defaults are round US dollars.

    Rates and shares are fractions, so 0.05 means 5%.

    Attributes:
        pv_capital_per_kw: The installed cost of each kW DC.
        storage_capital_per_kwh: The installed cost of each kWh of usable capacity.
        pv_life_years: The years for which the PV lasts, and so for which `lifetime` runs.
        storage_life_years: The years after which the battery is replaced.
        discount_rate: The real rate for a year.
        pv_cost_per_kw_year: A yearly cost, in place of the PV's capital cost.
        storage_cost_per_kwh_year: Likewise for the battery.
        fixed_cost: The cost of any installation, beside those for each kW and kWh.
        price: A quote for the whole system, in place of those three. It is split as they would be.
        om_per_kw_year: The yearly upkeep of each kW of PV.
        tax_credit: The share of the capital cost that comes back in year 1.
        rebate: An amount that is taken off in year 0.
        loan_share: The share of the cost after the rebate that is borrowed.
        loan_rate: The loan's yearly interest.
        loan_years: The number of its level yearly payments.
        inflation: The yearly rise in all prices.
        rate_growth: The yearly rise in the tariff's prices and charges, beyond inflation.
        pv_degradation: The share of its output that the PV loses each year.
        storage_degradation: The share of its capacity that the battery loses each year.
        replacement_per_kwh: The cost of a new battery, in today's money. None means what the first
            one cost.

    Examples:
        >>> Costs(storage_capital_per_kwh=600).per_year.round()  # a kW of PV, a kWh of storage
        array([177.,  58.])
    """

    pv_capital_per_kw: float = 2500.0
    storage_capital_per_kwh: float = 800.0
    pv_life_years: float = 25.0
    storage_life_years: float = 15.0
    discount_rate: float = 0.05
    pv_cost_per_kw_year: float | None = None
    storage_cost_per_kwh_year: float | None = None
    fixed_cost: float = 0.0
    price: float | None = None
    om_per_kw_year: float = 0.0
    tax_credit: float = 0.0
    rebate: float = 0.0
    loan_share: float = 0.0
    loan_rate: float = 0.0
    loan_years: int = 0
    inflation: float = 0.0
    rate_growth: float = 0.0
    pv_degradation: float = 0.005
    storage_degradation: float = 0.02
    replacement_per_kwh: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None or field.default is not None:
                _check(field.name, value)
        if self.loan_share and not self.loan_years:
            raise InputError("costs.loan_share needs the loan's term. Set costs.loan_years.")
        if not self.loan_share and (self.loan_rate or self.loan_years):
            warn("There is no loan, since costs.loan_share is 0. Set it to the share borrowed.")
        if self.loan_share and not self.loan_rate:
            warn("The loan bears no interest. Set costs.loan_rate if it does.")
        if 0 < self.rebate <= 1:
            warn("costs.rebate is an amount of money. For a share, use costs.tax_credit.")
        for name, unit in _LIKELY_UNITS.items():
            if 0 < (getattr(self, name) or 0) < _LEAST_LIKELY:
                warn(f"costs.{name} is only {getattr(self, name):g}. Is it {unit}?")
        if self.price is not None and self.rebate > self.price:
            raise InputError(
                f"costs.rebate is {self.rebate:,.12g}, which is above costs.price, "
                f"{self.price:,.12g}. Give the price before the rebate."
            )

    @property
    def annuities(self) -> Floats:
        """The present value of 1 a year over the life of PV, and of storage."""
        years = np.array([self.pv_life_years, self.storage_life_years], float)
        rate = self.discount_rate
        return (1 - (1 + rate) ** -years) / rate if rate else years

    @property
    def capital(self) -> Floats:
        """The cost of a kW of PV and of a kWh of storage. A yearly cost counts as its annuity."""
        yearly = np.array([self.pv_cost_per_kw_year, self.storage_cost_per_kwh_year], float)
        listed = self.pv_capital_per_kw, self.storage_capital_per_kwh
        return np.where(np.isnan(yearly), listed, yearly * self.annuities)

    @property
    def upkeep(self) -> Floats:
        """The yearly upkeep of a kW of PV, and of a kWh of storage."""
        return np.array([self.om_per_kw_year, 0.0])

    @property
    def per_year(self) -> Floats:
        """The yearly cost of a kW of PV and of a kWh of storage, with the credit and the upkeep."""
        after_credit = 1 - self.tax_credit / (1 + self.discount_rate)  # it comes a year later
        return self.capital * after_credit / self.annuities + self.upkeep

    def is_default(self, name: str) -> bool:
        return bool(getattr(self, name) == getattr(Costs, name))


def _check(name: str, value: float) -> None:
    key = f"costs.{name}"
    if name in (*_SHARES, *_LOSSES, *_GROWTHS):
        check_fraction(key, value, -0.5 if name in _GROWTHS else 0)
    else:
        check_number(key, value, "life" in name, _MOST_YEARS if name == "loan_years" else np.inf)
    if name in (*_LOSSES, *_GROWTHS, "loan_rate", "discount_rate"):
        warn_if_percent(key, value, 0.3)
    if name == "loan_years" and value % 1:
        raise InputError(f"{key} must be a whole number, not {value:g}.")
