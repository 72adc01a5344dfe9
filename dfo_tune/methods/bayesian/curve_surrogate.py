"""The model behind `bayes` where trainings report learning curves, and may be stopped early.

A stopped training enters as the losses that it did report, at the stages where it reported them.
One Gaussian process relates those to the final losses, as in Swersky, Snoek and Adams (2014).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfo_tune.methods.base import Outcome, Problem, Query, RunHistory
from dfo_tune.methods.bayesian.noise_check import MOST_ROWS
from dfo_tune.methods.bayesian.output_model import OutputValues, output_models
from dfo_tune.methods.bayesian.posteriors import Posteriors
from dfo_tune.methods.bayesian.report_scale import ReportScale, learn_scale
from dfo_tune.methods.bayesian.surrogate import REFIT_GROWTH
from dfo_tune.numerics.gaussian_process.learning_curves import (
    Checkpoints,
    Curve,
    TypicalCurve,
    on_grid,
)
from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs
from dfo_tune.types import Array

_FIRST_FIT = 3  # Results. Before that, the priors stand.
_MOST_TRAININGS = MOST_ROWS * 2 // 5  # Most take two rows or three.


class Forecast(NamedTuple):
    """A normal posterior of the gain of a final loss over the best, on the warped scale."""

    gain: Array
    variance: Array


class _Training(NamedTuple):
    query: Query
    outcome: Outcome
    checkpoints: Checkpoints
    on_grid: Array | None


class CurveSurrogate:
    """Models a history's results with their curves. Its state depends on them alone.

    A row is a checkpoint of one training. Each training counts as a point of its own, since two
    of one setting may well take different courses.

    Attributes
    ----------
    horizon : float
        The last step that any training has reported.
    scale : ReportScale or None
        It puts the final losses on the scale of the reports. With None, the curves are left out.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._objectives, self._constraints = output_models(problem)
        self._trainings: list[_Training] = []
        self._next_fit, self.horizon = _FIRST_FIT, 0.0
        self.scale: ReportScale | None = ReportScale()

    def posteriors(self, history: RunHistory, pending: Sequence[Query] = ()) -> Posteriors:
        """Give the posteriors, as they would be if pending queries gave their expected values."""
        while len(self._trainings) < (n := min(self._next_fit, len(history.results))):
            self._read(history.results[:n])
            self._rebuild(refit=n == self._next_fit)
            if n == self._next_fit:
                self._next_fit = math.ceil(n * REFIT_GROWTH)
        running = self._inputs(pending, [np.zeros(1)] * len(pending), n) if pending else None
        candidates = [query.candidate for query in (*self._queries, *pending)]
        return Posteriors(candidates, self._objectives, self._constraints, running)

    def forecast(self, incumbent: int, query: Query, curve: Curve) -> Forecast:
        """Give a running training's gain over a row of the latest posteriors, given its curve."""
        assert self.scale is not None
        curve = curve._replace(losses=self.scale.sign * curve.losses - self.scale.margin)
        (model,), checkpoints = self._objectives, curve.checkpoints(self.horizon)
        rows = self._inputs([query], [checkpoints.remaining], len(self._trainings))
        posterior = model.posterior_with(rows, self._typical.level(checkpoints))
        return Forecast(*posterior.gains(incumbent, np.array([len(posterior.means) - 1]))[:2])

    def _read(self, results: list[tuple[Query, Outcome]]) -> None:
        curves = (outcome.learning_curve for _, outcome in results[len(self._trainings) :])
        horizon = max([self.horizon, *(curve.steps[-1] for curve in curves if curve)])
        scale = learn_scale([outcome for _, outcome in results])
        if (horizon, scale) != (self.horizon, self.scale):
            self.horizon, self.scale, self._trainings = horizon, scale, []
        self._trainings += [self._summarize(*each) for each in results[len(self._trainings) :]]

    def _summarize(self, query: Query, outcome: Outcome) -> _Training:
        curve, scale = outcome.learning_curve, self.scale
        final = outcome.loss if scale is None else scale.place(outcome.loss)
        if curve is None or scale is None or final == math.inf:
            return _Training(query, outcome, Checkpoints(*np.array([[0], [final]])), None)
        curve = curve._replace(losses=scale.sign * curve.losses)
        stage = self.horizon, final if curve.complete else None
        return _Training(query, outcome, curve.checkpoints(*stage), on_grid(curve, *stage))

    def _rebuild(self, refit: bool) -> None:
        kept = self._most_useful()
        self._typical = TypicalCurve([each.on_grid for each in kept if each.on_grid is not None])
        stages = [each.checkpoints.remaining for each in kept]
        inputs = self._inputs([each.query for each in kept], stages, 0)
        self._queries = [kept[number].query for number in inputs.points]
        values = np.array([each.outcome.vector(self._problem.outputs) for each in kept])
        values, losses = values[inputs.points], [each.checkpoints.losses for each in kept]
        values[:, 0] = self._typical.level(Checkpoints(inputs.remaining, np.concatenate(losses)))
        for model, column in zip([*self._objectives, *self._constraints], values.T, strict=True):
            model.rebuild(inputs, OutputValues(column, np.arange(len(inputs))), refit)

    def _most_useful(self) -> list[_Training]:
        """Keep the trainings that got furthest and did best, the latest, and an even spread."""
        trainings, share = self._trainings, _MOST_TRAININGS // 3
        if (n := len(trainings)) <= _MOST_TRAININGS:
            return trainings
        ends = [(each.checkpoints.remaining[-1], each.checkpoints.losses[-1]) for each in trainings]
        failed = [loss == math.inf for _, loss in ends]
        kept = {*sorted(range(n), key=lambda i: (failed[i], ends[i]))[:share], *range(n - share, n)}
        rest = np.array(sorted(set(range(n)) - kept))
        kept.update(rest[np.linspace(0, len(rest) - 1, _MOST_TRAININGS - len(kept)).astype(int)])
        return [trainings[i] for i in sorted(kept)]

    def _inputs(self, queries: Sequence[Query], remaining: list[Array], first: int) -> Inputs:
        """Give each query a row for each of its remaining shares, and number them from `first`."""
        which = np.arange(len(queries)).repeat([len(each) for each in remaining])
        points = np.array([query.candidate.point for query in queries])
        samples = np.array([query.sample for query in queries])
        features, counts = self._problem.space.features(points)[0], np.ones_like(which)
        return Inputs(
            features[which], first + which, samples[which], counts, np.concatenate(remaining)
        )
