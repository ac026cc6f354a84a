"""From the config's plain values to the objects that the studies take."""

from dataclasses import asdict, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from dervec.digest import digest
from dervec.engine.fleet.fleet import Fleet
from dervec.errors import InputError
from dervec.experiments.registry import Reading, Study, study_named
from dervec.experiments.run_settings import RunSettings
from dervec.model.calendar import DEFAULT_TIMEZONE
from dervec.model.car import Car
from dervec.model.technology import Technology, check_number
from dervec.population.assemble import Attributes, read_population
from dervec.population.population import Population
from dervec.population.synthetic import synthetic_population
from dervec.readers.io.files import find_files
from dervec.readers.options import ReadOptions
from dervec.solvers import PDHG, Needs, choose_solver, solver_name
from dervec.solvers.equipment import Rules
from dervec.studies._adoption import tariffs_in
from dervec.tariffs import metering
from dervec.tariffs.forms import built_in_policy, read_tariff, tariff_file
from dervec.tariffs.tariff import Tariff
from dervec.version import __version__

FILE_KEYS = "meters", "zones", "irradiance", "wholesale", "nodes", "systems", "pv", "attributes"
_SETTINGS = "precision", "seed", "resamples", "batch_size", "horizon_days", "forecast", "controller"
_HOW_NOT_WHAT = "out", "overwrite", "csv", "batch_size", "compile_cache", "cluster"


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _policies(config: dict[str, Any], study: Study | Reading) -> list[Any]:
    """The policies' numbers, or the tariff files' paths."""
    policy, tariff = config["policy"], config["tariff"]
    if policy is not None and tariff is not None:
        raise InputError("policy and tariff both set the prices. Give only one of them.")
    if config["study"] == "adoption" and (by_year := tariffs_in(config)):
        if policy is not None or tariff is not None:
            raise InputError("adoption.tariffs sets the prices. Drop policy and tariff.")
        return [
            each if isinstance(each, int | dict) else str(tariff_file(str(each)))
            for each in by_year.values()
        ]
    chosen = next(value for value in (tariff, policy, 1) if value is not None)
    listed = chosen if isinstance(chosen, list) else [chosen]
    if not listed or (len(listed) > 1 and isinstance(study, Study) and not study.compares_tariffs):
        raise InputError(
            "Only study=savings takes a list of policies or tariffs. To sweep them, use -m "
            "policy=1,2."
        )
    if tariff is None:
        return [built_in_policy(number).policy for number in listed]
    return [str(tariff_file(str(path))) for path in listed]


def _check(config: dict[str, Any], study: Study | Reading) -> None:
    data = config["data"]
    for key in ("overwrite", "csv"):
        if not isinstance(config[key], bool):
            raise InputError(f"{key} must be true or false, not {config[key]!r}.")
    check_number("cv", config["cv"])
    if config["cv"] and isinstance(study, Study) and "cv" not in study.keys:
        raise InputError(f"study={config['study']} assumes perfect foresight. Drop cv.")
    for key in ("tolerance", "max_iterations"):
        check_number(f"pdhg.{key}", config["pdhg"][key])
    unset = None, False, DEFAULT_TIMEZONE
    for_files = {key for key, value in data.items() if value not in unset} - {
        "households",
        "step_minutes",
        "attributes",
        "weight",
    }
    if data["attributes"] is not None:
        for_files -= {"decimal", "encoding"}
    if for_files and data["meters"] is None and study != Reading(keeps_store=False):
        raise InputError(
            f"data.{min(for_files)} is given, but data.meters is not, and the synthetic population "
            "brings its own sun, prices and calendar. Add data.meters."
        )


class Request:
    """One job's config. What can be checked without reading the data is checked at once."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.config, self.name, self.study = config, config["study"], study_named(config["study"])
        _check(config, self.study)
        data, self.policies = config["data"], _policies(config, self.study)
        self.read_options = {field.name: data[field.name] for field in fields(ReadOptions)}
        for key in ("column", "id_column", "household"):
            if not isinstance(data[key], list | None):
                self.read_options[key] = str(data[key])
        car = Car(**config["car"])
        may_have_cars = car.kwh_per_day is not None or data["systems"] is not None
        pdhg = PDHG(config["pdhg"]["tolerance"], int(config["pdhg"]["max_iterations"]))
        self.settings = RunSettings(
            Technology(**_given(config["technology"])),
            Rules(**config["rules"]),
            pdhg if config["solver"] == "pdhg" else config["solver"],
            **{key: config[key] for key in _SETTINGS},
            car=car if may_have_cars and car != Car() else None,
            pdhg=pdhg,
        )
        self.solvers_used = ""  # known once the prices are
        self.options: Any = self.study.options(config) if isinstance(self.study, Study) else None

    @property
    def solves(self) -> bool:
        return isinstance(self.study, Study)

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys and groups that this study reads, besides the usual ones."""
        return self.study.keys if isinstance(self.study, Study) else ()

    @property
    def has_own_tariffs(self) -> bool:
        by_year = self.name == "adoption" and self.config["adoption"]["tariffs"] is not None
        return by_year or self.config["tariff"] is not None

    @cached_property
    def tariffs(self) -> list[Tariff]:
        keys = {key: self.config[key] for key in (*metering.KEYS, "currency")}
        return [read_tariff(policy, **keys) for policy in self.policies]

    @property
    def every_tariff(self) -> list[Tariff]:
        others = self.study.other_tariffs(self.options) if isinstance(self.study, Study) else ()
        return [*self.tariffs, *others]

    @property
    def attributes(self) -> Attributes:
        data = self.config["data"]
        return Attributes(data["attributes"], data["weight"], ReadOptions.of(**self.read_options))

    @cached_property
    def population(self) -> Population:
        data = self.config["data"]
        if data["meters"] is None:
            step = ReadOptions.of(step_minutes=data["step_minutes"]).minutes
            homes = synthetic_population(data["households"], self.config["seed"], step_minutes=step)
            return self.attributes.joined_to(homes)
        keys = {key: data[key] for key in (*FILE_KEYS, "start", "end", "existing_pv", "weight")}
        keys["needs_sun"] = self.settings.technology.pv_kw != 0 and getattr(
            self.study, "adds_savings", True
        )
        return read_population(**keys, node=data["node"] and str(data["node"]), **self.read_options)

    def read_inputs(self) -> str:
        """Read what the study needs, and return a fingerprint of all that its results depend on."""
        config = {key: value for key, value in self.resolved().items() if key not in _HOW_NOT_WHAT}
        if not self.solves:
            named = _given({key: config["data"][key] for key in (*FILE_KEYS, "layout")})
            files = [
                file for key, paths in named.items() for file in find_files(paths, f"data.{key}")
            ]
            return digest(
                __version__,
                config,
                [(str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in files],
            )
        chooses = self.settings.solver is None  # for some prices, that is not the same as exact
        inputs = self.population.fingerprint, self.population.attributes, self.tariffs
        return digest(__version__, config, *inputs, self.options, chooses)

    @property
    def solver(self) -> str:
        settings = self.settings
        return self.solvers_used or (
            solver_name(choose_solver(settings.solver, Needs()))
            if settings.plans
            else settings.controller
        )

    def uses_pdhg(self) -> bool:
        """Whether it was asked for, or will be picked for some tariff's demand charges."""
        if self.solver == "pdhg" or not self.solves:
            return self.solver == "pdhg"
        fleet = Fleet(self.population, self.settings)
        charged = (tariff for tariff in self.every_tariff if tariff.demand)
        return any(self.settings.picks_pdhg(fleet.prices(tariff)) for tariff in charged)

    def resolved(self) -> dict[str, Any]:
        """The config with every default written out."""
        policy: Any = self.policies if len(self.policies) > 1 else self.policies[0]
        if self.has_own_tariffs:
            policy = None
        chosen = {"policy": policy, "solver": self.solver, "precision": self.settings.dtype.name}
        return self.config | chosen | {"technology": asdict(self.settings.technology)}

    @property
    def out(self) -> Path | None:
        return None if self.config["out"] is None else Path(str(self.config["out"])).expanduser()
