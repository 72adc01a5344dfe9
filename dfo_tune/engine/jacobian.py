"""The Jacobian at a run's answer, from the vectors that any method has left in the history."""

import math

import numpy as np

from dfo_tune.engine.run import Run
from dfo_tune.numerics.gradients.jacobians import local_slopes
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune.types import Array

_MOST_VARIABLES = 1000  # The cost grows as their square.
_MOST_POINTS = 100  # Times n + 1: the nearest, which bounds the copy of their vectors.


def estimate_jacobian(run: Run) -> Array | None:
    """Give a row for each component and a column for each entry of `x`, if there are enough."""
    problem, space, answer = run.problem, run.problem.space, run.session.answer()
    if answer is None or isinstance(space, ParameterSpace) or problem.n > _MOST_VARIABLES:
        return None
    kept = [record for record in run.records if record.outcome.loss < math.inf]
    if len(kept) <= problem.n:
        return None
    offsets = np.array([record.point for record in kept]) - answer.point
    nearest = np.square(offsets).sum(axis=1).argsort()[: _MOST_POINTS * (problem.n + 1)]
    vectors = np.array([kept[i].outcome.components for i in nearest])
    slopes = local_slopes(offsets[nearest], vectors, noisy=problem.noisy)
    units = space.units()
    jacobian = np.zeros((vectors.shape[1], len(units)))  # A fixed variable's column stays zero.
    jacobian[:, units > 0] = slopes.T / units[units > 0]
    return jacobian
