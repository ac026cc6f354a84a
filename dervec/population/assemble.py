"""Puts users' meters, zones, sun and prices together as a population."""

import shutil
import weakref
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.errors import InputError, some, suggestion, warn
from dervec.model.calendar import DEFAULT_TIMEZONE, Calendar
from dervec.population.attributes import attributes_for, checked_weights
from dervec.population.period import Date, parse_date
from dervec.population.population import SYSTEM, Population
from dervec.population.prepare import SIDE_FILES, MeterRecord, prepare_meters
from dervec.population.pv_output import read_output
from dervec.population.stations import weather_at
from dervec.population.store import Store, open_store
from dervec.population.zone_series import ZoneSeries
from dervec.readers import own_clock
from dervec.readers.formats.attributes import read_attributes
from dervec.readers.formats.lookups import read_nodes, read_zones
from dervec.readers.formats.systems import read_systems
from dervec.readers.io.frames import Input, named_sources, one_source, stated_timezone
from dervec.readers.io.store_files import store_folder
from dervec.readers.obeyed import OWN_KEYS
from dervec.readers.options import ReadOptions
from dervec.readers.series import StepSeries
from dervec.temporary import temporary_folder


@dataclass(frozen=True)
class Meters:
    store: Store
    record: MeterRecord | None  # None for a store that was prepared earlier


def open_meters(
    meters: Input, options: ReadOptions, start: Date, end: Date, existing_pv: bool = False
) -> Meters:
    """Open a prepared store, or read meter files into one that lasts as long as it is in use.

    A store of net loads says so itself, whatever `existing_pv` is.
    """
    if (folder := store_folder(meters)) is None:
        folder = temporary_folder()
        try:
            record = prepare_meters(folder, meters, options, start, end, existing_pv)
            found = Meters(open_store(folder), record)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        weakref.finalize(found.store, shutil.rmtree, folder, ignore_errors=True)
    else:
        found = Meters(open_store(folder), None)
        if existing_pv and not found.store.existing_pv:
            raise InputError(
                f"data.existing_pv is set, but {folder} was prepared without it, and holds no "
                "exports. Prepare it again with data.existing_pv=true."
            )
        if idle := [f"data.{k}" for k in OWN_KEYS["meters"] if getattr(options, k) is not None]:
            warn(
                f"{', '.join(idle)} {'has' if len(idle) == 1 else 'have'} no effect: data.meters "
                "is a prepared store, whose files were read already."
            )
        calendar = found.store.calendar
        first = calendar.start.date()
        asked = {
            "data.timezone": (options.timezone and str(options.zone), str(calendar.timezone)),
            "data.step_minutes": (options.step_minutes, calendar.step_minutes),
            "data.start": (parse_date(start, "data.start"), first),
            "data.end": (
                parse_date(end, "data.end"),
                first + pd.Timedelta(days=calendar.days - 1).to_pytimedelta(),
            ),
        }
        for key, (given, stored) in asked.items():
            if given not in (None, stored):
                raise InputError(
                    f"{key} is {given}, but {folder} was prepared for {calendar}, with {stored}. "
                    "Drop the key, or prepare it again."
                )
    for text in found.store.warnings:
        warn(text)
    return found


def options_for(calendar: Calendar, options: dict[str, Any]) -> ReadOptions:
    """The options by which other files are read for the meters' calendar."""
    own = {"timezone": calendar.timezone, "step_minutes": calendar.step_minutes}
    return ReadOptions.of(**options | own)


def _homes(
    households: NDArray[np.object_],
    zones: "Input | None",
    options: ReadOptions,
    attributes: Collection[str],
) -> pd.DataFrame:
    if zones is None:
        blank = dict.fromkeys(("zone", "weather", "node"), "") | dict.fromkeys(
            ("latitude", "longitude"), np.nan
        )
        return pd.DataFrame(blank, index=households)
    table = read_zones(source := one_source(zones, "data.zones"), options, attributes)
    table = table[
        (table[["zone", "weather", "node"]] != "").any(axis=1)
        | table[["latitude", "longitude"]].notna().all(axis=1)
    ]
    if len(lost := households[table.index.get_indexer(pd.Index(households)) < 0]):
        path = source if isinstance(source, Path) else source.path
        raise InputError(
            f"{len(lost):,} household(s) have no zone in {path}: {some(lost)}. Add a row for each."
        )
    return table.reindex(households)


def systems_of(table: pd.DataFrame, store: Store) -> NDArray[np.void]:
    """A record for each of the store's households, from the rows of `data.systems`."""
    ids, excluded = pd.Index(store.households), table.index.isin(store.excluded["household"])
    if len(unknown := table[~table.index.isin(ids) & ~excluded]):
        name = unknown.index[0]
        others = f", nor are {len(unknown) - 1:,} more" * (len(unknown) > 1)
        raise InputError(
            f"{unknown['where'].iloc[0]}: household '{name}' is not in data.meters{others}. "
            f"Correct the id or remove the row; the meters have {some(ids, 3)}."
        )
    if excluded.any():
        warn(
            f"data.systems: passed over {excluded.sum():,} household(s) whose meters were "
            f"excluded ({some(table.index[excluded], 3)})."
        )
    if len(unlisted := ids[~ids.isin(table.index)]):
        warn(
            f"data.systems has no row for {len(unlisted):,} household(s) ({some(unlisted, 3)}), "
            "which follow technology.* and its defaults. For no system, add a row of zeros."
        )
    records = table.drop(columns="where").reindex(ids).to_records(index=False)
    return np.array(records, SYSTEM)


class Attributes:
    """`data.attributes`, which is read before the meters so that a fault in it shows at once."""

    def __init__(self, given: "Input | None", weight: str | None, options: ReadOptions) -> None:
        self.table, self.weight = None, weight
        if given is None:
            checked_weights(None, weight)
        else:
            source = one_source(given, "data.attributes")
            self.table, self.weight = read_attributes(source, weight, options)
        self.names = [] if self.table is None else list(self.table.columns)

    def rows_for(self, homes: Population | Store) -> pd.DataFrame | None:
        if self.table is None:
            return None
        rows = attributes_for(
            self.table, self.weight, homes.households, homes.excluded["household"]
        )
        checked_weights(rows, self.weight)
        return rows

    def joined_to(self, population: Population) -> Population:
        rows = self.rows_for(population)
        return (
            population if rows is None else replace(population, attributes=rows, weight=self.weight)
        )


def read_population(
    meters: Input,
    irradiance: "Input | None" = None,
    zones: "Input | None" = None,
    wholesale: "Input | None" = None,
    *,
    nodes: "Input | None" = None,
    node: str | None = None,
    start: Date = None,
    end: Date = None,
    systems: "Input | None" = None,
    pv: "Input | None" = None,
    existing_pv: bool = False,
    step_minutes: int | None = None,
    needs_sun: bool = True,
    attributes: "Input | None" = None,
    weight: str | None = "weight",
    **options: Any,
) -> Population:
    """A population from users' files or DataFrames. The arguments are the `data.*` keys.

    Whatever is filled, assumed or left out is told in a `DervecWarning`.

    Args:
        meters: `household, timestamp, kwh`, a utility's download, or a prepared store.
        irradiance: `zone, timestamp, ghi`, or weather files. PV needs it, or else `pv`.
        zones: `household, zone`, or each household's latitude and longitude.
        wholesale: `zone, timestamp, price_per_mwh`, or a market's download.
        nodes: `node, latitude, longitude`, by which homes find their nearest prices.
        node: One pricing node for every home.
        start: The first day.
        end: The last day.
        systems: `household`, and any of `pv_kw, storage_kwh, storage_kw, tilt, azimuth`.
        pv: AC output as `household, timestamp, kwh`; with no household, for each kW.
        existing_pv: Take the import less the export as the load, and add no PV unless asked.
        step_minutes: 60, 30, 15, 10 or 5. The default is 60, or a prepared store's own.
        needs_sun: False takes meters with no `irradiance`, for a study with `pv_kw=0`.
        attributes: `household`, and any columns, which are joined to every table of homes.
        weight: The attribute that says how many customers a home stands for, or None.
        **options: What the files leave open, such as `timezone` and `unit`.

    Returns:
        The homes that passed screening, with loads in kWh on one calendar. Its `excluded` lists
        the others, with the reasons.

    Examples:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-06-01", periods=7 * 24, freq="h", tz="Europe/London")
        >>> meters = pd.DataFrame({"household": "007", "timestamp": hours, "kwh": 0.5})
        >>> population = read_population(meters, needs_sun=False)
        >>> float(next(population.batches())["007"].sum())
        84.0
    """
    if existing_pv not in (None, True, False):
        raise InputError(f"data.existing_pv must be true or false, not {existing_pv!r}.")
    options["timezone"] = options.get("timezone") or stated_timezone(meters)
    checked = ReadOptions.of(**options, step_minutes=step_minutes)
    inputs = {"irradiance": irradiance, "zones": zones, "wholesale": wholesale, "nodes": nodes}
    if (folder := store_folder(meters)) is not None and irradiance is None:
        own = {key: folder / name for key, name in SIDE_FILES.items() if (folder / name).exists()}
        inputs |= {key: path for key, path in own.items() if inputs[key] is None}
        lost = [name for key, name in SIDE_FILES.items() if inputs[key] is None]
        if lost and open_store(folder).synthetic:
            raise InputError(f"The store in {folder} lacks {some(lost)}. Prepare it again.")
    elif folder is None:
        named_sources(meters, "data.meters")
    inputs["pv"] = pv
    no_sun = needs_sun and inputs["irradiance"] is None and pv is None and systems is None
    if no_sun and not (existing_pv or (folder is not None and open_store(folder).existing_pv)):
        raise InputError(
            "data.irradiance is missing. Real meters are never mixed with synthetic sun, so give "
            "a weather file or data.pv. A battery alone needs neither: set technology.pv_kw=0 "
            "(in Python, also pass needs_sun=False), or data.existing_pv=true for homes with PV."
        )
    for key, given in inputs.items():  # fail before the long read
        if given is not None:
            named_sources(given, f"data.{key}")
    described = Attributes(attributes, weight, checked)
    table = None
    if systems is not None:
        table = read_systems(one_source(systems, "data.systems"), checked, described.names)
    opened = open_meters(meters, checked, start, end, bool(existing_pv))
    return described.joined_to(_assemble(opened, inputs, table, node, options, described.names))


def _assemble(
    meters: Meters,
    inputs: dict[str, Any],
    table: pd.DataFrame | None,
    node: str | None,
    options: dict[str, Any],
    attributes: Collection[str],
) -> Population:
    store = meters.store
    if not len(store.households):
        reasons = some((f"{name}: {reason}" for name, reason in store.excluded.to_numpy()), 3)
        raise InputError(
            f"Every household was excluded ({reasons}). Check data.unit, data.start and data.end."
        )
    checked = options_for(store.calendar, options)
    homes = _homes(store.households, inputs["zones"], checked, attributes)
    systems = None if table is None else systems_of(table, store)
    pv = (
        None
        if inputs["pv"] is None
        else read_output(StepSeries("pv", inputs["pv"], checked), store, systems)
    )
    sun = (
        None
        if inputs["irradiance"] is None
        else ZoneSeries("irradiance", inputs["irradiance"], checked)
    )
    prices = (
        None
        if inputs["wholesale"] is None
        else ZoneSeries("wholesale", inputs["wholesale"], checked)
    )
    if not options["timezone"] and str(checked.zone) == DEFAULT_TIMEZONE:
        others = [file for series in (sun, prices) if series for file in series.files]
        own_clock.check_others(meters.record.files if meters.record else None, others)
    if prices is not None and inputs["nodes"] is not None:
        prices.locations |= read_nodes(one_source(inputs["nodes"], "data.nodes"), checked)
    if prices is not None and node is not None:
        if node not in prices.steps:
            raise InputError(
                f"data.node: data.wholesale has no '{node}'. "
                f"{suggestion(node, sorted(prices.steps))}"
            )
        homes["node"] = node

    places = pd.DataFrame(
        {
            "zone": homes["zone"].to_numpy(object),
            "weather": "" if sun is None else sun.assigned(homes),
            "node": "" if prices is None else prices.assigned(homes),
        }
    )
    zone_of = places.groupby(list(places), sort=True).ngroup().to_numpy().astype(np.intp)
    labels, weathers, price_nodes = (
        list(column)
        for column in places.iloc[np.unique(zone_of, return_index=True)[1]].to_numpy().T
    )
    names = tuple(
        label
        or (
            weather or price_node or "all"
            if len(set(price_nodes)) == 1 or weather in ("", price_node)
            else f"{weather} / {price_node}"
        )
        for label, weather, price_node in zip(labels, weathers, price_nodes, strict=True)
    )
    if sun is None:
        irradiance, stations = np.zeros((len(names), len(store.calendar.steps))), None
    else:
        irradiance = sun.on_calendar(weathers, store.calendar)
        stations = weather_at(sun, weathers, homes, places["weather"].to_numpy(object))
    wholesale = None if prices is None else prices.on_calendar(price_nodes, store.calendar)
    return Population(
        store.households,
        names,
        zone_of,
        store.calendar,
        irradiance,
        wholesale,
        store,
        excluded=store.excluded,
        synthetic=store.synthetic,
        read_options=checked,
        existing_pv=store.existing_pv,
        systems=systems,
        pv=pv,
        weather=stations,
    )
