import numpy as np
import pytest

from dfo_tune.numerics.surrogates.laplacian_kernel import interpolate


def test_it_follows_a_steep_rise_without_overshooting():
    points = np.array([[0], [0.5], [0.9], [0.99], [1], [1]])
    model = interpolate(points, points[:, 0] ** 100)
    assert model(points) == pytest.approx(points[:, 0] ** 100, abs=1e-5)
    assert model(np.linspace(0, 1, 500)[:, None]).min() > -1e-6
    assert model(np.linspace(0, 0.9, 50)[:, None]).max() < 0.05
