"""The figures on how savings differ between homes, and between tariffs."""

from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.model import weights
from dervec.model.weights import Weights, weights_of
from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot
from dervec.report.spread import Basis, Homes, has_system
from dervec.studies.few_homes import MOST_HOMES
from dervec.studies.job import Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDING = 1e-4  # Values that differ by less than this share of their size count as equal.
_OVERLAP = 0.01  # Lines that are closer than this share of the axis cannot be told apart.
_WEAK_CORRELATION = 0.3


def _varies(values: pd.Series) -> bool:
    return bool(values.max() - values.min() > _ROUNDING * values.abs().max())


def _draw_ranked(
    by_tariff: dict[str, pd.Series],
    customers: Weights,
    labels: Labels,
    quantity: str,
    figure: "Figure",
) -> None:
    axes = figure.subplots()
    for index, (name, savings) in enumerate(by_tariff.items()):
        look = style.layered(index, len(by_tariff))
        style.ranked(axes, savings, customers, label=labels[name], **look)
    style.include_zero(axes)
    axes.set_ylabel(quantity)
    if len(by_tariff) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=4)


def _overlaps(by_tariff: dict[str, pd.Series], customers: Weights, labels: Labels) -> str:
    """A sentence for each set of lines that lie on one another."""
    shares = np.linspace(0, 1, 21)
    curves = {name: weights.quantiles(each, customers, shares) for name, each in by_tariff.items()}
    tolerance = _OVERLAP * np.abs(list(curves.values())).max()
    groups: dict[str, list[str]] = {}
    grouped: set[str] = set()
    for one, other in combinations(curves, 2):
        if not grouped & {one, other} and np.abs(curves[one] - curves[other]).max() <= tolerance:
            groups.setdefault(one, [one]).append(other)
            grouped.add(other)
    named = (words.listed([f"“{labels[n].strip()}”" for n in group]) for group in groups.values())
    return "".join(f" The lines of {names} lie on one another." for names in named)


def ranked_plot(by_tariff: dict[str, Homes], basis: Basis, job: Job) -> Plot:
    labels, customers = Labels(by_tariff, "Tariff"), job.fleet.weights
    size = np.where(has_system(job), basis.size, np.nan) / job.fleet.calendar.to_year
    per_size = {name: homes["savings"] / size for name, homes in by_tariff.items()}
    who = "homes with a car" if basis.unit == "home" else basis.homes
    how = f"The {who} are ranked by their savings per {basis.unit}"
    if len(by_tariff) == 1:
        how += f", under {words.tariff(*by_tariff)}. The flatter the line, the more alike they are."
    else:
        how += ", afresh for each tariff. The flatter a line, the more alike they are."
        how += _overlaps(per_size, customers, labels) + labels.key
    quantity = Money.of(job).label("Savings", f"per {basis.unit} a year")
    draw = partial(_draw_ranked, per_size, customers, labels, quantity)
    return Plot("ranked_savings", "Ranked savings", how, draw)


def _draw_pairs(
    by_tariff: dict[str, pd.DataFrame],
    pairs: pd.DataFrame,
    labels: Labels,
    money: Money,
    figure: "Figure",
) -> None:
    for axes, (one, other, spearman) in zip(
        style.panels(figure, len(pairs), 3), pairs.to_numpy(), strict=True
    ):
        x, y = (by_tariff[name]["normalized_savings"] for name in (one, other))
        style.cloud(axes, x, y, weights_of(by_tariff[one]))
        unit = money.label("Savings", "per kW a year")
        axes.set(
            xlabel=f"{labels[one]}\n{unit}",
            ylabel=f"{labels[other]}\n{unit}",
            title=f"Rank correlation {spearman:z.2f}",
        )


def _draw_absolute(
    by_tariff: dict[str, pd.DataFrame],
    own: pd.DataFrame,
    labels: Labels,
    money: Money,
    figure: "Figure",
) -> None:
    for axes, (name, _, spearman) in zip(
        style.panels(figure, len(own), 2), own.to_numpy(), strict=True
    ):
        rows = by_tariff[name]
        saved, logged = rows["savings"], bool((rows["savings"] > 0).all()) and len(rows) > 20
        logged = logged and saved.max() > 10 * saved.min()
        heights = np.log10(saved) if logged else saved
        style.cloud(axes, rows["normalized_savings"], heights, weights_of(rows))
        if logged:
            low, high = axes.get_ylim()
            ticks = [
                t
                for power in range(-3, 10)
                for step in (1, 3)
                if low <= np.log10(t := step * 10**power) <= high
            ]
            axes.set_yticks(np.log10(ticks), [f"{t:,.10g}" for t in ticks])
        axes.set(
            xlabel=money.label("Savings", "per kW of PV a year"),
            ylabel=money.label("Total savings") + ", log scale" * bool(logged),
            title=f"{labels[name]}\nRank correlation {spearman:z.2f}",
        )


def _tendency(spearman: pd.Series) -> str:
    """What the correlations of total savings with savings per kW have in common."""
    if (spearman >= _WEAK_CORRELATION).all():
        return "Homes that save more per kW tend to save more in total."
    if (spearman <= -_WEAK_CORRELATION).all():
        return "Homes that save more per kW tend to save less in total."
    if (spearman.abs() < _WEAK_CORRELATION).all():
        return "A home's savings per kW say little about its total savings."
    return "How the two are related depends on the tariff."


def correlation_plots(
    by_tariff: dict[str, Homes], correlations: pd.DataFrame, money: Money
) -> list[Plot]:
    """A panel is left out if its correlation ranks only rounding, or is 1 by construction."""
    with_pv = {
        name: homes.rows.filter(["pv_kw", "savings", "normalized_savings", "weight"])[
            homes["pv_kw"] * homes.rows.get("weight", 1) > 0
        ]
        for name, homes in by_tariff.items()
    }
    first, labels = next(iter(with_pv.values())), Labels(by_tariff, "Tariff")
    if len(first) <= MOST_HOMES:
        return []
    varying = [name for name, rows in with_pv.items() if _varies(rows["normalized_savings"])]
    shown = correlations[correlations[["tariff", "other_tariff"]].isin(varying).all(axis=1)]
    shown = shown[["tariff", "other_tariff", "spearman"]].dropna()
    pairs, own = (shown[(shown["tariff"] == shown["other_tariff"]) == same] for same in (0, 1))
    dots = "Each dot is a home with PV."
    if style.is_dense(len(first)):
        dots = "The darker a cell is, the more homes with PV it holds."
    plots = []
    if len(pairs):
        plots.append(
            Plot(
                "policy_pairs",
                "Do the same homes gain under each tariff?",
                f"{dots} The axes are the savings per kW under two tariffs. A rank "
                "correlation (Spearman's) of 1 means that both put the homes in the same order, "
                f"and 0 that the orders are unrelated.{labels.key}",
                partial(_draw_pairs, with_pv, pairs, labels, money),
                (8.0, 2.7 * -(-len(pairs) // 3) + 0.3),
            )
        )
    if len(own) and _varies(first["pv_kw"]):
        plots.append(
            Plot(
                "absolute_savings",
                "Total savings against savings per kW",
                f"{dots} {_tendency(own['spearman'])} The total is the savings per kW "
                "times the size, so the more alike the sizes are, the nearer to 1 the rank "
                f"correlation (Spearman's) must be.{labels.key}",
                partial(_draw_absolute, with_pv, own, labels, money),
                (7.0, 2.7 * -(-len(own) // 2) + 0.4),
            )
        )
    return plots
