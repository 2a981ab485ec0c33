"""Benchmarks of optimal interpolation."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.spatial.geometry import EARTH, unit_vectors
from roaf.estimator.spatial.optimal_interpolation import ExponentialField, interpolate
from roaf.experiments.bench.timing import Case, Pair

LENGTH, NOISE = 300.0, 0.1  # km, and a variance
NEIGHBOURS = 12  # for the peers; more would slow them down


def _field(points: Array) -> Array:
    """A random field of variance 1 whose correlation is exp(−chord / LENGTH), by random waves."""
    rng = np.random.default_rng(0)
    waves = rng.normal(size=(3, 400)) / np.abs(rng.normal(size=400)) * EARTH / LENGTH
    phases = rng.uniform(0, 2 * np.pi, 400)
    parts = [np.cos(part @ waves + phases).sum(axis=1) for part in np.array_split(points, 50)]
    return np.concatenate(parts) / 200**0.5


def _pair(side: int, p: int, peer: str) -> Pair:
    """Each gives a mean and a variance. roaf's error against the truth must be no larger."""
    rng, extent = np.random.default_rng(1), side / 10
    lon, lat = np.meshgrid(np.linspace(0, extent, side), np.linspace(-extent / 2, extent / 2, side))
    x, y = rng.uniform(0, extent, p), rng.uniform(-extent / 2, extent / 2, p)
    truth = _field(unit_vectors(lon.ravel(), lat.ravel()))
    z = _field(unit_vectors(x, y)) + NOISE**0.5 * rng.normal(size=p)
    errors = {}

    def ours() -> Array:
        cells = ExponentialField(unit_vectors(lon.ravel(), lat.ravel()), np.ones(side**2), LENGTH)
        observed = ExponentialField(unit_vectors(x, y), np.ones(p), LENGTH)
        return interpolate(ExponentialField.covariance, cells, observed, z, np.full(p, NOISE))[0]

    def gridpp() -> Array:
        import gridpp

        gridpp.set_omp_threads(1)
        # It has no exponential, so it gets its nearest shape, and more noise to make up for it.
        structure = gridpp.SoarStructure(1e3 * LENGTH / 3)
        zeros, ones = np.zeros(lon.shape), np.ones(lon.shape)
        return gridpp.optimal_interpolation_full(
            gridpp.Grid(lat, lon), zeros, ones, gridpp.Points(y, x), z, np.full(p, 1.5 * NOISE),
            np.zeros(p), np.ones(p), structure, NEIGHBOURS,
        )[0]  # fmt: skip

    def pykrige() -> Array:
        from pykrige.ok import OrdinaryKriging

        model = {"psill": 1.0, "range": 3 * np.degrees(LENGTH / EARTH), "nugget": NOISE}
        kriging = OrdinaryKriging(x, y, z, "exponential", model, coordinates_type="geographic")
        mean, _ = kriging.execute(
            "grid", lon[0], lat[:, 0], backend="C", n_closest_points=NEIGHBOURS
        )
        return mean

    def agree(mine: Array, theirs: Array) -> bool:
        for name, field in ("roaf", mine), ("peer", theirs):
            errors[name] = np.sqrt(np.mean((np.ravel(field) - truth) ** 2))
        return bool(0.8 * errors["peer"] < errors["roaf"] <= 1.005 * errors["peer"])

    note = "RMS error {roaf:.3f}, and the peer's {peer:.3f}"
    return Pair(
        ours, {"gridpp": gridpp, "PyKrige": pykrige}[peer], agree, lambda _: note.format(**errors)
    )


def cases(quick: bool) -> Iterator[Case]:
    sizes = [(200, 4000, "PyKrige"), (200, 4000, "gridpp"), (500, 25_000, "gridpp")]
    for side, p, peer in [(30, 90, "PyKrige"), (30, 90, "gridpp")] if quick else sizes:
        work = f"Optimal interpolation, {side**2:,} cells, {p:,} observations"
        yield Case(
            "interpolation", work, side**2, peer, partial(_pair, side, p, peer), peer.lower()
        )
