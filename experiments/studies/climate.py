"""How energetic the ocean is, measured as altimetry measures the real one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from roaf.estimator.core.checks import Array, as_number
from roaf.estimator.spatial.geometry import Geometry
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.grids import open_netcdf
from roaf.experiments.files import expand
from roaf.experiments.result import Result
from roaf.experiments.studies.ocean import control_run
from roaf.models import Ocean

EDDY_SCALE = 100.0  # km: the standard deviation of the smoothing that eddies are measured against


def energy(ssh: Array, speed: Array, spacing: tuple[float, float]) -> dict[str, float]:
    """Statistics of maps (..., y, x) in m and m/s, whose cells are `spacing` km apart in y and x.

    `eddy_ssh` is the standard deviation of what a Gaussian smoothing leaves out. NaN is land.
    """
    sea = np.isfinite(ssh)

    def smooth(maps: Array) -> Array:
        return gaussian_filter(maps, EDDY_SCALE / np.array(spacing), mode="constant", axes=(-2, -1))

    large_scale = smooth(np.where(sea, ssh, 0.0))[sea] / smooth(sea.astype(float))[sea]
    return {
        "speed_rms": float(np.nanmean(speed**2) ** 0.5),
        "speed_median": float(np.nanmedian(speed)),
        "speed_p99": float(np.nanpercentile(speed, 99)),
        "eddy_ssh": float(np.std(ssh[sea] - large_scale)),
    }


@dataclass(kw_only=True)
class Climate:
    """The energy of the control run's states, from which the twin experiments start.

    `data` is a NetCDF map of altimetry to set beside it, with the Copernicus Marine Service's
    names: `adt`, `ugos` and `vgos` on `latitude` and `longitude`.
    """

    spin_up_years: float = 4.0
    data: str | None = None

    def __post_init__(self) -> None:
        as_number("spin_up_years", self.spin_up_years)

    def check(self, model: Ocean) -> None:
        if not isinstance(model, Ocean):
            raise ValueError("experiment=climate needs model=ocean")
        if self.data is not None:
            _altimetry(self.data)

    def run(self, seed: int, model: Ocean, **_: Any) -> Result:
        states = control_run(model, self.spin_up_years)
        ssh, speed = model.ssh(states), _surface_speed(model, states)
        cell = model.dx / 1e3
        metrics = energy(ssh, speed, (cell, cell))
        fields = {"ssh": ssh[-1], "speed": speed[-1], "spacing": np.array([cell, cell])}
        if self.data is not None:
            observed = _altimetry(self.data)
            metrics |= {f"observed_{name}": value for name, value in energy(**observed).items()}
            fields |= {f"observed_{name}": np.asarray(value) for name, value in observed.items()}
        return Result(metrics | {"rms": metrics["speed_rms"]}, fields=fields)


def _surface_speed(model: Ocean, states: Array) -> Array:
    """The top layer's speed at the cells' centres. The last face of a row or column is a wall,
    with no flow, and so stands in for the opposite wall too."""
    east, north = model.fields(states)[:, 1, 0], model.fields(states)[:, 2, 0]
    return np.hypot(east + np.roll(east, 1, axis=2), north + np.roll(north, 1, axis=1)) / 2


def _altimetry(pattern: str) -> dict[str, Any]:
    """The arguments of `energy`, from a file with one map."""
    path, *others = expand(pattern)
    with open_netcdf(path) as dataset:
        names = "adt", "ugos", "vgos", "latitude", "longitude"
        if absent := [name for name in names if name not in dataset.variables]:
            raise UserError(f"{path} has no {', '.join(absent)}; altimetry needs all of {names}")
        maps = dataset[["adt", "ugos", "vgos"]].squeeze(drop=True).load()
    if others or set(maps.dims) != {"latitude", "longitude"}:
        raise UserError(f"{pattern} must hold one map, on the axes latitude and longitude")
    if (units := maps.adt.attrs.get("units", "m")) != "m":
        raise UserError(f"adt in {path} must be in m, not in {units}")
    maps = maps.sortby(["latitude", "longitude"]).transpose("latitude", "longitude")
    north, east = (float(np.median(np.diff(maps[axis]))) for axis in ("latitude", "longitude"))
    sphere, middle = Geometry(sphere=True), float(maps.latitude.mean())
    cell = sphere.points([[0, middle], [0, middle + north], [east, middle]])
    return {
        "ssh": maps.adt.values,
        "speed": np.hypot(maps.ugos.values, maps.vgos.values),
        "spacing": tuple(sphere.distance(cell[0], cell[1:])),
    }
