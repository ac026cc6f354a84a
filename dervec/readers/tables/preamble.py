"""What the lines above a table's header say about it."""

import re
from collections.abc import Sequence

from dervec.errors import InputError
from dervec.readers.io.header import Rows
from dervec.readers.io.table import Table, words

_PLACE = (
    r"(?i)\b(latitude|longitude|elevation|irradiance time offset)( ?\([^)]*\))?[:, \t]+"
    r"(-?\d+([.,]\d+)?)"
)
_DEGREES = r"(?i)\b(?:{})\b(?: ?\([^)]*\))?\.?[:=, \t]+(-?\d+(?:[.,]\d+)?) ?°? ?([NSEW]\b)?"
_COORDINATES = {"latitude": "lat|latitude|breite", "longitude": "long?|lng|longitude|länge"}


def _pairs(preamble: Rows) -> list[tuple[str, str]]:
    """Names and values, from a row of names over a row of values, or from 'name, value' rows."""
    rows = [row for row in preamble if any(row)]
    pairs: list[tuple[str, str]] = []
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        cells = [cell for cell in row if cell]
        if len(cells) > 2 and not any(re.fullmatch(r"[-\d.,/: ]+", cell) for cell in cells):
            pairs += zip(row, below, strict=False)
        else:
            name, *value = re.split(r"[:\t]", "\t".join(cells), maxsplit=1)
            pairs.append((name, " ".join("".join(value).split())))
    return [(words(name), value) for name, value in pairs if name and value]


def preamble_text(table: Table) -> str:
    """The preamble with commas between its cells and decimal points, however it was saved."""
    rows = ([re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", cell) for cell in row] for row in table.preamble)
    return "\n".join(",".join(row).rstrip(",") for row in rows if any(row))


def facts(table: Table, patterns: Sequence[str] = ()) -> dict[str, str]:
    """The preamble's values, by their names in lower-case words or by the patterns' groups."""
    text = preamble_text(table)
    found = {line[0].lower(): line[2] for line in reversed(re.findall(_PLACE, text))}
    found = dict(_pairs(table.preamble)) | found
    for name, spellings in _COORDINATES.items():
        if degrees := re.search(_DEGREES.format(spellings), text):
            found[name] = "-" * (degrees[2] in ("S", "W") and degrees[1][0] != "-") + degrees[1]
    for pattern in patterns:
        if matched := re.search(pattern, text, re.I | re.S):
            found |= {name: value for name, value in matched.groupdict().items() if value}
    return found


def stations(table: Table) -> dict[str, tuple[float, float]]:
    """Latitudes and longitudes by station, from a list under a line that heads them."""
    lines = [re.findall(r"[^\s,;:#]+", line) for line in preamble_text(table).split("\n")]
    for number, heads in enumerate(lines):
        columns = [
            next((c for c, head in enumerate(heads) if re.match(rf"(?i)({each})\b", head)), 0)
            for each in _COORDINATES.values()
        ]
        if not all(columns):
            continue
        found = {}
        for row in lines[number + 1 :]:
            degrees = [row[column] if column < len(row) else "" for column in columns]
            if not all(re.fullmatch(r"-?\d+\.\d+", each) for each in degrees):
                break
            found[row[0]] = float(degrees[0]), float(degrees[1])
        return found
    return {}


def legend(table: Table, column: int) -> str:
    """What a line such as 'Q : Global radiation (in J/cm2)' says of a column."""
    name = re.escape(table.names[column])
    found = re.search(rf"(?m)^\W*{name} *[:=](.+)", preamble_text(table)) if name else None
    return found[1] if found else ""


def number(table: Table, known: dict[str, str], name: str) -> float | None:
    if name not in known:
        return None
    try:
        return float(known[name].replace(",", "."))
    except ValueError:
        raise InputError(
            f"{table.path}: its {name} is '{known[name]}', not a number. Download it again."
        ) from None
