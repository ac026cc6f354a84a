"""A few homes' flows, step by step."""

import numpy as np

from dervec.array_types import Floats, Indices
from dervec.engine.arrays.calls import warn_if_unconverged
from dervec.engine.fleet.evaluate import Case
from dervec.engine.fleet.fleet import Members
from dervec.engine.fleet.homes import Homes, for_each_home, forecast_errors
from dervec.engine.fleet.planner import Planner, missed_days
from dervec.engine.runtime.checkpoints import Columns
from dervec.tariffs.prices import Prices


def _columns(planner: Planner, homes: Homes) -> Columns:
    found, tile = planner.run_with_tile(homes, "action", "state", "grid", "curtailed", "totals")
    action, pv = np.asarray(found.action), tile.pv_output
    gain = np.where(action > 0, tile.site.draw[:, None, None], tile.site.delivery[:, None, None])
    # When the PV has its own meter, all curtailment happens behind that meter.
    sold = pv - found.curtailed if tile.pv_apart else np.zeros_like(action)
    series = {
        "load": tile.load,
        "pv": pv,
        "action": action,
        "battery": action * gain,
        "state": found.state,
        "curtailed": found.curtailed,
        "grid": found.grid - sold,
        "sold": sold,
        "car": 0.0 if tile.car is None else tile.car,
    }
    if found.marginal_price is not None:
        buy, sell = tile.planning_prices(convex=True)
        series |= {
            "marginal_price": found.marginal_price,
            "marginal_buy": buy,
            "marginal_sell": sell,
        }
    bills = planner.ledger.bills(found)
    return {
        name: np.broadcast_to(each, action.shape).reshape(tile.homes, -1)
        for name, each in series.items()
    } | {
        "bill": bills.for_period.sum(axis=1),
        "monthly_bill": bills.total,
        "missed": missed_days(found, homes),
    }


def step_series(fleet: Members, case: Case, rows: Indices) -> Columns:
    """Return these homes' flows in kWh and their prices, each [homes, steps], and their `bill`.

    `sold` is the part of the grid flow that is exported through the PV's own meter. The bill
    excludes wear cost, and `monthly_bill` splits it into [homes, months].
    """
    planner = Planner(fleet, case.prices)

    def work(homes: Homes) -> Columns:
        errors = forecast_errors(fleet, homes) if case.cv and fleet.settings.plans else None
        return _columns(planner, homes.at(case.cv, errors))

    found = for_each_home("Dispatching", case.key, fleet, work, rows)
    warn_if_unconverged(int(found.pop("missed").sum()), len(rows) * fleet.calendar.days)
    return {name: values.astype(float) for name, values in found.items()} | {
        side: np.asarray(table)[fleet.zone_of[rows] % len(table)]
        for side, table in (("buy", case.prices.buy), ("sell", case.prices.sell))
    }


def monthly_baseline(fleet: Members, prices: Prices, rows: Indices) -> Floats:
    """Return these homes' bills with no PV or battery added, [homes, months]."""
    planner = Planner(fleet, prices)

    def work(homes: Homes) -> Columns:
        return {"bill": planner.baseline(homes).total}

    return for_each_home("Billing", ("baseline", prices.fingerprint), fleet, work, rows)["bill"]
