"""Runs a request's study, and gathers its frames and sections."""

from pathlib import Path

from dervec.engine.fleet.fleet import Fleet
from dervec.errors import InputError, warn
from dervec.experiments.registry import Reading, Study
from dervec.experiments.request import Request
from dervec.population.assemble import Meters, open_meters, options_for
from dervec.population.population import Population, no_exclusions
from dervec.population.prepare import prepare_meters, prepare_population
from dervec.population.store import open_store
from dervec.population.zone_series import ZoneSeries
from dervec.readers.io.store_files import store_folder
from dervec.readers.options import ReadOptions
from dervec.report.inputs import describe_attributes, inputs_section
from dervec.report.section import Results, Section
from dervec.report.words import counted
from dervec.solvers import solver_name
from dervec.studies._inspect import inspect_inputs, layouts_used, mean_load_day
from dervec.studies._savings import correlations, savings_frames
from dervec.studies.job import Frames, Job


def _population_results(
    study: str, population: Population, frames: Frames, sections: list[Section]
) -> Results:
    calendar = population.calendar
    details = {
        "households": len(population),
        "start": calendar.start.isoformat(),
        "days": calendar.days,
        "step_minutes": calendar.step_minutes,
        "timezone": str(calendar.timezone),
    }
    return Results(
        study,
        repr(population),
        population.synthetic,
        frames,
        population.excluded,
        sections,
        details,
    )


def checked_job(request: Request, study: Study) -> Job:
    """The job, once its prices, systems and options are known to fit the population."""
    fleet = Fleet(request.population, request.settings, chooses_sizes="sizing" in study.keys)
    tariffs = [fleet.prices(tariff) for tariff in request.tariffs]
    job = Job(fleet, tariffs, request.config["cv"], request.options)
    if study.adds_savings:
        _ = fleet.systems
    study.check(job)
    return job


def solve_study(request: Request, study: Study) -> Results:
    job = checked_job(request, study)
    every_prices = map(job.fleet.prices, request.every_tariff)
    names = (solver_name(request.settings.solver_for(prices)) for prices in every_prices)
    request.solvers_used = " and ".join(dict.fromkeys(names))
    frames = study.frames(job)
    if study.adds_savings and "households" not in frames:
        frames |= savings_frames(job)
        frames["correlations"] = correlations(frames["households"])
    results = _population_results(request.name, request.population, frames, study.show(job, frames))
    results.streams = study.streams(job)
    for frame in frames.values():
        results.tariffs |= frame.attrs.get("tariffs", {})
    results.details["currency"] = job.currency or None
    job.fleet.memo.results.clear()  # makes room for writing and drawing
    return results


def read_study(request: Request, study: Reading, staging: Path) -> Results:
    """`inspect` and `prepare`, which solve nothing. A prepared store is written into `staging`."""
    data, preparing = request.config["data"], study.keeps_store
    keys = [key for key in ("irradiance", "wholesale") if data[key] is not None]
    attributes = request.attributes
    if not keys and all(data[key] is None for key in ("meters", "systems", "pv")):
        population = request.population
        if preparing:
            prepare_population(staging, population)
        frames = {"mean_day": mean_load_day(population.loads, len(population), population.calendar)}
        section = inputs_section(frames)
        section.findings.append(
            f"The store holds {population}. Open it with data.meters set to this folder."
            if preparing
            else "The homes are synthetic, as no meter files were given."
        )
        section.findings += describe_attributes(population.attributes, population.weight)
        return _population_results(request.name, population, frames, [section])

    options, meters = ReadOptions.of(**request.read_options), None
    choices = data["start"], data["end"], data["existing_pv"]
    if preparing and store_folder(data["meters"]) is not None:
        raise InputError(
            f"{data['meters']} is a prepared store already. Give it to a study as data.meters."
        )
    if preparing:
        record = prepare_meters(staging, data["meters"], options, *choices)
        meters = Meters(open_store(staging), record)
        for text in meters.store.warnings:
            warn(text)
    elif data["meters"] is not None:
        meters = open_meters(data["meters"], options, *choices)
    if meters is not None:
        options = options_for(meters.store.calendar, request.read_options)
    zone = options.zone
    series = [ZoneSeries(key, data[key], options) for key in keys]
    frames = inspect_inputs(
        meters, series, zone, systems=data["systems"], pv=data["pv"], options=options
    )
    section = inputs_section(frames)
    layout = layouts_used(frames["files"]) if "files" in frames and not preparing else ""
    table = attributes.table if meters is None else attributes.rows_for(meters.store)
    section.findings += describe_attributes(table, attributes.weight)
    if meters is None:
        subject = f"Times are shown in {zone}"
        return Results(request.name, subject, False, frames, no_exclusions(), [section], {}, layout)
    store = meters.store
    subject = f"{counted(len(store.households), 'usable household')}, {store.calendar}"
    section.findings.append(
        f"The store holds {subject}. Open it with data.meters set to this folder, and give the "
        "zones, sun and prices to the study."
        if preparing
        else f"A study would use {subject}."
    )
    details = {"households": len(store.households), "timezone": str(zone)}
    return Results(
        request.name, subject, store.synthetic, frames, store.excluded, [section], details, layout
    )
