"""The section on coordination."""

from typing import Any

import numpy as np
import pandas as pd

from dervec.report import curves, feeder, words
from dervec.report.adopters import Equipment, best_savers, caution_if_some_add_nothing, who_adopts
from dervec.report.coordination_plots import action_plots, by_pattern, forecast_plots
from dervec.report.money import Money
from dervec.report.section import Section, TextTable
from dervec.studies.few_homes import is_few, is_one
from dervec.studies.job import Frames, Job

_SHOWN_ERROR = 0.5
_ROUNDING = 1e-6  # of the bills: savings this close are a tie


def _best(rows: pd.DataFrame, columns: list[str]) -> pd.Series:
    """The row with the highest sum of these shares. Of a tie, it is the lowest adoption."""
    values = rows[columns].sum(axis=1).to_numpy()
    return rows.iloc[int(np.argmax(values >= values.max() - _ROUNDING))]


def _shown_best(rows: pd.DataFrame, columns: list[str]) -> pd.Series:
    """The best row, or the first if the best is higher by too little to be written."""
    best, first = _best(rows, columns), rows.iloc[0]
    return first if best[columns].sum() - first[columns].sum() < curves.LEAST_SHARE else best


def _amount(row: pd.Series, job: Job, columns: tuple[str, ...] = ("vca",)) -> str:
    """The size of a saving or a loss. It is no useful share of a credit, or of a smaller bill."""
    amount, before = abs(sum(row[column] for column in columns)), row["baseline_cost"]
    text = f"{Money.of(job)(job.fleet.calendar.to_year * amount)} a year"
    return f"{text} ({amount / before:.1%} of the bills before)" if amount < before else text


def _when(row: pd.Series, job: Job) -> str:
    if not row["adopters"]:
        return "with no adoption"
    if is_few(job):
        return f"with {row['adopters']:.0f} of the {len(job.fleet)} homes adopting"
    return f"at {words.share(row['adoption'])} adoption"


def _opening(job: Job) -> str:
    equipment = Equipment.of(job)
    how = " by sharing a bill"
    if equipment.controlled.any():
        how += f" and running their {equipment.run(plural=True)} together"
    return f"Under {words.tariff(job.prices.name)}, the homes could act as one{how}."


def _pooling_finding(nobody: pd.Series | None, job: Job) -> str:
    """What one bill saves before any home adopts, which is no credit to the systems."""
    if nobody is None:
        return (
            "Some of the saving may come from pooling the bills alone. Add 0 to "
            "coordination.adoption to see how much."
        ) * (not job.prices.is_sum_of_steps)
    if abs(nobody["vca_share"]) < curves.LEAST_SHARE:
        return ""
    verb = "saves" if nobody["vca"] > 0 else "costs an extra"
    text = f"Before any home adopts, one bill already {verb} {_amount(nobody, job)}."
    if job.prices.demand and nobody["vca"] > 0:
        return (
            f"{text} That comes from pooling: the group pays the demand charge on its joint peak, "
            "and the homes' own peaks fall at different times."
        )
    return f"{text} That comes from pooling the bills, and not from any new system."


def _action_finding(rows: pd.DataFrame, nobody: pd.Series | None, job: Job) -> str:
    """What acting as one saves under one pattern, as a clause."""
    best, shares = _shown_best(rows, ["vca_share"]), rows["vca_share"]
    worst = rows.iloc[int(shares.argmin())]
    pooled = 0.0 if nobody is None else nobody["vca_share"]
    is_pooled = abs(pooled) >= curves.LEAST_SHARE
    loss = ""
    if worst["vca_share"] <= -curves.LEAST_SHARE:
        loss = f" At worst it costs an extra {_amount(worst, job)}, {_when(worst, job)}."
    elif is_pooled and pooled - worst["vca_share"] >= curves.LEAST_SHARE:
        loss = f" The saving falls as low as {_amount(worst, job)}, {_when(worst, job)}."
    if best["vca_share"] < curves.LEAST_SHARE:
        return f"acting as one saves nothing at any rate of adoption that was tried.{loss}"
    if is_pooled and best["vca_share"] - pooled < curves.LEAST_SHARE:
        return f"adoption adds nothing to what pooling saves.{loss}"
    text = f"acting as one saves {'at most ' * (len(rows) > 1)}{_amount(best, job)}"
    text += f", {_when(best, job)}."
    if is_pooled and nobody is not None:
        added = job.fleet.calendar.to_year * (best["vca"] - nobody["vca"])
        text += f" That is {Money.of(job)(added)} more than with no adoption."
    return text + loss


def _forecast_finding(rows: pd.DataFrame, job: Job) -> str:
    """What a shared forecast changes under one pattern, at one level of error."""
    both = _shown_best(rows, ["vca_share", "vci_share"])
    off = f"If the homes' own forecasts are typically {both['cv']:.0%} off"
    if rows["vci_share"].max() < curves.LEAST_SHARE:
        return f"{off}, sharing a forecast adds nothing."
    if both["vca_share"] + both["vci_share"] < curves.LEAST_SHARE:
        return f"{off} and they also share one, acting as one saves nothing."
    if not both["adopters"]:
        return f"{off} and they also share one, they save the most with no adoption."
    return (
        f"{off} and they also share one, they save {'at most ' * (len(rows) > 1)}"
        f"{_amount(both, job, ('vca', 'vci'))}, {_when(both, job)}."
    )


def _forecast_loss(rows: pd.DataFrame, job: Job) -> str:
    """A sentence to end that finding, if the shared forecast does harm at any rate."""
    worst = rows.iloc[int(rows["vci_share"].argmin())]
    if worst["vci_share"] > -curves.LEAST_SHARE:
        return ""
    lost = _amount(worst, job, ("vci",))
    return f" At worst the shared forecast takes away {lost}, {_when(worst, job)}."


def _findings(sweep: pd.DataFrame, shown_cv: float | None, job: Job) -> list[str]:
    if is_one(job):
        return ["One home has no neighbour to coordinate with."]
    nobody, has_systems = _nobody(sweep), Equipment.of(job).anything.any()
    patterns_with: dict[str, list[str]] = {}
    for name, rows in by_pattern(sweep).items():
        text = _action_finding(rows, nobody, job)
        if shown_cv is not None:
            with_error = by_pattern(sweep, shown_cv)[name]
            text += f" {_forecast_finding(with_error, job)}{_forecast_loss(with_error, job)}"
        patterns_with.setdefault(text, []).append(name)
    findings = [
        f"Whichever homes adopt first, {text}"
        if len(patterns_with) == 1 and names[1:]
        else f"If {', or if '.join(who_adopts(name, job) for name in names)}, {text}"
        for text, names in patterns_with.items()
    ]
    if not has_systems:
        findings = ["No home has PV, a battery or a smart car to adopt."]
    if pooling := _pooling_finding(nobody, job):
        findings.insert(0, pooling)
    findings[0] = f"{_opening(job)} {findings[0]}"
    if feeder.comes_first(job):
        findings.append(
            f"The coordinator first kept to the feeder's limit of {feeder.limits(job)} as far as "
            "it could, and only then lowered the bill. Homes that act alone ignore the limit, so "
            "these savings are net of any cost of keeping it. study=impact shows the hours over it."
        )
    return findings + caution_if_some_add_nothing(job)


def _nobody(sweep: pd.DataFrame) -> pd.Series | None:
    """A row with no adopters, if the grid has one."""
    rows = sweep[sweep["adopters"] == 0]
    return rows.iloc[0] if len(rows) else None


def _figures(sweep: pd.DataFrame, shown_cv: float | None) -> dict[str, Any]:
    nobody, figures = _nobody(sweep), dict[str, Any]()
    for name, rows in by_pattern(sweep).items():
        best = _best(rows, ["vca_share"])
        figures[name] = {
            "peak_vca_share": best["vca_share"],
            "peak_adoption": best["rate"],
            "peak_capacity_share": best["capacity_share"],
            "no_adoption_vca_share": None if nobody is None else nobody["vca_share"],
        }
        if shown_cv is not None:
            both = _best(by_pattern(sweep, shown_cv)[name], ["vca_share", "vci_share"])
            figures[name]["with_error"] = {
                "cv": shown_cv,
                "peak_share": both["vca_share"] + both["vci_share"],
                "peak_adoption": both["rate"],
            }
    return figures


def _table(sweep: pd.DataFrame, shown_cv: float | None, capacity: str, job: Job) -> TextTable:
    perfect, nobody, peaks = {"cv": 0.0, "vci_share": 0.0}, _nobody(sweep), []
    if nobody is not None and abs(nobody["vca_share"]) >= curves.LEAST_SHARE:
        peaks.append({**nobody, **perfect, "who": "Nobody"})
    for name, rows in by_pattern(sweep).items():
        peaks.append({**_shown_best(rows, ["vca_share"]), **perfect, "who": words.ORDERS[name]})
        if shown_cv is not None:
            both = _shown_best(by_pattern(sweep, shown_cv)[name], ["vca_share", "vci_share"])
            peaks.append({**both, "who": words.ORDERS[name]})
    rows = pd.DataFrame(peaks)
    cells = {
        "Who adopts": rows["who"],
        "Forecast error": rows["cv"].map("{:.0%}".format),
        "Share of homes": rows["adoption"].map(words.share),
        f"Share of {capacity}": rows["capacity_share"].map(words.share) if capacity else None,
        "Acting as one (VCA)": rows["vca_share"].map("{:z.1%}".format),
    }
    how = (
        "The value of coordinated action (VCA) is what acting as one household saves with perfect "
        "forecasts."
    )
    if shown_cv is not None:
        cells["A shared forecast (VCI)"] = rows["vci_share"].map("{:z.1%}".format)
        how += (
            " The value of coordinated information (VCI) is what one shared forecast saves on top."
        )
    how += " Here and below, savings are shares of all bills before any home adopts."
    if ranked := best_savers(sweep["pattern"].unique(), job):
        how += f"{ranked} The result files call best first 'forward', and best last 'reverse'."
    title = "Where the value of coordination is highest"
    return TextTable(title, how, pd.DataFrame(cells).dropna(axis=1))


def coordination_section(job: Job, frames: Frames) -> Section:
    sweep, equipment = frames["coordination"], Equipment.of(job)
    sweep = sweep.assign(rate=sweep["adoption"])  # as it was asked for, which the summary keeps
    if is_few(job):  # many rates come to the same few homes
        sweep = sweep.drop_duplicates(["pattern", "cv", "adopters"])
        sweep = sweep.assign(adoption=sweep["adopters"] / len(job.fleet))
    levels = [cv for cv in sweep["cv"].unique() if cv > 0]
    shown_cv = min(levels, key=lambda cv: abs(cv - _SHOWN_ERROR), default=None)
    figures = _figures(sweep, shown_cv)
    forecasts_matter = (sweep["vci_share"].abs() >= curves.LEAST_SHARE).any()
    findings = _findings(sweep, shown_cv if equipment.controlled.any() else None, job)
    section = Section("Coordination", findings, figures)
    if is_one(job):
        return section
    capacity = "PV" if equipment.pv.any() else "storage" if equipment.battery.any() else ""
    if (sweep[["vca_share", "vci_share"]].abs() >= curves.LEAST_SHARE).to_numpy().any():
        section.items.append(_table(sweep, shown_cv if forecasts_matter else None, capacity, job))
    section.items += action_plots(sweep, capacity, job)
    if shown_cv is not None and forecasts_matter:
        section.items += forecast_plots(sweep, shown_cv)
    return section
