"""Whether each household's system is worth its price, over the years of its life."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dervec.array_types import Floats
from dervec.engine.fleet.ageing import yearly_bills
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.settings import Settings
from dervec.errors import InputError, some, warn
from dervec.model import finance
from dervec.model.costs import Costs
from dervec.model.finance import CashFlow, Purchase
from dervec.population.population import Population
from dervec.studies.costs import checked_costs, quotes, warn_about_default_costs
from dervec.studies.job import Frames, Job, Streams
from dervec.studies.no_system import with_no_system
from dervec.studies.tables import home_frame, per, per_year, with_attributes
from dervec.tariffs.forms import Policy

_BLOCK = 10_000  # homes whose cash flows are in memory at once
_MOST_YEARS = 100


def _warn_about_quotes(fleet: Fleet, quote: Floats, buys: Any) -> None:
    systems = fleet.systems
    for homes, fault in (
        (~buys, "is not used, since no PV or battery is added"),
        (
            (systems.pv_kw > 0) & ~systems.pv_given,
            "includes PV whose size is the default. State the quote's, with technology.pv_kw",
        ),
        (
            (systems.storage_kwh > 0) & ~systems.storage_given,
            "includes a battery whose size is the default. State the quote's, or 0 for none, with "
            "technology.storage_kwh",
        ),
    ):
        if (quoted := homes & (quote > 0)).any():
            warn(f"The price for {some(fleet.households[quoted], 3)} {fault}.")


class Purchases:
    """What each home pays for its system, and for its PV alone."""

    def __init__(self, job: Job) -> None:
        fleet, costs = job.fleet, job.options
        self.costs: Costs = costs
        self._sizes = sizes = np.column_stack([fleet.systems.pv_kw, fleet.systems.storage_kwh])
        (has_pv, has_storage), buys = (sizes > 0).T, sizes.any(axis=1)
        listed, quote = sizes @ costs.capital + costs.fixed_cost * buys, quotes(fleet, costs)
        # A quote is split as the listed costs are, so they matter only where it has two parts.
        warn_about_default_costs(costs, job.prices, sizes[np.isnan(quote) | has_pv & has_storage])
        if (unsplit := buys & (listed == 0) & (quote > 0)).any():
            raise InputError(
                f"The price of {some(fleet.households[unsplit])} cannot be split between PV and "
                "battery, since both are listed at 0. Set costs.pv_capital_per_kw and "
                "costs.storage_capital_per_kwh."
            )
        scale = np.where(np.isnan(quote), 1.0, np.nan_to_num(per(quote, listed)))
        self.capital, self.per_kwh = scale * listed, scale * costs.capital[1]
        self.pv_capital = (self.capital - self.per_kwh * sizes[:, 1]) * has_pv
        lives = np.where(has_pv, costs.pv_life_years, costs.storage_life_years * has_storage)
        self.years = lives.astype(np.intp)
        # Without its battery a home still has its PV, or a smart car, which costs nothing.
        self._gains_without_storage = has_pv | fleet.has_smart_cars & (fleet.car_kwh > 0)
        self._check(fleet.households, buys)
        _warn_about_quotes(fleet, quote, buys)

    def _check(self, households: np.ndarray, buys: Any) -> None:
        costs = self.costs
        for name in ("pv_life_years", "storage_life_years"):
            if (years := getattr(costs, name)) % 1 or years > _MOST_YEARS:
                raise InputError(
                    f"Cash flows are yearly, so costs.{name} must be a whole number up to "
                    f"{_MOST_YEARS}, not {years:g}."
                )
        if costs.loan_share and (outlasted := buys & (self.years < costs.loan_years)).any():
            raise InputError(
                f"costs.loan_years is {costs.loan_years:g}, but the study of "
                f"{some(households[outlasted])} runs for {self.years[outlasted].min()} years. "
                "Shorten the loan, or lengthen the system's life."
            )
        if (overpaid := buys & (costs.rebate > self.capital)).any():
            raise InputError(
                f"costs.rebate is {costs.rebate:,.12g}, which is above the price of the system of "
                f"{some(households[overpaid])}. Lower it, or give the price before the rebate."
            )

    def whole(self, rows: slice, dearer_per_kwh: float = 0.0) -> Purchase:
        (pv_kw, storage_kwh), replacement = self._sizes[rows].T, self.costs.replacement_per_kwh
        if replacement is None:
            replacement = self.per_kwh[rows] + dearer_per_kwh
        capital = self.capital[rows] + dearer_per_kwh * storage_kwh
        upkeep = self.costs.om_per_kw_year * pv_kw
        return Purchase(capital, upkeep, replacement * storage_kwh, self.years[rows])

    def pv_alone(self, rows: slice) -> Purchase:
        upkeep, years = (
            self.whole(rows).upkeep,
            self.years[rows] * self._gains_without_storage[rows],
        )
        return Purchase(self.pv_capital[rows], upkeep, 0 * upkeep, years)


class Lifetimes:
    """Each home's purchase and yearly bills. Cash flows are made from them a block at a time."""

    def __init__(self, job: Job) -> None:
        self._fleet, self._purchases, self._costs = job.fleet, Purchases(job), job.options
        age, costs = np.arange(max(self._purchases.years.max(), 1)), self._costs
        pv_left = (1 - costs.pv_degradation) ** age
        storage_left = (1 - costs.storage_degradation) ** (age % costs.storage_life_years)
        self._to_year, self._prices = per_year(job.fleet), job.prices
        self._bills = yearly_bills(job.fleet, job.prices, pv_left, storage_left)
        if job.fleet.population.existing_pv:
            # That PV is curtailed with or without a purchase, so the baseline follows the rules.
            self._bills = self._bills._replace(baseline=with_no_system(job.fleet, job.prices).bill)

    def _blocks(self) -> list[slice]:
        return [slice(first, first + _BLOCK) for first in range(0, len(self._fleet), _BLOCK)]

    def _flow(
        self, rows: slice, purchase: Purchase, bills: Floats, price_level: float = 1
    ) -> CashFlow:
        saved = (self._bills.baseline[rows, None] - bills[rows]) * (self._to_year * price_level)
        return finance.cash_flow(purchase, saved, self._costs)

    def flows(self, rows: slice, price_level: float = 1, cost_level: float = 1) -> list[CashFlow]:
        """With the whole system, and with the PV alone. The levels scale all prices and costs."""
        purchases = self._purchases.whole(rows), self._purchases.pv_alone(rows)
        bills = self._bills.with_system, self._bills.with_pv_alone
        return [
            self._flow(rows, purchase.at_level(cost_level), each, price_level)
            for purchase, each in zip(purchases, bills, strict=True)
        ]

    def smart_charging_npv(self) -> Floats:
        """What smart charging with no system would be worth, over each home's study."""
        bill = with_no_system(self._fleet, self._prices, charges_smartly=True).bill
        bills = np.broadcast_to(bill[:, None], self._bills.with_system.shape)
        flows = (
            self._flow(rows, self._purchases.pv_alone(rows).at_level(0), bills)
            for rows in self._blocks()
        )
        return np.concatenate([finance.net_present_value(f.cash_flow, self._costs) for f in flows])

    def choices(self, price_level: float, cost_level: float) -> tuple[np.ndarray, Floats]:
        """Whether each home buys its battery, by the higher NPV, and the payback of its choice."""
        systems, payback = self._fleet.systems, np.empty(len(self._fleet))
        with_storage = systems.storage_kwh > 0
        for rows in self._blocks():
            whole, pv_alone = flows = self.flows(rows, price_level, cost_level)
            npv, pv_npv = (finance.net_present_value(each.cash_flow, self._costs) for each in flows)
            no_pv = systems.pv_kw[rows] == 0
            with_storage[rows] &= (npv > pv_npv) | no_pv
            chosen = np.where(with_storage[rows, None], whole.without_loan, pv_alone.without_loan)
            # A battery that is bought alone gets no credit for what a smart car saves.
            chosen[no_pv] -= pv_alone.without_loan[no_pv]
            payback[rows] = finance.payback_years(chosen)
        return with_storage, payback

    def _measures(self, rows: slice) -> pd.DataFrame:
        purchases, (whole, pv_alone) = self._purchases, self.flows(rows)
        dearer = self._flow(rows, purchases.whole(rows, 1.0), self._bills.with_system)
        npv, pv_npv, dearer_npv = (
            finance.net_present_value(each.cash_flow, self._costs)
            for each in (whole, pv_alone, dearer)
        )
        has_storage = self._fleet.systems.storage_kwh[rows] > 0
        storage_npv = np.where(has_storage, npv - pv_npv, 0.0)
        return pd.DataFrame(
            {
                "capital_cost": purchases.capital[rows],
                "first_year_savings": whole.savings[:, 1],
                "npv": npv,
                "payback_years": finance.payback_years(whole.without_loan),
                "irr": finance.internal_rate_of_return(whole.cash_flow),
                "pv_npv": npv - storage_npv,
                "storage_npv": storage_npv,
                # The present value falls in a straight line with the battery's price.
                "storage_break_even_per_kwh": purchases.per_kwh[rows]
                + per(storage_npv, npv - dearer_npv),
                "storage_price_per_kwh": np.where(has_storage, purchases.per_kwh[rows], np.nan),
                "years": purchases.years[rows],
            }
        )

    def table(self) -> pd.DataFrame:
        found = pd.concat(map(self._measures, self._blocks()), ignore_index=True)
        sizes = {name: getattr(self._fleet.systems, name) for name in ("pv_kw", "storage_kwh")}
        return home_frame(self._fleet, **{str(name): each for name, each in found.items()}, **sizes)

    def cash_flows(self) -> Iterator[pd.DataFrame]:
        """A row for each home and each year of its study, in blocks of homes."""
        for rows in self._blocks():
            whole, pv_alone = self.flows(rows)
            is_running = np.arange(whole.savings.shape[1]) <= self._purchases.years[rows, None]
            home, year = np.nonzero(is_running)
            bill = np.pad(self._bills.with_system[rows], ((0, 0), (1, 0)), constant_values=np.nan)
            columns = {name: getattr(whole, name) for name in CashFlow._fields[:-1]} | {
                "cumulative": whole.cash_flow.cumsum(axis=1),
                "pv_cash_flow": pv_alone.cash_flow,
                "bill": bill * self._to_year,
            }
            names = pd.array(self._fleet.households[rows], str).take(home)
            by_row = {name: each[is_running] for name, each in columns.items()}
            frame = pd.DataFrame({"household": names, "year": year} | by_row)
            yield with_attributes(frame, self._fleet, rows.start + home)


def frames(job: Job) -> Frames:
    return {"lifetime": Lifetimes(job).table()}


def streams(job: Job) -> Streams:
    return {"cash_flows": Lifetimes(job).cash_flows()}


def _lifetimes(
    population: Population, policy: Policy, costs: Costs | None, settings: Settings | None
) -> Lifetimes:
    costs, fleet = checked_costs(costs), Fleet(population, settings)
    return Lifetimes(Job(fleet, [fleet.prices(policy)], options=costs))


def lifetime(
    population: Population,
    policy: Policy = 1,
    costs: Costs | None = None,
    *,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """Whether each home's system pays over its life. Each year is solved afresh, as it has aged.

    Args:
        population: The households. A `price` in its systems is that home's quote.
        policy: 1 to 4, or a tariff.
        costs: What the system costs, how it is paid for, and how it ages.
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each `household`, in the tariff's currency. `capital_cost` is before any rebate
        or credit. `npv` is the net present value, which splits into `pv_npv`, for the PV bought
        alone, and `storage_npv`. `payback_years` is as if paid in cash, and `irr` is the rate of
        return on the cash flow; both are NaN if there is none. The battery just pays at
        `storage_break_even_per_kwh`, and costs `storage_price_per_kwh`. The other columns are
        `first_year_savings`, the study's `years`, `pv_kw` and `storage_kwh`.

    Examples:
        >>> from dervec import Settings, Technology, synthetic_population
        >>> quote = Settings(Technology(pv_kw=7, storage_kwh=13.5))
        >>> costs = Costs(price=34_500, tax_credit=0.3)
        >>> home = lifetime(synthetic_population(1), 3, costs, settings=quote).iloc[0]
        >>> round(home["payback_years"]), bool(home["storage_npv"] > 0)
        (10, False)
    """
    return _lifetimes(population, policy, costs, settings).table()


def cash_flows(
    population: Population,
    policy: Policy = 1,
    costs: Costs | None = None,
    *,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """The yearly cash flows behind `lifetime`.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff.
        costs: What the system costs, how it is paid for, and how it ages.
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each `household` and `year`, from 0. In that year's money, `cash_flow` is
        `savings` and `tax_credit` less `upkeep`, `replacement` and `loan_payment`, and in year 0
        it is the payment up front. `cumulative` is its sum so far, and `pv_cash_flow` is for the
        PV bought alone. `bill` is the year's bill with the aged system, at today's prices.
    """
    blocks = _lifetimes(population, policy, costs, settings).cash_flows()
    return pd.concat(blocks, ignore_index=True)
