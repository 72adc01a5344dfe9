"""The value baseline, and each step's advantage over it (Schulman and others 2016)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from dfo_tune.types import Array, Indices, Mask
from dfo_tune_gym.learners.backpropagation import Trainable, minibatches
from dfo_tune_gym.policies.networks import Dense
from dfo_tune_gym.rollouts.trajectories import Floats

_WIDTHS, _INPUTS_FOR_WIDER = (64, 128), 16
_ROUNDS, _EPOCHS, _MINIBATCH = 3, 2, 256  # Each round computes its targets anew.
_TIME_RANGE = 4  # As an input, the time then varies as much as a standardized one.
_UNIT_RATE = 0.1  # The weight of a batch in the running mean and variance of the targets.


class Returns(NamedTuple):
    """The rewards of episodes that stand end to end, and how later ones count.

    Attributes
    ----------
    lasts, terminal : ndarray
        The row of each episode's last step, and whether the task ended it.
    discount, trace : float
        Gamma and lambda of generalized advantage estimation.
    """

    rewards: Array
    lasts: Indices
    terminal: Mask
    discount: float
    trace: float

    def times(self) -> Indices:
        """Give each step's place in its episode."""
        lengths = np.diff(self.lasts, prepend=-1)
        return np.arange(len(self.rewards)) - (self.lasts + 1 - lengths).repeat(lengths)

    def advantages(self, values: Array) -> Array:
        """An episode that a limit cut goes on with the value of its last recorded state."""
        following = np.roll(values, -1)
        following[self.lasts] = np.where(self.terminal, 0, values[self.lasts])
        errors = self.rewards + self.discount * following - values
        decay = self.discount * self.trace
        # One filter runs through all episodes, and what it carried across their ends is removed.
        sums = lfilter([1], [1, -decay], errors[::-1])[::-1]
        nexts = (self.lasts + 1).repeat(np.diff(self.lasts, prepend=-1))
        return sums - np.append(sums, 0)[nexts] * decay ** (nexts - np.arange(len(sums)))


class Critic:
    """Predicts the discounted return from a state and the time, at which a task may end.

    Its network learns standardized values, and is adjusted when their units change, as in Pop-Art
    (van Hasselt and others 2016). So the units of the rewards do not matter.

    Attributes
    ----------
    units : ndarray
        The mean and the deviation of the values.
    """

    def __init__(self, n_inputs: int, horizon: int, rng: Generator) -> None:
        width, self._horizon = _WIDTHS[n_inputs >= _INPUTS_FOR_WIDER], horizon
        network = Dense((n_inputs + 1, width, width, 1), ("relu", "relu", "identity"))
        self.network = Trainable(network, network.initial_weights(rng, gain=1.0))
        self.units = np.zeros(2)

    def learn(self, inputs: Floats, returns: Returns, rate: float, rng: Generator) -> Array:
        """Fit a batch, and give its advantages over the values that were predicted before.

        For the first batch there were none, and the fitted ones serve.
        """
        first, times = not self.units[1], _TIME_RANGE * (returns.times() / self._horizon - 0.5)
        inputs = np.column_stack([inputs, times.astype(np.float32)])
        advantages, targets = self._estimate(inputs, returns)
        self._rescale(targets)
        mean, deviation = self.units
        for i in range(_ROUNDS):
            targets = self._estimate(inputs, returns)[1] if i else targets
            wanted = ((targets - mean) / deviation).astype(np.float32)[:, None]
            for _ in range(_EPOCHS):
                for rows in minibatches(len(inputs), _MINIBATCH, rng):
                    errors = self.network.forward(inputs.take(rows, axis=0)) - wanted[rows]
                    self.network.backward(errors / len(rows))
                    self.network.adam.step(rate)
        return self._estimate(inputs, returns)[0] if first else advantages

    def _estimate(self, inputs: Floats, returns: Returns) -> tuple[Array, Array]:
        values = self.units[0] + self.units[1] * self.network.forward(inputs)[:, 0]
        advantages = returns.advantages(values)
        return advantages, values + advantages

    def _rescale(self, targets: Array) -> None:
        mean, deviation = self.units
        rate = _UNIT_RATE if deviation else 1.0
        shift = rate * (targets.mean() - mean)
        variance = (1 - rate) * deviation**2 + rate * np.mean((targets - mean) ** 2) - shift**2
        self.units[:] = mean + shift, math.sqrt(max(variance, 0)) or deviation or 1.0
        if deviation:
            matrix, bias = self.network.layers[-1]
            matrix *= deviation / self.units[1]
            bias[:] = (bias * deviation - shift) / self.units[1]
