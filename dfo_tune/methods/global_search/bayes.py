"""Bayesian optimization, one sample at a time (survey section 8.3).

Expected improvement (Jones, Schonlau and Welch 1998) per evaluation, on a process that models
single samples as Swersky, Snoek and Adams (2013) model the folds of a cross-validation.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np
from numpy.random import Generator
from threadpoolctl import ThreadpoolController

from dfo_tune.checks import check_count
from dfo_tune.methods.global_search.shortlist import Shortlist
from dfo_tune.methods.global_search.surrogate import Posterior, Surrogate
from dfo_tune.methods.ledger import Candidate, Ledger, Query
from dfo_tune.methods.protocol import Method, MethodInfo, Recommendation, Strategy
from dfo_tune.numerics.improvement import log_expected_improvement
from dfo_tune.problem.explorer import explore
from dfo_tune.problem.problem import Problem

_CENTRES = 5  # New points are sought around this many of the best.
_CONTENDERS = 24  # This many of the best are considered for another sample.
_ENDGAME_SHARE = 0.2
_ENDGAME_CANDIDATES = 1.5  # At least enough to complete the leader and test a rival.


@dataclass
class Bayes(Method):
    """Model the losses, and make the evaluation that promises the most improvement.

    A step tries a new point on one sample, or a promising point on one more. Where samples are
    finite, as folds are, only a point that has all of them can win. The last fifth of the
    budget therefore measures improvement from the best such point.

    Parameters
    ----------
    n_initial : int, optional
        The points to try before the model takes over. The default is four more than there are
        variables, or a third of the budget if that is less.
    """

    info = MethodInfo(
        "bayes", "global_search", noise=True, categorical=True, needs_bounds=True, max_variables=200
    )

    n_initial: int | None = None

    def check(self) -> None:
        if self.n_initial is not None:
            check_count("n_initial", self.n_initial)

    def default_budget(self, problem: Problem) -> int:
        return max(100, 20 * problem.n)

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        affordable = max(2, min(problem.n + 4, (problem.budget or math.inf) / 3))
        return _Search(problem, rng, int(self.n_initial or affordable))


class _Search(Strategy):
    def __init__(self, problem: Problem, rng: Generator, n_initial: int) -> None:
        self._problem, self._n_initial = problem, n_initial
        self._surrogate = Surrogate(problem, n_initial)
        self._shortlist = Shortlist(problem, rng)
        self._supply = explore(problem, rng)
        self._starts = list(reversed(problem.starts))
        self._uses: Counter[int] = Counter()  # Of each sample.
        self._endgame = False

    def propose(self, ledger: Ledger) -> Query | None:
        candidate = self._next_start(ledger)
        if candidate is None and len(ledger.results) >= self._n_initial:
            with _blas().limit(limits=1):
                candidate = self._choose(ledger)
        candidate = candidate or self._explore(ledger) or self._leftover(ledger)
        if candidate is None:
            return None
        sample = self._next_sample(candidate, ledger)
        self._uses[sample] += 1
        return Query(candidate, sample)

    def recommend(self, ledger: Ledger) -> Recommendation | None:
        if ledger.best is not None and (self._endgame or not self._problem.noisy):
            return Recommendation(ledger.best.point, ledger.best_loss, 0.0)
        if len(ledger.results) < self._n_initial:
            return None
        with _blas().limit(limits=1):
            posterior = self._surrogate.posterior(ledger)
            for candidate in posterior.rows:
                if self._viable(candidate, ledger):
                    estimate = self._surrogate.unwarp(*posterior.at(candidate))
                    return Recommendation(candidate.point, *estimate)
        return None

    def _choose(self, ledger: Ledger) -> Candidate | None:
        """Give the candidate to evaluate next, whether new or known."""
        posterior = self._surrogate.posterior(ledger, list(ledger.pending))
        incumbent = self._incumbent(posterior, ledger)
        if self._endgame and ledger.best is None and self._unfinished(incumbent, ledger):
            return incumbent
        rival = self._most_promising(posterior, incumbent, ledger)
        # A rival's sample says little if the incumbent is no better known itself.
        if rival and incumbent.n_asked <= rival.n_asked and self._unfinished(incumbent, ledger):
            return incumbent
        return rival

    def _incumbent(self, posterior: Posterior, ledger: Ledger) -> Candidate:
        """Give the candidate from which improvement is measured."""
        budget = len(ledger.results) + len(ledger.pending) + ledger.remaining
        n_samples = self._problem.n_samples or 1
        length = max(_ENDGAME_SHARE * budget, _ENDGAME_CANDIDATES * n_samples)
        self._endgame = n_samples > 1 and ledger.remaining <= length < math.inf
        if self._endgame and ledger.best is not None and ledger.best in posterior.rows:
            return ledger.best
        viable = (candidate for candidate in posterior.rows if self._viable(candidate, ledger))
        return next(viable, next(iter(posterior.rows)))

    def _most_promising(
        self, posterior: Posterior, incumbent: Candidate, ledger: Ledger
    ) -> Candidate | None:
        """Maximize the expected improvement per evaluation that it takes to secure it."""
        space, n_samples = self._problem.space, self._problem.n_samples
        unfinished = (each for each in posterior.rows if self._unfinished(each, ledger))
        known = list(islice(unfinished, _CONTENDERS)) if self._problem.noisy else []
        new = np.empty((0, space.n))
        if ledger.remaining >= (n_samples or 1):
            centres = np.array([candidate.point for candidate in islice(posterior.rows, _CENTRES)])
            new = self._shortlist.draw(centres, ledger)
        if not known and not len(new):
            return None
        merits = log_expected_improvement(
            *posterior.gains(incumbent, known, space.features(new)[0])
        )
        if n_samples is not None:
            merits[: len(known)] -= np.log([1 - each.n_asked / n_samples for each in known])
        self._shortlist.carry(new, merits[len(known) :])
        best = int(merits.argmax())
        return known[best] if best < len(known) else ledger.candidate(new[best - len(known)])

    def _viable(self, candidate: Candidate, ledger: Ledger) -> bool:
        """Say whether a candidate could still be the answer."""
        if (n_samples := self._problem.n_samples) is None:
            return not candidate.losses or min(candidate.losses.values()) < math.inf
        return not candidate.failed and n_samples - candidate.n_asked <= ledger.remaining

    def _unfinished(self, candidate: Candidate, ledger: Ledger) -> bool:
        return candidate.n_asked != self._problem.n_samples and self._viable(candidate, ledger)

    def _next_start(self, ledger: Ledger) -> Candidate | None:
        while self._starts:
            if not (candidate := ledger.candidate(self._starts.pop())).n_asked:
                return candidate
        return None

    def _explore(self, ledger: Ledger) -> Candidate | None:
        return next((c for c in map(ledger.candidate, self._supply) if not c.n_asked), None)

    def _leftover(self, ledger: Ledger) -> Candidate | None:
        """Give a candidate to repeat, when the space has no new point and the model no choice."""
        unfinished = [each for each in ledger.scored if self._unfinished(each, ledger)]
        return min(unfinished, key=lambda candidate: candidate.n_asked, default=None)

    def _next_sample(self, candidate: Candidate, ledger: Ledger) -> int:
        """Give the least used sample that a candidate lacks.

        Of endless samples, few are better for comparing points and many for the mean itself.
        The square root of the number of results serves both.
        """
        pool = self._problem.n_samples or max(
            math.isqrt(len(ledger.results)), candidate.n_asked + 1
        )
        lacking = (sample for sample in range(pool) if not candidate.asked(sample))
        return min(lacking, key=self._uses.__getitem__)


@cache
def _blas() -> ThreadpoolController:
    """Give the control of BLAS, whose threads slow small matrices and vary their rounding."""
    return ThreadpoolController().select(user_api="blas")
