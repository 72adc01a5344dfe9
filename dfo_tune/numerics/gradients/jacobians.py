"""The slopes of a vector function at a point, from its values at scattered ones."""

import numpy as np

from dfo_tune.numerics.singular_values import pseudo_inverse
from dfo_tune.types import Array

_ROUNDING_REACH = 1e-6  # Nearer than this, rounding spoils a difference more than curvature does.
_NOISY_REACHES = np.geomspace(1e-4, 10, 11)
_SKETCH = 50  # The components that choose the reach.
_STEEP = 10.0  # Times the median slope. A steeper point is on a wall, and counts for less.


def local_slopes(offsets: Array, vectors: Array, *, noisy: bool) -> Array:
    """Fit planes in which points count for less beyond a reach. Give a row for each variable.

    The first point is the nearest. Under noise, the reach is the longest whose slopes agree with
    those of all shorter ones, within their errors (Lepski 1991).
    """
    rises = vectors - vectors[0]
    size = np.abs(rises).max() or 1.0
    rises /= size
    distances = np.sqrt(np.square(offsets).sum(axis=1))
    slopes = np.abs(rises).max(axis=1) / (distances + _ROUNDING_REACH)
    wall = _STEEP * np.median(slopes[distances > 0]) if distances.any() else 0.0
    trust = np.square(np.divide(wall, slopes, out=np.ones_like(slopes), where=slopes > wall))
    trust = np.where(distances > 0, trust, 1.0)
    table = np.column_stack([np.ones(len(offsets)), offsets])

    def solver(reach: float) -> Array:
        weights = trust / (1 + (distances / reach) ** 2)
        scaled = table * weights[:, None] / [1, *[reach] * offsets.shape[1]]
        return (pseudo_inverse(scaled) * weights)[1:] / reach

    if not noisy:
        return size * solver(_ROUNDING_REACH).dot(rises)
    sketch = rises[:, :: -(-rises.shape[1] // _SKETCH)]
    near = sketch[: max(3, np.count_nonzero(distances == distances[0]))]
    noise = np.sqrt(near.var(axis=0, ddof=1).sum()) if len(near) > 1 else 0.0
    shorter: list[tuple[Array, Array]] = []
    for reach in _NOISY_REACHES:
        fit = (candidate := solver(reach)).dot(sketch)
        if any((np.linalg.norm(fit - other, axis=1) > limit).any() for other, limit in shorter):
            break
        chosen = candidate
        shorter.append((fit, 2 * noise * np.linalg.norm(candidate, axis=1)))
    return size * chosen.dot(rises)
