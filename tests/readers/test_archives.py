"""A zip is read as the folder that it would unpack to."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

from dervec import DervecWarning, InputError, read_meters
from dervec.readers.io import files
from tests.helpers import LA, hours
from tests.readers import downloads as made

TABLE = pd.DataFrame({"timestamp": hours("2015-06-01", 1, None), "kwh": 0.5})
CSV = TABLE.to_csv(index=False).encode()


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.fixture
def read(tmp_path):
    def totals(content):
        (path := tmp_path / "all.zip").write_bytes(content)
        return read_meters(path, LA).groupby("household")["kwh"].sum().to_dict()

    return totals


def test_every_format_in_a_zip(read, tmp_path):
    TABLE.to_excel(workbook := io.BytesIO(), index=False)
    members = {
        "x/a.csv": CSV,
        "../b.csv.gz": gzip.compress(CSV),
        "c.parquet": TABLE.to_parquet(),
        "d.xlsx": workbook.getvalue(),
        "e.xml": made.feed(made.series(1, made.readings([500] * 24))),
        "inner.zip": zipped({"f.csv": CSV, "g.csv": CSV}),
        "h.zip": zipped({"usage": CSV}),
        "style.xslt": "<x/>",
        "__MACOSX/._a.csv": "x",
    }
    with pytest.warns(DervecWarning, match="not data: style.xslt"):
        assert read(zipped(members)) == dict.fromkeys("abcdefgh", 12)
    assert [path.name for path in tmp_path.iterdir()] == ["all.zip"]


def test_a_lone_text_takes_the_name_of_its_zip(read):
    assert read(zipped({"usage.csv": CSV})) == {"all": 12}
    assert read(zipped({"usage.csv": CSV.replace(b"0.5", b"0.25")})) == {"all": 6}


def test_a_message_names_the_member(read):
    with pytest.raises(InputError, match=r"all\.zip.b\.csv, line 3"):
        read(zipped({"a.csv": CSV, "b.csv": CSV.replace(b"01:00:00,0.5", b"01:00:00,x")}))


def test_bad_zips_and_the_limits(read, monkeypatch):
    two = zipped({"a.csv": CSV, "b.csv": CSV})
    locked = bytearray(two)
    locked[locked.index(b"PK\x01\x02") + 8] |= 1
    for content, message in [
        (two[:-30], "cannot be read"),
        (bytes(locked), "password"),
        (zipped({"a.pdf": "x", "b.pdf": "x"}), "holds no data files"),
        (zipped({"a.zip": zipped({"b.zip": two})}), "a zip inside 2 others"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content)
    monkeypatch.setattr(files, "_MOST_HELD_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to over"):
        read(zipped({"a.parquet": TABLE.to_parquet()}))
    monkeypatch.setattr(files, "_MOST_MEMBERS", 1)
    with pytest.raises(InputError, match="holds over 1 files"):
        read(two)
    monkeypatch.setattr("dervec.readers.formats.espi._MOST_BYTES", 100)
    with pytest.raises(InputError, match=r"limit of .* for XML"):
        read(zipped({"a.xml": made.feed(made.series(1, made.readings([500] * 24)))}))
