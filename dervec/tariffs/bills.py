"""Monthly bills, as a plain function of monthly totals, in NumPy or inside a JAX trace.

Where a bill has a kink at a total of zero, its gradient is that of a little more of that total.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import autograd
import autograd.numpy
import jax
import jax.numpy as jnp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.numpy.numpy_vjps import unbroadcast_f


class MonthlyTotals(NamedTuple):
    """All that a bill needs to know of a grid flow. Each is [homes..., months, periods]."""

    import_kwh: Any
    export_kwh: Any
    import_cost: Any  # at each step's listed price
    export_credit: Any
    peak_kwh: Any  # [homes..., windows, months]: the highest import in one step of each window


class BillParts(NamedTuple):
    """Each is [homes..., months], and they add up to the bill."""

    energy: Any  # of all imports
    export_credit: Any  # what exports take off, so negative
    demand: Any
    fixed: Any
    minimum: Any  # what lifts a month or a year to its minimum
    true_up: Any  # paid out at the end of a year, so negative

    @property
    def total(self) -> Any:
        return sum(self[1:], self[0])

    @property
    def for_period(self) -> Any:
        """[homes..., parts]."""
        return _library(self).stack([part.sum(axis=-1) for part in self], axis=-1)


class Tiers(NamedTuple):
    """Where a price changes, and by how much. Each is [..., tiers]."""

    rise: Any
    start: Any
    start_per_peak: Any = None  # the start grows by this, for each kWh of the month's highest step


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Billing:
    """A tariff's monthly rules on a calendar. A rule that it lacks is None.

    The windows of `peak_kwh` are the demand charges, and then all steps if `needs_peak`.
    """

    fixed: Any  # [months]
    demand: Tiers  # [charges, months, tiers], rising from a price of zero
    buy_tiers: Tiers | None  # [months, periods, tiers], rising from the listed price
    sell_tiers: Tiers | None
    monthly_minimum: Any  # [months]
    yearly_minimum: Any  # [years]
    period_price: Any  # [months, periods], listed, under net metering
    bank_moves: Any  # [months, periods, periods]: 1 from a period to its heir in the next month
    true_up_rate: Any
    non_bypassable: Any
    metering: str = field(metadata={"static": True})
    years: tuple[tuple[int, int], ...] = field(metadata={"static": True})  # from a month, up to one
    periods: int = field(metadata={"static": True})

    @property
    def needs_peak(self) -> bool:
        sides = self.buy_tiers, self.sell_tiers
        return any(tiers is not None and tiers.start_per_peak is not None for tiers in sides)

    @property
    def links_months(self) -> bool:
        """Whether a month's bill depends on other months."""
        return self.metering.startswith("net_metering") or self.yearly_minimum is not None

    def for_group(self, homes: float) -> "Billing":
        """With the tier limits, fixed charges and minimums of so many homes together."""

        def times(amount: Any) -> Any:
            if isinstance(amount, Tiers):
                return amount._replace(start=homes * amount.start)
            return None if amount is None else homes * amount

        names = "fixed", "demand", "buy_tiers", "sell_tiers", "monthly_minimum", "yearly_minimum"
        return replace(self, **{name: times(getattr(self, name)) for name in names})


def _library(arrays: Any) -> Any:
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arrays))
    return jnp if traced else np


_lesser = primitive(np.minimum)
defvjp(
    _lesser,
    lambda _, owed, credit: unbroadcast_f(owed, lambda each: each * (owed < credit)),
    lambda _, owed, credit: unbroadcast_f(
        credit, lambda each: each * ((owed >= credit) & ((owed != 0) | (credit != 0)))
    ),
)


def _offset(xp: Any, owed: Any, credit: Any) -> Any:
    """The lesser of the two. Where both are zero, more of either alone offsets nothing."""
    if xp is jnp:
        return jnp.where((owed == 0) & (credit == 0), 0.0, jnp.where(owed < credit, owed, credit))
    # A search makes thousands of bills, so in NumPy this is one operation with the same gradient.
    return np.minimum(owed, credit) if xp is np else _lesser(owed, credit)


def _shortfall(xp: Any, wanted: Any, paid: Any) -> Any:
    return wanted - _offset(xp, wanted, paid)


def _beyond_first_tier(xp: Any, tiers: Tiers | None, kwh: Any, peak_kwh: Any) -> Any:
    """What tiers add to the listed prices. Each period pays its own on its share of the month."""
    if tiers is None:
        return 0.0
    total, extra_price = kwh.sum(axis=-1)[..., None], 0.0
    divisor = xp.where(total > 0, total, 1.0)
    for tier in range(tiers.rise.shape[-1]):  # NumPy is slow along an axis this short
        start = tiers.start[..., tier]
        if tiers.start_per_peak is not None:
            start = start + tiers.start_per_peak[..., tier] * peak_kwh[..., -1, :, None]
        share_above = xp.where(total >= start, 1 - start / divisor, 0.0)
        extra_price = extra_price + tiers.rise[..., tier] * share_above
    return (extra_price * kwh).sum(axis=-1)


def _demand(xp: Any, tiers: Tiers, peak_kwh: Any) -> Any:
    above = peak_kwh[..., : len(tiers.rise), :, None] - tiers.start
    return (tiers.rise * xp.where(above >= 0, above, 0.0)).sum(axis=(-3, -1))


def _at_year_ends(billing: Billing, by_year: list[Any]) -> Any:
    ends = np.eye(len(billing.fixed))[[end - 1 for _, end in billing.years]]
    return sum(amount[..., None] * end for amount, end in zip(by_year, ends, strict=True))


def _yearly(billing: Billing, monthly: Any) -> list[Any]:
    return [monthly[..., first:end].sum(axis=-1) for first, end in billing.years]


def _bank_kwh(xp: Any, billing: Billing, totals: MonthlyTotals) -> tuple[Any, list[Any]]:
    """The kWh left to bill in each month and period, and those in the bank at each true-up."""
    billed, left = [], []
    for first, end in billing.years:
        bank: Any = 0.0
        for month in range(first, end):
            bought = totals.import_kwh[..., month, :]
            bank = bank + totals.export_kwh[..., month, :]
            cancelled = _offset(xp, bought, bank)
            billed.append(bought - cancelled)
            bank = ((bank - cancelled)[..., None] * billing.bank_moves[month]).sum(axis=-2)
        left.append(bank.sum(axis=-1))
    return xp.stack(billed, axis=-2), left


def _bank_money(xp: Any, billing: Billing, owed: Any, earned: Any) -> tuple[Any, list[Any]]:
    """The credit used in each month, and what each true-up gives back of its year's charges."""
    used, refunds = [], []
    for first, end in billing.years:
        bank: Any = 0.0
        paid: Any = 0.0
        for month in range(first, end):
            due, bank = owed[..., month], bank + earned[..., month]
            used.append(_offset(xp, due, bank))
            bank, paid = bank - used[-1], paid + (due - used[-1])
        refunds.append(_offset(xp, paid, bank))
    return xp.stack(used, axis=-1), refunds


def monthly_bills(totals: MonthlyTotals, billing: Billing) -> BillParts:
    return _bills(_library((totals, billing)), totals, billing)


def marginal_costs(totals: MonthlyTotals, billing: Billing) -> MonthlyTotals:
    """What one more unit of each total would add to the period's bill.

    Autograd differentiates NumPy as it runs. JAX would compile anew for each shape of tariff.
    """

    def bill(at: tuple[Any, ...]) -> Any:
        return _bills(autograd.numpy, MonthlyTotals(*at), billing).total.sum()

    return MonthlyTotals(*autograd.grad(bill)(tuple(totals)))


def _bills(xp: Any, totals: MonthlyTotals, billing: Billing) -> BillParts:
    def charge(listed: Any, tiers: Tiers | None, kwh: Any) -> Any:
        return listed.sum(axis=-1) + _beyond_first_tier(xp, tiers, kwh, totals.peak_kwh)

    def up_to_minimum(charges: Any, credit: Any = 0.0) -> Any:
        if billing.monthly_minimum is None:
            return nothing
        return _shortfall(xp, billing.monthly_minimum - billing.fixed + credit, charges + demand)

    energy = charge(totals.import_cost, billing.buy_tiers, totals.import_kwh)
    earned = charge(totals.export_credit, billing.sell_tiers, totals.export_kwh)
    demand = _demand(xp, billing.demand, totals.peak_kwh)
    refund = payout = nothing = xp.zeros_like(energy)
    if billing.metering == "net_metering":
        billed_kwh, surplus_kwh = _bank_kwh(xp, billing, totals)
        owed = charge(billing.period_price * billed_kwh, billing.buy_tiers, billed_kwh)
        credit, minimum = energy - owed, up_to_minimum(owed)
        payout = billing.true_up_rate * _at_year_ends(billing, surplus_kwh)
    elif billing.metering == "net_metering_credit":
        bought, sold = totals.import_kwh.sum(axis=-1), totals.export_kwh.sum(axis=-1)
        unavoidable = billing.non_bypassable * bought
        owed, minimum = energy - unavoidable, nothing
        if billing.monthly_minimum is not None:
            # Energy that only brings the month up to its minimum is paid for, and uses no credit.
            gap = up_to_minimum(unavoidable)
            covered = _offset(xp, xp.where(owed >= 0, owed, 0.0), gap)
            owed, minimum = owed - covered, gap - covered
        credit, refunds = _bank_money(xp, billing, owed, earned)
        years = zip(_yearly(billing, sold), _yearly(billing, bought), strict=True)
        surplus_kwh = [_shortfall(xp, *year) for year in years]
        refund = _at_year_ends(billing, refunds)
        payout = billing.true_up_rate * _at_year_ends(billing, surplus_kwh)
    else:
        credit, minimum = earned, up_to_minimum(energy, earned)

    fixed = nothing + billing.fixed
    if billing.yearly_minimum is not None:
        paid = _yearly(billing, energy - credit + demand + fixed + minimum - refund)
        short = [_shortfall(xp, billing.yearly_minimum[n], year) for n, year in enumerate(paid)]
        minimum = minimum + _at_year_ends(billing, short)
    return BillParts(energy, 0.0 - credit, demand, fixed, minimum, 0.0 - refund - payout)
