"""The table reader on files of our own, in the ways that people save them."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import DervecWarning, InputError, read_meters
from dervec.readers.io import files
from dervec.readers.resample import grouping
from tests.helpers import LA, home_load, hours, long_table, write

TIMES = hours("2015-03-01", 15)  # with a 23-hour day
WALL = TIMES.tz_localize(None)
KWH = home_load(TIMES)
TABLE = long_table("household", "kwh", {"007": KWH, "Café": 2 * KWH}, WALL)
TEXT = TABLE.to_csv(index=False)


def assert_is_the_table(found):
    assert found["household"].tolist() == TABLE["household"].tolist()
    assert found["timestamp"].tolist() == [*TIMES, *TIMES]
    np.testing.assert_allclose(found["kwh"], TABLE["kwh"])


def assert_is_one_home(found, times=TIMES, kwh=KWH):
    assert found["timestamp"].tolist() == list(times)
    np.testing.assert_allclose(found["kwh"], kwh, atol=1e-9)


def dated(spelling, **options):
    return TABLE.to_csv(index=False, date_format=spelling, **options).encode()


SAVED_AS = {
    "utf-16": TEXT.encode("utf-16"),
    "byte-order mark and Windows line ends": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "cp1252": TEXT.encode("cp1252"),
    "old Mac line ends": TEXT.replace("\n", "\r").encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "decimal commas": dated("%d.%m.%Y %H:%M", sep=";", decimal=","),
    "tabs and quotes": dated("%m/%d/%Y %I:%M %p", sep="\t", quoting=1),
    "two-digit years": dated("%d/%m/%y %H:%M"),
    "month names": dated("%a %d %b %Y %H:%M:%S"),
    "compact": dated("%Y%m%d%H%M"),
    "spaces": TEXT.replace(",", " , ").encode(),
    "titles, blank rows and a total": (
        "Report\nMade,2015-04-01\n\n" + TEXT.replace("\nCafé", "\n\n,,\nCafé", 1) + "Total,,99\n"
    ).encode(),
    "a row of units": TEXT.replace("kwh\n", "Usage\n,,kWh\n", 1)
    .upper()
    .replace("CAFÉ", "Café")
    .encode(),
    "shuffled and repeated": pd.concat([TABLE, TABLE[5:50]])
    .sample(frac=1, random_state=0)
    .to_csv(index=False)
    .encode(),
    "mixed offsets": TABLE.assign(timestamp=[*TIMES, *TIMES.tz_convert("Asia/Kolkata")])
    .to_csv(index=False)
    .encode(),
    "Unix time": TABLE.assign(timestamp=[int(t.timestamp()) for t in TIMES] * 2)
    .to_csv(index=False)
    .encode(),
    "day numbers": TABLE.assign(
        timestamp=(TABLE["timestamp"] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    )
    .to_csv(index=False)
    .encode(),
    "wide": pd.DataFrame({"Time": WALL, "007 (Wh)": 1000 * KWH, "Café (Wh)": 2000 * KWH})
    .to_csv(index=False)
    .encode(),
    "date and hour": TABLE.assign(date=TABLE["timestamp"].dt.date, hour=TABLE["timestamp"].dt.hour)
    .drop(columns="timestamp")
    .to_csv()
    .encode(),
    "ranges": TABLE.assign(
        day=TABLE["timestamp"].dt.date, timestamp=TABLE["timestamp"].dt.strftime("%H:00-%H:59")
    )
    .to_csv(index=False)
    .encode(),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_an_ordinary_file_reads_as_a_clean_one(tmp_path, content):
    (tmp_path / "m.csv").write_bytes(content)
    assert_is_the_table(read_meters(tmp_path / "m.csv"))


def test_parquet_excel_zip_folders_and_globs(tmp_path):
    TABLE.assign(timestamp=TIMES.append(TIMES)).astype({"household": "category"}).to_parquet(
        tmp_path / "m.parquet"
    )
    TABLE.to_excel(tmp_path / "m.xlsx", index=False, startrow=2)
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        archive.writestr("m.csv", TEXT)
    (folder := tmp_path / "homes [2015]").mkdir()
    for name, rows in TABLE.groupby("household"):
        rows[["timestamp", "kwh"]].to_csv(folder / f"{name}.csv.gz", index=False)
    for path in ("m.parquet", "m.xlsx", "m.zip", folder, "homes*/*.gz"):
        assert_is_the_table(read_meters(tmp_path / path))


def test_a_file_larger_than_the_buffers_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(grouping, "_MOST_ROWS_HELD", 3000)
    table = long_table("household", "kwh", {f"h,{n:03d}": (n + 1) * KWH for n in range(150)}, TIMES)
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "m.csv", index=False)
    found = read_meters(tmp_path / "m.csv")
    assert found["household"].tolist() == table["household"].tolist()
    np.testing.assert_allclose(found["kwh"], table["kwh"])


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize("unit", ["kWh", "Wh", "kW", "W"])
@pytest.mark.parametrize("label", ["Start", "End"])
def test_intervals_units_and_labels_across_both_clock_changes(tmp_path, minutes, unit, label):
    times, parts = hours("2015-03-07", 241), 60 // minutes
    kwh = home_load(times)
    stamps = pd.date_range(
        times[0], periods=len(times) * parts + 1, freq=f"{minutes}min"
    ).tz_localize(None)
    values = np.repeat(kwh, parts) / (parts if "h" in unit else 1) * (1 if "k" in unit else 1000)
    table = pd.DataFrame(
        {f"{label} time": stamps[1:] if label == "End" else stamps[:-1], f"Use ({unit})": values}
    )
    table[:: -1 if minutes == 30 else 1].to_csv(tmp_path / "m.csv", index=False)
    assert_is_one_home(read_meters(tmp_path / "m.csv"), times, kwh)


@pytest.mark.parametrize(("day", "length"), [("2015-03-08", 23), ("2015-11-01", 25)])
def test_a_day_with_a_clock_change(tmp_path, day, length):
    times = pd.date_range(day, periods=length, freq="h", tz=LA)
    pd.DataFrame({"timestamp": times.tz_localize(None), "kwh": 1.0}).to_csv(
        tmp_path / "own.csv", index=False
    )
    assert_is_one_home(read_meters(tmp_path / "own.csv"), times, 1.0)
    pd.DataFrame({"timestamp": pd.date_range(day, periods=48, freq="30min"), "kW": 1.0}).to_csv(
        tmp_path / "24.csv", index=False
    )
    found = read_meters(tmp_path / "24.csv")
    assert (found["kwh"].sum(), len(found)) == (24, min(length, 24))


def test_kw_beside_kwh_and_other_numbers(tmp_path):
    columns = {
        "id": range(len(WALL)),
        "time": WALL,
        "Peak kW": 3 * KWH,
        "kWh": KWH,
        "Cost": 0.2,
        "Rate ($/kWh)": 0.2,
        "Temp": 9,
    }
    pd.DataFrame(columns).to_csv(tmp_path / "m.csv", index=False)
    assert_is_one_home(read_meters(tmp_path / "m.csv"))


@pytest.mark.parametrize("header", ["USAGE (K Wh)", "energyKWh", "kilowatt-hours", "Load（kW）"])
def test_spellings_of_the_unit(tmp_path, header):
    pd.DataFrame({"time": WALL, header: KWH}).to_csv(tmp_path / "m.csv", index=False)
    assert_is_one_home(read_meters(tmp_path / "m.csv"))


def test_a_wide_table_drops_no_column_in_silence(tmp_path):
    pd.DataFrame({"time": WALL, "a1": KWH, "b1": KWH, "Windsor": KWH}).to_csv(
        tmp_path / "m.csv", index=False
    )
    with pytest.warns(DervecWarning, match="Windsor were not taken"):
        assert set(read_meters(tmp_path / "m.csv", unit="kWh")["household"]) == {"a1", "b1"}
    assert read_meters(tmp_path / "m.csv", unit="kWh", column="all")["household"].nunique() == 3


def test_names_that_differ_only_in_case_are_pointed_out(tmp_path):
    with pytest.warns(DervecWarning, match="kept apart: CAFÉ, Café"):
        read_meters(write(tmp_path / "m.csv", TEXT.replace("Café", "CAFÉ", 1)))


def test_a_row_a_day_with_channels(tmp_path):
    times = hours("2015-06-10", 9)
    kwh, ends = home_load(times), [f"{(h + 1) // 2 % 24}:{(h + 1) % 2 * 30:02d}" for h in range(48)]
    rows = [
        [12, kind, f"{day:%d/%m/%Y}", *np.repeat(values, 2) * share / 2]
        for day, values in zip(times[::24], kwh.reshape(9, 24), strict=True)
        for kind, share in (("GC", 0.75), ("CL", 0.25), ("GG", 5))
    ]
    pd.DataFrame(rows, columns=["Customer", "Consumption Category", "date", *ends]).to_csv(
        tmp_path / "m.csv", index=False
    )
    with pytest.warns(DervecWarning, match="already generate"):
        assert_is_one_home(read_meters(tmp_path / "m.csv", unit="kWh"), times, kwh)


@pytest.mark.parametrize("first", [0, 52_000])
def test_a_cumulative_register_is_differenced(tmp_path, first):
    stamps = pd.date_range(TIMES[0], periods=len(TIMES) + 1, freq="h")
    pd.DataFrame({"timestamp": stamps, "kwh": first + np.r_[0, KWH.cumsum()]}).drop(100).to_csv(
        tmp_path / "m.csv", index=False
    )
    expected = KWH.copy()
    expected[99:101] = KWH[99:101].mean()
    with pytest.warns(DervecWarning, match="cumulative register"):
        assert_is_one_home(read_meters(tmp_path / "m.csv"), kwh=expected)


def test_negative_readings_and_part_hours(tmp_path):
    text = "time,kwh\n" + "".join(
        f"2015-06-01 0{q // 4}:{q % 4 * 15:02d},{v}\n"
        for q, v in enumerate([1, -2, 1, 1, 1, "", 1, 1])
    )
    with pytest.warns(DervecWarning) as caught:
        assert read_meters(write(tmp_path / "m.csv", text))["kwh"].tolist() == [3, 3]
    said = " ".join(str(warning.message) for warning in caught)
    assert "exported 2.00 kWh" in said and "1 hours have only part" in said


def rows(header, *cells):
    return (
        header
        + "\n"
        + "".join(f"2015-06-01 0{hour}:00,{cell}\n" for hour, cell in enumerate(cells))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("household,timestamp,kwh\n", "no rows"),
        ("household,kwh\na,1\n", "no timestamp column"),
        (rows("timestamp,household", "a", "a"), "no column of energy use"),
        (rows("timestamp,household,kwh", "a,1", ",1"), "line 3: column 'household' is blank"),
        (rows("time,kwh", 1, "about 2", 1), "line 3: 'about 2'"),
        (rows("time,kwh", 1, "inf", 1), "line 3: 'inf'"),
        (rows("time,kwh", "0,5", "1,5"), "more fields than the header"),
        (rows("time,wh", '"1,234"', 987), "data.decimal"),
        (rows("time,value", 1, 2), "data.unit"),
        (rows("time,use kWh,grid kWh", "1,2", "1,2"), "data.column"),
        (
            rows("time,kwh", 1, 2, 1) + "2015-06-01 01:00,5\n",
            r"conflicting repeated rows .* line 3.* line 5",
        ),
        (rows("time,kwh", 1, 2, 1) + "2015-06-31 01:00,5\n", "line 5: '2015-06-31 01:00'"),
        ("time,kwh\n01/02/2015 00:00,1\n01/02/2015 01:00,2\n", "data.date_order"),
        ("date,kwh\n2015-01-01,9\n2015-01-02,8\n2015-01-03,9\n", "not daily or monthly"),
        ("just some words", "not a table"),
    ],
)
def test_a_bad_or_ambiguous_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_meters(write(tmp_path / "m.csv", text))


def test_a_blank_is_a_counted_gap_unless_it_is_to_be_an_error(tmp_path):
    path = write(tmp_path / "m.csv", rows("timestamp,household,kwh", "a,1", "a,NaN", "a,3", "a,1"))
    with pytest.warns(DervecWarning, match=r"1 blank or NaN reading\(s\) were taken as gaps"):
        assert read_meters(path)["kwh"].tolist() == [1, 3, 1]
    with pytest.raises(InputError, match="line 3: column 'kwh' is blank or NaN"):
        read_meters(path, blanks="error")


def test_keys_settle_what_the_file_leaves_open(tmp_path):
    path = write(
        tmp_path / "m.csv", 'who,when,a,b\nx,01/02/2015 01:00,"1,234",5\nx,01/02/2015 02:00,987,5\n'
    )
    keys = {
        "id_column": "who",
        "column": "a",
        "unit": "Wh",
        "date_order": "dmy",
        "decimal": "point",
        "label": "end",
    }
    found = dervec.read_meters(path, "Europe/Paris", meter_timezone="UTC", **keys)
    assert found["household"].tolist() == ["x", "x"]
    assert_is_one_home(
        found, pd.date_range("2015-02-01", periods=2, freq="h", tz="UTC"), [1.234, 0.987]
    )


def test_an_endless_line_is_refused(tmp_path):
    (tmp_path / "m.csv.gz").write_bytes(gzip.compress(b"0" * 40_000_000, 1))
    with pytest.raises(InputError, match="line of over 16 MB"):
        read_meters(tmp_path / "m.csv.gz")


@pytest.mark.parametrize("order", ["by home", "by time", "shuffled"])
@pytest.mark.parametrize("minutes", [60, 15])
def test_homes_with_shared_and_own_times_through_many_chunks(tmp_path, monkeypatch, order, minutes):
    monkeypatch.setattr(files, "BLOCK_BYTES", 9_000)
    monkeypatch.setattr(grouping, "_MOST_ROWS_HELD", 700)
    times = pd.date_range("2015-10-31", periods=100, freq=f"{minutes}min", tz=LA)
    homes = {f"{n:02d}": home_load(times, n) for n in range(70)}
    table = long_table("household", "kwh", homes, times).drop([305, 2250, 2251])
    table.loc[table["household"] == "40", "timestamp"] += pd.Timedelta(days=9)
    table.loc[5120, "kwh"] = np.nan
    saved = {
        "by home": table,
        "by time": table.sort_values("timestamp", kind="stable"),
        "shuffled": table.sample(frac=1, random_state=0),
    }[order]
    saved.to_csv(tmp_path / "m.csv", index=False)
    found, table = read_meters(tmp_path / "m.csv", step_minutes=minutes), table.dropna()
    assert found.to_numpy().tolist() == table.to_numpy().tolist()
