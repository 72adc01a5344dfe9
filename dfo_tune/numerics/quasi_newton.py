"""A limited-memory BFGS estimate of the inverse Hessian (Nocedal 1980)."""

import math
from collections import deque

from dfo_tune.types import Array

_LEAST_COSINE = 1e-8  # Between a step and the gradient's change, for a pair to show curvature.
_FIX = 0


class QuasiNewton:
    """The last few steps, each with the change that it made to the gradient.

    Attributes
    ----------
    curvature : float
        The second derivative that is assumed in directions that no step has explored.
    """

    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)
        self.curvature = 0.0

    def __len__(self) -> int:
        return len(self._pairs)

    def update(self, s: Array, y: Array) -> None:
        """Take in a step and the gradient's change, unless they show no positive curvature."""
        product, square = float(s.dot(y)), float(y.dot(y))
        if product > _LEAST_COSINE * math.sqrt(s.dot(s) * square):
            if not _FIX or not self._pairs or len(self._pairs) == self._pairs.maxlen:
                self.curvature = square / product
            elif _FIX == 2:
                self.curvature = min(self.curvature, square / product)
            self._pairs.append((s, y, product))

    def clear(self) -> None:
        self._pairs.clear()

    def step(self, gradient: Array, length: float) -> Array:
        """Give the quasi-Newton step or, with nothing in memory, a steepest one of some length."""
        if not self._pairs:
            return gradient * (-length / (math.sqrt(gradient.dot(gradient)) or 1.0))
        step, weights = -gradient, []
        for s, y, product in reversed(self._pairs):
            weights.append(s.dot(step) / product)
            step -= weights[-1] * y
        step /= self.curvature
        for s, y, product in self._pairs:
            step += (weights.pop() - y.dot(step) / product) * s
        return step
