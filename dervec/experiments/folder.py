"""The `out` folder: unfinished work stays in a hidden part of it until the results are whole.

The folder may hold a user's files too, so only what is known to be dervec's is ever removed.
"""

import datetime as dt
import os
import re
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from dervec.atomic import atomic_path
from dervec.errors import InputError
from dervec.report.files import (
    PROGRESS,
    SUMMARY,
    add_csv,
    listed_files,
    missing_csv,
    missing_files,
    read_summary,
)
from dervec.report.sweep_page import is_sweep_page

MEND = "Choose another out, or add overwrite=true to replace"

_IN_EVERY_RUN = SUMMARY, "report.html", "excluded.csv"
_SCRATCH = r"\.[\w.-]+\.\d+\.part"
_BATCHES = r"[A-Za-z ]+-[0-9a-f]{24}"
_STAGING = r"results(-\w{8})?"
_WORK_FOLDER = re.compile(rf"{_BATCHES}|{_STAGING}(/figures|/tariffs)?")
_WORK_FILE = re.compile(
    rf"publishing|process-\d+|\.(fingerprint|publishing)\.\d+\.part"
    rf"|{_BATCHES}/(\d+\.npz|{_SCRATCH})"
    rf"|{_STAGING}/([\w-]+\.(parquet|csv)|figures/[\w-]+\.(pdf|png)|report\.html|layout\.yaml"
    rf"|tariffs/[\w-]+\.yaml|(summary|store)\.json|store-loads\.arrow|{_SCRATCH})"
)


def new_dated_folder(study: str) -> Path:
    stem = f"{dt.datetime.now():%Y-%m-%d_%H-%M-%S}-{study}"
    for number in count(1):
        with suppress(FileExistsError):
            (folder := Path("results", stem if number == 1 else f"{stem}-{number}")).mkdir(
                parents=True
            )
            break
    return folder


def in_the_way(path: Path) -> InputError:
    if is_sweep_page(path):
        return InputError(f"{path.parent} holds a sweep. Add -m, or choose another out.")
    if _is_run_page(path.parent / "report.html") and not listed_files(path.parent):
        return InputError(
            f"{path.parent} holds dervec's results but no valid {SUMMARY}. Only that tells them "
            "from your own files, so none is replaced. Remove them, or choose another out."
        )
    return InputError(
        f"{path} is there already, and dervec has no record of writing it, so it is never "
        "replaced. Move it, or choose another out."
    )


def check_is_folder(out: Path) -> None:
    """`out` need not be there yet, but whatever part of it is must be a folder."""
    for path in (out, *out.parents):
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path} is not a folder. Choose another out.")


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _is_run_page(path: Path) -> bool:
    if not _is_plain_file(path) or is_sweep_page(path):
        return False
    with path.open("rb") as file:
        return b"<title>dervec: " in file.read(200)


class OutFolder:
    """`fingerprint` stands for the settings and inputs that the results depend on."""

    def __init__(self, path: Path, fingerprint: str, overwrite: bool) -> None:
        self.path, self.progress = path, path / PROGRESS
        self._fingerprint, self._overwrite = fingerprint, overwrite
        self._marker, self._moving = self.progress / "fingerprint", self.progress / "publishing"

    def unfinished(self) -> str | None:
        """The fingerprint of the run that was begun here, if any."""
        if not _is_plain_file(self._marker):
            return None
        text = self._marker.read_text(errors="replace")
        return text if re.fullmatch(r"[0-9a-f]{24}", text) else None

    def _work(self, pattern: re.Pattern[str]) -> list[Path]:
        """What has the name of unfinished work, each folder after its contents."""
        return [
            path
            for parent, folders, files in os.walk(self.progress, topdown=False)
            for path in (Path(parent, name) for name in (*files, *folders))
            if pattern.fullmatch(path.relative_to(self.progress).as_posix())
        ]

    def _half_published(self) -> list[str]:
        """The files of a run that was stopped while it moved its results into place."""
        if self.unfinished() is None or not self._moving.exists() or listed_files(self.path):
            return []
        # Version 0.1 left the list empty, but its summary was the last to move.
        names = self._moving.read_text().splitlines() or listed_files(self.progress / "results")
        return [name for name in names if name != SUMMARY]

    def _check_free(self, names: Iterable[str]) -> None:
        own = {*listed_files(self.path), *self._half_published()}
        for name in names:
            path = self.path / name
            if os.path.lexists(path) and not (name in own and _is_plain_file(path)):
                raise in_the_way(path)
            if os.path.lexists(path.parent) and not path.parent.is_dir():
                raise in_the_way(path.parent)

    def check_keeps(self, given: object) -> None:
        """Refuse to replace a saved tariff that is named anywhere in the config."""
        if isinstance(given, dict | list):
            for each in given.values() if isinstance(given, dict) else given:
                self.check_keeps(each)
        elif isinstance(given, str) and given.endswith(".yaml"):
            saved = (name for name in listed_files(self.path) if name.startswith("tariffs/"))
            if Path(given).resolve() in {(self.path / name).resolve() for name in saved}:
                raise InputError(
                    f"{given} is among the results that this run would replace. Copy it to "
                    "another folder, or choose another out."
                )

    def holds_a_run(self) -> bool:
        return bool(listed_files(self.path)) or self.unfinished() is not None

    def is_finished(self) -> bool:
        """Whether these very results are all there. Others are an error, unless they may go."""
        if not self._overwrite and listed_files(self.path):
            is_whole = not missing_files(self.path)
            if read_summary(self.path).get("fingerprint") != self._fingerprint:
                raise InputError(
                    f"{self.path} holds {'finished' if is_whole else 'some'} results from other "
                    f"settings or inputs. {MEND} them."
                )
            if is_whole:
                return True
        if not self._overwrite and self.unfinished() not in (None, self._fingerprint):
            raise InputError(
                f"{self.path} holds an unfinished run with other settings or inputs. {MEND} it."
            )
        self._check_free(_IN_EVERY_RUN)  # before the long run
        if self.unfinished() is None:
            self._check_free([f"{PROGRESS}/{self._marker.name}"])
            # Later on, these could not be told from this run's own.
            if alike := [path for path in self._work(_WORK_FILE) if path.suffix != ".part"]:
                raise in_the_way(alike[0])
        return False

    def add_csv(self) -> list[str]:
        """Give finished results the CSV files that they lack, and return those files' names."""
        if names := missing_csv(self.path):
            self._check_free(names)
            add_csv(self.path, names)
        return names

    def is_begun(self) -> bool:
        return self.unfinished() == self._fingerprint

    def begin(self) -> None:
        """Make room for batches, keeping any that are from this same run."""
        if not self.is_begun():
            self.clear_progress()
            with atomic_path(self._marker) as scratch:
                scratch.write_text(self._fingerprint)

    def _remove(self, names: Iterable[str]) -> None:
        """Remove results. The summary goes first, so that it never vouches for a part."""
        for name in sorted(names, key=lambda name: name != SUMMARY):
            path = self.path / name
            if _is_plain_file(path) and path.resolve().is_relative_to(self.path.resolve()):
                path.unlink()
                if path.parent != self.path:
                    with suppress(OSError):
                        path.parent.rmdir()

    def clear_progress(self) -> None:
        if self.unfinished() is None:
            return
        self._remove(self._half_published())
        for file in filter(_is_plain_file, self._work(_WORK_FILE)):
            file.unlink(missing_ok=True)
        self._marker.unlink()
        for folder in (*self._work(_WORK_FOLDER), self.progress):
            with suppress(OSError):  # it holds something of the user's
                folder.rmdir()

    def clear_others(self) -> None:
        """Remove the results and the unfinished work of any run but this one."""
        if (names := listed_files(self.path)) and (
            read_summary(self.path).get("fingerprint") != self._fingerprint
        ):
            self._remove(names)
        if not self.is_begun():
            self.clear_progress()

    def staging(self) -> Path:
        """An empty folder in which to write the results."""
        for file in filter(_is_plain_file, self._work(_WORK_FILE)):
            if re.fullmatch(_STAGING, file.relative_to(self.progress).parts[0]):
                file.unlink()  # an earlier attempt's, which may be a whole store
        return Path(tempfile.mkdtemp(prefix="results-", dir=self.progress))

    def publish(self, staging: Path) -> None:
        """Move the results into place. summary.json goes last, so it vouches for the rest."""
        names = sorted(listed_files(staging), key=lambda name: name == SUMMARY)
        self._check_free(names)
        for name in names:
            with (staging / name).open("rb+") as file:
                os.fsync(file.fileno())
        earlier = [*listed_files(self.path), *self._half_published()]
        with atomic_path(self._moving) as scratch:
            scratch.write_text("\n".join([*earlier, *names]))
        self._remove(earlier)
        for name in names:
            (self.path / name).parent.mkdir(exist_ok=True)
            (staging / name).replace(self.path / name)
        self.clear_progress()
