"""The torch modules behind a model: what they take, and their state during an attack."""

import inspect
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor, fx, nn

from dfo_tune_attack.tensors.model.references import own_attributes, reachable

# The buffers in which normalization layers and quantization observers learn from their inputs.
_STATISTICS = "running_mean", "running_var", "num_batches_tracked"
_STATISTICS_OF_OBSERVERS = "min_val", "max_val", "scale", "zero_point"
# The attributes that torch.compile leaves on a function, a module, and a module's wrapper.
_MARKS_OF_COMPILE = "get_compiler_config", "_compiled_call_impl", "dynamo_ctx"

_lock = threading.Lock()
_attacks: Counter[int] = Counter()  # By a module's id: how many keep it out of training mode.


class Modules:
    """Those of a module, a function, a bound method or any other callable.

    Attributes
    ----------
    compiled : bool
        Whether any part goes through `torch.compile`.
    recorded : bool
        Whether any part is a TorchScript, traced or exported graph.
    were_training, have_learned : bool
        Whether `evaluating` had to switch modes, and to put statistics back.
    """

    def __init__(self, model: Any) -> None:
        self._model, objects = model, reachable(model)
        self._all = [each for each in objects if issubclass(type(each), nn.Module)]
        self.compiled = any(
            own.get(mark) is not None
            for own in map(own_attributes, objects)
            for mark in _MARKS_OF_COMPILE
        )
        graphs = torch.jit.ScriptModule, torch.ScriptFunction, torch.ScriptMethod, fx.GraphModule
        self.recorded = any(issubclass(type(each), graphs) for each in objects)
        self.recorded |= any(isinstance(vars(m).get("graph"), fx.Graph) for m in self._all)
        self.were_training = self.have_learned = False

    @property
    def any(self) -> bool:
        return bool(self._all) or self.recorded

    @property
    def weight_types(self) -> set[torch.dtype]:
        tensors = (t for m in self._all for t in (*m.parameters(False), *m.buffers(False)))
        return {each.dtype for each in tensors if each.is_floating_point()}

    @property
    def device(self) -> torch.device | None:
        """That of the model's weights. A function may move its inputs itself, so it has none."""
        weights = self._model.parameters() if hasattr(self._model, "parameters") else ()
        return next((each.device for each in weights), None)

    @property
    def arguments(self) -> list[str]:
        """The names of the model's parameters, of which the first is for the inputs."""
        model = getattr(self._model, "_orig_mod", self._model)
        try:
            found = inspect.signature(getattr(model, "forward", model)).parameters.values()
        except (TypeError, ValueError):
            return []
        return [p.name for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]

    def exported_rows(self, shape: tuple[int, ...]) -> int | None:
        """Give the one batch size that a graph, exported for inputs of some shape, takes."""
        for module in filter(_is_exported, self._all):
            example = next(n.meta.get("val") for n in module.graph.nodes if n.op == "placeholder")
            sizes = tuple(getattr(example, "shape", ()))
            if sizes and all(type(size) is int for size in sizes) and sizes[1:] == shape:
                return int(sizes[0])
        return None

    @property
    def last_layer(self) -> str:
        """The class of the module that gives the outputs, as far as the structure shows it."""
        last = getattr(self._model, "_orig_mod", self._model)
        while _class_name(last) == "Sequential":
            last = [None, *last.children()][-1]
        return _class_name(last)

    @contextmanager
    def last_linear_output(self) -> Iterator[list[Tensor]]:
        """Keep it in a list, unless the hooks for that would become part of compiled code."""
        thread = threading.get_ident()
        kept: list[Tensor] = []

        def keep(_: nn.Module, __: Any, output: Any) -> None:
            if (
                not torch.compiler.is_compiling()
                and threading.get_ident() == thread
                and isinstance(output, Tensor)
            ):
                kept[:] = [output.clone()]

        with ExitStack() as stack:
            for module in () if self.compiled else self._all:
                if isinstance(module, nn.Linear):
                    stack.enter_context(module.register_forward_hook(keep))
            yield kept

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """Keep all in evaluation mode, until the last attack on them in any thread has ended."""
        with _lock:
            held = [m for m in self._with_modes() if m.training or id(m) in _attacks]
            _attacks.update(map(id, held))
            for module in held:
                module.training = False
        self.were_training = bool(held)
        try:
            with self._statistics_restored():
                yield
        finally:
            with _lock:
                for module in held:
                    _attacks[id(module)] -= 1
                    if not _attacks[id(module)]:
                        del _attacks[id(module)]
                        module.training = True

    def _with_modes(self) -> list[nn.Module]:
        """Leave out frozen scripts, exported graphs, and wrappers that show another's mode."""
        fixed = {id(part) for m in filter(_is_exported, self._all) for part in m.modules()}
        return [
            m
            for m in self._all
            if hasattr(m, "training") and id(m) not in fixed and "dynamo_ctx" not in vars(m)
        ]

    @contextmanager
    def _statistics_restored(self) -> Iterator[None]:
        saved = [
            (buffer, buffer.clone())
            for module in self._all
            for name, buffer in module.named_buffers(recurse=False)
            if name in _STATISTICS + _STATISTICS_OF_OBSERVERS
            and not isinstance(buffer, nn.UninitializedBuffer)
            and not buffer.is_meta
        ]
        try:
            yield
        finally:
            for buffer, values in saved:
                if not torch.equal(buffer, values):
                    self.have_learned = True
                    buffer.data = values


def _is_exported(module: Any) -> bool:
    """Tell a module of `torch.export`, whose own `eval` only raises an error."""
    return isinstance(module, fx.GraphModule) and "eval" in vars(module)


def _class_name(module: Any) -> str:
    scripted = isinstance(module, torch.jit.ScriptModule)
    return str(getattr(module, "original_name", "") if scripted else type(module).__name__)
