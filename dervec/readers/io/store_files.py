"""The files of a prepared store, by which it is told from meter files."""

import os
from pathlib import Path
from typing import Any

MANIFEST, LOADS, HOUSEHOLDS = "store.json", "store-loads.arrow", "store-households.parquet"


def store_folder(path: Any) -> Path | None:
    """The store that a path names, by its folder or by one of its files."""
    if not isinstance(path, str | os.PathLike):
        return None
    path = Path(path).expanduser()
    folder = path.parent if path.name in (MANIFEST, LOADS) else path
    return folder if (folder / MANIFEST).is_file() or (folder / LOADS).is_file() else None
