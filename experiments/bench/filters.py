"""roaf's filters beside DAPPER's, with the same settings, on DAPPER's truth and observations."""

import contextlib
import importlib
import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters import Observation, run_filter
from roaf.experiments.bench.timing import Case, Pair
from roaf.experiments.planning.settings import plan

SET_UPS = {"lorenz63_sakov": "Lorenz63.sakov2012", "lorenz96_sakov": "Lorenz96.sakov2008"}
LONG_CYCLES = "experiment.interval=0.2 experiment.burn_in=50"  # where iterating pays


@dataclass(frozen=True)
class Contest:
    """Scores are compared over `draws` of each side's random numbers."""

    experiment: str
    label: str
    filter: str
    cycles: int = 1001
    draws: int = 2
    words: str = ""


CONTESTS = [
    Contest("lorenz63_sakov", "EnKF-10", "enkf"),
    Contest("lorenz96_sakov", "ETKF-24", "etkf", draws=8),  # both often lose the truth
    Contest("lorenz96_sakov", "LETKF-7", "letkf"),
    Contest("lorenz63_sakov", "IEnKS-10", "ienks", 400),
    Contest("lorenz96_sakov", "IEnKS-20, cycles of 0.2", "ienks", 250, words=LONG_CYCLES),
    Contest("lorenz96_sakov", "4D-Var, cycles of 0.2", "var4d", 250, 1, LONG_CYCLES),
    Contest("lorenz63_sakov", "800 particles", "particle", 400),
]


def _rival(name: str, ours: Any, n: int) -> Any:
    """DAPPER's method with our filter's settings.

    Its iterations stop at our tolerance, in its units. By default it would always take ten steps.
    """
    from dapper import da_methods as methods

    if name == "var4d":
        stop = {"nIter": ours.steps, "wtol": ours.tolerance**2 / n}
        return methods.Var4D(B=ours.background * np.eye(n), xB=ours.inflation, Lag=ours.lag, **stop)
    if name == "particle":
        return methods.PartFilt(N=ours.L, reg=ours.bandwidth, NER=ours.threshold)
    if name == "enkf":
        return methods.EnKF("PertObs", N=ours.L, infl=ours.inflation)
    shared = {"N": ours.L, "rot": ours.rotate}
    shared |= {"xN": 1} if ours.inflation == "adaptive" else {"infl": ours.inflation}
    if name == "ienks":
        stop = {"nIter": ours.steps, "wtol": ours.tolerance**2 / (ours.L * (ours.L - 1))}
        return methods.iEnKS("Sqrt", Lag=ours.lag, **stop, **shared)
    if name == "letkf":  # DAPPER's half-width is 1.82 times its radius
        return methods.LETKF(loc_rad=ours.localisation / 1.82, **shared)
    return methods.EnKF("Sqrt", **shared)


def _prepare_for_var4d(setting: Any) -> None:
    """DAPPER 1.7's 4D-Var looks up a cycle's operator twice, and fails unless the second look-up
    returns it again. Its tangent model is several times quicker without an eigendecomposition."""
    from dapper.mods.integration import integrate_TLM
    from dapper.mods.Lorenz96.extras import d2x_dtdx

    operator = setting.Obs(0)
    observe = operator.model
    operator.model = lambda x: observe(x) if np.ndim(x) else operator
    setting.Dyn.linear = lambda x, _, dt: integrate_TLM(d2x_dtdx(x), dt, method="rk4")


def _import_dapper() -> None:
    """At its quickest: with no progress bar, and no statistics but the error."""
    with contextlib.redirect_stdout(io.StringIO()):  # it remarks on the plotting backend
        import dapper
        import dapper.da_methods
        import dapper.tools.progressbar
    dapper.tools.progressbar.disable_progbar = True
    dapper.rc.comps["error_only"] = True
    dapper.rc.field_summaries = []
    dapper.set_seed(3000)  # its own default


def _pair(contest: Contest) -> Pair:
    _import_dapper()
    (job,) = plan(
        f"experiment={contest.experiment} filter={contest.filter} {contest.words}".split()
    )
    twin, parts = job.build()
    setting = importlib.import_module(f"dapper.mods.{SET_UPS[contest.experiment]}").HMM.copy()
    setting.tseq.dko = round(twin.interval / setting.tseq.dt)
    setting.tseq.Ko = contest.cycles - 1
    truths, values = setting.simulate()
    if contest.filter == "var4d":
        _prepare_for_var4d(setting)
    filter, times, mean = parts["filter"], setting.tseq.tto, setting.X0.mu

    def ours(seed: int = 0) -> Array:
        batches = Observation.series(times, np.stack(values), np.eye(len(mean)), twin.noise_var)
        return run_filter(filter, parts["model"], batches, mean, twin.initial_var, seed).analyses

    def peer() -> Array:
        run = _rival(contest.filter, filter, len(mean))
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
