"""The methods that compare sample means minimize the mean, however skewed the noise."""

import numpy as np
import pytest

from dfo_tune import Float, Int, minimize
from dfo_tune.methods.parts.mean_surface import _Rounds

# Each of the ways in which a method takes its samples.
SAMPLERS = ["astro-df", "qnstop", "sample-average", "stochastic-line-search"]
START, BEST = np.array([0.55, 0.5]), np.array([0.25, 0.3])


def priced(x, luck):
    """The luck's mean is 1. Without any, the minimum would be on the start's other side."""
    return (x - 0.75) @ (x - 0.75) + (x @ [1.0, 0.9]) * luck


def draws(noise):
    """Give a map from a call's seed, if it has one, to a generator."""
    own = np.random.default_rng(1)
    return lambda seed=None: own if noise == "random" else np.random.default_rng(seed)


LOSSES = {
    "occasional cost": lambda x, rng: priced(x, 8 * (rng.random() < 1 / 8)),
    "lognormal": lambda x, rng: priced(x, rng.lognormal(-0.98, 1.4)),
    "bernoulli": lambda x, rng: float(rng.random() < 0.1 + (x - BEST) @ (x - BEST)),
}


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize(
    ("kind", "noise"),
    [("occasional cost", "random"), ("lognormal", "seeded"), ("bernoulli", "random")],
)
def test_the_answer_nears_the_means_minimum(method, kind, noise):
    source = draws(noise)
    options = {"method": method, "noise": noise, "max_evals": 6000, "seed": 0}
    result = minimize(
        lambda x, *seed: LOSSES[kind](x, source(*seed)), START, bounds=[(0, 1)] * 2, **options
    )
    assert np.linalg.norm(result.x - BEST) < 0.75 * np.linalg.norm(START - BEST)


@pytest.mark.parametrize("method", [*SAMPLERS, "storm", "stochastic-nelder-mead", "hit-and-run"])
def test_samples_that_miss_a_rare_cost_do_not_end_the_search(method):
    def fun(x, seed):
        return priced(x, 80.0 * (seed % 80 == 0))

    options = {"method": method, "noise": "seeded", "max_evals": 5000, "seed": 0}
    result = minimize(fun, START, bounds=[(0, 1)] * 2, **options)
    assert "negligible" not in result.message
    assert np.linalg.norm(result.x - 0.75) > 0.2


def test_a_search_ends_once_many_samples_have_shown_no_noise():
    options = {"method": "sample-average", "noise": "random", "max_evals": 9000, "seed": 0}
    result = minimize(lambda x: priced(x, 1.0), START, **options)
    assert "negligible" in result.message
    assert result.x == pytest.approx(BEST, abs=1e-6)
    assert 1000 < result.nfev < 4000


def test_one_odd_term_of_a_finite_sum_is_not_missed():
    options = {"noise": "seeded", "n_samples": 40, "max_evals": 4000, "seed": 0}
    result = minimize(lambda x, i: priced(x, 40.0 * (i == 29)), START, method="astro-df", **options)
    assert result.x == pytest.approx(BEST, abs=1e-3)


def test_skewed_noise_leaves_the_answer_within_measured_constraints():
    rng = np.random.default_rng(0)

    def fun(x):
        return priced(x, rng.exponential()), [0.4 - x[0]]

    options = {"method": "snowpac", "noise": "random", "max_evals": 3000, "seed": 0}
    result = minimize(fun, START, bounds=[(0, 1)] * 2, n_constraints=1, **options)
    assert result.x[0] >= 0.4
    assert result.x == pytest.approx([0.4, 0.3], abs=0.15)


def rare_cost(rate, weight):
    """The typical loss is least at 0, and the mean at `2 * weight / (1 + weight)`."""
    own = np.random.default_rng(0)

    def fun(x, *seed):
        rng = np.random.default_rng(seed) if seed else own
        cost = (rng.random() < rate) * weight / rate * np.square(x - 2).sum()
        return x @ x + rng.normal(0, 0.05) + cost

    return fun


@pytest.mark.parametrize(
    ("n", "rate", "weight", "noise", "bounds"),
    [
        (3, 0.05, 1, "random", None),
        (3, 0.02, 1, "seeded", None),
        (6, 0.05, 1, "random", (-4, 4)),
        (2, 0.01, 5, "random", None),
        (3, 0.05, -0.25, "random", (-4, 4)),
        (25, 0.05, 1, "random", None),
    ],
)
def test_the_default_finds_the_means_minimizer_under_a_rare_event(n, rate, weight, noise, bounds):
    options = {"noise": noise, "bounds": bounds and [bounds] * n, "max_evals": 20_000, "seed": 0}
    result = minimize(rare_cost(rate, weight), np.full(n, 0.5), **options)
    assert np.sqrt(np.mean((result.x - 2 * weight / (1 + weight)) ** 2)) < 0.2


def test_a_rare_cost_is_followed_along_a_slanted_valley():
    cost = rare_cost(0.05, 1)
    options = {"noise": "random", "max_evals": 10_000, "seed": 0}
    result = minimize(lambda x: cost(x) + 50 * (x[0] - x[1]) ** 2, [-0.5, 0.5], **options)
    assert result.x == pytest.approx([1, 1], abs=0.2)


def test_a_cost_whose_rate_alone_varies_moves_the_answer():
    rng = np.random.default_rng(0)

    def fun(x):
        return x @ x + 100 * (rng.random() < np.square(x - 2).sum() / 100)

    result = minimize(fun, [0.0, 0.0], noise="random", max_evals=10_000, seed=0)
    assert result.x == pytest.approx([1, 1], abs=0.25)


def test_a_rare_cost_moves_whole_numbers_too():
    cost, space = rare_cost(0.05, 1), {"a": Int(-3, 3), "b": Float(-3, 3)}
    options = {"method": "astro-df", "noise": "random", "max_evals": 10_000, "seed": 0}
    result = minimize(lambda x: cost(np.array([x["a"], x["b"]])), space=space, **options)
    assert result.x == pytest.approx({"a": 1, "b": 1}, abs=0.3)


def test_a_long_run_keeps_its_digits_where_the_cost_moves_no_minimum():
    rng = np.random.default_rng(0)

    def fun(x):
        return (1 + x @ x + x[0] ** 3 / 3 + x[0] ** 4) * (1 + 10 * (rng.random() < 0.05))

    assert minimize(fun, [1.0, 1.0], noise="random", max_evals=4000, seed=0).x == pytest.approx(
        [0, 0], abs=1e-4
    )


def test_cma_es_goes_on_gaining_once_noise_decides_its_ranks(noisy):
    options = {"method": "cma-es", "noise": "random", "max_evals": 5000, "seed": 0}
    x = minimize(noisy(lambda x: x @ x, 1.0), np.ones(3), **options).x
    assert x @ x < 0.01


def test_a_gradient_walk_finds_the_means_minimizer_under_a_rare_cost():
    options = {"method": "mirror-descent", "noise": "random", "max_evals": 10_000, "seed": 0}
    result = minimize(rare_cost(0.05, 1), np.full(10, 0.5), **options)
    assert np.sqrt(np.mean((result.x - 1) ** 2)) < 0.25


def test_a_rare_cost_among_the_first_calls_does_not_inflate_the_scales():
    rng, calls = np.random.default_rng(0), iter(range(1000))

    def fun(x):
        return x @ x + rng.normal(0, 0.05) + 400 * (next(calls) == 2)

    options = {"method": "mirror-descent", "noise": "random", "max_evals": 1000, "seed": 0}
    result = minimize(fun, np.full(10, 0.5), **options)
    assert np.abs(result.history.x).max() < 5


def test_skewed_noise_adds_nothing_to_the_measured_curvature():
    noise = np.random.default_rng(0).lognormal(-1.125, 1.5, (3, 100_000))
    rounds, points = _Rounds(noise[0]), np.array([[0.5], [-0.5], [0.0]])
    rounds.add(np.zeros(1), np.ones(1), (points - 1) ** 2 + noise)
    assert rounds.minimum == pytest.approx([1], abs=0.1)
