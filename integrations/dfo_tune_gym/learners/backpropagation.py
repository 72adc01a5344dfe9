"""A dense network's gradient, and Adam's steps along it."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from dfo_tune.types import Array, Indices
from dfo_tune_gym.policies.networks import ACTIVATIONS, Dense
from dfo_tune_gym.rollouts.trajectories import Floats

# Each activation's derivative, from its own result.
_SLOPES: dict[str, Callable[[Floats], np.ndarray]] = {
    "relu": lambda y: y > 0,
    "tanh": lambda y: 1 - y * y,
}
_MOMENTUM, _SMOOTHING, _FLOOR = 0.9, 0.998, 1e-7  # Adam's beta 1, beta 2 and epsilon.
_SPIKE, _LENGTH_RATE = 2.0, 0.02  # A gradient is cut to this many times its usual length.


class Adam:
    """Steps on some parameters, in place (Kingma and Ba 2015).

    Attributes
    ----------
    state : ndarray
        The parameters, both moments, the number of steps and the usual length of a gradient.
    parameters, gradient : ndarray
        The caller fills the gradient before each step.
    """

    def __init__(self, start: Array) -> None:
        self.state = np.zeros(3 * len(start) + 2, np.float32)
        self.parameters, self._mean, self._square = self.state[:-2].reshape(3, -1)
        self.parameters[:], self.gradient = start, np.zeros(len(start), np.float32)

    def step(self, rate: float) -> None:
        gradient, (n, usual) = self.gradient, self.state[-2:].tolist()
        length = math.sqrt(gradient @ gradient)
        if not 0 < length < math.inf:
            return
        allowed = min(length, _SPIKE * usual) if n else length
        gradient *= allowed / length
        n += 1
        self.state[-2:] = n, usual + max(_LENGTH_RATE, 1 / n) * (allowed - usual)
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += (1 - _SMOOTHING) * (gradient * gradient - self._square)
        rate *= math.sqrt(1 - _SMOOTHING**n) / (1 - _MOMENTUM**n)
        self.parameters -= rate * self._mean / (np.sqrt(self._square) + _FLOOR)


class Trainable:
    """A dense network with weights of its own, which learn from the gradient at its outputs.

    Attributes
    ----------
    layers : list
        Views of each layer's matrix and bias.
    """

    def __init__(self, network: Dense, weights: Array) -> None:
        self.adam, self._network = Adam(weights), network
        self.layers, self._gradients = (
            [(matrix[0], bias[0, 0]) for matrix, bias in network.layers(flat[None])]
            for flat in (self.adam.parameters, self.adam.gradient)
        )
        self._passed: list[tuple[Floats, Floats]] = []  # What each layer last read and gave.

    def forward(self, inputs: Floats) -> Floats:
        x, self._passed = inputs, []
        for (matrix, bias), name in zip(self.layers, self._network.activations, strict=True):
            if self._network.shortcut and matrix is self.layers[-1][0]:
                x = np.concatenate([x, inputs], axis=1)
            sums = x @ matrix
            sums += bias
            self._passed.append((x, x := ACTIVATIONS[name](sums)))
        return x

    def backward(self, slopes: Floats) -> None:
        """Fill the gradient, from a loss's slopes at the outputs of the last `forward`."""
        ones = np.ones(len(slopes), np.float32)  # A product is quicker than a sum over rows.
        for i in reversed(range(len(self.layers))):
            (read, gave), (of_matrix, of_bias) = self._passed[i], self._gradients[i]
            if slope := _SLOPES.get(self._network.activations[i]):
                slopes = slopes * slope(gave)
            np.matmul(read.T, slopes, out=of_matrix)
            np.matmul(ones, slopes, out=of_bias)
            if i:  # `dot` is quicker than `@` for a layer with one output.
                slopes = np.dot(slopes, self.layers[i][0][: self._network.sizes[i]].T)


def minibatches(n: int, size: int, rng: Generator) -> Iterator[Indices]:
    """Split the numbers below n at random into equal parts of about some size."""
    return iter(np.array_split(rng.permutation(n), max(round(n / size), 1)))
