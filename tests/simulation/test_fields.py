import numpy as np
import pytest
from scipy.special import k1
from scipy.stats import kstest

import pysae
from pysae.simulation import icar_field, matern_field


def test_matern_field_is_normal_with_the_matern_covariance_in_every_direction(districts):
    plane, steps = districts.plane, np.array([0, 0.1, 0.3, 0.6, 1.0, 2.0])
    lon, lat = plane.lon + np.r_[steps, 0 * steps], plane.lat + np.r_[0 * steps, steps]
    rng = np.random.default_rng(1)
    draws = np.array([matern_field(districts, lon, lat, range=110, seed=rng) for _ in range(3000)])
    points = plane.project(lon, lat)
    scaled = np.maximum(np.sqrt(8) * np.hypot(*(points - points[0]).T) / 110, 1e-9)
    expected = scaled * k1(scaled)
    error = np.sqrt((1 + expected**2) / len(draws))
    assert (np.abs(draws[:, 0] @ draws / len(draws) - expected) < 3.5 * error).all()
    # Differences over short distances show the smoothness.
    assert np.var(draws[:, 1] - draws[:, 0]) == pytest.approx(2 * (1 - expected[1]), rel=0.1)
    assert kstest(draws[:, 3], "norm").pvalue > 0.01


def test_a_place_has_one_value_whichever_others_are_asked_for(districts):
    lon, lat = np.random.default_rng(0).uniform([-29, -1], [-26, 1], (700, 2)).T
    every = matern_field(districts, lon, lat, range=50, seed=3)
    some = matern_field(districts, lon[::-9], lat[::-9], range=50, seed=3)
    np.testing.assert_allclose(some, every[::-9], atol=1e-5)


def test_icar_field_is_scaled_and_centred_on_each_component():
    areas = pysae.Areas(neighbours=[("a", "b"), ("b", "c"), ("d", "e"), ("f", None)])
    rng = np.random.default_rng(1)
    draws = np.array([icar_field(areas, seed=rng) for _ in range(2000)])
    expected = np.eye(6)
    expected[:3, :3] = np.array([[5, -1, -4], [-1, 2, -1], [-4, -1, 5]]) / 50 ** (1 / 3)
    expected[3:5, 3:5] = [[1, -1], [-1, 1]]
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.13)
    np.testing.assert_allclose(draws[:, :3].sum(axis=1), 0, atol=1e-12)


def test_a_field_refuses_a_bad_range_or_place(districts):
    with pytest.raises(pysae.InputError, match="positive distance in kilometres"):
        matern_field(districts, [-27], [0], range=0)
    with pytest.raises(pysae.InputError, match="every place's `lon` and `lat`"):
        matern_field(districts, [np.nan], [0], range=10)
