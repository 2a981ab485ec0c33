"""Eliminate the prior's diagonal part, one cluster of overlapping observations at a time.

With x = F ξ + e and Cov(e) = diag(d), the rows read z = A ξ + H e + v. Estimating e from each
column of [z, A] alone leaves a small problem in ξ: at the optimum, ‖ê‖² in the prior's norm plus
‖residual‖² in the noise's norm is the quadratic form of (H diag(d) Hᵀ + V)⁻¹. So the whitened ê
and residuals are unit-noise rows for ξ, and the residuals of exact rows are exact rows.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array, Matrix
from roaf.estimator.core.covariance import Covariance
from roaf.estimator.core.memory import require_memory
from roaf.estimator.core.recursion import Recursion


@dataclass
class Cluster:
    """Cells whose covariance lost `before beforeᵀ` and gained `after afterᵀ`."""

    cells: Array
    before: Array
    after: Array


@dataclass
class Elimination:
    """What the diagonal part explains of each column of the data, and the rows left over."""

    cells: Array  # those that observations touch
    estimates: Array  # ê on them, (cells, columns)
    variances: Array  # the variance of e on them, given ξ
    rows: Array
    noise: Array  # 1 or 0 for each of `rows`
    origins: Array  # the observation behind each of `rows`, where that is exact
    single: Matrix  # B with Cov(e | ξ) = diag(d) − B Bᵀ for rows that overlap no other
    clusters: list[Cluster]

    def covariance(self, diagonal: Array) -> Array:
        """Cov(e | ξ, z) as an (n, n) matrix."""
        result = -(self.single @ self.single.T).toarray()
        for cluster in self.clusters:
            change = cluster.after @ cluster.after.T - cluster.before @ cluster.before.T
            result[np.ix_(cluster.cells, cluster.cells)] = change
        variances = diagonal.copy()
        variances[self.cells] = self.variances
        np.fill_diagonal(result, variances)
        return result


def eliminate(diagonal: Array, H: Matrix, data: Array, noise: Array) -> Elimination:
    """Apply the estimate of e to each column of `data` (p, columns). `noise` is (p,)."""
    H = sp.csr_array(H)
    G = sp.csr_array(
        (H.data * np.sqrt(diagonal[H.indices]), H.indices, H.indptr), H.shape, copy=True
    )
    G.eliminate_zeros()
    cells, columns, uses = np.unique(G.indices, return_inverse=True, return_counts=True)
    G = sp.csr_array((G.data, columns, G.indptr), shape=(H.shape[0], len(cells)))
    shared = abs(G) @ (uses > 1) > 0
    std = np.sqrt(diagonal[cells])

    # A row that shares no cell has a closed form, so point observations cost O(p).
    alone = np.flatnonzero(~shared)
    own = G[alone]
    signal = own.multiply(own).sum(axis=1)
    total = signal + noise[alone]
    spread = np.sqrt(np.where(total > 0, total, 1.0))
    rows = [data[alone] / spread[:, None]]
    row_of = np.repeat(np.arange(len(alone)), np.diff(own.indptr))
    weights = own.data * std[own.indices] / spread[row_of]
    estimates = sp.csr_array((weights, (own.indices, row_of)), (len(cells), len(alone))) @ rows[0]
    variances = diagonal[cells]
    variances[own.indices] *= (signal[row_of] - own.data**2 + noise[alone][row_of]) / total[row_of]
    single = sp.coo_array((weights, (cells[own.indices], row_of)), (len(diagonal), len(alone)))
    noises, origins, clusters = [(total > 0).astype(float)], [alone], []

    for members, local, block in _clusters(G, np.flatnonzero(shared)):
        whole = len(local) <= len(members)
        basis = np.eye(len(local)) if whole else np.linalg.qr(block.T)[0]
        block = block if whole else block @ basis
        recursion = Recursion(np.eye(basis.shape[1]), data.shape[1])
        recursion.absorb(block, data[members], Covariance(diagonal=noise[members]))
        fitted = recursion.means.T
        before = basis * std[local, None]
        after = before @ recursion.live.T
        estimates[local] = before @ fitted
        unobserved = 0.0 if whole else np.maximum(variances[local] - (before**2).sum(axis=1), 0.0)
        variances[local] = unobserved + (after**2).sum(axis=1)
        clusters.append(Cluster(cells[local], before, after))

        residual = data[members] - block @ fitted
        exact = noise[members] == 0
        rows += [fitted, residual[~exact] / np.sqrt(noise[members][~exact, None])]
        noises.append(np.ones(len(fitted) + (~exact).sum()))
        origins.append(np.full(len(noises[-1]), members[0]))
        if recursion.dependent:
            size = np.abs(data[members]) + np.abs(block) @ np.abs(fitted)
            rows.append(np.where(np.abs(residual) > 1e-11 * size, residual, 0.0)[exact])
            noises.append(np.zeros(exact.sum()))
            origins.append(members[exact])
    left, noise, origin = (np.concatenate(parts) for parts in (rows, noises, origins))
    return Elimination(cells, estimates, variances, left, noise, origin, single, clusters)


def _clusters(G: Matrix, shared: Array) -> list[tuple[Array, Array, Array]]:
    """The rows, the columns and the dense block of each connected part of G[shared]."""
    if not len(shared):
        return []
    from scipy.sparse.csgraph import connected_components

    G = G[shared]
    _, labels = connected_components(sp.block_array([[None, G], [G.T, None]]), directed=False)
    order = np.argsort(labels[: len(shared)], kind="stable")
    G, shared = G[order], shared[order]
    bounds = np.r_[0, np.flatnonzero(np.diff(labels[order])) + 1, len(order)]
    row_of = np.repeat(np.arange(len(order)), np.diff(G.indptr))
    parts = []
    for first, last in zip(bounds[:-1], bounds[1:], strict=True):
        entries = slice(G.indptr[first], G.indptr[last])
        local, columns = np.unique(G.indices[entries], return_inverse=True)
        require_memory(
            5.0 * (last - first) * len(local),
            f"a chain of {last - first:,} observations that overlap on {len(local):,} variables",
            "thin them, or use a LowRank with no diagonal and add that variance to noise_cov",
        )
        block = np.zeros((last - first, len(local)))
        block[row_of[entries] - first, columns] = G.data[entries]
        parts.append((shared[first:last], local, block))
    return parts
