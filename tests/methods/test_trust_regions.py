from unittest.mock import patch

import numpy as np
import pytest
from scipy.optimize import rosen

from dfo_tune import TrustRegion, minimize
from dfo_tune.methods.model_based.region import ModelRegion
from dfo_tune.numerics.surrogates.local_model import LocalModel

QUADRATIC_MODELS = ["least-change", "minimum-norm", "quadratic", "regression"]


@pytest.mark.parametrize(
    "method",
    [*(TrustRegion(model=m) for m in QUADRATIC_MODELS), "rbf-trust-region", "wedge"],
    ids=str,
)
def test_a_curved_model_solves_rosenbrocks_function(cost, method):
    assert cost(method, rosen, [-1.2, 1.0], 1e-8) < 400


def test_a_linear_model_solves_a_round_bowl(cost):
    assert cost(TrustRegion(model="linear"), lambda x: x @ x, [1.0, -0.6, 0.3], 1e-8) < 150


def test_a_full_quadratic_is_exact_after_its_stencil():
    hessian = np.array([[3, 1, 0], [1, 2, -1], [0, -1, 4]])
    method = TrustRegion(model="quadratic", step=1.0)
    result = minimize(lambda x: x @ hessian @ x, [0.3, -0.2, 0.4], method=method, max_evals=11)
    assert result.history[10].x == pytest.approx(0, abs=1e-12)


def test_conjugate_gradients_carry_it_past_a_hundred_variables(cost):
    assert cost("trust-region", lambda x: np.sum((x - 1) ** 2), np.zeros(110), 1.0, 600) < 600


def test_a_full_quadratic_in_many_variables_is_refused_with_a_method_that_fits():
    with pytest.raises(ValueError, match=r"at most 50 variables, not 5,000.*random-trust-region"):
        minimize(pytest.fail, np.zeros(5000), method=TrustRegion(model="quadratic"))


def test_the_wedge_method_makes_no_step_for_geometry_alone():
    def points_and_trial_steps(method):
        with (
            patch.object(LocalModel, "learn", autospec=True, side_effect=LocalModel.learn) as learn,
            patch.object(ModelRegion, "take", autospec=True, side_effect=ModelRegion.take) as take,
        ):
            assert minimize(rosen, np.zeros(3), method=method).fun < 1e-12
        return learn.call_count, take.call_count

    points, steps = points_and_trial_steps("wedge")
    assert points == steps > 50
    points, steps = points_and_trial_steps("trust-region")
    assert points > steps
