"""The section on who pays more and who less under each candidate."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import curves, style, words
from dervec.report.adopters import Equipment
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section, TextTable
from dervec.studies._rates import customers_apart
from dervec.studies.customer_groups import ADOPTION, EVERYONE, USAGE
from dervec.studies.few_homes import is_few, is_one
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
        return "the same as today"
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
    changes = [_pays(change, money) for change in shown["mean_change"]]
    if len(set(changes)) == 1:
        return f"By {_by(by)}, the mean bill is {changes[0]} in every group."
    pairs = zip(changes, shown["group"], strict=True)
    parts = [f"{change} for {names.format(group)}" for change, group in pairs]
    if len(shown) < len(rows):
        return f"By {_by(by)}, the mean bill runs from {parts[0]} to {parts[1]}."
    return f"By {_by(by)}, the mean bill is {words.listed(parts)}."


def _who_pays(groups: pd.DataFrame, changes: pd.Series, adjustment: str, job: Job) -> str:
    """`groups` and the homes' `changes` are those of one candidate, in money a year."""
    everyone, money = groups.iloc[0], Money.of(job)
    opening = f"Under {words.tariff(everyone['candidate'])}{adjustment}"
    more, less = everyone["share_paying_more"], everyone["share_paying_less"]
    if not (more or less):
        whose = "the home's bill does not change" if is_one(job) else "no customer's bill changes"
        return f"{opening}, {whose}."
    if is_one(job):
        return f"{opening}, the home's yearly bill is {_pays(everyone['mean_change'], money)}."
    who, ends = "eight in ten pay", (everyone["p10_change"], everyone["p90_change"])
    if is_few(job):
        who, ends = "they pay", (changes.min(), changes.max())
    low, high = (_pays(change, money) for change in ends)
    findings = [
        f"{opening}, {words.share(more)} of customers pay more than today and {words.share(less)} "
        f"pay less. In a year, {who} {low if low == high else f'from {low} to {high}'}."
    ]
    by_group = (rows for _, rows in groups.groupby("by", sort=False) if len(rows) > 1)
    return " ".join(findings + [_group_finding(rows, money) for rows in by_group])


def _revenue_finding(totals: pd.DataFrame, job: Job) -> str:
    today, candidates, money = totals.iloc[0], totals[1:], Money.of(job)
    text = f"Today, {words.tariff(today['tariff'])} raises {money(today['revenue'])} a year"
    if not np.allclose(totals["revenue"], today["revenue"], rtol=1e-4):
        pairs = zip(candidates["tariff"], candidates["revenue"], strict=True)
        raised = [f"{words.tariff(name)} raises {money(revenue)}" for name, revenue in pairs]
        return f"{text}, while {words.listed(raised)}."
    text += f", and so does {'each candidate' if len(candidates) > 1 else 'the new one'}."
    if is_one(job) and getattr(job.options, "neutral", None):
        text += (
            " With one home, a candidate that is adjusted to raise the same revenue cannot change "
            "its bill. Set rates.neutral=null to compare the tariffs as they are written."
        )
    return text


def _effects(today: pd.Series, candidate: pd.Series, job: Job) -> str:
    def goes(column: str, form: Callable[[float], str]) -> str:
        before, after = (form(row[column]) for row in (today, candidate))
        return f"stays at {after}" if before == after else f"goes from {before} to {after}"

    saver, whose = ("system", "home") if is_one(job) else ("mean adopter", "group")
    return (
        f"Under {words.tariff(candidate['tariff'])}, what the {saver} saves a year "
        f"{goes('mean_adopter_savings', Money.of(job))}, and the {whose}'s import peak "
        f"{goes('peak_import_kw', words.kw)}."
    )


def _system_findings(totals: pd.DataFrame, homes: pd.DataFrame, job: Job) -> list[str]:
    today = totals.iloc[0]
    if not today["adopters"]:
        if is_one(job):
            return ["The home adds no PV or battery, so no tariff changes its peak."]
        return ["Nobody adds PV or a battery, so no tariff changes the group's peak."]
    effects = [_effects(today, row, job) for _, row in totals[1:].iterrows()]
    if is_one(job):
        return effects
    share, equipment = today["adopters"] / job.fleet.customers, Equipment.of(job)
    who = "Every customer has" if share > 1 - 1e-9 else f"{words.share(share)} of customers have"
    planned = equipment.controlled if job.fleet.settings.plans else equipment.smart_car
    has_plans = (homes["adopted"].to_numpy()[: len(planned)] * planned).any()
    return [
        f"{who} a system{', which is run for the tariff that it faces' * bool(has_plans)}.",
        *effects,
    ]


def _totals_table(totals: pd.DataFrame, job: Job) -> TextTable:
    money, saver = Money.of(job), "The system" if is_one(job) else "Mean adopter"
    how = "Money is for a year, and the peaks are of all customers together."
    if is_one(job):  # its bill is the whole revenue, so it is always aligned
        totals, how = totals.assign(rms_alignment=np.nan), "Money is for a year."
    cells = {
        "Tariff": totals["tariff"] + np.where(totals["is_current"], " (today)", ""),
        "Revenue": totals["revenue"].map(money),
        f"{saver} saves": totals["mean_adopter_savings"].map(money, na_action="ignore"),
        "Import peak": totals["peak_import_kw"].map(words.kw),
        "Export peak": totals["peak_export_kw"].map(words.kw),
        "Typical misalignment": totals["rms_alignment"].map(money, na_action="ignore"),
    }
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
        "Pay more": groups["share_paying_more"].map(words.share),
    } | {
        label: groups[column].map(money, na_action="ignore")
        for label, column in zip(amounts, _CHANGES, strict=True)
    }
    how = "Money is for a year. Usage is the load before any new system."
    how += " Above zero in alignment, a group overpays." * bool(
        groups["mean_alignment"].notna().any()
    )
    return TextTable(
        f"Under {words.tariff(groups['candidate'].iloc[0])}, by group",
        how,
        pd.DataFrame(cells).dropna(axis=1),
    )


def _draw_spread(
    homes: pd.DataFrame, labels: Labels, to_year: float, money: Money, figure: "Figure"
) -> None:
    axes = figure.subplots()
    for index, (name, rows) in enumerate(homes.groupby("candidate", sort=False)):
        apart, look = customers_apart(rows), style.layered(index, len(labels))
        change = to_year * (apart["bill"] - apart["current_bill"])
        style.ranked(axes, change, apart["weight"], label=labels[str(name)], **look)
    style.include_zero(axes)
    curves.show_at_least(axes, 1.0)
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
    axes.axvline(0, color=style.GREY, linewidth=1, zorder=1)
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
    homes = frames["rates"]
    for _, row in totals[1:].iterrows():
        own = groups[groups["candidate"] == row["tariff"]]
        changes = to_year * homes.loc[homes["candidate"] == row["tariff"], "change"]
        adjustment = _adjustment(neutral, row["adjustment"], money)
        section.findings.append(_who_pays(own, changes, adjustment, job))
        section.items += [_group_table(own, money)] * (not is_one(job))
    section.findings += [_revenue_finding(totals, job), *_system_findings(totals, homes, job)]
    any_change = groups[["share_paying_more", "share_paying_less"]].to_numpy().any()
    plots = _plots(homes, groups, to_year, money) if any_change and not is_one(job) else []
    section.items = [*plots, _totals_table(totals, job), *section.items]
    return section
