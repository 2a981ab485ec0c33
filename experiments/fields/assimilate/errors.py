"""The sizes of the errors: of the observations, and of what the model's modes miss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array
from roaf.estimator.learning.fitting import BELIEFS, groups, most_probable, surprise
from roaf.estimator.spatial.correlations import exponential
from roaf.estimator.spatial.geometry import chords
from roaf.estimator.spatial.places import Places, shared_cells
from roaf.experiments.fields.screening import Observations

DENSE = 1000  # places, from which a window is as good as an image


@dataclass
class Merged:
    """A window's rows as one observation for each cell."""

    places: Places
    counts: Array  # of the rows behind each
    sites: Array  # the station of one of them
    deviations: Array  # of each row from its place's mean

    @classmethod
    def of(cls, found: Observations, rows: Array, values: Array) -> "Merged":
        """`rows` is a mask that is true somewhere, and `values` has an entry for every row."""
        table, H = found.table[rows], found.H[rows]
        _, first, group, counts = np.unique(
            shared_cells(H), return_index=True, return_inverse=True, return_counts=True
        )
        single = Places.of(found.positions[rows], H, values[rows], table["error"].to_numpy())
        places = single.merged(group, [])
        deviations = values[rows] - places.innovations[group]
        return cls(places, counts, table["site"].to_numpy()[first], deviations)


@dataclass
class Errors:
    modes: float  # a factor on the variance of the modes
    residual: Array  # (cells,), the variance of what they miss
    length: float  # km, of its correlation
    unresolved: float  # the variance of a place's error that no averaging removes
    scatter: float  # the variance of single rows about the window's mean

    def noise(self, merged: Merged) -> Array:
        """The error variance of each place."""
        places = merged.places
        sampling = np.maximum(places.noise, self.scatter / merged.counts)
        return np.where(places.exact, 0.0, sampling + self.unresolved)

    @classmethod
    def fit(
        cls, windows: Sequence[Merged], modes: Array, missed: Array, length: float, doubt: float
    ) -> "Errors":
        """By the likelihood of some windows' departures from the season. `modes` (cells, m) are
        scaled to their standard deviations. The other arguments are first guesses."""
        freedom = sum(len(each.deviations) - len(each.counts) for each in windows)
        scatter = sum(each.deviations @ each.deviations for each in windows) / max(freedom, 1)
        stated = not any(each.places.unstated.any() for each in windows)
        typical = np.mean(missed) + np.einsum("ij,ij->", modes, modes) / len(modes)
        share = BELIEFS.unresolved_share if stated else BELIEFS.unstated_share
        parts = []
        for each in windows:
            for rows in groups(each.places.positions)[:2]:
                H, points = each.places.H[rows], each.places.positions[rows]
                observed, std = H @ modes, np.sqrt(H @ missed)
                apart = chords(points, points)
                parts.append((each, rows, observed @ observed.T, np.outer(std, std), apart))

        count = sum(len(rows) for _, rows, *_ in parts)

        def moved(factors: Array) -> Errors:
            sizes = factors[0], factors[1] * missed, factors[2] * length
            return cls(*sizes, factors[3] * share * typical, scatter)

        def cost(factors: Array) -> float:
            trial, total = moved(factors), 0.0
            for each, rows, in_modes, spreads, apart in parts:
                missed_part = factors[1] * spreads * exponential(apart, trial.length)
                covariance, noise = factors[0] * in_modes + missed_part, trial.noise(each)[rows]
                total += surprise(covariance, noise, each.places.innovations[rows])
            return total * min(1.0, BELIEFS.evidence / count)  # the same stations come again

        scale = BELIEFS.scale_log_std * doubt
        log_stds = [scale, doubt, BELIEFS.shape_log_std, BELIEFS.unstated_log_std]
        # Calm stations are no reason to expect less of the whole grid than its history shows.
        errors = moved(most_probable(cost, log_stds, rising=2))
        if dense := [each for each in windows if len(each.places) >= DENSE]:
            unexplained = np.mean(
                [_nugget(each.places) - errors.noise(each).mean() for each in dense]
            )
            errors.unresolved += max(float(unexplained), 0.0)
        return errors


def _nugget(places: Places) -> float:
    """Half the mean squared difference of near places, extrapolated to no distance. In an image,
    this tells the noise far better than the likelihood of a few hundred pixels does."""
    some = np.arange(0, len(places), 1 + len(places) // 3000)
    distances, neighbours = KDTree(places.positions).query(places.positions[some], [2, 13])
    differences = places.innovations[neighbours] - places.innovations[some, None]
    near, far = 0.5 * np.mean(differences**2, axis=0)
    first, second = distances.mean(axis=0)
    return near - (far - near) * first / (second - first)
