"""Small inputs, and a way to run the command line."""

import subprocess
import sys

import numpy as np
import pandas as pd

from dervec import PDHG
from dervec.engine.fleet.fleet import Fleet

LA = "America/Los_Angeles"
PDHG_ALONE = PDHG(from_exact=False)  # from the exact plan, it would only test that plan again


def hours(start, days, timezone=LA):
    return pd.date_range(start, periods=days * 24, freq="h", tz=timezone)


def sun(times):
    clock = times.hour.to_numpy() + 0.5
    cloud = 0.6 + 0.4 * np.cos(times.day_of_year.to_numpy()) ** 2
    return np.round(900 * cloud * np.maximum(np.sin((clock - 6) * np.pi / 13), 0) * (clock < 19), 1)


def home_load(times, seed=0):
    rng = np.random.default_rng(seed)
    evening = np.exp(-0.5 * ((times.hour.to_numpy() - 17 - seed % 5) / 2) ** 2)
    return np.round((0.3 + (1 + seed % 3) * evening) * rng.uniform(0.5, 1.5, len(times)), 3)


def long_table(key, value, series, times):
    frames = [
        pd.DataFrame({key: name, "timestamp": times, value: values})
        for name, values in series.items()
    ]
    return pd.concat(frames, ignore_index=True)


def plain_files(folder, homes=6, start="2015-07-01", days=21):
    times, rng = hours(start, days), np.random.default_rng(1)
    ids = [f"{number:03d}" for number in range(homes)]
    prices = {zone: rng.uniform(10, 60, len(times)).round(2) for zone in "ab"}
    tables = {
        "meters": long_table(
            "household", "kwh", {name: home_load(times, int(name)) for name in ids}, times
        ),
        "zones": pd.DataFrame({"household": ids, "zone": ["ab"[n % 2] for n in range(homes)]}),
        "irradiance": long_table("zone", "ghi", {"a": sun(times), "b": 0.8 * sun(times)}, times),
        "wholesale": long_table("zone", "price_per_mwh", prices, times),
    }
    for key, table in tables.items():
        table.to_csv(folder / f"{key}.csv", index=False)
    return {key: folder / f"{key}.csv" for key in tables}


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def keys(files):
    return [f"data.{key}={path}" for key, path in files.items()]


def command(*arguments):
    return [sys.executable, "-m", "dervec.experiments", *map(str, arguments)]


def run_command(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=300, **options
    )


def prices_for(population, policy, settings=None):
    return Fleet(population, settings).prices(policy)
