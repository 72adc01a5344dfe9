import math
from collections import Counter

import numpy as np
import pytest

from dfo_tune import Choice, Float, Int, Optimizer, minimize

BRANIN_BOX, BRANIN_MINIMUM = [(-5, 10), (0, 15)], 0.397887


def branin(x):
    bend = x[1] - 5.1 * x[0] ** 2 / (4 * math.pi**2) + 5 * x[0] / math.pi - 6
    return bend**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x[0]) + 10


@pytest.mark.parametrize("seed", range(3))
def test_it_solves_branin_in_fifty_evaluations(seed):
    result = minimize(branin, bounds=BRANIN_BOX, method="bayes", max_evals=50, seed=seed)
    assert result.fun - BRANIN_MINIMUM < 0.01


def test_it_finds_the_best_branch_of_a_mixed_conditional_space():
    space = {
        "depth": Int(1, 30),
        "kind": Choice(
            {"a": {"rate": Float(1e-5, 1, log=True)}, "b": {"mix": Float(0, 1)}, "c": {}}
        ),
    }

    def loss(p):
        own = (math.log10(p["rate"]) + 3) ** 2 / 4 if "rate" in p else 0.5 + p.get("mix", 1)
        return own + ((p["depth"] - 12) / 10) ** 2

    result = minimize(loss, space=space, method="bayes", max_evals=50, seed=0)
    assert result.fun < 0.02


def test_shared_samples_cancel_noise_that_dwarfs_the_signal():
    def loss(x, seed):
        return (x - 0.3) @ (x - 0.3) + np.random.default_rng(seed).normal(0, 3)

    results = [
        minimize(
            loss, bounds=[(-1, 1)] * 3, method="bayes", noise="seeded", max_evals=80, seed=seed
        )
        for seed in range(3)
    ]
    assert np.median([np.linalg.norm(result.x - 0.3) for result in results]) < 0.15


def test_among_few_noisy_settings_it_repeats_the_contenders():
    rng = np.random.default_rng(0)
    means = {"a": 0.0, "b": 0.5, "c": 5.0, "d": 5.0}
    result = minimize(
        lambda p: rng.normal(means[p["arm"]]),
        space={"arm": list(means)},
        method="bayes",
        noise="random",
        max_evals=150,
        seed=0,
    )
    pulls = Counter(x["arm"] for x in result.history.x)
    assert result.x == {"arm": "a"}
    assert min(pulls["a"], pulls["b"]) > max(pulls["c"], pulls["d"])


def test_it_leaves_a_failing_region():
    result = minimize(
        lambda x: math.nan if x[0] > 2.5 else branin(x),
        bounds=BRANIN_BOX,
        method="bayes",
        max_evals=60,
        seed=0,
    )
    assert np.isnan(result.history.fun[20:]).mean() < 0.25  # Half of the box fails.


def test_pending_trials_push_new_ones_apart():
    optimizer = Optimizer(bounds=BRANIN_BOX, method="bayes", seed=0)
    for trial in optimizer.ask(10):
        optimizer.tell(trial, branin(trial.x))
    batch = np.array([trial.x for trial in optimizer.ask(6)])
    assert np.ptp(batch, axis=0).max() > 2


def test_a_long_run_that_crowds_one_spot_keeps_its_best_point():
    result = minimize(
        lambda x: abs(x[0] - 0.3), bounds=[(0, 1)], method="bayes", max_evals=400, seed=0
    )
    assert result.nfev == 400
    assert result.fun == result.history.fun.min() < 1e-3


def test_it_finds_a_small_feasible_region_and_its_best_point():
    def gardner(x):  # Gardner et al. (2014), simulation 2: 1.8% of the box is feasible.
        return math.sin(x[0]) + x[1], math.sin(x[0]) * math.sin(x[1]) + 0.95

    result = minimize(gardner, bounds=[(0, 6)] * 2, n_constraints=1, max_evals=60, seed=0)
    assert result.fun == pytest.approx(math.asin(0.95) - 1, abs=0.02)


def test_its_answer_keeps_clear_of_a_noisy_constraint():
    def excess(seed):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x: (-x[0], x[0] - 0.5 + rng.normal(0, 0.1)),
            bounds=[(0, 1)],
            n_constraints=1,
            noise="random",
            max_evals=40,
            seed=seed,
        )
        return result.x[0] - 0.5

    excesses = np.array([excess(seed) for seed in range(30)])
    assert (excesses <= 0).mean() >= 0.8  # It aims at 0.9, and 30 runs err by 0.055.
    assert excesses.mean() > -0.12


@pytest.mark.parametrize("n_objectives", [2, 3])
def test_it_covers_a_concave_front(n_objectives):
    def on_sphere(x):  # DTLZ2, whose front is the unit sphere's positive part.
        angles = x[:-2] * math.pi / 2
        direction = np.cumprod([1, *np.cos(angles)]) * [*np.sin(angles), 1]
        return (1 + np.sum((x[-2:] - 0.4) ** 2)) * direction

    bounds = [(0, 1)] * (n_objectives + 1)
    front = minimize(on_sphere, bounds=bounds, n_objectives=n_objectives, max_evals=80, seed=0).fun
    targets = np.abs(np.random.default_rng(0).normal(size=(100, 1, n_objectives)))
    targets /= np.linalg.norm(targets, axis=2, keepdims=True)
    assert np.linalg.norm(targets - front, axis=2).min(axis=1).mean() < 0.06 * n_objectives
    assert np.median(np.linalg.norm(front, axis=1)) < 1.03


@pytest.mark.parametrize("noise", ["random", "seeded"])
@pytest.mark.parametrize("event", ["cost", "gain"])
def test_an_occasional_event_counts_in_full(event, noise):
    rng = np.random.default_rng(0)

    def loss(x, seed=None):  # Typically it is least at 0.9, but on average at 0.3.
        happens = (rng if seed is None else np.random.default_rng(seed)).random() < 0.125
        return (x[0] - 0.9) ** 2 + 9.6 * (x[0] - (event == "gain")) * happens

    result = minimize(loss, bounds=[(0, 1)], method="bayes", noise=noise, max_evals=1500, seed=0)
    assert abs(result.x[0] - 0.3) < 0.3


def test_outlying_luck_that_all_points_share_still_cancels():
    def loss(x, seed):
        return (x[0] - 0.3) ** 2 + 50 * (np.random.default_rng(seed).random() < 0.2)

    result = minimize(loss, bounds=[(0, 1)], method="bayes", noise="seeded", max_evals=200, seed=0)
    assert result.x[0] == pytest.approx(0.3, abs=0.05)


def test_a_cliff_is_not_taken_for_noise():
    result = minimize(
        lambda x: -x[0] if x[0] < 0.6 else 100,
        bounds=[(0, 1)],
        method="bayes",
        noise="random",
        max_evals=200,
        seed=0,
    )
    assert 0.59 < result.x[0] < 0.6
    assert len(np.unique(result.history.x)) > 150  # Nothing is replicated.


def test_it_finds_the_few_variables_that_matter_among_many():
    def loss(x):
        return (x[3] - 0.9) ** 2 + (x[17] - 0.15) ** 2 + abs(x[28] - 0.75)

    runs = [
        minimize(loss, bounds=[(0, 1)] * 40, method="bayes", max_evals=45, seed=s) for s in range(3)
    ]
    assert np.median([each.fun for each in runs]) < 0.02  # The centre has 0.53.


def test_once_it_stalls_it_looks_beyond_its_basin():
    def loss(x):  # The deeper basin is narrow, and far from the wide one.
        return -np.exp(-np.sum((x - 0.35) ** 2) / 0.1) - 2 * np.exp(-np.sum((x - 0.85) ** 2) / 0.01)

    runs = [
        minimize(loss, bounds=[(0, 1)] * 2, method="bayes", max_evals=60, seed=s) for s in range(8)
    ]
    assert sum(each.fun < -1.5 for each in runs) >= 4  # Plain expected improvement finds 1 in 5.


def test_under_independent_noise_it_prefers_new_real_points_to_repeats():
    rng = np.random.default_rng(0)
    optimizer = Optimizer(bounds=[(-2, 2)] * 3, method="bayes", noise="random", seed=0)
    points = set()
    for _ in range(90):
        trial = optimizer.ask()
        optimizer.tell(trial, trial.x @ trial.x + np.cos(9 * trial.x).sum() + rng.normal())
        points.add(tuple(trial.x))
    assert len(points) >= 80
