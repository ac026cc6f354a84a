"""The caller's description of the battery, its operating rules and any demand charges."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import jax
import numpy as np
from numpy.typing import NDArray

from dervec.errors import InputError
from dervec.solvers.problem import Site
from dervec.solvers.tile import Values

POWER_PER_CAPACITY = 5 / 13.5
CELL_EFFICIENCY = 0.92**0.5
INVERTER_EFFICIENCY = 0.92
DAILY_RETENTION = 0.95


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Battery:
    """A battery. Any field may be an array, which broadcasts with the other leading axes.

    Attributes:
        capacity: Usable energy, kWh.
        max_charge: The most that enters the cells in a step, kWh. None means capacity * 5 / 13.5.
        max_discharge: The most that leaves the cells in a step, with the same default.
        charge_efficiency: The cells' charging efficiency. By default √0.92.
        discharge_efficiency: The cells' discharging efficiency. By default √0.92.
        inverter_efficiency: The inverter's efficiency in each direction. By default 0.92.
        retention: The share of the stored energy that is left after one step's self-discharge. The
            default leaves 0.95 after 24 steps.
    """

    capacity: Values
    max_charge: Values | None = None
    max_discharge: Values | None = None
    charge_efficiency: Values = CELL_EFFICIENCY
    discharge_efficiency: Values = CELL_EFFICIENCY
    inverter_efficiency: Values = INVERTER_EFFICIENCY
    retention: Values = DAILY_RETENTION ** (1 / 24)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rules:
    """Operating rules, none of which binds by default. As in `Battery`, numbers may be arrays.

    Attributes:
        export_limit: The most that may be sold in a step, kWh. PV beyond it is curtailed.
        grid_charging: False lets the battery charge only from surplus PV.
        battery_export: False lets the battery discharge only into the home's own load.
        reserve: The minimum state of charge, as a share of the capacity.
        wear_cost: The cost of each kWh that leaves the cells.
        import_limit: Charging never raises a step's import above this, kWh. The load itself may
            exceed it.
        curtail: False forbids curtailing PV when a negative price would make that profitable. An
            export limit still forces curtailment.
    """

    export_limit: Values | None = None
    grid_charging: bool = field(default=True, metadata={"static": True})
    battery_export: bool = field(default=True, metadata={"static": True})
    reserve: Values | None = None
    wear_cost: Values | None = None
    import_limit: Values | None = None
    curtail: bool = field(default=True, metadata={"static": True})

    def with_limits_times(self, factor: float) -> "Rules":
        """Return these rules with the limits scaled, for another step length or a pooled group."""
        limits = {name: getattr(self, name) for name in ("export_limit", "import_limit")}
        return replace(self, **{k: v * factor for k, v in limits.items() if v is not None})


def make_site(battery: Battery, rules: Rules, any_prices: bool = False) -> Site:
    """Return the solvers' form of a battery and its rules.

    Curtailing for a price is enabled only with `any_prices`, since it cannot pay otherwise.
    """
    usual_rate = battery.capacity * POWER_PER_CAPACITY
    return Site(
        capacity=battery.capacity,
        max_charge=usual_rate if battery.max_charge is None else battery.max_charge,
        max_discharge=usual_rate if battery.max_discharge is None else battery.max_discharge,
        retention=battery.retention,
        draw=1 / (battery.charge_efficiency * battery.inverter_efficiency),
        delivery=battery.discharge_efficiency * battery.inverter_efficiency,
        export_limit=rules.export_limit,
        reserve=None if rules.reserve is None else rules.reserve * battery.capacity,
        wear_cost=rules.wear_cost,
        import_limit=rules.import_limit,
        grid_charging=rules.grid_charging,
        battery_export=rules.battery_export,
        curtails=bool(any_prices and rules.curtail),
    )


@dataclass(frozen=True)
class DemandCharge:
    """A charge on the highest import of each billing period, the same for every problem.

    Attributes:
        rate: The price of the peak, per kWh in a step (per kW, with hourly steps), as [days, steps]
            or any shape that broadcasts to that. It is 0 in steps that do not count, and has one
            value in all other steps of a billing period.
        period: A label for each step's billing period, such as its month. It broadcasts likewise.
        peak: The peak import already paid for in the first billing period. It may be a batch.
    """

    rate: Values
    period: Values = 0
    peak: Values = 0.0


@dataclass(frozen=True)
class DemandWindows:
    """Demand charges in the solvers' form. Billing periods with no common day share a window."""

    rate: NDArray[np.float64]  # [days, windows, steps, 1]
    restart: NDArray[np.bool_]  # [days, windows, 1]
    first_peaks: tuple[Values, ...]


def demand_windows(charges: Sequence[DemandCharge], days: int, steps: int) -> DemandWindows | None:
    """Pack each charge's billing periods into as few windows as their overlaps allow."""
    rates: list[NDArray[np.float64]] = []
    restarts: list[NDArray[np.bool_]] = []
    first_peaks: list[Values] = []
    busy_until: list[int] = []
    for charge in charges:
        timing = jax.tree.leaves((charge.rate, charge.period))
        if any(isinstance(values, jax.core.Tracer) for values in timing):
            raise InputError(
                "A demand charge's rate and period lay the problem out, so jit, vmap and grad "
                "cannot vary them. Give them as NumPy arrays, and take differences for a slope."
            )
        try:
            rate = np.broadcast_to(np.asarray(charge.rate, float), (days, steps))
            period = np.broadcast_to(charge.period, (days, steps))
        except ValueError:
            raise InputError(
                f"A demand charge's rate and period must broadcast to {days} days by {steps} "
                f"steps, but their shapes are {np.shape(charge.rate)} and "
                f"{np.shape(charge.period)}."
            ) from None
        if not (np.isfinite(rate) & (rate >= 0)).all():
            raise InputError("A demand charge's rate must be finite and not negative.")
        for label in dict.fromkeys(period[rate > 0].tolist()):
            inside = (period == label) & (rate > 0)
            if np.ptp(rate[inside]) > 0:
                raise InputError(
                    f"A demand charge has several rates in period {label}. "
                    "Give each rate a DemandCharge of its own."
                )
            first, last = np.flatnonzero(inside.any(axis=1))[[0, -1]]
            opens_the_run = label == period[0, 0]
            free = [w for w, until in enumerate(busy_until) if until < first and not opens_the_run]
            window = free[0] if free else len(rates)
            if not free:
                rates.append(np.zeros((days, steps)))
                restarts.append(np.zeros(days, bool))
                first_peaks.append(charge.peak if opens_the_run else 0.0)
                busy_until.append(last)
            rates[window][inside] = rate[inside]
            restarts[window][first] = not opens_the_run
            busy_until[window] = last
    if not rates:
        return None
    return DemandWindows(
        np.stack(rates, axis=1)[..., None],
        np.stack(restarts, axis=1)[..., None],
        tuple(first_peaks),
    )
