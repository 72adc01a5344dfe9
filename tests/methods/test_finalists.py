"""The race among settings that have finished a training."""

import math

import numpy as np
import pytest

from dfo_tune.methods.base import Candidate, Outcome
from dfo_tune.methods.bayesian.finalists import Finalists, smoothed_losses
from dfo_tune.numerics.gaussian_process.learning_curves import Curve


def race(*losses, modelled=None):
    own = {Candidate(np.array([i]), losses=dict(enumerate(x))): x for i, x in enumerate(losses)}
    means = [np.mean(np.minimum(each, 9)) for each in losses] if modelled is None else modelled
    return Finalists(own, np.array(means, float), np.full(len(own), 0.3))


def test_an_unsteady_winner_has_the_larger_error():
    steady, unsteady = (race([-size, size, -size, size], [5]).best() for size in (0.1, 1))
    assert unsteady.stderrs > 1.2 * steady.stderrs


def test_an_unsteady_setting_is_the_stronger_rival():
    assert race([0] * 5, [1, 1, 1], [-1, 1, 3]).next_to_train().point == 2


def test_the_leader_is_trained_again_until_it_is_as_well_known_as_its_rival():
    assert race([0], [0.1, 0.1]).next_to_train().point == 0


def test_the_model_decides_less_the_more_seeds_there_are():
    for n_seeds, winner in [(1, 1), (9, 0)]:
        losses = [[each] * n_seeds for each in (0.0, 0.2, 2, 3)]
        assert race(*losses, modelled=[1, 0, 2, 3]).best().candidate.point == winner


def test_a_lucky_last_report_counts_for_less_unless_the_result_is_another_number():
    def ending(last, value=None):
        return Outcome(value or last, learning_curve=Curve.of([5.0] * 9 + [last], complete=True))

    usual, _, lucky, other = smoothed_losses([ending(5), ending(5), ending(1), ending(1, 70)])
    assert (usual, other) == (5, 70)
    assert 2 < lucky < 3


def test_a_failure_counts_as_the_worst_loss():
    best = race([0, math.inf], [1, 1], [5], modelled=[1, 1, 5]).best()
    assert (best.candidate.point, best.values) == (1, pytest.approx(1))
