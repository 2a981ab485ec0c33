"""The figures of the static estimator."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from roaf.experiments.figures.canvas import (
    BLUE,
    DASHES,
    GREEN,
    ORANGE,
    RED,
    Canvas,
    figure,
    plain_log_ticks,
)
from roaf.experiments.figures.claims import Claim, claims, ratio
from roaf.experiments.figures.maps import draw_maps
from roaf.experiments.figures.selection import Missing, Runs, newest
from roaf.experiments.style import plain

SUBSPACE = {
    "m = 1": "m=1",
    "m = 2": "m=2",
    "m = 3": "m=3",
    "M = I": "experiment.identity_prior=true",
}


@figure("fig09_subspace")
def subspace(runs: Runs, canvas: Canvas) -> None:
    title = "Hoang and Baraille (2014), Figure 1: error of algorithm (24) with m modes"
    axes = canvas.axes(title, "Number of samples", "RMS of the error norm (dimensionless)")
    for (label, words), colour, dash in zip(
        SUBSPACE.items(), (RED, ORANGE, BLUE, GREEN), DASHES, strict=True
    ):
        if series := runs.series(f"experiment=subspace {words}", 10):
            curves, exact = series.curves("rms_running"), series.values("rms_exact")[0]
            canvas.band(
                axes, f"{label} (exact {exact:.4f})", series, curves, color=colour, linestyle=dash
            )
            axes.plot(1.02 * curves.shape[1], exact, "<", color=colour, markersize=5)
    axes.plot([], [], "<", color="0.3", markersize=5, label="Exact value")
    axes.set_ylim(bottom=0)
    canvas.legend(axes)


@claims("The 3 × 3 example (2014, section 4)", order=0)
def subspace_claims(runs: Runs) -> Iterator[Claim]:
    one, two, three, identity = (
        runs.series(f"experiment=subspace {words}", 10) for words in SUBSPACE.values()
    )
    yield Claim.near(
        "Three modes halve the error of one (RMS ratio)", 0.5, ratio(three, one, "rms")
    )
    yield Claim.near("Two modes are as good as three (RMS ratio)", 1, ratio(two, three, "rms"))
    yield Claim.below(
        "M = I is better than one mode (RMS ratio)", "below 1", ratio(identity, one, "rms")
    )
    yield Claim.above(
        "M = I is worse than two modes (RMS ratio)", "above 1", ratio(identity, two, "rms")
    )


@figure("reconstruction")
def reconstruction(runs: Runs, canvas: Canvas) -> None:
    """The latest run, with every run that differs from it only in m."""
    if not (found := runs.ended("reconstruct")):
        raise Missing
    latest = found[0]
    alike = [
        run
        for run in found
        if run.settings | {"experiment.m": ""} == latest.settings | {"experiment.m": ""}
        if (run.params["seed"], run.tags["roaf.code"])
        == (latest.params["seed"], latest.tags["roaf.code"])
    ]
    modes = sorted({int(run.params["m"]) for run in alike})
    chosen = [newest([run for run in alike if run.params["m"] == str(m)]) for m in modes]
    best = min((series.runs[0] for series in chosen), key=lambda run: run.metrics["rms"])
    fields = best.fields
    units = plain(fields["units"]) or "units of the data"

    canvas.figure.set_size_inches(11, 6)
    canvas.figure.suptitle(
        f"{plain(fields['name'])} in {plain(Path(latest.params['data']).name)}, rebuilt from "
        f"{latest.params['experiment.sensors']} cells"
    )
    left, right = np.ravel(np.array(canvas.figure.subfigures(1, 2)))
    axes = left.add_subplot(
        xlabel="Number of modes, m", ylabel=f"RMS error ({units})", yscale="log"
    )
    for metric, label, colour, dash, marker in (
        ("rms", "Modes plus diagonal", BLUE, "-", "o"),
        ("rms_truncated", "Algorithm (24) of Hoang and Baraille (2014)", RED, "--", "s"),
        ("rms_mean", "Training mean alone", "0.4", ":", ""),
    ):
        values = np.array([series.values(metric) for series in chosen]).T
        canvas.band(
            axes,
            label,
            chosen[0],
            values,
            np.array(modes),
            color=colour,
            linestyle=dash,
            marker=marker,
        )
    plain_log_ticks(axes.yaxis)
    axes.grid(alpha=0.25, which="both")
    left.legend(loc="outside lower center")
    titles = "Last snapshot, with the sensors", f"Estimate, m = {best.params['m']}", "Error"
    draw_maps(right, right.subplots(3, sharex=True), fields, titles, units)
