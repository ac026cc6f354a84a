"""The tile program's inputs and results, for a group of homes over the whole period.

Homes are the first axis of each array, and a length of 1 there means that all homes share the
value. Energy is in kWh per step.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import jax

from dervec.solvers.problem import Site

Values = Any
"""A number, or a NumPy or JAX array of them."""

Output = Literal["daily_cost", "action", "state", "grid", "curtailed", "totals"]
SUMS = 6
"""The number of totals for each bucket.

They are import, export, import cost, export credit, discharge, and the penalty for kinks and
spills.
"""
MOST_KINKS = 6

_CALENDAR = (
    *("demand_rate", "demand_restart", "peak_rate", "kink_rate", "period"),
    *("bucket", "in_window"),
)


class ForecastErrors(NamedTuple):
    """Each hour's forecast error is a standard normal draw times a standard deviation."""

    load_draws: Values  # [homes, the period's hours or more]
    yield_draws: Values
    load_error: Values  # [homes]
    yield_error: Values  # [homes], per kW of PV
    least_load: Values  # [homes]: the forecast's floor; 0, or the lowest load if that is negative


def _static(default: Any) -> Any:
    return field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tile:
    """A group of homes that are solved together. Series are [homes, days, steps]."""

    load: Values  # the only array that always has a row for each home
    site: Site
    start: Values  # the state of charge before the first step
    buy: Values = None
    sell: Values = None
    pv_yield: Values = None  # AC output per kW of PV
    pv_kw: Values = None
    pv_apart: bool = _static(False)  # the PV has its own meter, so the battery cannot use it
    car: Values = None  # the car's charging, which every plan knows exactly
    plan: Values = None  # the actions for `Follow`

    # Plans use `forecast` as the net load, or else the load and PV yield with a lag and errors.
    forecast: Values = None
    forecast_lag_days: int = _static(0)
    errors: ForecastErrors | None = None
    on_forecast: bool = _static(False)  # simulate on the forecast too, instead of the true load

    # Demand charges, as in `Days`, and the peak in each window that has been paid for already.
    demand_rate: Values = None
    demand_restart: Values = None
    first_peaks: tuple[Values, ...] = ()

    # The same charges in the form that the peak search needs. All have the same billing periods.
    peak_rate: Values = None  # [charges, steps of all days], and 0 outside a charge's window
    paid_peaks: Values = None  # [homes, charges]
    period: Values = None  # [steps of all days]

    # Plans pay a penalty of the kink's rate on each kWh imported above the kink's level.
    kink_level: Values = None  # [homes, kinks, periods]
    kink_rate: Values = None  # [kinks, steps of all days]

    # Only the totals need these. A bucket is one tariff period in one billing month.
    billed_buy: Values = None  # in float64
    billed_sell: Values = None
    bucket: Values = None  # [steps of all days]
    in_window: Values = None  # [windows, steps of all days], for each peak that the bill needs
    buckets: int = _static(0)
    demand_windows: int = _static(0)  # the number of leading windows that have a demand charge
    marginal_costs: Values = None  # [homes, 4, buckets]: if given, plans are made on these

    @property
    def homes(self) -> int:
        return len(self.load)

    @property
    def expects_the_truth(self) -> bool:
        errs = self.forecast is not None or self.errors is not None or self.forecast_lag_days
        return self.on_forecast or not errs

    @property
    def pv_output(self) -> Values:
        return self.pv_kw[:, None, None] * self.pv_yield

    @property
    def has_feeder_limits(self) -> bool:
        return self.kink_level is not None or self.site.spill_limit is not None

    def map_homes(self, function: Callable[[Values], Values]) -> "Tile":
        """Return the tile with `function` applied to each array that has homes first."""
        return self.with_calendar_of(jax.tree.map(function, self.without_calendar()))

    def without_calendar(self) -> "Tile":
        return replace(self, **dict.fromkeys(_CALENDAR))  # type: ignore[arg-type]

    def with_calendar_of(self, homes: "Tile") -> "Tile":
        return replace(homes, **{name: getattr(self, name) for name in _CALENDAR})

    def planning_prices(self, convex: bool) -> tuple[Values, Values]:
        """Return the buy and sell prices for planning.

        These are the listed prices or, given `marginal_costs`, what one more kWh adds to the
        monthly bill. `convex` clips the latter to 0 <= sell <= buy.
        """
        if self.marginal_costs is None:
            return self.buy, self.sell
        per_import, per_export, per_cost, per_credit = (
            self.marginal_costs[:, total][:, self.bucket].reshape(self.load.shape)
            for total in range(4)
        )
        buy, sell = per_import + per_cost * self.buy, -(per_export + per_credit * self.sell)
        if convex:
            buy = buy.clip(0)
            sell = sell.clip(0, buy)
        return buy, sell


class Results(NamedTuple):
    """The requested outputs. The other fields are None."""

    daily_cost: Values = None  # [homes, days], at the listed prices, with wear and demand charges
    action: Values = None  # [homes, days, steps]
    state: Values = None
    grid: Values = None  # at the load's meter
    curtailed: Values = None
    # In float64, [homes, totals]: the sums as [SUMS, buckets], the peaks as [windows, buckets],
    # and then the period's curtailment, highest import and highest export.
    totals: Values = None
    converged: Values = None  # [homes, days]; None if the solver always converges
    marginal_price: Values = None  # [homes, days, steps], from HiGHS only
