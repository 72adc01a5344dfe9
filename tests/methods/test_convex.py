"""What sets each zeroth-order convex method apart."""

import numpy as np
import pytest

from dfo_tune import (
    FDLBFGS,
    RSGF,
    STARS,
    Ball,
    MirrorDescent,
    OnePoint,
    Optimizer,
    ProbabilitySimplex,
    SparseGradient,
    minimize,
)
from dfo_tune.numerics.geometry.ellipsoid import Ellipsoid
from dfo_tune.problem.spaces.convex import BallSpace


def bowl(x):
    return (x - 0.3) @ (x - 0.3)


def test_acceleration_makes_the_cost_grow_as_the_root_of_the_condition_number(cost):
    def growth(method):
        costs = []
        for condition in (10, 1000):
            weights = np.geomspace(1 / condition, 1, 6)
            axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]

            def valley(x, weights=weights, axes=axes):
                return weights @ (axes @ x - 1) ** 2

            costs.append(cost(method, valley, np.zeros(6), 1e-6 / condition, most=60_000))
        return costs[1] / costs[0]

    assert growth("accelerated-smoothing") < 20 < growth("gaussian-smoothing")  # 10 and 100.


def test_random_pursuit_is_unchanged_by_an_increasing_transform():
    plain, bent = (
        minimize(fun, np.ones(4), method="random-pursuit", max_evals=200, seed=0)
        for fun in (bowl, lambda x: np.log(bowl(x)) ** 3)
    )
    assert np.array_equal(plain.history.x, bent.history.x)
    assert plain.fun < 1e-3


@pytest.mark.parametrize("method", [OnePoint(), OnePoint(smoothness=3)], ids=["plain", "kernel"])
def test_one_point_takes_one_call_a_step_and_its_regret_is_sublinear(method, noisy):
    optimizer = Optimizer(x0=np.zeros(3), x_scale=1, method=method, noise="random", seed=0)
    for _ in range(20):
        (trial,) = optimizer.ask(5)
        optimizer.tell(trial, bowl(trial.x))
    options = {"method": method, "noise": "random", "max_evals": 8000, "seed": 0}
    run = minimize(noisy(bowl, 0.05), space=Ball(np.zeros(3)), **options)
    regret = np.cumsum([bowl(x) for x in run.history.x])
    assert regret[7000] / regret[700] < 10**0.8


def test_mirror_descent_has_the_two_point_rate(answers, tilted):
    """On a strongly convex function the error falls as 1 / k."""
    runs = [
        answers("mirror-descent", tilted(bowl, 1), np.zeros(4), "seeded", [300, 4800], seed)
        for seed in range(6)
    ]
    early, late = np.mean([list(map(bowl, run)) for run in runs], axis=0)
    assert early / late > 16**0.8


def test_entropy_beats_the_euclidean_map_on_a_large_simplex():
    costs = np.r_[0, np.random.default_rng(0).uniform(0.5, 1, 199)]

    def reached(geometry):
        options = {"space": ProbabilitySimplex(200), "max_evals": 3000, "seed": 0}
        return minimize(lambda w: costs @ w, method=MirrorDescent(geometry=geometry), **options).fun

    assert reached("entropy") < reached("euclidean") / 2


@pytest.mark.parametrize("geometry", ["euclidean", "entropy", "p-norm"])
@pytest.mark.parametrize("schedule", ["adaptive", "constant", "root"])
@pytest.mark.parametrize(
    ("points", "directions"), [(1, "sphere"), (2, "gaussian"), (2, "coordinate"), (4, "rademacher")]
)
def test_estimators_step_rules_and_geometries_combine(points, directions, schedule, geometry):
    gain = (0.5 if geometry == "entropy" else 0.05) if schedule == "root" else None
    method = MirrorDescent(
        points=points, directions=directions, schedule=schedule, gain=gain, geometry=geometry
    )
    space = ProbabilitySimplex(3) if geometry == "entropy" else Ball(np.zeros(3), 1.5, norm=1)
    options = {"space": space, "method": method, "noise": "random", "max_evals": 600, "seed": 0}
    best = np.array([0.7, 0.2, 0.1])
    assert minimize(lambda x: (x - best) @ (x - best), **options).fun < 0.02


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (MirrorDescent(points=3), "1 or an even number"),
        (MirrorDescent(geometry="entropy"), "needs a ProbabilitySimplex"),
        (MirrorDescent(schedule="root"), "needs a gain"),
        (MirrorDescent(gain=1), "needs a schedule"),
    ],
)
def test_parts_that_do_not_fit_are_refused(method, message):
    with pytest.raises(ValueError, match=message):
        minimize(lambda x: pytest.fail("It was called."), [0.0], method=method)


def test_accelerated_mirror_descent_beats_the_plain_form_at_low_noise(tilted):
    weights = np.geomspace(1e-3, 1, 8)

    def valley(x):
        return weights @ (x - 1) ** 2

    def reached(method):
        options = {"method": method, "noise": "seeded", "max_evals": 3000, "seed": 0}
        return valley(minimize(tilted(valley, 1e-4), np.zeros(8), **options).x)

    assert reached("accelerated-mirror-descent") < reached("mirror-descent") / 5


@pytest.mark.parametrize("deviation", [1e-2, 1e-4, 1e-6])
def test_stars_reaches_the_noise_floor(deviation, noisy):
    options = {"method": STARS(), "noise": "random", "max_evals": 1500, "seed": 0}
    assert bowl(minimize(noisy(bowl, deviation), np.ones(4), **options).x) < deviation


def test_the_bandit_ellipsoid_keeps_the_minimizer_inside(monkeypatch, noisy):
    distances, cut = [], Ellipsoid.cut

    def watched(body, *arguments):
        cut(body, *arguments)
        distances.append(np.linalg.norm(np.linalg.solve(body.axes, [0.3, 0.8] - body.centre)))

    monkeypatch.setattr(Ellipsoid, "cut", watched)
    options = {"method": "bandit-ellipsoid", "noise": "random", "max_evals": 5000, "seed": 0}
    cone = noisy(lambda x: abs(x - [0.3, 0.8]).sum(), 0.003)
    result = minimize(cone, bounds=[(0, 1)] * 2, **options)
    assert len(distances) > 10
    assert max(distances) <= 1
    assert result.x == pytest.approx([0.3, 0.8], abs=0.03)


def test_hit_and_run_solves_a_nearly_convex_problem_that_traps_descent():
    def bumpy(x):
        return bowl(x) + 0.2 * np.sin(30 * (x - 0.3)) @ np.sin(30 * (x - 0.3))

    def reached(method):
        options = {"bounds": [(-2, 2)] * 3, "method": method, "max_evals": 2000}
        return np.median([minimize(bumpy, [-1.5] * 3, **options, seed=s).fun for s in range(5)])

    assert reached("hit-and-run") < 0.05 < 0.1 < reached(FDLBFGS())


@pytest.mark.parametrize("truncate", [False, True])
def test_a_sparse_gradients_cost_grows_as_the_logarithm_of_the_dimension(truncate, cost):
    method = SparseGradient(n_active=3, truncate=truncate)
    few, many = (cost(method, lambda x: bowl(x[:3]), np.zeros(n), 0.01) for n in (30, 3000))
    assert many < 6 * few < np.inf  # The logarithms differ by a factor of 3, the sizes by 100.


def test_rsgf_brings_the_gradient_down_at_its_rate(answers, tilted):
    """The squared norm falls at least as the root of the evaluations, with no convexity."""
    wells = tilted(lambda x: np.log1p(x**2).sum(), 1)
    runs = np.array(
        [answers(RSGF(), wells, np.full(3, 1.5), "seeded", [200, 5000], s) for s in range(8)]
    )
    early, late = np.square(2 * runs / (1 + runs**2)).sum(axis=2).mean(axis=0)
    assert early / late > 25**0.5


def test_frank_wolfe_stays_feasible_without_projections(monkeypatch):
    moved, nearest = [], BallSpace._nearest

    def watched(space, point):
        moved.append(np.abs((inside := nearest(space, point)) - point).max())
        return inside

    monkeypatch.setattr(BallSpace, "_nearest", watched)
    options = {"space": Ball(np.zeros(3), norm=1), "max_evals": 3000, "seed": 0}
    target = np.array([1.5, 1.0, 0.1])  # Its projection is (0.75, 0.25, 0).
    result = minimize(
        lambda x: (x - target) @ (x - target), method="frank-wolfe", noise="random", **options
    )
    assert max(moved) < 1e-9
    assert result.x == pytest.approx([0.75, 0.25, 0], abs=0.06)


def test_with_a_constant_step_svrg_beats_rsgf_on_a_finite_sum():
    rng = np.random.default_rng(0)
    rows, targets = rng.normal(size=(12, 3)), rng.normal(size=12)
    solution = np.linalg.lstsq(rows, targets, rcond=None)[0]

    def distance(method):
        options = {"noise": "seeded", "n_samples": 12, "max_evals": 4000, "seed": 0}
        run = minimize(
            lambda x, i: (rows[i] @ x - targets[i]) ** 2, np.ones(3), method=method, **options
        )
        return np.linalg.norm(run.x - solution)

    assert distance("svrg") < distance(RSGF(schedule="constant")) / 10
