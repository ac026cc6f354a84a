"""A run's result files: writing them, and reading them back."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dervec.atomic import atomic_path
from dervec.errors import InputError, suggestion, warn
from dervec.lock import LOCK
from dervec.report import style
from dervec.report.csv_files import copy_as_csv, read_text_table, write_text_table
from dervec.report.page import flattened, page
from dervec.report.section import Plot, Results
from dervec.tariffs.yaml_writer import as_yaml

FORMAT_VERSION = 1
SUMMARY = "summary.json"
PROGRESS = ".progress"


def _as_json(value: Any) -> Any:
    """Plain JSON, which has no NaN."""
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_summary(path: Path, summary: dict[str, Any]) -> None:
    path.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def _write_in_blocks(
    path: Path, blocks: Iterator[pd.DataFrame], attributes: dict[str, Any]
) -> None:
    tables = (pa.Table.from_pandas(block, preserve_index=False) for block in blocks)
    first = next(tables)
    metadata = first.schema.metadata | {b"PANDAS_ATTRS": json.dumps(attributes)}  # as pandas does
    with pq.ParquetWriter(path, first.schema.with_metadata(metadata)) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def _write_tariffs(folder: Path, tariffs: dict[str, dict[str, Any]]) -> dict[str, str]:
    """Returns the file of each, which is named after it."""
    files: dict[str, str] = {}
    for name, document in tariffs.items():
        stem = "-".join(re.findall(r"[a-z0-9]+", name.lower()))[:60] or "tariff"
        while f"tariffs/{stem}.yaml" in files.values():
            stem += "-2"
        files[name] = f"tariffs/{stem}.yaml"
        (folder / "tariffs").mkdir(exist_ok=True)
        (folder / files[name]).write_text(as_yaml(document), encoding="utf-8")
    return files


def write_results(folder: Path, results: Results, run: dict[str, Any]) -> dict[str, Any]:
    """Write every file into `folder`, and return the summary. `run` says how the run was made."""
    attributes: Any = {"format_version": FORMAT_VERSION, "synthetic": results.synthetic}
    for name, frame in results.frames.items():
        frame.attrs = attributes
        frame.to_parquet(folder / f"{name}.parquet", index=False)
    for name, blocks in results.streams.items():
        _write_in_blocks(folder / f"{name}.parquet", blocks, attributes)
    for name in (*results.frames, *results.streams):
        if run["settings"]["csv"]:
            copy_as_csv(folder / f"{name}.parquet", folder / f"{name}.csv")
    write_text_table(results.excluded, folder / "excluded.csv")
    images = {}
    for plot in (
        item for section in results.sections for item in section.items if isinstance(item, Plot)
    ):
        (folder / "figures").mkdir(exist_ok=True)
        rendered = style.render(plot, results.synthetic)
        images[plot.name] = rendered["png"]
        for suffix, content in rendered.items():
            (folder / "figures" / f"{plot.name}.{suffix}").write_bytes(content)
    saved_tariffs = _write_tariffs(folder, results.tariffs)
    written = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    if results.layout:
        (folder / "layout.yaml").write_text(results.layout, encoding="utf-8")
        written.append("layout.yaml")
    summary = {
        "format_version": FORMAT_VERSION,
        "study": results.study,
        "synthetic": results.synthetic,
        "subject": results.subject,
        "findings": [finding for section in results.sections for finding in section.findings],
        "headline": {
            section.title.lower().replace(" ", "_"): section.figures
            for section in results.sections
            if section.figures
        },
        "excluded": len(results.excluded),
        **({"tariffs": saved_tariffs} if saved_tariffs else {}),
        **results.details,
        **run,
        "files": sorted([*written, "report.html", SUMMARY]),
    }
    summary = _as_json(summary)
    (folder / "report.html").write_text(
        page(results, summary, images), encoding="utf-8", errors="replace"
    )
    _write_summary(folder / SUMMARY, summary)
    return summary


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        version = int(summary["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} holds no finished dervec results: it has no valid {SUMMARY}."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has results of format {version}, and this dervec reads up to "
            f"{FORMAT_VERSION}. Upgrade dervec."
        )
    return summary


def listed_files(folder: Path) -> list[str]:
    """The files of the finished run in `folder`: none, unless dervec wrote its summary."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        is_ours = "format_version" in summary and "dervec" in summary["versions"]
        return [str(name) for name in summary["files"]] if is_ours else []
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _is_written(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def missing_files(folder: Path) -> list[str]:
    """What the summary lists that is absent or empty. A table's CSV copy can be made from it."""
    names = listed_files(folder)
    copies = {f"{name.removesuffix('.parquet')}.csv" for name in names if name.endswith(".parquet")}
    return [name for name in names if name not in copies and not _is_written(folder / name)]


def _read_table(path: Path) -> pd.DataFrame:
    try:
        return read_text_table(path) if path.suffix == ".csv" else pd.read_parquet(path)
    except (FileNotFoundError, ValueError) as error:
        fault = f"is damaged ({error})" if path.exists() else "is missing"
        raise InputError(
            f"The results in {path.parent} are not whole: {path.name} {fault}. Run the same "
            f"command again{' with overwrite=true' * path.exists()}."
        ) from None


def numbered_folders(folder: Path) -> list[Path]:
    """Where a sweep's jobs would be, in order."""
    found = (path for path in folder.glob("*") if path.name.isdecimal() and path.is_dir())
    return sorted(found, key=lambda path: int(path.name))


def _is_job(folder: Path) -> bool:
    """Whether it holds a run, or waits for one. Any other numbered folder is the user's."""
    has_run = (folder / SUMMARY).exists() or (folder / PROGRESS / "fingerprint").exists()
    return has_run or all(path.name == LOCK for path in folder.iterdir())


def _tables(summary: dict[str, Any]) -> list[str]:
    return [
        name.removesuffix(".parquet")
        for name in summary["files"]
        if name.endswith(".parquet") and not name.startswith("store-")
    ]


def missing_csv(folder: Path) -> list[str]:
    """The CSV files that a finished run's tables do not have yet."""
    summary = read_summary(folder)
    names, listed = (f"{table}.csv" for table in _tables(summary)), summary["files"]
    return [name for name in names if name not in listed or not _is_written(folder / name)]


def add_csv(folder: Path, names: list[str]) -> None:
    """Copy a finished run's tables to CSV files of these names."""
    summary = read_summary(folder)
    summary["files"] = sorted({*summary["files"], *names})
    with ExitStack() as moves:
        for path in (folder / name for name in names):
            copy_as_csv(path.with_suffix(".parquet"), moves.enter_context(atomic_path(path)))
        # The summary moves first, so that no file of ours is ever taken for the user's.
        _write_summary(moves.enter_context(atomic_path(folder / SUMMARY)), summary)


def load_results(folder: str | PathLike[str]) -> dict[str, Any]:
    """Open the results of a finished run.

    Args:
        folder: The run's `out`.

    Returns:
        Each table as a frame, under its file's name, such as "households", in the units of the
        study that made it. "summary" is the dict in summary.json, and "excluded" lists the homes
        that were left out.

    Raises:
        InputError: If the run is unfinished, or one of its tables is missing or damaged.
    """
    folder = Path(folder)
    summary = read_summary(folder)
    tables = {name: _read_table(folder / f"{name}.parquet") for name in _tables(summary)}
    return {"summary": summary, "excluded": _read_table(folder / "excluded.csv")} | tables


def load_sweep(folder: str | PathLike[str], table: str = "households") -> pd.DataFrame:
    """Join one table from every job of a sweep.

    Args:
        folder: The sweep's `out`, which holds the numbered folders.
        table: A result file's name, without its suffix.

    Returns:
        The jobs' rows, in the units of their study, with the `job` and each setting that varies
        as columns. A setting whose name is already a column with other values gets the prefix
        "setting.".
    """
    folder = Path(folder)
    jobs = [job for job in numbered_folders(folder) if _is_job(job)]
    summaries = {job: read_summary(job) for job in jobs if listed_files(job)}
    if not summaries:
        raise InputError(
            f"{folder} holds no finished jobs of a sweep. For a single run, use load_results."
        )
    known = sorted({name for summary in summaries.values() for name in _tables(summary)})
    if table not in known:
        raise InputError(
            f"The jobs in {folder} have no table '{table}'. {suggestion(table, known)}"
        )
    having = [job for job, summary in summaries.items() if table in _tables(summary)]
    if len(having) < len(jobs):
        warn(
            f"{len(jobs) - len(having)} of the {len(jobs)} jobs in {folder} are unfinished or "
            f"have no '{table}'."
        )
    frames = [_read_table(job / f"{table}.parquet") for job in having]
    settings = pd.DataFrame([flattened(summaries[job]["settings"]) for job in having]).drop(
        columns=["out", "csv"], errors="ignore"
    )
    settings = settings.loc[:, settings.map(repr).nunique() > 1].assign(
        job=[int(job.name) for job in having]
    )
    whole = pd.concat(frames, ignore_index=True)
    repeated = settings.loc[settings.index.repeat([len(frame) for frame in frames])].reset_index(
        drop=True
    )
    for key, values in repeated.items():
        clashes = key in whole and not (whole[key] == values).all()
        whole[f"setting.{key}" if clashes else key] = values
    return whole
