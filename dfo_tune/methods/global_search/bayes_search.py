"""One run of `bayes`, on a budget of evaluations."""

import math
from collections import Counter
from functools import partial
from itertools import chain, count, islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.global_search.beliefs import Beliefs
from dfo_tune.methods.global_search.curve_surrogate import CurveSurrogate
from dfo_tune.methods.global_search.merit import Merit, batch_merit, merit, stoppable_merit
from dfo_tune.methods.global_search.noise_check import SHORT_RUN
from dfo_tune.methods.global_search.pooled_surrogate import BATCH, PooledSurrogate
from dfo_tune.methods.global_search.repeats import NOISE_CHECKS, may_repeat, probe_for
from dfo_tune.methods.global_search.shortlist import Shortlist
from dfo_tune.methods.global_search.surrogate import Surrogate
from dfo_tune.methods.ledger import Candidate, Compromise, Ledger, Outcome, Query
from dfo_tune.methods.protocol import Recommendation, Strategy
from dfo_tune.problem.explorer import explore
from dfo_tune.problem.problem import Problem
from dfo_tune.threads import ONE_BLAS_THREAD
from dfo_tune.types import Array

_CENTRES = 5  # New points are sought around this many of the best.
_CONTENDERS = 24  # This many of the best are considered for another sample.
_VARIED_LOSSES = 10  # Among fewer distinct losses, repeats may agree by chance.
_PROGRESS = 0.1  # The least gain that counts, in warped units.
_PATIENCE = 8  # Results without progress, after which every other step explores; later, 3 in 4.
_REFINING_INTERVAL = 3  # Where trainings are stopped, every so many steps seek small gains too.
_MANY_PENDING = 8  # With more, workers would wait for a thorough choice.
_DRAWS = 100  # A ledger may know unasked points by their likes, and might know them all.
_ENDGAME_SHARE = 0.2
_ENDGAME_CANDIDATES = 1.5  # At least enough to complete the leader and test a rival.
_SAMPLE_USES = 6  # In a long run, the points that share a seed. Rare events need many seeds.


class BayesSearch(Strategy):
    """Tries the starts and any portfolio, or the centre, then a Sobol design, then the model."""

    def __init__(self, problem: Problem, rng: Generator, n_initial: int, first_fit: int) -> None:
        self._problem, self._n_initial, self._rng = problem, n_initial, rng
        self.surrogate: Surrogate | CurveSurrogate = (
            CurveSurrogate(problem) if problem.curves else Surrogate(problem, first_fit)
        )
        self._pooled = PooledSurrogate(problem, n_initial)
        self._batch: list[Candidate] = []
        self._batch_start = 0  # The results from which it was chosen.
        self._shortlist = Shortlist(problem, rng)
        self._supply = explore(problem, rng)
        self._starts = list(reversed(problem.starts))
        self._portfolio = list(problem.prior.portfolio)
        centre = problem.space.snap((problem.space.lower + problem.space.upper) / 2)
        unguided = not (problem.starts or problem.prior.portfolio)
        self._centre = [centre] if unguided and problem.constraints.hold_at(centre) else []
        self._uses: Counter[int] = Counter()  # Of each sample.
        self._endgame = False

    def propose(self, ledger: Ledger) -> Query | None:
        candidate = self._next_start(ledger)
        if candidate is None and (query := self._replicate(ledger)):
            return query
        if candidate is None and len(ledger.results) >= self._n_initial:
            with ONE_BLAS_THREAD:
                beliefs = self.surrogate.beliefs(ledger, list(ledger.pending))
                candidate = self._choose(ledger, beliefs)
        candidate = candidate or self._explore(ledger) or self._leftover(ledger)
        return None if candidate is None else self._query(candidate, ledger)

    def recommend(self, ledger: Ledger) -> Recommendation | None:
        if ledger.best is not None and (self._endgame or not self._problem.noisy):
            return Recommendation(ledger.best.point, ledger.best_loss, 0.0)
        if not (front := self.front(ledger)):
            return None
        candidate, (value, *_), (stderr, *_) = front[0]
        return Recommendation(candidate.point, value, stderr)

    def front(self, ledger: Ledger) -> list[Compromise] | None:
        if len(ledger.results) < self._n_initial or not self._problem.noisy:
            return None
        if self._seems_exact(ledger):
            return ledger.front(stderr=0.0)
        with ONE_BLAS_THREAD:
            pooled = self._pooled.follow(ledger)
            beliefs = self._pooled.beliefs() if pooled else self.surrogate.beliefs(ledger)
            return beliefs.front(lambda each: self._viable(each, ledger))

    def _replicate(self, ledger: Ledger) -> Query | None:
        """Give a probe of the noise, or once that calls for batches, the next query of one.

        A batch's points take turns, each on a new sample: a rare event needs many to show.
        """
        pooled = self._pooled
        with ONE_BLAS_THREAD:
            if pooled.follow(ledger) and self._batch_start != pooled.n_seen:
                self._batch, self._batch_start = self._choose_batch(ledger), pooled.n_seen
        if not self._batch:
            new = (each for each in pooled.check.probes if not each.candidate.asked(each.sample))
            viable = (each for each in new if self._viable(each.candidate, ledger))
            return next(filter(None, (probe_for(q, self._problem, ledger) for q in viable)), None)
        turn = len(ledger.results) + len(ledger.pending)
        candidate = self._batch[turn % len(self._batch)]
        return Query(candidate, next(each for each in count(turn) if not candidate.asked(each)))

    def _choose_batch(self, ledger: Ledger) -> list[Candidate]:
        """Choose the point of least mean, and then rivals, each as if the others had results."""
        batch: list[Candidate] = []
        while len(batch) < BATCH:
            beliefs = self._pooled.beliefs(batch)
            judge = batch_merit(beliefs, exploit=not batch)
            known = [each for each in beliefs.rows if self._viable(each, ledger)]
            merits = judge(np.array([beliefs.rows[each] for each in known])) if known else None
            modelled = {each.point.tobytes() for each in beliefs.rows}
            new = self._shortlist.best(self._centres(beliefs), partial(_among, modelled), judge)
            if new is not None and (merits is None or new[1] > merits.max()):
                batch.append(ledger.candidate(new[0]))
            elif merits is not None:
                rival = known[merits.argmax()]
                # A comparison is no surer than its less sampled side.
                pair = [*batch[:1], rival]
                batch.append(min(pair, key=partial(self._pooled.planned, batch)))
            else:
                break
        return batch

    def _query(self, candidate: Candidate, ledger: Ledger) -> Query:
        sample = self._next_sample(candidate, ledger)
        self._uses[sample] += 1
        return Query(candidate, sample)

    def _choose(self, ledger: Ledger, beliefs: Beliefs) -> Candidate | None:
        """Give the candidate to evaluate next, whether new or known."""
        incumbent = self._incumbent(beliefs, ledger)
        if self._endgame and ledger.best is None and self._unfinished(incumbent, ledger):
            return incumbent
        rival = self._most_promising(beliefs, incumbent, ledger)
        # A rival's sample says little if the incumbent is no better known itself.
        behind = (
            rival and incumbent.n_asked <= rival.n_asked and self._unfinished(incumbent, ledger)
        )
        return incumbent if behind and self._problem.outputs.objectives == 1 else rival

    def _is_endgame(self, ledger: Ledger) -> bool:
        budget = len(ledger.results) + len(ledger.pending) + ledger.remaining
        n_samples = self._problem.n_samples or 1
        length = max(_ENDGAME_SHARE * budget, _ENDGAME_CANDIDATES * n_samples)
        return n_samples > 1 and ledger.remaining <= length < math.inf

    def _incumbent(self, beliefs: Beliefs, ledger: Ledger) -> Candidate:
        """Give the candidate from which improvement is measured."""
        self._endgame = self._is_endgame(ledger)
        if self._endgame and ledger.best is not None and ledger.best in beliefs.rows:
            return ledger.best
        viable = (candidate for candidate in beliefs.rows if self._viable(candidate, ledger))
        return next(viable, next(iter(beliefs.rows)))

    def _most_promising(
        self, beliefs: Beliefs, incumbent: Candidate, ledger: Ledger
    ) -> Candidate | None:
        """Maximize the expected improvement per evaluation that it takes to secure it."""
        problem, n_samples = self._problem, self._problem.n_samples
        judge = self._merit(beliefs, beliefs.rows[incumbent], ledger)
        choice, greatest = None, -math.inf
        # With endless samples, an incumbent that could outbid its rivals would never be tested.
        unending = n_samples is None and problem.outputs.objectives == 1
        rivals = (each for each in beliefs.rows if not (unending and each is incumbent))
        unfinished = (each for each in rivals if self._unfinished(each, ledger))
        if known := list(islice(unfinished, _CONTENDERS if self._may_repeat(ledger) else 0)):
            merits = judge(np.array([beliefs.rows[candidate] for candidate in known]))
            if n_samples is not None:
                merits -= self._known_costs(known, ledger)
            choice, greatest = known[merits.argmax()], merits.max()
        if ledger.remaining >= (n_samples or 1):
            judge = self._per_cost(judge, ledger)
            quick = problem.folded or len(ledger.pending) > _MANY_PENDING
            new = self._shortlist.best(self._centres(beliefs), ledger.knows, judge, quick)
            if new is not None and new[1] > greatest:
                return ledger.candidate(new[0])
        return choice

    def _merit(self, beliefs: Beliefs, incumbent: int, ledger: Ledger) -> Merit:
        """Choose this step's acquisition function."""
        if self._problem.curves and any(_stopped(outcome) for _, outcome in ledger.results):
            if (len(ledger.results) + len(ledger.pending)) % _REFINING_INTERVAL:
                return stoppable_merit(beliefs, incumbent)
            return merit(beliefs, incumbent, self._problem.folded, stalled=False)
        stalled = self._explores(beliefs, incumbent, ledger)
        return merit(beliefs, incumbent, self._problem.folded, stalled)

    def _explores(self, beliefs: Beliefs, incumbent: int, ledger: Ledger) -> bool:
        """Say whether this step should look beyond the incumbent's basin, for lack of progress."""
        if self._endgame or not self._problem.outputs.plain:  # Along a constraint, steps are small.
            return False
        means = beliefs.means[: beliefs.n_results, 0]
        as_good = np.flatnonzero(means <= beliefs.means[incumbent, 0] + _PROGRESS)
        offered = (i for i in as_good if self._problem.space.offers(beliefs.candidates[i].point))
        stall = len(means) - int(next(offered, len(means)))
        patience = max(_PATIENCE, 2 * (self._problem.n_samples or 1)) + len(ledger.pending)
        turn = len(ledger.results) + len(ledger.pending)
        return stall > patience and turn % (2 if stall <= 2 * patience else 4) > 0

    def _known_costs(self, known: list[Candidate], ledger: Ledger) -> Array:
        """Give the logarithm of what it costs to complete each, where a new point costs 1."""
        return np.log([1 - each.n_asked / (self._problem.n_samples or 1) for each in known])

    def _per_cost(self, merit: Merit, ledger: Ledger) -> Merit:
        """Give the merit of new points for what they cost, which here is the same for all."""
        return merit

    def _may_repeat(self, ledger: Ledger) -> bool:
        """Say whether another sample of a point might tell something new."""
        if self._problem.n_samples is not None:
            return self._problem.noisy
        return may_repeat(self._problem, ledger)

    def _seems_exact(self, ledger: Ledger) -> bool:
        """Say whether repeats have agreed, among losses too varied for that to be chance."""
        if self._problem.folded or ledger.noise_seen or ledger.n_repeats <= NOISE_CHECKS:
            return False
        return len({outcome.loss for _, outcome in ledger.results}) >= _VARIED_LOSSES

    def _centres(self, beliefs: Beliefs) -> Array:
        """Give the best points, or with several objectives a draw from along the front."""
        wanted = _CENTRES
        if self._problem.outputs.objectives > 1:
            wanted = max(wanted, len(beliefs.leaders(np.flatnonzero(beliefs.feasible))))
        points = np.array([candidate.point for candidate in islice(beliefs.rows, wanted)])
        return points if wanted == _CENTRES else self._rng.permutation(points)

    def _viable(self, candidate: Candidate, ledger: Ledger) -> bool:
        """Say whether a candidate could still be the answer."""
        if not self._problem.space.offers(candidate.point):
            return False
        if (n_samples := self._problem.n_samples) is None:
            return not candidate.losses or any(
                loss < math.inf for loss in candidate.losses.values()
            )
        return not candidate.failed and n_samples - candidate.n_asked <= ledger.remaining

    def _unfinished(self, candidate: Candidate, ledger: Ledger) -> bool:
        return candidate.n_asked != self._problem.n_samples and self._viable(candidate, ledger)

    def _next_start(self, ledger: Ledger) -> Candidate | None:
        while self._starts:
            if not (candidate := ledger.candidate(self._starts.pop())).n_asked:
                return candidate
        return None

    def _explore(self, ledger: Ledger) -> Candidate | None:
        points = chain(self._portfolio, self._centre, self._supply)
        unasked = (each for each in map(ledger.candidate, points) if not each.n_asked)
        return next((c for c in islice(unasked, _DRAWS) if not ledger.knows(c.point)), None)

    def _leftover(self, ledger: Ledger) -> Candidate | None:
        """Give a candidate to repeat, when the space has no new point and the model no choice."""
        unfinished = [each for each in ledger.scored if self._unfinished(each, ledger)]
        return min(unfinished, key=lambda candidate: candidate.n_asked, default=None)

    def _next_sample(self, candidate: Candidate, ledger: Ledger) -> int:
        """Give the least used sample that a candidate lacks.

        Of endless samples, few are better for comparing points and many for the mean itself.
        The square root of the number of results serves both. A long run takes more, to meet
        rare events.
        """
        n_results = len(ledger.results)
        steady = min(n_results**2 // SHORT_RUN**2, n_results // _SAMPLE_USES)
        pool = self._problem.n_samples or max(math.isqrt(n_results), steady, candidate.n_asked + 1)
        lacking = (sample for sample in range(pool) if not candidate.asked(sample))
        return min(lacking, key=self._uses.__getitem__)


def _among(keys: set[bytes], point: Array) -> bool:
    return point.tobytes() in keys


def _stopped(outcome: Outcome) -> bool:
    return outcome.learning_curve is not None and not outcome.learning_curve.complete
