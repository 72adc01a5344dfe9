"""Direct search in many small subspaces at once (survey section 8.2)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import LocalMethod, negligible
from dfo_tune.numerics.geometry.directions import free_direction, householder_basis, maximal_set
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array, Indices

_MOST_SUBSPACES = 64  # In a round.
_UNEVEN = 2.0**10  # No variable's step is further below the longest, or it could not recover.


@dataclass(kw_only=True)
class SubspaceMADS(LocalMethod):
    """Poll disjoint groups of variables at once, and one direction in all of them.

    A round has two points for each variable, and moves in every group that gained.

    Parameters
    ----------
    dimension : int, default=2
        The variables in a group.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    In the paper each subspace has an asynchronous worker. Here the subspaces' polls form one batch,
    and their gains are also tried together.

    References
    ----------
    Audet, Dennis and Le Digabel (2008), "Parallel space decomposition of the mesh adaptive direct
    search algorithm". Survey section 8.2. It is of the kind of PSD-MADS.
    """

    info = MethodInfo("subspace-mads", "global_search", max_variables=100_000)

    dimension: int = 2

    def check(self) -> None:
        super().check()
        check_count("dimension", self.dimension)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        best, steps = (yield from probe(x)), np.full(len(x), step)
        while not negligible(steps.max(), best.x, self.tolerance):
            order = rng.permutation(len(x))[: _MOST_SUBSPACES * self.dimension]
            groups = np.split(order, range(self.dimension, len(order), self.dimension))
            polls = [_poll(best.x, group, steps, space, rng) for group in groups]
            pollster = steps.max() * free_direction(best.x, space.lower, space.upper, rng)
            losses = yield from evaluate(
                points := space.clip(best.x + np.vstack([*polls, pollster]))
            )
            together, first = best.x.copy(), 0
            for group, poll in zip(groups, polls, strict=True):
                i, first = first + losses[first : first + len(poll)].argmin(), first + len(poll)
                steps[group] *= 2 if losses[i] < best.loss else 0.5
                together[group] = points[i, group] if losses[i] < best.loss else together[group]
            steps = np.maximum(steps, steps.max() / _UNEVEN)
            trials = [
                best,
                Point(points[losses.argmin()], losses.min()),
                (yield from probe(together)),
            ]
            best = min(trials, key=lambda each: each.loss)


def _poll(x: Array, group: Indices, steps: Array, space: Space, rng: Generator) -> Array:
    """Give moves in some variables: along random directions, or near a bound along the axes."""
    near = (np.minimum(x - space.lower, space.upper - x) < steps)[group].any()
    basis = np.eye(len(group)) if near else householder_basis(len(group), rng)
    moves = np.zeros((2 * len(group), len(x)))
    moves[:, group] = maximal_set(basis) * steps[group]
    return moves
