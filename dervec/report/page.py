"""report.html: one file that needs no network."""

import base64
from collections.abc import Iterator
from html import escape
from typing import Any

import pandas as pd

from dervec.report.section import SYNTHETIC_NOTICE, Plot, Results, TextTable
from dervec.report.typed import as_typed

_MOST_ROWS = 50
_MOST_LETTERS_UNWRAPPED = 20
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
h3 { margin: 1.6rem 0 0.3rem; }
img { width: 100%; min-width: 38rem; height: auto; } figure { margin: 0; overflow-x: auto; }
figcaption { position: sticky; left: 0; }
li { margin: 0.3rem 0; } li, p, h1, h3, figcaption { overflow-wrap: anywhere; }
.narrow { display: none; } @media (max-width: 40rem) { .narrow { display: block; } }
.how, .subject { color: #505050; margin: 0.3rem 0; } .table { overflow-x: auto; }
.notice { background: #fff4dc; border-left: 4px solid #e69f00; padding: 0.6rem 1rem; }
table { border-collapse: collapse; font-size: 0.92rem; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: 0.3rem 1.1rem 0.3rem 0;
  border-bottom: 1px solid #e4e4e4; vertical-align: top; }
td { white-space: nowrap; } td.long { white-space: normal; min-width: 11rem; }
"""


def flattened(settings: dict[str, Any]) -> dict[str, Any]:
    """Settings under their dotted keys. A mapping within a group is one value."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        is_group = isinstance(value, dict)
        flat |= {f"{key}.{own}": each for own, each in value.items()} if is_group else {key: value}
    return flat


def bullets(lines: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def _table(cells: pd.DataFrame, most: int = _MOST_ROWS) -> str:
    def cell(tag: str, text: str) -> str:
        wraps = ' class="long"' * (len(text) > _MOST_LETTERS_UNWRAPPED)
        return f"<{tag}{wraps}>{escape(text)}</{tag}>"

    def row(tag: str, values: Any) -> str:
        return "<tr>" + "".join(cell(tag, str(value)) for value in values) + "</tr>"

    body = "".join(row("td", values) for values in cells.head(most).itertuples(index=False))
    rest = (
        f'<p class="how">The result files hold the other {len(cells) - most:,} rows.</p>'
        if len(cells) > most
        else ""
    )
    return f'<div class="table"><table>{row("th", cells.columns)}{body}</table></div>{rest}'


def _item(item: Plot | TextTable, images: dict[str, bytes]) -> str:
    title, how = escape(item.title), escape(item.how_to_read)
    if isinstance(item, TextTable):
        return f'<h3>{title}</h3>{_table(item.cells)}<p class="how">{how}</p>'
    encoded = base64.b64encode(images[item.name]).decode()
    image = f'<img alt="{title}" src="data:image/png;base64,{encoded}">'
    return f'<h3>{title}</h3><figure>{image}<figcaption class="how">{how}</figcaption></figure>'


def _money_note(currency: str | None) -> str:
    if currency:
        return f"Money is in {currency}."
    return "Money is in the currency of the tariff's prices. To name it, add currency=GBP, say."


def _parts(results: Results, summary: dict[str, Any], images: dict[str, bytes]) -> Iterator[str]:
    title = f"dervec: {escape(results.study)}"
    yield f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<style>{STYLE}</style></head>"
    yield f'<body><h1>{title}</h1><p class="subject">{escape(results.subject)}</p>'
    if results.synthetic:
        yield f'<p class="notice">{SYNTHETIC_NOTICE}</p>'
    yield "<h2>Findings</h2>" + bullets(summary["findings"])
    if "currency" in summary:
        yield f'<p class="how">{escape(_money_note(summary["currency"]))}</p>'
    if saved := summary.get("tariffs"):
        links = (f'<a href="{file}">{escape(name)}</a>' for name, file in saved.items())
        yield f'<p class="how">Saved as billed, for tariff= to read: {", ".join(links)}.</p>'
    yield '<p class="how narrow">Figures and tables scroll sideways.</p>'
    yield "<h2>Settings and warnings</h2>"
    yield bullets(summary["warnings"]) if summary["warnings"] else "<p>There were no warnings.</p>"
    version = f"dervec {escape(summary['versions']['dervec'])}"
    if summary["lps_solved"]:
        yield (
            f"<p>{version} solved {summary['lps_solved']:,} daily problems with "
            f"{escape(summary['solver'])}, on {escape(summary['device'])}.</p>"
        )
    else:
        yield f"<p>This page was made by {version}.</p>"
    settings = [
        (key, as_typed(value))
        for key, value in flattened(summary["settings"]).items()
        if value is not None
    ]
    cells = pd.DataFrame(settings, columns=["Key", "Value"], dtype=object)
    yield f"<details><summary>All settings</summary>{_table(cells, len(cells))}</details>"
    if len(results.excluded):
        yield "<h3>Excluded households</h3>" + _table(
            results.excluded.rename(columns=str.capitalize)
        )
    for section in results.sections:
        if section.items:
            yield f"<h2>{escape(section.title)}</h2>"
            yield from (_item(item, images) for item in section.items)
    if results.layout:
        yield f'<h3>The layout</h3><pre class="table">{escape(results.layout)}</pre>'
        yield '<p class="how">It is saved as layout.yaml, to edit and give as data.layout.</p>'
    yield "</body></html>"


def page(results: Results, summary: dict[str, Any], images: dict[str, bytes]) -> str:
    return "\n".join(_parts(results, summary, images))
