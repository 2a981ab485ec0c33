"""A prior learned from snapshots that need not fit in memory, and its file format."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np
import scipy.sparse as sp
import xarray as xr

from roaf.estimator import LowRank, estimate
from roaf.estimator.core.checks import Array, as_count
from roaf.estimator.core.memory import require_memory
from roaf.experiments.data.grids import open_netcdf, unmarked_fill_to_nan
from roaf.experiments.data.snapshots import as_snapshots
from roaf.experiments.errors import UserError
from roaf.experiments.files import atomic
from roaf.experiments.progress import progress

FORMAT = 1
MOST_SNAPSHOTS = 10_000  # their Gram matrix is decomposed whole
PROBES = 1500  # cells that cross-validation looks at


@dataclass
class Prior:
    """`mean` is (y, x), and NaN on land. `covariance` covers its other cells, in C order; it is
    None for a single snapshot."""

    mean: xr.DataArray
    covariance: LowRank | None
    snapshots: int
    cross_validated: bool = False

    def save(self, path: str | Path) -> None:
        """As NetCDF, replacing any file of that name."""
        with atomic(Path(path)) as temporary:
            self.to_dataset().to_netcdf(temporary)

    def to_dataset(self) -> xr.Dataset:
        if self.covariance is None:
            raise UserError("--save-prior needs more than one snapshot")
        parts = {
            "mean": self.mean,
            "modes": (("sea_cell", "mode"), self.covariance.modes),
            "variances": ("mode", self.covariance.variances),
            "diagonal": ("sea_cell", self.covariance.diagonal),
        }
        attributes = {
            "variable": str(self.mean.name),
            "snapshots": self.snapshots,
            "cross_validated": int(self.cross_validated),
        }
        return xr.Dataset(parts, attrs={"roaf_prior_format": FORMAT} | attributes)

    @classmethod
    def load(cls, path: str | Path) -> "Prior":
        with open_netcdf(Path(path)) as file:
            version = file.attrs.get("roaf_prior_format")
            if version is None:
                raise UserError(
                    f"{path} is not a prior from --save-prior; pass snapshots as --samples"
                )
            if version > FORMAT:
                raise UserError(
                    f"{path} is a prior of format {version}, from a later release of roaf"
                )
            try:
                covariance = LowRank(
                    *(file[name].values for name in ("modes", "variances", "diagonal"))
                )
                mean = file["mean"].load().rename(file.attrs["variable"])
                return cls(
                    mean,
                    covariance,
                    int(file.attrs["snapshots"]),
                    bool(file.attrs["cross_validated"]),
                )
            except (KeyError, RuntimeError, ValueError) as error:
                raise UserError(f"{path} is a damaged prior ({error}); learn it again") from error


def _anomalies(block: Array, least: int) -> tuple[Array, Array, Array, Array]:
    """A block's mean (NaN on land), and on its sea cells the anomalies, with 0 in gaps, and their
    variance; and which snapshots have any value."""
    values = unmarked_fill_to_nan(block).reshape(len(block), -1)
    missing = np.isnan(values)
    counts = len(values) - missing.sum(axis=0)
    values[missing] = 0.0
    mean = np.where(counts >= least, values.sum(axis=0) / np.maximum(counts, 1), np.nan)
    values -= mean
    values[missing] = 0.0
    values = values if (sea := counts >= least).all() else values[:, sea]
    variance = np.einsum("ij,ij->j", values, values) / np.maximum(counts[sea] - 1, 1)
    return mean, values, variance, ~missing.all(axis=1)


def _moments(block: Array, least: int, probes: int) -> tuple[Array, ...]:
    mean, anomalies, variance, present = _anomalies(block, least)
    chosen = np.unique(
        np.linspace(0, anomalies.shape[1] - 1, min(probes, anomalies.shape[1])).astype(int)
    )
    return mean, variance, anomalies[:, chosen], present, anomalies @ anomalies.T


def _patterns(block: Array, least: int, weights: Array) -> Array:
    return _anomalies(block, least)[1].T @ weights


def _over_blocks(
    field: xr.DataArray, title: str, function: Callable[..., Any], *arguments: Any
) -> Iterator[Any]:
    """In order, and only a few at a time, on Dask's current scheduler."""
    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    width = 2 * max(sum(client.nthreads().values()), 1) if hasattr(client, "nthreads") else 2
    blocks = field.data.to_delayed().ravel()
    for start in progress(range(0, len(blocks), width), desc=title, unit="batch"):
        yield from dask.compute(
            *(dask.delayed(function)(block, *arguments) for block in blocks[start : start + width])
        )


def learn_prior(
    samples: Any,
    modes: int | None = None,
    var: str | None = None,
    select: Mapping[str, float] | None = None,
) -> Prior:
    """The mean, the leading `modes` and the diagonal remainder, in two passes over the snapshots.

    Without `modes`, their number is cross-validated. A cell needs a value in a quarter of the
    snapshots, and its gaps count as the mean.
    """
    field = as_snapshots(samples, var, select or {})
    count, cells = len(field), field[0].size
    if modes is not None:
        as_count(f"--modes, for {count} snapshots,", modes, 0, min(count - 1, cells))
    if count > MOST_SNAPSHOTS:
        raise UserError(
            f"there are {count:,} snapshots and the limit is {MOST_SNAPSHOTS:,}; thin them in time"
        )
    require_memory(
        cells * (20 + (modes or 0)), f"a prior on {cells:,} cells", "use fewer --modes, or a region"
    )
    least = min(count, max(2, count // 4))
    gram, parts = np.zeros((count, count)), []
    for *part, block_gram in _over_blocks(
        field, "Reading snapshots", _moments, least, -(-PROBES // field.data.npartitions)
    ):
        gram += block_gram
        parts.append(part)
    mean, variance, probes = (
        np.concatenate([part[i] for part in parts], axis=-1) for i in range(3)
    )
    present, n = np.any([part[3] for part in parts], axis=0), len(variance)
    if n == 0:
        raise UserError(f"no cell of {field.name} has a value in {least} or more snapshots")
    described = {
        key: field.attrs[key]
        for key in ("units", "long_name", "standard_name")
        if key in field.attrs
    }
    coordinates = {
        name: (c.dims, c.values, {k: v for k, v in c.attrs.items() if k != "bounds"})
        for name, c in field.coords.items()
    }
    average = xr.DataArray(
        mean.reshape(field.shape[1:]), coordinates, field.dims[1:], field.name, described
    )
    if (count := int(present.sum())) == 1:
        return Prior(average, None, 1)

    m = choose_modes(probes[present], min(100, max(5 * 10**7 // n, 10))) if modes is None else modes
    values, vectors = np.linalg.eigh(gram) if m else (np.zeros(1), np.zeros((len(gram), 1)))
    m = min(m, int((values > 1e-13 * values[-1]).sum()))
    values, vectors = values[::-1][:m], vectors[:, ::-1][:, :m]
    patterns, row = np.empty((n, m), np.float64 if n * m < 2e7 else np.float32), 0
    for block in (
        _over_blocks(field, "Computing modes", _patterns, least, vectors / np.sqrt(values))
        if m
        else ()
    ):
        patterns[row : row + len(block)] = block
        variance[row : row + len(block)] *= (
            1 - 1e-13
        )  # what rounding leaves of an explained cell is 0
        variance[row : row + len(block)] -= block**2 @ values / (count - 1)
        row += len(block)
    covariance = LowRank(patterns, values / (count - 1), np.maximum(variance, 0.0))
    return Prior(average, covariance, count, modes is None)


def choose_modes(anomalies: Array, most: int) -> int:
    """The fewest modes whose error is within 1% of the best, in rebuilding held-out snapshots.

    Each of five runs of consecutive snapshots is held out in turn, and rebuilt from a tenth of
    the cells.
    """
    anomalies = anomalies[:: 1 + len(anomalies) // 1000]
    count, n = anomalies.shape
    folds = np.array_split(np.arange(count), min(5, count))
    most = min(most, count - len(folds[0]) - 2, n - 1)
    if most < 2:
        return 1
    candidates = np.unique(np.geomspace(1, most, 16).round().astype(int))
    errors, rng = np.zeros(len(candidates)), np.random.default_rng(0)
    for fold in folds:
        training = np.delete(anomalies, fold, axis=0)
        held_out, widest = (
            anomalies[fold] - training.mean(axis=0),
            LowRank.from_samples(training, most),
        )
        H = sp.eye_array(n, format="csr")[
            rng.choice(n, max(n // 10, min(n // 2, 10)), replace=False)
        ]
        for i, m in enumerate(candidates):
            rest = widest.diagonal + widest.modes[:, m:] ** 2 @ widest.variances[m:]
            K = estimate(
                H, np.zeros(H.shape[0]), LowRank(widest.modes[:, :m], widest.variances[:m], rest)
            ).gain()
            errors[i] += np.sum((held_out @ H.T @ K.T - held_out) ** 2)
    return int(candidates[np.argmax(errors <= 1.02 * errors.min() + 1e-12 * errors.max())])
