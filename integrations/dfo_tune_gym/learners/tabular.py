"""Value iteration on a model of a task with few states, counted from every step so far.

The answer is the optimal policy of that model (certainty equivalence). Half of the episodes follow
it. The others seek out the least tried actions, as in reward-free exploration, which needs no
scale for the rewards and so works before any has been seen.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from dfo_tune.types import Array, Indices, Mask
from dfo_tune_gym.checkpoint.events import State
from dfo_tune_gym.learners.learner import Context, StepLearner, joined
from dfo_tune_gym.policies.networks import Table
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.episodes import Episode
from dfo_tune_gym.rollouts.evaluator import BatchResult

_BATCH_SHARE, _BATCH_RANGE = 0.15, (100, 20_000)  # Of the steps so far, and its bounds.
# An episode's Gumbel noise, where the best action leads by 1. With four actions, these take another
# in about one step of 7,000, of 50 and of 5.
_NOISES = 0.1, 0.2, 0.4
_MOST_SWEEPS, _TOLERANCE = 500, 1e-6  # The next batch goes on from where these leave the values.
_VIEW_RANGE = 50, 1000  # Within these, 1 / (1 - discount) is the horizon.


class ValueIteration(StepLearner):
    """Learns a `Table` for one discrete choice."""

    name = "value-iteration"

    def __init__(self, context: Context, first: Policy) -> None:
        super().__init__(context)
        assert isinstance(first.network, Table)
        self._first, self._table = first, first.network
        self._discount = 1 - 1 / float(np.clip(context.budget.horizon, *_VIEW_RANGE))
        self._shape = n_states, n_actions = self._table.n_states, self._table.n_outputs
        self._tries, self._rewards, self._endings, self._allowed = np.zeros((4, *self._shape))
        self._moves = csr_array((n_states * n_actions, n_states))  # Counts of the next states.
        self._returns, self._novelty = first.weights.reshape(self._shape), np.zeros(self._shape)

    def ask(self) -> list[Episode]:
        steps = np.clip(_BATCH_SHARE * self._steps, *_BATCH_RANGE)
        horizon = self._context.budget.horizon
        seeds = self._seeds_for(steps, horizon, self._first.observations.size)
        policies = [self._with(_best(values)) for values in (self._novelty, self._returns)]
        noises = [np.full(self._table.n_outputs, noise) for noise in _NOISES]
        return [
            Episode(policies[i % len(policies)], seed, horizon, noises[seed % len(noises)])
            for i, seed in enumerate(seeds)
        ]

    def policy(self) -> Policy:
        return self._with(self._returns)

    def state(self) -> State:
        tables = np.ravel([self._tries, self._rewards, self._endings, self._allowed])
        moves = self._moves.tocoo()
        values = np.ravel([self._returns, self._novelty])
        return {"tables": tables, "values": values, "moves": np.ravel([moves.data, *moves.coords])}

    def restore(self, state: State) -> None:
        tables = state["tables"].reshape(4, *self._shape).copy()
        self._tries, self._rewards, self._endings, self._allowed = tables
        self._returns, self._novelty = state["values"].reshape(2, *self._shape)
        counts, *places = state["moves"].reshape(3, -1)
        self._moves = csr_array((counts, np.array(places, np.intp)), self._moves.shape)

    def _learn(self, played: BatchResult) -> None:
        self._count(played)
        tried, tries = self._tries > 0, np.maximum(self._tries, 1)
        outcomes = self._moves.sum(axis=1) + self._endings.ravel()
        # An action that was tried only as time ran out is taken to stay where it is.
        (cut,) = np.nonzero(tried.ravel() & (outcomes == 0))
        moves = self._moves + self._counted(cut, cut // self._table.n_outputs)
        chances = csr_array(moves / np.maximum(outcomes, 1)[:, None])
        rewards = self._rewards / tries
        # An untried action is taken to be no better than the worst, and as novel as can be.
        worst = min(rewards.min(), 0) / (1 - self._discount) - np.abs(rewards).max()
        self._returns = self._iterate(chances, rewards, tried, self._returns, worst)
        closed = self._allowed.any(axis=1, keepdims=True) & (self._allowed == 0)
        novelty = np.where(closed, 0, 1 / (1 - self._discount))
        self._novelty = self._iterate(chances, 0.5 / tries, tried, self._novelty, novelty)

    def _count(self, played: BatchResult) -> None:
        steps, lasts, terminal = joined(played.rollouts)
        states = self._table.states(steps.centred)
        actions = np.where(steps.masks, steps.outputs, -np.inf).argmax(axis=1)
        np.add.at(self._tries, (states, actions), 1)
        np.add.at(self._rewards, (states, actions), steps.rewards)
        np.add.at(self._endings, (states[lasts], actions[lasts]), terminal)
        np.add.at(self._allowed, states, steps.masks)
        moved = np.delete(np.arange(len(states)), lasts)
        pairs = states * self._table.n_outputs + actions
        self._moves += self._counted(pairs[moved], states[moved + 1])

    def _counted(self, pairs: Indices, following: Indices) -> csr_array:
        return csr_array((np.ones(len(pairs)), (pairs, following)), self._moves.shape)

    def _iterate(
        self, chances: csr_array, rewards: Array, tried: Mask, start: Array, untried: Array | float
    ) -> Array:
        """Solve Bellman's equation for the value of each action, from an earlier solution."""
        fixed, values = np.where(tried, rewards, untried), start.max(axis=1)
        for _ in range(_MOST_SWEEPS):
            by_action = fixed + self._discount * (chances @ values).reshape(self._shape)
            earlier, values = values, np.ascontiguousarray(by_action.T).max(axis=0)
            if np.abs(values - earlier).max() <= _TOLERANCE * np.abs(values).max():
                break
        return by_action

    def _with(self, table: Array) -> Policy:
        return replace(self._first, weights=table.ravel())


def _best(values: Array) -> Array:
    """Give 1 for each state's best actions, and 0 for the others."""
    return (values == values.max(axis=1, keepdims=True)).astype(float)
