"""Flags, keywords and keys follow one declaration, and those that were released still work."""

import inspect
from dataclasses import fields

import pytest

from roaf.experiments.analyse import analyse
from roaf.experiments.cli import parser
from roaf.experiments.commands.analyse import options_of
from roaf.experiments.fields.options import AnalyseOptions, AssimilateOptions
from roaf.experiments.planning.settings import plan
from roaf.experiments.studies import reanalysis

SHARED = {
    "--var sst": ("var", "sst"),
    "--select depth=10 --select run=2": ("select", {"depth": 10, "run": 2}),
    "--modes 4": ("modes", 4),
    "--length-scale 1e2": ("length_scale", 100),
    "--background b.nc": ("background", "b.nc"),
    "--background-var t": ("background_var", "t"),
    "--obs-var wtmp": ("obs_var", "wtmp"),
    "--position -70.5 42": ("position", [-70.5, 42]),
    "--noise-std 0": ("noise_std", 0),
    "--start 2020": ("start", "2020"),
    "--end 2021-02": ("end", "2021-02"),
    "--date-order dmy": ("date_order", "dmy"),
    "--outlier 3.5": ("outlier", 3.5),
    "--ignore-flags": ("ignore_flags", True),
}
SINGLE = {"--background-std 0.5": ("background_std", 0.5)}
CYCLED = {
    "--every 10d": ("every", "10d"),
    "--samples-end 1989": ("samples_end", "1989"),
    "--withhold a b": ("withhold", ["a", "b"]),
    "--smooth": ("smooth", 3),
    "--forecast 2": ("forecast", 2),
}


@pytest.mark.parametrize(
    "command, declared, flags",
    [
        ("analyse", AnalyseOptions, SHARED | SINGLE),
        ("assimilate", AssimilateOptions, SHARED | CYCLED),
    ],
)
def test_each_flag_reaches_its_option(command, declared, flags):
    words = f"{command} --samples a.nc --obs a.csv --out o.nc {' '.join(flags)}"
    found = options_of(parser().parse_args(words.split()), declared)
    assert dict(flags.values()).items() <= found.items()


def test_analyse_names_and_describes_each_option():
    parameters = inspect.signature(analyse).parameters
    assert list(parameters) == ["samples", "observations", *vars(AnalyseOptions())]
    for option in fields(AnalyseOptions):
        assert parameters[option.name].default == option.default
        assert f"\n    {option.name}: {option.metadata['help']}" in analyse.__doc__
    with pytest.raises(TypeError, match="noise_sd"):
        analyse("a.nc", "a.csv", noise_sd=1)


def test_the_experiments_keys_have_the_declared_defaults(folder):
    (job,) = plan(["experiment=reanalysis"])
    keys = {key: value for key, value in job.config["experiment"].items() if key != "_target_"}
    parameters = inspect.signature(reanalysis.WithheldReanalysis).parameters
    assert keys == {key: parameters[key].default for key in keys}
    assert vars(AssimilateOptions()).keys() - parameters.keys() == {"modes"}


def test_the_experiment_takes_its_keys_by_position(monkeypatch):
    monkeypatch.setattr(reanalysis, "Setup", lambda *arguments: arguments)
    values = (
        "a.nc",
        None,
        4,
        "day",
        [7, "b"],
        2,
        "t",
        {"z": 1},
        "u",
        0.1,
        3,
        1989,
        1990,
        1991,
        "dmy",
    )
    *files, options = reanalysis.WithheldReanalysis(*values)._setup
    wanted = AssimilateOptions(modes=4, every="day", withhold=["7", "b"], smooth=2, var="t")
    vars(wanted).update(select={"z": 1}, obs_var="u", noise_std=0.1, outlier=3, date_order="dmy")
    vars(wanted).update(samples_end="1989", start="1990", end="1991")
    assert files == ["a.nc", "a.nc"] and options == wanted


@pytest.mark.parametrize(
    "name, value",
    [("noise_std", -1), ("outlier", 0), ("length_scale", float("nan")), ("smooth", -1)],
)
def test_a_bad_number_is_named_by_its_flag(name, value):
    with pytest.raises(ValueError, match="--" + name.replace("_", "-")):
        AssimilateOptions(**{name: value})
