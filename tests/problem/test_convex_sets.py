import numpy as np
import pytest

from dfo_tune import Ball, ConvexSet, ProbabilitySimplex, minimize


def half_plane(x):
    return x - max(x.sum() - 1, 0) / len(x)


@pytest.mark.parametrize("method", ["auto", "mirror-descent", "spsa", "astro-df", "cma-es"])
@pytest.mark.parametrize(
    ("space", "excess", "nearest"),
    [
        (Ball([0, 0]), lambda x: np.hypot(*x) - 1, [0.8, 0.6]),
        (Ball([0, 0], norm=1), lambda x: abs(x).sum() - 1, [0.7, 0.3]),
        (ProbabilitySimplex(2), lambda x: max(abs(x.sum() - 1), -x.min()), [0.7, 0.3]),
        (ConvexSet(half_plane), lambda x: x.sum() - 1, [0.7, 0.3]),
    ],
    ids=["ball", "diamond", "simplex", "projection"],
)
def test_every_point_lies_in_a_convex_set(space, excess, nearest, method):
    options = {"space": space, "method": method, "max_evals": 1000, "seed": 0}
    result = minimize(lambda x: np.square(x - [1.6, 1.2]).sum(), [0.5, 0.5], **options)
    assert max(map(excess, result.history.x)) <= 1e-9
    assert result.x == pytest.approx(nearest, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"space": ConvexSet(half_plane)}, "Give x0"),
        ({"space": ConvexSet(lambda x: x[:1]), "x0": [0, 0]}, "must return 2 numbers"),
        ({"space": ProbabilitySimplex(2), "x0": [1, 1]}, r"nearest point in it is \[0.5 0.5\]"),
        ({"space": Ball([0, 0]), "x0": [0, 0, 0]}, "3 variables, not 2"),
    ],
)
def test_a_set_that_does_not_fit_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(lambda x: pytest.fail("It was called."), **arguments)
