"""Following a narrow valley, whose walls hide its slope from a model and block straight steps.

A step along the valley is brought back to its bottom by Newton's steps across it. The way that it
has then gone is conjugate to the walls (Powell 1964), so it serves as one more wall for the next
step. That tells apart curvatures which no single Hessian could hold.
"""

import math
from collections.abc import Callable

import numpy as np

from dfo_tune.engine.convergence.stencil import ROUNDING, Reader, Stencil
from dfo_tune.engine.convergence.verdict import SURE, Verdict
from dfo_tune.methods.base import Steps
from dfo_tune.numerics.singular_values import lstsq, pseudo_inverse
from dfo_tune.types import Array

# Lengths are in widths of the stencil.
_ALONG = 10.0  # A minimum within half of this counts as reached.
_FURTHER = 4.0 ** np.arange(1, 9)  # Multiples of a step that gains.
_ACROSS = 1e-4  # Of the differences on a wall. Their error is then that of rounding the point.
_WALL = 1e-3  # Of the greatest curvature. A smaller one may be the error of a measured Hessian.
_CORRECTIONS = 12  # Each gains about three digits on walls of one steepness.
_SETTLED = 1e-6  # Of the height. A wall that promises less holds up no gentler one.
_IN_VAIN = 0.1  # Of the height. Corrections end when they promise less.
_BLUR = 5.0  # In units in the last place: how far rounding may leave a point from the bottom.


class Valley:
    """The surroundings of a stencil's centre. `read` gives values, and `loss` makes one of them."""

    def __init__(self, stencil: Stencil, read: Reader, loss: Callable[[Array], float]) -> None:
        self._stencil, self._loss = stencil, loss
        self._read: Reader = lambda moves: read(stencil.place(moves))
        self._rounding = _BLUR * abs(pseudo_inverse(stencil.axes)).dot(np.spacing(abs(stencil.x)))

    def follow(self, free: Array, *, small: bool) -> Steps[Verdict]:
        """Compare the bottom here with that a little way along each gentle direction.

        They lie in the span of the `free` rows. Where rounding hides the difference, only a `small`
        loss within it passes, as a zero.
        """
        origin, (hessian, blur) = 0 * self._rounding, (yield from self._measure())
        bends, directions = np.linalg.eigh(free @ hessian @ free.T)
        directions = free.T.dot(directions)
        if (steep := bends > _WALL * bends.max(initial=0)).all() or not steep.any():
            return Verdict.STATIONARY
        self._walls, self._bends = directions.T[steep], bends[steep]
        loss = self._loss((yield from self._read(origin[None]))[0])
        bottom, lower, _ = yield from self._settle(origin, 2 * min(loss, 0))
        origin, loss = (bottom, lower) if lower < loss else (origin, loss)
        level, clear = loss - ROUNDING * abs(loss) - blur, True
        for direction in directions.T[~steep][::-1]:
            ends = []
            for step in _ALONG * direction, -_ALONG * direction:
                move, end, settled = yield from self._settle(origin + step, level)
                if end < level and (yield from self._go_on(move, end)) < level - SURE * abs(loss):
                    return Verdict.IMPROVED
                clear &= end == loss or ((settled or small) and end > loss + blur) or end < level
                ends.append(np.append(move, end - loss))
            if 2 * (loss - level) < (rise := ends[0][-1] + ends[1][-1]) < math.inf:
                self._walls = np.vstack([self._walls, (ends[0] - ends[1])[:-1] / (2 * _ALONG)])
                self._bends = np.append(self._bends, rise / _ALONG**2)
        proved = clear or blur <= SURE * abs(loss) or (small and abs(loss) <= blur)
        return Verdict.STATIONARY if proved else Verdict.STALLED

    def _go_on(self, move: Array, loss: float) -> Steps[float]:
        """Lengthen a move for as long as that gains, and give the least loss."""
        for factor in _FURTHER:
            _, further, _ = yield from self._settle(factor * move, loss)
            if further >= loss:
                break
            loss = further
        return loss

    def _settle(self, move: Array, level: float) -> Steps[tuple[Array, float, bool]]:
        """Correct a move while that may take its loss below a level. Say if nothing is left."""
        before = math.inf
        for _ in range(_CORRECTIONS):
            (values,) = yield from self._read(move[None])
            height = (loss := self._loss(values)) - level
            if not 0 < height < math.inf or abs(before - loss) < _SETTLED * height:
                break
            steps, gain = yield from self._correction(move, values, height)
            if not _IN_VAIN * height < gain < math.inf:
                return move, loss, True
            move, before = move + steps.clip(-_ALONG, _ALONG).dot(self._walls), loss
        return move, loss, False

    def _measure(self) -> Steps[tuple[Array, float]]:
        """Give the loss's Hessian, and the most that rounding the point adds to the loss."""
        hessian = self._stencil.model.hessians[0].copy()
        if not np.triu(hessian, 1).any():  # The stencil has measured no pairs of moves.
            moves = np.eye(len(hessian)) / 2
            for i in range(1, len(hessian)):
                pairs = moves[i] + moves[:i]
                misses = (yield from self._read(pairs))[:, 0] - self._stencil.model(pairs)[:, 0]
                hessian[i, :i] = hessian[:i, i] = 4 * np.nan_to_num(misses, posinf=0)
        return hessian, self._rounding.dot(np.abs(hessian)).dot(self._rounding) / 2

    def _correction(self, move: Array, values: Array, height: float) -> Steps[tuple[Array, float]]:
        """Give a step along each wall, and what they promise. Steeper walls are descended first."""
        sides = yield from self._read(move + _ACROSS * np.vstack([self._walls, -self._walls]))
        with np.errstate(all="ignore"):
            slopes = np.subtract(*sides[:, 0].reshape(2, -1)) / (2 * _ACROSS)
            gains = (steps := -slopes / self._bends) * -slopes / 2
        steepest = self._bends[gains > _SETTLED * height].max(initial=0)
        return steps * (self._bends > _WALL * steepest), gains.sum()


class CompositeValley(Valley):
    """One whose values are components, which Gauss-Newton steps bring back to the centre's."""

    def _measure(self) -> Steps[tuple[Array, float]]:
        axes = np.eye(len(self._rounding))
        moves = np.vstack([0 * axes[0], axes, -axes])
        values = yield from self._read(moves)
        self._centre, moves = values[0], self._stencil.locate(self._stencil.place(moves))
        rises = np.nan_to_num(values - self._centre, posinf=0)
        self._jacobian = J = lstsq(moves, rises).T
        return J.T.dot(J), self._loss(np.abs(J).dot(self._rounding))

    def _correction(self, move: Array, values: Array, height: float) -> Steps[tuple[Array, float]]:
        yield from ()
        slopes = self._jacobian.dot(self._walls.T)
        steps = lstsq(slopes, self._centre - values)
        return steps, self._loss(values) - self._loss(values + slopes.dot(steps))
