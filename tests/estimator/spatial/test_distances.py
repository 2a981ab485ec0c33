import numpy as np
import pytest
from scipy.special import gamma, kv

from roaf.estimator.spatial import optimal_interpolation
from roaf.estimator.spatial.correlations import matern_mix
from roaf.estimator.spatial.geometry import Geometry, chords, unit_vectors
from roaf.estimator.spatial.optimal_interpolation import ExponentialField, interpolate
from roaf.estimator.spatial.taper import Taper, gaspari_cohn


def test_chords_of_known_angles_alone_and_in_a_batch():
    points = unit_vectors(np.array([0.0, 60, 180, 0]), np.array([0.0, 0, 0, 90]))
    expected = 6371 * np.array([[0, 1, 2, 2**0.5]])
    np.testing.assert_allclose(chords(points[:1], points), expected)
    np.testing.assert_allclose(chords(points[None, :1], points[None]), [expected])


def test_the_mix_is_of_two_matern_correlations():
    def matern(x, order):
        return 2 ** (1 - order) / gamma(order) * x**order * kv(order, x)

    d = np.linspace(1, 900, 20)
    expected = (matern(d / 200, 0.5) + 3 * matern(3 * d / 200, 2.5)) / 4
    np.testing.assert_allclose(matern_mix(d, 200, 3), expected)


@pytest.mark.parametrize("period", [None, [10, None]])
def test_a_point_with_no_depth_is_near_to_every_level(period):
    geometry, rng = Geometry(period, vertical_scale=2.0), np.random.default_rng(0)
    cells, observed = rng.uniform(0, 10, (2, 30, 2))
    observed[::3, 1] = cells[::7, 1] = np.nan
    along, down = np.abs(cells[:, None] - observed).transpose(2, 0, 1)
    along = np.minimum(along, 10 - along) if period else along
    distances = np.where(np.isnan(down), along, np.hypot(along, 2 * down))
    cells, observed = geometry.points(cells), geometry.points(observed)
    np.testing.assert_allclose(geometry.pairwise(cells, observed), distances)
    taper = Taper(geometry, cells, observed, 1.5)
    weights = np.vstack([block.toarray() for _, block in taper.blocks()])
    np.testing.assert_allclose(weights, np.vectorize(gaspari_cohn)(distances / 1.5), atol=1e-12)
    with pytest.raises(ValueError, match="two batches"):
        taper.between.toarray()
    columns = Taper(geometry, cells, observed[::3], 1.5).between.toarray()
    assert np.linalg.eigvalsh(columns).min() > 0 and (columns.diagonal() == 1).all()


def test_local_solves_are_close_to_the_global_one(monkeypatch):
    rng = np.random.default_rng(0)
    cells, observed = (
        ExponentialField(unit_vectors(*rng.uniform(0, 20, (2, count))), np.ones(count), 300)
        for count in (3000, 1200)
    )
    z = np.sin(30 * observed.positions[:, 1]) + 0.3 * rng.normal(size=1200)
    arguments = ExponentialField.covariance, cells, observed, z, np.full(1200, 0.1)
    whole = interpolate(*arguments)
    monkeypatch.setattr(optimal_interpolation, "MOST_WORK", 0)
    local = interpolate(*arguments)
    assert 0 < np.std(local[0] - whole[0]) < 0.01 and np.abs(local[1] - whole[1]).max() < 0.01
