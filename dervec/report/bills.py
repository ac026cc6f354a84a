"""The section on the mean monthly bill, before and after, in its parts."""

import pandas as pd

from dervec.engine.fleet.evaluate import evaluate
from dervec.model import weights
from dervec.report.money import Money
from dervec.report.section import Section, TextTable
from dervec.report.spread import has_system
from dervec.studies.job import Frames, Job
from dervec.tariffs.bills import BillParts

_LABELS = {
    "energy": "Energy",
    "export_credit": "Export credit",
    "demand": "Demand",
    "fixed": "Fixed",
    "minimum": "Up to the minimum",
    "true_up": "True-up",
    "wear": "Battery wear",
    "total": "Total",
}


def bill_section(job: Job, frames: Frames) -> Section:
    months, means = job.fleet.calendar.month_shares.sum(), {}
    for prices, accounts in zip(job.tariffs, evaluate(job.fleet, job.savings_cases), strict=True):
        detail = accounts.detail
        for when, billed, bill in (
            ("before", detail.before, accounts.baseline),
            ("after", detail.after, accounts.bill),
        ):
            mean = dict(zip(BillParts._fields, billed.mean_parts, strict=True))
            means[prices.name, when] = mean | {
                "wear": weights.mean(bill - billed.total, job.fleet.weights),
                "total": weights.mean(bill, job.fleet.weights),
            }
    table = pd.DataFrame(means).T / months
    section = Section("Monthly bill")
    section.figures = {
        prices.name: table.loc[prices.name].to_dict("index") for prices in job.tariffs
    }
    shown = table.loc[:, (table.abs().max() >= 0.005) | (table.columns == "total")]
    cells = shown.map(lambda amount: Money.of(job)(amount, 2)).rename(columns=_LABELS)
    over = "months" if len(job.fleet) == 1 else "homes and months"
    if 0 < weights.mean(has_system(job), job.fleet.weights) < 1:
        over += ", including the homes with no system"
    how = f"The mean over {over}. Parts that are zero throughout are left out."
    if "true_up" in shown:
        how += " The true-up is what is paid back when a year is settled."
    if "sizing" in frames:
        how += (
            " The sizes are the best ones, as in sizing.parquet. The file households.parquet is "
            "for the sizes of the settings."
        )
    title = "The mean monthly bill, before and after"
    section.items.append(TextTable(title, how, cells.reset_index(names=["Tariff", "When"])))
    return section
