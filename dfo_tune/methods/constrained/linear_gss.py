"""Generating set search under linear constraints (survey section 7.1.2).

Lewis and Torczon (2000); Kolda, Lewis and Torczon (2006).
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.methods.base.nesting import map_points
from dfo_tune.methods.constrained.polytope import Polytope
from dfo_tune.methods.direct.pattern import Pattern
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import Descending
from dfo_tune.numerics.geometry.directions import maximal_set
from dfo_tune.numerics.singular_values import pseudo_inverse
from dfo_tune.numerics.subproblems.programs import null_space
from dfo_tune.problem.spaces.box import Box
from dfo_tune.types import Array

_BLOCKED = 1e-3  # A move that a face cuts to this share of the step is not worth an evaluation.


@dataclass(kw_only=True)
class LinearGSS(Descending):
    """Poll along the edges of the cone that the nearby linear constraints leave open.

    It slides along a slanted face, where a poll of the axes would stop. Other constraints are met
    by projection.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Lewis and Torczon (2000), "Pattern search methods for linearly constrained minimization". Survey
    section 7.1.2. Also known as generating set search.
    """

    info = MethodInfo("linear-gss", "constrained", max_variables=500)

    def _steps(
        self, x: Array, step: float, units: Array, problem: Problem, rng: Generator
    ) -> Steps[None]:
        polytope = Polytope(problem.constraints.only(lambda rule: rule.linear), x, units)
        if polytope.n:
            yield from map_points(polytope.lift, _Cone(polytope, step, rng).descend(self.tolerance))
        else:
            yield from probe(x)


class _Cone(Pattern):
    sufficient = True  # Steps that a face cuts short lie on no mesh.

    def __init__(self, polytope: Polytope, step: float, rng: Generator) -> None:
        super().__init__(origin := np.zeros(polytope.n), step, Box(origin, None), rng)
        self._polytope, self.patience = polytope, 2

    def poll(self) -> Steps[Point | None]:
        y = self.centre.x
        ends = np.array([self._polytope.truncate(y, self.step * d) for d in self.directions()])
        ends = ends[np.linalg.norm(ends - y, axis=1) > _BLOCKED * self.step]
        return (yield from self.attempt(ends)) if len(ends) else None

    def directions(self) -> Array:
        """Give the cone's generators, and the faces' normals, which lead onto them.

        Where more faces meet than there are dimensions, each poll takes other independent ones.
        """
        near = self._polytope.rows[self._polytope.room(self.centre.x) < self.step]
        faces = near[:0]
        for row in self.rng.permutation(near):
            if len(null_space(more := np.vstack([faces, row]))) == self.n - len(more):
                faces = more
        edges = -pseudo_inverse(faces).T
        edges /= np.linalg.norm(edges, axis=1, keepdims=True)
        moves = np.vstack([maximal_set(null_space(faces)), edges, -edges, faces])
        return moves if self.last_move is None else moves[np.argsort(-moves.dot(self.last_move))]
