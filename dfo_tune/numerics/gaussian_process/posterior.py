"""The posterior of a Gaussian process, for the covariance in `loss_kernel.py`."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs, LossKernel, cholesky
from dfo_tune.types import Array

_VARIANCE_FLOOR = 1e-14

Sites = NDArray[Any]  # Either the numbers of some inputs, or a matrix of new points' features.


class GaussianProcess:
    """The posterior for a kernel and a growing set of inputs.

    It keeps R, the inverse of the covariance's Cholesky factor. An input adds one row to R, and
    predictions are products with it. The losses come separately, since they do not affect R.

    Attributes
    ----------
    basis, of_means : ndarray
        `LossKernel.basis` and `LossKernel.of_means` at the inputs themselves.
    """

    def __init__(self, kernel: LossKernel, inputs: Inputs) -> None:
        self.kernel, self.inputs, self.basis = kernel, inputs, kernel.basis(inputs.features)
        bases = self.basis, self.basis
        K = kernel.of_losses(inputs, inputs, bases)
        K.flat[:: len(K) + 1] += kernel.noise / inputs.counts
        self._R = _inverse_factor(K)
        self.of_means = kernel.of_means(inputs.features, inputs, inputs.points, bases)

    def extended(self, new: Inputs) -> Self:
        """Give the process with more inputs, in time quadratic in their number."""
        kernel, n, process = self.kernel, len(self.inputs), copy(self)
        process.inputs = inputs = self.inputs + new
        process.basis = np.concatenate([self.basis, basis := kernel.basis(new.features)])
        K = kernel.of_losses(new, inputs, (basis, process.basis))
        loadings = self.loadings(K[:, :n])
        unexplained = K[:, n:] - loadings @ loadings.T
        variances = np.maximum(unexplained.diagonal(), 0) + kernel.noise / new.counts
        np.fill_diagonal(unexplained, variances)
        process._R = R = np.zeros((len(inputs), len(inputs)), order="F")
        R[:n, :n], R[n:, n:] = self._R, _inverse_factor(unexplained)
        R[n:, :n] = -R[n:, n:] @ (loadings @ self._R)
        process.of_means = of_means = np.empty(R.shape)
        of_means[:n, :n] = self.of_means
        of_means[n:] = kernel.of_means(new.features, inputs, new.points, (basis, process.basis))
        of_means[:n, n:] = of_means[n:, :n].T
        return process

    def whiten(self, losses: Array) -> Array:
        """Turn losses into independent standard scores. Inputs beyond them get the expected 0."""
        n = len(losses)
        return np.concatenate([self._R[:n, :n] @ losses, np.zeros(len(self._R) - n)])

    def predict(self, covariance: Array, scores: Array) -> Array:
        """Give the posterior mean of each quantity whose covariance with the losses is a row."""
        return covariance @ (scores @ self._R)

    def loadings(self, covariance: Array) -> Array:
        """Give each such quantity's coefficients on the standard scores.

        Their product with the scores is its posterior mean, and the sum of their squares is
        what the data take from its variance.
        """
        return blas.dtrmm(1.0, self._R, covariance.T, lower=True).T


class Posterior:
    """The posterior of points' mean losses over all samples.

    Attributes
    ----------
    inputs : Inputs
    means : ndarray
        At those inputs.
    scores : ndarray
        The losses, less their prior means, as independent standard scores.
    noise : float
        The variance of one loss about its mean.
    """

    def __init__(self, process: GaussianProcess, losses: Array) -> None:
        self._process, self._trend = process, process.kernel.trend(process.inputs.features)
        self.inputs, self.noise = process.inputs, process.kernel.scatter
        self.scores = process.whiten(losses - self._trend[: len(losses)])
        self.means = self._trend + process.predict(process.of_means, self.scores)

    def at(self, sites: Sites) -> tuple[Array, Array]:
        """Give the means and their variances."""
        trend, covariance, prior = self._prior(sites)
        loadings = self._process.loadings(covariance)
        return trend + loadings @ self.scores, _remaining(prior, loadings)

    def gains(self, reference: int, sites: Sites) -> tuple[Array, Array, Array]:
        """Give the mean and the variance of each site's gain over a row.

        What is unknown about that row is largely unknown about its neighbours too, and cancels.
        The third array is the share of a site's own variance that one more loss would remove.
        """
        process, (trend, covariance, prior) = self._process, self._prior(sites)
        own = process.of_means[reference]
        loadings = process.loadings(np.vstack([own, own - covariance]))
        variance = _remaining(own[reference] + prior - 2 * covariance[:, reference], loadings[1:])
        doubt = _remaining(prior, loadings[0] - loadings[1:])
        gain = self._trend[reference] - trend + loadings[1:] @ self.scores
        return gain, variance, doubt / (doubt + self.noise)

    def correlations(self, features: Array) -> Array:
        """Give how near new points are to each input, by the kernel's length scales."""
        return self._process.kernel.correlation(features, self.inputs.features)

    def _prior(self, sites: Sites) -> tuple[Array, Array, Array]:
        """Give the sites' means, their covariance with the losses, and their own variances."""
        process, kernel = self._process, self._process.kernel
        if sites.ndim == 1:
            return self._trend[sites], process.of_means[sites], process.of_means[sites, sites]
        basis = kernel.basis(sites)
        covariance = kernel.of_means(sites, process.inputs, bases=(basis, process.basis))
        return kernel.trend(sites), covariance, kernel.variance_of_means(basis)


def _remaining(variance: Array, loadings: Array) -> Array:
    return np.maximum(variance - np.einsum("ij,ij->i", loadings, loadings), _VARIANCE_FLOOR)


def _inverse_factor(K: Array) -> Array:
    return lapack.dtrtri(cholesky(K), lower=True)[0]
