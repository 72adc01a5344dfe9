"""Moving a point onto a feasible set, by the shortest steps onto its linearizations.

For linear constraints or a ball, that gives the nearest point. Each row counts by its distance, so
their scales do not matter, and they may be redundant.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import nnls

from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array, Mask

_STEPS = 40  # About four are usual.
_MARGIN = 1e-13  # A step aims this far inside the inequalities, past the rounding of a point.
_HALVINGS = 0.5 ** np.arange(12)
_ELASTIC = 1e-3  # The weight of a step's length beside that of rows which cannot all be met.
_STALLED = 0.999  # A step that leaves this share of the distance has failed.


class FeasibleSet(ABC):
    """The points of a space at which some rows are at most zero, or zero where `equal`."""

    space: Space
    equal: Mask

    @abstractmethod
    def values(self, point: Array) -> Array: ...

    @abstractmethod
    def slopes(self, point: Array) -> Array: ...

    @abstractmethod
    def excess(self, values: Array) -> Array:
        """Give how far each row is past what is allowed. It holds if that is at most zero."""


def shortest_step(rows: Array, limits: Array) -> Array | None:
    """Give the shortest s with rows @ s <= limits, if there is one (Lawson and Hanson 1974)."""
    if (size := -limits.min(initial=0.0)) <= 0:
        return np.zeros(rows.shape[1])
    columns, target = -np.vstack([rows.T, limits / size]), np.zeros(rows.shape[1] + 1)
    target[-1] = 1
    try:
        residual = columns.dot(nnls(columns, target, maxiter=10 * len(rows) + 100)[0]) - target
    except RuntimeError:
        return None
    return size * residual[:-1] / -residual[-1] if residual[-1] < -1e-10 else None


def restore(region: FeasibleSet, point: Array) -> Array:
    """Give a feasible point near another, or else the place where the steps stall."""
    space = region.space
    values = region.values(x := space.clip(point))
    for attempt in range(_STEPS):
        if not 0 < region.excess(values).max(initial=0.0) < math.inf:
            break
        norms = np.linalg.norm(slopes := region.slopes(x), axis=1)
        if not (before := _distance(region, values, norms)):
            break
        margin = _MARGIN * (1 + np.abs(x).max()) * 2 ** min(attempt, 20)
        origin = x if attempt else point
        move = origin - x + _step(region, values + slopes.dot(origin - x), slopes, origin, margin)
        for share in _HALVINGS / max(np.abs(move).max() / (1 + np.abs(x).max()) / 10, 1):
            new = region.values(trial := space.clip(x + share * move))
            if _distance(region, new, norms) < _STALLED * before:
                x, values = trial, new
                break
        else:
            break
    return x


def onto_planes(region: FeasibleSet, x: Array, move: Array) -> Array:
    """Give the nearest move from a feasible x that meets the rows' linearizations there."""
    slopes = region.slopes(x)
    return move + _step(region, region.values(x) + slopes.dot(move), slopes, x + move, 0.0)


def _distance(region: FeasibleSet, values: Array, norms: Array) -> float:
    excess = region.excess(values).clip(0) / np.where(norms > 0, norms, math.inf)
    return float(np.linalg.norm(excess.clip(max=1e100)))


def _step(region: FeasibleSet, values: Array, slopes: Array, x: Array, margin: float) -> Array:
    """Give the shortest step that meets the planes, or one that best balances them."""
    norms, space = np.linalg.norm(slopes, axis=1), region.space
    kept = (norms > 0) & np.isfinite(values)
    rows, gaps, equal = (
        slopes[kept] / norms[kept, None],
        values[kept] / norms[kept],
        region.equal[kept],
    )
    rows = np.vstack([rows, -rows[equal]])
    limits = -np.concatenate([gaps + margin * ~equal, -gaps[equal]])
    room = np.concatenate([x - space.lower, space.upper - x])
    near = room < math.inf
    walls = np.vstack([-np.eye(len(x)), np.eye(len(x))])[near]
    limits = np.concatenate([limits, room[near]])
    if (step := shortest_step(np.vstack([rows, walls]), limits)) is None:
        give = -_ELASTIC * np.eye(len(limits), len(rows))
        step = shortest_step(np.hstack([np.vstack([rows, walls]), give]), limits)
    return np.zeros(len(x)) if step is None else step[: len(x)]
