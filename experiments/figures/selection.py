"""Choosing the runs behind one curve: one setting, one version of the code, each seed once."""

from dataclasses import dataclass

import numpy as np

from roaf.estimator.checks import Array
from roaf.experiments.records import Record, records
from roaf.experiments.settings import plan
from roaf.experiments.store import Store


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

    def by_run(self) -> dict[int, Record]:
        return {int(run.params["seed"]): run for run in self.runs}

    def by_seed(self, metric: str) -> dict[int, float]:
        """NaN for a seed that diverged."""
        lost = {int(run.params["seed"]): np.nan for run in self.lost}
        return {seed: run.metrics.get(metric, np.nan) for seed, run in self.by_run().items()} | lost

    def __bool__(self) -> bool:
        return bool(self.runs or self.diverged)

    def values(self, metric: str) -> Array:
        return np.array([run.metrics.get(metric, np.nan) for run in self.runs])

    def curves(self, metric: str) -> Array:
        """(seeds, steps)."""
        curves = [run.curve(metric) for run in self.runs]
        steps = max(map(len, curves), default=0)
        padded = [
            np.pad(curve, (0, steps - len(curve)), constant_values=np.nan) for curve in curves
        ]
        return np.reshape(padded, (len(curves), steps))


class Runs:
    def __init__(self, store: Store, size: str | None = None) -> None:
        self._store = store
        self._records: dict[str, list[Record]] = {}
        self._series: dict[str, Series] = {}
        self.missing: list[str] = []
        self.size = size or next((run.params["size"] for run in self.ended("ocean")), "small")

    def ended(self, experiment: str) -> list[Record]:
        """The runs that finished or diverged, newest first."""
        if experiment not in self._records:
            found = records(self._store, experiment)
            self._records[experiment] = [r for r in found if r.ended]
        return self._records[experiment]

    def series(self, words: str, seeds: int | range) -> Series:
        """The stored runs that `roaf run <words>` stands for.

        `seeds` is their usual number, or else the only seeds that count.
        """
        if words not in self._series:
            (job,) = plan(words.split(), note=False)
            wanted = job.settings
            # A key that only one release knows is passed over, so older runs still match.
            matches = [
                run
                for run in self.ended(job.names["experiment"])
                if all(run.params.get(key) == name for key, name in job.names.items())
                if isinstance(seeds, int) or int(run.params["seed"]) in seeds
                if all(wanted.get(key, value) == value for key, value in run.settings.items())
            ]
            self._series[words] = series = newest(matches)
            usual = range(seeds) if isinstance(seeds, int) else seeds
            if len(series.runs) + series.diverged < len(usual):
                self.missing.append(f"{words} 'seed=range({usual.start},{usual.stop})'")
        return self._series[words]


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
