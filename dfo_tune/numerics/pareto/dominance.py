"""Pareto fronts of losses, which are rows with a column for each objective."""

import numpy as np

from dfo_tune.types import Array, Indices

_MANY = 1000  # Rows, past which a pass over all of them for each member would be slow.
_MARGIN = 0.1  # Of a front's extent, by which its reference point lies beyond it.
_EXACT_OBJECTIVES = 5  # Past this, the time of an exact hypervolume grows too fast.
_MOST_BOXES = 256  # Their number grows as a power of the front's size in many objectives.


def nondominated(losses: Array) -> Indices:
    """Give the rows that no other betters, sorted by the first objective. Of equal rows, one."""
    rest, front = np.lexsort(losses.T[::-1]), []
    if len(rest) > _MANY and losses.shape[1] > 1:
        import moocore  # Most runs never need it.

        return rest[moocore.is_nondominated(losses[rest])]
    while len(rest):
        front.append(rest[0])
        rest = rest[(losses[rest] < losses[rest[0]]).any(axis=1)]
    return np.array(front, np.intp)


def hypervolume(front: Array) -> tuple[float, Array]:
    """Give the volume that a front dominates, up to a point just beyond it, and that point."""
    import moocore

    if not len(front):
        return 0.0, np.full(front.shape[1], np.nan)
    with np.errstate(over="ignore"):
        extent = np.where(span := np.ptp(front, axis=0), span, 1.0)
        reference = front.max(axis=0) + _MARGIN * extent
    exact = front.shape[1] <= _EXACT_OBJECTIVES
    measure = moocore.hypervolume if exact else moocore.hv_approx
    return float(measure(front, ref=reference)), reference


def spread_order(n: int) -> list[int]:
    """Order a sorted front's members so that the first few cover it: ends, middle, quarters."""
    halvings = (
        round(k * (n - 1) / 2**d) for d in range(n.bit_length() + 1) for k in range(2**d + 1)
    )
    return list(dict.fromkeys(halvings))[:n]


def count_dominators(losses: Array) -> Indices:
    """Give, for each row, how many others are as good in every objective and better in one."""
    as_good = np.logical_and.reduce([column[:, None] >= column for column in losses.T])
    return (as_good & ~as_good.T).sum(axis=1)


def open_boxes(front: Array, reference: Array) -> tuple[Array, Array]:
    """Split what lies below a reference point, and a front does not dominate, into boxes.

    Returns their lower corners, which may be infinite, and their upper ones. Each point of the
    front cuts its orthant out of the boxes that it meets, one objective at a time. If there
    are too many boxes, the smallest are left out.
    """
    lower, upper = np.full((1, len(reference)), -np.inf), reference[None].copy()
    floor = 2 * front.min(axis=0, initial=np.inf) - reference  # Gives infinite boxes a size.
    for point in front:
        met = (point < upper).all(axis=1)
        lowers, uppers, low, high = [lower[~met]], [upper[~met]], lower[met], upper[met]
        for j, level in enumerate(point):
            below = low[:, j] < level
            lowers.append(low[below])
            uppers.append(high[below])
            uppers[-1][:, j] = low[below, j] = level
        lower, upper = np.concatenate(lowers), np.concatenate(uppers)
        if len(lower) > _MOST_BOXES:
            largest = (upper - np.maximum(lower, floor)).prod(axis=1).argsort()[-_MOST_BOXES:]
            lower, upper = lower[largest], upper[largest]
    return lower, upper
