"""Choosing the runs behind one curve: one setting, one version of the code, each seed once."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.experiments.planning.jobs import Job, targets
from roaf.experiments.planning.settings import plan
from roaf.experiments.planning.versions import code_version
from roaf.experiments.tracking.records import Record, records
from roaf.experiments.tracking.store import Store


class Missing(Exception):
    """The store has no run for this figure."""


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

    def scored(self, score: Callable[[Record], float]) -> dict[int, float]:
        """By seed, and NaN for a seed that diverged."""
        lost = {int(run.params["seed"]): np.nan for run in self.lost}
        return {seed: score(run) for seed, run in self.by_run().items()} | lost

    def by_seed(self, metric: str) -> dict[int, float]:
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


class Runs:
    def __init__(self, store: Store, size: str | None = None) -> None:
        self._store = store
        self._records: dict[str, list[Record]] = {}
        self._jobs: dict[str, Job] = {}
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

    def compared(
        self, commands: Sequence[str], usual: range, optional: Collection[str] = ()
    ) -> list[Series]:
        """A series for each of the `commands`, all with one model and one experiment.

        Where the store has several, it is the one that has most of the series, and then the
        latest. An `optional` command is not listed as missing.
        """
        matches = [self._matches(words) for words in commands]
        covered = [{_world(run) for run in found} for found in matches]
        latest = max(
            (run for found in matches for run in found),
            key=lambda run: (sum(_world(run) in each for each in covered), self._rank(run)),
            default=None,
        )
        chosen = []
        for words, found in zip(commands, matches, strict=True):
            alike = [run for run in found if latest and _world(run) == _world(latest)]
            chosen.append(newest(self._preferred(words, alike)))
            if words not in optional:
                self._note_missing(words, chosen[-1], usual)
        return chosen

    def _rank(self, run: Record) -> tuple[bool, int]:
        """A run of today's code goes first, and then the one that was asked for last."""
        names = tuple(sorted(name for name in targets(run.settings) if name.startswith("roaf.")))
        if names not in self._versions:
            self._versions[names] = code_version(names)
        return run.tags["roaf.code"].startswith(self._versions[names]), run.requested

    def _job(self, words: str) -> Job:
        if words not in self._jobs:
            (self._jobs[words],) = plan(words.split(), note=False)
        return self._jobs[words]

    def _matches(self, words: str) -> list[Record]:
        """The runs with the settings that these words mean today, and those that were asked for
        in these words under other defaults. A run's name holds the keys that were given."""
        job = self._job(words)
        return [
            run
            for run in self.ended(job.names["experiment"])
            if all(run.params.get(key) == name for key, name in job.names.items())
            if _has_settings(run, job) or _keys(run.run.info.run_name) == _keys(job.name)
        ]

    def _preferred(self, words: str, matches: list[Record]) -> list[Record]:
        """Those with today's settings, if there are any."""
        return [run for run in matches if _has_settings(run, self._job(words))] or matches

    def _note_missing(self, words: str, series: Series, usual: range) -> None:
        command = f"{words} 'seed=range({usual.start},{usual.stop})'"
        if len(series.runs) + series.diverged < len(usual) and command not in self.missing:
            self.missing.append(command)


def _has_settings(run: Record, job: Job) -> bool:
    """A key that only one release knows is passed over."""
    wanted = job.settings
    return all(wanted.get(key, value) == value for key, value in run.settings.items())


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
