"""Quality flags, against the published scales and CF's rules for their attributes."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from roaf.experiments.fields.reading.cells.flag_words import verdict
from roaf.experiments.fields.reading.cells.quality import rejected
from roaf.experiments.fields.reading.tables.observations import read_observations

ARGO = {"conventions": "Argo reference table 2"}
IN_SITU = (
    "no_qc_performed good_data probably_good_data bad_data_that_are_potentially_correctable "
    "bad_data value_changed value_below_detection nominal_value interpolated_value missing_value"
)


def read(flags, name="sst_qc", attributes=None, good=None):
    """The flags that are dropped, and the note."""
    bad, note = rejected(pd.Series(list(flags), dtype=object), name, attributes or {}, good)
    return [flag for flag, dropped in zip(flags, bad, strict=True) if dropped], note


def meaning(words, values=None):
    return {"flag_values": values or list(range(len(words.split()))), "flag_meanings": words}


@pytest.mark.parametrize(
    "name, attributes, flags, dropped",
    [
        ("temp_qc", {}, range(10), [3, 4, 9]),
        ("temp_qc", {}, [1, 5, 4], [4]),
        ("temp_qc", {}, [4], [4]),
        ("temp_qc", {}, ["1.0", "", "4.0", "NaN"], ["4.0"]),
        ("TEMP_QC", ARGO, [b"0", b"1", b" ", b"4", b"5", b"6", b"8"], [b"4", b"6"]),
        ("TEMP_QC", ARGO, [0, 1], []),
        ("PROFILE_TEMP_QC", {"conventions": "Argo reference table 2a"}, "ABEF", ["F"]),
        ("DEPH_QC", meaning(IN_SITU), [0, 1, 2, 3, 4, 5, 7, 8, 9], [3, 4, 9]),
        ("DEPH_QC", {"conventions": "Copernicus Marine In Situ reference table 2"}, [7, 4], [4]),
        ("qartod_flag", {}, [1, 2, 3, 4, 9], [3, 4, 9]),
        ("qc", meaning("PASS NOT_EVALUATED SUSPECT FAIL", "1b, 2b, 3b, 4b"), [1, 2, 3, 4], [3, 4]),
        ("CTDTMP_FLAG_W", {}, range(1, 10), [1, 3, 4, 5, 9]),
        ("quality_level", {}, range(6), [0, 1, 2, 3]),
        ("quality_level", meaning("none a b acceptable good best"), range(6), [0, 1, 2, 3]),
        ("quality_level", meaning("a b c d probably_cloudy clear"), [3, 4, 5], [3, 4]),
        ("quality_level", meaning("best good poor"), range(3), [2]),
        ("qc", meaning("quality_good out_of_range sensor_nonfunctional"), range(3), [1, 2]),
        ("qc", meaning("bad data, good data", [1, 4]), [1, 4], [1]),
        ("qc", meaning("good bad", "G, B"), ["G", "B", "bad"], ["B", "bad"]),
        ("l2p_flags", {}, [0, 1, 2, 5], [2, 5]),
        ("flag", {}, ["Good", "not good", "no spike", "FAIL"], ["not good", "FAIL"]),
    ],
)
def test_whole_scales(name, attributes, flags, dropped):
    found, note = read(flags, name, attributes)
    assert found == dropped
    assert note.startswith(f"Note: the flags in {name} ")


@pytest.mark.parametrize(
    "name, attributes, flags, dropped, named",
    [
        ("qc", {}, [1, 4, 77], [4, 77], "has no 77"),
        ("qc", {}, ["1", "4", "Q"], ["4", "Q"], "has no q"),
        ("quality_level", {}, [5, 2, -128], [2, -128], "has no -128"),
        ("qc", meaning("good bad"), [0, 1, 7], [1, 7], "have no 7"),
        ("qc", meaning("good shallow_water_mode bad odd"), range(4), [2], "odd are kept"),
        ("flag", {}, ["good", "bad", "moored"], ["bad"], "moored are kept"),
        ("qc", meaning("good bad", [1, 2, 4]), [1, 4], [4], "do not pair"),
        ("qc", {"flag_masks": [1, 2], "flag_meanings": "spike odd"}, [1, 2, 4], [1], "4, odd are"),
    ],
)
def test_an_unknown_flag_is_named_and_the_rest_still_count(name, attributes, flags, dropped, named):
    found, note = read(flags, name, attributes)
    assert found == dropped
    assert note.startswith("Warning") and named in note


@pytest.mark.parametrize(
    "name, attributes, flags",
    [
        ("qc", {}, [0, 1]),
        ("qc", {}, [0, 1, 2]),
        ("qc", {}, [True, False]),
        ("quality", {}, [1, 3, 4, 5]),
        ("quality", {}, [2, 4, 35, 80, 100]),
        ("qc", {"flag_masks": [1, 2, 4]}, [1, 2, 4]),
    ],
)
def test_what_reads_two_ways_is_not_used(name, attributes, flags):
    found, note = read(flags, name, attributes)
    assert found == [] and note.startswith("Warning") and "--good-flags" in note


def test_words_match_whole():
    harmless = "transmission_ok shallow despiked unquestionable island not_bad cloud_free low_wind"
    harmless += " spike_test_passed spike_test_not_applied no_problems_noted good_at_low_tide"
    assert [word for word in harmless.split() if verdict(word) == "bad"] == []
    faults = "invalid not_valid rangeFail no_data low_quality outside_valid_range probably_bad"
    assert {verdict(word) for word in faults.split()} == {"bad"}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.booleans(), min_size=8, max_size=8), st.sampled_from(["i1", "u1"]))
def test_bits_against_unpacked_bytes(faulty, kind):
    stated = {"flag_masks": (2 ** np.arange(8)).astype(kind)}
    stated["flag_meanings"] = " ".join("test_failed" if each else "daytime" for each in faulty)
    codes = np.arange(256, dtype="u1")
    bits = np.unpackbits(codes[:, None], axis=1, bitorder="little")
    bad, _ = rejected(pd.Series(codes.astype(kind)), "qc", stated)
    assert bad.tolist() == bits[:, faulty].any(axis=1).tolist()


def test_masks_with_values_are_fields():
    stated = {"flag_masks": [1, 6, 6, 6], "flag_values": [1, 0, 2, 6]}
    stated["flag_meanings"] = "daytime good interpolated bad"
    assert read(range(8), attributes=stated)[0] == [6, 7]


def test_the_users_good_flags_come_first():
    assert read([0, 1, 2, 4, ""], good=["0", "4"])[0] == [1, 2, ""]
    assert read([1, 2], attributes=meaning(IN_SITU), good="good_data")[0] == [2]
    assert read([3.0, 2.0], "quality_level", good=[3, 4, 5])[0] == [2.0]
    bits = {"flag_masks": [1, 2], "flag_meanings": "spike daytime"}
    assert read(range(4), attributes=bits, good=["spike"])[0] == [2, 3]
    assert read(range(4), attributes=bits, good=[0])[0] == [1, 2, 3]
    assert read(range(4), attributes=bits, good=[4, 5])[0] == [1, 3]


@pytest.mark.parametrize(
    "name, variable", [("3902131_prof.nc", "PSAL"), ("GL_TS_DC_2300691.nc", "TEMP")]
)
@pytest.mark.slow
def test_real_files_against_their_raw_flags(data, name, variable):
    with netCDF4.Dataset(path := data(f"observations/{name}")) as file:
        file.set_auto_mask(False)
        bad = np.zeros(file[variable].shape, bool)
        for each in {variable, "PRES", "DEPH", "POSITION", "JULD", "TIME"}:
            if f"{each}_QC" in file.variables:
                codes = np.isin(file[f"{each}_QC"][:].astype(str), ["3", "4", "9"])
                bad |= codes.reshape(len(bad), -1)
    table = read_observations(path, variable, details=True)
    assert table["flagged"].tolist() == bad.ravel().tolist()
    assert not [note for note in table.attrs["notes"] if note.startswith("Warning: the flags")]
