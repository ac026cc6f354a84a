"""The figures by which a sweep's jobs are compared, and where a summary keeps them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dervec.model.calendar import Calendar
from dervec.report.money import Money

_SHARE, _MONEY = "%", "money"


@dataclass(frozen=True)
class Headline:
    path: str  # into the summary's headline; * stands for each tariff, pattern or kind of home
    name: str
    unit: str = ""
    per: str = ""
    for_period: bool = False  # stored for the period, and shown for a year
    over: str = ""  # a figure beside it, of which it is shown as a share
    instead: str = ""  # a figure beside it, which is shown in its place where a job has one

    @property
    def group(self) -> str:
        """The section of a job's report that it comes from. Bills go with savings."""
        return self.path.split(".")[0].replace("monthly_bill", "savings")

    @property
    def is_money(self) -> bool:
        return self.unit == _MONEY

    def values(self, summary: dict[str, Any]) -> Iterator[tuple[str, float]]:
        """Each value that a job has, with the name that the * stood for."""
        *groups, last = self.path.split(".")
        scale = 100.0 if self.unit == _SHARE else 1.0
        if self.for_period and "days" in summary:
            scale = Calendar(pd.Timestamp(summary["start"]), summary["days"]).to_year
        for outer, group in _find(summary["headline"], groups):
            if (whole := group.get(self.over, 1) or 0) > 0:
                for inner, value in _find(group, [self.instead if self.instead in group else last]):
                    yield outer or inner, scale * value / whole

    def number(self, value: float, money: Money) -> str:
        if self.is_money:
            return money(value)
        if self.unit == _SHARE and self.path.endswith("rate_rise") and value > 100:
            return f"a factor of {1 + value / 100:,.1f}"
        if self.unit == _SHARE:
            return f"{value:z,.1f}%"
        return f"{value:z,.1f} {self.unit}" if self.unit else f"{value:,.0f}"

    def label(self, quantity: str, money: Money) -> str:
        if self.is_money:
            return money.label(quantity, self.per)
        return f"{quantity} ({self.unit})" if self.unit else quantity


def _find(tree: Any, path: list[str], name: str = "") -> Iterator[tuple[str, Any]]:
    if not path:
        if tree is not None:
            yield name, tree
    elif path[0] == "*":
        for key, branch in tree.items():
            yield from _find(branch, path[1:], key)
    elif path[0] in tree:
        yield from _find(tree[path[0]], path[1:], name)


_YEARLY: Any = {"unit": _MONEY, "per": "a year", "for_period": True}
_AT_MOST = "grid_impact.highest_adoption"

HEADLINES = (
    Headline(
        "coordination.*.no_adoption_vca_share", "What one bill saves with no adoption", _SHARE
    ),
    Headline("coordination.*.peak_vca_share", "The most that coordination saves", _SHARE),
    Headline(
        "coordination.*.peak_adoption", "The adoption at which coordination saves most", _SHARE
    ),
    Headline(
        "coordination.*.with_error.peak_share",
        "The most that coordination and a shared forecast save",
        _SHARE,
    ),
    Headline(
        "information.value_of_information.median",
        "The median value of information",
        _MONEY,
        "per kW a year",
    ),
    Headline(f"{_AT_MOST}.peak_import_kw", "The import peak at the highest adoption", "kW"),
    Headline(f"{_AT_MOST}.peak_export_kw", "The export peak at the highest adoption", "kW"),
    Headline(f"{_AT_MOST}.max_ramp_kw", "The steepest hour's rise at the highest adoption", "kW"),
    Headline(f"{_AT_MOST}.cost_shift", "The cost shift at the highest adoption", **_YEARLY),
    Headline(
        "grid_impact.export_passes_import_at.*",
        "The adoption at which exports pass the old import peak",
        _SHARE,
    ),
    Headline("grid_impact.feeder_hosts.*", "The highest adoption that the feeder hosts", _SHARE),
    Headline("grid_impact.settling_point.adoption", "The share that adopts in the end", _SHARE),
    Headline("grid_impact.settling_point.rate_rise", "The rise in rates in the end", _SHARE),
    Headline("sizing.share_with_pv", "The share of homes that buy PV", _SHARE),
    Headline("sizing.share_with_storage", "The share of homes that buy a battery", _SHARE),
    Headline("sizing.pv_kw.median", "The median best size of PV", "kW"),
    Headline("sizing.storage_kwh.median", "The median best size of battery", "kWh"),
    Headline("sizing.npv.median", "The median net present value", _MONEY),
    Headline("sizing.payback_years.median", "The median buyer's payback", "years"),
    Headline("lifetime.npv.median", "The median net present value over the life", _MONEY),
    *(
        Headline(f"lifetime.share_that_pays.{part}", f"The share for which {name} pays", _SHARE)
        for part, name in (("system", "the system"), ("pv", "the PV"), ("storage", "the battery"))
    ),
    Headline("lifetime.payback_years.median", "The median payback, where there is one", "years"),
    Headline("backup.median_hours", "The median home's time in an outage", "hours"),
    Headline("backup.share_24h", "The chance of lasting a day", _SHARE),
    Headline("rates.*.share_paying_more", "The share of customers that pay more", _SHARE),
    Headline("rates.*.p90_change", "The change in the bill at the 90th percentile", **_YEARLY),
    Headline("rates.*.mean_adopter_savings", "The mean adopter's saving", **_YEARLY),
    Headline("rates.*.peak_import_kw", "The group's import peak", "kW"),
    Headline("rates.*.rms_alignment", "The typical misalignment", **_YEARLY),
    Headline("adoption.adoption", "The share with a system in the last year", _SHARE),
    Headline("adoption.storage_adoption", "The share with a battery in the last year", _SHARE),
    Headline("adoption.cost_shift", "The cost shift in the last year", _MONEY),
    Headline("adoption.rate_rise", "The rise in rates that recovers the cost shift", _SHARE),
    Headline("sharing.group_cost", "The group's bill", **_YEARLY),
    Headline("sharing.total_gain.*", "The total gain from sharing", **_YEARLY),
    Headline("sharing.homes_paying_more", "The number of homes that lose by sharing"),
    Headline(
        "savings.*.savings.median",
        "The median home's saving",
        instead="median_with_system",
        **_YEARLY,
    ),
    Headline(
        "savings.*.normalized_savings.median", "The median saving per kW of PV", _MONEY, "a year"
    ),
    Headline("savings.*.total_savings", "The fall in the total bill", _SHARE, over="baseline_cost"),
    Headline("monthly_bill.*.after.total", "The mean bill with the system", _MONEY, "a month"),
    Headline("inputs.meters_kwh", "The metered energy", "kWh"),
)

MEANINGS = {
    "savings": "Where only some homes have a system, the median home is the median of those.",
    "coordination": "Coordination runs every battery for the group's lowest bill. What it saves is "
    "a share of everyone's bill with no PV or battery.",
    "information": "The value of information is what a home's bill rises by as the error of its "
    "forecast goes from 0 to 100%.",
    "grid_impact": "The cost shift is the revenue that the utility loses, less the cost that it "
    "avoids. 'In the end' is once rates have risen to recover it, and no more homes adopt.",
}
