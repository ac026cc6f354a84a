"""How a technology spreads: a ceiling that its payback sets, and the Bass curve towards it."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from dervec.array_types import Floats
from dervec.errors import InputError
from dervec.model.technology import check_fraction, check_number, warn_if_percent

Ceiling = Mapping[float, float] | float | None

# The most that adopt, by years of payback. It is from a third party's copy of the data of NREL's
# dGen, and the two rates are from dGen's code of 2014.
DGEN_CEILING = {
    **{1: 0.931, 2: 0.876, 3: 0.784, 5: 0.636, 7: 0.410},
    **{10: 0.262, 15: 0.118, 20: 0.045, 25: 0.018, 30: 0.013},
}
DGEN_INNOVATION, DGEN_IMITATION = 0.0015, 0.4


@dataclass(frozen=True)
class Diffusion:
    innovation: float = DGEN_INNOVATION
    imitation: float = DGEN_IMITATION
    ceiling: Ceiling = None  # one share, a table of shares by years of payback, or dGen's

    def __post_init__(self) -> None:
        for name in ("innovation", "imitation"):
            check_fraction(f"adoption.{name}", getattr(self, name))
        warn_if_percent("adoption.innovation", self.innovation, 0.1)
        if not isinstance(self.ceiling, Mapping | Real | None) or self.ceiling == {}:
            raise InputError(
                "adoption.ceiling is one share, or shares by years of payback, as in "
                "'adoption.ceiling={5:0.6,10:0.3,20:0}'."
            )
        for years, share in self._table.items():
            check_number("The years in adoption.ceiling", years)
            check_fraction("adoption.ceiling", share)
        if list(self._table) != sorted(self._table):
            raise InputError(
                "The years in adoption.ceiling are out of order. List the least first."
            )

    @property
    def _table(self) -> Mapping[float, float]:
        if self.ceiling is None:
            return DGEN_CEILING  # type: ignore[return-value]
        return self.ceiling if isinstance(self.ceiling, Mapping) else {0: self.ceiling}

    def ceiling_at(self, payback_years: Floats) -> Floats:
        """Straight between the table's points, level beyond them, and 0 if it never pays."""
        found = np.interp(payback_years, list(self._table), list(self._table.values()))
        return np.where(np.isnan(payback_years), 0.0, found)

    def a_year_on(self, share: Floats, ceiling: Floats) -> Floats:
        """One year along the Bass curve that passes through each share. A share never falls."""
        p, q = self.innovation, self.imitation
        reached = np.divide(share, ceiling, out=np.ones_like(share), where=share < ceiling)
        pull, left = p + q * reached, (1 - reached) * np.exp(-(p + q))
        then = np.divide(pull - p * left, pull + q * left, out=reached, where=pull > 0)
        return np.maximum(share, ceiling * then)
