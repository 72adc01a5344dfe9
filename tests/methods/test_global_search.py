import math

import numpy as np
import pytest

from dfo_tune import GLODS, Float, Int, Multistart, NelderMead, Optimizer, minimize

CAMEL = [(-3, 3), (-2, 2)]
SHEKEL = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]]), [0.1, 0.2, 0.2, 0.4, 0.4]
HARTMAN = (
    np.array([[3, 10, 30], [0.1, 10, 35]] * 2),
    np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]])
    / 1e4,
)


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def branin(x):
    a, b = x
    valley = b - 5.1 / (4 * math.pi**2) * a**2 + 5 / math.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(a) + 10


def goldstein_price(x):
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (
        30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2)
    )


def shekel(x):
    return -(1 / (np.square(x - SHEKEL[0]).sum(axis=1) + SHEKEL[1])).sum()


def hartman(x):
    return -np.exp(-(HARTMAN[0] * (x - HARTMAN[1]) ** 2).sum(axis=1)) @ [1, 1.2, 3, 3.2]


def rastrigin(x):
    return float(np.sum((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3))))


# Dixon and Szegő's problems: bounds, the minimum, and the counts of Jones et al. (1993).
dixon_szego = pytest.mark.parametrize(
    ("fun", "bounds", "least", "jones"),
    [
        (branin, [(-5, 10), (0, 15)], 0.397887, 195),
        (goldstein_price, [(-2, 2)] * 2, 3, 191),
        (camel, CAMEL, -1.031628, 285),
        (shekel, [(0, 10)] * 4, -10.1532, 155),
        (hartman, [(0, 1)] * 3, -3.86278, 199),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)


@dixon_szego
def test_direct_needs_about_jones_evaluations(cost, fun, bounds, least, jones):
    needed = cost("direct", fun, None, least + 1e-4 * abs(least), bounds=bounds)
    assert 0.6 * jones <= needed <= 1.1 * jones


@dixon_szego
@pytest.mark.parametrize("method", ["mcs", "auto"])
def test_the_dixon_szego_set_is_solved(cost, method, fun, bounds, least, jones):
    assert cost(method, fun, None, least + 1e-4 * abs(least), 2000, bounds=bounds) <= 2000


def test_soo_depends_on_ranks_alone():
    def stretched(x):  # Powers of two add no rounding, which could make ties.
        return math.ldexp(camel(x), max(int(camel(x)), 0))

    plain, warped = (
        minimize(fun, bounds=CAMEL, method="soo", max_evals=500) for fun in (camel, stretched)
    )
    assert np.array_equal(plain.history.x, warped.history.x)
    assert plain.fun == pytest.approx(-1.031628, abs=1e-5)


def test_multistart_finds_all_six_minima_with_few_starts():
    starts = []

    class Counted(NelderMead):
        def start(self, problem, rng):
            starts.append(problem.x0)
            return super().start(problem, rng)

    method = Multistart(method=Counted(step=0.03, tolerance=1e-5))
    result = minimize(camel, bounds=CAMEL, method=method, max_evals=3000, seed=0)
    assert result.funl == pytest.approx(np.repeat([-1.0316, -0.2155, 2.1043], 2), abs=1e-4)
    assert [camel(x) for x in result.xl] == result.funl.tolist()
    assert len(starts) <= 15


def test_multistart_keeps_workers_busy_on_one_cache():
    optimizer = Optimizer(bounds=CAMEL, method="multistart", max_evals=640, seed=0)
    while trials := optimizer.ask(16):
        assert len(trials) == 16
        for trial in trials:
            optimizer.tell(trial, camel(trial.x))
    result = optimizer.result()
    assert len(np.unique(result.history.x, axis=0)) == 640
    assert result.funl[:2] == pytest.approx([-1.031628] * 2, abs=1e-5)


def test_glods_merges_its_searches_in_one_basin():
    one = minimize(
        lambda x: (x - 0.3) @ (x - 0.3), bounds=CAMEL, method=GLODS(), max_evals=600, seed=0
    )
    assert one.xl == [pytest.approx([0.3, 0.3], abs=1e-4)]
    many = minimize(camel, bounds=CAMEL, method="glods", max_evals=1500, seed=0)
    assert many.funl[:4] == pytest.approx(np.repeat([-1.0316, -0.2155], 2), abs=1e-4)


def test_subspaces_keep_many_workers_busy(batches):
    rounds = batches("subspace-mads", lambda x: (x - 1) @ (x - 1), np.zeros(40), 2500)
    assert max(map(len, rounds)) == 81
    assert len(rounds) < 70
    assert np.abs(rounds[-2] - 1).max(axis=1).min() < 0.05


def test_snobfit_copes_with_noise_and_failed_points(noisy):
    fun = noisy(lambda x: math.nan if x[0] < 0 or x[1] > 10 else branin(x), 0.5)
    options = {"method": "snobfit", "noise": "random", "max_evals": 400, "seed": 0}
    assert branin(minimize(fun, bounds=[(-5, 10), (0, 15)], **options).x) < 0.397887 + 0.25


def test_the_radial_surrogate_solves_a_mixed_problem():
    def fun(p):
        return branin([p["x"], p["n"]]) + {"a": 3, "b": 0, "c": 5}[p["kind"]]

    space = {"x": Float(-5, 10), "n": Int(0, 15), "kind": list("abc")}
    result = minimize(fun, space=space, method="rbf-surrogate", max_evals=200, seed=0)
    assert (result.x["kind"], result.fun) == ("b", pytest.approx(0.45, abs=0.05))


def test_auto_refines_on_a_short_budget_and_restarts_on_a_long_one():
    short = minimize(branin, bounds=[(-5, 10), (0, 15)], max_evals=80, seed=0)
    assert (short.method, short.fun) == ("global-portfolio", pytest.approx(0.397887, abs=1e-5))
    long = minimize(rastrigin, bounds=[(-5, 5)] * 3, max_evals=3000, seed=0)
    assert (long.nfev, long.fun) == (3000, pytest.approx(0, abs=1e-8))
