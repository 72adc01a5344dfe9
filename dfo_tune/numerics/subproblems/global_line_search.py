"""Where to evaluate next, in a search for the global minimum of a function of one variable.

Parabolas refine the promising local minima, and otherwise the rule of Langerman, Seront and Bersini
(1994) splits an interval. The two are joined as in Brent-STEP (Baudiš and Pošík 2015).
"""

import numpy as np
from numpy.random import Generator

from dfo_tune.types import Array

_WORTHWHILE = 1e-3  # The least gain to aim for, as a share of the median height above the best.
_SPLIT = 0.35, 0.65  # A split is at random between these shares, so that no grid is favoured.


def next_position(known: dict[float, float], low: float, high: float, rng: Generator) -> float:
    """Give a new position, from the values at those that are known. One must be finite."""
    if ends := [end for end in (low, high) if end not in known]:
        return ends[rng.integers(len(ends))]
    positions, values = np.transpose(sorted(known.items()))
    if len(positions) == 1:
        return low
    heights = _heights(values)
    widths = np.diff(positions)
    with np.errstate(over="ignore", invalid="ignore"):  # Positions may all but coincide.
        slopes = np.diff(heights) / widths
        wells = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
        bends = (slopes[wells + 1] - slopes[wells]) / (widths[wells] + widths[wells + 1])
        moves = -(slopes[wells] + bends * widths[wells]) / (2 * bends)
        bottoms = heights[wells + 1] - bends * moves**2
    if len(wells) and bottoms[best := bottoms.argmin()] < 0:
        return float(positions[wells[best] + 1] + moves[best])
    roots = np.sqrt(heights)  # Split where the flattest parabola through both ends falls to zero.
    easiest = (widths / (roots[:-1] + roots[1:])).argmax()
    return float(positions[easiest] + widths[easiest] * rng.uniform(*_SPLIT))


def _heights(values: Array) -> Array:
    """Measure values from the level to aim for. A failure counts as the worst of the others."""
    finite = values[np.isfinite(values)]
    heights = (values.clip(max=finite.max()) - finite.min()) / (np.ptp(finite) or 1.0)
    return heights + _WORTHWHILE * (np.median(heights) or 1.0)
