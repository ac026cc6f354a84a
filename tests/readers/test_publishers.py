"""Each known layout, on a made-up sample of its publisher's download."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from dervec import InputError, Technology, read_irradiance, read_population, read_prices
from dervec.population.systems import systems_for
from dervec.readers.options import ReadOptions
from dervec.readers.series import StepSeries
from dervec.readers.tables import matching
from dervec.readers.tables.matching import known_layouts
from dervec.readers.time.clock import timestamps
from dervec.studies._inspect import file_table, layouts_used
from tests.helpers import write

pytestmark = pytest.mark.filterwarnings("ignore::dervec.DervecWarning")

SAMPLES = Path(__file__).parent / "samples"
EXPECTED = yaml.safe_load((SAMPLES / "expected.yaml").read_text(encoding="utf-8"))
READ = [name for name, expected in EXPECTED.items() if "hours" in expected]


def assert_reads(path, expected, **options):
    checked = ReadOptions.of(timezone=expected.get("timezone", "Asia/Tokyo"), **options)
    series = StepSeries(expected["data"], path, checked)
    found = dict(series)
    assert found.keys() == expected["hours"].keys()
    for name, values in expected["hours"].items():
        hours = pd.date_range(expected["first"], periods=len(values), freq="h")
        assert timestamps(found[name].starts, hours.tz).tolist() == hours.tolist()
        np.testing.assert_allclose(found[name].values, values, rtol=1e-6)
    assert {file.format for file in series.files} == {expected["layout"]}
    return layouts_used(file_table(expected["data"], series.files, checked.zone))


@pytest.mark.parametrize("name", READ)
def test_a_sample_reads_as_it_is_and_by_its_printed_layout(name, tmp_path):
    printed = assert_reads(SAMPLES / name, EXPECTED[name])
    assert_reads(SAMPLES / name, EXPECTED[name], layout=write(tmp_path / "l.yaml", printed))


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - READ))
def test_a_sample_is_refused_by_name(name):
    expected = EXPECTED[name]
    with pytest.raises(InputError, match=f"{expected['layout']}.*{expected['refused']}"):
        list(StepSeries(expected["data"], SAMPLES / name, ReadOptions()))


def test_every_layout_has_a_sample_and_a_row_in_the_docs():
    names = {layout.name for layout in known_layouts()}
    assert names == {EXPECTED[name]["layout"] for name in READ}
    assert {path.name for path in SAMPLES.iterdir()} == {*EXPECTED, "expected.yaml"}
    page = (Path(__file__).parents[2] / "docs/reference/layouts.md").read_text(encoding="utf-8")
    assert names == set(re.findall(r"(?m)^\| ([^|]+) \| `data\.", page))


def test_ercots_flag_places_the_repeated_hour_on_any_sheet_in_any_order(tmp_path):
    first, last = pd.DatetimeIndex(["2023-10-30", "2023-11-07"], tz="America/Chicago")
    times = pd.date_range(first, last, freq="h", inclusive="left")
    table = pd.DataFrame(
        {
            "Delivery Date": times.strftime("%m/%d/%Y"),
            "Hour Ending": [f"{hour + 1:02d}:00" for hour in times.hour],
            "Repeated Hour Flag": np.where(times.tz_localize(None).duplicated(), "Y", "N"),
            "Settlement Point": "HB_NORTH",
            "Settlement Point Price": np.arange(len(times)),
        }
    )
    with pd.ExcelWriter(path := tmp_path / "year.xlsx") as book:
        for month, rows in table.groupby(times.strftime("%b")):
            flagged_first = rows.sort_values("Repeated Hour Flag", ascending=False, kind="stable")
            flagged_first.to_excel(book, sheet_name=month, index=False)
    table.drop(columns="Repeated Hour Flag").to_csv(unflagged := tmp_path / "p.csv", index=False)
    for found in read_prices(path, "UTC"), read_prices(unflagged, "UTC"):
        assert found["timestamp"].tolist() == times.tolist()
        assert found["price_per_mwh"].tolist() == list(range(len(times)))


def test_a_file_of_one_interval_is_numbered_by_the_clock(tmp_path):
    header = (SAMPLES / "ercot_real_time.csv").read_text().split("\n")[0]
    path = write(tmp_path / "p.csv", f"{header}\n03/12/2023,23,4,N,HB_NORTH,HU,20\n")
    assert read_prices(path, "America/Chicago")["timestamp"].dt.hour.tolist() == [22]


def test_volumes_are_not_taken_for_smards_prices(tmp_path):
    text = (SAMPLES / "smard_german.csv").read_text(encoding="utf-8").replace("€/MWh", "MWh")
    series = StepSeries("wholesale", write(tmp_path / "p.csv", text), ReadOptions(blanks="gap"))
    assert "SMARD" not in {file.format for file in series.files}


@pytest.mark.parametrize(("place", "hour"), [("unknown,-,unknown,ECMWF/ERA", 11), ("A,-,B,C", 10)])
def test_pvgis_writes_its_epw_in_utc(tmp_path, place, hour):
    head = f"LOCATION,{place},unknown,47.0,11.0,1,600\n" + "-\n" * 6 + "DATA PERIODS,1,1\n"
    rows = (f"2019,6,1,{h},0,?{',0' * 7},{800 * (h == 12)}{',0' * 21}\n" for h in range(1, 25))
    found = read_irradiance(write(tmp_path / "sun.epw", head + "".join(rows)), "UTC")
    assert found["timestamp"][found["ghi"] > 0].dt.hour.tolist() == [hour]


def test_pvwatts_output_keeps_standard_time_in_any_year(tmp_path):
    head = (SAMPLES / "pvwatts.csv").read_text().rsplit("\n", 4)[0]
    rows = (f"6,{d},{h},0,0,{4400 * (h == 12)}" for d in range(10, 20) for h in range(24))
    path = write(tmp_path / "pv.csv", "\n".join([head, *rows]))
    times = pd.date_range("2022-06-12", periods=72, freq="h")
    homes = read_population(pd.DataFrame({"kwh": 1.0}, times), pv=path, timezone="America/Denver")
    kwh = systems_for(homes, Technology(), np.ones(1)).yields(np.zeros(1, int))[0]
    np.testing.assert_allclose(kwh, 0.8 * (times.hour == 13), atol=1e-6)
    with pytest.raises(InputError, match=r"PVWatts.*data\.pv"):
        read_irradiance(path)


def test_pjms_two_markets_need_a_choice(tmp_path):
    rows = (f"1/1/2023 {hour}:00:00 AM,1,A,10,20\n" for hour in (5, 6))
    header = "datetime_beginning_utc,pnode_id,pnode_name,total_lmp_da,total_lmp_rt\n"
    path = write(tmp_path / "p.csv", header + "".join(rows))
    with pytest.raises(InputError, match=r"data\.price_column"):
        read_prices(path)
    assert read_prices(path, column="total_lmp_rt")["price_per_mwh"].tolist() == [20, 20]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("$", "\ntime,rain_sum (mm),shortwave_radiation_sum\n2023-06-15,0,21\n", "a second table"),
        ("7200", '"7,200"', "is no clock's"),
    ],
)
def test_daily_sums_and_a_respelt_offset_are_refused(tmp_path, old, new, cause):
    text = re.sub(old, new, (SAMPLES / "open_meteo.csv").read_text(encoding="utf-8"), count=1)
    with pytest.raises(InputError, match=cause):
        read_irradiance(write(tmp_path / "sun.csv", text))


def test_a_days_columns_may_run_backwards(tmp_path):
    rows = (row.split(",")[::-1] for row in (SAMPLES / "ausgrid.csv").read_text().split("\n"))
    assert_reads(write(tmp_path / "m.csv", "\n".join(map(",".join, rows))), EXPECTED["ausgrid.csv"])


def test_every_layout_names_what_it_was_checked_against():
    files = sorted((Path(matching.__file__).parent / "layouts").glob("*.yaml"))
    openings = "# Checked against ", "# Not checked"
    assert files and all(file.read_text(encoding="utf-8").startswith(openings) for file in files)
