"""What the methods that descend from a point promise, beyond every method's contract."""

import math
import zlib

import numpy as np
import pytest
from scipy import optimize

from dfo_tune import GPS, MADS, GaussianSmoothing, LineSearch, TrustRegion, minimize
from dfo_tune.methods.parts.local import StepOptions
from dfo_tune.methods.registry import METHODS

LOCAL = [
    name
    for name, kind in METHODS.items()
    if issubclass(kind, StepOptions)
    and kind.info.general
    and not (kind.info.noise or kind.info.needs_bounds)
]
every_method = pytest.mark.parametrize("method", LOCAL)

HESSIAN = np.array([[3.0, 1.0, 0.0], [1.0, 2.0, -0.5], [0.0, -0.5, 1.0]])
CENTRE = np.array([0.7, -1.6, 0.4])


def bowl(x):
    return float((x - CENTRE) @ HESSIAN @ (x - CENTRE))


@every_method
def test_it_converges_and_says_so(method):
    result = minimize(bowl, np.zeros(3), method=method, max_evals=5000, seed=0)
    assert result.x == pytest.approx(CENTRE, abs=1e-5)
    assert "converged" in result.message


@every_method
def test_it_leaves_a_corner_for_a_minimum_on_a_face(cost, method):
    box = [(-1, 1)] * 3
    least = optimize.minimize(bowl, np.zeros(3), bounds=box).fun
    assert cost(method, bowl, [-1, 1, -1], least + 1e-4, bounds=box) < 1000


@every_method
def test_variables_whose_scales_nothing_reveals_are_handled(cost, method):
    units = np.array([1e-5, 1.0, 1e-2])
    assert cost(method, lambda x: bowl(x / units), np.zeros(3), 1e-3) < 1500


@every_method
def test_stray_failures_do_not_stop_it(cost, method):
    def fun(x):
        return math.nan if zlib.crc32(x.tobytes()) % 10 == 0 else bowl(x)

    assert cost(method, fun, np.zeros(3), 1e-3) < 1000


@every_method
def test_it_finds_its_way_from_a_start_that_fails(cost, method):
    assert cost(method, lambda x: bowl(x) if x[1] < -0.5 else math.nan, np.zeros(3), 1e-3) < 1000


@every_method
def test_the_objectives_units_do_not_matter(method):
    def points(factor):
        run = minimize(lambda x: factor * bowl(x), np.zeros(3), method=method, max_evals=60, seed=0)
        return np.array(run.history.x)

    assert np.array_equal(points(1.0), points(2.0**200))


@every_method
def test_losses_of_wildly_different_sizes_are_survived(method):
    def steep(x):
        return math.expm1(min(100 * bowl(x), 700))

    result = minimize(steep, np.zeros(3), method=method, max_evals=300, seed=0)
    assert result.fun < 1e-20 * steep(np.zeros(3))


@pytest.mark.parametrize(
    "method", ["local-portfolio", "trust-region", "gps", "async-pattern-search"]
)
def test_an_objective_without_a_minimum_is_reported(method):
    result = minimize(lambda x: -x @ x - x[0], [0.0, 0.0], method=method, seed=0)
    assert "without limit" in result.message


def test_a_distant_minimum_is_not_taken_for_none():
    result = minimize(lambda x: np.sum((x - 1e13) ** 2), [0.0, 0.0], seed=0)
    assert result.x == pytest.approx(1e13)


@pytest.mark.parametrize("method", ["gps", "coordinate-search", "hooke-jeeves", "three-points"])
def test_rounding_does_not_make_an_old_point_look_new(method):
    result = minimize(bowl, [0.123, -0.456, 0.789], method=method, max_evals=100, seed=0)
    assert len(np.unique(np.round(result.history.x, 10), axis=0)) == 100


@pytest.mark.parametrize(
    ("method", "size"),
    [
        ("trust-region", 4),
        ("simplex", 4),
        ("fd-lbfgs", 3),
        ("implicit-filtering", 6),
        ("cubic-regularization", 10),
        ("gps", 6),
        ("mads", 6),
        ("gradient-sampling", 3),
        ("random-trust-region", 7),
    ],
)
def test_points_that_can_run_at_once_come_as_one_batch(batches, method, size):
    assert size in [len(batch) for batch in batches(method, bowl, np.zeros(3), 40)]


@pytest.mark.parametrize("method", ["gps", "mads", "probabilistic-descent", "line-search"])
def test_spare_workers_do_not_change_an_opportunistic_search(batches, method):
    options = {"x_scale": 1, "method": method, "max_evals": 30, "seed": 0}
    alone = minimize(bowl, np.zeros(3), **options).history.x
    together = np.vstack(batches(method, bowl, np.zeros(3), 200))
    assert {x.tobytes() for x in alone} < {x.tobytes() for x in together}


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (TrustRegion(model="quadratc"), "Did you mean 'quadratic'"),
        (GPS(poll="complete"), "Unknown poll"),
        (MADS(directions=3), "Unknown directions"),
        (GaussianSmoothing(oracle="backward"), "Unknown oracle"),
        (LineSearch(window=0), "window must be"),
        (GPS(step=-1.0), "step must be"),
    ],
)
def test_a_bad_option_is_refused(method, message):
    with pytest.raises(ValueError, match=message):
        minimize(pytest.fail, [0.0], method=method)
