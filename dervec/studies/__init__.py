"""The studies: a population in, pandas frames out, and no files written."""

from dervec.model.costs import Costs
from dervec.model.one_period import one_period_vca
from dervec.studies._adoption import adoption
from dervec.studies._backup import backup
from dervec.studies._coordination import coordination, peak_adoption
from dervec.studies._design import design
from dervec.studies._dispatch import dispatch
from dervec.studies._impact import impact, settling_point
from dervec.studies._information import information
from dervec.studies._lifetime import cash_flows, lifetime
from dervec.studies._paper import paper
from dervec.studies._rates import rate_groups, rates
from dervec.studies._savings import correlations, savings
from dervec.studies._sharing import internal_prices, sharing
from dervec.studies._sizing import market_curve, sizing

__all__ = [
    "Costs",
    "adoption",
    "backup",
    "cash_flows",
    "coordination",
    "correlations",
    "design",
    "dispatch",
    "impact",
    "information",
    "internal_prices",
    "lifetime",
    "market_curve",
    "one_period_vca",
    "paper",
    "peak_adoption",
    "rate_groups",
    "rates",
    "savings",
    "settling_point",
    "sharing",
    "sizing",
]
