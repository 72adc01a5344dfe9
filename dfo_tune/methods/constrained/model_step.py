"""A step on models of the loss and the measured constraints, within the cheap ones as they are.

Where the models' constraints cannot be met, the step has the two parts of Omojokun (1989): it first
lessens their violation within a smaller ball, and then the loss without undoing that.
"""

import numpy as np

from dfo_tune.methods.base import Problem
from dfo_tune.numerics.subproblems.programs import ConstraintRows, Objective, solve_in_ball
from dfo_tune.numerics.surrogates.scattered_model import Taylor
from dfo_tune.types import Array, Mask

_NORMAL_RADIUS = 0.8
_WITHIN_REACH = 0.3  # A violation of fewer radii is first tried in one part.
_UNDONE, _ROUNDING = (
    0.1,
    1e-6,
)  # What a solver may leave: of the gain in violation, and of a radius.
_FAR = 2.0  # A row with so many radii to spare is left out.
_BEND = 0.01  # The weight of curvature in the loss's unit. The solver resolves 1e-9 of that.


def model_step(
    problem: Problem,
    x: Array,
    axes: Array,
    model: Taylor,
    equal: Mask,
    wall: tuple[Array, float] | None = None,
) -> Array:
    """Give x + axes @ u for the best u in the unit ball, of which `model` is a function."""
    sizes = np.linalg.norm(model.slopes, axis=1)
    sizes += _BEND * np.linalg.norm(model.hessians, axis=(1, 2))
    model = model.over(np.where(sizes > 0, sizes, np.abs(model.values) + 1))
    g, H = model.slopes[0], model.hessians[0]

    def loss(u: Array) -> tuple[float, Array]:
        product = H.dot(u)
        return u.dot(g + product / 2), g + product

    firm, u = _firm_rows(problem, x, axes, wall), np.zeros(len(x))
    curves = np.linalg.norm(model.hessians[1:], axis=(1, 2)) / 2
    if (near := equal | (model.values[1:] > -_FAR - curves)).any():
        rows = Taylor(*(each[1:][near] for each in model))
        u = _two_parts(loss, firm, ConstraintRows(rows.__call__, rows.slopes_at, equal[near]), u)
    else:
        u = solve_in_ball(loss, firm, u)
    return problem.project(x + axes.dot(u))


def _two_parts(
    loss: Objective, firm: list[ConstraintRows], soft: ConstraintRows, origin: Array
) -> Array:
    def violation(u: Array) -> float:
        return float(np.linalg.norm(soft.excess(u)))

    def squares(u: Array) -> tuple[float, Array]:
        excess = soft.excess(u) / first
        return excess.dot(excess) * max(first, 1) / 2, excess.dot(soft.slopes(u)) / min(first, 1)

    if (first := violation(origin)) < _WITHIN_REACH:
        whole = solve_in_ball(loss, [*firm, soft], origin)
        if violation(whole) <= _UNDONE * first + _ROUNDING:
            return whole
    normal = solve_in_ball(squares, firm, origin, _NORMAL_RADIUS) if first else origin
    whole = solve_in_ball(loss, [*firm, soft.less(soft.excess(normal))], normal)
    allowed = violation(normal) + _UNDONE * (first - violation(normal)) + _ROUNDING
    return whole if violation(whole) <= allowed else normal


def _firm_rows(
    problem: Problem, x: Array, axes: Array, wall: tuple[Array, float] | None
) -> list[ConstraintRows]:
    space, rules = problem.space, problem.constraints
    walls, room = np.vstack([-axes, axes]), np.concatenate([x - space.lower, space.upper - x])
    near = room < np.linalg.norm(walls, axis=1)
    walls, room = walls[near], room[near]
    if wall is not None:
        walls, room = np.vstack([walls, wall[0]]), np.append(room, wall[1])
    blocks = [
        ConstraintRows(lambda u: walls.dot(u) - room, lambda _: walls, np.zeros(len(room), bool))
    ]
    if not rules:
        return blocks

    def place(u: Array) -> Array:
        return space.clip(x + axes.dot(u))

    cheap = ConstraintRows(
        lambda u: rules.values(place(u)), lambda u: rules.slopes(place(u)).dot(axes), rules.equal
    )
    return [*blocks, cheap] if len(room) else [cheap]
