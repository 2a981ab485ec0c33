"""The Kalman gain of a covariance that depends on distance alone."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.gains.convolution import KEPT, Correlate, Radial, correlation
from roaf.estimator.filters.gains.solvers import solver_for
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.operators import Operator
from roaf.estimator.spatial.columns import Columns
from roaf.estimator.spatial.homogeneous import Homogeneous

LISTED = 8  # columns of one observation, up to which its variance is summed pair by pair


class Observed:
    """M Hᵀ and H M Hᵀ for a homogeneous M. H may only read the variables of `columns`.

    H is held as `weights` (p, patterns × used columns) on a few weighted sums of the fields, the
    patterns. An altimeter has one pattern, the sum of the layers, so it costs as one field does.
    """

    def __init__(self, covariance: Homogeneous, columns: Columns, operator: Operator) -> None:
        self.operator, self.columns, self.geometry = operator, columns, columns.geometry
        H, (fields, count) = sp.coo_array(operator.matrix), columns.shape
        H.eliminate_zeros()
        # One profile for each observation and column that it reads.
        keys, which = np.unique(
            H.row * np.int64(count) + columns.column[H.col], return_inverse=True
        )
        profiles = sp.coo_array((H.data, (which, columns.field[H.col])), (len(keys), fields))
        patterns, shares = _factored(profiles.toarray())
        rows, read = np.divmod(keys[shares.row], count)
        used, place = np.unique(read, return_inverse=True)
        self._used = columns.points[used if len(used) else [0]]
        self._shape = len(patterns), len(self._used)
        entries = shares.data, (rows, shares.col * len(self._used) + place)
        self.weights = sp.csr_array(entries, (H.shape[0], len(patterns) * len(self._used)))
        self._among = covariance.between(patterns, patterns)
        self._outward = covariance.between(patterns, np.eye(fields))
        self.points = columns.points[columns.column[operator.anchors]]

    def spread(self, rows: Array) -> Array:
        """M Hᵀ applied to each of `rows` (k, p)."""
        fields = self._to_all((rows @ self.weights).reshape(len(rows), *self._shape))
        return fields[:, self.columns.field, self.columns.column]

    def times(self, rows: Array) -> Array:
        at_used = self._to_used((rows @ self.weights).reshape(len(rows), *self._shape))
        return at_used.reshape(len(rows), -1) @ self.weights.T

    @cached_property
    def matrix(self) -> Array:
        size = self.weights.shape[1]
        if 5 * size**2 > KEPT:
            return self.times(np.eye(len(self.points)))
        among = self._among(self.geometry.pairwise(self._used, self._used))
        return self.weights @ (self.weights @ among.swapaxes(1, 2).reshape(size, size)).T

    @cached_property
    def variances(self) -> Array:
        """(p,). For an observation of many columns it is a rough figure."""
        return self.among(np.arange(len(self.points))[:, None]).ravel()

    def among(self, groups: Array) -> Array:
        """As if each observation read its largest weights alone, scaled to its whole size."""
        patterns, places, weights = (part[groups] for part in self._largest)
        blocks = np.zeros((*groups.shape, groups.shape[1]))
        for a in range(weights.shape[-1]):
            for b in range(weights.shape[-1]):
                apart = self.geometry.pairwise(
                    self._used[places[..., a]], self._used[places[..., b]]
                )
                values = self._among.each(patterns[..., a, None], patterns[:, None, :, b], apart)
                blocks += weights[..., a, None] * weights[:, None, :, b] * values
        return blocks

    @cached_property
    def _largest(self) -> tuple[Array, Array, Array]:
        """The pattern, used column and weight (p, listed) of each observation's largest entries."""
        entries, p = self.weights.tocoo(), len(self.points)
        deviations = np.sqrt(np.abs(self._among.table[:, :, 0].diagonal()))
        sizes = np.abs(entries.data) * deviations[entries.col // len(self._used)]
        order = np.lexsort([-sizes, entries.row])
        ranks = np.arange(len(order)) - self.weights.indptr[entries.row[order]]
        kept, ranks = order[ranks < LISTED], ranks[ranks < LISTED]
        shape, rows = (p, ranks.max(initial=0) + 1), entries.row[kept]
        indices, weights = np.zeros(shape, dtype=int), np.zeros(shape)
        indices[rows, ranks], weights[rows, ranks] = entries.col[kept], entries.data[kept]
        listed, whole = np.bincount(rows, sizes[kept], p), np.bincount(entries.row, sizes, p)
        weights *= (whole / np.where(listed > 0, listed, 1.0))[:, None]
        return *np.divmod(indices, len(self._used)), weights

    @cached_property
    def _to_all(self) -> Correlate:
        radial = Radial(self._outward, self._outward.reach)
        return correlation(self.geometry, self._used, self.columns.points, radial)

    @cached_property
    def _to_used(self) -> Correlate:
        radial = Radial(self._among, self._among.reach)
        return correlation(self.geometry, self._used, self._used, radial)


def _factored(profiles: Array) -> tuple[Array, sp.coo_array]:
    """Few patterns (r, fields) and sparse shares, with `profiles` = shares @ patterns."""
    rows = np.arange(len(profiles))
    largest = profiles[rows, np.abs(profiles).argmax(axis=1)]
    patterns, which = np.unique(profiles / largest[:, None], axis=0, return_inverse=True)
    if not 0 < len(patterns) < profiles.shape[1]:
        return np.eye(profiles.shape[1]), sp.coo_array(profiles)
    return patterns, sp.coo_array((largest, (rows, which.ravel())), (len(rows), len(patterns)))


class HomogeneousSignal:
    """factor · H M Hᵀ."""

    def __init__(self, observed: Observed, factor: float) -> None:
        self.geometry, self.points = observed.geometry, observed.points
        self._observed, self._factor = observed, factor

    def spread(self, rows: Array) -> Array:
        return self._observed.spread(self._factor * rows)

    def times(self, rows: Array) -> Array:
        return self._observed.times(self._factor * rows)

    def toarray(self) -> Array:
        return self._factor * self._observed.matrix

    def among(self, groups: Array) -> Array:
        return self._factor * self._observed.among(groups)


class HomogeneousGain:
    """The gain of factor · M, on the variables that M covers. No n × p matrix is formed."""

    def __init__(self, observed: Observed, factor: float, network: Network) -> None:
        self.signal = HomogeneousSignal(observed, factor)
        self.solver = solver_for(self.signal, network.noise)

    def __call__(self, innovations: Array) -> Array:
        return self.signal.spread(self.solver.solve(innovations))

    def diagnostics(self, innovation: Array) -> dict[str, float]:
        chi2 = np.vdot(self.solver.solve(innovation[None]), innovation)
        p = len(innovation)
        return {"chi2": chi2 / p, "gain": self.solver.trace(self.signal) / p}
