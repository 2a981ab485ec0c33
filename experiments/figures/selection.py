"""Choosing the runs behind one curve: one setting, one version of the code, each seed once."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.experiments.planning.jobs import Job, targets
from roaf.experiments.planning.settings import plan
from roaf.experiments.planning.versions import code_version
from roaf.experiments.tracking.records import Record, records
from roaf.experiments.tracking.store import Store

FIRST_SEED = 600  # of `roaf reproduce`; no setting was tuned on these seeds

BySeed = dict[int, float]
Score = Callable[[Record], float]


class NoRuns(Exception):
    """The store has no run for this figure."""


@dataclass(frozen=True)
class Arm:
    """One setting in a figure: an experiment with further `keys`, and how its curve looks.

    `roaf reproduce` runs it on that many `seeds`, or on `paper_seeds` at paper size. An arm with no
    seeds is drawn only if someone has run it.
    """

    label: str
    experiment: str
    keys: str
    seeds: int = 0
    paper_seeds: int | None = None
    look: dict[str, Any] = field(default_factory=dict, compare=False)

    def words(self, size: str) -> str:
        """What `roaf run` takes."""
        sized = f" size={size}" * (self.experiment in ("ocean", "climate"))
        return f"experiment={self.experiment}{sized} {self.keys}".strip()

    def usual_seeds(self, size: str) -> range:
        count = self.paper_seeds if size == "paper" and self.paper_seeds else self.seeds
        return range(FIRST_SEED, FIRST_SEED + count)


@dataclass
class Series:
    """The runs of one setting. Those that diverged are counted, and never averaged."""

    runs: list[Record]
    lost: list[Record]

    @property
    def diverged(self) -> int:
        return len(self.lost)

    @property
    def first(self) -> Record:
        """Any of its runs, to read the settings from."""
        return (self.runs + self.lost)[0]

    def by_run(self) -> dict[int, Record]:
        return {int(run.params["seed"]): run for run in self.runs}

    def scored(self, score: Score) -> BySeed:
        """By seed, and NaN for a seed that diverged."""
        lost = {int(run.params["seed"]): np.nan for run in self.lost}
        return {seed: score(run) for seed, run in self.by_run().items()} | lost

    def by_seed(self, metric: str) -> BySeed:
        return self.scored(lambda run: run.metrics.get(metric, np.nan))

    def __bool__(self) -> bool:
        return bool(self.runs or self.diverged)

    def values(self, metric: str) -> Array:
        return np.array([run.metrics.get(metric, np.nan) for run in self.runs])

    def curves(self, metric: str) -> Array:
        """(seeds, steps)."""
        return self.stacked(lambda run: run.curve(metric))

    def stacked(self, curve_of: Callable[[Record], Array]) -> Array:
        curves = [curve_of(run) for run in self.runs]
        steps = max(map(len, curves), default=0)
        padded = [
            np.pad(curve, (0, steps - len(curve)), constant_values=np.nan) for curve in curves
        ]
        return np.reshape(padded, (len(curves), steps))


def paired(top: Series, bottom: Series, score: Score) -> BySeed:
    """The ratio of two settings' scores on each seed that both have."""
    above, below = top.scored(score), bottom.scored(score)
    return {seed: value / below[seed] for seed, value in above.items() if seed in below}


def ratio(top: Series, bottom: Series, metric: str, power: float = 1) -> BySeed:
    return paired(top, bottom, lambda run: run.metrics.get(metric, np.nan) ** power)


class Runs:
    def __init__(self, store: Store, size: str | None = None) -> None:
        self._store = store
        self._records: dict[str, list[Record]] = {}
        self._matched: dict[str, list[Record]] = {}
        self._versions: dict[tuple[str, ...], str] = {}
        self.missing: list[str] = []
        self.size = size or next((run.params["size"] for run in self.ended("ocean")), "small")

    def ended(self, experiment: str) -> list[Record]:
        """The runs that finished or diverged, in the order of `_rank`, the best first."""
        if experiment not in self._records:
            found = records(self._store, experiment)
            self._records[experiment] = sorted(
                (run for run in found if run.ended), key=self._rank, reverse=True
            )
        return self._records[experiment]

    def series(self, words: str, seeds: int | range) -> Series:
        """The stored runs that `roaf run <words>` stands for.

        `seeds` is their usual number, or else the only seeds that count.
        """
        matches = self._matches(words)
        if isinstance(seeds, range):
            matches = [run for run in matches if int(run.params["seed"]) in seeds]
        series = newest(self._preferred(words, matches))
        self._note_missing(words, series, range(seeds) if isinstance(seeds, int) else seeds)
        return series

    def of(self, arm: Arm) -> Series:
        return self.compared([arm])[0]

    def compared(self, arms: Sequence[Arm], size: str | None = None) -> list[Series]:
        """A series for each of the `arms`, all with one model and one experiment.

        Where the store has several, it is the one that has most of the series, and then the latest.
        """
        size = size or self.size
        matches = [self._matches(arm.words(size)) for arm in arms]
        covered = [{_world(run) for run in found} for found in matches]
        latest = max(
            (run for found in matches for run in found),
            key=lambda run: (sum(_world(run) in each for each in covered), self._rank(run)),
            default=None,
        )
        chosen = []
        for arm, found in zip(arms, matches, strict=True):
            alike = [run for run in found if latest and _world(run) == _world(latest)]
            chosen.append(newest(self._preferred(arm.words(size), alike)))
            self._note_missing(arm.words(size), chosen[-1], arm.usual_seeds(size))
        return chosen

    def _rank(self, run: Record) -> tuple[bool, int]:
        """A run of today's code goes first, and then the one that was asked for last."""
        names = tuple(sorted(name for name in targets(run.settings) if name.startswith("roaf.")))
        if names not in self._versions:
            self._versions[names] = code_version(names)
        return run.tags["roaf.code"].startswith(self._versions[names]), run.requested

    def _matches(self, words: str) -> list[Record]:
        """The runs with the settings that these words mean today, and those that were asked for
        in these words under other defaults. A run's name holds the keys that were given."""
        if words not in self._matched:
            named = re.search(r"\bexperiment=(\w+)", words)  # quicker than composing
            ended = self.ended(named[1] if named else _job(words).names["experiment"])
            self._matched[words] = [run for run in ended if _stands_for(run, _job(words))]
        return self._matched[words]

    def _preferred(self, words: str, matches: list[Record]) -> list[Record]:
        """Those with today's settings, if there are any."""
        return [run for run in matches if _has_settings(run, _job(words))] or matches

    def _note_missing(self, words: str, series: Series, usual: range) -> None:
        command = shlex.join([*words.split(), f"seed=range({usual.start},{usual.stop})"])
        if len(series.runs) + series.diverged < len(usual) and command not in self.missing:
            self.missing.append(command)


@cache  # composing is slow
def _job(words: str) -> Job:
    return plan(words.split(), note=False)[0]


def _stands_for(run: Record, job: Job) -> bool:
    if any(run.params.get(key) != name for key, name in job.names.items()):
        return False
    return _has_settings(run, job) or _keys(run.run.info.run_name) == _keys(job.name)


def _has_settings(run: Record, job: Job) -> bool:
    """A key that only one release knows is passed over, unless the job's words set it."""
    wanted, stored = job.settings, run.settings
    given = {word.partition("=")[0] for word in job.overrides} & wanted.keys()
    if given - stored.keys() - {"filter.form"}:  # the first release had only the paper's form
        return False
    return agrees(run, wanted)


def agrees(run: Record, wanted: Mapping[str, str]) -> bool:
    """In the keys that both have, and in whether the truth has a model of its own."""
    own_truth = "truth._target_" in run.settings
    return own_truth == ("truth._target_" in wanted) and all(
        wanted.get(key, value) == value for key, value in run.settings.items()
    )


def _keys(name: str) -> set[str]:
    return {word for word in name.split() if not word.startswith("seed=")}


def _world(run: Record) -> frozenset[tuple[str, str]]:
    """All of its settings but the filter's."""
    return frozenset(item for item in run.settings.items() if not item[0].startswith("filter."))


def newest(matches: list[Record]) -> Series:
    """Of runs listed newest first: the latest of each seed, among those like the first."""
    by_seed: dict[int, Record] = {}
    for run in matches:
        if (run.tags["roaf.code"], run.settings) == (
            matches[0].tags["roaf.code"],
            matches[0].settings,
        ):
            by_seed.setdefault(int(run.params["seed"]), run)
    finished = [run for _, run in sorted(by_seed.items()) if run.finished]
    return Series(finished, [run for run in by_seed.values() if not run.finished])
