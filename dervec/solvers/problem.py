"""The battery dispatch problem: its data and its cost function.

Energy is in kWh per step and prices are per kWh. The *action* is the energy put into the cells in a
step, negative for a discharge, and the *state* is the state of charge in kWh.

A *tile* is a fixed number of problems that are solved together, one in each *lane*. Lanes are the
last axis of every array, and an axis of length 1 there means that all lanes share the value.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dervec.solvers.ops import clip, larger, smaller


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Site:
    """A battery and the rules that it runs under, each [lanes]. A rule that is off is None."""

    capacity: Array
    max_charge: Array
    max_discharge: Array
    retention: Array
    draw: Array  # kWh taken from the house for each kWh put into the cells
    delivery: Array  # kWh given to the house for each kWh taken from the cells
    export_limit: Array | None = None
    reserve: Array | None = None  # kWh
    wear_cost: Array | None = None
    import_limit: Array | None = None
    # A *spill* is export above this limit. It is not curtailed, but plans pay this price per kWh.
    spill_limit: Array | None = None
    spill_price: Array | None = None
    grid_charging: bool = field(default=True, metadata={"static": True})
    battery_export: bool = field(default=True, metadata={"static": True})
    curtails: bool = field(default=False, metadata={"static": True})  # if a negative price pays

    @property
    def least_state(self) -> Array:
        return jnp.zeros(1, self.capacity.dtype) if self.reserve is None else self.reserve

    @property
    def export_room(self) -> Array | float | None:
        """The most that the home may export for the battery's sake, or None for no limit."""
        limit = self.export_limit if self.spill_limit is None else self.spill_limit
        return limit if self.battery_export else 0.0

    @property
    def import_room(self) -> Array | float | None:
        """The most that the home may import for the battery's sake, or None for no limit."""
        return self.import_limit if self.grid_charging else 0.0

    @property
    def limits_depend_on_load(self) -> bool:
        return self.export_room is not None or self.import_room is not None


class Kink(NamedTuple):
    """A planning penalty of `rate` on each kWh imported above `level`. Both vary by step."""

    level: Array
    rate: Array


class Days(NamedTuple):
    """The problem's time series. One day's data has the same layout without the first axis."""

    net_load: Array  # [days, steps, lanes]
    buy: Array  # [days, steps, lanes]
    sell: Array  # [days, steps, lanes]
    forecast: Array | None = None  # [days, steps, lanes]
    demand_rate: Array | None = None  # [days, windows, steps, 1], per kW; 0 outside the window
    demand_restart: Array | None = None  # [days, windows, 1]: the window's peak resets to 0
    kinks: tuple[Kink, ...] = ()

    @property
    def expected_load(self) -> Array:
        return self.net_load if self.forecast is None else self.forecast


def forecast_day(today: Any, day: Any, lag_days: int) -> Any:
    """Return the day whose forecast today's plan uses for a later `day`.

    A forecast with a lag of `lag_days` may copy a day that has not ended when the plan is made. In
    that case the plan uses the forecast that copies yesterday.
    """
    if not lag_days:
        return day
    known = jnp.minimum(day, today + lag_days - 1)
    return jnp.where(known < lag_days, today, known)


class Carry(NamedTuple):
    """The state of charge and the demand peaks that carry over from one day to the next."""

    state: Array  # [lanes]
    peak: Array | None = None  # [windows, lanes]: the peak import paid for so far


class Flows(NamedTuple):
    """The simulated flows, in kWh. One day's flows have the same layout without the first axis."""

    action: Array  # [days, steps, lanes]
    state: Array
    grid: Array
    peak_rise: Array | None = None  # [days, windows, lanes]


class Outcome(NamedTuple):
    """A solver's answer."""

    flows: Flows
    converged: Array | None = None  # [days, lanes]; None if the solver always converges
    marginal_price: Array | None = None  # [days, steps, lanes], from HiGHS only


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Segments:
    """Each step's cost as a piecewise linear function of the action, convex if 0 <= sell <= buy.

    Segment `k` runs from `edges[k]` to `edges[k + 1]` with slope `slopes[k]`. Slopes depend only on
    prices and edges only on the load, so homes on one tariff share their slopes. The drawback is
    that some segments are empty, and their slopes may be out of order. At a site that curtails for
    a price, the edges depend on prices too.
    """

    slopes: tuple[Array, ...]
    edges: tuple[Array, ...]
    discharges: int = field(default=2, metadata={"static": True})  # the count of segments below 0

    def reach(self, targets: tuple[Array, ...]) -> Array:
        """Return the action that fills each segment up to that segment's own target."""
        edges = self.edges
        moves = (
            clip(target, edges[k], edges[k + 1]) - edges[k + (k < self.discharges)]
            for k, target in enumerate(targets)
        )
        return sum(moves, next(moves))

    def best_action(self, value: Array) -> Array:
        """Return the action that fills every segment whose slope is strictly below `value`."""
        moves = (
            jnp.where(slope < value, 0.0, -length)
            if k < self.discharges
            else jnp.where(slope < value, length, 0.0)
            for k, (slope, length) in enumerate(zip(self.slopes, self.lengths, strict=True))
        )
        return sum(moves, next(moves))

    @property
    def lengths(self) -> tuple[Array, ...]:
        return tuple(end - start for start, end in zip(self.edges, self.edges[1:], strict=False))


def action_limits(site: Site, net_load: Array) -> tuple[Array, Array]:
    """Return the lowest and highest action that the battery and the rules allow in each step."""
    lowest = jnp.broadcast_to(-site.max_discharge, net_load.shape)
    highest = jnp.broadcast_to(site.max_charge, net_load.shape)
    if site.export_room is not None:
        lowest = clip(-(net_load + site.export_room) / site.delivery, lowest, 0.0)
    if site.import_room is not None:
        highest = clip((site.import_room - net_load) / site.draw, 0.0, highest)
    return lowest, highest


def _break_even_charge(site: Site, day: Days) -> Array:
    """Return the charge, in kWh, above which importing at a negative price beats exporting."""
    spare, sell, reward = -day.expected_load, larger(day.sell, 0.0), -day.buy
    most_reward = reward * (jnp.inf if site.import_room is None else site.import_room)
    charge = spare * sell / (sell + reward)
    charge = larger(charge, jnp.where(sell > 0, spare - most_reward / sell, 0.0))
    if site.export_limit is None:
        return charge
    most_credit = site.export_limit * sell
    return jnp.where(most_credit <= most_reward, smaller(charge, most_credit / reward), charge)


def _in_order(kinks: tuple[Kink, ...]) -> list[Kink]:
    """Return the kinks sorted by increasing level, in each step and lane."""
    ordered: list[Kink] = []
    for kink in kinks:
        for place, other in enumerate(ordered):
            pick = partial(jax.tree.map, partial(jnp.where, kink.level < other.level))
            ordered[place], kink = pick(kink, other), pick(other, kink)
        ordered.append(kink)
    return ordered


def segments(site: Site, day: Days) -> Segments:
    """Return the piecewise linear cost of one or more steps, which all JAX solvers use."""
    net_load = day.expected_load
    lowest, highest = action_limits(site, net_load)
    wear = 0.0 if site.wear_cost is None else site.wear_cost
    covered = clip(net_load * (-1 / site.delivery), lowest, 0.0)
    surplus = clip(net_load * (-1 / site.draw), 0.0, highest)
    forgone = day.sell  # the revenue lost for each kWh of PV that is stored
    if site.curtails:
        forgone = larger(day.sell, 0.0)
        # At a negative buy price, a large enough charge is cheapest by curtailing PV and importing.
        break_even = _break_even_charge(site, day) / site.draw
        surplus = jnp.where(day.buy < 0, clip(break_even, 0.0, surplus), surplus)
    # In order: discharge to the grid, discharge to the load, charge from PV, charge from the grid.
    slopes = [
        day.sell * site.delivery - wear,
        day.buy * site.delivery - wear,
        forgone * site.draw,
        day.buy * site.draw,
    ]
    if net_load.ndim > 1 and not site.limits_depend_on_load:
        lowest, highest = lowest[:1], highest[:1]  # one row for all steps stays in cache
    edges = [lowest, covered, jnp.zeros((1,) * net_load.ndim, net_load.dtype), surplus, highest]
    limit = site.export_limit if site.spill_limit is None else site.spill_limit
    if limit is not None:
        # PV that would be curtailed is free to store, and storing a spill avoids its penalty.
        price = 0.0 if site.spill_price is None else -site.spill_price * site.draw
        slopes.insert(2, jnp.zeros_like(day.sell) + price)
        beyond = clip(-(net_load + limit) / site.draw, 0.0, highest)
        edges.insert(3, smaller(beyond, surplus) if site.curtails else beyond)
    price, discharges = day.buy, 2
    for level, rate in _in_order(day.kinks):
        price = price + rate
        slopes.insert(discharges, price * site.delivery - wear)
        edges.insert(discharges, clip((level - net_load) / site.delivery, lowest, 0.0))
        slopes.append(price * site.draw)
        edges.insert(-1, clip((level - net_load) / site.draw, 0.0, highest))
        discharges += 1
    if site.curtails and site.import_room is not None:
        # Once the import is at its limit, more charge comes from PV that would be curtailed.
        at_limit = clip(site.import_room / site.draw, surplus, highest)
        slopes.append(jnp.zeros_like(day.sell))
        edges.insert(-1, jnp.where((day.buy < 0) & (net_load < 0), at_limit, highest))
    return Segments(tuple(jnp.broadcast_arrays(*slopes)), tuple(edges), discharges)


def state_floor(site: Site, net_load: Array, start: Array) -> Array:
    """Return the lowest state allowed after each step: the reserve, or the nearest reachable."""
    return floor_under(site, action_limits(site, net_load)[1], start)


def floor_under(site: Site, highest: Array, start: Array) -> Array:
    """Like `state_floor`, given the highest action of each step."""
    if site.reserve is None:
        return jnp.zeros((len(highest), 1), highest.dtype)
    reserve = site.reserve

    def charge(state: Array, most: Array) -> tuple[Array, Array]:
        state = smaller(site.retention * state + most, site.capacity)
        return state, state

    def look_ahead(needed: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        # A floor also constrains earlier steps if the battery charges too slowly to meet it.
        floor = smaller(larger(needed, reserve), step[0])
        return (floor - step[1]) / site.retention, floor

    _, reachable = lax.scan(charge, start, highest)
    return lax.scan(look_ahead, jnp.zeros_like(start), (reachable, highest), reverse=True)[1]
