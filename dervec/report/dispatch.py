"""The section on one home's flows through a summer and a winter week."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.section import Plot, Section, TextTable
from dervec.report.spread import has_system
from dervec.studies.few_homes import is_few
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_HOMES_DRAWN = 3
_ROUNDING_KWH = 1e-3
_MIDSEASON_DAYS = 196, 15  # of the year: mid-July and mid-January


def _weeks(steps: pd.DataFrame, job: Job) -> dict[str, pd.DataFrame]:
    """The weeks nearest to mid-July and mid-January. The sunnier of the two is the summer's.

    With no weather, PV or export to tell the seasons by, they are named after their months.
    """
    per_day, days = job.fleet.calendar.steps_per_day, job.fleet.calendar.days
    length = min(7, days)
    middles = pd.DatetimeIndex(steps["timestamp"][::per_day])[length // 2 :][: days - length + 1]
    distances = [np.abs((middles.day_of_year - day + 182) % 365 - 182) for day in _MIDSEASON_DAYS]
    july, january = (steps[int(np.argmin(d)) * per_day :][: length * per_day] for d in distances)
    if max(np.min(each) for each in distances) > 45:
        return {"week": july if np.min(distances[0]) <= np.min(distances[1]) else january}
    fleet = job.fleet
    zone = fleet.zone_of[np.searchsorted(fleet.households, steps["household"].iloc[0])]
    sun = fleet.population.irradiance[zone].reshape(days, -1).sum(axis=1)
    if not sun.any():
        made = steps["pv_kwh"] - np.minimum(steps["load_kwh"], 0)
        sun = made.to_numpy().reshape(days, -1).sum(axis=1)
    if not sun.any():
        return {"July week": july, "January week": january}
    in_july, in_january = (sun[np.argmin(each) :][:length].sum() for each in distances)
    southern = in_january > in_july
    return {
        "summer week": january if southern else july,
        "winter week": july if southern else january,
    }


def _noons(week: pd.DataFrame, step_hours: float) -> pd.Series:
    """These name the days, since after a change of clocks one may start at 23:00."""
    return week["timestamp"][:: round(24 / step_hours)] + pd.Timedelta(hours=12)


def _draw_week(
    week: pd.DataFrame, step_hours: float, storage_kwh: float, money: Money, figure: "Figure"
) -> None:
    flows = {"load_kwh": "Load", "pv_kwh": "PV", "grid_kwh": "From the grid", "car_kwh": "Car"}
    price = money.label("Price", "per kWh").replace(" (", "\n(")
    rows = [
        ("Power (kW)", 1 / step_hours, flows),
        *[("Energy (kWh)", 1, {"state_kwh": "In the battery"})] * (storage_kwh > 0),
        (price, 1, {"buy": "Buy", "sell": "Sell"}),
    ]
    panels = figure.subplots(len(rows), 1, sharex=True, height_ratios=(3, 1.6, 1.6)[: len(rows)])
    edges, prices = np.arange(len(week) + 1) * step_hours, panels[-1]
    for axes, (label, scale, series) in zip(panels, rows, strict=True):
        for index, (column, name) in enumerate(series.items()):
            if column in ("pv_kwh", "car_kwh") and not week[column].any():
                continue
            look = style.line(index)
            if (
                axes is not prices
            ):  # There, dashes keep a sell price from hiding an equal buy price.
                del look["linestyle"]
            if column == "load_kwh":  # It is shaded, since the grid's line often lies on it.
                look |= {"fill": True, "alpha": 0.3, "linewidth": 0, "baseline": 0}
            axes.stairs(scale * week[column], edges, label=name, **{"baseline": None} | look)
        axes.set_ylabel(label)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    if storage_kwh > 0:  # from empty to full, or an idle battery's rounding would fill the panel
        panels[1].set_ylim(-0.05 * storage_kwh, 1.05 * storage_kwh)
    style.include_zero(prices)
    days = _noons(week, step_hours)
    prices.set_xticks(24 * np.arange(len(days)), days.dt.strftime("%a %d %b"), ha="left")
    prices.set_xlim(0, edges[-1])


def _week_caption(week: pd.DataFrame, job: Job) -> str:
    start = _noons(week, job.fleet.calendar.step_hours).iloc[0]
    how = f"From {start:%d %B %Y}, under {words.tariff(job.prices.name)}."
    if week["grid_kwh"].min() < -_ROUNDING_KWH:
        how += " Where the grid's line is below zero, the home exports."
    if job.prices.demand:
        how += " The prices leave out the demand charge."
    return how


def week_plots(job: Job, steps: pd.DataFrame, number: int) -> list[Plot]:
    """One home's weeks. `number` tells its files from other homes'."""
    row = np.searchsorted(job.fleet.households, steps["household"].iloc[0])
    step_hours, storage_kwh = job.fleet.calendar.step_hours, job.fleet.systems.storage_kwh[row]
    return [
        Plot(
            f"{season.replace(' ', '_').lower()}_{number}",
            words.titled(steps["household"].iloc[0], len(job.fleet), f"a {season}"),
            _week_caption(week, job),
            partial(_draw_week, week, step_hours, float(storage_kwh), Money.of(job)),
            (8.5, 5.0),
        )
        for season, week in _weeks(steps, job).items()
    ]


def has_smart_car(job: Job, household: str) -> bool:
    fleet = job.fleet
    row = np.searchsorted(fleet.households, household)
    return fleet.has_smart_cars and bool(fleet.car_kwh[row])


def _finding(name: str, home: pd.Series, job: Job, money: Money) -> str:
    who, smart_car = words.home(name, len(job.fleet)), has_smart_car(job, name)
    sources = [
        (home["pv_kw"] > 0, "pv_savings", "the PV"),
        (home["storage_kwh"] > 0, "storage_savings", "the battery"),
        (smart_car, "car_savings", "smart charging"),
    ]
    parts = [f"{money(home[column])} from {source}" for has, column, source in sources if has]
    if not parts:
        return f"No system is added to {who}, so its bill does not change."
    return (
        f"Under {words.tariff(job.prices.name)}{words.with_error(job.cv)}, with "
        f"{words.system(home['pv_kw'], home['storage_kwh'], smart_car)}, {who} "
        f"{words.saves(home['savings'], money)} {words.period(job.fleet.calendar)}"
        f"{f': {words.listed(parts)}' * (len(parts) > 1)}."
    )


def _homes_drawn(job: Job, chosen: list[str]) -> list[str]:
    """A few of the chosen homes, with preference for those that have a system."""
    if is_few(job):
        return chosen
    owns = has_system(job)[np.searchsorted(job.fleet.households, chosen)]
    return [chosen[place] for place in np.argsort(~owns, kind="stable")[:_MOST_HOMES_DRAWN]]


def dispatch_section(job: Job, frames: Frames) -> Section:
    section, money, table = Section("Dispatch"), Money.of(job), []
    accounts = frames["households"].set_index("household")
    chosen = list(frames["dispatch"]["household"].unique())
    accounts, drawn = accounts.loc[chosen].T, _homes_drawn(job, chosen)
    for number, (name, steps) in enumerate(frames["dispatch"].groupby("household", sort=False)):
        home = accounts[str(name)]
        energy = [f"{home[f'{flow}_kwh']:,.0f}" for flow in ("load", "pv", "import", "export")]
        table.append([name, words.size(home["pv_kw"]), words.size(home["storage_kwh"]), *energy])
        if name in drawn:
            section.items += week_plots(job, steps, number + 1)
        if name in drawn and not is_few(job):  # A few homes have findings of their own.
            section.findings.append(_finding(str(name), home, job, money))
    columns = ["Household", "PV (kW)", "Battery (kWh)"]
    columns += [f"{flow} (kWh)" for flow in ("Load", "PV", "Import", "Export")]
    how = "Totals for the period. dispatch.parquet has every step of these homes."
    if len(drawn) < len(chosen):
        how += f" {len(drawn)} of them are drawn below."
    cells = pd.DataFrame(table, columns=columns)
    cars = frames["dispatch"].groupby("household", sort=False)["car_kwh"].sum()
    if cars.any():
        cells.insert(4, "Of which the car (kWh)", cars.map("{:,.0f}".format).to_numpy())
        how += " In that file and in the plots below, the load leaves the car out."
    section.items.insert(0, TextTable("The chosen homes", how, cells))
    return section
