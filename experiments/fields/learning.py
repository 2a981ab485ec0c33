"""Learning a prior in three passes over snapshots that need not fit in memory."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from roaf.estimator import LowRank
from roaf.estimator.core.checks import Array, as_count
from roaf.estimator.core.memory import require_memory
from roaf.estimator.learning import calibration
from roaf.estimator.learning.gaps import Filler, learn_filler
from roaf.estimator.learning.season import Season, anomalies, choose_season, regress
from roaf.experiments.errors import UserError
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.prior import Prior, Variability, leading
from roaf.experiments.fields.reading.snapshots import Snapshots, read_snapshots
from roaf.experiments.progress import progress

MOST_SNAPSHOTS = 10_000  # their Gram matrix is decomposed whole
MOST_MODES = 100
PROBES = 1500  # cells that cross-validation looks at
OFTEN_ZERO = r"ice|sic|precip|rain|snow|fraction|concentration|mask|flux|cover|runoff"


def learn_prior(
    samples: Any,
    modes: int | None = None,
    var: str | None = None,
    select: Mapping[str, float] | None = None,
) -> Prior:
    """The mean, the leading modes and the diagonal remainder of a history.

    A cell needs a value in a quarter of the snapshots.

    Args:
        samples: A DataArray (time, y, x), a Dataset, file names or a glob.
        modes: Their number. Without it, that is cross-validated, and the season and the blended
            covariance are learned too.
        var: The variable, if several fit.
        select: A level of any further axis, such as `{"depth": 10}`.

    Returns:
        A prior for `analyse`, which can be saved.

    Examples:
        >>> import xarray as xr
        >>> values = np.arange(5.0)[:, None, None] * np.ones((2, 3))
        >>> grid = {"lat": [0, 1], "lon": [0, 1, 2]}
        >>> history = xr.DataArray(values, grid, ("time", "lat", "lon"), "ssh")
        >>> learn_prior(history, modes=1).covariance.shape
        (6, 6)
    """
    snapshots = read_snapshots(samples, var, select)
    _check_size(len(snapshots.values), snapshots.grid.size, modes)
    survey = _Survey.of(snapshots)
    if not survey.present.all():
        snapshots = snapshots.subset(survey.present)
    history, dates, count = snapshots.values, snapshots.dates, len(snapshots.values)
    prior = Prior(snapshots.grid.field(survey.mean), None, count, notes=survey.notes)
    if count == 1:
        return prior
    blended, sea = modes is None, np.isfinite(survey.mean)
    series = survey.series[survey.present]
    season = choose_season(dates, series) if blended else Season.none()
    weights = season.weights(dates.years if dates else np.zeros(count))
    networks = calibration.networks(prior.positions) if blended else np.zeros(0, int)
    filler = learn_filler(series, weights) if blended else None
    gram, probed = _second_pass(history, sea, Splitter(weights, filler), networks)

    most = min(MOST_MODES, max(5 * 10**7 // int(sea.sum()), 10)) if modes is None else modes
    values, vectors = np.linalg.eigh(gram) if most else (np.zeros(1), np.zeros((count, 1)))
    rounding = max(1e-13 * values[-1], 1e-24 * np.nansum(survey.mean**2))
    most = min(most, int((values > rounding).sum()))
    values, vectors = values[::-1][:most], vectors[:, ::-1][:, :most]
    patterns, level = _third_pass(history, sea, Splitter(weights, filler), values, vectors)
    prior.covariance = patterns
    if filler is not None:
        series, probed = filler(series), filler(probed.reshape(count, -1)).reshape(probed.shape)
        rest = anomalies(weights, series, regress(weights, series))
        prior.covariance = leading(patterns, len(season) + calibration.choose_modes(rest, most))
        prior.cross_validated = True
        guess, positions = calibration.first_guess(prior.positions), prior.positions[networks]
        prior.variability = Variability(
            patterns,
            season,
            calibration.calibrate(guess, positions, series, probed, weights, most),
            calibration.independent_snapshots(rest),
            dates.years if dates else np.zeros(0),
            vectors * np.sqrt(values),
            level - survey.mean[sea],
        )
        prior.notes += [dates.note] if dates and dates.note else []
    return prior


def _check_size(count: int, cells: int, modes: int | None) -> None:
    if modes is not None:
        as_count(f"--modes, for {count} snapshots,", modes, 0, min(count - 1, cells))
    if count > MOST_SNAPSHOTS:
        raise UserError(
            f"there are {count:,} snapshots and the limit is {MOST_SNAPSHOTS:,}; thin them in time"
        )
    require_memory(
        cells * (20 + (modes or 0)), f"a prior on {cells:,} cells", "use fewer --modes, or a region"
    )


def _over_blocks(
    history: Any, title: str, function: Callable[..., Any], masks: list[Array], *more: Any
) -> Iterator[Any]:
    """`function(block, *masks, *more)` for each block of cells (snapshots, cells), with its part
    of the masks. In order, and only a few at a time, on Dask's current scheduler."""
    if isinstance(history, np.ndarray):
        yield function(history, *masks, *more)
        return
    import dask

    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    width = 2 * max(sum(client.nthreads().values()), 1) if hasattr(client, "nthreads") else 2
    edges = np.cumsum([0, *history.chunks[1]])
    blocks = history.rechunk({0: -1}).to_delayed().ravel()
    tasks = [
        dask.delayed(function)(block, *(mask[low:high] for mask in masks), *more)
        for block, low, high in zip(blocks, edges[:-1], edges[1:], strict=True)
    ]
    for start in progress(range(0, len(tasks), width), desc=title, unit="batch"):
        yield from dask.compute(*tasks[start : start + width])


@dataclass
class _Survey:
    """The first pass."""

    mean: Array  # (cells,), NaN on land
    series: Array  # (snapshots, a sample of the sea cells)
    present: Array  # (snapshots,), whether each has any value
    notes: list[str]

    @classmethod
    def of(cls, snapshots: Snapshots) -> "_Survey":
        history, grid = snapshots.values, snapshots.grid
        least = min(len(history), max(2, len(history) // 4))
        placed = np.isfinite(grid.degrees.sum(axis=1))
        probes = -(-PROBES // (1 if isinstance(history, np.ndarray) else history.numblocks[1]))
        blocks = _over_blocks(history, "Reading snapshots", _survey_block, [placed], least, probes)
        means, zeros, series, presence = zip(*blocks, strict=True)
        survey = cls(np.concatenate(means), np.hstack(series), np.any(presence, axis=0), [])
        if np.isnan(survey.mean).all():
            raise UserError(f"no cell of {grid.variable} has a value in {least} or more snapshots")
        survey._find_land(np.concatenate(zeros), grid)
        return survey

    def _find_land(self, zero_share: Array, grid: Grid) -> None:
        """Many models store land as 0, but ice and rain are 0 at sea too."""
        always = (zero_share == 1) & np.isfinite(self.mean)
        others = ~always & np.isfinite(self.mean)
        names = f"{grid.variable} {grid.mask.attrs.get('standard_name')} {grid.label}"
        if not always.any() or not others.any() or re.search(OFTEN_ZERO, names, re.I):
            return
        if len(self.present) == 1:
            land = np.abs(self.mean[others]).min() > self.mean[others].std()
        else:
            land = zero_share[others].mean() < 0.02
        if land:
            self.mean[always] = np.nan
            self.series = self.series[:, (np.nan_to_num(self.series) != 0).any(axis=0)]
            self.notes.append(f"Note: {always.sum():,} cells are always 0, and count as land.")
        elif always.mean() > 0.05:
            self.notes.append(
                f"Warning: {always.sum():,} cells are always 0, and count as sea. If they are "
                "land, give them a fill value."
            )


def _survey_block(block: Array, placed: Array, least: int, probes: int) -> tuple[Any, ...]:
    present = np.isfinite(block)
    counts = present.sum(axis=0)
    sea = placed & (counts >= least)
    mean = np.where(sea, np.nansum(block, axis=0) / np.maximum(counts, 1), np.nan)
    zero_share = (block == 0).sum(axis=0) / np.maximum(counts, 1)
    cells = np.flatnonzero(sea)
    chosen = cells[np.linspace(0, len(cells) - 1, min(probes, len(cells))).astype(int)]
    return mean, zero_share, block[:, chosen], present.any(axis=1)


@dataclass
class Splitter:
    weights: Array  # of the season
    filler: Filler | None  # without one, a gap counts as the mean

    def __call__(self, block: Array, sea: Array) -> tuple[Array, Array, Array]:
        """The sea cells' mean and season, their anomalies, and how many values each has."""
        values = block if sea.all() else block[:, sea]
        counts = len(values) - np.isnan(values).sum(axis=0)
        values = self.filler(values) if self.filler else values
        coefficients = regress(self.weights, values)
        rest = anomalies(self.weights, values, coefficients)
        rest[np.isnan(rest)] = 0.0
        return coefficients, rest, counts


def _gram_block(block: Array, sea: Array, wanted: Array, split: Splitter) -> tuple[Array, Array]:
    rest = split(block, sea)[1]
    return rest @ rest.T, block[:, wanted]


def _second_pass(history: Any, sea: Array, split: Splitter, networks: Array) -> tuple[Array, Array]:
    """The Gram matrix of the anomalies, and the snapshots at the sea cells `networks`."""
    cells, index = np.unique(networks.ravel(), return_inverse=True)
    wanted = np.zeros(len(sea), bool)
    wanted[np.flatnonzero(sea)[cells]] = True
    gram, parts = np.zeros((len(history), len(history))), []
    for part, probed in _over_blocks(history, "Comparing them", _gram_block, [sea, wanted], split):
        gram += part
        parts.append(probed)
    return gram, np.hstack(parts)[:, index.reshape(networks.shape)]


def _patterns_block(block: Array, sea: Array, split: Splitter, mix: Array) -> tuple[Array, ...]:
    coefficients, rest, counts = split(block, sea)
    counts = np.full(len(counts), len(block)) if split.filler else counts
    variance = np.einsum("ij,ij->j", rest, rest) / np.maximum(counts - len(coefficients), 1)
    if split.filler:
        variance += split.filler.lost_variance(block[:, sea])
    return np.hstack([coefficients[1:].T, rest.T @ mix]), variance, coefficients[0]


def _third_pass(
    history: Any, sea: Array, split: Splitter, values: Array, vectors: Array
) -> tuple[LowRank, Array]:
    """The season's patterns and the modes, and the level that the season varies about."""
    n, first = int(sea.sum()), split.weights.shape[1]
    strengths = values / max(len(history) - 1 - first, 1)
    size = first + len(values)
    patterns = np.empty((n, size), np.float64 if n * size < 2e7 else np.float32)
    remainder, level, row = np.empty(n), np.empty(n), 0
    mix = vectors / np.sqrt(values)
    blocks = _over_blocks(history, "Computing modes", _patterns_block, [sea], split, mix)
    for block, variance, constant in blocks:
        rows = slice(row, row := row + len(block))
        patterns[rows], level[rows] = block, constant
        # The factor makes it exactly 0 where the modes explain all but rounding.
        remainder[rows] = (1 - 1e-13) * variance - block[:, first:] ** 2 @ strengths
    return LowRank(patterns, np.r_[np.ones(first), strengths], np.maximum(remainder, 0.0)), level
