"""A run's progress on disk, so that it can resume after being stopped."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters import Diverged, Filter, Observation
from roaf.estimator.filters.cycling import Cycle, Sink, as_curves, cycle_through
from roaf.experiments.errors import UserError
from roaf.experiments.files import atomic, read_arrays
from roaf.experiments.progress import progress

FORMAT = 2  # the layout of version 1, with a state that the first release would misread


@dataclass
class Progress:
    """The filter's state after `len(rows)` cycles, and what those cycles measured."""

    state: dict[str, Array]
    rows: list[dict[str, float]]
    innovations: list[Array]

    def save(self, path: Path) -> None:
        curves = as_curves(self.rows)
        arrays = {f"state/{name}": value for name, value in self.state.items()}
        arrays |= {"format": np.array(FORMAT), "innovations": np.array(self.innovations)}
        arrays |= {
            "names": np.array(json.dumps(list(curves))),
            "curves": np.array(list(curves.values())),
        }
        with atomic(path) as temporary:
            np.savez(temporary, **arrays)  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: Path) -> "Progress":
        arrays = read_arrays(path)
        if arrays.get("format", 0) > FORMAT:
            raise UserError(f"{path} is a checkpoint from a later release of roaf")
        if not {"format", "names", "curves", "innovations"} <= set(arrays):
            raise ValueError(f"{path} is damaged")
        names = json.loads(arrays["names"].item())
        state = {name[6:]: value for name, value in arrays.items() if name.startswith("state/")}
        rows = [dict(zip(names, row, strict=True)) for row in arrays["curves"].T.tolist()]
        return cls(state, rows, list(arrays["innovations"]))


class Checkpoint:
    """One run's file, written every ROAF_CHECKPOINT_SECONDS (30)."""

    def __init__(self, path: Path) -> None:
        self.path, self.period = path, period()
        self._written = time.monotonic()

    def resume(self) -> Progress | None:
        if not self.path.exists():
            return None
        try:
            saved = Progress.load(self.path)
        except UserError:
            raise
        except ValueError:
            print(f"roaf: {self.path} is damaged, so the run starts again", file=sys.stderr)
            return None
        print(f"Resuming after cycle {len(saved.rows)}.", file=sys.stderr)
        return saved

    def due(self) -> bool:
        return time.monotonic() - self._written >= self.period

    def write(self, reached: Progress) -> None:
        reached.save(self.path)
        self._written = time.monotonic()

    def remove(self) -> None:
        """Also what a kill in the middle of a write has left."""
        for path in self.path.parent.glob(f"*{self.path.stem}*.npz"):
            path.unlink()


def run_cycles(
    filter: Filter,
    source: Callable[[Iterable[int]], Iterable[Observation]],
    sinks: Sequence[Sink],
    *,
    count: int,
    unit: str,
    checkpoint: Checkpoint | None,
    snapshot: Callable[[], Progress],
    restore: Callable[[Progress], None],
    observed: float | None = None,
) -> str | None:
    """Take a started filter through `count` cycles, and return why it diverged, if it did.

    `source` gets the indices of the cycles that a checkpoint has left, and gives their batches.
    `snapshot` and `restore` save and load the filter together with all that the sinks hold.
    """
    done = 0
    if checkpoint and (saved := checkpoint.resume()):
        restore(saved)
        done = len(saved.rows)

    def save(cycle: Cycle) -> None:
        if checkpoint and checkpoint.due():
            checkpoint.write(snapshot())

    numbers = progress(range(done, count), total=count, initial=done, unit=unit)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            cycle_through(filter, source(numbers), [*sinks, save], done, observed)
    except Diverged as error:
        return str(error)
    return None


def period() -> float:
    text = os.environ.get("ROAF_CHECKPOINT_SECONDS", "30")
    try:
        return float(text)
    except ValueError:
        raise UserError(f"ROAF_CHECKPOINT_SECONDS must be a number, not {text!r}") from None
