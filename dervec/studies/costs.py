"""Costs as the studies take them: from a caller or the config, and what each study can use."""

from dataclasses import fields

import numpy as np

from dervec.array_types import Floats
from dervec.engine.fleet.fleet import Fleet
from dervec.errors import InputError, warn
from dervec.model.costs import Costs
from dervec.studies.job import Config
from dervec.tariffs.currency import same_currency
from dervec.tariffs.prices import Prices

_FIELDS = tuple(field.name for field in fields(Costs))
ALSO_UNDER_SIZING = _FIELDS[:7]
KEYS = "costs", *(f"sizing.{name}" for name in ALSO_UNDER_SIZING)
_IN_A_YEARLY_COST = *ALSO_UNDER_SIZING, "tax_credit", "om_per_kw_year"


def checked_costs(costs: Costs | None) -> Costs:
    if not isinstance(costs, Costs | None):
        raise InputError(f"costs must be a dervec.studies.Costs, not {costs!r:.60}.")
    return costs or Costs()


def costs_from(config: Config) -> Costs:
    given = {name: value for name, value in config["costs"].items() if value is not None}
    for name in ALSO_UNDER_SIZING:
        if (value := config["sizing"][name]) != getattr(Costs, name) and given.setdefault(
            name, value
        ) != value:
            raise InputError(f"costs.{name} and sizing.{name} differ. Give only costs.{name}.")
    return Costs(**given)


def quotes(fleet: Fleet, costs: Costs) -> Floats:
    """Each home's price for its whole system, or NaN where it has none."""
    quote, systems = np.full(len(fleet), costs.price, float), fleet.population.systems
    return (
        quote if systems is None else np.where(np.isnan(systems["price"]), quote, systems["price"])
    )


def warn_about_unused_costs(study: str, fleet: Fleet, costs: Costs) -> None:
    """For a study that spreads the cost of each kW and kWh evenly over the years."""
    unused = [
        f"costs.{n}" for n in _FIELDS if n not in _IN_A_YEARLY_COST and not costs.is_default(n)
    ]
    if not np.isnan(quotes(fleet, Costs())).all():
        unused.append("the column price of data.systems")
    if unused:
        warn(
            f"{study} works with a yearly cost for each kW and kWh, so it cannot use "
            f"{', '.join(unused)}. study=lifetime does."
        )


def warn_about_default_costs(costs: Costs, prices: Prices, sizes: Floats) -> None:
    """`sizes` is the most PV and storage that each home may pay for, [homes, 2]."""
    if not prices.currency or same_currency(prices.currency, "USD"):
        return
    yearly_costs = {
        "pv_capital_per_kw": costs.pv_cost_per_kw_year,
        "storage_capital_per_kwh": costs.storage_cost_per_kwh_year,
    }
    for (key, yearly), size in zip(yearly_costs.items(), sizes.T, strict=True):
        if size.any() and yearly is None and getattr(costs, key) == getattr(Costs, key):
            warn(
                f"costs.{key} is at its default of {getattr(Costs, key):,g}, a price in US "
                f"dollars, but {prices.name} is in {prices.currency} and nothing is converted. "
                f"Set it to your own cost in {prices.currency}."
            )
