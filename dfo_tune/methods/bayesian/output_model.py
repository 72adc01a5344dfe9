"""The model of one output of an objective: a warp, and a Gaussian process on the warped values."""

import math
from abc import ABC, abstractmethod
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dfo_tune.methods.base import Problem
from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs, LossKernel
from dfo_tune.numerics.gaussian_process.posterior import GaussianProcess, Posterior
from dfo_tune.numerics.gaussian_process.warping import (
    BENDS,
    CURVE_BEND,
    FRONT_BEND,
    SignedWarp,
    Warp,
    WarpShape,
)
from dfo_tune.problem.prior import Prior
from dfo_tune.types import Array, Indices

_TRIAL_STEPS = 5  # Of a fit that only compares bends.
_MISFIT = 0.12  # In variances of the noise. It gives the stated coverage on development problems.
_QUANTILES = ndtri((np.arange(32) + 0.5) / 32)  # They stand for a standard normal variable.


class OutputValues(NamedTuple):
    """One output's values, each with the row of the process's inputs that it belongs to."""

    values: Array
    rows: Indices


class OutputModel(ABC):
    """Models one output. Repeats that share a row count by their mean."""

    process: GaussianProcess
    _warp: Warp | SignedWarp
    _warped: Array  # One for each of the process's inputs.

    def __init__(self, kernel: LossKernel) -> None:
        self.kernel = kernel

    def posterior(self, pending: Inputs | None) -> Posterior:
        process = self.process if pending is None else self.process.extended(pending)
        return Posterior(process, self._warped)

    def rebuild(self, inputs: Inputs, column: OutputValues, refit: bool) -> None:
        """Start afresh from some results."""
        if refit:
            self.kernel = copy(self.kernel)  # A copy of the model keeps the former one.
            self._fit(inputs, column)
        self.calibrate(inputs, column)
        self.process = GaussianProcess(self.kernel, inputs)

    def add(self, new: Inputs, values: Array) -> None:
        """Take more results, each in a row of its own."""
        self.process = self.process.extended(new)
        centred = self._centred(new, OutputValues(values, np.arange(len(new))))
        self._warped = np.append(self._warped, self._warp(centred))

    def posterior_with(self, new: Inputs, values: Array) -> Posterior:
        """Give the posterior with more results, which the model does not keep."""
        model = copy(self)
        model.add(new, values)
        return model.posterior(None)

    def calibrate(self, inputs: Inputs, column: OutputValues) -> None:
        """Suit the warp to the values as they now are."""
        values, rows = self._centred(inputs, column), column.rows
        self._warp = self._make_warp(values)
        self._warped = self._warp(values)
        if len(values) > len(inputs):
            # The mean of warped values would forgive a point for its occasional disasters.
            sound = np.isfinite(values)
            counts = np.bincount(rows, sound)
            means = np.bincount(rows[sound], values[sound] / counts[rows[sound]], len(inputs))
            total = counts * self._warp(means.astype(float)) + np.bincount(
                rows, self._warped * ~sound
            )
            self._warped = total / inputs.counts

    def _fit(self, inputs: Inputs, column: OutputValues, steps: int | None = None) -> float:
        self.calibrate(inputs, column)
        singles = self._warp(self._centred(inputs, column))
        deviations = singles - (np.bincount(column.rows, singles) / inputs.counts)[column.rows]
        return self.kernel.fit(inputs, self._warped, float(deviations @ deviations), steps)

    def _centred(self, inputs: Inputs, column: OutputValues) -> Array:
        return column.values

    @abstractmethod
    def _make_warp(self, values: Array) -> Warp | SignedWarp: ...


class ConstraintModel(OutputModel):
    """Models a measured constraint.

    Attributes
    ----------
    exact : bool
        Whether a point always gives the same value, as a network's size does though its loss
        is noisy. Results then settle a point's feasibility, whatever the model makes of them.
    """

    exact = False

    def __init__(self, kernel: LossKernel, noise_declared: bool) -> None:
        super().__init__(kernel)
        self._noise_declared = noise_declared

    def calibrate(self, inputs: Inputs, column: OutputValues) -> None:
        super().calibrate(inputs, column)
        sound = np.isfinite(column.values)
        points, values = inputs.points[column.rows][sound], column.values[sound]
        _, first, point = np.unique(points, return_index=True, return_inverse=True)
        tested = len(first) < len(points) or self.kernel.n_samples == 1
        # Unasked, no point is repeated. Counts, flags and hinges tie, and are rarely noisy.
        tested |= not self._noise_declared and len(np.unique(values)) < len(values)
        self.exact = tested and bool((values == values[first][point]).all())

    def excess(self, means: Array) -> Array:
        """Give each row's violation by its results or by the model's means, whichever is more."""
        _, point = np.unique(self.process.inputs.points, return_inverse=True)
        measured = (np.bincount(point, self._warped) / np.bincount(point))[point]
        levels, n = means.copy(), len(measured)  # Pending rows come last.
        levels[:n] = measured if self.exact else np.maximum(measured, means[:n])
        return np.maximum(levels, 0)

    def _make_warp(self, values: Array) -> SignedWarp:
        return SignedWarp(values)


class LossModel(OutputModel):
    """Models an objective, under whichever of some bends makes its values likeliest."""

    _warp: Warp

    def __init__(self, kernel: LossKernel, bends: tuple[WarpShape, ...]) -> None:
        super().__init__(kernel)
        self._bends, self._bend = bends, bends[0]
        self._offsets: dict[int, float] = {}  # How much harder than the others each sample is.

    def rebuild(self, inputs: Inputs, column: OutputValues, refit: bool) -> None:
        super().rebuild(inputs, column, refit)
        # A training's seed may be its own, and that seed's offset would then be its whole loss.
        if self.kernel.shared and (self.kernel.n_samples or not self.kernel.curves):
            self._update_offsets()
            self.calibrate(inputs, column)

    def estimate(self, rows: Indices) -> tuple[Array, Array]:
        """Give some rows' mean losses and their standard errors, in the objective's units."""
        means, variances = self.posterior(None).at(rows)
        deviations = np.sqrt(variances + self._misfit(rows, variances))
        # The warp pulled in the bad side of the noise, the less so the more a row has pooled.
        process = self.process
        unpooled = process.predict(
            process.of_means[rows], process.whiten(1 / process.inputs.counts)
        )
        noise = np.sqrt(self.kernel.scatter * unpooled.clip(0, 1))[:, None] * _QUANTILES
        levels = means + np.multiply.outer([-1, 0, 1], deviations)
        losses = self._warp.invert(levels[..., None] + noise)
        below, middle, above = (losses / len(_QUANTILES)).sum(axis=-1)
        luck = 0.0  # In which samples were drawn.
        if self._offsets and self.kernel.n_samples is None:
            offsets = np.array(list(self._offsets.values())) / self._warp.unit
            luck = self._warp.unit * offsets.std() / math.sqrt(len(offsets))
        return middle, np.hypot((above - below) / 2, luck)

    def _misfit(self, rows: Indices, variances: Array) -> Array:
        """Give the variance that estimates gain by leaning on other points through a model."""
        inputs, kernel = self.process.inputs, self.kernel
        own = np.bincount(inputs.points, inputs.counts)[inputs.points[rows]]
        borrowed = np.maximum(1 - own * variances / kernel.noise, 0)
        unseen = np.maximum(1 - own / (kernel.n_samples or math.inf), 0)
        return _MISFIT * kernel.noise * borrowed**2 * unseen

    def _fit(self, inputs: Inputs, column: OutputValues, steps: int | None = None) -> float:
        if len(self._bends) > 1:
            start, trials = self.kernel, []
            for bend in self._bends:
                self._bend, self.kernel = bend, copy(start)
                cost = super()._fit(inputs, column, _TRIAL_STEPS) - self._warp.log_stretch
                trials.append((cost, bend, self.kernel))
            _, self._bend, self.kernel = min(trials, key=lambda trial: trial[0])
        return super()._fit(inputs, column, steps)

    def _centred(self, inputs: Inputs, column: OutputValues) -> Array:
        if not self._offsets:
            return column.values
        offsets = np.array([self._offsets.get(sample, 0.0) for sample in inputs.samples.tolist()])
        return column.values - offsets[column.rows]

    def _make_warp(self, values: Array) -> Warp:
        return Warp(values, self._bend)

    def _update_offsets(self) -> None:
        """Take out what the samples differ by at the best point, before the warp can bend it."""
        process, inputs = self.process, self.process.inputs
        posterior, samples = self.posterior(None), np.unique(inputs.samples)
        at_best = inputs[np.full(len(samples), posterior.means.argmin())]
        on_each = Inputs(at_best.features, at_best.points, samples, at_best.counts)
        levels = process.predict(self.kernel.of_losses(on_each, inputs), posterior.scores)
        offsets = levels * self._warp.unit + [self._offsets.get(s, 0.0) for s in samples.tolist()]
        self._offsets = dict(
            zip(samples.tolist(), (offsets - offsets.mean()).tolist(), strict=True)
        )


class PooledLossModel(LossModel):
    """Models an objective whose rows come ready: warped means, and the scatter about them."""

    def __init__(self, kernel: LossKernel) -> None:
        super().__init__(kernel, BENDS[:1])

    def refit(self, inputs: Inputs, warp: Warp, warped: Array, scatter: float) -> None:
        self._warp, self._warped = warp, warped
        self.kernel.fit(inputs, warped, scatter)
        self.process = GaussianProcess(self.kernel, inputs)


def output_models(problem: Problem) -> tuple[list[LossModel], list[ConstraintModel]]:
    """Make a model for each objective, and one for each measured constraint."""
    sources = problem.space.features(problem.space.lower[None])[1]
    n_objectives, n_constraints = problem.outputs
    kernel = partial(LossKernel, sources, problem.noise == "seeded", problem.n_samples)
    prior, bends = problem.prior, BENDS[:1] if problem.folded else BENDS
    if n_objectives > 1:
        prior, bends = Prior(), (FRONT_BEND,)
    elif problem.curves:
        bends = (CURVE_BEND,)
    of_loss = partial(kernel, n_objectives == 1, prior.trend, prior.lengths, problem.curves)
    objectives = [LossModel(of_loss(problem.noise_declared), bends) for _ in range(n_objectives)]
    return objectives, [
        ConstraintModel(kernel(), problem.noise_declared) for _ in range(n_constraints)
    ]
