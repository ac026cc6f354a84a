"""The section on what adoption does to the grid, and to other people's bills."""

from typing import Any

import numpy as np
import pandas as pd

from dervec.report import curves, feeder, words
from dervec.report.adopters import Equipment, caution_if_some_add_nothing, who_adopts
from dervec.report.impact_plots import PEAKS, days_plot, peaks_plot, shift_plot
from dervec.report.money import Money
from dervec.report.section import Plot, Section, TextTable
from dervec.report.smart_cars import peak_on_arrival_kw
from dervec.report.spread import Homes
from dervec.studies.few_homes import is_few, is_one
from dervec.studies.job import Frames, Job

_SHOWN_RATES = np.linspace(0, 1, 5)


def _nearest(rows: pd.DataFrame, rates: Any) -> pd.DataFrame:
    known = rows["adoption"].unique()
    return rows[rows["adoption"].isin([known[np.abs(known - rate).argmin()] for rate in rates])]


def _crossing(rows: pd.DataFrame, old_peak_kw: float) -> float | None:
    """The rate at which the export peak first passes the old import peak, between the grid's."""
    rates, exports = rows["adoption"].to_numpy(), rows["peak_export_kw"].to_numpy()
    if not (above := exports > old_peak_kw).any():
        return None
    around = slice(max(int(above.argmax()) - 1, 0), int(above.argmax()) + 1)
    return float(np.interp(old_peak_kw, exports[around], rates[around]))


def _how_many(row: pd.Series, job: Job) -> str:
    if is_few(job):
        return f"{row['adopters']} of the {len(job.fleet)} homes"
    return f"{words.share(row['adoption'])} of homes"


def _peaks_in_words(row: pd.Series, old_peak_kw: float) -> str:
    before, after = words.kw(old_peak_kw), words.kw(row["peak_import_kw"])
    goes = f"stays at {after}" if before == after else f"goes from {before} to {after}"
    exports = f"its export peak is {words.kw(row['peak_export_kw'])}"
    return (
        f"highest draw from the grid (the import peak) {goes}, and "
        f"{exports if row['peak_export_kw'] else 'it never exports'}."
    )


def _passing(rows: pd.DataFrame, old_peak_kw: float, job: Job) -> str:
    """A sentence to end a finding, on when the export peak passes the old import peak."""
    if not rows["peak_export_kw"].any():
        return ""
    if (rate := _crossing(rows, old_peak_kw)) is None:
        return " The export peak stays under the old import peak at every rate that was tried."
    first = rows[rows["peak_export_kw"] > old_peak_kw].iloc[0]
    if not first["adopters"]:
        return " The export peak is above the old import peak even with no adoption."
    when = (
        f"{'by' if rate == rows['adoption'].iloc[0] else 'at about'} {words.share(rate)} adoption"
    )
    if is_few(job):
        when = f"with {_how_many(first, job)} adopting"
    who = who_adopts(first["pattern"], job)
    return f" If {who}, the export peak passes the old import peak {when}."


def _peak_findings(rows: pd.DataFrame, old_peak_kw: float, job: Job) -> list[str]:
    last, equipment = rows.iloc[-1], Equipment.of(job)
    adopting = f"with {_how_many(last, job)} adopting {equipment.added()}"
    if caution_if_some_add_nothing(job):
        adopting = f"with {_how_many(last, job)} adopting"
        if last["adoption"] == 1:
            adopting = "with every system in place"
    findings = [
        f"Under {words.tariff(job.prices.name)}, {adopting}, the group's "
        f"{_peaks_in_words(last, old_peak_kw)}{_passing(rows, old_peak_kw, job)}"
    ]
    if not equipment.controlled.any():
        return findings
    aim = "for the group's lowest bill"
    if feeder.comes_first(job):
        aim = f"for the feeder's limit first, and then {aim},"
    elif not job.fleet.settings.plans:
        aim = "on the group's surplus"
    alone, together = (
        [words.kw(last[f"{prefix}peak_{side}_kw"]) for side in ("import", "export")]
        for prefix in ("", "coordinated_")
    )
    effect = f"makes the import peak {together[0]}"
    if last["peak_export_kw"] or last["coordinated_peak_export_kw"]:
        effect += f" and the export peak {together[1]}"
    if alone == together:
        effect = "changes neither peak"
    return [*findings, f"A coordinator that runs every {equipment.run()} {aim} {effect}."]


def _car_finding(row: pd.Series, on_arrival_kw: float, job: Job) -> str:
    before, after = words.kw(on_arrival_kw), words.kw(row["peak_import_kw"])
    verb = "raises" if row["peak_import_kw"] > on_arrival_kw else "lowers"
    change = f"{verb} the import peak to {after}, from {before} if every car charged on arrival"
    if before == after:
        change = f"leaves the import peak at {after}, as if every car charged on arrival"
    systems = job.fleet.systems
    if systems.pv_kw.any() or systems.storage_kwh.any():
        change += " and all else were the same"
    if is_one(job):
        return f"Smart charging {change.replace('every car', 'the car')}."
    return f"With {_how_many(row, job)} adopting and each acting alone, smart charging {change}."


def _utility_in_words(row: pd.Series, to_year: float, money: Money) -> str:
    lost, avoided = to_year * row["lost_revenue"], to_year * row["avoided_cost"]
    text = f"utility {'loses' if lost >= 0 else 'gains'} {money(abs(lost))} of revenue a year"
    if words.is_nothing(lost):
        text = "utility loses no revenue"
    if np.isnan(avoided):
        return f"{text}."
    if words.is_nothing(avoided):
        return f"{text}, and spends the same on wholesale energy."
    less = "less" if avoided >= 0 else "more"
    return f"{text}, and spends {money(abs(avoided))} {less} on wholesale energy."


def _shift_finding(row: pd.Series, job: Job) -> str:
    money, to_year = Money.of(job), job.fleet.calendar.to_year
    some = 0 < row["adopters"] < job.fleet.customers  # then it matters which
    who = f" ({words.ORDERS[row['pattern']].lower()})" * bool(some)
    text = f"With {_how_many(row, job)} adopting{who}, the {_utility_in_words(row, to_year, money)}"
    if np.isnan(rise := row["rate_rise"]):
        return f"{text} The bills that are left add up to a credit, so no rise makes up for it."
    if rise < -1:
        return f"{text} It would gain even if every bill fell to nothing."
    if words.is_nothing(to_year * row["cost_shift"]):
        return f"{text} No bill has to change."
    unknown = " with no avoided cost counted," * bool(np.isnan(row["avoided_cost"]))
    text += f" To break even,{unknown} every bill would {words.moved(rise, 'rise', 'fall')}"
    if np.isfinite(each := row["non_adopter_bill_rise"]):
        more = f"{money(to_year * abs(each))} {'more' if each >= 0 else 'less'}"
        text += f": {more} a year for the mean home that did not adopt"
    return f"{text}."


def _by_whole_homes(
    sweep: pd.DataFrame, days: pd.DataFrame, homes: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Many rates round to the same few homes. Keep each count once, at its true share."""
    sweep = sweep.drop_duplicates(["pattern", "adopters"])
    days = days.merge(sweep[["pattern", "adoption", "adopters"]])
    sweep, days = (rows.assign(adoption=rows["adopters"] / homes) for rows in (sweep, days))
    return sweep, days


def _settling_finding(point: pd.Series, job: Job, money: Money) -> str:
    equipment, (pv, storage) = Equipment.of(job), map(money, job.options.costs.per_year)
    costs = [f"a kW of PV costs {pv} a year"] * bool(equipment.pv.any())
    costs += [f"a kWh of battery costs {storage} a year"] * bool(equipment.battery.any())
    prices = f"If {words.listed(costs)},"
    if not point["adopters"]:
        return f"{prices} no home gains by adopting at today's rates."
    first, last = words.share(point["first_adoption"]), words.share(point["adoption"])
    today = f"{prices} {first} of homes gain by adopting at today's rates."
    if point["first_adoption"] == 1:
        return today
    has_system = equipment.pv | equipment.battery
    if np.isclose(point["first_adoption"], job.fleet.weights @ has_system / job.fleet.customers):
        return f"{today} Those are all the homes that have a system to adopt."
    if np.isnan(point["rate_rise"]):
        return (
            f"{today} With {last} adopting, the bills that are left add up to a "
            "credit, so no rates recover the utility's loss."
        )
    if point["rate_rise"] < -1:
        return (
            f"{today} With {last} adopting, the utility would gain even if every "
            "price fell to nothing."
        )
    then = f"{today} If rates then change so that the utility breaks even,"
    if not point["settles"]:
        end = "short of full adoption"
        if caution_if_some_add_nothing(job):
            end = "until every system is in place"
        return f"{then} adoption and rates feed each other, and do not settle {end}."
    return (
        f"{then} adoption {'stays' if first == last else 'settles'} at {last}, and prices "
        f"{words.moved(point['rate_rise'], 'rise', 'fall')}."
    )


def _battery_finding(households: pd.DataFrame, job: Job, money: Money) -> list[str]:
    """The settling point takes a system as a whole, in which the PV may carry the battery."""
    (per_kw, per_kwh), to_year = job.options.costs.per_year, job.fleet.calendar.to_year
    homes = Homes(households)
    adds, costs = to_year * homes["storage_savings"], per_kwh * homes["storage_kwh"]
    carried = (
        (to_year * homes["pv_savings"] >= per_kw * homes["pv_kw"])
        & (homes["pv_kw"] > 0)
        & (adds < costs)
    )
    if not (share := homes.mean(carried)):
        return []
    those = homes.where(carried)
    return [
        f"For {words.share(share)} of homes the PV pays but the battery does not. In a year, their "
        f"mean battery {words.adds(those.mean(adds[carried]), money)} and costs "
        f"{money(those.mean(costs[carried]))}. study=adoption lets each home leave it out."
    ]


def _table(rows: pd.DataFrame, job: Job) -> TextTable:
    money, to_year = Money.of(job), job.fleet.calendar.to_year

    def yearly(amounts: pd.Series) -> list[str]:
        return ["-" if np.isnan(amount) else f"{to_year * amount:z,.0f}" for amount in amounts]

    breaks_even = rows["rate_rise"] >= -1
    columns = {"Adoption": [*map(words.share, rows["adoption"])]}
    columns |= {title: [*map(words.kw, rows[column])] for column, title in PEAKS.items()}
    columns[money.label("Cost shift")] = yearly(rows["cost_shift"])
    columns["Rise in bills"] = [*map(curves.rise_in_a_table, rows["rate_rise"])]
    for_others = rows["non_adopter_bill_rise"].where(breaks_even)
    columns[money.label("For a non-adopter")] = yearly(for_others)
    shift = "the revenue that the utility loses, less what it saves at wholesale"
    if rows["avoided_cost"].isna().all():
        shift = "all the revenue that the utility loses, since no wholesale prices were given"
    how = (
        f"Here {who_adopts(rows['pattern'].iloc[0], job)}. Each acts alone, and money is for a "
        f"year. The cost shift is {shift}."
    )
    if not breaks_even.all():
        how += " No rise is given where no prices would let the utility break even."
    return TextTable("Peaks and bills as adoption grows", how, pd.DataFrame(columns))


def _findings(rows: pd.DataFrame, old_peak_kw: float, job: Job, frames: Frames) -> list[str]:
    """`rows` are those of the pattern that is shown."""
    money, equipment, adopting = Money.of(job), Equipment.of(job), rows[rows["adopters"] > 0]
    stays = f"import peak stays at {words.kw(old_peak_kw)}."
    if not equipment.anything.any():
        return [f"There is no PV, battery or smart car to adopt, so the {stays}"]
    if adopting.empty:
        who = "The home adopts at none" if is_one(job) else "No home adopts at any"
        return [f"{who} of these rates. Add 1 to coordination.adoption."]
    middle = _nearest(adopting, [0.5]).iloc[0]
    if is_one(job):  # it has no neighbours, and adopts or does not
        return [
            f"Under {words.tariff(job.prices.name)}, with {equipment.added()}, the home's "
            f"{_peaks_in_words(middle, old_peak_kw)}",
            f"Its {_utility_in_words(middle, job.fleet.calendar.to_year, money)}",
        ]
    findings = [*_peak_findings(rows, old_peak_kw, job), _shift_finding(middle, job)]
    if equipment.pv.any() or equipment.battery.any():  # smart charging alone has no price
        findings.append(_settling_finding(frames["settling_point"].iloc[0], job, money))
        findings += _battery_finding(frames["households"], job, money)
    return findings


def impact_section(job: Job, frames: Frames) -> Section:
    sweep, days, point = frames["impact"], frames["impact_days"], frames["settling_point"].iloc[0]
    if is_few(job):
        sweep, days = _by_whole_homes(sweep, days, len(job.fleet))
    patterns = {str(name): rows for name, rows in sweep.groupby("pattern", sort=False)}
    shown = next(name for name in ("custom", "random", *patterns) if name in patterns)
    rows, load_kwh = patterns[shown], job.fleet.load_summary.zone_load.sum(axis=0)
    old_peak_kw = load_kwh.max(initial=0) / job.fleet.calendar.step_hours
    crossings = {name: _crossing(own, old_peak_kw) for name, own in patterns.items()}
    findings = _findings(rows, old_peak_kw, job, frames)
    figures: dict[str, Any] = {
        "baseline_peak_import_kw": old_peak_kw,
        "export_passes_import_at": crossings,
        "highest_adoption": rows.iloc[-1][["adoption", *PEAKS, "cost_shift"]].to_dict(),
        "settling_point": point[["settles", "first_adoption", "adoption", "rate_rise"]].to_dict(),
    }
    days = _nearest(days[days["pattern"] == shown], _SHOWN_RATES)
    if not sweep["peak_export_kw"].any():
        days = days[days["day"] != "export"]
    items: list[Plot | TextTable] = [days_plot(days, job)]
    if not is_one(job):
        items = [
            _table(_nearest(rows, _SHOWN_RATES), job),
            *items,
            peaks_plot(rows, old_peak_kw, crossings[shown], job),
            shift_plot(sweep, shown, job),
        ]
    if job.fleet.has_smart_cars and (last := rows.iloc[-1])["adopters"]:
        on_arrival_kw = peak_on_arrival_kw(job, shown, last["adopters"])
        figures["highest_adoption"]["on_arrival_peak_import_kw"] = on_arrival_kw
        findings.insert(1, _car_finding(last, on_arrival_kw, job))
    if feeder.limits(job):
        findings += feeder.findings(rows, job)
        figures["feeder_hosts"] = feeder.hosted(rows)
        items += feeder.plots(rows, job)
    return Section("Grid impact", findings + caution_if_some_add_nothing(job), figures, items)
