"""A whole policy as a torch module, which `torch.export` and ONNX can take further."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dfo_tune.types import Array
from dfo_tune_gym.actions import Amounts, Choices
from dfo_tune_gym.modules import Module
from dfo_tune_gym.networks import Dense
from dfo_tune_gym.observations import Part
from dfo_tune_gym.policy import Policy

_LAYERS = {"identity": nn.Identity, "relu": nn.ReLU, "tanh": nn.Tanh}


class TorchPolicy(nn.Module):
    """Maps observations, or a batch of them, to actions.

    Attributes
    ----------
    network : torch.nn.Module
        The part between the normalizer and the choice of actions.
    """

    mean: Tensor
    scale: Tensor
    middle: Tensor
    reach: Tensor
    low: Tensor
    high: Tensor

    def __init__(self, policy: Policy) -> None:
        super().__init__()
        self._parts, self._actions = policy.observations.parts, policy.actions
        self._limit = policy.normalizer.limit
        if isinstance(network := policy.network, Module):
            self.network, self._shape = network.with_weights(policy.weights), network.shape
        else:
            assert isinstance(network, Dense)
            self.network, self._shape = _Dense(network, policy.weights), network.sizes[:1]
        arrays = {"mean": policy.normalizer.mean, "scale": policy.normalizer.scale}
        if isinstance(policy.actions, Amounts):
            arrays |= {k: getattr(policy.actions, k) for k in ("middle", "reach", "low", "high")}
        for name, array in arrays.items():
            self.register_buffer(name, torch.tensor(array).to(next(self.parameters()).dtype))
        self.eval()

    def forward(self, observation: Any) -> Tensor:
        first = self._parts[0]
        single = torch.as_tensor(first.pick(observation)).ndim == len(first.shape)
        rows = torch.cat([self._rows(part, observation) for part in self._parts], dim=1)
        inputs = ((rows - self.mean) * self.scale).clamp(-self._limit, self._limit)
        outputs = self.network(inputs.reshape(-1, *self._shape)).reshape(-1, self._actions.size)
        dtype = getattr(torch, self._actions.dtype.name)
        actions = self._choose(outputs).to(dtype).reshape(self._actions.shape)
        return actions[0] if single else actions

    def _rows(self, part: Part, observation: Any) -> Tensor:
        values = torch.as_tensor(part.pick(observation), device=self.mean.device)
        values = values.reshape(-1, int(np.prod(part.shape)))
        if part.counts is None or part.starts is None:
            return values.to(self.mean.dtype)
        levels = zip(values.long().T, part.starts.tolist(), part.counts.tolist(), strict=True)
        columns = [nn.functional.one_hot(level - start, n) for level, start, n in levels]
        return torch.cat(columns, dim=1).to(self.mean.dtype)

    def _choose(self, outputs: Tensor) -> Tensor:
        if isinstance(actions := self._actions, Amounts):
            amounts = (outputs * self.reach + self.middle).clamp(self.low, self.high)
            return amounts.round() if actions.whole else amounts
        if isinstance(actions, Choices):
            groups = zip(outputs.split(actions.counts, 1), actions.starts.tolist(), strict=True)  # type: ignore[no-untyped-call]
            return torch.stack([group.argmax(1) + start for group, start in groups], dim=1)
        return outputs > 0


class _Dense(nn.Module):
    def __init__(self, network: Dense, weights: Array) -> None:
        super().__init__()
        steps: list[nn.Module] = []
        layers = zip(network.layers(weights[None]), network.activations, strict=True)
        for (matrix, bias), activation in layers:
            _, inputs, outputs = matrix.shape
            linear = nn.Linear(inputs, outputs, device="meta")  # Spares the global generator.
            linear.weight = nn.Parameter(torch.tensor(matrix[0].T.copy()).float())
            linear.bias = nn.Parameter(torch.tensor(bias[0, 0]).float())
            steps += [linear, _LAYERS[activation]()]
        self.hidden, self.last = nn.Sequential(*steps[:-2]), nn.Sequential(*steps[-2:])
        self._shortcut = network.shortcut

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = self.hidden(inputs)
        return self.last(torch.cat([hidden, inputs], dim=1) if self._shortcut else hidden)
