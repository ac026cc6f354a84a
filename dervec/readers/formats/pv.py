"""Tables of measured or modelled AC output."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dervec.errors import InputError, warn
from dervec.readers.formats import pvgis
from dervec.readers.io.table import Table
from dervec.readers.options import ReadOptions
from dervec.readers.readings import Readings
from dervec.readers.tables.read_file import read_tables

_MOST_STANDBY = 0.1  # kW or kWh that an idle inverter may draw


def read_pv(source: Path | Table, default_name: str, options: ReadOptions) -> Iterator[Readings]:
    source = pvgis.hourly_table(source, options.encoding) or source
    for table, parts in read_tables(source, "pv", default_name, options):
        standby = 0
        for readings in parts:
            if (bad := readings.values < -_MOST_STANDBY).any():
                raise InputError(
                    f"{table.path}, {table.place} {readings.lines[bad][0]}: the output is negative "
                    f"({readings.values[bad][0]:g}). Give what the PV makes as a positive number."
                )
            standby += int((readings.values < 0).sum())
            yield replace(readings, values=np.maximum(readings.values, 0))
        if standby:
            warn(f"{table.path}: {standby:,} readings a little under zero were taken as zero.")
