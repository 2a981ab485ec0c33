"""Drawing from the store, and from nothing else."""

import importlib
import pkgutil
from pathlib import Path

from roaf.experiments.figures.canvas import FIGURES, Canvas
from roaf.experiments.figures.claims import write_results
from roaf.experiments.figures.selection import Missing, Runs
from roaf.experiments.files import require_writable
from roaf.experiments.style import style
from roaf.experiments.tracking.location import require_existing, store_uri
from roaf.experiments.tracking.store import open_store

__all__: list[str] = []


def draw_all(
    out: Path, size: str | None = None, only: tuple[str, ...] | None = None, hints: bool = True
) -> None:
    """Draw each figure that has runs. With `hints`, print the commands that the others need.

    The ocean's `size` is by default that of its latest run. `only` lists the starts of names.
    """
    uri = store_uri()
    require_existing(uri)
    require_writable(out, "--out")
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    runs, skipped = Runs(open_store(uri), size), []
    for name, draw in sorted(FIGURES.items()):
        if not name.startswith(only or ""):
            continue
        canvas = Canvas()
        try:
            with style():
                draw(runs, canvas)
                print(f"Drew {canvas.save(out, name)}")
        except Missing:
            skipped += [name] * name.startswith("fig")
    if only:
        return
    write_results(runs, out / "results.md")
    print(f"Wrote {out / 'results.md'}")
    if not hints:
        return
    if len(skipped) == sum(name.startswith("fig") for name in FIGURES):
        print("For the papers' own figures, use `roaf reproduce`.")
        return
    if skipped:
        print(f"No runs yet for {', '.join(skipped)}.")
    if runs.missing:
        print("For the missing runs, use `roaf reproduce` and its `--cost`, or one by one:")
        print("\n".join(f"  roaf run -m {words}" for words in runs.missing))
