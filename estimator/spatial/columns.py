"""A state seen as several fields on one set of horizontal points."""

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import Geometry


class Columns:
    """Variable i is the value of field `field[i]` at `points[column[i]]`.

    The variables at one position are different fields, in their order in the state. So are the
    levels, if the positions have a depth: levels are told apart by their depth if the columns
    share their depths, and else by their order.
    """

    def __init__(self, geometry: Geometry, positions: Array, purpose: str) -> None:
        self.geometry, points = geometry, geometry.points(positions)
        depths = np.zeros(len(points))
        if positions.shape[1] > 2 or geometry.vertical_scale is not None:
            depths, points[:, -1] = positions[:, -1], 0.0
        self.column, firsts = _labels(points)
        self.points, sizes = points[firsts], np.bincount(self.column)
        same_position, _ = _labels(np.column_stack([self.column, depths]))
        self.field, firsts = _labels(np.column_stack([depths, _ranks(same_position)]))
        if len(firsts) > sizes.max() or not np.ptp(depths):
            if sizes.min() < sizes.max():
                raise ValueError(
                    f"{purpose} needs the same variables at each of the model's positions, "
                    f"but some have {sizes.min()} and some have {sizes.max()}"
                )
            self.field = _ranks(self.column)
        self.shape = int(self.field.max()) + 1, len(self.points)

    def gridded(self, rows: Array) -> Array:
        """(columns, fields, k) from rows (k, variables). A field is 0 where it has no value, and
        is raised elsewhere so that it keeps its mean square."""
        fields, columns = self.shape
        gridded = np.zeros((columns, fields, len(rows)))
        gridded[self.column, self.field] = rows.T
        gridded *= np.sqrt(columns / np.bincount(self.field))[:, None]
        return gridded


def _labels(rows: Array) -> tuple[Array, Array]:
    """A number for each row, which equal rows share, and the first row with each number."""
    order = np.lexsort(rows.T)
    is_new = np.r_[True, np.diff(rows[order], axis=0).any(axis=1)]
    labels = np.empty(len(rows), dtype=int)
    labels[order] = is_new.cumsum() - 1
    return labels, order[is_new]


def _ranks(labels: Array) -> Array:
    """For each label, how often it has come before."""
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    ranks = np.empty(len(labels), dtype=int)
    ranks[order] = np.arange(len(labels)) - np.repeat(counts.cumsum() - counts, counts)
    return ranks
