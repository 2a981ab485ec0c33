"""All that is settled before the first cycle: the data, the windows, the model and its errors."""

from itertools import islice
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.learning.calibration import first_guess
from roaf.estimator.learning.fitting import doubt_of
from roaf.experiments.errors import UserError
from roaf.experiments.fields.assimilate.errors import Errors, Merged
from roaf.experiments.fields.assimilate.sources import Images, Stations, is_gridded
from roaf.experiments.fields.assimilate.spaces import learn_model
from roaf.experiments.fields.assimilate.windows import Windows, parse_span
from roaf.experiments.fields.background import Climatology, read_background
from roaf.experiments.fields.checks import outliers, refuse_absurd
from roaf.experiments.fields.learning import learn_prior
from roaf.experiments.fields.options import AssimilateOptions
from roaf.experiments.fields.prior import Prior
from roaf.experiments.fields.reading.cells.calendars import years_of
from roaf.experiments.fields.reading.cells.values import moment
from roaf.experiments.fields.reading.snapshots import read_snapshots
from roaf.experiments.fields.screening import Observations

PILOTS = 12  # windows to which the errors are fitted
OUTLIER = 5.0  # standard deviations


class Setup:
    def __init__(self, samples: Any, observations: Any, options: AssimilateOptions) -> None:
        parse_span(options.every)  # before a long history is read
        self.options, self.notes = options, list[str]()
        self.prior = prior = _prior(samples, options)
        if prior.variability is None or not prior.variability.amplitudes.size:
            raise UserError(
                "a model needs several snapshots that differ, or a prior that this release "
                "saved without --modes"
            )
        self.grid, self.history = prior.grid, prior.variability
        kind = Images if is_gridded(observations) else Stations
        self.source: Images | Stations = kind(observations, self.grid, options, self.notes)
        start, end = options.period
        first, last = start or self.source.times.min(), end or self.source.times.max()
        self.windows = Windows.covering(options.every, first, last, options.forecast, bool(start))
        self._usual, self._years = Climatology(prior, self.history), years_of(self.windows.middles)
        self.learned = learn_model(self.history, options.modes, self.windows.days)
        self.errors = self._fit_errors()
        self.start = None if options.background is None else read_background(self.grid, options)
        self._describe()

    def season(self, number: int) -> Array:
        """The history's mean and season in the middle of a window."""
        return self._usual.at(self._years[number])

    def window(self, number: int) -> Observations:
        """With each row's `anomaly` from the season at its own time."""
        found = self.source.window(self.windows, number)
        found.table["anomaly"] = found.table["value"] - self._usual.observed(found)
        return found

    def _fit_errors(self) -> Errors:
        """Withheld stations take no part."""
        learned, pilots = self.learned, []
        variance = learned.explained + learned.missed
        numbers = np.unique(self.windows.of(self.source.times))
        spread = numbers[np.unique(np.linspace(0, len(numbers) - 1, PILOTS).astype(int))]
        if not any(self.window(number).used.any() for number in spread):  # all under cloud
            clear = (number for number in numbers if self.window(number).used.any())
            spread = np.array(list(islice(clear, PILOTS)), int)
        for number in spread:
            found = self.window(number)
            if found.used.any():
                found.table["innovation"] = anomalies = found.table["anomaly"].to_numpy()
                gross = outliers(anomalies, found.H @ variance, OUTLIER, found.used, np.inf)
                pilots.append((found, found.used & ~gross, anomalies))
        if not pilots:
            raise UserError("no observation is left to assimilate: check places, times and flags")
        self._refuse_other_units([found for found, *_ in pilots], variance)
        length = self.options.length_scale or first_guess(self.grid.positions).length / 2
        merged = [Merged.of(*pilot) for pilot in pilots]
        doubt = doubt_of(self.history.independent)
        errors = Errors.fit(merged, learned.modes, learned.missed, length, doubt)
        # The length is capped, so that large scales are left to the modes, which can forecast them.
        errors.length = self.options.length_scale or min(errors.length, 1.5 * length)
        return errors

    def _refuse_other_units(self, pilots: list[Observations], variance: Array) -> None:
        """Only if every window is absurd. Single bad ones are rejected as they come."""
        refusals = []
        for found in pilots:
            try:
                refuse_absurd(found, found.H @ variance, self._usual.level, True, [])
            except UserError as error:
                refusals.append(error)
        if len(refusals) == len(pilots):
            raise refusals[0]

    def _describe(self) -> None:
        years, observed = self.history.years, years_of(self.windows.edges)
        if len(years) and self.options.withhold and years.max() > observed.min():
            self.notes.append(
                "Warning: the history overlaps the observations in time, so it may know the "
                "withheld ones and flatter the scores; --samples-end cuts it."
            )
        if not len(self.history.season):
            self.notes.append("Note: the history shows no season, so its plain mean is used.")
        self.notes += self.prior.notes


def _prior(samples: Any, options: AssimilateOptions) -> Prior:
    if isinstance(samples, Prior):
        if options.samples_end is not None:
            raise UserError("--samples-end cannot cut a saved prior")
        return samples
    snapshots = read_snapshots(samples, options.var, options.select)
    if options.samples_end is not None:
        end = moment(options.samples_end, "--samples-end", True)
        if snapshots.dates is None or not (early := snapshots.dates.times <= end).any():
            raise UserError(f"--samples-end: no snapshot is dated up to {options.samples_end}")
        snapshots = snapshots.subset(early)
    return learn_prior(snapshots)
