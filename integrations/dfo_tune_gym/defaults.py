"""What "auto" makes of a budget. Nothing here depends on which environment it is."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count, unknown_name
from dfo_tune.methods.randomized.cma_es import CMAES, default_population
from dfo_tune_gym.environments import Task
from dfo_tune_gym.networks import Network, perceptron
from dfo_tune_gym.normalizer import Normalizer
from dfo_tune_gym.policy import Policy

DEFAULT_STEPS = 1_000_000
MAX_WEIGHTS = 2_000_000  # A generation of these takes some 5 GB.
_WIDTHS = 8, 16, 32  # Of a hidden layer.
_EPISODES_PER_WEIGHT = 100  # With fewer, a hidden layer costs more to learn than it gains.
_STEP, _STEP_EPISODES_PER_WEIGHT, _STEP_RANGE = 0.3, 12, (0.05, 1.0)
_CROWD = 500  # The largest population, however vast the budget.
_COOLING = 0.15  # The last ceiling on the step, as a share of the first.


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
        from dfo_tune_gym.modules import adopt

        network, weights = adopt(choice, task.observations, task.actions.size)
        _check_size(network)
    else:
        hidden = _hidden_layers(choice, task, episodes)
        network = dense = perceptron(task.observations.size, hidden, task.actions.size)
        _check_size(network)
        weights = dense.initial_weights(rng)
    normalizer = Normalizer.identity(task.observations.size)
    return Policy(task.observations, task.actions, network, normalizer, weights, task.env_id)


def is_module(choice: Any) -> bool:
    return hasattr(choice, "named_parameters") and not isinstance(choice, type)


def default_method(n_weights: int, episodes: int, together: int) -> CMAES:
    """Give an evolution strategy that looks the further afield, the more episodes a weight has."""
    plenty = episodes / n_weights
    step = float(np.clip(_STEP * math.sqrt(plenty / _STEP_EPISODES_PER_WEIGHT), *_STEP_RANGE))
    population = max(default_population(n_weights), min(math.sqrt(episodes) / 2, plenty, _CROWD))
    if together > 1:  # Idle lanes cost as much as busy ones.
        population = math.ceil(population / together) * together // 2 * 2
    return CMAES(step=step, cooling=_COOLING, population=math.ceil(population))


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
