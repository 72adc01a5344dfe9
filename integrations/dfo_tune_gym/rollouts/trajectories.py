"""Exploration in action space, and the record of each step from which a learner learns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dfo_tune.types import Array, Indices
from dfo_tune_gym.policies.actions import Actions, Amounts, Choices, Masks, Switches

Floats = NDArray[np.float32]  # Gradients need no more digits, and take half the time in these.

# Under Gumbel noise the greatest output is a draw from their softmax. Logistic noise does the
# same for a switch.
_NOISE = {Amounts: Generator.normal, Choices: Generator.gumbel, Switches: Generator.logistic}
_DRAWN_AHEAD = 64  # Steps. Drawing for the whole horizon would be wasted on a short episode.


class Trajectory(NamedTuple):
    """An episode, with a row for each step.

    It leaves out the last observation, which an autoreset may have replaced.

    Attributes
    ----------
    centred : ndarray
        The observations, less the mean of the policy's normalizer.
    outputs : ndarray
        The network's outputs with their noise, which became the actions.
    """

    centred: Floats
    outputs: Floats
    masks: Masks
    rewards: Array


class Explorer:
    """Adds noise to the outputs of episodes that run in lock-step, and records their steps.

    An episode's noise comes from its seed, and so is the same whichever others run beside it.
    """

    def __init__(
        self, actions: Actions, seeds: Sequence[int], scales: Sequence[Array | None]
    ) -> None:
        self._leaves, self._scales = actions.leaves(), scales
        self._rngs = {
            i: np.random.default_rng([seed, 1])  # The environment has the stream of the seed alone.
            for i, seed in enumerate(seeds)
            if scales[i] is not None
        }
        self._noise = np.zeros((_DRAWN_AHEAD, len(seeds), actions.size))
        self._unmasked = np.ones((len(seeds), actions.n_options), bool)
        self._steps: list[tuple[Any, ...]] = []

    def perturb(self, outputs: Array, running: Indices) -> Array:
        if not (place := len(self._steps) % _DRAWN_AHEAD):
            for i in self._rngs.keys() & running.tolist():
                self._noise[:, i] = self._draw(self._rngs[i]) * self._scales[i]
        return outputs + self._noise[place].take(running, axis=0)

    def record(
        self, running: Indices, centred: Array, outputs: Array, masks: Masks | None, rewards: Any
    ) -> None:
        masks = self._unmasked[: len(running)] if masks is None else masks
        rewards = np.array(rewards, float)
        self._steps.append((running, centred.astype(np.float32), outputs, masks, rewards))

    def trajectories(self) -> list[Trajectory | None]:
        """Give each episode's steps, or None if it had no noise."""
        episodes, centred, outputs, *rest = map(np.concatenate, zip(*self._steps, strict=True))
        columns = centred, outputs.astype(np.float32), *rest
        rows = np.split(episodes.argsort(kind="stable"), np.bincount(episodes).cumsum()[:-1])
        return [
            Trajectory(*(column[own] for column in columns)) if i in self._rngs else None
            for i, own in enumerate(rows)
        ]

    def _draw(self, rng: Generator) -> Array:
        parts = [_NOISE[type(leaf)](rng, size=(_DRAWN_AHEAD, leaf.size)) for leaf in self._leaves]
        return np.concatenate(parts, axis=1)
