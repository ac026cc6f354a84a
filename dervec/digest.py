"""Short, stable fingerprints of settings and arrays, which tell when saved work still applies."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    hasher = hashlib.blake2b(digest_size=12)

    def add(part: Any) -> None:
        if isinstance(part, np.ndarray) and part.dtype != object:
            hasher.update(f"{part.dtype}{part.shape}".encode())
            hasher.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        elif dataclasses.is_dataclass(part):
            fields = (field for field in dataclasses.fields(part) if field.compare)
            add([type(part).__name__, *(getattr(part, field.name) for field in fields)])
        elif hasattr(part, "columns"):  # a DataFrame, whose repr would leave rows out
            add([(name, column.to_numpy()) for name, column in part.items()])
        elif isinstance(part, Mapping):
            add(list(part.items()))
        elif isinstance(part, list | tuple):
            hasher.update(f"[{len(part)}".encode())
            for item in part:
                add(item)
        else:
            hasher.update(repr(part.tolist() if isinstance(part, np.ndarray) else part).encode())
            hasher.update(b",")

    add(parts)
    return hasher.hexdigest()
