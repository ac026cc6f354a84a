"""The units that headers state, in the languages that downloads come in."""

import re
import unicodedata

from dervec.readers.io.table import words
from dervec.readers.time.clock import HOUR

_HOUR = r"(?:h(?:rs?)?|hours?|stunden?|heures?|horas?|or[ae]|uur|u|ч)"
_WATT = r"(?:watts?|vatios?|w|вт)"
_UNITS = (
    (rf"(k|kilo|к) ?{_WATT} ?{_HOUR}|千瓦时|千瓦時", "kwh"),
    (rf"(m|mega|м) ?{_WATT} ?{_HOUR}", "mwh"),
    (rf"wh|(watts?|vatios?|вт) ?{_HOUR}", "wh"),
    (rf"(k|kilo|к) ?{_WATT}|千瓦", "kw"),
    (rf"(m|mega|м) ?{_WATT}", "mw"),
    (_WATT, "w"),
)
_IN_KILO = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "w": 1e-3, "kw": 1.0, "mw": 1e3}
_HUNDREDTHS = (
    r"(?i)(?<![^\W\d_])(cents?|centimes?|c[eé]ntimos?|cts?|c|p|pence|öre|øre|rp|rappen|snt)"
    r"(?![^\W\d_])|¢"
    r"|(?<![^\W\d_])((euro?|us)(cents?|ct)|gr(oszy)?|oe?re|senti?|centesimi"
    r"|hal(éř\w*)?|pais[ae]|bani|fill[ée]r|kuru[şs]|sen|коп)\W*(per\W)?kwh"
)

_OLDER_SUN = r"\b(?:(btu) ft ?2|langleys|cal cm ?2)\b"
SUN_MULTIPLE = r"(?<![\w.,])(0[.,]0*1|10+) ?"
"""Matches the number in a weather service's unit, such as 0.01 MJ/m2 or 10 kJ/m2."""

NOT_ENERGY = r"k?varh?|k?vah?|v|hz"
OTHER_FUEL = (
    r"\b((erd|aard)?gas\w*|gaz|gás|kaasu\w*|plyn|газа?|fernwärme"
    r"|water|wasser\w*|eau|agua|steam|therms?|[cm]cf|hcf|[nd]?m3|sm[3c]|ft3"
    r"|м3|(?<=volume )mc|(?<=consumo )mc"
    r"|cubic \w+|gal(lon)?s?|lit(re|er)s?|[mg]j|m*btu)\b(?! (heat|pump|well))"
)
"""Matches the words of what is not electricity. A water heater's circuit is electricity."""


def stated_unit(text: str) -> str | None:
    """The unit of energy or power in a text, in lower case."""
    text = words(re.sub(r"(?<=[a-z])(?=k[Ww])", " ", text))
    return next((unit for pattern, unit in _UNITS if re.search(rf"\b({pattern})\b", text)), None)


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    said = words(text)
    per_energy = re.fullmatch(r"(\w{1,5} )?(per )?[km]wh", said) and re.search(r"/|per", text)
    patterns = [*(pattern for pattern, _ in _UNITS), NOT_ENERGY, r"[km]? ?(wh?|j) ?c?m ?2|m3"]
    return bool(per_energy or any(re.fullmatch(pattern, said) for pattern in patterns))


def scale(unit: str) -> tuple[float, bool]:
    """The factor to kWh or kW, and whether the unit is one of energy."""
    return _IN_KILO[unit], unit.endswith("h")


def unit_name(unit: str) -> str:
    return unit.replace("w", "W").replace("m", "M")


def price_unit(text: str, per: str | None = None, default: str | None = None) -> str | None:
    """A price's unit, such as 'per MWh' or 'cents per kWh'. `per` overrides the text's energy."""
    text = unicodedata.normalize("NFKC", text)
    stated = re.search(r"(?i)([km]) ?w ?h", text)
    energy = per or (f"{stated[1].lower()}wh" if stated else default)
    return energy and f"{'cents ' * bool(re.search(_HUNDREDTHS, text))}per {unit_name(energy)}"


def to_per_mwh(unit: str) -> float:
    """The factor from a `price_unit` to whole units of money per MWh."""
    return (1000 if unit.endswith("kWh") else 1) / (100 if unit.startswith("cents") else 1)


def irradiance_unit(text: str) -> tuple[str, float, bool] | None:
    """The unit in a text, its factor to W/m² or Wh/m², and whether it is of energy."""
    if found := re.search(_OLDER_SUN, words(text)):
        return ("Btu/ft2", 3.15459, True) if found[1] else ("langleys", 41_840 / HOUR, True)
    said = re.sub(r"\bmj hr$", "mj m2", words(text))  # NASA POWER leaves out the area
    said = re.sub(r"\b([km]?)(?:(j)oules?|(w)atts?)\b", r"\1\2\3", said)
    found = re.search(r"\b([km]?) ?(wh?|j) ?(?:hr )?(c?)m ?2\b", said)
    if found is None:
        return None
    prefix, base, centi = found.groups()
    factor = {"": 1, "k": 1e3, "m": 1e6}[prefix] * (1e4 if centi else 1)
    name = f"{prefix.replace('m', 'M')}{base.capitalize()}/{centi}m2"
    if multiple := re.search(rf"{SUN_MULTIPLE}(?=[kM]?J)", text):
        name, factor = f"{multiple[1]} {name}", factor * float(multiple[1].replace(",", "."))
    return name, factor / (HOUR if base == "j" else 1), base != "w"
