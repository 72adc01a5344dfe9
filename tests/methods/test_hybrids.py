import zlib

import numpy as np
import pytest
from scipy import optimize

from dfo_tune import LineSearch, minimize
from dfo_tune.numerics.gradients.noise import noise_level
from dfo_tune.numerics.gradients.quasi_newton import QuasiNewton


def jitter(x):
    """Give a standard normal number that is always the same for one point."""
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()


def max_of_quadratics(x):
    """Lemaréchal's MAXQUAD in 10 variables, whose minimum is -0.8414083."""
    i = np.arange(1, 11)
    values = []
    for k in range(1, 6):
        upper = np.triu(np.exp(i[:, None] / i) * np.cos(np.outer(i, i)) * np.sin(k), 1)
        matrix = upper + upper.T
        matrix += np.diag(i / 10 * abs(np.sin(k)) + np.abs(matrix).sum(axis=1))
        values.append(x @ matrix @ x - np.exp(i / k) * np.sin(i * k) @ x)
    return max(values)


@pytest.mark.parametrize("deviation", [1e-9, 1e-3])
def test_the_noise_level_is_found_beneath_a_smooth_trend(deviation):
    rng, trend = np.random.default_rng(0), np.exp(1e-4 * np.arange(7))
    levels = [noise_level(trend + rng.normal(0, deviation, 7)) for _ in range(100)]
    assert levels.count(None) < 10
    assert np.median([level for level in levels if level]) == pytest.approx(deviation, rel=0.3)


def test_a_spacing_that_cannot_show_the_noise_is_reported():
    assert noise_level(np.ones(7)) == 0
    assert noise_level(np.exp(np.arange(7.0))) is None


def test_the_quasi_newton_step_is_newtons_after_conjugate_steps():
    curvatures, inverse = np.array([1.0, 10.0, 100.0]), QuasiNewton(3)
    for s in np.eye(3):
        inverse.update(s, curvatures * s)
    assert inverse.step(np.ones(3), 1.0) == pytest.approx(-1 / curvatures)


def test_fd_lbfgs_progresses_in_noise_that_stops_scipy():
    def noisy(x):
        return optimize.rosen(x) + 1e-5 * jitter(x)

    assert optimize.rosen(optimize.minimize(noisy, np.zeros(4), method="L-BFGS-B").x) > 1
    assert optimize.rosen(minimize(noisy, np.zeros(4), method="fd-lbfgs", seed=0).x) < 1e-3


def test_implicit_filtering_steps_over_ripples():
    def rippled(x):
        return x @ x + 0.02 * np.sum(1 - np.cos(300 * x))

    start = np.array([0.9, -0.8, 0.7])
    assert minimize(rippled, start, method="implicit-filtering").fun < 0.04  # One ripple.
    assert optimize.minimize(rippled, start, method="TNC").fun > 1


def test_cubic_regularization_leaves_a_saddle_that_no_stencil_point_improves_on():
    def saddle(x):
        return x @ x + 3 * x[0] * x[1] + np.sum(x**4)

    result = minimize(saddle, [0.0, 0.0], method="cubic-regularization")
    assert min(result.history.fun[:6]) == 0
    assert result.fun == pytest.approx(-1 / 8)


@pytest.mark.parametrize(("window", "climbs"), [(1, False), (5, True)])
def test_the_line_search_goes_uphill_only_within_its_window(window, climbs):
    def fun(x):
        return (x[0] - 1) ** 2 + 0.01 * x[1] ** 2 + x[2] ** 2

    seen = minimize(fun, np.zeros(3), method=LineSearch(window=window), max_evals=12).history.x
    first_on_third_axis = next(x for x in seen if x[2])
    assert (first_on_third_axis[1] != 0) == climbs


def test_the_line_search_turns_its_directions_along_a_valley(cost):
    assert cost("line-search", optimize.rosen, [-1.2, 1.0], 1e-6) < 1000


@pytest.mark.parametrize("method", ["gradient-sampling", "discrete-gradient"])
def test_a_maximum_of_quadratics_is_solved(cost, method):
    assert cost(method, max_of_quadratics, np.zeros(10), -0.8414083 + 1e-3) < 5000


def test_discrete_gradients_pass_a_kink_at_which_fd_lbfgs_stalls():
    def ridge(x):
        return 3 * np.ptp(x) + 0.1 * abs(x.sum()) + 2 * max(x[0] - x[1], 0)

    assert minimize(ridge, np.ones(3), method="fd-lbfgs", seed=0).fun > 0.25
    assert minimize(ridge, np.ones(3), method="discrete-gradient", seed=0).fun < 1e-5


def test_the_local_portfolio_ends_soon_after_its_trust_region_on_a_smooth_function():
    portfolio, alone = (
        minimize(optimize.rosen, np.zeros(3), method=m, seed=0)
        for m in ("local-portfolio", "trust-region")
    )
    assert portfolio.fun < 1e-14
    assert portfolio.nfev < 2 * alone.nfev


def test_the_local_portfolio_moves_on_at_a_kink():
    def run(method):
        return minimize(max_of_quadratics, np.zeros(10), method=method, max_evals=2500, seed=0).fun

    assert run("local-portfolio") + 0.8414083 < min(1e-3, (run("trust-region") + 0.8414083) / 10)


def test_the_local_portfolio_moves_on_in_hidden_noise():
    def noisy(x):
        return optimize.rosen(x) * (1 + 0.003 * jitter(x))

    def stuck(method):
        starts = np.random.default_rng(0).uniform(-1, 0, (8, 4))
        runs = [minimize(noisy, x0, method=method, max_evals=600, seed=0) for x0 in starts]
        return sum(run.fun > 0.1 for run in runs)

    assert stuck("local-portfolio") < stuck("trust-region") / 2


@pytest.mark.parametrize(("n", "budget"), [(60, 50), (150, 2000), (3000, 500)])
def test_the_local_portfolio_gains_in_many_variables_on_any_budget(n, budget):
    result = minimize(lambda x: np.sum((x - 1) ** 2), np.zeros(n), max_evals=budget, seed=0)
    assert result.fun < n * np.exp(-budget / (8 * n))
