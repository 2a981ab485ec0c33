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
from roaf.estimator.filters.parts.roots import leading, root_of, variances_of
from roaf.estimator.filters.state import Arrays


@dataclass(eq=False)
class Ensemble(Filter):
    """The base of ensemble filters. It draws, advances and inflates the members.

    A subclass writes `_assimilate`. The L members are the rows of `states`, and `weights` (L,) are
    equal unless the subclass changes them. Every score follows from these two.

    Args:
        L: The number of members.
        inflation: Multiplies the anomalies after each analysis.
        noise_cov: The observation noise to assume, in place of the stated one.
        balanced: Analyse a layered model's thicknesses, and let the model derive the rest.

    Examples:
        >>> class Halfway(Ensemble):
        ...     def _assimilate(self, members, misfits, network):
        ...         return members + 0.5 * misfits @ network.H
        >>> halfway = Halfway(L=5).start(lambda states, start, end: states, mean=[0], cov=0)
        >>> halfway.analyse(Observation(0, [4], [1], noise_cov=1)).round(12)
        array([2.])
    """

    L: int = 20
    inflation: float | Literal["adaptive"] = 1.0
    balanced: bool = field(default=False, kw_only=True)

    SAVED = ["surplus", "weights"]
    TAKES_FUNCTION = True

    @property
    def mean(self) -> Array:
        return self.dynamics.average(self.states, self.weights)

    @property
    def variance(self) -> Array:
        """(n,): the members' variance."""
        return variances_of(root_of(self._centred(self.states)[1], self.weights))

    def weighted_members(self) -> tuple[Array, Array]:
        return self.states, self.weights

    def _centred(self, members: Array) -> tuple[Array, Array]:
        mean = self.dynamics.average(members, self.weights)
        return mean, self.dynamics.difference(members, mean)

    def _remember(self) -> None:
        """A past estimate is its L members. Inflation adds a row: the variance that has become
        independent of the present."""
        self._past.append(self.states.copy())

    def _recall(self) -> tuple[Array, Array]:
        members, independent = np.split(self._past.pop(0), [self.L])
        mean, anomalies = self._centred(members)
        shared = variances_of(root := root_of(anomalies, self.weights))
        total = shared + independent.sum(axis=0)
        # Long inflation shrinks past anomalies into the rounding. Today's then lend their shape.
        lost = (shared <= (1e-13 * mean) ** 2) & (total > 2 * shared)
        if lost.any():
            root = np.where(lost, root_of(self._centred(self.states)[1], self.weights), root)
            shared = variances_of(root)
        return mean, root * np.sqrt(total / np.where(shared, shared, np.inf))

    def _update_past(self, update: Callable[[Array], tuple[Array, Array]]) -> None:
        """`update` does to past anomalies what `_update` does to today's."""
        for past in self._past:
            anomalies = self._centred(past[: self.L])[1]
            shift, updated = update(anomalies)
            past[: self.L] = self._moved(past[: self.L], shift + updated - anomalies)

    def _loosen_past(self, inflation: float) -> None:
        """What inflation adds is new error, so the covariance with the past must not grow. The past
        anomalies shrink by the same factor, and the variance that they lose is kept aside."""
        for index, past in enumerate(self._past if inflation > 1 else []):
            members, independent = np.split(past, [self.L])
            anomalies = self._centred(members)[1]
            lost = (1 - inflation**-2) * variances_of(root_of(anomalies, self.weights))
            shrunk = members - (1 - 1 / inflation) * anomalies
            self._past[index] = np.vstack([shrunk, independent.sum(axis=0) + lost])

    def _moved(self, members: Array, increments: Array) -> Array:
        if self._layers is not None:
            increments = self._layers.balance(increments)
        return self.dynamics.add(members, increments)

    def check(self, dynamics: Dynamics, exact: bool = False) -> None:
        require_memory(6.0 * self.L * dynamics.n, f"L = {self.L:,} members", "use fewer")
        if self.balanced:
            Layers(dynamics, "balanced=True")

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        if "weights" not in state:  # they were equal in the releases that did not save them
            self.weights = np.full(self.L, 1 / self.L)
        if len(self.states) != self.L:
            raise ValueError(f"this state has {len(self.states)} members, but L is {self.L}")

    def _innovation_of(self, network: Network, values: Array, forecast: Array) -> Array:
        """With a function, the members' mean observation stands for the mean's."""
        if not isinstance(operator := network.operator, FunctionOperator):
            return super()._innovation_of(network, values, forecast)
        mean = operator(forecast) + self.weights.dot(operator.apart(self.states, forecast))
        return operator.difference(values, mean)

    def _linearised(self, network: Network, forecast: Array) -> Network:
        return network

    def _observed(self, network: Network, mean: Array, anomalies: Array) -> Array:
        """(L, p): what is observed of the members mean + anomalies, about its own mean."""
        if not isinstance(operator := network.operator, FunctionOperator):
            return network.observe(anomalies)
        # As increments of the members, so that the function gets states within the model's bounds.
        increments = anomalies - self.dynamics.difference(self.states, mean)
        observed = operator.apart(self.dynamics.add(self.states, increments), self.mean)
        return observed - self.weights.dot(observed)

    def _check_settings(self) -> None:
        super()._check_settings()
        as_count("L", self.L, 2)
        if self.inflation != "adaptive":
            as_number("inflation", self.inflation, strict=True)
        elif type(self)._needed_inflation is Ensemble._needed_inflation:
            raise ValueError("inflation can be adaptive only in etkf, letkf, hybrid and ienks")

    def _start(self) -> None:
        if self.initial_cov.root is None:
            errors = self.initial_cov.draw(self.rng, self.L)
        else:  # one at a time, so that a larger ensemble begins with the members of a smaller one
            errors = np.vstack([self.initial_cov.draw(self.rng, 1) for _ in range(self.L)])
        self.states = self.dynamics.add(self.states, errors)
        self.surplus = np.ones(self.dynamics.n)
        self.weights = np.full(self.L, 1 / self.L)
        self._prepare()

    def _follow_settings(self, before: dict[str, Any]) -> None:
        if len(self.states) != self.L:
            self._resize()
        if before.keys() & {"balanced", "localisation"}:
            self._prepare()

    def _prepare(self) -> None:
        self._full_inflation = np.ones(self.dynamics.n)
        self._layers = Layers(self.dynamics, "balanced=True") if self.balanced else None

    def _resize(self) -> None:
        """Draw L members with the same mean, and as many modes of the covariance as they hold."""
        if self._past:
            raise ValueError("L cannot change while the filter is smoothing")
        mean, anomalies = self._centred(self.states)
        modes = leading(root_of(anomalies, self.weights), min(self.L, len(anomalies)) - 1)
        self.weights = np.full(self.L, 1 / self.L)
        draws = self.rng.standard_normal((self.L, len(modes)))
        mixing = np.linalg.qr(draws - draws.mean(axis=0))[0]
        self.states = self.dynamics.add(mean, (self.L - 1) ** 0.5 * mixing @ modes)

    def _forecast(self, time: float) -> None:
        states = self.dynamics.advance(self.states, self.time, time, members=True)
        self.states = self.dynamics.add_noise(states, time - self.time, self.rng)

    def _analyse(self, network: Network, innovation: Array, forecast: Array) -> None:
        if network.p:
            self.states = self._moved(self.states, self._increments(network, innovation, forecast))

    def _increments(self, network: Network, innovation: Array, forecast: Array) -> Array:
        anomalies = self.dynamics.difference(self.states, forecast)
        if self.inflation == "adaptive":
            self.diagnostics["inflation"] = inflation = self._needed_inflation(
                network, innovation, forecast, anomalies
            )
            self._loosen_past(inflation)
            shift, updated = self._update(network, innovation, forecast, inflation * anomalies)
            updated /= inflation  # it is put back below, for those variables that may keep it
            factors = self._allowed(inflation, network, anomalies, updated)
        else:
            shift, updated = self._update(network, innovation, forecast, anomalies)
            factors = self._allowed(self.inflation, network, anomalies, updated)
            if self._past:
                self._loosen_past(factors.max())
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
        self._refuse_exact(not network.noisy)
        misfits = innovation - self._observed(network, forecast, anomalies)
        before = np.hstack([forecast + anomalies, *(self._unwrapped(x) for x in self._past)])
        after = np.asarray(self._assimilate(before.copy(), misfits, network), dtype=float)
        weights = np.asarray(self.weights, dtype=float)
        if after.shape != before.shape or weights.shape != (self.L,) or (weights < 0).any():
            raise ValueError(
                f"_assimilate must return members of shape {before.shape}, not {after.shape}, "
                f"and leave {self.L} weights that are not negative"
            )
        self.weights = weights / weights.sum()
        changes = np.hsplit(after - before, 1 + len(self._past))
        for past, change in zip(self._past, changes[1:], strict=True):
            past[: self.L] = self._moved(past[: self.L], change)
        shift = self.weights.dot(updated := anomalies + changes[0])
        return shift, updated - shift

    def _unwrapped(self, past: Array) -> Array:
        """Its members, with no jump of an angle between them."""
        return np.add(*self._centred(past[: self.L]))

    def _assimilate(self, members: Array, misfits: Array, network: Network) -> Array:
        """The `members` (L, n) after the analysis. It may also set `weights`.

        `misfits` (L, p) are the observed values less what is observed of each member. While a
        filter with `CAN_SMOOTH` smooths, the members' past states follow as further columns.
        """
        raise NotImplementedError(f"{type(self).__name__} must define _assimilate")
