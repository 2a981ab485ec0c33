"""What ensemble filters share, and the stochastic ensemble Kalman filter."""

from dataclasses import dataclass, field

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.core.kernels import small_gain
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble_kernels import inflate, perturbed_update
from roaf.estimator.filters.gains import Gain, RootGain, compress, named_elements
from roaf.estimator.filters.localisation import Localiser, TaperedGain
from roaf.estimator.filters.observations import Network


@dataclass(eq=False)
class Ensemble(Filter):
    """L members in `states`. `inflation` multiplies their anomalies after each analysis.

    With `balanced`, a layered model's velocity increments follow from its thickness increments.
    """

    L: int = 20
    inflation: float = 1.0
    balanced: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("L", self.L, 2)
        as_number("inflation", self.inflation, strict=True)

    @property
    def mean(self) -> Array:
        return self._average.dot(self.states)

    @property
    def variance(self) -> Array:
        """(n,): the members' variance."""
        return self.states.var(axis=0, ddof=1)

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        require_memory(6.0 * self.L * dynamics.n, f"L = {self.L:,} members", "use fewer")
        if self.balanced:
            dynamics.need("balance", "balanced=True")

    def _start(self) -> None:
        self._average = np.full(self.L, 1 / self.L)
        self.states = self.dynamics.add(self.states, self.initial_cov.draw(self.rng, self.L))

    def _forecast(self, time: float) -> None:
        super()._forecast(time)
        self.states = self.dynamics.add_noise(self.states, time - self.time, self.rng)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        anomalies = self.states - forecast
        if network.p:
            shift, updated = self._update(network, innovation, forecast, anomalies)
            increments = inflate(anomalies, shift, updated, float(self.inflation))
            self.states = self.dynamics.add(
                self.states, self.dynamics.balance(increments) if self.balanced else increments
            )
            anomalies = updated
        self.diagnostics["spread"] = self.dynamics.size(anomalies) * (self.L / (self.L - 1)) ** 0.5

    def _update(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        """The change of the mean (n,), and the new anomalies (L, n)."""
        raise NotImplementedError


@dataclass(eq=False)
class EnKF(Ensemble):
    """Each member assimilates its own perturbed observations. The perturbations sum to zero.

    `localisation` is the half-width of a Gaspari–Cohn taper on the covariance.
    """

    localisation: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.localisation is not None:
            as_number("localisation", self.localisation, strict=True)

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        super().check(dynamics, exact)
        if self.localisation:
            dynamics.positions("localisation")

    def _start(self) -> None:
        self._localiser = self.localisation and Localiser(self.dynamics, self.localisation)
        super()._start()

    def _update(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        if network.simple and not self._localiser:  # the same update, without Python's overhead
            H, variances, p = network.H, network.variances, network.p
            K = small_gain(anomalies, (self.L - 1) ** -0.5, H, variances)
            draws = self.rng.standard_normal((self.L, p))
            shift, updated, chi2, trace = perturbed_update(
                anomalies, K, H, innovation, variances, draws
            )
            self._report({"chi2": chi2 / p, "gain": trace / p} | named_elements(K))
            return shift, updated
        root = compress(anomalies / (self.L - 1) ** 0.5, limit=self.L)
        gain: Gain
        if self._localiser:
            gain = TaperedGain(root, network, self._localiser)
        else:
            gain = RootGain(root, network, forecast)
        noise = network.noise.draw(self.rng, self.L)
        misfits = noise - self._average.dot(noise) - network.observe(anomalies)
        self._report(gain.diagnostics(innovation))
        return gain(innovation[None])[0], anomalies + gain(misfits)
