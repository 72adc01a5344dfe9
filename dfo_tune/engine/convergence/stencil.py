"""Quadratic models of a loss and its constraints, by differences between feasible points.

Each model is checked on points that it was not fitted to, which a kink or noise does not survive.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from dfo_tune.methods.base import Problem, Steps
from dfo_tune.numerics.singular_values import lstsq, pseudo_inverse
from dfo_tune.numerics.subproblems.programs import null_space
from dfo_tune.numerics.surrogates.scattered_model import Taylor
from dfo_tune.problem.constraints.projection import onto_planes
from dfo_tune.types import Array, Mask

Reader = Callable[[Array], Steps[Array]]  # Gives a row of values for each point, infinite if none.

WIDTH = 1e-4  # Of a variable's size. The fourth root of the rounding suits second differences.
ROUNDING = 1e-12  # Of a value. It allows for what a long computation adds to one rounding error.
RESIZE = 30.0  # The factor by which a width changes.
_WIDENINGS = 2  # The widest is then about a tenth of the variable's size.
_FAINT = 10 * ROUNDING  # A change below this share of the value tells no slope.
_CHECK = 0.1  # Of a width: where the model is checked. A kink then misses by 9% of the curvature,
_CUBIC = 1e-3  # and a smooth function by less than this share of it,
_SLOPE_ERROR = 1e-7  # and this share of the slope along the move,
_ASIDE = 1e-4  # to which the slopes of the other moves add this share.
_ASKEW = 0.01  # A move that a projection changes by more than this share has no room.
_THIN = 1e-8  # A feasible set that gives way by less than this share of a move has no width there.
_IN_REACH = 100.0  # In widths. A constraint that is further off does not matter.


class Stencil:
    """Moves from the start of a problem, one for each dimension of the feasible set.

    Attributes
    ----------
    axes : ndarray
        Its columns are the moves.
    model : Taylor
        The values, and then how far each finite bound is broken, as functions of the moves'
        weights. Under an equality, a move follows the curve on which that holds.
    """

    def __init__(
        self, problem: Problem, axes: Array, read: Reader, values: Array, n_losses: int
    ) -> None:
        """Take the values at the start, of which all but the first `n_losses` are constraints."""
        self._problem, self._read, self.x, self.n_values = problem, read, problem.x0, len(values)
        self._values = np.append(values, self._bounds(self.x[None]))
        self._of_loss = np.arange(len(self._values)) < n_losses
        self.axes, self._k, self.n_losses = axes, axes.shape[1], n_losses

    def widen(self) -> Steps[None]:
        """Lengthen the moves along which rounding hides every change, and fit a first model."""
        for _ in range(_WIDENINGS):
            rises = yield from self._rises(self._ends())
            faint = (np.abs(rises) <= _FAINT * np.abs(self._values))[:, : self.n_values].all(axis=1)
            self._resize(np.logical_and(*faint.reshape(2, -1)), RESIZE)
        yield from self._fit(self._ends(), self.x[None][:0], 0.0, pairs=False)

    def fit(self, floor: float, *, pairs: bool) -> Steps[bool]:
        """Fit the model and say whether it holds. If not, shorten the moves that may be at fault.

        The loss, or each of its components, may be missed by a `floor`. Without `pairs`, the
        Hessians are diagonal.
        """
        k, ends = self._k, self._ends()
        checks = self.place(_CHECK * np.eye(k))
        if (wrong := (yield from self._fit(ends, checks, floor, pairs=False))).any():
            self._resize(wrong, 1 / RESIZE)
            return False
        halves = [np.eye(k)[[i, j]].mean(axis=0) for i, j in combinations(range(k), 2) if pairs]
        diagonals = self.place(_CHECK * np.array([np.ones(k), np.resize([1, -1], k)]))
        points = np.vstack([ends, self.place(np.reshape(halves, (len(halves), k)))])
        wrong = yield from self._fit(points, diagonals[: 2 * (k > 1)], floor, pairs=pairs)
        if rough := bool(wrong.any()):
            self.narrow()
        return not rough

    def narrow(self) -> None:
        self._resize(np.ones(self._k, bool), 1 / RESIZE)

    def is_separable_minimum(self) -> Steps[bool]:
        """Say whether the loss rises convexly along each move, and by the sum along several.

        That proves a minimum at kinks which follow the axes, such as those of an L1 penalty. Any
        two moves are tried both with like and with unlike signs.
        """
        k, ends = self._k, self._ends()
        bits = np.arange(k) >> np.arange(k.bit_length() + 1)[:, None] & 1
        chosen = np.arange(k) + k * np.vstack([bits, 1 - bits])
        rises = (yield from self._rises(ends))[:, 0]
        if not (np.isfinite(rises) & (rises >= -ROUNDING * abs(self._values[0]))).all():
            return False
        inner = (yield from self._rises(self.x + _CHECK * (ends - self.x)))[:, 0]
        if (inner > _CHECK * rises + _CUBIC * rises.max()).any():  # Noise is not convex.
            return False
        corners = self._problem.project(self.x + (ends - self.x)[chosen].sum(axis=1))
        misses = (yield from self._rises(corners))[:, 0] - rises[chosen].sum(axis=1)
        return bool(np.abs(misses).max() <= _CUBIC * rises.max())

    def locate(self, points: Array) -> Array:
        return (points - self.x).dot(pseudo_inverse(self.axes, 0).T)

    def place(self, moves: Array) -> Array:
        points = self.x + moves.dot(self.axes.T)
        return self._problem.project(points) if len(points) else points

    def _ends(self) -> Array:
        """Give the end of each move, and then of its opposite, or without room of its half."""
        moves = np.eye(self._k)
        ahead, behind = self.place(moves), self.place(-moves)
        cramped = np.abs(self.locate(behind) + moves).max(axis=1) > _ASKEW
        behind[cramped] = self.place(moves[cramped] / 2)
        return np.vstack([ahead, behind])

    def _rises(self, points: Array) -> Steps[Array]:
        if not len(points):
            return np.zeros((0, len(self._values)))
        return np.hstack([(yield from self._read(points)), self._bounds(points)]) - self._values

    def _bounds(self, points: Array) -> Array:
        space = self._problem.space
        rows = np.hstack([space.lower - points, points - space.upper])
        return rows[:, np.isfinite([*space.lower, *space.upper])]

    def _resize(self, moves: Mask, factor: float) -> None:
        self.axes[:, np.flatnonzero(moves)] *= factor

    def _fit(self, points: Array, checks: Array, floor: float, *, pairs: bool) -> Steps[Mask]:
        """Fit the model to some points, and mark the checks that it misses."""
        k, m = self._k, len(self._values)
        rises = yield from self._rises(np.vstack([points, checks]))
        failed, w = ~np.isfinite(rises).all(axis=1), self.locate(points)
        rises[failed] = 0.0
        rows, columns = np.triu_indices(k) if pairs else np.diag_indices(k)
        terms = np.hstack([w, w[:, rows] * w[:, columns]])
        weights = lstsq(terms, rises[: len(w)]).T
        slopes, halves = weights[:, :k], np.zeros((m, k, k))
        halves[:, rows, columns] = weights[:, k:]
        self.model = Taylor(self._values, slopes, halves + halves.transpose(0, 2, 1))
        if failed.any():
            return np.ones(len(checks), bool)

        w = self.locate(checks)
        steepness = (np.abs(w / _CHECK) + _ASIDE).dot(np.abs(slopes).T)
        unmodelled = np.abs(w).sum(axis=1) ** 2 - np.square(w).sum(axis=1)
        allowed = np.outer(_CUBIC + unmodelled, np.abs(halves).max(axis=(1, 2)))
        allowed += _SLOPE_ERROR * steepness + ROUNDING * np.abs(self._values)
        allowed[:, self._of_loss] = allowed[:, self._of_loss].max(axis=1, keepdims=True) + floor
        misses = np.abs(self.model._replace(values=np.zeros(m))(w) - rises[len(points) :])
        matters = self._values > -_IN_REACH * np.abs(rises).max(axis=0, initial=0)
        return np.asarray((misses > allowed)[:, matters | self._of_loss].any(axis=1))


def feasible_moves(problem: Problem) -> Array | None:
    """Give columns for independent moves from the start that stay feasible, as many as there are.

    Each direction that is tried is orthogonal to all before it. If neither it nor its opposite
    projects to a move along it, the set has no width that way. That is proof for a convex set, but
    where constraints other than equalities are the cause, this gives None.
    """
    x, rules, moves = problem.x0, problem.constraints, []

    def project(move: Array) -> Array:
        return onto_planes(rules, x, move) if rules else problem.project(x + move) - x

    tangents = null_space(rules.slopes(x)[rules.equal])
    unexplored = tangents.T.dot(tangents)  # The projector onto the directions that are left.
    for _ in tangents:
        direction = unexplored[unexplored.diagonal().argmax()]
        step = WIDTH * direction / np.linalg.norm(direction)
        sides = np.array([project(step), project(-step)])
        if (extents := np.abs(sides.dot(step)) / WIDTH**2).max() > _THIN:
            step = sides[extents.round(9).argmax()]
            moves.append(WIDTH * step / np.linalg.norm(step))
        elif rules:
            return None
        new = unexplored.dot(step)
        unexplored -= np.outer(new, new) / new.dot(new)
    return np.reshape(moves, (len(moves), len(x))).T
