"""The section on coordination."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.model.one_period import one_period_vca
from dervec.report import feeder, style, words
from dervec.report.section import Plot, Section, TextTable
from dervec.studies._coordination import peak_adoption
from dervec.studies.few_homes import is_few, is_one
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VCA = "Saved by acting as one (% of bills)"
_SHOWN_ERROR = 0.5
_LOW_SHARE = 0.75  # the one-period model's share of homes with a surplus


def _by_pattern(sweep: pd.DataFrame, cv: float | None = None) -> dict[str, pd.DataFrame]:
    rows = sweep[sweep["cv"] == (sweep["cv"].min() if cv is None else cv)]
    return {str(name): part for name, part in rows.groupby("pattern", sort=False)}


def _marker(rows: pd.DataFrame) -> str | None:
    return "o" if len(rows) < 6 else None


def _draw_costs(sweep: pd.DataFrame, figure: "Figure") -> None:
    panels = figure.subplots(1, 2, sharey=True)
    kinds = {"separate": "Each home alone", "coordinated": "Acting as one"}
    for axes, (kind, title) in zip(panels, kinds.items(), strict=True):
        for index, (name, rows) in enumerate(_by_pattern(sweep).items()):
            share = 100 * rows[f"{kind}_cost"] / rows["baseline_cost"].abs()
            axes.plot(
                100 * rows["adoption"],
                share,
                label=words.ORDERS[name],
                marker=_marker(rows),
                **style.line(index),
            )
        axes.set(title=title, xlabel=words.ADOPTION, ylabel="Total cost (% of bills before)")
    panels[0].legend()


def _draw_vca(sweep: pd.DataFrame, figure: "Figure") -> None:
    count = 2 if sweep["capacity_share"].any() else 1  # smart charging alone has no capacity
    panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    for axes, column, label in zip(
        panels,
        ("adoption", "capacity_share"),
        (words.ADOPTION, "Share of all possible PV (%)"),
        strict=False,
    ):
        for index, (name, rows) in enumerate(_by_pattern(sweep).items()):
            axes.plot(
                100 * rows[column],
                100 * rows["vca_share"],
                label=words.ORDERS[name],
                marker=_marker(rows),
                **style.line(index),
            )
        axes.set(xlabel=label, ylabel=_VCA)
    panels[0].legend()


def _draw_one_period(
    rows: pd.DataFrame, name: str, model: dict[str, float], figure: "Figure"
) -> None:
    (simulated, modelled), adoption = figure.subplots(1, 2), np.linspace(0, 1, 201)
    simulated.plot(
        100 * rows["adoption"], 100 * rows["vca_share"], marker=_marker(rows), **style.line(0)
    )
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
            colour = shades.to_rgba(100 * rows["cv"].iloc[0])
            axes.plot(
                100 * rows["adoption"],
                100 * rows["vci_share"],
                color=colour,
                linewidth=1.3,
                marker=_marker(rows),
            )
        axes.set(title=words.ORDERS[str(name)], xlabel=words.ADOPTION)
    panels[0].set_ylabel("Saved by a shared forecast\n(% of bills)")
    figure.colorbar(shades, ax=panels, label="Households' forecast error (%)")


def _draw_sum(sweep: pd.DataFrame, cv: float, figure: "Figure") -> None:
    patterns = _by_pattern(sweep, cv)
    panels = figure.subplots(1, len(patterns), sharey=True, squeeze=False)[0]
    for axes, (name, rows) in zip(panels, patterns.items(), strict=True):
        adoption, vca, vci = (
            100 * rows[column] for column in ("adoption", "vca_share", "vci_share")
        )
        axes.fill_between(adoption, 0, vca, color=style.SKY, linewidth=0, label="Acting as one")
        axes.fill_between(
            adoption, vca, vca + vci, color=style.ORANGE, linewidth=0, label="A shared forecast"
        )
        axes.plot(
            adoption, vca + vci, color="black", linewidth=1, marker=_marker(rows), label="Sum"
        )
        axes.set(title=words.ORDERS[name], xlabel=words.ADOPTION)
    panels[0].set_ylabel("Saved (% of bills)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _one_period_plot(sweep: pd.DataFrame, sell_ratio: float) -> Plot:
    patterns = _by_pattern(sweep)
    name = "random" if "random" in patterns else next(iter(patterns))
    rows = patterns[name]
    # The model peaks at 1 - (2p - 1) / e. Put that peak where the simulation has its own.
    peak = float(np.clip(rows["adoption"].iloc[int(rows["vca"].argmax())], 0.05, 0.95))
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
    return Plot(
        "one_period_model",
        "The one-period model",
        how,
        partial(_draw_one_period, rows, name, model),
    )


def coordination_section(job: Job, frames: Frames) -> Section:
    sweep, tariff = frames["coordination"], job.prices.name
    sweep = sweep.assign(rate=sweep["adoption"])  # as it was asked for, which the summary keeps
    if is_few(job):  # many rates come to the same few homes
        sweep = sweep.drop_duplicates(["pattern", "cv", "adopters"])
        sweep = sweep.assign(adoption=sweep["adopters"] / len(job.fleet))
    peaks = peak_adoption(sweep)
    prices = job.fleet.group_prices(job.prices)
    sell_ratio = prices.sell.sum() / prices.buy.sum() if prices.buy.any() else 1.0
    section, table = Section("Coordination"), []
    levels = [cv for cv in sweep["cv"].unique() if cv > 0]
    shown = min(levels, key=lambda cv: abs(cv - _SHOWN_ERROR), default=None)
    for name, rows in _by_pattern(sweep).items():
        best = rows.iloc[int(rows["vca"].argmax())]
        figures = {
            "peak_vca_share": best["vca_share"],
            "peak_adoption": best["rate"],
            "peak_capacity_share": best["capacity_share"],
        }
        finding = (
            f"If {words.WHO_ADOPTS[name]}, acting as one saves at most {best['vca_share']:z.1%} "
            f"of what all homes paid before, when {best['adoption']:.0%} have adopted."
        )
        table.append(
            [
                words.ORDERS[name],
                "0%",
                f"{best['adoption']:.0%}",
                f"{best['capacity_share']:.0%}",
                f"{best['vca_share']:z.1%}",
                "0.0%",
            ]
        )
        if shown is not None:
            both = peaks[(peaks["pattern"] == name) & (peaks["cv"] == shown)].iloc[0]
            value = both["vca_share"] + both["vci_share"]
            figures["with_error"] = {
                "cv": shown,
                "peak_share": value,
                "peak_adoption": both["rate"],
            }
            finding += (
                f" If their own forecasts are typically {shown:.0%} off and they also share one, "
                f"it saves at most {value:z.1%}, at {both['adoption']:.0%} adoption."
            )
            table.append(
                [
                    words.ORDERS[name],
                    *(f"{both[c]:.0%}" for c in ("cv", "adoption", "capacity_share")),
                    *(f"{both[c]:z.1%}" for c in ("vca_share", "vci_share")),
                ]
            )
        section.figures[name] = figures
        section.findings.append(finding)
    if is_one(job):
        section.findings = ["One home has no neighbour to coordinate with."]
        return section
    run = words.controlled(job.fleet.systems.storage_kwh, job.fleet.has_smart_cars, plural=True)
    has_systems = sweep["capacity_share"].any() or not job.fleet.has_smart_cars
    if feeder.comes_first(job):
        section.findings.append(
            f"The coordinator first kept to the feeder's limit of {feeder.limits(job)} as far as "
            "it could, and only then lowered the bill. Homes that act alone ignore the limit, so "
            "these savings are net of any cost of keeping it. study=impact shows the hours over it."
        )
    section.findings.insert(
        0,
        f"Under {tariff}, the homes could act as one: share a bill, and run their {run} "
        + ("together, so that one's surplus meets another's load." if has_systems else "together."),
    )
    section.findings[:2] = [" ".join(section.findings[:2])]
    columns = ["Who adopts", "Forecast error", "Share of homes", "Share of PV"]
    columns += ["Acting as one (VCA)", "A shared forecast (VCI)"]
    section.items += [
        TextTable(
            "Where the value of coordination peaks",
            "The value of coordinated action (VCA) is what acting as one household saves with "
            "perfect forecasts. The value of coordinated information (VCI) is what one shared "
            "forecast saves on top. Here and below, both are shares of all bills before any home "
            "adopts. The best savers are the homes that save the most per kW of PV; the result "
            "files call best first 'forward', and best last 'reverse'.",
            pd.DataFrame(table, columns=columns),
        ),
        Plot(
            "total_cost",
            "Total cost by adoption",
            "Everyone's bills added up, as more homes adopt. Acting as one saves the drop from "
            "the left panel to the right.",
            partial(_draw_costs, sweep),
        ),
        Plot(
            "vca",
            "What acting as one saves (VCA)",
            "It rises while neighbours can use the adopters' surplus, and falls once the group "
            "itself must export."
            if has_systems
            else "The homes' own bills, less the group's.",
            partial(_draw_vca, sweep),
        ),
    ]
    if has_systems and not is_few(job):
        section.items.append(_one_period_plot(sweep, sell_ratio))
    if shown is not None:
        section.items += [
            Plot(
                "vci",
                "What a shared forecast saves (VCI)",
                "A line for each level of the households' own forecast error. A group's load is "
                "easier to forecast than a home's; below zero, the homes' own forecasts are the "
                "better ones.",
                partial(_draw_vci, sweep),
                (8.0, 3.2),
            ),
            Plot(
                "value_of_coordination",
                f"Both together, at {shown:.0%} forecast error",
                "Past the top of the black line, more adoption lowers what a coordinator is worth.",
                partial(_draw_sum, sweep, shown),
                (8.0, 3.4),
            ),
        ]
    return section
