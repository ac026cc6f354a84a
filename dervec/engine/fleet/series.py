"""A few homes' flows, step by step."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from dervec.engine.arrays.calls import warn_if_unconverged
from dervec.engine.fleet.evaluate import Case
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.homes import Stack, for_each_home
from dervec.engine.fleet.planner import Planner
from dervec.engine.meters import metered
from dervec.engine.planning import Inputs, forecast_errors, run_year
from dervec.engine.records import whole_plan
from dervec.engine.runtime.checkpoints import Columns
from dervec.engine.runtime.tiles import Indices
from dervec.engine.search.bills import at_marginal_prices
from dervec.solvers import Solver
from dervec.solvers.flows import battery_flow
from dervec.tariffs.prices import Floats, Prices


def _series(solver: Solver, shared: Any, homes: Any) -> tuple[dict[str, Array], Any, Array]:
    inputs = Inputs(*shared, *homes)
    tables, tile, outcome = inputs.tables, inputs.tile, run_year(solver, whole_plan, inputs)
    plan, days = outcome.records, tables.days(tile)
    meters = metered(tile, days, plan.action)
    sold = jnp.zeros_like(meters.grid) if meters.sold is None else meters.sold
    series = {
        "load": tile.load,
        "pv": tile.pv,
        "action": plan.action,
        "battery": battery_flow(tile.site, plan.action),
        "state": plan.state,
        "curtailed": meters.curtailed,
        "grid": meters.net,
        "sold": sold,
    }
    if outcome.marginal_price is not None:
        if tile.plan is not None:
            days = at_marginal_prices(inputs, tile.plan.marginal_costs, convex=True)
        buy, sell, _ = jnp.broadcast_arrays(days.buy, days.sell, sold)
        series |= {
            "marginal_price": outcome.marginal_price,
            "marginal_buy": buy,
            "marginal_sell": sell,
        }
    by_home = {name: jnp.reshape(each, (-1, len(tile.pv_kw))).T for name, each in series.items()}
    return by_home, meters.totals(tables, tile), outcome.missed


def step_series(fleet: Fleet, case: Case, rows: Indices) -> Columns:
    """These homes' flows in kWh and their prices, each [homes, steps], and their `bill`.

    `sold` is the part of the grid flow that leaves by the PV's own meter. The bill has no wear,
    and `monthly_bill` splits it into [homes, months].
    """
    planner = Planner(fleet, case.prices)

    def work(stack: Stack) -> Columns:
        errors = forecast_errors(fleet, stack) if case.cv else None
        series, totals, missed = planner.run(_series, stack.tiles, case.cv, errors)
        parts = planner.monthly_parts(totals)
        bills = {"bill": parts.sum(axis=-2).sum(axis=-1), "monthly_bill": parts.sum(axis=-1)}
        return {**bills, "missed": missed, **series}

    found = for_each_home("Dispatching", case.key, fleet, work, rows)
    warn_if_unconverged(int(found.pop("missed").sum()), len(rows) * fleet.calendar.days)
    return {name: values.astype(float) for name, values in found.items()} | {
        side: np.asarray(table)[fleet.zone_of[rows] % len(table)]
        for side, table in (("buy", case.prices.buy), ("sell", case.prices.sell))
    }


def monthly_baseline(fleet: Fleet, prices: Prices, rows: Indices) -> Floats:
    """These homes' bills with nothing added, [homes, months]."""
    planner = Planner(fleet, prices)

    def work(stack: Stack) -> Columns:
        parts = planner.monthly_parts(planner.totals_as_they_stand(stack.tiles))
        return {"bill": parts.sum(axis=-1)}

    return for_each_home("Billing", ("baseline", prices.fingerprint), fleet, work, rows)["bill"]
