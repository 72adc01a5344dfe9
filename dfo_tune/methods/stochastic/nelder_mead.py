"""The Nelder-Mead method under noise (survey section 6.2).

The gentle shrink is that of Barton and Ivey (1996), and the growing sample that of Chang (2012).
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.protocol import MethodInfo, Recommendation
from dfo_tune.methods.sampled_search import WIDEN, SampledSearch, longest, stencil
from dfo_tune.methods.sampling import Sampler
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_EXPAND, _CONTRACT, _SHRINK = 2.0, 0.5, 0.9
_FLATTEST = 1e-3  # A simplex whose thinnest extent is this share of its widest is rebuilt.


@dataclass(kw_only=True)
class StochasticNelderMead(SampledSearch):
    """Move a simplex on sample means, and contract it only while its vertices can be told apart.

    Plain `NelderMead` keeps a lucky vertex, and shrinks towards it until it stops.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.
    """

    info = MethodInfo("stochastic-nelder-mead", "stochastic", noise=True, max_variables=500)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler = Sampler(problem)
        while not self.converged(step, x):
            simplex, thinnest = stencil(problem, x, step)[: problem.n + 1], step
            while thinnest > _FLATTEST * step and not self.converged(step, x):
                for _ in simplex:
                    means = yield from sampler.compare(simplex)
                    simplex = simplex[means.values.argsort(kind="stable")]
                    x = simplex[0]
                    yield Recommendation(x)
                    if not sampler.resolved and (size := float(np.abs(simplex - x).max())):
                        factor = longest(WIDEN * size, x, problem) / size
                        simplex = problem.project(x + factor * (simplex - x))
                    simplex = yield from _move(problem, simplex, sampler)
                step, thinnest = np.linalg.svd(simplex[1:] - x, compute_uv=False)[[0, -1]]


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
