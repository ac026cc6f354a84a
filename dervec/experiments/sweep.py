"""Keeps a sweep's folder to one sweep before Hydra writes there, and compares its jobs after."""

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from dervec.errors import DervecWarning, InputError
from dervec.experiments.folder import MEND, OutFolder, in_the_way
from dervec.experiments.registry import Study
from dervec.experiments.request import Request
from dervec.experiments.results import checked_job
from dervec.lock import locked
from dervec.readers.io.store_files import store_folder
from dervec.report.files import listed_files, missing_files, numbered_folders, read_summary
from dervec.report.sweep_page import is_sweep_page, write_sweep_page

CONFIG_MODULE = "dervec.experiments.conf"
_PAGE = "report.html"


def check_record(path: Path) -> None:
    """Hydra is about to write its record of the sweep over whatever is at `path`."""
    if not os.path.lexists(path):
        return
    with suppress(OSError, ValueError, KeyError, TypeError, yaml.YAMLError):
        sources = yaml.safe_load(path.read_bytes())["hydra"]["runtime"]["config_sources"]
        if not path.is_symlink() and any(CONFIG_MODULE in source["path"] for source in sources):
            return
    raise in_the_way(path)


def _check_page(folder: Path) -> None:
    if listed_files(folder):
        raise InputError(f"{folder} holds the results of a single run. Give the sweep another out.")
    if os.path.lexists(page := folder / _PAGE) and not is_sweep_page(page):
        raise in_the_way(page)


def report(folder: Path) -> Path | None:
    """Write the page on the finished jobs, if there are any."""
    jobs = [job for job in numbered_folders(folder) if listed_files(job) and not missing_files(job)]
    if not jobs:
        return None
    _check_page(folder)
    write_sweep_page(folder / _PAGE, {int(job.name): read_summary(job) for job in jobs})
    return folder / _PAGE


def make_room(folder: Path, jobs: Iterable[dict[str, Any]]) -> None:
    """Refuse a folder with another sweep's jobs, or under `overwrite` clear them all away.

    Left to each job, a sweep that is shorter or is interrupted would be mixed with the earlier one.
    """
    _check_page(folder)
    if not (found := numbered_folders(folder)):
        return
    for path in found:
        with locked(path):  # a job may outlive its sweep, or have been started by itself
            pass
    requests = {folder / str(number): Request(config) for number, config in enumerate(jobs)}
    overwrite = all(request.config["overwrite"] for request in requests.values())
    stores = {store_folder(request.config["data"]["meters"]) for request in requests.values()}
    earlier = [path for path in found if OutFolder(path, "", overwrite).holds_a_run()]
    if {store.resolve() for store in stores if store} & {path.resolve() for path in earlier}:
        raise InputError("out holds the prepared store as one of its jobs. Choose another.")
    surplus = [path for path in earlier if path not in requests]
    if surplus and not overwrite:
        raise InputError(f"{surplus[0]} holds a job of another sweep. {MEND} that sweep.")
    replaced = [OutFolder(path, "", overwrite) for path in surplus]
    clears = overwrite and bool(earlier)
    for path in list(requests):
        request = requests.pop(path)  # so that one population is held at a time
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DervecWarning)  # the job will give them
            fingerprint = request.read_inputs() if clears or path in earlier else ""
            if clears and isinstance(request.study, Study):
                checked_job(request, request.study)
        if path in found:
            replaced.append(job := OutFolder(path, fingerprint, overwrite))
            job.is_finished()
    if overwrite:
        (folder / _PAGE).unlink(missing_ok=True)  # it would speak of jobs that have gone
        for job in replaced:
            with locked(job.path):
                job.clear_others()
        for path in surplus:
            with suppress(OSError):  # it holds something of the user's
                path.rmdir()
