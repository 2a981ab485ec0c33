"""Rebuild a file's later snapshots from a few cells, with a prior learned from its earlier ones."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from roaf.estimator import LowRank, estimate
from roaf.estimator.core.checks import Array, as_count, as_number
from roaf.experiments.fields.reading.grids import is_axis
from roaf.experiments.fields.reading.snapshots import read_arrays_of_any_shape
from roaf.experiments.result import Result


@dataclass
class Reconstruct:
    """`rms` (modes plus diagonal) and `rms_truncated` (algorithm 24) are over all cells and test
    snapshots. `rms_mean` is that of the training mean, and `coverage` the share within 2σ."""

    data: str | None = None
    var: str | None = None
    m: int = 20
    sensors: int = 30
    noise_std: float = 0.0
    train_share: float = 0.75

    def __post_init__(self) -> None:
        if self.data is None:
            raise ValueError("reconstruct needs data=FILE.nc, a NetCDF file of snapshots")
        as_number("noise_std", self.noise_std)
        as_number("train_share", self.train_share, 0, 1, strict=True)
        self._field = read_arrays_of_any_shape(self.data, self.var, "experiment.var")
        self._valid = np.isfinite(self._field.values).all(axis=0)
        count, n = len(self._field), int(self._valid.sum())
        self._split = int(self.train_share * count)
        if not 2 <= self._split < count:
            raise ValueError(
                f"train_share={self.train_share} of the {count} snapshots in {self.data} must "
                "leave at least two to learn from and one to test on"
            )
        if n == 0:
            raise ValueError(f"no cell of {self.data} has a value in every snapshot")
        as_count("m", self.m, 1, min(self._split - 1, n))
        as_count("sensors", self.sensors, 1, n)

    def run(self, seed: int) -> Result:
        snapshots = self._field.values[:, self._valid]
        training, truths = snapshots[: self._split], snapshots[self._split :]
        mean, n = training.mean(axis=0), truths.shape[1]
        prior = LowRank.from_samples(training, self.m)
        cells = np.round(np.linspace(0, n - 1, self.sensors)).astype(int)
        H = sp.eye_array(n, format="csr")[cells]
        noise = np.random.default_rng(seed).normal(0, self.noise_std, (len(truths), len(cells)))
        innovations = truths[:, cells] + noise - mean[cells]

        # The sensors stay put, so one gain serves every snapshot.
        problem = (H, np.zeros(len(cells)), prior, None, self.noise_std**2)
        full, truncated = estimate(*problem), estimate(*problem, rank=self.m, remainder=False)
        errors = mean + innovations @ full.gain().T - truths
        rounding = 1e-9 * np.abs(truths).max()  # an exactly observed cell has no spread at all
        metrics = {
            "rms": _rms(errors),
            "rms_truncated": _rms(mean + innovations @ truncated.gain().T - truths),
            "rms_mean": _rms(mean - truths),
            "coverage": float(np.mean(np.abs(errors) <= 2 * np.sqrt(full.variance) + rounding)),
        }
        maps = {"truth": truths[-1], "estimate": truths[-1] + errors[-1], "sensors": H.sum(axis=0)}
        curves = {"rms_snapshot": np.sqrt(np.mean(errors**2, axis=1))}
        return Result(metrics, curves, self._maps(maps))

    def _maps(self, vectors: dict[str, Array]) -> dict[str, Array]:
        """Each vector on the first horizontal level of the grid, with its axes and units."""
        grid = self._field[0]
        while grid.ndim < 2:
            grid = grid.expand_dims(f"row{grid.ndim}")
        rank = {
            dim: is_axis("latitude", dim, grid[dim].attrs)
            + 2 * is_axis("longitude", dim, grid[dim].attrs)
            for dim in grid.dims
        }
        *others, y, x = sorted(grid.dims, key=lambda dim: rank[dim])
        fields = {}
        for name, vector in vectors.items():
            values = np.full(self._valid.shape, np.nan)
            values[self._valid] = vector
            level = grid.copy(data=values.reshape(grid.shape)).isel(dict.fromkeys(others, 0))
            fields[name] = level.transpose(y, x).values
        for name, dim in ("x", x), ("y", y):
            numeric = grid[dim].dtype.kind in "fiu"
            fields[name] = grid[dim].values if numeric else np.arange(grid.sizes[dim])
            fields[f"{name}_label"] = np.array(f"{dim} ({grid[dim].attrs.get('units', 'index')})")
        return fields | {
            "name": np.array(str(grid.name)),
            "units": np.array(str(grid.attrs.get("units", ""))),
        }


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))
