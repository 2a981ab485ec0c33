"""What every filter shares: the start, the forecast step, its settings and its state."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from roaf.estimator.core.checks import Array, as_count, as_finite, as_number, as_vector
from roaf.estimator.core.covariance import as_covariance, size_of
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.gains.reduced import ELEMENTS, Gain
from roaf.estimator.filters.observations import Assumptions, Network, Observation
from roaf.estimator.filters.offers import Offers
from roaf.estimator.filters.operators import FunctionOperator, Tangent
from roaf.estimator.filters.parts.conflicts import warn_of_conflict
from roaf.estimator.filters.parts.roots import root_of
from roaf.estimator.filters.settings import Watcher
from roaf.estimator.filters.state import Arrays

Remember = Callable[[str, Any, Callable[[], Arrays]], Arrays]  # (name, key, compute)


class Diverged(FloatingPointError):
    """The estimate has left every reasonable range. `run_filter` reports it as `diverged_at`.

    Examples:
        >>> try:
        ...     Free().start(lambda states, start, end: states * np.nan, [1], 1).forecast(1)
        ... except Diverged as error:
        ...     print(error)
        the forecast is no longer finite
    """


@dataclass(eq=False)
class Filter:
    """The base of all filters.

    Call `start`, then `forecast` and `analyse` in turn, or use `run_filter`. The dataclass's fields
    are the settings. One that is changed during a run takes effect at the next `forecast` or
    `analyse`.

    A subclass keeps what the model must advance in `states` (k, n), and writes `_analyse`. It may
    list in `SAVED` what it changes while it runs. If it does not, all its public data is saved.
    Its scores and error bars follow from `error_root` and `weighted_members`. For a filter with
    members, start from `Ensemble`.

    Args:
        noise_cov: The observation noise to assume, in place of the stated one.

    Examples:
        >>> from roaf.models import Linear
        >>> kalman = KF().start(Linear([[2]]), mean=[1], cov=1)
        >>> kalman.forecast(1), kalman.analyse(Observation(1, [4], [1], noise_cov=4)).round(12)
        (array([2.]), array([3.]))
    """

    noise_cov: Any = field(default=None, kw_only=True)

    SAVED: ClassVar[list[str]] = [
        "states",
        "time",
        "interval",
        "innovation",
        "diagnostics",
        "initial_size",
        "offline_runs",
        "dynamics.runs",
    ]
    ESTIMATE_FIRST: ClassVar[bool] = False  # of several states; this says that it is meant
    CAN_SMOOTH: ClassVar[bool] = False  # through `_remember` and `_recall`
    TAKES_FUNCTION: ClassVar[bool] = False  # as H; `_analyse` then gets its tangent
    NEEDS_INDEPENDENT_NOISE: ClassVar[bool] = False

    _watched = cast(Watcher, None)  # until the start
    _origin = cast("tuple[Array, int] | None", None)  # of the offline samples: a state and a seed

    def __post_init__(self) -> None:
        self._check_settings()

    def start(
        self,
        model: Any,
        mean: ArrayLike,
        cov: Any,
        rng: np.random.Generator | int = 0,
        time: float = 0.0,
        interval: float = 1.0,
        cache: Remember | None = None,
        executor: Executor | None = None,
    ) -> Self:
        """Begin from a Gaussian distribution, and return the filter.

        Args:
            model: A function `(states, start, end)` of states (k, n), or an object with such a
                method `advance`.
            mean: (n,): the first guess.
            cov: The covariance of its error: a scalar, a vector of variances, a matrix or a
                `LowRank`.
            rng: A generator, or a seed.
            time: When the first guess holds.
            interval: The length of a cycle of offline sampling.
            cache: `cache(name, key, compute)` may return stored arrays in place of calling
                `compute`.
            executor: Runs each member of a batch as a task of its own.
        """
        self._check_settings()
        mean = as_finite("mean", mean)
        self.states: Array = as_vector("mean", mean, max(mean.size, 1), "state")[None].copy()
        self.dynamics = Dynamics(model, mean.size, executor)
        self.initial_cov = as_covariance("cov", cov, mean.size, "state")
        self.initial_size = float(np.vdot(mean, mean) + self.initial_cov.variances().sum())
        self.time = as_number("time", time, -math.inf)
        self.interval = as_number("interval", interval, strict=True)
        self.rng = np.random.default_rng(rng)
        self.diagnostics: dict[str, float] = {}
        self.innovation: Array = np.zeros(0)
        self.offline_runs = 0
        self._cache = cache
        self._assumptions = Assumptions(self.dynamics)
        self._all_present = True
        self._past: list[Array] = []  # the estimates that a smoother is still correcting
        self._offers = Offers()
        self.check(self.dynamics)
        with self._offline():
            self._start()
        self._offers.interpret_states(self, first_guess=mean.ravel())
        self._watched = Watcher(self)
        return self

    def sample_from(self, state: ArrayLike, seed: int) -> Self:
        """Before `start`: take the offline samples from this state and seed, and not from the first
        guess. Runs that agree in both can share one sampling through `cache`."""
        self._origin = as_finite("state", state).ravel().copy(), as_count("seed", seed, 0)
        return self

    @property
    def mean(self) -> Array:
        """(n,): the current estimate."""
        return self.states[0].copy()

    @property
    def is_local(self) -> bool:
        """Whether it localises, and so needs a model with positions."""
        return bool(getattr(self, "localisation", None))

    def weighted_members(self) -> tuple[Array, Array] | None:
        """The members (L, n) and their weights (L,), which sum to 1, if the filter has any."""
        return self._offers.equal_members(self)

    def error_root(self) -> Array | None:
        """(r, n), with rootᵀ root the covariance of the estimate's error, if the filter has one."""
        if (ensemble := self.weighted_members()) is None:
            return None
        members, weights = ensemble
        return root_of(self.dynamics.difference(members, self.mean), weights)

    def observed_root(self, network: Network) -> Array | None:
        """(r, p): the same for the error of what the network observes of the estimate."""
        if isinstance(operator := network.operator, FunctionOperator):
            if (ensemble := self.weighted_members()) is not None:
                observed, weights = operator.apart(ensemble[0], self.mean), ensemble[1]
                return root_of(observed - weights.dot(observed), weights)
            network = Filter._linearised(self, network, self.mean)
        return None if (root := self.error_root()) is None else network.observe(root)

    @property
    def model_runs(self) -> int:
        """Single-state forecasts while filtering. `offline_runs` counts those that prepare it."""
        return self.dynamics.runs

    def forecast(self, time: float) -> Array:
        """Advance to `time`, and return the estimate."""
        self._catch_up()
        if not self.time <= time < math.inf:
            raise ValueError(f"time must not go back: {time} follows {self.time}")
        if time > self.time:
            self._forecast(time)
            self.time = time
            flat = self.states.ravel()
            if not flat.dot(flat) < 1e300:
                raise Diverged("the forecast is no longer finite")
        return self.mean

    def analyse(self, observation: Observation) -> Array:
        """Correct the estimate, first advancing it if the observation is later, and return it.

        Afterwards `innovation` holds z − H x, and `diagnostics` the spread, χ² and gain.
        """
        return self.cycle(observation)[1]

    def cycle(self, observation: Observation) -> tuple[Array, Array]:
        """`forecast` to the observation's time, then `analyse`. Returns both estimates."""
        forecast = self.forecast(observation.time)
        network, values = self._assume(observation.network), observation.values
        self.diagnostics, self._all_present = {}, not math.isnan(values.dot(values))
        if self._all_present:
            self.innovation = innovation = self._innovation_of(network, values, forecast)
        else:
            used, self.innovation = ~np.isnan(values), values.copy()
            network, values = network.select(used), values[used]
            self.innovation[used] = innovation = self._innovation_of(network, values, forecast)
        if self.NEEDS_INDEPENDENT_NOISE and not network.independent and network.p:
            raise ValueError(
                f"{type(self).__name__} needs independent observation errors: "
                "give it variances as noise_cov"
            )
        if not network.noisy and network.redundancy.conflicts(values):
            warn_of_conflict()
        needs_chi2 = network.p and not self._offers.reports_chi2
        observed = self.observed_root(network) if needs_chi2 else None
        linearised = network if network.linear else self._linearised(network, forecast)
        self._analyse(linearised, innovation, forecast.copy())
        self._offers.interpret_states(self)
        self._offers.complete_diagnostics(self, network, innovation, observed)
        return forecast, self.mean

    def state(self) -> Arrays:
        """A copy of all that has changed since the start, settings included."""
        return self._catch_up().state(self)

    def restore(self, state: Arrays) -> None:
        """Go on from `state()`, after the same `start`."""
        self._catch_up().restore(self, state)

    def __getstate__(self) -> dict[str, Any]:
        """A cache only saves time, so a copy does without it."""
        return vars(self) | {"_cache": None}

    def training_curves(self, observation: Observation) -> dict[str, Array]:
        """How the gain for that observation's network settled while sampling offline."""
        return {}

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        """Say at once what this filter misses in a model, or in `exact` observations."""

    def check_function(self) -> None:
        """Say so if this filter cannot take a function as H."""
        if not self.TAKES_FUNCTION:
            raise ValueError(
                f"{type(self).__name__} needs H as a matrix. For a function, use ekf, "
                "an ensemble filter, or enoi or a pef with no separable structure"
            )

    # What a subclass writes.

    def _innovation_of(self, network: Network, values: Array, forecast: Array) -> Array:
        return network.operator.misfit(values, forecast)

    def _linearised(self, network: Network, forecast: Array) -> Network:
        """What `_analyse` gets in place of a network with a function."""
        return Network(Tangent(cast(FunctionOperator, network.operator), forecast), network.noise)

    def _check_settings(self) -> None:
        if self.noise_cov is not None:
            as_covariance("noise_cov", self.noise_cov, size_of(self.noise_cov) or 1, "observation")

    def _start(self) -> None:
        """Set up from `states[0]` and `initial_cov`."""

    def _follow_settings(self, before: dict[str, Any]) -> None:
        """Remake what was made from the settings that have changed from these values."""

    def _saved_parts(self) -> list[str]:
        """Further names to save, which `SAVED` cannot list because they depend on the settings."""
        return []

    def _forecast(self, time: float) -> None:
        self.states = self.dynamics.advance(self.states, self.time, time)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        """Update `states`. Missing rows are already gone, so `network.p` may be 0."""
        raise NotImplementedError

    def _remember(self) -> None:
        """Append the current estimate to `_past`, for later analyses to correct."""
        raise NotImplementedError

    def _recall(self) -> tuple[Array, Array]:
        """Take the oldest estimate out of `_past`, and return its mean and its error root."""
        raise NotImplementedError

    # What a subclass calls.

    def _correct(self, gain: Gain, innovation: Array, forecast: Array) -> None:
        """Make `states` the one row forecast + K ζ, and report on K."""
        self.states = self.dynamics.add(forecast[None], gain(innovation[None]))
        self._report(gain.diagnostics(innovation))

    def _report(self, values: dict[str, float]) -> None:
        """Add to `diagnostics`. Gain elements are named by column, so they need every row."""
        if not self._all_present:
            values = {name: value for name, value in values.items() if name not in ELEMENTS}
        self.diagnostics.update(values)

    def _refuse_exact(self, exact: bool) -> None:
        if exact:
            raise ValueError(
                f"{type(self).__name__} divides by the observation variance, so it cannot take "
                "exact observations: give the filter a positive noise_cov to assume"
            )

    def _check_noisy(self, exact: bool) -> None:
        """Refuse `exact` observations, unless it assumes a noise, and an assumed noise of 0."""
        if (assumed := self.noise_cov) is not None:
            exact = as_covariance("noise_cov", assumed, size_of(assumed) or 1, "row of H").is_zero
        self._refuse_exact(exact)

    def _assume(self, stated: Network) -> Network:
        if not stated.linear:
            self.check_function()
        return self._assumptions.applied_to(stated, self.noise_cov)

    @contextmanager
    def _offline(self) -> Iterator[None]:
        """Count the model runs made inside as offline ones."""
        before, lineage = self.dynamics.runs, self.dynamics.lineage
        self.dynamics.lineage = self.dynamics.new_lineage()
        try:
            yield
        finally:
            self.offline_runs += self.dynamics.runs - before
            self.dynamics.runs, self.dynamics.lineage = before, lineage

    def _catch_up(self) -> Watcher:
        """The watcher of the settings, once their latest changes have taken effect."""
        if self._watched is None:
            raise ValueError("call start(model, mean, cov) first")
        self._watched.catch_up(self)
        return self._watched


@dataclass(eq=False)
class Free(Filter):
    """The model alone, with no assimilation.

    Args:
        noise_cov: The observation noise to assume, in place of the stated one.

    Examples:
        >>> from roaf.models import Linear
        >>> Free().start(Linear([[2]]), mean=[1], cov=1).analyse(Observation(1, [9], [1]))
        array([2.])
    """

    SAVED = []
    TAKES_FUNCTION = True

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        pass
