"""What chosen homes' systems do, step by step."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from dervec.array_types import Indices
from dervec.engine.fleet.evaluate import Case
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.series import step_series
from dervec.engine.runtime.checkpoints import Columns
from dervec.engine.settings import Settings
from dervec.errors import InputError, suggestion, warn
from dervec.population.population import Population
from dervec.studies.job import Config, Frames, Job
from dervec.studies.tables import with_attributes
from dervec.tariffs.forms import Policy

_MOST_UNNAMED_HOMES = 10
_FLOWS = "load", "pv", "battery", "state", "curtailed", "grid"

Households = Iterable[object] | str | int | None


def chosen_rows(job: Job) -> Indices:
    fleet, households = job.fleet, job.options
    if households is None:
        if len(fleet) > _MOST_UNNAMED_HOMES:
            warn(
                f"Only the first {_MOST_UNNAMED_HOMES} of {len(fleet):,} homes are dispatched. "
                "Name others in dispatch.households."
            )
        return np.arange(min(len(fleet), _MOST_UNNAMED_HOMES))
    several = isinstance(households, Iterable) and not isinstance(households, str)
    names = list(dict.fromkeys(map(str, households if several else [households])))
    if not names:
        raise InputError("dispatch.households must name at least one household.")
    rows = pd.Index(fleet.households).get_indexer(pd.Index(names))
    if (rows < 0).any():
        name, excluded = names[int(rows.argmin())], dict(fleet.population.excluded.to_numpy())
        if name in excluded:
            raise InputError(
                f"The household '{name}' was excluded: {excluded[name]}. Choose another."
            )
        raise InputError(
            f"dispatch.households: there is no household '{name}'. "
            f"{suggestion(name, fleet.households[:10_000])}"
        )
    return rows


def options(config: Config) -> Households:
    households: Households = config["dispatch"]["households"]
    return households


def steps_frame(fleet: Fleet, rows: Indices, found: Columns) -> pd.DataFrame:
    steps = fleet.calendar.steps
    columns = {
        "household": pd.array(fleet.households[rows], str).repeat(len(steps)),
        "timestamp": steps[np.tile(np.arange(len(steps)), len(rows))],
    }
    columns |= {f"{name}_kwh": found[name].ravel() for name in _FLOWS}
    columns |= {name: found[name].ravel() for name in ("buy", "sell")}
    return pd.DataFrame(columns | {"car_kwh": found["car"].ravel()})


def frames(job: Job) -> Frames:
    fleet, rows = job.fleet, chosen_rows(job)
    found = step_series(fleet, Case(job.prices, job.cv), rows)
    fleet.count_solved(len(rows))
    steps = steps_frame(fleet, rows, found)
    return {"dispatch": with_attributes(steps, fleet, rows.repeat(len(fleet.calendar.steps)))}


def dispatch(
    population: Population,
    policy: Policy = 1,
    households: Households = None,
    *,
    cv: float = 0.0,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """Chosen homes' flows in every step.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff.
        households: The ids of the homes. The default is the first ten.
        cv: The level of forecast error; 0.5 means 50%.
        settings: The technology, rules, solver and seed.

    Returns:
        A row for each `household` and `timestamp` (the step's start), with `load_kwh`,
        `pv_kwh` (AC, before any is curtailed), `battery_kwh` (from the house into the battery;
        negative when it discharges), `state_kwh` (held at the step's end), `curtailed_kwh`,
        `grid_kwh` (negative for an export), and the prices `buy` and `sell` per kWh (under tiers,
        the first tier's), and `car_kwh`. In every row,
        grid = load + car - pv + battery + curtailed.

    Examples:
        >>> from dervec import synthetic_population
        >>> steps = dispatch(synthetic_population(20), 1, ["synthetic-00000000"])
        >>> by_hour = steps.groupby(steps["timestamp"].dt.hour)["battery_kwh"].mean()
        >>> int(by_hour.idxmax()), int(by_hour.idxmin())  # when it takes most, and gives most
        (11, 19)
    """
    fleet = Fleet(population, settings)
    return frames(Job(fleet, [fleet.prices(policy)], cv, households))["dispatch"]
