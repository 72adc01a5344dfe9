"""What "auto" makes of a budget. Nothing here depends on which environment it is."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count, unknown_name
from dfo_tune.methods.randomized.cma_es import CMAES, default_population
from dfo_tune.types import Array
from dfo_tune_gym.environments import Task
from dfo_tune_gym.learners.ppo import PPOSettings
from dfo_tune_gym.policies.actions import Amounts, Choices
from dfo_tune_gym.policies.networks import Dense, Network, Table, perceptron
from dfo_tune_gym.policies.normalizer import Normalizer
from dfo_tune_gym.policy import Policy

DEFAULT_STEPS = 1_000_000
MAX_WEIGHTS = 2_000_000  # A generation of these takes some 5 GB.
_WIDTHS = 8, 16, 32  # Of a hidden layer.
_EPISODES_PER_WEIGHT = 100  # With fewer, a hidden layer costs more to learn than it gains.
_STEP, _STEP_EPISODES_PER_WEIGHT, _STEP_RANGE = 0.3, 12, (0.05, 1.0)
_CROWD = 500  # The largest population, however vast the budget.
_GENERATIONS = 100  # A restart doubles the population, while the budget pays for as many of these.
_COOLING = 0.15  # The last ceiling on the step, as a share of the first.
_PPO_WIDTHS, _STEPS_FOR_WIDER = (64, 128), 5_000_000
_BATCH_PER_ROOT, _BATCH_RANGE = 3, (1000, 16_000)  # Steps, for each root of the budget's.
# The view is 1 / (1 - gamma) steps, and a share of the horizon. The trace is 1 / (1 - lambda).
_VIEW_SHARE, _SHORTEST_VIEW, _LONGEST_VIEW, _TRACE_STEPS = 0.25, 10, 200, 20
_AMOUNTS_AT_FULL_VIEW = 4
_NOISE_LENGTH, _FEWEST_AMOUNTS = 0.85, 3
# Noise costs at once and pays late, so in long episodes it would fall too soon at a quick rate.
_NOISE_RATE_PER_ROOT, _NOISE_RATES = 0.016, (5e-4, 1.5e-3)  # Of the horizon.
_PPO_RESTARTS = (1, 1), (2, 1.4), (0.5, 0.6)  # In turn, factors on that view and on the noise.


def count_episodes(max_steps: int | None, horizon: int) -> int:
    """Give the episodes that a budget certainly pays for, by which a run is planned."""
    return max(1, (max_steps or DEFAULT_STEPS) // horizon)


def first_policy(choice: Any, task: Task, episodes: int, rng: Generator) -> Policy:
    """Read the `policy` argument."""
    if isinstance(choice, Policy):
        task.check_spaces(choice)
        return replace(choice, env_id=task.env_id)
    network: Network
    if is_module(choice):
        from dfo_tune_gym.policies.modules import adopt

        network, weights = adopt(choice, task.observations, task.actions.size)
        _check_size(network)
    else:
        network = dense = search_network(choice, task, episodes)
        weights = dense.initial_weights(rng)
    return new_policy(task, network, weights)


def new_policy(task: Task, network: Network, weights: Array) -> Policy:
    normalizer = Normalizer.identity(task.observations.size)
    return Policy(task.observations, task.actions, network, normalizer, weights, task.env_id)


def is_module(choice: Any) -> bool:
    return hasattr(choice, "named_parameters") and not isinstance(choice, type)


def search_network(choice: Any, task: Task, episodes: int) -> Dense:
    """Give the network for a search over weights, which can afford few."""
    hidden = _hidden_layers(choice, task, episodes)
    _check_size(network := perceptron(task.observations.size, hidden, task.actions.size))
    return network


def ppo_network(choice: Any, task: Task, steps: int) -> Dense:
    """Give the network for PPO, to which weights cost little."""
    if choice not in ("auto", "mlp"):
        return search_network(choice, task, 0)
    width = _PPO_WIDTHS[steps >= _STEPS_FOR_WIDER]
    sizes = task.observations.size, width, width, task.actions.size
    return Dense(sizes, ("tanh", "tanh", "identity"))


def table_for(task: Task) -> Table | None:
    """Give the table of a task that observes only categories and makes one choice."""
    counts, actions = task.observations.counts, task.actions
    one_choice = isinstance(actions, Choices) and len(actions.counts) == 1
    return Table(counts, actions.size) if counts and one_choice else None


def ppo_settings(task: Task, steps: int, restarts: int) -> PPOSettings:
    """Give larger batches to a larger budget, and a longer view to longer episodes.

    The noise on all of a Box's numbers together has the same length, however many they are. The
    more they are, the sooner later noise drowns the effect of one, and so the shorter the view.
    """
    further, wider = _PPO_RESTARTS[restarts % len(_PPO_RESTARTS)]
    batch = int(np.clip(_BATCH_PER_ROOT * math.sqrt(steps), *_BATCH_RANGE))
    n_amounts = sum(leaf.size for leaf in task.actions.leaves() if isinstance(leaf, Amounts))
    noise = wider * _NOISE_LENGTH / math.sqrt(max(n_amounts, _FEWEST_AMOUNTS))
    reach = further / float(np.clip(n_amounts / _AMOUNTS_AT_FULL_VIEW, 1, 2))
    view = max(min(further * _VIEW_SHARE * task.horizon, reach * _LONGEST_VIEW), _SHORTEST_VIEW)
    noise_rate = float(np.clip(_NOISE_RATE_PER_ROOT / math.sqrt(task.horizon), *_NOISE_RATES))
    return PPOSettings(batch, noise, noise_rate, 1 - 1 / view, 1 - 1 / (reach * _TRACE_STEPS))


def default_method(
    n_weights: int, episodes: int, together: int, restarts: int, *, guessed: bool
) -> CMAES:
    """Give an evolution strategy that looks the further afield, the more episodes a weight has.

    A guessed start has large weights, and so gets the largest step.
    """
    plenty = episodes / n_weights
    step = float(np.clip(_STEP * math.sqrt(plenty / _STEP_EPISODES_PER_WEIGHT), *_STEP_RANGE))
    population = max(default_population(n_weights), min(math.sqrt(episodes) / 2, plenty, _CROWD))
    population = max(population, min(population * 2**restarts, episodes / _GENERATIONS, _CROWD))
    if together > 1:  # Idle slots cost as much as busy ones.
        population = math.ceil(population / together) * together // 2 * 2
    return CMAES(
        step=_STEP_RANGE[1] if guessed else step, cooling=_COOLING, population=math.ceil(population)
    )


def _hidden_layers(choice: Any, task: Task, episodes: int) -> tuple[int, ...]:
    if isinstance(choice, tuple | list):
        return tuple(check_count("A hidden layer's width", width) for width in choice)
    if not isinstance(choice, str):
        raise TypeError(
            'policy must be "auto", "linear", "mlp", a tuple of hidden widths, a torch module or '
            f"a Policy, got {choice!r:.80}."
        )
    sizes = {w: perceptron(task.observations.size, (w,), task.actions.size).size for w in _WIDTHS}
    widest = [w for w in _WIDTHS if sizes[w] * _EPISODES_PER_WEIGHT <= episodes][-1:]
    layers = {"auto": widest, "linear": [], "mlp": widest or _WIDTHS[:1]}
    if choice.lower() not in layers:
        raise unknown_name("policy", choice, layers)
    return tuple(layers[choice.lower()])


def _check_size(network: Network) -> None:
    if network.size > MAX_WEIGHTS:
        raise ValueError(
            f"The policy has {network.size:,} weights to train, and the limit is {MAX_WEIGHTS:,}. "
            "Use fewer inputs or a smaller network, or freeze some layers of a torch module."
        )
