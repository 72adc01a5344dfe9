"""Which learners a run tries, from its spaces and its budget. No environment is known by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dfo_tune.methods.base import Method
from dfo_tune_gym.environments import Task
from dfo_tune_gym.learners.learner import Context, Learner
from dfo_tune_gym.learners.ppo import PPO
from dfo_tune_gym.learners.tabular import ValueIteration
from dfo_tune_gym.learners.weight_search import WeightSearch
from dfo_tune_gym.policies.networks import Dense, Table, perceptron
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.training import defaults
from dfo_tune_gym.training.portfolio import LONGEST_PLAN, Arm, Start

_FEWEST_STEPS = 25_000  # For PPO, and for a race. Fewer pay for only a dozen updates.
_FEWEST_STEPS_IF_LARGE, _MANY_WEIGHTS = 5000, 100  # Even those beat a search over many weights.
_STEPS_PER_ENTRY = 10  # A table of combined categories needs these to beat a network.
_SQUARED_WEIGHTS_PER_EPISODE = 5  # An evolution strategy's needs grow with their square.
_SEARCH_OPENING, _PPO_OPENING, _TABLE_OPENING = 0.1, 0.2, 0.3  # Shares of the budget.
_GUESSING_SHARE = 0.03  # Of the budget, within the opening of two searches in three.
_MOST_INPUTS = 5000  # For a learner that records every observation.
_MOST_ENTRIES = 200_000  # In a table.


@dataclass(frozen=True)
class TrainingOptions:
    """What the user asked for.

    Attributes
    ----------
    policy : str, tuple or Policy
        The name or widths of a network that each learner makes for itself, or else where all start.
    method : method object, str or None
        A name is that of PPO or value iteration, and None is "auto".
    """

    task: Task
    policy: Any
    method: Method | str | None
    normalize: bool
    cost_limit: float | None

    def objection(self, name: str) -> str | None:
        """Say why PPO or value iteration cannot serve, if it cannot."""
        observations, given = self.task.observations, getattr(self.policy, "network", None)
        if self.cost_limit is not None:
            return "takes no cost_limit"
        if observations.size > _MOST_INPUTS:
            return f"takes at most {_MOST_INPUTS:,} inputs, not {observations.size:,}"
        if name == PPO.name:
            plain = given is None or isinstance(given, Dense)
            return None if plain else "trains only a chain of linear, tanh and ReLU layers"
        if (table := defaults.table_for(self.task)) is None:
            return "needs observations that are all categories, and Discrete actions"
        if table.size > _MOST_ENTRIES:
            return f"takes at most {_MOST_ENTRIES:,} pairs of a state and an action"
        own = self.policy == "auto" or isinstance(given, Table)
        return None if own else 'learns a table, and so needs policy="auto"'


class LearnerPlan:
    """The learners that start a run of some steps, and those that challenge a leader that stalls.

    Attributes
    ----------
    lineup : list of Start
    lone_search : bool
        Whether one search over weights has the whole run.
    """

    def __init__(self, request: TrainingOptions, first: Policy, steps: int) -> None:
        task, method = request.task, request.method
        race = method is None and request.cost_limit is None
        steps = min(steps, LONGEST_PLAN) if race else steps
        self._request, self._first, self._steps = request, first, steps
        self._episodes = defaults.count_episodes(steps, task.horizon)
        large = self._n_weights() >= _MANY_WEIGHTS
        self._races = race and steps >= (_FEWEST_STEPS_IF_LARGE if large else _FEWEST_STEPS)
        self._has_ppo = self._races and not request.objection(PPO.name)
        tabular = method == ValueIteration.name or (race and self._table_pays())
        self.lone_search = not (self._races or tabular or method == PPO.name)
        if tabular:
            self.lineup = [Start(self._value_iteration, _TABLE_OPENING)]
        elif method == PPO.name:
            self.lineup = [self._ppo_start(0)]
        else:
            searches = [self._search_start(0)] * (self._search_pays() or not self._has_ppo)
            self.lineup = searches + [self._ppo_start(0)] * self._has_ppo

    def challenger(self, arms: Sequence[Arm], leader: Arm) -> Start | None:
        """Give PPO a start if it has had none. Then restart a search that leads, or take turns."""
        if not self._races:
            return None
        n_ppo = sum(isinstance(arm.learner, PPO) for arm in arms)
        n_searches = sum(isinstance(arm.learner, WeightSearch) for arm in arms)
        # Where noise on the actions has found no reward, noise on the weights may go further.
        flat = len({point.mean for arm in arms for point in arm.curve}) == 1
        useful = self._search_pays() or flat or not any(arm.varied for arm in arms)
        due = isinstance(leader.learner, WeightSearch) or n_searches <= n_ppo
        if self._has_ppo and not (n_ppo and useful and due):
            return self._ppo_start(n_ppo)
        return self._search_start(n_searches, flat=flat)

    def _table_pays(self) -> bool:
        if self._request.objection(ValueIteration.name):
            return False
        table = defaults.table_for(self._request.task)
        assert table is not None
        return len(table.counts) == 1 or table.size * _STEPS_PER_ENTRY <= self._steps

    def _search_pays(self) -> bool:
        return self._n_weights() ** 2 <= _SQUARED_WEIGHTS_PER_EPISODE * self._episodes

    def _n_weights(self) -> int:
        """Give the fewest weights that a search over them would have."""
        task, choice = self._request.task, self._request.policy
        linear = perceptron(task.observations.size, (), task.actions.size)
        return linear.size if choice == "auto" else self._first.network.size

    def _search_start(self, restarts: int, *, flat: bool = False) -> Start:
        """Where the returns are `flat`, small steps have nothing to follow, so it guesses first."""
        guesses = self._races and (flat or self._search_pays()) and restarts % 3 < 2
        return Start(partial(self._weight_search, restarts, guesses), _SEARCH_OPENING)

    def _ppo_start(self, restarts: int) -> Start:
        return Start(partial(self._ppo, restarts), _PPO_OPENING)

    def _weight_search(self, restarts: int, guesses: bool, context: Context) -> Learner:
        request, episodes, first = self._request, self._episodes, self._first
        guessing = 0.0
        if not isinstance(request.policy, Policy):
            if guesses:
                guessing = _GUESSING_SHARE * self._steps
            network = defaults.search_network(request.policy, request.task, episodes)
            if restarts or network != first.network:
                weights = network.initial_weights(context.rng)
                first = defaults.new_policy(request.task, network, weights)
        n, together = len(first.weights), context.budget.together
        method = request.method or defaults.default_method(
            n, episodes, together, restarts, guessed=bool(guessing)
        )
        assert isinstance(method, Method)
        limit = request.cost_limit  # It is for whole episodes, so none may be shortened.
        return WeightSearch(
            context,
            first,
            method,
            episodes,
            normalize=request.normalize and not isinstance(first.network, Table),
            shaping=request.method is None and limit is None,
            cost_limit=limit,
            guessing=guessing,
        )

    def _ppo(self, restarts: int, context: Context) -> Learner:
        task, first = self._request.task, self._request.policy
        if not isinstance(first, Policy):
            network = defaults.ppo_network(first, task, self._steps)
            weights = network.initial_weights(context.rng, gain=1.0)
            first = defaults.new_policy(task, network, weights)
        settings = defaults.ppo_settings(task, self._steps, restarts)
        return PPO(context, first, settings, normalize=self._request.normalize)

    def _value_iteration(self, context: Context) -> Learner:
        task, first = self._request.task, self._first
        if not isinstance(first.network, Table):
            table = defaults.table_for(task)
            assert table is not None
            first = defaults.new_policy(task, table, np.zeros(table.size))
        return ValueIteration(context, first)
