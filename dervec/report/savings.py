"""The section on what homes save."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.model.weights import Weights, weights_of
from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section, TextTable
from dervec.report.spread import Basis, Homes
from dervec.studies.few_homes import MOST_HOMES, is_few
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _draw_ranked(
    by_tariff: dict[str, pd.Series],
    customers: Weights,
    labels: Labels,
    quantity: str,
    figure: "Figure",
) -> None:
    axes = figure.subplots()
    for index, (name, savings) in enumerate(by_tariff.items()):
        style.ranked(axes, savings, customers, label=labels[name], **style.line(index))
    axes.set_ylabel(quantity)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _correlation(spearman: float) -> str:
    return "No ranking" if np.isnan(spearman) else f"Rank correlation {spearman:z.2f}"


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
            title=_correlation(spearman),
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
            axes.set_yticks(
                np.log10(ticks or [saved.median()]),
                [f"{t:,.10g}" for t in ticks or [round(saved.median())]],
            )
        axes.set(
            xlabel=money.label("Savings", "per kW of PV a year"),
            ylabel=money.label("Savings") + ", log scale" * logged,
            title=f"{labels[name]}\n{_correlation(spearman)}",
        )


_ENERGY = {
    "pv_kwh": ("PV (kWh)", "{:,.0f}"),
    "import_kwh": ("Import (kWh)", "{:,.0f}"),
    "export_kwh": ("Export (kWh)", "{:,.0f}"),
    "self_consumption": ("Self-consumption", "{:.0%}"),
    "self_sufficiency": ("Self-sufficiency", "{:.0%}"),
    "cycles": ("Cycles", "{:,.0f}"),
}


def _medians(
    by_tariff: dict[str, pd.DataFrame], columns: dict[str, tuple[str, str]]
) -> pd.DataFrame:
    cells = {
        label: [
            form.format(Homes(rows).median(name)) if rows[name].notna().any() else "-"
            for rows in by_tariff.values()
        ]
        for name, (label, form) in columns.items()
    }
    return pd.DataFrame({"Tariff": list(by_tariff)} | cells)


def _finding(rows: pd.DataFrame, per_size: pd.Series, basis: Basis, job: Job) -> str:
    money, homes = Money.of(job), Homes(rows)
    saved, baseline = homes.total("savings"), homes.total("baseline_bill")
    change = f"{abs(saved) / baseline:.1%}" if baseline > 0 else money(abs(saved))
    change += ", to a credit" * bool(0 < baseline < saved)
    typical, error = homes.spread(per_size), words.with_error(job.cv)
    added = words.added(rows["pv_kw"], rows["storage_kwh"], job.fleet.has_smart_cars)
    to_year = job.fleet.calendar.to_year
    text = (
        f"Under {rows['tariff'].iloc[0]}{error}, adding {added} saves the median "
        f"home {money(homes.median('savings') * to_year)} a year, and the "
        f"homes' total bill {'falls' if saved >= 0 else 'rises'} by {change}."
    )
    ninety = f"from {money(typical['p05'])} to {money(typical['p95'])}"
    if basis.unit == "home":
        return f"{text} Nine out of ten homes save {ninety}."
    text += (
        f" For each {basis.unit}, the system saves a median of {money(typical['median'])} a year, "
        f"and {ninety} in nine out of ten {basis.homes}."
    )
    if job.fleet.has_smart_cars:
        car = homes.where(job.fleet.car_kwh > 0).median("car_savings") * to_year
        text += (
            f" Those figures count smart charging, which {words.adds(car, money)} a year in the "
            "median home with a car."
        )
    return text


def _tables(by_tariff: dict[str, pd.DataFrame], money: Money, smart_cars: bool) -> list[TextTable]:
    bills = {"pv_kw": ("PV (kW)", "{:.2f}"), "storage_kwh": ("Battery (kWh)", "{:.2f}")}
    for column, label in (
        ("baseline_bill", "Bill before"),
        ("bill", "Bill after"),
        ("pv_savings", "PV saves"),
        ("storage_savings", "Battery adds"),
        *[("car_savings", "Smart charging adds")] * smart_cars,
        ("savings", "Savings"),
    ):
        bills[column] = money.label(label), "{:z,.0f}"
    return [
        TextTable(
            "The median household",
            "Each column is a median over households, for the whole period. The interval comes "
            "from resampling a home's days, or its months where the bill is not a sum of days.",
            _medians(by_tariff, bills | {"margin": ("95% interval", "± {:,.0f}")}),
        ),
        TextTable(
            "Its energy",
            "Medians again. Self-consumption is the share of the PV that the home uses, and "
            "self-sufficiency the share of its load that it does not import. A cycle is the "
            "battery's whole capacity, given out once.",
            _medians(by_tariff, _ENERGY),
        ),
    ]


def _correlation_plots(
    by_tariff: dict[str, pd.DataFrame], correlations: pd.DataFrame, labels: Labels, money: Money
) -> list[Plot]:
    by_tariff = {
        name: rows.filter(["savings", "normalized_savings", "weight"])[
            rows["pv_kw"] * rows.get("weight", 1) > 0
        ]
        for name, rows in by_tariff.items()
    }
    if len(next(iter(by_tariff.values()))) <= MOST_HOMES:
        return []
    pairs, own = (
        correlations.loc[test, ["tariff", "other_tariff", "spearman"]]
        for test in (correlations["between"] == "policies", correlations["between"] != "policies")
    )
    between = Plot(
        "policy_pairs",
        "Do the same homes gain under each tariff?",
        "Each dot is a home's savings per kW of PV under two tariffs. A rank correlation "
        "(Spearman's) of 1 means that both put the homes in the same order, and 0 that the orders "
        f"are unrelated. With many homes, darker is denser.{labels.key}",
        partial(_draw_pairs, by_tariff, pairs, labels, money),
        (8.0, 2.7 * -(-len(pairs) // 3) + 0.3),
    )
    within = Plot(
        "absolute_savings",
        "Savings in all, against savings per kW",
        "Large homes save more in all. A rank correlation (Spearman's) near 1 means that they "
        f"also save more for each kW, and one near 0 that they do not.{labels.key}",
        partial(_draw_absolute, by_tariff, own, labels, money),
        (7.0, 2.7 * -(-len(own) // 2) + 0.4),
    )
    return [between, within] if len(pairs) else [within]


def _by_tariff(households: pd.DataFrame, homes: int) -> dict[str, pd.DataFrame]:
    """Each tariff's rows follow one another, and slices spare a copy of the largest table."""
    slices = (households.iloc[first : first + homes] for first in range(0, len(households), homes))
    return {
        rows["tariff"].iloc[0]: rows.assign(margin=(rows["savings_high"] - rows["savings_low"]) / 2)
        for rows in slices
    }


def savings_section(job: Job, frames: Frames) -> Section:
    section, basis, money = Section("Savings"), Basis.of(job), Money.of(job)
    by_tariff = _by_tariff(frames["households"], len(job.fleet))
    for name, rows in by_tariff.items():
        homes = Homes(rows)
        section.figures[name] = {
            "normalized_savings": homes.spread("normalized_savings"),
            "savings": homes.spread("savings"),
            "baseline_cost": homes.total("baseline_bill"),
            "total_savings": homes.total("savings"),
        }
    if is_few(job):
        return section
    to_year, labels = job.fleet.calendar.to_year, Labels(by_tariff, "Tariff")
    per_size = {name: rows["savings"] * to_year / basis.size for name, rows in by_tariff.items()}
    if basis.unit != "home" or job.fleet.has_smart_cars:  # or there is no system to speak of
        section.findings += [_finding(by_tariff[n], per_size[n], basis, job) for n in by_tariff]
    quantity = money.label("Savings", f"per {basis.unit} a year")
    section.items += [
        *_tables(by_tariff, money, job.fleet.has_smart_cars),
        Plot(
            "ranked_savings",
            "Ranked savings",
            f"Each line ranks households by their savings per {basis.unit}. A steep line means "
            f"that the shape of a home's load matters.{labels.key}",
            partial(_draw_ranked, per_size, job.fleet.weights, labels, quantity),
        ),
        *_correlation_plots(by_tariff, frames["correlations"], labels, money),
    ]
    return section
