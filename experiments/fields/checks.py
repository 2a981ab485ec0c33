"""Whether the observations, and then the analysis, can be believed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from roaf.estimator.core.checks import Array
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.cells.missing import SUSPECTS
from roaf.experiments.fields.screening import Observations

GROUP = 400  # observations that predict each other in the held-out score


def robust_variance(squares: Array) -> float:
    """Of normal values, from their squares, and unmoved by outliers. 0.455 is the median of χ²."""
    return float(np.median(squares)) / 0.455


def outliers(misfits: Array, variances: Array, limit: float, used: Array, widest: float) -> Array:
    """Whether each misfit lies beyond `limit` standard deviations.

    If most of the `used` rows are far off, the variances are what is wrong. The limit then grows
    with their typical size, by a factor of at most `widest`.
    """
    squares = misfits**2 / np.maximum(variances, 1e-300)
    typical = robust_variance(squares[used]) if used.any() else 1.0
    return squares > limit**2 * np.clip(typical, 1, widest**2)


def refuse_absurd(
    found: Observations, expected: Array, background: Array, screened: bool, notes: list[str]
) -> None:
    """Misfits far beyond both the prior's variance `expected` and the field's own range are wrong
    units or fill values. With `screened`, single ones are left to `--outlier`."""
    table = found.table
    spread = np.mean(expected[found.used]) + background.var()
    if spread <= 1e-20 * np.mean(background**2):  # a constant background gives no scale
        return
    sizes = np.abs(table["innovation"]) / np.sqrt(spread + table["error"].fillna(0) ** 2)
    fills = found.used & (sizes > 7).to_numpy() & table["given"].round(2).isin(SUSPECTS).to_numpy()
    if fills.sum() > 1:  # a single one may as well be a slip, and is named below
        listed = " and ".join(f"{value:g}" for value in table["given"][fills].unique())
        notes.append(f"Note: {listed} is far from the prior, and is taken to mean missing.")
        found.drop(fills, "missing")
        found.require_some()
    sizes = sizes.mask(fills & found.used, np.inf)
    rows, sizes, source = table[found.used], sizes.to_numpy()[found.used], table.attrs["source"]
    prior = rows["value"] - rows["innovation"]
    if sizes.max() >= 30 * max(np.median(sizes), 1) and not screened:
        row = rows.iloc[sizes.argmax()]
        raise UserError(
            f"{row.get('file', source)}, {table.index.name} {row.name}: the value {row['value']:g} "
            f"is absurdly far from the prior ({prior.iloc[sizes.argmax()]:.4g}); if it means "
            "missing, empty it or pass --outlier 5"
        )
    if np.median(sizes) > (20 if table.attrs["comparable"] else 7):
        raise UserError(
            f"the values in {source} (median {rows['value'].median():.4g}) are absurdly far from "
            f"the prior ({prior.median():.4g}): check that both or neither are anomalies, and "
            "state the units of both, as in a column `sst [K]` and a NetCDF attribute `units`"
        )


def check_size(innovations: Array, expected: Array, notes: list[str]) -> None:
    """Few observations scatter more, and so are given more room."""
    ratio = np.sqrt(np.sum(innovations**2) / max(expected.sum(), 1e-300))
    if ratio > 2 + 1.5 / len(innovations) or (ratio < 0.2 and len(innovations) >= 10):
        notes.append(
            f"Warning: the innovations are {ratio:.2g} times their expected size. Check the units, "
            "the errors, and that the samples resemble the observed time."
        )


def refuse_implausible(
    background: Array, std: Array, increment: Array, innovations: Array, units: str
) -> None:
    """No cell should move by far more than both the observations and its own variability ask."""
    excess = np.abs(increment) - 2 * np.abs(innovations).max() - 6 * std
    if not (excess <= 1e-9 * np.abs(background).max()).all():
        worst = np.nanargmax(excess) if np.isfinite(excess).any() else 0
        raise UserError(
            f"the analysis is not plausible: a cell would go from {background[worst]:.4g} to "
            f"{background[worst] + increment[worst]:.4g} {units}".rstrip()
            + ", so nothing was written. The observations are trusted too much: raise --noise-std "
            "or leave it out, and leave out --modes"
        )


@dataclass
class HeldOut:
    """How well each observed place is predicted from the others."""

    places: int
    before: float  # RMS error of the background
    after: float  # and of the analysis
    coverage: float  # the share within two standard deviations, with the observation's error

    @classmethod
    def of(cls, positions: Array, innovations: Array, among: Callable[[Array], Array]) -> "HeldOut":
        """`among` gives the covariance of some of the innovations. If there are many, a sample of
        them is predicted from its neighbours."""
        errors, variances, scored = [], [], []
        for group, inner in _groups(positions):
            covariance = among(group)
            jitter = 1e-10 * covariance.diagonal().mean() + 1e-300
            precision = np.linalg.inv(covariance + jitter * np.eye(len(group)))
            variances.append(1 / precision.diagonal()[:inner])
            errors.append((precision @ innovations[group])[:inner] * variances[-1])
            scored.append(innovations[group[:inner]])
        error, variance, innovation = map(np.concatenate, (errors, variances, scored))
        before, after = (float(np.sqrt(np.mean(each**2))) for each in (innovation, error))
        return cls(len(error), before, after, float(np.mean(error**2 <= 4 * variance)))

    def describe(self, units: str) -> list[str]:
        if self.places < 2:
            return ["Held out: nothing, since only one place is observed."]
        lines = [
            f"Held out, each of {self.places:,} places in turn: RMS error {self.before:.3g} before "
            f"and {self.after:.3g} after{f' ({units})' * bool(units)}; {self.coverage:.0%} within "
            "two standard deviations."
        ]
        if self.places >= 10 and (self.coverage < 0.75 or self.after > 1.2 * self.before):
            lines.append("Warning: the held-out score is poor, so do not rely on analysis_std.")
        return lines


def _groups(positions: Array) -> list[tuple[Array, int]]:
    """Each group's rows, and how many of the first are scored."""
    count = len(positions)
    if count <= 2 * GROUP:
        return [(np.arange(count), count)]
    centres = np.random.default_rng(0).choice(count, 8, replace=False)
    return [(rows, GROUP // 4) for rows in KDTree(positions).query(positions[centres], GROUP)[1]]
