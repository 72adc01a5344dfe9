"""Batched inference for episodes that run in lock-step."""

from collections.abc import Sequence

import numpy as np

from dfo_tune.types import Array, Indices
from dfo_tune_gym.policies.actor import Actor

_WEIGHTS_PER_GROUP = 1000  # With more for each distinct policy, copies cost more than a loop.


class PolicyBatch:
    """Policies that act at once, each on its own row of observations."""

    def __init__(self, policies: Sequence[Actor]) -> None:
        normalizers = [policy.normalizer for policy in policies]
        n_inputs = len(normalizers[0].mean)
        self.means = np.array([each.mean for each in normalizers])
        self._scales = np.array([each.scale for each in normalizers])
        self._highs = np.array([[each.limit] for each in normalizers]).repeat(n_inputs, axis=1)
        self._lows = -self._highs
        self._networks = _Grouped(policies) if _Grouped.suits(policies) else _Stacked(policies)

    def keep(self, rows: Indices) -> None:
        self.means, self._scales = self.means[rows], self._scales[rows]
        self._lows, self._highs = self._lows[rows], self._highs[rows]
        self._networks.keep(rows)

    def outputs(self, centred: Array) -> Array:
        """Run the networks on observations from which `means` have been taken."""
        inputs = np.minimum(np.maximum(centred * self._scales, self._lows), self._highs)
        return self._networks.forward(inputs)


class _Stacked:
    """One network, with a row of weights for each row of inputs."""

    def __init__(self, policies: Sequence[Actor]) -> None:
        self._network = policies[0].network
        self._weights = np.array([policy.weights for policy in policies])
        self.forward = self._network.bind(self._weights)

    def keep(self, rows: Indices) -> None:
        self._weights = self._weights[rows]
        self.forward = self._network.bind(self._weights)


class _Grouped:
    """A few policies, each of which runs on all of its rows at once. No weights are copied."""

    def __init__(self, policies: Sequence[Actor]) -> None:
        distinct = {policy: i for i, policy in enumerate(dict.fromkeys(policies))}
        self._forwards = [policy.network.bind(policy.weights[None]) for policy in distinct]
        self._owners = np.array([distinct[policy] for policy in policies])
        self._n_outputs = policies[0].actions.size
        self.keep(np.arange(len(policies)))

    @staticmethod
    def suits(policies: Sequence[Actor]) -> bool:
        distinct, network = set(policies), policies[0].network
        mixed = any(each.network is not network and each.network != network for each in distinct)
        return mixed or len(distinct) == 1 or len(distinct) * _WEIGHTS_PER_GROUP < network.size

    def keep(self, rows: Indices) -> None:
        self._owners = owners = self._owners[rows]
        self._groups = [(self._forwards[i], owners == i) for i in set(owners.tolist())]

    def forward(self, inputs: Array) -> Array:
        if len(self._groups) == 1:
            return self._groups[0][0](inputs)
        outputs = np.empty((len(inputs), self._n_outputs))
        for forward, rows in self._groups:
            outputs[rows] = forward(inputs[rows])
        return outputs
