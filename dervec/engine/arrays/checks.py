"""Validates a caller's arrays. For a value traced by `jit` or `vmap`, only the shape is checked."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import jax
import numpy as np

from dervec.errors import InputError
from dervec.solvers.equipment import Battery, Rules

STATE_SLACK = 1e-6  # lets a rounded float32 final state be the next call's initial state


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def visible(values: Any) -> Any:
    """Return the values in NumPy, or None if `jit` or `vmap` hides them. `grad` does not."""
    values = values.to_concrete_value() if is_traced(values) else values
    return None if values is None else np.asarray(values)


def range_of(name: str) -> tuple[float, float]:
    """Return the lowest and highest values allowed for an argument."""
    if name in ("net_load", "forecast", "buy", "sell"):
        return -np.inf, np.inf
    if name.endswith(("efficiency", "retention")):
        return 1e-3, 1.0
    return 0.0, 1.0 if name == "rules.reserve" else np.inf


def as_numbers(name: str, value: Any) -> Any:
    """Return `value` as a NumPy or JAX array of real numbers, or raise `InputError`."""
    if isinstance(value, jax.Array):
        if value.dtype.kind == "c":
            raise InputError(f"{name} must hold real numbers, not {value.dtype}.")
        return value
    try:
        if isinstance(value, list | tuple) and any(map(is_traced, jax.tree.leaves(value))):
            return jax.numpy.asarray(value)
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value)
        if array.dtype.kind in "biuO":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind != "f":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return array


def _first(name: str, values: Any, bad: Any) -> str:
    place = tuple(int(i) for i in np.unravel_index(np.argmax(bad), np.shape(bad)))
    value = np.broadcast_to(values, np.shape(bad))[place]
    return f"{name}{list(place) if place else ''} is {value:g}"


def _refuse(name: str, values: Any, bad: Any, fault: str, mend: str) -> None:
    if np.any(bad):
        raise InputError(f"{_first(name, values, bad)}, {fault}. {mend}")


def check_range(name: str, values: Any) -> None:
    if (values := visible(values)) is None or values.size == 0:
        return
    low, high = range_of(name)
    if (low, high) == (-np.inf, np.inf) and values.flags.c_contiguous:
        with np.errstate(all="ignore"):
            if np.isfinite(np.einsum("i->", values.ravel())):  # one fast pass, and no BLAS threads
                return
    least, most = values.min(), values.max()
    if not (np.isfinite(least) and np.isfinite(most)):
        mend = "Fill in or remove NaN and infinite values."
        _refuse(name, values, ~np.isfinite(values), "not a finite number", mend)
    if least < low:
        fault = "which is negative" if low == 0 else f"below {low:g}"
        _refuse(name, values, values < low, fault, f"It must be at least {low:g}.")
    if most > high:
        _refuse(name, values, values > high, f"above {high:g}", f"It must be at most {high:g}.")


def is_above(values: Any, bound: Any, slack: float = 0) -> Any:
    if values.dtype != bound.dtype:  # so that rounding alone does not make equal numbers differ
        values, bound = values.astype(np.float32), bound.astype(np.float32)
    return values > (bound * (1 + slack) if slack else bound)


def check_initial_state(state: Any, capacity: Any) -> None:
    state, capacity = visible(state), visible(capacity)
    if state is not None and capacity is not None:
        bad, mend = is_above(state, capacity, STATE_SLACK), "Cap initial_state at battery.capacity."
        _refuse("initial_state", state, bad, "above battery.capacity", mend)


def why_not_convex(buy: Any, sell: Any) -> tuple[str, str] | None:
    """Describe the first price outside 0 <= sell <= buy and how to fix it, or return None."""
    buy, sell = visible(buy), visible(sell)
    for name, values in (("buy", buy), ("sell", sell)):
        if values is not None and values.min() < 0:
            fault = _first(name, values, values < 0)
            return f"{fault}, which is negative", "It must be at least 0"
    if buy is not None and sell is not None and np.any(bad := is_above(sell, buy)):
        return f"{_first('sell', sell, bad)}, above buy", "Cap sell at buy"
    return None


def checked_equipment(battery: Battery, rules: Rules) -> tuple[Battery, Rules, dict[str, Any]]:
    """Return the validated battery and rules, with arrays as fields, and those arrays by name."""
    if not isinstance(battery, Battery):
        raise InputError(f"battery must be a dervec.Battery, not {type(battery).__name__}.")
    if not isinstance(rules, Rules):
        raise InputError(f"rules must be a dervec.Rules, not {type(rules).__name__}.")
    named: dict[str, Any] = {}

    def checked(owner: str, equipment: Any) -> Any:
        values = {}
        for field in fields(equipment):
            name, value = f"{owner}.{field.name}", getattr(equipment, field.name)
            if field.metadata.get("static"):
                if not isinstance(value, bool | np.bool_):
                    raise InputError(f"{name} must be True or False, not {value!r}.")
            elif value is not None or field.default is not None:
                named[name] = value = as_numbers(name, value)
                check_range(name, value)
            values[field.name] = value
        return type(equipment)(**values)

    return checked("battery", battery), checked("rules", rules), named


def broadcast_shape(shapes: Mapping[str, tuple[int, ...]], axes: str) -> tuple[int, ...]:
    """Return the broadcast shape, or raise an error naming the first argument that does not fit."""
    common: tuple[int, ...] = ()
    for name, shape in shapes.items():
        try:
            common = np.broadcast_shapes(common, shape)
        except ValueError:
            raise InputError(
                f"{name} has the wrong shape: its {axes} are {shape}, which do not broadcast with "
                f"the {common} of the arguments before it."
            ) from None
    return common
