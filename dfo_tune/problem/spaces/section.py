"""Some variables of a space in other units, with the rest held."""

from typing import Any

from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array, Indices


class Section(Space):
    """The points of a space that differ from one of them only in some coordinates.

    Its own coordinates are those divided by some `factors`. They should be powers of two, so that
    a bound stays exact, and one for a discrete coordinate.
    """

    def __init__(self, space: Space, point: Array, free: Indices, factors: Array) -> None:
        self._space, self._point, self._free, self._factors = space, point, free, factors
        self.lower, self.upper = space.lower[free] / factors, space.upper[free] / factors
        self.discrete = [(int(free.searchsorted(i)), a) for i, a in space.discrete if i in free]
        self.continuous = not self.discrete

    def lift(self, point: Array) -> Array:
        """Give the point of the whole space."""
        whole = self._point.copy()
        whole[self._free] = point * self._factors
        return whole

    def decode(self, point: Array) -> Any:
        return self._space.decode(self.lift(point))

    def encode(self, x: Any) -> Array:
        return self._space.encode(x)[self._free] / self._factors

    def describe(self) -> Any:
        return {"space": self._space.describe(), "free": self._free.tolist()}
