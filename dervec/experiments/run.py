"""Runs one job from its config to its published results."""

import os
import platform
import time
import warnings
from collections.abc import Collection
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from dervec.engine.program import kernel_name
from dervec.engine.runtime import processes
from dervec.engine.runtime.devices import describe_devices
from dervec.errors import DervecWarning, InputError, some
from dervec.experiments.folder import OutFolder, check_is_folder, new_dated_folder
from dervec.experiments.keys import warn_about_idle_keys
from dervec.experiments.registry import Reading, Study
from dervec.experiments.request import Request
from dervec.experiments.results import read_study, solve_study
from dervec.experiments.signals import stops_deferred
from dervec.lock import FolderInUseError, locked
from dervec.model.technology import check_number
from dervec.readers.io.store_files import store_folder
from dervec.readers.options import ReadOptions
from dervec.report import terminal
from dervec.report.files import missing_files, read_summary, write_results
from dervec.report.section import SYNTHETIC_NOTICE
from dervec.version import __version__


def _use_compile_cache(choice: bool | str | None) -> None:
    if not choice or (choice is True and jax.config.values["jax_compilation_cache_dir"]):
        return
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dervec")
    folder = usual if choice is True else Path(str(choice))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        if choice is True:
            return  # a read-only home only makes the start slower
        raise
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _in_cluster(request: Request) -> bool:
    cluster, meters = request.config["cluster"], request.config["data"]["meters"]
    if not cluster["detect"] and all(
        cluster[key] is None for key in ("coordinator", "processes", "index")
    ):
        return False
    check_number("cluster.timeout_seconds", cluster["timeout_seconds"], 1)
    if request.out is None:
        raise InputError("Several processes need out= set to a folder that they all can see.")
    if not request.solves:
        raise InputError(f"study={request.name} runs in one process. Drop the cluster keys.")
    if meters is not None and store_folder(meters) is None:
        raise InputError(
            "Several processes need a prepared store, so that each reads only its own "
            "households. Run study=prepare first."
        )
    return True


def _join_cluster(
    request: Request, folder: OutFolder, fingerprint: str, held: ExitStack
) -> processes.Team:
    """The first process holds the lock for them all. Which that is may be known only now."""
    cluster = request.config["cluster"]

    def prepare() -> None:
        held.enter_context(locked(folder.path))
        if folder.is_finished():
            raise InputError(f"Another run has just finished these results in {folder.path}.")
        folder.begin()
        processes.forget_earlier_processes(folder.progress)

    timeout = cluster["timeout_seconds"]
    index, count = processes.join(
        cluster["coordinator"], cluster["processes"], cluster["index"], prepare, timeout
    )
    if folder.unfinished() is None:
        raise InputError(
            f"Process {index} has another out than process 0, or cannot see {folder.path}."
        )
    terms = {
        "dervec's version": __version__,
        "cluster.processes": count,
        "batch_size": request.settings.batch_size,
        "the fingerprint of the settings and inputs": fingerprint,
    }
    return processes.Team(index, count, folder.progress, timeout, terms)


def _texts(caught: list[warnings.WarningMessage]) -> list[str]:
    ours = (str(each.message) for each in caught if issubclass(each.category, DervecWarning))
    return list(dict.fromkeys(ours))


def _run_details(
    request: Request, out: Path, fingerprint: str, caught: list[warnings.WarningMessage]
) -> dict[str, Any]:
    versions = {
        name: metadata.version(name)
        for name in ("jax", "jaxlib", "numpy", "pandas", "pyarrow", "highspy")
    }
    return {
        "warnings": _texts(caught),
        "settings": request.resolved() | {"out": str(out)},
        "versions": {"dervec": __version__, "python": platform.python_version()} | versions,
        "device": describe_devices(),
        "kernel": kernel_name() if request.solves else None,
        "solver": request.solver,
        "lps_solved": request.population.problems_solved if request.solves else 0,
        "fingerprint": fingerprint,
    }


def _add_csv(folder: OutFolder, in_cluster: bool) -> None:
    # A cluster's processes have not met, so whichever comes first does it for the rest.
    with suppress(FolderInUseError), locked(folder.path) if in_cluster else nullcontext():
        if added := folder.add_csv():
            terminal.say(f"  Added {', '.join(added)}.")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _run(
    request: Request, given: Collection[str], caught: list[warnings.WarningMessage], held: ExitStack
) -> None:
    """`held` keeps the folder's lock until the run has ended."""
    started, config = time.perf_counter(), request.config
    in_cluster, meters = _in_cluster(request), config["data"]["meters"]
    store = store_folder(meters)
    if store is not None and request.out is not None and store.resolve() == request.out.resolve():
        raise InputError("out is the folder of the prepared store. Choose another.")
    if request.out is not None:
        check_is_folder(request.out)
        if not in_cluster:
            held.enter_context(locked(request.out))  # before the long read
    if store is None and any(config["data"][key] for key in ("meters", "irradiance", "wholesale")):
        options = ReadOptions.of(**request.read_options)
        unless = "" if options.timezone else ", unless the meters name their own"
        terminal.say(f"Reading the files in time zone {options.zone}{unless} (data.timezone).")
    fingerprint = request.read_inputs()
    warn_about_idle_keys(request, given)
    folder = OutFolder(
        request.out or new_dated_folder(request.name), fingerprint, config["overwrite"]
    )
    if request.out is None:
        held.callback(_remove_if_empty, folder.path)
        held.enter_context(locked(folder.path))
    if folder.is_finished():
        terminal.say(
            f"{folder.path} already holds these results. Add overwrite=true to work them out again."
        )
        if config["csv"]:
            _add_csv(folder, in_cluster)
        for text in dict.fromkeys([*read_summary(folder.path)["warnings"], *_texts(caught)]):
            terminal.say(f"  Warning: {text}")
        return
    folder.check_keeps(config)
    if missing := missing_files(folder.path):
        terminal.say(f"{folder.path} lacks {some(missing, 3)}, so the study is run again.")
    resuming = folder.is_begun()
    team = _join_cluster(request, folder, fingerprint, held) if in_cluster else None
    if team is None:
        folder.begin()
    leads = team is None or team.index == 0
    try:
        if team is not None:
            team.wait_for_agreement()
        if isinstance(study := request.study, Study):
            terminal.say(
                f"{request.name}: {request.population}\nDevice: {describe_devices()}. "
                f"{'Resuming in' if resuming else 'Results go to'} {folder.path}"
            )
            with terminal.progress_bar() if leads else nullcontext() as progress:
                request.settings = replace(
                    request.settings, checkpoints=folder.progress, progress=progress, team=team
                )
                results = solve_study(request, study)
            if team is not None:
                team.finish()
            if not leads:
                return
        staging = folder.staging()
        if isinstance(study, Reading):
            results = read_study(request, study, staging)
    except InputError:
        if leads and not resuming:
            folder.clear_progress()
        raise
    finally:
        if team is not None:
            team.stop()
    details = _run_details(request, folder.path, fingerprint, caught) | {
        "seconds": time.perf_counter() - started
    }
    summary = write_results(staging, results, details)
    with stops_deferred():
        folder.publish(staging)
    if results.synthetic:
        terminal.say(SYNTHETIC_NOTICE)
    terminal.print_summary(results, summary, folder.path)


def run(config: dict[str, Any], given: Collection[str] = ()) -> None:
    """`given` names the keys that the user set."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DervecWarning)
        request = Request(config)
        _use_compile_cache(config["compile_cache"])
        try:
            with ExitStack() as held:
                _run(request, given, caught, held)
        except InputError:
            # What was assumed on the way often explains the error.
            for text in _texts(caught)[-3:]:
                terminal.say(f"Warning: {text}", error=True)
            raise
    for other in caught:
        if not issubclass(other.category, DervecWarning):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
