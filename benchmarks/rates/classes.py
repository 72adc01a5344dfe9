"""A problem for each class of the survey's tables, whose constants do not grow with the dimension.

Each takes z, the offset from its minimizer along rotated axes. Every entry of z starts at
1 / sqrt(n), so the distance to go is 1. Curvatures in four decades stand in for a function that is
not strongly convex: a first-order method hardly reaches its linear rate within the budget.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import erf

Measure = Callable[[np.ndarray], float]
WIDTHS = np.geomspace(1e-9, 10, 400)  # Where a smoothed gradient is looked at.


class Class(NamedTuple):
    fun: Measure
    error: Measure | None = None  # By default the value, whose minimum is zero.


@cache
def curvatures(n: int, decades: float = 4) -> np.ndarray:
    """Repeat four values, evenly spread over a logarithmic range, so that n changes no constant."""
    return 10 ** (-decades * (np.arange(n) % 4) / 4)


def _units(z: np.ndarray) -> np.ndarray:
    return z * np.sqrt(len(z))


def _squares(z: np.ndarray, decades: float) -> float:
    """Sum parabolas that are twice as steep on one side, so there is no second derivative."""
    return curvatures(len(z), decades) @ (z**2 + np.minimum(z, 0) ** 2) / 2


def _exponentials(z: np.ndarray, decades: float) -> float:
    return curvatures(len(z), decades) @ (np.expm1(z) - z)


def _kinks(z: np.ndarray) -> float:
    return np.sqrt(curvatures(len(z)) / len(z)) @ (np.abs(z) + np.maximum(-z, 0)) / 2


def _wells(z: np.ndarray) -> float:
    return curvatures(len(z)) @ np.log1p(4 * _units(z) ** 2) / (8 * len(z))


def _wells_gradient(z: np.ndarray) -> float:
    return np.linalg.norm(curvatures(len(z)) * z / (1 + 4 * _units(z) ** 2))


def _saddle(z: np.ndarray) -> float:
    """Start on a maximum along every axis, with minima at a distance of 1 / sqrt(n) on each."""
    return curvatures(len(z)) @ np.cos(np.pi * (_units(z) - 1)) / (np.pi**2 * len(z))


def _saddle_error(z: np.ndarray) -> float:
    weights, angles = curvatures(len(z)), np.pi * (_units(z) - 1)
    gradient = np.linalg.norm(weights * np.sin(angles)) / (np.pi * np.sqrt(len(z)))
    return max(gradient, (weights * np.cos(angles)).max())


def _teeth(z: np.ndarray) -> float:
    """Give each axis a second minimum, at twice the start's distance past the first."""
    return np.sqrt(curvatures(len(z))) @ np.abs(np.abs(_units(z) + 1) - 1) / len(z)


def _teeth_error(z: np.ndarray) -> float:
    """Give the least e at which the gradient, smoothed over e / sqrt(n), is no longer than e."""
    kinks = [erf((_units(z) + shift) / (np.sqrt(2) * WIDTHS[:, None])) for shift in range(3)]
    slopes = np.sqrt(curvatures(len(z)) / len(z)) * (kinks[0] - kinks[1] + kinks[2])
    return np.maximum(np.linalg.norm(slopes, axis=1), WIDTHS).min()


CLASSES = {
    "convex, kinks": Class(_kinks),
    "strongly convex, kinks": Class(lambda z: z @ z / 2 + _kinks(z)),
    "convex, smooth": Class(lambda z: _squares(z, 4)),
    "strongly convex, smooth": Class(lambda z: _squares(z, 0.5)),
    "convex, very smooth": Class(lambda z: _exponentials(z, 4)),
    "strongly convex, very smooth": Class(lambda z: _exponentials(z, 0.5)),
    "smooth, to first order": Class(_wells, _wells_gradient),
    "smooth, to second order": Class(_saddle, _saddle_error),
    "kinks, to a smoothed gradient": Class(_teeth, _teeth_error),
}
