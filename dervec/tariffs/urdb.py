"""Rates from the OpenEI Utility Rate Database, as any version of its API returns them."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dervec.errors import InputError, some, warn
from dervec.readers.io.files import whole_text
from dervec.tariffs import metering
from dervec.tariffs.periods import (
    DEMAND_UNITS,
    ENERGY_UNITS,
    Period,
    dates_in,
    tiers_of,
    windows_of,
)
from dervec.tariffs.tariff import Tariff

_MOST_BYTES = 20 << 20
_KINDS_OF_DAY = {"weekday": frozenset(range(5)), "weekend": frozenset({5, 6})}
_NOT_MODELLED = {
    "coincidentratestructure": "coincident demand charges",
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "demandreactivepowercharge": "a reactive power charge",
    "demandreactpwrcharge": "a reactive power charge",
}
_METERING = {
    "net metering": "net_metering",
    "net billing instantaneous": "net_billing",
    "net billing hourly": "net_billing",
    "buy all sell all": "buy_all_sell_all",
}
_SPANS = "$/month", "$/day", "$/year"
_TIER_FIELDS = {"rate", "adj", "sell", "max", "unit"}
_LIKE_A_CHARGE = re.compile("charg|stru[cx]|adjust|ratchet")
_KNOWN_CHARGES = {
    *_NOT_MODELLED,
    *("energyratestructure", "demandratestructure", "flatdemandstructure"),
    *("fixedmonthlycharge", "fixedchargefirstmeter", "fixedchargeeaaddl", "fixedchargeunits"),
    *("minmonthlycharge", "annualmincharge", "mincharge", "minchargeunits"),
    "fueladjustmentsmonthly",
}

Rate = dict[str, Any]


def _number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(number := float(value)):
        raise ValueError(f"{value!r} is not a finite number")
    return number


def _stated(fields: Mapping[str, Any]) -> Rate:
    """The fields that have a value, in lower case, since some downloads mix their case."""
    return {key.lower(): value for key, value in fields.items() if value not in (None, "")}


def _with_plain_tiers(rate: Rate) -> Rate:
    """With every tier's fields as `_stated` gives them, so that none is passed over."""
    plain = dict(rate)
    for key in _KNOWN_CHARGES.intersection(rate):
        if not key.endswith("structure"):
            continue
        if not all(isinstance(tiers, list | tuple) for tiers in rate[key]):
            raise ValueError(f"{key} must be a list of periods, each a list of tiers")
        plain[key] = [[_stated(tier) for tier in tiers] for tiers in rate[key]]
        fields = {field for tiers in plain[key] for tier in tiers for field in tier}
        if unknown := fields - _TIER_FIELDS:
            raise ValueError(f"a tier of {key} has the unknown field '{min(unknown)}'")
    return plain


def _is_set(value: Any) -> bool:
    """Whether a field holds any number other than zero."""
    if isinstance(value, dict):
        return _is_set([value.get("rate"), value.get("adj")])
    return (
        any(map(_is_set, value))
        if isinstance(value, list)
        else value not in (None, "") and _number(value) != 0
    )


def _price(tier: Rate) -> float:
    if not {"rate", "adj"} & set(tier):
        raise ValueError("a tier has no rate")
    return _number(tier.get("rate", 0)) + _number(tier.get("adj", 0))


def _sell_price(tier: Rate) -> float:
    return _number(tier.get("sell", 0))


def _unsupported_parts(rate: Rate) -> list[str]:
    parts = [part for key, part in _NOT_MODELLED.items() if _is_set(rate.get(key))]
    for structure, key in (
        ("demandratestructure", "demandrateunit"),
        ("flatdemandstructure", "flatdemandunit"),
    ):
        if _is_set(rate.get(structure)):
            units = [rate.get(key) or rate.get(f"{key}s") or rate.get("demandunits")]
            units += [tier.get("unit") for tiers in rate[structure] for tier in tiers]
            other = (unit for unit in units if unit and str(unit).strip().lower() != "kw")
            parts += [f"demand charges per {unit}" for unit in other]
    return list(dict.fromkeys(parts))


def _period_numbers(rate: Rate, key: str, shape: tuple[int, ...], structure: str) -> np.ndarray:
    try:
        numbers = np.array(rate[key], float)
    except ValueError:
        numbers = np.empty(0)
    if numbers.shape != shape:
        raise ValueError(f"{key} must be {' by '.join(map(str, shape))} period numbers")
    if (missing := numbers[~np.isin(numbers, range(len(rate[structure])))]).size:
        raise ValueError(f"{key} names period {missing[0]:g}, which {structure} does not have")
    return numbers.astype(int)


def _priced(rate: Rate, key: str, number: int, price: Callable[[Rate], float] = _price) -> Period:
    """One period of a structure, at all times."""
    try:
        listed = [
            (price(tier), _number(tier["max"]) if "max" in tier else None, tier.get("unit"))
            for tier in rate[key][number]
        ]
        if not listed:
            raise ValueError("it has no rate")
        if "demand" in key and min(tier[0] for tier in listed) < 0:
            raise ValueError("a rate is negative")
        tiers = tiers_of(listed, DEMAND_UNITS if "demand" in key else ENERGY_UNITS)
    except ValueError as error:
        raise ValueError(f"in period {number} of {key}, {error}") from None
    return Period(listed[0][0], tiers=tiers, name=str(number))


def _scheduled(
    rate: Rate, kind: str, price: Callable[[Rate], float] = _price
) -> list[list[Period]]:
    """For each period that a structure's schedules name, the times at which it applies."""
    structure = f"{kind}ratestructure"
    months = defaultdict(list)
    for name, days in _KINDS_OF_DAY.items():
        schedule = _period_numbers(rate, f"{kind}{name}schedule", (12, 24), structure)
        for month, hours in enumerate(schedule.tolist(), 1):
            months[days, tuple(hours)].append(month)
    windows = defaultdict(list)
    for (days, hours), alike in months.items():
        for number in set(hours):
            period, inside = _priced(rate, structure, number, price), np.equal(hours, number)
            windows[number].append(
                replace(period, dates=dates_in(alike), days=days, hours=windows_of(inside))
            )
    return [windows[number] for number in sorted(windows)]


def _buy(rate: Rate) -> tuple[Period, ...]:
    periods = tuple(period for windows in _scheduled(rate, "energy") for period in windows)
    if not _is_set(fuel := rate.get("fueladjustmentsmonthly")):
        return periods
    if not isinstance(fuel, list) or len(fuel) != 12:
        raise ValueError("fueladjustmentsmonthly must be 12 numbers")
    return tuple(
        replace(
            period,
            rate=period.rate + extra,
            tiers=tuple(replace(tier, rate=tier.rate + extra) for tier in period.tiers),
            dates=dates,
        )
        for month, extra in enumerate(map(_number, fuel), 1)
        for period in periods
        if (dates := dates_in([month])) <= (period.dates or dates)
    )


def _sell(rate: Rate) -> tuple[Period, ...] | None:
    if all(tier.get("sell") is None for tiers in rate["energyratestructure"] for tier in tiers):
        return None
    return tuple(period for times in _scheduled(rate, "energy", _sell_price) for period in times)


def _demand(rate: Rate) -> tuple[tuple[Period, ...], ...]:
    charges = _scheduled(rate, "demand") if _is_set(rate.get("demandratestructure")) else []
    if _is_set(rate.get(flat := "flatdemandstructure")):
        by_month = enumerate(_period_numbers(rate, "flatdemandmonths", (12,), flat), 1)
        charges.append([replace(_priced(rate, flat, n), dates=dates_in([m])) for m, n in by_month])
    return tuple(tuple(periods) for periods in charges if any(any(p.rates) for p in periods))


def _by_span(rate: Rate, key: str, unit_key: str, older: dict[str, str]) -> list[float]:
    """An amount for each of `_SPANS`. Older versions have a field for each span, and no unit."""
    amounts = {span: _number(rate.get(name, 0)) for span, name in older.items()}
    if amount := _number(rate.get(key, 0)):
        if (unit := str(rate.get(unit_key, "$/month")).strip().lower()) not in _SPANS:
            raise ValueError(f"{unit_key} is '{unit}', and not {' or '.join(_SPANS)}")
        amounts[unit] = amount
    return [amounts.get(span, 0.0) for span in _SPANS]


def _warn_about_notes(name: str, rate: Rate) -> None:
    notes = (rate.get(f"{part}attrs") or [] for part in ("fixed", "energy", "demand"))
    titles = [title for listed in notes for note in listed for title in note]
    if titles:
        warn(
            f"{name} has notes in free text, which are not billed: "
            f"{some((repr(title.strip()[:60]) for title in titles), 3)}. If one is a charge that "
            "applies, add it to the rate's fields."
        )


def _warn_about_unread_fields(name: str, rate: Rate) -> None:
    if unknown := [key for key in rate if _LIKE_A_CHARGE.search(key) and key not in _KNOWN_CHARGES]:
        warn(
            f"{name} has fields that dervec does not know, and does not bill: {some(unknown)}. "
            "Check their names against URDB's API."
        )


def _currency(source: str, rate: Mapping[str, Any]) -> str:
    """URDB states no currency, and writes $ in the units of every country's rates."""
    country = str(rate.get("country", "USA")).strip()
    if country.upper() in ("USA", "US", "UNITED STATES", "PRI", "GUM", "VIR", "ASM", "MNP"):
        return "USD"
    warn(f"{source} is a rate in the country '{country}', and states no currency. Set currency.")
    return ""


def _tariff(source: str, default_name: str, rate: Rate, metering_given: bool) -> Tariff:
    if parts := _unsupported_parts(rate):
        raise InputError(
            f"{source} has {' and '.join(parts)}, which dervec cannot bill. Choose another rate, "
            "or write the prices that you want to assume as a YAML tariff."
        )
    if ours := [key for key in metering.KEYS if key in rate]:
        raise InputError(
            f"{source} has '{ours[0]}', which is not a URDB field. Give it beside the tariff, as a "
            "key or as an argument of read_tariff."
        )
    flagged = rate.get("usenetmetering") in (True, "true", "True")
    rule = str(rate.get("dgrules", "net metering" if flagged else "")).strip().lower()
    if rule and rule not in _METERING and not metering_given:
        raise InputError(
            f"{source} has dgrules '{rate['dgrules']}', which dervec does not know. Set metering."
        )
    older_fixed = {} if "fixedchargefirstmeter" in rate else {"$/month": "fixedmonthlycharge"}
    older_minimum = {"$/month": "minmonthlycharge", "$/year": "annualmincharge"}
    fixed = _by_span(rate, "fixedchargefirstmeter", "fixedchargeunits", older_fixed)
    minimum = _by_span(rate, "mincharge", "minchargeunits", older_minimum)
    if min(minimum) < 0:
        raise ValueError("the minimum charge is negative")
    tariff = Tariff(
        str(rate.get("name", default_name)),
        _buy(rate),
        _sell(rate),
        fixed_per_month=fixed[0] + fixed[2] / 12,
        fixed_per_day=fixed[1],
        demand=_demand(rate),
        demand_minutes=_number(rate.get("demandwindow", 0)),
        minimum_per_month=minimum[0],
        minimum_per_day=minimum[1],
        minimum_per_year=minimum[2],
        metering=_METERING.get(rule, "net_billing"),
        nets_hourly=rule == "net billing hourly",
        currency=_currency(source, rate),
    )
    if tariff.sell and not rule and not metering_given:
        warn(
            f"{tariff.name} states no rule for exports, so each step's export earns its sell rate. "
            "If they offset imports, set metering=net_metering or net_metering_credit."
        )
    _warn_about_notes(tariff.name, rate)
    _warn_about_unread_fields(tariff.name, rate)
    return tariff


def is_urdb(document: Mapping[str, Any]) -> bool:
    return not {"items", "label", "energyratestructure"}.isdisjoint(document)


def read_urdb(path: Path, metering_given: bool) -> Tariff:
    text = whole_text(path, None, _MOST_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Download it again.") from None
    return tariff_from_urdb(document, metering_given, str(path), path.stem)


def tariff_from_urdb(
    document: Any, metering_given: bool, source: str = "The URDB rate", name: str = "My tariff"
) -> Tariff:
    """From one rate, or the API's answer that holds it."""
    rates = document.get("items", [document]) if isinstance(document, Mapping) else document
    if not isinstance(rates, list) or len(rates) != 1 or not isinstance(rates[0], Mapping):
        count = len(rates) if isinstance(rates, list) else 0
        raise InputError(
            f"{source} holds {count} rates. Download one, by its label, with detail=full."
        )
    try:
        return _tariff(source, name, _with_plain_tiers(_stated(rates[0])), metering_given)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(
            f"{source} is not a rate that dervec can read: {error} is missing. "
            "Download it from URDB with detail=full."
        ) from None
    except (ValueError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{source} has a rate or a schedule that cannot be read: {error}. Mend it from the "
            "utility's own rate sheet, or choose another."
        ) from None
