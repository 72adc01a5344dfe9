from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process.kernels import Matern

from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs, LossKernel
from dfo_tune.numerics.gaussian_process.posterior import GaussianProcess, Posterior

RNG = np.random.default_rng(0)
POINTS = RNG.integers(25, size=40)
INPUTS = Inputs(RNG.random((25, 3))[POINTS], POINTS, np.arange(40) % 4, np.ones(40, int))
LOSSES = np.sin(6 * INPUTS.features[:, 0]) + RNG.normal(0, 0.05, 40)


@pytest.fixture
def kernel():
    return LossKernel(np.arange(3), shared=True, n_samples=4)


def test_the_correlation_is_materns(kernel):
    expected = Matern(kernel.lengths, nu=2.5)(INPUTS.features)
    assert kernel.correlation(INPUTS.features, INPUTS.features) == pytest.approx(expected)


@pytest.mark.parametrize("sources", [[0, 1, 2], [0, 1, 1]], ids=["ordered", "categories"])
@pytest.mark.parametrize("curves", [False, True])
@pytest.mark.parametrize("n_samples", [4, None])
def test_the_likelihoods_gradient_matches_differences(n_samples, curves, sources):
    kernel = LossKernel(np.array(sources), True, n_samples, curves=curves)
    pooled = replace(INPUTS, counts=1 + POINTS % 3, remaining=curves * (np.arange(40) % 5) / 5)
    posterior = kernel.negative_log_posterior(pooled, LOSSES, 0.5)
    at = np.linspace(-0.5, 0.5, len(kernel._deviations))
    expected = approx_fprime(at, lambda deviations: posterior(deviations)[0], 1e-6)
    assert posterior(at)[1] == pytest.approx(expected, abs=1e-3)


def test_fitting_finds_the_variable_that_matters(kernel):
    kernel.fit(INPUTS, LOSSES)
    assert kernel.lengths[0] < kernel.lengths[1:].min() / 3


def test_an_extended_process_predicts_the_mean_over_samples(kernel):
    process = GaussianProcess(kernel, INPUTS[:30]).extended(INPUTS[30:])
    new = np.array([[0.2, 0.5, 0.7]])
    loadings = process.loadings(kernel.of_means(new, INPUTS))

    on_each_sample = Inputs(new.repeat(4, axis=0), np.full(4, -1), np.arange(4), np.ones(4, int))
    K = kernel.of_losses(INPUTS, INPUTS) + kernel.noise * np.eye(40)
    expected = kernel.of_losses(on_each_sample, INPUTS) @ np.linalg.solve(K, LOSSES)
    assert loadings @ process.whiten(LOSSES) == pytest.approx([expected.mean()])


def test_a_pooled_row_is_worth_its_repeats():
    singles = Inputs(INPUTS.features, POINTS, np.arange(40), np.ones(40, int))
    points, first, row, counts = np.unique(POINTS, True, True, True)
    pooled = Inputs(INPUTS.features[first], points, points, counts)
    means = np.bincount(row, LOSSES) / counts
    scatter = np.sum((LOSSES - means[row]) ** 2)

    kernels = [LossKernel(np.arange(3), shared=False, n_samples=None) for _ in range(2)]
    costs = kernels[0].fit(singles, LOSSES), kernels[1].fit(pooled, means, scatter)
    assert costs[0] - costs[1] == pytest.approx(np.log(counts).sum() / 2, abs=0.05)
    new = RNG.random((5, 3))
    posteriors = [
        Posterior(GaussianProcess(kernels[0], inputs), losses).at(new)
        for inputs, losses in ((singles, LOSSES), (pooled, means))
    ]
    assert np.array(posteriors[0]) == pytest.approx(np.array(posteriors[1]))
