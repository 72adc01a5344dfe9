"""Local searches from many starts, chosen by multilevel single linkage (survey section 8.2)."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from dfo_tune.methods.base import (
    Algorithm,
    Candidate,
    Method,
    MethodInfo,
    Problem,
    Query,
    RunHistory,
    Strategy,
)
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.parts.subrun import Subrun
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array

_SAMPLED, _GROWTH = 10, 0.3  # Points in a round: for each variable, or this share of all so far.
_LINKAGE = 2.0  # Above this, the starts grow in number more slowly than the sample's root.
_ALLOWANCE = 200  # Times n + 1 points in a search.
_DISTINCT = 1e-3  # Minima that are nearer than this are one.


@dataclass(kw_only=True)
class Multistart(Method):
    """Sample the bounds, and search from each point that has no better one near it.

    The result's `xl` and `funl` list the distinct minima, the best first. Spare workers take
    further starts, or sample more.

    Parameters
    ----------
    method : method object, optional
        The local method. The default is `TrustRegion(step=0.03, tolerance=1e-6)`.

    Notes
    -----
    As in APOSMM (Larson and Wild 2018), the points of the local searches also rule out starts, and
    the searches run at once. The critical distance has a sigma of 2, too small for the paper's
    guarantee of finitely many starts.

    References
    ----------
    Rinnooy Kan and Timmer (1987), "Stochastic global optimization methods, part II: multi level
    methods". Survey section 8.2. Also known as multilevel single linkage (MLSL), of the kind of
    APOSMM.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> wells = lambda x: (x[0] ** 2 - 1) ** 2 + (x[0] > 0) / 2
    >>> result = minimize(wells, bounds=[(-2, 2)], method="multistart", max_evals=200, seed=0)
    >>> [x.round(3).item() for x in result.xl[:2]], result.funl[:2].round(3)
    ([-1.0, 1.0], array([0. , 0.5]))
    """

    info = MethodInfo("multistart", "global_search", needs_bounds=True)

    method: Method | None = None

    def check(self) -> None:
        if not isinstance(self._local(), Algorithm):
            raise ValueError(
                f"multistart runs a sequential method, such as NelderMead(), got {self.method!r}."
            )
        self._local().check()

    def objection(self, problem: Problem) -> str | None:
        theirs = self._local().objection(problem)
        return super().objection(problem) or (theirs and f"runs a method that {theirs}")

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Linkage(self._local(), problem, rng)

    def _local(self) -> Method:
        return TrustRegion(step=0.03, tolerance=1e-6) if self.method is None else self.method


class _Linkage(Strategy):
    def __init__(self, method: Method, problem: Problem, rng: Generator) -> None:
        self._method, self._problem, self._rng = method, problem, rng
        self._design, self._n_sampled = explore(problem, rng.spawn(1)[0]), 0
        self._queue: deque[Query] = deque()
        self._sampled: list[Candidate] = []  # Those from which no search has started.
        self._starts: deque[Candidate] = deque()
        self._subruns: list[Subrun] = []
        self._ended: list[Subrun] = []
        self._judged = True

    def propose(self, history: RunHistory) -> Query | None:
        while True:
            for subrun in self._subruns:
                if query := subrun.propose(history):
                    return query
            self._ended += [subrun for subrun in self._subruns if subrun.over()]
            self._subruns = [subrun for subrun in self._subruns if not subrun.over()]
            while self._queue:
                if not (query := self._queue.popleft()).candidate.asked(query.sample):
                    return query
            if not self._judged:
                self._judge(history)
            if self._starts:
                allowance = _ALLOWANCE * (self._problem.n + 1) * (self._problem.n_samples or 1)
                start, rng = self._starts.popleft(), self._rng.spawn(1)[0]
                self._subruns.append(Subrun(self._method, self._problem, start, allowance, rng))
            elif not self._sample(history):
                return None

    def minima(self, history: RunHistory) -> Sequence[Array]:
        ends = (subrun.best() for subrun in [*self._ended, *self._subruns] if subrun.converged)
        distinct: list[Array] = []
        for end in sorted(filter(None, ends), key=Candidate.standing):
            if all(np.abs(end.point - other).max() > _DISTINCT for other in distinct):
                distinct.append(end.point)
        return distinct

    def _sample(self, history: RunHistory) -> bool:
        number = max(_SAMPLED * self._problem.n, int(_GROWTH * self._n_sampled))
        new = list(map(history.candidate, islice(self._design, number)))
        self._queue.extend(Query(c, s) for c in new for s in range(self._problem.n_samples or 1))
        self._sampled += new
        self._n_sampled, self._judged = self._n_sampled + len(new), False
        return bool(new)

    def _judge(self, history: RunHistory) -> None:
        """Queue the sampled points that have no better point within the critical distance."""
        self._judged, space, n = True, self._problem.space, self._problem.n
        ready = sorted((c for c in self._sampled if c.n_successes), key=Candidate.standing)
        if not ready:
            return
        share = _LINKAGE * math.log(self._n_sampled + 1) / self._n_sampled
        radius = math.exp((math.lgamma(1 + n / 2) + math.log(share)) / n) / math.sqrt(math.pi)
        widths, means = space.upper - space.lower, np.array([c.mean for c in history.scored])
        tree = KDTree([c.point / widths for c in history.scored])
        near = tree.query_ball_point([c.point / widths for c in ready], radius)
        starts = [c for c, others in zip(ready, near, strict=True) if c.mean <= means[others].min()]
        self._starts.extend(starts[: _SAMPLED * n])
        self._sampled = [c for c in self._sampled if c not in self._starts]
