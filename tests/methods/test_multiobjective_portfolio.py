import math

import moocore
import numpy as np
import pytest

from dfo_tune import minimize
from dfo_tune.methods.multiobjective import population

BOX = [(-2, 3)] * 3


def front(fun, x0=None, **options):
    return minimize(fun, x0, **{"n_objectives": 2, "seed": 0, "max_evals": 300} | options)


def bowls(x):
    """The front is where the roots of the two losses add up to that of the number of variables."""
    return [x @ x, (x - 1) @ (x - 1)]


def share_of_bowls_front(result, n):
    return moocore.hypervolume(result.fun, ref=[n, n]) / (5 / 6 * n**2)


@pytest.mark.parametrize("seed", range(3))
def test_the_default_passes_thousands_of_local_fronts(seed):
    def fun(x):  # The fourth problem of Zitzler, Deb and Thiele (2000), away from the centre.
        z = x[1:] - [1.7, -3.1, 2.4]
        lift = 1 + np.sum(10 + z**2 - 10 * np.cos(4 * np.pi * z))
        return [x[0], lift - math.sqrt(x[0] * lift)]

    result = front(fun, bounds=[(0, 1)] + [(-5, 5)] * 3, max_evals=500, seed=seed)
    assert result.method == "multiobjective-portfolio"
    assert result.fun[:, 1].min() < 0.6  # The next fronts end at 0.13, 0.28 and 0.43; most past 10.


@pytest.mark.parametrize("seed", range(3))
def test_the_default_covers_a_front_that_a_sliver_of_the_box_maps_onto(seed):
    def fun(x):  # The fourth problem of Deb, Thiele, Laumanns and Zitzler (2005).
        angle = math.pi / 2 * x[0] ** 100
        return (1 + np.square(x[1:] - 0.3).sum()) * np.array([math.cos(angle), math.sin(angle)])

    result = front(fun, bounds=[(0, 1)] * 5, seed=seed)
    assert moocore.hypervolume(result.fun, ref=[1, 1]) > 0.85 * (1 - math.pi / 4)


def test_restarts_find_a_basin_that_no_axis_leads_to():
    def fun(x):
        near, far = np.square(x[1:] - 0.1).sum(), np.square(x[1:] - 0.8).sum()
        return [x[0], 1 - x[0] + min(0.2 + near, 20 * far)]

    result = front(fun, [0.5, 0.1, 0.1, 0.1], bounds=[(0, 1)] * 4, max_evals=2500)
    assert result.fun.sum(axis=1).min() < 1.02


@pytest.mark.parametrize("bounds", [[(-2, 3)] * 5, None])
def test_a_smooth_front_is_traced_finely(bounds):
    result = front(bowls, [3.0, -2, 2, 0, 1], bounds=bounds)
    assert share_of_bowls_front(result, 5) > 0.98


def test_few_evaluations_go_where_they_fail():
    result = front(lambda x: bowls(x) if x[0] < 0.5 else [math.nan] * 2, bounds=BOX)
    assert np.isfinite(result.history.fun).mean() > 0.5
    assert result.fun[:, 1].min() < 0.35  # The least is 0.25.


def test_five_objectives_each_get_near_their_least():
    result = front(lambda x: np.square(x - np.eye(5)).sum(1), bounds=[(-2, 3)] * 5, n_objectives=5)
    assert result.fun.min(axis=0).max() < 0.1
    assert result.fun.max(axis=1).min() < 1.1  # The middle of the front has 0.8.


def test_a_full_population_is_thinned_and_the_result_is_not(monkeypatch):
    sizes, losses = [], population.Population.losses

    def counted(self):
        sizes.append(len(table := losses(self)))
        return table

    monkeypatch.setattr(population, "_CAPACITY", 40)
    monkeypatch.setattr(population.Population, "losses", counted)
    result = front(bowls, bounds=BOX, max_evals=400)
    assert max(sizes) < 60
    assert len(result.x) > 100
    assert share_of_bowls_front(result, 3) > 0.98
