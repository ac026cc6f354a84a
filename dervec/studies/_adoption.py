"""Adoption year by year, as prices and tariffs change."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dervec.array_types import Floats
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.revenue import first_year
from dervec.engine.settings import Settings, check_count
from dervec.errors import InputError, some, warn
from dervec.model import weights
from dervec.model.costs import Costs
from dervec.model.diffusion import DGEN_IMITATION, DGEN_INNOVATION, Ceiling, Diffusion
from dervec.model.technology import check_fraction, warn_if_percent
from dervec.population.population import Population
from dervec.studies import customer_groups as groups
from dervec.studies._lifetime import Lifetimes, Purchases
from dervec.studies._savings import check_currencies
from dervec.studies.cost_shift import rate_rise, warn_about_negative_rates
from dervec.studies.costs import KEYS as COST_KEYS
from dervec.studies.costs import checked_costs, costs_from
from dervec.studies.job import Config, Frames, Job
from dervec.studies.no_system import with_no_system
from dervec.studies.tables import home_frame, per_year
from dervec.tariffs.forms import Policy
from dervec.tariffs.prices import Prices

KEYS = "adoption", *COST_KEYS
_MOST_YEARS = 200
_CHOICES = 0.0, 1.0  # the share of its battery that a home buys with its PV


def _check_years(key: str, years: Sequence[Any]) -> None:
    for year in years:
        if isinstance(year, bool) or not isinstance(year, Integral) or not 999 < int(year) < 10_000:
            raise InputError(f"{key} takes whole years such as 2025, not {year!r:.40}.")
    for before, after in pairwise(years):
        if after <= before:
            raise InputError(f"{key} has {after} after {before}. List the years from the earliest.")


def _years(given: Iterable[int] | str | int) -> tuple[int, ...]:
    if isinstance(given, str) and (
        ends := re.fullmatch(r"(\d+) ?(?:-|–|to) ?(\d+)", given.strip())
    ):
        _check_years("adoption.years", list(dict.fromkeys(map(int, ends.groups()))))
        given = range(int(ends[1]), int(ends[2]) + 1)[: _MOST_YEARS + 1]
    years: Any = [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
    _check_years("adoption.years", years)
    if not 0 < len(years) <= _MOST_YEARS or years[-1] - years[0] >= len(years):
        raise InputError(
            f"adoption.years must be 1 to {_MOST_YEARS} years in a row, from the earliest, such as "
            "2025-2040, or range(2025, 2041) in Python."
        )
    return tuple(map(int, years))


def _in_force(tariffs: Mapping[int, Any], years: Sequence[int]) -> dict[int, Any]:
    """The tariffs that apply in some of these years, by the year in which each begins."""
    tariffs = {int(year) if str(year).isdecimal() else year: each for year, each in tariffs.items()}
    _check_years("adoption.tariffs", starts := list(tariffs))
    if not starts or starts[0] > years[0]:
        raise InputError(
            f"There is no tariff for {years[0]}. Give adoption.tariffs one that begins by then, or "
            "start adoption.years later."
        )
    first = max(start for start in starts if start <= years[0])
    if unused := [start for start in starts if not first <= start <= years[-1]]:
        warn(f"The tariff of {some(unused)} is not used: it applies in none of adoption.years.")
    return {int(start): tariffs[start] for start in starts if start not in unused}


@dataclass(frozen=True)
class Scenario:
    """`adoption` explains these. A job's tariffs begin in the years in `starts`."""

    starts: tuple[int, ...]
    years: tuple[int, ...]
    costs: Costs
    diffusion: Diffusion
    cost_decline: float
    initial: float
    keep_tariff_years: int
    feedback: bool
    by: tuple[str, ...]

    def __post_init__(self) -> None:
        check_fraction("adoption.cost_decline", self.cost_decline, -0.5)
        if self.cost_decline == 1:
            raise InputError("adoption.cost_decline of 1 makes systems free. For 1%, write 0.01.")
        warn_if_percent("adoption.cost_decline", self.cost_decline, 0.3)
        check_fraction("adoption.initial", self.initial)
        check_count("adoption.keep_tariff_years", self.keep_tariff_years, 0)
        if not isinstance(self.feedback, bool):
            raise InputError(f"adoption.feedback must be true or false, not {self.feedback!r}.")


def tariffs_in(config: Config) -> dict[int, Any]:
    """Those of `adoption.tariffs` that are used. With none, the usual tariff applies throughout."""
    if (given := config["adoption"]["tariffs"]) is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError("Give adoption.tariffs by year, as in 'adoption.tariffs={2025:nem2}'.")
    return _in_force(given, _years(config["adoption"]["years"]))


def options(config: Config) -> Scenario:
    keys, years = config["adoption"], _years(config["adoption"]["years"])
    return Scenario(
        tuple(tariffs_in(config)) or years[:1],
        years,
        costs_from(config),
        Diffusion(keys["innovation"], keys["imitation"], keys["ceiling"]),
        *(keys[key] for key in ("cost_decline", "initial", "keep_tariff_years", "feedback")),
        groups.names_in(keys["by"]),  # type: ignore[call-arg]
    )


def check(job: Job) -> None:
    check_currencies(job.tariffs)
    Purchases(Job(job.fleet, job.tariffs, options=job.options.costs))
    if not (job.options.diffusion.innovation or job.options.initial):
        warn("Nobody can adopt, since adoption.innovation and adoption.initial are both 0.")
    for name in job.options.by:
        groups.attribute(home_frame(job.fleet), name, "adoption.by")


def tariff_names(job: Job) -> list[str]:
    """Different tariffs that share a name are told apart by the years in which they begin."""
    return [
        f"{own.name} of {start}"
        if any(
            each.name == own.name and each.fingerprint != own.fingerprint for each in job.tariffs
        )
        else own.name
        for start, own in zip(job.options.starts, job.tariffs, strict=True)
    ]


class _Tariff:
    """What each home would choose under one tariff, and what the utility would then see."""

    def __init__(self, fleet: Fleet, prices: Prices, costs: Costs) -> None:
        self.lifetimes = Lifetimes(Job(fleet, [prices], options=costs))
        to_year, has_pv = per_year(fleet), fleet.population.existing_pv
        before = with_no_system(fleet, prices) if has_pv else first_year(fleet, prices, None)
        after = [first_year(fleet, prices, share) for share in _CHOICES]
        self.baseline = to_year * before.bill
        self.bill = to_year * np.array([each.bill for each in after])  # [choices, homes]
        avoided = [before.wholesale_cost - each.wholesale_cost for each in after]
        self.avoided_cost = to_year * np.nan_to_num(avoided)


class _Adopters:
    """Each home's share that has adopted, and each year's new adopters as sums."""

    def __init__(self, fleet: Fleet, tariffs: list[_Tariff]) -> None:
        self._weights, self._tariffs = fleet.weights, tariffs
        self.share, self.storage_share = np.zeros((2, len(fleet)))
        self._cohorts: list[tuple[int, int, Floats]] = []

    def grow_to(self, share: Floats, with_storage: np.ndarray, year: int, tariff: int) -> None:
        new = share - self.share
        self.share, self.storage_share = share, self.storage_share + new * with_storage
        customers = self._weights * new
        by_choice = customers * np.array([~with_storage, with_storage])
        sums = [
            [
                customers @ each.baseline,
                (by_choice * each.bill).sum(),
                (by_choice * each.avoided_cost).sum(),
            ]
            for each in self._tariffs
        ]
        self._cohorts.append((year, tariff, np.array(sums)))

    def lost_and_avoided(self, year: int, tariff: int, keep_years: int) -> tuple[float, float]:
        """At the first year's prices. With no system, adopters would be on this year's tariff."""
        lost = avoided = 0.0
        for adopted, first_tariff, sums in self._cohorts:
            _, bill, saved = sums[first_tariff if year - adopted < keep_years else tariff]
            lost, avoided = lost + sums[tariff, 0] - bill, avoided + saved
        return lost, avoided


def frames(job: Job) -> Frames:
    fleet, scenario, systems = job.fleet, job.options, job.fleet.systems
    if fleet.population.wholesale is None:
        warn(
            "Without data.wholesale the avoided cost is unknown, so the cost shift is all of the "
            "lost revenue, and is overstated."
        )
    if fleet.has_smart_cars:
        warn("A system's savings include smart charging, which adopters take on with it.")
    tariffs = [_Tariff(fleet, prices, scenario.costs) for prices in job.tariffs]
    adopters, homes, each = _Adopters(fleet, tariffs), home_frame(fleet), fleet.weights
    could_adopt = (systems.pv_kw > 0) | (systems.storage_kwh > 0)
    attributes = {name: groups.attribute(homes, name, "adoption.by") for name in scenario.by}
    members = list(
        groups.members({n: groups.by_attribute(v, each) for n, v in attributes.items()}, each)
    )
    rows, group_rows, fed_back, names = [], [], 1.0, tariff_names(job)
    for age, year in enumerate(scenario.years):
        number = int(np.searchsorted(scenario.starts, year, side="right")) - 1
        grown, cost_level = (
            (1 + scenario.costs.rate_growth) ** age,
            (1 - scenario.cost_decline) ** age,
        )
        with_storage, payback = tariffs[number].lifetimes.choices(grown * fed_back, cost_level)
        share = adopters.share if age else float(scenario.initial) * could_adopt
        share = scenario.diffusion.a_year_on(share, scenario.diffusion.ceiling_at(payback))
        adopters.grow_to(share, with_storage, year, number)
        lost, avoided = adopters.lost_and_avoided(year, number, scenario.keep_tariff_years)
        revenue = grown * (each @ tariffs[number].baseline - lost)
        rise = float(rate_rise(np.array(grown * lost - avoided), revenue))
        median = weights.median(np.nan_to_num(payback, nan=np.inf), each * could_adopt)
        rows.append(
            {
                "year": year,
                "tariff": names[number],
                "adoption": weights.mean(share, each),
                "storage_adoption": weights.mean(adopters.storage_share, each),
                "pv_kw": weights.total(share * systems.pv_kw, each),
                "storage_kwh": weights.total(adopters.storage_share * systems.storage_kwh, each),
                "median_payback_years": median if np.isfinite(median) else np.nan,
                "lost_revenue": grown * lost,
                "cost_shift": grown * lost - avoided,
                "rate_rise": rise,
                "price_level": grown * fed_back,
                "cost_level": cost_level,
            }
        )
        for by, group, inside in members:
            means = (weights.mean(s[inside], each[inside]) for s in (share, adopters.storage_share))
            group_rows.append((year, by, group, each[inside].sum(), *means))
        if scenario.feedback and year < scenario.years[-1]:
            if rise > -1:
                fed_back = 1 + rise
            else:
                warn(
                    "In some years no prices recover the cost shift, so feedback keeps them at the "
                    "last level that did."
                )
    warn_about_negative_rates(path := pd.DataFrame(rows))
    columns = ["year", "by", "group", "customers", "adoption", "storage_adoption"]
    by_group = {"adoption_groups": pd.DataFrame(group_rows, columns=columns)} if members else {}
    return {"adoption": path} | by_group


def adoption(
    population: Population,
    tariffs: Mapping[int, Policy] | Policy,
    years: Iterable[int] | str,
    costs: Costs | None = None,
    cost_decline: float = 0.03,
    innovation: float = DGEN_INNOVATION,
    imitation: float = DGEN_IMITATION,
    *,
    ceiling: Ceiling = None,
    initial: float = 0.0,
    keep_tariff_years: int = 20,
    feedback: bool = False,
    by: Sequence[str] | str = (),
    settings: Settings | None = None,
) -> pd.DataFrame:
    """Adoption in each year, along Bass curves whose ceilings follow each home's payback.

    The default rates and ceilings are borrowed from NREL's dGen, so the result is a scenario. The
    population remembers its bills, and another scenario on the same tariffs solves nothing.

    Args:
        population: The households, with any weights.
        tariffs: Each tariff by the year in which it begins, or one for all years.
        years: Years in a row, such as `range(2025, 2041)`.
        costs: What a system costs in the first year. Its `rate_growth` raises the tariffs' prices.
        cost_decline: The share by which every cost falls each year.
        innovation: The Bass curve's p.
        imitation: Its q.
        ceiling: The share that adopts in the end, or a dict of such shares by years of payback.
        initial: The share of each home that has adopted at the start.
        keep_tariff_years: For how long adopters keep the tariff under which they adopted.
        feedback: Whether each year's prices recover the cost shift of the year before.
        by: Attributes. Each of their groups gets a column of its adoption, named "by: group".
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each `year`, as at its end, with its `tariff`. `adoption` is the share of
        customers with a system, and `storage_adoption` with a battery. `pv_kw` and `storage_kwh`
        are installed in all. `median_payback_years` is NaN if the median home never gets its money
        back. `lost_revenue` and `cost_shift`, in money a year, and `rate_rise` are before any
        feedback. `price_level` and `cost_level` are multiples of the first year's.

    Examples:
        >>> from dervec import synthetic_population
        >>> path = adoption(synthetic_population(20), {2025: 3, 2027: 1}, range(2025, 2041))
        >>> path.set_index("year")["adoption"].round(2)[[2030, 2040]].tolist()
        [0.01, 0.2]
    """
    fleet, listed = Fleet(population, settings), _years(years)
    is_by_year = isinstance(tariffs, Mapping) and all(str(key)[:1].isdecimal() for key in tariffs)
    by_year: Any = tariffs if is_by_year else {listed[0]: tariffs}
    used = _in_force(by_year, listed)
    scenario = Scenario(
        tuple(used),
        listed,
        checked_costs(costs),
        Diffusion(innovation, imitation, ceiling),
        cost_decline,
        initial,
        keep_tariff_years,
        feedback,
        groups.names_in(by),
    )
    check(job := Job(fleet, [fleet.prices(each) for each in used.values()], options=scenario))
    found = frames(job)
    if "adoption_groups" not in found:
        return found["adoption"]
    by_group = found["adoption_groups"].groupby(["by", "group"], sort=False)["adoption"]
    return found["adoption"].assign(**{": ".join(name): own.to_numpy() for name, own in by_group})  # type: ignore[arg-type]
