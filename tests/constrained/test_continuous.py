"""What each method for constraints on real variables shows."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import dfo_tune
from dfo_tune import MeasuredConstraint, Relaxable, list_methods, minimize
from dfo_tune.methods.constrained import inner_trust_region
from dfo_tune.methods.wrappers import merit_stages

MEASURING = [
    each.name
    for each in list_methods()
    if each.measured_constraints and each.family == "constrained"
]
WRAPPERS = ["Penalty", "AugmentedLagrangian", "Filter", "ExtremeBarrier"]
LEAST = 2 * (2 - math.sqrt(0.5)) ** 2


def disc(x):
    return float((x - 2) @ (x - 2)), [x @ x - 1]


def rosen_suzuki(x):
    """Problem 43 of Hock and Schittkowski. Its minimum is -44, with multipliers 1, 0 and 2."""
    squares = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]]) @ x**2
    slopes = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]]) @ x
    f, *rows = squares + slopes - [0, 8, 10, 5]
    return f, rows


def hs71(x):
    return x[0] * x[3] * x[:3].sum() + x[2], [x.prod(), x @ x]


HS71 = {
    "x0": [1, 5, 5, 1],
    "bounds": [(1, 5)] * 4,
    "constraints": [MeasuredConstraint(25, math.inf), MeasuredConstraint(40, 40)],
}


@pytest.fixture
def merits(monkeypatch):
    """Collect the merit function of each stage."""
    found, original = [], merit_stages.MeritStages.minimize

    def spy(self, merit, goal=-math.inf):
        found.append((self, merit, merit(np.zeros(()), np.ones_like(self.rows))))
        return original(self, merit, goal)

    monkeypatch.setattr(merit_stages.MeritStages, "minimize", spy)
    return found


@pytest.mark.parametrize("method", MEASURING)
@pytest.mark.parametrize("size", [1, 1e6])
def test_an_infeasible_start_leads_to_a_feasible_minimum(method, size):
    def fun(x):
        return disc(x)[0], [size * (x @ x - 1), -x[0] - 5]

    result = minimize(fun, [3, -2], n_constraints=2, method=method, max_evals=1000, seed=0)
    assert (result.success, result.maxcv) == (True, 0)
    assert result.fun == pytest.approx(LEAST, abs=1e-3)


@pytest.mark.parametrize("method", MEASURING)
def test_contradictory_constraints_end_near_their_middle(method):
    def fun(x):
        return x @ x + x[0], [1 - x[0], x[0] + 1]

    result = minimize(fun, [3, 1], n_constraints=2, method=method, max_evals=300, seed=0)
    assert not result.success
    assert result.maxcv < 1.1


def test_the_exact_penalty_needs_only_a_finite_weight(merits):
    heaviest = {}
    for kind in ("exact", "quadratic"):
        method = dfo_tune.Penalty(kind=kind)
        result = minimize(disc, [0, 0], n_constraints=1, method=method, max_evals=5000, seed=0)
        assert result.fun == pytest.approx(LEAST, abs=1e-5)
        heaviest[kind] = merits[-1][2]
    assert heaviest["exact"] < 20 < 1e5 < heaviest["quadratic"]


def test_the_augmented_lagrangian_finds_the_multipliers(merits):
    options = {"x0": np.zeros(4), "n_constraints": 3, "seed": 0}
    result = minimize(rosen_suzuki, method="augmented-lagrangian", **options)
    assert result.fun == pytest.approx(-44, abs=1e-5)
    state, merit, _ = merits[-1]
    units = state._scales * state._evaluator._units
    assert merit.multipliers * units[0] / units[1:] == pytest.approx([1, 0, 2], abs=0.02)


def test_the_filter_has_no_weight(merits):
    result = minimize(disc, [0, 0], n_constraints=1, method="filter", seed=0)
    assert result.fun == pytest.approx(LEAST, abs=1e-4)
    losses, rows = np.random.default_rng(0).normal(0, [[100], [0.01]], (2, 200))
    judged = next(each for _, each, _ in merits)(losses, rows[:, None])
    assert ((judged == losses) | (judged == math.inf)).all()
    assert 0 < np.count_nonzero(judged == losses) < 200


def test_the_progressive_barrier_closes_in_from_outside():
    result = minimize(disc, [2, 2], n_constraints=1, method="progressive-barrier", seed=0)
    rows = np.array([each.constraints[0] for each in result.history])
    assert result.fun == pytest.approx(LEAST, abs=1e-4)
    assert (np.diff([part.max() for part in np.array_split(rows, 4)]) < 0).all()


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("inner", ["NelderMead", "CMAES"])
def test_a_wrapper_takes_any_method(wrapper, inner):
    method = getattr(dfo_tune, wrapper)(method=getattr(dfo_tune, inner)())
    result = minimize(disc, [0, 0], n_constraints=1, method=method, max_evals=1000, seed=0)
    assert result.fun == pytest.approx(LEAST, abs=0.02)


def test_a_wrapper_refuses_a_method_that_it_cannot_step():
    with pytest.raises(ValueError, match="wraps a sequential method"):
        minimize(
            pytest.fail, [0], n_constraints=1, method=dfo_tune.Penalty(method=dfo_tune.Bayes())
        )


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        *(getattr(dfo_tune, name)() for name in WRAPPERS),
        dfo_tune.AugmentedLagrangian(method=dfo_tune.SPSA()),
    ],
    ids=["snowpac", *WRAPPERS, "spsa"],
)
@pytest.mark.parametrize("noise", ["random", "seeded"])
def test_under_noise_the_answer_is_feasible_in_the_mean(method, noise):
    own = np.random.default_rng(0)

    def fun(x, seed=None):
        luck = np.random.default_rng(seed or own).normal(0, 0.05, 2)
        return disc(x)[0] + luck[0], [x @ x - 1 + luck[1]]

    result = minimize(
        fun, [0, 0], n_constraints=1, noise=noise, method=method, max_evals=1500, seed=0
    )
    assert result.success
    assert result.x @ result.x <= 1
    # A stage here has a few dozen evaluations, in which SPSA has barely measured its gain.
    by_spsa = isinstance(getattr(method, "method", None), dfo_tune.SPSA)
    assert disc(result.x)[0] < LEAST + (0.06 if method == "auto" else 1 if by_spsa else 0.5)


def test_restoration_costs_no_call():
    checks = []

    def circle(x):
        checks.append(x)
        return x @ x

    rule = Relaxable(NonlinearConstraint(circle, 1, 1))
    options = {"constraints": rule, "method": "inexact-restoration"}
    result = minimize(lambda x: disc(x)[0], [50, -70], **options)
    misses = np.array([x @ x - 1 for x in result.history.x])
    assert result.fun == pytest.approx(LEAST, abs=1e-5)
    assert abs(misses[0]) <= 1e-8 < misses.max()  # A long step on a tangent ends far outside.
    assert len(checks) > 2 * result.nfev


@pytest.mark.parametrize("method", ["linear-gss", "linear-trust-region"])
def test_linear_methods_slide_along_a_slanted_face_with_every_point_feasible(method):
    """The nearest point of a simplex, whose faces are given with one to spare."""
    rows = LinearConstraint([[1, 2, 3, 0], [2, 4, 6, 0], [0, 0, 1, -1]], [-9, -9, 0], [1, 2, 0])
    target = np.array([2, 1, -1, 0])
    options = {"bounds": [(0, 9)] * 4, "constraints": rows, "method": method, "seed": 0}
    result = minimize(lambda x: (x - target) @ (x - target), [0, 0, 1 / 3, 1 / 3], **options)
    points = np.array(result.history.x)
    assert result.x == pytest.approx([1, 0, 0, 0], abs=1e-6)
    assert (points @ [1, 2, 3, 0]).max() <= 1
    assert np.abs(points[:, 2] - points[:, 3]).max() <= 1e-8


@pytest.mark.parametrize("method", ["linear-gss", "linear-trust-region", "sqp-trust-region"])
def test_equalities_may_leave_no_freedom(method):
    both = LinearConstraint([[1, 1], [1, -1]], [3, 1], [3, 1])
    result = minimize(lambda x: x @ x, [0, 0], constraints=both, method=method)
    assert result.x == pytest.approx([2, 1])
    assert result.nfev == 1 or (method == "linear-gss" and result.nfev <= 3)


@pytest.mark.parametrize("method", ["linear-models", "augmented-lagrangian"])
def test_hock_and_schittkowskis_solutions_are_found(method):
    inequalities = minimize(rosen_suzuki, np.zeros(4), n_constraints=3, method=method, seed=0)
    assert inequalities.x == pytest.approx([0, 1, 2, -1], abs=1e-3)
    assert minimize(hs71, method=method, seed=0, **HS71).fun == pytest.approx(17.0140173, abs=1e-4)


def test_quadratic_models_need_fewer_calls_than_linear_ones():
    planes, bowls = (
        minimize(hs71, method=method, target=17.01402, **HS71)
        for method in ("linear-models", "sqp-trust-region")
    )
    assert bowls.x == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-3)
    assert bowls.nfev < 0.7 * planes.nfev


def test_the_inner_trust_region_accepts_only_feasible_points(monkeypatch):
    centres, region = [], inner_trust_region.InnerTrustRegion.region
    iterate = region.iterate

    def spy(self):
        centres.append(self.model.taylor.values[1:].max())
        return iterate(self)

    monkeypatch.setattr(region, "iterate", spy)
    result = minimize(rosen_suzuki, np.zeros(4), n_constraints=3, method="inner-trust-region")
    assert result.fun == pytest.approx(-44, abs=1e-5)
    assert len(centres) > 10
    assert max(centres) <= 0


def test_the_complex_stays_in_a_convex_region():
    """Box's post-office parcel, which is problem 37 of Hock and Schittkowski."""
    girth = LinearConstraint([1, 2, 2], 0, 72)
    options = {"bounds": [(0, 42)] * 3, "constraints": girth, "method": "box-complex", "seed": 0}
    result = minimize(lambda x: -x.prod(), [10, 10, 10], **options)
    assert (np.array(result.history.x) @ [1, 2, 2]).max() <= 72
    assert result.x == pytest.approx([24, 12, 12], abs=1e-3)
