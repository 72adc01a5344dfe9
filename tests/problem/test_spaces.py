import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint

from dfo_tune import Choice, Float, Int, minimize
from dfo_tune.problem.spaces.distributions import distribution_axis, is_distribution
from dfo_tune.problem.spaces.parameters import ParameterSpace

MIXED = ParameterSpace(
    {
        "rate": Float(1e-4, 1.0, log=True),
        "size": Int(1, 1000, log=True),
        "shift": stats.norm(),
        "kernel": Choice(
            {"linear": {}, "poly": {"degree": range(2, 5)}, "rbf": {"gamma": [0.1, 1]}}
        ),
    }
)


def draws(values, n=4096):
    space = ParameterSpace({"p": values})
    return [space.decode(np.array([u]))["p"] for u in (np.arange(n) + 0.5) / n]


@given(st.lists(st.floats(0, 1), min_size=MIXED.n, max_size=MIXED.n))
def test_decoding_and_encoding_agree(coordinates):
    params = MIXED.decode(np.array(coordinates))
    assert MIXED.decode(MIXED.encode(params)) == pytest.approx(params)
    assert 1e-4 <= params["rate"] <= 1
    assert type(params["size"]) is int
    assert ("degree" in params) == (params["kernel"] == "poly")


@pytest.mark.parametrize(
    "distribution",
    [
        stats.uniform(2, 3),
        stats.loguniform(1e-3, 10),
        stats.expon(scale=4),
        stats.beta(2, 5),
        stats.randint(3, 9),
        stats.poisson(6),
    ],
)
def test_uniform_points_follow_a_scipy_distribution(distribution):
    values = np.array(draws(distribution, 1024))
    for cut in distribution.ppf([0.1, 0.5, 0.9]):
        assert np.mean(values <= cut) == pytest.approx(distribution.cdf(cut), abs=0.005)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.uniform(0, 4),
        stats.expon(scale=100),
        stats.beta(2, 2),
        stats.beta(0.001, 0.001),
        stats.gamma(0.001),
        stats.lognorm(1),
        stats.pareto(2),
        stats.truncnorm(0, 3),
    ],
)
def test_a_distribution_stays_off_the_ends_of_its_support(distribution):
    space, (low, high) = ParameterSpace({"p": distribution}), distribution.support()
    for position in (0.0, 1e-300, 1 - 1e-16, 1.0):
        assert low < space.decode(np.array([position]))["p"] < high


def test_a_log_uniform_range_keeps_its_ends_unless_it_is_of_shares():
    ends = [distribution_axis(stats.loguniform(0.01, high)).decode for high in (10, 1)]
    assert (ends[0](0.0), ends[0](1.0)) == (0.01, 10)
    assert 0.999 < ends[1](1.0) < 1


def test_a_start_may_lie_on_the_end_of_a_uniform_range():
    space = ParameterSpace({"p": stats.uniform(0.5, 0.5)})
    assert space.decode(space.encode({"p": 1.0})) == {"p": 1.0}


def test_a_checkpoint_describes_a_distribution_by_its_whole_support():
    assert distribution_axis(stats.expon()).describe()["quantiles"][0] == "0"


@pytest.mark.parametrize(
    "distribution", [stats.zipf(2), stats.zipf(1.2), stats.betabinom(9, 2, 3), stats.skellam(3, 2)]
)
def test_a_discrete_family_without_a_formula_for_quantiles_is_followed(distribution):
    values = np.array(draws(distribution, 512))
    assert (distribution.pmf(values) > 0).all()
    assert np.mean(values <= 2) == pytest.approx(distribution.cdf(2), abs=0.04)


def test_distributions_of_one_value_and_of_vectors_give_what_they_draw():
    assert set(draws(stats.uniform(3, 0), 4)) == {3}
    assert np.shape(draws(stats.uniform([0, 5], [1, 1]), 4)) == (4, 2)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="It is new in SciPy 1.16.")
def test_scipys_newer_distributions_have_axes():
    assert is_distribution(stats.Normal())
    assert distribution_axis(stats.Normal(mu=2, sigma=1)).decode(0.5) == pytest.approx(2)
    assert distribution_axis(stats.Uniform(a=0, b=1)).decode(0.0) > 0
    assert distribution_axis(stats.Binomial(n=3, p=0.5)).values == [0, 1, 2, 3]


def test_anything_with_rvs_is_a_range():
    class Layers:
        def rvs(self, random_state):
            return (int(random_state.randint(1, 4)),) * 2

    assert set(draws(Layers())) == {(1, 1), (2, 2), (3, 3)}


def test_both_ends_of_an_integer_range_are_as_likely_as_the_rest():
    assert np.bincount(draws(Int(0, 3))).tolist() == [1024] * 4


def test_listed_values_keep_their_identity():
    values = [None, "auto", (1, 2), {"a": 1}, 1, 1.0, True]
    assert {id(value) for value in draws(values)} == {id(value) for value in values}


def test_a_list_of_spaces_is_searched_whole():
    result = minimize(lambda p: sum(p.values()), space=[{"a": [1, 2]}, {"b": [0, 3], "c": [0]}])
    assert (result.nfev, result.x) == (4, {"b": 0, "c": 0})


def test_a_start_is_evaluated_exactly():
    start = {"C": 1.0, "n": 17}
    space = {"C": Float(1e-3, 700, log=True), "n": Int(2, 99, log=True)}
    assert minimize(lambda p: 0, start, space=space, max_evals=1).history.x == [start]


def test_equal_bounds_fix_a_variable():
    result = minimize(lambda x: x @ x, [1.0, 2.0], bounds=Bounds([-np.inf, 2], [np.inf, 2]))
    assert result.x == pytest.approx([0, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Float(2, 1), "reversed"),
        (lambda: Float(1, 1), "empty"),
        (lambda: Float(0, 1, log=True), "log range through zero"),
        (lambda: Float(0, np.inf), "finite"),
        (lambda: Int(0.5, 3), "whole numbers"),
        (lambda: Choice([]), "empty"),
        (lambda: Choice("abc"), "list of values"),
        (lambda: ParameterSpace({"a": 3}), "'a'.*not a range"),
        (lambda: ParameterSpace({"a": range(5, 1)}), "'a'.*empty"),
        (lambda: ParameterSpace({"a": stats.loguniform(0, 1)}), "'a'.*0 < low < high"),
        (lambda: ParameterSpace({"a": [1], "b": Choice({"x": {"a": [2]}})}), "given twice"),
    ],
)
def test_a_bad_range_is_explained(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to search"),
        ({"bounds": [(1, 0)]}, "reversed"),
        ({"bounds": [(0, None)]}, "needs a start"),
        ({"x0": [2.0], "bounds": [(0, 1)]}, "outside its bounds"),
        ({"x0": [0.0, 0.0], "bounds": [(0, 1)]}, "a pair for each"),
        ({"x0": [np.nan]}, "finite numbers"),
        ({"x0": {"rat": 1}, "space": {"rate": [1, 2]}}, "Did you mean 'rate'"),
        ({"x0": [0.0], "noise": "seed"}, "Did you mean 'seeded'"),
        ({"x0": [0.0], "max_evals": 0}, "at least 1"),
        ({"x0": [0.0], "constraints": LinearConstraint([[1, 1]], 0, 1)}, "2 columns for 1"),
    ],
)
def test_a_bad_problem_is_refused_before_any_call(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(lambda x: pytest.fail("The objective was called."), **arguments)


@pytest.mark.parametrize("method", ["nelder-mead", "bayes"])
def test_contradictory_constraints_cost_no_call(method):
    rules = [LinearConstraint([[1]], 0.7, 1), LinearConstraint([[1]], 0, 0.3)]
    result = minimize(lambda x: 0, bounds=[(0, 1)], constraints=rules, method=method)
    assert (result.success, result.nfev) == (False, 0)
    assert "constraints" in result.message


def test_a_rule_between_named_parameters_holds():
    rule = {"type": "ineq", "fun": lambda p: p["high"] - p["low"] - 3}
    space = {"low": Int(0, 9), "high": Int(0, 9)}
    result = minimize(lambda p: p["high"] - p["low"], space=space, constraints=rule, seed=0)
    assert (result.nfev, result.fun) == (28, 3)


def test_a_start_may_lie_on_the_end_of_a_distribution():
    result = minimize(lambda p: p["a"], {"a": 0}, space={"a": stats.expon()}, max_evals=1)
    assert 0 < result.x["a"] < 1e-5


def test_scipys_newer_distributions_are_ranges_too():
    result = minimize(lambda p: abs(p["a"] - 6), space={"a": stats.Normal(mu=5)}, max_evals=20)
    assert result.x["a"] == pytest.approx(6, abs=0.2)
