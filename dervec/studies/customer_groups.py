"""Customers grouped by usage, by adoption and by their attributes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dervec.array_types import Floats, Indices
from dervec.errors import InputError, suggestion
from dervec.model import weights

EVERYONE, USAGE, ADOPTION = "all", "usage", "adoption"
_QUARTILES = "lowest quartile", "second quartile", "third quartile", "highest quartile"
_MOST_VALUES = 12  # past this, a column of numbers is cut into quartiles


class Groups(NamedTuple):
    names: Sequence[str]
    group_of: Indices  # each row's place among the names


def names_in(by: Sequence[str] | str | None) -> tuple[str, ...]:
    listed = by if isinstance(by, Sequence) and not isinstance(by, str) else [by] * (by is not None)
    return tuple(dict.fromkeys(map(str, listed)))


def attribute(homes: pd.DataFrame, name: str, key: str) -> pd.Series:
    """The attribute of that name, in a table of homes."""
    if (renamed := f"attribute.{name}") in homes:
        return homes[renamed]
    if name not in homes:
        raise InputError(
            f"{key}: there is no attribute '{name}'. Give it in data.attributes. "
            f"{suggestion(name, homes.columns.drop('household'))}"
        )
    return homes[name]


def _quartile(values: Floats, customers: Floats) -> np.ndarray:
    """Homes with equal values stay together, as the copies of a home must."""
    return np.minimum(4 * weights.rank_shares(values, customers) + 1e-9, 3).astype(np.intp)


def by_usage(load_kwh: Floats, customers: Floats) -> Groups:
    return Groups(_QUARTILES, _quartile(load_kwh, customers))


def by_attribute(values: pd.Series, customers: Floats) -> Groups:
    """Groups are named by text, and a blank is a group of its own."""
    known = values.notna().to_numpy() & (customers > 0)
    codes, found = np.full(len(values), -1), values[known]
    is_number = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    if is_number and found.nunique() > _MOST_VALUES:
        quartile = _quartile(found.to_numpy(float), customers[known])
        codes[known] = np.unique(quartile, return_inverse=True)[1]
        ends = found.groupby(codes[known]).agg(["min", "max"]).to_numpy()
        names = [" to ".join(dict.fromkeys(f"{end:,.10g}" for end in each)) for each in ends]
    else:
        codes[known], distinct = pd.factorize(found, sort=True)
        names = [f"{each:.12g}" if is_number else str(each) for each in distinct]
    codes[~known] = len(names)
    return Groups([*names, "(blank)"], codes)


def members(
    groupings: Mapping[str, Groups], customers: Floats
) -> Iterator[tuple[str, str, Indices]]:
    """Each grouping's name, and the name and the rows of each of its groups that has anyone."""
    counted = np.flatnonzero(customers > 0)
    for by, (names, group_of) in groupings.items():
        rows = counted[np.argsort(group_of[counted], kind="stable")]
        for inside in np.split(rows, 1 + np.flatnonzero(np.diff(group_of[rows]))):
            yield by, names[group_of[inside[0]]], inside


def own_name(attribute: str) -> str:
    """An attribute may be named as one of the usual groupings is."""
    return f"attribute.{attribute}" if attribute in (EVERYONE, USAGE, ADOPTION) else attribute
