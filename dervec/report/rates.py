"""The section on who pays more and who less under each candidate."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section, TextTable
from dervec.studies._rates import customers_apart
from dervec.studies.customer_groups import ADOPTION, EVERYONE, USAGE
from dervec.studies.few_homes import is_one
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 4  # groups in a sentence
_MOST_DRAWN = 24  # groups in a plot
_CHANGES = ["mean_current_bill", "mean_change", "p10_change", "p90_change", "mean_alignment"]
_TOTALS = ["revenue", "mean_adopter_savings", "rms_alignment"]


def _by(name: str) -> str:
    return name.removeprefix("attribute.")


def _pays(change: float, money: Money) -> str:
    if money(abs(change)) == money(0):
        return "the same"
    return f"{money(abs(change))} {'more' if change > 0 else 'less'}"


def _adjustment(kind: str | None, amount: float, money: Money) -> str:
    if kind is None or abs(amount - (kind != "fixed")) < 5e-4:
        return ""
    if kind == "fixed":
        moved = "raised" if amount >= 0 else "cut"
        return f", with its fixed charge {moved} by {money(abs(amount), 2)} a month"
    what = "buy prices" if kind == "energy" else "prices and charges"
    return f", with its {what} {words.moved(amount - 1, 'raised', 'cut')}"


def _group_finding(rows: pd.DataFrame, money: Money) -> str:
    by, ordered = rows["by"].iloc[0], rows.sort_values("mean_change", ascending=False)
    shown = rows if len(rows) <= _MOST_NAMED else ordered.iloc[[0, -1]]
    names = {USAGE: "the {}", ADOPTION: "{}"}.get(by, "“{}”")
    changes = zip(shown["mean_change"], shown["group"], strict=True)
    parts = [f"{_pays(change, money)} for {names.format(group)}" for change, group in changes]
    if len(shown) < len(rows):
        return f"By {_by(by)}, the mean runs from {parts[0]} to {parts[1]}."
    return f"By {_by(by)}, the mean is {words.listed(parts)}."


def _who_pays(groups: pd.DataFrame, adjustment: str, job: Job, money: Money) -> list[str]:
    everyone = groups.iloc[0]
    opening = f"Under {everyone['candidate']}{adjustment}"
    if is_one(job):
        return [f"{opening}, the home pays {_pays(everyone['mean_change'], money)} a year."]
    if not (everyone["share_paying_more"] or everyone["share_paying_less"]):
        return [f"Under {everyone['candidate']}, no customer's bill changes."]
    low, high = (_pays(everyone[f"p{rank}_change"], money) for rank in (10, 90))
    findings = [
        f"{opening}, {everyone['share_paying_more']:.0%} of customers pay more than today and "
        f"{everyone['share_paying_less']:.0%} pay less. Eight in ten pay "
        f"{low if low == high else f'from {low} to {high}'} a year."
    ]
    by_group = (rows for _, rows in groups.groupby("by", sort=False) if len(rows) > 1)
    return [" ".join(findings + [_group_finding(rows, money) for rows in by_group])]


def _effects(today: pd.Series, candidate: pd.Series, money: Money) -> str:
    def goes(column: str, form: Callable[[float], str]) -> str:
        before, after = (form(row[column]) for row in (today, candidate))
        return f"stays at {after}" if before == after else f"goes from {before} to {after}"

    return (
        f"Under {candidate['tariff']}, what the mean adopter saves a year "
        f"{goes('mean_adopter_savings', money)}, and the group's import peak "
        f"{goes('peak_import_kw', words.kw)}."
    )


def _totals_table(totals: pd.DataFrame, money: Money) -> TextTable:
    cells = {
        "Tariff": totals["tariff"] + np.where(totals["is_current"], " (today)", ""),
        "Revenue": totals["revenue"].map(money),
        "Mean adopter saves": totals["mean_adopter_savings"].map(money, na_action="ignore"),
        "Import peak": totals["peak_import_kw"].map(words.kw),
        "Export peak": totals["peak_export_kw"].map(words.kw),
        "Typical misalignment": totals["rms_alignment"].map(money, na_action="ignore"),
    }
    how = "Money is for a year, and the peaks are of all customers together."
    if totals["rms_alignment"].notna().any():
        how += (
            " Alignment is a bill less the home's wholesale cost and its share of the rest of the "
            "revenue. The typical misalignment is its root mean square."
        )
    return TextTable("Revenue, savings and peaks", how, pd.DataFrame(cells).dropna(axis=1))


def _group_table(groups: pd.DataFrame, money: Money) -> TextTable:
    amounts = "Bill today", "Mean change", "10th percentile", "90th percentile", "Mean alignment"
    cells = {
        "By": groups["by"].map(_by).replace(EVERYONE, ""),
        "Group": groups["group"],
        "Customers": groups["customers"].map(words.count),
        "Pay more": groups["share_paying_more"].map("{:.0%}".format),
    } | {
        label: groups[column].map(money, na_action="ignore")
        for label, column in zip(amounts, _CHANGES, strict=True)
    }
    how = "Money is for a year. Usage is the load before any new system."
    how += " Above zero in alignment, a group overpays." * bool(
        groups["mean_alignment"].notna().any()
    )
    return TextTable(
        f"{groups['candidate'].iloc[0]}, by group", how, pd.DataFrame(cells).dropna(axis=1)
    )


def _draw_spread(
    homes: pd.DataFrame, labels: Labels, to_year: float, money: Money, figure: "Figure"
) -> None:
    axes = figure.subplots()
    for index, (name, rows) in enumerate(homes.groupby("candidate", sort=False)):
        apart, look = customers_apart(rows), style.line(index)
        change = to_year * (apart["bill"] - apart["current_bill"])
        style.ranked(axes, change, apart["weight"], label=labels[str(name)], **look)
    axes.axhline(0, color=style.GREY, linewidth=1)
    axes.set_ylabel(money.label("Change in the bill", "a year"))
    axes.legend()


def _draw_groups(
    groups: pd.DataFrame, names: Labels, labels: Labels, money: Money, figure: "Figure"
) -> None:
    axes, height = figure.subplots(), 0.7 / len(labels)
    for index, (name, rows) in enumerate(groups.groupby("candidate", sort=False)):
        at, colour = (
            np.arange(len(rows)) - 0.35 + height * (index + 0.5),
            style.line(index)["color"],
        )
        axes.hlines(at, rows["p10_change"], rows["p90_change"], colour, linewidth=2)
        axes.plot(
            rows["mean_change"], at, style.marker(index), color=colour, label=labels[str(name)]
        )
    axes.axvline(0, color=style.GREY, linewidth=1)
    axes.set_yticks(range(len(rows)), [names[name] for name in rows["name"]])
    axes.set(xlabel=money.label("Change in the bill", "a year"), ylim=(len(rows) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2)


def _plots(homes: pd.DataFrame, groups: pd.DataFrame, to_year: float, money: Money) -> list[Plot]:
    labels = Labels(groups["candidate"], "Candidate")
    groups = groups[groups.groupby(["candidate", "by"])["group"].transform("size") > 1]
    named = groups.assign(name=groups["by"].map(_by) + ": " + groups["group"])
    drawn = named.groupby("candidate", sort=False).head(_MOST_DRAWN)
    names, rest = (
        Labels(drawn["name"], "Group"),
        " The table has the rest." * (len(drawn) < len(named)),
    )
    by_group = Plot(
        "changes_by_group",
        "The change in each group",
        "A mark is the group's mean, and its line runs from the 10th to the 90th percentile."
        f"{rest}{labels.key}{names.key}",
        partial(_draw_groups, drawn, names, labels, money),
        (7.0, 1.2 + len(names) * (0.14 + 0.1 * len(labels))),
    )
    spread = Plot(
        "changes",
        "The spread of the changes",
        f"Customers are ranked by the change in their bill. Above zero, they pay more.{labels.key}",
        partial(_draw_spread, homes, labels, to_year, money),
    )
    return [by_group, spread] if len(drawn) else [spread]


def rates_section(job: Job, frames: Frames) -> Section:
    money, to_year = Money.of(job), job.fleet.calendar.to_year
    groups, totals = frames["rate_groups"].copy(), frames["rate_totals"].copy()
    section, neutral = Section("Rates"), getattr(job.options, "neutral", None)
    section.figures = {
        row["tariff"]: row[["adjustment", *_TOTALS, "peak_import_kw"]].to_dict()
        | groups[groups["candidate"] == row["tariff"]]
        .iloc[0][["share_paying_more", *_CHANGES]]
        .to_dict()
        for _, row in totals[1:].iterrows()
    }
    groups[_CHANGES] *= to_year
    totals[_TOTALS] *= to_year
    today, candidates = totals.iloc[0], [row for _, row in totals[1:].iterrows()]
    for row in candidates:
        own = groups[groups["candidate"] == row["tariff"]]
        section.findings += _who_pays(
            own, _adjustment(neutral, row["adjustment"], money), job, money
        )
        section.items += [_group_table(own, money)] * (not is_one(job))
    same = np.allclose(totals["revenue"], today["revenue"], rtol=1e-4)
    raised = words.listed([f"{row['tariff']} {money(row['revenue'])}" for row in candidates])
    if same:
        raised = f"so does {'each candidate' if candidates[1:] else 'the new one'}"
    section.findings.append(
        f"Today's tariff, {today['tariff']}, raises {money(today['revenue'])} a year, and {raised}."
    )
    if today["adopters"]:
        share = today["adopters"] / job.fleet.customers
        who = "Every customer has" if share > 1 - 1e-9 else f"{share:.0%} of customers have"
        section.findings += [f"{who} a system, which is run for the tariff that it faces."] * (
            not is_one(job)
        )
        section.findings += [_effects(today, row, money) for row in candidates]
    else:
        section.findings.append(
            "Nobody adds PV or a battery, so no tariff changes the group's peak."
        )
    plots = [] if is_one(job) else _plots(frames["rates"], groups, to_year, money)
    section.items = [*plots, _totals_table(totals, money), *section.items]
    return section
