"""The shapes of policies. A network holds no weights, so many policies can share one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dfo_tune.types import Array, Indices
from dfo_tune_gym.policies.observations import Description, column_levels

Forward = Callable[[Array], Array]

ACTIVATIONS: dict[str, Callable[[NDArray[Any]], NDArray[Any]]] = {
    "identity": lambda x: x,
    "relu": lambda x: np.maximum(x, 0),
    "tanh": np.tanh,
}
_FIRST_GAIN = 3.0  # Units that start in their linear range would only repeat the shortcut.


class Network(ABC):
    """A map from a vector of weights and a row of inputs to a row of outputs."""

    @abstractmethod
    def blocks(self) -> list[tuple[int, int]]:
        """Give the length of each stretch of the weights, and the inputs that its units have."""

    @abstractmethod
    def bind(self, weights: Array) -> Forward:
        """Give the function of a batch in which each row of inputs has its own row of weights.

        A single row of weights serves all. A row's result must not depend on the others, to the
        last bit, or a run would depend on how its episodes are shared among workers.
        """

    @abstractmethod
    def describe(self) -> Description:
        """Give plain data that identifies it."""

    @abstractmethod
    def summary(self) -> str:
        """Name it for a person."""

    @property
    def size(self) -> int:
        return sum(length for length, _ in self.blocks())

    def scales(self) -> Array:
        """Give the deviation of each weight that moves its unit's sum by about one."""
        lengths, inputs = zip(*self.blocks(), strict=True)
        return np.repeat(1 / np.sqrt(inputs), lengths)


@dataclass(frozen=True)
class Dense(Network):
    """Fully connected layers. Each is stored as a matrix of a row for each input, then its bias.

    With `shortcut`, the last layer reads the network's inputs too, after the hidden units.
    """

    sizes: tuple[int, ...]
    activations: tuple[str, ...]
    shortcut: bool = False

    def __post_init__(self) -> None:
        known = all(name in ACTIVATIONS for name in self.activations)
        whole = all(isinstance(size, int) and size > 0 for size in self.sizes)
        if not (known and whole and len(self.sizes) == len(self.activations) + 1 > 1):
            raise ValueError(f"There is no such network as {self}.")

    @cached_property
    def shapes(self) -> list[tuple[int, int]]:
        *hidden, (inputs, outputs) = pairwise(self.sizes)
        return [*hidden, (inputs + self.shortcut * self.sizes[0], outputs)]

    def blocks(self) -> list[tuple[int, int]]:
        return [((inputs + 1) * outputs, inputs + 1) for inputs, outputs in self.shapes]

    def layers(self, weights: NDArray[Any]) -> list[tuple[NDArray[Any], NDArray[Any]]]:
        """Give views of each layer's matrices and biases, for some rows of weights."""
        layers, start = [], 0
        for inputs, outputs in self.shapes:
            end = start + (inputs + 1) * outputs
            block = weights[:, start:end].reshape(-1, inputs + 1, outputs)
            layers.append((block[:, :-1], block[:, -1:]))
            start = end
        return layers

    def bind(self, weights: Array) -> Forward:
        activations = [ACTIVATIONS[name] for name in self.activations]
        *hidden, ((matrix, bias), finish) = zip(self.layers(weights), activations, strict=True)

        def forward(inputs: Array) -> Array:
            x = first = inputs[:, None]
            for (hidden_matrix, hidden_bias), activate in hidden:
                x = activate(x @ hidden_matrix + hidden_bias)
            if self.shortcut:
                x = np.concatenate([x, first], axis=2)
            return finish(x @ matrix + bias)[:, 0]

        return forward

    def describe(self) -> Description:
        return asdict(self)

    def summary(self) -> str:
        return f"MLP {'-'.join(map(str, self.sizes))}" if len(self.sizes) > 2 else "linear"

    def initial_weights(self, rng: Generator, gain: float = _FIRST_GAIN) -> Array:
        """Draw the hidden layers. The last is zero, so that the first actions are neutral."""
        weights = rng.standard_normal(self.size) * self.scales()
        weights[: self.blocks()[0][0]] *= gain
        weights[-self.blocks()[-1][0] :] = 0
        return weights


@dataclass(frozen=True)
class Table(Network):
    """A row of outputs for each state. A state is a combination of one-hot categories."""

    counts: tuple[int, ...]
    n_outputs: int

    @property
    def n_states(self) -> int:
        return math.prod(self.counts)

    @cached_property
    def offsets(self) -> Array:
        """What each input adds to the state's number. The last category varies fastest."""
        strides = self.n_states // np.cumprod(self.counts)
        return column_levels(self.counts) * strides.repeat(self.counts)

    def states(self, inputs: NDArray[Any]) -> Indices:
        return (inputs @ self.offsets).astype(np.intp)

    def blocks(self) -> list[tuple[int, int]]:
        return [(self.n_states * self.n_outputs, 1)]

    def bind(self, weights: Array) -> Forward:
        tables, own = weights.reshape(len(weights), -1, self.n_outputs), np.arange(len(weights))
        return lambda inputs: tables[own, self.states(inputs)]

    def describe(self) -> Description:
        return asdict(self)

    def summary(self) -> str:
        return f"table of {self.n_states:,} states"


def perceptron(inputs: int, hidden: tuple[int, ...], outputs: int) -> Dense:
    """Make a linear network, to which any hidden layers add a correction."""
    activations = ("tanh",) * len(hidden) + ("identity",)
    return Dense((inputs, *hidden, outputs), activations, shortcut=bool(hidden))
