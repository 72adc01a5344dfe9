"""The model behind `bayes` where trainings report learning curves, and may be stopped early.

A stopped training enters as the losses that it did report, at the stages where it reported them.
One Gaussian process relates those to the final losses, as in Swersky, Snoek and Adams (2014).
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfo_tune.methods.base import Candidate, Outcome, Problem, Query, RunHistory
from dfo_tune.methods.bayesian.noise_check import MOST_ROWS
from dfo_tune.methods.bayesian.output_model import LossModel, OutputValues, output_models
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
from dfo_tune.threads import ONE_BLAS_THREAD
from dfo_tune.types import Array, Indices

_FIRST_FIT = 3  # Results. Before that, the priors stand.
_MOST_TRAININGS = MOST_ROWS * 2 // 5  # Most take two rows or three.
# Of the warped losses' variance, the share that nearby settings cannot explain is typically 0.03 on
# LCBench's networks and 0.5 on ARLBench's agents. This lies between their ranges.
_ERRATIC = 0.15
_EXPLODED = 30  # A loss so many times further above the median than the best is below it.


class Forecast(NamedTuple):
    """A normal posterior of the gain of a final loss over the best, on the warped scale."""

    gain: Array
    variance: Array


class Forecaster(NamedTuple):
    """The model as it stood at one moment, for one training. It can go to another process."""

    model: LossModel
    typical: TypicalCurve
    horizon: float
    incumbent: int
    row: Inputs

    def __call__(self, curve: Curve) -> Forecast:
        """Give the training's gain over the incumbent, given its curve so far."""
        checkpoints = curve.checkpoints(self.horizon)
        rows = self.row[np.zeros(len(checkpoints.losses), np.intp)]
        rows = replace(rows, remaining=checkpoints.remaining)
        posterior = self.model.posterior_with(rows, self.typical.level(checkpoints))
        return Forecast(*posterior.gains(self.incumbent, np.array([len(posterior.means) - 1]))[:2])


class _Training(NamedTuple):
    query: Query
    outcome: Outcome
    checkpoints: Checkpoints
    on_grid: Array | None


class CurveSurrogate:
    """Models a history's results with their curves. Its state depends on them alone.

    A row is a checkpoint of one training. The stopped trainings' rows offset the luck of those
    that finished.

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
        self._numbers: dict[Candidate, int] = {}
        self._next_fit, self.horizon = _FIRST_FIT, 0.0
        self.scale: ReportScale | None = ReportScale()

    def posteriors(self, history: RunHistory, pending: Sequence[Query] = ()) -> Posteriors:
        """Give the posteriors, as they would be if pending queries gave their expected values."""
        self._follow(history)
        running = self._inputs(pending, [np.zeros(1)] * len(pending)) if pending else None
        candidates = [query.candidate for query in (*self._queries, *pending)]
        return Posteriors(candidates, self._objectives, self._constraints, running)

    def erratic(self, history: RunHistory) -> bool:
        """Say whether seeds, or small changes to a setting, move the losses much."""
        self._follow(history)
        return self._objectives[0].kernel.unexplained > _ERRATIC

    def forecaster(self, incumbent: int, query: Query) -> Forecaster:
        """Give the forecasts of a training's gain over a row of the latest posteriors."""
        row = self._inputs([query], [np.zeros(1)])
        return Forecaster(copy(self._objectives[0]), self._typical, self.horizon, incumbent, row)

    def estimate(self, rows: Indices) -> tuple[Array, Array]:
        """Give some rows' mean final losses and their standard errors, in the objective's units."""
        means, stderrs = self._objectives[0].estimate(rows)
        scale = self.scale or ReportScale()
        back = np.vectorize(scale._replace(finals=scale.reports, reports=scale.finals).place)
        return back(means), (back(means + stderrs) - back(means - stderrs)) / 2

    def _follow(self, history: RunHistory) -> None:
        while len(self._trainings) < (n := min(self._next_fit, len(history.trainings))):
            self._read(history.trainings[:n])
            with ONE_BLAS_THREAD:
                self._rebuild(refit=n == self._next_fit)
            if n == self._next_fit:
                self._next_fit = math.ceil(n * REFIT_GROWTH)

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
        if outcome.stopped and scale is None:  # All that is known of it is that it looked bad.
            final = math.inf
        if curve is None or scale is None or final == math.inf:
            return _Training(query, outcome, Checkpoints(*np.array([[0], [final]])), None)
        curve = curve._replace(losses=scale.sign * curve.losses)
        stage = self.horizon, final if curve.complete else None
        return _Training(query, outcome, curve.checkpoints(*stage), on_grid(curve, *stage))

    def _rebuild(self, refit: bool) -> None:
        kept = self._most_useful()
        self._typical = TypicalCurve([each.on_grid for each in kept if each.on_grid is not None])
        stages = [each.checkpoints.remaining for each in kept]
        inputs = self._inputs([each.query for each in kept], stages)
        owners = np.arange(len(kept)).repeat([len(each) for each in stages])
        self._queries = [kept[number].query for number in owners]
        values = np.array([each.outcome.vector(self._problem.outputs) for each in kept])
        values, losses = values[owners], [each.checkpoints.losses for each in kept]
        levels = self._typical.level(Checkpoints(inputs.remaining, np.concatenate(losses)))
        values[:, 0] = _without_explosions(levels)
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

    def _inputs(self, queries: Sequence[Query], remaining: list[Array]) -> Inputs:
        """Give each query a row for each of its remaining shares."""
        which = np.arange(len(queries)).repeat([len(each) for each in remaining])
        points = np.array([query.candidate.point for query in queries])
        samples = np.array([query.sample for query in queries])
        features, counts = self._problem.space.features(points)[0], np.ones_like(which)
        numbers = np.array([self._numbers.setdefault(c, len(self._numbers)) for c, _ in queries])
        return Inputs(
            features[which], numbers[which], samples[which], counts, np.concatenate(remaining)
        )


def _without_explosions(losses: Array) -> Array:
    """Cap the losses that have blown up, beside which even a logarithm leaves the rest alike."""
    if not len(finite := losses[losses < math.inf]):
        return losses
    median = float(np.quantile(finite, 0.5, method="lower"))
    cap = median + _EXPLODED * (median - float(finite.min()) or math.inf)
    return np.where(losses < math.inf, np.minimum(losses, cap), losses)
