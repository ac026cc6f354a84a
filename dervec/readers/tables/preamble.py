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
    for pattern in patterns:
        if matched := re.search(pattern, text, re.I | re.S):
            found |= {name: value for name, value in matched.groupdict().items() if value}
    return found


def number(table: Table, known: dict[str, str], name: str) -> float | None:
    if name not in known:
        return None
    try:
        return float(known[name].replace(",", "."))
    except ValueError:
        raise InputError(
            f"{table.path}: its {name} is '{known[name]}', not a number. Download it again."
        ) from None
