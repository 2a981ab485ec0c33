"""What a filter's state stands for, and the model that advances it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from roaf.estimator import LowRank
from roaf.estimator.core.checks import Array
from roaf.estimator.filters import Geometry
from roaf.experiments.errors import UserError
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.prior import Variability
from roaf.models.learned import LinearInverse, memory

DEFAULT_MODES = 30
FEWEST_PAIRS = 30  # of consecutive snapshots, below which only their memory is learned
USUAL_MEMORY = 0.7  # over one window, where the history cannot tell


@dataclass
class Learned:
    """The leading `modes` (cells, m), scaled to their standard deviations, and their dynamics."""

    modes: Array
    explained: Array  # (cells,), their variance
    missed: Array  # (cells,), the variance that they miss
    matrix: Array
    step: float  # days
    memory: float  # the share of what they miss that is left after one window
    description: str


def learn_model(learned: Variability, m: int | None, days: float) -> Learned:
    """For windows of so many `days`."""
    first = len(learned.season)
    strengths, amplitudes = learned.patterns.variances[first:], learned.amplitudes
    before, after, step = _pairs(amplitudes, learned.years, days)
    enough = len(before) >= FEWEST_PAIRS
    if not len(strengths):
        raise UserError("the snapshots do not vary about their season, and so give no model")
    if m is None:
        supported = len(before) // 4 if enough else len(strengths) // 2
        m = min(DEFAULT_MODES, max(supported, 1), len(strengths))
    elif not 1 <= m <= len(strengths):
        raise UserError(f"the number of modes must be from 1 to {len(strengths)} here, not {m}")
    std = np.sqrt(strengths[:m])
    modes, others = np.hsplit(learned.patterns.modes[:, first:], [m])
    missed = np.einsum("ij,ij,j->i", others, others, strengths[m:]) + learned.patterns.diagonal
    # A new field also varies in ways that the history lacks. The blend's distance part sizes that.
    explained = np.einsum("ij,ij,j->i", modes, modes, strengths[:m])
    variance = explained + missed
    novel = learned.blend.local * variance + learned.blend.floor * variance.mean()
    share, missed = novel.mean() / (missed + novel).mean(), missed + novel
    rest = slice(min(m, len(strengths) // 2), None)
    whole = kept = USUAL_MEMORY
    if len(before) > 2:
        whole = memory(before, after)
        kept = share * whole + (1 - share) * memory(before[:, rest], after[:, rest])
    if enough:
        matrix = LinearInverse.fit(before[:, :m], after[:, :m], np.diag(std**2), step).matrix
        matrix = matrix * std / std[:, None]
        description = f"a linear inverse model in {m} modes"
    else:
        matrix = np.eye(m) * max(whole, 1e-3)
        description = (
            f"damped persistence of {m} modes, since {len(before)} pairs of consecutive snapshots "
            f"are too few for a linear inverse model, which needs {FEWEST_PAIRS}"
        )
    if not len(learned.years):
        description += "; the snapshots have no dates, and are taken to be one window apart"
    return Learned(modes * std, explained, missed, matrix, step, kept ** (days / step), description)


def _pairs(amplitudes: Array, years: Array, days: float) -> tuple[Array, Array, float]:
    """The snapshots that follow each other at the usual step, and that step in days."""
    if not len(years) or not np.ptp(years):
        return amplitudes[:-1], amplitudes[1:], days
    order = np.argsort(years, kind="stable")
    gaps = 365.25 * np.diff(years[order])
    usual = np.abs(gaps / np.median(gaps[gaps > 0]) - 1) < 0.3
    usual = usual if usual.any() else gaps > 0
    return amplitudes[order[:-1][usual]], amplitudes[order[1:][usual]], float(gaps[usual].mean())


@dataclass
class Space:
    """A state x stands for the sea cells' values `basis @ x`. `anomalous` ones leave out the mean
    and the season."""

    model: Any
    basis: Any  # (cells, n), dense or sparse
    mean: Array
    cov: Any
    anomalous: bool = True

    def on_cells(self, states: Array) -> Array:
        return (self.basis @ states.T).T


def modal_space(learned: Learned, factor: float, days: float) -> Space:
    """The modes' amplitudes, in units in which each gains about one of variance in a window. The
    Schur filters, whose samples have one size in all directions, then need no tuning."""
    m = len(learned.matrix)
    unit = LinearInverse(learned.matrix, np.eye(m), learned.step)
    gained = np.sqrt(unit.noise_cov(days).diagonal())
    matrix = learned.matrix * gained / gained[:, None]
    model = LinearInverse(matrix, np.diag(gained**-2), learned.step)
    return Space(model, learned.modes * (factor**0.5 * gained), np.zeros(m), model.climate)


def grid_space(modal: Space, memory: float, days: float, grid: Grid) -> Space:
    """The same model on the cells themselves, which localisation needs."""
    model = OnCells(modal.model, modal.basis, memory ** (1 / days), grid.degrees)
    cov = LowRank(modal.basis, modal.cov.diagonal())
    return Space(model, sp.eye_array(model.n, format="csr"), np.zeros(model.n), cov)


class OnCells:
    """The part of a field that lies in the modes follows their model, and the rest decays."""

    linear, geometry = True, Geometry(sphere=True)

    def __init__(self, model: LinearInverse, basis: Array, daily: float, positions: Array) -> None:
        self.model, self.basis, self.daily, self.positions = model, basis, daily, positions
        self.n, self._projection = len(basis), np.linalg.pinv(basis)

    def advance(self, states: Array, start: float, end: float) -> Array:
        amplitudes, kept = states @ self._projection.T, self.daily ** (end - start)
        moved = self.model.advance(amplitudes, start, end) - kept * amplitudes
        return kept * states + moved @ self.basis.T

    def noise_cov(self, span: float) -> LowRank:
        values, vectors = np.linalg.eigh(self.model.noise_cov(span))
        return LowRank(self.basis @ vectors, np.maximum(values, 0.0))


def own_space(model: Any, grid: Grid, background: Array, learned: Learned, factor: float) -> Space:
    """A user's model, whose state is the sea cells or the whole grid, row by row."""
    start, whole = getattr(model, "initial_state", None), Grid.of(grid.mask)
    n = getattr(model, "n", grid.size if start is None else np.size(start))
    if n not in (grid.size, whole.size):
        raise UserError(
            f"--model has {n:,} variables, but the samples have {grid.size:,} sea cells "
            f"and {whole.size:,} in all"
        )
    own = grid if n == grid.size else whole
    basis = sp.eye_array(n, format="csr")[own.state(grid.mask) > 0]
    if not isinstance(getattr(model, "geometry", None), Geometry):
        model = Placed(model, np.nan_to_num(own.degrees))
    mean = basis.T @ background if start is None else np.ravel(start)
    cov = LowRank(basis.T @ learned.modes, factor, basis.T @ learned.missed)
    return Space(model, basis, mean, cov, anomalous=False)


class Placed:
    """A model with the positions of the samples' cells, on the sphere."""

    geometry = Geometry(sphere=True)

    def __init__(self, model: Any, positions: Array) -> None:
        self._model, self.positions = model, positions
        self.advance = getattr(model, "advance", model)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._model, name)
