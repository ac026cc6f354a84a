"""Where copies of a user's data wait while they are in use."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PARENT = "_DERVEC_TEMPORARY"  # in the environment, so that a sweep's workers inherit it


def temporary_parent() -> str | None:
    """The command's folder, or None in the library and on another host, for the usual place."""
    parent = os.environ.get(_PARENT, "")
    return parent if os.path.isdir(parent) else None


def temporary_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix="dervec-", dir=temporary_parent()))


@contextmanager
def under_one_parent() -> Iterator[None]:
    """Gather the temporary folders, so that even those of a killed worker go with the block."""
    os.environ[_PARENT] = parent = tempfile.mkdtemp(prefix="dervec-")
    try:
        yield
    finally:
        os.environ.pop(_PARENT, None)
        shutil.rmtree(parent, ignore_errors=True)
