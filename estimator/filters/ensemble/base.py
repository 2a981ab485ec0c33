"""What ensemble filters share: the members, their forecast, their inflation and their spread."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.estimator.core.memory import require_memory
from roaf.estimator.filters.base import Filter
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.ensemble.kernels import to_increments
from roaf.estimator.filters.layered.layers import Layers
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.operators import FunctionOperator
from roaf.estimator.filters.parts.inflation import inflation_factors, remaining_share
from roaf.estimator.filters.parts.roots import leading, variances_of
from roaf.estimator.filters.state import Arrays


@dataclass(eq=False)
class Ensemble(Filter):
    """L members in `states`. `inflation` multiplies their anomalies after each analysis. In
    the transform filters it may be "adaptive", and is then estimated before each analysis.

    With `balanced`, a layered model's velocity increments follow from its thickness increments.
    """

    L: int = 20
    inflation: float | Literal["adaptive"] = 1.0
    balanced: bool = field(default=False, kw_only=True)

    SAVED = ["surplus"]

    @property
    def mean(self) -> Array:
        return self._average.dot(self.states)

    @property
    def variance(self) -> Array:
        """(n,): the members' variance."""
        return self.states.var(axis=0, ddof=1)

    def _remember(self) -> None:
        self._past.append(self.states.copy())

    def _recall(self) -> tuple[Array, Array]:
        members = self._past.pop(0)
        mean = members.mean(axis=0)
        return mean, (members - mean) / (len(members) - 1) ** 0.5

    def _update_past(self, update: Callable[[Array], tuple[Array, Array]]) -> None:
        """`update` does to past anomalies what `_update` does to today's. They are not inflated."""
        for index, members in enumerate(self._past):
            anomalies = members - members.mean(axis=0)
            shift, updated = update(anomalies)
            increments = shift + updated - anomalies
            if self._layers is not None:
                increments = self._layers.balance(increments)
            self._past[index] = self.dynamics.add(members, increments)

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        require_memory(6.0 * self.L * dynamics.n, f"L = {self.L:,} members", "use fewer")
        if self.balanced:
            Layers(dynamics, "balanced=True")

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        if len(self.states) != self.L:
            raise ValueError(f"this state has {len(self.states)} members, but L is {self.L}")

    def check_function(self) -> None:
        pass

    def _innovation_of(self, network: Network, values: Array, forecast: Array) -> Array:
        """With a function, the members' mean observation stands for the mean's."""
        if not isinstance(operator := network.operator, FunctionOperator):
            return super()._innovation_of(network, values, forecast)
        mean = operator(forecast) + self._average.dot(operator.apart(self.states, forecast))
        return operator.difference(values, mean)

    def _linearised(self, network: Network, forecast: Array) -> Network:
        return network

    def _observed(self, network: Network, mean: Array, anomalies: Array) -> Array:
        """(L, p): what is observed of the members mean + anomalies, about its own mean."""
        if not isinstance(operator := network.operator, FunctionOperator):
            return network.observe(anomalies)
        observed = operator.apart(mean + anomalies, mean)
        return observed - self._average.dot(observed)

    def _check_settings(self) -> None:
        super()._check_settings()
        as_count("L", self.L, 2)
        if self.inflation != "adaptive":
            as_number("inflation", self.inflation, strict=True)
        elif type(self)._needed_inflation is Ensemble._needed_inflation:
            raise ValueError("inflation can be adaptive only in etkf, letkf and hybrid")

    def _start(self) -> None:
        # One at a time, so that a larger ensemble begins with the members of a smaller one.
        errors = np.vstack([self.initial_cov.draw(self.rng, 1) for _ in range(self.L)])
        self.states = self.dynamics.add(self.states, errors)
        self.surplus = np.ones(self.dynamics.n)
        self._past: list[Array] = []
        self._prepare()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        if len(self.states) != self.L:
            self._resize()
        self._prepare()

    def _prepare(self) -> None:
        self._average = np.full(self.L, 1 / self.L)
        self._full_inflation = np.ones(self.dynamics.n)
        self._layers = Layers(self.dynamics, "balanced=True") if self.balanced else None

    def _resize(self) -> None:
        """Draw L members with the same mean, and as many modes of the covariance as they hold."""
        if self._past:
            raise ValueError("L cannot change while the filter is smoothing")
        mean, count = self.states.mean(axis=0), len(self.states)
        modes = leading((self.states - mean) / (count - 1) ** 0.5, min(self.L, count) - 1)
        draws = self.rng.standard_normal((self.L, len(modes)))
        mixing = np.linalg.qr(draws - draws.mean(axis=0))[0]
        self.states = self.dynamics.add(mean, (self.L - 1) ** 0.5 * mixing @ modes)

    def _forecast(self, time: float) -> None:
        states = self.dynamics.advance(self.states, self.time, time, members=True)
        self.states = self.dynamics.add_noise(states, time - self.time, self.rng)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if network.p:
            increments = self._increments(network, innovation, forecast)
            if self._layers is not None:
                increments = self._layers.balance(increments)
            self.states = self.dynamics.add(self.states, increments)
        self.diagnostics["spread"] = self.dynamics.size(self.states - self.mean, self.L - 1)

    def _increments(self, network: Network, innovation: Array, forecast: Array) -> Array:
        anomalies = self.states - forecast
        if self.inflation == "adaptive":
            self.diagnostics["inflation"] = inflation = self._needed_inflation(
                network, innovation, forecast, anomalies
            )
            shift, updated = self._update(network, innovation, forecast, inflation * anomalies)
            updated /= inflation  # it is put back below, for those variables that may keep it
            factors = self._allowed(inflation, network, anomalies, updated)
        else:
            shift, updated = self._update(network, innovation, forecast, anomalies)
            factors = self._allowed(self.inflation, network, anomalies, updated)
        to_increments(anomalies, shift, updated, factors)
        return updated

    def _allowed(self, inflation: float, network: Network, before: Array, after: Array) -> Array:
        """(n,): the factor on each variable's anomalies."""
        if inflation == 1 or network.observes_all:
            self.surplus.fill(1.0)
            self._full_inflation.fill(inflation)
            return self._full_inflation
        remaining = remaining_share(network, variances_of(before), variances_of(after))
        factors, self.surplus = inflation_factors(inflation**2, remaining, self.surplus)
        return np.sqrt(factors)

    def _needed_inflation(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> float:
        raise NotImplementedError

    def _update(
        self, network: Network, innovation: Array, forecast: Array, anomalies: Array
    ) -> tuple[Array, Array]:
        """The change of the mean (n,), and the new anomalies (L, n)."""
        raise NotImplementedError
