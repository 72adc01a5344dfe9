import moocore
import numpy as np
import pytest

from dfo_tune.numerics.pareto.indicators import margins, select_spread


def test_a_margin_is_the_fronts_additive_epsilon_over_one_row():
    losses, front = np.random.default_rng(0).random((2, 20, 3))
    expected = [moocore.epsilon_additive(front, ref=row[None]) for row in losses]
    assert margins(losses, front) == pytest.approx(expected)


def test_selection_takes_the_ends_and_the_middle_and_no_near_copy():
    first = np.array([0, 1e-6, 0.25, 0.5, 1])
    losses, leads = np.column_stack([first, 1 - first]), np.array([3.0, 2, 2, 2, 2])
    assert select_spread(losses, leads, 3, 0.0).tolist() == [0, 4, 3]
    assert select_spread(losses, leads, 9, 1e-3).tolist() == [0, 4, 3, 2]
