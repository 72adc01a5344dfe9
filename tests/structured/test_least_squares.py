import math
import tracemalloc

import numpy as np
import pytest
from scipy import optimize

from dfo_tune import Optimizer, Residuals, least_squares

T = np.linspace(0, 4, 25)
DATA = 3 * np.exp(-T / 2) + np.random.default_rng(0).normal(0, 0.05, len(T))
DATA[[3, 17]] += 2


def decay(x):
    return x[0] * np.exp(-x[1] * T) - DATA


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def test_gauss_newton_solves_a_linear_fit_in_n_plus_two_calls():
    A, b = np.split(np.random.default_rng(0).normal(size=(40, 13)), [12], axis=1)
    fit = least_squares(lambda x: A @ x - b[:, 0], np.ones(12), method="gauss-newton", max_evals=14)
    assert fit.x == pytest.approx(np.linalg.lstsq(A, b)[0].ravel(), abs=1e-8)


def test_pounders_gains_on_large_residuals():
    options = {"x0": [25, 5, -5, -1], "target": 85822.21 / 2}  # Moré, Garbow and Hillstrom (1981).
    planes, bowls = (
        least_squares(brown_dennis, method=method, **options)
        for method in ("gauss-newton", "pounders")
    )
    assert bowls.fun <= options["target"]
    assert bowls.nfev < planes.nfev / 2


def test_levenberg_marquardt_is_superlinear_at_zero_residual():
    fit = least_squares(lambda x: np.expm1(x + x[::-1] / 2), [1, 0.5], method="levenberg-marquardt")
    errors = np.sqrt(fit.history.fun[::5])  # A step is a stencil of four points, and a trial.
    errors = errors[(errors < 0.3) & (errors > 1e-14)]
    assert len(errors) >= 3
    assert (np.diff(errors[1:] / errors[:-1]) < 0).all()
    assert errors[-1] < errors[-2] ** 1.5


def test_df_sane_solves_ten_thousand_unknowns_with_no_matrix():
    def broyden(x):
        return (3 - 2 * x) * x - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0] + 1

    tracemalloc.start()
    fit = least_squares(broyden, -np.ones(10_000), method="df-sane", max_evals=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.abs(broyden(fit.x)).max() < 1e-6
    assert peak < 50e6  # A matrix would take 800 MB.


def test_df_sane_refuses_a_system_that_is_not_square():
    with pytest.raises(ValueError, match="each of the 2 free variables, but there are 25") as error:
        least_squares(decay, [1, 1], method="df-sane")
    assert len(error.value.partial_result.history) == 1


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
def test_losses_agree_with_scipy(loss):
    expected = optimize.least_squares(decay, [2.5, 0.6], loss=loss, f_scale=0.2, ftol=1e-14)
    fit = least_squares(decay, [2.5, 0.6], loss=loss, f_scale=0.2)
    assert fit.x == pytest.approx(expected.x, abs=1e-4)
    assert fit.fun == pytest.approx(expected.cost)
    assert fit.residuals == pytest.approx(decay(fit.x))


@pytest.mark.parametrize(("loss", "centre"), [("absolute", 2), ("max", 5.5), ("squares", 4)])
def test_a_constant_fits_the_median_the_midrange_or_the_mean(loss, centre):
    fit = least_squares(lambda x: x[0] - np.array([0, 1, 2, 6, 11]), [20], loss=loss)
    assert fit.x == pytest.approx([centre])


@pytest.mark.parametrize("method", ["auto", "gauss-newton", "levenberg-marquardt", "nelder-mead"])
def test_the_jacobian_is_in_the_users_units(method):
    fit = least_squares(decay, [1, 1], bounds=[(0, 50), (0, 2)], method=method)
    curve = np.exp(-fit.x[1] * T)
    assert fit.jac == pytest.approx(np.column_stack([curve, -fit.x[0] * T * curve]), abs=0.02)


@pytest.mark.parametrize("noise", ["random", "seeded"])
def test_under_noise_the_answer_beats_any_one_sample(noise):
    def simulate(x, seed=None):
        return decay(x) + np.random.default_rng(seed or own).normal(0, 0.3, len(T))

    own, best = np.random.default_rng(0), optimize.least_squares(decay, [1, 1]).x
    fit = least_squares(simulate, [1, 1], noise=noise, max_evals=600, seed=0)
    assert fit.method == "noisy-gauss-newton"
    assert fit.x == pytest.approx(best, abs=0.04)  # One sample's fit is off by about 0.17.
    assert fit.residuals == pytest.approx(decay(fit.x), abs=0.25)


def test_rare_failures_under_noise_are_survived():
    rng = np.random.default_rng(0)

    def simulate(x):
        return math.nan if rng.random() < 0.1 else decay(x) + rng.normal(0, 0.1, len(T))

    fit = least_squares(simulate, [1, 1], noise="random", max_evals=500, seed=0)
    assert fit.x == pytest.approx(optimize.least_squares(decay, [1, 1]).x, abs=0.05)


def test_fewer_residuals_than_variables_are_solved():
    fit = least_squares(lambda x: [x @ x - 4, x[0] - x[1]], np.arange(5.0))
    assert fit.residuals == pytest.approx([0, 0], abs=1e-7)
    assert fit.jac.shape == (2, 5)


def test_residuals_whose_length_changes_are_refused_with_the_history():
    lengths = iter([3, 3, 4])
    with pytest.raises(ValueError, match=r"4.*3") as error:
        least_squares(lambda x: np.full(next(lengths), x.sum()), [1, 1])
    assert len(error.value.partial_result.history) == 2


def test_a_scalar_is_refused():
    with pytest.raises(TypeError, match="must return a vector"):
        least_squares(lambda x: x @ x, [1.0, 1.0])


def test_a_component_that_is_always_nan_is_named():
    fit = least_squares(lambda x: [x[0], math.nan, 1], [1.0], max_evals=10)
    assert not fit.success
    assert "components at [1]" in fit.message


def test_ask_and_tell_take_vectors():
    optimizer = Optimizer(x0=[1, 1], structure=Residuals(), max_evals=60)
    while trials := optimizer.ask(4):
        for trial in trials:
            optimizer.tell(trial, decay(trial.x))
    assert optimizer.result().x == pytest.approx(optimize.least_squares(decay, [1, 1]).x, abs=1e-4)


def test_workers_change_nothing():
    serial, parallel = (least_squares(decay, [1, 1], max_evals=20, n_jobs=k) for k in (1, 2))
    assert parallel.history.fun.tolist() == serial.history.fun.tolist()
