"""A start for a search over weights, from the best of many random linear policies.

Small steps from zero find the nearest optimum, such as one kick in place of a gait. Linear feedback
with a high gain and no bias often swings or cycles from the first.
"""

import math
from dataclasses import replace

import numpy as np

from dfo_tune_gym.learners.learner import Context
from dfo_tune_gym.policies.networks import Dense
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.episodes import Episode

_GAIN = 3.0  # The outputs' deviation. Most actions are then at a bound.
_FEWEST, _ENOUGH, _MOST = 64, 128, 512  # Guesses. Their episodes are cut to pay for enough,
_SHORTEST = 0.3  # but keep this share of the horizon.
_OVERRUN = 6  # The fewest may take up to so many times the steps that were offered.


def best_guess(context: Context, first: Policy, steps: float) -> Policy:
    """Give the best of a policy and of guesses at its direct weights, in about some steps."""
    network, horizon = first.network, context.budget.horizon
    assert isinstance(network, Dense)
    length = math.ceil(np.clip(steps / _ENOUGH, _SHORTEST * horizon, horizon))
    paid, n_inputs = steps / length, network.sizes[0]
    n = math.ceil(min(max(paid, _FEWEST), _OVERRUN * paid, _MOST))
    weights = np.tile(first.weights, (n, 1))
    direct = network.layers(weights)[-1][0][1:, -n_inputs:]
    direct[:] = context.rng.normal(0, _GAIN / np.sqrt(n_inputs), direct.shape)
    # A mean within a deviation of zero is more likely chance, and would break a task's symmetry.
    _, mean, scale = first.normalizer
    normalizer = first.normalizer._replace(mean=np.where(np.abs(mean) * scale < 1, 0, mean))
    guesses = [replace(first, weights=row, normalizer=normalizer) for row in weights]
    (seed,) = context.seeds.fresh(1)
    played = context.budget.play([Episode(guess, seed, length) for guess in guesses])
    returns = [rollout.returns[-1] for rollout in played.rollouts] if played else [0]
    return guesses[int(np.argmax(returns))]
