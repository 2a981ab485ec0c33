"""Scores at the stations that are withheld, beside the season and a single-time analysis."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from roaf.estimator import scores as evidence
from roaf.estimator.core.checks import Array
from roaf.estimator.filters.cycling import as_curves
from roaf.estimator.filters.parts.roots import root_of, variances_of
from roaf.estimator.learning.fitting import fit_blend
from roaf.estimator.spatial.optimal_interpolation import interpolate
from roaf.estimator.spatial.places import Places
from roaf.experiments.fields.assimilate.cycles import Reanalysis, Window
from roaf.experiments.fields.assimilate.errors import Merged
from roaf.experiments.fields.assimilate.setup import OUTLIER
from roaf.experiments.fields.assimilate.sources import WITHHELD
from roaf.experiments.fields.checks import outliers

# Each estimate's metric, the curve of its error in each window, and its name in a summary.
ESTIMATES = {
    "rms": ("rms_filtered", "analysis"),
    "forecast_rms": ("rms_forecast", "forecast from the window before"),
    "single_rms": ("single_time", "each window analysed alone"),
    "season_rms": ("season", "seasonal mean"),
}


class Scores:
    def __init__(self, reanalysis: Reanalysis) -> None:
        self.setup, self.space = reanalysis.setup, reanalysis.space
        self._cells = self.setup.history.sites(self.setup.grid.positions, True)

    def __call__(self, window: Window) -> dict[str, float]:
        if (merged := self.withheld(window)) is None:
            return {}
        assert window.analysis is not None
        places, season = merged.places, self.setup.season(window.number)
        errors = {
            "rms_filtered": places.H @ (window.analysis.mean - season) - places.innovations,
            "rms_forecast": places.H @ (window.forecast.mean - season) - places.innovations,
            "single_time": self._single_time(window, places) - places.innovations,
            "season": places.innovations,
        }
        row = {name: float(np.sqrt(np.mean(error**2))) for name, error in errors.items()}
        variance = places.H @ window.analysis.variance + self.setup.errors.noise(merged)
        row["coverage"] = np.mean(errors["rms_filtered"] ** 2 <= 4 * variance)
        row["withheld"] = len(places)
        if window.ensemble is not None:  # noise stands for the variance that the members lack
            anomalies, weights = window.ensemble
            members = ((places.H @ self.space.basis) @ anomalies.T).T
            rest = np.maximum(variance - variances_of(root_of(members, weights)), 0.0)
            noise = np.random.default_rng(window.number).normal(size=members.shape)
            members += np.sqrt(rest) * noise
            row |= evidence.ensemble_scores(members, -errors["rms_filtered"], weights)
        return row

    def withheld(self, window: Window) -> Merged | None:
        """The withheld rows without gross errors. Those are judged against the season, so that all
        estimates and filters are scored on the same rows."""
        found, errors, learned = window.found, self.setup.errors, self.setup.learned
        rows = (found.table["status"] == WITHHELD).to_numpy()
        anomalies = found.table["anomaly"].to_numpy()
        spread = errors.modes * learned.explained + errors.residual
        expected = found.H @ spread + errors.scatter + errors.unresolved
        rows = rows & ~outliers(anomalies, expected, 2 * OUTLIER, rows, widest=1)
        return Merged.of(found, rows, anomalies) if rows.any() else None

    def _single_time(self, window: Window, targets: Places) -> Array:
        """What `roaf analyse` would make of this window alone."""
        if window.merged is None:
            return np.zeros(len(targets))
        places, history = window.merged.places, self.setup.history
        sites, wanted = (self._cells.interpolated(at.H, at.positions) for at in (places, targets))
        places = replace(places, unstated=0 * places.unstated, scatter=0 * places.scatter)
        blend, noise = fit_blend(history.blend, sites, places, history.independent)
        innovations = places.innovations
        return interpolate(blend.covariance, wanted, sites, innovations, noise, reaches_far=True)[0]


def summarise(
    rows: list[dict[str, float]], members: int
) -> tuple[dict[str, float], dict[str, Array]]:
    """The metrics, each over all the places of all windows, and the curves."""
    curves, metrics = as_curves(rows), {}
    if "withheld" in curves:
        weights = np.nan_to_num(curves["withheld"])
        for metric, (curve, _) in ESTIMATES.items():
            metrics[metric] = evidence.running_mean(curves[curve], 0, weights, power=2)[-1]
        curves["rms_running"] = evidence.running_mean(curves["rms_filtered"], 0, weights, power=2)
    evidence.summarise(curves, 0, members)
    metrics |= {f"{name}_mean": curves[name][-1] for name in evidence.MEASURES if name in curves}
    if "innovation_variance" in curves:
        metrics["innovation_rms"] = np.nanmean(curves["innovation_variance"]) ** 0.5
    return {name: float(value) for name, value in metrics.items()}, curves


def describe(metrics: dict[str, float], units: str) -> Iterator[str]:
    """The metrics as lines of a summary."""
    if "desroziers_mean" in metrics:
        yield (
            f"Innovations: RMS {metrics['innovation_rms']:.3g} {units}".rstrip()
            + f", log-likelihood {metrics.get('log_likelihood_mean', np.nan):.3g} each. "
            f"Desroziers' estimate of the observation error: {metrics['desroziers_mean']:.3g}."
        )
    if "rms" not in metrics:
        yield "For a score against stations that the filter has not seen, add --withhold 0.3."
        return
    yield f"RMS error at the withheld stations{f' ({units})' * bool(units)}:"
    yield from (f"  {metrics[name]:<8.3g} {label}" for name, (_, label) in ESTIMATES.items())
    crps = f" CRPS {metrics['crps_mean']:.3g}." if "crps_mean" in metrics else ""
    yield f"Coverage there: {metrics['coverage_mean']:.0%} within two standard deviations.{crps}"
