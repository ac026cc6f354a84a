"""dervec's own tariff form. The four built-in policies are written in it."""

import datetime as dt
import math
import re
from calendar import day_name
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import yaml

from dervec.errors import InputError, suggestion
from dervec.model.calendar import Holidays
from dervec.readers.io.files import one_file, whole_text
from dervec.tariffs import metering
from dervec.tariffs.currency import checked_currency
from dervec.tariffs.periods import (
    DEMAND_UNITS,
    ENERGY_UNITS,
    HOLIDAY,
    MINUTES_PER_DAY,
    Period,
    Tier,
    Windows,
    dates_in,
    tiers_of,
    windows_of,
)
from dervec.tariffs.price_series import PriceSeries
from dervec.tariffs.tariff import ShareOfBuy, Tariff, Wholesale

_MOST_BYTES = 1 << 20
_KEYS = (
    *("name", "currency", "seasons", "holidays", "buy", "sell", "dynamic"),
    *("fixed_charge", "minimum", "demand", "demand_minutes", "floor_and_cap", *metering.KEYS),
)
_ONLY_IN_A_TEMPLATE = "only design.template may leave a number open. Give the number."
_DAYS = {
    name[:length].lower(): {number} for number, name in enumerate(day_name) for length in (3, 9)
} | {
    "business": set(range(5)),
    "weekday": set(range(5)),
    "weekdays": set(range(5)),
    "weekend": {5, 6, HOLIDAY},
    "weekends": {5, 6, HOLIDAY},
    "holiday": {HOLIDAY},
    "holidays": {HOLIDAY},
    "all": set(range(8)),
}


class _TextLoader(yaml.BaseLoader):
    """Keeps every value as text: plain YAML reads 16:00 as 960, and Norway's NO as false."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        keys = [str(key.value) for key, _ in node.value]
        if len(set(keys)) < len(keys):
            twice = next(key for key in keys if keys.count(key) > 1)
            raise yaml.MarkedYAMLError(
                problem=f"'{twice}' is given twice", problem_mark=node.start_mark
            )
        return super().construct_mapping(node, deep)


class _Form:
    def __init__(self, source: str, folder: Path) -> None:
        self._source, self._folder = source, folder
        self.seasons: dict[str, frozenset[int]] = {}

    def fail(self, where: str, fault: str) -> NoReturn:
        raise InputError(f"{self._source}, {where}: {fault}")

    def mapping(self, value: Any, where: str, keys: Iterable[str]) -> dict[str, Any]:
        if not isinstance(value, dict):
            self.fail(where, f"expected keys among {', '.join(keys)}.")
        for key in value:
            if key == "max" and "tiers" in keys:
                self.fail(where, "write tiers as 'tiers: [{rate: 0.2, max: 300}, {rate: 0.3}]'.")
            if key == "between":
                self.fail(where, _ONLY_IN_A_TEMPLATE)
            if key not in keys:
                self.fail(where, f"there is no key '{key}'. {suggestion(key, keys)}")
        return value

    def texts(self, value: Any, where: str) -> list[str]:
        items = value if isinstance(value, list) else [value]
        if not items or not all(isinstance(item, str) for item in items):
            self.fail(where, "expected a value or a list of values.")
        return [item.strip() for item in items]

    def number(self, value: Any, where: str) -> float:
        if isinstance(value, dict) and "between" in value:
            self.fail(where, _ONLY_IN_A_TEMPLATE)
        try:
            if math.isfinite(number := float(value)):
                return number
        except (TypeError, ValueError):
            pass
        self.fail(
            where,
            "expected a number, but found "
            f"{repr(value)[:40] if isinstance(value, str) else 'none'}.",
        )

    def season(self, value: Any, where: str) -> frozenset[int]:
        """Months by number or name, and ranges such as 'jun-sep' or '05-15 to 10-15'."""
        dates: set[int] = set()
        for text in self.texts(value, where):
            ends = re.fullmatch(r"(\d\d?)-(\d\d?) to (\d\d?)-(\d\d?)", text)
            months = [
                metering.MONTHS.get(end.lower(), int(end) if end.isdecimal() else 0)
                for end in re.split(r" to | ?- ?", text)
            ]
            first, last = (
                (int(ends[1]) * 100 + int(ends[2]), int(ends[3]) * 100 + int(ends[4]))
                if ends
                else (months[0] * 100 + 1, months[-1] * 100 + 31)
            )
            year = dates_in(range(1, 13))
            if first not in year or last not in year or (not ends and len(months) > 2):
                self.fail(
                    where,
                    f"'{text}' is not a month, or a range such as 'jun-sep' or '05-15 to 10-15'.",
                )
            dates |= {
                d for d in year if (first <= d <= last if first <= last else not last < d < first)
            }
        return frozenset(dates)

    def hours(self, value: Any, where: str) -> Windows:
        inside, time = np.zeros(MINUTES_PER_DAY, bool), r"(\d\d?)(?::([0-5]\d))?"
        for text in self.texts(value, where):
            window = re.fullmatch(f"{time} ?(?:-|–|to) ?{time}", text)
            first, end = (
                60 * int(window[n]) + int(window[n + 1] or 0) if window else 0 for n in (1, 3)
            )
            if first == end or first >= MINUTES_PER_DAY or end > MINUTES_PER_DAY:
                self.fail(where, f"'{text}' is not a window such as \"16:00-21:00\".")
            minutes = np.arange(first, end if end > first else end + MINUTES_PER_DAY)
            inside[minutes % MINUTES_PER_DAY] = True
        return windows_of(inside)

    def named(self, value: Any, where: str, known: dict[str, Any]) -> frozenset[int]:
        names = [name if name in known else name.lower() for name in self.texts(value, where)]
        if unknown := [name for name in names if name not in known]:
            self.fail(
                where,
                f"'{unknown[0]}' is not known. "
                f"{suggestion(unknown[0], known) if known else 'Define it under seasons.'}",
            )
        return frozenset().union(*(known[name] for name in names))

    def tiers(self, value: Any, where: str) -> tuple[float, tuple[Tier, ...]]:
        """The first tier's rate, and the other tiers."""
        if not isinstance(value, list) or not value:
            self.fail(where, "expected a list such as [{rate: 0.2, max: 300}, {rate: 0.3}].")
        listed: list[tuple[float, float | None, str | None]] = []
        unit = None
        for number, item in enumerate(value, 1):
            at, item = f"{where} entry {number}", {"rate": item} if isinstance(item, str) else item
            tier = self.mapping(item, at, ("rate", "max", "unit"))
            unit = self.texts(tier["unit"], at)[0] if "unit" in tier else unit
            limit = self.number(tier["max"], f"{at}, max") if "max" in tier else None
            listed.append((self.number(tier.get("rate"), f"{at}, rate"), limit, unit))
        if listed[-1][1] is not None:
            self.fail(where, "the last tier has no limit. Remove its max, or add a tier after it.")
        if len(listed) > 1 and listed[-2][2] not in (None, unit):
            self.fail(where, f"the last tier has no limit to count in {unit}. Remove its unit.")
        try:
            units = DEMAND_UNITS if where.startswith("demand") else ENERGY_UNITS
            return listed[0][0], tiers_of(listed, units)
        except ValueError as error:
            self.fail(where, f"{error}.")

    def amounts(self, value: Any, where: str, keys: tuple[str, ...]) -> list[float]:
        given = self.mapping(value, where, keys)
        return [self.number(given.get(key, 0), f"{where}, {key}") for key in keys]

    def period(self, value: Any, where: str) -> Period:
        entry = self.mapping(value, where, ("rate", "tiers", "season", "days", "hours", "name"))
        if "tiers" in entry and "rate" in entry:
            self.fail(where, "give rate or tiers, not both.")
        rate, tiers = (
            self.tiers(entry["tiers"], f"{where}, tiers")
            if "tiers" in entry
            else (self.number(entry.get("rate"), f"{where}, rate"), ())
        )
        return Period(
            rate,
            self.named(entry["season"], f"{where}, season", self.seasons)
            if "season" in entry
            else None,
            self.named(entry["days"], f"{where}, days", _DAYS) if "days" in entry else None,
            self.hours(entry["hours"], f"{where}, hours") if "hours" in entry else None,
            tiers,
            str(entry.get("name", "")),
        )

    def periods(self, value: Any, where: str) -> tuple[Period, ...]:
        entries = value if isinstance(value, list) and value else [value]
        return tuple(
            Period(self.number(entry, where))
            if isinstance(entry, str)
            else self.period(entry, f"{where} entry {number}")
            for number, entry in enumerate(entries, 1)
        )

    def rates(self, value: Any, side: str) -> Any:
        if isinstance(value, dict) and "series" in value:
            name = self.texts(self.mapping(value, side, ("series", "times"))["series"], side)[0]
            file = one_file(self._folder / Path(name).expanduser(), f"{self._source}, {side}")
            times = self.number(value.get("times", 1), f"{side}, times")
            return replace(PriceSeries.of(file, side, named=False), times=times)
        if value == "wholesale":
            return Wholesale()
        if isinstance(value, dict) and "wholesale" in value:
            return Wholesale(
                self.number(self.mapping(value, side, ("wholesale",))["wholesale"], side)
            )
        if side == "sell" and isinstance(value, dict) and "share" in value:
            share = self.number(self.mapping(value, side, ("share",))["share"], "sell, share")
            return (
                ShareOfBuy(share)
                if 0 <= share <= 1
                else self.fail("sell, share", f"{share:g} is not from 0 to 1.")
            )
        periods = self.periods(value, side)
        for number, period in enumerate(periods[:-1], 1):
            if period.always:
                self.fail(
                    f"{side} entry {number}",
                    "the first match applies, so a rate with no conditions must come last.",
                )
        return periods

    def demand(self, value: Any) -> tuple[tuple[Period, ...], ...]:
        """Each entry is a charge. One that is itself a list has one peak for all of its windows."""
        charges = []
        for number, entry in enumerate(value if isinstance(value, list) and value else [value], 1):
            where, is_one = f"demand entry {number}", isinstance(entry, dict)
            charges.append((self.period(entry, where),) if is_one else self.periods(entry, where))
        if any(min(period.rates) < 0 for charge in charges for period in charge):
            self.fail("demand", "a rate is negative.")
        return tuple(charges)

    def flag(self, value: Any, where: str) -> bool:
        if (text := self.texts(value, where)[0].lower()) not in ("true", "false"):
            self.fail(where, "expected true or false.")
        return text == "true"

    def holidays(self, value: Any) -> Holidays:
        if value == "pge":
            return Holidays(pge=True)
        if not isinstance(value, dict):
            value = {"dates" if isinstance(value, list) else "country": value}
        given = self.mapping(value, "holidays", ("country", "subdivision", "dates"))
        try:
            dates = (
                tuple(map(dt.date.fromisoformat, self.texts(given["dates"], "holidays")))
                if given.get("dates")
                else ()
            )
        except ValueError as error:
            self.fail("holidays", f"{error}. Write dates as 2024-12-25.")
        country, subdivision = (
            self.texts(given[key], "holidays")[0] if key in given else None
            for key in ("country", "subdivision")
        )
        return Holidays(country and country.upper(), subdivision, dates=dates)


def as_text(value: Any) -> Any:
    """Python's values as the loader would give them."""
    if isinstance(value, Mapping):
        return {str(key): as_text(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range | set):
        return [as_text(item) for item in value]
    return str(value.date() if isinstance(value, dt.datetime) else value)


def load_yaml(path: Path) -> Any:
    try:
        return yaml.load(whole_text(path, None, _MOST_BYTES), _TextLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid YAML: {' '.join(str(error).split())[:240]}"
        ) from None


def tariff_from_dict(document: Mapping[str, Any], chosen: str | None = None) -> Tariff:
    return tariff_from_text(as_text(document), "The tariff", Path(), "My tariff", chosen)


def read_yaml_tariff(path: Path, chosen: str | None = None) -> Tariff:
    return tariff_from_text(load_yaml(path), str(path), path.parent, path.stem, chosen)


def tariff_from_text(
    document: Any, source: str, folder: Path, default_name: str, chosen: str | None = None
) -> Tariff:
    """`chosen` is the metering that the user will set over it, so it need only suit that one."""
    form = _Form(source, folder)
    given = form.mapping(document, "at the top", _KEYS)
    keys = {key: given.get(key) for key in metering.KEYS}
    stated = str(keys["metering"] or "net_billing").lower()
    sells = {stated, str(chosen or stated).lower()} <= {"net_billing", "buy_all_sell_all"}
    for side in ("buy", "sell") if sells else ("buy",):
        if side not in given:
            form.fail(
                "at the top",
                f"'{side}' is missing. Give a price per kWh, such as '{side}: 0.05', or 0.",
            )
    seasons = given.get("seasons", {})
    if not isinstance(seasons, dict):
        form.fail("seasons", "expected names with their months, such as 'summer: [6, 7, 8, 9]'.")
    form.seasons = {
        name: form.season(months, f"seasons, {name}") for name, months in seasons.items()
    }
    spans = "per_month", "per_day", "per_year"
    fixed = form.amounts(given.get("fixed_charge", {}), "fixed_charge", spans)
    minimum = form.amounts(given.get("minimum", {}), "minimum", spans)
    if min(minimum) < 0:
        form.fail("minimum", "it is negative.")
    minutes = given.get("demand_minutes")
    tariff = Tariff(
        name=form.texts(given.get("name") or default_name, "name")[0],
        buy=form.rates(given["buy"], "buy"),
        sell=form.rates(given["sell"], "sell") if "sell" in given else None,
        dynamic=form.flag(given.get("dynamic", "false"), "dynamic"),
        floor_and_cap=form.flag(given.get("floor_and_cap", "false"), "floor_and_cap"),
        holidays=form.holidays(given["holidays"]) if "holidays" in given else Holidays(),
        fixed_per_month=fixed[0] + fixed[2] / 12,
        fixed_per_day=fixed[1],
        demand=form.demand(given["demand"]) if "demand" in given else (),
        demand_minutes=None if minutes is None else form.number(minutes, "demand_minutes"),
        minimum_per_month=minimum[0],
        minimum_per_day=minimum[1],
        minimum_per_year=minimum[2],
        currency=checked_currency(given["currency"]) if "currency" in given else "",
    )
    if tariff.dynamic and isinstance(tariff.buy, tuple) and any(p.tiers for p in tariff.buy):
        form.fail("dynamic", "a buy price with tiers cannot follow wholesale. Remove one of them.")
    if chosen and not keys["metering"]:
        checked = metering.with_metering(tariff, **keys | {"metering": chosen})
        return replace(checked, metering=tariff.metering)
    return metering.with_metering(tariff, **keys)
