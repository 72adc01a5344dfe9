"""Any of the core's methods as a learner: its point is a policy's weights, its loss a return."""

import math
from dataclasses import replace

import numpy as np

from dfo_tune.engine.batches import Batches
from dfo_tune.methods.base import Method
from dfo_tune.numerics.statistics.fidelity import FidelitySelector
from dfo_tune.numerics.statistics.means import Moments
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.fidelities import read_fidelities
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune.problem.spaces.box import Box
from dfo_tune.types import Array
from dfo_tune_gym.costs import CostMultiplier
from dfo_tune_gym.learners.guessing import best_guess
from dfo_tune_gym.learners.learner import Context, Learner
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.episodes import Episode
from dfo_tune_gym.rollouts.evaluator import BatchResult

_BOUND = 2.0  # On the change in each weight, in its own scale, for methods that need one.
_BATCH = 16  # Episodes at once, for methods that would give any number.
_SCOUTS, _SCOUT_STEP = 8, 0.3  # Random policies, whose short episodes start the normalizer.
_BONUS_SHARE = 0.9  # With all of the bonus removed, survival for its own sake would earn nothing.
_HORIZONS = [0.5**k for k in range(FidelitySelector.top, -1, -1)]  # As shares of the whole.


def weight_problem(method: Method, n_weights: int, episodes: int, *, costed: bool) -> Problem:
    """Give the problem whose x is the change in the weights, and whose sample is a reset seed.

    A cost is a constraint, unless the method can follow a price that changes. Any fidelities are
    shares of the horizon.
    """
    bounds = [(-_BOUND, _BOUND)] * n_weights if method.info.needs_bounds else None
    space, starts = Box(np.zeros(n_weights), bounds), (np.zeros(n_weights),)
    outputs = Outputs(1, int(costed and not method.memoryless))
    problem = Problem(space, Constraints((), space), starts, "seeded", None, episodes, outputs)
    if method.info.needs_fidelities:
        return replace(problem, fidelities=read_fidelities(_HORIZONS))
    return problem


class WeightSearch(Learner):
    """Explores in weight space: each episode has a policy of its own, and gives one number.

    Parameters
    ----------
    episodes : int
        The budget by which the method plans.
    shaping : bool
        Whether the method sees shorter episodes where they rank policies as whole ones do, and
        returns without most of the reward for mere survival.
    guessing : float
        The steps to spend on guessing a start, if any.
    """

    def __init__(
        self,
        context: Context,
        first: Policy,
        method: Method,
        episodes: int,
        *,
        normalize: bool,
        shaping: bool,
        cost_limit: float | None,
        guessing: float,
    ) -> None:
        budget, self.name = context.budget, method.info.name
        costed = cost_limit is not None
        problem = weight_problem(method, len(first.weights), episodes, costed=costed)
        self._limit, self._measured = cost_limit, bool(problem.outputs.constraints)
        self._price = None if cost_limit is None or self._measured else CostMultiplier(cost_limit)
        self._context, self._first, self._space = context, first, problem.space
        self._scales, self._normalizer = first.network.scales(), first.normalizer
        self._normalize, self._drifts = normalize, normalize and method.memoryless
        self._rng, for_method = context.rng.spawn(2)
        problem = replace(problem, clock=context.clock)
        self._batches = Batches(problem, method, for_method, max(_BATCH, budget.together))
        self._horizons = [math.ceil(share * budget.horizon) for share in _HORIZONS]
        self.marks, self._guessing = self._horizons[:-1], guessing
        self._selector, self._rung, self._bonus = (
            FidelitySelector() if shaping else None,
            FidelitySelector.top,
            0.0,
        )

    def prepare(self) -> None:
        """Measure the reward for mere survival, start the normalizer, and guess a start."""
        if self._selector is not None:
            idle = replace(self._first, weights=np.zeros_like(self._first.weights))
            if played := self._play_briefly([idle]):
                (rollout,) = played.rollouts
                self._bonus = _BONUS_SHARE * max(rollout.returns[-1] / rollout.steps, 0)
        if self._normalize and not self._normalizer.n:
            moves = _SCOUT_STEP * self._rng.standard_normal((_SCOUTS, len(self._scales)))
            if played := self._play_briefly([self._moved(move) for move in moves]):
                self._include(played.seen)
        if self._guessing:
            zero = self._moved(np.zeros(len(self._scales)))
            self._first = best_guess(self._context, zero, self._guessing)
            if not np.array_equal(self._first.weights, zero.weights):
                # Under a high gain, any drift in the inputs would be a large step.
                self._normalizer, self._drifts = self._first.normalizer, False

    def ask(self) -> list[Episode]:
        queries, seeds = self._batches.ask(), self._context.seeds
        self._rung = (
            self._selector.rung(self._context.clock()) if self._selector else FidelitySelector.top
        )
        return [
            Episode(self._at(each.point), seeds.of(sample), self._horizons[self._rung - each.level])
            for each, sample in queries
        ]

    def tell(self, played: BatchResult) -> None:
        returns = np.array([rollout.returns for rollout in played.rollouts])
        lengths = np.minimum([[rollout.steps] for rollout in played.rollouts], self._horizons)
        losses = self._bonus * lengths - returns
        whole, costs = losses[:, -1], np.array([rollout.cost for rollout in played.rollouts])
        if self._limit is not None and self._measured:
            self._batches.tell(whole, costs[:, None] - self._limit)
        else:
            self._batches.tell(self._price.charge(whole, costs) if self._price else whole)
        if self._selector:
            self._selector.observe(self._rung, losses, lengths)
        if self._drifts:
            self._include(played.seen)

    def policy(self) -> Policy:
        return self._at(self._batches.answer())

    def _play_briefly(self, policies: list[Policy]) -> BatchResult | None:
        budget, seeds = self._context.budget, self._context.seeds.fresh(len(policies))
        pairs = zip(policies, seeds, strict=True)
        return budget.play([Episode(policy, seed, self._horizons[0]) for policy, seed in pairs])

    def _at(self, point: Array) -> Policy:
        return self._moved(self._space.decode(point))

    def _moved(self, change: Array) -> Policy:
        weights = self._first.weights + self._scales * change
        return replace(self._first, weights=weights, normalizer=self._normalizer)

    def _include(self, seen: Moments) -> None:
        self._normalizer = self._normalizer.including(seen, self._first.observations.categorical)
