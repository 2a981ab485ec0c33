"""Figures 1 and 2 of Hoang and Baraille (2013), and what they claim."""

from collections.abc import Iterator

import numpy as np

from roaf.experiments.figures.canvas import Canvas, figure, line
from roaf.experiments.figures.claims import Claim, claims, ratio
from roaf.experiments.figures.selection import Runs, Series

SIZES = {"pef": (1, 2, 3), "enkf": (100, 30, 3)}


def lorenz(runs: Runs, name: str, L: int) -> Series:
    return runs.series(f"experiment=lorenz filter={name} L={L}", 20)


def label(name: str, L: int) -> str:
    return f"PEF, L = {L}" if name == "pef" else f"EnKF-{L}"


@figure("fig01_lorenz_gain")
def gain(runs: Runs, canvas: Canvas) -> None:
    axes = canvas.axes(
        "Hoang and Baraille (2013), Figure 1: a gain element on the Lorenz system",
        "Assimilation cycle (EnKF), or sampling iteration (PEF)",
        "Gain element (2,1) (dimensionless)",
    )
    series = lorenz(runs, "enkf", 100)
    canvas.band(axes, "EnKF-100", series, series.curves("gain_2_1"), **line("enkf"))
    for variant, L in enumerate(SIZES["pef"]):
        series = lorenz(runs, "pef", L)
        canvas.band(
            axes,
            label("pef", L),
            series,
            series.curves("sampling_gain_2_1"),
            **line("pef", variant),
        )
    canvas.legend(axes, 4)


@figure("fig02_lorenz_rms")
def error(runs: Runs, canvas: Canvas) -> None:
    axes = canvas.axes(
        "Hoang and Baraille (2013), Figure 2: filtered error on the Lorenz system",
        "Assimilation cycle",
        "RMS of the error norm so far (model units)",
    )
    for name, sizes in SIZES.items():
        for variant, L in enumerate(sizes):
            series = lorenz(runs, name, L)
            squares = series.curves("rms_filtered") ** 2
            running = np.sqrt(squares.cumsum(axis=1) / np.arange(1, squares.shape[1] + 1))
            canvas.band(axes, label(name, L), series, running, **line(name, variant))
    axes.set_ylim(bottom=0)
    canvas.legend(axes, 2)


@claims("The Lorenz system (2013, section 4)", order=1)
def lorenz_claims(runs: Runs) -> Iterator[Claim]:
    pef, small = lorenz(runs, "pef", 1), lorenz(runs, "enkf", 3)
    yield Claim.near("RMS error of PEF with L = 1", 7.3, pef.by_seed("rms"))
    yield Claim.near("RMS error of EnKF-3", 10.4, small.by_seed("rms"))
    yield Claim.above(
        "EnKF-3 is worse than PEF, L = 1 (RMS ratio)", "1.42", ratio(small, pef, "rms")
    )
    for name, L in ("pef", 2), ("pef", 3), ("enkf", 30), ("enkf", 100):
        yield Claim.near(
            f"{label(name, L)} is as good as PEF, L = 1 (RMS ratio)",
            1,
            ratio(lorenz(runs, name, L), pef, "rms"),
        )
    large = lorenz(runs, "enkf", 100)
    gains = {seed: np.nanmean(run.curve("gain_2_1")) for seed, run in large.by_run().items()}
    ratios = {
        seed: value / gains[seed]
        for seed, value in pef.by_seed("gain_2_1").items()
        if seed in gains
    }
    yield Claim.above("PEF's gain element (2,1) exceeds EnKF-100's mean (ratio)", "above 1", ratios)
