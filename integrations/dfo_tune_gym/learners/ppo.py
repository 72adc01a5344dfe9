"""Proximal policy optimization (Schulman and others 2017), in NumPy.

It perturbs actions where the other methods perturb weights, and so gets a comparison with its value
baseline from every step. Only the networks are differentiated, and never the environment.

Unlike the paper's method it plays whole episodes, which any worker can do from a seed alone.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfo_tune.types import Array
from dfo_tune_gym.checkpoint.events import State
from dfo_tune_gym.learners.backpropagation import Adam, Trainable, minibatches
from dfo_tune_gym.learners.critic import Critic, Returns
from dfo_tune_gym.learners.distribution import ActionDistribution, Taken
from dfo_tune_gym.learners.learner import Context, StepLearner, joined
from dfo_tune_gym.policies.networks import Dense
from dfo_tune_gym.policies.normalizer import Normalizer
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.episodes import Episode
from dfo_tune_gym.rollouts.evaluator import BatchResult
from dfo_tune_gym.rollouts.trajectories import Floats

_EPOCHS, _MINIBATCH, _CLIP = 8, 256, 0.2
_ACTOR_RATE, _CRITIC_RATE = 6e-4, 1e-3
_USUAL_FAN_IN = 150  # Of all layers. With fewer inputs, a step moves the outputs less.
_LAST_RATE, _LAST_CRITIC_RATE = 0.1, 0.35  # The rates fall to these shares by the budget's end.
# Under less noise than this, a step of the same size changes the chances more. So the actor's rate
# shrinks with the noise, down to a share.
_FULL_NOISE, _NARROWEST = 0.5, 0.3
_ENTROPY = 0.01  # The first bonus for the entropy of discrete choices, which falls to none.
_BOUND_PENALTY = 0.01  # Beyond a Box's bounds, noise changes nothing and so teaches nothing.
_LARGEST_LOG_RATIO = 3.0
# Long episodes are cut at first, since many starts teach more than a few. The cut moves out by a
# step for so many that are taken.
_FIRST_HORIZON, _STEPS_PER_EXTENSION = 250, 150


class PPOSettings(NamedTuple):
    """What a run's plan chooses.

    Attributes
    ----------
    batch : int
        The steps between updates.
    noise : float
        The first deviation of a Box's actions, where 1 reaches from the middle to a bound.
    noise_rate : float
        Adam's rate for the log of that deviation.
    discount, trace : float
        Gamma and lambda of generalized advantage estimation.
    """

    batch: int
    noise: float
    noise_rate: float
    discount: float
    trace: float


class PPO(StepLearner):
    """Trains a `Dense` network. Its answer acts without noise."""

    name = "ppo"

    def __init__(
        self, context: Context, first: Policy, settings: PPOSettings, *, normalize: bool
    ) -> None:
        super().__init__(context)
        assert isinstance(first.network, Dense)
        self._policy, self._settings, self._normalize = first, settings, normalize
        self._distribution = ActionDistribution(first.actions)
        self._actor = Trainable(first.network, first.weights)
        fan_in = sum(n_inputs for _, n_inputs in first.network.blocks())
        self._rate = _ACTOR_RATE * math.sqrt(_USUAL_FAN_IN / fan_in)
        self._log_noise = Adam(np.full(len(self._distribution.amounts), np.log(settings.noise)))
        self._critic = Critic(first.observations.size, context.budget.horizon, context.rng)
        self._normalizer = first.normalizer  # The critic's, which the policy may do without.
        self._seed = int(context.rng.integers(2**63))

    def ask(self) -> list[Episode]:
        policy, longest = self._policy, self._context.budget.horizon
        horizon = min(_FIRST_HORIZON + self._steps // _STEPS_PER_EXTENSION, longest)
        noise = np.ones(policy.actions.size)
        noise[self._distribution.amounts] = np.exp(self._log_noise.parameters)
        seeds = self._seeds_for(self._settings.batch, horizon, policy.observations.size)
        return [Episode(policy, seed, horizon, noise) for seed in seeds]

    def policy(self) -> Policy:
        return self._policy

    def state(self) -> State:
        n, mean, scale = self._normalizer
        copies = {name: vector.copy() for name, vector in self._vectors().items()}
        return copies | {"normalizer": np.concatenate([[n], mean, scale])}

    def restore(self, state: State) -> None:
        for name, vector in self._vectors().items():
            vector[:] = state[name]
        n, moments = state["normalizer"][0], state["normalizer"][1:]
        self._normalizer = Normalizer(int(n), *moments.reshape(2, self._policy.observations.size))
        self._publish()

    def _learn(self, played: BatchResult) -> None:
        steps, lasts, terminal = joined(played.rollouts)
        distribution, earlier = self._distribution, self._policy.normalizer
        taken = distribution.taken(steps.outputs, steps.masks)
        inputs = _standardized(steps.centred, earlier.mean, earlier)
        noise = self._log_noise.parameters
        log_chances = distribution.likelihood(self._actor.forward(inputs), noise, taken).log
        self._normalizer = self._normalizer.including(
            played.seen, self._policy.observations.categorical
        )
        standard = _standardized(steps.centred, earlier.mean, self._normalizer)
        left = 1 - min(self._context.clock(), 1)
        rng = np.random.default_rng([self._seed, self._steps])
        returns = Returns(
            steps.rewards, lasts, terminal, self._settings.discount, self._settings.trace
        )
        rate = _CRITIC_RATE * _falling(left, _LAST_CRITIC_RATE)
        advantages = self._critic.learn(standard, returns, rate, rng)
        if spread := advantages.std():
            advantages = ((advantages - advantages.mean()) / spread).astype(np.float32)
            inputs = standard if self._normalize else inputs
            self._improve(inputs, taken, log_chances, advantages, left, rng)
        self._publish()

    def _improve(
        self,
        inputs: Floats,
        taken: Taken,
        log_chances: Floats,
        advantages: Array,
        left: float,
        rng: Generator,
    ) -> None:
        """Descend the clipped surrogate loss, when a share of the budget is left."""
        distribution, actor, noise = self._distribution, self._actor, self._log_noise
        rate = _falling(left, _LAST_RATE)
        width = np.exp(noise.parameters).mean() / _FULL_NOISE if len(noise.parameters) else 1
        actor_rate = self._rate * rate * float(np.clip(width, _NARROWEST, 1))
        penalty = np.zeros(self._policy.actions.size, np.float32)
        penalty[distribution.bounded] = _BOUND_PENALTY
        for _ in range(_EPOCHS):
            for rows in minibatches(len(inputs), _MINIBATCH, rng):
                outputs, advantage = actor.forward(inputs.take(rows, axis=0)), advantages[rows]
                now = distribution.likelihood(outputs, noise.parameters, taken.rows(rows))
                ratio = np.exp(np.minimum(now.log - log_chances[rows], _LARGEST_LOG_RATIO))
                pull = advantage * ratio * ((ratio - 1) * np.sign(advantage) <= _CLIP)
                slopes = penalty * (outputs - outputs.clip(-1, 1)) - pull[:, None] * now.by_outputs
                if now.entropy_slopes is not None:
                    slopes -= _ENTROPY * left * now.entropy_slopes
                actor.backward(slopes / len(rows))
                actor.adam.step(actor_rate)
                noise.gradient[:] = -(pull @ now.by_log_noise) / len(rows)
                noise.step(self._settings.noise_rate * rate)

    def _publish(self) -> None:
        normalizer = self._normalizer if self._normalize else self._policy.normalizer
        weights = self._actor.adam.parameters.astype(float)
        self._policy = replace(self._policy, weights=weights, normalizer=normalizer)

    def _vectors(self) -> State:
        return {
            "actor": self._actor.adam.state,
            "noise": self._log_noise.state,
            "critic": self._critic.network.adam.state,
            "units": self._critic.units,
        }


def _falling(left: float, last: float) -> float:
    return last + (1 - last) * left


def _standardized(centred: Floats, centre: Array, normalizer: Normalizer) -> Floats:
    """Give a network's inputs, from observations less any centre."""
    inputs = centred + (centre - normalizer.mean).astype(np.float32)
    inputs *= normalizer.scale.astype(np.float32)
    return inputs.clip(-normalizer.limit, normalizer.limit, out=inputs)
