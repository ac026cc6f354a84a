"""PVGIS's hourly series in JSON, as the table that its CSV would be."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dervec.errors import InputError
from dervec.readers.io import files
from dervec.readers.io.frames import frame_table
from dervec.readers.io.table import Table


def hourly_table(path: Path | Table, encoding: str | None) -> Table | None:
    """None for any other file, such as a typical year."""
    if isinstance(path, Table) or not files.opening_text(path, encoding).startswith("{"):
        return None
    text = files.whole_text(path, encoding, files.MOST_WEATHER_BYTES)
    try:
        document = json.loads(text)
        if "hourly" not in document["outputs"]:
            return None
        inputs, rows = document["inputs"], pd.DataFrame(document["outputs"]["hourly"])
        above = [[f"{name}:", str(value)] for name, value in inputs["location"].items()]
        for name, angle in inputs.get("mounting_system", {}).get("fixed", {}).items():
            if name in ("slope", "azimuth"):
                above.append([f"{name}:", f"{angle['value']} deg."])
        if size_kw := inputs.get("pv_module", {}).get("peak_power"):
            above.append(["Nominal power (kWp):", str(size_kw)])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a valid PVGIS file ({str(error)[:120]}). Download it again. JSON from "
            "other sources must be saved as CSV."
        ) from None
    return replace(frame_table(rows, str(path)), path=path, format="JSON", preamble=above)
