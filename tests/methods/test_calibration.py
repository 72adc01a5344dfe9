"""Steps and widths of the gradient methods and evolution strategies follow a run's evidence."""

from dataclasses import replace

import numpy as np
import pytest

from dfo_tune import ARS, CMAES, minimize
from dfo_tune.engine.batches import Batches
from dfo_tune.methods.approximation.calibration import RootMeanSquare, UsualSize
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.problem import Problem
from dfo_tune.problem.spaces.box import Box

WALKS = ["mirror-descent", "accelerated-mirror-descent", "one-point", "kiefer-wolfowitz"]
METHODS = [*WALKS, "stars", "rsgf", "svrg", "ars", "cma-es"]


def noisy_problem(noise="random"):
    space = Box(np.zeros(2), None)
    return Problem(space, Constraints((), space), (np.zeros(2),), noise, None)


@pytest.mark.parametrize("method", [*METHODS, "sparse-gradient"])
def test_an_occasional_cost_moves_the_answer_to_the_means_minimizer(method):
    """The typical loss is least at 1, and the mean at -1."""
    blocks = np.tile(np.arange(40) < 5, (63, 1))  # Each has the exact rate, which luck would shift.
    events = np.random.default_rng(0).permuted(blocks, axis=1).flat

    def loss(x):
        return (x[0] - 1) ** 2 + 32 * x[0] * next(events)

    options = {"method": method, "noise": "random", "max_evals": 2500, "seed": 0}
    assert minimize(loss, [0.0], bounds=[(-4, 4)], **options).x[0] == pytest.approx(-1, abs=0.6)


@pytest.mark.parametrize("method", ["mirror-descent", "cma-es"])
def test_a_rare_sample_counts_in_full(method):
    def loss(x, seed):
        return (x[0] - 1) ** 2 + 160 * x[0] * (np.random.default_rng(seed).random() < 1 / 40)

    options = {"method": method, "noise": "seeded", "max_evals": 5000, "seed": 0}
    assert minimize(loss, [0.0], **options).x[0] == pytest.approx(-1, abs=0.7)


@pytest.mark.parametrize("method", METHODS)
def test_a_scale_that_is_sixteen_times_too_small_costs_little(method, noisy):
    def loss(x):
        return np.mean((x / 16 - 1) ** 2)

    options = {"method": method, "noise": "random", "max_evals": 1500, "seed": 0}
    assert loss(minimize(noisy(loss, 0.01), np.zeros(5), x_scale=1, **options).x) < 0.1


@pytest.mark.parametrize("method", ["mirror-descent", "ars"])
def test_steps_grow_until_they_reach_a_far_optimum_in_many_variables(method, noisy):
    def loss(x):
        return np.mean((x - 100) ** 2)

    options = {"method": method, "noise": "random", "max_evals": 4000, "seed": 0}
    assert loss(minimize(noisy(loss, 1), np.zeros(100), x_scale=1, **options).x) < 100  # From 1e4.


def test_the_divisor_does_not_discount_a_rare_estimate():
    size, divisors = UsualSize(noisy_problem()), {1.0: [], 100.0: []}
    for each in np.random.default_rng(0).choice([1.0, 100.0], 5000, p=[0.98, 0.02]):
        divisors[each].append(size.divisor(each))
    assert np.median(divisors[100.0]) == pytest.approx(np.median(divisors[1.0]), rel=0.1)


def test_a_steep_start_is_forgotten_whole():
    size = RootMeanSquare()
    for each in [1e200] * 20 + [3.0] * 40:
        size.add(each)
    assert size.value == pytest.approx(3)


@pytest.mark.parametrize("method", [ARS(), CMAES(population=8)])
def test_where_a_clock_paces_the_run_every_batch_is_one_whole_generation(method):
    rng, problem = np.random.default_rng(0), replace(noisy_problem("seeded"), clock=lambda: 0.5)
    batches, sizes = Batches(problem, method, rng, 1), []
    for _ in range(60):
        sizes.append(len(batches.ask()))
        batches.tell(rng.normal(size=sizes[-1]))
    assert sizes == [1] + [8] * 59
