"""Every filter gives the curves of the first release, and goes on from that release's state."""

from pathlib import Path

import numpy as np
import pytest
from formats.record import RUNS, run, saving_at

RELEASED = Path(__file__).parents[1] / "formats/filters-1"


@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize("name", [name for name in RUNS if "pef_local" not in name])
def test_the_curves_of_the_first_release(name, resumed, shared_cache, capsys):
    words = RUNS[name]
    if "apef" in name and not resumed:  # a state brings its form along
        words += " filter.form=paper"
    checkpoint = saving_at(RELEASED / f"{name}.npz", None) if resumed else None
    curves = run(words, checkpoint).curves
    assert ("Resuming after cycle 4" in capsys.readouterr().err) == resumed
    with np.load(RELEASED / "curves.npz") as file:
        expected = {key.partition("/")[2]: file[key] for key in file if key.startswith(f"{name}/")}
    assert "rms_filtered" in expected
    for curve, values in expected.items():
        np.testing.assert_allclose(curves[curve], values, rtol=1e-7, atol=1e-12, err_msg=curve)


@pytest.mark.parametrize("name", ["pef_local", "ocean_pef_local"])
def test_pef_local_goes_on_from_the_state_of_its_first_method(name, shared_cache):
    curve = run(RUNS[name], saving_at(RELEASED / f"{name}.npz", None)).curves["rms_filtered"]
    with np.load(RELEASED / "curves.npz") as file:
        expected = file[f"{name}/rms_filtered"]
    np.testing.assert_allclose(curve[:4], expected[:4], rtol=1e-12)
    np.testing.assert_allclose(curve[4:], expected[4:], rtol=0.2)
