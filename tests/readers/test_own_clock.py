"""With no data.timezone, the tariff follows the meters' zone if that is certain, or dervec asks."""

import warnings

import pandas as pd
import pytest

from dervec import DervecWarning, InputError, read_meters, read_population
from tests.helpers import LA, hours, run_command, sun, write
from tests.readers import downloads as made

NEW_YORK = "America/New_York"


def table(times, column="timestamp"):
    return pd.DataFrame({column: times, "kwh": 1.0})


def green_button(zone, *more):
    start = int(pd.Timestamp("2023-06-05", tz=zone).timestamp())
    return made.feed(*more, made.series(1, made.readings([500, 700] * 24, start)))


def nsrdb(offset, longitude):
    times = hours("2023-06-03", 6, "UTC")
    rows = "".join(
        f"2023,6,{time.day},{time.hour},30,{ghi}\n"
        for time, ghi in zip(times, sun(times), strict=True)
    )
    above = f"Source,Latitude,Longitude,Time Zone\nNSRDB,40,{longitude},{offset}\n"
    return f"{above}Year,Month,Day,Hour,Minute,GHI\n{rows}"


def csv(times, column="timestamp"):
    return table(times, column).to_csv(index=False)


NAIVE = hours("2023-06-05", 2, None)
NEM12 = made.channel("E1") + made.day(1, 1) + made.day(2, 1) + made.day(3, 1)
CERTAIN = {
    NEW_YORK: green_button(NEW_YORK, made.local_time(-5)),
    "Australia/Perth": made.nem12(NEM12, sender="WPNTKS"),
    "America/Chicago": csv(hours("2023-03-11", 3, "America/Chicago")),
    "Europe/Madrid": csv(NAIVE, "Time (Europe/Madrid)"),
}
UNCERTAIN = {
    "Australia/Brisbane": made.nem12(NEM12),
    NEW_YORK: csv(hours("2023-06-05", 2, NEW_YORK)),
    "America/Phoenix": green_button("America/Phoenix", made.local_time(-7, saving=0)),
    "America/Denver": csv(hours("2023-01-05", 2, "America/Denver")),
}


def homes(meters, **keys):
    return read_population(meters, needs_sun=False, **keys)


@pytest.mark.parametrize("zone", CERTAIN)
def test_a_certain_zone_is_followed(tmp_path, zone):
    path = write(tmp_path / "m.txt", CERTAIN[zone])
    with pytest.warns(DervecWarning, match=f"the tariff follows {zone}"):
        found = homes(path)
    assert (str(found.calendar.timezone), found.calendar.start.hour) == (zone, 0)
    assert found.fingerprint == homes(path, timezone=zone).fingerprint
    pd.testing.assert_frame_equal(read_meters(path), read_meters(path, zone))


@pytest.mark.parametrize("zone", UNCERTAIN)
def test_an_offset_alone_is_asked_about(tmp_path, zone):
    path = write(tmp_path / "m.txt", UNCERTAIN[zone])
    with pytest.raises(InputError, match=f"Set data.timezone.*{zone}"):
        homes(path)
    with pytest.warns(DervecWarning, match=r"Set data\.timezone"):
        read_meters(path)
    assert homes(path, timezone=zone).calendar.start.hour == 0


def test_files_with_no_clock_follow_the_one_that_has(tmp_path):
    write(tmp_path / "a.csv", csv(NAIVE))
    write(tmp_path / "b.xml", CERTAIN[NEW_YORK])
    starts = read_meters(tmp_path).groupby("household")["timestamp"].min()
    assert starts.tolist() == [pd.Timestamp("2023-06-05", tz=NEW_YORK)] * 2
    write(tmp_path / "c.xml", green_button(LA, made.local_time(-8)))
    with pytest.raises(InputError, match=f"{NEW_YORK}, and .*c.xml that of {LA}"):
        homes(tmp_path)


def test_parquet_names_its_zone(tmp_path):
    table(hours("2023-06-05", 2, NEW_YORK)).to_parquet(tmp_path / "m.parquet")
    assert str(homes(tmp_path / "m.parquet").calendar.timezone) == NEW_YORK


@pytest.mark.parametrize(
    "text", [csv(hours("2023-06-05", 3, "UTC")), green_button(NEW_YORK)], ids=["UTC", "epochs"]
)
def test_utc_gets_the_default_with_a_warning(tmp_path, text):
    with pytest.warns(DervecWarning, match=f"follows {LA}.*set data.timezone"):
        homes(write(tmp_path / "m.txt", text))


@pytest.mark.parametrize(
    "text",
    [csv(NAIVE), csv(NAIVE.tz_localize(LA)), green_button(LA, made.local_time(-8))],
    ids=["no clock", "offsets", "Green Button"],
)
def test_los_angeles_needs_no_word(tmp_path, text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert str(homes(write(tmp_path / "m.txt", text)).calendar.timezone) == LA


@pytest.mark.parametrize(("offset", "says"), [(-5, "UTC-5"), (0, "longitude -75")])
def test_sun_from_elsewhere_is_asked_about(tmp_path, offset, says):
    files = write(tmp_path / "m.csv", csv(NAIVE)), write(tmp_path / "s.csv", nsrdb(offset, -75))
    with pytest.raises(InputError, match=f"{says}.*Set data.timezone"):
        read_population(*files)
    assert read_population(*files, timezone=NEW_YORK).calendar.days == 2


@pytest.mark.slow
def test_prepare_follows_or_asks(tmp_path):
    def prepare(text, out):
        path = write(tmp_path / "m.txt", text)
        return run_command("study=prepare", f"data.meters={path}", f"out={tmp_path / out}")

    assert prepare(CERTAIN[NEW_YORK], "a").returncode == 0
    with pytest.warns(DervecWarning, match="the tariff follows"):
        assert str(homes(tmp_path / "a").calendar.timezone) == NEW_YORK
    asked = prepare(UNCERTAIN[NEW_YORK], "b")
    assert asked.returncode and "Set data.timezone" in asked.stderr


def test_the_samples(real_data, tmp_path):
    folder = real_data / "formats"
    assert str(homes(folder / "clock_green_button.xml").calendar.timezone) == NEW_YORK
    for name in ("clock_nem12.csv", "clock_offsets.csv"):
        with pytest.raises(InputError, match=r"Set data\.timezone"):
            homes(folder / name)
    with pytest.raises(InputError, match=r"Set data\.timezone"):
        read_population(write(tmp_path / "m.csv", csv(NAIVE)), folder / "clock_nsrdb.csv")
