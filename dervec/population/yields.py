"""What each kW of a home's PV yields: flat under the sun, tilted, or as measured."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats, Indices
from dervec.digest import digest
from dervec.errors import InputError, some, warn
from dervec.model.pv_yield import USUAL_CELSIUS, USUAL_WIND, Site, Sky, sky_at, tilted_yields
from dervec.population.population import HomesOutput, Population, memo_of, read_only
from dervec.population.weather import QUANTITIES

_MOST_SERIES_HELD = 128  # with more orientations, series are made on demand, so memory stays flat
_MOST_DARK_SHARE = 0.01
_MOST_HOURS_FROM_NOON = 0.75


@dataclass(frozen=True)
class Yields:
    series_of: Indices  # each home's series
    series: Callable[[Indices], NDArray[np.floating]]  # AC kWh for each kW, [series, steps]
    totals: Floats  # of each series


def held_yields(series_of: Indices, table: NDArray[np.floating]) -> Yields:
    return Yields(series_of, table.__getitem__, table.sum(axis=1, dtype=float))


def measured_yields(output: HomesOutput, pv_kw: Floats) -> Yields:
    """Each home's output over its size, so that the two multiply to what was measured."""
    per_kw = np.divide(1, pv_kw, out=np.zeros(len(pv_kw)), where=pv_kw > 0)
    return Yields(
        np.arange(len(pv_kw)),
        lambda rows: output.kwh(rows) * per_kw[rows, None],
        output.total_kwh * per_kw,
    )


def _as_measured(site: Site, steps_per_hour: int) -> tuple[Site, int]:
    """The site at its sun's own interval, and the steps in that.

    An hour's mean light under each step's own sun would shine before sunrise, and would look
    like a steady sky to the decomposition model.
    """
    sizes = (size for size in range(steps_per_hour, 0, -1) if steps_per_hour % size == 0)
    size = next(n for n in sizes if np.ptp(site.ghi.reshape(-1, n), axis=1).max() < 1e-6)
    names = "ghi", *QUANTITIES
    means = {name: getattr(site, name).reshape(-1, size).mean(axis=1) for name in names}
    return replace(site, **means), size


def _sky(population: Population, zone: int) -> tuple[Sky, list[str]]:
    """A zone's sky, and what had to be assumed for it, with {} for the stations' names."""
    assert population.weather is not None
    calendar = population.calendar
    ghi = population.irradiance[zone] * 1000 / calendar.step_hours
    site, size = _as_measured(population.weather.site(zone, calendar, ghi), calendar.steps_per_hour)
    sky, notes = sky_at(site, calendar.steps[::size], size * calendar.step_minutes / 60), []
    if sky.modelled_share:
        cause = (
            "the DNI and DHI of {} do not add up to the GHI"
            if sky.parts_mismatch
            else "there is only GHI for {}, with no DNI or DHI"
            if sky.modelled_share > 0.999
            else "some hours of {} have no DNI or DHI"
        )
        notes.append(f"{cause}, so tilted panels use the DIRINT decomposition model to split it.")
    assumed = {
        f"a temperature of {USUAL_CELSIUS:g} °C": site.temp_air,
        f"a wind speed of {USUAL_WIND:g} m/s": site.wind_speed,
    }
    if lacking := [what for what, values in assumed.items() if np.isnan(values).any()]:
        notes.append(f"for want of readings at {{}}, tilted panels assume {' and '.join(lacking)}.")
    if sky.dark_share > _MOST_DARK_SHARE or abs(sky.hours_after_noon) > _MOST_HOURS_FROM_NOON:
        notes.append(
            "the light at {} does not follow the sun's path there, so tilted yields may be wrong. "
            "Check the file's clock, and the latitude and longitude; south and west are negative."
        )
    return sky, notes


def _degrees(population: Population) -> Floats:
    """Each zone's latitude and longitude, with NaN where they are unknown, [2, zones]."""
    weather, zones = population.weather, len(population.zones)
    if weather is None or len(weather.stations) != zones:
        return np.full((2, zones), np.nan)
    return np.array([(each.latitude, each.longitude) for each in weather.stations]).T


def _orientations(population: Population, tilt: Floats, azimuth: Floats) -> tuple[Floats, Indices]:
    """The different rows of zone, tilt and azimuth, with -1 for flat, and each home's row."""
    assert population.weather is not None
    # Zones that differ only in their prices share the first one's sky.
    firsts: dict[object, int] = {}
    zones = enumerate(zip(population.weather.stations, population.irradiance, strict=True))
    same_sky = np.array([firsts.setdefault(digest(*sky), zone) for zone, sky in zones])
    equator = np.where(_degrees(population)[0] < 0, 0.0, 180.0)[population.zone_of]
    azimuth = np.where(tilt > 0, np.where(np.isnan(azimuth), equator, azimuth) % 360, 0)
    rows = np.column_stack([same_sky[population.zone_of], np.nan_to_num(tilt, nan=-1), azimuth])
    different, row_of = np.unique(rows, axis=0, return_inverse=True)
    return different, row_of.ravel()


def _made_yields(
    flat: Floats, skies: dict[int, Sky], orientations: Floats, series_of: Indices
) -> Yields:
    def series(rows: Indices) -> Floats:
        # A tile may ask for one series many times.
        rows, place = np.unique(rows, return_inverse=True)
        zones, tilt, azimuth = orientations[rows].T
        found = flat[zones.astype(np.intp)]
        for zone in np.unique(zones[tilt >= 0]):
            own = (zones == zone) & (tilt >= 0)
            tilted = tilted_yields(skies[int(zone)], tilt[own], azimuth[own])
            size = flat.shape[1] // tilted.shape[1]
            found[own] = tilted if size == 1 else tilted.repeat(size, axis=1) / size
        return found[place]

    rows = np.arange(len(orientations))
    if len(rows) <= _MOST_SERIES_HELD:
        return held_yields(series_of, read_only(series(rows), float))
    blocks = np.split(rows, rows[_MOST_SERIES_HELD::_MOST_SERIES_HELD])
    return Yields(series_of, series, np.concatenate([series(b).sum(axis=1) for b in blocks]))


def sun_yields(
    population: Population, efficiency: float, tilt: Floats, azimuth: Floats, pv_kw: Floats
) -> Yields:
    """The paper's yield for homes whose tilt is NaN, and PVWatts' for the others."""
    flat, zone_of = efficiency * population.irradiance, population.zone_of
    if np.isnan(tilt).all():
        return held_yields(zone_of, flat)
    latitude, longitude = _degrees(population)
    placed = ((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360))[zone_of]
    if (lost := ~np.isnan(tilt) & ~placed & (pv_kw != 0)).any():
        first = int(lost.argmax())
        raise InputError(
            f"Household '{population.households[first]}' has a tilt, but the weather of its zone, "
            f"'{population.zones[zone_of[first]]}', has no location. Add latitude and longitude "
            "columns, in degrees, to data.irradiance or data.zones, or drop the tilt."
        )
    tilt = np.where(placed & (flat.sum(axis=1) > 0)[zone_of], tilt, np.nan)
    if np.isnan(tilt).all():
        return held_yields(zone_of, flat)

    assert population.weather is not None
    memo, (orientations, series_of) = memo_of(population), _orientations(population, tilt, azimuth)
    skies, notes = {}, dict[str, list[str]]()
    for zone in np.unique(orientations[orientations[:, 1] >= 0, 0]).astype(int).tolist():
        skies[zone], own = memo.recall(("sky", zone), partial(_sky, population, zone))
        for note in own:
            notes.setdefault(note, []).append(f"'{population.weather.stations[zone].name}'")
    for note, names in notes.items():
        warn(f"data.irradiance: {note.format(some(names, 3))}")
    key = "yields", efficiency, digest(orientations, series_of)
    found: Yields = memo.recall(key, partial(_made_yields, flat, skies, orientations, series_of))
    return found
