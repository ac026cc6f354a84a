"""How each household's PV and battery are sized, and how they perform."""

import math
from dataclasses import dataclass, fields
from numbers import Real

import numpy as np

from dervec.errors import InputError, warn
from dervec.solvers import equipment
from dervec.solvers.equipment import Battery, Values

PANELS_AND_BATTERY = {
    "pv_kw": math.inf,
    "storage_kwh": math.inf,
    "storage_kw": math.inf,
    "tilt": 90,
    "azimuth": 360,
}
SYSTEM_LIMITS = PANELS_AND_BATTERY | {"car_kwh_per_day": math.inf, "price": math.inf}
"""What may be stated of a home's system, with the most that each may be. The least is 0."""


def check_number(name: str, value: object, low: float = 0, high: float = math.inf) -> None:
    """Refuse a setting that is not a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not (math.isfinite(value) and low <= float(value) <= high):
        limits = f"at least {low:g}" if math.isinf(high) else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {limits}, not {value}.")


def check_fraction(name: str, value: object, low: float = 0) -> None:
    """Refuse a share or a rate that is over 1, which was most likely typed in percent."""
    if isinstance(value, Real) and 1 < (percent := float(value)) <= 100:
        raise InputError(
            f"{name} must be a share, at most 1, not {percent:g}. "
            f"For {percent:g}%, write {percent / 100:g}."
        )
    check_number(name, value, low, 1)


def warn_if_percent(name: str, share: float, most_likely: float) -> None:
    if share > most_likely:
        warn(
            f"{name} is {share:g}, which means {share:,.0%}. For {share:g}%, write {share / 100:g}."
        )


@dataclass(frozen=True)
class Technology:
    """The size rule and the equipment's constants. The defaults are the paper's.

    Attributes:
        pv_share: PV size as a share of the size that makes the home net-zero over the period.
        storage_kwh_per_kw: Battery capacity for each kW of PV.
        charge_rate: The most that the cells take in, kW per kWh of capacity. By default 5 / 13.5.
        discharge_rate: The most that they give out, likewise.
        charge_efficiency: The share of energy that survives charging. By default √0.92.
        discharge_efficiency: The share that survives discharging, likewise.
        inverter_efficiency: The share that survives the inverter, PV or battery. By default 0.92.
        daily_retention: The share of its charge that an idle battery keeps a day. By default 0.95.
        pv_kw: Every home's PV, kW DC, in place of `pv_share`. It may be 0.
        storage_kwh: Every home's usable capacity, kWh, in place of `storage_kwh_per_kw`.
        storage_kw: Every battery's AC rating each way, kW, in place of the two rates.
        tilt: Every home's panels' degrees from horizontal. It switches the yield to PVWatts'.
        azimuth: Where they face, in degrees clockwise from north. The default is the equator.
        round_trip_efficiency: The share of what the battery takes from the house that it gives
            back, leakage aside, in place of the three efficiencies. The PV keeps its inverter's.

    Examples:
        A 6 kW west-facing roof, with a 13.5 kWh battery:

        >>> roof = Technology(pv_kw=6, tilt=25, azimuth=270, storage_kwh=13.5, storage_kw=5)
    """

    pv_share: float = 1.0
    storage_kwh_per_kw: float = 1.0
    charge_rate: float = equipment.POWER_PER_CAPACITY
    discharge_rate: float = equipment.POWER_PER_CAPACITY
    charge_efficiency: float = equipment.CELL_EFFICIENCY
    discharge_efficiency: float = equipment.CELL_EFFICIENCY
    inverter_efficiency: float = equipment.INVERTER_EFFICIENCY
    daily_retention: float = equipment.DAILY_RETENTION
    pv_kw: float | None = None
    storage_kwh: float | None = None
    storage_kw: float | None = None
    tilt: float | None = None
    azimuth: float | None = None
    round_trip_efficiency: float | None = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.default is not None):
            is_share = name.endswith(("efficiency", "retention"))
            low = 1e-3 if is_share or name == "pv_share" else 0
            check_number(
                f"technology.{name}", getattr(self, name), low, 1 if is_share else math.inf
            )
        warn_if_percent("technology.pv_share", self.pv_share, 9)
        for name, most in PANELS_AND_BATTERY.items():
            if (value := getattr(self, name)) is not None:
                check_number(f"technology.{name}", value, 0, most)
        if self.round_trip_efficiency is not None:
            check_number("technology.round_trip_efficiency", self.round_trip_efficiency, 1e-3, 1)
            if {self.charge_efficiency, self.discharge_efficiency} != {equipment.CELL_EFFICIENCY}:
                raise InputError(
                    "technology.round_trip_efficiency takes the place of charge_efficiency and "
                    "discharge_efficiency. Give it, or them."
                )

    def net_zero_kw(self, load_kwh: Values, irradiance_kwh_per_m2: Values) -> Values:
        """The size of flat PV whose output over the period equals the load."""
        return load_kwh / (self.inverter_efficiency * irradiance_kwh_per_m2)

    def battery(
        self, capacity: Values, storage_kw: Values = np.nan, step_hours: float = 1
    ) -> Battery:
        """A battery of this technology. Where its AC rating is NaN, the two rates apply."""
        charge, discharge = self.charge_efficiency, self.discharge_efficiency
        inverter = self.inverter_efficiency
        if self.round_trip_efficiency is not None:  # half of the loss falls each way
            charge = discharge = self.round_trip_efficiency**0.5
            inverter = 1.0
        rates = capacity * self.charge_rate, capacity * self.discharge_rate
        if not np.isnan(storage_kw).all():
            # A rating with no capacity behind it must add nothing to a group's battery.
            rating = storage_kw * (capacity > 0)
            into_cells = rating * charge * inverter
            from_cells = rating / (discharge * inverter)
            rates = tuple(np.where(np.isnan(rating), rates, (into_cells, from_cells)))
        return Battery(
            capacity,
            step_hours * rates[0],
            step_hours * rates[1],
            charge,
            discharge,
            inverter,
            self.daily_retention ** (step_hours / 24),
        )
