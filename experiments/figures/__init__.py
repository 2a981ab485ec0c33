"""Drawing from the store, and from nothing else."""

from pathlib import Path

from roaf.experiments.figures.canvas import Canvas
from roaf.experiments.figures.catalogue import Plot, plots
from roaf.experiments.figures.results import write_results
from roaf.experiments.figures.selection import NoRuns, Runs
from roaf.experiments.files import require_writable
from roaf.experiments.style import style
from roaf.experiments.tracking.location import require_existing, store_uri
from roaf.experiments.tracking.store import open_store

__all__: list[str] = []


def stored_runs(size: str | None = None) -> Runs:
    """The ocean's `size` is by default that of its latest run."""
    uri = store_uri()
    require_existing(uri)
    return Runs(open_store(uri), size)


def draw(plot: Plot, runs: Runs, out: Path) -> bool:
    """Whether the store had runs for it."""
    canvas = Canvas()
    try:
        with style():
            plot.draw(runs, canvas)
            if plot.find:
                canvas.headline(*plot.find(runs).title())
            print(f"Drew {canvas.save(out, plot.name)}")
    except NoRuns:
        return False
    return True


def draw_all(out: Path, size: str | None = None) -> None:
    """Draw each figure that has runs, and print the commands that the others need."""
    runs = stored_runs(size)
    require_writable(out, "--out")
    skipped = [plot for plot in plots() if not draw(plot, runs, out) and plot.number]
    write_results(runs, out / "results.md")
    if len(skipped) == sum(bool(plot.number) for plot in plots()):
        print("For the papers' own figures, use `roaf reproduce`.")
        return
    if skipped:
        print(f"No runs yet for {', '.join(plot.name for plot in skipped)}.")
    if runs.missing:
        print("For the missing runs, use `roaf reproduce` and its `--cost`, or one by one:")
        print("\n".join(f"  roaf run -m {words}" for words in runs.missing))
