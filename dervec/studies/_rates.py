"""Who pays more and who less under a new tariff, with every battery planned for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dervec.engine.fleet.fleet import Fleet
from dervec.engine.settings import Settings
from dervec.errors import InputError, suggestion, warn
from dervec.model import weights
from dervec.model.technology import check_fraction, check_number
from dervec.population.population import Population
from dervec.studies import customer_groups as groups
from dervec.studies._savings import check_currencies
from dervec.studies.customers import Customers, Family, Outcome
from dervec.studies.job import Config, Frames, Job
from dervec.studies.neutral import neutral_amounts
from dervec.studies.tables import home_frame, per, per_year, with_attributes
from dervec.tariffs.adjust import ADJUSTMENTS, adjusted
from dervec.tariffs.forms import Policy, read_tariff
from dervec.tariffs.tariff import Tariff
from dervec.tariffs.urdb import is_urdb
from dervec.tariffs.yaml_writer import as_dict

Candidates = Policy | Sequence[Policy] | Mapping[str, Policy]
_RESIDUALS = "customer", "energy"
_ROUNDING = 1e-5  # of a bill: neutrality itself is no closer, so a smaller change is none


@dataclass(frozen=True)
class Terms:
    """What `rates` and `design` both take. `rates` explains them."""

    adoption: float | None = None
    revenue: float | None = None
    residual: str = "customer"
    by: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.adoption is not None:
            check_fraction("rates.adoption", self.adoption)
        if self.revenue is not None:
            check_number("rates.revenue", self.revenue)
        if self.residual not in _RESIDUALS:
            raise InputError(
                f"rates.residual cannot be {self.residual!r}. "
                f"{suggestion(self.residual, _RESIDUALS)}"
            )

    @classmethod
    def of(cls, config: Config) -> "Terms":
        keys = config["rates"]
        return cls(keys["adoption"], keys["revenue"], keys["residual"], groups.names_in(keys["by"]))

    def check(self, fleet: Fleet) -> None:
        for name in self.by:
            groups.attribute(home_frame(fleet), name, "rates.by")


@dataclass(frozen=True)
class Comparison:
    candidates: tuple[Tariff, ...]
    neutral: str | None
    terms: Terms

    def __post_init__(self) -> None:
        if self.neutral not in (*ADJUSTMENTS, None):
            mend = suggestion(self.neutral, (*ADJUSTMENTS, "null"))
            raise InputError(f"rates.neutral cannot be {self.neutral!r}. {mend}")
        if self.neutral is None and self.terms.revenue is not None:
            raise InputError("rates.revenue needs an adjustment to reach it. Set rates.neutral.")


def _read_candidates(given: Candidates | None, currency: str | None = None) -> tuple[Tariff, ...]:
    listed: Any = given if isinstance(given, list | tuple) else [given] * (given is not None)
    names: Any = None
    if isinstance(given, Mapping) and not ({"buy", "sell"} & set(given) or is_urdb(given)):
        names, listed = [*map(str, given)], list(given.values())
    if not listed:
        raise InputError("Give the tariffs to compare, as in 'rates.candidates=[a.yaml,b.yaml]'.")
    tariffs = [read_tariff(each, currency=currency) for each in listed]
    names = names or [tariff.name for tariff in tariffs]
    return tuple(
        replace(tariff, name=f"{name} ({number})" if names.count(name) > 1 else name)
        for number, (tariff, name) in enumerate(zip(tariffs, names, strict=True), 1)
    )


def options(config: Config) -> Comparison:
    candidates = _read_candidates(config["rates"]["candidates"], config["currency"])
    return Comparison(candidates, config["rates"]["neutral"], Terms.of(config))


def check(job: Job) -> None:
    job.options.terms.check(job.fleet)
    check_currencies([job.prices, *map(job.fleet.prices, job.options.candidates)])


class Compared(NamedTuple):
    """A candidate as it was billed."""

    tariff: Tariff
    adjustment: float
    outcome: Outcome


class RateCase:
    """Today's bills, beside which candidates are set."""

    def __init__(self, job: Job, terms: Terms) -> None:
        self.fleet, self.terms, self._today = job.fleet, terms, job.prices
        self.customers = Customers(job.fleet, job.prices, terms.adoption)
        (self.today,) = self.customers.under([(Family.of_one(job.prices.tariff), np.zeros(0))])
        todays = float(self.customers.weights @ self.today.bill)
        self.revenue = todays if terms.revenue is None else terms.revenue

    def _rows(self, candidate: Compared) -> pd.DataFrame:
        customers, fleet, outcome = self.customers, self.fleet, candidate.outcome
        alignments = [customers.alignment(o, self.terms.residual) for o in (self.today, outcome)]
        current, bill = (customers.blended(each.bill) for each in (self.today, outcome))
        columns = {
            "household": fleet.ids["household"],
            "candidate": candidate.tariff.name,
            "weight": fleet.weights,
            "adopted": customers.adopted,
            "current_bill": current,
            "bill": bill,
            "change": bill - current,
            "adjustment": candidate.adjustment,
            "current_alignment": customers.blended(alignments[0]),
            "alignment": customers.blended(alignments[1]),
            "zone": fleet.ids["zone"],
            "load_kwh": fleet.load_summary.load_kwh,
            "current_baseline_bill": self.today.bill[: len(fleet)],
            "baseline_bill": outcome.bill[: len(fleet)],
            "baseline_alignment": alignments[1][: len(fleet)],
        }
        return with_attributes(pd.DataFrame(columns), fleet)

    def homes(self, candidates: Sequence[Compared]) -> pd.DataFrame:
        frame = pd.concat(map(self._rows, candidates), ignore_index=True)
        frame.attrs["tariffs"] = {each.tariff.name: as_dict(each.tariff) for each in candidates}
        return frame

    def totals(self, candidates: Sequence[Compared]) -> pd.DataFrame:
        """A row for today's tariff, and one for each candidate."""
        customers, fleet, rows = self.customers, self.fleet, list[dict[str, Any]]()
        load, adopters = fleet.load_summary.zone_load.sum(axis=0), customers.adopted * fleet.weights
        for tariff, adjustment, outcome in (
            Compared(self._today.tariff, np.nan, self.today),
            *candidates,
        ):
            kw = (load + outcome.change_kwh) / fleet.calendar.step_hours
            saved = outcome.bill[: len(fleet)] - customers.blended(outcome.bill)
            alignment = customers.alignment(outcome, self.terms.residual)
            rows.append(
                {
                    "tariff": tariff.name,
                    "is_current": not rows,
                    "adjustment": adjustment,
                    "revenue": customers.weights @ outcome.bill,
                    "adopters": adopters.sum(),
                    "mean_adopter_savings": saved @ fleet.weights / (adopters.sum() or np.nan),
                    "peak_import_kw": kw.max(initial=0),
                    "peak_export_kw": 0 - kw.min(initial=0),
                    "rms_alignment": weights.mean(alignment**2, customers.weights) ** 0.5,
                }
            )
        return pd.DataFrame(rows)

    def frames(self, candidates: Sequence[Compared]) -> Frames:
        per_year(self.fleet)  # for its warning, since the report's money is for a year
        homes = self.homes(candidates)
        by_group = rate_groups(homes, self.terms.by)
        return {"rates": homes, "rate_groups": by_group, "rate_totals": self.totals(candidates)}


def _compare(job: Job) -> tuple[RateCase, list[Compared]]:
    comparison, kind = job.options, job.options.neutral
    if job.fleet.population.wholesale is None:
        warn("Without data.wholesale a home's marginal cost is unknown, so alignment is NaN.")
    case, tariffs = RateCase(job, comparison.terms), comparison.candidates
    if kind is None:
        outcomes = case.customers.under([(Family.of_one(each), np.zeros(0)) for each in tariffs])
        return case, [
            Compared(t, np.nan, found) for t, found in zip(tariffs, outcomes, strict=True)
        ]
    found = neutral_amounts(case.customers, tariffs, kind, case.revenue)
    compared = [
        Compared(adjusted(tariff, kind, amount), amount, outcome)
        for tariff, (amount, outcome) in zip(tariffs, found, strict=True)
    ]
    for tariff, *_ in compared:
        job.fleet.prices(tariff)  # for its warnings, which the search held back
        if kind == "fixed" and tariff.fixed_per_month + 30 * tariff.fixed_per_day < 0:
            warn(f"{tariff.name} raises the revenue only with a negative fixed charge, a credit.")
    return case, compared


def frames(job: Job) -> Frames:
    case, compared = _compare(job)
    return case.frames(compared)


def rates(
    population: Population,
    policy: Policy,
    candidates: Candidates,
    neutral: str | None = "energy",
    adoption: float | None = None,
    *,
    revenue: float | None = None,
    residual: str = "customer",
    settings: Settings | None = None,
) -> pd.DataFrame:
    """Each home's bill today and under each candidate, once that raises the same revenue.

    Args:
        population: The households, with any weights.
        policy: Today's tariff, or 1 to 4.
        candidates: A tariff, a list of them, or a dict of them by name.
        neutral: What is adjusted. "energy" scales the buy prices, "fixed" adds to the monthly fixed
            charge, "all" scales every price and charge, and None leaves each as it is.
        adoption: The share of customers that have their system, those who save most today first.
            By default, everyone where systems are stated, and otherwise nobody.
        revenue: What the weighted bills should raise over the period. The default is today's.
        residual: How the revenue beyond wholesale costs is shared: by "customer" or by "energy".
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each `household` and `candidate`, with its `weight` and the share of it that has
        `adopted`. In money for the period, `change` is `bill` less `current_bill`. `adjustment` is
        the candidate's factor or amount. `alignment` and `current_alignment` are the bill less the
        home's wholesale cost and its share of the rest. The `baseline` columns are without the
        system. `attrs["tariffs"]` has each adjusted tariff by name, as a dict.

    Examples:
        >>> from dervec import synthetic_population
        >>> fixed = {"buy": 0.2, "sell": 0.05, "fixed_charge": {"per_month": 40}}
        >>> homes = rates(synthetic_population(20), "tiered", fixed, adoption=0.2)
        >>> round(float(homes["adjustment"][0]), 2), int((homes["change"] > 0).sum())
        (0.95, 10)
    """
    fleet, terms = Fleet(population, settings), Terms(adoption, revenue, residual)
    comparison = Comparison(_read_candidates(candidates), neutral, terms)
    check(job := Job(fleet, [fleet.prices(policy)], options=comparison))
    case, compared = _compare(job)
    return case.homes(compared)


def customers_apart(homes: pd.DataFrame) -> pd.DataFrame:
    """A row for each home's customers with no system, and one for those with it."""
    home, adopted = np.arange(len(homes)), homes["adopted"].to_numpy()
    without = {
        "current_bill": homes["current_baseline_bill"].to_numpy(),
        "bill": homes["baseline_bill"].to_numpy(),
        "alignment": homes["baseline_alignment"].to_numpy(),
    }
    customers = np.append(1 - adopted, adopted) * np.tile(homes["weight"], 2)
    # 5 * (1 - 0.8) falls just short of 1, and percentiles differ unless every weight is whole.
    is_whole = np.isclose(customers, customers.round(), rtol=1e-9, atol=0)
    apart = pd.DataFrame(
        {
            name: np.append(alone, per(homes[name].to_numpy() - (1 - adopted) * alone, adopted))
            for name, alone in without.items()
        }
    ).assign(
        home=np.tile(home, 2),
        has_system=np.repeat([0, 1], len(homes)),
        weight=np.where(is_whole, customers.round(), customers),
    )
    return apart[apart["weight"] > 0].reset_index(drop=True)


def rate_groups(homes: pd.DataFrame, by: Sequence[str] | str = ()) -> pd.DataFrame:
    """The changes in bills by group. The two parts of a home that adopts in part count apart.

    Args:
        homes: The result of `rates`.
        by: Attributes to group by, besides usage and adoption. A column of many different numbers
            is cut into quartiles.

    Returns:
        A row for each `candidate`, `by` and `group`, where `by` is "all", "usage", "adoption" or an
        attribute. It has the group's `customers`, and in money for the period their
        `mean_current_bill`, `mean_change`, `p10_change`, `p90_change` and `mean_alignment`.
        `share_paying_more` and `share_paying_less` leave out changes that are only rounding.
    """
    rows = []
    for candidate, own in homes.groupby("candidate", sort=False):
        apart = customers_apart(own)
        home, each = apart["home"].to_numpy(), apart["weight"].to_numpy()
        current, bill, alignment = apart[["current_bill", "bill", "alignment"]].to_numpy().T
        change = bill - current
        sign = np.sign(change) * (np.abs(change) > _ROUNDING * np.abs(current))
        groupings = {
            groups.EVERYONE: groups.Groups(["all customers"], 0 * home),
            groups.USAGE: groups.by_usage(own["load_kwh"].to_numpy()[home], each),
            groups.ADOPTION: groups.Groups(
                ["non-adopters", "adopters"], apart["has_system"].to_numpy()
            ),
        }
        for name in groups.names_in(by):
            values = groups.attribute(own, name, "rates.by").iloc[home]
            groupings[groups.own_name(name)] = groups.by_attribute(values, each)
        for name, group, inside in groups.members(groupings, each):
            customers = each[inside]
            low, high = weights.quantiles(change[inside], customers, [0.1, 0.9])
            rows.append(
                {
                    "candidate": candidate,
                    "by": name,
                    "group": group,
                    "customers": customers.sum(),
                    "mean_current_bill": weights.mean(current[inside], customers),
                    "mean_change": weights.mean(change[inside], customers),
                    "p10_change": low,
                    "p90_change": high,
                    "share_paying_more": weights.mean(sign[inside] > 0, customers),
                    "share_paying_less": weights.mean(sign[inside] < 0, customers),
                    "mean_alignment": weights.mean(alignment[inside], customers),
                }
            )
    return pd.DataFrame(rows)
