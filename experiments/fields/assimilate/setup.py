"""All that is settled before the first cycle: the data, the windows, the model and its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array, as_count
from roaf.estimator.learning.calibration import first_guess
from roaf.estimator.learning.fitting import doubt_of
from roaf.experiments.errors import UserError
from roaf.experiments.fields.assimilate.errors import Errors, Merged
from roaf.experiments.fields.assimilate.sources import Source, open_source
from roaf.experiments.fields.assimilate.spaces import Learned, learn_model
from roaf.experiments.fields.assimilate.windows import Windows, parse_span
from roaf.experiments.fields.background import read_background
from roaf.experiments.fields.checks import refuse_absurd, robust_variance
from roaf.experiments.fields.learning import learn_prior
from roaf.experiments.fields.options import Options
from roaf.experiments.fields.prior import Prior, Variability
from roaf.experiments.fields.reading.calendars import years_of
from roaf.experiments.fields.reading.snapshots import read_snapshots
from roaf.experiments.fields.reading.values import moment
from roaf.experiments.fields.screening import Observations

PILOTS = 12  # windows to which the errors are fitted
OUTLIER = 5.0  # standard deviations


@dataclass
class Settings(Options):
    """The further options of `roaf assimilate`. `modes` are those of the model."""

    every: str = "month"
    samples_end: Any = None
    withhold: Sequence[str] = field(default_factory=list)
    smooth: int = 0
    forecast: int = 0

    def __post_init__(self) -> None:
        length, self.length_scale = (
            self.length_scale,
            self.length_scale if self.modes is None else None,
        )
        super().__post_init__()  # here, a length and modes do go together
        self.length_scale = length
        parse_span(self.every)
        as_count("--smooth", self.smooth, 0)
        as_count("--forecast", self.forecast, 0)
        if self.background_std is not None:
            raise UserError("--background-std is for `roaf analyse`; here the history gives it")


class Setup:
    def __init__(self, samples: Any, observations: Any, settings: Settings) -> None:
        self.settings, self.notes = settings, list[str]()
        self.prior = prior = _prior(samples, settings)
        if prior.variability is None or not prior.variability.amplitudes.size:
            raise UserError(
                "a model needs several snapshots that differ, or a prior that this release "
                "saved without --modes"
            )
        self.history: Variability = prior.variability
        self.source: Source = open_source(
            observations, prior.mean, settings, settings.withhold, self.notes
        )
        first, last = self.source.times.min(), self.source.times.max()
        start, end = settings.window
        self.windows = Windows.covering(
            settings.every, start or first, end or last, settings.forecast
        )
        self._level = prior.mean.values[prior.sea] + self.history.level
        self._seasons = self.history.season.weights(years_of(self.windows.middles))
        self.learned: Learned = learn_model(self.history, settings.modes, self.windows.days)
        self.errors = self._fit_errors()
        self.start = None if settings.background is None else read_background(prior, settings)
        self._describe()

    def season(self, number: int) -> Array:
        """The history's mean and season in the middle of a window."""
        return self._level + self.history.seasonal @ self._seasons[number]

    def window(self, number: int) -> Observations:
        """With each row's `anomaly` from the season at its own time."""
        found = self.source.window(self.windows, number)
        weights = self.history.season.weights(years_of(found.table["when"]))
        seasonal = found.H @ self._level + np.sum(
            (found.H @ self.history.seasonal) * weights, axis=1
        )
        found.table["anomaly"] = found.table["value"] - seasonal
        return found

    def _fit_errors(self) -> Errors:
        """Withheld stations take no part."""
        learned, pilots = self.learned, []
        variance = np.einsum("ij,ij->i", learned.modes, learned.modes) + learned.missed
        numbers = np.unique(self.windows.of(self.source.times))
        for number in numbers[np.unique(np.linspace(0, len(numbers) - 1, PILOTS).astype(int))]:
            found = self.window(number)
            if found.used.any():
                found.table["innovation"] = anomalies = found.table["anomaly"].to_numpy()
                squares = anomalies**2 / np.maximum(found.H @ variance, 1e-300)
                usual = max(robust_variance(squares[found.used]), 1)
                pilots.append((found, found.used & (squares <= OUTLIER**2 * usual), anomalies))
        if not pilots:
            raise UserError("no observation is left to assimilate: check their places and times")
        self._refuse_other_units([found for found, *_ in pilots], variance)
        length = self.settings.length_scale or first_guess(self.prior.positions).length / 2
        merged = [Merged.of(*pilot) for pilot in pilots]
        errors = Errors.fit(
            merged, learned.modes, learned.missed, length, doubt_of(self.history.independent)
        )
        # What reaches further is the modes' business, and only they can forecast it.
        errors.length = self.settings.length_scale or min(errors.length, 1.5 * length)
        return errors

    def _refuse_other_units(self, pilots: list[Observations], variance: Array) -> None:
        """Only if every window is absurd. Single bad ones are rejected as they come."""
        refusals = []
        for found in pilots:
            try:
                refuse_absurd(found, found.H @ variance, self._level, True, [])
            except UserError as error:
                refusals.append(error)
        if len(refusals) == len(pilots):
            raise refusals[0]

    def _describe(self) -> None:
        years, observed = self.history.years, years_of(self.windows.edges)
        if len(years) and self.settings.withhold and years.max() > observed.min():
            self.notes.append(
                "Warning: the history overlaps the observations in time, so it may know the "
                "withheld ones and flatter the scores; --samples-end cuts it."
            )
        if not len(self.history.season):
            self.notes.append("Note: the history shows no season, so its plain mean is used.")
        self.notes += self.prior.notes


def _prior(samples: Any, settings: Settings) -> Prior:
    if isinstance(samples, Prior):
        if settings.samples_end is not None:
            raise UserError("--samples-end cannot cut a saved prior")
        return samples
    snapshots = read_snapshots(samples, settings.var, settings.select)
    if settings.samples_end is not None:
        end = moment(settings.samples_end, "--samples-end", True)
        if snapshots.dates is None or not (early := snapshots.dates.times <= end).any():
            raise UserError(f"--samples-end: no snapshot is dated up to {settings.samples_end}")
        snapshots = snapshots.subset(early)
    return learn_prior(snapshots)
