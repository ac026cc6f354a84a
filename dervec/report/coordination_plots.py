"""The plots of coordination, with captions that follow their curves."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.model.one_period import one_period_vca
from dervec.report import curves, style, words
from dervec.report.adopters import Equipment
from dervec.report.section import Plot
from dervec.studies.few_homes import is_few
from dervec.studies.job import Job

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_VCA = "Saved by acting as one (% of bills)"
_LOW_SHARE = 0.75  # the one-period model's share of homes with a surplus
_LEAST_HEIGHT = 1.0  # of an axis, in percentage points
_SHAPES = {
    "zero": "is zero at every rate of adoption",
    "flat": "is the same at every rate of adoption",
    "rising": "is highest at the highest adoption",
    "falling": "is highest at the lowest adoption",
    "peaked": "peaks part of the way, and is lower at both ends",
    "dipped": "is highest at the two ends",
}


def by_pattern(sweep: pd.DataFrame, cv: float | None = None) -> dict[str, pd.DataFrame]:
    rows = sweep[sweep["cv"] == (sweep["cv"].min() if cv is None else cv)]
    return {str(name): part for name, part in rows.groupby("pattern", sort=False)}


def _draw_patterns(axes: "Axes", sweep: pd.DataFrame, x: str, y: str) -> None:
    patterns = by_pattern(sweep)
    for index, (name, rows) in enumerate(patterns.items()):
        look, marker = style.layered(index, len(patterns)), curves.marker(len(rows))
        axes.plot(100 * rows[x], 100 * rows[y], label=words.ORDERS[name], marker=marker, **look)


def _draw_costs(sweep: pd.DataFrame, figure: "Figure") -> None:
    panels = figure.subplots(1, 2, sharey=True)
    kinds = {"separate": "Each home alone", "coordinated": "Acting as one"}
    for axes, (kind, title) in zip(panels, kinds.items(), strict=True):
        shares = sweep.assign(share=sweep[f"{kind}_cost"] / sweep["baseline_cost"].abs())
        _draw_patterns(axes, shares, "adoption", "share")
        axes.set(title=title, xlabel=words.ADOPTION)
    panels[0].set_ylabel("Total cost (% of bills before)")
    curves.show_at_least(panels[0], _LEAST_HEIGHT)
    panels[0].legend()


def _draw_vca(sweep: pd.DataFrame, capacity: str, figure: "Figure") -> None:
    labels = {"adoption": words.ADOPTION}
    if capacity:
        labels["capacity_share"] = f"Share of all possible {capacity} (%)"
    panels = figure.subplots(1, len(labels), sharey=True, squeeze=False)[0]
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        _draw_patterns(axes, sweep, column, "vca_share")
        style.include_zero(axes)
        axes.set_xlabel(label)
    panels[0].set_ylabel(_VCA)
    curves.show_at_least(panels[0], _LEAST_HEIGHT)
    panels[0].legend()


def _draw_one_period(
    rows: pd.DataFrame, name: str, model: dict[str, float], figure: "Figure"
) -> None:
    (simulated, modelled), adoption = figure.subplots(1, 2), np.linspace(0, 1, 201)
    look = style.line(0) | {"marker": curves.marker(len(rows))}
    simulated.plot(100 * rows["adoption"], 100 * rows["vca_share"], **look)
    modelled.plot(100 * adoption, 100 * one_period_vca(adoption, **model), **style.line(1))
    for axes, title in (
        (simulated, f"Simulated: {words.ORDERS[name].lower()}"),
        (modelled, "One-period model"),
    ):
        axes.set(title=title, xlabel=words.ADOPTION, ylabel=_VCA)


def _draw_vci(sweep: pd.DataFrame, figure: "Figure") -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    shades = ScalarMappable(Normalize(0, 100 * sweep["cv"].max()), "viridis_r")
    patterns = sweep[sweep["cv"] > 0].groupby("pattern", sort=False)
    panels = figure.subplots(1, len(patterns), sharey=True, squeeze=False)[0]
    for axes, (name, levels) in zip(panels, patterns, strict=True):
        for _, rows in levels.groupby("cv"):
            axes.plot(
                100 * rows["adoption"],
                100 * rows["vci_share"],
                color=shades.to_rgba(100 * rows["cv"].iloc[0]),
                linewidth=1.3,
                marker=curves.marker(len(rows)),
            )
        axes.set(title=words.ORDERS[str(name)], xlabel=words.ADOPTION)
    panels[0].set_ylabel("Saved by a shared forecast\n(% of bills)")
    figure.colorbar(shades, ax=panels, label="Households' forecast error (%)")


def _draw_sum(sweep: pd.DataFrame, cv: float, figure: "Figure") -> None:
    patterns = by_pattern(sweep, cv)
    panels = figure.subplots(1, len(patterns), sharey=True, squeeze=False)[0]
    for axes, (name, rows) in zip(panels, patterns.items(), strict=True):
        adoption, vca, vci = (
            100 * rows[column] for column in ("adoption", "vca_share", "vci_share")
        )
        axes.fill_between(adoption, 0, vca, color=style.SKY, linewidth=0, label="Acting as one")
        axes.fill_between(
            adoption, vca, vca + vci, color=style.ORANGE, linewidth=0, label="A shared forecast"
        )
        marker = curves.marker(len(rows))
        axes.plot(adoption, vca + vci, color="black", linewidth=1, marker=marker, label="Sum")
        axes.set(title=words.ORDERS[name], xlabel=words.ADOPTION)
    panels[0].set_ylabel("Saved (% of bills)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)


def shapes_in_words(subject: str, patterns: dict[str, pd.DataFrame], columns: list[str]) -> str:
    """Sentences to end a caption, on how the sum of these columns runs under each pattern."""
    alike: dict[str, list[str]] = {}
    for name, rows in patterns.items():
        if len(rows) > 1:
            alike.setdefault(curves.shape(rows[columns].sum(axis=1)), []).append(name)
    if len(alike) == 1:
        return f" {subject.capitalize()} {_SHAPES[next(iter(alike))]}."
    return "".join(
        f" For {words.listed([f'“{words.ORDERS[n]}”' for n in names])}, {subject} {_SHAPES[shape]}."
        for shape, names in alike.items()
    )


def _trades_a_surplus(rows: pd.DataFrame, job: Job) -> bool:
    """Whether this curve has the paper's cause: PV's surplus, used by others until none can."""
    return (
        bool(Equipment.of(job).pv.any())
        and job.prices.is_sum_of_steps
        and curves.shape(rows["vca_share"]) == "peaked"
        and rows["vca_share"].iloc[0] > -curves.LEAST_SHARE
    )


def _one_period_plots(patterns: dict[str, pd.DataFrame], job: Job) -> list[Plot]:
    """The paper's simple model, if it can explain the simulated curve."""
    name = "random" if "random" in patterns else next(iter(patterns))
    rows, prices = patterns[name], job.fleet.group_prices(job.prices)
    sell_ratio = prices.sell.sum() / prices.buy.sum() if prices.buy.sum() > 0 else 1.0
    if is_few(job) or not _trades_a_surplus(rows, job) or not 0 <= sell_ratio < 1:
        return []
    # The model peaks at 1 - (2p - 1) / e. Put that peak where the simulation has its own.
    peak = float(rows["adoption"].iloc[int(rows["vca"].argmax())])
    low_share = _LOW_SHARE if peak >= 2 - 2 * _LOW_SHARE else 1 - peak / 2
    model = {
        "low_share": low_share,
        "generation": max((2 * low_share - 1) / (1 - peak), 1.0),
        "sell_ratio": sell_ratio,
    }
    how = (
        "The paper's simple model has one period, no storage and two kinds of home. Here "
        f"{low_share:.0%} use one unit less than a system makes and the rest one more, and a "
        f"system makes {model['generation']:.2f} units, chosen so that the peaks line up. Exports "
        f"earn this run's mean of {sell_ratio:.0%} of the buy price. Compare the shapes, "
        "not the heights: sharing pays until the group has a surplus of its own."
    )
    draw = partial(_draw_one_period, rows, name, model)
    return [Plot("one_period_model", "The one-period model", how, draw)]


def action_plots(sweep: pd.DataFrame, capacity: str, job: Job) -> list[Plot]:
    """`capacity` names what `capacity_share` is a share of. Smart charging alone has none."""
    patterns = by_pattern(sweep)
    how = "The saving is the homes' own bills, less the group's."
    how += shapes_in_words("the saving", patterns, ["vca_share"])
    if all(_trades_a_surplus(rows, job) for rows in patterns.values()):
        how += (
            " It rises while neighbours can use the adopters' surplus, and falls once the group "
            "itself must export."
        )
    return [
        Plot(
            "total_cost",
            "Total cost by adoption",
            "These are everyone's bills added up. What acting as one saves is the left panel less "
            "the right.",
            partial(_draw_costs, sweep),
        ),
        Plot("vca", "What acting as one saves (VCA)", how, partial(_draw_vca, sweep, capacity)),
        *_one_period_plots(patterns, job),
    ]


def forecast_plots(sweep: pd.DataFrame, shown_cv: float) -> list[Plot]:
    patterns, is_loss = by_pattern(sweep, shown_cv), sweep["vci_share"] <= -curves.LEAST_SHARE
    each = "There is a line for each level of the households' own forecast error."
    if is_loss.any():
        each += " Below zero, forecast errors cost the group more than they cost the homes alone."
    both = "The black line is the sum of the two savings."
    both += shapes_in_words("the sum", patterns, ["vca_share", "vci_share"])
    if is_loss[sweep["cv"] == shown_cv].any():
        both += " Where the orange band lies above the line, the shared forecast takes away."
    return [
        Plot(
            "vci", "What a shared forecast saves (VCI)", each, partial(_draw_vci, sweep), (8.0, 3.2)
        ),
        Plot(
            "value_of_coordination",
            f"Both together, at {shown_cv:.0%} forecast error",
            both,
            partial(_draw_sum, sweep, shown_cv),
            (8.0, 3.4),
        ),
    ]
