"""A Gaussian process for each fidelity (survey section 8.5)."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps, evaluate
from dfo_tune.methods.base.endings import EXHAUSTED
from dfo_tune.methods.bayesian.acquisition_optimizer import AcquisitionOptimizer
from dfo_tune.numerics.gaussian_process.improvement import log_expected_improvement
from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs, LossKernel
from dfo_tune.numerics.gaussian_process.posterior import GaussianProcess, Posterior
from dfo_tune.numerics.gaussian_process.warping import BENDS, Warp
from dfo_tune.problem.space_filling import explore
from dfo_tune.threads import ONE_BLAS_THREAD
from dfo_tune.types import Array

_DESIGN, _DESIGN_SHARE = 5, 0.15  # The first cheap points: times n + 1, up to this of the budget.
_TIES = 3  # The points that every fidelity gets at first.
_MOST_ROWS = 150  # In a process. Half are the best, and the rest the latest.
_REFIT_GROWTH = 1.3
_SPREAD = 0.3  # The deviation that a level is expected to add, where all losses have one of 1.
_MOST_CHEAP = 10  # Steps in a row without a full evaluation.
_CENTRES = 5


@dataclass(kw_only=True)
class CoKriging(Algorithm):
    """Choose a point by expected improvement, and the fidelity that tells most for its cost.

    A fidelity that says nothing of the full one gets a multiple near zero, and is no longer chosen
    for itself. Each point is still evaluated at every fidelity below the one chosen.

    Notes
    -----
    The model has the recursive form of Le Gratiet and Cannamela (2015): each fidelity is a multiple
    of the next cheaper one, plus a process of its own.

    References
    ----------
    Kennedy and O'Hagan (2000), "Predicting the output from a complex computer code when fast
    approximations are available". Survey section 8.5. Also known as multifidelity Bayesian
    optimization.
    """

    info = MethodInfo(
        "co-kriging",
        "multifidelity",
        categorical=True,
        needs_bounds=True,
        max_variables=100,
        needs_fidelities=True,
    )

    def default_budget(self, problem: Problem) -> int:
        return max(40, 10 * problem.n)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        costs, design = problem.fidelities.costs, explore(problem, rng)
        stack, optimizer = _Stack(problem), AcquisitionOptimizer(problem, rng)
        affordable = _DESIGN_SHARE * (problem.budget or math.inf) / costs[-1]
        size = min(_DESIGN * (problem.n + 1), affordable / (problem.n_samples or 1))
        points = np.array([*islice(design, max(int(size), _TIES))] or [problem.x0])
        order = (yield from stack.learn(len(costs) - 1, points)).argsort(kind="stable")
        ties = order[np.unique(np.linspace(0, len(order) // 2, _TIES).astype(int))]
        for level in reversed(range(len(costs) - 1)):
            yield from stack.learn(level, points[ties])
        cheap_steps = 0
        while True:
            with ONE_BLAS_THREAD:
                stack.update()
                found = optimizer.best(stack.centres(), stack.layers[0].knows, stack.acquisition)
                unknown = (x for x in design if not stack.layers[0].knows(x))
                if (x := found[0] if found else next(unknown, None)) is None:
                    return EXHAUSTED
                worth = stack.predict(problem.space.features(x[None])[0])[1][:, 0] / costs
            worth[[layer.knows(x) for layer in stack.layers]] = -1
            level = int(worth.argmax()) if cheap_steps < _MOST_CHEAP else 0
            cheap_steps = cheap_steps + 1 if level else 0
            for each in reversed(range(level, len(costs))):  # The model needs the cheaper ones too.
                yield from stack.learn(each, x[None])


class _Layer:
    """One fidelity's results, and the model of what the cheaper one leaves unexplained."""

    def __init__(self, problem: Problem) -> None:
        self._space, self._next_fit = problem.space, 0.0
        self._kernel = LossKernel(self._space.features(self._space.lower[None])[1], False, 1)
        self.results: dict[bytes, float] = {}

    def knows(self, x: Array) -> bool:
        return self._space.snap(x).tobytes() in self.results

    def rows(self) -> tuple[Array, Array]:
        """Give the points to model and their losses, the best first."""
        losses = np.array(list(self.results.values()))
        order = losses.argsort(kind="stable")
        kept = order[
            (np.arange(len(order)) < _MOST_ROWS // 2) | (order >= len(order) - _MOST_ROWS // 2)
        ]
        return np.frombuffer(b"".join(self.results)).reshape(len(losses), -1)[kept], losses[kept]

    def fit(self, features: Array, values: Array, below: Array) -> None:
        """Regress on the cheaper level's means, with a prior at a multiple of one."""
        u, v = below - below.mean(), values - values.mean()
        self.multiple = (u @ v + _SPREAD**2) / (u @ u + _SPREAD**2)
        rest = v - self.multiple * u
        self._level = values.mean() - self.multiple * below.mean()
        self._scale = math.sqrt((rest @ rest + _SPREAD**2) / len(rest))
        numbers = np.arange(len(rest))
        inputs = Inputs(features, numbers, 0 * numbers, 0 * numbers + 1)
        if len(self.results) >= self._next_fit:
            self._kernel.fit(inputs, rest / self._scale)
            self._next_fit = _REFIT_GROWTH * len(self.results)
        self._posterior = Posterior(GaussianProcess(self._kernel, inputs), rest / self._scale)

    def own_part(self, features: Array) -> tuple[Array, Array]:
        means, variances = self._posterior.at(features)
        return self._level + self._scale * means, self._scale**2 * variances


class _Stack:
    """The layers, from the full fidelity to the cheapest, on one warped scale."""

    def __init__(self, problem: Problem) -> None:
        self._space = problem.space
        self.layers = [_Layer(problem) for _ in problem.fidelities.costs]

    def learn(self, level: int, points: Array) -> Steps[Array]:
        losses = yield from evaluate(points, level=level)
        keys = (x.tobytes() for x in self._space.snap(points))
        self.layers[level].results.update(zip(keys, losses.tolist(), strict=True))
        return losses

    def update(self) -> None:
        rows = [layer.rows() for layer in self.layers]
        warp = Warp(np.concatenate([losses for _, losses in rows]), BENDS[2])
        for level, (points, losses) in reversed(list(enumerate(rows))):
            features = self._space.features(points)[0]
            self.layers[level].fit(features, warp(losses), self.predict(features, level + 1)[0])
        self._least = warp(rows[0][1]).min()

    def predict(self, features: Array, level: int = 0) -> tuple[Array, Array]:
        """Give a level's means, and a row for each layer's part in their variances."""
        means, parts = np.zeros(len(features)), np.zeros((0, len(features)))
        for layer in reversed(self.layers[level:]):
            own, variances = layer.own_part(features)
            means = layer.multiple * means + own
            parts = np.vstack([variances, layer.multiple**2 * parts])
        return means, parts

    def acquisition(self, features: Array) -> Array:
        means, parts = self.predict(features)
        return log_expected_improvement(self._least - means, parts.sum(axis=0))

    def centres(self) -> Array:
        """Give the known points that promise most at the full fidelity."""
        points = np.unique(np.vstack([layer.rows()[0] for layer in self.layers]), axis=0)
        return points[self.predict(self._space.features(points)[0])[0].argsort()[:_CENTRES]]
