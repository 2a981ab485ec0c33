"""The figure of a field that is rebuilt from a few cells."""

from pathlib import Path

import numpy as np

from roaf.experiments.figures.canvas import Canvas, plain_log_ticks
from roaf.experiments.figures.catalogue import figure
from roaf.experiments.figures.maps import draw_maps
from roaf.experiments.figures.selection import NoRuns, Runs, newest
from roaf.experiments.palette import BLUE, RED
from roaf.experiments.style import plain


@figure("reconstruction")
def reconstruction(runs: Runs, canvas: Canvas) -> None:
    """The latest run, with every run that differs from it only in m."""
    if not (found := runs.ended("reconstruct")):
        raise NoRuns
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
