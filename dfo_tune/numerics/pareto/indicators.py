"""The additive epsilon indicator (Zitzler et al. 2003), for choosing among rows of losses."""

import numpy as np

from dfo_tune.types import Array, Indices


def margins(losses: Array, front: Array) -> Array:
    """Give the amount that each row could add to all its losses before the front dominates it."""
    leads = np.full((len(losses), len(front)), -np.inf)
    for own, others in zip(losses.T, front.T, strict=True):
        np.maximum(leads, others - own[:, None], out=leads)
    return leads.min(axis=1)


def select_spread(losses: Array, leads: Array, most: int, least_lead: float) -> Indices:
    """Choose rows one by one, each with the greatest margin over those chosen before it.

    The `leads` are their margins at the outset. Choosing ends when none exceeds `least_lead`.
    """
    columns, leads, chosen = losses.T.copy(), leads.copy(), list[np.intp]()
    while len(chosen) < most and leads[best := leads.argmax()] > least_lead:
        chosen.append(best)
        np.minimum(leads, (columns[:, best, None] - columns).max(axis=0), out=leads)
        leads[best] = -np.inf
    return np.array(chosen, np.intp)
