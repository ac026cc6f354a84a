"""Every analysis of the paper, from one pass over the households."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dervec.engine.fleet.evaluate import Case, at_error_levels
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.series import step_series
from dervec.engine.settings import Settings
from dervec.errors import warn
from dervec.model.forecast import ERROR_LEVELS
from dervec.population.population import Population
from dervec.studies._coordination import Sweep, coordination_frame
from dervec.studies._information import information_frame
from dervec.studies._savings import correlations, savings_frames
from dervec.studies.job import Frames, Job
from dervec.studies.tables import home_frame
from dervec.tariffs.currency import same_currency
from dervec.tariffs.forms import POLICIES, Policy, built_in_policy
from dervec.tariffs.prices import Prices


def _compared_tariffs(fleet: Fleet, main: Prices) -> list[Prices]:
    if main.currency and not same_currency(main.currency, "USD"):
        warn(
            f"{main.name} is in {main.currency} and the built-in policies are in USD, so they "
            "were left out of the comparison."
        )
        return [main]
    has_wholesale = fleet.population.wholesale is not None
    possible = [n for n in POLICIES if has_wholesale or not built_in_policy(n).needs_wholesale]
    if len(possible) < len(POLICIES):
        warn("Policies 1 and 2 need data.wholesale, so they were left out of the comparison.")
    tariffs = [main if n == main.policy else fleet.prices(n) for n in possible]
    if main.name in [prices.name for prices in tariffs] and not main.policy:
        main = replace(main, tariff=replace(main.tariff, name=f"{main.name} (own)"))
    return tariffs if main.policy else [*tariffs, main]


def _load_profiles(fleet: Fleet) -> pd.DataFrame:
    """Each household's mean load, the share of it in the retail TOU's peak hours, and its size."""
    loads = fleet.load_summary
    return home_frame(
        fleet,
        mean_kw=loads.load_kwh / len(fleet.calendar.hours),
        peak_share=loads.peak_hours_kwh / loads.import_kwh,
        system_kw=fleet.systems.pv_kw,
    )


def _rates(fleet: Fleet, tariffs: list[Prices]) -> pd.DataFrame:
    """Each tariff's prices in every step, as the mean over households."""
    steps = fleet.calendar.steps
    return pd.concat(
        (
            pd.DataFrame({"tariff": p.name, "timestamp": steps, "buy": p.buy[0], "sell": p.sell[0]})
            for p in map(fleet.group_prices, tariffs)
        ),
        ignore_index=True,
    )


def _example_day(fleet: Fleet, prices: Prices) -> pd.DataFrame:
    """The median home with a system, on the sunniest of the days with the widest price range."""
    systems = fleet.systems
    has_system = (systems.pv_kw > 0) | (systems.storage_kwh > 0)
    order = np.argsort(systems.pv_kw, kind="stable")
    customers = (fleet.weights * (has_system | ~has_system.any()))[order].cumsum()
    home = order[np.searchsorted(customers, customers[-1] / 2, side="right")]
    year, calendar = step_series(fleet, Case(prices), np.array([home])), fleet.calendar
    names = "load", "pv", "buy", "sell", "action", "state", "grid", "car"
    by_day = {name: year[name].reshape(calendar.days, -1) for name in names}
    spread = np.ptp(by_day["buy"], axis=1)
    day = int(np.argmax((1 + by_day["pv"].sum(axis=1)) * (spread >= np.percentile(spread, 90))))
    steps = calendar.steps[day * calendar.steps_per_day :][: calendar.steps_per_day]
    columns = {name: values[day] for name, values in by_day.items()}
    return pd.DataFrame({"household": fleet.households[home], "timestamp": steps} | columns)


def frames(job: Job) -> Frames:
    fleet, main = job.fleet, job.prices
    compared = replace(job, tariffs=_compared_tariffs(fleet, main))
    others = [*compared.savings_cases, *at_error_levels(main, ERROR_LEVELS)]
    coordination = coordination_frame(job, also=others)
    households = savings_frames(compared)["households"]
    return {
        "households": households,
        "correlations": correlations(households),
        "information": information_frame(fleet, main),
        "coordination": coordination,
        "profiles": _load_profiles(fleet),
        "rates": _rates(fleet, compared.tariffs),
        "example_day": _example_day(fleet, main),
    }


def paper(
    population: Population, policy: Policy = 1, *, settings: Settings | None = None
) -> dict[str, pd.DataFrame]:
    """Every analysis of the paper, from one pass over the households.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff, for information and coordination. Savings are also found
            under each of the four policies that the inputs allow.
        settings: The technology, rules, solver and seed.

    Returns:
        Frames by name. "households" is that of `savings`, and "correlations", "information" and
        "coordination" those of their functions. "profiles" (mean loads in kW), "rates" (prices
        per kWh) and "example_day" (one home's flows in kWh) lie behind the first three figures.
    """
    fleet = Fleet(population, settings)
    return frames(Job(fleet, [fleet.prices(policy)], options=Sweep.of()))
