"""What the local methods for integers and categories have in common."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.methods.base import Steps, evaluate
from dfo_tune.methods.base.nesting import map_points
from dfo_tune.methods.parts.descent import Point
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.problem.spaces.lattice import Lattice
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class LatticeMethod(LocalMethod):
    """A method that moves among a `Lattice`'s nodes."""

    @abstractmethod
    def walk(self, node: Array, step: float, lattice: Lattice, rng: Generator) -> Steps[object]:
        """Search from a node, which must be the first asked for, until converged."""

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        lattice = Lattice(space)
        yield from map_points(lattice.point, self.walk(lattice.node(x), step, lattice, rng))


def first_better(nodes: Iterable[Array], loss: float) -> Steps[Point | None]:
    """Evaluate nodes in turn, until one is below a loss."""
    if not (nodes := list(nodes)):
        return None
    losses = yield from evaluate(nodes, loss)
    return Point(nodes[len(losses) - 1], losses[-1]) if losses[-1] < loss else None
