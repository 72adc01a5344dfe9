import numpy as np
import pytest

from dfo_tune import RandomSearch, minimize


def hit_rate(method, draws, runs=400):
    """Give the share of runs that find a square which is 4% of the space."""

    def hits(seed):
        result = minimize(
            lambda x: np.abs(x - 0.37).max(),
            bounds=[(0, 1)] * 2,
            method=method,
            max_evals=draws,
            seed=seed,
        )
        return result.fun <= 0.1

    return np.mean([hits(seed) for seed in range(runs)])


def test_uniform_draws_hit_with_the_surveys_probability():
    assert hit_rate(RandomSearch(sobol=False), 20) == pytest.approx(1 - 0.96**20, abs=0.07)


def test_sobol_draws_hit_more_often():
    assert hit_rate(RandomSearch(), 32, runs=200) > 1 - 0.96**32 + 0.07
