"""The sections on households alone: who they are, what they save, and what a forecast is worth."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dervec.model.forecast import ERROR_LEVELS
from dervec.report import style
from dervec.report.section import Plot, Section, TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def spread(values: pd.Series) -> dict[str, float]:
    low, median, high = values.quantile([0.05, 0.5, 0.95])
    return {"p05": low, "median": median, "p95": high, "mean": values.mean()}


def _panels(figure: "Figure", count: int, columns: int, **sharing: Any) -> list[Any]:
    columns = min(columns, count)
    panels = figure.subplots(-(-count // columns), columns, squeeze=False, **sharing).ravel()
    for spare in panels[count:]:
        spare.remove()
    return list(panels[:count])


def _draw_ranked(by_tariff: dict[str, pd.DataFrame], money: str, figure: "Figure") -> None:
    axes = figure.subplots()
    for index, (name, rows) in enumerate(by_tariff.items()):
        style.ranked(axes, rows["normalized_savings"], label=name, **style.line(index))
    axes.set_ylabel(f"Normalised savings ({money} per kW a year)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_pairs(
    by_tariff: dict[str, pd.DataFrame], pairs: pd.DataFrame, money: str, figure: "Figure"
) -> None:
    for axes, (one, other, spearman) in zip(
        _panels(figure, len(pairs), 3), pairs.to_numpy(), strict=True
    ):
        style.cloud(
            axes, by_tariff[one]["normalized_savings"], by_tariff[other]["normalized_savings"]
        )
        unit = f"({money} per kW a year)"
        axes.set(
            xlabel=f"{one[:22]} {unit}",
            ylabel=f"{other[:22]} {unit}",
            title=f"Spearman {spearman:.2f}",
        )


def _draw_absolute(
    by_tariff: dict[str, pd.DataFrame], own: pd.DataFrame, money: str, figure: "Figure"
) -> None:
    for axes, (name, _, spearman) in zip(_panels(figure, len(own), 2), own.to_numpy(), strict=True):
        rows = by_tariff[name]
        saved, logged = rows["savings"], bool((rows["savings"] > 0).all()) and len(rows) > 20
        style.cloud(axes, rows["normalized_savings"], np.log10(saved) if logged else saved)
        if logged:
            low, high = axes.get_ylim()
            ticks = [
                t
                for power in range(-3, 10)
                for step in (1, 3)
                if low <= np.log10(t := step * 10**power) <= high
            ]
            axes.set_yticks(
                np.log10(ticks or [saved.median()]),
                [f"{t:,.10g}" for t in ticks or [round(saved.median())]],
            )
        axes.set(
            xlabel=f"Normalised savings ({money} per kW a year)",
            ylabel=f"Savings ({money}{', log scale' * logged})",
            title=f"{name[:40]}: Spearman {spearman:.2f}",
        )


def savings_section(households: pd.DataFrame, correlations: pd.DataFrame, money: str) -> Section:
    section, table = Section("Savings"), []
    by_tariff = {str(name): rows for name, rows in households.groupby("tariff", sort=False)}
    error = f" at {households['cv'].iloc[0]:.0%} forecast error" if households["cv"].iloc[0] else ""
    for name, rows in by_tariff.items():
        normalized, baseline = spread(rows["normalized_savings"]), rows["baseline_bill"].sum()
        share = rows["savings"].sum() / baseline if baseline else np.nan
        section.figures[name] = {
            "normalized_savings": normalized,
            "savings": spread(rows["savings"]),
            "baseline_cost": baseline,
            "total_savings": rows["savings"].sum(),
        }
        section.findings.append(
            f"{name}{error}: the median home saves {normalized['median']:,.0f} {money} per kW a "
            f"year (90% of homes: {normalized['p05']:,.0f} to {normalized['p95']:,.0f}), and the "
            f"total bill falls by {share:.1%}."
        )
        margin = (rows["savings_high"] - rows["savings_low"]).median() / 2
        medians = rows[["system_kw", "baseline_bill", "bill", "savings"]].median()
        table.append(
            [
                name,
                f"{medians.iloc[0]:.2f}",
                *(f"{value:,.0f}" for value in medians.iloc[1:]),
                f"± {margin:,.0f}",
            ]
        )
    columns = [
        "Tariff",
        "System (kW)",
        *(
            f"{label} ({money})"
            for label in ("Bill before", "Bill after", "Savings", "95% interval")
        ),
    ]
    section.items += [
        TextTable(
            "The median household",
            "Each column is a median over households, for the whole period. The interval comes "
            "from resampling a home's days.",
            pd.DataFrame(table, columns=columns),
        ),
        Plot(
            "ranked_savings",
            "Ranked savings",
            "Each line ranks households by their savings per kW of PV with its battery. A steep "
            "line means that the shape of a home's load matters.",
            partial(_draw_ranked, by_tariff, money),
        ),
    ]
    pairs, own = (
        correlations.loc[test, ["tariff", "other_tariff", "spearman"]]
        for test in (correlations["between"] == "policies", correlations["between"] != "policies")
    )
    if len(next(iter(by_tariff.values()))) < 3:
        return section
    if len(pairs):
        how = (
            "Each panel sets households' normalised savings under two tariffs against each "
            "other. A Spearman correlation near 1 means that the same homes do best under both. "
            "With many homes, darker is denser."
        )
        section.items.append(
            Plot(
                "policy_pairs",
                "Pairs of policies",
                how,
                partial(_draw_pairs, by_tariff, pairs, money),
                (8.0, 2.6 * -(-len(pairs) // 3) + 0.3),
            )
        )
    how = (
        "Large homes save more in all. A low correlation means that they do not also save more "
        "for each kW."
    )
    section.items.append(
        Plot(
            "absolute_savings",
            "Absolute against normalised savings",
            how,
            partial(_draw_absolute, by_tariff, own, money),
            (7.0, 2.6 * -(-len(own) // 2) + 0.4),
        )
    )
    return section


def information_section(information: pd.DataFrame, tariff: str, money: str) -> Section:
    value, fit = spread(information["value_of_information"]), information["r_squared"].median()

    def draw(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        style.ranked(left, information["value_of_information"], **style.line(0))
        left.set_ylabel(f"Value of information\n({money} per kW a year, per 100% error)")
        bills = information[[f"bill_cv_{cv:.1f}" for cv in ERROR_LEVELS]].to_numpy()
        extra = (bills - bills[:, :1]) / information[["system_kw"]].to_numpy()
        low, median, high = np.percentile(extra, [5, 50, 95], axis=0)
        levels = 100 * np.array(ERROR_LEVELS)
        right.fill_between(
            levels, low, high, color=style.SKY, alpha=0.35, linewidth=0, label="90% of homes"
        )
        right.plot(levels, median, marker="o", markersize=3, label="Median", **style.line(0))
        right.set(
            xlabel="Forecast error (% of the mean)", ylabel=f"Rise in the bill ({money} per kW)"
        )
        right.legend()

    finding = (
        f"{tariff}: forecast error of 100% costs the median home {value['median']:,.1f} {money} "
        f"per kW a year (90% of homes: {value['p05']:,.1f} to {value['p95']:,.1f}). A line fits "
        f"the bills with a median R² of {fit:.3f}."
    )
    how = (
        "Left: the slope of each home's bill against its forecast error. Right: the bills behind "
        "those slopes; the straighter, the better one slope sums them up."
    )
    figures = {"value_of_information": value, "median_r_squared": fit}
    return Section(
        "Information",
        [finding],
        figures,
        [Plot("value_of_information", "The value of information", how, draw)],
    )


def _draw_profiles(profiles: pd.DataFrame, figure: "Figure") -> None:
    load, peak, size = figure.subplots(1, 3)
    style.histogram(load, profiles["mean_kw"], "Mean load (kW)")
    style.histogram(peak, 100 * profiles["peak_share"], "Use in TOU peak hours (%)")
    style.histogram(size, profiles["system_kw"], "System size (kW)")


def _draw_rates(rates: pd.DataFrame, money: str, figure: "Figure") -> None:
    times = pd.DatetimeIndex(rates["timestamp"])
    dates = times.tz_localize(None).normalize()
    sizes = pd.Series(dates).value_counts().sort_index()
    whole = pd.DatetimeIndex(sizes.index[sizes >= 23 * rates["tariff"].nunique()])
    midweek = whole[whole.day_of_week == 2] if (whole.day_of_week == 2).any() else whole
    examples = dict.fromkeys(
        midweek[int(np.argmin(np.abs(midweek.day_of_year - day)))] for day in (200, 25)
    )
    names = rates["tariff"].unique()
    for axes, name in zip(_panels(figure, len(names), 2, sharey=True), names, strict=True):
        for colour, date in zip((style.RED, style.BLUE), examples, strict=False):
            day = rates[(rates["tariff"] == name) & (dates == date)]
            for side, dashes in (("buy", "-"), ("sell", ":")):
                style.by_hour(
                    axes,
                    day[side],
                    day["timestamp"].iloc[0].hour,
                    color=colour,
                    linestyle=dashes,
                    label=f"{side.capitalize()}, {date:%d %b %Y}",
                )
        axes.set(title=name[:45], ylabel=f"Price ({money} per kWh)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _draw_day(day: pd.DataFrame, money: str, figure: "Figure") -> None:
    flows, battery, prices = figure.subplots(3, 1, sharex=True, height_ratios=(3, 2, 2))
    first = day["timestamp"].iloc[0].hour
    for axes, unit, series in (
        (flows, "Power (kW)", {"load": "Load", "pv": "PV", "grid": "From the grid"}),
        (
            battery,
            "Energy (kWh)",
            {"state": "Stored, at the hour's end", "action": "Into the battery"},
        ),
        (prices, f"Price ({money} per kWh)", {"buy": "Buy", "sell": "Sell"}),
    ):
        for index, (column, label) in enumerate(series.items()):
            style.by_hour(axes, day[column], first, label=label, **style.line(index))
        axes.set_ylabel(unit)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        axes.label_outer()


def population_section(frames: dict[str, pd.DataFrame], tariff: str, money: str) -> Section:
    profiles, rates, day = frames["profiles"], frames["rates"], frames["example_day"]
    height = 2.2 * -(-rates["tariff"].nunique() // 2) + 0.6
    return Section(
        "Households and prices",
        figures={
            column: spread(profiles[column]) for column in ("mean_kw", "peak_share", "system_kw")
        },
        items=[
            Plot(
                "households",
                "Load, peak share and size",
                "How households differ. The peak hours are 16:00 to 21:00 on business days, and "
                "each last bar includes the top half per cent.",
                partial(_draw_profiles, profiles),
                (8.0, 2.7),
            ),
            Plot(
                "rates",
                "Example rates",
                "Prices on a July and a January weekday, or the nearest in the period, averaged "
                "over households. The gap between buying and selling is what a battery, or a "
                "neighbour, can save.",
                partial(_draw_rates, rates, money),
                (7.5, height),
            ),
            Plot(
                "one_day",
                "One home's day",
                f"Household {day['household'].iloc[0]} on {day['timestamp'].iloc[0]:%d %B %Y}, "
                f"under {tariff} with perfect foresight. Below zero, the home exports or the "
                "battery discharges.",
                partial(_draw_day, day, money),
                (7.5, 5.2),
            ),
        ],
    )
