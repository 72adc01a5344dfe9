"""The Nelder-Mead method under noise (survey section 6.2).

The gentle shrink is that of Barton and Ivey (1996), and the growing sample that of Chang (2012).
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampled_search import WIDEN, SampledSearch, longest, stencil
from dfo_tune.methods.parts.sampling import IterateAverage, Means, Sampler
from dfo_tune.types import Array

_EXPAND, _CONTRACT, _SHRINK = 2.0, 0.5, 0.9
_DOUBT = 2.0  # Standard errors above the best mean, at which a vertex weighs 1 / e as much.
_FLATTEST = 1e-3  # A simplex whose thinnest extent is this share of its widest is rebuilt.
_STRETCHED = 8.0  # So is one that has grown this much, since it has done so in one direction.


@dataclass(kw_only=True)
class StochasticNelderMead(SampledSearch):
    """Move a simplex on sample means, and contract it only while its vertices can be told apart.

    Plain `NelderMead` keeps a lucky vertex, and shrinks towards it until it stops.

    Unlike Chang's method, it has no random search and no fixed sequence of samples. It widens a
    simplex that noise drowns, and answers with an average of the better vertices. In a long run
    under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.

    References
    ----------
    Barton and Ivey (1996), "Nelder-Mead simplex modifications for simulation optimization". Survey
    section 6.2. Also known as SNM.
    """

    info = MethodInfo("stochastic-nelder-mead", "stochastic", noise=True, max_variables=500)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler, answer = Sampler(problem), IterateAverage(problem)
        noise_shows = False
        while not self.converged(step, x):
            simplex, thinnest, built = stencil(problem, x, step)[: problem.n + 1], step, step
            while step < min(thinnest / _FLATTEST, _STRETCHED * built) and not self.converged(
                step, x
            ):
                if not noise_shows:  # New samples of every vertex cost as much as n moves.
                    sampler.renew()
                for _ in simplex:
                    means = yield from sampler.compare(simplex)
                    simplex = simplex[means.values.argsort(kind="stable")]
                    x, noise_shows = simplex[0], means.error > 0
                    yield Recommendation(answer.add(_best_guess(problem, simplex, means), means))
                    if not sampler.resolved and (size := float(np.abs(simplex - x).max())):
                        factor = longest(WIDEN * size, x, problem) / size
                        simplex = problem.project(x + factor * (simplex - x))
                    simplex = yield from _move(problem, simplex, sampler)
                step, thinnest = np.linalg.svd(simplex[1:] - x, compute_uv=False)[[0, -1]]
            step = longest(step, x, problem)


def _best_guess(problem: Problem, simplex: Array, means: Means) -> Array:
    """Weigh the sorted vertices by how likely each is to be the best."""
    if not (means.error and problem.space.continuous):
        return simplex[0]
    weights = np.exp((means.values.min() - np.sort(means.values)) / (_DOUBT * means.error))
    return problem.project(simplex[0] + weights.dot(simplex - simplex[0]) / weights.sum())


def _move(problem: Problem, simplex: Array, sampler: Sampler) -> Steps[Array]:
    """Replace the last vertex, or shrink. Earlier samples of the vertices cost nothing again."""
    centre = simplex[:-1].mean(axis=0)

    def extended(factor: float) -> Steps[tuple[Array, Array]]:
        point = problem.project(centre + factor * (centre - simplex[-1]))
        return point, (yield from sampler.means(np.vstack([simplex, point]))).values

    point, values = yield from extended(1.0)
    if values[-1] < values[:-1].min():
        further, beyond = yield from extended(_EXPAND)
        point = further if beyond[-1] - beyond[0] < values[-1] - values[0] else point
    elif values[-1] >= values[:-2].max() and sampler.resolved:
        point, values = yield from extended(_CONTRACT if values[-1] < values[-2] else -_CONTRACT)
        if values[-1] >= values[-2]:
            return problem.project(simplex[0] + _SHRINK * (simplex - simplex[0]))
    return np.vstack([simplex[:-1], point])
