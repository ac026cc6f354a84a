"""What the studies' tables of homes have in common."""

import numpy as np
import pandas as pd

from dervec.array_types import Floats, Indices
from dervec.engine.fleet.fleet import Fleet
from dervec.errors import warn
from dervec.readers.formats.attributes import WEIGHT


def with_attributes(frame: pd.DataFrame, fleet: Fleet, rows: Indices | None = None) -> pd.DataFrame:
    """The frame with the weights and attributes of its homes, which are those in `rows` or all.

    An attribute that has the name of a result gets the prefix "attribute.".
    """
    population = fleet.population
    if population.attributes is None:
        return frame
    chosen = slice(None) if rows is None else rows
    attributes, joined = population.attributes.iloc[chosen], {}
    if population.weight in attributes:
        joined[WEIGHT] = fleet.weights[chosen]
    for name in attributes.columns:
        if not name == WEIGHT == population.weight:
            is_taken = name in frame or name == WEIGHT
            joined[f"attribute.{name}" if is_taken else name] = attributes[name].array
    return pd.concat(
        [frame, pd.DataFrame(joined, frame.index).drop(columns=frame.columns, errors="ignore")],
        axis=1,
    )


def home_frame(fleet: Fleet, **columns: object) -> pd.DataFrame:
    """A row for each household, with its id and zone first, and its attributes last."""
    return with_attributes(pd.DataFrame(fleet.ids | columns), fleet)


def per_year(fleet: Fleet) -> float:
    """The factor from the period to a year, with a warning unless the period is one."""
    calendar = fleet.calendar
    if calendar.to_year != 1:
        warn(
            f"The period has {calendar.days} days, so figures per year are scaled to 365 and may "
            "reflect the season."
        )
    return calendar.to_year


def per(amount: Floats | float, size: Floats) -> Floats:
    """The amount for each unit of a size, or NaN where there is none."""
    return amount / np.where(size > 0, size, np.nan)
