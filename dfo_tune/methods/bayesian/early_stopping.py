"""The rule that stops a training early, by the surrogate's forecast of its final loss."""

import math

import numpy as np
from scipy.special import logsumexp, ndtr
from scipy.stats import qmc

from dfo_tune.methods.base import Problem, Query, RunHistory
from dfo_tune.methods.bayesian.acquisition import WORTHWHILE
from dfo_tune.methods.bayesian.curve_surrogate import CurveSurrogate, Forecast
from dfo_tune.numerics.gaussian_process.improvement import log_expected_improvement
from dfo_tune.numerics.gaussian_process.learning_curves import Curve
from dfo_tune.types import Array

# As shares of a training. Sooner than the first, stopping would save little more. A lone report
# shows no trend, so it counts only after the second.
_EARLIEST, _EARLIEST_ALONE = 0.075, 0.15
# Early on the model may have seen only quick starters end. So a few trainings are followed this far
# before they are stopped: one, and another whenever the results have grown by this factor.
_EARLIEST_PATIENT, _PATIENT_GROWTH = 0.35, 3
_CHANCE = 0.5  # Of bettering the best, which is worth a whole training.
_DECLINE = 0.3  # A promise wavers a little with every report. It must have fallen to this share.
_ALTERNATIVES = 64  # Settings across the space, which stand for what could be tried instead.


def should_stop(
    problem: Problem, surrogate: CurveSurrogate, history: RunHistory, query: Query, curve: Curve
) -> bool:
    """Say whether a running training is not worth the rest of its steps.

    That is so if it is unlikely to better the best, and also promises less for those steps than a
    new training would. The second test spares a slow starter whose start was foreseen, and with
    it the model learns how such curves end.
    """
    curves = [each.learning_curve for _, each in history.results if each.learning_curve]
    if not any(each.complete for each in curves):
        return False
    posteriors = surrogate.posteriors(history)
    if surrogate.scale is None or not surrogate.scale.proven:
        return False
    done = curve.progress(surrogate.horizon)[-1]
    incumbent = next(iter(posteriors.rows.values()))
    earliest = _EARLIEST if len(curve.steps) > 1 else _EARLIEST_ALONE
    stops = (each.progress(surrogate.horizon)[-1] for each in curves if not each.complete)
    if _PATIENT_GROWTH ** sum(stop >= _EARLIEST_PATIENT for stop in stops) <= len(curves):
        earliest = _EARLIEST_PATIENT
    if not earliest <= done < 1 or not posteriors.feasible[incumbent]:
        return False
    now = surrogate.forecast(incumbent, query, curve)
    if ndtr(now.gain / np.sqrt(now.variance)) >= _CHANCE * (1 - done):
        return False
    space = problem.space
    others = space.snap(space.spread(qmc.Halton(space.n, rng=0).random(_ALTERNATIVES)))
    features = space.features(np.vstack([query.candidate.point, others]))[0]
    before = _promise(Forecast(*posteriors.objectives[0].gains(incumbent, features)[:2]))
    anew = max(before[0], logsumexp(before[1:]) - math.log(_ALTERNATIVES))
    return bool(_promise(now) - math.log(_DECLINE * (1 - done)) < anew)


def _promise(forecast: Forecast) -> Array:
    return log_expected_improvement(forecast.gain - WORTHWHILE, forecast.variance)
