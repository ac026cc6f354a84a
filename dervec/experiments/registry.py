"""Every study of the command line: what makes its frames, what shows them, and what it reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dervec.errors import InputError, suggestion
from dervec.report.adoption import adoption_section
from dervec.report.assumptions import assumptions_section
from dervec.report.backup import backup_section
from dervec.report.best_systems import at_best_sizes
from dervec.report.bills import bill_section
from dervec.report.comparison import comparison_section
from dervec.report.coordination import coordination_section
from dervec.report.design import design_section
from dervec.report.dispatch import dispatch_section
from dervec.report.few_homes import few_homes_section
from dervec.report.households import population_section
from dervec.report.impact import impact_section
from dervec.report.information import information_section
from dervec.report.lifetime import lifetime_section
from dervec.report.rates import rates_section
from dervec.report.savings import savings_section
from dervec.report.section import Section
from dervec.report.sharing import sharing_section
from dervec.report.sizing import sizing_section
from dervec.report.words import explain_policies
from dervec.studies import (
    _adoption,
    _backup,
    _coordination,
    _design,
    _dispatch,
    _impact,
    _information,
    _lifetime,
    _paper,
    _rates,
    _savings,
    _sharing,
    _sizing,
    costs,
)
from dervec.studies.job import Config, Frames, Job, Streams
from dervec.tariffs.tariff import Tariff

Show = Callable[[Job, Frames], Section]

_USUAL: tuple[Show, ...] = few_homes_section, savings_section, bill_section


@dataclass(frozen=True)
class Study:
    """A study that solves."""

    frames: Callable[[Job], Frames]
    sections: tuple[Show, ...] = ()
    keys: tuple[str, ...] = ()  # the keys and groups that it reads, besides the usual ones
    options: Callable[[Config], Any] = lambda config: None  # checks them, for `Job.options`
    compares_tariffs: bool = False
    check: Callable[[Job], object] = lambda job: None  # refuses what `frames` would, with no solve
    streams: Callable[[Job], Streams] = lambda job: {}  # tables too large to hold at once
    other_tariffs: Callable[[Any], Sequence[Tariff]] = lambda options: ()  # that it plans for
    adds_savings: bool = True  # each home's savings and bills with its system, shown last

    def show(self, job: Job, frames: Frames) -> list[Section]:
        sections = [show(job, frames) for show in self.sections]
        if self.adds_savings:
            usual = [show for show in _USUAL if show not in self.sections]
            if "sizing" in frames:
                sections += at_best_sizes(job, frames, usual)
            else:
                sections += [show(job, frames) for show in usual]
            sections.append(assumptions_section(job, frames))
        policies = [prices.policy for prices in job.tariffs]
        explain_policies(
            sections, set(frames["households"]["policy"] if self.adds_savings else policies)
        )
        return sections


@dataclass(frozen=True)
class Reading:
    """A study that only reads."""

    keeps_store: bool


_PAPER = (
    comparison_section,
    population_section,
    few_homes_section,
    savings_section,
    information_section,
    coordination_section,
)

STUDIES: dict[str, Study | Reading] = {
    "savings": Study(
        lambda job: {}, keys=("cv",), compares_tariffs=True, check=_savings.check_names
    ),
    "information": Study(_information.frames, (information_section,), ("cv",)),
    "coordination": Study(
        _coordination.frames,
        (coordination_section,),
        ("cv", "coordination"),
        _coordination.options,
        check=_coordination.check,
    ),
    "paper": Study(
        _paper.frames,
        _PAPER,
        ("cv", "coordination"),
        _coordination.options,
        check=_coordination.check,
    ),
    "impact": Study(
        _impact.frames,
        (impact_section,),
        _impact.KEYS,
        _impact.options,
        check=_coordination.check,
    ),
    "sizing": Study(
        _sizing.frames,
        (sizing_section,),
        ("sizing", "costs"),
        _sizing.options,
        check=_sizing.given_sizes,
    ),
    "lifetime": Study(
        _lifetime.frames,
        (lifetime_section,),
        costs.KEYS,
        costs.costs_from,
        check=_lifetime.Purchases,
        streams=_lifetime.streams,
    ),
    "backup": Study(
        _backup.frames, (backup_section,), ("backup",), _backup.options, check=_backup.check
    ),
    "rates": Study(
        _rates.frames,
        (rates_section,),
        ("rates",),
        _rates.options,
        check=_rates.check,
        other_tariffs=lambda comparison: comparison.candidates,
        adds_savings=False,
    ),
    "design": Study(
        _design.frames,
        (design_section, rates_section),
        _design.KEYS,
        _design.options,
        check=_design.check,
        other_tariffs=lambda brief: [brief.template.middle],
        adds_savings=False,
    ),
    "adoption": Study(
        _adoption.frames,
        (adoption_section,),
        _adoption.KEYS,
        _adoption.options,
        check=_adoption.check,
        adds_savings=False,
    ),
    "sharing": Study(_sharing.frames, (sharing_section,), ("sharing",), _sharing.options),
    "dispatch": Study(
        _dispatch.frames,
        (dispatch_section,),
        ("cv", "dispatch"),
        _dispatch.options,
        check=_dispatch.chosen_rows,
    ),
    "inspect": Reading(keeps_store=False),
    "prepare": Reading(keeps_store=True),
}


def study_named(name: object) -> Study | Reading:
    if not isinstance(name, str) or name not in STUDIES:
        raise InputError(f"There is no study '{name}'. {suggestion(name, STUDIES)}")
    return STUDIES[name]
