"""Error against model runs per cycle, for choosing a filter."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from roaf.conf import options
from roaf.experiments.figures.canvas import Canvas, line, plain_log_ticks
from roaf.experiments.figures.catalogue import figure
from roaf.experiments.figures.claims import claims, spread, table
from roaf.experiments.figures.cost_runs import FIRST_SEED, PANELS, Panel
from roaf.experiments.figures.selection import NoRuns, Runs, Series, agrees, newest, ratio
from roaf.experiments.figures.statistics import MOST_SEEDS, Interval
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import plan
from roaf.experiments.tracking.records import Record

SEEDS = range(FIRST_SEED, FIRST_SEED + MOST_SEEDS)
EARLIER_SEEDS = range(500, 505), range(200, 205), range(100, 105)  # of the files in conf/sweep
FIVE_RUNS = ("pef_local", 5), ("hybrid", 5)  # which the tables set beside every other filter

Entries = dict[tuple[str, int], Series]  # by filter and model runs per cycle


def entries(runs: Runs, panel: Panel) -> Entries:
    """Empty until someone has run `pef_local`. Without today's runs, it takes an earlier study's.

    The study's own settings come first. A filter or a cost that they lack takes its latest setting.
    """
    ended = runs.ended(panel.experiment)
    started = {int(run.params["seed"]) for run in ended if run.params["filter"] == "pef_local"}
    if panel.seeds and any(seed in SEEDS for seed in started):
        settings = list(panel.settings(runs.size))
        world = _world(plan(settings[0][0].split(), note=False)[0])
        if found := _entries(runs, _alike(ended, world, SEEDS), settings):
            return found
    for seeds in EARLIER_SEEDS:
        if panel.sweeps and started.intersection(seeds):
            jobs = _jobs(panel.sweeps, runs.size)
            world = _world(jobs[0])
            if panel.experiment == "ocean":
                del world["model.dt"]  # which was shorter when these sweeps were released
            settings = [(" ".join(job.overrides), seeds) for job in jobs]
            if found := _entries(runs, _alike(ended, world, seeds), settings):
                return found
    return {}


def _entries(runs: Runs, alike: list[Record], settings: Sequence[tuple[str, range]]) -> Entries:
    """`alike` are the runs that could join the panel, the latest first."""
    if not any(run.params["filter"] == "pef_local" for run in alike):
        return {}
    own = [series for words, seeds in settings if (series := runs.series(words, seeds))]
    groups: dict[frozenset[tuple[str, str]], list[Record]] = {}
    for run in alike:  # by setting, since an iterative method's cost differs from seed to seed
        if all(run.settings != series.first.settings for series in own):
            groups.setdefault(frozenset(run.settings.items()), []).append(run)
    found: Entries = {}
    for series in *own, *map(newest, groups.values()):
        found.setdefault(_place(series), series)
    return dict(sorted(found.items(), key=lambda item: item[0][::-1]))


def _world(job: Job) -> dict[str, str]:
    return {key: value for key, value in job.settings.items() if not key.startswith("filter.")}


def _alike(ended: list[Record], world: dict[str, str], seeds: range) -> list[Record]:
    return [run for run in ended if int(run.params["seed"]) in seeds and agrees(run, world)]


@cache  # composing takes seconds
def _jobs(sweeps: str, size: str) -> list[Job]:
    return [
        job
        for sweep in options("sweep")
        if sweep.startswith(sweeps)
        for job in plan([f"+sweep={sweep}", f"size={size}", "seed=0"], note=False)
    ]


def _place(series: Series) -> tuple[str, int]:
    costs = [
        run.metrics["model_runs"]
        / run.metrics.get("diverged_at", int(run.params["experiment.cycles"]))
        for run in series.runs or series.lost
    ]
    return series.first.params["filter"], round(float(np.mean(costs)))


def _filled(runs: Runs) -> list[tuple[Panel, Entries]]:
    return [(panel, found) for panel in PANELS if (found := entries(runs, panel))]


@figure("cost")
def cost(runs: Runs, canvas: Canvas) -> None:
    if not (filled := _filled(runs)):
        raise NoRuns
    rows = 1 if len(filled) < 4 else 2
    columns = -(-len(filled) // rows)
    canvas.figure.set_size_inches(4.8 * columns + 0.5, 3.8 * rows + 1.2)
    canvas.figure.suptitle(f"Error against cost: median and range over seeds ({runs.size} ocean)")
    handles = {}
    for number, (panel, found) in enumerate(filled, 1):
        handles |= _draw(canvas, canvas.figure.add_subplot(rows, columns, number), panel, found)
    canvas.figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=1 + 2 * columns
    )


def _draw(canvas: Canvas, axes: Any, panel: Panel, found: Entries) -> dict[str, Any]:
    """Returns each filter's handle for the legend."""
    handles = {}
    for (name, count), series in found.items():
        peers = [key[0] for key in found if key[1] == count]
        x = count * 1.12 ** (peers.index(name) - (len(peers) - 1) / 2)  # side by side
        if series.diverged:
            axes.plot([x], [1], alpha=0, scaley=False, transform=axes.get_xaxis_transform())
            axes.annotate(
                f"{name}: {series.diverged} diverged",
                (x, 0.98),
                xycoords=("data", "axes fraction"),
                rotation=90,
                va="top",
                ha="center",
                color=line(name)["color"],
            )
        if series.runs:
            low, middle, high = np.percentile(panel.error(series.values("rms")), (0, 50, 100))
            look = line(name) | {"markevery": None, "markersize": 7, "linestyle": ""}
            handles[name] = axes.errorbar(x, middle, [[middle - low], [high - middle]], **look)
            counts = len(series.runs), series.diverged
            canvas.rows.append((f"{panel.title}: {name}", count, middle, low, high, *counts))
    axes.set(title=panel.title, xlabel="Model runs per cycle", ylabel=panel.label)
    axes.set(xscale="log", yscale="log")
    for axis in axes.xaxis, axes.yaxis:
        plain_log_ticks(axis)
    axes.grid(alpha=0.25)
    return handles


@claims("Beyond the papers: error against cost", order=4)
def cost_claims(runs: Runs) -> Iterator[str]:
    filled = _filled(runs)
    for panel, found in filled:
        ours = [place for place in FIVE_RUNS if place in found]
        header = [panel.title, "Runs a cycle", "Offline runs", "Seeds", panel.label]
        header += [f"`{name}`'s over this" for name, _ in ours]
        rows = [
            [*_cells(panel, place, series), *(_over(panel, found[top], series) for top in ours)]
            for place, series in found.items()
        ]
        yield table(header, rows)
    if rows := [row for panel, found in filled for row in _beside_4dvar(panel, found)]:
        yield "The adaptive filter beside 4D-Var, as in Table 1 of Hoang and Baraille (2013):"
        header = ["Model", "Filter", "Runs a cycle", "Offline runs", "Seeds", "Error"]
        yield table([*header, "`apef`'s over this"], rows)


def _beside_4dvar(panel: Panel, found: Entries) -> Iterator[list[str]]:
    adaptive = found.get(("apef", 3))
    if adaptive and any(name == "var4d" for name, _ in found):
        for place, series in found.items():
            if place[0] in ("apef", "var4d"):
                yield [panel.title, *_cells(panel, place, series), _over(panel, adaptive, series)]


def _cells(panel: Panel, place: tuple[str, int], series: Series) -> list[str]:
    errors = [panel.error(value) for value in series.by_seed("rms").values()]
    offline = series.first.metrics["model_runs_offline"]
    return [f"`{place[0]}`", str(place[1]), f"{offline:.0f}", str(len(errors)), spread(errors)]


def _over(panel: Panel, top: Series, bottom: Series) -> str:
    """The ratio of their errors, on the seeds that both have and on which neither diverged."""
    ratios = ratio(top, bottom, "rms", panel.power).values()
    finite = [value for value in ratios if np.isfinite(value)]
    return str(Interval.of(finite)) if finite and top is not bottom else ""
