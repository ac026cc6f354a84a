"""The paper's findings beside this run's."""

import re
from collections.abc import Callable

import pandas as pd

from dervec.report import curves, words
from dervec.report.adopters import Equipment
from dervec.report.money import Money
from dervec.report.section import Section, TextTable
from dervec.report.spread import Range
from dervec.studies.few_homes import is_few
from dervec.studies.job import Frames, Job


def _range_in_words(usual: Range, amount: Callable[[float], str]) -> str:
    low, median, high = map(amount, usual[:3])
    who = "all" if usual.is_all else "90%"
    return f"{median} for {who}" if low == high else f"{low} to {high} for {who}; median {median}"


def _peak_in_words(shares: pd.Series) -> str:
    """`shares` are one pattern's, indexed as the whole sweep is."""
    pattern, _, adoption = shares.index[int(shares.argmax())]
    peak = f"{shares.max():.1%} at {adoption:.0%}"
    if shares.max() < curves.LEAST_SHARE:
        peak = "nothing"
    return f"{peak} ({words.ORDERS[pattern].lower()})"


def comparison_section(job: Job, frames: Frames) -> Section:
    if is_few(job):  # the paper speaks of populations
        return Section("Beside the paper")
    tariff = f"under {words.tariff(job.prices.name)}"
    households, customers = frames["households"], job.fleet.weights
    by_tariff = households.groupby("tariff")["normalized_savings"]
    savings = {name: Range.of(each, customers) for name, each in by_tariff}
    median = {name: each.median for name, each in savings.items()}
    slopes = frames["information"]["value_of_information"]
    if (planned := Equipment.of(job).controlled).any():  # as in the section on information
        slopes = slopes.where(planned)
    sweep = frames["coordination"].set_index(["pattern", "cv", "adoption"]).sort_index()
    pairs = frames["correlations"].query("between == 'policies'").dropna()
    policies = households.loc[households["policy"] > 0, "tariff"].unique()
    pairs = pairs[pairs[["tariff", "other_tariff"]].isin(policies).all(axis=1)]

    def closest_pair() -> str:
        best = pairs.sort_values("spearman").iloc[-1]
        return f"{best['tariff']} and {best['other_tariff']}"

    def cost_left() -> str:
        full = sweep.xs(1.0, level="adoption").iloc[0]
        return f"{full['separate_cost'] / abs(full['baseline_cost']):.1%}"

    def peaks() -> str:
        return "; ".join(_peak_in_words(each) for _, each in sweep.groupby("pattern")["vca_share"])

    rows: list[tuple[str, str, Callable[[], str]]] = [
        (
            "Savings under policy 1 ($ per kW of PV a year)",
            "150 to 300 for most homes",
            lambda: _range_in_words(savings["Policy 1"], "{:z.0f}".format),
        ),
        (
            "Policy 3 less policy 1 ($ per kW of PV a year)",
            "about 100",
            lambda: f"{median['Policy 3'] - median['Policy 1']:z.0f} between medians",
        ),
        (
            "Policy 2 against policy 3",
            "higher",
            lambda: (
                f"{'higher' if median['Policy 2'] > median['Policy 3'] else 'lower'} "
                f"({median['Policy 2']:.0f} against {median['Policy 3']:.0f})"
            ),
        ),
        ("The two policies that rank homes most alike", "policies 1 and 4", closest_pair),
        (
            f"Share of the bills left if every home adopts, {tariff}",
            "about 40% (policy 1)",
            cost_left,
        ),
        (
            "The value of information (the slope of the bill against forecast error), for a kW of "
            f"PV a year, {tariff}",
            "$40 to $60 for most homes (policy 1)",
            lambda: _range_in_words(Range.of(slopes, customers), Money.of(job)),
        ),
        (
            f"Most that acting as one saves, of all bills (the value of coordinated action, "
            f"VCA), {tariff}",
            "up to 15%, at 35% to 55% adoption (policy 1)",
            peaks,
        ),
        (
            "What a shared forecast adds (the value of coordinated information, VCI), if the "
            f"best-saving half adopt and forecasts are 50% off, {tariff}",
            "rises with adoption and with error",
            lambda: f"{sweep['vci_share']['forward', 0.5, 0.5]:z.1%}",
        ),
    ]

    def ours(compute: Callable[[], str]) -> str:
        try:
            return "not in this run" if re.search(r"\bnan\b", text := compute()) else text
        except (KeyError, IndexError):
            return "not in this run"

    cells = pd.DataFrame(
        [(name, theirs, ours(compute)) for name, theirs, compute in rows],
        columns=["Finding", "The paper", "This run"],
    )
    how = (
        "Patel, Rasouli, Qin and Rajagopal, 'The Value of Distributed Energy Resources for "
        "Heterogeneous Residential Consumers', studied 500,000 PG&E homes in 2011-12. "
        "Other homes, years, prices or settings need not agree."
    )
    return Section(
        "Beside the paper", items=[TextTable("The paper's findings and this run's", how, cells)]
    )
