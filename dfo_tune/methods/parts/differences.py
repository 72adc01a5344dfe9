"""Finite differences within bounds, and the noise that sizes them (survey section 2.3.1)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Steps, evaluate
from dfo_tune.methods.parts.descent import Point
from dfo_tune.numerics.geometry.directions import inward_direction
from dfo_tune.numerics.geometry.stencils import axis_steps, parabolas
from dfo_tune.numerics.gradients.noise import noise_level
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_NOISE_POINTS = 7  # Moré and Wild find that six to eight suffice.
_SPACINGS = (1e-6, 1e-4, 1e-2)  # Between those points. The next is tried if values do not change.


class Differences(NamedTuple):
    """A gradient estimate, and the best of the points that were evaluated for it."""

    gradient: Array
    best: Point


def forward_differences(here: Point, h: float, space: Space) -> Steps[Differences]:
    """Evaluate one neighbour on each axis, and the other only where that one fails."""
    moves = np.array(axis_steps(here.x, h, space.lower, space.upper))
    losses = np.full(moves.shape, math.inf)
    losses[0] = yield from evaluate(here.x + np.diag(moves[0]))
    if (failed := losses[0] == math.inf).any():
        losses[1, failed] = yield from evaluate(here.x + np.diag(moves[1])[failed])
    return _estimate(here, moves, losses)


def central_differences(here: Point, h: float, space: Space) -> Steps[Differences]:
    """Evaluate two neighbours on each axis, which gives a quadratic's gradient exactly."""
    moves = np.array(axis_steps(here.x, h, space.lower, space.upper))
    losses = yield from evaluate(here.x + np.vstack([np.diag(row) for row in moves]))
    return _estimate(here, moves, losses.reshape(moves.shape))


def _estimate(here: Point, moves: Array, losses: Array) -> Differences:
    """Use two neighbours where both succeeded, and else one. With none, the slope is zero."""
    sound = losses < math.inf
    rises = np.where(sound, losses - here.loss, 0.0)
    gradient = np.where(sound.all(axis=0), parabolas(moves, rises)[0], (rises / moves).sum(axis=0))
    side, index = np.unravel_index(losses.argmin(), losses.shape)
    x = here.x.copy()
    x[index] += moves[side, index]
    return Differences(gradient, Point(x, losses.item(side, index)))


def free_part(gradient: Array, x: Array, space: Space) -> Array:
    """Mark the variables that no bound keeps from moving against a gradient."""
    return np.where(gradient > 0, x > space.lower, x < space.upper)


def measure_noise(here: Point, space: Space, rng: Generator) -> Steps[float]:
    """Estimate the standard deviation of the noise near a point. It is never below rounding."""
    direction = inward_direction(here.x, space.lower, space.upper, rng)
    line = np.outer(np.arange(1, _NOISE_POINTS), direction)
    level = None
    for spacing in _SPACINGS:
        losses = yield from evaluate(space.clip(here.x + spacing * line))
        if (level := noise_level(np.append(here.loss, losses))) != 0:
            break
    return level or math.ulp(here.loss)
