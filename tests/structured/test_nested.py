import numpy as np
import pytest

from dfo_tune import Ball, InnerProblem, WorstCase, minimize


def wells(x):
    """A deep and narrow well at 0 within a shallow and wide one at 1."""
    return float((x[0] - 1) ** 2 + x[1] ** 2 - 3 * np.exp(-8 * x @ x))


def test_the_robust_optimum_is_not_the_nominal_one():
    nominal = minimize(wells, [0.1, 0.1])
    box = WorstCase([(-0.4, 0.4), (-0.1, 0.1)])
    robust = minimize(lambda x, u: wells(x + u), [0.1, 0.1], structure=box, seed=0)
    shifts = np.stack(np.meshgrid(np.linspace(-0.4, 0.4, 41), [-0.1, 0, 0.1]), -1).reshape(-1, 2)
    assert robust.fun == pytest.approx(max(wells(robust.x + u) for u in shifts), abs=1e-4)
    assert robust.fun == wells(robust.x + robust.inner)
    assert robust.fun < max(wells(nominal.x + u) for u in shifts) - 0.5


def test_the_farthest_point_of_a_ball_is_least_from_its_centre():
    ball = WorstCase(Ball([1, 2], 0.5))
    result = minimize(lambda x, u: (x - u) @ (x - u), [0, 0], structure=ball, seed=0)
    assert result.x == pytest.approx([1, 2], abs=0.01)
    assert result.fun == pytest.approx(0.25, abs=0.01)


def test_scenarios_may_be_named():
    loads = WorstCase({"load": [1, 2, 7]})
    result = minimize(lambda x, u: (x[0] - u["load"]) ** 2, [0], structure=loads, seed=0)
    assert (result.x[0], result.fun) == pytest.approx((4, 9))


def test_bilevel_finds_the_stackelberg_equilibrium():
    """At a price of 12 less the two outputs, the leader makes 6 and the follower 3."""
    follower = InnerProblem(lambda x, z: -z[0] * (12 - x[0] - z[0]), [1], [(0, None)])
    result = minimize(lambda x, z: -x[0] * (12 - x[0] - z[0]), [1], structure=follower, seed=0)
    assert (result.x[0], result.inner[0], result.fun) == pytest.approx((6, 3, -18), abs=1e-3)


def test_bilevel_follows_a_curved_inner_solution():
    follower = InnerProblem(lambda x, z: (np.exp(z) - x * z).sum(), [0, 0])  # z = log x.
    result = minimize(
        lambda x, z: ((z - [1, 0]) ** 2).sum(), bounds=[(0.1, 9)] * 2, structure=follower, seed=0
    )
    assert result.x == pytest.approx([np.e, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": WorstCase([(0, None)])}, "bounded set"),
        ({"structure": WorstCase([(0, 1)]), "noise": "random"}, "without noise"),
        ({"structure": WorstCase([(0, 1)]), "method": "mads"}, "two levels"),
    ],
)
def test_what_cannot_be_solved_is_refused_before_any_call(options, message):
    with pytest.raises(ValueError, match=message):
        minimize(pytest.fail, [0], **options)
