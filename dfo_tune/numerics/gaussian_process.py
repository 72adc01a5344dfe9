"""A Gaussian process for losses that are measured on shared samples.

The loss of point x on sample k is modelled as

    y(x, k) = c + a q(x) + g(x) + b_k + h_k(x) + r(x) + e(x, k),

where q is a learned trend or else a bowl around the middle of the space, g is a Matérn-5/2 process,
b_k is the sample's offset, h_k is a smaller process with g's length scales, r is roughness that all
samples share, and e is independent noise. What is predicted is the mean of y over all the samples,
whether they are few or endless.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from dfo_tune.types import Array, Indices

_CONSTANT_VARIANCE = 1.0  # Of c. Losses are standardized, so this leaves the level free.
_BOWL_VARIANCE = 0.1  # Of a. In many variables, g alone would keep promising much in the corners.
_TREND_VARIANCE = 1.0  # Of a, where q is learned.
_JITTER = 1e-9
_VARIANCE_FLOOR = 1e-14
_FIT_STEPS = 12  # Each fit starts from the last, so a few steps keep up with the data.
_FARTHEST_FROM_PRIOR = 5  # In the prior's standard deviations.

# Log-normal priors, as a median and the spread of the logarithm. Those for a few samples were
# chosen on the benchmark's development tasks, where their exact values matter little.
_LENGTH = 0.35, 0.6  # Times the square root of the number of variables.
_CATEGORY_LENGTH = 2.0  # Two categories are more alike than the two ends of a range.
_SMOOTH = 2.0, 1.0
_BY_SAMPLE = 0.15, 1.0
_OFFSET = 0.2, 1.5
_ROUGH_OF_FEW, _ROUGH_OF_ENDLESS = (0.01, 1.5), (0.003, 1.5)
_NOISE_OF_FEW, _NOISE_OF_ENDLESS, _NOISE_OF_ONE = (0.03, 1.5), (0.1, 2.5), (1e-5, 4.0)
_ABSENT = 0.0, 1.0

Sites = NDArray[Any]  # Either the numbers of some inputs, or a matrix of new points' features.


@dataclass(frozen=True)
class Inputs:
    """Where losses were measured: a row of features, a point's number and a sample for each.

    A loss is the mean of as many independent measurements as its count.
    """

    features: Array
    points: Indices
    samples: Indices
    counts: Indices

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Indices) -> "Inputs":
        return Inputs(self.features[rows], self.points[rows], self.samples[rows], self.counts[rows])

    def __add__(self, more: "Inputs") -> "Inputs":
        return Inputs(
            np.concatenate([self.features, more.features]),
            np.concatenate([self.points, more.points]),
            np.concatenate([self.samples, more.samples]),
            np.concatenate([self.counts, more.counts]),
        )


class Kernel:
    """The covariance of the losses, and the fit of its parameters to data.

    Parameters
    ----------
    sources : ndarray
        The variable behind each feature. A variable's features share a length scale.
    shared : bool
        Whether equal sample numbers mean shared randomness.
    n_samples : int or None
        The number of samples over which the mean is taken.
    bracketed : bool
        Whether the ranges were chosen to hold this output's minimum. The bowl is then expected
        to open upwards: the mean of a is its standard deviation, and otherwise zero.
    trend : callable, optional
        From features to the standardized loss that like problems had. It takes the bowl's place.
    length_factors : ndarray, optional
        They multiply the prior's length scales.
    """

    def __init__(
        self,
        sources: Indices,
        shared: bool,
        n_samples: int | None,
        bracketed: bool = False,
        trend: Callable[[Array], Array] | None = None,
        length_factors: Array | None = None,
    ) -> None:
        widths = np.bincount(sources)
        self._sources, self._n_variables = sources, len(widths)
        self.shared, self.n_samples = shared, n_samples
        self._sample_weight = 1 / (n_samples or math.inf)
        lengths = _LENGTH[0] * math.sqrt(len(widths)) * np.where(widths > 1, _CATEGORY_LENGTH, 1)
        lengths *= 1 if length_factors is None else length_factors
        few = n_samples is not None and n_samples > 1
        self._ordered = np.flatnonzero(widths[sources] == 1)
        self._bowl_scale = 0.0 if few else math.sqrt(_BOWL_VARIANCE / len(widths))
        self._bracketed, self._learned = bracketed and not few, trend
        if trend is not None:
            self._bracketed, self._bowl_scale = True, math.sqrt(_TREND_VARIANCE)
        priors = [
            *((length, _LENGTH[1]) for length in lengths),
            _SMOOTH,
            _BY_SAMPLE if shared else _ABSENT,
            _OFFSET if shared else _ABSENT,
            _ROUGH_OF_FEW if few else _ABSENT if n_samples else _ROUGH_OF_ENDLESS,
            _NOISE_OF_FEW if few else _NOISE_OF_ONE if n_samples else _NOISE_OF_ENDLESS,
        ]
        self._medians, self._spreads = np.array(priors).T
        self._apply(np.zeros(len(priors)))

    def _apply(self, deviations: Array) -> None:
        """Set the parameters from their logarithms over the priors' medians."""
        self._deviations = deviations
        values = self._medians * np.exp(deviations)
        self.lengths = values[: self._n_variables]
        self._g, self._h, self._b, self._r, self._e = values[self._n_variables :].tolist()
        self._stretch = math.sqrt(5) / self.lengths[self._sources]
        self.noise = self._e + _JITTER * self._g

    def correlation(self, first: Array, second: Array) -> Array:
        d = cdist(first * self._stretch, second * self._stretch)
        polynomial = d / 3  # 1 + d + d^2 / 3, in place: this is where the time goes.
        polynomial += 1
        polynomial *= d
        polynomial += 1
        polynomial *= np.exp(np.negative(d, out=d), out=d)
        return polynomial

    def bowl(self, features: Array) -> Array:
        """Give q times the deviation of a. Each variable adds its second Legendre polynomial."""
        if self._learned is not None:
            return self._bowl_scale * self._learned(features)
        centred = features[:, self._ordered] - 0.5
        squares = np.einsum("ij,ij->i", centred, centred)
        return self._bowl_scale * math.sqrt(5) * (6 * squares - len(self._ordered) / 2)

    def trend(self, features: Array) -> Array:
        """Give the prior's mean."""
        return self.bowl(features) if self._bracketed else np.zeros(len(features))

    def of_losses(self, first: Inputs, second: Inputs) -> Array:
        """Give the covariance of single losses, without their independent noise."""
        same_sample = first.samples[:, None] == second.samples
        covariance = self.correlation(first.features, second.features)
        covariance *= self._g + self._h * same_sample
        covariance += _CONSTANT_VARIANCE + self._b * same_sample
        covariance += self._r * (first.points[:, None] == second.points)
        return self._with_bowl(covariance, first.features, second.features)

    def of_means(self, features: Array, others: Inputs, points: Indices | None = None) -> Array:
        """Give the covariance of points' means with other losses, or equally with their means.

        `points` numbers them, unless all of them are new.
        """
        weight = self._sample_weight
        covariance = self.correlation(features, others.features)
        covariance *= self._g + weight * self._h
        covariance += _CONSTANT_VARIANCE + weight * self._b
        if points is not None:
            covariance += (self._r + weight * self._e) * (points[:, None] == others.points)
        return self._with_bowl(covariance, features, others.features)

    def variance_of_means(self, features: Array) -> Array:
        by_sample = self._sample_weight * (self._h + self._b + self._e)
        return _CONSTANT_VARIANCE + self._g + self._r + by_sample + self.bowl(features) ** 2

    def _with_bowl(self, covariance: Array, first: Array, second: Array) -> Array:
        if self._bowl_scale:
            covariance += np.outer(self.bowl(first), self.bowl(second))
        return covariance

    def fit(
        self, inputs: Inputs, losses: Array, scatter: float = 0.0, steps: int | None = None
    ) -> float:
        """Move the parameters towards their most probable values, and give how improbable they are.

        `scatter` is the sum of squares of single measurements about the losses that pool them.
        """
        steps = steps or _FIT_STEPS
        same_sample = (inputs.samples[:, None] == inputs.samples).astype(float)
        same_point = (inputs.points[:, None] == inputs.points).astype(float)
        reach = _FARTHEST_FROM_PRIOR * self._spreads
        solution = optimize.minimize(
            self._negative_log_posterior,
            self._deviations,
            args=(inputs, same_sample, same_point, losses - self.trend(inputs.features), scatter),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(-reach, reach),
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-3},
        )
        self._apply(solution.x)
        return solution.fun

    def _negative_log_posterior(
        self,
        deviations: Array,
        inputs: Inputs,
        same_sample: Array,
        same_point: Array,
        y: Array,
        scatter: float,
    ) -> tuple[float, Array]:
        """Rasmussen and Williams (2006), equations 5.8 and 5.9, with the priors added."""
        self._apply(deviations)
        a = inputs.features * self._stretch
        d = cdist(a, a)
        decay = np.exp(-d)
        slope = (1 + d) * decay  # -3 / d times the correlation's derivative in d.
        correlation = slope + d * d * decay / 3
        amplitude = self._g + self._h * same_sample
        K = amplitude * correlation + self._b * same_sample + self._r * same_point
        K = self._with_bowl(K + _CONSTANT_VARIANCE, inputs.features, inputs.features)
        K.flat[:: len(K) + 1] += self.noise / inputs.counts
        factor = _cholesky(K)
        alpha = lapack.dpotrs(factor, y, lower=True)[0]
        half_inverse = lapack.dpotri(factor, lower=True)[0]
        W = half_inverse + half_inverse.T - np.outer(alpha, alpha)  # The gradient is tr(W dK) / 2.
        W.flat[:: len(W) + 1] -= half_inverse.diagonal()

        M = W * amplitude * slope
        by_feature = (M.sum(axis=1) @ a**2 - np.einsum("ij,ij->j", a, M @ a)) / 3
        weighted = W * correlation
        repeats = inputs.counts.sum() - len(inputs)
        by_noise = (W.diagonal() / inputs.counts).sum() + (
            repeats - scatter / self.noise
        ) / self.noise
        by_variance = [
            self._g * (weighted.sum() + _JITTER * by_noise),
            self._h * np.vdot(weighted, same_sample),
            self._b * np.vdot(W, same_sample),
            self._r * np.vdot(W, same_point),
            self._e * by_noise,
        ]
        gradient = np.append(np.bincount(self._sources, by_feature), np.divide(by_variance, 2))
        scores = deviations / self._spreads
        value = y @ alpha / 2 + np.log(factor.diagonal()).sum() + scores @ scores / 2
        value += (repeats * math.log(self.noise) + scatter / self.noise) / 2
        return value, gradient + scores / self._spreads


class GaussianProcess:
    """The posterior for a kernel and a growing set of inputs.

    It keeps R, the inverse of the covariance's Cholesky factor. An input adds one row to R, and
    predictions are products with it. The losses come separately, since they do not affect R.

    Attributes
    ----------
    of_means : ndarray
        `Kernel.of_means` at the inputs themselves.
    """

    def __init__(self, kernel: Kernel, inputs: Inputs) -> None:
        self.kernel, self.inputs = kernel, inputs
        K = kernel.of_losses(inputs, inputs)
        K.flat[:: len(K) + 1] += kernel.noise / inputs.counts
        self._R: Array = lapack.dtrtri(_cholesky(K), lower=True)[0]
        self.of_means = kernel.of_means(inputs.features, inputs, inputs.points)

    def extended(self, new: Inputs) -> Self:
        """Give the process with more inputs, in time quadratic in their number."""
        kernel, n, inputs = self.kernel, len(self.inputs), self.inputs + new
        R = np.zeros((len(inputs), len(inputs)), order="F")
        R[:n, :n] = self._R
        for i, row in enumerate(kernel.of_losses(new, inputs), start=n):
            whitened = R[:i, :i] @ row[:i]
            spread = math.sqrt(
                max(row[i] - whitened @ whitened, 0) + kernel.noise / inputs.counts[i]
            )
            R[i, :i], R[i, i] = whitened @ R[:i, :i] / -spread, 1 / spread
        of_means = np.empty(R.shape)
        of_means[:n, :n] = self.of_means
        of_means[n:] = kernel.of_means(new.features, inputs, new.points)
        of_means[:n, n:] = of_means[n:, :n].T
        process = copy(self)
        process.inputs, process._R, process.of_means = inputs, R, of_means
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
    """Beliefs about points' mean losses over all samples.

    Attributes
    ----------
    means : ndarray
        At the process's inputs.
    scores : ndarray
        The losses, less their prior means, as independent standard scores.
    noise : float
        The variance of one loss about its mean.
    """

    def __init__(self, process: GaussianProcess, losses: Array) -> None:
        self._process, self._trend = process, process.kernel.trend(process.inputs.features)
        self.noise = process.kernel.noise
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

    def _prior(self, sites: Sites) -> tuple[Array, Array, Array]:
        """Give the sites' means, their covariance with the losses, and their own variances."""
        process, kernel = self._process, self._process.kernel
        if sites.ndim == 1:
            return self._trend[sites], process.of_means[sites], process.of_means[sites, sites]
        covariance = kernel.of_means(sites, process.inputs)
        return kernel.trend(sites), covariance, kernel.variance_of_means(sites)


def _remaining(variance: Array, loadings: Array) -> Array:
    return np.maximum(variance - np.einsum("ij,ij->i", loadings, loadings), _VARIANCE_FLOOR)


def _cholesky(K: Array) -> Array:
    """Factor a covariance, adding to its diagonal if rounding has made it singular."""
    for exponent in range(-9, 1):
        factor, failure = lapack.dpotrf(K, lower=True)
        if not failure:
            return factor
        K = K + 10.0**exponent * K.diagonal().max() * np.eye(len(K))
    raise linalg.LinAlgError("The covariance holds values that are not finite.")
