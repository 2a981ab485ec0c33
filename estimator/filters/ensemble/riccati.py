"""The ensemble filter of Hoang and Baraille (2013), section 4.2, read literally."""

from dataclasses import dataclass

from roaf.estimator.core.checks import Array, as_count
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains.reduced import RootGain
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.roots import compress
from roaf.estimator.filters.parts.sampling import perturbed


@dataclass(eq=False)
class RiccatiEnKF(Filter):
    """An estimate, and L perturbations of it that are drawn afresh from its covariance each cycle.

    The model advances them all, and the perturbations also get its noise. M is their mean square
    about the estimate's forecast, so it has rank L. The next ones are drawn from
    P = (I − K H) M (I − K H)ᵀ + K R Kᵀ. This is here to reproduce the paper; for other work, take
    `EnKF`.

    Args:
        L: The number of perturbations.
        noise_cov: The observation noise to assume, in place of the stated one.

    Examples:
        >>> from roaf.models import Linear
        >>> batches = Observation.series(range(1, 21), [5.0] * 20, H=[1], noise_cov=0.01)
        >>> model = Linear([[1]], noise_cov=1)
        >>> run = run_filter(RiccatiEnKF(L=10), model, batches, mean=[0], cov=1)
        >>> round(run.analyses[-1, 0]), run.model_runs
        (5, 220)
    """

    L: int = 20

    SAVED = []
    ESTIMATE_FIRST = TAKES_FUNCTION = True

    def error_root(self) -> Array:
        errors = self.dynamics.difference(self.states[1:], self.states[0])
        return errors / len(errors) ** 0.5

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        require_memory(6.0 * self.L * dynamics.n, f"L = {self.L} perturbations", "use fewer")

    def _check_settings(self) -> None:
        super()._check_settings()
        as_count("L", self.L)

    def _start(self) -> None:
        draws = self.initial_cov.draw(self.rng, self.L)
        self.states = perturbed(self.states[0], draws, self.dynamics)

    def _forecast(self, time: float) -> None:
        super()._forecast(time)
        self.states[1:] = self.dynamics.add_noise(self.states[1:], time - self.time, self.rng)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if network.p:
            root = compress(self.error_root(), limit=len(self.states))
            gain = RootGain(root, network, forecast)
            self._correct(gain, innovation, forecast)
            root = gain.posterior @ root
            draws = self.rng.standard_normal((self.L, len(root))) @ root
            self.states = perturbed(self.states[0], draws, self.dynamics)
            self.diagnostics["spread"] = self.dynamics.size(root, 1)
