"""How long each household's PV and battery keep it going in an outage."""

from functools import partial

import numpy as np
import pandas as pd

from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.outages import Survival, survival
from dervec.engine.settings import Settings
from dervec.errors import InputError, warn
from dervec.model.outage import OUTAGE_HOURS
from dervec.model.technology import check_number
from dervec.population.population import Population
from dervec.studies.job import Config, Frames, Job
from dervec.studies.tables import home_frame, per_year
from dervec.tariffs.forms import Policy

RESERVES = 0.0, 0.25, 0.5, 1.0
_REPORTED_HOURS = 4, 24, 72
_PREFIXES = "", "full_"  # of the first two cases of a `Survival`


def options(config: Config) -> float:
    check_number("backup.critical_share", share := config["backup"]["critical_share"], 0, 1)
    return float(share)


def check(job: Job) -> None:
    if job.fleet.population.existing_pv and job.options != 1:
        raise InputError(
            "backup.critical_share is a share of the load, and data.existing_pv gives only the "
            "load less the PV. Leave it at 1, or give the load as data.meters and the PV as "
            "data.pv."
        )
    if not job.fleet.systems.storage_kwh.any():
        warn("No home has a battery, so none survives an outage. Set technology.storage_kwh.")


def _measures(found: Survival, case: int) -> dict[str, np.ndarray]:
    shares = found.share_lasting[:, case].T.astype(float)
    return {"median_hours": found.median_hours[:, case]} | {
        f"share_{hours}h": shares[OUTAGE_HOURS.index(hours)] for hours in _REPORTED_HOURS
    }


def _backup_frame(job: Job, found: Survival) -> pd.DataFrame:
    columns = {
        prefix + name: values
        for case, prefix in enumerate(_PREFIXES)
        for name, values in _measures(found, case).items()
    }
    return home_frame(job.fleet, **columns, storage_kwh=job.fleet.systems.storage_kwh)


def frames(job: Job) -> Frames:
    """The curve and the table of reserves are means over the homes that have a battery."""
    found = survival(job.fleet, job.prices, job.options, RESERVES)
    tables = {"backup": _backup_frame(job, found)}
    if not (customers := job.fleet.weights * (job.fleet.systems.storage_kwh > 0)).any():
        return tables
    mean = partial(np.average, axis=0, weights=customers)
    as_planned, from_full = mean(found.share_lasting[:, :2])
    bills = mean(found.reserve_bill) * per_year(job.fleet)
    reserves = [
        {"reserve": share, "yearly_cost": bills[place] - bills[0]}
        | {name: mean(each) for name, each in _measures(found, 2 + place).items()}
        for place, share in enumerate(RESERVES)
    ]
    curve = pd.DataFrame({"hours": OUTAGE_HOURS, "share": as_planned, "full_share": from_full})
    return tables | {"backup_curve": curve, "backup_reserves": pd.DataFrame(reserves)}


def backup(
    population: Population,
    policy: Policy = 1,
    critical_share: float = 1.0,
    *,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """How long each home lasts, over outages that start at each step of the period.

    An outage is survived until the first step whose need is not met in full, or for 168 hours.

    Args:
        population: The households.
        policy: 1 to 4, or a tariff. It decides how much charge the battery holds when.
        critical_share: The share of its load that a home needs in an outage, without any car.
        settings: The technology, rules, solver and seed. `Rules(reserve=...)` keeps charge in hand.

    Returns:
        A row for each `household`. `median_hours` is how long it lasts in the median outage, and
        `share_4h`, `share_24h` and `share_72h` are the shares of outages in which it lasts that
        long, from the charge that its plan holds. The same four as `full_...` are from a full
        battery. `storage_kwh` comes last.

    Examples:
        >>> from dervec import synthetic_population
        >>> homes = backup(synthetic_population(20), 1, critical_share=0.5)
        >>> bool((homes["full_median_hours"] > homes["median_hours"]).all())
        True
    """
    check_number("critical_share", critical_share, 0, 1)
    fleet = Fleet(population, settings)
    check(job := Job(fleet, [fleet.prices(policy)], options=critical_share))
    return _backup_frame(job, survival(fleet, job.prices, critical_share, ()))
