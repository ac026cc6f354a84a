"""The section that takes a handful of homes one by one."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import style, words
from dervec.report.dispatch import has_smart_car, week_plots
from dervec.report.money import Money
from dervec.report.names import Labels
from dervec.report.section import Plot, Section, TextTable
from dervec.studies.few_homes import is_few, months_and_steps
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MONTH_LABELS = 12
_FEWEST_CYCLES = 1e-3  # under this is rounding
_SOURCES = {
    "pv_kwh": ("PV", style.ORANGE),
    "surplus_kwh": ("Surplus of existing PV", style.RED),
    "discharge_kwh": ("Battery", style.GREEN),
    "import_kwh": ("Grid", style.GREY),
}
_USES = {
    "use_kwh": ("Home", style.BLUE),
    "car_kwh": ("Car", style.SKY),
    "charge_kwh": ("Battery", style.GREEN),
    "export_kwh": ("Grid", style.GREY),
    "curtailed_kwh": ("Curtailed", style.PINK),
}


def system_in_words(pv_kw: float, storage_kwh: float, smart_car: bool = False) -> str:
    parts = [f"{pv_kw:.1f} kW of PV"] * bool(pv_kw > 0)
    parts += [f"{storage_kwh:.1f} kWh of battery"] * bool(storage_kwh > 0)
    return words.listed(parts + ["smart charging"] * smart_car) or "no PV or battery"


def _bill_finding(home: pd.Series, job: Job, money: Money) -> str:
    days, saved = job.fleet.calendar.days, home["savings"]
    period = "a year" if job.fleet.calendar.to_year == 1 else f"over {words.counted(days, 'day')}"
    after = money(home["bill"]) if home["bill"] >= 0 else f"a credit of {money(-home['bill'])}"
    smart_car = has_smart_car(job, home["household"])
    text = (
        f"Under {home['tariff']}{words.with_error(job.cv)}, adding "
        f"{system_in_words(home['pv_kw'], home['storage_kwh'], smart_car)} takes the bill of "
        f"{words.home(home['household'], len(job.fleet))} from {money(home['baseline_bill'])} to "
        f"{after} {period}, a "
        f"{'saving' if round(saved, 2) >= 0 else 'loss'} of {money(abs(saved))}."
    )
    if home["pv_kw"] > 0 and home["storage_kwh"] > 0:
        text += (
            f" The PV alone saves {money(home['pv_savings'])}, and the battery "
            f"{words.adds(home['storage_savings'], money)}."
        )
    elif smart_car and (home["pv_kw"] > 0 or home["storage_kwh"] > 0):
        part = "PV" if home["pv_kw"] > 0 else "battery"
        text += f" The {part} alone saves {money(home['pv_savings'] + home['storage_savings'])}."
    if smart_car and (home["pv_kw"] > 0 or home["storage_kwh"] > 0):
        text += f" Smart charging {words.adds(home['car_savings'], money)}."
    if home["cycles"] < _FEWEST_CYCLES:
        text += " The battery is never drawn on."
    return text


def _energy_finding(home: pd.Series, homes: int) -> str:
    who = words.home(home["household"], homes, opening=True)
    text = (
        f"{who} then buys {home['import_kwh']:,.0f} kWh and exports {home['export_kwh']:,.0f} kWh."
    )
    if np.isfinite(home["self_consumption"]):
        text += (
            f" It uses or stores {home['self_consumption']:.0%} of the {home['pv_kwh']:,.0f} kWh "
            f"that its PV makes, and meets {home['self_sufficiency']:z.0%} of its own needs."
        )
    return text


def _table(households: pd.DataFrame, money: Money, smart_cars: bool) -> pd.DataFrame:
    cells = {
        "Home": households["household"],
        "Tariff": households["tariff"],
        "PV (kW)": households["pv_kw"].map("{:.1f}".format),
        "Battery (kWh)": households["storage_kwh"].map("{:.1f}".format),
    }
    amounts = {
        "baseline_bill": "Bill before",
        "bill": "Bill after",
        "pv_savings": "PV saves",
        "storage_savings": "Battery adds",
        **({"car_savings": "Smart charging adds"} if smart_cars else {}),
        "savings": "Savings",
    }
    return pd.DataFrame(cells | {label: households[c].map(money) for c, label in amounts.items()})


def _draw_bills(months: pd.DataFrame, tariffs: Labels, money: Money, figure: "Figure") -> None:
    count, several = len(tariffs), len(tariffs) > 1
    panels = style.panels(figure, count, 1, sharex=True, sharey=True)
    for axes, (name, rows) in zip(panels, months.groupby("tariff", sort=False), strict=True):
        at = np.arange(len(rows))
        axes.bar(at - 0.2, rows["baseline_bill"], 0.4, color=style.GREY, label="Before")
        axes.bar(at + 0.2, rows["bill"], 0.4, color=style.SKY, label="After")
        axes.axhline(0, color="black", linewidth=0.7)
        axes.set(title=tariffs[str(name)] * several, ylabel=money.label("Bill"))
        axes.grid(False, axis="x")
        every = -(-len(rows) // _MOST_MONTH_LABELS)
        axes.set_xticks(at[::every], pd.to_datetime(rows["month"]).dt.strftime("%b\n%Y")[::every])
        spare = max(0.6, (5 - len(rows)) / 2)  # so that a lone month's bars stay narrow
        axes.set_xlim(-spare, at[-1] + spare)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def _draw_energy(kwh: pd.Series, figure: "Figure") -> None:
    panels = figure.subplots(1, 2, sharex=True)
    for axes, title, flows in zip(panels, ("Came from", "Went to"), (_SOURCES, _USES), strict=True):
        shown = [column for column in flows if kwh[column] > 1e-4 * kwh.max()]
        labels, colours = ([flows[column][n] for column in shown] for n in (0, 1))
        axes.bar_label(axes.barh(labels, kwh[shown], color=colours), fmt="{:,.0f}", padding=3)
        axes.set(title=title, xlabel="Energy (kWh)", xlim=(0, 1.25 * kwh.max()))
        axes.set_ylim(max(len(shown), 3) - 0.5, -0.5)
        axes.grid(False, axis="y")


def few_homes_section(job: Job, frames: Frames) -> Section:
    section = Section("The home" if len(job.fleet) == 1 else "Home by home")
    if not is_few(job):
        return section
    households, money, first = frames["households"], Money.of(job), job.prices.name
    months, steps = months_and_steps(job)
    tariffs = Labels(months["tariff"], "Tariff")
    how = "For the whole period, before and after the PV and the battery are added."
    if smart_cars := job.fleet.has_smart_cars:
        how += " Before, a car charges on arrival."
    if "sizing" in frames:
        how += " These are the sizes of the settings, not the best sizes."
        section.findings.append("For comparison, the rest is for the sizes of the settings.")
    section.items.append(TextTable("Bills and savings", how, _table(households, money, smart_cars)))
    for number, name in enumerate(job.fleet.households, 1):
        own, accounts = (rows[rows["household"] == name] for rows in (months, households))
        for _, home in accounts.iterrows():
            section.findings.append(_bill_finding(home, job, money))
            if home["tariff"] == first:
                section.findings.append(_energy_finding(home, len(job.fleet)))
        section.items += [
            Plot(
                f"monthly_bills_{number}",
                f"Home {name}: the bill by month",
                f"Under {first}. "
                * (len(tariffs) == 1)
                + "A bar below zero is a credit. The first and the last month count only the days "
                f"that were studied.{tariffs.key * (len(tariffs) > 1)}",
                partial(_draw_bills, own, tariffs, money),
                (7.5, 1.2 + 1.8 * len(tariffs)),
            ),
            Plot(
                f"energy_{number}",
                f"Home {name}: where its energy went",
                f"Totals for the period, under {first}. The two sides add up to the same. A "
                "battery gives back less than it takes, because of its losses.",
                partial(_draw_energy, own.loc[own["tariff"] == first, [*_SOURCES, *_USES]].sum()),
                (7.5, 2.2),
            ),
        ]
        if "dispatch" not in frames:  # whose own section shows the weeks
            weeks = week_plots(job, steps[steps["household"] == name], number)
            section.items += weeks if len(job.fleet) == 1 else weeks[:1]
    return section
