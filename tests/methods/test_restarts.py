"""Noisy local methods that have bounds and no start."""

import numpy as np
import optuna
import pytest

from dfo_tune import SPSA, DFOSampler, Float, Int, Optimizer, minimize

LOCAL = ["spsa", "astro-df", "noisy-trust-region", "mirror-descent", "sample-average"]
BOUNDS = [(0, 1)] * 4


def two_wells(x, seed):
    """The centre lies in a shallow well, at -1. Most of one corner slopes to a deep one, at -3."""
    depth = max(
        np.exp(-np.square(x - 0.5).sum() / 0.02), 3 * np.exp(-np.square(x - 0.15).sum() / 0.1)
    )
    return -depth + np.random.default_rng([seed, *(1e6 * x).astype(int)]).normal(0, 0.1)


def run(method, seed=0, fun=two_wells, **options):
    options = {"bounds": BOUNDS, "max_evals": 800} | options
    return minimize(fun, method=method, noise="seeded", seed=seed, **options)


@pytest.mark.parametrize("method", LOCAL)
def test_the_screen_finds_the_deep_well(method):
    for seed in range(3):
        np.testing.assert_allclose(run(method, seed).x, 0.15, atol=0.06)


def test_a_start_turns_the_screen_off():
    result = run("astro-df", x0=[0.52] * 4, max_evals=300)
    np.testing.assert_allclose(result.x, 0.5, atol=0.06)


def test_a_published_schedule_starts_in_the_middle():
    result = run(SPSA(schedule="theory", gain=1e-3), max_evals=300)
    assert np.abs(np.array([each.x for each in result.history]) - 0.5).max() < 0.2


@pytest.mark.parametrize("method", LOCAL[:3])
def test_restarts_leave_the_wide_well_that_most_screens_choose(method):
    def deceptive(x, seed):
        wide, narrow = 0.3 * abs(x[0] - 0.25) - 1, 12 * abs(x[0] - 0.85) - 2
        return min(wide, narrow) + np.random.default_rng([seed, int(1e6 * x[0])]).normal(0, 0.05)

    answers = [run(method, seed, deceptive, bounds=[(0, 1)], max_evals=3000).x for seed in range(6)]
    np.testing.assert_allclose(answers, 0.85, atol=0.03)


def test_a_plain_bowl_goes_straight_to_the_descent():
    def error(seed, x0):
        draws = np.random.default_rng(seed)
        options = {"bounds": [(-1, 1)] * 10, "noise": "random", "max_evals": 600, "seed": seed}
        bowl = lambda x: np.square(x - 0.4).sum() + draws.normal(0, 0.1)  # noqa: E731
        return np.square(minimize(bowl, x0, method="spsa", **options).x - 0.4).sum()

    screened, started = (np.median([error(s, x0) for s in range(5)]) for x0 in (None, [0] * 10))
    assert screened < 2 * started


def test_a_plateau_is_explored_until_a_loss_differs():
    def needle(x, seed):
        return min(np.abs(x - 0.8).max() - 0.17, 0)

    for seed in range(3):
        assert run("spsa", seed, needle, bounds=[(0, 1)] * 3).fun < -0.1


def test_failures_and_named_parameters_are_screened():
    def loss(x, seed):
        gap = np.log10(x["rate"] / 1e-4) ** 2 + (x["depth"] - 2) ** 2
        return np.nan if x["rate"] > 1e-3 else gap + np.random.default_rng(seed).normal()

    space = {"rate": Float(1e-5, 1, log=True), "depth": Int(1, 9)}
    answer = run("astro-df", fun=loss, bounds=None, space=space, max_evals=400).x
    assert answer == {"rate": pytest.approx(1e-4, rel=0.3), "depth": 2}


def test_the_trust_region_averages_the_iterates_that_noise_moves():
    def rough(x, seed):
        noise = np.random.default_rng([seed, *(1e6 * x).astype(int)]).normal(0, 0.2)
        return np.square(x - 0.4).sum() + noise

    runs = [run("noisy-trust-region", s, rough, x0=[0.8] * 4, max_evals=500) for s in range(8)]
    assert np.mean([np.square(each.x - 0.4).sum() for each in runs]) < 0.015  # 0.023 if it did not.


@pytest.mark.parametrize("noise", ["random", "seeded"])
def test_a_rival_at_the_typical_minimum_does_not_unseat_the_means(noise):
    def answer(seed):
        draws = np.random.default_rng(seed)

        def loss(x, seed=None):
            rare = (draws if seed is None else np.random.default_rng(seed)).random() < 0.05
            return np.square(x - 0.75).sum() + 20 * x.sum() * rare

        options = {"method": "spsa", "noise": noise, "max_evals": 4000, "seed": seed}
        return minimize(loss, bounds=[(0, 1)] * 2, **options).x

    # The mean is least at 0.25, and the median at 0.75.
    assert np.median([np.abs(answer(seed) - 0.25).mean() for seed in range(5)]) < 0.15


def test_many_variables_descend_from_the_middle():
    draws = np.random.default_rng(0)

    def bowl(x):
        return np.square(x - 0.3).sum() + draws.normal(0, 0.1)

    result = minimize(bowl, bounds=[(-1, 1)] * 50, noise="random", max_evals=2000, seed=0)
    assert np.square(result.x - 0.3).sum() < 0.02


def test_a_run_without_a_budget_screens_too():
    optimizer = Optimizer(bounds=[(0, 1)] * 12, method="astro-df", noise="random", seed=0)
    points = np.array([trial.x for trial in optimizer.ask(8)])
    assert (np.ptp(points, axis=0) > 0.5).all()


def test_a_new_study_screens_unless_a_trial_was_enqueued():
    def ranges(*enqueued):
        study = optuna.create_study(sampler=DFOSampler("astro-df", seed=0))
        for params in enqueued:
            study.enqueue_trial(params)
        study.optimize(lambda trial: sum(trial.suggest_float(k, 0, 1) for k in "abc"), 9)
        return np.ptp([list(trial.params.values()) for trial in study.trials[1:]], axis=0)

    assert ranges().min() > 0.5 > ranges(dict.fromkeys("abc", 0.5)).max()
