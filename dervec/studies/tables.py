"""What the studies' tables of homes have in common."""

import numpy as np
import pandas as pd

from dervec.array_types import Floats
from dervec.engine.fleet.fleet import Fleet
from dervec.errors import warn


def home_frame(fleet: Fleet, **columns: object) -> pd.DataFrame:
    """A row for each household, with its id and zone first."""
    return pd.DataFrame(fleet.ids | columns)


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
