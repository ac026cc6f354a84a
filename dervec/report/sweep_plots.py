"""A sweep's figures against its keys: lines along a quantity, and bars for anything else."""

import textwrap
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dervec.report import curves, style, words
from dervec.report.section import Plot
from dervec.report.sweep_figures import Compared, Summaries

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SERIES = 7  # the palette's colours
_WIDTH_INCHES = 4.2  # still legible on a phone
_NOT_QUANTITIES = "policy", "seed", "job", "data.node", "data.household"


def _is_quantity(column: pd.Series) -> bool:
    numbers = pd.to_numeric(column, errors="coerce")
    return column.name not in _NOT_QUANTITIES and bool(np.isfinite(numbers).all())


def _wrapped(text: str, width: int) -> str:
    """At most three lines. Paths and names differ at their ends, so the middle is what goes."""
    if len(text) > 2 * width:
        text = f"{text[: width - 1]}…{text[-width:]}"
    if " " not in text and "," in text and len(text) > width:  # a list or a mapping
        return textwrap.fill(text.replace(",", ", "), width)
    return textwrap.fill(text, width)


def _legend_columns(series: pd.Series) -> int:
    return min(4, max(1, 46 // (int(series.str.len().max()) + 8)))


def _frame(compared: Compared, figure: "Figure", key: str) -> tuple[Any, pd.Series]:
    """Axes with `key` along one side, and each value's place on that side."""
    from matplotlib.ticker import MaxNLocator

    axes, column = figure.subplots(), compared.keys[key]
    unit = compared.headline.label("", compared.money).strip().removeprefix("(").removesuffix(")")
    measured: Any
    if _is_quantity(column):
        places, measured = column.astype(float), axes.yaxis
        axes.set_xlabel(key)
        whole = bool((places % 1 == 0).all())
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    else:
        codes, names = pd.factorize(column)
        places, measured = pd.Series(codes, column.index), axes.xaxis
        axes.set_yticks(range(len(names)), [_wrapped(name, 18) for name in names])
        axes.set(ylabel=key, ylim=(len(names) - 0.5, -0.5))
        axes.yaxis.grid(False)
        measured.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    measured.set_label_text(unit or "Number")
    measured.set_major_formatter(style.plain_number)
    return axes, places


def _draw_series(compared: Compared, key: str, series: pd.Series, figure: "Figure") -> None:
    (axes, places), handles = _frame(compared, figure, key), []
    names, digits = series.unique(), 0 if compared.values.abs().max() >= 100 else 1
    for index, name in enumerate(names):
        own = places[series == name].sort_values()
        values, look = compared.values[own.index], style.layered(index, len(names))
        if _is_quantity(compared.keys[key]):
            handles += axes.plot(own, values, marker=style.marker(index), markersize=4, **look)
        else:
            height = 0.8 / len(names)
            middles = own - 0.4 + height * (index + 0.5)
            handles.append(axes.barh(middles, values, height, color=look["color"]))
            axes.bar_label(
                handles[-1], [f"{value:z,.{digits}f}" for value in values], padding=2, fontsize=7.5
            )
            axes.margins(x=0.22)
    if len(names) > 1:
        labels = [_wrapped(name, 40) for name in names]
        title = _wrapped(", ".join(compared.keys.columns.drop(key)), 48)
        columns = _legend_columns(series)
        figure.legend(handles, labels, title=title, loc="outside upper center", ncols=columns)


def _draw_dots(compared: Compared, key: str, figure: "Figure") -> None:
    axes, places = _frame(compared, figure, key)
    means, is_quantity = compared.values.groupby(places).mean(), _is_quantity(compared.keys[key])
    order = 1 if is_quantity else -1
    axes.plot(*(places, compared.values)[::order], "o", color=style.SKY, markersize=3, alpha=0.7)
    axes.plot(*(means.index, means)[::order], "D-" if is_quantity else "D", color=style.BLUE)


def _height(compared: Compared, key: str, bars: int = 1) -> float:
    column = compared.keys[key]
    if _is_quantity(column):
        return 2.6
    lines = max(_wrapped(name, 18).count("\n") + 1 for name in column)
    return max(2.0, 0.8 + column.nunique() * (0.08 + 0.15 * max(bars, lines)))


def plots(compared: Compared) -> list[Plot]:
    """One plot with a series for each other setting or, if those are many, a plot for each key."""
    if not compared.varies:
        return []
    if compared.headline.path.endswith("rate_rise") and compared.values.max() > 100:
        as_factor = replace(compared.headline, unit="Factor by which rates rise")
        compared = replace(compared, headline=as_factor, values=1 + compared.values / 100)
    keys = compared.keys
    rank = {key: (not _is_quantity(keys[key]), -keys[key].nunique()) for key in keys.columns}
    for key in sorted(rank, key=rank.__getitem__):
        series = pd.Series([", ".join(row) for row in keys.drop(columns=key).to_numpy()])
        if (count := series.nunique()) <= _MOST_SERIES:
            lines = sum(_wrapped(name, 40).count("\n") + 1 for name in series.unique())
            legend = 0.3 + 0.2 * -(-lines // _legend_columns(series)) if count > 1 else 0
            inches = _WIDTH_INCHES, _height(compared, key, count) + legend
            return [
                Plot(key, compared.title, "", partial(_draw_series, compared, key, series), inches)
            ]
    how = "Each dot is one combination of the other keys, and a diamond is their mean."
    return [
        Plot(
            key,
            f"{compared.title}, by {key}",
            how,
            partial(_draw_dots, compared, key),
            (_WIDTH_INCHES, _height(compared, key)),
        )
        for key in keys.columns
    ]


def _tariff_changes(path: dict[str, list[Any]]) -> list[int]:
    """The places along a path at which a new tariff begins. Older summaries name no tariffs."""
    names = path.get("tariff", [])
    return [at for at in range(1, len(names)) if names[at] != names[at - 1]]


def _job_label(keys: pd.DataFrame, job: int) -> str:
    return _wrapped(", ".join(keys[key][job] for key in keys.columns), 30)


def _draw_paths(paths: dict[int, Any], keys: pd.DataFrame, figure: "Figure") -> None:
    titles = {"adoption": "With a system"}
    if any(any(path["storage_adoption"]) for path in paths.values()):
        titles["storage_adoption"] = "With a battery"
    panels = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        lines = []
        for index, path in enumerate(paths.values()):
            years, shares = np.array(path["year"]), 100 * np.array(path[column])
            look, changes = style.layered(index, len(paths)), _tariff_changes(path)
            lines += axes.plot(years, shares, marker=curves.marker(len(years)), **look)
            # Rings differ in size, so that those of jobs with one history do not hide each other.
            ring = {"facecolors": "none", "edgecolors": look["color"], "linewidths": 1.3}
            area = (4 + 3 * look["linewidth"]) ** 2
            axes.scatter(years[changes], shares[changes], area, zorder=3, **ring)
        axes.set(title=title, xlabel="Year")
        axes.locator_params("x", nbins=5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    panels[0].set_ylabel("Customers (%)")
    labels = [_job_label(keys, job) for job in paths]
    title = _wrapped(", ".join(keys.columns), 30)
    panels[-1].legend(lines, labels, title=title, loc="upper left", bbox_to_anchor=(1, 1))


def path_plots(summaries: Summaries, keys: pd.DataFrame) -> list[Plot]:
    """Every job's adoption over the years, in one plot."""
    paths = {
        job: each["headline"]["adoption"]["path"]
        for job, each in summaries.items()
        if "adoption" in each["headline"]
    }
    if not paths:
        return []
    changes = {
        (path["year"][at], path["tariff"][at])
        for path in paths.values()
        for at in _tariff_changes(path)
    }
    how = "There is a line for each job."
    if changes:
        starts = [f"{words.tariff(name)} in {year}" for year, name in sorted(changes)]
        how += f" A ring marks the year in which a job's new tariff begins: {words.listed(starts)}."
    lines = sum(_job_label(keys, job).count("\n") + 1 for job in paths)
    inches = 8.0, max(3.2, 0.8 + 0.2 * lines)
    return [
        Plot("paths", "Adoption over the years", how, partial(_draw_paths, paths, keys), inches)
    ]
