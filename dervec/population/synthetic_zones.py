"""Made-up sun, temperature and wholesale prices for six zones of Northern California."""

from dataclasses import dataclass

import numpy as np

from dervec.array_types import Floats
from dervec.model.calendar import HOURS_PER_DAY, Calendar


@dataclass(frozen=True)
class Zone:
    name: str
    share: float  # of the households
    latitude: float
    longitude: float
    mean_celsius: float
    seasonal_swing: float  # °C, either side of the mean
    daily_swing: float  # °C, likewise
    summer_fog: float  # the share of sun that a summer morning loses
    price_factor: float


ZONES = (
    Zone("san-francisco", 0.16, 37.8, -122.4, 14.0, 3.0, 3.5, 0.45, 1.04),
    Zone("east-bay", 0.24, 37.8, -122.0, 15.5, 6.0, 6.0, 0.20, 1.02),
    Zone("south-bay", 0.22, 37.3, -121.9, 16.0, 5.5, 6.0, 0.15, 1.02),
    Zone("north-coast", 0.08, 39.4, -123.4, 13.0, 4.5, 5.5, 0.40, 1.06),
    Zone("sacramento-valley", 0.14, 39.1, -121.6, 17.0, 8.5, 7.5, 0.0, 0.98),
    Zone("san-joaquin-valley", 0.16, 36.7, -119.8, 18.5, 10.0, 7.5, 0.0, 0.99),
)


def bump(hour: Floats, centre: float, width: float) -> Floats:
    """A bell curve around the clock, with a peak of 1."""
    distance = (hour - centre + 12) % HOURS_PER_DAY - 12
    return np.exp(-0.5 * (distance / width) ** 2)


def season(calendar: Calendar, peak_day: int) -> Floats:
    """1 on that day of the year, and -1 half a year away."""
    return np.cos(2 * np.pi * (calendar.wall_clock.day_of_year.to_numpy() - peak_day) / 365.25)


def clock_hour(calendar: Calendar) -> Floats:
    """The wall-clock time at the middle of each hour."""
    return calendar.wall_clock.hour.to_numpy() + 0.5


def _spells(rng: np.random.Generator, calendar: Calendar, persistence: float) -> Floats:
    """A standard normal for each day that lingers, and is mostly shared by the zones."""
    shocks = 0.85 * rng.normal(size=calendar.days) + 0.53 * rng.normal(
        size=(len(ZONES), calendar.days)
    )
    for day in range(1, calendar.days):
        shocks[:, day] = (
            persistence * shocks[:, day - 1] + np.sqrt(1 - persistence**2) * shocks[:, day]
        )
    return np.repeat(shocks, HOURS_PER_DAY, axis=1)


def _column(attribute: str) -> Floats:
    return np.array([getattr(zone, attribute) for zone in ZONES])[:, None]


def _clear_sky(calendar: Calendar) -> Floats:
    """Haurwitz's clear-sky irradiance in kWh/m², with Cooper's declination."""
    utc = calendar.hours.tz_convert("UTC")
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + utc.day_of_year.to_numpy()) / 365)
    hour_angle = np.radians(15 * (utc.hour.to_numpy() + 0.5 - 12) + _column("longitude"))
    latitude = np.radians(_column("latitude"))
    height = np.sin(latitude) * np.sin(declination)
    height = np.maximum(height + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle), 0)
    return 1.098 * height * np.exp(-0.059 / np.maximum(height, 1e-3))


def zone_series(calendar: Calendar, seed: int) -> tuple[Floats, Floats, Floats]:
    """Irradiance (kWh/m²), temperature (°C) and wholesale price (per kWh), each [zones, hours]."""
    rng = np.random.default_rng([seed, 1])
    hour, summer = clock_hour(calendar), season(calendar, 200)
    hot_months = np.maximum(summer, 0)

    # Storms cross the region in winter, and fog sits on the coast on summer mornings.
    cloud = 0.75 / (1 + np.exp(-2.5 * (_spells(rng, calendar, 0.55) - 1.25 - 0.9 * summer)))
    fog = (
        _column("summer_fog")
        * hot_months
        * bump(hour, 8, 3)
        * (1 + np.tanh(_spells(rng, calendar, 0.5)))
    )
    passing = np.clip(1 + 0.35 * cloud * rng.normal(size=cloud.shape), 0.2, 1.5)
    irradiance = _clear_sky(calendar) * np.clip((1 - cloud) * (1 - fog) * passing, 0.03, 1)

    warmth = 2.6 * _spells(rng, calendar, 0.75)
    daily = _column("daily_swing") * (1 + 0.25 * summer) * np.cos(2 * np.pi * (hour - 16) / 24)
    celsius = _column("mean_celsius") + _column("seasonal_swing") * summer + daily + warmth

    # Before large-scale solar, prices were lowest at night and highest on hot afternoons. Spring
    # run-off made the small hours cheaper still.
    weekday = calendar.wall_clock.day_of_week.to_numpy() < 5
    run_off = np.maximum(season(calendar, 135), 0)
    heat = np.maximum(celsius.mean(axis=0) - 24, 0)
    shape = 1 - (0.42 + 0.3 * run_off) * bump(hour, 3.5, 2.3) + 0.12 * weekday * bump(hour, 13, 4)
    shape += 0.3 * np.maximum(-summer, 0) * bump(hour, 18.5, 1.5)
    shape += (0.3 * hot_months + 0.075 * heat) * bump(hour, 16, 2.8)
    level = (30 - 5 * run_off) * np.exp(0.1 * _spells(rng, calendar, 0.9)) * _column("price_factor")
    per_mwh = level * shape + 2.0 * rng.normal(size=len(hour)) + 0.8 * rng.normal(size=level.shape)
    return irradiance, celsius, per_mwh / 1000
