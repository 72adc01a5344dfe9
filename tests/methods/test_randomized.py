import tracemalloc

import numpy as np
import pytest

from dfo_tune import GPS, GaussianSmoothing, minimize

METHODS = ["gaussian-smoothing", "probabilistic-descent", "three-points", "random-trust-region"]


def bowl(x):
    return float(np.mean((x - 0.77) ** 2))


@pytest.mark.parametrize(
    "method",
    [GaussianSmoothing(), GaussianSmoothing(oracle="forward"), "probabilistic-descent"],
    ids=str,
)
def test_the_cost_is_linear_in_the_dimension(cost, method):
    small, large = (cost(method, bowl, np.zeros(n), 1e-4) for n in (10, 80))
    assert np.log(large / small) / np.log(8) == pytest.approx(1, abs=0.25)


def test_a_full_poll_costs_the_square_of_the_dimension(cost):
    small, large = (cost(GPS(poll="full", search=False), bowl, np.zeros(n), 1e-2) for n in (5, 20))
    assert np.log(large / small) / np.log(4) == pytest.approx(2, abs=0.25)


def test_importance_sampling_gains_on_a_badly_scaled_problem(cost):
    weights = np.where(np.arange(50) < 3, 1e6, 1.0)

    def fun(x):
        return weights @ (x - 0.77) ** 2

    run = fun, np.zeros(50), 1e-6 * fun(np.zeros(50))
    assert cost("three-points", *run) < cost("probabilistic-descent", *run) / 2
    seen = np.array(
        minimize(fun, np.zeros(50), method="three-points", max_evals=201, seed=0).history.x
    )
    chosen = np.abs(seen[1::2] - seen[2::2]).argmax(axis=1)
    assert np.mean(chosen < 3) > 3 * 3 / 50


def test_random_subspaces_descend_in_a_thousand_variables(cost):
    assert cost("random-trust-region", bowl, np.zeros(1000), 0.1 * 0.77**2) < 6000


@pytest.mark.parametrize("method", METHODS)
def test_a_hundred_thousand_variables_need_little_memory_beyond_the_points(method):
    n, budget = 100_000, 30
    tracemalloc.start()
    result = minimize(bowl, np.zeros(n), method=method, max_evals=budget, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.fun < bowl(np.zeros(n))
    assert peak < 8 * n * (budget + 80)


def test_gaussian_smoothing_passes_the_kinks_that_stop_a_monotone_search():
    def fun(x):
        return np.abs(np.diff(x)).sum() + abs(x[0] - 1) / 2

    assert minimize(fun, np.zeros(4), method="gaussian-smoothing", seed=0).fun < 0.1
