"""A whole policy as a torch module, which `torch.export` and ONNX can take further."""

import warnings
from operator import itemgetter
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dfo_tune.types import Array
from dfo_tune_gym.policies.actions import (
    Actions,
    Amounts,
    ArrayActions,
    Choices,
    CompositeActions,
    Switches,
    observed_mask,
    spans,
)
from dfo_tune_gym.policies.actor import MASK_MISSING, Actor
from dfo_tune_gym.policies.modules import Module
from dfo_tune_gym.policies.networks import Dense, Table
from dfo_tune_gym.policies.observations import Part

_BOX_ARRAYS = "middle", "reach", "low", "high"
_LAYERS = {"identity": nn.Identity, "relu": nn.ReLU, "tanh": nn.Tanh}


class TorchPolicy(nn.Module):
    """Maps observations, or a batch of them, to actions.

    A mask takes any form that the policy does. Only a tensor becomes an input of an exported graph.

    Attributes
    ----------
    network : torch.nn.Module
        The part between the normalizer and the choice of actions.
    """

    mean: Tensor
    scale: Tensor

    def __init__(self, policy: Actor) -> None:
        super().__init__()
        self._parts, self._actions = policy.observations.parts, policy.actions
        self._limit, self._masked = policy.normalizer.limit, policy.masked
        self._observed_mask = observed_mask(policy.observations, policy.actions)
        if isinstance(network := policy.network, Module):
            self.network, self._shape = network.with_weights(policy.weights), network.shape
        elif isinstance(network, Table):
            self.network, self._shape = _Table(network, policy.weights), network.offsets.shape
        else:
            assert isinstance(network, Dense)
            self.network, self._shape = _Dense(network, policy.weights), network.sizes[:1]
        arrays = {"mean": policy.normalizer.mean, "scale": policy.normalizer.scale}
        if any(isinstance(leaf, Amounts) for leaf in policy.actions.leaves()):
            arrays |= {name: _by_output(policy.actions, name) for name in _BOX_ARRAYS}
        for name, array in arrays.items():
            self.register_buffer(name, torch.tensor(array).to(next(self.parameters()).dtype))
        self.eval()

    def forward(self, observation: Any, action_mask: Any = None) -> Any:
        first = self._parts[0]
        single = torch.as_tensor(first.pick(observation)).ndim == len(first.shape)
        rows = torch.cat([self._rows(part, observation) for part in self._parts], dim=1)
        inputs = ((rows - self.mean) * self.scale).clamp(-self._limit, self._limit)
        outputs = self.network(inputs.reshape(-1, *self._shape)).reshape(-1, self._actions.size)
        allowed = None if self._observed_mask is None else rows[:, self._observed_mask] > 0
        if action_mask is not None:
            given = self._read_mask(action_mask, None if single else rows.shape[0])
            allowed = given if allowed is None else allowed & given
        elif self._masked:
            warnings.warn(MASK_MISSING, stacklevel=2)
        actions = self._act(self._actions, outputs, allowed, 0)
        return self._actions.map(itemgetter(0), actions) if single else actions

    def _rows(self, part: Part, observation: Any) -> Tensor:
        values = torch.as_tensor(part.pick(observation), device=self.mean.device)
        values = values.reshape(-1, int(np.prod(part.shape)))
        if part.counts is None or part.starts is None:
            return values.to(self.mean.dtype)
        levels = zip(values.long().T, part.starts.tolist(), part.counts.tolist(), strict=True)
        columns = [nn.functional.one_hot(level - start, n) for level, start, n in levels]
        return torch.cat(columns, dim=1).to(self.mean.dtype)

    def _read_mask(self, mask: Any, n_rows: int | None) -> Tensor:
        actions = self._actions
        if isinstance(mask, Tensor):
            per_row = n_rows is not None and mask.ndim > 1 and mask.shape[0] == n_rows
            flat = mask.flatten(1) if per_row else mask.reshape(1, -1)
            if flat.shape[1] == actions.n_options:
                return flat != 0
            coded = isinstance(actions, Switches) and mask.dtype != torch.bool
            if coded and flat.shape[1] == actions.size:
                return torch.stack([flat != 1, flat != 0], dim=2).flatten(1)
        return torch.as_tensor(actions.read_argument(mask, n_rows), device=self.mean.device)

    def _act(self, actions: Actions, outputs: Tensor, allowed: Tensor | None, start: int) -> Any:
        """Give the actions of a space whose outputs begin at some place among them all."""
        if isinstance(actions, CompositeActions):
            return actions.assemble(
                [
                    self._act(
                        part,
                        outputs[:, columns],
                        None if allowed is None else allowed[:, options],
                        start + columns.start,
                    )
                    for part, columns, options in spans(actions.parts.values())
                ]
            )
        assert isinstance(actions, ArrayActions)
        if isinstance(actions, Amounts):
            own = slice(start, start + actions.size)
            middle, reach, low, high = (getattr(self, name)[own] for name in _BOX_ARRAYS)
            chosen = (outputs * reach + middle).clamp(low, high)
            chosen = chosen.round() if actions.whole else chosen
        elif isinstance(actions, Choices):
            chosen = _choose(actions, outputs, allowed)
        elif allowed is None:
            chosen = outputs > 0
        else:
            chosen = allowed[:, 1::2] & (~allowed[:, 0::2] | (outputs > 0))
        return chosen.to(getattr(torch, actions.dtype.name)).reshape(actions.shape)


def _choose(actions: Choices, outputs: Tensor, allowed: Tensor | None) -> Tensor:
    if allowed is not None:
        lowest = torch.finfo(outputs.dtype).min
        outputs = torch.where(allowed, outputs.clamp(min=lowest), -torch.inf)
    groups = zip(outputs.split(actions.counts, 1), actions.starts.tolist(), strict=True)  # type: ignore[no-untyped-call]
    return torch.stack([group.argmax(1) + start for group, start in groups], dim=1)


def _by_output(actions: Actions, name: str) -> Array:
    """Join an array of each Box, with zeros for the outputs of other spaces."""
    return np.concatenate([getattr(leaf, name, np.zeros(leaf.size)) for leaf in actions.leaves()])


class _Table(nn.Module):
    offsets: Tensor

    def __init__(self, network: Table, weights: Array) -> None:
        super().__init__()
        self.rows = nn.Parameter(torch.tensor(weights).float().reshape(-1, network.n_outputs))
        self.register_buffer("offsets", torch.tensor(network.offsets).long())

    def forward(self, inputs: Tensor) -> Tensor:
        return self.rows[(inputs.long() * self.offsets).sum(dim=1)]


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
