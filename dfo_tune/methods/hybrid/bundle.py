"""Descent against the shortest vector in a hull of nearby gradients (survey section 2.3.5)."""

import math
from collections.abc import Callable

import numpy as np

from dfo_tune.methods.base import Steps
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.line_searches import extend
from dfo_tune.methods.parts.local import negligible
from dfo_tune.numerics.geometry.stencils import inward
from dfo_tune.numerics.subproblems.convex_hull import shortest_vector
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

INTERVAL = 1e-4  # Of the radius: a difference this short seldom straddles a kink.

_STATIONARY = 1e-4  # A shortest vector below this share of the longest gradient counts as zero.
_SUFFICIENT = 0.05  # The share of the decrease that the shortest vector promises, for a success.
_SHRINK = 0.25

# Gives a place and its gradient, from the centre, a point that did not beat it, and the radius.
Sampler = Callable[[Point, Point, float], Steps[tuple[Array, Array]]]


def descend_by_hull(
    sample: Sampler, x: Array, radius: float, space: Space, tolerance: float
) -> Steps[None]:
    """Add gradients from within a radius until they give a descent, or else shrink the radius.

    Gradients are kept for as long as they lie within two radii.
    """
    here, n = (yield from probe(x)), len(x)
    bundle: list[tuple[Array, Array]] = []
    move = radius * inward(x, space.lower, space.upper) / math.sqrt(n)
    failures = 0
    while not negligible(radius * INTERVAL, here.x, tolerance * INTERVAL):
        bundle = [each for each in bundle if np.linalg.norm(each[0] - here.x) <= 2 * radius]
        steepness = 0.0
        if bundle:
            gradients = np.array([gradient for _, gradient in bundle])
            shortest = shortest_vector(gradients, _normals(here.x, radius, space))
            steepness = float(np.linalg.norm(shortest))
            if failures > n + 1 or steepness <= _STATIONARY * np.abs(gradients).max():
                radius, move, failures, bundle = _SHRINK * radius, _SHRINK * move, 0, []
                continue
            move = shortest * (-radius / steepness)
        trial = yield from probe(space.clip(here.x + move))
        if bundle and trial.loss < here.loss - _SUFFICIENT * radius * steepness:
            found = yield from extend(here.x, trial, space)
            radius = max(radius, float(np.linalg.norm(found.x - here.x)) / 2)
            here, failures, bundle = found, 0, bundle[-2 * n :]
        else:
            bundle.append((yield from sample(here, trial, radius)))
            failures += 1


def _normals(x: Array, radius: float, space: Space) -> Array:
    """Give the outward normals of the bounds within a radius."""
    axes = np.eye(len(x))
    return np.vstack([axes[space.upper - x < radius], -axes[x - space.lower < radius]])
