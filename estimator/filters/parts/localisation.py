"""Where a model's variables are, and which observations reach them."""

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.dynamics import Dynamics
from roaf.estimator.filters.observations import Network
from roaf.estimator.filters.operators import Operator
from roaf.estimator.spatial.taper import Taper


class Sites:
    """The distinct positions of a model's variables, in the order of their first variables.

    `of` gives each variable's site, and site s has `variables[bounds[s]:bounds[s + 1]]`. Only the
    first `analysed` variables are listed there.
    """

    def __init__(self, dynamics: Dynamics, purpose: str, analysed: int | None = None) -> None:
        positions, self.geometry = dynamics.locate(purpose)
        self.axes, points = positions.shape[1], self.geometry.points(positions)
        order = np.lexsort(points.T)
        is_new = np.r_[True, np.diff(points[order], axis=0).any(axis=1)]
        first_at_same_site = np.empty(len(points), dtype=int)
        first_at_same_site[order] = order[is_new][is_new.cumsum() - 1]
        firsts, self.of = np.unique(first_at_same_site, return_inverse=True)
        self.points = points[firsts]
        self.variables = np.argsort(self.of[:analysed], kind="stable")
        self.bounds = np.r_[0, np.bincount(self.of[:analysed], minlength=len(firsts)).cumsum()]

    def observed(self, network: Network) -> Array:
        """(p, axes): the point of each observation. Its depth is NaN if it has none."""
        if (positions := network.operator.positions) is None:
            return self.points[self.of[network.operator.anchors]]
        has_depth = self.axes > 2 or self.geometry.vertical_scale is not None
        if has_depth and positions.shape[1] == self.axes - 1 and not np.isnan(positions).any():
            positions = np.column_stack([positions, np.full(len(positions), np.nan)])
        if positions.shape[1] != self.axes or (np.isnan(positions).any() and not has_depth):
            raise ValueError(
                "the observations' positions need as many axes as the model's, "
                "and only a depth may be left out"
            )
        return self.geometry.points(positions)

    def spacing(self, points: Array) -> float:
        """The median distance from one of the distinct points to its farthest neighbour, where
        it has as many neighbours as on a square grid. A lone point gets the domain's extent.

        The nearest neighbour would give the spacing along a track, and not between tracks."""
        points = np.unique(np.nan_to_num(points), axis=0)
        if len(points) < 2:
            return float(np.ptp(self.points, axis=0).max()) or 1.0
        axes = 2 if self.geometry.sphere else np.count_nonzero(np.ptp(self.points, axis=0))
        neighbours = int(np.clip(2 * axes, 1, len(points) - 1))
        return float(np.median(self.geometry.tree(points).query(points, [1 + neighbours])[0]))


class Localiser:
    """A taper that is worked out again only when the observations have moved."""

    def __init__(self, sites: Sites, half_width: float) -> None:
        self.sites, self.half_width = sites, half_width
        self._operator: Operator | None = None
        self._taper: Taper | None = None

    def __call__(self, network: Network) -> Taper:
        if self._taper is None or network.operator is not self._operator:
            sites, observed = self.sites, self.sites.observed(network)
            if self._taper is None or not np.array_equal(
                observed, self._taper.observed, equal_nan=True
            ):
                self._taper = None  # so that two are never held at once
                self._taper = Taper(sites.geometry, sites.points, observed, self.half_width)
            self._operator = network.operator
        return self._taper
