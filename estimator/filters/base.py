"""What every filter shares: the start, the forecast step, and the checks around the analysis."""

import json
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from roaf.estimator.core.checks import Array, as_finite, as_number, as_vector
from roaf.estimator.core.covariance import as_covariance, size_of
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.observations import Network, Observation

Arrays = dict[str, Array]
Remember = Callable[[str, Any, Callable[[], Arrays]], Arrays]  # (name, key, compute)


class Diverged(FloatingPointError):
    """The estimate has left every reasonable range."""


@dataclass(eq=False)
class Filter:
    """Call `start`, then `forecast` and `analyse` in turn; or hand it to `run_filter`.

    `noise_cov`, if set, is the observation noise that the filter assumes in place of the stated
    one. A subclass keeps what the model must advance in `states` (k, n), and writes `_analyse`.
    """

    noise_cov: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.noise_cov is not None:
            as_covariance("noise_cov", self.noise_cov, size_of(self.noise_cov) or 1, "observation")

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
        """Begin from N(mean, cov) at `time`. Offline sampling runs in cycles of `interval`.

        `cache(name, key, compute)` may return stored arrays in place of calling `compute`. With an
        `executor`, each member of a batch is a task of its own.
        """
        self._cache: Remember = cache or (lambda name, key, compute: compute())
        mean = as_finite("mean", mean)
        self.states: Array = as_vector("mean", mean, max(mean.size, 1), "state")[None].copy()
        self.dynamics = Dynamics(model, mean.size, executor)
        self.initial_cov = as_covariance("cov", cov, mean.size, "state")
        self.time = as_number("time", time, -math.inf)
        self.interval = as_number("interval", interval, strict=True)
        self.rng = np.random.default_rng(rng)
        self.diagnostics: dict[str, float] = {}
        self.innovation: Array = np.zeros(0)
        self._assumed: tuple[Network, Network] | None = None
        self.initial_size = float(np.vdot(mean, mean) + self.initial_cov.variances().sum())
        self.check(self.dynamics)
        self._start()
        self.offline_runs, self.dynamics.runs = self.dynamics.runs, 0
        return self

    @property
    def mean(self) -> Array:
        """(n,): the current estimate."""
        return self.states[0].copy()

    @property
    def model_runs(self) -> int:
        """Single-state forecasts since the start. `offline_runs` counts those before it."""
        return self.dynamics.runs

    def forecast(self, time: float) -> Array:
        """Advance to `time`, and return the estimate."""
        if not hasattr(self, "offline_runs"):
            raise ValueError("call start(model, mean, cov) before forecast or analyse")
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
        network = self._assume(observation.network)
        self.innovation = innovation = observation.values - network.observe(forecast)
        self.diagnostics = {}
        self._used: Array | None = None
        if not observation.complete:
            self._used = ~np.isnan(innovation)
            network, innovation = network.select(self._used), innovation[self._used]
        self._analyse(network, innovation, forecast)
        return forecast, self.mean

    def state(self) -> Arrays:
        """All that changes while filtering: the generator, and the public numbers and arrays."""
        settings = {setting.name for setting in fields(self)}
        state = {"rng": np.array(json.dumps(self.rng.bit_generator.state))}
        for prefix, owner in self._owners().items():
            for name, value in vars(owner).items():
                if (
                    name[0] != "_"
                    and prefix + name not in settings
                    and isinstance(value, np.ndarray | int | float)
                ):
                    state[prefix + name] = np.asarray(value)
        return state

    def restore(self, state: Arrays) -> None:
        """Go on from `state()`, after the same `start`."""
        for key, value in state.items():
            owner, dot, name = key.rpartition(".")
            if key == "rng":
                self.rng.bit_generator.state = json.loads(value.item())
            else:
                setattr(self._owners()[owner + dot], name, value if value.ndim else value.item())

    def _owners(self) -> dict[str, Any]:
        return {"": self, "dynamics.": self.dynamics}

    def training_curves(self, observation: Observation) -> dict[str, Array]:
        """How the gain for that observation's network settled while sampling offline."""
        return {}

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        """Say at once what this filter misses in a model, or in `exact` observations."""

    def _start(self) -> None:
        """Set up from `states[0]` and `initial_cov`."""

    def _forecast(self, time: float) -> None:
        self.states = self.dynamics.advance(self.states, self.time, time)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        """Update `states`. Missing rows are already gone, so `network.p` may be 0."""
        raise NotImplementedError

    def _assume(self, stated: Network) -> Network:
        if stated.n != self.dynamics.n:
            raise ValueError(
                f"H must have {self.dynamics.n} columns, one per state, not {stated.n}"
            )
        if self.noise_cov is None:
            return stated
        if self._assumed is None or self._assumed[0] is not stated:
            noise = as_covariance("the filter's noise_cov", self.noise_cov, stated.p, "row of H")
            self._assumed = stated, Network(stated.H, noise)
        return self._assumed[1]

    def _report(self, values: dict[str, float]) -> None:
        """Add to `diagnostics`. Gain elements are named by column, so they need every row."""
        if self._used is not None:
            values = {name: value for name, value in values.items() if name.count("_") < 2}
        self.diagnostics.update(values)


@dataclass(eq=False)
class Free(Filter):
    """The model alone, with no assimilation."""

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        pass
