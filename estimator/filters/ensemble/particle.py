"""The regularised bootstrap particle filter (Gordon, Salmond and Smith 1993; Musso, Oudjane and
Le Gland 2001)."""

from dataclasses import dataclass, field

import numpy as np

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.core.jit import kernel
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble.base import Ensemble
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.roots import compress

COLLAPSED = 1e-10  # with less weight than this on all the others, one particle stands alone


@dataclass(eq=False)
class ParticleFilter(Ensemble):
    """The regularised bootstrap particle filter, for a model of a few variables.

    An analysis multiplies each particle's weight by its likelihood. Once the weights are too
    uneven, the next forecast begins by resampling, and by adding noise to the copies.

    Args:
        L: The number of particles.
        inflation: It must be 1. `bandwidth` does that job here.
        bandwidth: The noise has the particles' covariance, times the square of this and of Scott's
            factor L^(−1 / (n + 4)).
        threshold: It resamples when the effective share of particles, 1 / (L Σ weight²), is below
            this.
        noise_cov: The observation noise to assume, in place of the stated one.
        balanced: Add the noise to a layered model's thicknesses, and let the model derive the rest.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> run = run_filter(ParticleFilter(), Linear([[1]], noise_cov=1), batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 16000)
    """

    L: int = 800
    bandwidth: float = field(default=0.9, kw_only=True)
    threshold: float = field(default=0.2, kw_only=True)

    SAVED = []

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        self._check_noisy(exact)
        if dynamics.lineage is not None:
            raise ValueError(
                "ParticleFilter cannot resample this model's restart files: use etkf or letkf"
            )

    def _check_settings(self) -> None:
        if self.inflation != 1:
            raise ValueError(
                f"inflation must be 1 for particles, not {self.inflation!r}: raise `bandwidth`"
            )
        super()._check_settings()
        as_number("bandwidth", self.bandwidth)
        as_number("threshold", self.threshold, 0, 1)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if not network.p:
            return
        self._refuse_exact(not network.noisy)
        anomalies = self.dynamics.difference(self.states, forecast)
        observed = network.whiten(self._observed(network, forecast, anomalies))
        self.weights, chi2 = _reweigh(
            np.ascontiguousarray(observed.T), network.whiten(innovation), self.weights
        )
        self._report({"chi2": chi2 / network.p, "effective_share": self._effective_share()})

    def _effective_share(self) -> float:
        return 1 / (self.L * self.weights.dot(self.weights))

    def _forecast(self, time: float) -> None:
        if self._effective_share() < self.threshold - 1e-12:
            self._resample()
        super()._forecast(time)

    def _resample(self) -> None:
        """Systematic resampling. A particle that is drawn only once stays where it is."""
        root, equal = self._noise_root(), np.full(self.L, 1 / self.L)
        passed = np.minimum(self.L * self.weights.cumsum() + self.rng.random(), self.L).astype(int)
        passed[-1] = self.L
        counts = np.diff(passed, prepend=0)
        copies = np.repeat(self.states, np.where(counts > 1, counts, 0), axis=0)
        if len(copies):
            copies = self._moved(copies, self.rng.standard_normal((len(copies), len(root))) @ root)
        self.states, self.weights = np.concatenate([self.states[counts == 1], copies]), equal

    def _noise_root(self) -> Array:
        """A lone particle has no covariance, so the noise then has that of all, unweighted."""
        weights = self.weights
        if 1 - weights.max() < COLLAPSED:
            weights = np.full(self.L, 1 / self.L)
        mean = self.dynamics.average(self.states, weights)
        width = self.bandwidth * self.L ** (-1 / (self.dynamics.n + 4))
        scales = width * np.sqrt(weights / (1 - weights.dot(weights)))
        return compress(self.dynamics.difference(self.states, mean) * scales[:, None], self.L)


@kernel
def _reweigh(Y: Array, d: Array, weights: Array) -> tuple[Array, float]:
    """The weights after Bayes' rule, and ζᵀS⁻¹ζ with S from the particles before it.

    Y (p, L) are the observed anomalies and d (p,) is the innovation, both times R^-½.
    """
    p, L = Y.shape
    logs = np.log(weights)
    for j in range(p):
        for member in range(L):
            logs[member] -= 0.5 * (d[j] - Y[j, member]) ** 2
    updated = np.exp(logs - logs.max())
    root = Y * np.sqrt(weights * (L / (L - 1)))
    if p <= L:
        chi2 = d @ np.linalg.solve(np.eye(p) + root @ root.T, d)
    else:
        fit = np.linalg.solve(np.eye(L) + root.T @ root, d @ root)
        chi2 = fit @ fit + np.sum((d - root @ fit) ** 2)
    return updated / updated.sum(), float(chi2)
