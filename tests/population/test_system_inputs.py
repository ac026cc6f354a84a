"""The table of systems, measured output, PV that is there already, and DataFrames."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dervec import DervecWarning, InputError, Technology, read_meters, read_population
from dervec.population.assemble import open_meters
from dervec.population.prepare import prepare_meters
from dervec.population.systems import systems_for
from dervec.readers.options import ReadOptions
from dervec.studies._inspect import inspect_inputs
from tests.helpers import LA, home_load, hours, long_table, sun, write

pytestmark = pytest.mark.filterwarnings("ignore::dervec.DervecWarning")

TIMES = hours("2015-07-01", 2)
LOADS = {name: home_load(TIMES, seed) for seed, name in enumerate("abc")}
METERS = long_table("household", "kwh", LOADS, TIMES)
SUN = pd.DataFrame({"ghi": sun(TIMES)}, TIMES)
PER_KW = 0.8e-3 * sun(TIMES)
NET = np.round(LOADS["a"] - 2 * PER_KW, 3)
BOUGHT, SOLD = np.maximum(NET, 0), np.maximum(-NET, 0)
FIRST_DAY = np.repeat([0, np.nan], 24)
STORED = Path(__file__).parents[1] / "stored"


def loads(population):
    return population.loads(np.arange(len(population)))


def systems(population, **technology):
    imports = np.maximum(loads(population), 0).sum(axis=1, dtype=float)
    return systems_for(population, Technology(**technology), imports)


def output(found):
    return found.pv_kw[:, None] * found.yields(found.yield_of)


def test_a_cell_then_the_technology_then_the_papers_rule(tmp_path):
    table = write(tmp_path / "s.csv", "Household;PV kW;storage_kwh;note\nb;6,5;;x\n\na;0;13,5;y\n")
    with pytest.warns(DervecWarning) as said:
        population = read_population(METERS, SUN, systems=table)
    assert "passed over the column(s) note" in str(said[0].message)
    assert "no row for 1 household(s) (c)" in str(said[1].message)
    net_zero = LOADS["c"].sum() / (0.92e-3 * sun(TIMES).sum())
    found = systems(population, storage_kwh_per_kw=2)
    np.testing.assert_allclose(found.pv_kw, [0, 6.5, net_zero], rtol=1e-6)
    np.testing.assert_allclose(found.storage_kwh, [13.5, 13, 2 * net_zero], rtol=1e-6)
    assert found.pv_given.tolist() == [True, True, False]
    found = systems(population, pv_kw=3, storage_kwh=4, storage_kw=2)
    assert found.pv_kw.tolist() == [0, 6.5, 3] and found.storage_kwh.tolist() == [13.5, 4, 4]
    assert population.fingerprint != read_population(METERS, SUN).fingerprint
    with pytest.raises(ValueError, match="read-only"):
        population.systems["pv_kw"][0] = 1


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("pv_kw\na,1\nb,-2", "line 3: pv_kw of household 'b' must be at least 0, not -2. Give"),
        ("tilt\na,120", "line 2: tilt of household 'a' must be from 0 to 90, not 120. Give"),
        ("azimuth\na,-90", "line 2: azimuth .* clockwise from north"),
        ("pv_kw\na,1\nb,1\na,1", "line 4: household 'a' is listed twice, here and in line 2"),
        ("pv_kw\na,1\nz,1", "line 3: household 'z' is not in data.meters. Correct"),
        ("pv_kw\na,1\n,1", "line 3: the household is blank"),
        ("pv_kw\na,big", "line 2: 'big' in column 'pv_kw'"),
        ("pv_kw,storge_kwh\na,1,2", "Did you mean 'storage_kwh'"),
        ("size\na,1", "no column that describes a system"),
    ],
)
def test_bad_tables(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read_population(METERS, SUN, systems=write(tmp_path / "s.csv", f"household,{text}\n"))


def test_excluded_homes_may_be_listed():
    meters = long_table("household", "kwh", {"a": LOADS["a"], "empty": 0.0}, TIMES)
    table = pd.DataFrame({"pv_kw": [2, 3]}, ["empty", "a"])
    pv = long_table("household", "kwh", {"a": PER_KW, "empty": PER_KW}, TIMES)
    with pytest.warns(DervecWarning, match=r"meters were excluded \(empty\)"):
        assert systems(read_population(meters, systems=table, pv=pv)).pv_kw.tolist() == [3]


def test_only_pv_needs_weather():
    with pytest.raises(InputError, match=r"data\.irradiance is missing"):
        read_population(METERS)
    population = read_population(METERS, systems=pd.DataFrame({"storage_kwh": 5}, [*"abc"]))
    assert not output(systems(population, pv_kw=0)).any()
    with pytest.raises(InputError, match="needs weather"):
        systems(population)


@pytest.mark.parametrize(
    ("technology", "said"),
    [
        ({"azimuth": 90}, "an azimuth but no tilt"),
        ({"pv_kw": 0, "storage_kwh": 1, "tilt": 9}, "tilt and azimuth are not used"),
    ],
)
def test_what_does_nothing_is_said(technology, said):
    with pytest.warns(DervecWarning, match=said):
        systems(read_population(METERS, SUN), **technology)


def test_output_for_each_kw():
    population = read_population(METERS, pv=pd.Series(PER_KW, TIMES, name="kwh"))
    np.testing.assert_allclose(output(systems(population, pv_kw=4)), [4 * PER_KW] * 3)
    np.testing.assert_allclose(output(systems(population)).sum(1), loads(population).sum(1), 1e-6)
    with pytest.warns(DervecWarning, match="tilt and azimuth are not used"):
        systems(population, tilt=20)
    with pytest.warns(DervecWarning, match="output of each kW, but it peaks"):
        read_population(METERS, pv=pd.Series(5 * PER_KW, TIMES, name="kwh"))


def test_each_homes_output_is_kept_whatever_its_size():
    measured = {"b": 5 * PER_KW, "a": 3 * np.roll(PER_KW, 1)}
    pv = long_table("household", "kwh", measured, TIMES)
    table = pd.DataFrame({"household": [*"abc"], "pv_kw": [4, None, 0]})
    population = read_population(METERS, systems=table, pv=pv)
    with pytest.warns(DervecWarning, match=r"\(b\) have no pv_kw, so it was estimated"):
        found = systems(population)
    np.testing.assert_allclose(found.pv_kw, [4, 1.2 * 5 * PER_KW.max(), 0])
    np.testing.assert_allclose(output(found), [measured["a"], measured["b"], 0 * PER_KW], 1e-6)
    other = read_population(METERS, systems=table, pv=pv.assign(kwh=pv["kwh"] / 2))
    assert other.fingerprint != population.fingerprint


def test_output_in_watts_every_half_hour():
    times = pd.date_range(TIMES[0], periods=96, freq="30min")
    population = read_population(METERS, pv=pd.DataFrame({"PV (W)": PER_KW.repeat(2) * 1e3}, times))
    np.testing.assert_allclose(population.pv, PER_KW)


@pytest.mark.parametrize(
    ("series", "times", "said"),
    [
        (dict.fromkeys("abc", PER_KW), hours("2014-07-01", 2), "'a' do not cover the period"),
        (dict.fromkeys("ab", PER_KW), TIMES, r"no output for 1 household\(s\): c. Add"),
        (dict.fromkeys("abcz", PER_KW), TIMES, "that data.meters does not: z. Correct"),
        (dict.fromkeys("abc", -PER_KW), TIMES, r"row \d+: the output is negative"),
    ],
)
def test_bad_output(series, times, said):
    with pytest.raises(InputError, match=said):
        read_population(METERS, pv=long_table("household", "kwh", series, times))


def nem12(folder):
    lines = ["100,NEM12,201507030000,A,B"]
    for suffix, kwh in ("E1", BOUGHT), ("B1", SOLD / 4), ("B2", 3 * SOLD / 4):
        lines.append(f"200,N1,E1B1B2,1,{suffix},N1,1,kWh,60,")
        for day, values in enumerate(kwh.reshape(2, 24), 1):
            lines.append(f"300,2015070{day},{','.join(map(str, values))},A,,,,")
    return write(folder / "m.csv", "\n".join([*lines, "900\n"]))


def green_button(folder, flows):
    entries = []
    for flow, kwh in flows.items():
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{time.timestamp():.0f}"
            f"</start></timePeriod><value>{1000 * value:.0f}</value></IntervalReading>"
            for time, value in zip(TIMES, kwh, strict=True)
            if not np.isnan(value)
        )
        entries += [
            f'<link rel="self" href="T/{flow}"/><ReadingType><flowDirection>{flow}</flowDirection>'
            "<uom>72</uom></ReadingType>",
            f'<link rel="self" href="M/{flow}"/><link rel="related" href="T/{flow}"/>'
            "<MeterReading/>",
            f'<link rel="self" href="M/{flow}/IntervalBlock/1"/><IntervalBlock>{readings}'
            "</IntervalBlock>",
        ]
    return write(folder / "m.xml", f"<feed><entry>{'</entry><entry>'.join(entries)}</entry></feed>")


@pytest.mark.parametrize(
    "columns",
    [
        {"kwh": NET},
        {"import_kwh": BOUGHT, "export_kwh": SOLD},
        {"import_kwh": BOUGHT, "export_kwh": -SOLD},
        {"import_kwh": BOUGHT, "export_wh": 1000 * SOLD},
        {"import_kwh": BOUGHT, "export_kwh": np.where(SOLD > 0, SOLD, np.nan)},
        {"import_kwh": 900 + BOUGHT.cumsum(), "export_kwh": 500 + SOLD.cumsum()},
        {"Inflow (kWh)": BOUGHT, "Outflow (kWh)": SOLD, "Net (kWh)": NET},
        {"use_kwh": NET + 2 * PER_KW, "solar_kwh": 2 * PER_KW},
        {"use_kwh": 9, "solar_kwh": 2 * PER_KW, "import_kwh": BOUGHT, "export_kwh": SOLD},
        {"net_kwh": NET, "export_kwh": SOLD},
        {"kwh": NET, "pv_kwh": 2 * PER_KW},
    ],
    ids="+".join,
)
def test_the_load_is_import_less_export(columns):
    meters, is_register = pd.DataFrame(columns, TIMES), np.min(columns.get("import_kwh", 0)) > 99
    if is_register:
        meters = pd.concat(
            [pd.DataFrame({"import_kwh": 900, "export_kwh": 500}, TIMES[:1]), meters.shift(1, "h")]
        )
    population = read_population(meters, existing_pv=True, cumulative=is_register or None)
    np.testing.assert_allclose(loads(population)[0], NET, atol=1e-6)


@pytest.mark.parametrize(
    "flows",
    [
        {1: BOUGHT, 19: SOLD},
        {1: BOUGHT, 4: NET},
        {4: NET, 19: SOLD},
        {4: NET},
        {1: BOUGHT, 4: NET, 19: SOLD},
        {1: BOUGHT + FIRST_DAY, 19: SOLD + FIRST_DAY, 4: NET + FIRST_DAY[::-1]},
        None,
    ],
)
def test_exports_in_green_button_and_nem12(tmp_path, flows):
    path, zone = (green_button(tmp_path, flows), LA) if flows else (nem12(tmp_path), "UTC+10")
    population = read_population(path, existing_pv=True, timezone=zone)
    np.testing.assert_allclose(loads(population)[0], NET, atol=1e-6)


def test_a_real_solar_home(real_data):
    path = real_data / "meters/nem12_5min_solar_2023-03.csv"
    population = read_population(path, existing_pv=True, timezone="UTC+10")
    assert loads(population).sum(dtype=float) == pytest.approx(270.738 - 589.172)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"import_kwh": BOUGHT, "solar_kwh": PER_KW}, "looks like all that the PV makes"),
        ({"use_kwh": BOUGHT, "solar_kwh": PER_KW, "export_kwh": SOLD}, "could subtract any of"),
        ({"cumulative kwh": 900 + NET.cumsum()}, "runs backwards"),
    ],
)
def test_exports_are_not_guessed(columns, said):
    with pytest.raises(InputError, match=said):
        read_population(pd.DataFrame(columns, TIMES), existing_pv=True)


def test_screening_looks_at_the_import():
    exporter = np.where(PER_KW > 0.4, -9, 0.5)
    meters = long_table("household", "kwh", {"a": exporter, "b": np.minimum(exporter, 0.05)}, TIMES)
    population = read_population(meters, existing_pv=True)
    assert exporter.mean() < 0 and population.households.tolist() == ["a"]


def test_pv_is_added_only_on_request():
    population = read_population(pd.DataFrame({"kwh": NET}, TIMES), existing_pv=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = systems(population, storage_kwh=10)
    assert found.pv_kw == 0 and found.pv_given.all() and np.isnan(found.net_zero_kw).all()
    with pytest.raises(InputError, match="needs weather"):
        systems(population, pv_kw=2)
    with pytest.warns(DervecWarning, match="has no exports"):
        read_population(METERS, existing_pv=True)


@pytest.mark.parametrize(("existing_pv", "version"), [(False, 1), (True, 2)])
def test_only_net_loads_need_the_new_store(tmp_path, existing_pv, version):
    prepare_meters(
        tmp_path, pd.DataFrame({"kwh": NET}, TIMES), ReadOptions(), existing_pv=existing_pv
    )
    assert json.loads((tmp_path / "store.json").read_text())["format_version"] == version
    assert read_population(tmp_path, SUN).existing_pv == existing_pv


def test_stores_of_both_formats_open():
    np.testing.assert_allclose(loads(read_population(STORED / "store-2"))[0], NET, atol=1e-6)
    with pytest.raises(InputError, match="prepared without it"):
        read_population(STORED / "store-1", existing_pv=True)


def test_frames_are_read_as_their_files_are(small, small_files):
    exactly = {"household": str, "ghi": float}  # pandas 3.0's own parser can miss the last digit
    frames = {key: pd.read_csv(path, converters=exactly) for key, path in small_files.items()}
    assert read_population(**frames).fingerprint == small.fingerprint


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame,
        lambda frame: frame.sample(frac=1, random_state=0),
        lambda frame: frame.set_index("timestamp").rename_axis(None),
        lambda frame: frame.set_index("timestamp", drop=False),
        lambda frame: frame.set_index(["household", "timestamp"])["kwh"],
        lambda frame: frame.set_index("timestamp").tz_convert("UTC"),
        lambda frame: frame.set_index("timestamp").tz_localize(None),
        lambda frame: frame.set_index("timestamp").tz_localize(None).to_period("h"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"household": "category", "kwh": "Float64"}),
        lambda frame: frame.astype({"household": float}),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.pivot_table("kwh", "timestamp", "household"),
    ],
)
def test_shapes_of_frames(reshape):
    meters = long_table("household", "kwh", {7: LOADS["a"], 8: LOADS["b"]}, TIMES)
    table = pd.DataFrame({"household": [8, 7], "pv_kw": [2, 1]}).set_index("household")
    population = read_population(reshape(meters), SUN, systems=table, unit="kWh")
    assert population.households.tolist() == ["7", "8"] and population.calendar.start == TIMES[0]
    np.testing.assert_allclose(loads(population), [LOADS["a"], LOADS["b"]], rtol=1e-6)
    assert systems(population).pv_kw.tolist() == [1, 2]


def test_the_meters_own_time_zone_is_the_default():
    meters = pd.DataFrame({"kwh": 1.0}, hours("2015-07-01", 3, "Europe/London"))
    assert str(read_population(meters, existing_pv=True).calendar.timezone) == "Europe/London"
    assert str(read_population(meters, existing_pv=True, timezone=LA).calendar.timezone) == LA


def test_nodes_from_a_frame():
    places = {"latitude": [37, 38, 38], "longitude": -122}
    prices = long_table("node", "price_per_mwh", {"s": 10.0, "n": 20.0}, TIMES)
    nodes = pd.DataFrame({"node": [*"sn"], "latitude": [37, 38], "longitude": -122})
    zones = pd.DataFrame({"household": [*"abc"]} | places)
    population = read_population(METERS, None, zones, prices, nodes=nodes, existing_pv=True)
    assert population.wholesale[population.zone_of, 0].tolist() == [0.01, 0.02, 0.02]


@pytest.mark.parametrize(
    ("meters", "said"),
    [
        (
            METERS.assign(kwh=METERS["kwh"].mask(METERS.index == 5, np.inf)),
            r"DataFrame\), row 5: 'inf' in column 'kwh'",
        ),
        (METERS[:0], "has no rows"),
        ([METERS, METERS], "give one pandas DataFrame"),
        (METERS.drop(columns="timestamp"), "no timestamp column"),
    ],
)
def test_bad_frames(meters, said):
    with pytest.raises(InputError, match=said):
        read_population(meters, SUN)


def test_a_nan_in_a_frame_is_a_counted_gap():
    meters = METERS.assign(kwh=METERS["kwh"].mask(METERS.index == 5))
    with pytest.warns(DervecWarning, match=r"DataFrame\): 1 blank or NaN reading"):
        assert read_meters(meters)["kwh"].tolist() == meters["kwh"].dropna().tolist()
    with pytest.raises(InputError, match=r"DataFrame\), row 5: column"):
        read_population(meters, SUN, blanks="error")


def test_inspection_shows_systems_and_output():
    meters, pv = (
        open_meters(METERS, ReadOptions(), None, None),
        pd.Series(PER_KW, TIMES, name="kwh"),
    )
    table = pd.DataFrame({"tilt": 5}, ["z"])
    with pytest.warns(DervecWarning, match="would stop here.*'z' is not in data.meters"):
        frames = inspect_inputs(meters, [], TIMES.tz, systems=table, pv=pv)
    assert frames["files"]["total"].iloc[-1] == pytest.approx(PER_KW.sum())
    assert frames["systems"]["tilt"].tolist() == [5]


@pytest.mark.parametrize("step", [60, 15])
def test_an_hour_that_exports_does_not_read_zero(step):
    times = pd.date_range(TIMES[0], periods=48 * 60 // step, freq=f"{step}min")
    sunny = (times.hour >= 6) & (times.hour < 20)
    flows = {"exports": np.where(sunny, -0.5, 0.5), "dead": np.where(sunny, 0.0, 0.5)}
    meters = long_table("household", "kwh", flows, times)
    population = read_population(meters, existing_pv=True, step_minutes=step)
    assert population.households.tolist() == ["exports"]
    np.testing.assert_allclose(loads(population)[0], flows["exports"])
    assert "reads zero 58.3%" in population.excluded["reason"].item()
