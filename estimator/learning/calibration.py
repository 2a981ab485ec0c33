"""Fitting the blend to a history, by rehearsing analyses of snapshots that are held out."""

from dataclasses import astuple, dataclass, fields

import numpy as np
from scipy.optimize import minimize

from roaf.estimator.core.checks import Array
from roaf.estimator.learning.blend import Blend, PointStatistics
from roaf.estimator.learning.season import anomalies, regress
from roaf.estimator.spatial.geometry import EARTH, chords

FOLDS = 4  # runs of consecutive snapshots, each held out in turn
OBSERVED, SCORED = 30, 50  # cells of one rehearsal
NOISE = 0.03  # variance of its observations, as a share of the field's
MOST_HELD = 24  # snapshots of a fold that are scored
# The standard deviation of the logarithm of each of Blend's numbers about its first guess.
LOG_STDS = np.array([1.5, 2.5, 1.5, 1.5, 1.5, 2.0, 2.0])


def first_guess(positions: Array) -> Blend:
    """From the size of the grid and of its cells."""
    extent = max(2 * EARTH * np.sqrt(positions.var(axis=0).sum()), 1e-3)
    length = extent / len(positions) ** 0.25
    return Blend(0.7, 1.0, min(extent / 2, 3 * length), 0.3, 0.05, length, 1.0)


def networks(positions: Array) -> Array:
    """(folds, 3, cells): the observed cells and then the scored ones. Each fold has a scattered
    network, a regional one and a dense survey, scored both nearby and everywhere."""
    rng, n = np.random.default_rng(0), len(positions)
    observed, scored = min(OBSERVED, max(n // 4, 1)), min(SCORED, n)
    chosen = []
    for _ in range(FOLDS):
        for size in n, max(n // 12, observed), min(2 * observed, n):
            nearest = np.argsort(-(positions @ positions[rng.integers(n)]), kind="stable")
            chosen.append(
                np.r_[
                    rng.choice(nearest[:size], observed, replace=False),
                    rng.choice(nearest[: 4 * size], scored // 2),
                    rng.choice(n, scored - scored // 2),
                ]
            )
    return np.reshape(chosen, (FOLDS, 3, -1))


def folds(series: Array) -> list[tuple[Array, Array]]:
    """The training and the held-out rows. Neighbours that resemble the held-out ones are in
    neither, or a slowly changing field would seem easy to predict."""
    count, gap = len(series), 0
    while gap < count // 8 and _autocorrelation(series, gap + 1) > 0.6:
        gap += 1
    rows, size = np.arange(count), max(count // 6 if count < 30 else count // FOLDS, 1)
    starts = np.linspace(0, count - size, FOLDS).round().astype(int)
    return [
        (rows[(rows < start - gap) | (rows >= start + size + gap)], rows[start : start + size])
        for start in starts
    ]


@dataclass
class Rehearsals:
    """A batch of small analyses. The first `observed` sites of each are observed."""

    sites: PointStatistics
    truths: Array  # (batch, sites, snapshots), NaN in gaps
    observed: int

    def __post_init__(self) -> None:
        self._network = self.sites[:, : self.observed]
        self._distances = chords(self._network.positions, self.sites.positions)
        absent = np.isnan(self.truths[:, : self.observed]).any(axis=-1)
        self._noise = np.where(absent, 1e6, NOISE) * self.sites.typical
        self._present, self._filled = np.isfinite(self.truths), np.nan_to_num(self.truths)

    def score(self, blend: Blend) -> float:
        """The mean negative log density of the truths at the scored sites."""
        p = self.observed
        covariance = blend.covariance(self._network, self.sites, self._distances)
        across = covariance[..., p:]
        gain = np.linalg.solve(covariance[..., :p] + self._noise[..., None] * np.eye(p), across)
        variance = blend.variance(self.sites)[:, p:] - (gain * across).sum(axis=1)
        errors = self._filled[:, p:] - gain.swapaxes(1, 2) @ self._filled[:, :p]
        from_noise = (gain**2 * self._noise[..., None]).sum(axis=1)
        squares = (errors**2 + from_noise[..., None]) / variance[..., None]
        densities = 0.5 * (squares + np.log(variance / self.sites.typical)[..., None])
        return float(densities[self._present[:, p:]].sum() / max(self._present[:, p:].sum(), 1))


def calibrate(
    guess: Blend, positions: Array, spread: Array, probed: Array, weights: Array, most: int
) -> Blend:
    """`positions` and `probed` (snapshots, …) are at the cells of `networks`. `spread` (snapshots,
    cells) samples the whole grid, `weights` are the season's, and `most` modes are kept."""
    step = 1 + len(spread) // 800
    spread, probed, weights = spread[::step], probed[::step], weights[::step]
    splits = folds(anomalies(weights, spread, regress(weights, spread)))
    most = min(most, spread.shape[1], *(len(rows) - 1 - weights.shape[1] for rows, _ in splits))
    if most < 1:
        return guess
    batch = [
        _rehearsal(split, where, spread, probed[:, fold], weights, most)
        for fold, (split, where) in enumerate(zip(splits, positions, strict=True))
    ]
    parts = {
        part.name: np.concatenate([getattr(sites, part.name) for sites, _ in batch])
        for part in fields(PointStatistics)
    }
    if not (parts["typical"] > 0).all():
        return guess
    truths = np.concatenate([truth for _, truth in batch])
    observed = positions.shape[2] - min(SCORED, spread.shape[1])
    rehearsals = Rehearsals(PointStatistics(**parts), truths, observed)
    centre, evidence = np.log(astuple(guess)), min(10 * len(spread), 1000)

    def cost(steps: Array) -> float:
        blend = Blend(*np.exp(centre + LOG_STDS * steps))
        return rehearsals.score(blend) + 0.5 * float(steps @ steps) / evidence

    limits, options = [(-4, 4)] * len(centre), {"maxiter": 25, "ftol": 2e-4, "eps": 1e-5}
    steps = minimize(cost, 0 * centre, method="L-BFGS-B", bounds=limits, options=options).x
    return Blend(*np.exp(centre + LOG_STDS * steps).tolist())


def _rehearsal(
    split: tuple[Array, Array],
    positions: Array,
    spread: Array,
    probed: Array,
    weights: Array,
    most: int,
) -> tuple[PointStatistics, Array]:
    """What the training rows alone say of a fold's networks, and the held-out anomalies there."""
    training, held = split
    series = np.hstack([probed.reshape(len(probed), -1), spread])
    series = anomalies(weights, series, regress(weights[training], series[training]))
    counts = np.isfinite(series[training]).sum(axis=0)
    series[:, counts < 2] = np.nan
    known, cells = np.nan_to_num(series[training]), probed[0].size
    freedom = len(training) - 1 - weights.shape[1]
    variance = (known**2).sum(axis=0) / np.maximum(counts * freedom / len(training), 1)
    values, vectors = np.linalg.eigh(known[:, cells:] @ known[:, cells:].T)
    values, vectors = np.maximum(values[::-1][:most], 1e-300), vectors[:, ::-1][:, :most]
    scaled = known[:, :cells].T @ vectors / np.sqrt(freedom)
    values = np.maximum(values, 1e-12 * values[0]) / freedom
    remainder = np.maximum(variance[:cells] - (scaled**2).sum(axis=1), 0.0)

    truths = series[held, :cells]
    if np.isnan(truths).mean() > 0.02:  # each snapshot has other gaps, so take the fullest
        truths = truths[[np.isnan(truths).sum(axis=1).argmin()] * len(truths)]
    truths = truths[np.linspace(0, len(held) - 1, min(len(held), MOST_HELD)).astype(int)]
    shape = positions.shape[:2]
    sites = PointStatistics(
        positions,
        (scaled / np.sqrt(values)).reshape(*shape, most),
        np.zeros((*shape, 0)),
        variance[:cells].reshape(shape),
        remainder.reshape(shape),
        np.tile(values, (len(positions), 1, 1)),
        np.full((len(positions), 1), variance[cells:].mean()),
    )
    return sites, truths.T.reshape(*shape, -1)


def _autocorrelation(series: Array, lag: int) -> float:
    return np.nansum(series[lag:] * series[:-lag]) / max(np.nansum(series**2), 1e-300)


def independent_snapshots(series: Array) -> float:
    """Their effective number, from the correlation of each with the next."""
    memory = np.clip(_autocorrelation(series, 1), 0, 0.99)
    return max(len(series) * (1 - memory) / (1 + memory), 1.0)


def choose_modes(series: Array, most: int) -> int:
    """The fewest modes whose error is within 2% of the best, in rebuilding held-out snapshots.

    Each of five runs of consecutive snapshots is held out in turn, and rebuilt from a tenth of
    the cells.
    """
    series = np.nan_to_num(series[:: 1 + len(series) // 500])
    count, n = series.shape
    runs = np.array_split(np.arange(count), min(5, count))
    most = min(most, count - len(runs[0]) - 2, n - 1)
    if most < 2:
        return 1
    candidates = np.unique(np.geomspace(1, most, 16).round().astype(int))
    errors, rng = np.zeros(len(candidates)), np.random.default_rng(0)
    for held in runs:
        training = np.delete(series, held, axis=0)
        truths, training = series[held] - training.mean(axis=0), training - training.mean(axis=0)
        modes = training.T @ np.linalg.eigh(training @ training.T)[1][:, ::-1]
        cells = rng.choice(n, max(n // 10, min(n // 2, 10)), replace=False)
        for number, m in enumerate(candidates):
            known = modes[cells, :m]
            rest = (modes[cells, m:] ** 2).sum(axis=1) + 1e-9 * (known**2).sum() + 1e-300
            weights = np.linalg.solve(known @ known.T + np.diag(rest), truths[:, cells].T)
            misses = modes[:, :m] @ (known.T @ weights) - truths.T
            errors[number] += np.sum(misses**2) - np.sum(misses[cells] ** 2)
    return int(candidates[np.argmax(errors <= 1.02 * errors.min() + 1e-12 * errors.max())])
