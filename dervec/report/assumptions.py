"""The section on the assumptions that most change what a system is worth."""

from dervec.model.technology import Technology
from dervec.report import words
from dervec.report.section import Section
from dervec.studies.job import Frames, Job


def _round_trip(technology: Technology) -> float:
    battery = technology.battery(1.0)
    cells = battery.charge_efficiency * battery.discharge_efficiency
    return float(cells * battery.inverter_efficiency**2)


def _efficiency_finding(technology: Technology) -> str:
    share = _round_trip(technology)
    text = (
        f"A battery here gives back {share:.0%} of what it takes from the house, leakage aside "
        "(its round-trip efficiency)."
    )
    if technology.round_trip_efficiency is None and share == _round_trip(Technology()):
        text += (
            " That follows from the paper's constants. For your own battery's figure, set "
            "technology.round_trip_efficiency."
        )
    return text


def _bank_findings(job: Job, frames: Frames) -> list[str]:
    """Banked kWh offset only later months, so even net-zero PV can leave a large bill."""
    calendar = job.fleet.calendar
    banked = [words.tariff(each.name) for each in job.tariffs if each.metering == "net_metering"]
    may_export = "sizing" in frames or frames["households"]["export_kwh"].any()
    if not (banked and may_export and len(calendar.month_shares) > 1):
        return []
    return [
        f"Under {words.listed(banked)}, a month's surplus offsets only later months. The period "
        f"starts in {calendar.steps[0]:%B} with no kWh banked, and those left at its end earn only "
        "true_up_rate. A year that starts in another month may give other bills."
    ]


def assumptions_section(job: Job, frames: Frames) -> Section:
    section, settings, systems = Section("Assumptions"), job.fleet.settings, job.fleet.systems
    section.findings += _bank_findings(job, frames)
    has_battery = systems.storage_kwh > 0
    if not (has_battery.any() or ("sizing" in frames and not systems.storage_given.all())):
        return section
    if (has_battery & systems.storage_given).any() or settings.technology.round_trip_efficiency:
        section.findings.append(_efficiency_finding(settings.technology))
    charged = [words.tariff(prices.name) for prices in job.tariffs if prices.demand]
    if charged and settings.plans and settings.horizon_days == 1:
        mend = ", with the solver unset" * (settings.solver not in (None, "exact", "highs"))
        section.findings.append(
            f"Under {words.listed(charged)}, demand is charged by the month, but each day was "
            f"planned alone. A longer horizon may save much more: try horizon_days=all{mend}."
        )
    return section
