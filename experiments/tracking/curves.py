"""The two ways to store a run's curves: whole in MLflow's tables, or whole in one artifact with
only enough points for a chart in the tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.typing import NDArray

from roaf.experiments.errors import UserError
from roaf.experiments.planning.jobs import Job
from roaf.experiments.tracking.tables import Point

Curve = NDArray[Any]  # entry i is step i + 1

CURVES = "curves.npz"
CHART_POINTS = 100  # the most that the tables get of one curve of a compact run
RUN_POINTS = 1000  # and of all its curves together; a point takes 200 bytes there
LARGE_SWEEP = 50_000  # cycles beyond those that a chart needs; they take about 100 MB


def suggestion(jobs: Sequence[Job]) -> str | None:
    """What to tell the user of a sweep that is large enough to be better stored compactly."""
    cycles = [job.config["experiment"].get("cycles") for job in jobs if job.curves == "full"]
    surplus = sum(max(count - CHART_POINTS, 0) for count in cycles if isinstance(count, int))
    if len(cycles) < 2 or surplus < LARGE_SWEEP:
        return None
    return "For a sweep this large, curves=compact keeps the store much smaller, and is quicker."


def logged(values: Any) -> Curve:
    """A curve as either way gives it back, so up to its last finite value.

    MLflow would clip an infinity to a number, so a gap stands for whatever is not finite.
    """
    curve = np.asarray(values, dtype=float)
    finite = np.isfinite(curve)
    length = np.flatnonzero(finite).max(initial=-1) + 1
    return np.where(finite, curve, np.nan)[:length]


def as_points(curves: Mapping[str, Curve], thinned: bool = False) -> list[Point]:
    """The finite values. If `thinned`, only some, evenly spaced from the first to the last."""
    most = int(np.clip(RUN_POINTS // max(len(curves), 1), 2, CHART_POINTS))
    points: list[Point] = []
    for name, curve in curves.items():
        places = np.flatnonzero(np.isfinite(curve))
        if thinned and len(places) > most:
            places = places[np.linspace(0, len(places) - 1, most).round().astype(int)]
        values, steps = curve[places].tolist(), (places + 1).tolist()
        points += zip([name] * len(steps), values, steps, strict=True)
    return points


def from_points(points: Sequence[Point]) -> dict[str, Curve]:
    """A score, which is logged at step 0, is no curve."""
    by_name: dict[str, dict[int, float]] = defaultdict(dict)
    for name, value, step in points:
        if step > 0:
            by_name[name][step - 1] = value
    curves = {name: np.full(max(values) + 1, np.nan) for name, values in by_name.items()}
    for name, values in by_name.items():
        curves[name][list(values)] = list(values.values())
    return curves


def write_curves(path: Path, curves: Mapping[str, Curve]) -> None:
    """As `np.savez` does, which would take a curve called `file` for its own argument."""
    with ZipFile(path, "w") as archive:
        for name, curve in curves.items():
            with archive.open(f"{name}.npy", "w") as entry:
                np.save(entry, curve)


def read_curves(path: Path, names: Sequence[str]) -> dict[str, Curve]:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return {name: arrays[name] for name in names if name in arrays}
    except (BadZipFile, EOFError, ValueError) as error:
        raise UserError(f"{path} is damaged; repeat its run with --force") from error
