"""The section that sets a designed tariff beside today's."""

from collections.abc import Collection
from functools import partial
from itertools import zip_longest
from typing import TYPE_CHECKING

import pandas as pd

from dervec.report import style, words
from dervec.report.money import Money
from dervec.report.section import Plot, Section, TextTable
from dervec.studies.few_homes import is_one
from dervec.studies.job import Frames, Job
from dervec.tariffs.prices import Prices
from dervec.tariffs.yaml_form import tariff_from_dict
from dervec.tariffs.yaml_writer import as_dict, as_yaml

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIDES = {"low": "lower", "high": "upper"}


def _draw_prices(job: Job, tariffs: dict[str, Prices], money: Money, figure: "Figure") -> None:
    calendar, panels = job.fleet.calendar, figure.subplots(1, 2, sharey=True)
    minute = calendar.wall_clock.hour * 60 + calendar.wall_clock.minute
    for axes, side in zip(panels, ("buy", "sell"), strict=True):
        for index, (name, prices) in enumerate(tariffs.items()):
            means = (
                pd.Series(getattr(job.fleet.group_prices(prices), side)[0]).groupby(minute).mean()
            )
            style.by_hour(axes, means, 0, calendar.step_hours, label=name)
            axes.patches[-1].set(**style.layered(index, len(tariffs)))
        style.include_zero(axes)
        axes.set_title(side.capitalize())
    panels[0].set_ylabel(money.label("Mean price", "per kWh"))
    panels[0].legend()


def _binding(bounds: pd.DataFrame) -> str:
    held = [
        f"{row.name} is at its {_SIDES[str(row.binds)]} bound"
        for row in bounds[bounds["binds"] != ""].itertuples()
    ]
    if not held:
        return "No bound binds."
    return f"{'These bounds bind' if held[1:] else 'One bound binds'}: {'; '.join(held)}."


def _alignment_finding(before: float, after: float, job: Job) -> str:
    if is_one(job):
        return (
            "One home bears the whole revenue, so every tariff that raises it fits the home "
            "equally well, and these numbers are not a best choice. A design needs many homes."
        )
    money, today = Money.of(job), words.tariff(job.prices.name)
    against = "the same as" if money(before) == money(after) else f"against {money(before)}"
    text = (
        f"The typical misalignment is {money(after)} a year, {against} under {today}. It is the "
        "root mean square of the gap between a home's bill and its wholesale cost plus its share "
        "of the rest of the revenue."
    )
    if after > before and money(before) != money(after):
        text += " So today's tariff follows costs better than the designed one."
    return text


def _prices_caption(tariffs: Collection[Prices]) -> str:
    how = "These are means over the period."
    if any(p.billing.buy_tiers is not None or p.billing.sell_tiers is not None for p in tariffs):
        how += " Under tiers, they are the first tier's."
    if any(prices.demand or prices.fixed_charge for prices in tariffs):
        how += " Fixed and demand charges are not drawn."
    return how


def design_section(job: Job, frames: Frames) -> Section:
    bounds, money, to_year = frames["design"], Money.of(job), job.fleet.calendar.to_year
    (document,) = frames["rates"].attrs["tariffs"].values()
    tariff, numbers = tariff_from_dict(document), bounds[bounds["low"].notna()]
    before, after = to_year * frames["rate_totals"]["rms_alignment"]
    chosen = "; ".join(f"{row.name} = {row.value:.4g}" for row in numbers.itertuples())
    findings = [
        f"The designed tariff has these numbers: {chosen}. {_binding(bounds)}",
        _alignment_finding(before, after, job),
    ]
    cells = bounds.assign(binds=bounds["binds"].replace(_SIDES))
    for column in ("low", "high", "value"):
        cells[column] = bounds[column].map(words.number, na_action="ignore").fillna("")
    cells.columns = pd.Index(
        ["Number", "Lower bound", "Upper bound", "Designed", "Bound that binds"]
    )
    both = {"Today": job.prices, "Designed": job.fleet.prices(tariff)}
    lines = zip_longest(
        *(as_yaml(as_dict(p.tariff)).splitlines() for p in both.values()), fillvalue=""
    )
    how = "A bound binds where the designed number has reached it, and some bill depends on it."
    how += " A rise in a group's bill is for the whole period." * (len(numbers) < len(bounds))
    items: list[Plot | TextTable] = [
        TextTable("The open numbers", how, cells),
        TextTable(
            "Beside today's tariff",
            "The designed tariff is saved in the folder tariffs, from which tariff= reads it.",
            pd.DataFrame(lines, columns=list(both)),
        ),
        Plot(
            "designed_prices",
            "Prices through the day",
            _prices_caption(both.values()),
            partial(_draw_prices, job, both, money),
            (7.5, 3.0),
        ),
    ]
    figures = {
        "rms_alignment": after / to_year,
        "numbers": dict(zip(numbers["name"], numbers["value"], strict=True)),
    }
    return Section("Design", findings, figures, items)
