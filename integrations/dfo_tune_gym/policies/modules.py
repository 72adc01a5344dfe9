"""A user's torch module as a network."""

import hashlib
import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import fx, nn

from dfo_tune.types import Array
from dfo_tune_gym.policies.networks import Dense, Forward, Network
from dfo_tune_gym.policies.observations import Description, Observations

# A step of a traced module, by its class, its function or its method's name.
_ACTIVATIONS: dict[Any, str] = {
    **dict.fromkeys([nn.Tanh, torch.tanh, "tanh"], "tanh"),
    **dict.fromkeys([nn.ReLU, torch.relu, nn.functional.relu, "relu"], "relu"),
}
_IDLE = nn.Identity, nn.Dropout, nn.Flatten  # In evaluation mode, on rows.
_PROBES = 4


@contextmanager
def plain_modes() -> Iterator[None]:
    """Leave the caller's modes and default device, which workers do not share.

    Autocast would reuse the first policy's weights for all, from its cache. Without gradients, a
    copy of a scripted module would have none to train.
    """
    with ExitStack() as stack:
        if torch.is_inference_mode_enabled():
            stack.enter_context(torch.inference_mode(False))
        if torch.empty(0).device.type != "cpu":
            stack.enter_context(torch.device("cpu"))
        if torch.is_autocast_enabled("cpu"):
            stack.enter_context(torch.autocast("cpu", enabled=False))
        with torch.enable_grad():
            yield


def _has_other_modes() -> bool:
    """Say whether a forward pass needs `plain_modes`, which takes as long as a small layer."""
    autocasts = torch.is_autocast_enabled("cpu")
    return autocasts or torch.is_inference_mode_enabled() or not torch.empty(0).is_cpu


@plain_modes()
def adopt(module: nn.Module, observations: Observations, n_outputs: int) -> tuple[Network, Array]:
    """Give a module's network and weights. A chain of plain layers is run in NumPy instead."""
    network = Module(module, observations)
    if not network.size:
        raise ValueError("The module has no parameter that requires a gradient, so none to train.")
    weights = _flatten(network.trainable(network.module))
    probes = np.random.default_rng(0).standard_normal((_PROBES, observations.size))
    try:
        with torch.random.fork_rng(devices=[]):
            forward = network.bind_unchecked(weights[None])
            outputs, again = forward(probes), forward(probes)
    except (RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"The module must take a tensor of shape {('batch', *network.shape)} and return one "
            f"tensor, but: {error}"
        ) from error
    if outputs.shape[1] != n_outputs:
        raise ValueError(
            f"The module gives {outputs.shape[1]} outputs, but the actions need {n_outputs}: one "
            "for each number or switch, and one for each option of a discrete choice."
        )
    if not np.array_equal(outputs, again, equal_nan=True):
        warnings.warn(
            "The module gives different outputs for the same input, so it is random or keeps a "
            "state. Episodes share that state, and random_state cannot repeat the run. For memory, "
            "use gymnasium.wrappers.FrameStackObservation.",
            stacklevel=5,
        )
    if len(network.shape) == 1 and (chain := _as_chain(network.module)):
        dense, arranged = chain
        if dense.size == network.size and dense.sizes[0] == observations.size:
            same = dense.bind(arranged[None])(probes)
            if np.allclose(same, outputs, rtol=1e-4, atol=1e-5):
                return dense, arranged
    return network, weights


class Module(Network):
    """A copy of a module, in evaluation mode on the CPU, whose trainable parameters vary."""

    def __init__(self, module: nn.Module, observations: Observations) -> None:
        if any(map(nn.parameter.is_lazy, module.parameters())):
            raise ValueError(
                "The module has lazy layers. Call it once first, so that they get sizes."
            )
        with plain_modes():
            self.module = deepcopy(module).cpu().eval()
        space = observations.description
        self.shape = tuple(space["shape"]) if space["kind"] == "Box" else ()
        self.shape = self.shape or (observations.size,)

    @staticmethod
    def trainable(module: nn.Module) -> list[nn.Parameter]:
        return [parameter for parameter in module.parameters() if parameter.requires_grad]

    def blocks(self) -> list[tuple[int, int]]:
        blocks, inputs = [], 1
        for parameter in self.trainable(self.module):  # A bias follows its matrix.
            inputs = math.prod(parameter.shape[1:]) if parameter.ndim > 1 else inputs
            blocks.append((parameter.numel(), inputs))
        return blocks

    def bind(self, weights: Array) -> Forward:
        unchecked, idle = self.bind_unchecked(weights), ~weights.any(axis=1, keepdims=True)

        def forward(inputs: Array) -> Array:
            with plain_modes() if _has_other_modes() else nullcontext():
                outputs = unchecked(inputs)
            if not (missing := np.isnan(outputs)).any():
                return outputs
            if (missing & ~idle).any():
                raise ValueError(
                    "The policy's module gave NaN for a finite observation. Mend it for all "
                    "weights and inputs, negative ones too, or give normalize=False."
                )
            return np.where(missing, 0.0, outputs)  # Weights of zero may have been normalized.

        return forward

    @plain_modes()
    def bind_unchecked(self, weights: Array) -> Forward:
        module = deepcopy(self.module)
        parameters = self.trainable(module)
        settings = [_split(row, parameters) for row in weights]

        @torch.no_grad()
        def forward(inputs: Array) -> Array:
            rows = torch.from_numpy(inputs).to(parameters[0].dtype).reshape(-1, 1, *self.shape)
            outputs = []
            for i, row in enumerate(rows):
                for parameter, value in zip(parameters, settings[i % len(settings)], strict=True):
                    parameter.data = value
                outputs.append(module(row).reshape(-1))
            return torch.stack(outputs).double().numpy()

        return forward

    @plain_modes()
    def with_weights(self, weights: Array) -> nn.Module:
        module = deepcopy(self.module)
        parameters = self.trainable(module)
        for parameter, value in zip(parameters, _split(weights, parameters), strict=True):
            parameter.data = value
        return module

    def describe(self) -> Description:
        frozen = [each for each in self.module.parameters() if not each.requires_grad]
        fixed = _flatten([*frozen, *self.module.buffers()])
        return {
            "module": type(self.module).__name__,
            "parameters": [list(parameter.shape) for parameter in self.trainable(self.module)],
            "fixed": hashlib.sha256(fixed.astype("<f8").tobytes()).hexdigest(),
        }

    def summary(self) -> str:
        return type(self.module).__name__


def _flatten(tensors: list[Any]) -> Array:
    return np.concatenate([[], *(each.detach().double().numpy().ravel() for each in tensors)])


def _split(weights: Array, parameters: list[nn.Parameter]) -> list[torch.Tensor]:
    parts = np.split(weights, np.cumsum([parameter.numel() for parameter in parameters])[:-1])
    return [
        torch.tensor(part).to(p.dtype).view_as(p) for part, p in zip(parts, parameters, strict=True)
    ]


def _as_chain(module: nn.Module) -> tuple[Dense, Array] | None:
    """Read a module as linear layers with activations, if its steps look like that."""
    try:
        traced = fx.symbolic_trace(nn.Sequential(deepcopy(module)))
    except Exception:  # Tracing runs the user's code on proxies, which may fail in any way.
        return None
    layers: list[nn.Linear] = []
    activations: list[str] = []
    for node in list(traced.graph.nodes)[1:-1]:
        step: Any = traced.get_submodule(node.target) if node.op == "call_module" else node.target
        kind = type(step) if isinstance(step, nn.Module) else step
        if kind is nn.Linear and step.bias is not None:
            layers.append(step)
            activations.append("identity")
        elif kind in _ACTIVATIONS and activations[-1:] == ["identity"]:
            activations[-1] = _ACTIVATIONS[kind]
        elif kind not in _IDLE:
            return None
    sizes = [layer.in_features for layer in layers[:1]] + [layer.out_features for layer in layers]
    if not layers or sizes[:-1] != [layer.in_features for layer in layers]:
        return None
    weights = _flatten([part for layer in layers for part in (layer.weight.T, layer.bias)])
    return Dense(tuple(sizes), tuple(activations)), weights
