"""Descents of an `SQPRegion`, among real variables and from the neighbours of discrete ones."""

import math
from contextlib import suppress
from itertools import combinations

import numpy as np

from dfo_tune.methods.base import Problem, Steps
from dfo_tune.methods.base.nesting import map_points
from dfo_tune.methods.constrained.compression import CompressingEvaluator, Place
from dfo_tune.methods.constrained.sqp_region import SQPRegion
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import negligible
from dfo_tune.methods.parts.sections import section, sizes
from dfo_tune.problem.spaces.lattice import Lattice
from dfo_tune.types import Array

_ATTEMPTS = 4  # Descents that may end infeasible. Each compresses the constraints anew.
_RESTORED = 0.1  # Of the violation. Where models are sound, a tenth of the radius leaves far less.
_NEIGHBOUR_RADII = 0.1, 1e-5  # The first and last, in the variables' sizes.
_MOST_PAIRED = 10  # Integers, up to which two may move at once.


class SQPDescent:
    """Descents on one problem, which share what they have seen of its measured constraints."""

    def __init__(self, problem: Problem, region: type[SQPRegion] = SQPRegion) -> None:
        self._problem, self._region = problem, region
        self.evaluator, self.units = CompressingEvaluator(problem), np.ones(problem.n)

    def descend(self, start: Place, step: float, last: float) -> Steps[Place]:
        """Iterate down to a last radius, or until a finer one no longer lessens the violation.

        A new model is opened if rounding spoils one.
        """
        (x, response), violation = start, 0.0
        while not (negligible(step, x, last) or diverged(x)):
            region = self._region(self._problem, self.evaluator, x, response, step)
            (model := region.model).rescale(self.units)
            with suppress(np.linalg.LinAlgError):
                yield from region.open()
                while not (negligible(region.resolution, model.x, last) or diverged(model.x)):
                    resolution = region.resolution
                    yield from region.iterate()
                    if region.resolution < resolution:
                        before, violation = violation, self.evaluator.rank(model.taylor.values)[0]
                        if violation > _RESTORED * before > 0:
                            return model.x, model.taylor.values
            x, response, step = model.x, model.taylor.values, min(region.resolution, step / 2)
        return x, response

    def persist(self, start: Place, step: float, last: float) -> Steps[Place]:
        """Descend, and if that ends infeasible, again from the best point with shorter steps."""
        for _ in range(_ATTEMPTS):
            end = yield from self.descend(start, step, last)
            if not self.evaluator.excess(end[1]).any() or diverged(end[0]):
                return end
            self.evaluator.compress()
            start = self.evaluator.best()
            self.units = sizes(self._problem, start[0])
        return start

    def descend_reals(self, x: Array, step: float, last: float) -> Steps[Place]:
        """Descend from a point with its discrete variables held, and give the best place."""
        problem, reals = self._problem, np.flatnonzero(self._problem.space.real)
        (response,) = yield from self.evaluator.read([x])
        if len(reals) and response[0] < math.inf:
            part, lift = section(problem, x, reals, sizes(problem, x))
            inner = SQPDescent(part, self._region)
            (first,) = yield from map_points(lift, inner.evaluator.read([part.x0]))
            yield from map_points(lift, inner.descend((part.x0, first), step, last))
            (response,) = yield from self.evaluator.read([x := lift(inner.evaluator.best()[0])])
        return x, response

    def extended_poll(self, here: Place) -> Steps[Place | None]:
        """Give a better place with other discrete values, as in Audet and Dennis (2000).

        A neighbour may only need its real variables moved. A move that gains is doubled for as
        long as that gains too. Last come moves of two integers, which can follow a constraint.
        """
        lattice, rank, problem = Lattice(self._problem.space), self.evaluator.rank, self._problem
        node = lattice.node(here[0])

        def polled(nodes: list[Array]) -> Steps[list[Place]]:
            points = [problem.project(lattice.point(lattice.nearest(each))) for each in nodes]
            if not points:
                return []
            responses = yield from self.evaluator.read(points)
            return sorted(zip(points, responses, strict=True), key=lambda place: rank(place[1]))

        for point, _ in (yield from polled(lattice.neighbours(node))):
            found, there = here, (yield from self.descend_reals(point, *_NEIGHBOUR_RADII))
            while rank(there[1]) < rank(found[1]):
                found, new = there, lattice.node(there[0])
                ((point, _),) = yield from polled([new + (new - node) * lattice.integer])
                if not (lattice.node(point) != new)[lattice.integer].any():
                    break
                there = yield from self.descend_reals(point, *_NEIGHBOUR_RADII)
            if found is not here:
                return found
        axes = np.eye(problem.n)[lattice.integer]
        moves = [*axes, *-axes] if len(axes) <= _MOST_PAIRED else []
        places = yield from polled(
            [node + a + b for a, b in combinations(moves, 2) if (a + b).any()]
        )
        return places[0] if places and rank(places[0][1]) < rank(here[1]) else None
