import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from dfo_tune.numerics.geometry.stencils import quadratic_stencil
from dfo_tune.numerics.surrogates import models
from dfo_tune.numerics.surrogates.interpolation import CubicKernel, Interpolation, QuadraticKernel

N = 3
WEIGHTS = np.array([1.0, -0.7, 0.4])
kernels = pytest.mark.parametrize("kernel", [QuadraticKernel(), CubicKernel()], ids=type)


def smooth(points):
    return np.exp(points @ WEIGHTS)


def cloud(size, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (size, N))


@pytest.mark.parametrize(
    ("kind", "size", "order"),
    [
        (models.LinearModel, 4, 1),
        (models.LeastNormModel, 7, 1),
        (models.LeastChangeModel, 7, 1),
        (models.RadialModel, 12, 1),
        (models.FullQuadraticModel, 10, 2),
        (models.RegressionModel, 16, 2),
    ],
)
def test_the_gradients_error_falls_at_the_fully_linear_or_quadratic_rate(kind, size, order):
    def error(radius):
        points = radius * cloud(size)
        model = kind(points, smooth(points), radius)
        return np.linalg.norm(model.quadratic.gradient - smooth(model.x) * WEIGHTS)

    assert np.log10(error(0.3) / error(0.03)) == pytest.approx(order, abs=0.3)


def test_a_regression_averages_out_noise_that_interpolation_follows():
    def error(kind, size, seed):
        points = cloud(size, seed)
        losses = (points**2).sum(axis=1) + np.random.default_rng(seed).normal(0, 0.01, size)
        return np.linalg.norm(kind(points, losses, 1.0).quadratic.hessian - 2 * np.eye(N))

    fitted = np.median([error(models.RegressionModel, 16, seed) for seed in range(20)])
    exact = np.median([error(models.FullQuadraticModel, 10, seed) for seed in range(20)])
    assert fitted < exact / 2


def test_the_least_norm_hessian_is_that_of_a_pseudoinverse():
    points = cloud(7)
    off_plane = np.linalg.svd(np.c_[np.ones(7), points])[0][:, N + 1 :].T
    products = np.einsum("ij,ik->ijk", points, points).reshape(7, -1) / 2
    expected = np.linalg.pinv(off_plane @ products) @ off_plane @ smooth(points)
    model = models.LeastNormModel(points, smooth(points), 1.0)
    assert model.quadratic.hessian.ravel() == pytest.approx(expected)


def test_least_change_remembers_curvature_that_its_points_no_longer_show():
    n, rng = 14, np.random.default_rng(0)

    def error(kind):
        points = np.vstack([np.zeros(n), np.eye(n)])
        model = kind(points, (points**2).sum(axis=1), 1.0)
        for x in rng.normal(size=(600, n)):
            size = len(model.losses)
            model.learn(x, x @ x, 3.0, replaces=rng.integers(1, size) if size > 2 * n else None)
        probes = rng.normal(size=(50, n))
        return np.abs(model.predict(probes) - (probes**2).sum(axis=1)).mean()

    assert error(models.LeastChangeModel) < error(models.LeastNormModel) / 5


def test_the_radial_function_is_scipys():
    points, probes = cloud(15), cloud(5, seed=1)
    system = Interpolation(CubicKernel(), points)
    expected = RBFInterpolator(points, smooth(points), kernel="cubic", degree=1)
    coefficients = system.fit(smooth(points))
    assert system.values(coefficients, points) == pytest.approx(smooth(points))
    assert system.values(coefficients, probes) == pytest.approx(expected(probes))


def test_a_radial_model_keeps_more_old_points_than_a_quadratic_could_fit():
    points = cloud(19)
    model = models.RadialModel(points[:4], smooth(points[:4]), 1.0)
    for x in points[4:]:
        model.learn(x, smooth(x), 1.0)
    assert np.array_equal(model.points, points)


@kernels
def test_updates_keep_the_lagrange_functions_exact(kernel):
    system = Interpolation(kernel, cloud(5))
    for turn, u in enumerate(cloud(40, seed=1)):
        new = system.examine(u)
        if turn < 4:
            system.add(new)
        else:
            system.replace(np.abs(new.exchanges).argmax(), new)
    table = [system.values(system.lagrange(i), system.points) for i in range(9)]
    assert np.array(table) == pytest.approx(np.eye(9), abs=1e-8)


@kernels
def test_an_expansion_has_the_functions_derivatives(kernel):
    system, u, h = Interpolation(kernel, cloud(8)), np.array([0.1, 0.2, -0.3]), 1e-4
    coefficients = system.fit(smooth(system.points))
    gradient, hessian = system.expand(coefficients, u)
    ahead, behind = (system.values(coefficients, u + side * np.eye(N)) for side in (h, -h))
    assert gradient == pytest.approx((ahead - behind) / (2 * h), abs=1e-6)
    bends = (ahead + behind - 2 * system.values(coefficients, u)) / h**2
    assert hessian.diagonal() == pytest.approx(bends, abs=1e-4)


def test_a_substitute_mends_a_set_that_is_nearly_flat():
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, 0.5, 1e-3]])
    model = models.LinearModel(points, np.arange(4.0), 1.0)
    ball = cloud(500) / np.sqrt(N)

    def poisedness():
        return max(np.abs(model.lagrange(i, ball)).max() for i in range(4))

    assert poisedness() > 500
    model.learn(model.substitute(3, 1.0), 3.0, 1.0, replaces=3)
    assert poisedness() < 3


@pytest.mark.parametrize("x", [[0, 0, 0], [1, 0.5, 0.99]])
def test_a_stencil_on_or_near_bounds_stays_inside_and_fixes_a_quadratic(x):
    points = quadratic_stencil(np.array(x, float), 0.3, 10, np.zeros(N), np.ones(N))
    assert 0 <= points.min() <= points.max() <= 1
    model = models.FullQuadraticModel(points, (points @ WEIGHTS) ** 2, 0.3)
    assert model.quadratic.hessian == pytest.approx(2 * np.outer(WEIGHTS, WEIGHTS))
