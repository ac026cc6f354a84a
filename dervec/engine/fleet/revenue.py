"""What homes pay the utility, and what they would pay at other prices with their plans fixed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dervec.array_types import Floats, Indices
from dervec.engine.arrays.calls import warn_if_unconverged
from dervec.engine.fleet.fleet import BareFleet, Fleet
from dervec.engine.fleet.homes import Homes, for_each_block
from dervec.engine.fleet.planner import Planner, missed_days
from dervec.engine.rebilling import Rebilling
from dervec.engine.runtime.checkpoints import Columns
from dervec.solvers.tile import Tile
from dervec.tariffs.prices import Prices

Offer = Sequence[Prices]
"""The prices that homes plan for, followed by other prices at which the same flows are billed."""


class Metered(NamedTuple):
    """Totals for the period. Bills exclude wear cost, which is not paid to the utility."""

    bills: Floats  # [homes, the offer's prices]
    wholesale_cost: Floats  # [homes], or NaN with no wholesale prices
    import_kwh: Floats
    change_kwh: Floats  # [steps]: the weighted sum of the homes' grid flows minus their loads


class _Meters:
    def __init__(self, fleet: Fleet, offer: Offer) -> None:
        self._wholesale, settings = fleet.population.wholesale, fleet.settings
        self._planner = None if isinstance(fleet, BareFleet) else Planner(fleet, offer[0])
        self._rebilling = Rebilling(offer, fleet.calendar.days, settings.dtype)

    def _flows(self, homes: Homes) -> tuple[Tile, Floats]:
        """Return the metered flows as a tile with no battery, and the count of unconverged days."""
        site = replace(homes.tile.site, export_limit=None, wear_cost=None)
        if self._planner is None:
            load, car = homes.tile.load, homes.tile.car
            readings = Tile(load if car is None else load + car, site, homes.tile.start)
            return readings, np.zeros(len(load))
        apart = self._planner.prices.metering == "buy_all_sell_all"
        found = self._planner.run(homes, "grid", *(["curtailed"] if apart else []))  # type: ignore[arg-type]
        readings = Tile(found.grid, site, homes.tile.start)
        if apart:
            sold = homes.tile.pv_output - found.curtailed
            readings = replace(readings, pv_yield=sold, pv_kw=np.ones(1, sold.dtype), pv_apart=True)
        return readings, missed_days(found, homes)  # type: ignore[return-value]

    def __call__(self, homes: Homes) -> dict[str, Floats]:
        readings, missed = self._flows(homes)
        bills, import_kwh = self._rebilling.bills(readings, homes.zone)
        flow = readings.load - readings.pv_output if readings.pv_apart else readings.load
        flow, cost = np.reshape(np.asarray(flow), (len(flow), -1)), np.full(len(flow), np.nan)
        if self._wholesale is not None:
            cost = np.einsum("...s,...s->...", flow, self._wholesale[homes.zone])
        return {"bills": bills, "cost": cost, "import": import_kwh, "flow": flow, "missed": missed}


def metered(
    fleet: Fleet,
    offers: Sequence[Offer],
    rows: Indices,
    weights: Floats,
    storage_share: float = 1.0,
    sums_flows: bool = True,
) -> list[Metered]:
    """Bill the homes in `rows` under each offer in one pass, and return a result for each offer.

    `weights` has an entry for each of `rows`. A `BareFleet` is billed without planning. Without
    `sums_flows`, which takes a good part of the time, `change_kwh` is left at zero.
    """
    meters, steps = [_Meters(fleet, offer) for offer in offers], len(fleet.calendar.steps)
    by_home = "bills", "cost", "import", "missed"
    plans = not isinstance(fleet, BareFleet)
    sums_flows = sums_flows and plans

    def work(homes: Homes) -> Columns:
        homes = homes.scaled(1, storage_share)
        found = [meter(homes) for meter in meters]
        columns = {name: np.column_stack([each[name] for each in found]) for name in by_home}
        if sums_flows:
            load = homes.tile.load if homes.tile.car is None else homes.tile.load + homes.tile.car
            load = np.reshape(np.asarray(load), (len(load), -1))
            columns |= {f"change {n}": each["flow"] - load for n, each in enumerate(found)}
        return columns

    def merge(tiles: Iterator[Columns]) -> Columns:
        summed, kept = np.zeros((len(offers), steps)), []
        for tile in tiles:
            for number in range(len(offers) * sums_flows):
                summed[number] += np.einsum(
                    "h,hs->s", weights[tile["row"]], tile[f"change {number}"]
                )
            kept.append([tile[name] for name in ("row", *by_home)])
        joined = map(np.concatenate, zip(*kept, strict=True))
        return dict(zip(("row", *by_home), joined, strict=True)) | {"summed": summed[None]}

    fingerprints = [[prices.fingerprint for prices in offer] for offer in offers]
    key = fingerprints, weights, storage_share, sums_flows
    stage = "Solving" if plans else "Billing"
    found: Columns = {}
    summed = np.zeros((len(offers), steps))
    for blocks in for_each_block(stage, key, fleet, work, merge, rows):
        for block in blocks["summed"]:
            summed += block
        for name in by_home:
            found.setdefault(name, np.empty((len(rows), blocks[name].shape[1])))
            found[name][blocks["row"]] = blocks[name]
    if plans:
        fleet.count_solved(years := len(offers) * len(rows))
        warn_if_unconverged(int(found["missed"].sum()), years * fleet.calendar.days)
    bills = np.split(found["bills"], np.cumsum([len(offer) for offer in offers[:-1]], dtype=int), 1)
    return [
        Metered(*each)
        for each in zip(bills, found["cost"].T, found["import"].T, summed, strict=True)
    ]


class FirstYear(NamedTuple):
    """Totals for the period, each [homes]."""

    bill: Floats
    wholesale_cost: Floats


def first_year(fleet: Fleet, prices: Prices, storage_share: float | None) -> FirstYear:
    """Return each home's bill and wholesale cost, with its PV and a share of its battery capacity.

    If `storage_share` is None, the homes get neither PV nor a battery.
    """

    def solve() -> FirstYear:
        homes = BareFleet(fleet.population, fleet.settings) if storage_share is None else fleet
        rows, share = np.arange(len(fleet)), storage_share or 0
        (found,) = metered(homes, [[prices]], rows, fleet.weights, share, sums_flows=False)
        return FirstYear(found.bills[:, 0], found.wholesale_cost)

    key = "first year", fleet.key, prices.fingerprint, storage_share
    found: FirstYear = fleet.memo.recall_lately(key, solve)
    return found
