"""Runs a solver on a tile of homes, with the forecast that they plan on."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.homes import Stack, TariffTables, Tile
from dervec.engine.runtime import devices
from dervec.engine.totals import Amounts, fold
from dervec.model.calendar import HOURS_PER_DAY
from dervec.model.forecast import error_draws
from dervec.solvers import Exact, Solver
from dervec.solvers.flows import Record, carried_out
from dervec.solvers.ops import larger, largest, total
from dervec.solvers.problem import Days, Outcome


class ForecastErrors(NamedTuple):
    """At an error level of 1, kWh."""

    load: Array  # [days, steps, lanes]
    pv_yield: Array  # for each kW
    least_load: Array  # [lanes]: 0, or the most that a home with PV ever exports, as a negative


def _sizes(day: tuple[Array, Array]) -> Amounts:
    return Amounts(tuple(map(jnp.abs, day)), (larger(-day[0], 0.0),))


def _errors(_: None, homes: tuple[Tile, Array, Array]) -> ForecastErrors:
    tile, keys, shares = homes
    days, steps = tile.load.shape[:2]
    sums, (exports,) = fold(_sizes, 1, jnp.zeros(days, jnp.uint32), tile[:2])
    load, pv_yield = (
        # One draw serves a whole hour, so that an error level means the same at every step.
        jnp.repeat(draws, steps // HOURS_PER_DAY, axis=1)
        * (share * total(by_step.T[0]) / (days * steps))
        for by_step, draws, share in zip(sums, error_draws(keys, days), shares.T, strict=True)
    )
    return ForecastErrors(load, pv_yield, -largest(exports.T[0]))


def forecast_errors(fleet: Fleet, stack: Stack) -> ForecastErrors:
    shares = fleet.error_shares(stack.rows).astype(fleet.settings.dtype)
    return devices.sharded(_errors)(None, (stack.tiles, fleet.forecast_keys(stack.rows), shares))


class Inputs(NamedTuple):
    """All that one tile's year depends on. Tiles share the first two."""

    tables: TariffTables
    cv: Array
    tile: Tile
    errors: ForecastErrors | None


class _Sources(NamedTuple):
    """What the days to plan are made from, step by step."""

    load: Array
    pv_yield: Array
    pv_kw: Array
    prices: Days  # with no load
    earlier: tuple[Array, Array] | None
    errors: ForecastErrors | None
    cv: Array

    @classmethod
    def of(cls, inputs: Inputs) -> "_Sources":
        tables, cv, tile, errors = inputs
        prices = tables.days(tile)._replace(net_load=None)  # type: ignore[arg-type]
        return cls(tile.load, tile.pv_yield, tile.pv_kw, prices, tile.earlier, errors, cv)

    def days(self) -> Days:
        days = self.prices._replace(net_load=self.load - self.pv_kw * self.pv_yield)
        (load, pv_yield), errors = self.earlier or (self.load, self.pv_yield), self.errors
        if errors is not None:
            load = larger(load + self.cv * errors.load, errors.least_load)
            pv_yield = larger(pv_yield + self.cv * errors.pv_yield, 0.0)
        if errors is None and self.earlier is None:
            return days
        return days._replace(forecast=load - self.pv_kw * pv_yield)


def days_to_plan(inputs: Inputs) -> Days:
    return _Sources.of(inputs).days()


def run_year(solver: Solver, record: Record, inputs: Inputs) -> Outcome:
    """Plan and carry out every day, from an empty battery."""
    site, plan = inputs.tile.site, inputs.tile.plan
    sources, start = _Sources.of(inputs), inputs.tables.empty_start(inputs.tile)
    if plan is not None:
        records = carried_out(site, sources.days(), start, plan.action, record).records
        return Outcome(records, plan.converged, plan.marginal_price)
    if isinstance(solver, Exact):
        return solver.run_on(site, _Sources.days, sources, start, record)
    return solver.run(site, sources.days(), start, record)
