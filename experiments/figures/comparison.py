"""One picture of a sweep: each setting's score, and how it built up, over the seeds."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from roaf.experiments.figures.canvas import DASHES, Canvas, line, plain_log_ticks
from roaf.experiments.figures.selection import Series
from roaf.experiments.files import atomic
from roaf.experiments.style import plain, style

MOST = 12  # curves; more could not be told apart


def draw_comparison(title: str, settings: Mapping[str, Series], path: Path) -> None:
    """At least one of the `settings` must have a finished run. The best is at the top."""
    scored = {name: series for name, series in settings.items() if series.runs}
    ranked = sorted(scored, key=lambda name: np.median(scored[name].values("rms")))
    filters = [series.first.params.get("filter", "") for series in scored.values()]
    looks, variants = {}, Counter[str]()
    for index, (name, filter) in enumerate(zip(scored, filters, strict=True)):
        looks[name] = line(filter, variants[filter] % len(DASHES))
        if len(set(filters)) == 1:  # one colour would say nothing
            looks[name]["color"] = f"C{index % 10}"
        variants[filter] += 1
    with style():
        canvas = Canvas()
        canvas.figure.set_size_inches(11, max(4.6, 1.5 + 0.25 * len(settings)))
        canvas.figure.suptitle(f"{plain(title)}: lower is better")
        curves = {name: scored[name].curves("rms_running") for name in ranked[:MOST]}
        has_curves = any(values.size for values in curves.values())
        scores, *others = canvas.figure.subplots(1, 1 + has_curves, squeeze=False)[0]
        for row, name in enumerate(ranked):
            values = scored[name].values("rms")
            scores.plot(values, [row] * len(values), "|", color=looks[name]["color"], alpha=0.6)
            scores.plot(np.median(values), row, **looks[name] | {"markevery": 1, "markersize": 8})
        names = ranked + [name for name in settings if name not in scored]
        labels = [
            plain(name) + f" ({settings[name].diverged} diverged)" * bool(settings[name].diverged)
            for name in names
        ]
        scores.set_yticks(range(len(names)), labels)
        scores.set(xlabel="rms: each seed, and the median", ylim=(len(names) - 0.5, -0.5))
        scores.grid(alpha=0.25)
        every = np.concatenate([series.values("rms") for series in scored.values()])
        wide = every.max() > 10 * every.min() > 0
        if wide:
            scores.set_xscale("log")
            plain_log_ticks(scores.xaxis)
        for axes in others:
            for name, values in curves.items():
                canvas.band(axes, plain(name), scored[name], values, **looks[name])
            axes.set(xlabel="Cycle", ylabel="rms so far", yscale="log" if wide else "linear")
            axes.grid(alpha=0.25)
            canvas.legend(axes, columns=4)
        with atomic(path) as temporary:
            canvas.figure.savefig(temporary, dpi=130)
