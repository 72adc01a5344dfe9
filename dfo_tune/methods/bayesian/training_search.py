"""One run of `bayes` over trainings, which have learning curves and may have seeds.

Steady losses are searched as any others are, for the gain per step of training. Among erratic ones
a setting next to a good one tells no more than another seed would, and the model's best guess is
often wrong. So the search screens widely, and then races the finalists.
"""

import math
from itertools import count, islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Candidate, Problem, Query, RunHistory
from dfo_tune.methods.base.evaluations import ParetoPoint, StoppingRule
from dfo_tune.methods.bayesian.acquisition import Acquisition, acquisition, stoppable_acquisition
from dfo_tune.methods.bayesian.curve_surrogate import CurveSurrogate
from dfo_tune.methods.bayesian.early_stopping import early_stopping
from dfo_tune.methods.bayesian.finalists import Finalists, smoothed_losses
from dfo_tune.methods.bayesian.posteriors import Posteriors
from dfo_tune.methods.bayesian.rank_model import RankModel
from dfo_tune.methods.bayesian.search import BayesSearch
from dfo_tune.threads import ONE_BLAS_THREAD

_REFINING_INTERVAL = 3  # Where trainings are stopped, every so many steps seek small gains too.
# These were chosen on ARLBench's development tasks, and on LCBench's with noise added.
_RACE_SHARE = 0.15  # Of the steps of training, for more seeds of the finalists.
_SHORTLIST = 30  # Settings from across the space, of which the most promising is screened.
_STRETCH = 1.4  # They are spread this much wider and clipped, since optima often lie on bounds.
_COVERING = 3  # Trainings for each variable. After them, every second step may refine a setting.


class TrainingSearch(BayesSearch):
    """Chooses between a new setting and another seed, and gives each training its rule."""

    surrogate: CurveSurrogate

    def __init__(self, problem: Problem, rng: Generator, n_initial: int) -> None:
        super().__init__(problem, rng, n_initial, first_fit=n_initial)
        self.surrogate, self._ranks = CurveSurrogate(problem), RankModel(problem)

    def stopping_rule(self, query: Query, history: RunHistory) -> StoppingRule | None:
        with ONE_BLAS_THREAD:
            return early_stopping(self._problem, self.surrogate, history, query)

    def races(self, history: RunHistory) -> bool:
        """Say whether the trainings call for a wide screen and a race."""
        return not self._problem.folded and self.surrogate.erratic(history)

    def front(self, history: RunHistory) -> list[ParetoPoint] | None:
        if len(history.trainings) < self._n_initial or self._problem.n_samples:
            return super().front(history)
        if self._repeats_agree(history):
            return history.front(stderr=0.0)
        with ONE_BLAS_THREAD:
            finalists = self._finalists(history, self.surrogate.posteriors(history))
        return [finalists.best()] if finalists else None

    def _choose(self, history: RunHistory, posteriors: Posteriors) -> Candidate | None:
        if self.races(history):
            if self._race_is_due(history) and (finalists := self._finalists(history, posteriors)):
                return finalists.next_to_train()
            turn = len(history.trainings) + len(history.pending)
            screens = turn < _COVERING * self._problem.n or turn % 2
            if screens and (new := self._screen(history, posteriors)):
                return new
        return super()._choose(history, posteriors)

    def _screen(self, history: RunHistory, posteriors: Posteriors) -> Candidate | None:
        space, constraints = self._problem.space, self._problem.constraints
        drawn = np.reshape(list(islice(self._supply, _SHORTLIST)), (-1, space.n))
        centre = (space.lower + space.upper) / 2
        ordered = np.bincount(space.features(centre[None])[1]) == 1  # Categories have no ends.
        stretched = np.where(ordered, space.clip(centre + _STRETCH * (drawn - centre)), drawn)
        stretched = space.snap(stretched)
        new = [each for each in stretched if not history.knows(each) and constraints.hold_at(each)]
        if not len(points := np.array(new)):
            return None
        features = space.features(points)[0]
        scores = self._ranks.predict(history, self.surrogate.scale, features)
        return history.candidate(points[(scores - posteriors.log_feasibility(features)).argmin()])

    def _race_is_due(self, history: RunHistory) -> bool:
        """Put the race at the end of a budget, or all along the way where there is none."""
        if not self._problem.noisy or self._repeats_agree(history):
            return False
        horizon, pending = self.surrogate.horizon, len(history.pending)
        curves = (outcome.learning_curve for _, outcome in history.trainings)
        spent = pending + sum(each.progress(horizon)[-1] if each else 1 for each in curves)
        if history.remaining < math.inf:
            budget = spent + history.remaining
            return history.remaining - self._problem.reserve(budget) < _RACE_SHARE * budget + 1
        repeats = history.n_repeats + sum(bool(each.losses) for each, _ in history.pending)
        return repeats + 1 <= _RACE_SHARE * spent

    def _repeats_agree(self, history: RunHistory) -> bool:
        if self._problem.noise_declared:
            return self._seems_exact(history)
        return history.n_repeats > 0 and not history.noise_seen

    def _finalists(self, history: RunHistory, posteriors: Posteriors) -> Finalists | None:
        rows, losses = posteriors.rows, dict[Candidate, list[float]]()
        whole = {query: outcome for query, outcome in history.trainings if outcome.whole}
        for (each, _), loss in zip(whole, smoothed_losses([*whole.values()]), strict=True):
            if each in rows and posteriors.feasible[rows[each]]:
                losses.setdefault(each, []).append(loss)
        viable = {
            c: own for c, own in losses.items() if min(own) < math.inf and self._viable(c, history)
        }
        if not viable:
            return None
        return Finalists(viable, *self.surrogate.estimate(np.array([rows[c] for c in viable])))

    def _acquisition(
        self, posteriors: Posteriors, incumbent: int, history: RunHistory
    ) -> Acquisition:
        if all(outcome.whole for _, outcome in history.trainings):
            return super()._acquisition(posteriors, incumbent, history)
        if (len(history.trainings) + len(history.pending)) % _REFINING_INTERVAL:
            return stoppable_acquisition(posteriors, incumbent)
        return acquisition(posteriors, incumbent, self._problem.folded, stalled=False)

    def _next_sample(self, candidate: Candidate, history: RunHistory) -> int:
        """Give each erratic training a seed of its own, since one seed's luck is not shared."""
        if self._problem.n_samples or not self.surrogate.erratic(history):
            return super()._next_sample(candidate, history)
        samples = count(len(history.trainings) + len(history.pending))
        return next(each for each in samples if not candidate.asked(each))
