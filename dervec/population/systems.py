"""Each home's PV and battery: what was given, and the paper's rule for the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats, Indices
from dervec.errors import InputError, some, warn
from dervec.model.pv_yield import DC_AC_RATIO
from dervec.model.technology import Technology
from dervec.population.population import HomesOutput, Population
from dervec.population.pv_output import MOST_KW_PER_KW
from dervec.population.yields import Yields, held_yields, measured_yields, sun_yields


@dataclass(frozen=True)
class Systems:
    """What is added to each home. Arrays are [homes].

    Homes with one weather and one orientation share a series of yields. Series are made on demand,
    since there may be as many as there are homes.
    """

    pv_kw: Floats  # DC
    storage_kwh: Floats
    storage_kw: Floats  # the AC rating; NaN where the technology's rates apply
    net_zero_kw: Floats  # the PV that would yield what the home imports; NaN with no weather
    pv_given: NDArray[np.bool_]  # the size was stated, so `sizing` keeps it
    storage_given: NDArray[np.bool_]
    yield_of: Indices  # each home's series
    yields: Callable[[Indices], NDArray[np.floating]]  # AC kWh for each kW, [series, steps]


def no_systems(homes: int, steps: int) -> Systems:
    zero, unknown, given = np.zeros(homes), np.full(homes, np.nan), np.ones(homes, bool)
    dark = held_yields(np.zeros(homes, np.intp), np.zeros((1, steps)))
    return Systems(zero, zero, unknown, unknown, given, given, dark.series_of, dark.series)


def _stated(population: Population, technology: Technology, name: str) -> Floats:
    """Each home's value from its row, or else from the technology, or else NaN."""
    everyone = getattr(technology, name)
    values = np.full(len(population), np.nan if everyone is None else everyone, float)
    if population.systems is None:
        return values
    return np.where(np.isnan(own := population.systems[name]), values, own)


def _homes(population: Population, chosen: NDArray[np.bool_]) -> str:
    return f"{chosen.sum():,} household(s) ({some(population.households[chosen], 3)})"


def _measured_sizes(population: Population, output: HomesOutput, pv_kw: Floats) -> Floats:
    """The sizes of systems whose output is known. A size does not scale that output."""
    if (unknown := np.isnan(pv_kw)).any():
        warn(
            f"data.pv: {_homes(population, unknown)} have no pv_kw, so it was estimated as "
            f"{DC_AC_RATIO} times the peak output. Figures per kW, and a battery sized by the PV, "
            "depend on it. Give pv_kw in data.systems."
        )
    if (unused := (pv_kw == 0) & (output.total_kwh > 0)).any():
        warn(f"data.pv is not used for {_homes(population, unused)}, whose pv_kw is 0.")
    if (small := (pv_kw > 0) & (output.peak_kw > MOST_KW_PER_KW * pv_kw)).any():
        warn(
            f"data.pv: the output of {_homes(population, small)} peaks well over their pv_kw, "
            "which does not scale it. Check the sizes and the unit."
        )
    return np.where(unknown, DC_AC_RATIO * output.peak_kw, pv_kw)


def _yields(population: Population, technology: Technology, pv_kw: Floats) -> Yields:
    """`pv_kw` is NaN where the paper's rule will size the PV."""
    tilt, azimuth = (_stated(population, technology, name) for name in ("tilt", "azimuth"))
    angled, has_pv = ~np.isnan(tilt) | ~np.isnan(azimuth), pv_kw != 0
    if population.pv is not None:
        if angled.any():
            warn("data.pv gives the output, so tilt and azimuth are not used. Drop them, or it.")
        if population.irradiance.any():
            warn("data.pv replaces the sun, so data.irradiance is not used.")
        if isinstance(population.pv, HomesOutput):
            return measured_yields(population.pv, pv_kw)
        if not has_pv.any():
            warn("data.pv is not used, since no PV is added. Set technology.pv_kw.")
        return held_yields(np.zeros(len(population), np.intp), population.pv[None])

    if (dark := has_pv & (population.irradiance.sum(axis=1) <= 0)[population.zone_of]).any():
        raise InputError(
            f"PV is to be added to {_homes(population, dark)}, which needs weather. Give "
            "data.irradiance or data.pv, or set technology.pv_kw=0 for a battery alone."
        )
    if angled.any() and not has_pv[angled].any():
        warn("tilt and azimuth are not used, since those homes get no PV. Set pv_kw.")
    if (level := has_pv & angled & np.isnan(tilt)).any():
        warn(
            f"{_homes(population, level)} have an azimuth but no tilt, so their panels lie flat "
            "and it is not used. Give a tilt."
        )
    return sun_yields(population, technology.inverter_efficiency, tilt, azimuth, pv_kw)


def systems_for(population: Population, technology: Technology, import_kwh: Floats) -> Systems:
    """`import_kwh` is what each home imports over the period as it stands."""
    pv_kw, storage_kwh, storage_kw = (
        _stated(population, technology, name) for name in ("pv_kw", "storage_kwh", "storage_kw")
    )
    if population.existing_pv:
        pv_kw = np.nan_to_num(pv_kw)
    if isinstance(population.pv, HomesOutput):
        pv_kw = _measured_sizes(population, population.pv, pv_kw)
    yields = _yields(population, technology, pv_kw)
    per_kw = yields.totals[yields.series_of]
    net_zero_kw = import_kwh / np.where(per_kw > 0, per_kw, np.nan)
    pv_given, storage_given = ~np.isnan(pv_kw), ~np.isnan(storage_kwh)
    pv_kw = np.where(pv_given, pv_kw, technology.pv_share * net_zero_kw)
    storage_kwh = np.where(storage_given, storage_kwh, technology.storage_kwh_per_kw * pv_kw)
    return Systems(
        pv_kw,
        storage_kwh,
        storage_kw,
        net_zero_kw,
        pv_given,
        storage_given,
        yields.series_of,
        yields.series,
    )
