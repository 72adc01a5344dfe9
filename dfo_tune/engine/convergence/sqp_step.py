"""A step of sequential quadratic programming from a feasible point, by linear algebra alone.

A model's first function is the loss. The others should be at most zero, or stay as they are where
`equal`. No iterative solver is involved, so a step without a gain shows that there is none.
"""

from operator import itemgetter

import numpy as np
from scipy.optimize import nnls

from dfo_tune.numerics.singular_values import lstsq
from dfo_tune.numerics.subproblems.programs import null_space
from dfo_tune.numerics.subproblems.quadratic import Quadratic, polytope_step
from dfo_tune.numerics.surrogates.scattered_model import Taylor
from dfo_tune.types import Array, Mask

_SLACK = 5e-7  # Of the radius. With it, a constraint that repeats another blocks no step.
_FOLLOWED = 0.03  # A step follows a plane if it ends within this share of its length.
_CANCELLING = 1e5  # Times the loss's slope. The errors of such terms are a percent of that slope.
_NEWTON_STEPS = 4


def sqp_step(model: Taylor, equal: Mask, radius: float, touching: float) -> tuple[Array, float]:
    """Minimize the Lagrangian's model within a ball and the constraints' planes. Give the gain too.

    A constraint whose plane is within a distance of `touching` is tried both as active, which lets
    the step leave another, and as it is, which lets it go on along a cusp.
    """
    return max((_step(model, equal, radius, each) for each in (touching, 0.0)), key=itemgetter(1))


def is_degenerate(model: Taylor, equal: Mask, touching: float) -> bool:
    """Say whether the active constraints balance the loss only by cancelling, as at a cusp."""
    lengths = np.linalg.norm(model.slopes, axis=1)
    multipliers = _multipliers(model, equal, ~equal & (-model.values <= touching * lengths)[1:])
    return bool(multipliers[~equal].dot(lengths[1:][~equal]) > _CANCELLING * lengths[0])


def _multipliers(model: Taylor, equal: Mask, active: Mask) -> Array:
    rows, multipliers = model.slopes[1:], np.zeros(len(equal))
    free, lengths = null_space(rows[equal]), np.linalg.norm(rows, axis=1)
    if len(free) and (active := active & (lengths > 0)).any():
        units, gradient = free.dot(rows[active].T) / lengths[active], free.dot(model.slopes[0])
        multipliers[active] = nnls(units, -gradient, maxiter=50 * len(rows))[0] / lengths[active]
    rest = model.slopes[0] + multipliers.dot(rows)
    multipliers[equal] = lstsq(rows[equal].T, -rest)
    return multipliers


def _step(model: Taylor, equal: Mask, radius: float, touching: float) -> tuple[Array, float]:
    values, rows, bends = (each[1:] for each in model)
    free, lengths = null_space(rows[equal]), np.linalg.norm(rows, axis=1)
    if not len(free):
        return np.zeros(rows.shape[1]), 0.0
    walls = rows.dot(free.T)
    near = ~equal & (np.linalg.norm(walls, axis=1) > _SLACK * lengths)
    near &= -values < radius * lengths
    active = near & (-values <= max(touching, _SLACK * radius) * lengths)
    multipliers = _multipliers(model, equal, active)
    hessian = model.hessians[0] + np.tensordot(multipliers, bends, 1)
    lagrangian = Quadratic(model.slopes[0], hessian).along(free.T)
    room = np.where(active, _SLACK * radius * np.linalg.norm(walls, axis=1), -values)
    step = polytope_step(lagrangian, radius, walls[near], room[near])
    return step.dot(free), -lagrangian(step)


def second_order_correction(model: Taylor, equal: Mask, step: Array, errors: Array) -> Array:
    """Bend a step so that it ends on the constraints whose planes it follows, and breaks no other.

    The `errors` are added to the constraints' models.
    """
    values, rows = model.values[1:], model.slopes[1:]
    planned = values + rows.dot(step)
    held = equal | (planned > -_FOLLOWED * np.linalg.norm(rows, axis=1) * np.linalg.norm(step))
    targets = np.where(equal, values, planned.clip(max=0))
    for _ in range(_NEWTON_STEPS):
        found, slopes = model(step)[1:] + errors, model.slopes_at(step)[1:]
        targets[broken := ~held & (found > 0)] = 0.0
        lengths = np.linalg.norm(slopes, axis=1)
        held = (held | broken) & (lengths > 0)
        gaps = (targets - found)[held] / lengths[held]
        step = step + lstsq(slopes[held] / lengths[held, None], gaps, _SLACK)
    return step
