"""roaf's filters beside DAPPER's, with the same settings, on DAPPER's truth and observations."""

import contextlib
import importlib
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters import Observation, run_filter
from roaf.experiments.bench.timing import Case, Pair
from roaf.experiments.planning.settings import plan

SET_UPS = {"lorenz63_sakov": "Lorenz63.sakov2012", "lorenz96_sakov": "Lorenz96.sakov2008"}


@dataclass(frozen=True)
class Contest:
    """`rival` makes DAPPER's method from its module of methods and our filter.

    Scores are compared over `draws` of each side's random numbers.
    """

    experiment: str
    label: str
    words: str
    rival: Callable[[Any, Any], Any]
    draws: int = 2
    cycles: int = 1001


CONTESTS = [
    Contest(
        "lorenz63_sakov",
        "EnKF-10",
        "filter=enkf",
        lambda methods, ours: methods.EnKF("PertObs", N=ours.L, infl=ours.inflation),
    ),
    Contest(
        "lorenz96_sakov",
        "ETKF-24",
        "filter=etkf",
        lambda methods, ours: methods.EnKF("Sqrt", N=ours.L, infl=ours.inflation, rot=ours.rotate),
        draws=8,  # with so little inflation, both often lose the truth
    ),
    Contest(
        "lorenz96_sakov",
        "LETKF-7",
        "filter=letkf",
        lambda methods, ours: methods.LETKF(
            N=ours.L, infl=ours.inflation, rot=ours.rotate, loc_rad=4
        ),
    ),
]


def _dapper() -> Any:
    """DAPPER at its quickest: with no progress bar, and no statistics but the error."""
    with contextlib.redirect_stdout(io.StringIO()):  # it remarks on the plotting backend
        import dapper
        import dapper.da_methods
        import dapper.tools.progressbar
    dapper.tools.progressbar.disable_progbar = True
    dapper.rc.comps["error_only"] = True
    dapper.rc.field_summaries = []
    dapper.set_seed(3000)  # its own default
    return dapper


def _pair(contest: Contest) -> Pair:
    methods = _dapper().da_methods
    (job,) = plan([f"experiment={contest.experiment}", *contest.words.split()])
    twin, parts = job.build()
    setting = importlib.import_module(f"dapper.mods.{SET_UPS[contest.experiment]}").HMM.copy()
    setting.tseq.dko = round(twin.interval / setting.tseq.dt)
    setting.tseq.Ko = contest.cycles - 1
    truths, values = setting.simulate()
    filter, times, mean = parts["filter"], setting.tseq.tto, setting.X0.mu

    def ours(seed: int = 0) -> Array:
        batches = Observation.series(times, np.stack(values), np.eye(len(mean)), twin.noise_var)
        return run_filter(filter, parts["model"], batches, mean, twin.initial_var, seed).analyses

    def peer() -> Array:
        run = contest.rival(methods, filter)
        run.assimilate(setting, truths, values, liveplots=False)
        return run.stats.mu.a

    def score(estimates: Array) -> float:
        errors = (estimates - truths[setting.tseq.kko])[twin.burn_in :]
        return np.sqrt(np.mean(errors**2, axis=1)).mean()

    scores: list[list[float]] = []

    def agree(mine: Array, theirs: Array) -> bool:
        """By each side's best draw, since both lose the truth on some. The note counts those."""
        scores.append([score(mine), *(score(ours(seed)) for seed in range(1, contest.draws))])
        scores.append([score(theirs), *(score(peer()) for _ in range(1, contest.draws))])
        return bool(abs(min(scores[0]) / min(scores[1]) - 1) < 0.2)

    def note(_: float) -> str:
        best = " and ".join(f"{min(side):.2f}" for side in scores)
        lost = [str(np.sum(np.array(side) > 2 * np.min(scores))) for side in scores]
        losses = f"; the truth is lost in {' and '.join(lost)} of {contest.draws} draws"
        return f"{contest.cycles:,} cycles; best scores {best}{losses * (lost != ['0', '0'])}"

    return Pair(ours, peer, agree, note)


def cases(quick: bool) -> Iterator[Case]:
    for contest in CONTESTS:
        work = f"`{contest.experiment}`, {contest.label}"
        yield Case("filters", work, contest.cycles, "DAPPER", partial(_pair, contest), "dapper")
