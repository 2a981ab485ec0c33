"""Results under a second command, a kill and a full disk."""

import os
import shutil
import signal
import sys
from argparse import Namespace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roaf.experiments.errors import UserError, one_line
from roaf.experiments.fields.assimilate.output import Pieces
from roaf.experiments.fields.results import Files

OUTPUTS = ["out.csv", "out.nc", "out.png", "prior.nc"]


def files(out="out.nc", prior="prior.nc", overwrite=False, **more):
    inputs = dict.fromkeys(["samples", "prior", "obs", "background"])
    outputs = {"out": Path(out), "save_prior": prior and Path(prior), "overwrite": overwrite}
    return Files(Namespace(**inputs, **outputs, **more))


def write(chosen, text="new", field=None):
    def writer(path):
        path.write_text(text)

    chosen.write(SimpleNamespace(save=writer), field or writer, writer, writer)


def run(text="new", **arguments):
    with (chosen := files(**arguments)).reserved():
        (chosen.workplace("key") / "window").touch()
        write(chosen, text)


def contents():
    return {path.name: path.is_file() and path.read_text() for path in Path().iterdir()}


@pytest.mark.parametrize(
    "out, prior", [("out.nc", None), ("out.nc4", None), ("b.nc", "prior.nc"), ("prior.nc", None)]
)
def test_no_output_is_shared_with_a_running_command(folder, monkeypatch, out, prior):
    monkeypatch.setattr("roaf.experiments.reservations.PATIENCE", 0)
    with (first := files()).reserved():
        with pytest.raises(UserError, match="another roaf command is writing"):
            run("second", out=out, prior=prior, overwrite=True)
        write(first)
    assert contents() == dict.fromkeys(OUTPUTS, "new")


def test_a_file_that_appears_meanwhile_is_kept(folder):
    with pytest.raises(UserError, match=r"out\.csv exists"), (chosen := files()).reserved():
        Path("out.csv").write_text("mine")
        write(chosen)
    assert contents() == {"out.csv": "mine"}


def test_a_failure_leaves_no_new_folder(folder):
    with pytest.raises(KeyError), files("new/deep/out.nc", "new/prior.nc").reserved():
        raise KeyError
    assert contents() == {}


def killed_states(monkeypatch, kept, **arguments):
    """A copy of the folder before each step on disk, which is what a kill there would leave."""
    states, here, copying = [], Path.cwd(), []

    def watched(step):
        def call(*given, **named):
            if not copying:
                copying.append(True)
                states.append(shutil.copytree(here, kept / str(len(states))))
                copying.clear()
            return step(*given, **named)

        return call

    with monkeypatch.context() as patch:
        for name in "replace", "unlink", "rmdir", "fsync":
            patch.setattr(os, name, watched(getattr(os, name)))
        run(**arguments)
    return states


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_kill_at_any_step_neither_blocks_nor_litters(
    folder, monkeypatch, tmp_path_factory, overwrite
):
    monkeypatch.setattr(os, "fsync", lambda file: None)
    if overwrite:
        run("old")
    states = killed_states(monkeypatch, tmp_path_factory.mktemp("kills"), overwrite=overwrite)
    halfway = 0
    for state in states:
        monkeypatch.chdir(state)
        before = {name: text for name, text in contents().items() if name[0] != "."}
        assert set(before.values()) <= {"old", "new"}
        whole = before == dict.fromkeys(OUTPUTS, "new")
        assert whole == (before.get("out.nc") == "new")
        halfway += "new" in before.values() and not whole
        try:
            run(overwrite=overwrite)
        except UserError:
            assert whole
        assert contents() == dict.fromkeys(OUTPUTS, "new"), state
    assert halfway == 3


def test_what_a_kill_leaves_gives_no_right_to_other_files(folder, monkeypatch, tmp_path_factory):
    monkeypatch.setattr(os, "fsync", lambda file: None)
    states = killed_states(monkeypatch, tmp_path_factory.mktemp("kills"))
    monkeypatch.chdir(next(state for state in states if (state / "out.nc").exists()))
    Path("prior.nc").write_text("edited by hand")
    with pytest.raises(UserError, match=r"prior\.nc exists"):
        run()
    with pytest.raises(UserError, match=r"out\.nc exists"):
        run(prior=None, seed=1)
    monkeypatch.chdir(next(state for state in states if list(state.glob(".prior*/draft/new.nc"))))
    run(out="other.nc", prior=None)
    assert [name for name in contents() if name[0] == "."] == [".out.nc.unfinished"]
    assert os.listdir(".out.nc.unfinished") == ["key"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_netcdf_without_room_says_so_and_keeps_the_old_result(folder):
    import resource

    run("old")
    field = xr.Dataset({"sst": ("x", np.arange(50_000.0))})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError) as caught, (chosen := files(overwrite=True)).reserved():
            write(chosen, field=field.to_netcdf)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert one_line(caught.value).startswith("out.nc: there is no room")
    assert contents() == dict.fromkeys(OUTPUTS, "old")


@pytest.mark.slow
def test_a_run_that_has_lost_a_window_starts_again(roaf, monkeypatch):
    days = pd.date_range("2020-01-01", periods=24)
    grid = {"time": days, "lat": np.arange(3.0), "lon": np.arange(4.0)}
    field = xr.DataArray(np.random.default_rng(0).normal(size=(24, 3, 4)), grid, name="sst")
    field[:20].to_netcdf("history.nc")
    field[20:, 1].to_dataframe().to_csv("obs.csv")
    words = ["assimilate", "--samples", "history.nc", "--obs", "obs.csv", "--every", "day"]
    monkeypatch.setenv("ROAF_CHECKPOINT_SECONDS", "0")
    with monkeypatch.context() as patch:
        patch.setattr(Pieces, "write_fields", lambda *given: 1 / 0)
        roaf(*words, "--out", "out.nc", status=2)
    next(Path().glob(".*/*/000001.csv")).unlink()
    assert "starts again" in roaf(*words, "--out", "out.nc")
    assert len(pd.read_csv("out.csv")) == 16 and not list(Path().glob(".*unfinished"))
