"""Tariffs from dervec's YAML form, tables of prices, and OpenEI URDB JSON."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from dervec.errors import InputError, warn
from dervec.readers.io import files
from dervec.tariffs.currency import checked_currency, same_currency
from dervec.tariffs.magnitudes import warn_about_listed_rates
from dervec.tariffs.metering import warn_about_exports, with_metering
from dervec.tariffs.price_series import PriceSeries
from dervec.tariffs.tariff import Tariff
from dervec.tariffs.urdb import is_urdb, read_urdb, tariff_from_urdb
from dervec.tariffs.yaml_form import read_yaml_tariff, tariff_from_dict

POLICIES = 1, 2, 3, 4
EXAMPLES = "tiered", "nem2", "nem3", "cheap_night", "spot"

Policy = int | str | PathLike[str] | Mapping[str, Any] | Tariff
"""One of the paper's policies, 1 to 4, or a tariff, or whatever `read_tariff` takes."""


def built_in_policy(number: Any) -> Tariff:
    if isinstance(number, bool) or not isinstance(number, Integral) or number not in POLICIES:
        raise InputError(
            f"policy must be 1, 2, 3 or 4, not {number!r}. Give a tariff of your own as "
            "tariff=FILE."
        )
    return _packaged(int(number))


@cache
def _packaged(number: int) -> Tariff:
    path = Path(__file__).parent / "policies" / f"{number}.yaml"
    return replace(read_yaml_tariff(path), policy=number, floor_and_cap=True)


def tariff_file(name: str | PathLike[str]) -> Path:
    """The file of that name, or else the example."""
    if name in EXAMPLES and not Path(name).is_file():
        return Path(__file__).parent / "examples" / f"{name}.yaml"
    try:
        return files.one_file(name, "tariff")
    except InputError as error:
        if not str(name).isidentifier():
            raise
        raise InputError(f"{error} The example tariffs are {', '.join(EXAMPLES)}.") from None


def _as_stated(source: Policy, metering: str | None) -> Tariff:
    given = metering is not None
    if isinstance(source, Tariff):
        return source
    if isinstance(source, Mapping):
        urdb = is_urdb(source) and "buy" not in source
        return tariff_from_urdb(source, given) if urdb else tariff_from_dict(source, metering)
    if not isinstance(source, str | PathLike):
        return built_in_policy(source)
    file = tariff_file(source)
    if file.suffix.lower() in (".yaml", ".yml"):
        return read_yaml_tariff(file, metering)
    if file.suffix.lower() == ".json" or files.opening_text(file, None).startswith(("{", "[")):
        return read_urdb(file, given)
    buy, sell = (PriceSeries.of(file, side, named=True) for side in ("buy", "sell"))
    return Tariff(file.stem, buy, sell)


def _in_currency(tariff: Tariff, currency: str) -> Tariff:
    if tariff.currency and not same_currency(tariff.currency, currency):
        warn(
            f"{tariff.name} is in {tariff.currency}. Its prices are now labelled {currency}, and "
            "were not converted."
        )
    return replace(tariff, currency=currency)


def read_tariff(
    path_or_dict: Policy,
    metering: str | None = None,
    *,
    true_up_rate: float | None = None,
    non_bypassable: float | None = None,
    true_up_month: int | str | None = None,
    currency: str | None = None,
) -> Tariff:
    """A tariff, which goes wherever a policy goes.

    Args:
        path_or_dict: A YAML tariff, a URDB rate or a table of prices; or either of the first two
            as a dict; or the name of an example; or the number of a built-in policy.
        metering: `net_billing`, `net_metering`, `net_metering_credit` or `buy_all_sell_all`.
            This and the next three replace what the tariff states.
        true_up_rate: What a year's surplus earns per kWh, under either kind of net metering.
        non_bypassable: The part of the buy price that `net_metering_credit` does not credit.
        true_up_month: The month at whose end a year is settled.
        currency: What reports call the money, such as `GBP` or `£`. Nothing is converted.

    Returns:
        The tariff. Its `prices(index)` gives a frame of `buy` and `sell`, per kWh.

    Examples:
        >>> import pandas as pd
        >>> tariff = read_tariff({"buy": [{"rate": 0.4, "hours": "16-21"}, 0.2], "sell": 0.05})
        >>> tariff.prices(pd.DatetimeIndex(["2024-07-03 12:00", "2024-07-03 17:00"]))
                             buy  sell
        2024-07-03 12:00:00  0.2  0.05
        2024-07-03 17:00:00  0.4  0.05
    """
    stated = _as_stated(path_or_dict, metering)
    tariff = with_metering(
        stated,
        metering=metering,
        true_up_rate=true_up_rate,
        non_bypassable=non_bypassable,
        true_up_month=true_up_month,
    )
    if currency is not None:
        tariff = _in_currency(tariff, checked_currency(currency))
    if tariff.metering != stated.metering:
        # A study tells its tariffs apart by name, and its report must show the change.
        tariff = replace(tariff, name=f"{tariff.name} ({tariff.metering})")
    elif isinstance(path_or_dict, Tariff):
        return tariff  # it gave its warnings when it was read
    warn_about_exports(tariff)
    warn_about_listed_rates(tariff)
    return tariff
