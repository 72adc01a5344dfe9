import numpy as np
import pytest
from scipy import integrate, stats

from dfo_tune.numerics.gaussian_process.improvement import log_expected_improvement
from dfo_tune.numerics.gaussian_process.warping import Warp
from dfo_tune.numerics.gradients.estimates import rademacher, simplex_gradient, two_point_gradient
from dfo_tune.numerics.statistics.means import mean_and_stderr, worse_than_leader


def test_two_point_estimates_average_to_the_gradient():
    rng, x, weights = np.random.default_rng(0), np.array([1.0, -2.0, 0.5]), np.array([1, 2, 3])
    chords = [x + np.outer([0.1, -0.1], rademacher(rng, 3)) for _ in range(4000)]
    estimates = [two_point_gradient(ends, ends**2 @ weights) for ends in chords]
    assert np.mean(estimates, axis=0) == pytest.approx(2 * weights * x, abs=0.4)


def test_the_simplex_gradient_of_a_plane_is_exact():
    vertices = np.random.default_rng(0).random((4, 3))
    assert simplex_gradient(vertices, vertices @ [3, -1, 2] + 7) == pytest.approx([3, -1, 2])


def test_the_standard_error_is_scipys_and_skips_failures():
    assert mean_and_stderr([1, 2, np.inf, 6]) == pytest.approx((3, stats.sem([1, 2, 6])))


@pytest.mark.parametrize("seed", range(10))
def test_two_arms_are_compared_as_by_scipys_paired_test(seed):
    losses = np.random.default_rng(seed).normal([[0], [0.8]], 1, (2, 8))
    expected = stats.ttest_rel(*losses).pvalue / 2 < 0.05
    assert worse_than_leader(losses, 0.05).any() == expected


@pytest.mark.parametrize("gain", [-12, -1, 0, 3, 30])
def test_expected_improvement_matches_its_integral(gain):
    exact = integrate.quad(lambda g: g * stats.norm.pdf(g, gain, 2), 0, 60, epsabs=0)[0]
    assert log_expected_improvement(np.array([gain]), np.array([4.0])) == pytest.approx(
        np.log(exact)
    )


def test_expected_improvement_still_ranks_hopeless_points():
    values = log_expected_improvement(-np.logspace(0, 9, 50), np.ones(50))
    assert (np.diff(values) < 0).all()


def test_warping_keeps_order_ignores_units_and_puts_failures_last():
    losses = np.append(np.sort(np.random.default_rng(0).lognormal(0, 4, 30)), np.inf)
    warped = Warp(losses)(losses)
    assert (np.diff(warped) > 0).all()
    assert np.abs(warped).max() < 5
    assert Warp(1e6 * losses + 3)(1e6 * losses + 3) == pytest.approx(warped)
    assert [Warp(losses).invert(value) for value in warped[:-1]] == pytest.approx(losses[:-1])
