"""Running the benchmarks, and their table, record and figure."""

import platform
import re
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_info, threadpool_limits

from roaf.experiments.bench import (
    assimilation,
    estimation,
    filters,
    fortran,
    interpolation,
    scaling,
)
from roaf.experiments.bench.timing import Timing, measure
from roaf.experiments.errors import UserError, suggest
from roaf.experiments.files import atomic
from roaf.experiments.palette import BLUE, RED
from roaf.experiments.planning.versions import code_version
from roaf.experiments.style import style
from roaf.experiments.tracking.location import store_uri
from roaf.experiments.tracking.store import FORMAT, open_store

HEADER = "| Work | Beside | roaf | Peer | Ratio | Compile or load | Note |\n" + "|---" * 7 + "|"
PANELS = {
    "stream": "Stream, as a block",
    "observations": "estimate",
    "information": "estimate",
    "rank1": "Ten rank-1 updates",
    "estimate": "estimate, p = n",
    "ocean": "Ten ocean days",
}


def bench(only: Sequence[str], rounds: int, quick: bool, out: Path) -> int:
    modules = estimation, filters, assimilation, fortran, scaling, interpolation
    cases = [case for module in modules for case in module.cases(quick)]
    groups = {case.group for case in cases} | {"vectors"}
    for group in set(only) - groups:
        raise UserError(f"--only: unknown group {group}; {suggest(group, groups)}")
    if rounds < 1:
        raise UserError(f"--rounds must be at least 1, not {rounds}")
    open_store(store_uri()).follow_move()
    lines = [f"{_machine()}\n", HEADER]
    print("\n".join(lines))
    timings = []
    for case in (case for case in cases if not only or case.group in only):
        with threadpool_limits(1):
            timings.append(measure(case, rounds))
        lines.append(_row(timings[-1]))
        print(lines[-1], flush=True)
    if "vectors" in only:
        print("The test tests/test_vectorised.py looks for vector instructions in the hot kernels.")
    with atomic(out / "bench.md") as path:
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    measured = [timing for timing in timings if not timing.problem]
    _log(measured, quick, [out / "bench.md", *_draw(measured, out)])
    print(f"\nWritten to {out}, and logged as the MLflow experiment `bench`.")
    return int(any("FAILED" in (timing.problem or "") for timing in timings))


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    blas = {
        f"{pool['internal_api']} {pool.get('architecture', '')}".strip()
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    processor = named[1] if named else platform.machine()
    python = platform.python_version()
    return f"{processor}; Python {python}; {', '.join(blas)}; processor time on one thread."


def _spread(times: list[float]) -> str:
    unit, scale = ("s", 1) if np.median(times) >= 1 else ("ms", 1e3)
    low, middle, high = scale * np.percentile(times, (25, 50, 75))
    return f"{middle:.3g} {unit} ± {(high - low) / 2 / middle:.0%}"


def _row(timing: Timing) -> str:
    case, cells = timing.case, ["", "", "", "", timing.problem or ""]
    if not timing.problem:
        ratio = f"{timing.ratio:,.0f}" if timing.ratio >= 100 else f"{timing.ratio:.3g}"
        compilation = f"{timing.compilation:.2f} s" * bool(timing.compilation)
        notes = [timing.note, "by the wall clock" * (case.clock is time.perf_counter)]
        note = "; ".join(filter(None, notes))
        cells = [_spread(timing.ours), _spread(timing.peer), ratio, compilation, note]
    return f"| {' | '.join([case.work, case.peer, *cells])} |"


def _log(timings: list[Timing], quick: bool, files: list[Path]) -> None:
    from mlflow.entities import Metric

    store, now = open_store(store_uri()), int(1000 * time.time())
    code = code_version([__name__])
    tags = {"roaf.format": str(FORMAT), "roaf.code": code, "roaf.machine": _machine()}
    run = store.client.create_run(
        store.experiment_id("bench"), tags=tags, run_name="bench" + " quick" * quick
    ).info.run_id
    metrics = []
    for timing in timings:
        name = re.sub(
            r"[^a-z0-9]+", "_", f"{timing.case.work} {timing.case.peer}".lower().replace(",", "")
        ).strip("_")
        values = {
            "roaf": np.median(timing.ours),
            "peer": np.median(timing.peer),
            "ratio": timing.ratio,
            "compilation": timing.compilation,
        }
        metrics += [Metric(f"{name}/{key}", float(value), now, 0) for key, value in values.items()]
    store.client.log_batch(run, metrics=metrics)
    for file in files:
        store.client.log_artifact(run, str(file))
    store.client.set_terminated(run)


def _draw(timings: list[Timing], out: Path) -> list[Path]:
    groups = [group for group in PANELS if any(timing.case.group == group for timing in timings)]
    if not groups:
        return []
    with style():
        height, width = (1, len(groups)) if len(groups) <= 4 else (2, 3)
        figure = Figure(figsize=(3.2 * width, 3.4 * height), layout="constrained")
        for place, group in enumerate(groups, 1):
            axes = figure.add_subplot(height, width, place)
            rows = [timing for timing in timings if timing.case.group == group]
            sizes = [timing.case.size for timing in rows]
            axes.loglog(sizes, [np.median(t.ours) for t in rows], "o-", color=BLUE, label="roaf")
            axes.loglog(
                sizes, [np.median(t.peer) for t in rows], "s--", color=RED, label=rows[0].case.peer
            )
            label = "Variables, n" + "\nObservations, p" * bool(rows[0].case.tick)
            axes.set(title=PANELS[group], xlabel=label, ylabel="Processor time (s)")
            axes.set_xticks(sizes, [timing.case.tick or f"{timing.case.size:,}" for timing in rows])
            axes.tick_params("x", labelsize=8)
            axes.set_xticks([], minor=True)
            axes.set_ylim(top=5 * axes.get_ylim()[1])  # room for the legend
            axes.legend(loc="upper left")
        with atomic(out / "bench.png") as path:
            figure.savefig(path, dpi=150)
    return [out / "bench.png"]
