"""Numbers read alike in every column, units keep their case, and a cut table is refused."""

import bz2
import gzip
import lzma

import pandas as pd
import pytest

from roaf.experiments.analyse import read_observations
from roaf.experiments.fields.reading.cells.units import cf_spelling, conversion, metres

TABLE = "lon,lat,sst\n" + "".join(f"-35.5,33.{row},18.{row}25\n" for row in range(9))


@pytest.mark.parametrize(
    "cell, number",
    [("7,6e-06", 7.6e-6), ("+1,5", 1.5), (",5", 0.5), ("1.5D+01", 15), ("−2,5E1", -25)],
)
def test_one_spelling_in_every_column(cell, number):
    table = pd.DataFrame({name: [cell] for name in ("lon", "lat", "sst")})
    assert read_observations(table).iloc[0].tolist() == [number] * 3


@pytest.mark.parametrize(
    "cell, number",
    [("1 234,5", 1234.5), ("1'234.5", 1234.5), ("1.234.567", 1234567), ("1,234.567", 1234.567)],
)
def test_thousands(cell, number):
    table = pd.DataFrame({"lon": [1], "lat": [2], "flow": [cell]})
    assert read_observations(table)["value"].tolist() == [number]


@pytest.mark.parametrize(
    "given, wanted, scale",
    [
        ("uM", "mmol m-3", 1),
        ("µM", "nM", 1000),
        ("mM", "mol/m³", 1),
        ("micromolar", "umol/L", 1),
        ("mb", "hPa", 1),
        ("HPA", "Pa", 100),
        ("MG/L", "g m-3", 1),
        ("UMOL/KG", "mol kg-1", 1e-6),
        ("KG M-2 S-1", "g m-2 s-1", 1000),
        ("mS/cm", "S m-1", 0.1),
        ("Sv", "m3 s-1", 1e6),
        ("mph", "m/sec", 0.44704),
        ("kph", "m s⁻¹", 1 / 3.6),
        ("Wm-2", "W/m^2", 1),
        ("MM", "M", 0.001),
        ("Mm", "km", 1000),
    ],
)
def test_units_as_they_are_meant(given, wanted, scale):
    assert conversion(given, wanted, "") == pytest.approx((scale, 0))
    assert conversion(cf_spelling(given), wanted, "") == pytest.approx((scale, 0))


@pytest.mark.parametrize("units", ["uM", "mM", "nM", "UM", "dB"])
def test_no_length(units):
    assert metres(units) is None


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE[:-lost].encode() for lost in (3, 4, 5, 6, 9)),
        TABLE[:-2].encode() + bytes(40),
        b'lon,lat,sst\n1,2,"18.2',
        b"lon,lat,sst,time\n" + b"1,2,3,2020-01-15T12:00\n" * 4 + b"1,2,3,2020-01-1",
        "lon,lat,sst,site\n1,2,3,Sète\n1,2,3,Sè".encode()[:-1],
        *(packer.compress(TABLE.encode())[:-5] for packer in (gzip, bz2, lzma)),
    ],
    ids=range(12),
)
def test_a_cut_table_is_refused(tmp_path, content):
    (tmp_path / "cut.csv").write_bytes(content)
    with pytest.raises(ValueError, match="cut.csv.*cut short"):
        read_observations(tmp_path / "cut.csv")


@pytest.mark.parametrize("last", ["18.125", "8.125", "18.12", "-999", "NaN", "18.1255"])
def test_a_whole_table_needs_no_last_line_break(tmp_path, last):
    (tmp_path / "whole.csv").write_text(f"{TABLE}-35,33,{last}")
    assert len(read_observations(tmp_path / "whole.csv")) == 10


def test_a_table_in_a_code_fence_with_its_unit_in_the_name(tmp_path):
    (tmp_path / "pasted.csv").write_text("```csv\nlon,lat,nitrate_uM\n1,2,3\n```")
    found = read_observations(tmp_path / "pasted.csv")
    assert (found["value"].tolist(), found.attrs["units"]) == ([3], "uM")


@pytest.mark.parametrize("given, wanted", [("s", "Hz"), ("lg(re 1 mW)", "W"), ("W", "lg(re 1 mW)")])
def test_only_a_scale_and_an_offset_convert(given, wanted):
    with pytest.raises(ValueError, match="cannot be converted"):
        conversion(given, wanted, "")
