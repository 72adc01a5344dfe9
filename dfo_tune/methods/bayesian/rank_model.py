"""The model that guides a wide screen: a Gaussian process on the ranks of the trainings.

An agent's early returns differ far less than its final ones, so on the scale of the losses the
stopped trainings all look alike. Their ranks still show where the good settings are.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from dfo_tune.methods.base import Outcome, Problem, RunHistory
from dfo_tune.methods.bayesian.noise_check import MOST_ROWS
from dfo_tune.methods.bayesian.report_scale import ReportScale
from dfo_tune.methods.bayesian.transfer import ranks
from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs, LossKernel
from dfo_tune.numerics.gaussian_process.posterior import GaussianProcess, Posterior
from dfo_tune.types import Array

_FIT_STEPS = 3  # For each new training. Each fit starts from the last.


class RankModel:
    def __init__(self, problem: Problem) -> None:
        self._space, sources = problem.space, problem.space.features(problem.space.lower[None])[1]
        self._kernel = LossKernel(sources, False, None, trend=problem.prior.trend, ranks=True)

    def predict(self, history: RunHistory, scale: ReportScale | None, features: Array) -> Array:
        """Give the normal score of the rank that a training of each new point should have."""
        queries, outcomes = zip(*history.trainings[-MOST_ROWS:], strict=True)
        order = rankdata(
            ranks([_comparable(each, scale.sign if scale else 1) for each in outcomes])
        )
        scores, rows = ndtri((order - 0.5) / len(order)), np.arange(len(order))
        known = self._space.features(np.array([each.candidate.point for each in queries]))[0]
        inputs = Inputs(known, rows, rows, np.ones_like(rows))
        self._kernel.fit(inputs, scores, steps=_FIT_STEPS)
        return Posterior(GaussianProcess(self._kernel, inputs), scores).at(features)[0]


def _comparable(outcome: Outcome, sign: int) -> Outcome:
    if (curve := outcome.learning_curve) is None:
        return outcome
    share = None if outcome.whole else curve.steps[-1] + 1  # Only their order matters.
    return outcome._replace(learning_curve=curve._replace(losses=sign * curve.losses), share=share)
