"""Any tariff in dervec's own form, from which it is read back with the same bills."""

from calendar import day_abbr, month_abbr
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from dervec.errors import InputError
from dervec.model.calendar import Holidays
from dervec.tariffs.forms import Policy, read_tariff
from dervec.tariffs.periods import HOLIDAY, Period, dates_in
from dervec.tariffs.price_series import PriceSeries
from dervec.tariffs.tariff import ShareOfBuy, Tariff, Wholesale

_DAY_GROUPS = {"business": frozenset(range(5)), "weekend": frozenset({5, 6, HOLIDAY})}


def _one_or_list(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else items


def _date_ranges(dates: frozenset[int]) -> list[str]:
    def text(first: int, last: int) -> str:
        if (first % 100, last % 100) == (1, 31):
            return "-".join(dict.fromkeys(month_abbr[end // 100].lower() for end in (first, last)))
        return " to ".join(f"{end // 100:02d}-{end % 100:02d}" for end in (first, last))

    runs = groupby(sorted(dates_in(range(1, 13))), dates.__contains__)
    return [text(run[0], run[-1]) for run in (list(run) for inside, run in runs if inside)]


def _day_names(days: frozenset[int]) -> list[str]:
    names = [name for name, group in _DAY_GROUPS.items() if group <= days]
    rest = sorted(days.difference(*(_DAY_GROUPS[name] for name in names)))
    return names + ["holiday" if day == HOLIDAY else day_abbr[day].lower() for day in rest]


def _entry(period: Period, seasons: dict[str, Any]) -> dict[str, Any]:
    """A season is named after its dates, and is added to `seasons`."""
    entry: dict[str, Any] = {"rate": period.rate}
    if period.tiers:
        limited = zip(period.rates, period.tiers, strict=False)
        tiers = [{"rate": rate, "max": tier.start, "unit": tier.unit} for rate, tier in limited]
        entry = {"tiers": [*tiers, {"rate": period.rates[-1]}]}
    if period.dates is not None:
        ranges = _date_ranges(period.dates)
        entry["season"] = " and ".join(ranges)
        seasons[entry["season"]] = _one_or_list(ranges)
    if period.days is not None:
        entry["days"] = _one_or_list(_day_names(period.days))
    if period.hours is not None:
        windows = [[f"{edge // 60:02d}:{edge % 60:02d}" for edge in ends] for ends in period.hours]
        entry["hours"] = _one_or_list(["-".join(ends) for ends in windows])
    return entry | ({"name": period.name} if period.name else {})


def _rates(rates: Any, seasons: dict[str, Any]) -> Any:
    if isinstance(rates, ShareOfBuy):
        return {"share": rates.share}
    if isinstance(rates, Wholesale):
        return "wholesale" if rates.times == 1 else {"wholesale": rates.times}
    if isinstance(rates, PriceSeries):
        return {"series": str(rates.path)} | ({} if rates.times == 1 else {"times": rates.times})
    entries = [_entry(period, seasons) for period in rates]
    return entries[0]["rate"] if [*map(list, entries)] == [["rate"]] else entries


def _stated(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def _holidays(holidays: Holidays) -> Any:
    dates = [date.isoformat() for date in holidays.dates]
    listed = _stated(country=holidays.country, subdivision=holidays.subdivision, dates=dates)
    return "pge" if holidays.pge else listed


def as_dict(tariff: Tariff) -> dict[str, Any]:
    seasons: dict[str, Any] = {}
    sides = {"buy": _rates(tariff.buy, seasons)}
    if tariff.sell is not None or not tariff.nets_exports:
        sides["sell"] = _rates(tariff.sell or (Period(0.0),), seasons)
    demand = [_one_or_list([_entry(each, seasons) for each in charge]) for charge in tariff.demand]
    opening = _stated(
        name=tariff.name,
        currency=tariff.currency,
        seasons=seasons,
        holidays=_holidays(tariff.holidays),
    )
    closing = _stated(
        dynamic=tariff.dynamic,
        floor_and_cap=tariff.floor_and_cap,
        demand=demand,
        demand_minutes=demand and tariff.demand_minutes,
        fixed_charge=_stated(per_month=tariff.fixed_per_month, per_day=tariff.fixed_per_day),
        minimum=_stated(
            per_month=tariff.minimum_per_month,
            per_day=tariff.minimum_per_day,
            per_year=tariff.minimum_per_year,
        ),
        metering=tariff.metering != "net_billing" and tariff.metering,
        true_up_rate=tariff.true_up_rate,
        non_bypassable=tariff.non_bypassable,
        true_up_month=tariff.true_up_month,
    )
    return opening | sides | closing


def as_yaml(document: dict[str, Any]) -> str:
    options: Any = {"sort_keys": False, "default_flow_style": None, "allow_unicode": True}
    # A key at a time, or a tariff with no lists would be written on one line.
    return "".join(
        yaml.safe_dump({key: value}, width=100, **options)
        if isinstance(value, dict | list)
        else yaml.safe_dump({key: value}, allow_unicode=True)
        for key, value in document.items()
    )


def write_tariff(tariff: Policy, path: str | PathLike[str]) -> Path:
    """Save a tariff in dervec's YAML form. A table of prices is named there, and not copied.

    Args:
        tariff: Whatever `read_tariff` takes or returns.
        path: A file that ends in `.yaml` or `.yml`.

    Returns:
        The path, from which `read_tariff` gets the same prices in the same currency.
    """
    if (file := Path(path).expanduser()).suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{file} would not be read back as YAML. End its name with .yaml.")
    file.write_text(as_yaml(as_dict(read_tariff(tariff))), encoding="utf-8")
    return file
