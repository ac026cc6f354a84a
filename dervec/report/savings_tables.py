"""The tables of mean bills and energy over the homes with a system."""

import pandas as pd

from dervec.report import words
from dervec.report.money import Money
from dervec.report.section import TextTable
from dervec.report.spread import Homes, has_system
from dervec.studies.job import Job

_FLOWS = {"pv_kwh": "PV", "import_kwh": "Import", "export_kwh": "Export"}
# Each ratio's label, format, denominator and meaning.
_RATIOS = {
    "self_consumption": (
        "Self-consumption",
        "{:z.0%}",
        "pv_kwh",
        "Self-consumption is the share of the PV's output that the homes use or store.",
    ),
    "self_sufficiency": (
        "Self-sufficiency",
        "{:z.0%}",
        "load_kwh",
        "Self-sufficiency is the share of their load that they do not import.",
    ),
    "cycles": (
        "Cycles",
        "{:,.0f}",
        "storage_kwh",
        "A cycle is a battery's whole capacity, discharged once.",
    ),
}


def _bill_cells(homes: Homes, money: Money, smart_cars: bool) -> dict[str, str]:
    has_pv, has_storage = (homes.total(size) > 0 for size in ("pv_kw", "storage_kwh"))
    cells = {"PV (kW)": words.size(homes.mean("pv_kw"))} if has_pv else {}
    cells |= {"Battery (kWh)": words.size(homes.mean("storage_kwh"))} if has_storage else {}
    parts = {"pv_savings": "PV saves"} if has_pv else {}
    parts |= {"storage_savings": "Battery adds"} if has_storage else {}
    parts |= {"car_savings": "Smart charging adds"} if smart_cars else {}
    amounts = {"baseline_bill": "Bill before", "bill": "Bill after"}
    amounts |= (parts if len(parts) > 1 else {}) | {"savings": "Savings"}
    cells |= {label: money(homes.mean(column)) for column, label in amounts.items()}
    margin = homes.mean((homes["savings_high"] - homes["savings_low"]) / 2)
    return cells | {"A home's 95% interval": f"± {money(margin)}" if pd.notna(margin) else "-"}


def _energy_cells(homes: Homes) -> dict[str, str]:
    """A ratio is that of the homes' totals, so that it follows from the means beside it."""
    cells = {
        f"{label} (kWh)": f"{homes.mean(column):,.0f}"
        for column, label in _FLOWS.items()
        if column != "pv_kwh" or homes.total(column)
    }
    for column, (label, form, over, _) in _RATIOS.items():
        whole = homes.total(homes[over].where(homes[column].notna()))
        if whole > 0 and (column == "cycles" or homes.total("pv_kwh")):
            cells[label] = form.format(homes.total(homes[column] * homes[over]) / whole)
    return cells


def savings_tables(by_tariff: dict[str, Homes], job: Job) -> list[TextTable]:
    """These give means, since the medians of a row would be those of different homes."""
    owns, bills, energy = has_system(job), [], []
    for name, homes in by_tariff.items():
        owners = homes.where(owns)
        bills.append(
            {"Tariff": name} | _bill_cells(owners, Money.of(job), job.fleet.has_smart_cars)
        )
        energy.append({"Tariff": name} | _energy_cells(owners))
    over = f"Means over the {words.counted(owners.count, 'home')}"
    over += " with a system" * (owners.count < homes.count)
    over += f", for the {words.counted(job.fleet.calendar.days, 'day')} studied."
    meanings = [meaning for label, *_, meaning in _RATIOS.values() if label in energy[0]]
    return [
        TextTable(
            "Mean bills and savings",
            f"{over} The interval is for one home's savings. It comes from resampling the home's "
            "days, or its months where the bill is not a sum of days.",
            pd.DataFrame(bills),
        ),
        TextTable("Mean energy flows", " ".join([over, *meanings]), pd.DataFrame(energy)),
    ]
