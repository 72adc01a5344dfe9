"""With schedule="theory", the methods that compare sample means follow their publications."""

import math
from itertools import groupby

import numpy as np
import pytest

from dfo_tune import (
    ASTRODF,
    STORM,
    AcceleratedSmoothing,
    BanditEllipsoid,
    HitAndRun,
    RankingSelection,
    minimize,
)
from dfo_tune.methods.convex import hit_and_run
from dfo_tune.methods.parts import sampling
from dfo_tune.methods.parts.sampling import Sampler
from dfo_tune.methods.stochastic import astro_df, ranking_selection
from dfo_tune.numerics.geometry.ellipsoid import Ellipsoid

KINDS = [ASTRODF, STORM, RankingSelection, HitAndRun, BanditEllipsoid, AcceleratedSmoothing]


def bowl(x):
    return (x - 0.31) @ (x - 0.31)


def run(method, fun, budget, n=2, noise="random"):
    options = {"method": method, "noise": noise, "max_evals": budget, "seed": 0, "x_scale": 1}
    return minimize(fun, np.full(n, -0.6), bounds=[(-1, 1)] * n, **options)


@pytest.fixture
def calls(monkeypatch):
    """List the arguments of every call of a function."""

    def watch(owner, name):
        seen, plain = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: seen.append(given) or plain(*given))
        return seen

    return watch


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("noise", ["none", "random"])
def test_theory_works_without_its_constants_and_where_points_fail(kind, noise, noisy):
    fun = noisy(lambda x: np.nan if x[0] > 0.7 else bowl(x), 0.001 * (noise == "random"))
    assert bowl(run(kind(schedule="theory"), fun, 1500, noise=noise).x) < 0.05  # From 1.66.


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (STORM(schedule="theroy"), "Did you mean 'theory'"),
        (ASTRODF(precision=1), 'precision needs schedule="theory"'),
        (HitAndRun(schedule="theory", accuracy=0), "accuracy must be a finite number above 0"),
        (AcceleratedSmoothing(schedule="theory", least_curvature=1), "needs a curvature"),
    ],
)
def test_options_that_do_not_fit_are_refused(method, message):
    with pytest.raises(ValueError, match=message):
        run(method, lambda x: pytest.fail("It was called."), 10)


def test_astro_df_samples_each_point_by_its_own_noise(calls):
    """The sample is about max(m, m * variance / (precision * radius^2)^2), with m = k^1.01."""
    rng, requests = np.random.default_rng(0), calls(astro_df, "sample")
    method = ASTRODF(schedule="theory", precision=0.5, step=0.2)
    run(method, lambda x: bowl(x) + rng.normal(0, 0.2 * (x[0] > -0.5)), 600, n=1)
    sizes = {}
    for points, samples in requests:
        if len(points) == 3 and sizes:
            break
        sizes |= {round(point.item(), 1): len(samples) for point in points}
    assert sizes[-0.6] == sizes[-0.8] == 2
    assert sizes[-0.4] == pytest.approx(2 * 0.2**2 / (0.5 * 0.2**2) ** 2, rel=0.3)


def test_astro_df_takes_ever_more_samples_even_if_all_are_equal(calls):
    requests = calls(astro_df, "sample")
    run(ASTRODF(schedule="theory"), bowl, 600)
    sizes = [len(samples) for points, samples in requests if len(points) == 5]
    assert sizes[:12] == [max(math.ceil(k**1.01), 2) for k in range(1, 13)]


def test_storms_sample_grows_as_the_radius_to_the_power_minus_four(calls, noisy):
    requests = calls(Sampler, "means")
    run(STORM(schedule="theory", step=0.25, noise_radius=0.3), noisy(bowl, 0.01), 4000)
    pairs = [(np.linalg.norm(p[1] - p[0]), size) for _, p, size in requests if len(p) == 2]
    small = [(radius, size) for radius, size in pairs if 0 < radius < 0.26]
    assert max(size for _, size in small) > 50
    assert all(size == math.ceil((0.3 / radius) ** 4) for radius, size in small)


def test_storm_on_single_samples_survives_corrupt_values_of_any_size():
    rng = np.random.default_rng(0)
    method = STORM(schedule="theory", noise_radius=1e-9)
    assert bowl(run(method, lambda x: -5.0 if rng.random() < 0.01 else bowl(x), 1000).x) < 1e-8


def test_the_indifference_and_the_risk_of_a_selection_fall_geometrically(calls, noisy):
    selections = calls(ranking_selection, "select_best")
    run(RankingSelection(schedule="theory", indifference=0.5), noisy(bowl, 0.1), 1500)
    zones, confidences = np.transpose([given[2:] for given in selections])
    assert len(zones) > 20
    assert zones == pytest.approx(0.5 * 0.95 ** np.arange(len(zones)))
    assert 1 - confidences == pytest.approx(0.2 * 0.95 ** np.arange(len(zones)))


def test_hit_and_run_cools_in_epochs_down_to_the_accuracy_over_n(calls):
    sweeps = calls(hit_and_run._Walkers, "move")
    result = run(HitAndRun(schedule="theory", accuracy=0.01), bowl, 5000, n=4, noise="none")
    epochs = np.array([each for each, _ in groupby(given[2] for given in sweeps)])
    assert epochs[1:] / epochs[:-1] == pytest.approx(1 - 1 / math.sqrt(4))
    assert epochs[-1] <= 0.01 / 4 < epochs[-2]
    assert result.fun < 0.01


def test_the_ellipsoids_intervals_halve_until_a_cut_that_keeps_the_minimizer(calls, noisy):
    requests, cuts = calls(sampling, "sample"), calls(Ellipsoid, "cut")
    cone = noisy(lambda x: abs(x - [0.3, 0.8]).sum(), 0.003)
    run(BanditEllipsoid(schedule="theory", deviation=0.003), cone, 6000)
    assert {2, 8, 32} <= {len(samples) for _, samples in requests} <= {2 * 4**i for i in range(9)}
    body = cuts[-1][0]
    assert len(cuts) > 5
    assert np.linalg.norm(np.linalg.solve(body.axes, [0.3, 0.8] - body.centre)) <= 1


def test_accelerated_smoothing_has_the_published_linear_rate():
    """The bound falls by 1 - sqrt(least / greatest) / (4 (n + 4)) for every two evaluations."""
    curvatures, steps = np.array([1.0, 0.01]), 2000
    method = AcceleratedSmoothing(schedule="theory", curvature=1, least_curvature=0.01)
    result = run(method, lambda x: curvatures @ (x - 0.31) ** 2 / 2, 2 * steps, noise="none")
    start = curvatures.sum() * 0.91**2 / 2 + 2 * 0.91**2 / 2  # The gap, and the distance's term.
    assert result.fun < start * (1 - 0.1 / 24) ** steps
    assert result.fun < 0.01 * 0.91**2 / 2 * (1 - 0.01 / 24) ** (2 * steps) / 100  # Plain descent.
