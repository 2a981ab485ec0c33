"""Error against model runs per cycle, for choosing a filter."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from roaf.conf import options
from roaf.experiments.figures.canvas import Canvas, line, plain_log_ticks
from roaf.experiments.figures.catalogue import figure
from roaf.experiments.figures.claims import claims, spread
from roaf.experiments.figures.selection import NoRuns, Runs, Series, agrees, newest, ratio
from roaf.experiments.figures.statistics import Interval
from roaf.experiments.planning.jobs import Job
from roaf.experiments.planning.settings import plan
from roaf.experiments.tracking.records import Record

# The sweeps report on the first of these ranges, and an older store may hold another.
SEEDS = range(500, 505), range(200, 205), range(100, 105)


class Case(NamedTuple):
    """A panel. Its error is `factor` times `rms` to the `power`."""

    experiment: str
    title: str
    label: str
    factor: float = 1.0
    power: int = 1

    def error(self, rms: Any) -> Any:
        return self.factor * rms**self.power


SSH = "SSH forecast error variance (cm²)", 1e4, 2
CASES = {  # by how the names of their sweeps start
    "cost_layered": Case("ocean", "Layered ocean", *SSH),
    "cost_ocean": Case("ocean", "Ocean, exact SSH", *SSH),
    "cost_noisy": Case("ocean", "Ocean, 3 cm noise", *SSH),
    "cost_qg": Case("qg_sakov", "Quasi-geostrophic ocean", "RMS analysis error (model units)"),
    "cost_lorenz96": Case("lorenz96_sakov", "Lorenz-96", "RMS analysis error (model units)"),
}


def entries(runs: Runs, case: str) -> dict[tuple[str, int], Series]:
    """By filter and model runs per cycle. Empty until someone has run `pef_local`.

    The case's sweeps come first. A filter or a cost that they lack takes its latest setting.
    """
    ended = runs.ended(CASES[case].experiment)
    if not any(run.params["filter"] == "pef_local" for run in ended):
        return {}
    jobs = _jobs(case, runs.size)
    setting = {
        key: value for key, value in jobs[0].settings.items() if key.split(".")[0] != "filter"
    }
    alike = [run for run in ended if agrees(run, setting)]
    for seeds in SEEDS:
        groups: dict[tuple[str, int], list[Record]] = {}
        for run in (run for run in alike if int(run.params["seed"]) in seeds):
            groups.setdefault(_place(run), []).append(run)
        if any(name == "pef_local" for name, _ in groups):
            found = {place: newest(group) for place, group in groups.items()}
            for job in jobs:
                if series := runs.series(" ".join(job.overrides), seeds):
                    found[_place(series.first)] = series
            return dict(sorted(found.items(), key=lambda item: item[0][::-1]))
    return {}


@cache  # composing takes seconds
def _jobs(case: str, size: str) -> list[Job]:
    return [
        job
        for sweep in options("sweep")
        if sweep.startswith(case)
        for job in plan([f"+sweep={sweep}", f"size={size}", "seed=0"], note=False)
    ]


def _place(run: Record) -> tuple[str, int]:
    cycles = run.metrics.get("diverged_at", int(run.params["experiment.cycles"]))
    return run.params["filter"], round(run.metrics["model_runs"] / cycles)


@figure("cost")
def cost(runs: Runs, canvas: Canvas) -> None:
    if not (cases := {case: found for case in CASES if (found := entries(runs, case))}):
        raise NoRuns
    canvas.figure.set_size_inches(4.2 * len(cases) + 0.5, 5)
    canvas.figure.suptitle(f"Error against cost: median and range over seeds ({runs.size} ocean)")
    handles = {}
    for axes, (case, found) in zip(
        canvas.figure.subplots(1, len(cases), squeeze=False)[0], cases.items(), strict=True
    ):
        title, label, error = CASES[case].title, CASES[case].label, CASES[case].error
        for (name, count), series in found.items():
            peers = [key[0] for key in found if key[1] == count]
            x = count * 1.09 ** (peers.index(name) - (len(peers) - 1) / 2)  # side by side
            if series.diverged:
                axes.annotate(
                    f"{series.diverged} diverged",
                    (x, 0.98),
                    xycoords=("data", "axes fraction"),
                    rotation=90,
                    va="top",
                    ha="center",
                    color=line(name)["color"],
                )
            if series.runs:
                low, middle, high = np.percentile(error(series.values("rms")), (0, 50, 100))
                look = line(name) | {"markevery": None, "markersize": 7, "linestyle": ""}
                handles[name] = axes.errorbar(x, middle, [[middle - low], [high - middle]], **look)
                canvas.rows.append(
                    (
                        f"{title}: {name}",
                        count,
                        middle,
                        low,
                        high,
                        len(series.runs),
                        series.diverged,
                    )
                )
        axes.set(
            title=title, xlabel="Model runs per cycle", ylabel=label, xscale="log", yscale="log"
        )
        for axis in axes.xaxis, axes.yaxis:
            plain_log_ticks(axis)
        axes.grid(alpha=0.25)
    canvas.figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=1 + 2 * len(cases)
    )


@claims("Beyond the papers: error against cost", order=4)
def cost_claims(runs: Runs) -> Iterator[str]:
    for name, case in CASES.items():
        if not (found := entries(runs, name)):
            continue
        ours = found.get(("pef_local", 5))
        rows = [
            f"| {case.title} | Runs a cycle | Offline runs | Seeds | {case.label} "
            "| `pef_local`'s over this |",
            "|---" * 6 + "|",
        ]
        for (filter, count), series in found.items():
            errors = [case.error(value) for value in series.by_seed("rms").values()]
            offline = series.first.metrics["model_runs_offline"]
            ratios = ratio(ours, series, "rms", case.power) if ours and ours is not series else {}
            finite = [value for value in ratios.values() if np.isfinite(value)]
            rows.append(
                f"| `{filter}` | {count} | {offline:.0f} | {len(errors)} | {spread(errors)} "
                f"| {Interval.of(finite) if finite else ''} |"
            )
        yield "\n".join(rows)
