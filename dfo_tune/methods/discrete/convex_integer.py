"""Secant underestimators of a convex function of integers (survey section 7.1.2).

Larson, Leyffer, Palkar and Wild (2021). The plane through n + 1 points lies below the function
wherever at most one of the barycentric coordinates is positive.
"""

import math
from dataclasses import dataclass
from itertools import combinations, islice, product

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps, evaluate
from dfo_tune.methods.base.endings import CERTIFIED
from dfo_tune.numerics.geometry.directions import maximal_set
from dfo_tune.problem.spaces.lattice import Lattice
from dfo_tune.types import Array

_MOST_NODES = 100_000  # Each holds a bound, which every secant updates.
_PARTNERS, _SECANTS = 3, 300  # Near points for each variable, and planes, for each new point.
_ROUNDING = 1e-9


@dataclass(kw_only=True)
class ConvexInteger(Algorithm):
    """Bound a convex function from below by its secants, until no integer point can be lower.

    The result's message then certifies the minimum. The function must be convex in the positions
    of each parameter's values. It takes at most 100,000 combinations.

    References
    ----------
    Larson, Leyffer, Palkar and Wild (2021), "A method for convex black-box integer global
    optimization". Survey section 7.1.2. Also known as SUCIL.
    """

    info = MethodInfo("convex-integer", "constrained", max_variables=8, only_integers=True)

    def objection(self, problem: Problem) -> str | None:
        if not (lattice := Lattice(problem.space)).integer.all():
            return "takes only parameters that are Int or lists of numbers"
        if (size := lattice.spans.prod()) > _MOST_NODES:
            return f"takes at most {_MOST_NODES:,} combinations of values, not {size:,.0f}"
        return super().objection(problem)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        lattice = Lattice(problem.space)
        bounds, centre = _Bounds(lattice), lattice.node(problem.x0)
        nodes = np.vstack([centre, lattice.nearest(centre + maximal_set(np.eye(problem.n)))])
        while True:
            losses = yield from evaluate(map(lattice.point, nodes))
            for node, loss in zip(nodes, losses, strict=True):
                centre = node if loss < bounds.least else centre
                bounds.learn(node, loss)
            if not len(bounds.open):
                break
            nodes = bounds.most_promising(centre)[None]
        if bounds.contradicted:
            return "The function is not convex, so the minimum is not certified."
        return CERTIFIED


class _Bounds:
    """The nodes that are `open`, since they might be below the `least` loss so far."""

    def __init__(self, lattice: Lattice) -> None:
        self.open = np.array(list(product(*(range(int(k)) for k in lattice.spans))), float)
        self.least, self.contradicted, self._reach = math.inf, False, 1.0
        self._floors = np.full(len(self.open), -math.inf)
        self._nodes, self._losses = self.open[:0], np.zeros(0)

    def learn(self, node: Array, loss: float) -> None:
        same = (self.open == node).all(axis=1)
        self._reach = self._reach + 1 if loss < self.least else max(self._reach / 2, 1)
        self.least = min(self.least, loss)
        if loss < math.inf and not (self._nodes == node).all(axis=1).any():
            self._cut(node, loss)
            self._nodes, self._losses = (
                np.vstack([self._nodes, node]),
                np.append(self._losses, loss),
            )
        kept = ~same & (self._floors < self.least)
        self.open, self._floors = self.open[kept], self._floors[kept]

    def most_promising(self, centre: Array) -> Array:
        """Give the open node of lowest bound, among those near a centre."""
        distances = np.abs(self.open - centre).max(axis=1)
        near = np.flatnonzero(distances <= max(self._reach, distances.min()))
        return self.open[near[np.lexsort([distances[near], self._floors[near]])[0]]]

    def _cut(self, node: Array, loss: float) -> None:
        """Raise the bounds by the secants through a new node and its neighbours."""
        n, known = len(node), len(self._nodes)
        partners = np.square(self._nodes - node).sum(axis=1).argsort(kind="stable")[: _PARTNERS * n]
        targets = np.vstack([self._nodes, self.open]) - node  # The known ones test the convexity.
        floors = np.full(len(targets), -math.inf)
        for chosen in map(list, islice(combinations(partners, n), _SECANTS)):
            if abs(np.linalg.det(edges := self._nodes[chosen] - node)) > 0.5:
                shares = targets.dot(np.linalg.inv(edges))
                positive = (shares > _ROUNDING).sum(axis=1) + (shares.sum(axis=1) < 1 - _ROUNDING)
                secant = loss + shares.dot(self._losses[chosen] - loss)
                floors = np.where(positive == 1, np.maximum(floors, secant), floors)
        slack = _ROUNDING * np.abs(self._losses).max(initial=abs(loss))
        self.contradicted |= bool((floors[:known] > self._losses + slack).any())
        self._floors = np.maximum(self._floors, floors[known:])
