"""Layouts: written by a user, proposed by the guesser, and printed by `study=inspect`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import DervecWarning, InputError, read_irradiance, read_meters, read_prices
from dervec.readers.layout import read_layouts
from dervec.readers.options import ReadOptions
from dervec.readers.series import StepSeries
from dervec.studies._inspect import file_table, layouts_used
from tests.helpers import LA, home_load, hours, sun, write

TIMES = hours("2015-06-10", 9)
WALL, KWH = TIMES.tz_localize(None), home_load(TIMES)


def saved(folder, columns, above="", name="m.csv"):
    return write(folder / name, above + pd.DataFrame(columns).to_csv(index=False))


def assert_reads(found, times=TIMES, values=KWH):
    assert found["timestamp"].tolist() == list(times)
    np.testing.assert_allclose(found.iloc[:, 2], values, atol=1e-9)


def printed(key, path, **options):
    series = StepSeries(key, path, checked := ReadOptions.of(**options))
    list(series)
    return layouts_used(file_table(key, series.files, checked.zone))


def test_the_docs_example(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/layouts.md").read_text(encoding="utf-8")
    table, layout = (re.search(rf"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("csv", "yaml"))
    found = read_meters(
        write(tmp_path / "m.csv", table), "UTC", layout=write(tmp_path / "l.yaml", layout)
    )
    assert found["household"].tolist() == ["DE001"] * 2
    assert_reads(found, pd.date_range("2024-03-14", periods=2, freq="h", tz="UTC"), [0.35, 0.25])


def random_table(random):
    """A table in a random layout, that layout, and the hours and energy that it holds."""

    def pick(choices):
        return choices[random.integers(len(choices))]

    zone = pick(["Europe/Berlin", "America/Chicago", "Australia/Sydney", "UTC+10"])
    first = pick(["2023-03-10", "2023-03-24", "2023-03-31", "2023-10-27", "2023-11-03"])
    minutes, clock = pick([15, 30, 60]), dervec.readers.time.clock.parse_timezone(zone)
    days = pd.date_range(first, periods=5, tz=clock)
    edges = pd.date_range(days[0], days[-1], freq=f"{minutes}min")
    shape = pick(["stamp", "apart", "parts", "period", "format"])
    label = "start" if shape == "period" else pick(["start", "end", "middle"])
    register = label == "start" and shape != "period" and random.random() < 0.4
    length = pd.Timedelta(minutes=minutes)
    wall = (edges if register else edges[:-1]).tz_localize(None)
    wall += {"start": 0, "middle": 0.5, "end": 1}[label] * length
    day = wall.strftime(spelling := pick(["%d.%m.%Y", "%m/%d/%Y", "%Y-%m-%d"]))
    layout = {"clock": zone, "label": label, "id": "Wer", "load": ["Á", "B 2"]}
    layout["date_order"] = "mdy" if "/" in spelling else "dmy"
    if shape == "parts" and label == "middle":
        shape = "apart"
    if shape == "stamp":
        columns, layout["time"] = {"Wann": day + wall.strftime(" %H:%M:%S")}, "Wann"
    elif shape == "apart":
        columns, layout["time"] = {"Tag": day, "Uhr": wall.strftime("%I:%M:%S %p")}, ["Tag", "Uhr"]
    elif shape == "format":
        layout |= {"time": "Wann", "time_format": "%Hh%M'%S, %j/%Y"}
        columns = {"Wann": wall.strftime(layout["time_format"])}
    elif shape == "period":
        columns = {"Tag": day, "Nr": pd.Series(day).groupby(day).cumcount().to_numpy() + 1}
        layout |= {"time": {"date": "Tag", "period": "Nr"}, "period_minutes": minutes}
    else:
        parts = "year", "month", "day", "hour", "minute"
        columns = {f"p{n}": getattr(wall, part) for n, part in enumerate(parts)}
        layout["time"] = dict(zip(parts, columns, strict=True))
    unit = pick(["kWh", "Wh"] if register else ["kWh", "Wh", "kW", "W"])
    per_kwh = (1 if "k" in unit else 1000) * (1 if "h" in unit else 60 / minutes)
    kwh, tables = random.uniform(0.05, 1, (2, 2, len(edges) - 1)).round(3), []
    for name, parts in zip(("007", "b"), kwh * per_kwh, strict=True):
        if register:
            parts = 900 + np.pad(parts.cumsum(axis=1), [(0, 0), (1, 0)])
        tables.append(pd.DataFrame(columns | {"Wer": name, "Á": parts[0], "B 2": parts[1]}))
    table = pd.concat(tables)
    table = table[random.permutation(table.columns)]
    separator, decimal = [(",", "."), (";", ","), ("\t", ".")][random.integers(3)]
    text = table.to_csv(index=False, sep=separator, decimal=decimal, float_format="%.6f")
    layout |= {"unit": unit, "register": bool(register)}
    by_hour = kwh.sum(axis=1).reshape(2, -1, 60 // minutes).sum(axis=2)
    return pick(["", "Bericht\n\n"]) + text, layout, edges[: -1 : 60 // minutes], by_hour


@pytest.mark.parametrize("seed", range(40))
def test_random_readings_in_a_random_layout_come_back(tmp_path, seed):
    text, layout, times, kwh = random_table(np.random.default_rng(seed))
    path = write(tmp_path / "m.csv", text)
    found = read_meters(path, "UTC", layout=layout)
    assert found["household"].unique().tolist() == ["007", "b"]
    assert_reads(found, [*times, *times], kwh.ravel())
    again = write(tmp_path / "l.yaml", printed("meters", path, layout=layout))
    pd.testing.assert_frame_equal(read_meters(path, "UTC", layout=again), found)


def test_printed_layouts_keep_each_files_own_clock(tmp_path):
    for name, zone in (("a", "UTC-8"), ("b", "UTC-5"), ("c", "UTC-5")):
        saved(tmp_path, {"time": WALL, "ghi": sun(TIMES)}, f"Time zone,{zone}\n", f"{name}.csv")
    files = tmp_path / "*.csv"
    layout = write(tmp_path / "l.yaml", printed("irradiance", files))
    found = read_irradiance(files, "UTC", layout=layout)
    assert found.groupby("zone")["timestamp"].first().dt.hour.tolist() == [8, 5, 5]


SHARES = {"a": 0.5 * KWH, "b": 0.3 * KWH, "c": 0.2 * KWH}
NUMBERED = {"Date": WALL.date, "Hour": WALL.hour + 1}
GUESSED = {
    "a revision date": {"Revised": "2015-07-01 06:10", "Day": WALL.date, "From": WALL.time},
    "hours from 1": NUMBERED,
    "hours in another language": {"Fecha": WALL.date, "Hora": WALL.hour + 1},
    "an unnamed hour": {"Date": WALL.date, "x": WALL.hour},
    "hour ranges": {"Date": WALL.date, "Hours": [f"{h:02d} - {h + 1:02d}" for h in WALL.hour]},
    "times to 24:00": {"Date": WALL.date, "Time": [f"{h + 1:02d}:00" for h in WALL.hour]},
    "times to midnight": {"Time": WALL + pd.Timedelta(hours=1)},
    "settlement periods": {"Date": WALL.date, "Settlement period": WALL.hour + 1},
    "UTC": {"Time (UTC)": TIMES.tz_convert(None)},
    "an offset": {"Time (UTC-05:00)": TIMES.tz_convert("Etc/GMT+5").tz_localize(None)},
    "CET": {"Zeit (CET)": TIMES.tz_convert("Europe/Berlin").tz_localize(None)},
    "EST": {"Time (EST)": TIMES.tz_convert("Etc/GMT+5").tz_localize(None)},
    "EPT": {"datetime_beginning_ept": TIMES.tz_convert("America/New_York").tz_localize(None)},
}


@pytest.mark.parametrize("columns", GUESSED.values(), ids=GUESSED)
def test_times_are_believed(tmp_path, columns):
    assert_reads(read_meters(saved(tmp_path, columns | {"kWh": KWH}), LA))


@pytest.mark.parametrize(
    "above",
    [
        "Time zone: America/New_York\n",
        "Timezone,Eastern\n",
        "All times are in EDT\nMade,2015-07-01 10:00 UTC\n",
        "utc_offset_seconds,site,owner\n-14400,a,b\n",
    ],
)
def test_a_clock_above_the_header(tmp_path, above):
    wall = TIMES.tz_convert("America/New_York").tz_localize(None)
    assert_reads(read_meters(saved(tmp_path, {"Time": wall, "kWh": KWH}, above), LA))


def test_a_standard_time_that_skips_springs_hour_is_the_wall_clock(tmp_path):
    times = hours("2015-03-07", 3)
    path = saved(tmp_path, {"Time (PST)": times.tz_localize(None), "kWh": home_load(times)})
    assert_reads(read_meters(path, LA), times, home_load(times))


@pytest.mark.parametrize("day", ["2023-03-25", "2023-10-28"])
def test_hours_counted_through_a_clock_change(tmp_path, day):
    first, *_, last = pd.date_range(day, periods=4, tz="Europe/Madrid")
    times = pd.date_range(first, last, freq="h", inclusive="left")
    numbers = pd.Series(times.day).groupby(times.day).cumcount() + 1
    path = saved(tmp_path, {"Fecha": times.date, "Hora": numbers, "kWh": home_load(times)})
    assert_reads(read_meters(path, "Europe/Madrid"), times, home_load(times))


@pytest.mark.parametrize(
    "names",
    [
        ("Import T1 kWh", "Import T2 kWh", "Import T3 kWh"),
        ("L1 (kW)", "L2 (kW)", "L3 (kW)"),
        ("Peak kWh", "Off-peak kWh", "Shoulder kWh"),
        ("Usage channel 1 (kWh)", "Usage channel 2 (kWh)", "Usage channel 3 (kWh)"),
    ],
)
def test_the_parts_of_one_meter_add_up(tmp_path, names):
    parts = dict(zip(names, SHARES.values(), strict=True))
    assert_reads(read_meters(saved(tmp_path, {"Time": WALL} | parts)))
    whole = {"Time": WALL, "Total (kWh)": KWH} | parts
    assert_reads(read_meters(saved(tmp_path, whole)))


def test_generation_is_no_export(tmp_path):
    made = 0.003 * sun(TIMES)
    path = saved(tmp_path, {"Time": WALL, "Consumption kWh": KWH, "Generation kWh": made})
    with pytest.warns(DervecWarning, match=f"already generate {made.sum():.2f} kWh") as caught:
        assert_reads(read_meters(path))
    assert not any("hidden" in str(each.message) for each in caught)
    net = dervec.read_population(path, existing_pv=True).loads(np.arange(1))[0]
    np.testing.assert_allclose(net, KWH - made, atol=1e-6)


@pytest.mark.parametrize(
    ("header", "above", "factor"),
    [
        ("Verbrauch (Kilowattstunden)", "", 1),
        ("Потребление, кВт·ч", "", 1),
        ("Valeur", "Unité;Wh\n".replace(";", ","), 1000),
    ],
)
def test_units_in_other_languages(tmp_path, header, above, factor):
    assert_reads(read_meters(saved(tmp_path, {"Time": WALL, header: factor * KWH}, above)))


@pytest.mark.parametrize(
    ("header", "above", "keys", "per_mwh"),
    [
        ("Price (p/kWh)", "", {}, 10),
        ("Preis (ct/kWh)", "", {}, 10),
        ("price_pence", "", {"price_unit": "kWh"}, 10),
        ("Price", "Prices in EUR/MWh\n", {}, 1),
    ],
)
def test_units_of_prices(tmp_path, header, above, keys, per_mwh):
    found = read_prices(saved(tmp_path, {"Time": WALL, header: KWH}, above), **keys)
    assert_reads(found, values=per_mwh * KWH)


@pytest.mark.parametrize(
    ("columns", "above"),
    [
        ({"Consumption (m³)": KWH}, ""),
        ({"Gas (kWh)": KWH}, ""),
        ({"Usage (therms)": KWH}, ""),
        ({"kWh": KWH}, "Fuel type,Gas\n"),
        ({"Type": "Water", "Usage": KWH}, ""),
        ({"Usage": KWH, "Units": "CCF"}, ""),
    ],
)
def test_gas_and_water_are_refused_whatever_the_unit_key_says(tmp_path, columns, above):
    with pytest.raises(InputError, match=r"gas.* water.* no electricity"):
        read_meters(saved(tmp_path, {"Time": WALL} | columns, above), unit="kWh")


def test_gas_beside_electricity_is_passed_over(tmp_path):
    columns = {"Time": WALL, "Gas kWh": 3 * KWH, "Electricity kWh": KWH}
    with pytest.warns(DervecWarning, match="passed over gas"):
        assert_reads(read_meters(saved(tmp_path, columns, "Pacific Gas and Electric\n")))


def test_estimates_are_kept_and_counted(tmp_path):
    flags = np.where(np.arange(len(WALL)) < 7, "E", "A")
    with pytest.warns(DervecWarning, match="7 estimated or substituted"):
        assert_reads(read_meters(saved(tmp_path, {"Time": WALL, "kWh": KWH, "Quality": flags})))


def test_a_table_with_no_header_keeps_its_first_reading(tmp_path):
    text = pd.DataFrame({"a": WALL, "b": KWH}).to_csv(index=False, header=False)
    assert_reads(read_meters(write(tmp_path / "m.csv", text), unit="kWh"))


def workbook(path, sheets):
    with pd.ExcelWriter(path) as book:
        for title, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=title, index=False)
    return path


def test_every_sheet_in_one_layout_is_read(tmp_path):
    halves = {
        f"Part {n}": {"Time": WALL[part], "kWh": KWH[part]}
        for n, part in enumerate(np.array_split(np.arange(len(WALL)), 2))
    }
    sheets = halves | {"Gas": {"Time": WALL[:30], "kWh": 9}, "Notes": {"Made by": ["us"]}}
    with pytest.warns(DervecWarning, match=r"passed over the sheet\(s\) Notes"):
        assert_reads(read_meters(workbook(tmp_path / "m.xlsx", sheets)))
    homes = {name: {"Time": WALL, "kWh": kwh} for name, kwh in SHARES.items()}
    found = read_meters(path := workbook(tmp_path / "m.xlsx", homes))
    assert found["household"].unique().tolist() == list(SHARES)
    assert_reads(read_meters(path, layout={"data": "meters", "sheets": "b"}), values=SHARES["b"])


def test_values_at_instants_are_averaged_about_their_hour(tmp_path):
    times = pd.date_range("2015-06-10 08:00", periods=5, freq="30min")
    path = saved(tmp_path, {"time": times, "ghi": [100, 200, 500, 400, 100]})
    found = read_irradiance(path, layout={"data": "irradiance", "label": "instant"})
    assert found["ghi"].tolist()[:2] == [250, 350]


@pytest.mark.parametrize(
    ("header", "cause"),
    [("Global Horizontal UV Irradiance", "ultraviolet"), ("irradiance_poa", "tilted")],
)
def test_other_light_is_refused_by_name(tmp_path, header, cause):
    with pytest.raises(InputError, match=f"'{header}' is .*{cause}"):
        read_irradiance(saved(tmp_path, {"time": WALL, header: sun(TIMES)}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lod: kWh", "no field 'lod'. Did you mean 'load'"),
        ("label: end", "does not say what it reads"),
        ("load: kWh\nlabel: ending", "field 'label': cannot be 'ending'. Did you mean 'end'"),
        ("load: kWh\nclock: Europe/Berln", "Did you mean 'Europe/Berlin'"),
        ("load: kWh\nload: Time", "given twice"),
        ("load: *kWh", "Put quotes around"),
        ("load: kWhh", "has no column 'kWhh'. Did you mean 'kWh'"),
        ("load: 7", "no column at position 7"),
        ("load: kWh\nunit: litres", "'litres' is no unit"),
        ("load: kWh\ntime: {hour: Time}", "needs either a date"),
        ("load: kWh\nacross: times", "must be a whole day's times"),
        ("load: kWh\nkind: Type\nkinds: {A: load}", "line 2: 'B' in column 'Type' is not among"),
        ("- load", "must be lines of"),
    ],
)
def test_a_bad_layout_is_refused_with_its_cause(tmp_path, text, message):
    path = saved(tmp_path, {"Time": WALL, "kWh": KWH, "Type": "B"})
    with pytest.raises(InputError, match=message):
        read_meters(path, layout=write(tmp_path / "l.yaml", text))


def test_headers_that_yaml_would_take_for_other_things_stay_text(tmp_path):
    (layout,) = read_layouts(write(tmp_path / "l.yaml", "load: [0:30, NO, 1.80, 007, '1', 2]"))
    assert layout.load == ("0:30", "NO", "1.80", "007", "1", 2)
    assert read_layouts(write(tmp_path / "l.yaml", layout.as_yaml())) == (layout,)
