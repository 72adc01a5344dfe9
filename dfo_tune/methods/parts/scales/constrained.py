"""Scales under constraints, which block the usual probes: a small start may be its own scale."""

import numpy as np

from dfo_tune.methods.base import Problem, Steps, measure
from dfo_tune.methods.parts.scales.search import WIDTH
from dfo_tune.methods.parts.scaling import power_of_two
from dfo_tune.problem.spaces.box import Box
from dfo_tune.types import Array, Mask

_SMALL = 0.05  # A unit of 1 makes the first step several times the size of such a start.
_FELT = 1e-4  # Of a function's value or largest change. Less, and the start stands for a zero.


def small_starts(problem: Problem) -> Mask:
    constrained = problem.constraints or problem.outputs.constraints
    special = problem.noisy or problem.fidelities.cheapest or problem.structure.kind
    plain = problem.outputs.objectives == 1 and not special
    if not (constrained and plain and isinstance(problem.space, Box)):
        return np.zeros(problem.n, bool)
    return problem.space.guessed & (problem.x0 != 0) & (np.abs(problem.x0) < _SMALL)


def own_scales(problem: Problem) -> Steps[Array]:
    """Keep a small start as the unit if a tenth of it changes the loss or some constraint."""
    x, rules, small = problem.x0, problem.constraints, small_starts(problem)
    units = np.where(small, power_of_two(np.abs(x)), 1.0)
    points = problem.space.clip(np.vstack([x, x + WIDTH * np.diag(units)]))
    losses, vectors = yield from measure(points, [0] * len(points))
    width = 1 + problem.outputs.constraints
    outputs = [
        np.resize(a if b is None else b, width) for a, b in zip(losses, vectors, strict=True)
    ]
    values = np.hstack([outputs, [rules.values(point) for point in points]])
    with np.errstate(invalid="ignore"):
        changes = np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0)
    felt = changes > _FELT * np.maximum(changes.max(axis=0), np.abs(values[0]))
    return np.where(felt.any(axis=1), units, 1.0)
