"""The seasonal cycle, as the first few harmonics of the year."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from roaf.estimator.core.checks import Array

MOST_HARMONICS = 3
WIDEST_GAP = 0.27  # of a year. Across a wider one, the season would be guessed.
# The earliest phase at which each month starts in any calendar. February's is from 360 days.
MONTH_STARTS = np.r_[0, 1 / 12, np.cumsum([59, 31, 30, 31, 30, 31, 31, 30, 31, 30]) / 365] - 1e-4


class Dates(Protocol):
    years: Array  # whose fraction is the season
    month_edges: bool  # whether all lie on the first or the last day of a month


@dataclass
class Season:
    """Maps dates to weights that have mean 0 and covariance I over the history.

    If `monthly`, the history names its months by their first or last day, so every date stands
    for its whole month.
    """

    centre: Array
    whitening: Array
    monthly: bool = False

    @classmethod
    def none(cls) -> "Season":
        return cls(np.zeros(0), np.zeros((0, 0)))

    @classmethod
    def of(cls, dates: Dates, harmonics: int) -> "Season":
        steps = np.diff(np.sort(dates.years))
        monthly = dates.month_edges and bool(0.07 < np.median(steps) < 0.1)
        waves = _waves(dates.years, harmonics, monthly)
        values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(waves.T)))
        kept = values > 1e-3
        return cls(waves.mean(axis=0), vectors[:, kept] / np.sqrt(values[kept]), monthly)

    def __len__(self) -> int:
        return self.whitening.shape[1]

    def weights(self, years: Array) -> Array:
        """(dates, patterns)."""
        return (_waves(years, len(self.centre) // 2, self.monthly) - self.centre) @ self.whitening


def _waves(years: Array, harmonics: int, monthly: bool) -> Array:
    phase = years % 1
    if monthly:
        phase = (np.searchsorted(MONTH_STARTS, phase) - 0.5) / 12
    angles = 2 * np.pi * np.outer(phase, np.arange(1, harmonics + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


def widest_gap(years: Array) -> float:
    phases = np.sort(years % 1)
    return float(np.diff(phases, append=phases[0] + 1).max())


def regress(weights: Array, values: Array, ridge_in_gaps: Array | float = 0.1) -> Array:
    """(1 + patterns, cells): each cell's mean and seasonal patterns, from the values it has.

    `ridge_in_gaps` shrinks the patterns of cells with gaps, which may have one season only.
    """
    design, present = np.c_[np.ones(len(values)), weights], np.isfinite(values)
    size = design.shape[1]
    ridge = np.diag([1e-12, *[1e-9] * (size - 1)])
    sums = design.T @ np.where(present, values, 0.0)
    coefficients = np.linalg.solve(design.T @ design + ridge, sums)
    if (gappy := ~present.all(axis=0)).any():
        products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        normal = (present[:, gappy].T @ products).reshape(-1, size, size)
        ridge = np.diag([1e-12, *ridge_in_gaps * np.ones(size - 1)])
        solved = np.linalg.solve(normal + ridge, sums.T[gappy, :, None])
        coefficients[:, gappy] = solved[..., 0].T
    return coefficients


def anomalies(weights: Array, values: Array, coefficients: Array) -> Array:
    return values - coefficients[0] - weights @ coefficients[1:]


def choose_season(dates: Dates | None, series: Array) -> Season:
    """The fewest harmonics that predict held-out runs of `series` (snapshots, cells) about best."""
    if dates is None or len(series) < 8 or widest_gap(dates.years) > WIDEST_GAP:
        return Season.none()
    seasons = [Season.none(), *(Season.of(dates, count + 1) for count in range(MOST_HARMONICS))]
    errors = np.zeros(len(seasons))
    for held in np.array_split(np.arange(len(series)), min(len(series) // 2, 7)):
        for number, season in enumerate(seasons):
            weights = season.weights(dates.years)
            fitted = regress(np.delete(weights, held, axis=0), np.delete(series, held, axis=0))
            errors[number] += np.nansum(anomalies(weights[held], series[held], fitted) ** 2)
    return seasons[int(np.argmax(errors <= 1.01 * errors.min()))]
