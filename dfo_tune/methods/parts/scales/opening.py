"""Starting a method for a user's problem: first the variables' scales, then the method in them."""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import (
    Method,
    Problem,
    Query,
    Recommendation,
    RunHistory,
    Steps,
    Strategy,
)
from dfo_tune.methods.base.algorithm import Stepper
from dfo_tune.methods.parts.scales.constrained import own_scales, small_starts
from dfo_tune.methods.parts.scales.search import find_scales
from dfo_tune.problem.description import changed_options
from dfo_tune.types import Array

# Options that are given in the variables' scales.
_LENGTHS = {"step", "width", "perturbation", "gain", "curvature", "precision", "noise_radius"}


def takes_units(method: Method) -> bool:
    """Whoever gave a method a length has chosen it for the scales as they stand."""
    return method.tolerated_scale < math.inf and not _LENGTHS & changed_options(method).keys()


def start(method: Method, problem: Problem, rng: Generator) -> Strategy:
    probes = problem.guessed is not None or small_starts(problem).any()
    return (
        Scaling(method, problem, rng)
        if probes and takes_units(method)
        else method.start(problem, rng)
    )


def start_in(units: Array, method: Method, problem: Problem, rng: Generator) -> Strategy:
    if "tolerance" in changed_options(method):  # It must not get coarser than was asked.
        tolerance = method.get_params()["tolerance"] / max(units.max(), 1.0)
        method = copy(method).set_params(tolerance=tolerance)
    same = (units == 1).all()
    return method.start(problem, rng) if same else method.start_in(units, problem, rng)


class Scaling(Strategy):
    """Probes, and then runs a method in the `units` that it has found."""

    def __init__(self, method: Method, problem: Problem, rng: Generator) -> None:
        self._method, self._problem, self._rng = method, problem, rng
        self._search: Strategy | None = None
        self.units = np.ones(problem.n)
        self._probes = Stepper(self._find_scales(), problem)

    def _find_scales(self) -> Steps[str]:
        method, problem, rng = self._method, self._problem, self._rng
        yield Recommendation(problem.x0)
        if problem.guessed is None:
            self.units = yield from own_scales(problem)
        else:
            self.units = yield from find_scales(problem, method.tolerated_scale, rng.spawn(1)[0])
        self._search = start_in(self.units, method, problem, rng)
        return "The scales have been found."

    def propose(self, history: RunHistory) -> Query | None:
        query = self._probes.propose(history) if self._search is None else None
        if self._search is not None:
            query = self._search.propose(history)
            self.over, self.ending = self._search.over, self._search.ending
        return query

    def recommend(self, history: RunHistory) -> Recommendation | None:
        start = self._probes.recommend(history)
        return start if self._search is None else self._search.recommend(history)

    def minima(self, history: RunHistory) -> Sequence[Array] | None:
        return None if self._search is None else self._search.minima(history)
