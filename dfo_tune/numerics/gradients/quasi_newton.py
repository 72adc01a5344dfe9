"""A limited-memory BFGS estimate of the inverse Hessian (Nocedal 1980)."""

import math
from collections import deque

from dfo_tune.types import Array

_LEAST_COSINE = 1e-8  # Between a step and the gradient's change, for a pair to show curvature.


class QuasiNewton:
    """The last few steps, each with the change that it made to the gradient.

    Directions that no step has explored get the curvature of the latest step, as is usual, but
    the least of any step's until the memory is full. Crossing a kink then does not shorten them.
    """

    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)
        self._memory, self._curvature = memory, 0.0

    def update(self, s: Array, y: Array) -> None:
        """Take in a step and the gradient's change, unless they show no positive curvature."""
        product, square = float(s.dot(y)), float(y.dot(y))
        if product > _LEAST_COSINE * math.sqrt(s.dot(s) * square):
            filling = 0 < len(self._pairs) < self._memory
            self._curvature = min(square / product, self._curvature if filling else math.inf)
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
        step /= self._curvature
        for s, y, product in self._pairs:
            step += (weights.pop() - y.dot(step) / product) * s
        return step
