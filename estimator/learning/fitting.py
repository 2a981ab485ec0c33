"""Fitting weights and the observation error to the innovations, by their likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array
from roaf.estimator.gaussian import log_density
from roaf.estimator.learning.blend import Blend, PointStatistics
from roaf.estimator.spatial.geometry import chords
from roaf.estimator.spatial.places import Places

GROUP = 100  # innovations whose joint density is taken


@dataclass(frozen=True)
class Beliefs:
    """What is assumed before the innovations are known. A `log_std` is the standard deviation of a
    logarithm, and a share is of the background's error variance."""

    unstated_share: float = 0.05  # the error of an observation that states none
    unstated_log_std: float = 2.0
    unresolved_share: float = 0.002  # what the grid cannot represent, on top of a stated error
    unresolved_log_std: float = 3.0
    scale_log_std: float = 0.3  # of the whole covariance, after a long history
    shape_log_std: float = 0.4  # of the length, and of the weight of the distance part
    shortness: float = 8.0  # the number of independent snapshots at which those two double
    radius_log_std: float = 0.5  # of the localisation
    trusted_share: float = 0.4  # see `cautious`
    evidence: float = 150.0  # the most innovations that the likelihood counts as independent


BELIEFS = Beliefs()


def doubt_of(independent: float) -> float:
    """The factor by which a short history widens the beliefs about scale and shape."""
    return 1 + BELIEFS.shortness / max(independent, BELIEFS.shortness / 2)


def groups(positions: Array) -> list[Array]:
    """All rows; or else a thinned set for the large scales, and two patches for the small."""
    count, rng = len(positions), np.random.default_rng(0)
    if count <= 1.5 * GROUP:
        return [np.arange(count)]
    thinned = rng.choice(count, GROUP, replace=False)
    return [thinned, *KDTree(positions).query(positions[thinned[:2]], GROUP // 2)[1]]


def surprise(covariance: Array, noise: Array, innovations: Array) -> float:
    """Their negative log density. A trace of extra noise lets exact observations coincide."""
    jitter = 1e-9 * (covariance.diagonal() + noise).mean() + 1e-300
    return -log_density(innovations, covariance + np.diag(noise + jitter))


def most_probable(cost: Callable[[Array], float], log_stds: list[float], rising: int = 0) -> Array:
    """The factors that minimise `cost`, with heavy-tailed priors about 1 on their logarithms.

    The first `rising` of them may not fall below 1.
    """
    scales = np.array(log_stds)
    start = cost(np.ones(len(scales)))

    def total(steps: Array) -> float:
        return cost(np.exp(scales * steps)) - start + 2.5 * np.log1p(steps**2 / 4).sum()

    limits = [(-9 / scale * (index >= rising), 12 / scale) for index, scale in enumerate(scales)]
    options = {"maxiter": 40, "ftol": 1e-6, "eps": 1e-4}
    best = minimize(total, 0 * scales, method="L-BFGS-B", bounds=limits, options=options)
    return np.exp(scales * best.x)


class Noise:
    """The places' error variances: what is stated, plus a part that is fitted."""

    def __init__(self, places: Places, background_variance: float, unresolved: bool) -> None:
        """With `unresolved`, a stated error gets such a part too."""
        stated_share = BELIEFS.unresolved_share * unresolved
        share = np.where(places.unstated > 0, BELIEFS.unstated_share, stated_share)
        open_to_fit = (share > 0) & ~places.exact
        scatter = places.scatter[places.scatter > 0]
        self.scatter = 0.5 * np.median(scatter) if len(scatter) > len(places) / 4 else 0.0
        self.stated = places.noise
        self.guess = (share * background_variance + self.scatter) * open_to_fit
        unstated = places.unstated.any()
        self.log_std = BELIEFS.unstated_log_std if unstated else BELIEFS.unresolved_log_std

    def __call__(self, factor: float) -> Array:
        return self.stated + factor * self.guess


def fit_noise(places: Places, among: Callable[[Array], Array]) -> Array:
    """The error variances under a fixed prior. `among` gives its covariance at some places."""
    parts = [(rows, among(rows)) for rows in groups(places.positions)]
    noise = Noise(places, float(parts[0][1].diagonal().mean()), unresolved=False)

    def cost(factors: Array) -> float:
        variances = noise(factors[0])
        return sum(
            surprise(covariance, variances[rows], places.innovations[rows])
            for rows, covariance in parts
        )

    return noise(most_probable(cost, [noise.log_std])[0]) if noise.guess.any() else noise.stated


def fit_blend(
    blend: Blend, sites: PointStatistics, places: Places, independent: float
) -> tuple[Blend, Array]:
    """The history's `blend`, moved as far as the innovations demand, and the error variances."""
    parts = []
    for rows in groups(places.positions):
        some = sites[rows]
        parts.append((rows, some, chords(some.positions, some.positions)))
    weight = min(1.0, BELIEFS.evidence / sum(len(rows) for rows, *_ in parts))
    anomalous = replace(sites, season=sites.season[:, :0])
    noise = Noise(places, float(blend.variance(anomalous).mean()), unresolved=True)

    def moved(factors: Array) -> tuple[Blend, Array]:
        scale, distance, length, smoothness, radius, error = factors
        trial = replace(
            blend,
            modes=blend.modes * scale,
            local=blend.local * (scale * distance),
            floor=blend.floor * (scale * distance),
            length=blend.length * length,
            smoothness=blend.smoothness * smoothness,
            radius=blend.radius * radius,
        )
        return trial, noise(error)

    def cost(factors: Array) -> float:
        trial, variances = moved(factors)
        return weight * sum(
            surprise(
                trial.covariance(some, some, distances), variances[rows], places.innovations[rows]
            )
            for rows, some, distances in parts
        )

    doubt = doubt_of(independent)
    scale, shape = BELIEFS.scale_log_std * doubt, BELIEFS.shape_log_std * doubt
    log_stds = [scale, shape, shape / 2, 1.0, BELIEFS.radius_log_std, noise.log_std]
    return moved(most_probable(cost, log_stds))


def cautious(increment: Array, removed: Array, variance: Array) -> tuple[Array, Array]:
    """The increment and the variance after it, with weak correlations trusted less.

    Where the observations would remove only a small share of the `variance`, there is little to
    win, and an error in the covariance could easily make the cell worse.
    """
    trust = np.minimum(removed / np.maximum(BELIEFS.trusted_share * variance, 1e-300), 1.0)
    return trust * increment, np.maximum(variance - trust * (2 - trust) * removed, 0.0)
