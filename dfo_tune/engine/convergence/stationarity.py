"""A test of stationarity for real variables, which takes nothing from the method on trust.

It measures a model afresh, as the criticality step of survey section 2.2.4 does, and tries the
model's steps at several radii. A point passes if none of them gains, and if nearby the model
promises no gain either. With constraints, that is a test of the Karush-Kuhn-Tucker conditions.
"""

import math
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from dfo_tune.engine.convergence.sqp_step import is_degenerate, second_order_correction, sqp_step
from dfo_tune.engine.convergence.stencil import RESIZE, ROUNDING, Stencil, feasible_moves
from dfo_tune.engine.convergence.valleys import CompositeValley, Valley
from dfo_tune.engine.convergence.verdict import SURE, Verdict
from dfo_tune.methods.base import Problem, Steps, evaluate, measure
from dfo_tune.methods.parts.responses import ResponseEvaluator
from dfo_tune.methods.structured.outer_steps import outer_step
from dfo_tune.numerics.singular_values import pseudo_inverse
from dfo_tune.numerics.subproblems.programs import null_space
from dfo_tune.numerics.subproblems.quadratic import FeasibleSteps
from dfo_tune.numerics.surrogates.vector_quadratic import VectorQuadratic
from dfo_tune.problem.spaces.convex import ConvexSpace
from dfo_tune.problem.structure.outer import Outer, Polyhedral, Squares
from dfo_tune.types import Array, Mask

_NARROWINGS = 2  # A function that is still not smooth at a thousandth of the width has a kink.
_WIDENINGS = 2  # The widest is about a tenth of a variable's size.
MOST_PAIRED = 20  # Variables, up to which the whole Hessian is measured.
# Lengths are in widths of the stencil.
_RADII = 1e3, 1e2, 1e1, 1.0
_PRECISION = 0.01  # A minimum that is this near counts as reached.
_TOLERANCES = 10.0  # So does one within this many times a tolerance that the user has set.
_TOUCHING = 2.5  # In precisions. To reach a constraint that is this near gains too little to count.
_FLOOR = (_PRECISION / 10) ** 2  # Of the first curvature: a gain that no one could want.
_SLOPE_ERROR = 1e-7  # The share of a slope that its differences leave in doubt.
_CORRECTIONS, _INWARDS = 3, 0.1  # Of a step that breaks a constraint; the share added to each.
# In radii: the steps down the gradient that are projected onto a convex set.
_ARC = np.append(0, np.geomspace(1e-3, 1e9, 25))
_CLEAR = 1e3  # A clear rise, in floors.
_JUMP = 1e-5  # Of the loss. No power below the seventh rises so much from rounding in one growth.
_FURTHER = 8.0  # The factor by which a move grows,
_FURTHEST = 1e3, 1e12  # up to so many sizes where the loss is level, and where it falls.
_ZERO = 1e-12  # A loss within its own rounding counts as zero only if it is below this too.
_NEAR_ZERO = 1e-6  # Below this, it is not worth a Hessian in many variables.
_PENALTY = 100.0  # Times the slope of the loss. Few multipliers are larger.
_TIGHT = 1e-13  # Within the usual tolerance of an equality, the loss differs more than it bends.


def stationarity_test(problem: Problem, evaluator: ResponseEvaluator, *, few: bool) -> "_Test":
    """Give the test of a problem's start. It may be a block of variables that are not `few`."""
    known = isinstance(problem.structure.outer, Polyhedral | Squares)
    kind = _CompositeTest if known and few and not is_tied(problem) else _Test
    return kind(problem, evaluator)


def is_tied(problem: Problem) -> bool:
    """Say whether more than bounds restricts the variables."""
    constrained = problem.constraints or problem.outputs.constraints
    return bool(constrained) or isinstance(problem.space, ConvexSpace)


class _Test:
    """Its *values* at a point are the loss, and then the measured and the cheap constraints.

    Once a smooth model has passed, `floor` is the gain that was too small to count.
    """

    def __init__(self, problem: Problem, evaluator: ResponseEvaluator) -> None:
        self._given, rules = problem, copy(problem.constraints)
        rules.tolerance = _TIGHT
        self._problem = replace(problem, constraints=rules, starts=(rules.project(problem.x0),))
        self._evaluator, self.floor = evaluator, 0.0

    def run(self, tolerance: float, *, pairs: bool, whole: bool) -> Steps[Verdict]:
        """With `pairs` it measures the whole Hessian. A block of the variables is not `whole`."""
        problem = self._problem
        answer, values = yield from self._read(np.array([self._given.x0, problem.x0]))
        if (loss := self._loss(values)) == math.inf or (axes := feasible_moves(problem)) is None:
            return Verdict.NOT_SMOOTH
        if not axes.size:  # The equalities leave no other point nearby.
            return Verdict.STATIONARY
        self._stencil = stencil = Stencil(problem, axes, self._read, values, self._n_losses(values))
        yield from stencil.widen()
        floor = ROUNDING * abs(loss) + abs(loss - self._loss(answer)) + _FLOOR * self._curvature()
        if (outer := problem.structure.outer) and loss - outer.floor <= floor:
            # As at a fit with zero residuals, nothing seems left to gain.
            return (yield from self._try_valley(loss, floor, pairs=pairs))
        separable = whole and len(values) == 1 and not is_tied(problem)
        paired = pairs and problem.n <= MOST_PAIRED
        axes, verdict = stencil.axes.copy(), Verdict.NOT_SMOOTH
        for attempt in range(_NARROWINGS + 1 + _WIDENINGS):
            if attempt > _NARROWINGS:  # Rounding, as in single precision, may have looked rough.
                if verdict is Verdict.STALLED:
                    break
                stencil.axes = axes * RESIZE ** (attempt - _NARROWINGS)
            verdict = Verdict.NOT_SMOOTH
            if (yield from stencil.fit(floor if stencil.n_losses == 1 else 0.0, pairs=paired)):
                verdict = yield from self._try_steps(floor, tolerance)
                if verdict is not Verdict.STALLED:
                    break
                stencil.narrow()  # The promise may have been the error of the differences.
            elif separable and not attempt and (yield from stencil.is_separable_minimum()):
                verdict = Verdict.STATIONARY
                break
        if verdict is Verdict.STATIONARY:
            verdict = yield from self._try_valley(loss, floor, pairs=pairs)
        if verdict in (Verdict.STATIONARY, Verdict.IMPROVED):
            further = yield from self._look_further(loss, _CLEAR * floor)
            return verdict if further is Verdict.FLAT and not whole else max(verdict, further)
        return verdict

    def parabolas(self) -> Array:
        """Give each variable's width, slope and curvature, where only bounds restrict them."""
        axes, (_, slopes, hessians) = self._stencil.axes, self._stencil.model
        return np.array([axes.sum(axis=0), slopes[0], hessians[0].diagonal()]).dot(axes.T != 0)

    def _try_valley(self, loss: float, floor: float, *, pairs: bool) -> Steps[Verdict]:
        """Follow any narrow valley, if the floor that its walls set hides a share of the loss."""
        stencil, outer = self._stencil, self._problem.structure.outer
        # Nothing else would look at pairs of many variables under constraints.
        unpaired = self._problem.n > MOST_PAIRED and is_tied(self._problem)
        if floor <= SURE * abs(loss) and not unpaired:
            return Verdict.STATIONARY
        size = abs((yield from evaluate([stencil.x])).item())
        if isinstance(outer, Polyhedral | Squares) and not self._evaluator.m:
            valley: Valley = CompositeValley(stencil, self._components, outer)
        elif unpaired or (pairs and (size >= _NEAR_ZERO or self._problem.n <= MOST_PAIRED)):
            valley = Valley(stencil, self._read_within, self._loss)
        else:
            return Verdict.STATIONARY if size < _NEAR_ZERO else Verdict.STALLED
        values, rows, _ = (each[stencil.n_losses :] for each in stencil.model)
        equal = self._equal()[: len(rows)]
        active = equal | (-values <= _TOUCHING * _PRECISION * np.linalg.norm(rows, axis=1))
        verdict = yield from valley.follow(null_space(rows[active]), small=size < _ZERO)
        if verdict is Verdict.STATIONARY and (active != equal).any():  # It may lead off them.
            return (yield from valley.follow(null_space(rows[equal]), small=size < _ZERO))
        return verdict

    def _read_within(self, points: Array) -> Steps[Array]:
        """Move points onto the measured constraints, and read them with a penalty for any rest."""
        stencil, m = self._stencil, self._evaluator.m
        if not m:
            return (yield from self._read(points))
        bend = partial(second_order_correction, stencil.model, self._equal(), errors=np.zeros(1))
        moves = np.array([bend(move) for move in stencil.locate(points)])
        values = yield from self._read(stencil.place(moves))
        slope, *lengths = np.linalg.norm(stencil.model.slopes[: 1 + m], axis=1)
        with np.errstate(all="ignore"):
            distances = np.nan_to_num(self._evaluator.excess(values[:, : 1 + m]) / lengths)
            values[:, 0] += _PENALTY * slope * distances.sum(axis=1)
        return values

    def _components(self, points: Array) -> Steps[Array]:
        _, (centre, *vectors) = yield from measure([self._problem.x0, *points])
        assert centre is not None
        return np.array([centre + math.inf if each is None else each for each in vectors])

    def _look_further(self, loss: float, clear: float) -> Steps[Verdict]:
        """Follow each move outwards, since a plateau or a unit that is too small hides any gain."""
        moves, lines = np.eye(len(self._stencil.axes.T)), []
        for move in np.vstack([moves, -moves]):
            lines.append(np.array((yield from self._follow(move, loss, clear))))
        if min(line[1:].min(initial=0) for line in lines) < -SURE * abs(loss):
            return Verdict.IMPROVED
        level = [np.abs(line) <= ROUNDING * abs(loss) for line in lines]
        jumps = (line[1:] > _JUMP * abs(loss) + clear for line in lines)
        edge = any((before[:-1] & jump).any() for before, jump in zip(level, jumps, strict=True))
        return Verdict.FLAT if edge or all(map(np.all, level)) else Verdict.STATIONARY

    def _follow(self, move: Array, loss: float, clear: float) -> Steps[list[float]]:
        """Give the loss's change along a move: the model's, and then true ones until they rise."""
        stencil, m = self._stencil, self._evaluator.m
        own, limits = np.split(stencil.model(move), [stencil.n_losses])
        changes = [self._loss(own) - loss]
        if changes[0] < -clear and (limits > 0).any():  # It gains by breaking a constraint.
            return changes
        while changes[-1] <= min([0, *changes[1:]]) + clear:
            (x,) = stencil.place((move := _FURTHER * move)[None])
            far = np.abs(x - stencil.x).max() > _FURTHEST[int(changes[-1] < 0)]
            if far or stencil.locate(x).dot(move) < move.dot(move) / _FURTHER:
                break
            (values,) = yield from self._read(x[None])
            if m and self._evaluator.excess(values[: 1 + m]).any():
                break
            changes.append(self._loss(values) - loss)
        return changes

    def _curvature(self) -> float:
        """Give the most that the loss bends along one move."""
        model, n = self._stencil.model, self._stencil.n_values
        moves = np.eye(model.slopes.shape[1])
        ahead, behind = ([self._loss(each[:n]) for each in model(s)] for s in (moves, -moves))
        return float(np.abs(np.add(ahead, behind) / 2 - self._loss(model.values[:n])).max())

    def _try_steps(self, floor: float, tolerance: float) -> Steps[Verdict]:
        precision = max(_PRECISION, _TOLERANCES * tolerance / np.abs(self._stencil.axes).max())
        floor += 2 * self._step(precision, precision)[1]
        steepness = np.abs(self._stencil.model.slopes[0])
        shortest, failed = max(_RADII[-1], 10 * precision), math.inf
        for radius in [*(each for each in _RADII if each > shortest), shortest]:
            if failed < radius:  # The step would be the same again.
                continue
            step, gain = self._step(radius, precision)
            if promising := gain > floor + _SLOPE_ERROR * steepness.dot(np.abs(step)):
                if (yield from self._gains(step)):
                    return Verdict.IMPROVED
                failed = float(np.linalg.norm(step))
        if promising:
            return Verdict.STALLED
        self.floor = floor
        return Verdict.NOT_SMOOTH if self._is_degenerate() else Verdict.STATIONARY

    def _read(self, points: Array) -> Steps[Array]:
        rules, responses = self._problem.constraints, (yield from self._evaluator.read(points))
        cheap = np.array([rules.values(point) for point in points])
        return np.hstack([responses, cheap[:, ~rules.equal]])

    def _n_losses(self, values: Array) -> int:
        return 1

    def _loss(self, values: Array) -> float:
        return float(values[0])

    def _equal(self) -> Mask:
        """Mark the equalities among the model's constraints."""
        equal = self._evaluator.equal
        return np.pad(equal, (0, len(self._stencil.model.values) - 1 - len(equal)))

    def _is_degenerate(self) -> bool:
        tied = is_tied(self._problem)
        return tied and is_degenerate(self._stencil.model, self._equal(), _TOUCHING * _PRECISION)

    def _step(self, radius: float, precision: float) -> tuple[Array, float]:
        """Give the model's best step within a radius, and its gain."""
        stencil, space = self._stencil, self._problem.space
        if not isinstance(space, ConvexSpace) or self._evaluator.m:
            return sqp_step(stencil.model, self._equal(), radius, touching=_TOUCHING * precision)
        gradient = pseudo_inverse(stencil.axes).T.dot(stencil.model.slopes[0])
        move = radius * np.abs(stencil.axes).max() * gradient / (np.linalg.norm(gradient) or 1.0)
        steps = stencil.locate(space.clip(stencil.x - _ARC[:, None] * move))
        steps = steps[np.linalg.norm(steps, axis=1) <= radius]
        gains = stencil.model.values[0] - stencil.model(steps)[:, 0]
        return steps[gains.argmax()], gains.max()

    def _gains(self, step: Array) -> Steps[bool]:
        """Try a step. While it breaks a measured constraint, correct the model and try again."""
        stencil, m = self._stencil, self._evaluator.m
        model, errors = stencil.model, np.zeros(len(stencil.model.values) - 1)
        for _ in range(_CORRECTIONS + 1):
            (x,) = stencil.place(second_order_correction(model, self._equal(), step, errors)[None])
            (values,) = yield from self._read(x[None])
            if self._loss(values) == math.inf:
                break
            if not (excess := self._evaluator.excess(values[: 1 + m])).any():
                return self._loss(values) < self._loss(model.values)
            misses = values[1 : 1 + m] - model(stencil.locate(x))[1 : 1 + m]
            margins = (_INWARDS * np.abs(misses) + ROUNDING) * np.sign(values[1 : 1 + m])
            errors[:m] = misses + margins * (excess > 0)
        return False


class _CompositeTest(_Test):
    """Its values are the components, which have neither the loss's kinks nor its narrow valleys."""

    @property
    def _outer(self) -> Outer:
        assert self._problem.structure.outer is not None
        return self._problem.structure.outer

    def _read(self, points: Array) -> Steps[Array]:
        return self._components(points)

    def _n_losses(self, values: Array) -> int:
        return len(values)

    def _loss(self, values: Array) -> float:
        return self._outer(values)

    def _step(self, radius: float, precision: float) -> tuple[Array, float]:
        stencil, space = self._stencil, self._problem.space
        model = VectorQuadratic.of(*(each[: stencil.n_values] for each in stencil.model))
        room = space.lower - stencil.x, space.upper - stencil.x
        step = outer_step(self._outer, model, FeasibleSteps(radius, stencil.axes, room))
        return step, self._outer(model.value) - self._outer(model(step))

    def _gains(self, step: Array) -> Steps[bool]:
        points = np.vstack([self._stencil.x, self._stencil.place(step[None])])
        before, after = yield from evaluate(points)
        return bool(after < before)
