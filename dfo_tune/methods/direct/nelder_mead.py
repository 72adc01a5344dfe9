"""The Nelder-Mead simplex method (survey section 2.1.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between
from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps, evaluate
from dfo_tune.methods.base.endings import DIVERGED, SIMPLEX_CONVERGED
from dfo_tune.methods.parts.local import first_step
from dfo_tune.numerics.gradients.estimates import simplex_gradient
from dfo_tune.types import Array

_SUFFICIENT_DECREASE = 1e-4  # Kelley's constant.
_FEWEST_STEPS_PER_TEST = 12  # In few variables, a test costs as much time as several steps.
_FAR = 1e100  # A simplex that has travelled this far would soon overflow.


@dataclass
class NelderMead(Algorithm):
    """Reflect the worst vertex of a simplex through the others, and expand or contract.

    It has the coefficients of Gao and Han (2012) and the oriented restarts of Kelley (1999). Kelley
    tests every step for a decrease in proportion to the squared simplex gradient, which depends on
    the objective's units. Here the test is made after a round of steps, against the gradient times
    the simplex's size, which does not.

    Parameters
    ----------
    step : float, optional
        The first simplex's edge, as a share of each variable's scale. The default is 0.1, or
        0.35 where some parameters are discrete.
    tolerance : float, default=1e-8
        The size, in the same units, at which a simplex has converged.
    adaptive : bool, default=True
        Soften the coefficients as the dimension grows.
    restarts : bool, default=True
        Rebuild a simplex that has stalled, or has converged while flat against a constraint.

    References
    ----------
    Nelder and Mead (1965), "A simplex method for function minimization". Survey section 2.1.1. Also
    known as the downhill simplex or amoeba method.
    """

    info = MethodInfo("nelder-mead", "direct", max_variables=2000)

    step: float | None = None
    tolerance: float = 1e-8
    adaptive: bool = True
    restarts: bool = True

    def check(self) -> None:
        check_between("tolerance", self.tolerance)
        if self.step is not None:
            check_between("step", self.step)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        step = first_step(self.step, problem.space)
        x, fx = problem.x0, np.inf
        while True:
            found, loss = yield from self.descend(problem, _simplex(problem, x, step))
            if loss == np.inf and step < 1:  # Every vertex failed: look further out.
                step *= 2
                continue
            if np.abs(found).max() > _FAR:
                return DIVERGED
            # Projection can flatten a simplex for good, so a fresh one has to confirm the point.
            settled = not loss < fx or np.abs(found - x).max() <= self.tolerance**0.5
            confined = problem.constraints or problem.space.confined
            if settled or not (self.restarts and confined):
                return SIMPLEX_CONVERGED
            x, fx = found, loss

    def descend(self, problem: Problem, simplex: Array) -> Steps[tuple[Array, float]]:
        """Move a simplex until it converges, and give its best vertex and that one's loss."""
        losses = yield from evaluate(simplex)
        simplex, losses = _sort(simplex, losses)
        while losses[0] < np.inf:
            size = np.abs(simplex - simplex[0]).max()
            if size <= self.tolerance or np.abs(simplex[0]).max() > _FAR:
                break
            before = losses.copy()
            for _ in range(max(problem.n + 1, _FEWEST_STEPS_PER_TEST)):
                simplex, losses = yield from self._move(problem, simplex, losses)
            if self.restarts and before[-1] < np.inf and losses[-1] < np.inf:
                gradient = simplex_gradient(simplex, losses)
                size = np.linalg.norm(simplex - simplex[0], axis=1).max()
                wanted = _SUFFICIENT_DECREASE * size * np.abs(gradient).max()
                if (before - losses).mean() < wanted:
                    downhill = np.where(gradient > 0, -size / 2, size / 2)
                    simplex = _simplex(problem, simplex[0], downhill)
                    simplex, losses = _sort(simplex, (yield from evaluate(simplex)))
        return simplex[0], losses[0]

    def _move(self, problem: Problem, simplex: Array, losses: Array) -> Steps[tuple[Array, Array]]:
        """Make one step on a simplex whose vertices are sorted from best to worst."""
        n = max(problem.n, 2) if self.adaptive else 2
        expand, contract, shrink = 1 + 2 / n, 0.75 - 0.5 / n, 1 - 1 / n
        centre = np.add.reduce(simplex[:-1]) / problem.n
        away = centre - simplex[-1]
        point, loss = yield from _probe(problem, centre + away)
        if loss < losses[0]:
            further, further_loss = yield from _probe(problem, centre + expand * away)
            if further_loss < loss:
                point, loss = further, further_loss
        elif loss >= losses[-2]:
            outside, reflected = loss < losses[-1], loss
            length = contract if outside else -contract
            point, loss = yield from _probe(problem, centre + length * away)
            if not (loss <= reflected if outside else loss < losses[-1]):
                simplex[1:] = problem.project(simplex[0] + shrink * (simplex[1:] - simplex[0]))
                losses[1:] = yield from evaluate(simplex[1:])
                return _sort(simplex, losses)
        simplex[-1], losses[-1] = point, loss
        return _sort(simplex, losses)


def _probe(problem: Problem, point: Array) -> Steps[tuple[Array, float]]:
    point = problem.project(point)
    return point, (yield from evaluate([point])).item()


def _simplex(problem: Problem, x: Array, steps: float | Array) -> Array:
    """Build a simplex on the axes at x, turning round any edge that the feasible set cuts."""
    edges = np.eye(problem.n) * steps
    ahead, behind = problem.project(x + edges), problem.project(x - edges)
    turn = np.abs(behind - x).sum(axis=1) > 1.01 * np.abs(ahead - x).sum(axis=1)
    return np.vstack([x, np.where(turn[:, None], behind, ahead)])


def _sort(simplex: Array, losses: Array) -> tuple[Array, Array]:
    order = losses.argsort(kind="stable")
    return simplex.take(order, axis=0), losses[order]
