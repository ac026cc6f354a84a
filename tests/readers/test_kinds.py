"""Kinds of misread, each on a made-up table that no known layout fits."""

import datetime as dt
import json
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dervec
from dervec import DervecWarning, InputError, read_irradiance, read_meters, read_prices
from dervec.readers.options import ReadOptions
from dervec.readers.series import StepSeries
from dervec.readers.time.stamps import WrittenStamps, iso_stamps
from tests.helpers import write
from tests.readers import downloads

PARIS = "Europe/Paris"
HOURS = pd.date_range("2023-02-13", periods=96, freq="h")
USE = np.random.default_rng(0).uniform(0.2, 2, 96).round(3)
SUN = np.maximum(np.sin((HOURS.hour.to_numpy() - 6) / 12 * np.pi), 0).round(3)


@pytest.fixture
def saved(tmp_path):
    def save(columns, above="", name="t.csv", **options):
        return write(tmp_path / name, above + pd.DataFrame(columns).to_csv(index=False, **options))

    return save


def said_by(read, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DervecWarning)
        found = read(*arguments, **options)
    return found, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("step", [60, 15])
def test_power_is_weighed_by_its_duration(saved, label, step):
    minutes = np.array([*range(0, 50, 5), *range(50, 61)])
    edges = minutes[:-1] if label == "start" else minutes[1:]
    times = (HOURS[:24].to_numpy()[:, None] + edges * np.timedelta64(1, "m")).ravel()
    path = saved({"time": times, "W": np.tile([200] * 10 + [3000] * 10, 24)})
    found, said = said_by(read_meters, path, "UTC", label=label, step_minutes=step)
    np.testing.assert_allclose(found["kwh"].to_numpy().reshape(24, -1).sum(axis=1), 2 / 3)
    assert "only part" not in said


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("step", [60, 30])
def test_a_log_of_changes_equals_its_integral(saved, seed, step):
    random, day = np.random.default_rng(seed), 24 * 3600
    seconds = np.append(0, random.integers(20, 2400, 200).cumsum())
    seconds = np.append(seconds[seconds < day - 600], day - 600)
    prices = random.uniform(-20, 300, len(seconds)).round(2)
    path = saved({"time": HOURS[0] + pd.to_timedelta(seconds, "s"), "price_per_mwh": prices})
    wanted = prices.repeat(np.diff(seconds, append=day)).reshape(-1, 60 * step).mean(axis=1)
    np.testing.assert_allclose(read_prices(path, "UTC", step_minutes=step)["price_per_mwh"], wanted)


def test_a_missing_reading_is_not_filled_by_its_neighbour(saved):
    times = pd.date_range(HOURS[0], periods=96, freq="15min").delete(41)
    path = saved({"time": times, "kW": np.where(times == "2023-02-13 10:00", 4.0, 1.0)})
    assert read_meters(path, "UTC")["kwh"][10] == 2


@pytest.mark.parametrize("zone", ["Australia/Adelaide", "Asia/Kolkata", "Asia/Kathmandu"])
@pytest.mark.parametrize("step", [60, 30])
@pytest.mark.parametrize(
    ("read", "header"),
    [(read_irradiance, "ghi"), (read_irradiance, "ghi (Wh/m2)"), (read_prices, "price_per_mwh")],
)
def test_an_hour_that_straddles_two_is_split(saved, zone, step, read, header):
    times = HOURS.tz_localize("UTC")
    found = read(saved({"timestamp": times, header: 500 * USE}), zone, step_minutes=step)
    by_minute = pd.Series((500 * USE).repeat(60), pd.date_range(times[0], periods=5760, freq="min"))
    wanted = by_minute.tz_convert(zone).resample(f"{step}min").mean()
    assert found["timestamp"].tolist() == wanted.index.tolist()
    np.testing.assert_allclose(found.iloc[1:-1, 2], wanted[1:-1])


def test_local_hours_that_are_written_in_utc_stay_whole(saved):
    times = HOURS.tz_localize("Asia/Kolkata").tz_convert("UTC")
    found = read_prices(saved({"timestamp": times, "price_per_mwh": USE}), "Asia/Kolkata")
    np.testing.assert_allclose(found["price_per_mwh"], USE)


def test_a_legend_gives_the_column_its_unit_and_the_station_its_place(saved):
    above = "Lat: 33.9 S; Lon: 18.4 E\nR1 = global radiation (J/cm²)\nR2 = net radiation (W/m2)\n"
    path = saved({"time": HOURS, "R2": 1, "R1": 360 * SUN}, above)
    np.testing.assert_allclose(read_irradiance(path, "UTC")["ghi"], 1000 * SUN)
    (file,) = StepSeries("irradiance", path, ReadOptions()).files
    assert file.locations == {"t": (-33.9, 18.4)}


def test_a_column_of_units_under_any_header(saved):
    meter = saved({"Aika": HOURS, "Yksikkötyyppi": "Wh", "Määrä": 1000 * USE})
    np.testing.assert_allclose(read_meters(meter, "UTC")["kwh"], USE)
    prices = saved({"czas": HOURS, "jednostka": "ct/kWh", "price": USE})
    np.testing.assert_allclose(read_prices(prices, "UTC")["price_per_mwh"], 10 * USE)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [("Laatu", "OK", "Puuttuva"), ("is_valid", True, False), ("x", "measured", "missing")],
)
def test_readings_that_a_status_rejects_are_gaps(saved, header, good, bad):
    is_bad = np.arange(96) % 10 == 3
    path = saved({"time": HOURS, "kWh": USE * ~is_bad, header: np.where(is_bad, bad, good)})
    found, said = said_by(read_meters, path, "UTC")
    np.testing.assert_allclose(found["kwh"], USE[~is_bad])
    assert "10 reading(s) are marked" in said


def test_a_status_is_for_its_own_column_and_an_unknown_one_on_zeros_is_named(saved):
    status = np.where(np.arange(96) < 5, "invalid", "valid")
    columns = {"time": HOURS, "electricity (kWh)": USE, "temperature": 3.5}
    assert len(read_meters(saved(columns | {"temperature_status": status}), "UTC")) == 96
    columns = {"time": HOURS, "kWh": USE * (status == "valid")}
    path = saved(columns | {"quality": np.where(status == "valid", "136", "Z03")})
    assert "5 reading(s) of zero are marked Z03" in said_by(read_meters, path, "UTC")[1]


def test_a_production_curve_is_no_load(saved):
    def curve(kind, watts):
        above = (
            "Identifiant PRM;Type de donnees;Grandeur physique;Grandeur metier;Unite\n"
            f"123;Courbe de charge;Energie active;{kind};W\n"
        )
        times = HOURS + pd.Timedelta(hours=1)
        return saved({"Horodate": times, "Valeur": watts}, above, f"{kind}.csv", sep=";")

    both = curve("Consommation", 1000 * USE), curve("Production", 1000 * SUN)
    with pytest.raises(InputError, match="only exports or PV production"):
        read_meters(both[1], PARIS)
    found, said = said_by(read_meters, both, PARIS)
    assert set(found["household"]) == {"Consommation"} and "set data.household" in said
    homes = dervec.read_population(both, timezone=PARIS, household="a", existing_pv=True)
    np.testing.assert_allclose(homes.loads(np.arange(1))[0], USE - SUN, atol=1e-6)


@pytest.mark.parametrize(
    ("scale", "clock", "words"),
    [(0.36, "UTC", "reaches only"), (3.6, "UTC", "more than"), (1, None, "before solar noon")],
)
def test_implausible_sun_with_no_place(saved, scale, clock, words):
    times = pd.date_range("2021-07-01", periods=24 * 14, freq="h")
    ghi = 850 * np.maximum(np.cos((times.hour + 0.5 - 11.75) / 16 * np.pi), 0)
    meters = pd.DataFrame({"timestamp": times[24:-24], "household": "a", "kwh": 0.5})

    def said(scale, clock):
        sun = pd.DataFrame({"timestamp": times.tz_localize(clock), "ghi": scale * ghi})
        return said_by(dervec.read_population, meters, sun, timezone="Europe/Amsterdam")[1]

    assert words in said(scale, clock) and not said(1, "UTC")


def test_counts_and_codes_are_no_households(saved):
    codes = {"Rik": HOURS.year, "Misiats": HOURS.month, "Krok": np.arange(96) % 24, "Kod": 0}
    found = read_meters(saved({"Chas": HOURS, **codes, "Obsiah": USE}), "UTC", unit="kWh")
    np.testing.assert_allclose(found["kwh"], USE)


@pytest.mark.parametrize("form", ["A{}", "{}A", "Wirkenergie A{}"])
def test_a_plus_is_import_and_a_minus_export(saved, form):
    columns = {"t": HOURS, form.format("-"): SUN, form.format("+"): USE, "P-": 4 * SUN, "R+": 0.5}
    rows = {"t": HOURS.repeat(2), "x": ["A+", "A-"] * 96, "kWh": np.c_[USE, SUN].ravel()}
    for table in columns, rows:
        homes = dervec.read_population(saved(table), timezone="UTC", unit="kWh", existing_pv=True)
        np.testing.assert_allclose(homes.loads(np.arange(1))[0], USE - SUN, atol=1e-6)


def test_an_export_in_kw_keeps_its_unit(saved):
    times = pd.date_range(HOURS[0], periods=384, freq="15min")
    columns = {"t": times, "Import energy": (USE / 4).repeat(4), "Export (kW)": SUN.repeat(4)}
    homes = dervec.read_population(saved(columns), timezone="UTC", unit="kWh", existing_pv=True)
    np.testing.assert_allclose(homes.loads(np.arange(1))[0], USE - SUN, atol=1e-6)
    with pytest.raises(InputError, match="does not state its unit"):
        read_meters(saved(columns), "UTC")


@pytest.mark.parametrize("header", ["Hodnota (kWh)", "Inyección (kWh)"])
def test_a_lone_column_that_may_be_an_export_is_asked_about(saved, header):
    path = saved({"t": HOURS, header: SUN * USE})
    with pytest.raises(InputError, match=r"If it is the load, set data\.column"):
        read_meters(path, "UTC")
    np.testing.assert_allclose(read_meters(path, "UTC", column=header)["kwh"], SUN * USE)


def test_kwh_beside_their_volume_are_gas(saved):
    kwh = (11.2 * USE).round(2)
    rows = {"t": HOURS.repeat(2), "unit": ["m³", "kWh"] * 96, "value": np.c_[USE, kwh].ravel()}
    for table in {"t": HOURS, "Volume (m³)": USE, "Energy (kWh)": kwh}, rows:
        with pytest.raises(InputError, match="holds gas"):
            read_meters(saved(table), "UTC")
    beside_water = saved({"t": HOURS, "Volume (m³)": USE[::-1], "Energy (kWh)": kwh})
    np.testing.assert_allclose(read_meters(beside_water, "UTC")["kwh"], kwh)


def test_green_buttons_two_legs_add_up(tmp_path):
    legs = [
        downloads.series(phase, downloads.readings([watt_hours] * 24), phase=phase)
        for phase, watt_hours in ((528, 300), (272, 500))
    ]
    path = write(tmp_path / "g.xml", downloads.feed(downloads.point(), *legs))
    np.testing.assert_allclose(read_meters(path)["kwh"], [0.8] * 24)


@pytest.mark.parametrize("listed", [None, "E1E2"])
def test_a_nem12_meter_that_is_changed_at_noon(tmp_path, listed):
    def half(value, measured, null):
        return downloads.day(2, value, "V") + f"400,{measured},A,,\n400,{null},N,,\n"

    old = downloads.channel("E1", listed), downloads.day(1, 1), half(1, "1,24", "25,48")
    new = (
        downloads.channel("E2", listed, serial="M2"),
        half(2, "25,48", "1,24"),
        downloads.day(3, 2),
    )
    found, said = said_by(
        read_meters, write(tmp_path / "n.csv", downloads.nem12(*old, *new)), "UTC+10"
    )
    assert found["kwh"].tolist() == [2] * 36 + [4] * 36 and "gap" not in said


def test_real_years_in_tmy3s_format_stay_apart(saved):
    starts = pd.date_range("2019-01-01", "2021-01-01", freq="h", inclusive="left")
    ends, ghi = starts + pd.Timedelta(hours=1), 100.0 * (starts.year - 2018)
    columns = {
        "Date (MM/DD/YYYY)": ends.strftime("%m/%d/%Y"),
        "Time (HH:MM)": ends.strftime("%H:%M"),
    }
    above = '0,Somewhere,NA,-5,44.4,-73.2,41,"Data Version: 3.6 / Type: Timeseries"\n'
    found = read_irradiance(saved(columns | {"GHI (W/m^2)": ghi}, above), "UTC-5")
    assert found["timestamp"].dt.tz_localize(None).tolist() == starts.tolist()
    np.testing.assert_allclose(found["ghi"], ghi)


def test_a_rate_abroad_is_not_in_dollars_and_a_charge_in_pence_is_named():
    months = [[0] * 24] * 12
    rate = {"energyratestructure": [[{"rate": 0.1}]], "energyweekdayschedule": months}
    rate["energyweekendschedule"] = months
    tariff, said = said_by(dervec.read_tariff, rate | {"country": "MEX"})
    assert tariff.currency == "" and "MEX" in said
    assert dervec.read_tariff(rate | {"country": "USA"}).currency == "USD"
    for buy, per_day, is_slip in (
        (0.2758, 53.37, True),
        (27.58, 0.5337, True),
        (27.58, 53.37, False),
    ):
        given = {"buy": buy, "sell": buy / 2, "fixed_charge": {"per_day": per_day}}
        assert ("pence" in said_by(dervec.read_tariff, given)[1]) == is_slip


@pytest.mark.parametrize("layout", [None, {"time": "t", "time_format": "%Y-%m-%d Kl. %H-%H"}])
def test_ranges_of_hours(saved, layout):
    texts = [f"{time:%Y-%m-%d} Kl. {time.hour:02d}-{(time.hour + 1) % 24:02d}" for time in HOURS]
    layout = layout and layout | {"data": "wholesale"}
    found = read_prices(saved({"t": texts, "price_per_mwh": USE}), PARIS, layout=layout)
    assert found["timestamp"].tolist() == HOURS.tz_localize(PARIS).tolist()


@pytest.mark.parametrize("clock", ["%I:%M %p", "%H:%M"])
def test_a_date_in_words_with_a_start_and_an_end(saved, clock):
    columns = {
        "Date": [f"{time:%b} {time.day}, {time.year}" for time in HOURS],
        "Start": HOURS.strftime(clock),
        "End": (HOURS + pd.Timedelta(hours=1)).strftime(clock),
        "Germany/Luxembourg [€/MWh] Original resolutions": USE,
    }
    found = read_prices(saved(columns, sep=";"), PARIS)
    assert found["timestamp"].tolist() == HOURS.tz_localize(PARIS).tolist()


def test_buses_that_share_a_name_are_told_apart(saved):
    columns = {
        "datetime_beginning_utc": HOURS.repeat(3),
        "pnode_id": [11, 12, 13] * 96,
        "pnode_name": ["ELM", "ELM", "OAK"] * 96,
        "total_lmp_da": [1, 2, 3] * 96,
    }
    means = read_prices(saved(columns), "UTC").groupby("zone")["price_per_mwh"].mean()
    assert means.to_dict() == {"ELM 11": 1, "ELM 12": 2, "OAK": 3}


@pytest.mark.parametrize("order", [1, -1])
def test_one_series_side_by_side_at_two_intervals(tmp_path, order):
    def save(factor):
        quarters = pd.date_range(HOURS[24], periods=288, freq="15min")
        parts = [
            pd.DataFrame({"Time": HOURS, "kWh": USE}),
            pd.DataFrame({"Time": quarters, "kWh": (factor * USE[24:] / 4).repeat(4)}),
        ]
        return write(tmp_path / "t.csv", pd.concat(parts[::order], axis=1).to_csv(index=False))

    np.testing.assert_allclose(read_meters(save(1), "UTC")["kwh"], USE)
    with pytest.raises(InputError, match=r"side by side.*disagree"):
        read_meters(save(2), "UTC")


def test_pvgis_hourly_json(tmp_path):
    def save(slope):
        angles = {"slope": {"value": slope}, "azimuth": {"value": 0}}
        inputs = {"location": {"latitude": 45.0, "longitude": 0.5, "elevation": 9.0}}
        inputs |= {"mounting_system": {"fixed": angles}, "pv_module": {"peak_power": 2.0}}
        rows = [
            {"time": f"{time:%Y%m%d:%H}10", "P": 1600 * sun, "G(i)": 900 * sun, "H_sun": 9.0}
            for time, sun in zip(HOURS, SUN.tolist(), strict=True)
        ]
        return write(
            tmp_path / "p.json", json.dumps({"inputs": inputs, "outputs": {"hourly": rows}})
        )

    np.testing.assert_allclose(read_irradiance(save(0), "UTC")["ghi"], 900 * SUN)
    ((_, output),) = StepSeries("pv", save(35), ReadOptions(timezone="UTC"))
    np.testing.assert_allclose(output.values, 0.8 * SUN)
    with pytest.raises(InputError, match="tilted"):
        read_irradiance(save(35), "UTC")


@pytest.mark.parametrize(
    ("above", "limit"),
    [("x" * (17 << 20) + "\n", "16 MB"), ("a, note\n" * 400, "first 300 rows")],
    ids=["line", "rows"],
)
def test_a_refusal_names_its_limit(saved, above, limit):
    with pytest.raises(InputError, match=limit):
        read_meters(saved({"time": HOURS, "kWh": USE}, above))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Status", "W"),
        ("region", "MW"),
        ("state", "VA"),
        ("Status", "Fehlerfrei"),
        ("income", "missing"),
        ("Weather", ["good", "bad"] * 48),
        ("Battery status", ["ok", "unavailable"] * 48),
    ],
)
def test_a_column_about_something_else_changes_no_reading(saved, header, cells):
    found = read_meters(saved({"time": HOURS, "kWh": USE, header: cells}), "UTC")
    np.testing.assert_allclose(found["kwh"], USE, rtol=1e-6)


@pytest.mark.parametrize("above", ["Tariff type: Feed-in\n", "Report type: CSV export\n"])
def test_only_the_type_of_the_readings_gives_their_direction(saved, above):
    found = read_meters(saved({"time": HOURS, "kWh": USE}, above), "UTC")
    np.testing.assert_allclose(found["kwh"], USE, rtol=1e-6)


def test_an_exports_status_leaves_the_import_alone(saved):
    marks = np.where(SUN > 0, "ok", "missing")
    columns = {"time": HOURS, "Import kWh": USE, "Status": "ok", "Export kWh": 0, "Status.": marks}
    found, _ = said_by(read_meters, saved(columns), "UTC")
    np.testing.assert_allclose(found["kwh"], USE, rtol=1e-6)


@pytest.mark.parametrize(
    ("above", "scale"), [("# UV dose is in J/cm2\n", 1), ("Einheit: Joule/cm^2\n", 0.36)]
)
def test_the_sun_takes_only_its_own_unit_from_the_preamble(saved, above, scale):
    path = saved({"time": HOURS, "ghi": 800 * SUN * scale, "uv": 1}, above)
    np.testing.assert_allclose(read_irradiance(path, "UTC")["ghi"], 800 * SUN, rtol=1e-6)


def test_serials_that_follow_one_another_are_one_home(saved):
    columns = {"Meter Name": "Home", "Meter ID": np.repeat([11, 12], 48), "time": HOURS, "kWh": USE}
    assert set(read_meters(saved(columns), "UTC")["household"]) == {"Home"}


def test_hourly_prices_stamped_minutes_late_are_not_blended(saved):
    late = HOURS + pd.to_timedelta(np.random.default_rng(0).integers(0, 280, 96), "s")
    found, _ = said_by(read_prices, saved({"time": late, "price_per_mwh": USE}), "UTC")
    np.testing.assert_allclose(found["price_per_mwh"], USE)


@pytest.mark.parametrize(
    ("minutes", "watts", "kwh"),
    [
        ([*range(30), 30, 45], [3000] * 30 + [200] * 2, 1.6),
        ([0, 15, 30, 45, 50, 55], [200] * 3 + [3000] * 3, 0.9),
    ],
)
def test_a_logger_that_slows_down_by_habit_has_no_gaps(saved, minutes, watts, kwh):
    times = (HOURS[:24].to_numpy()[:, None] + np.array(minutes) * np.timedelta64(1, "m")).ravel()
    found, _ = said_by(read_meters, saved({"time": times, "W": np.tile(watts, 24)}), "UTC")
    np.testing.assert_allclose(found["kwh"], np.full(24, kwh), rtol=1e-6)


@pytest.mark.parametrize(
    ("volume", "per_kwh", "energy", "scale"),
    [("Nm³", 1 / 11, "kWh", 1), ("ft3", 3.2, "kWh", 1), ("m3", 1 / 11, "Wh", 1000)],
)
def test_gas_is_known_in_any_unit(saved, volume, per_kwh, energy, scale):
    columns = {f"Volume ({volume})": (USE * per_kwh).round(3), f"Energy ({energy})": USE * scale}
    with pytest.raises(InputError, match="calorific value"):
        read_meters(saved({"time": HOURS} | columns), "UTC")


def test_a_hole_in_the_finer_table_is_filled_from_the_coarser(saved):
    quarters = pd.date_range(HOURS[0], periods=4 * 96, freq="15min")
    fine = pd.DataFrame({"Time": quarters, "kWh": USE.repeat(4) / 4}).drop(range(100, 200))
    both = [pd.DataFrame({"Time": HOURS, "kWh": USE}), fine.reset_index(drop=True)]
    found, _ = said_by(read_meters, saved(pd.concat(both, axis=1)), "UTC")
    np.testing.assert_allclose(found["kwh"], USE, rtol=1e-6)


def test_iso_times_are_cast_to_what_the_patterns_give():
    spellings = "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H", "%Y-%m-%d"
    for spelling in spellings:
        texts = pa.array(HOURS.strftime(spelling), pa.string())
        written = WrittenStamps(texts).read("dmy", dt.UTC)
        np.testing.assert_equal(vars(iso_stamps(texts)), vars(written))
    assert iso_stamps(pa.array(["2023-02-13 00:00", "2023-02-13 01:00+01:00"])) is None


def test_files_of_one_length_keep_their_own_times(saved, tmp_path):
    for name, days in (("a", 0), ("b", 1), ("c", 0)):
        times = (HOURS + pd.Timedelta(days=days)).strftime("%d.%m.%Y %H:%M")
        saved({"time": times, "kWh": USE}, name=f"{name}.csv")
    firsts = read_meters(tmp_path, "UTC").groupby("household")["timestamp"].min()
    assert firsts.dt.day.to_dict() == {"a": 13, "b": 14, "c": 13}


@pytest.mark.parametrize("minutes", [[0, 20, 30, 40, 50], [0, 15, 30, 45, 47]])
def test_a_pattern_that_recurs_every_hour_is_weighed(saved, minutes):
    times = (HOURS[:24].to_numpy()[:, None] + np.array(minutes) * np.timedelta64(1, "m")).ravel()
    found, _ = said_by(read_meters, saved({"time": times, "kW": np.tile(USE[:5], 24)}), "UTC")
    wanted = np.average(USE[:5], weights=np.diff(minutes, append=60))
    np.testing.assert_allclose(found["kwh"], np.full(24, wanted), rtol=1e-6)


@pytest.mark.parametrize(
    ("above", "header", "scale"),
    [
        ("# values in kWh m-2\n", "ghi", 0.001),
        ("# Units: J cm⁻²\n", "ghi", 0.36),
        ("Unit: 0.1 MJ/m2\n", "ghi", 0.036),
        ("", "ghi (0.01 MJ/m2)", 0.36),
        ("# Station M-2, rounded to 0.1 J/cm2\n", "ghi", 0.36),
        ("# NASA Langley Research Center\n", "ghi", 1),
        ("", "Radiación global (10 kJ/m2)", 0.36),
        ("Unité : J/cm²\n", "Rayonnement global", 0.36),
        ("", "ghi (Btu/ft2)", 0.316998),
        ("", "Solar radiation (langleys)", 0.0860421),
    ],
)
def test_weather_services_units(saved, above, header, scale):
    found = read_irradiance(saved({"time": HOURS, header: 800 * SUN * scale}, above), "UTC")
    np.testing.assert_allclose(found["ghi"], 800 * SUN, rtol=1e-5)


def test_a_unit_under_any_label_and_other_currencies_hundredths(saved):
    meter = saved({"time": HOURS, "value": 1000 * USE}, "Jednotka: Wh\n")
    np.testing.assert_allclose(read_meters(meter, "UTC")["kwh"], USE, rtol=1e-6)
    prices = saved({"time": HOURS, "Price (paise/kWh)": USE})
    np.testing.assert_allclose(read_prices(prices, "UTC")["price_per_mwh"], 10 * USE)


@pytest.mark.parametrize(
    ("header", "good", "bad", "count"),
    [("Durum", "tamam", "eksik", 5), ("Status", "valid", "", 5), ("Status", "136", "Z03", 60)],
)
def test_any_mark_that_stands_only_beside_zeros_is_named(saved, header, good, bad, count):
    is_bad = np.arange(96) < count
    path = saved({"time": HOURS, "kWh": USE * ~is_bad, header: np.where(is_bad, bad, good)})
    wanted = f"{count} reading(s) of zero are marked {bad or '(blank)'}"
    assert wanted in said_by(read_meters, path, "UTC")[1]


@pytest.mark.parametrize("rows", [12, 96])
def test_a_few_codes_in_any_order_are_no_household(saved, rows):
    columns = {"Ora": HOURS, "Passo": 60, "Fascia": np.tile([2, 1, 1, 2], 24), "Valore": USE}
    found, _ = said_by(read_meters, saved(pd.DataFrame(columns)[:rows]), "UTC", unit="kWh")
    np.testing.assert_allclose(found["kwh"], USE[:rows], rtol=1e-6)


@pytest.mark.parametrize(
    "columns",
    [
        {"Odběr (kWh)": USE, "Dodávka (kWh)": SUN * USE},
        {"Value": SUN * USE, "Unit": "kWh"},
        {"Wert (kWh)": SUN * USE + 0.002},
    ],
)
def test_an_export_under_an_unknown_name_is_asked_about(saved, columns):
    with pytest.raises(InputError, match=r"zero every night.*data\.column"):
        said_by(read_meters, saved({"time": HOURS} | columns), "UTC")


@pytest.mark.parametrize(
    ("header", "volume"),
    [
        ("Consumption (m^3)", USE),
        ("Volume (mc)", USE),
        ("Объём, м³", USE),
        ("Volume (dm3)", 1000 * USE),
        ("Index (m3)", 4000 + USE.cumsum()),
    ],
)
def test_gas_is_known_by_any_spelling_or_register_of_its_volume(saved, header, volume):
    with pytest.raises(InputError, match="calorific value"):
        read_meters(saved({"time": HOURS, header: volume, "kWh": (11 * USE).round(2)}), "UTC")


@pytest.mark.parametrize(("minutes", "first"), [(5, 109), (5, 111), (30, 19)])
def test_a_new_nem12_meter_under_the_old_suffix(tmp_path, minutes, first):
    count, each = 1440 // minutes, minutes / 20
    last = -(-(first - 1) * minutes // 30)  # the old meter has a part of a shared half hour
    old = downloads.day(1, 1, "V") + f"400,1,{last},A,,\n400,{last + 1},48,N,,\n"
    new = downloads.day(1, each, "V", count=count)
    new += f"400,1,{first - 1},N,,\n400,{first},{count},A,,\n"
    channels = downloads.channel("E1"), downloads.channel("E1", minutes=minutes, serial="M2")
    path = write(tmp_path / "n.csv", downloads.nem12(channels[0], old, channels[1], new))
    found, said = said_by(read_meters, path, "UTC+10")
    assert found["kwh"].tolist() == [2] * 9 + [3.5 if first == 111 else 3] + [3] * 14
    assert "sent again" not in said


@pytest.mark.parametrize(
    "spelling", ["%d.%m.%Y, %H:%M", "%d. %m. %Y %H:%M", "%Y.%m.%d. %H:%M", "%d.%m.%Y, %H Uhr"]
)
def test_dates_with_commas_and_full_stops(saved, spelling):
    path = saved({"Zeit": HOURS.strftime(spelling), "kWh": USE}, sep=";", decimal=",")
    found = read_meters(path, "UTC")
    assert found["timestamp"].tolist() == HOURS.tz_localize("UTC").tolist()
    np.testing.assert_allclose(found["kwh"], USE, rtol=1e-6)
