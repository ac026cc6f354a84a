"""data.step_minutes on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dervec
from dervec.report.households import _draw_day
from dervec.report.money import Money
from tests.studies.test_fine_steps import quarters, sunshine


def test_a_store_is_prepared_inspected_and_studied_at_its_step(cli):
    load = quarters()
    load.rename_axis("timestamp").to_csv("home.csv")
    sunshine("2024-06-01", 3).to_csv("sun.csv", index=False)
    given = "data.meters=home.csv", "data.irradiance=sun.csv"
    code, said = cli("study=prepare", *given, "data.step_minutes=15", "out=store")
    assert code == 0 and "15-minute steps" in said and "no effect" not in said
    assert json.loads(Path("store/store.json").read_text())["format_version"] == 3
    code, said = cli("study=inspect", *given, "out=hourly")
    assert code == 0 and "data.step_minutes=15" in " ".join(said.split())
    for name in ("files", "mean_day", "meters"):
        fine, hourly = (pd.read_parquet(f"{out}/{name}.parquet") for out in ("store", "hourly"))
        pd.testing.assert_frame_equal(fine, hourly, check_dtype=False, rtol=1e-6)

    stored = "data.meters=store", "data.irradiance=sun.csv", "policy=3"
    assert cli("study=dispatch", *stored, "out=steps")[0] == 0
    np.testing.assert_allclose(pd.read_parquet("steps/dispatch.parquet")["load_kwh"], load, 1e-6)
    code, said = cli(*stored, "data.step_minutes=60", "out=other")
    assert code == 1 and "data.step_minutes is 60" in said


def test_a_synthetic_store_keeps_its_sun(cli):
    assert cli("study=prepare", "data.households=2", "data.step_minutes=30", "out=store")[0] == 0
    stored, made = dervec.read_population("store"), dervec.synthetic_population(2, step_minutes=30)
    assert stored.calendar == made.calendar
    np.testing.assert_allclose(stored.irradiance[stored.zone_of], made.irradiance[made.zone_of])


def test_a_day_is_drawn_in_hours_and_kw():
    columns = dict.fromkeys(("load", "pv", "grid", "state", "action", "car", "buy", "sell"), 0.5)
    day = pd.DataFrame({"timestamp": quarters(days=1).index} | columns)
    _draw_day(day, 0.25, Money("$"), figure := Figure())
    values, edges, _ = figure.axes[0].patches[0].get_data()
    assert set(values) == {2.0} and edges[-1] == pytest.approx(24)
