"""Lines a table of attributes up with a population's households, and checks its weights."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.array_types import Floats
from dervec.errors import InputError, some, suggestion, warn
from dervec.readers.formats.attributes import WEIGHT

Ids = NDArray[np.object_]


def attributes_for(
    table: pd.DataFrame, weight: str | None, households: Ids, excluded: Collection[str] = ()
) -> pd.DataFrame:
    """A row for each household, from a table that is indexed by id."""
    ids = pd.Index(households)
    unlisted, was_excluded = ids[~ids.isin(table.index)], table.index.isin(excluded)
    if len(unlisted) and (weight is not None or len(unlisted) == len(ids)):
        raise InputError(
            f"data.attributes has no row for {len(unlisted):,} household(s) ({some(unlisted, 3)}). "
            f"Add a row for each{', with its weight' * (weight is not None)}. Its ids are "
            f"{some(table.index, 3)}."
        )
    if len(unlisted):
        warn(
            f"data.attributes has no row for {len(unlisted):,} household(s) ({some(unlisted, 3)}), "
            "so their attributes are blank."
        )
    for passed, why in (
        (was_excluded, "whose meters were excluded"),
        (~table.index.isin(ids) & ~was_excluded, "that are not in data.meters"),
    ):
        if passed.any():
            lost = ""
            if weight is not None and pd.api.types.is_numeric_dtype(table[weight]):
                share = table[weight][passed].sum() / (table[weight].sum() or 1)
                lost = f" They hold {share:.1%} of the weight, which is not given to the others."
            warn(
                f"data.attributes: passed over {passed.sum():,} household(s) {why} "
                f"({some(table.index[passed], 3)}).{lost}"
            )
    return table.reindex(ids).rename_axis("household")


def in_order(attributes: object, households: Ids) -> pd.DataFrame:
    """A caller's own frame, indexed by the households."""
    if not isinstance(attributes, pd.DataFrame):
        raise InputError("A population's attributes are a DataFrame. read_population reads files.")
    frame, ids = attributes.rename(columns=str), pd.Index(households, name="household")
    if "household" in frame:
        frame = frame.set_index("household")
    elif frame.index.equals(pd.RangeIndex(len(ids))):
        frame = frame.set_axis(ids)
    frame = frame.set_axis(frame.index.astype(str))
    if len(frame) != len(ids) or not ids.isin(frame.index).all() or frame.columns.has_duplicates:
        raise InputError(
            "A population's attributes need one row for each household, by its id or in the "
            "households' order, and columns with names of their own."
        )
    return frame.reindex(ids)


def weight_column(attributes: pd.DataFrame, weight: str | None) -> str | None:
    """The default name is matched in any case, as it is in a file."""
    if weight != WEIGHT or WEIGHT in attributes:
        return weight
    return next((name for name in attributes.columns if name.strip().lower() == WEIGHT), weight)


def checked_weights(attributes: pd.DataFrame | None, weight: str | None) -> Floats | None:
    names = () if attributes is None else attributes.columns
    if weight is None or (weight == WEIGHT and weight not in names):
        return None
    if attributes is None:
        raise InputError(f"data.weight names the column '{weight}'. Give data.attributes too.")
    if weight not in names:
        raise InputError(f"data.attributes has no column '{weight}'. {suggestion(weight, names)}")
    weights = pd.to_numeric(attributes[weight], errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~np.isfinite(weights) | (weights < 0)).any():
        found = attributes[weight].iloc[int(bad.argmax())]
        raise InputError(
            f"data.attributes: the weight of household '{attributes.index[bad][0]}' is "
            f"{'missing' if pd.isna(found) else found}. Give how many customers it stands for, or "
            "0 to leave it out."
        )
    if not weights.any():
        raise InputError("data.attributes: every weight is 0. Give some home a weight above 0.")
    return weights
