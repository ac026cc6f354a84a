"""Finds users' files, and opens any of them as UTF-8 with plain line ends."""

import codecs
import glob
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO

from dervec.errors import InputError, some, warn

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

BLOCK_BYTES = 8 << 20
MOST_LINE_BYTES = 16 << 20
MOST_WEATHER_BYTES = 200 << 20
_MOST_HELD_BYTES = 1 << 30  # of an archive's member that cannot be read as a stream
_MOST_MEMBERS = 100_000
_MOST_NESTING = 2
_DATA_SUFFIXES = {
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".parquet",
    ".pq",
    ".arrow",
    ".feather",
    ".xlsx",
    ".xml",
    ".epw",
    ".json",
    ".gz",
    ".zip",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _data_among(found: list[Path], folder: Path, key: str) -> list[Path]:
    hidden = ".", "~$", "__MACOSX"
    found = [f for f in found if not any(p.startswith(hidden) for p in f.relative_to(folder).parts)]
    if others := [file for file in found if file.suffix.lower() not in _DATA_SUFFIXES]:
        warn(f"{key}: passed over files that are not data: {some(f.name for f in others)}.")
    return sorted(set(found) - set(others))


def find_files(paths: Paths, key: str) -> list[Path]:
    """The files that a path, a folder, a glob or a list of them names, in sorted order."""
    if not isinstance(paths, str | os.PathLike):
        if hasattr(paths, "columns"):  # a table, whose column names must not be taken for paths
            raise InputError(
                f"{key} must be a path here, not a {type(paths).__name__}. Where a table is "
                "accepted, give one pandas DataFrame; pandas.concat joins several."
            )
        if not isinstance(paths, Iterable) or not (listed := list(paths)):
            raise InputError(f"{key} must be a path or a list of paths, not {paths!r}.")
        return list(dict.fromkeys(file for path in listed for file in find_files(path, key)))
    path = Path(paths).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        found = _data_among([file for file in path.rglob("*") if file.is_file()], path, key)
    else:
        found = [Path(name) for name in glob.glob(str(path), recursive=True)]
    if files := sorted(file for file in found if file.is_file()):
        return files
    cause = "holds no data files" if path.is_dir() else "was not found"
    raise InputError(
        f"{key}: {path} {cause}. Check the path; a relative one starts at {Path.cwd()}."
    )


def one_file(paths: Paths, key: str) -> Path:
    found = find_files(paths, key)
    if len(found) > 1:
        raise InputError(f"{key} must be one file, but names {len(found)}.")
    return found[0]


def default_names(files: list[Path]) -> list[str]:
    """A name for each file's contents: its stem, with its folders if two stems are the same."""
    bare = [
        file.with_suffix("") if file.suffix.lower() in (".gz", ".zip") else file for file in files
    ]
    bare = [
        file.with_suffix("") if file.suffix.lower() in _DATA_SUFFIXES else file for file in bare
    ]
    if len({file.name for file in bare}) == len({file.absolute() for file in bare}):
        return [file.name for file in bare]
    root = os.path.commonpath([file.absolute().parent for file in bare])
    return [file.absolute().relative_to(root).as_posix() for file in bare]


@contextmanager
def unreadable_as_error(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read: {error}. Download or save it again.") from None


@lru_cache(maxsize=_MOST_NESTING)  # or each member would have to list all the others
def _listed(path: Path, version: object) -> tuple[zipfile.ZipFile, dict[Path, zipfile.ZipInfo]]:
    archive = zipfile.ZipFile(path if path.is_file() else seekable(path))
    members = {}
    for info in archive.infolist():
        parts = [part for part in re.split(r"[/\\:]", info.filename) if part.strip(".")]
        if parts and not info.is_dir() and "__MACOSX" not in parts:
            if (member := path.joinpath(*parts)) in members:
                raise InputError(f"{path} holds two files named {member.name}. Unzip it.")
            members[member] = info
    return archive, members


def _archive(path: Path) -> tuple[zipfile.ZipFile, dict[Path, zipfile.ZipInfo]]:
    """A zip and its members, whose paths go on from its own as if it were a folder."""
    status = next(each for each in (path, *path.parents) if each.exists()).stat()
    return _listed(path, (status.st_ino, status.st_size, status.st_mtime_ns, os.getpid()))


def _holder(path: Path) -> Path | None:
    """The zip that a path is a member of."""
    holder = None if path.is_file() else next((p for p in path.parents if p.is_file()), None)
    while holder and path not in (members := _archive(holder)[1]):
        holder = next((parent for parent in path.parents if parent in members), None)
    return holder


def _open_raw(path: Path) -> IO[bytes]:
    if (holder := _holder(path)) is None:
        return path.open("rb")
    archive, members = _archive(holder)
    try:
        return archive.open(members[path])
    except RuntimeError:
        raise InputError(
            f"{holder} has a password, or is packed in a way that dervec cannot undo. Unzip it "
            "and give the folder."
        ) from None


def seekable(path: Path) -> IO[bytes]:
    """An open file to jump about in. A zip's member is held in memory for that."""
    with unreadable_as_error(path):
        if (holder := _holder(path)) is None:
            return path.open("rb")
        if _archive(holder)[1][path].file_size > _MOST_HELD_BYTES:
            raise InputError(f"{path} unpacks to over {_MOST_HELD_BYTES >> 30} GB. Unzip it.")
        with _open_raw(path) as member:
            return io.BytesIO(member.read(_MOST_HELD_BYTES))


def container(path: Path) -> str:
    """'parquet', 'arrow', 'xlsx', 'zip', 'gzip' or 'text', told from the content."""
    with unreadable_as_error(path):
        with _open_raw(path) as file:
            start = file.read(8)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is an old Excel workbook. Save it as .xlsx or .csv.")
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with seekable(path) as file, zipfile.ZipFile(file) as archive:
                return "xlsx" if "xl/workbook.xml" in archive.namelist() else "zip"
    kinds = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\x1f\x8b": "gzip"}
    return next((kind for mark, kind in kinds.items() if start.startswith(mark)), "text")


def unpacked(path: Path, key: str, depth: int = 0) -> list[Path]:
    """The data files in a zip, or else the file itself. Nothing is written to disk."""
    if container(path) != "zip":
        return [path]
    if depth == _MOST_NESTING:
        raise InputError(f"{path} is a zip inside {depth} others. Unzip it and give the folder.")
    with unreadable_as_error(path):
        members = list(_archive(path)[1])
    if len(members) == 1 and container(members[0]) == "text":
        return [path]  # which is read as that text, under the zip's own name
    found = list[Path]()
    for member in members if len(members) == 1 else _data_among(members, path, key):
        found += unpacked(member, key, depth + 1)
        if max(len(found), len(members)) > _MOST_MEMBERS:
            raise InputError(
                f"{path} holds over {_MOST_MEMBERS:,} files. Unzip it and give the folder."
            )
    if not found:
        raise InputError(f"{key}: {path} holds no data files. Download it again.")
    return found


@contextmanager
def _open_bytes(path: Path) -> Iterator[IO[bytes] | gzip.GzipFile]:
    kind = container(path)
    if kind == "zip":
        if len(members := list(_archive(path)[1])) != 1:
            raise InputError(f"{path} holds {len(members)} files. Unzip it and give one.")
        path = members[0]
    with _open_raw(path) as file:
        yield gzip.GzipFile(fileobj=file) if kind == "gzip" else file


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in stray), error.end


codecs.register_error("dervec_cp1252", _as_windows_text)


def _encoding(start: bytes, given: str | None) -> str:
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    if start[:64].count(0) > len(start[:64]) // 3:
        return "utf-16-le" if start[0] else "utf-16-be"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start[:200])
    if declared and not declared[1].lower().startswith(b"utf"):
        return given or declared[1].decode()
    return given or "utf-8"


def _utf8_blocks(path: Path, encoding: str | None, size: int) -> Iterator[bytes]:
    with unreadable_as_error(path), _open_bytes(path) as file:
        block = file.read(size)
        if not block.strip():
            raise InputError(f"{path} is empty. Download or save it again.")
        name = _encoding(block, encoding)
        try:
            decoder = codecs.getincrementaldecoder(name)()
            while block:
                state = decoder.getstate()
                if name == "utf-8" and not state[0] and block.isascii():
                    yield block
                else:
                    try:
                        text = decoder.decode(block)
                    except UnicodeDecodeError:
                        if not name.startswith("utf-8"):
                            raise
                        warn(
                            f"{path} is not UTF-8, so its other bytes were read as Windows-1252. "
                            "If names look wrong, set data.encoding."
                        )
                        decoder.errors = "dervec_cp1252"
                        decoder.setstate(state)
                        text = decoder.decode(block)
                    yield (
                        text.replace("\xa0", " ")
                        .replace("\u202f", " ")
                        .replace("\ufeff", "")
                        .encode()
                    )
                block = file.read(size)
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{path} is not {name} text ({error}). Set data.encoding.") from None


def text_blocks(path: Path, encoding: str | None, size: int | None = None) -> Iterator[bytes]:
    """The text in pieces that may end mid-line, with every line end as a newline."""
    after_return = False
    for block in _utf8_blocks(path, encoding, size or BLOCK_BYTES):
        if after_return:
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def opening_text(path: Path, encoding: str | None) -> str:
    """The first few thousand characters, by which to tell a format. Binary tables have none."""
    if container(path) in ("parquet", "arrow", "xlsx"):
        return ""
    return next(text_blocks(path, encoding, 1 << 14)).decode().lstrip()


def whole_text(path: Path, encoding: str | None, most_bytes: int) -> str:
    text = bytearray()
    for block in text_blocks(path, encoding):
        text += block
        if len(text) > most_bytes:
            raise InputError(f"{path} is over the limit of {most_bytes >> 20} MB for its format.")
    return text.decode()
