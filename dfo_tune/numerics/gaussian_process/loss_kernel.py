"""The covariance of losses that are measured on shared samples, and along learning curves.

The loss of point x on sample k is modelled as

    y(x, k) = c + a q(x) + m(x) + g(x) + b_k + h_k(x) + r(x) + e(x, k),

where q is a learned trend or else a bowl around the middle of the space, m is a sum of main
effects, g is a Matérn-5/2 process, b_k is the sample's offset, h_k is a smaller process with g's
length scales, r is roughness that all samples share, and e is independent noise. What is predicted
is the mean of y over all the samples, whether they are few or endless.

A loss that was reported with a share v of the training still to come has three more terms,

    B(v) + H(x, v) + R(x, k, v),

which all curves share, which like points share, and which is half the point's own and half the
training's. Each is a line plus a Brownian motion in v, and vanishes at the end of the training. The
line carries a trend forward. All the losses of one training also share its seed's effect s(x, k).
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from dfo_tune.numerics.gaussian_process.main_effects import MainEffects
from dfo_tune.types import Array, Indices

_CONSTANT_VARIANCE = 1.0  # Of c. Losses are standardized, so this leaves the level free.
_BOWL_VARIANCE = 0.1  # Of a. In many variables, g alone would keep promising much in the corners.
_TREND_VARIANCE = 1.0  # Of a, where q is learned.
_LINE_SHARE = 0.8  # Of a curve's variance.
_JITTER = 1e-9
_FIT_STEPS = 15  # Each fit starts from the last, so a few steps keep up with the data.
_FARTHEST_FROM_PRIOR = 5  # In the prior's standard deviations.

# Log-normal priors, as a median and the spread of the logarithm, chosen on development problems.
_LENGTH = 0.35, 0.6  # Common to all, and times the square root of the number of variables.
# About that, each length has a Student prior, whose tails let a few variables matter far more.
_OWN_SPREAD, _OWN_DEGREES, _FARTHEST_LENGTH = 0.5, 3, 4.0
_CATEGORY_LENGTH = 2.0  # Two categories are more alike than the two ends of a range.
_EFFECTS, _DECAY = (0.7, 1.0), (2.5, 0.3)
_SMOOTH = 1.0, 1.0
_BY_SAMPLE = 0.15, 1.0
_OFFSET = 0.2, 1.5
_ROUGH_OF_FEW, _ROUGH_OF_ENDLESS, _ROUGH_OF_CURVES = (0.01, 1.5), (3e-4, 2.0), (0.02, 2.0)
_NOISE_OF_FEW, _NOISE_OF_ENDLESS, _NOISE_OF_ONE = (0.03, 1.5), (0.03, 3.0), (1e-5, 4.0)
_CURVES = (2.0, 1.5), (1.5, 0.5), (0.4, 0.5)  # B, H and R.
_SEED, _UNDECLARED_SEED = (0.15, 1.5), (0.005, 2.0)  # Of s, where noise is declared or is not.
_SHARED_BY_CURVES = 0.02, 1.5  # Of h and of b. The trainings of one seed soon part ways.
# The ranks of erratic trainings depend sharply on a few variables, each on its own. These take the
# places of `_OWN_SPREAD`, `_DECAY`, `_SMOOTH` and the noise, from ARLBench's development tasks.
_OF_RANKS = 1.0, (1.5, 0.3), (0.2, 1.0), (0.3, 1.0)
_ABSENT = 0.0, 1.0

Bases = tuple[Array, Array]  # `LossKernel.basis` at two sets of points, where the caller has them.


@dataclass(frozen=True)
class Inputs:
    """Where losses were measured: a row of features, a point's number and a sample for each.

    A loss is the mean of as many independent measurements as its count. `remaining` is the share
    of the training that was still to come, and by default none.
    """

    features: Array
    points: Indices
    samples: Indices
    counts: Indices
    remaining: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.remaining):
            object.__setattr__(self, "remaining", np.zeros(len(self)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Indices) -> "Inputs":
        return Inputs(*(column[rows] for column in vars(self).values()))

    def __add__(self, more: "Inputs") -> "Inputs":
        columns = zip(vars(self).values(), vars(more).values(), strict=True)
        return Inputs(*map(np.concatenate, columns))


class _Pairs(NamedTuple):
    """What two sets of losses have in common, pair by pair. Zero stands for nothing at all."""

    sample: Array | float
    point: Array
    curve: Array | float = 0.0
    training: Array | float = 0.0
    own_curve: Array | float = 0.0


class LossKernel:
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
    curves : bool
        Whether some losses come from before the end of a training.
    declared : bool
        Whether the user has said that trainings are noisy.
    ranks : bool
        Whether the losses are the normal scores of erratic trainings' ranks.

    Attributes
    ----------
    noise, scatter : float
        The variance of e, and of one final loss about its point's mean.
    unexplained : float
        The variance of one final loss that no knowledge of nearby points would remove.
    """

    def __init__(
        self,
        sources: Indices,
        shared: bool,
        n_samples: int | None,
        bracketed: bool = False,
        trend: Callable[[Array], Array] | None = None,
        length_factors: Array | None = None,
        curves: bool = False,
        declared: bool = False,
        *,
        ranks: bool = False,
    ) -> None:
        widths = np.bincount(sources)
        self._sources, self._effects = sources, MainEffects(sources)
        self.shared, self.n_samples, self.curves = shared, n_samples, curves
        self._sample_weight = 1 / (n_samples or math.inf)
        self._factors = np.ones(len(widths)) if length_factors is None else length_factors
        lengths = _LENGTH[0] * math.sqrt(len(widths)) * np.where(widths > 1, _CATEGORY_LENGTH, 1)
        few = n_samples is not None and n_samples > 1
        self._ordered = np.flatnonzero(widths[sources] == 1)
        self._bowl_scale = 0.0 if few else math.sqrt(_BOWL_VARIANCE / len(widths))
        self._bracketed, self._learned = bracketed and not few, trend
        if trend is not None:
            self._bracketed, self._bowl_scale = True, math.sqrt(_TREND_VARIANCE)
        rough = _ROUGH_OF_FEW if few else _ABSENT if n_samples else _ROUGH_OF_ENDLESS
        by_sample = (_SHARED_BY_CURVES,) * 2 if curves and not few else (_BY_SAMPLE, _OFFSET)
        noise = _NOISE_OF_FEW if few else _NOISE_OF_ONE if n_samples else _NOISE_OF_ENDLESS
        spread, decay, smooth, noise = _OF_RANKS if ranks else (_OWN_SPREAD, _DECAY, _SMOOTH, noise)
        priors = [
            *((length, spread) for length in lengths * self._factors),
            (1.0, _LENGTH[1]),
            _EFFECTS,
            decay,
            smooth,
            *(prior if shared else _ABSENT for prior in by_sample),
            _ROUGH_OF_CURVES if curves else rough,
            noise,
            *(prior if curves else _ABSENT for prior in _CURVES),
            (_SEED if declared else _UNDECLARED_SEED) if curves and not n_samples else _ABSENT,
        ]
        self._medians, self._spreads = np.array(priors).T
        self._apply(np.zeros(len(priors)))

    def _apply(self, deviations: Array) -> None:
        """Set the parameters from their logarithms over the priors' medians."""
        self._deviations, n = deviations, len(self._factors)
        values = self._medians * np.exp(deviations)
        self.lengths, (_, m, decay, *variances) = values[:n], values[n:].tolist()
        self._g, self._h, self._b, self._r, self._e, self._B, self._H, self._R, self._s = variances
        self._effects = copy(self._effects)  # A copy of the kernel must keep its own weights.
        self._effects.weigh(m, (self._factors * np.exp(deviations[:n])) ** -2, decay)
        self._stretch = math.sqrt(5) / self.lengths[self._sources]
        self.noise = self._e + _JITTER * self._g
        self.scatter = self.noise + self._s
        self.unexplained = self.scatter + self._r

    def correlation(self, first: Array, second: Array) -> Array:
        d = cdist(first * self._stretch, second * self._stretch)
        polynomial = d / 3  # 1 + d + d^2 / 3, in place: this is where the time goes.
        polynomial += 1
        polynomial *= d
        polynomial += 1
        polynomial *= np.exp(np.negative(d, out=d), out=d)
        return polynomial

    def basis(self, features: Array) -> Array:
        """Give rows whose products are the covariances of c + a q + m."""
        return self._weighted(self._effects.basis(features), self._fixed_columns(features))

    def trend(self, features: Array) -> Array:
        """Give the prior's mean."""
        return self._bowl(features) if self._bracketed else np.zeros(len(features))

    def of_losses(self, first: Inputs, second: Inputs, bases: Bases | None = None) -> Array:
        """Give the covariance of single losses, without their independent noise."""
        pairs = self._pairs(first, second)
        covariance = self.correlation(first.features, second.features) * self._amplitude(pairs)
        basis, other = bases or (self.basis(first.features), self.basis(second.features))
        return covariance + self._unsmooth(pairs) + basis @ other.T

    def of_means(
        self,
        features: Array,
        others: Inputs,
        points: Indices | None = None,
        bases: Bases | None = None,
    ) -> Array:
        """Give the covariance of points' means with other losses, or equally with their means.

        `points` numbers them, unless all of them are new.
        """
        weight = self._sample_weight
        basis, other = bases or (self.basis(features), self.basis(others.features))
        covariance = self.correlation(features, others.features)
        covariance *= self._g + weight * self._h
        covariance += basis @ other.T
        covariance += weight * self._b
        if points is not None:
            covariance += (self._r + weight * self._e) * (points[:, None] == others.points)
        return covariance

    def variance_of_means(self, basis: Array) -> Array:
        by_sample = self._sample_weight * (self._h + self._b + self._e)
        return self._g + self._r + by_sample + np.einsum("ij,ij->i", basis, basis)

    def _bowl(self, features: Array) -> Array:
        """Give q times the deviation of a. Each variable adds its second Legendre polynomial."""
        if self._learned is not None:
            return self._bowl_scale * self._learned(features)
        centred = features[:, self._ordered] - 0.5
        squares = np.einsum("ij,ij->i", centred, centred)
        return self._bowl_scale * math.sqrt(5) * (6 * squares - len(self._ordered) / 2)

    def _fixed_columns(self, features: Array) -> Array:
        return np.array([np.full(len(features), _CONSTANT_VARIANCE**0.5), self._bowl(features)]).T

    def _weighted(self, effects: Array, fixed: Array) -> Array:
        return np.hstack([effects * np.sqrt(self._effects.variances), fixed])

    def _pairs(self, first: Inputs, second: Inputs) -> _Pairs:
        point = 1.0 * (first.points[:, None] == second.points)
        sample = 1.0 * (first.samples[:, None] == second.samples) if self.shared else 0.0
        if not self.curves:
            return _Pairs(sample, point)
        v, w = first.remaining[:, None], second.remaining
        curve = _LINE_SHARE * v * w + (1 - _LINE_SHARE) * np.minimum(v, w)
        training = point * (first.samples[:, None] == second.samples)
        return _Pairs(sample, point, curve, training, curve * (point + training) / 2)

    def _amplitude(self, pairs: _Pairs) -> Array | float:
        return self._g + self._h * pairs.sample + self._H * pairs.curve

    def _unsmooth(self, pairs: _Pairs) -> Array:
        """Give the terms that do not depend on how far apart two points are."""
        common = self._b * pairs.sample + self._B * pairs.curve
        own = self._s * pairs.training + self._R * pairs.own_curve
        return self._r * pairs.point + (own + common)

    def fit(
        self, inputs: Inputs, losses: Array, scatter: float = 0.0, steps: int | None = None
    ) -> float:
        """Move the parameters towards their most probable values, and give how improbable they are.

        `scatter` is the sum of squares of single measurements about the losses that pool them.
        """
        steps, reach = steps or _FIT_STEPS, _FARTHEST_FROM_PRIOR * self._spreads
        reach[: len(self.lengths)] = _FARTHEST_LENGTH
        solution = optimize.minimize(
            self.negative_log_posterior(inputs, losses, scatter),
            self._deviations,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(-reach, reach),
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-3},
        )
        self._apply(solution.x)
        return solution.fun

    def negative_log_posterior(
        self, inputs: Inputs, losses: Array, scatter: float
    ) -> Callable[[Array], tuple[float, Array]]:
        """Give the function that `fit` minimizes, with its gradient. A call sets the parameters.

        These are equations 5.8 and 5.9 of Rasmussen and Williams (2006), with the priors added.
        """
        pairs, y = self._pairs(inputs, inputs), losses - self.trend(inputs.features)
        effects, fixed = self._effects.basis(inputs.features), self._fixed_columns(inputs.features)
        repeats = inputs.counts.sum() - len(inputs)

        def cost(deviations: Array) -> tuple[float, Array]:
            self._apply(deviations)
            a, basis = inputs.features * self._stretch, self._weighted(effects, fixed)
            d = cdist(a, a)
            decay = np.exp(-d)
            slope = (1 + d) * decay  # -3 / d times the correlation's derivative in d.
            correlation, amplitude = slope + d * d * decay / 3, self._amplitude(pairs)
            K = amplitude * correlation + self._unsmooth(pairs) + basis @ basis.T
            K.flat[:: len(K) + 1] += self.noise / inputs.counts
            value, W = _negative_log_likelihood(K, y)
            value += (repeats * math.log(self.noise) + scatter / self.noise) / 2

            M = W * amplitude * slope
            by_feature = (M.sum(axis=1) @ a**2 - np.einsum("ij,ij->j", a, M @ a)) / 3
            by_effects, by_relevance, by_decay = self._effects.gradients(effects, W)
            by_length = np.bincount(self._sources, by_feature) - 2 * by_relevance
            by_noise = (W.diagonal() / inputs.counts).sum()
            by_noise += (repeats - scatter / self.noise) / self.noise
            by_variance = self._by_variance(W, W * correlation, pairs, by_noise) / 2
            gradient = np.concatenate([by_length, [0, by_effects, by_decay], by_variance])
            penalty, pull = self._negative_log_prior(deviations)
            return value + penalty, gradient + pull

        return cost

    def _by_variance(self, W: Array, smooth: Array, pairs: _Pairs, by_noise: float) -> Array:
        """Give tr(W dK) for the logarithm of each variance. `smooth` is W times the correlation."""
        return np.array(
            [
                self._g * (smooth.sum() + _JITTER * by_noise),
                self._h and self._h * np.vdot(smooth, pairs.sample),
                self._b and self._b * np.vdot(W, pairs.sample),
                self._r * np.vdot(W, pairs.point),
                self._e * by_noise,
                self._B and self._B * np.vdot(W, pairs.curve),
                self._H and self._H * np.vdot(smooth, pairs.curve),
                self._R and self._R * np.vdot(W, pairs.own_curve),
                self._s and self._s * np.vdot(W, pairs.training),
            ]
        )

    def _negative_log_prior(self, deviations: Array) -> tuple[float, Array]:
        n, power = len(self.lengths), _OWN_DEGREES + 1
        own = (deviations[:n] - deviations[n]) / self._spreads[:n]
        scores = deviations / self._spreads
        value = (power * np.log1p(own**2 / _OWN_DEGREES).sum() + scores[n:] @ scores[n:]) / 2
        gradient = np.append(power * own / (_OWN_DEGREES + own**2), scores[n:]) / self._spreads
        gradient[n] -= gradient[:n].sum()
        return value, gradient


def _negative_log_likelihood(K: Array, y: Array) -> tuple[float, Array]:
    """Give it up to a constant, and the W for which its derivative is tr(W dK) / 2."""
    factor = cholesky(K)
    alpha = lapack.dpotrs(factor, y, lower=True)[0]
    half_inverse = lapack.dpotri(factor, lower=True)[0]
    W = half_inverse + half_inverse.T - np.outer(alpha, alpha)
    W.flat[:: len(W) + 1] -= half_inverse.diagonal()
    return y @ alpha / 2 + np.log(factor.diagonal()).sum(), W


def cholesky(K: Array) -> Array:
    """Factor a covariance, adding to its diagonal if rounding has made it singular."""
    for exponent in range(-9, 1):
        factor, failure = lapack.dpotrf(K, lower=True)
        if not failure:
            return factor
        K = K + 10.0**exponent * K.diagonal().max() * np.eye(len(K))
    raise linalg.LinAlgError("The covariance holds values that are not finite.")
