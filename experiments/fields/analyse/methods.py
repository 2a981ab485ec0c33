"""The three covariances that an analysis can use. Each gives an increment and its variance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from roaf.estimator import ConflictWarning, LowRank, estimate
from roaf.estimator.core.checks import Array
from roaf.estimator.learning.blend import Blend
from roaf.estimator.learning.fitting import cautious, fit_blend, fit_noise
from roaf.estimator.lowrank import row_squares
from roaf.estimator.spatial.geometry import EARTH
from roaf.estimator.spatial.optimal_interpolation import ExponentialField, interpolate, is_local
from roaf.estimator.spatial.places import Places, nearest_cells
from roaf.experiments.fields.checks import robust_variance
from roaf.experiments.fields.prior import Prior, Variability

LONGEST_CHAIN = 1500  # overlapping observations that are solved together


@dataclass
class Solution:
    increment: Array  # (sea cells,)
    variance: Array  # of the analysis error
    places: Places  # with the error variances that were used as `noise`
    among: Callable[[Array], Array]  # the background's covariance at some of the places
    background_std: Array  # (sea cells,)
    description: str
    settings: dict[str, Any]


class Method(Protocol):
    def expected(self, H: sp.csr_array) -> Array:
        """The background's error variance at each observation, before any fit to them."""

    def solve(self, rows: Places, notes: list[str]) -> Solution: ...


class Blended:
    """Localised modes and a distance part, fitted to the history and then to the innovations."""

    def __init__(self, prior: Prior, variability: Variability, season_known: bool) -> None:
        self.prior, self.variability = prior, variability
        self.cells = variability.sites(prior.positions, season_known)

    def expected(self, H: sp.csr_array) -> Array:
        return H @ self._variance(self.variability.blend)

    def _variance(self, blend: Blend) -> Array:
        rows = range(0, len(self.cells.positions), 20_000)
        return np.concatenate([blend.variance(self.cells[row : row + 20_000]) for row in rows])

    def solve(self, rows: Places, notes: list[str]) -> Solution:
        places, learned = rows.by_cell(notes), self.variability
        sites = self.cells.interpolated(places.H, places.positions)
        blend, noise = fit_blend(learned.blend, sites, places, learned.independent)
        count = len(self.cells.positions)
        before = self._variance(blend)

        def among(some: Array) -> Array:
            return blend.covariance(sites[some], sites[some])

        _note_if_local(count, places, notes)
        increment, removed = interpolate(
            blend.covariance, self.cells, sites, places.innovations, noise, reaches_far=True
        )
        modes = self.cells.modes.shape[1]
        description = (
            f"Prior: {modes} modes from {self.prior.snapshots:,} snapshots of {count:,} sea cells, "
            f"localised over {blend.radius:,.0f} km and blended with a correlation of "
            f"{blend.length:,.0f} km."
        )
        settings = {"modes": modes} | {f"blend_{name}": x for name, x in vars(blend).items()}
        increment, after = cautious(increment, removed, before)
        fitted = replace(places, noise=noise)
        return Solution(increment, after, fitted, among, np.sqrt(before), description, settings)


class Modes:
    """The leading modes as they are, and the rest of each cell's variance on the diagonal."""

    def __init__(self, prior: Prior, covariance: LowRank) -> None:
        self.prior, self.covariance = prior, covariance

    def _observed_modes(self, H: sp.csr_array) -> Array:
        touched = np.unique(H.indices)
        return H[:, touched] @ self.covariance.modes[touched] * np.sqrt(self.covariance.variances)

    def expected(self, H: sp.csr_array) -> Array:
        return (self._observed_modes(H) ** 2).sum(axis=1) + H.multiply(H) @ self.covariance.diagonal

    def solve(self, rows: Places, notes: list[str]) -> Solution:
        places = _uncrowded(
            rows.by_cell(notes) if rows.unstated.any() else rows.by_position(notes), notes
        )

        def among(some: Array) -> Array:
            H, modes = places.H[some], self._observed_modes(places.H[some])
            return modes @ modes.T + (H @ sp.diags_array(self.covariance.diagonal) @ H.T).toarray()

        places = replace(places, noise=fit_noise(places, among))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConflictWarning)
            result = estimate(places.H, places.innovations, self.covariance, noise_cov=places.noise)
        notes += [
            f"Warning: {each.message}." for each in caught if each.category is ConflictWarning
        ]
        modes, how = len(self.covariance.variances), ", chosen by cross-validation"
        description = (
            f"Prior: {modes} modes{how * self.prior.cross_validated}, from "
            f"{self.prior.snapshots:,} snapshots of {len(result.mean):,} sea cells."
        )
        std = cell_std(self.covariance)
        return Solution(
            result.mean, result.variance, places, among, std, description, {"modes": modes}
        )


def _uncrowded(places: Places, notes: list[str]) -> Places:
    """The cost of a chain of observations that share cells grows as its cube."""
    H = places.H
    _, labels = connected_components(sp.block_array([[None, H], [H.T, None]]), directed=False)
    chains, size = labels[: len(places)], labels.max() + 1
    rows, cells = (np.bincount(part, minlength=size) for part in (chains, labels[len(places) :]))
    crowded = ((np.minimum(rows, cells) > LONGEST_CHAIN) | (rows * cells > 3e7))[chains]
    if not crowded.any():
        return places
    notes.append(
        f"Note: {crowded.sum():,} observations lie too densely to be interpolated jointly, "
        "so their innovations are averaged on their nearest cells."
    )
    nearest, index = nearest_cells(H), np.arange(len(places))
    snapped = sp.csr_array((crowded.astype(float), (index, nearest)), H.shape)
    moved = replace(places, H=sp.csr_array(sp.diags_array(1.0 - crowded) @ H + snapped))
    return moved.merged(np.where(crowded, nearest, -1 - index), [])


class Length:
    """The correlation exp(−distance / length). Without a `std`, the innovations give one."""

    def __init__(self, prior: Prior, length: float, std: Array | None) -> None:
        self.cells, self.length, self.std = prior.positions, length, std

    def expected(self, H: sp.csr_array) -> Array:
        return np.zeros(H.shape[0]) if self.std is None else (H @ self.std) ** 2

    def estimate_std(self, rows: Places, robust: bool, notes: list[str]) -> None:
        squares = rows.innovations**2
        total = robust_variance(squares) if robust else squares.mean()
        self.std = np.full(len(self.cells), max(total - rows.noise.mean(), total / 10) ** 0.5)
        notes.append(
            "Note: the background's error is estimated from the innovations as "
            f"{self.std[0]:.3g}; --background-std sets it."
        )

    def solve(self, rows: Places, notes: list[str]) -> Solution:
        assert self.std is not None
        places, std, count = rows.by_position(notes), self.std, len(self.cells)
        if rows.unstated.any():
            places = rows.by_cell(notes)
        elif is_local(count, len(places)) and not places.exact.any():
            places = rows.merged((rows.positions * EARTH * 50 / self.length).round(), notes)
        cells = ExponentialField(self.cells, std, self.length)
        observed = ExponentialField(places.positions, places.H @ std, self.length)

        def among(some: Array) -> Array:
            return observed[some].covariance(observed[some])

        places = replace(places, noise=fit_noise(places, among))
        _note_if_local(count, places, notes)
        increment, removed = interpolate(
            ExponentialField.covariance, cells, observed, places.innovations, places.noise
        )
        description = f"Prior: optimal interpolation with a length of {self.length:g} km."
        return Solution(
            increment, np.maximum(std**2 - removed, 0.0), places, among, std, description, {}
        )


def _note_if_local(cells: int, places: Places, notes: list[str]) -> None:
    if is_local(cells, len(places)):
        notes.append("Note: with this many observations, each cell uses only those around it.")


def cell_std(covariance: LowRank) -> Array:
    in_modes = row_squares(covariance.modes, np.diag(np.sqrt(covariance.variances)))
    return np.sqrt(in_modes + covariance.diagonal)
