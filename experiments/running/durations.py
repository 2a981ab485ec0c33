"""How long jobs will take, to order them and to tell the time left."""

from collections.abc import Sequence

from roaf.experiments.ocean import SEASON, SNAPSHOTS
from roaf.experiments.planning.jobs import Job

OVERHEAD = 0.15  # s for a job's tracking, which is most of a Lorenz run
CELL_STEP = 2e-8  # s for one time step of one column of the ocean
QG_CYCLE = 0.05, 0.008  # s for a quasi-geostrophic analysis, and more for each member
PRIOR = 20.0  # s of evidence that those figures count for


def own_seconds(job: Job) -> float:
    """The work that a job shares with no other."""
    if job.names.get("model") == "quasi_geostrophic":
        cycle = QG_CYCLE[0] + QG_CYCLE[1] * job.short.get("L", 1)
        return OVERHEAD + cycle * job.config["experiment"]["cycles"]
    if "size" not in job.names or "filter" not in job.names:
        return OVERHEAD
    name, L = job.names["filter"], job.short.get("L", 0)
    runs = 3 if name == "apef" else 1 if name in ("pef", "pef_markov") else 1 + L
    experiment = job.config["experiment"]
    return OVERHEAD + _seconds(job, runs * experiment["cycles"] * experiment["interval"])


def expected_seconds(jobs: Sequence[Job]) -> list[float]:
    """What is cached counts for the first job that needs it."""
    cached: set[str] = set()
    expected = []
    for job in jobs:
        shared = _shared_days(job)
        days = sum(shared[name] for name in shared.keys() - cached)
        expected.append(own_seconds(job) + (_seconds(job, days) if days else 0))
        cached.update(shared)
    return expected


class TimeLeft:
    """Scales the expected seconds by how the finished jobs kept to theirs."""

    def __init__(self, jobs: Sequence[Job], workers: int) -> None:
        self._waiting = dict(zip((job.key for job in jobs), expected_seconds(jobs), strict=True))
        self._workers = workers
        self._taken = self._expected = PRIOR

    def finish(self, job: Job, seconds: float) -> None:
        self._taken += seconds
        self._expected += self._waiting.pop(job.key)

    @property
    def seconds(self) -> float:
        return sum(self._waiting.values()) / self._workers * self._taken / self._expected


def _shared_days(job: Job) -> dict[str, float]:
    """Days of ocean for each cached thing that the job needs."""
    if "size" not in job.names:
        return {}
    model, experiment, seed = job.config["model"], job.config["experiment"], job.config["seed"]
    days = {f"control {model}": SEASON * (4 * experiment["spin_up_years"] + SNAPSHOTS)}
    if filter := job.config.get("filter"):
        days[f"truth {model} {seed}"] = experiment["cycles"] * experiment["interval"]
        vectors = (
            0 if job.names["filter"] == "enoi" else filter.get("offline_L") or filter.get("L", 1)
        )
        if iterations := filter.get("iterations"):
            name = f"samples {model} {seed} {vectors} {iterations} {filter.get('amplitude')}"
            days[name] = (1 + vectors) * iterations * experiment["interval"]
    return days


def _seconds(job: Job, days: float) -> float:
    model = job.config["model"]
    return CELL_STEP * model["nx"] * model["ny"] * days * 86400 / model["dt"]
