"""Programs written against a release keep working. Never edit a record to make this pass."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.release import surface

RECORDS = sorted(Path(__file__).parent.glob("*.json"))
# A search may find a better optimum, so its sizes are held by their total cost.
SEARCHED = {"pv_kw", "storage_kwh", "bill", "annual_cost", "npv", "payback_years"}
SEARCHED |= {"gain_over_net_zero", "total_cost"}
# PDHG made this record, and stopped up to its tolerance from the optimum on each of 21 days.
ITERATED = {"a demand charge": 3e-4}
# The changelog lists these as wrong in the release that recorded them.
CORRECTED = {
    ("a demand charge", f"{prefix}savings_{end}")
    for prefix in ("", "normalized_")
    for end in ("low", "high")
}


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    return surface.all_frames(tmp_path_factory.mktemp("release"))


def test_names_keep_their_arguments(release):
    today = surface.signatures()
    for name, arguments in release["signatures"].items():
        positional = [each for each in arguments if each[1] == "POSITIONAL_OR_KEYWORD"]
        now = {argument: rest for argument, *rest in today[name]}
        assert list(now)[: len(positional)] == [each[0] for each in positional], name
        for argument, kind, default in arguments:
            now_kind, now_default = now.pop(argument)
            assert now_kind == kind, (name, argument)
            if default != "required":
                assert now_default != "required", (name, argument)
                assert default in ("an object", now_default), (name, argument)
        assert all(default != "required" for _, default in now.values()), name


def test_objects_keep_their_attributes(release):
    today = surface.attributes()
    for name, attributes in release["attributes"].items():
        assert set(attributes) <= set(today[name]), name


def test_config_keys_keep_their_defaults(release):
    today = surface.config_keys()
    assert {key: today.get(key, "gone") for key in release["config"]} == release["config"]


def test_results_keep_their_columns_and_numbers(release, frames):
    for name, released in release["frames"].items():
        found = surface.sampled(frames[name].drop(columns="total_cost", errors="ignore"))
        columns = {k: v for k, v in released["columns"].items() if k != "total_cost"}
        assert found["rows"] == released["rows"], name
        assert list(found["columns"])[: len(columns)] == list(columns), name
        for column, values in columns.items():
            if isinstance(values[0], str):
                assert found["columns"][column] == values, (name, column)
            elif not (name == "sizing" and column in SEARCHED) and (name, column) not in CORRECTED:
                np.testing.assert_allclose(
                    found["columns"][column],
                    values,
                    atol=ITERATED.get(name, 3e-5) * np.nan_to_num(np.abs(values)).max(),
                    err_msg=f"{name}: {column}",
                )


def test_the_best_sizes_cost_no_more(release, frames):
    released = release["frames"]["sizing"]["columns"]
    excess = (frames["sizing"]["total_cost"] - released["total_cost"]) / released["baseline_bill"]
    assert excess.between(-1e-3, 1e-5).all()
