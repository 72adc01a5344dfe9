"""An archive of limited size, which the searches of a portfolio share."""

import math
from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from dfo_tune.methods.multiobjective.archive import Member, MemberEvaluator
from dfo_tune.methods.multiobjective.trust_region import ModelArchive
from dfo_tune.methods.parts.scaling import LARGEST
from dfo_tune.numerics.pareto.indicators import select_spread
from dfo_tune.types import Array, Indices

REACH = 4.0  # The longest move along a variable. It spans any bounds that set the scale.
_CAPACITY = 1000  # Past this many members half are dropped, so that steps grow no slower.
_RECENT = 100  # The latest points, which show the usual losses and where evaluations fail.
_MARGIN = 0.1  # Of the front's extent, by which the reference point lies beyond it at least.


class Normalization(NamedTuple):
    """A map of losses that takes the ideal point to 0, and the reference point to 1."""

    ideal: Array
    extent: Array

    def __call__(self, losses: Array) -> Array:
        return (losses - self.ideal) / self.extent


class Population(ModelArchive):
    """A region that also counts its evaluations, and remembers the latest that failed."""

    def __init__(self, evaluator: MemberEvaluator) -> None:
        super().__init__(evaluator)
        self.failures: deque[Array] = deque(maxlen=_RECENT)
        self.n_visited = 0

    def admit(self, member: Member) -> None:
        super().admit(member)
        self.n_visited += 1
        if member.violation == math.inf:
            self.failures.append(member.x)

    def losses(self) -> Array:
        return np.array([member.losses for member in self])

    def normalization(self) -> Normalization:
        """Put the reference beyond the front, and beyond the usual losses if the front is small."""
        losses = self.losses()
        ideal = losses.min(axis=0)
        usual = np.median([each.losses for each in islice(reversed(self.seen), _RECENT)], axis=0)
        extent = np.maximum((1 + _MARGIN) * np.ptp(losses, axis=0), usual - ideal)
        return Normalization(ideal, np.where(extent > 1 / LARGEST, extent, 1.0))

    def thin(self) -> None:
        """If there are too many members, keep those that best stand for all."""
        if len(members := list(self)) > _CAPACITY:
            kept = representatives(self.normalization()(self.losses()), _CAPACITY // 2, 0.0)
            self.keep([members[i] for i in kept])


def representatives(front: Array, most: int, resolution: float) -> Indices:
    """Give rows that spread over a normalized front, from the one with the least sum on."""
    leads = len(front.T) + 1 - front.sum(axis=1)  # They exceed any margin within the front.
    return select_spread(front, leads, most, resolution)
