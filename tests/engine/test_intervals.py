"""`fun`, `stderr` and `interval` tell the truth about the mean at the answer."""

import numpy as np
import pytest
from scipy import stats

from dfo_tune import Optimizer, least_squares, minimize

START = [1.0, 0.5]


def bowl(x):
    return x @ x


def source(seed):
    """Give a map from a call's seed, if it has one, to a generator."""
    own = np.random.default_rng(seed)
    return lambda *given: np.random.default_rng(given) if given else own


def holds(result, mean):
    low, high = result.interval
    return (low <= mean) & (mean <= high)


def students_width(losses):
    return 2 * stats.t.ppf(0.975, len(losses) - 1) * stats.sem(losses)


@pytest.mark.parametrize("noise", ["random", "seeded"])
@pytest.mark.parametrize("budget", [30, 100])
def test_the_interval_holds_the_mean_of_skewed_noise(noise, budget):
    def covers(seed):
        rng = source(seed)

        def fun(x, *seed):
            return bowl(x) + 0.1 * rng(*seed).lognormal(0, 1)

        result = minimize(fun, START, noise=noise, max_evals=budget, seed=seed)
        return holds(result, bowl(result.x) + 0.1 * np.exp(0.5))

    assert np.mean([covers(seed) for seed in range(30)]) >= 0.9


@pytest.mark.parametrize("size", [300, -300])
@pytest.mark.parametrize(("budget", "call"), [(30, 4), (30, 20), (100, 11), (300, 150)])
def test_an_event_that_only_the_search_met_counts(size, budget, call):
    rng, calls = np.random.default_rng(0), iter(range(budget))

    def fun(x):
        return bowl(x) + rng.normal(0, 0.1) + size * (next(calls) == call)

    result = minimize(fun, START, noise="random", max_evals=budget, seed=0)
    assert holds(result, bowl(result.x) + size / 100)
    assert result.fun == pytest.approx(bowl(result.x) + size / budget, abs=2 * result.stderr)


def test_a_rare_cost_is_averaged_over_the_whole_run():
    rng, calls = np.random.default_rng(0), iter(range(2000))

    def fun(x):
        return bowl(x) + rng.normal(0, 0.1) + 400 * (rng.random() < 0.02) * (next(calls) < 1900)

    result = minimize(fun, START, noise="random", max_evals=2000, seed=0)
    assert result.fun == pytest.approx(bowl(result.x) + 8, abs=4)
    assert 0.5 < result.stderr < 3


@pytest.mark.parametrize(
    "loss",
    [
        lambda x, z: bowl(x) + 0.1 * z,
        lambda x, z: bowl(x) * (1 + 0.1 * z),
        lambda x, z: bowl(x) + 0.1 * z + 1e6 * (x[0] < -0.2),
        lambda x, z: 1e200 * (bowl(x) + 0.1 * z),
    ],
    ids=["constant", "shrinking", "beside a wall", "huge"],
)
def test_under_normal_noise_the_interval_is_about_students(loss):
    rng = np.random.default_rng(0)
    result = minimize(lambda x: loss(x, rng.normal()), START, noise="random", max_evals=600, seed=0)
    own = np.array([each.fun for each in result.history[-60:] if (each.x == result.x).all()])
    assert result.fun == pytest.approx(own.mean())
    assert 1 <= np.ptp(result.interval) / own.max() / students_width(own / own.max()) < 1.5


def test_a_safe_choice_is_not_charged_with_a_risky_ones_costs():
    rng = np.random.default_rng(0)

    def fun(x):
        return rng.normal(1, 0.1) if x["arm"] == "safe" else 50.0 * (rng.random() < 0.1)

    options = {"method": "racing", "noise": "random", "max_evals": 1000, "seed": 0}
    result = minimize(fun, space={"arm": ["risky", "safe"]}, **options)
    assert result.x["arm"] == "safe"
    assert result.fun == pytest.approx(1, abs=0.05)


def test_exact_values_have_intervals_without_width():
    exact = minimize(bowl, START, max_evals=30)
    summed = minimize(lambda x, i: bowl(x - i), START, noise="seeded", n_samples=3, max_evals=60)
    fitted = least_squares(lambda x: [x[0] - 1, x[1], 2], START)
    for result in (exact, summed, fitted):
        assert result.interval == (result.fun, result.fun)


def test_without_an_estimate_the_interval_is_the_whole_line():
    optimizer = Optimizer(x0=START, noise="random", seed=0)
    assert optimizer.result().interval == (-np.inf, np.inf)


def test_snapshots_of_a_bandit_allow_for_its_choice_and_for_rare_costs():
    rng, found = np.random.default_rng(0), []

    def fun(x):
        return x["arm"] / 100 + rng.normal(0, 0.1) + 20 * (rng.random() < 0.05)

    def watch(result):
        if result.history.fun.max() > 10:
            found.append(holds(result, result.x["arm"] / 100 + 1))

    options = {"method": "thompson", "noise": "random", "max_evals": 200, "seed": 0}
    minimize(fun, space={"arm": list(range(6))}, callback=watch, **options)
    assert np.mean(found) >= 0.9


def test_each_entry_of_a_front_has_an_interval():
    rng = np.random.default_rng(0)

    def means(x):
        return np.array([bowl(x), bowl(x - 1)])

    options = {"n_objectives": 2, "noise": "random", "max_evals": 30, "seed": 0}
    result = minimize(lambda x: means(x) + rng.normal(0, 0.05, 2), bounds=[(0, 1)] * 2, **options)
    assert np.shape(result.interval) == (2, *result.fun.shape)
    assert holds(result, np.array([means(x) for x in result.x])).all()
    assert np.ptp(result.interval, axis=0).max() < 1


def test_a_cost_that_grows_away_from_the_answer_is_counted_at_its_size_there():
    def ratio(seed):
        rng = np.random.default_rng(seed)

        def fun(x):
            return bowl(x) + rng.normal(0, 0.05) + 50 * bowl(x - 2) * (rng.random() < 0.02)

        result = minimize(fun, START, noise="random", max_evals=3000, seed=seed)
        mean = bowl(result.x) + bowl(result.x - 2)
        assert holds(result, mean)
        return result.fun / mean

    assert np.median([ratio(seed) for seed in range(5)]) == pytest.approx(1, abs=0.3)
