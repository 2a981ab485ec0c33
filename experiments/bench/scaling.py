"""One analysis of each filter on a large state, against the same with a tenth of the data."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import psutil
import scipy.sparse as sp

from roaf.estimator import filters as f
from roaf.estimator.core.checks import Array
from roaf.experiments.bench.timing import Case, Pair

SAMPLES = 20
WIDTH = 5.0  # cells: the taper's half-width, and the correlation length
FILTERS: dict[str, Callable[[], f.Filter]] = {
    "enkf": partial(f.EnKF, SAMPLES),
    "enkf, localised": partial(f.EnKF, SAMPLES, localisation=WIDTH),
    "etkf": partial(f.ETKF, SAMPLES),
    "letkf": partial(f.LETKF, SAMPLES, localisation=WIDTH),
    "enoi, localised": partial(f.EnOI, iterations=SAMPLES, localisation=WIDTH),
    "pef": partial(f.PEF, iterations=SAMPLES),
    "pef, separable": partial(f.PEF, iterations=SAMPLES, structure=f.Separable(WIDTH)),
    "apef": partial(f.APEF, iterations=SAMPLES),
    "pef_online": partial(f.OnlinePEF, iterations=SAMPLES),
    "pef_riccati": partial(f.RiccatiPEF, iterations=SAMPLES),
    "pef_markov": partial(f.MarkovPEF, iterations=SAMPLES),
    "pef_local": partial(f.LocalPEF, iterations=SAMPLES // 2 - 2, L=4, localisation=WIDTH),
}


class Drift:
    """A field on a square grid that moves by one cell a cycle."""

    def __init__(self, side: int) -> None:
        self.cells = side**2
        self.positions = np.mgrid[:side, :side].reshape(2, -1).T.astype(float)

    def advance(self, states: Array, start: float, end: float) -> Array:
        return 0.99 * np.roll(states, 1, axis=1)


class OneLayer(Drift):
    layers = 1

    def balance(self, thickness: Array) -> Array:
        return thickness


def analyser(name: str, side: int) -> Callable[[int], Array]:
    """A cycle with p observations. They move each time, so no gain can be used twice."""
    model, rng = (OneLayer if "separable" in name else Drift)(side), np.random.default_rng(0)
    filter = FILTERS[name]().start(model, rng.normal(size=model.cells), 1.0)

    def analyse(p: int) -> Array:
        cells = np.sort(rng.choice(model.cells, p, replace=False))
        H = sp.csr_array((np.ones(p), cells, np.arange(p + 1)), shape=(p, model.cells))
        return filter.analyse(f.Observation(filter.time + 1, rng.normal(size=p), H, 1.0))

    return analyse


def _peak_bytes(name: str, side: int, p: int) -> int:
    analyser(name, side)(p)
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _pair(name: str, side: int, p: int) -> Pair:
    # A forked process would count this one's memory as its own.
    with ProcessPoolExecutor(
        1, get_context("spawn" if sys.platform == "win32" else "forkserver")
    ) as pool:
        peak = pool.submit(_peak_bytes, name, side, p).result()
    analyse, note = analyser(name, side), f"{peak / 1e9:.2f} GB for the whole process"
    return Pair(partial(analyse, p), partial(analyse, p // 10), None, lambda _: note)


def cases(quick: bool) -> Iterator[Case]:
    side = 30 if quick else 1000
    n, p = side**2, side**2 // 10
    for name in ["letkf"] if quick else FILTERS:
        work = f"A cycle of {name}, n = {n:,}, p = {p:,}"
        yield Case("scaling", work, n, "A tenth of p", partial(_pair, name, side, p))
