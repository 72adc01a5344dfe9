"""Simultaneous perturbation stochastic approximation (survey section 6.1).

Spall (1992); the second-order form is from Spall (2000).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator
from scipy import linalg

from dfo_tune.checks import check_between, check_choice
from dfo_tune.methods.approximation.walk import GradientWalk
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.base.protocol import SCHEDULES
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.stochastic.measured_gains import MeasuredGains
from dfo_tune.methods.stochastic.spsa_gains import STEP_DECAY, Gains, NormalizedGains, SpallGains
from dfo_tune.numerics.gradients.estimates import (
    hadamard_directions,
    rademacher,
    two_point_gradient,
)
from dfo_tune.problem.spaces.box import Box
from dfo_tune.problem.spaces.convex import ConvexSpace
from dfo_tune.types import Array

_WIDEST = 0.5  # The perturbation on a plateau, as a share of the variables' scale.
_MEASURING = 300  # At this budget both rules do as well. At 100, measuring doubles the error.
_SWEEPS_BEFORE_USE = 2  # Differences for each entry of the Hessian before it shapes the steps.
_FLATTEST = 0.005  # The least curvature that is believed, as a share of the greatest.
_SECOND_ORDER_VARIABLES = 200  # Learning the Hessian takes some n ** 2 steps.


@dataclass
class SPSA(GradientWalk):
    """Step against a gradient estimated from two evaluations, whatever the dimension.

    Unlike Spall's method, the default measures its gain and its perturbation with some of the
    evaluations, draws orthogonal directions, and answers with a mean of the iterates. With discrete
    variables, constraints or a budget below 300, it only divides each step by the estimates' size.
    It does the same in an Optuna study, whose length it cannot know. In a long run with rare
    costs, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step : float, default=0.2
        The length of the first steps, as a share of the variables' scale.
    perturbation : float, optional
        How far each variable is first perturbed, in the same units. The default is 0.1, or
        0.01 for real variables without noise.
    second_order : bool, default=False
        Also estimate the Hessian and scale the steps by it, at four evaluations a step.
    schedule : {"adaptive", "theory"}
        "theory" has Spall's sequences: step k is the estimate times `gain / (k + A) ** 0.602`, with
        A a tenth of all the steps, and its perturbation is the first one over `k ** 0.101`.
    gain : float, optional
        Spall's a, in variables that are divided by their scales. "theory" needs it.

    References
    ----------
    Spall (1992), "Multivariate stochastic approximation using a simultaneous perturbation gradient
    approximation". Survey section 6.1. Also known as simultaneous perturbation stochastic
    approximation.
    """

    info = MethodInfo("spsa", "stochastic", noise=True)
    weakness = "rare events"

    step: float = 0.2
    perturbation: float | None = None
    second_order: bool = False
    schedule: str = "adaptive"
    gain: float | None = None

    def check(self) -> None:
        check_between("step", self.step)
        if self.perturbation is not None:
            check_between("perturbation", self.perturbation)
        check_choice("schedule", self.schedule, SCHEDULES)
        if (self.gain is None) == (self.schedule == "theory"):
            raise ValueError("schedule='theory' and a gain go together. Give both, or neither.")
        if self.gain is not None:
            check_between("gain", self.gain)

    def objection(self, problem: Problem) -> str | None:
        if self.second_order and problem.n > _SECOND_ORDER_VARIABLES:
            limit = f"at most {_SECOND_ORDER_VARIABLES} variables, not {problem.n:,}"
            return f"of the second order takes {limit}. Use second_order=False"
        return super().objection(problem)

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        n, x, samples = problem.n, problem.x0, count(1)
        curvature = _Curvature(problem) if self.second_order else None
        gains = self._gains(problem, rng, curvature.shape if curvature else np.asarray)
        sweeps = isinstance(gains, MeasuredGains) and not self.second_order
        drawn = (rademacher(rng, n) for _ in count())
        directions = hadamard_directions(rng, n) if sweeps else drawn
        reach, stepped = 1.0, False  # The reach grows while the evaluations tell nothing.
        moves, last_move = 0, 0
        for k in count(1):
            yield from gains.prepare(k, x, samples)
            c = reach * gains.perturbation(k, x)
            move, other = c * next(directions), None
            if curvature is not None:
                move, other = curvature.shape(move), curvature.shape(c * next(directions))
            ends = problem.project(np.array([x + move, x - move]))
            if other is not None:
                ends = np.vstack([ends, problem.project(ends + other)])
            losses = (yield from sample(ends, [next(samples)]))[:, 0]
            failed = losses == np.inf
            if failed[:2].all() or losses[0] == losses[1]:
                # It doubles in as many steps as a move usually takes: losses of 0 or 1 mostly tie.
                reach *= 2 ** ((moves + 1) / (last_move + 1))
                reach = min(reach, gains.widest_reach(_WIDEST))
                continue
            reach, moves, last_move = 1.0, moves + 1, k
            if failed[:2].any():  # Move towards the end that worked, but a failure may be a stray.
                away, length = ends[failed[:2].argmin()] - x, self.step / (1 + k / n) ** STEP_DECAY
                x = x + away * length / max(length, linalg.norm(away) * stepped)
            else:
                direction, stepped = two_point_gradient(ends[:2], losses[:2]), True
                if curvature is not None:
                    # A shorter chord is no steeper.
                    direction *= (move @ move) / (n * np.mean(c**2))
                    if not failed.any():
                        curvature.observe(ends, losses)
                if size := linalg.norm(direction, check_finite=False):
                    x = problem.project(x - gains.rate(moves, size) * direction)
            yield Recommendation(problem.project(gains.answer(x)))
            if diverged(x):
                return DIVERGED
        raise AssertionError("count() has no end")

    def _gains(self, problem: Problem, rng: Generator, shape: Callable[[Array], Array]) -> Gains:
        space = problem.space
        perturbation = self.perturbation or (
            0.01 if space.continuous and not problem.noisy else 0.1
        )
        if self.gain is not None:
            return SpallGains(problem, perturbation, self.gain)
        # A probe needs a straight line of feasible points. A study has no budget, but is short.
        lines = space.continuous and not (isinstance(space, ConvexSpace) or problem.constraints)
        budget = problem.budget or (math.inf if isinstance(space, Box) else 0)
        if lines and budget >= _MEASURING:
            return MeasuredGains(problem, perturbation, self.step, rng, shape)
        return NormalizedGains(problem, perturbation, self.step)


class _Curvature:
    """A Hessian H learnt from mixed second differences, and the perturbations that it suggests.

    Spall multiplies the gradient estimate by the inverse of H, which magnifies its noise along
    flat directions. Perturbing by H ** -0.5 gives the same mean step without that noise.
    """

    def __init__(self, problem: Problem) -> None:
        self._hessian, self._root = np.zeros((problem.n, problem.n)), np.eye(problem.n)
        self._noisy, self._count = problem.noisy, 0

    def shape(self, move: Array) -> Array:
        return self._root @ move

    def observe(self, points: Array, losses: Array) -> None:
        """Correct H by the least change that fits one parallelogram (feedback, Spall 2009)."""
        u, v = points[0] - points[1], (points[2] - points[0] + points[3] - points[1]) / 2
        change = (np.outer(u, v) + np.outer(v, u)) / 2
        if not change.any():
            return
        self._count += 1
        sweeps = self._count / self._hessian.size
        gain = (1 + sweeps) ** -STEP_DECAY if self._noisy else 1.0
        surprise = (losses[2] - losses[0]) - (losses[3] - losses[1]) - u @ self._hessian @ v
        self._hessian += change * (gain * surprise / np.vdot(change, change))
        if sweeps >= _SWEEPS_BEFORE_USE and self._hessian.any():
            curvatures, axes = np.linalg.eigh(self._hessian)
            relative = np.maximum(np.abs(curvatures) / np.abs(curvatures).max(), _FLATTEST)
            self._root = axes * np.sqrt(relative.min() / relative) @ axes.T
