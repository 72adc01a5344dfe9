"""Minimizing a quadratic in a box, where some variables must be whole numbers."""

import numpy as np

from dfo_tune.numerics.subproblems.quadratic import Quadratic, bounded_step, exact_step
from dfo_tune.types import Array, Mask

_SWEEPS = 5


def lattice_step(model: Quadratic, lower: Array, upper: Array, whole: Mask) -> Array:
    """Give a good step: the best real one, rounded an entry at a time, then mended axis by axis.

    Each rounding is made up for by the variables that are still free (Babai 1986).
    """
    widths, s = np.maximum(-lower, upper), np.zeros(len(lower))
    free = widths > 0
    while free.any():
        gradient = (model.gradient + model.hessian.dot(s))[free] * widths[free]
        hessian = model.hessian[np.ix_(free, free)] * np.outer(widths[free], widths[free])
        size = max(np.abs(gradient).max(), np.abs(hessian).max()) or 1.0
        room = (lower - s)[free], (upper - s)[free]
        radius, axes = float(np.sqrt(free.sum())), np.diag(widths[free])
        part = Quadratic(gradient / size, hessian / size)
        relaxed = s.copy()
        relaxed[free] += axes.dot(bounded_step(exact_step, part, radius, axes, *room))
        if not len(left := np.flatnonzero(free & whole)):
            s = relaxed
            break
        surest = left[np.abs(relaxed - np.rint(relaxed))[left].argsort()[: (len(left) + 1) // 2]]
        s[surest], free[surest] = np.rint(relaxed[surest]), False
    return _by_axes(model, s.clip(lower, upper), lower, upper, whole)


def _by_axes(model: Quadratic, s: Array, lower: Array, upper: Array, whole: Mask) -> Array:
    """Move one integer by one for as long as that gains."""
    for _ in range(_SWEEPS * int(whole.sum())):
        slopes = model.gradient + model.hessian.dot(s)
        changes = np.array([slopes, -slopes]) + model.hessian.diagonal() / 2
        changes[~(whole & np.array([s < upper, s > lower]))] = 0
        side, index = np.unravel_index(changes.argmin(), changes.shape)
        if changes[side, index] >= 0:
            break
        s[index] += 1 - 2 * side
    return s
