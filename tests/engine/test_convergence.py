"""`converged` rests on the engine's own test at the answer, whatever a method claims."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from dfo_tune import (
    Ball,
    Composite,
    Float,
    Int,
    MeasuredConstraint,
    ProbabilitySimplex,
    TrustRegion,
    WorstCase,
    least_squares,
    minimize,
)
from dfo_tune.methods.base import Algorithm, MethodInfo, evaluate
from dfo_tune.methods.base.endings import CONVERGED, EXHAUSTED


@dataclass
class Boaster(Algorithm):
    """Evaluates its start, and says that it is done."""

    info = MethodInfo("boaster", "test", measured_constraints=True)
    claim: str = CONVERGED

    def run(self, problem, rng):
        yield from evaluate([problem.x0])
        return self.claim


def boast(fun, x0, **options):
    return minimize(fun, x0, method=Boaster(), seed=0, **{"max_evals": 600} | options)


def at_most_zero(rows):
    return {"constraints": NonlinearConstraint(rows, -np.inf, 0)}


def measured(fun, rows):
    return lambda x: (fun(x), np.atleast_1d(rows(x)))


def disc(x):
    return x @ x - 1


def slope(x):
    return 3 * x[0] + 4 * x[1]


TARGET, SIMPLEX = np.array([0.9, 0.5, -1.0]), {"space": ProbabilitySimplex(3)}
LINE = {"constraints": LinearConstraint([1, 1, 1], 1, 1)}
WEDGE = {"constraints": LinearConstraint([[-0.01, 1], [-0.01, -1]], ub=0)}
TWICE = {"constraints": [NonlinearConstraint(lambda x, c=c: c * disc(x), -9e9, 0) for c in (1, 7)]}
CIRCLE = {"constraints": MeasuredConstraint(0, 0)}


def near_target(x):
    return (x - TARGET) @ (x - TARGET)


# The function, its options, its minimizer, and a point that is not stationary.
SMOOTH = {
    "valley": (rosen, {}, [1, 1], [0.9, 0.81]),
    "saddle": (lambda x: x[0] * x[1], {"bounds": [(-1, 1)] * 2}, [1, -1], [0, 0]),
    "offset": (lambda x: 1e6 + x @ x, {}, [0, 0], [0.1, 0]),
    "quartic": (lambda x: 1 + (x**4).sum(), {}, [0, 0], [0.1, 0.1]),
    "wide bounds": (rosen, {"bounds": [(-1e5, 1e5)] * 2}, [1, 1], [0.9, 0.81]),
    "steep bound": (
        lambda x: 1e6 * x[0] + (x[1] - 1) ** 2,
        {"bounds": [(0, 9)] * 2},
        [0, 1],
        [0, 0.5],
    ),
    "cheap": (slope, at_most_zero(disc), [-0.6, -0.8], [-0.8, -0.6]),
    "repeated": (slope, TWICE, [-0.6, -0.8], [-0.8, -0.6]),
    "thin wedge": (lambda x: x[0] + 0.1 * x[1], WEDGE, [0, 0], [1, 0.01]),
    "cheap equality": (near_target, LINE, TARGET + 0.2, [1, 0, 0]),
    "measured": (measured(slope, disc), {"n_constraints": 1}, [-0.6, -0.8], [-0.79, -0.6]),
    "measured equality": (measured(slope, disc), CIRCLE, [-0.6, -0.8], [0.6, 0.8]),
    "ball": (slope, {"space": Ball([0, 0], 1)}, [-0.6, -0.8], [-0.8, -0.6]),
    "simplex": (near_target, SIMPLEX, [0.7, 0.3, 0], [1, 0, 0]),
    "many variables": (lambda x: np.cosh(x - 1).sum(), {}, np.ones(30), np.r_[np.ones(29), 0.9]),
}


def value(fun, x):
    returned = fun(np.array(x, float))
    return returned[0] if isinstance(returned, tuple) else returned


@pytest.mark.parametrize("name", SMOOTH)
def test_a_true_claim_is_confirmed(name):
    fun, options, best, _ = SMOOTH[name]
    result = boast(fun, best, **options)
    assert (result.converged, result.message) == (True, CONVERGED)
    assert result.x == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("name", SMOOTH)
def test_a_false_claim_leads_on_and_holds_only_at_the_minimum(name):
    fun, options, best, short = SMOOTH[name]
    result = boast(fun, short, **options)
    assert result.fun < value(fun, short)
    assert not result.converged or result.fun == pytest.approx(value(fun, best), abs=1e-5)


def test_a_cusp_is_followed_to_its_tip():
    """Hock and Schittkowski's 13, whose minimum of 1 meets no constraint qualification."""
    fun = measured(lambda x: (x[0] - 2) ** 2 + x[1] ** 2, lambda x: x[1] - (1 - x[0]) ** 3)
    result = minimize(fun, [0, 0], bounds=[(0, None)] * 2, n_constraints=1, seed=0)
    assert not result.converged or result.fun < 1 + 1e-4


def chebyshev(x):
    """Nesterov's function. At (0, -1, 1) its gradients' hull holds zero, yet that is no minimum."""
    return abs(x[0] - 1) / 4 + np.abs(x[1:] - 2 * np.abs(x[:-1]) + 1).sum()


def ridge(x):
    return 100 * abs(x[0] - 0.7 * x[1]) - x[0] - x[1]


BOX = {"bounds": [(-2, 2)] * 2}


@pytest.mark.parametrize(
    ("fun", "x0", "options"),
    [
        (chebyshev, [0, -1, 1], {}),
        (ridge, [0.7, 1], BOX),
        (lambda x: max(x), [1, 1], BOX),
        (lambda x: -x[0] - x[1] if 100 * abs(x[0] - x[1]) <= x[0] else np.nan, [0, 0], BOX),
        (lambda x: -x[0], [0, 0], BOX | {"constraints": lambda x: 99 * abs(x[0] - x[1]) <= x[0]}),
        (lambda x: (-x[0], [abs(x[0] - x[1]) - x[0] / 99]), [0, 0], BOX | {"n_constraints": 1}),
        (lambda x: x @ x + 1e-3 * np.sin(1e12 * x).sum(), [0.5, 0.5], {}),
    ],
)
def test_nothing_is_claimed_where_the_problem_is_not_smooth(fun, x0, options):
    result = boast(fun, x0, **options)
    assert (result.success, result.converged) == (True, False)


@pytest.mark.parametrize("start", [[0.1, -0.1, 0.6], [-1, 1, 1], [0.3, 0.2, -2]])
def test_the_default_claims_no_kink_that_is_not_the_minimum(start):
    result = minimize(chebyshev, start, seed=0)
    assert not result.converged or result.fun < 1e-6


@pytest.mark.parametrize(
    "fun", [lambda x: 1 - np.exp(-(x - 30) @ (x - 30)), lambda x: np.floor(10 * rosen(x))]
)
def test_a_plateau_proves_nothing(fun):
    result = boast(fun, [0.1, 0.01], x_scale=1)
    assert (result.converged, "constant" in result.message) == (False, True)


def test_a_search_for_any_feasible_point_converges_at_one():
    result = minimize(measured(lambda x: 0.0, disc), [3, 3], n_constraints=1)
    assert (result.converged, result.maxcv) == (True, 0)


def test_kinks_along_the_axes_are_proved():
    result = minimize(
        lambda x: near_target(x) + 1.2 * np.abs(x).sum(), np.ones(3), method="mads", seed=0
    )
    assert result.converged
    assert result.x == pytest.approx([0.3, 0, -0.4], abs=1e-5)


def test_kinks_of_a_known_outer_function_are_proved():
    t = np.linspace(0, 1, 21)
    fit = least_squares(lambda b: b[0] + b[1] * t - t**2, [0, 0], loss="max")
    assert (fit.converged, fit.fun) == (True, pytest.approx(1 / 8))
    short = boast(lambda x: x**2, [1, 1], structure=Composite(max), max_evals=40)
    assert (short.converged, short.fun < 1) == (False, True)


def test_a_budget_that_ends_during_the_test_gives_no_claim():
    whole = minimize(rosen, [0, 0], method="trust-region")
    cut = minimize(rosen, [0, 0], method="trust-region", max_evals=whole.nfev - 2)
    assert (whole.converged, cut.converged, "budget" in cut.message) == (True, False, True)


def test_a_coarse_tolerance_is_not_refined():
    fine, coarse = (minimize(rosen, [0, 0], method=TrustRegion(tolerance=t)) for t in (1e-8, 1e-3))
    assert (coarse.converged, coarse.nfev < fine.nfev) == (True, True)
    assert coarse.x == pytest.approx([1, 1], abs=0.02)


def test_a_discrete_neighbour_refutes_a_claim():
    space = {"k": Int(0, 9), "colour": ["red", "blue"], "x": Float(-1, 1)}
    start = {"k": 0, "colour": "red", "x": 0}
    result = boast(
        lambda p: abs(p["k"] - 4) + (p["colour"] == "red") + p["x"] ** 2, start, space=space
    )
    assert (result.converged, result.x) == (True, {"k": 4, "colour": "blue", "x": 0})


def test_a_neighbour_that_a_constraint_blocks_has_its_reals_moved():
    def fun(p):
        return p["x"] - 2 * p["k"], [p["k"] - p["x"]]

    space = {"k": Int(0, 3), "x": Float(0, 5)}
    result = boast(fun, {"k": 1, "x": 1}, space=space, n_constraints=1)
    assert (result.converged, result.fun) == (True, pytest.approx(-3))


def test_a_space_is_exhausted_only_when_every_feasible_point_was_evaluated():
    space = {"k": Int(0, 9)}
    early = minimize(lambda p: -p["k"], space=space, method=Boaster(EXHAUSTED))
    whole = minimize(
        lambda p: -p["k"], space=space, constraints=lambda p: p["k"] < 5, method="bayes"
    )
    assert (early.converged, whole.converged, whole.x) == (False, True, {"k": 4})


def test_a_descent_that_ends_infeasible_goes_on():
    """The violation has a local minimum near the start, at -1."""
    result = minimize(
        lambda x: (x[0], [1.2 + (x[0] ** 2 - 1) ** 2 * 0.3 - np.exp(x[0] / 2)]),
        [-1.5],
        n_constraints=1,
        seed=0,
    )
    assert (result.success, result.converged) == (True, True)


def test_what_cannot_be_tested_is_not_claimed():
    result = minimize(
        lambda x, u: (x[0] - u[0]) ** 2,
        [3.0],
        structure=WorstCase([(-1, 1)]),
        max_evals=5000,
        seed=0,
    )
    assert (result.success, result.converged) == (True, False)
    assert "not tested" in result.message


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_plateau_in_one_variable_is_no_convergence():
    times = np.linspace(0, 4, 20)
    result = least_squares(lambda x: x[0] * np.exp(-x[1] * times) - np.exp(-times), [1, 500])
    assert result.converged == (result.fun < 1e-9)
    assert minimize(lambda x: (x[0] - 1) ** 2, [0, 0]).converged  # Nothing depends on x[1].


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (np.exp(x) - x - 1).sum(),
        lambda x: float(1 + np.square(x.astype(np.float32) - 1).sum()),
    ],
    ids=["cancellation", "single precision"],
)
def test_rounding_is_no_kink(fun):
    assert minimize(fun, [1e-3, 1e-3], seed=0).converged


def test_a_neighbour_in_a_valley_has_its_reals_moved():
    def valley(p):
        return 100 * (p["x"] - p["k"]) ** 2 + (p["k"] - 15) ** 2

    space, start = {"k": Int(0, 20), "x": Float(-5, 25)}, {"k": 0, "x": 0}
    result = minimize(valley, start, space=space, method="integer-line-search", seed=0)
    assert (result.converged, result.x["k"]) == (True, 15)


def parabola(x, weight):
    return np.array([weight * (x[1] - x[0] ** 2), 1 - x[0]])


def graded(x, weight):
    return np.append(parabola(x, weight), weight**0.5 * (x[2] - np.sin(x[0]) - x[1]))


def circle(x, weight):
    return np.array([weight * disc(x), x[0] - 0.6, x[1] - 0.8])


# Residuals whose least sum of squares is zero, a point at their valley's bottom, and options.
VALLEYS = {
    "far": (parabola, [-1, 1], {}),
    "near": (parabola, [0.875, 0.875**2], {}),
    "graded": (graded, [-1, 1, 1 + np.sin(-1)], {}),
    "circle": (circle, [-0.8, 0.6], {}),
    "idle constraint": (parabola, [-1, 1], {"constraints": LinearConstraint([1, 1], -9, 9)}),
    "equality": (parabola, [-1, 1, 1], LINE),
}


@pytest.mark.parametrize("weight", [1e7, 1e9, 1e12, 1e16])
@pytest.mark.parametrize("name", VALLEYS)
def test_the_walls_of_a_narrow_valley_do_not_hide_its_slope(name, weight):
    residuals, x0, options = VALLEYS[name]
    options = options | {"method": Boaster(), "max_evals": 200}
    for result in (
        minimize(lambda x: np.square(residuals(x, weight)).sum(), x0, **options),
        least_squares(lambda x: residuals(x, weight), x0, **options),
    ):
        assert result.fun < 1e-6 or not result.converged


@pytest.mark.parametrize("weight", [1e9, 1e11, 1e13])
def test_the_default_claims_no_point_far_up_a_narrow_valley(weight):
    """A new start there finds scales near the rounding of x, which must not break the model."""
    result = minimize(
        lambda x: np.square(parabola(x, weight)).sum(), [-1.2, 1], max_evals=500, seed=0
    )
    assert result.fun < 1e-6 or not result.converged


def test_a_valley_of_many_residuals_is_seen():
    x0 = np.r_[-1, np.ones(23)]
    result = least_squares(
        lambda x: np.r_[parabola(x, 1e9), x[2:] - 1], x0, method=Boaster(), max_evals=200
    )
    assert (result.converged, result.fun < 2) == (False, True)


@pytest.mark.parametrize(("n", "weight"), [(8, 1e9), (24, 1e6), (24, 1e9)])
def test_a_valley_among_many_variables_is_not_claimed(n, weight):
    def fun(x):
        return np.square(np.r_[parabola(x, weight), x[2:] - 1]).sum()

    x0 = np.r_[-1, np.ones(n - 1)]
    assert not boast(fun, x0).converged
    assert not minimize(fun, x0, max_evals=2000, seed=0).converged


PAIRED = LinearConstraint(np.eye(24)[1] + np.eye(24)[2], 2, 2)


@pytest.mark.parametrize(
    ("n", "weight", "least", "unit", "options"),
    [
        (24, 1e6, 0, 1, {}),
        (24, 1e6, 0, 1e-9, {}),
        (24, 1e9, 1e3, 1, {}),
        (24, 1e6, 100, 1, {"bounds": [(0.875, 2)] * 23 + [(0, 2)]}),
        (24, 1e6, 100, 1, {"constraints": PAIRED}),
        (104, 1e6, 100, 1, {}),
    ],
)
@pytest.mark.parametrize("power", [1, 2])
def test_a_valley_across_many_variables_is_claimed_only_at_its_lowest(
    power, n, weight, least, unit, options
):
    def fun(x):
        return least + unit * (weight * (x[0] ** power - x[-1]) ** 2 + np.square(x[:-1] - 1).sum())

    @dataclass
    class Idler(Boaster):
        def run(self, problem, rng):  # It spends enough for a test in so many variables.
            yield from evaluate(problem.x0 + np.linspace(0, 1, 3 * n)[:, None] * np.eye(n)[3])
            return self.claim

    x0 = np.r_[0.875, np.ones(n - 2), 0.875**power]
    result = minimize(fun, x0, method=Idler(), max_evals=1500, **options)
    assert result.x == pytest.approx(1, abs=1e-3) or not result.converged


@pytest.mark.parametrize("options", [{}, {"bounds": [(-0.3, 0.3)] * 24}, {"constraints": PAIRED}])
def test_the_minimum_of_many_coupled_variables_is_claimed(options):
    def fun(x):
        return np.square(x - np.sin(np.arange(24))).sum() + 5 * np.square(np.diff(x)).sum()

    assert minimize(fun, np.zeros(24), seed=0, **options).converged


@pytest.mark.parametrize("kind", [MeasuredConstraint(0, 0), MeasuredConstraint()])
def test_a_valley_is_followed_within_the_measured_constraints(kind):
    def valley(x):
        return np.square(parabola(x, 1e9)).sum() + x[2] - x[0], [x[0] - x[2]]

    assert not boast(valley, [-1, 1, -1], constraints=kind).converged
    slide = boast(lambda x: (x[0] + x[1] ** 2, [-x[0]]), [0, 0], constraints=kind)
    assert (slide.converged, slide.fun) == (True, pytest.approx(0, abs=2e-6))


def test_a_steep_bowl_in_many_variables_is_claimed():
    assert minimize(lambda x: 1 + 1e8 * np.square(x - 1).sum(), np.zeros(24), seed=0).converged


@pytest.mark.parametrize(
    "residuals",
    [
        lambda x: [x[0] * x[1] - 2.1],
        lambda x: [x[0] + x[1] - 1, (x[0] - x[1] - 0.3) ** 3],
        lambda x: [1e3 * (x[0] + x[1] - 1), x[0] - 2, 1],
    ],
    ids=["level", "sixth power", "steep"],
)
def test_the_lowest_point_of_a_valley_is_claimed(residuals):
    assert minimize(lambda x: np.square(residuals(x)).sum(), [3, 0.2], seed=0).converged
    assert least_squares(residuals, [3, 0.2], seed=0).converged


IDLE = LinearConstraint([0, 1], -5, 5)


@pytest.mark.parametrize("far", [1e9, 1e12, -1e15])
@pytest.mark.parametrize("options", [{"constraints": IDLE}, {"n_constraints": 1}])
def test_a_far_minimum_under_constraints_is_no_divergence(far, options):
    def fun(x):
        loss = (x[0] / far - 1) ** 2 + (x[1] - 1) ** 2
        return (loss, [x[1] - 5]) if "n_constraints" in options else loss

    result = minimize(fun, [0, 0], seed=0, **options)
    assert (result.converged, result.x) == (True, pytest.approx([far, 1], rel=1e-5))


def test_a_far_constraint_ends_a_fall_and_an_idle_one_does_not():
    def fun(x):
        return (x[1] - 1) ** 2 - np.arcsinh(x[0])

    held = minimize(fun, [0, 0], constraints=LinearConstraint([1, 0], ub=1e12), seed=0)
    assert (held.converged, held.x[0]) == (True, pytest.approx(1e12))
    assert "without limit" in minimize(fun, [0, 0], constraints=IDLE, seed=0).message


def test_a_restart_whose_first_step_is_negligible_does_not_crash():
    def residuals(x):
        return [1e9 * (x[1] - x[0] ** 2), 1 - x[0]]

    result = least_squares(residuals, [-1.2, 1], max_evals=600, seed=0)
    assert result.fun < 1e-6 or not result.converged
