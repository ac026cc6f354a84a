"""Made-up versions of the files that the manual asks its reader to supply."""

import json

import numpy as np
import pandas as pd
from pvlib.solarposition import get_solarposition

from tests.helpers import home_load, hours, write
from tests.readers import downloads

TIMES = hours("2023-01-01", 365)
LOADS = pd.DataFrame({f"00{n}": home_load(TIMES, n) for n in (1, 2, 3)}, TIMES)
USAGE = LOADS["002"]  # in usage.xml
BUY, SELL = 0.3, 0.05  # in rate.json


def nsrdb(latitude, longitude):
    times = hours("2023-01-01 00:30", 365, "Etc/GMT+8")
    zenith = get_solarposition(times, latitude, longitude)["zenith"]
    height = np.cos(np.radians(zenith)).clip(lower=0)
    beam, diffuse = (700 * height**0.3).round(), (120 * height).round()
    sky = {"GHI": (beam * height + diffuse).round(), "DNI": beam, "DHI": diffuse}
    names = "Year", "Month", "Day", "Hour", "Minute"
    parts = {name: getattr(times, name.lower()) for name in names}
    weather = sky | {"Temperature": 15, "Wind Speed": 2}
    preamble = f"Source,Latitude,Longitude,Time Zone,Elevation\nNSRDB,{latitude},{longitude},-8,0\n"
    return preamble + pd.DataFrame(parts | weather).to_csv(index=False)


def write_user_files(folder):
    for name in ("meters", "weather"):
        (folder / name).mkdir()
    for home, load in LOADS.items():
        load.rename_axis("timestamp").rename("kwh").to_csv(folder / f"meters/{home}.csv")

    watt_hours = (1000 * USAGE).round().astype(int).tolist()
    readings = downloads.readings(watt_hours, int(TIMES[0].timestamp()))
    write(folder / "usage.xml", downloads.feed(downloads.series(1, readings)))

    write(folder / "weather/fresno.csv", nsrdb(36.7, -119.8))
    for name in ("nsrdb.csv", "weather/berkeley.csv"):
        write(folder / name, nsrdb(37.9, -122.3))

    prices = pd.DataFrame({"timestamp": TIMES, "price_per_mwh": 20 + TIMES.hour})
    prices.to_csv(folder / "prices.csv", index=False)

    rate = {
        "name": "Flat",
        "dgrules": "Net Billing Hourly",
        "energyratestructure": [[{"rate": BUY, "sell": SELL}]],
        "energyweekdayschedule": [[0] * 24] * 12,
        "energyweekendschedule": [[0] * 24] * 12,
    }
    write(folder / "rate.json", json.dumps({"items": [rate]}))
    write(folder / "my-rate.yaml", "currency: USD\nbuy: 0.25\nsell: 0.1\n")
