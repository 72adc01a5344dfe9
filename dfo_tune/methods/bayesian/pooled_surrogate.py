"""The model to which `bayes` turns when endless noise is large or has outliers.

`Surrogate` compresses single high losses, and keeps a few hundred results. That finds the least
typical loss. Here the search replicates a few points at a time, more often as the run grows, and
a row is a mean of raw losses (as in Binois, Huang, Gramacy and Ludkovski 2019). As many rows then
hold most of the results, and only losses beyond the reach of the noise are compressed.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import cast

import numpy as np

from dfo_tune.methods.base import Candidate, Problem, RunHistory
from dfo_tune.methods.bayesian.noise_check import MOST_ROWS, SHORT_RUN, Losses, NoiseCheck
from dfo_tune.methods.bayesian.output_model import PooledLossModel
from dfo_tune.methods.bayesian.posteriors import Posteriors
from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs, LossKernel
from dfo_tune.numerics.gaussian_process.warping import Warp, WarpShape
from dfo_tune.types import Array, Indices

BATCH = 12  # The points that are replicated together.
_GROWTH = 0.1  # Each batch adds about this share to the results.
_MEAN_COUNT = 2  # Rows are weighted so. Thousands of repeats would drown the fit of the kernel.
_FAINTEST = 20  # A signal's variance is taken to be at least so many times that of the grand mean.
_BEND = WarpShape(softness=5.0)  # Gentle, since a heavy tail keeps exceeding what it has shown.


class PooledSurrogate:
    """Watches the noise of a lone objective, and once that calls for it, models the means.

    It is brought up to date at fixed numbers of results, and so depends on the history alone.

    Attributes
    ----------
    n_seen : int
        The results at the last update.
    """

    def __init__(self, problem: Problem, n_initial: int) -> None:
        self._space, prior = problem.space, problem.prior
        sources = self._space.features(self._space.lower[None])[1]
        kernel = LossKernel(sources, False, None, True, prior.trend, prior.lengths)
        self._model, self.check = PooledLossModel(kernel), NoiseCheck(problem)
        applies = problem.n_samples is None and problem.outputs.plain and not problem.curves
        self._due = max(SHORT_RUN, n_initial) if applies else math.inf
        self._losses: Losses = defaultdict(dict)
        self._shared, self._samples = problem.noise == "seeded", set[int]()
        self._independent: dict[Candidate, list[float]] = defaultdict(list)
        self.n_seen = 0
        self._rows: list[Candidate] = []
        self._unit = 1.0  # The number of losses that the kernel takes for one.

    def follow(self, history: RunHistory) -> bool:
        """Take in new results, and say whether this model is the one to use."""
        while self._due <= len(history.results):
            for (candidate, sample), outcome in history.results[self.n_seen : int(self._due)]:
                self._losses[candidate][sample] = outcome.loss
                if not (self._shared and sample in self._samples):  # A seed's luck counts once.
                    self._independent[candidate].append(outcome.loss)
                self._samples.add(sample)
            self.n_seen = int(self._due)
            self._due += BATCH * self._repeats()
            if self.check.update(self._losses):
                self._refit()
        return bool(self._rows)

    def posteriors(self, batch: Sequence[Candidate] = ()) -> Posteriors:
        """Give the posteriors, as they would be if the next batch's points gave expected losses."""
        rows = [*self._rows, *batch]
        pending = self._inputs(rows, np.full(len(batch), self._repeats())) if batch else None
        return Posteriors(rows, [self._model], [], pending)

    def planned(self, batch: Sequence[Candidate], candidate: Candidate) -> int:
        """Give the samples that a point will have had after a batch."""
        return len(self._losses.get(candidate, ())) + batch.count(candidate) * self._repeats()

    def _repeats(self) -> int:
        """Give the number of samples for each point of the next batch."""
        return math.ceil(_GROWTH * self.n_seen / BATCH)

    def _refit(self) -> None:
        """Keep the rows that hold most results. To choose them by their losses would bias them."""
        losses = self._independent
        self._rows = sorted(losses, key=lambda each: len(losses[each]))[-MOST_ROWS:]
        rows = [np.array(losses[each]) for each in self._rows]
        counts = np.array([len(row) for row in rows])
        warp = Warp(np.concatenate(rows), _BEND, self.check.highest)
        means = np.array([_warped_mean(warp, row) for row in rows])
        noise = sum(len(row) * warp(row).var() for row in rows) / max((counts - 1).sum(), 1)
        # The kernel's priors expect a signal of size one. Single losses would show only the noise.
        level = float(np.average(means, weights=counts))
        signal = np.average((means - level) ** 2, weights=counts) - noise / counts.mean()
        scale = math.sqrt(max(signal, _FAINTEST * noise / counts.sum())) or 1.0
        warp.restandardize(level, scale)
        self._unit = max(counts.mean() / _MEAN_COUNT, 1.0)
        inputs = self._inputs(self._rows, counts)
        scatter = (inputs.counts.sum() - len(rows)) * noise / (self._unit * scale**2)
        self._model.refit(inputs, warp, (means - level) / scale, scatter)

    def _inputs(self, rows: list[Candidate], counts: Indices) -> Inputs:
        """Describe the last of some rows, one for each count."""
        numbers: dict[Candidate, int] = {}
        points = np.array([numbers.setdefault(each, len(numbers)) for each in rows])[-len(counts) :]
        features = self._space.features(np.array([each.point for each in rows[-len(counts) :]]))[0]
        return Inputs(features, points, np.zeros_like(points), cast(Indices, counts / self._unit))


def _warped_mean(warp: Warp, losses: Array) -> float:
    """Warp the mean, since a mean of warped losses would forgive disasters. Failures count too."""
    sound = losses < math.inf
    return float(warp(np.where(sound, losses[sound].mean() if sound.any() else 0, losses)).mean())
