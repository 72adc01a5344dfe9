"""What the methods for noise promise, beyond every method's contract."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest

from dfo_tune import Optimizer, list_methods, minimize

FAMILIES = ("convex", "bandit", "stochastic")
every_method = pytest.mark.parametrize(
    "method", [info.name for info in list_methods() if info.family in FAMILIES]
)
CENTRE = np.array([0.6, -0.4])


def bowl(x):
    return (x - CENTRE) @ (x - CENTRE)


def run(method, fun, noise="random", budget=600, seed=0):
    """Start where the loss is 5.3. A typical point's is 3."""
    options = {"method": method, "noise": noise, "max_evals": budget, "seed": seed}
    return minimize(fun, [-1.2, 1.0], bounds=[(-2, 2)] * 2, **options)


NOISES = {
    "heavy tails": lambda x, rng: bowl(x) + 0.05 * rng.standard_t(2.1),
    "growing with x": lambda x, rng: bowl(x) * rng.normal(1, 0.3),
    "no variance": lambda x, rng: bowl(x),
    "rare failures": lambda x, rng: np.nan if rng.random() < 0.02 else rng.normal(bowl(x), 0.05),
    "a million times": lambda x, rng: 1e6 * rng.normal(bowl(x), 0.05),
    "plus a constant": lambda x, rng: 1e6 + rng.normal(bowl(x), 0.05),
}


@every_method
@pytest.mark.parametrize("kind", NOISES)
def test_awkward_noise_is_ordinary_input(method, kind):
    rng = np.random.default_rng(0)
    assert bowl(run(method, lambda x: NOISES[kind](x, rng)).x) < 0.5


@every_method
def test_luck_that_a_seed_shares_cancels(method):
    def fun(x, seed):
        return bowl(x) + 100 * np.random.default_rng(seed).normal()

    assert bowl(run(method, fun, "seeded").x) < 0.5


@every_method
def test_it_is_still_right_if_the_seed_is_ignored(method, noisy):
    fun = noisy(bowl, 0.05)
    assert bowl(run(method, lambda x, seed: fun(x), "seeded").x) < 0.5


@pytest.mark.parametrize("method", ["mirror-descent", "ucb", "stosoo", "astro-df"])
def test_the_interval_covers_the_answers_true_mean(method, noisy):
    results = [run(method, noisy(bowl, 1, seed), budget=150, seed=seed) for seed in range(150)]
    scores = np.array([(each.fun - bowl(each.x)) / each.stderr for each in results])
    assert 0.88 < np.mean(abs(scores) < 2.145) < 0.995  # Student's 95% for 15 samples.
    assert abs(scores.mean()) < 0.25  # Selection would pull it below -1.


@pytest.mark.parametrize(
    "method",
    ["spsa", "mirror-descent", "one-point", "kiefer-wolfowitz", "ucb", "thompson", "exp3"],
)
def test_without_a_history_memory_stays_flat(method, noisy):
    bandit = method in ("ucb", "thompson", "exp3")
    space = {"space": {"arm": range(5)}} if bandit else {"x0": [0, 0]}
    fun = noisy((lambda x: x["arm"]) if bandit else bowl, 1)
    optimizer = Optimizer(**space, method=method, noise="random", keep_history=False, seed=0)

    def blocks_after(count):
        for _ in range(count):
            trial = optimizer.ask()
            optimizer.tell(trial, fun(trial.x))
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(3000)
    assert blocks_after(6000) - before < 3000  # A history takes ten for each evaluation.
    assert optimizer.result().history is None


def test_without_a_history_the_interval_still_counts_a_rare_cost():
    def covers(seed):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x: x @ x + rng.normal(0, 0.1) + 100 * (rng.random() < 0.01),
            [1.0, 1.0],
            method="spsa",
            noise="random",
            max_evals=2120,
            keep_history=False,
            seed=seed,
        )
        return result.interval[0] <= result.x @ result.x + 1 <= result.interval[1]

    assert sum(map(covers, range(20))) >= 18


def test_without_a_history_few_large_points_are_kept():
    tracemalloc.start()
    minimize(lambda x: x @ x, np.ones(100_000), method="spsa", max_evals=400, keep_history=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 100_000 * 8
