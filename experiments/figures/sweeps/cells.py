"""A sweep as cells: one for each setting, with the score of each seed."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from roaf.experiments.figures.statistics import Interval, median_within_spread
from roaf.experiments.planning.jobs import Job, key_of


@dataclass(eq=False)
class Cell:
    """`values` has the filter, and those of the swept keys that apply to it."""

    values: dict[str, str]
    jobs: list[Job] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)  # `rms`, of the seeds that gave one
    diverged: int = 0
    failed: int = 0  # for any other reason
    impossible: str = ""  # why it cannot run

    def add(self, job: Job, metrics: Mapping[str, float], failure: str | None) -> None:
        self.jobs.append(job)
        if "diverged_at" in metrics:
            self.diverged += 1
        elif failure or not math.isfinite(metrics.get("rms", math.nan)):
            self.failed += 1
        else:
            self.scores.append(metrics["rms"])

    @property
    def seeds(self) -> int:
        return len(self.scores) + self.diverged + self.failed

    @property
    def trouble(self) -> str:
        """Such as `1 of 3 diverged`, or nothing if every seed gave a score."""
        if self.impossible:
            return "impossible"
        counts = {"diverged": self.diverged, "failed": self.failed}
        return ", ".join(f"{n} of {self.seeds} {word}" for word, n in counts.items() if n)


class Score(NamedTuple):
    middle: float = math.nan
    low: float = math.nan
    high: float = math.nan


Summary = Callable[[Cell], Score]


def median(cell: Cell) -> Score:
    """Of the seeds that finished, as in the table that a sweep prints."""
    if not cell.scores:
        return Score()
    low, middle, high = median_within_spread(np.array(cell.scores)).tolist()
    return Score(middle, low, high)


def mean_of_all(cell: Cell) -> Score:
    """The geometric mean and its confidence interval. A cell that lost a seed has no score."""
    if cell.trouble or not cell.scores:
        return Score()
    if len(cell.scores) == 1:
        return Score(cell.scores[0])
    interval = Interval.of(cell.scores)
    return Score(interval.mean, interval.low, interval.high)


def given(job: Job) -> dict[str, str]:
    """The values that the command gave to those keys that the job has."""
    values = {"filter": ""} if "filter" in job.names else {}
    for word in job.overrides:
        if (key := key_of(word)) not in ("curves", "executor"):  # which change no number
            values[key] = word.partition("=")[2].strip("'\"")
    return {key: job.names.get(key, value) for key, value in values.items()}


def cells_of(
    jobs: Iterable[Job], impossible: Iterable[tuple[Job, str]] = (), keep: Collection[str] = ()
) -> dict[tuple[str, ...], Cell]:
    """Empty cells, by their jobs' overrides. Keys with one value are left out, unless to `keep`."""
    reasons = {job.overrides: (job, "") for job in jobs}
    reasons |= {job.overrides: (job, reason) for job, reason in impossible}
    cells = {words: Cell(given(job), impossible=why) for words, (job, why) in reasons.items()}
    keys = {"filter", *keep, *swept(cells.values())}
    for cell in cells.values():
        cell.values = {key: value for key, value in cell.values.items() if key in keys}
    return cells


def keys_of(cells: Iterable[Cell]) -> list[str]:
    return list(dict.fromkeys(key for cell in cells for key in cell.values))


def swept(cells: Collection[Cell]) -> list[str]:
    """The keys that have several values."""
    return [key for key in keys_of(cells) if len(values_of(cells, key)) > 1]


def swept_numbers(cells: Collection[Cell]) -> list[str]:
    """The keys with several numbers among their values, those with the most first."""
    counts = {key: sum(map(is_number, values_of(cells, key))) for key in keys_of(cells)}
    return sorted((key for key in counts if counts[key] > 1), key=lambda key: -counts[key])


def values_of(cells: Iterable[Cell], key: str) -> list[str]:
    """Each once: the numbers in rising order, and then the words as they were given."""
    values = dict.fromkeys(cell.values[key] for cell in cells if key in cell.values)
    return sorted(values, key=lambda value: float(value) if is_number(value) else math.inf)


def in_order(cells: Collection[Cell]) -> list[Cell]:
    places = {key: ["", *values_of(cells, key)] for key in keys_of(cells)}
    return sorted(
        cells, key=lambda cell: [places[key].index(cell.values.get(key, "")) for key in places]
    )


def is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def named(values: Mapping[str, str], keys: Sequence[str] | None = None) -> str:
    """Such as `letkf L=5 filter.localisation=4`, from all the `values` or from some `keys`."""
    return " ".join(
        value if key == "filter" else f"{key}={value}"
        for key, value in values.items()
        if keys is None or key in keys
    )


def grouped(cells: Iterable[Cell], name: Callable[[Cell], str]) -> dict[str, list[Cell]]:
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(name(cell), []).append(cell)
    return groups
