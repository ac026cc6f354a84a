"""The change in a feeder's total grid flow as more homes adopt PV and batteries."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, vstack

from dervec.array_types import Floats
from dervec.engine.arrays.calls import warn_if_unconverged
from dervec.engine.fleet.adopters import Adopters
from dervec.engine.fleet.fleet import Fleet, Members
from dervec.engine.fleet.groups import Groups
from dervec.engine.fleet.homes import Homes, Work, for_each_block, for_each_home
from dervec.engine.fleet.planner import Planner, missed_days
from dervec.engine.runtime.checkpoints import Columns
from dervec.tariffs.prices import Prices


class Changes(NamedTuple):
    summed_kwh: Floats  # [counts of each order, steps]: the adopters' grid flow minus their load
    avoided_cost: Floats  # [homes]: the wholesale value of the fall in flow, or 0 with no prices


def _each_change(fleet: Members, prices: Prices) -> Work:
    planner = Planner(fleet, prices)

    def work(homes: Homes) -> Columns:
        sold_apart = prices.metering == "buy_all_sell_all"
        found = planner.run(homes, "grid", *(["curtailed"] if sold_apart else []))  # type: ignore[arg-type]
        change = found.grid - homes.tile.load
        if homes.tile.car is not None:
            change -= homes.tile.car
        if sold_apart:
            change -= homes.tile.pv_output - found.curtailed
        return {"change": change.reshape(len(change), -1), "missed": missed_days(found, homes)}

    return work


def changes_alone(fleet: Fleet, prices: Prices, adoptions: Sequence[Adopters]) -> Changes:
    """Return the changes in grid flow when each home acts alone.

    This takes one pass. For each order, a home's change is added at the count where it adopts, and
    a cumulative sum carries it to the later counts.
    """
    wholesale, steps = fleet.population.wholesale, len(fleet.calendar.steps)
    nobody = csc_array((0, len(fleet)))
    joins = vstack([nobody, *(adopters.joining() for adopters in adoptions)], format="csc")

    def merge(tiles: Iterator[Columns]) -> Columns:
        joining, rows, avoided = np.zeros((joins.shape[0], steps)), [], []
        for tile in tiles:
            rows += tile["row"].tolist()
            for home, change in zip(tile["row"], tile["change"], strict=True):
                change, own = change.astype(float), slice(*joins.indptr[home : home + 2])
                for place, customers in zip(joins.indices[own], joins.data[own], strict=True):
                    joining[place] += change if customers == 1 else customers * change
                zone = fleet.zone_of[home]
                avoided.append(0.0 if wholesale is None else -change @ wholesale[zone])
        return {"joining": joining[None], "row": np.array(rows), "avoided": np.array(avoided)}

    joining, avoided = np.zeros((joins.shape[0], steps)), np.empty(len(fleet))
    key, work = (prices.fingerprint, adoptions), _each_change(fleet, prices)
    for blocks in for_each_block("Adding up", key, fleet, work, merge):
        avoided[blocks["row"]] = blocks["avoided"]
        for block in blocks["joining"]:
            joining += block
    fleet.count_solved(len(fleet))
    for of_order in np.split(
        joining, np.cumsum([len(each.counts) for each in adoptions], dtype=int)
    ):
        np.cumsum(of_order, axis=0, out=of_order)
    return Changes(joining, avoided)


def changes_together(groups: Groups, prices: Prices) -> Floats:
    """Return each coordinated group's grid flow minus its load, [groups, steps]."""
    found = for_each_home("Coordinating", prices.fingerprint, groups, _each_change(groups, prices))
    groups.count_solved(len(groups))
    warn_if_unconverged(int(found["missed"].sum()), len(groups) * groups.calendar.days)
    return found["change"]
