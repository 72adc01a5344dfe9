"""The rules that stop a training early.

A training is stopped only if the surrogate gives it little chance of bettering the best. Since the
model may be wrong, a second test must agree, which depends on how erratic the losses are.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import ndtr

from dfo_tune.methods.base import Problem, Query, RunHistory
from dfo_tune.methods.base.evaluations import StoppingRule
from dfo_tune.methods.bayesian.acquisition import WORTHWHILE
from dfo_tune.methods.bayesian.curve_surrogate import CurveSurrogate, Forecast, Forecaster
from dfo_tune.methods.bayesian.report_scale import ReportScale
from dfo_tune.numerics.gaussian_process.improvement import log_expected_improvement
from dfo_tune.numerics.gaussian_process.learning_curves import Curve, has_diverged
from dfo_tune.types import Array

REVIEW_GROWTH = 1.2  # A training that was spared is judged again once it is this much longer.
_CHANCE = 0.5  # Of bettering the best, which is worth a whole training.
_RUNGS = np.array([0.1, 0.2, 0.3, 0.5, 0.7])  # As shares of a training, like the next four.
# Sooner than the first, stopping would save little more. A lone report shows no trend, so it counts
# only after the second.
_EARLIEST, _EARLIEST_ALONE = 0.075, 0.15
# Early on the model may have seen only quick starters end. So a few trainings are followed this far
# before they are stopped: one, and another whenever the results have grown by this factor.
_EARLIEST_PATIENT, _PATIENT_GROWTH = 0.35, 3
_DECLINE = 0.3  # A promise wavers a little with every report. It must have fallen to this share.
_ALTERNATIVES = 64  # Settings across the space, which stand for what could be tried instead.
_SAME_LENGTH, _ENOUGH_LENGTHS = 0.9, 3  # So many curves, each this near the longest, fix a length.


class EarlyStopping(StoppingRule):
    """Judges one training by what was known when it began."""

    def __init__(self, curves: list[Curve], forecaster: Forecaster, scale: ReportScale) -> None:
        self.length, self._forecaster, self._scale = forecaster.horizon + 1, forecaster, scale
        self._complete = [self._signed(each) for each in curves if each.complete]
        shares = REVIEW_GROWTH ** -np.arange(1.0, -math.log(_EARLIEST, REVIEW_GROWTH))
        self._reviews = np.unique(np.ceil(shares * self.length))  # After so many steps.

    def stops(self, losses: Sequence[float]) -> bool:
        if len(losses) not in self._reviews:
            return False
        if math.isfinite(losses[-1]) and (curve := Curve.of(losses)):
            return self.hopeless(curve)
        return has_diverged(dict(enumerate(losses)), self._complete)

    def hopeless(self, curve: Curve) -> bool:
        """Say whether a running training is not worth the rest of its steps."""
        left = 1 - curve.progress(self.length - 1)[-1]
        curve = self._signed(curve, self._scale.margin)
        if not left or not self._due(curve, left) or self._may_outlast(curve):
            return False
        now = self._forecaster(curve)
        unlikely = ndtr(now.gain / np.sqrt(now.variance)) < _CHANCE * left
        return bool(unlikely) and self._disappoints(now, left)

    @abstractmethod
    def _due(self, curve: Curve, left: float) -> bool:
        """Say whether a curve gives cause to consult the model."""

    def _disappoints(self, now: Forecast, left: float) -> bool:
        return True

    def _signed(self, curve: Curve, margin: float = 0.0) -> Curve:
        return curve._replace(losses=self._scale.sign * curve.losses - margin)

    def _may_outlast(self, curve: Curve) -> bool:
        """Say whether it is heading below the best, where trainings may be ending themselves.

        The longest so far is then no guide to how long a slow starter would go on.
        """
        complete = self._complete
        alike = all(each.steps[-1] + 1 >= _SAME_LENGTH * self.length for each in complete)
        cut_off = any(each.losses.argmin() == len(each.losses) - 1 for each in complete)
        fixed = alike and (cut_off or len(complete) >= _ENOUGH_LENGTHS)
        return not fixed and curve.limit() < min(each.losses.min() for each in complete)


class MedianStopping(EarlyStopping):
    """For erratic losses, whose forecasts are poor, the training must also be behind the median.

    It is compared with the trainings that reached the same rung, so each rung halves them, as in
    asynchronous successive halving (Li et al. 2020).
    """

    def __init__(self, curves: list[Curve], forecaster: Forecaster, scale: ReportScale) -> None:
        super().__init__(curves, forecaster, scale)
        self._reviews = np.unique(np.maximum(np.rint(_RUNGS * self.length), 1))
        table = np.sort([self._signed(each).at_rungs(self._reviews) for each in curves], axis=0)
        self._medians = table[np.isfinite(table).sum(axis=0) // 2, np.arange(table.shape[1])]

    def _due(self, curve: Curve, left: float) -> bool:
        losses = curve.at_rungs(self._reviews)
        return bool((losses > self._medians)[np.isfinite(losses)][-1:].any())


class PromiseStopping(EarlyStopping):
    """For steady losses, it must also promise less for its remaining steps than a new one would.

    That spares a slow starter whose start was foreseen, and the model learns how such curves end.
    """

    def __init__(
        self, curves: list[Curve], forecaster: Forecaster, scale: ReportScale, anew: float
    ) -> None:
        super().__init__(curves, forecaster, scale)
        stops = (each.progress(self.length - 1)[-1] for each in curves if not each.complete)
        patient = _PATIENT_GROWTH ** sum(stop >= _EARLIEST_PATIENT for stop in stops) <= len(curves)
        self._earliest, self._anew = _EARLIEST_PATIENT if patient else _EARLIEST, anew

    def _due(self, curve: Curve, left: float) -> bool:
        return 1 - left >= max(self._earliest, _EARLIEST_ALONE if len(curve.steps) == 1 else 0)

    def _disappoints(self, now: Forecast, left: float) -> bool:
        return bool(_promise(now) - math.log(_DECLINE * left) < self._anew)


def early_stopping(
    problem: Problem, surrogate: CurveSurrogate, history: RunHistory, query: Query
) -> EarlyStopping | None:
    """Give the rule for a training, or None if it must run to its end."""
    curves = [each.learning_curve for _, each in history.trainings if each.learning_curve]
    if not any(each.complete for each in curves):
        return None
    posteriors = surrogate.posteriors(history)
    scale = surrogate.scale
    incumbent = next(iter(posteriors.rows.values()))
    if scale is None or not scale.proven or not posteriors.feasible[incumbent]:
        return None
    forecaster = surrogate.forecaster(incumbent, query)
    if surrogate.erratic(history):
        # A finalist's mean would be too good without its bad seeds.
        finalist = any(q.candidate is query.candidate and o.whole for q, o in history.trainings)
        return None if finalist else MedianStopping(curves, forecaster, scale)
    space = problem.space
    others = space.snap(space.spread(_spread_out(space.n)))
    features = space.features(np.vstack([query.candidate.point, others]))[0]
    before = _promise(Forecast(*posteriors.objectives[0].gains(incumbent, features)[:2]))
    anew = max(before[0], np.logaddexp.reduce(before[1:]) - math.log(_ALTERNATIVES))
    return PromiseStopping(curves, forecaster, scale, anew)


def _promise(forecast: Forecast) -> Array:
    return log_expected_improvement(forecast.gain - WORTHWHILE, forecast.variance)


@cache
def _spread_out(n: int) -> Array:
    from scipy.stats import qmc  # Slow to import, and only trainings need it.

    return qmc.Halton(n, rng=0).random(_ALTERNATIVES)
