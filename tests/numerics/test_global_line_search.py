import math

import numpy as np
import pytest

from dfo_tune.numerics.subproblems.global_line_search import next_position


def search(fun, n_points, seed=0):
    rng, known = np.random.default_rng(seed), {-3.0: fun(-3.0)}
    while len(known) < n_points:
        position = next_position(known, -5.0, 5.0, rng)
        assert -5 <= position <= 5
        assert position not in known
        known[position] = fun(position)
    return min(known, key=known.get)


def test_a_parabola_is_solved_once_its_minimum_is_bracketed():
    assert search(lambda t: (t + 1.234) ** 2, 4) == pytest.approx(-1.234)


@pytest.mark.parametrize("seed", range(5))
def test_the_deepest_of_ten_wells_is_found(seed):
    def wells(t):
        return (t - 1.7) ** 2 - 10 * math.cos(2 * math.pi * (t - 1.7))

    assert search(wells, 60, seed) == pytest.approx(1.7, abs=0.02)


def test_failures_and_plateaus_do_not_stop_it():
    def fun(t):
        return math.inf if t > 3 else min((t - 2) ** 2, 0.25)

    assert search(fun, 40) == pytest.approx(2, abs=0.02)
