"""What was learned from a history, and its file format."""

from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from roaf.estimator import LowRank
from roaf.estimator.core.checks import Array
from roaf.estimator.learning.blend import Blend, PointStatistics
from roaf.estimator.learning.season import Season
from roaf.estimator.lowrank import row_squares
from roaf.experiments.errors import UserError
from roaf.experiments.fields.grid import Grid
from roaf.experiments.fields.reading.grids import open_netcdf
from roaf.experiments.files import atomic

FORMAT = 2  # version 1 lacks all that `Variability` holds


@dataclass
class Variability:
    """All that the blended covariance needs. `patterns` has the season's columns first, each of
    variance 1, and then the modes of what is left."""

    patterns: LowRank
    season: Season
    blend: Blend
    independent: float  # the effective number of snapshots
    years: Array  # their dates, or empty
    amplitudes: Array  # (snapshots, modes), of each mode in each snapshot
    level: Array  # (cells,), the season's centre less the plain mean, which gaps can bias

    @property
    def seasonal(self) -> Array:
        return self.patterns.modes[:, : len(self.season)]

    def sites(self, positions: Array, season_known: bool) -> PointStatistics:
        first, remainder = len(self.season), np.asarray(self.patterns.diagonal)
        modes, strengths = self.patterns.modes[:, first:], self.patterns.variances[first:]
        variance = row_squares(modes, np.diag(np.sqrt(strengths))) + remainder
        season = self.seasonal[:, : 0 if season_known else first]
        typical = variance.mean(keepdims=True)
        return PointStatistics(
            positions, modes, season, variance, remainder, strengths[None], typical
        )


@dataclass
class Prior:
    """What `learn_prior` has learned from a history.

    Attributes:
        mean: (y, x), with NaN on land.
        covariance: Of the other cells, in C order. It is None for a single snapshot.
        snapshots: How many the history had.
        cross_validated: Whether the number of modes was chosen from the history.
        variability: The season and the blend, unless the number of modes was given.
        notes: What was assumed in reading the history.

    Examples:
        >>> import xarray as xr
        >>> values = np.arange(5.0)[:, None, None] * np.ones((2, 3))
        >>> grid = {"lat": [0, 1], "lon": [0, 1, 2]}
        >>> history = xr.DataArray(values, grid, ("time", "lat", "lon"), "ssh")
        >>> learn_prior(history, modes=1).save("prior.nc")
        >>> Prior.load("prior.nc").snapshots
        5
    """

    mean: xr.DataArray
    covariance: LowRank | None
    snapshots: int
    cross_validated: bool = False
    variability: Variability | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def grid(self) -> Grid:
        """Its cells are those at sea."""
        return Grid(self.mean.copy(data=np.isfinite(self.mean.values)))

    @property
    def sea(self) -> Array:
        return self.grid.mask.values

    @property
    def positions(self) -> Array:
        """(sea cells, 3), as unit vectors."""
        return self.grid.positions

    def save(self, path: str | Path) -> None:
        """As NetCDF, replacing any file of that name."""
        with atomic(Path(path)) as temporary:
            self.to_dataset().to_netcdf(temporary)

    def to_dataset(self) -> xr.Dataset:
        if self.covariance is None:
            raise UserError("--save-prior needs more than one snapshot")
        more = self.variability
        stored = more.patterns if more else self.covariance
        parts = {
            "mean": self.mean,
            "modes": (("sea_cell", "mode"), stored.modes),
            "variances": ("mode", stored.variances),
            "diagonal": ("sea_cell", stored.diagonal),
        }
        attributes = {
            "roaf_prior_format": FORMAT,
            "variable": self.grid.variable,
            "snapshots": self.snapshots,
            "cross_validated": int(self.cross_validated),
            "leading_modes": len(self.covariance.variances),
            "notes": "\n".join(self.notes),
        }
        if more:
            parts["season_centre"] = "wave", more.season.centre
            parts["season_whitening"] = ("wave", "season"), more.season.whitening
            parts["season_level"] = "sea_cell", more.level
            parts["years"] = "date", more.years
            parts["amplitudes"] = ("snapshot", "anomaly_mode"), more.amplitudes
            attributes |= {f"blend_{name}": value for name, value in asdict(more.blend).items()}
            attributes |= {"monthly": int(more.season.monthly), "independent": more.independent}
        return xr.Dataset(parts, attrs=attributes)

    @classmethod
    def load(cls, path: str | Path) -> "Prior":
        """Read what `save` wrote, in this release or an earlier one."""
        with open_netcdf(Path(path)) as file:
            version = file.attrs.get("roaf_prior_format")
            if version is None:
                raise UserError(f"{path} is not a prior from --save-prior; pass it as --samples")
            if version > FORMAT:
                raise UserError(f"{path} is a prior of format {version}, from a later release")
            try:
                return cls._from_dataset(file)
            except (KeyError, RuntimeError, ValueError) as error:
                raise UserError(f"{path} is a damaged prior ({error}); learn it again") from error

    @classmethod
    def _from_dataset(cls, file: xr.Dataset) -> "Prior":
        stated, more = file.attrs, None
        stored = LowRank(*(file[name].values for name in ("modes", "variances", "diagonal")))
        if "blend_length" in stated:
            waves = file["season_centre"].values, file["season_whitening"].values
            more = Variability(
                stored,
                Season(*waves, bool(stated["monthly"])),
                Blend(*(float(stated[f"blend_{part.name}"]) for part in fields(Blend))),
                float(stated["independent"]),
                file["years"].values,
                file["amplitudes"].values,
                file["season_level"].values,
            )
        return cls(
            file["mean"].load().rename(stated["variable"]),
            leading(stored, int(stated.get("leading_modes", len(stored.variances)))),
            int(stated["snapshots"]),
            bool(stated["cross_validated"]),
            more,
            str(stated.get("notes", "")).splitlines(),
        )


def leading(covariance: LowRank, count: int) -> LowRank:
    """The first modes, with the variance of the others moved to the diagonal."""
    if count >= len(covariance.variances):
        return covariance
    rest = row_squares(covariance.modes[:, count:], np.diag(np.sqrt(covariance.variances[count:])))
    modes, variances = covariance.modes[:, :count], covariance.variances[:count]
    return LowRank(modes, variances, covariance.diagonal + rest)
