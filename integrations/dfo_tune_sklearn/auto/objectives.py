"""The loss on which regressors train for a scorer, and the scale on which they see the target."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.special import ndtr, ndtri, xlogy
from scipy.stats import rankdata

from dfo_tune.types import Array
from dfo_tune_sklearn.auto.microaggregation import microaggregate
from dfo_tune_sklearn.predictions import pinball_loss

_PROBE_TARGETS = np.array([0.3, 0.7, 1.1, 1.9])  # Times the real ones' mean size.
_PROBE_GUESSES = 24
# Another loss replaces squared error if one minus its rank correlation with the scorer is less than
# the first times that of squared error, or times the second.
_NEARER, _UNRELATED = 0.6, 0.5
_NUDGE, _ROUNDING = 1e-3, 1e-12
_EXACT = 0.9999  # A deviance resembles many losses, and so must match.
_LEAST_DIVISOR = 0.01  # Of the targets' mean size, in the weights of a percentage error.
_LEAST_MEAN = 1e-9  # Of the same. A deviance is defined for positive predictions only.
_KNOTS = 41


@dataclass(frozen=True)
class Objective:
    """A loss that the libraries can train on.

    Attributes
    ----------
    level : float
        The level of a quantile, or the Tweedie power of a deviance.
    logged : bool
        Whether models work on log(1 + y). They are averaged on that *working scale* too.
    relative : bool
        Whether each row's error is divided by its target.
    size : float
        The targets' mean absolute value.
    """

    kind: Literal["squared", "quantile", "deviance"] = "squared"
    level: float = 0.0
    logged: bool = False
    relative: bool = False
    size: float = 1.0

    def to_working(self, y: Array) -> Array:
        return np.log1p(y) if self.logged else y

    def from_working(self, values: Array) -> Array:
        return np.expm1(values) if self.logged else values

    def weights(self, y: Array, given: Array | None) -> Array | None:
        """Give the weights under which the plain loss is this one."""
        if not self.relative:
            return given
        weights = (1.0 if given is None else given) / np.abs(y).clip(_LEAST_DIVISOR * self.size)
        return weights / weights.mean()

    def loss(self, y: Array, values: Array, weights: Array | None) -> float:
        """Give the mean loss on the working scale, up to a constant."""
        power, weights = self.level, self.weights(y, weights)
        if self.kind == "quantile":
            return pinball_loss(y, values, weights, self.level)
        if self.kind == "squared":
            losses = (y - values) ** 2
        elif power == 1:
            losses = xlogy(y, y / values) - y + values
        elif power == 2:
            losses = y / values - np.log(y / values) - 1
        else:
            losses = y ** (2 - power) / (1 - power) / (2 - power)
            losses += values ** (2 - power) / (2 - power) - y * values ** (1 - power) / (1 - power)
        return float(np.average(losses, 0, weights))

    def constant(self, y: Array, weights: Array | None) -> float:
        """Give the single value with the least loss."""
        if self.kind != "quantile":
            return float(np.average(y, 0, weights))
        return weighted_quantile(microaggregate(y), self.weights(y, weights), self.level)


def match_objective(loss: Callable[[Array, Array], float], y: Array) -> Objective:
    """Find the objective that ranks some guesses most like a scorer's loss does.

    This asks the scorer and not its name, so it also serves a metric that the user has written.
    """
    plain = Objective(size=float(np.abs(y).mean()) or 1.0)
    truth = plain.size * _PROBE_TARGETS

    def excess(guess: Array) -> float:
        return loss(truth, guess) - loss(truth, truth)

    over, under = excess((1 + _NUDGE) * truth), excess((1 - _NUDGE) * truth)
    if not min(over, under) > _ROUNDING * abs(excess(truth[::-1])):  # Such as a correlation.
        return plain
    level = min(max(round(under / (over + under), 3), 0.001), 0.999)
    quantile = replace(plain, kind="quantile", level=level)
    options = [plain, quantile, replace(quantile, relative=True)]
    options += [replace(plain, logged=True)] * bool(y.min() > -1)
    guesses = plain.size * np.random.default_rng(0).uniform(0.1, 3, (_PROBE_GUESSES, len(truth)))
    ranks = rankdata([loss(truth, guess) for guess in guesses])

    def agreement(option: Objective) -> float:
        own = [option.loss(option.to_working(truth), option.to_working(g), None) for g in guesses]
        return np.corrcoef(rankdata(own), ranks)[0, 1]

    # A small relative error in one row adds to a deviance as that row's target to 2 - power.
    first, *_, last = (excess(truth * (1 + _NUDGE * each)) for each in np.eye(len(truth)))
    if min(first, last) > 0:
        power = round(2 - math.log(last / first) / math.log(truth[-1] / truth[0]), 2)
        defined = power >= 1 and (y.min() > 0 or (y.min() == 0 and power < 2))
        if defined and agreement(deviance := replace(plain, kind="deviance", level=power)) > _EXACT:
            options.append(deviance)
    best = max(options, key=agreement)
    distance = 1 - agreement(best)
    return best if distance < _NEARER * min(1 - agreement(plain), _UNRELATED) else plain


@dataclass(frozen=True)
class TargetScale:
    """Maps a model's outputs to the working scale, and targets the other way.

    Attributes
    ----------
    knots : ndarray or None
        Rows of normal scores and of the quantiles at them, in place of `centre` and `unit`.
    shift : float
        It is added to the outputs first.
    """

    centre: float = 0.0
    unit: float = 1.0
    knots: Array | None = None
    shift: float = 0.0
    least: float = -np.inf

    def __call__(self, outputs: Array) -> Array:
        shifted = np.asarray(outputs, float) + self.shift
        if self.knots is not None:
            return np.interp(shifted, *self.knots)
        return np.maximum(self.centre + self.unit * shifted, self.least)

    def targets(self, y: Array) -> Array:
        if self.knots is None:
            return (y - self.centre) / self.unit
        scores, quantiles = self.knots  # Equal quantiles share the middle of their scores.
        distinct, ties = np.unique(quantiles, return_inverse=True)
        return np.interp(y, distinct, np.bincount(ties, scores) / np.bincount(ties))

    def calibrated(self, outputs: Array, y: Array, weights: Array | None, level: float) -> Self:
        """Give the scale that puts a share of the targets below their predictions."""
        return replace(self, shift=weighted_quantile(self.targets(y) - outputs, weights, level))


def target_scale(objective: Objective, y: Array, *, native: bool) -> TargetScale:
    """Give a scale without unit or offset, for a model that has the objective or squared error.

    Least squares finds a quantile best on normal scores, where no tail dominates. The quantiles of
    the scores are the scores of the quantiles.
    """
    if objective.kind == "deviance":
        return TargetScale(unit=objective.size, least=_LEAST_MEAN * objective.size)
    if objective.kind == "squared":
        least = 0.0 if objective.logged and y.min() >= 0 else -np.inf
        return TargetScale(float(y.mean()), float(y.std()) or 1.0, least=least)
    if native:  # An outlier would leave the rest of a standardized target too few digits.
        distances = np.abs((y := microaggregate(y)) - (median := float(np.median(y))))
        return TargetScale(median, float(np.median(distances[distances > 0])) if np.ptp(y) else 1.0)
    scores = np.linspace(-1, 1, _KNOTS) * -ndtri(1 / (len(y) + 2))
    quantiles = np.quantile(microaggregate(y), ndtr(scores))
    return TargetScale(knots=np.array([scores, quantiles]))


def weighted_quantile(values: Array, weights: Array | None, level: float) -> float:
    if weights is None:
        rank = min(int(level * len(values)), len(values) - 1)
        return float(np.partition(values, rank)[rank])
    order = values.argsort()
    totals = weights[order].cumsum()
    return float(values[order[totals.searchsorted(level * totals[-1])]])
