"""What problems of the same kind have taught, before this one's first evaluation."""

from collections.abc import Callable
from typing import NamedTuple

from dfo_tune.types import Array


class Prior(NamedTuple):
    """Advice that a method may take. It is no part of a checkpoint's identity.

    Attributes
    ----------
    portfolio : tuple of ndarray
        Points to try after the starts, in order.
    trend : callable or None
        From rows of the space's features to the expected loss, standardized over the space.
    lengths : ndarray or None
        For each coordinate, a factor on the usual length scale: less where it matters more.
    log_cost : callable or None
        From rows of features to the logarithm of an evaluation's seconds, up to a constant.
    rescale : callable or None
        From a point and a factor to a version of it that takes so many times as long, and is
        better for it. The factor comes back too, since the space may not allow all of it.
    seconds : float
        A rough guess at the seconds of the first evaluation, or 0.
    """

    portfolio: tuple[Array, ...] = ()
    trend: Callable[[Array], Array] | None = None
    lengths: Array | None = None
    log_cost: Callable[[Array], Array] | None = None
    rescale: Callable[[Array, float], tuple[Array, float]] | None = None
    seconds: float = 0.0
