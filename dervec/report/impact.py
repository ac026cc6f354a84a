"""The section on what adoption does to the grid, and to other people's bills."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dervec.report import feeder, style, words
from dervec.report.money import Money
from dervec.report.section import Plot, Section, TextTable
from dervec.report.smart_cars import peak_on_arrival_kw
from dervec.report.spread import Homes
from dervec.studies.few_homes import is_few, is_one
from dervec.studies.job import Frames, Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_RATES = np.linspace(0, 1, 5)
_MOST_RISE_DRAWN = 2  # it has no bound as the bills that are left near zero
_PEAKS = {
    "peak_import_kw": "Import peak",
    "peak_export_kw": "Export peak",
    "max_ramp_kw": "Steepest hour's rise",
}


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


def _draw_days(days: pd.DataFrame, step_hours: float, figure: "Figure") -> None:
    from matplotlib import colormaps

    kinds = days.groupby("day", sort=False)
    panels = figure.subplots(2, len(kinds), sharex=True, sharey=True, squeeze=False)
    for pair, (kind, day) in zip(panels.T, kinds, strict=True):
        for axes, column in zip(pair, ("grid_kw", "coordinated_grid_kw"), strict=True):
            axes.axhline(0, color=style.GREY, linewidth=0.7)
            for rate, rows in day.groupby("adoption"):
                colour = colormaps["viridis"](0.85 * rows["adoption"].iloc[0])
                hours = np.append(rows["hour"], rows["hour"].iloc[-1] + step_hours)
                shown = {"color": colour, "linewidth": 1.5, "label": f"{rate:.0%}"}
                axes.stairs(rows[column], hours, baseline=None, **shown)
        title = "Mean day" if kind == "mean" else f"Highest {kind}: {day['date'].iloc[0]}"
        pair[0].set_title(title)
        pair[1].set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Hour of the day (local time)")
    for axes, who in zip(panels[:, 0], ("Acting alone", "Coordinated"), strict=True):
        axes.set_ylabel(f"{who}\nFrom the grid (kW)")
    handles = panels[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=5, title="Homes that have adopted")


def _draw_peaks(rows: pd.DataFrame, old_peak_kw: float, figure: "Figure") -> None:
    panels, adoption = figure.subplots(1, 3, sharey=True), 100 * rows["adoption"]
    marker = "o" if len(rows) < 6 else None
    for axes, (column, title) in zip(panels, _PEAKS.items(), strict=True):
        for index, (prefix, who) in enumerate(
            (("", "Acting alone"), ("coordinated_", "Coordinated"))
        ):
            axes.plot(
                adoption, rows[prefix + column], label=who, marker=marker, **style.line(index)
            )
        axes.set(title=title, xlabel=words.ADOPTION)
    panels[1].axhline(old_peak_kw, color=style.GREY, linestyle=":", label="The old import peak")
    if (rate := _crossing(rows, old_peak_kw)) is not None:
        panels[1].plot(100 * rate, old_peak_kw, "ko", label=f"Passed at {rate:.0%}")
    panels[0].set(ylabel="Power (kW)", ylim=(0, None))
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _draw_shift(
    sweep: pd.DataFrame, shown: str, to_year: float, money: Money, figure: "Figure"
) -> None:
    totals, rises = figure.subplots(1, 2)
    rows = sweep[sweep["pattern"] == shown]
    marker = "o" if len(rows) < 6 else None
    known = ("lost_revenue", "avoided_cost", "cost_shift")[
        : 1 if rows["avoided_cost"].isna().all() else 3
    ]
    for index, column in enumerate(known):
        label = column.replace("_", " ").capitalize()
        totals.plot(
            100 * rows["adoption"],
            to_year * rows[column],
            label=label,
            marker=marker,
            **style.line(index),
        )
    for index, (name, own) in enumerate(sweep.groupby("pattern", sort=False)):
        label = words.ORDERS[str(name)]
        rises.plot(
            100 * own["adoption"],
            100 * own["rate_rise"],
            label=label,
            marker=marker,
            **style.line(index + 3),
        )
    totals.yaxis.set_major_formatter("{x:,.0f}")
    totals.set(xlabel=words.ADOPTION, ylabel=money.label("Amount", "per year"))
    rises.set(xlabel=words.ADOPTION, ylabel="Rise in every bill (%)", xlim=totals.get_xlim())
    if sweep["rate_rise"].max() > _MOST_RISE_DRAWN:
        rises.set_ylim(100 * min(sweep["rate_rise"].min(), 0), 100 * _MOST_RISE_DRAWN)
    totals.legend()
    rises.legend()


def _how_many(row: pd.Series, job: Job) -> str:
    if is_few(job):
        return f"{row['adopters']} of the {len(job.fleet)} homes"
    return f"{row['adoption']:.0%} of homes"


def _peaks_in_words(row: pd.Series, old_peak_kw: float) -> str:
    return (
        f"highest draw from the grid (the import peak) goes from {words.kw(old_peak_kw)} to "
        f"{words.kw(row['peak_import_kw'])}, and its export peak is "
        f"{words.kw(row['peak_export_kw'])}."
    )


def _peak_findings(rows: pd.DataFrame, old_peak_kw: float, job: Job) -> list[str]:
    last, rate = rows.iloc[-1], _crossing(rows, old_peak_kw)
    passes = "The export peak stays under the old import peak at every rate that was tried."
    if rate is not None:
        when = f"{'by' if rate == rows['adoption'].iloc[0] else 'at about'} {rate:.0%} adoption"
        if is_few(job):
            first = rows[rows["peak_export_kw"] > old_peak_kw].iloc[0]
            when = f"with {_how_many(first, job)} adopting"
        who = words.WHO_ADOPTS[last["pattern"]]
        passes = f"If {who}, the export peak passes the old import peak {when}."
    systems, smart_cars = job.fleet.systems, job.fleet.has_smart_cars
    added = words.added(systems.pv_kw, systems.storage_kwh, smart_cars)
    aim = "for the group's lowest bill"
    if feeder.comes_first(job):
        aim = f"for the feeder's limit first, and then {aim},"
    findings = [
        f"Under {job.prices.name}, with {_how_many(last, job)} adopting {added}, "
        f"the group's {_peaks_in_words(last, old_peak_kw)} {passes}",
        f"A coordinator that runs every {words.controlled(systems.storage_kwh, smart_cars)} {aim} "
        "makes those peaks "
        f"{words.kw(last['coordinated_peak_import_kw'])} and "
        f"{words.kw(last['coordinated_peak_export_kw'])}.",
    ]
    return findings if systems.storage_kwh.any() or smart_cars else findings[:1]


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
    if np.isnan(avoided):
        return f"{text}."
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
    unknown = " with no avoided cost counted," * bool(np.isnan(row["avoided_cost"]))
    change = f"{'rise' if rise >= 0 else 'fall'} by {abs(rise):.1%}"
    text += f" To break even,{unknown} every bill would {change}"
    if np.isfinite(each := row["non_adopter_bill_rise"]):
        text += f": {money(to_year * abs(each))} a year for the mean home that did not adopt"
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
    pv, storage = (money(cost) for cost in job.options.costs.per_year)
    prices = f"If a kW of PV costs {pv} a year and a kWh of battery {storage},"
    if not point["adopters"]:
        return f"{prices} no home gains by adopting at today's rates."
    today = f"{prices} {point['first_adoption']:.0%} of homes gain by adopting at today's rates."
    if point["first_adoption"] == 1:
        return today
    if np.isnan(point["rate_rise"]):
        return (
            f"{today} With {point['adoption']:.0%} adopting, the bills that are left add up to a "
            "credit, so no rates recover the utility's loss."
        )
    if point["rate_rise"] < -1:
        return (
            f"{today} With {point['adoption']:.0%} adopting, the utility would gain even if every "
            "price fell to nothing."
        )
    if not point["settles"]:
        return (
            f"{today} If rates then change to recover the utility's loss, adoption and rates "
            "feed each other, and do not settle short of full adoption."
        )
    return (
        f"{today} If rates then change to recover the utility's loss, adoption settles at "
        f"{point['adoption']:.0%}, with every price "
        f"{abs(point['rate_rise']):.1%} {'higher' if point['rate_rise'] >= 0 else 'lower'}."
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
        f"For {words.share(share)} of homes the PV pays but the battery does not: on average it "
        f"{words.adds(those.mean(adds[carried]), money)} a year, and costs "
        f"{money(those.mean(costs[carried]))}. study=adoption lets each home leave it out."
    ]


def _table(rows: pd.DataFrame, to_year: float, money: Money) -> pd.DataFrame:
    def cells(values: pd.Series, form: str) -> list[str]:
        return ["-" if np.isnan(value) else format(value, form) for value in values]

    columns = {"Adoption": cells(rows["adoption"], ".0%")}
    columns |= {title: [*map(words.kw, rows[column])] for column, title in _PEAKS.items()}
    columns[money.label("Cost shift")] = cells(to_year * rows["cost_shift"], "z,.0f")
    columns["Rise in bills"] = cells(rows["rate_rise"], "z.1%")
    rise = to_year * rows["non_adopter_bill_rise"]
    return pd.DataFrame(columns | {money.label("For a non-adopter"): cells(rise, "z,.0f")})


def impact_section(job: Job, frames: Frames) -> Section:
    sweep, point, calendar = frames["impact"], frames["settling_point"].iloc[0], job.fleet.calendar
    money, to_year = Money.of(job), calendar.to_year
    days = frames["impact_days"]
    if is_few(job):
        sweep, days = _by_whole_homes(sweep, days, len(job.fleet))
    patterns = {str(name): rows for name, rows in sweep.groupby("pattern", sort=False)}
    shown = next(name for name in ("custom", "random", *patterns) if name in patterns)
    rows = patterns[shown]
    old_peak_kw = job.fleet.load_summary.zone_load.sum(axis=0).max(initial=0) / calendar.step_hours
    adopting, smart_cars = rows[rows["adopters"] > 0], job.fleet.has_smart_cars
    middle = _nearest(adopting if len(adopting) else rows, [0.5]).iloc[0]
    findings = [
        *_peak_findings(rows, old_peak_kw, job),
        _shift_finding(middle, job),
    ]
    if job.fleet.systems.pv_kw.any() or job.fleet.systems.storage_kwh.any() or not smart_cars:
        findings.append(_settling_finding(point, job, money))  # smart charging alone has no price
        findings += _battery_finding(frames["households"], job, money)
    figures: dict[str, Any] = {
        "baseline_peak_import_kw": old_peak_kw,
        "export_passes_import_at": {n: _crossing(own, old_peak_kw) for n, own in patterns.items()},
        "highest_adoption": rows.iloc[-1][["adoption", *_PEAKS, "cost_shift"]].to_dict(),
        "settling_point": point[["settles", "first_adoption", "adoption", "rate_rise"]].to_dict(),
    }
    who = f"Here {words.WHO_ADOPTS[shown]}."
    aim = "lowers the bill, and does not aim at the peaks"
    if feeder.comes_first(job):
        aim = "keeps to the feeder's limit as far as it can, and then lowers the bill"
    days = _nearest(days[days["pattern"] == shown], _SHOWN_RATES)
    if not sweep["peak_export_kw"].any():
        days = days[days["day"] != "export"]
    items: list[Plot | TextTable] = [
        TextTable(
            "Peaks and bills as adoption grows",
            f"{who} Each acts alone, and money is for a year. The cost shift is the revenue that "
            "the utility loses, less what it saves at wholesale.",
            _table(_nearest(rows, _SHOWN_RATES), to_year, money),
        ),
        Plot(
            "group_days",
            "The group's mean day and its worst days",
            f"All homes' flows added up. Below zero, the group exports. {who}",
            partial(_draw_days, days, calendar.step_hours),
            (8.5, 5.2),
        ),
        Plot(
            "peaks",
            "Peaks against adoption",
            "A feeder that was built for the old import peak may need work once exports pass it. "
            f"The coordinator {aim}. {who}",
            partial(_draw_peaks, rows, old_peak_kw),
            (8.5, 3.4),
        ),
        Plot(
            "cost_shift",
            "The cost shift",
            f"Left: the utility's side, if {words.WHO_ADOPTS[shown]}. The avoided cost is what it "
            "saves at wholesale. Right: how far every bill must rise to recover the cost shift. "
            "The best savers are the homes that save the most per kW of PV.",
            partial(_draw_shift, sweep, shown, to_year, money),
            (8.0, 3.4),
        ),
    ]
    if is_one(job):  # it has no neighbours, and adopts or does not
        findings = [
            f"Under {job.prices.name}, the home's {_peaks_in_words(middle, old_peak_kw)}",
            f"Its {_utility_in_words(middle, to_year, money)}",
        ]
        if not middle["adopters"]:
            findings = ["The home adopts at none of these rates. Add 1 to coordination.adoption."]
        items = [item for item in items if isinstance(item, Plot) and item.name == "group_days"]
    if smart_cars and (last := rows.iloc[-1])["adopters"]:
        on_arrival_kw = peak_on_arrival_kw(job, shown, last["adopters"])
        figures["highest_adoption"]["on_arrival_peak_import_kw"] = on_arrival_kw
        findings.insert(1, _car_finding(last, on_arrival_kw, job))
    if feeder.limits(job):
        findings += feeder.findings(rows, job)
        figures["feeder_hosts"] = feeder.hosted(rows)
        items += [feeder.plot(rows, job)] * (not is_one(job))
    return Section("Grid impact", findings, figures, items)
