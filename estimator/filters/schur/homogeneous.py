"""A prediction-error filter whose covariance depends on distance alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains.homogeneous import HomogeneousGain, Observed
from roaf.estimator.filters.layered.layers import Layers
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.parts.offline import Sampler, check_sampling
from roaf.estimator.spatial.columns import Columns
from roaf.estimator.spatial.homogeneous import estimate_homogeneous

NAME = "pef_homogeneous"
SETTLING = 5  # samples, and a quarter of all at most, that still show the random start
RATE = 0.2  # how fast an adaptive inflation follows the innovations
LIMITS = 1e-6, 1e12  # of an adaptive inflation
UNLIKE = 30.0  # neighbours whose samples differ so many times in size are different quantities


@dataclass(eq=False, kw_only=True)
class HomogeneousPEF(Filter):
    """PEF whose covariance is a function of distance, estimated from all pairs of positions.

    It takes one model run a cycle, has no length to tune, and needs a model with `positions`.

    Args:
        noise_cov: The observation noise to assume, in place of the stated one.
        iterations: Cycles of offline sampling, at two model runs each.
        amplitude: The norm of its perturbations, which should be about that of the filter's error.
            By default it is the initial standard deviation.
        inflation: Multiplies the samples' covariance. With "adaptive", it follows the innovations.

    Examples:
        >>> from roaf.models import Lorenz96
        >>> batches = [Observation(0.05, np.full(40, 8.0), np.eye(40), noise_cov=1)]
        >>> run = run_filter(HomogeneousPEF(), Lorenz96(), batches, mean=np.full(40, 7.0), cov=1)
        >>> run.analyses.shape, run.model_runs
        ((1, 40), 1)
    """

    iterations: int = 100
    amplitude: float | None = None
    inflation: float | str = "adaptive"

    SAVED = ["factor"]
    ESTIMATE_FIRST = True

    @property
    def is_local(self) -> bool:
        return True

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        _columns_of(dynamics)

    def _check_settings(self) -> None:
        super()._check_settings()
        check_sampling(self.iterations, self.amplitude)
        if self.inflation != "adaptive":
            as_number("inflation, if it is not 'adaptive',", self.inflation, strict=True)

    def _start(self) -> None:
        self._layers = Layers.if_balanced(self.dynamics, NAME)
        self._columns, self._sampler = _columns_of(self.dynamics), Sampler(self)
        self.factor = 1.0  # on the samples' covariance
        self._estimate()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        if before.keys() & {"iterations", "amplitude"}:
            self._estimate()

    def _estimate(self) -> None:
        """Every sample gets the same size, so that a few spells of growth do not rule them."""
        self._sampler.plan(self.iterations, self.amplitude)
        columns, settling = self._columns, min(SETTLING, self.iterations // 4)
        samples = self._sampler.schur(1, len(columns.field))[settling:, 0]
        sizes = np.array([np.linalg.norm(self.dynamics.measure(row[None])) for row in samples])
        gridded = columns.gridded(samples)
        gridded *= np.sqrt(np.mean(sizes**2)) / np.where(sizes > 0, sizes, np.inf)
        if self._layers is None and self.dynamics.measured is not None:
            _require_like_neighbours(gridded, columns)
        self.covariance = estimate_homogeneous(gridded, columns.points, columns.geometry)
        self._observed: Observed | None = None
        self._kept_gain: tuple[Network, float, HomogeneousGain] | None = None

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        self.states = forecast[None]
        if not network.p:
            return
        if not isinstance(self.inflation, str):
            self.factor = float(self.inflation)
        gain = self._gain(network)
        increments = gain(innovation[None])
        if self._layers is not None:
            increments = self._layers.balance(increments)
        self.states = self.dynamics.add(self.states, increments)
        self._report(gain.diagnostics(innovation))
        if self.inflation == "adaptive":
            self._report({"inflation": self.factor})
            self._adapt(network, innovation)

    def _adapt(self, network: Network, innovation: Array) -> None:
        """Move the factor until the innovations are as large as the filter expects."""
        signal = self.factor * self._observing(network).variances
        if (counted := signal > 0).any():
            ratio = np.mean(innovation[counted] ** 2 / (signal + network.variances)[counted])
            moved = self.factor * math.exp(RATE * min(ratio - 1, 3.0))
            self.factor = min(max(moved, LIMITS[0]), LIMITS[1])

    def _gain(self, network: Network) -> HomogeneousGain:
        if self._kept_gain is None or self._kept_gain[:2] != (network, self.factor):
            self._kept_gain = None  # so that two are never held at once
            gain = HomogeneousGain(self._observing(network), self.factor, network)
            self._kept_gain = network, self.factor, gain
        return self._kept_gain[2]

    def _observing(self, network: Network) -> Observed:
        if self._observed is None or self._observed.operator is not network.operator:
            if self._layers is not None:
                self._layers.require_thickness(network.H)
            self._observed = Observed(self.covariance, self._columns, network.operator)
        return self._observed


def _columns_of(dynamics: Dynamics) -> Columns:
    """Of the analysed variables: on a layered model, the thicknesses."""
    positions, geometry = dynamics.locate(NAME)
    layers = Layers.if_balanced(dynamics, f"{NAME}, given `balance`,")
    return Columns(geometry, positions if layers is None else positions[: layers.size], NAME)


def _require_like_neighbours(gridded: Array, columns: Columns) -> None:
    """A model with a `measure` may mix units from one position to the next."""
    if len(columns.points) < 2:
        return
    sizes = np.linalg.norm(gridded, axis=2)
    beside = sizes[columns.geometry.tree(columns.points).query(columns.points, 2)[1][:, 1]]
    smaller, larger = np.minimum(sizes, beside), np.maximum(sizes, beside)
    if 4 * np.sum((smaller > 0) & (larger > UNLIKE * smaller)) > sizes.size:
        raise ValueError(
            f"{NAME} takes neighbouring positions to hold the same quantities, but their errors "
            f"differ more than {UNLIKE:g} times: give different quantities the same positions"
        )
