"""Binds the C++ kernel in cpp/: for NumPy callers through ctypes, and for JAX through its FFI."""

import ctypes
import math
import os
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dervec.errors import InputError, suggestion, warn
from dervec.solvers.platforms import usable_cores
from dervec.solvers.tile import MOST_KINKS, SUMS, ForecastErrors, Output, Results, Tile, Values

INSTRUCTION_SETS = "baseline", "avx2", "avx512"
_ROW_BYTES = {"baseline": 64, "avx2": 128, "avx512": 256}  # as `Row` in cpp/row.h
CONTROLS = "idle", "follow", "self_consumption", "optimal"

# The fields of `Job` in cpp/job.h, in order. An array takes two words: its address and its stride.
_OPTIONS = (
    *("homes", "days", "steps", "control", "horizon_days", "carried_days", "forecast_lag_days"),
    *("on_forecast", "pv_apart", "curtails", "buckets", "windows", "demand_windows"),
    *("replans", "kinks", "periods", "seeks_daily_peak", "threads"),
)
_SERIES = "load", "pv_yield", "forecast", "buy", "sell", "plan", "car"
_SITE = (
    *("capacity", "max_charge", "max_discharge", "retention", "draw", "delivery"),
    *("export_limit", "export_room", "import_room", "reserve", "wear_cost"),
    *("spill_limit", "spill_price"),
)
_ERRORS = ForecastErrors._fields
_BILLING = "marginal_costs", "billed_buy", "billed_sell", "bucket", "in_window"
_KINKS = "kink_level", "kink_rate", "period"
_OUTPUTS = "action", "state", "grid", "curtailed", "daily_cost", "totals"
_ARRAYS = [*_SERIES, *_SITE, "start", "pv_kw", *_ERRORS, *_BILLING, *_KINKS, *_OUTPUTS]
_SLOT = {name: len(_OPTIONS) + 2 * place for place, name in enumerate(_ARRAYS)}
_WORDS = len(_OPTIONS) + 2 * len(_ARRAYS)
_OWN_DTYPE: dict[str, Any] = {
    "billed_buy": float,
    "billed_sell": float,
    "bucket": np.int32,
    "period": np.int32,
    "in_window": bool,
}
_STEPS_FOR_A_THREAD = 200_000  # less work than this does not justify starting a thread

_Options = dict[str, int]


class Call(NamedTuple):
    """One run of a tile."""

    tile: Tile
    wanted: tuple[Output, ...]
    control: str = "optimal"  # one of `CONTROLS`
    horizon_days: int = 1
    whole_period: bool = False  # make one plan for the whole period, instead of one each day
    replans: bool = False
    seeks_daily_peak: bool = False  # the first kink is a demand charge, set at the peaks so far
    out: Mapping[Output, np.ndarray] | None = None  # arrays into which results are written


@cache
def _library(precision: str, instructions: str) -> ctypes.CDLL:
    # An editable install puts the libraries in a second package folder, apart from the source.
    name = f"kernel_{precision}_{instructions}"
    paths = [Path(folder, f"lib{name}.so") for folder in sys.modules[__package__].__path__]
    library = ctypes.CDLL(str(next((path for path in paths if path.exists()), paths[0])))
    if library.dervec_job_words() != _WORDS:
        raise OSError("it was built from other source code")
    library.dervec_run.argtypes = [ctypes.c_void_p, ctypes.c_int64]
    jax.ffi.register_ffi_target(f"dervec_{name}", jax.ffi.pycapsule(library.dervec_xla), "cpu")
    return library


@cache
def instruction_sets() -> tuple[str, ...]:
    """Return the instruction sets that the kernel can use on this CPU, with the widest last.

    If the kernel cannot be loaded, this warns and returns an empty tuple.
    """
    try:
        return INSTRUCTION_SETS[: 1 + _library("float32", "baseline").dervec_widest_vectors()]
    except (OSError, AttributeError) as error:
        warn(
            f"dervec's C++ kernel could not be loaded ({error}), so its JAX form runs instead. The "
            "results are the same, but far slower on a CPU. Install a C++ compiler and then dervec "
            "again, or set DERVEC_KERNEL=jax to silence this."
        )
        return ()


def kernel_name() -> str:
    """Return the exact solver's form on a CPU: the kernel's instruction set, or "jax"."""
    asked = os.environ.get("DERVEC_KERNEL") or "native"
    if asked == "jax":
        return asked
    known = ("jax", *instruction_sets())
    if asked != "native" and asked not in known:
        mend = suggestion(asked, ("native", *known))
        raise InputError(f"DERVEC_KERNEL is {asked!r}, which this machine lacks. {mend}")
    return known[-1] if asked == "native" else asked


def _narrowest_for(load: np.ndarray) -> str:
    """A few homes take narrower vectors, since unused lanes cost memory. The bits are the same."""
    widest = kernel_name()
    if os.environ.get("DERVEC_KERNEL") == widest:
        return widest
    row_bytes = len(load) * load.itemsize
    return next((name for name in instruction_sets() if row_bytes <= _ROW_BYTES[name]), widest)


def is_available() -> bool:
    return kernel_name() != "jax"


def _job(call: Call) -> tuple[_Options, dict[str, Values]]:
    """Return the kernel's options and inputs. Shapes are checked here, since C++ trusts them."""
    tile = call.tile
    if tile.load.ndim != 3:
        raise InputError(f"load has shape {tile.load.shape}, where [homes, days, steps] is needed.")
    homes, days, steps = tile.load.shape
    windows = 0 if tile.in_window is None else len(tile.in_window)
    kinks, periods = (0, 0) if tile.kink_level is None else tile.kink_level.shape[-2:]
    options = {name: int(getattr(tile, name, 0)) for name in _OPTIONS} | {
        "days": days,
        "steps": steps,
        "control": CONTROLS.index(call.control),
        "horizon_days": days if call.whole_period else min(call.horizon_days, days),
        "carried_days": days if call.whole_period else 1,
        "curtails": int(tile.site.curtails),
        "windows": windows,
        "replans": call.replans,
        "kinks": kinks,
        "periods": periods,
        "seeks_daily_peak": call.seeks_daily_peak,
        "threads": 1,
    }
    owners = dict.fromkeys(_SITE, tile.site) | dict.fromkeys(_ERRORS, tile.errors)
    given = {name: getattr(owners.get(name, tile), name, None) for name in _ARRAYS}
    inputs = {name: values for name, values in given.items() if values is not None}
    for name in ("export_room", "import_room"):
        if isinstance(inputs.get(name), float):
            inputs[name] = np.full(1, inputs[name])
    shapes: dict[str, tuple[int, ...]]
    shapes = dict.fromkeys([*_SERIES, "billed_buy", "billed_sell"], (days, steps))
    shapes |= {"marginal_costs": (4, tile.buckets), "kink_level": (kinks, periods)}
    if tile.errors is not None:
        hours = max(tile.errors.load_draws.shape[-1], 24 * days) if steps % 24 == 0 else -1
        shapes |= dict.fromkeys(("load_draws", "yield_draws"), (hours,))
    calendar: dict[str, list[tuple[int, ...]]]
    calendar = {"bucket": [(days * steps,)], "in_window": [(windows, days * steps)]}
    calendar |= {"period": [(days * steps,)], "kink_rate": [(kinks, days * steps)]}
    for name, values in inputs.items():
        allowed = calendar.get(name) or [(rows, *shapes.get(name, ())) for rows in (homes, 1)]
        if values.shape not in allowed or 0 in (homes, days, steps):
            raise InputError(f"{name} has shape {values.shape}, where {allowed[0]} is needed.")
    _check_complete(options, inputs, call.wanted)
    return options, inputs


def _check_complete(options: _Options, inputs: Mapping[str, Values], wanted: tuple) -> None:
    needed = {"buy", "sell", "retention"} | (
        {"plan"} if CONTROLS[options["control"]] == "follow" else set()
    )
    needed |= {"billed_buy", "billed_sell", "bucket"} if "totals" in wanted else set()
    needed |= {"bucket"} if "marginal_costs" in inputs else set()
    needed |= {"pv_yield"} if options["pv_apart"] or "load_draws" in inputs else set()
    needed |= set(_KINKS) if options["kinks"] or options["seeks_daily_peak"] else set()
    if missing := sorted(needed - set(inputs)):
        raise InputError(f"The kernel needs {', '.join(missing)}.")
    for name in {"bucket", "period"} & needed:
        if not 0 <= inputs[name].min() <= inputs[name].max() < options[f"{name}s"]:
            raise InputError(f"A step's {name} must lie from 0 to {options[f'{name}s'] - 1}.")
    if not options["seeks_daily_peak"] <= options["kinks"] <= MOST_KINKS:
        raise InputError(f"The kernel takes at most {MOST_KINKS} kinks, and one to seek a peak.")
    if options["horizon_days"] < 1 or options["demand_windows"] > options["windows"]:
        raise InputError("The kernel needs a horizon of a day or more, and every demand window.")


def _result_shape(name: str, options: _Options) -> tuple[int, ...]:
    if name == "totals":  # homes come last, so that NumPy vectorises over them
        return (SUMS + options["windows"]) * options["buckets"] + 3, options["homes"]
    return (options["homes"], options["days"], options["steps"])[: 2 if name == "daily_cost" else 3]


def _words(options: _Options, arrays: Mapping[str, Any]) -> np.ndarray:
    words = np.zeros(_WORDS, np.int64)
    words[: len(_OPTIONS)] = [options[name] for name in _OPTIONS]
    for name, array in arrays.items():
        words[_SLOT[name] + 1] = math.prod(array.shape[1:]) if array.shape[0] > 1 else 0
    return words


def _in_layout(values: Values, dtype: Any) -> np.ndarray:
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.aligned else array.copy()


def _arrays(call: Call) -> tuple[_Options, dict[str, np.ndarray]]:
    """Return the options, and the input and output arrays in the layout that the kernel needs."""
    dtype, out = call.tile.load.dtype, call.out or {}
    options, inputs = _job(call)
    arrays = {
        name: _in_layout(values, _OWN_DTYPE.get(name, dtype)) for name, values in inputs.items()
    }
    for name in call.wanted:
        shape, kind = _result_shape(name, options), float if name == "totals" else dtype
        arrays[name] = array = out[name] if name in out else np.empty(shape, kind)
        if (array.shape, array.dtype) != (shape, kind) or not array.flags.carray:
            raise InputError(f"{name} needs a contiguous array of {shape} in {np.dtype(kind)}.")
    return options, arrays


def run(*calls: Call) -> list[Results]:
    """Run the kernel on NumPy arrays in this thread, and return each call's results.

    A series that several calls share is read from memory only once.
    """
    if len({(call.tile.load.shape, call.tile.load.dtype) for call in calls}) != 1:
        raise InputError("Tiles that run together must have one shape and precision.")
    jobs = [_arrays(call) for call in calls]
    words = np.stack([_words(*job) for job in jobs])
    for row, (_, arrays) in zip(words, jobs, strict=True):
        for name, array in arrays.items():
            row[_SLOT[name]] = array.ctypes.data
    library = _library(calls[0].tile.load.dtype.name, _narrowest_for(calls[0].tile.load))
    if library.dervec_run(words.ctypes.data, len(jobs)):
        raise MemoryError("dervec's kernel ran out of memory. Use a shorter horizon.")
    return [
        Results(**{name: own[name].T if name == "totals" else own[name] for name in call.wanted})
        for call, (_, own) in zip(calls, jobs, strict=True)
    ]


def run_traced(call: Call) -> Results:
    """Like `run`, but usable inside `jit` or `vmap`, and on all cores. It cannot return totals."""
    dtype, wanted = call.tile.load.dtype, call.wanted
    options, inputs = _job(call)
    _library(dtype.name, kernel_name())
    target = f"dervec_kernel_{dtype.name}_{kernel_name()}"

    @jax.custom_batching.custom_vmap
    def in_kernel(arrays: dict[str, Values]) -> list[Values]:
        homes = len(arrays["load"])
        threads = min(arrays["load"].size // _STEPS_FOR_A_THREAD, usable_cores())
        sized = options | {"homes": homes, "threads": threads}
        results = {name: jax.ShapeDtypeStruct(_result_shape(name, sized), dtype) for name in wanted}
        slots = np.array([_SLOT[name] for name in (*arrays, *results)], np.int64)
        kernel = jax.ffi.ffi_call(target, list(results.values()))
        return list(kernel(*arrays.values(), words=_words(sized, arrays | results), slots=slots))

    @in_kernel.def_vmap
    def as_more_homes(size: int, is_mapped: Any, arrays: dict[str, Values]) -> tuple[Any, Any]:
        homes = arrays["load"].shape[-3]

        def folded(name: str, array: Values) -> Values:
            own = array.shape[is_mapped[0][name] :]
            if own[0] == 1 and name != "load" and not is_mapped[0][name]:
                return array
            return jnp.broadcast_to(array, (size, homes, *own[1:])).reshape(-1, *own[1:])

        found = in_kernel({name: folded(name, array) for name, array in arrays.items()})
        return [each.reshape(size, homes, *each.shape[1:]) for each in found], [True] * len(found)

    found = in_kernel({name: jnp.asarray(values, dtype) for name, values in inputs.items()})
    return Results(**dict(zip(wanted, found, strict=True)))
