"""One run of `bayes`, on a budget of evaluations."""

import math
from collections import Counter
from functools import partial
from itertools import chain, count, islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import (
    Candidate,
    Problem,
    Query,
    Recommendation,
    RunHistory,
    Strategy,
)
from dfo_tune.methods.base.evaluations import ParetoPoint
from dfo_tune.methods.bayesian.acquisition import (
    Acquisition,
    acquisition,
    batch_acquisition,
)
from dfo_tune.methods.bayesian.acquisition_optimizer import AcquisitionOptimizer
from dfo_tune.methods.bayesian.curve_surrogate import CurveSurrogate
from dfo_tune.methods.bayesian.noise_check import SHORT_RUN
from dfo_tune.methods.bayesian.pooled_surrogate import BATCH, PooledSurrogate
from dfo_tune.methods.bayesian.posteriors import Posteriors
from dfo_tune.methods.bayesian.repeats import NOISE_CHECKS, may_repeat, probe_for
from dfo_tune.methods.bayesian.surrogate import Surrogate
from dfo_tune.problem.space_filling import explore
from dfo_tune.threads import ONE_BLAS_THREAD
from dfo_tune.types import Array

_CENTRES = 5  # New points are sought around this many of the best.
_CONTENDERS = 24  # This many of the best are considered for another sample.
_VARIED_LOSSES = 10  # Among fewer distinct losses, repeats may agree by chance.
_PROGRESS = 0.1  # The least gain that counts, in warped units.
_PATIENCE = 8  # Results without progress, after which every other step explores; later, 3 in 4.
_DRAWS = 100  # A history may know unasked points by their likes, and might know them all.
_ENDGAME_SHARE = 0.2
_ENDGAME_CANDIDATES = 1.5  # At least enough to complete the leader and test a rival.
_SAMPLE_USES = 6  # In a long run, the points that share a seed. Rare events need many seeds.


class BayesSearch(Strategy):
    """Tries the starts and any portfolio, or the centre, then a Sobol design, then the model."""

    def __init__(self, problem: Problem, rng: Generator, n_initial: int, first_fit: int) -> None:
        self._problem, self._n_initial, self._rng = problem, n_initial, rng
        self.surrogate: Surrogate | CurveSurrogate = Surrogate(problem, first_fit)
        self._pooled = PooledSurrogate(problem, n_initial)
        self._batch: list[Candidate] = []
        self._batch_start = 0  # The results from which it was chosen.
        self._optimizer = AcquisitionOptimizer(problem, rng)
        self._supply = explore(problem, rng)
        self._starts = list(reversed(problem.starts))
        self._portfolio = list(problem.prior.portfolio)
        centre = problem.space.snap((problem.space.lower + problem.space.upper) / 2)
        unguided = not (problem.starts or problem.prior.portfolio)
        self._centre = [centre] if unguided and problem.constraints.hold_at(centre) else []
        self._uses: Counter[int] = Counter()  # Of each sample.
        self._endgame = False

    def propose(self, history: RunHistory) -> Query | None:
        candidate = self._next_start(history)
        if candidate is None and (query := self._replicate(history)):
            return query
        if candidate is None and len(history.trainings or history.results) >= self._n_initial:
            with ONE_BLAS_THREAD:
                posteriors = self.surrogate.posteriors(history, list(history.pending))
                candidate = self._choose(history, posteriors)
        candidate = candidate or self._explore(history) or self._leftover(history)
        return None if candidate is None else self._query(candidate, history)

    def recommend(self, history: RunHistory) -> Recommendation | None:
        if history.best is not None and (self._endgame or not self._problem.noisy):
            return Recommendation(history.best.point, history.best_loss, 0.0)
        if not (front := self.front(history)):
            return None
        candidate, (value, *_), (stderr, *_) = front[0]
        return Recommendation(candidate.point, value, stderr)

    def front(self, history: RunHistory) -> list[ParetoPoint] | None:
        if len(history.results) < self._n_initial or not self._problem.noisy:
            return None
        if self._seems_exact(history):
            return history.front(stderr=0.0)
        with ONE_BLAS_THREAD:
            pooled = self._pooled.follow(history)
            posteriors = self._pooled.posteriors() if pooled else self.surrogate.posteriors(history)
            return posteriors.front(lambda each: self._viable(each, history))

    def _replicate(self, history: RunHistory) -> Query | None:
        """Give a probe of the noise, or once that calls for batches, the next query of one.

        A batch's points take turns, each on a new sample: a rare event needs many to show.
        """
        pooled = self._pooled
        with ONE_BLAS_THREAD:
            if pooled.follow(history) and self._batch_start != pooled.n_seen:
                self._batch, self._batch_start = self._choose_batch(history), pooled.n_seen
        if not self._batch:
            new = (each for each in pooled.check.probes if not each.candidate.asked(each.sample))
            viable = (each for each in new if self._viable(each.candidate, history))
            return next(filter(None, (probe_for(q, self._problem, history) for q in viable)), None)
        turn = len(history.results) + len(history.pending)
        candidate = self._batch[turn % len(self._batch)]
        return Query(candidate, next(each for each in count(turn) if not candidate.asked(each)))

    def _choose_batch(self, history: RunHistory) -> list[Candidate]:
        """Choose the point of least mean, and then rivals, each as if the others had results."""
        batch: list[Candidate] = []
        while len(batch) < BATCH:
            posteriors = self._pooled.posteriors(batch)
            judge = batch_acquisition(posteriors, exploit=not batch)
            known = [each for each in posteriors.rows if self._viable(each, history)]
            scores = judge(np.array([posteriors.rows[each] for each in known])) if known else None
            modelled = {each.point.tobytes() for each in posteriors.rows}
            new = self._optimizer.best(self._centres(posteriors), partial(_among, modelled), judge)
            if new is not None and (scores is None or new[1] > scores.max()):
                batch.append(history.candidate(new[0]))
            elif scores is not None:
                rival = known[scores.argmax()]
                # A comparison is no surer than its less sampled side.
                pair = [*batch[:1], rival]
                batch.append(min(pair, key=partial(self._pooled.planned, batch)))
            else:
                break
        return batch

    def _query(self, candidate: Candidate, history: RunHistory) -> Query:
        sample = self._next_sample(candidate, history)
        self._uses[sample] += 1
        return Query(candidate, sample)

    def _choose(self, history: RunHistory, posteriors: Posteriors) -> Candidate | None:
        """Give the candidate to evaluate next, whether new or known."""
        incumbent = self._incumbent(posteriors, history)
        if self._endgame and history.best is None and self._unfinished(incumbent, history):
            return incumbent
        rival = self._most_promising(posteriors, incumbent, history)
        # A rival's sample says little if the incumbent is no better known itself.
        behind = (
            rival and incumbent.n_asked <= rival.n_asked and self._unfinished(incumbent, history)
        )
        return incumbent if behind and self._problem.outputs.objectives == 1 else rival

    def _is_endgame(self, history: RunHistory) -> bool:
        budget = len(history.results) + len(history.pending) + history.remaining
        n_samples = self._problem.n_samples or 1
        length = max(_ENDGAME_SHARE * budget, _ENDGAME_CANDIDATES * n_samples)
        return n_samples > 1 and history.remaining <= length < math.inf

    def _incumbent(self, posteriors: Posteriors, history: RunHistory) -> Candidate:
        """Give the candidate from which improvement is measured."""
        self._endgame = self._is_endgame(history)
        if self._endgame and history.best is not None and history.best in posteriors.rows:
            return history.best
        viable = (candidate for candidate in posteriors.rows if self._viable(candidate, history))
        return next(viable, next(iter(posteriors.rows)))

    def _most_promising(
        self, posteriors: Posteriors, incumbent: Candidate, history: RunHistory
    ) -> Candidate | None:
        """Maximize the expected improvement per evaluation that it takes to secure it."""
        problem, n_samples = self._problem, self._problem.n_samples
        judge = self._acquisition(posteriors, posteriors.rows[incumbent], history)
        choice, greatest = None, -math.inf
        # With endless samples, an incumbent that could outbid its rivals would never be tested.
        unending = n_samples is None and problem.outputs.objectives == 1
        rivals = (each for each in posteriors.rows if not (unending and each is incumbent))
        unfinished = (each for each in rivals if self._unfinished(each, history))
        if known := list(islice(unfinished, _CONTENDERS if self._may_repeat(history) else 0)):
            scores = judge(np.array([posteriors.rows[candidate] for candidate in known]))
            if n_samples is not None:
                scores -= self._known_costs(known, history)
            choice, greatest = known[scores.argmax()], scores.max()
        if history.remaining >= (n_samples or 1):
            judge = self._per_cost(judge, history)
            centres = self._centres(posteriors)
            new = self._optimizer.best(centres, history.knows, judge, quick=problem.folded)
            if new is not None and new[1] > greatest:
                return history.candidate(new[0])
        return choice

    def _acquisition(
        self, posteriors: Posteriors, incumbent: int, history: RunHistory
    ) -> Acquisition:
        """Choose this step's acquisition function."""
        stalled = self._explores(posteriors, incumbent, history)
        return acquisition(posteriors, incumbent, self._problem.folded, stalled)

    def _explores(self, posteriors: Posteriors, incumbent: int, history: RunHistory) -> bool:
        """Say whether this step should look beyond the incumbent's basin, for lack of progress."""
        if self._endgame or not self._problem.outputs.plain:  # Along a constraint, steps are small.
            return False
        means = posteriors.means[: posteriors.n_results, 0]
        as_good = np.flatnonzero(means <= posteriors.means[incumbent, 0] + _PROGRESS)
        offered = (i for i in as_good if self._problem.space.offers(posteriors.candidates[i].point))
        stall = len(means) - int(next(offered, len(means)))
        patience = max(_PATIENCE, 2 * (self._problem.n_samples or 1)) + len(history.pending)
        turn = len(history.results) + len(history.pending)
        return stall > patience and turn % (2 if stall <= 2 * patience else 4) > 0

    def _known_costs(self, known: list[Candidate], history: RunHistory) -> Array:
        """Give the logarithm of what it costs to complete each, where a new point costs 1."""
        return np.log([1 - each.n_asked / (self._problem.n_samples or 1) for each in known])

    def _per_cost(self, acquisition: Acquisition, history: RunHistory) -> Acquisition:
        """Give the acquisition of new points for what they cost, which here is the same for all."""
        return acquisition

    def _may_repeat(self, history: RunHistory) -> bool:
        """Say whether another sample of a point might tell something new."""
        if self._problem.n_samples is not None:
            return self._problem.noisy
        return may_repeat(self._problem, history)

    def _seems_exact(self, history: RunHistory) -> bool:
        """Say whether repeats have agreed, among losses too varied for that to be chance."""
        if self._problem.folded or history.noise_seen or history.n_repeats <= NOISE_CHECKS:
            return False
        return len({outcome.loss for _, outcome in history.results}) >= _VARIED_LOSSES

    def _centres(self, posteriors: Posteriors) -> Array:
        """Give the best points, or with several objectives a draw from along the front."""
        wanted = _CENTRES
        if self._problem.outputs.objectives > 1:
            wanted = max(wanted, len(posteriors.leaders(np.flatnonzero(posteriors.feasible))))
        points = np.array([candidate.point for candidate in islice(posteriors.rows, wanted)])
        return points if wanted == _CENTRES else self._rng.permutation(points)

    def _viable(self, candidate: Candidate, history: RunHistory) -> bool:
        """Say whether a candidate could still be the answer."""
        if not self._problem.space.offers(candidate.point):
            return False
        if (n_samples := self._problem.n_samples) is None:
            return not candidate.losses or any(
                loss < math.inf for loss in candidate.losses.values()
            )
        return not candidate.failed and n_samples - candidate.n_asked <= history.remaining

    def _unfinished(self, candidate: Candidate, history: RunHistory) -> bool:
        return candidate.n_asked != self._problem.n_samples and self._viable(candidate, history)

    def _next_start(self, history: RunHistory) -> Candidate | None:
        while self._starts:
            if not (candidate := history.candidate(self._starts.pop())).n_asked:
                return candidate
        return None

    def _explore(self, history: RunHistory) -> Candidate | None:
        points = chain(self._portfolio, self._centre, self._supply)
        unasked = (each for each in map(history.candidate, points) if not each.n_asked)
        return next((c for c in islice(unasked, _DRAWS) if not history.knows(c.point)), None)

    def _leftover(self, history: RunHistory) -> Candidate | None:
        """Give a candidate to repeat, when the space has no new point and the model no choice."""
        unfinished = [each for each in history.scored if self._unfinished(each, history)]
        return min(unfinished, key=lambda candidate: candidate.n_asked, default=None)

    def _next_sample(self, candidate: Candidate, history: RunHistory) -> int:
        """Give the least used sample that a candidate lacks.

        Of endless samples, few are better for comparing points and many for the mean itself.
        The square root of the number of results serves both. A long run takes more, to meet
        rare events.
        """
        n_results = len(history.results)
        steady = min(n_results**2 // SHORT_RUN**2, n_results // _SAMPLE_USES)
        pool = self._problem.n_samples or max(math.isqrt(n_results), steady, candidate.n_asked + 1)
        lacking = (sample for sample in range(pool) if not candidate.asked(sample))
        return min(lacking, key=self._uses.__getitem__)


def _among(keys: set[bytes], point: Array) -> bool:
    return point.tobytes() in keys
