"""The tariff, within a template's bounds, whose bills best follow what each home costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from dervec.engine.fleet.fleet import Fleet
from dervec.engine.settings import Settings
from dervec.errors import InputError, some, warn
from dervec.model.technology import check_number
from dervec.population.population import Population
from dervec.studies import customer_groups as groups
from dervec.studies._rates import Compared, RateCase, Terms
from dervec.studies._savings import check_currencies
from dervec.studies.customers import Family
from dervec.studies.design_search import Goal, Search, Trial
from dervec.studies.job import Config, Frames, Job
from dervec.studies.tables import home_frame
from dervec.tariffs.adjust import rounded
from dervec.tariffs.forms import Policy
from dervec.tariffs.tariff import Tariff
from dervec.tariffs.template import Template, TemplateSource, read_template

KEYS = "design", *(f"rates.{key}" for key in ("adoption", "revenue", "residual", "by"))
_BINDS = 100  # times the revenue's tolerance: a group this near to its bound is held by it


@dataclass(frozen=True)
class Brief:
    """`design` explains these."""

    template: Template
    max_rise: float | None
    terms: Terms

    def __post_init__(self) -> None:
        if self.max_rise is not None:
            check_number("design.max_rise", self.max_rise, -np.inf)
            if 0 < self.max_rise < 1:
                warn(f"design.max_rise is money for the period, so {self.max_rise:g} is no share.")


def options(config: Config) -> Brief:
    if (template := config["design"]["template"]) is None:
        raise InputError(
            "study=design needs design.template, a tariff with some numbers left open."
        )
    return Brief(read_template(template), config["design"]["max_rise"], Terms.of(config))


def check(job: Job) -> None:
    if job.fleet.population.wholesale is None:
        raise InputError("design brings bills in line with wholesale costs. Give data.wholesale.")
    job.options.terms.check(job.fleet)
    if (middle := job.options.template.middle).currency:
        check_currencies([job.prices, middle])


def _goal(case: RateCase, max_rise: float | None) -> tuple[Goal, list[str]]:
    """The goal, and the names of the groups whose rise it bounds."""
    customers, homes, each = case.customers, home_frame(case.fleet), case.customers.weights
    load_kwh = customers.of_homes(case.fleet.load_summary.load_kwh)
    groupings = {groups.USAGE: groups.by_usage(load_kwh, each)}
    for name in case.terms.by:
        values = groups.attribute(homes, name, "rates.by").iloc[
            customers.of_homes(homes.index.to_numpy())
        ]
        groupings[groups.own_name(name)] = groups.by_attribute(values, each)
    bounded = [] if max_rise is None else list(groups.members(groupings, each))
    rows = [np.zeros(0, np.intp), *(inside for *_, inside in bounded)]
    shares = np.concatenate([each[inside] / each[inside].sum() for inside in rows])
    layout = shares, np.concatenate(rows), np.cumsum([*map(len, rows)])
    means = csr_array(layout, (len(bounded), len(each)))
    most_bills = means @ case.today.bill + (max_rise or 0)
    names = [f"{name}: {group}" for name, group, _ in bounded]
    return Goal(case.revenue, case.terms.residual, means, most_bills), names


def _check_revenue(case: RateCase, template: Template, least: Trial, most: Trial) -> None:
    for trial, sign, how, mend in (
        (most, -1, "at most", "Raise an upper"),
        (least, 1, "at least", "Lower a lower"),
    ):
        if sign * trial.excess[0] > trial.tolerance:
            gap = trial.excess[0] * case.fleet.customers
            share = f" ({abs(gap / case.revenue):.1%})" if case.revenue else ""
            raise InputError(
                f"{template.source} raises {how} {case.revenue + gap:,.2f}, which is "
                f"{abs(gap):,.2f}{share} {'more than' if gap > 0 else 'short of'} the revenue of "
                f"{case.revenue:,.2f}. {mend} bound, or set rates.revenue."
            )


def _refusal(brief: Brief, trial: Trial, customers: float) -> InputError:
    if brief.max_rise is not None and trial.promise[0] and (slack := trial.least_slack()):
        return InputError(
            f"{brief.template.source} cannot raise the revenue and keep every group's mean rise to "
            f"{brief.max_rise:,g}. The least that it can keep them to is about "
            f"{brief.max_rise + slack:,.2f}. Raise design.max_rise, or widen the "
            "template's bounds."
        )
    return InputError(
        f"{brief.template.source} did not raise the revenue on its own plans: the closest tariff "
        f"missed it by {abs(trial.excess[0]) * customers:,.2f}. Leave the fixed charge open."
    )


class _Designed(NamedTuple):
    case: RateCase
    tariff: Tariff
    bounds: pd.DataFrame


def _design(job: Job) -> _Designed:
    brief, template = job.options, job.options.template
    case = RateCase(job, brief.terms)
    goal, names = _goal(case, brief.max_rise)
    search = Search(case.customers, template, goal)
    (middle,) = search.tried([np.full(len(template.names), 0.5)])
    raises_revenue = (middle.slopes[0] >= 0).astype(float)
    least, most = search.tried([1 - raises_revenue, raises_revenue])
    _check_revenue(case, template, least, most)
    if not (best := search.best([middle, least, most])).is_checked:
        raise _refusal(brief, best, job.fleet.customers)

    tariff = template.filled(values := search.values(best.point))
    tariff = replace(tariff, currency=tariff.currency or job.currency)
    job.fleet.prices(tariff)  # for its warnings, which the search held back
    if idle := [*compress(template.names, best.is_idle)]:
        warn(
            f"{template.source}: no bill depends on {some(idle)}, so the designed value is "
            "arbitrary. State the number instead of leaving it open."
        )
    binds = np.select([best.is_idle, best.point == 0, best.point == 1], ["", "low", "high"], "")
    numbers = {
        "name": template.names,
        "low": template.low,
        "high": template.high,
        "value": [*map(rounded, values)],
        "binds": binds,
    }
    rises = [
        {
            "name": f"mean rise, {name}",
            "high": brief.max_rise,
            "value": brief.max_rise + excess,
            "binds": "high" if excess > -_BINDS * best.tolerance else "",
        }
        for name, excess in zip(names, best.excess[1:], strict=True)
    ]
    return _Designed(
        case, tariff, pd.DataFrame([*pd.DataFrame(numbers).to_dict("records"), *rises])
    )


def frames(job: Job) -> Frames:
    case, tariff, bounds = _design(job)
    (outcome,) = case.customers.under([(Family.of_one(tariff), np.zeros(0))])
    return {"design": bounds} | case.frames([Compared(tariff, np.nan, outcome)])


def design(
    population: Population,
    policy: Policy,
    template: TemplateSource,
    adoption: float | None = None,
    *,
    max_rise: float | None = None,
    by: Sequence[str] | str = (),
    revenue: float | None = None,
    residual: str = "customer",
    settings: Settings | None = None,
) -> Tariff:
    """The tariff with the least weighted mean square of alignment, at today's revenue.

    Args:
        population: The households, with wholesale prices and any weights.
        policy: Today's tariff, or 1 to 4.
        template: A YAML tariff or its dict, with some prices or charges as `{between: [low,
            high]}`.
        adoption: The share of customers that have their system, as in `rates`.
        max_rise: The most by which any group's mean bill may rise, in money for the period.
        by: Attributes whose groups `max_rise` bounds, besides the quartiles of usage.
        revenue: What the weighted bills should raise over the period. The default is today's.
        residual: How the revenue beyond wholesale costs is shared: by "customer" or by "energy".
        settings: The technology, rules, solver and seed.

    Returns:
        The tariff, in today's currency. `write_tariff` saves it, and `rates` compares it.

    Examples:
        >>> from dervec import synthetic_population
        >>> fixed = {"per_month": {"between": [0, 30]}}
        >>> shape = {"buy": {"between": [0.05, 0.5]}, "sell": 0, "fixed_charge": fixed}
        >>> design(synthetic_population(20), 3, shape).fixed_per_month
        30.0
    """
    terms = Terms(adoption, revenue, residual, groups.names_in(by))
    fleet, brief = Fleet(population, settings), Brief(read_template(template), max_rise, terms)
    check(job := Job(fleet, [fleet.prices(policy)], options=brief))
    return _design(job).tariff
