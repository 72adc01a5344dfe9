"""Non-monotone line searches along directions that turn (survey section 2.3.4)."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.line_searches import extend
from dfo_tune.methods.parts.local import LocalMethod, negligible
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_SUFFICIENT = 0.5  # Of the way from the worst loss in the window to the best.
_SHRINK = 0.25
_FLOOR = 1e-3  # Of the longest step. A direction that has turned may need more than it did.


@dataclass(kw_only=True)
class LineSearch(LocalMethod):
    """Search along n orthogonal directions in turn, then turn them to follow the progress.

    Parameters
    ----------
    window : int, default=3
        A step must beat the worst loss after this many recent searches, so it may go uphill.
        With 1, the loss only falls.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    The directions rotate as in Rosenbrock (1960). The sufficient decrease of Grippo and Rinaldi is
    a constant times the squared step. Here it is a share of the window's spread, which does not
    depend on the objective's units.

    References
    ----------
    Grippo and Rinaldi (2015), "A class of derivative-free nonmonotone optimization algorithms
    employing coordinate rotations and gradient approximations". Survey section 2.3.4. Also known as
    Rosenbrock's rotating directions, a relative of Powell's method.
    """

    info = MethodInfo("line-search", "hybrid", max_variables=2000)
    revisits = True

    window: int = 3

    def check(self) -> None:
        super().check()
        check_count("window", self.window)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        here, n = (yield from probe(x)), len(x)
        directions, steps = np.eye(n), np.full(n, step)
        recent = deque([here.loss], maxlen=self.window)
        while not negligible(steps.max(), here.x, self.tolerance):
            moves = np.zeros(n)
            for i, direction in enumerate(directions):
                enough = max(recent) - _SUFFICIENT * (max(recent) - min(recent))
                found = yield from _search(here, steps[i] * direction, enough, space)
                moves[i] = direction.dot(found.x - here.x)
                gained = found.loss < min(recent)
                steps[i] = max(abs(moves[i]), _SHRINK * steps[i]) if gained else _SHRINK * steps[i]
                recent.append((here := found).loss)
            steps = np.maximum(steps, _FLOOR * steps.max())
            reach = np.abs(steps[:, None] * directions).max(axis=0)
            if (reach > np.minimum(here.x - space.lower, space.upper - here.x)).any():
                directions = np.eye(n)  # Only the axes can slide along a bound.
            elif moves.any():
                directions = _rotate(directions, moves)


def _search(here: Point, move: Array, enough: float, space: Space) -> Steps[Point]:
    """Try a move either way. Extend one that goes downhill, or settle for one below a level."""
    pair = space.clip(here.x + np.outer([1, -1], move))
    losses = yield from evaluate(pair, enough=here.loss)
    best = Point(pair[losses.argmin()], float(losses.min()))
    if best.loss < here.loss:
        return (yield from extend(here.x, best, space))
    return best if best.loss < enough else here


def _rotate(directions: Array, moves: Array) -> Array:
    """Give orthonormal directions, of which the first follows the sum of some moves along these."""
    sums = np.cumsum((moves[:, None] * directions)[::-1], axis=0)[::-1]
    q, r = np.linalg.qr(np.where(moves[:, None] == 0, directions, sums).T)
    return (q * np.copysign(1.0, r.diagonal())).T
