"""Bringing a table's points within a radius, in a way that their columns' types allow."""

import numpy as np

from dfo_tune.types import Array, Indices, Mask
from dfo_tune_attack.tables.threat import TableThreatModel

_ROUNDING = 1 + 1e-12


def project(
    threat: TableThreatModel,
    norm: str,
    rows: Indices,
    points: Array,
    radii: Array,
    priorities: Array,
    dropping: Mask,
) -> Array:
    """Shorten the changes of allowed points, each to its radius.

    A category's change cannot be shortened, nor any under L0 or in a point that is `dropping`.
    Those are kept by priority while they fit, and the rest share the length that is left.
    """
    x, sizes, radii = threat.x[rows], threat.sizes(rows, points), radii[:, None]
    too_long = sizes > radii * _ROUNDING
    if norm == "linf":
        reach = radii * threat.scale
        clipped = np.where(threat.categorical, x, points.clip(x - reach, x + reach))
        return threat.admit(rows, np.where(too_long, clipped, points))
    power = 2 if norm == "l2" else 1
    rigid = threat.categorical | dropping[:, None] | (norm == "l0")
    order, costs = (-priorities).argsort(1), sizes**power
    totals = np.empty_like(costs)
    np.put_along_axis(
        totals, order, np.take_along_axis(costs * (rigid & ~too_long), order, 1).cumsum(1), 1
    )
    kept = rigid & ~too_long & (totals <= radii**power * _ROUNDING)
    spare = (radii**power - (costs * kept).sum(1, keepdims=True)).clip(0)
    needed = (costs * ~rigid).sum(1, keepdims=True)
    factors = np.sqrt(np.minimum(spare, needed) / np.where(needed > 0, needed, 1))
    shortened = np.where(factors < 1, x + factors * (points - x), points)
    return threat.admit(rows, np.where(rigid, np.where(kept, points, x), shortened))
