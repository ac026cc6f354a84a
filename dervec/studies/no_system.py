"""What homes would pay if they bought nothing, but still followed the rules."""

from dataclasses import replace
from functools import cached_property

from dervec.digest import digest
from dervec.engine.fleet.fleet import Fleet
from dervec.engine.fleet.revenue import FirstYear, first_year
from dervec.population.systems import Systems, no_systems
from dervec.tariffs.prices import Prices


class _Unequipped(Fleet):
    """Unlike a `BareFleet`, it is planned, so the rules curtail any PV that it had already."""

    def __init__(self, fleet: Fleet, charges_smartly: bool) -> None:
        settings = fleet.settings
        if fleet.has_smart_cars and not charges_smartly:
            settings = replace(settings, car=replace(fleet.car, charging="on_arrival"))
        super().__init__(fleet.population, settings)
        self.key = digest(self.key, "no system")

    @cached_property
    def systems(self) -> Systems:
        return no_systems(len(self), len(self.calendar.steps))


def with_no_system(fleet: Fleet, prices: Prices, charges_smartly: bool = False) -> FirstYear:
    return first_year(_Unequipped(fleet, charges_smartly), prices, storage_share=0)
