"""The orders in which homes adopt."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dervec.engine.fleet.adopters import Adopters
from dervec.engine.fleet.evaluate import Accounts, Case, evaluate
from dervec.engine.fleet.fleet import Fleet
from dervec.errors import InputError, some, suggestion, warn
from dervec.model import draws, weights
from dervec.population.population import Population
from dervec.tariffs.prices import Prices

PATTERNS = "forward", "reverse", "random"
CUSTOM = "custom"
_MOST_PLACES = 1 << 17  # in a random order; beyond it, a home's customers are drawn in blocks


def adopters_at(fleet: Fleet, order: NDArray[np.intp], rates: Sequence[float]) -> Adopters:
    counts = [weights.share_of(fleet.weights, rate) for rate in rates]
    return Adopters(order, weights.as_counts(counts, fleet.weights), fleet.weights)  # type: ignore[arg-type]


def check_patterns(patterns: Sequence[str]) -> None:
    for pattern in patterns:
        if pattern not in PATTERNS:
            raise InputError(
                f"There is no adoption pattern '{pattern}'. {suggestion(pattern, PATTERNS)}"
            )


def ranking(fleet: Fleet, accounts: Accounts, best_first: bool = True) -> NDArray[np.intp]:
    """Positions by savings per kW, and then homes with no PV by savings per kWh. Ties go by id."""
    pv_kw, storage_kwh = fleet.systems.pv_kw, fleet.systems.storage_kwh
    size = np.where(pv_kw > 0, pv_kw, np.where(storage_kwh > 0, storage_kwh, 1.0))
    kind = np.where(pv_kw > 0, 0, np.where(storage_kwh > 0, 1, 2))
    sign = 1 if best_first else -1
    return np.lexsort((sign * (accounts.bill - accounts.baseline) / size, sign * kind))


def ranks(fleet: Fleet, accounts: Accounts) -> NDArray[np.number]:
    """One more than the number of customers that come before each home."""
    order, ahead = ranking(fleet, accounts), np.empty(len(fleet))
    ahead[order] = np.append(0, fleet.weights[order].cumsum()[:-1])
    return weights.as_counts(1 + ahead, fleet.weights)


def _random_order(fleet: Fleet) -> NDArray[np.intp]:
    """A home stands once for each of its customers, since each adopts by its own chance."""
    places = np.clip(np.ceil(fleet.weights), 1, max(_MOST_PLACES // len(fleet), 1)).astype(int)
    names = (
        f"{household}/{place}" if place else household
        for household, count in zip(fleet.households, places, strict=True)
        for place in range(count)
    )
    keys = draws.keys_for(fleet.settings.seed, "adoption", names)
    homes = np.arange(len(fleet)).repeat(places)
    return homes[np.argsort(keys.view("<u8")[:, 0], kind="stable")]


def adoption_order(fleet: Fleet, prices: Prices, pattern: str) -> NDArray[np.intp]:
    """Positions in the population, first adopter first."""

    def order() -> NDArray[np.intp]:
        if pattern == "random":
            return _random_order(fleet)
        return ranking(fleet, evaluate(fleet, [Case(prices)])[0], pattern == "forward")

    return fleet.memo.recall(("order", fleet.key, prices.fingerprint, pattern), order)


def listed_order(population: Population, order: Sequence[str]) -> NDArray[np.intp]:
    ids = pd.Index(order).astype(str)
    if len(left_out := ids.intersection(pd.Index(population.excluded["household"]))):
        warn(
            "The adoption order names excluded households, which were passed over: "
            f"{some(left_out)}."
        )
        ids = ids[~ids.isin(left_out)]
    households = pd.Index(population.households)
    for fault, names in (
        ("repeats", ids[ids.duplicated()]),
        ("names households that are not in the population:", ids[~ids.isin(households)]),
        ("leaves out", households[~households.isin(ids)]),
    ):
        if len(names):
            raise InputError(
                f"The adoption order {fault} {some(names)}. It must list every household once."
            )
    return households.get_indexer(ids)
