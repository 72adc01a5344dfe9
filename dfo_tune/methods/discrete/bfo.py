"""Direct search that recurses into neighbouring discrete values (survey section 7.1.2).

The brute-force optimizer of Porcelli and Toint (2017), with depth-first recursion.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.discrete.lattice_method import LatticeMethod, first_better
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import negligible
from dfo_tune.numerics.geometry.directions import maximal_set
from dfo_tune.problem.spaces.lattice import Lattice
from dfo_tune.types import Array, Mask

_GROW, _SHRINK = 1.5, 0.35
_COARSE = 0.01  # Of the first step: where a search below the top level ends.


@dataclass(kw_only=True)
class BFO(LatticeMethod):
    """Poll to a minimum, then hold each discrete variable at a neighbour and search the rest again.

    That leaves a point which no single move can improve.

    Parameters
    ----------
    depth : int, default=1
        How many discrete variables may be held at once. The cost has this power of their number.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Porcelli and Toint (2017), "BFO, a trainable derivative-free brute force optimizer for nonlinear
    bound-constrained optimization and equilibrium computations with continuous and discrete
    variables". Survey section 7.1.2. Also known as the brute-force optimizer.
    """

    info = MethodInfo("bfo", "constrained", max_variables=500)

    depth: int = 1

    def check(self) -> None:
        super().check()
        check_count("depth", self.depth, least=0)

    def walk(self, node: Array, step: float, lattice: Lattice, rng: Generator) -> Steps[Point]:
        search, free = _Search(lattice, step, rng), np.ones(len(node), bool)
        best = yield from search.recurse((yield from probe(node)), free, self.depth)
        return (yield from search.poll(best, lattice.real, _COARSE * step, self.tolerance))


@dataclass
class _Search:
    lattice: Lattice
    step: float
    rng: Generator

    def recurse(self, best: Point, free: Mask, depth: int) -> Steps[Point]:
        while True:
            best = yield from self.poll(best, free, self.step, _COARSE * self.step)
            nodes = self.lattice.neighbours(best.x) if depth else []
            for node in [each for each in nodes if free[each != best.x]]:
                rest = free & (node == best.x)
                found = yield from self.recurse((yield from probe(node)), rest, depth - 1)
                if found.loss < best.loss:
                    best = found
                    break
            else:
                return best

    def poll(self, best: Point, free: Mask, step: float, tolerance: float) -> Steps[Point]:
        """Poll the integers along the axes, and the reals along a basis that follows progress."""
        lattice, trail = self.lattice, np.zeros(len(free))
        while not negligible(step, best.x * lattice.real, tolerance):
            moves = maximal_set(self._basis(best.x, free, step, trail)) * lattice.strides(step)
            others = [each for each in lattice.other_categories(best.x) if free[each != best.x]]
            nodes = [*lattice.nearest(best.x + moves), *others]
            if found := (yield from first_better(nodes, best.loss)):
                trail, best, step = trail / 2 + found.x - best.x, found, _GROW * step
            else:
                step *= _SHRINK
        return best

    def _basis(self, node: Array, free: Mask, step: float, trail: Array) -> Array:
        lattice, basis = self.lattice, np.eye(len(free))
        room = np.minimum(node - lattice.lower, lattice.upper - node)
        if (turning := free & lattice.real & (room > step)).any():
            columns = self.rng.standard_normal((turning.sum(),) * 2)
            columns[:, 0] = trail[turning] if trail[turning].any() else columns[:, 0]
            turned, triangle = np.linalg.qr(columns)
            basis[np.ix_(turning, turning)] = turned.T * np.copysign(1, triangle[0, 0])
        return basis[free & ~lattice.categorical]
