"""Small files in publishers' layouts and by the formats' rules, against their stated values."""

import json
import warnings
from functools import partial

import pandas as pd
import pytest

import dervec

READERS = {
    "meters": (dervec.read_meters, "household", "kwh"),
    "irradiance": (dervec.read_irradiance, "zone", "ghi"),
    "prices": (dervec.read_prices, "zone", "price_per_mwh"),
}


def check(path, case):
    read, series, value = READERS[case["kind"]]
    if "refuse" in case:
        with pytest.raises(dervec.InputError) as refusal:
            read(path, case["timezone"])
        said = str(refusal.value).replace(str(path), "").lower()
        assert all(word.lower() in said for word in case["refuse"]), said
        if "with_the_unit" not in case:
            return
        case, read = case | case["with_the_unit"], partial(read, price_unit="kWh")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dervec.DervecWarning)
        found = read(path, case["timezone"])
    said = " ".join(str(each.message) for each in caught).replace(str(path), "").lower()
    assert all(word in said for word in case.get("warn", [])), said
    times = found["timestamp"]
    assert found[value].sum() == pytest.approx(case["total"], abs=1e-3)
    assert times.min() == pd.Timestamp(case["first_hour_utc"])
    assert found[series].nunique() == case["series"]
    for time, expected in case.get("at", {}).items():
        assert found[value][times == pd.Timestamp(time)].sum() == pytest.approx(expected, abs=1e-3)
    if "missing_hours" in case:
        span = (times.max() - times.min()) / pd.Timedelta(hours=1) + 1
        assert span - len(found) == case["missing_hours"]


@pytest.mark.parametrize("folder", ["layouts", "formats", "field"])
def test_each_sample_gives_its_value_with_only_a_time_zone(real_data, folder):
    cases = json.loads((real_data / folder / "expected.json").read_text(encoding="utf-8"))
    failures = {}
    for case in cases:
        try:
            check(real_data / folder / case["file"], case)
        except (AssertionError, dervec.InputError, pytest.fail.Exception) as error:
            failures[case["file"]] = str(error)[:300]
    assert cases and not failures, json.dumps(failures, indent=1)
