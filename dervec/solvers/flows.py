"""Simulates a plan against the true load, in the same way for every solver."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dervec.solvers.ops import clip, larger, largest, smaller
from dervec.solvers.platforms import by_platform, one_cpu_kernel
from dervec.solvers.problem import Carry, Days, Flows, Site, action_limits


def follow(
    site: Site,
    plan: Array,
    limits: tuple[Array, Array],
    floor: Array,
    start: Array,
    unroll: int = 1,
) -> tuple[Array, Array]:
    """Return the actions and states that follow a plan as closely as the limits allow."""

    def step(state: Array, now: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        planned, lowest, highest, least = now
        kept = site.retention * state
        action = clip(clip(planned, least - kept, site.capacity - kept), lowest, highest)
        state = clip(kept + action, 0.0, site.capacity)
        return state, (action, state)

    return lax.scan(step, start, (plan, *limits, floor), unroll=unroll)[1]


def cut_back(
    site: Site, net_load: Array, plan: Array, start: Array, unroll: int = 1
) -> tuple[Array, Array]:
    """Like `follow`, with the site's reserve and the action limits for this load."""
    floor = jnp.broadcast_to(site.least_state, plan.shape)
    return follow(site, plan, action_limits(site, net_load), floor, start, unroll)


def battery_flow(site: Site, action: Array) -> Array:
    """Return the energy that flows from the house into the battery's inverter."""
    return action * jnp.where(action > 0, site.draw, site.delivery)


def energy_cost(day: Days, grid: Array) -> Array:
    return grid * jnp.where(grid > 0, day.buy, day.sell)


def _curtailed_flow(site: Site, day: Days, uncurtailed: Array) -> Array:
    grid = uncurtailed if site.export_limit is None else larger(uncurtailed, -site.export_limit)
    if not site.curtails:
        return grid
    most = uncurtailed + larger(-day.net_load, 0.0)  # with the whole surplus curtailed
    most = larger(most if site.import_room is None else smaller(most, site.import_room), grid)
    grid = jnp.where(day.sell < 0, clip(jnp.zeros_like(grid), grid, most), grid)
    pays = (day.buy < 0) & (energy_cost(day, most) < energy_cost(day, grid))
    if day.demand_rate is not None:  # an import could raise a peak, which costs far more
        pays &= ~(day.demand_rate > 0).any(axis=-3)
    return jnp.where(pays, most, grid)


def grid_flow(site: Site, day: Days, action: Array) -> Array:
    """Return the energy bought (positive) or sold (negative), after any PV is curtailed.

    The arrays may have any layout, provided that the demand rate broadcasts with them once its
    window axis, the third from the end, is removed.
    """
    return _curtailed_flow(site, day, day.net_load + battery_flow(site, action))


def curtailment(site: Site, day: Days, action: Array) -> Array:
    """Return the PV that is curtailed, because of an export limit or a negative price."""
    if site.export_limit is None and not site.curtails:
        return jnp.zeros_like(day.net_load)
    uncurtailed = day.net_load + battery_flow(site, action)
    return larger(_curtailed_flow(site, day, uncurtailed) - uncurtailed, 0.0)


def paid_peak(day: Days, carry: Carry) -> Array:
    """Return each demand window's peak at the start of the day."""
    assert day.demand_restart is not None and carry.peak is not None
    return jnp.where(day.demand_restart, 0.0, carry.peak)


def raised_peak(demand_rate: Array, grid: Array, paid: Array) -> Array:
    """Return each demand window's peak at the end of the day."""
    return larger(paid, largest(jnp.where(demand_rate > 0, grid, 0.0), axis=1))


def carry_out(
    site: Site, day: Days, carry: Carry, action: Array, state: Array, unroll: int = 1
) -> tuple[Carry, Flows]:
    """Return the next day's start and this day's flows, for a plan feasible on the forecast."""
    if day.forecast is not None and site.limits_depend_on_load:
        action, state = cut_back(site, day.net_load, action, carry.state, unroll)
    grid, peak, rise = grid_flow(site, day, action), None, None
    if day.demand_rate is not None:
        paid = paid_peak(day, carry)
        peak = raised_peak(day.demand_rate, grid, paid)
        rise = peak - paid
    return Carry(state[-1], peak), Flows(action, state, grid, rise)


@jax.jit
def carried_out(site: Site, days: Days, start: Carry, action: Array) -> Flows:
    """Follow any plan of [days, steps, lanes] against the true load, as far as the rules allow."""

    def year(site: Site, days: Days, start: Carry, action: Array) -> Flows:
        def run_day(carry: Carry, today: tuple[Days, Array]) -> tuple[Carry, Flows]:
            day, plan = today
            return carry_out(site, day, carry, *cut_back(site, day.net_load, plan, carry.state))

        return lax.scan(run_day, start, (days, action))[1]

    problem = site, days._replace(forecast=None), start, action
    return by_platform(*problem, cpu=one_cpu_kernel(year), default=year)
