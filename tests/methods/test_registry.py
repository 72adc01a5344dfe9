import numpy as np
import pytest

from dfo_tune import SPSA, Int, NelderMead, ProbabilitySimplex, list_methods, minimize


def never(*_):
    pytest.fail("The objective was called.")


def test_methods_are_listed_with_what_they_handle():
    listed = {info.name: info for info in list_methods()}
    assert {"bayes", "random-search", "nelder-mead", "spsa", "racing"} < set(listed)
    assert listed["racing"].family == "bandit"
    assert listed["spsa"].noise
    assert not listed["nelder-mead"].needs_bounds


@pytest.mark.parametrize(
    ("arguments", "chosen"),
    [
        ({"x0": [1.0, 2.0]}, "local-portfolio"),
        ({"x0": [1.0, 2.0], "bounds": [(0, 3)] * 2}, "local-portfolio"),
        ({"x0": [1.0, 2.0], "noise": "random"}, "noisy-trust-region"),
        ({"x0": [1.0, 2.0], "bounds": [(0, 3)] * 2, "noise": "random"}, "bayes"),
        (
            {"x0": [1.0], "bounds": [(0, 3)], "noise": "random", "max_evals": 500},
            "noisy-trust-region",
        ),
        ({"x0": np.ones(50), "noise": "seeded"}, "spsa"),
        ({"space": ProbabilitySimplex(50), "noise": "seeded"}, "mirror-descent"),
        ({"x0": [1.0], "noise": "seeded", "n_samples": 2, "max_evals": 500}, "sample-average"),
        ({"x0": [1.0], "noise": "seeded", "n_samples": 50, "max_evals": 500}, "noisy-trust-region"),
        ({"x0": [1.0], "constraints": {"type": "ineq", "fun": sum}}, "sqp-trust-region"),
        ({"x0": [1.0], "constraints": lambda x: x[0] > 0}, "local-portfolio"),
        ({"x0": np.ones(5000)}, "local-portfolio"),
        ({"bounds": [(0, 1)] * 200, "noise": "seeded", "n_samples": 2}, "bayes"),
        ({"bounds": [(0, 1)] * 201, "noise": "seeded", "n_samples": 2}, "spsa"),
        ({"space": {str(i): Int(1, 9) for i in range(201)}}, "successive-halving"),
        ({"bounds": [(0, 1)] * 3}, "global-portfolio"),
        ({"space": {"n": Int(1, 9)}}, "bayes"),
    ],
)
def test_auto_says_what_it_chose(arguments, chosen):
    assert minimize(lambda *_: 0.0, **{"max_evals": 2} | arguments).method == chosen


def test_a_misspelt_method_gets_the_nearest_name():
    with pytest.raises(ValueError, match="Did you mean 'nelder-mead'"):
        minimize(never, [0.0], method="neldermead")


def test_an_unable_method_names_the_able_ones():
    with pytest.raises(ValueError, match=r"bayes needs finite bounds.*nelder-mead, .*spsa"):
        minimize(never, [0.0], method="bayes")


@pytest.mark.parametrize("method", [SPSA(step=-1), NelderMead(tolerance=0)])
def test_a_bad_option_is_refused(method):
    with pytest.raises(ValueError, match="must be a finite number above 0"):
        minimize(never, [0.0], method=method)


@pytest.mark.parametrize(
    ("method", "advice"),
    [
        ("direct", r"would use local-portfolio\. Or try nelder-mead, cma-es, spsa\.$"),
        ("zzz", r"Try 'auto', 'nelder-mead', 'cma-es'\. list_methods\(\) gives them all\.$"),
        ("L-BFGS-B", r"nearest to it here is 'fd-lbfgs'"),
    ],
)
def test_an_error_suggests_a_few_methods(method, advice):
    with pytest.raises(ValueError, match=advice):
        minimize(never, [0.0], method=method)
