"""Monthly bills for any series of grid flows, by the same billing code that the studies use."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.engine.program import run_tile
from dervec.engine.totals import Ledger
from dervec.errors import InputError, some
from dervec.model.calendar import Calendar
from dervec.solvers import Idle
from dervec.solvers.equipment import Battery, Rules, make_site
from dervec.solvers.tile import Tile
from dervec.tariffs.bills import monthly_bills
from dervec.tariffs.forms import Policy, read_tariff
from dervec.tariffs.periods import MINUTES_PER_DAY
from dervec.tariffs.prices import step_prices
from dervec.tariffs.tariff import Tariff

_ONE = np.zeros(1, np.intp)  # all homes are in one zone


@dataclass(frozen=True)
class _Span(Calendar):
    """A calendar that may start and end at any time of day, laid out as one long day."""

    count: int = 0

    @cached_property
    def steps(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, periods=self.count, freq=f"{self.step_minutes}min")


@lru_cache(maxsize=1)
def _span(start: pd.Timestamp, zone: str, step_minutes: int, count: int) -> _Span:
    """Return a calendar, cached so that billing a series under another tariff reuses it.

    `zone` is part of the cache key because timestamps in different time zones can compare equal.
    """
    return _Span(start, 1, step_minutes, count)


def _span_of(index: pd.Index) -> _Span:
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or len(index) < 2:
        raise InputError(
            "grid_kwh needs a DatetimeIndex of each step's start, with two or more and no NaT."
        )
    times = index.tz_localize("UTC") if index.tz is None else index
    gaps = np.diff(times.tz_convert(None).to_numpy()) / np.timedelta64(1, "m")
    step = float(np.median(gaps))
    if (odd := np.flatnonzero((gaps != step) | (gaps <= 0))).size:
        raise InputError(
            f"grid_kwh must rise in regular steps, but {index[odd[0] + 1]} follows "
            f"{index[odd[0]]}. Sort it and fill its gaps, and give it a time zone if its clock "
            "changes."
        )
    if step % 1 or MINUTES_PER_DAY % step:
        raise InputError(
            f"grid_kwh has a step of {step:g} minutes. Resample it to whole minutes that divide "
            "a day."
        )
    span = _span(times[0], repr(times.tz), int(step), len(times))
    wall = span.wall_clock.to_numpy()
    if (
        late := np.flatnonzero((wall - np.datetime64(0, "m")) % np.timedelta64(int(step), "m"))
    ).size:
        raise InputError(
            f"grid_kwh has a step from {index[late[0]]}, which is not a whole number of "
            f"{step:g}-minute steps after midnight. Label each step by its start, or resample."
        )
    return span


def _numbers(name: str, values: Any, like: pd.DataFrame) -> NDArray[np.float64]:
    """Check `values` and return them as [steps, homes]. A Series gives one shared column."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        raise InputError(f"{name} must be a pandas Series or DataFrame, on the index of grid_kwh.")
    if len(values) != len(like) or not _same_times(values.index, like.index):
        raise InputError(f"{name} must have the same index as grid_kwh.")
    if isinstance(values, pd.DataFrame):
        if missing := [home for home in like.columns if home not in values.columns]:
            raise InputError(f"{name} has no column for {some(missing)}.")
        values = values if values is like else values[like.columns]
    try:
        numbers = values.to_numpy(float, na_value=np.nan).reshape(len(like), -1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only numbers, with the times as its index.") from None
    if not np.isfinite(numbers).all():
        step, home = np.argwhere(~np.isfinite(numbers))[0]
        whose = f" for {like.columns[home]}" * isinstance(values, pd.DataFrame)
        raise InputError(f"{name} has no number{whose} at {like.index[step]}. Fill it in.")
    return numbers


def _same_times(given: pd.Index, index: pd.Index) -> bool:
    try:
        return given is index or bool((given == index).all())
    except TypeError:  # only one of them has a time zone
        return False


def _check_inputs(tariff: Tariff, pv_kwh: Any, wholesale: Any) -> None:
    if tariff.dynamic:
        raise InputError(
            f"{tariff.name} scales its prices to a whole population's load, so only a study can "
            "bill it. studies.dispatch gives a home's prices."
        )
    for name, given, needed, what in (
        ("pv_kwh", pv_kwh, tariff.metering == "buy_all_sell_all", "sells all PV apart"),
        ("wholesale", wholesale, tariff.needs_wholesale, "follows wholesale prices"),
    ):
        if needed and given is None:
            raise InputError(f"{tariff.name} {what}. Give {name}, on the index of grid_kwh.")
    if wholesale is not None and not (tariff.needs_wholesale and isinstance(wholesale, pd.Series)):
        raise InputError("wholesale is one Series of prices, for a tariff that follows them.")


def _meters(grid: NDArray[np.float64], sold: NDArray[np.float64] | None) -> Tile:
    """Return a tile of homes with no battery, from series of [steps, homes]."""
    site = jax.tree.map(np.atleast_1d, make_site(Battery(0.0), Rules()))
    tile = Tile(grid.T[:, None], site, start=np.zeros(1))
    if sold is None:
        return tile
    return replace(tile, pv_yield=sold.T[:, None], pv_kw=np.ones(1), pv_apart=True)


def bill(
    grid_kwh: "pd.Series[float] | pd.DataFrame",
    tariff: Policy,
    *,
    pv_kwh: "pd.Series[float] | pd.DataFrame | None" = None,
    wholesale: "pd.Series[float] | None" = None,
) -> pd.DataFrame:
    """Return the itemised bill for each home and month.

    Args:
        grid_kwh: Import minus export in each step, as a Series or a frame with a column for each
            home. The index holds each step's start, at any regular interval, in the tariff's local
            time.
        tariff: A tariff, or anything that `read_tariff` accepts.
        pv_kwh: The PV output, which has already been subtracted in `grid_kwh`. Only
            `buy_all_sell_all` needs it: all of the output is sold, and `grid_kwh + pv_kwh` is
            bought.
        wholesale: Wholesale prices per kWh, for a tariff that follows them.

    Returns:
        A row for each `household` and `month`, with `import_kwh` and `export_kwh`, and the parts
        `energy`, `export_credit`, `demand`, `fixed`, `minimum` and `true_up`, whose sum is `bill`.
        Amounts are in the tariff's currency.

    Examples:
        >>> import pandas as pd
        >>> grid = pd.Series(0.5, pd.date_range("2024-06-01", periods=720, freq="h"))
        >>> bill(grid, "tiered")[["month", "import_kwh", "energy", "fixed", "bill"]]
             month  import_kwh  energy  fixed  bill
        0  2024-06       360.0    78.0    5.0  83.0
    """
    if isinstance(grid_kwh, pd.Series):
        grid_kwh = grid_kwh.to_frame("home" if grid_kwh.name is None else grid_kwh.name)
    if not isinstance(grid_kwh, pd.DataFrame) or not len(homes := grid_kwh.columns):
        raise InputError(
            "grid_kwh must be a pandas Series, or a frame with a column for each home."
        )
    if homes.has_duplicates:
        raise InputError(f"grid_kwh has the column {homes[homes.duplicated()][0]!r} twice.")
    span, tariff = _span_of(grid_kwh.index), read_tariff(tariff)
    _check_inputs(tariff, pv_kwh, wholesale)
    grid, sold = _numbers("grid_kwh", grid_kwh, grid_kwh), None
    if pv_kwh is not None:
        pv = np.broadcast_to(_numbers("pv_kwh", pv_kwh, grid_kwh), grid.shape)
        if (pv < 0).any():
            raise InputError("pv_kwh is negative in some steps. Give output as a positive number.")
        if tariff.metering == "buy_all_sell_all":
            grid, sold = grid + pv, pv
    by_zone = None if wholesale is None else _numbers("wholesale", wholesale, grid_kwh).T
    prices = step_prices(tariff, span, by_zone)
    ledger = Ledger(prices, 1, np.dtype(float))
    totals = ledger.totals(
        run_tile(Idle(), ledger.priced(_meters(grid, sold), _ONE), "totals")
    ).monthly
    parts = monthly_bills(totals, prices.billing)
    months = pd.period_range(span.wall_clock[0], periods=len(prices.billing.fixed), freq="M")
    flows = {name: getattr(totals, name).sum(axis=-1) for name in ("import_kwh", "export_kwh")}
    return pd.DataFrame(
        {
            "household": homes.to_flat_index().repeat(len(months)),
            "month": months.take(np.tile(np.arange(len(months)), len(homes))),
        }
        | {name: each.ravel() for name, each in (flows | parts._asdict()).items()}
        | {"bill": parts.total.ravel()}
    )
