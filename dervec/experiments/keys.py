"""Which keys each study reads, so that a key that does nothing gets a warning."""

from collections.abc import Collection, Iterator

import numpy as np

from dervec.errors import warn
from dervec.experiments.request import Request
from dervec.readers.io.store_files import store_folder
from dervec.readers.layout import VALUE_FIELDS
from dervec.readers.options import ReadOptions
from dervec.tariffs import metering

Keys = tuple[str, ...]
"""Keys, or groups that stand for every key in them."""

_FOR_METER_FILES = (
    "data.meter_timezone",
    "data.column",
    "data.id_column",
    "data.household",
    "data.unit",
    "data.label",
    "data.cumulative",
)
_FOR_ANY_FILE = "data.date_order", "data.decimal", "data.encoding", "data.blanks"
_FOR_PRICE_FILES = "data.price_column", "data.price_unit"
_FOR_A_BATTERY = (
    "technology.charge_rate",
    "technology.discharge_rate",
    "technology.storage_kw",
    "technology.charge_efficiency",
    "technology.discharge_efficiency",
    "technology.daily_retention",
    "technology.round_trip_efficiency",
    "rules.grid_charging",
    "rules.battery_export",
    "rules.reserve",
    "rules.wear_cost",
    "coordination.self_discharge",
)
_ALWAYS = "study", "out", "overwrite", "csv", "compile_cache", "cluster", "seed"
_READING = (
    *_ALWAYS,
    "data.households",
    "data.meters",
    "data.existing_pv",
    "data.systems",
    "data.pv",
    "data.irradiance",
    "data.irradiance_column",
    "data.wholesale",
    "data.timezone",
    "data.step_minutes",
    "data.start",
    "data.end",
    "data.layout",
    *_FOR_METER_FILES,
    *_FOR_ANY_FILE,
    *_FOR_PRICE_FILES,
)
_SOLVING = (
    *_ALWAYS,
    "data",
    "policy",
    "tariff",
    *metering.KEYS,
    "currency",
    "technology",
    "rules",
    "car",
    "solver",
    "horizon_days",
    "forecast",
    "controller",
    "pdhg",
    "precision",
    "resamples",
    "batch_size",
)


def _idle_for_the_data(request: Request) -> Iterator[tuple[Keys, str]]:
    data = request.config["data"]
    files = {key for key in ("meters", "irradiance", "wholesale") if data[key] is not None}
    stored = store_folder(data["meters"]) is not None
    if files:
        yield ("data.households",), "it sizes the synthetic population, but files were given"
        if not request.solves:
            yield ("seed",), f"study={request.name} draws nothing from files"
    else:
        yield ("data.timezone",), "the synthetic population has its own calendar"
    if "meters" not in files:
        yield (*_FOR_METER_FILES, "data.start", "data.end"), "data.meters is not given"
    elif stored and request.solves and request.population.existing_pv and not data["existing_pv"]:
        yield ("data.existing_pv",), "the store was prepared with it, and holds net loads"
    if data["attributes"] is None:
        yield ("data.weight",), "data.attributes is not given"
    lookups = data["zones"] or data["nodes"] or data["attributes"]
    tables = request.solves and (request.has_own_tariffs or lookups)
    if not tables and files <= ({"meters"} if stored else set()):
        yield _FOR_ANY_FILE, "there is no file of yours to read"
    if request.solves and "meters" in files:  # a synthetic store brings its own sun and prices
        files |= {"irradiance"} | (set() if request.population.wholesale is None else {"wholesale"})
    layouts = ReadOptions.of(layout=data["layout"]).layout
    given = {key for key in VALUE_FIELDS if data[key] is not None} - {"meters" * stored}
    if any(not any(map(layout.serves, given)) for layout in layouts):
        yield ("data.layout",), "it, or a part of it, is for files that are not given"
    if "irradiance" not in files:
        yield ("data.irradiance_column",), "data.irradiance is not given"
    if "wholesale" not in files:
        yield (*_FOR_PRICE_FILES, "data.node", "data.nodes"), "data.wholesale is not given"
    if data["node"] is not None:
        yield ("data.nodes",), "data.node gives every home its node"


def _idle_for_the_system(request: Request) -> Iterator[tuple[Keys, str]]:
    technology, data = request.settings.technology, request.config["data"]
    if technology.pv_kw is not None:
        yield ("technology.pv_share",), "technology.pv_kw takes its place"
    elif request.population.existing_pv:  # which a store may bring
        yield ("technology.pv_share",), "homes that have PV get more only from pv_kw"
    if technology.pv_kw is not None or request.population.existing_pv:
        yield ("sizing.max_pv_share",), "the size of the PV is fixed"
    if technology.storage_kwh is not None:
        yield ("sizing.max_storage_kwh_per_kw",), "technology.storage_kwh fixes the battery's size"
    if technology.storage_kw is not None:
        rates = "technology.charge_rate", "technology.discharge_rate"
        yield rates, "technology.storage_kw takes the place of the rates"
    if _among("sizing", request.keys):
        return  # it tries other systems, and compares them with the net-zero one
    if technology.storage_kwh is not None:
        yield ("technology.storage_kwh_per_kw",), "technology.storage_kwh takes its place"
    if data["systems"] is None:
        size = "storage_kwh_per_kw" if technology.storage_kwh is None else "storage_kwh"
        if getattr(technology, size) == 0:
            car = request.settings.car
            plans_a_car = car is not None and car.kwh_per_day and car.charging == "smart"
            keys = _FOR_A_BATTERY if plans_a_car else ("cv", "rules.import_limit", *_FOR_A_BATTERY)
            yield keys, f"technology.{size}=0 leaves no battery"
        if technology.pv_kw == 0:
            yield ("technology.tilt", "technology.azimuth"), "technology.pv_kw=0 leaves no PV"


def _idle_for_the_car(request: Request) -> Iterator[tuple[Keys, str]]:
    systems = request.population.systems
    own = np.full(1, np.nan) if systems is None else np.asarray(systems["car_kwh_per_day"])
    if not np.isnan(own).any():
        yield ("car.kwh_per_day",), "data.systems gives every home its car_kwh_per_day"
    if not np.nan_to_num(own, nan=request.config["car"]["kwh_per_day"] or 0).any():
        reason = "no home has a car, from car.kwh_per_day or from data.systems"
        yield ("car.charger_kw", "car.plugged", "car.charging"), reason


def _idle(request: Request, given: Collection[str]) -> Iterator[tuple[Keys, str]]:
    """Keys that the rest of the config leaves with nothing to do, and why."""
    config, cluster = request.config, request.config["cluster"]
    yield from _idle_for_the_data(request)
    # Asking may take a pass over the loads, to work out the prices.
    if any(_among(key, ("pdhg",)) for key in given) and not request.uses_pdhg():
        yield ("pdhg",), f"the solver is {request.solver}"
    if not (request.has_own_tariffs or request.name in ("rates", "design")):
        yield ("rules.curtail",), "the built-in policies have no negative prices"
    if request.solver == "highs":
        yield ("precision",), "highs always works in float64"
    if request.solves:
        yield from _idle_for_the_system(request)
        yield from _idle_for_the_car(request)
    if _among("coordination", request.keys) and not any(request.options.levels):
        yield ("coordination.error_law",), "every level of forecast error is 0"
    for capital, yearly in (
        ("pv_capital_per_kw", "pv_cost_per_kw_year"),
        ("storage_capital_per_kwh", "storage_cost_per_kwh_year"),
    ):
        for group in (group for group in ("costs", "sizing") if config[group][yearly] is not None):
            yield (f"costs.{capital}", f"sizing.{capital}"), f"{group}.{yearly} takes its place"
    if config["sharing"]["adoption"] in (0, 1):
        yield ("sharing.pattern",), "the order does not matter when no home adopts, or all do"
    named = [cluster[key] is not None for key in ("coordinator", "processes", "index")]
    if all(named):
        yield ("cluster.detect",), "the other cluster keys leave nothing to detect"
    elif not (cluster["detect"] or any(named)):
        yield ("cluster.timeout_seconds",), "there is only one process"
    if request.out is None:
        yield ("overwrite",), "without out, the results go to a new folder"


def _among(key: str, keys: Keys) -> bool:
    return key in keys or key.split(".")[0] in keys


def warn_about_idle_keys(request: Request, given: Collection[str]) -> None:
    """Call it once the inputs are read, since a tariff may choose the solver."""
    read = (*_SOLVING, *request.keys) if request.solves else _READING
    if request.name == "inspect":  # a store keeps no attributes
        read += "data.attributes", "data.weight"
    unread = tuple(key for key in given if not _among(key, read))
    left = sorted(given)
    for keys, reason in [(unread, f"not used by study={request.name}"), *_idle(request, given)]:
        if idle := [key for key in left if _among(key, keys)]:
            warn(f"{', '.join(idle)} {'has' if len(idle) == 1 else 'have'} no effect: {reason}.")
            left = [key for key in left if key not in idle]
