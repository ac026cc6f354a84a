"""The section on what the homes with a system save."""

import numpy as np
import pandas as pd

from dervec.report import words
from dervec.report.money import Money
from dervec.report.savings_plots import correlation_plots, ranked_plot
from dervec.report.savings_tables import savings_tables
from dervec.report.section import Section
from dervec.report.spread import Basis, Homes, Range, has_system
from dervec.report.tariff_choice import cheapest_for_many
from dervec.studies.few_homes import is_few
from dervec.studies.job import Frames, Job


def _total_change(homes: Homes, job: Job) -> str:
    """How the homes' total bill moves, as a share of it where that is meaningful."""
    saved, baseline = homes.total("savings"), homes.total("baseline_bill")
    if words.is_nothing(saved / homes.count):
        return "does not change"
    verb = "falls" if saved > 0 else "rises"
    if baseline <= 0:
        return f"{verb} by {Money.of(job)(abs(saved))} {words.period(job.fleet.calendar)}"
    if abs(saved) < 0.0005 * baseline:
        return f"{verb} by under 0.1%"
    credit = ", to a credit" * bool(saved > baseline)
    return words.moved(-saved / baseline, "rises", "falls") + credit


def _per_size_sentence(homes: Homes, basis: Basis, job: Job) -> str:
    money, size = Money.of(job), np.where(has_system(job), basis.size, np.nan)
    usual = Range.of(homes["savings"] * job.fleet.calendar.to_year / size, homes.weights)
    low, median, high = map(money, usual[:3])
    most, is_alike = "the" if usual.is_all else "nine out of ten", low == high
    if basis.unit == "home":
        return f" {most.capitalize()} homes with a car save from {low} to {high}." * (not is_alike)
    if is_alike and words.is_nothing(usual.median):
        return ""
    if is_alike:
        who = "all" if usual.is_all else f"at least {most}"
        return f" For each {basis.unit}, savings are {median} a year in {who} {basis.homes}."
    return (
        f" For each {basis.unit}, the median saving is {median} a year, and {most} "
        f"{basis.homes} save from {low} to {high}."
    )


def _finding(name: str, homes: Homes, basis: Basis, job: Job) -> str:
    money, fleet, owners = Money.of(job), job.fleet, homes.where(has_system(job))
    median = owners.median("savings") * fleet.calendar.to_year
    added = words.added(owners["pv_kw"], owners["storage_kwh"], fleet.has_smart_cars)
    has_pv, has_storage = owners["pv_kw"] > 0, owners["storage_kwh"] > 0
    if has_pv.any() and has_storage.any() and (has_pv != has_storage).any():
        added = "a system" + " and smart charging" * fleet.has_smart_cars
    who, total = "the median home", f"the homes' total bill {_total_change(owners, job)}"
    if owners.count < homes.count:
        who = "the median home with a system"
        total = (
            f"the total bill of those homes {_total_change(owners, job)}. That of all the homes "
            f"{_total_change(homes, job)}"
        )
    effect = f"saves {who} nothing"
    if not words.is_nothing(median):
        effect = f"{'saves' if median > 0 else 'costs'} {who} {money(abs(median))} a year"
    text = (
        f"Under {words.tariff(name)}{words.with_error(job.cv)}, adding {added} {effect}, and "
        f"{total}.{_per_size_sentence(homes, basis, job)}"
    )
    if fleet.has_smart_cars and basis.unit != "home":
        car = homes.where(fleet.car_kwh > 0).median("car_savings") * fleet.calendar.to_year
        text += (
            f" Those figures count smart charging, which {words.adds(car, money)}"
            f"{' a year' * (not words.is_nothing(car))} in the median home with a car."
        )
    return text


def _who_has_what(homes: Homes, job: Job) -> list[str]:
    """How many homes have a system and each of its parts, unless they all have the same parts."""
    parts = {"PV": homes["pv_kw"] > 0, "a battery": homes["storage_kwh"] > 0}
    if job.fleet.has_smart_cars:
        parts["smart charging"] = pd.Series(job.fleet.car_kwh > 0)
    counts = {part: homes.total(has) for part, has in parts.items()}
    if all(homes.mean(has) in (0, 1) for has in parts.values()):
        return []
    had = {part: count for part, count in counts.items() if count}
    owners = homes.total(has_system(job))
    if len(had) > 1 and homes.mean(has_system(job)) < 1:
        had = {"a system": owners} | had
    each = [f"{words.count(n)} {'has' if n == 1 else 'have'} {part}" for part, n in had.items()]
    if "a system" in had:
        each = [f"{each[0]}: {words.listed(each[1:])}"]
    return [f"Of the {words.counted(homes.count, 'home')}, {words.listed(each)}."]


def _by_tariff(households: pd.DataFrame, homes: int) -> dict[str, Homes]:
    """Each tariff's rows follow one another, and slices spare a copy of the largest table."""
    slices = (households.iloc[first : first + homes] for first in range(0, len(households), homes))
    return {rows["tariff"].iloc[0]: Homes(rows) for rows in slices}


def savings_section(job: Job, frames: Frames) -> Section:
    section, basis = Section("Savings"), Basis.of(job)
    by_tariff, owns = _by_tariff(frames["households"], len(job.fleet)), has_system(job)
    for name, homes in by_tariff.items():
        savings = homes.spread("savings")
        if 0 < homes.mean(owns) < 1:
            savings["median_with_system"] = homes.where(owns).median("savings")
        section.figures[name] = {
            "normalized_savings": homes.spread("normalized_savings"),
            "savings": savings,
            "baseline_cost": homes.total("baseline_bill"),
            "total_savings": homes.total("savings"),
        }
    if is_few(job):
        return section
    first = next(iter(by_tariff.values()))
    if first.total(owns):
        if frames.keys() & {"sharing", "impact"}:  # Their findings are for some of the homes.
            section.findings.append(
                "The savings below are with every system in place and each home acting alone."
            )
        section.findings += _who_has_what(first, job)
        section.findings += [_finding(name, each, basis, job) for name, each in by_tariff.items()]
        section.items += [
            *savings_tables(by_tariff, job),
            ranked_plot(by_tariff, basis, job),
            *correlation_plots(by_tariff, frames["correlations"], Money.of(job)),
        ]
    else:
        section.findings.append("No home gets a new system, so no bill changes.")
    section.findings += cheapest_for_many(by_tariff, job)
    return section
