"""Gaussian processes on the ranks of results, which guide a wide screen and a warm start."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from dfo_tune.methods.base import Outcome, Problem, RunHistory
from dfo_tune.methods.bayesian.noise_check import MOST_ROWS
from dfo_tune.methods.bayesian.report_scale import ReportScale
from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs, LossKernel
from dfo_tune.numerics.gaussian_process.posterior import GaussianProcess
from dfo_tune.types import Array

_FIT_STEPS = 3  # For each new training. Each fit starts from the last.


class RankModel:
    """Models the ranks of a run's trainings.

    An agent's early returns differ far less than its final ones, so on the scale of the losses the
    stopped trainings all look alike. Their ranks still show where the good settings are.
    """

    def __init__(self, problem: Problem) -> None:
        self._space, sources = problem.space, problem.space.features(problem.space.lower[None])[1]
        self._kernel = LossKernel(sources, False, None, trend=problem.prior.trend, ranks=True)

    def predict(self, history: RunHistory, scale: ReportScale | None, features: Array) -> Array:
        """Give the normal score of the rank that a training of each new point should have."""
        queries, outcomes = zip(*history.trainings[-MOST_ROWS:], strict=True)
        order = ranks([_comparable(each, scale.sign if scale else 1) for each in outcomes])
        known = self._space.features(np.array([each.candidate.point for each in queries]))[0]
        return regression(self._kernel, known, normal_scores(order), _FIT_STEPS)(features)


def ranks(outcomes: Sequence[Outcome]) -> Array:
    """Order results as their final losses would be, though some are from a `share` of the work.

    A stopped training stands among the finished ones where it stood when it was stopped. If it
    was behind them all, or has no curve, it follows them, and the sooner the further it got.
    """
    finished = [each for each in outcomes if each.share is None and each.loss < np.inf]
    curves = [each.learning_curve for each in finished if each.learning_curve]
    finals = np.sort([each.loss for each in finished if each.learning_curve])

    @cache
    def rivals(step: float) -> Array:
        return np.sort([np.interp(step, curve.steps, curve.losses) for curve in curves])

    def key(outcome: Outcome) -> tuple[float, float, float]:
        if outcome.share is None or outcome.loss == np.inf:
            return outcome.loss, 0, outcome.loss
        final = np.inf
        if curves and (curve := outcome.learning_curve):
            final = np.interp(curve.losses[-1], rivals(curve.steps[-1]), finals, right=np.inf)
        return final, -outcome.share if final == np.inf else 1, outcome.loss

    order = np.unique(np.reshape(list(map(key, outcomes)), (-1, 3)), axis=0, return_inverse=True)[1]
    return np.where([each.loss < np.inf for each in outcomes], order.ravel(), np.inf)


def normal_scores(values: Array) -> Array:
    from scipy.stats import rankdata  # Slow to import, and most runs rank nothing.

    return ndtri((rankdata(values) - 0.5) / len(values))


def regression(
    kernel: LossKernel, features: Array, scores: Array, steps: int | None = None
) -> Callable[[Array], Array]:
    """Fit a Gaussian process, and give its mean as a function of features that can be pickled."""
    rows = np.arange(len(scores))
    inputs = Inputs(features, rows, rows, np.ones_like(rows))
    kernel.fit(inputs, scores, steps=steps)
    process = GaussianProcess(kernel, inputs)
    return partial(_mean, process, process.whiten(scores - kernel.trend(features)))


def _mean(process: GaussianProcess, whitened: Array, new: Array) -> Array:
    kernel = process.kernel
    covariance = kernel.of_means(new, process.inputs, bases=(kernel.basis(new), process.basis))
    return kernel.trend(new) + process.predict(covariance, whitened)


def _comparable(outcome: Outcome, sign: int) -> Outcome:
    if (curve := outcome.learning_curve) is None:
        return outcome
    share = None if outcome.whole else curve.steps[-1] + 1  # Only their order matters.
    return outcome._replace(learning_curve=curve._replace(losses=sign * curve.losses), share=share)
