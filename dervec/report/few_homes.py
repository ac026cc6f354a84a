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
from dervec.report.spread import has_system
from dervec.report.tariff_choice import cheapest_for_one
from dervec.studies.few_homes import is_few, months_and_steps
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MONTH_LABELS = 12
_FEWEST_CYCLES = 1e-3  # under this is rounding
_LEAST_SHOWN = 1e-4  # of the largest flow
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


def _bill_finding(home: pd.Series, has_any: bool, job: Job, money: Money) -> str:
    saved, period = home["savings"], words.period(job.fleet.calendar)
    before, after = (words.bill(home[column], money) for column in ("baseline_bill", "bill"))
    who, tariff = words.home(home["household"], len(job.fleet)), words.tariff(home["tariff"])
    if not has_any:
        return f"Under {tariff}, {who} gets no new system, and its bill stays at {after} {period}."
    smart_car = has_smart_car(job, home["household"])
    effect = (
        f"takes the bill of {who} from {before} to {after} {period}, a "
        f"{'saving' if saved > 0 else 'loss'} of {money(abs(saved))}"
    )
    if words.is_nothing(saved):
        effect = f"leaves the bill of {who} at {after} {period}"
    added = words.system(home["pv_kw"], home["storage_kwh"], smart_car)
    text = f"Under {tariff}{words.with_error(job.cv)}, adding {added} {effect}."
    if home["pv_kw"] > 0 and home["storage_kwh"] > 0:
        text += (
            f" The PV alone {words.saves(home['pv_savings'], money)}, and the battery "
            f"{words.adds(home['storage_savings'], money)}."
        )
    elif smart_car and (home["pv_kw"] > 0 or home["storage_kwh"] > 0):
        part = "PV" if home["pv_kw"] > 0 else "battery"
        alone = words.saves(home["pv_savings"] + home["storage_savings"], money)
        text += f" The {part} alone {alone}."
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
    if home["self_consumption"] == 0 and home["cycles"] >= _FEWEST_CYCLES:
        text += (
            f" Its PV makes {home['pv_kwh']:,.0f} kWh, and the exports include what the battery "
            "buys and sells again."
        )
    elif np.isfinite(home["self_consumption"]):
        text += (
            f" It uses or stores {words.share(home['self_consumption'])} of the "
            f"{home['pv_kwh']:,.0f} kWh that its PV makes, "
        )
        if home["self_sufficiency"] >= 0:
            text += f"and meets {words.share(home['self_sufficiency'])} of its own needs."
        else:
            text += "but buys more than its load, because of the battery's losses."
    return text


def _table(households: pd.DataFrame, money: Money, smart_cars: bool) -> pd.DataFrame:
    """A part that no home has gets no columns."""
    cells = {"Home": households["household"]} if households["household"].nunique() > 1 else {}
    cells["Tariff"], parts = households["tariff"], {}
    for size, label, saved, verb in (
        ("pv_kw", "PV (kW)", "pv_savings", "PV saves"),
        ("storage_kwh", "Battery (kWh)", "storage_savings", "Battery adds"),
    ):
        if households[size].any():
            cells[label], parts[saved] = households[size].map(words.size), verb
    parts |= {"car_savings": "Smart charging adds"} if smart_cars else {}
    amounts = {"baseline_bill": "Bill before", "bill": "Bill after"}
    amounts |= (parts if len(parts) > 1 else {}) | {"savings": "Savings"}
    return pd.DataFrame(cells | {label: households[c].map(money) for c, label in amounts.items()})


def _draw_bills(months: pd.DataFrame, tariffs: Labels, money: Money, figure: "Figure") -> None:
    count, several = len(tariffs), len(tariffs) > 1
    panels = style.panels(figure, count, 1, sharex=True, sharey=True)
    for axes, (name, rows) in zip(panels, months.groupby("tariff", sort=False), strict=True):
        at = np.arange(len(rows))
        axes.bar(at - 0.2, rows["baseline_bill"], 0.4, color=style.GREY, label="Before")
        axes.bar(at + 0.2, rows["bill"], 0.4, color=style.SKY, label="After")
        axes.axhline(0, color="black", linewidth=0.7)
        axes.set(title=tariffs[str(name)] if several else "", ylabel=money.label("Bill"))
        axes.grid(False, axis="x")
        every = -(-len(rows) // _MOST_MONTH_LABELS)
        axes.set_xticks(at[::every], pd.to_datetime(rows["month"]).dt.strftime("%b\n%Y")[::every])
        spare = max(0.6, (5 - len(rows)) / 2)  # so that a lone month's bars stay narrow
        axes.set_xlim(-spare, at[-1] + spare)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def _draw_energy(kwh: pd.Series, figure: "Figure") -> None:
    panels = figure.subplots(1, 2, sharex=True)
    for axes, title, flows in zip(panels, ("Came from", "Went to"), (_SOURCES, _USES), strict=True):
        shown = [column for column in flows if kwh[column] > _LEAST_SHOWN * kwh.max()]
        labels, colours = ([flows[column][n] for column in shown] for n in (0, 1))
        axes.bar_label(axes.barh(labels, kwh[shown], color=colours), fmt="{:,.0f}", padding=3)
        axes.set(title=title, xlabel="Energy (kWh)", xlim=(0, 1.25 * kwh.max()))
        axes.set_ylim(max(len(shown), 3) - 0.5, -0.5)
        axes.grid(False, axis="y")


def _bills_plot(months: pd.DataFrame, number: int, has_any: bool, job: Job) -> Plot:
    tariffs = Labels(months["tariff"], "Tariff")
    how = "Before and after the system is added" if has_any else "With no system to change it"
    how += f", under {words.tariff(*tariffs)}." if len(tariffs) == 1 else f".{tariffs.key}"
    if months[["baseline_bill", "bill"]].to_numpy().min() < -0.005:
        how += " A bar below zero is a credit."
    if has_any and any(prices.metering.startswith("net_metering") for prices in job.tariffs):
        how += " Under net metering, a month's surplus is carried forward to lower later bills."
    if (job.fleet.calendar.month_shares < 1).any():
        how += " A month at either end counts only the days that were studied."
    return Plot(
        f"monthly_bills_{number}",
        words.titled(months["household"].iloc[0], len(job.fleet), "the bill by month"),
        how,
        partial(_draw_bills, months, tariffs, Money.of(job)),
        (7.5, 1.2 + 1.8 * len(tariffs)),
    )


def _energy_plot(months: pd.DataFrame, number: int, job: Job) -> Plot:
    kwh = months.loc[months["tariff"] == job.prices.name, [*_SOURCES, *_USES]].sum()
    how = (
        f"Totals for the period, under {words.tariff(job.prices.name)}. The two sides add up to "
        "the same."
    )
    if kwh["charge_kwh"] - kwh["discharge_kwh"] > _LEAST_SHOWN * kwh.max():
        how += " The battery gives back less than it takes. The rest is lost, or is still in it."
    title = words.titled(months["household"].iloc[0], len(job.fleet), "where the energy went")
    return Plot(f"energy_{number}", title, how, partial(_draw_energy, kwh), (7.5, 2.2))


def few_homes_section(job: Job, frames: Frames) -> Section:
    section = Section("The home" if len(job.fleet) == 1 else "Home by home")
    if not is_few(job):
        return section
    households, money, first = frames["households"], Money.of(job), job.prices.name
    months, steps = months_and_steps(job)
    how = "For the whole period, before and after any system is added."
    if smart_cars := job.fleet.has_smart_cars:
        how += " Before, a car charges on arrival."
    section.items.append(TextTable("Bills and savings", how, _table(households, money, smart_cars)))
    homes = zip(job.fleet.households, has_system(job), strict=True)
    for number, (name, has_any) in enumerate(homes, 1):
        own, accounts = (rows[rows["household"] == name] for rows in (months, households))
        for _, home in accounts.iterrows():
            section.findings.append(_bill_finding(home, has_any, job, money))
            if has_any and home["tariff"] == first:
                section.findings.append(_energy_finding(home, len(job.fleet)))
        section.findings += cheapest_for_one(accounts, has_any, job)
        section.items.append(_bills_plot(own, number, has_any, job))
        if has_any or own["surplus_kwh"].any():  # Otherwise it all goes from the grid to the home.
            section.items.append(_energy_plot(own, number, job))
        if "dispatch" not in frames:  # That study's own section shows the weeks.
            weeks = week_plots(job, steps[steps["household"] == name], number)
            section.items += weeks if len(job.fleet) == 1 else weeks[:1]
    return section
