"""Minimizing a cheap function that may have kinks, by the r-algorithm of Shor and Zhurbenko (1971).

Each step runs against the gradient until the function rises. Space is then dilated along the
change in the gradient, which points across the kink or valley just passed.
"""

import math
from collections.abc import Callable

import numpy as np

from dfo_tune.types import Array

_DILATION = 3.0
_SHORTER, _LONGER = 0.9, 1.3  # Factors of the stride: if the first rises, and after each other.
_STRIDES = 50  # The most in one step.
_ROUNDS = 30  # Of n + 1 steps. Each divides the error by three or more.


def dilated_descent(
    fun: Callable[[Array], float], gradient: Callable[[Array], Array], x: Array, accuracy: float
) -> Array:
    """Give the best point found, once the values vary by a small share of the whole decrease.

    The minimizer should be about a unit away.
    """
    best, basis, stride, slope = x, np.eye(len(x)), 0.5, gradient(x)
    first = least = value = fun(x)
    for _ in range(_ROUNDS):
        before, highest = least, -math.inf
        for _ in range(len(x) + 1):
            if not 0 < (size := np.linalg.norm(turned := slope.dot(basis))) < math.inf:
                return best
            direction = basis.dot(turned / size)
            for count in range(_STRIDES):
                last, value = value, fun(trial := x - stride * direction)
                if value == math.inf:
                    value, stride = last, stride / 2
                    continue
                x = trial
                if value < least:
                    best, least = x, value
                if value >= last:
                    stride *= 1.0 if count else _SHORTER
                    break
                stride *= _LONGER if count else 1.0
            highest, old, slope = max(highest, value), slope, gradient(x)
            if 0 < (size := np.linalg.norm(change := (slope - old).dot(basis))) < math.inf:
                basis += np.outer(basis.dot(change / size), change * ((1 / _DILATION - 1) / size))
        if max(highest, before) - least <= accuracy * (first - least):
            break
    return best
