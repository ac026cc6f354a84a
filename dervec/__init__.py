"""What rooftop PV and a battery are worth to each of many households, and to the group."""

import importlib
from typing import TYPE_CHECKING, Any

from dervec.engine.arrays.calls import Solution, simulate, solve
from dervec.errors import ConvergenceWarning, DervecWarning, InputError
from dervec.model.technology import Technology
from dervec.solvers import PDHG
from dervec.solvers.equipment import Battery, DemandCharge, Rules
from dervec.version import __version__

if TYPE_CHECKING:
    from dervec import studies
    from dervec.engine.series_bill import bill
    from dervec.engine.settings import Settings
    from dervec.model.car import Car
    from dervec.population.assemble import read_population
    from dervec.population.population import Population
    from dervec.population.synthetic import synthetic_population
    from dervec.readers.series import read_irradiance, read_meters, read_prices
    from dervec.report.files import load_results, load_sweep
    from dervec.tariffs.forms import read_tariff
    from dervec.tariffs.yaml_writer import write_tariff

# These bring in pandas and pyarrow, which a caller of the solvers alone need not wait for.
_LOADED_ON_USE = {
    "Car": "model.car",
    "Population": "population.population",
    "Settings": "engine.settings",
    "bill": "engine.series_bill",
    "load_results": "report.files",
    "load_sweep": "report.files",
    "read_irradiance": "readers.series",
    "read_meters": "readers.series",
    "read_population": "population.assemble",
    "read_prices": "readers.series",
    "read_tariff": "tariffs.forms",
    "synthetic_population": "population.synthetic",
    "write_tariff": "tariffs.yaml_writer",
}

__all__ = [
    "PDHG",
    "Battery",
    "Car",
    "ConvergenceWarning",
    "DemandCharge",
    "DervecWarning",
    "InputError",
    "Population",
    "Rules",
    "Settings",
    "Solution",
    "Technology",
    "__version__",
    "bill",
    "load_results",
    "load_sweep",
    "read_irradiance",
    "read_meters",
    "read_population",
    "read_prices",
    "read_tariff",
    "simulate",
    "solve",
    "studies",
    "synthetic_population",
    "write_tariff",
]


def __getattr__(name: str) -> Any:
    if name == "studies":
        return importlib.import_module("dervec.studies")
    if name in _LOADED_ON_USE:
        return getattr(importlib.import_module(f"dervec.{_LOADED_ON_USE[name]}"), name)
    raise AttributeError(f"module 'dervec' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
