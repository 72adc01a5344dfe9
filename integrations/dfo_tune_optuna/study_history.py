"""A history that knows a point by the values that a trial would have."""

from collections.abc import Sequence

from dfo_tune.methods.base import RunHistory
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_DECIMALS = 11  # A position comes back from its value with a rounding error.


class StudyHistory(RunHistory):
    """Also knows the points that differ from a trial's only in parameters that it did not have.

    An objective that gets the same values asks for the same parameters again, whether or not
    their conditions have been learnt. Such a point would be a repeat.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._tried: dict[tuple[int, ...], set[bytes]] = {}

    def mark_tried(self, point: Array, used: Sequence[int]) -> None:
        """Note that a trial had just these coordinates of a point."""
        self._tried.setdefault(tuple(used), set()).add(_key(point, used))

    def knows(self, snapped: Array) -> bool:
        alike = (_key(snapped, used) in keys for used, keys in self._tried.items())
        return super().knows(snapped) or any(alike)


def _key(point: Array, used: Sequence[int]) -> bytes:
    return point[list(used)].round(_DECIMALS).tobytes()
