"""The model under test, called in batches and left as it was found."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_hook, register_module_forward_pre_hook

from dfo_tune_torch.layout import Layout
from dfo_tune_torch.outputs import Verdict, guess_kind, read, unwrap

_REPEATS = 8  # Queries that are spent on finding out whether the model is randomized.


class Classifier:
    """Gives a model's verdicts on flat rows. `close` puts its modules back in their own modes.

    Attributes
    ----------
    kind : str or None
        What its outputs are, once that is known.
    randomized : bool
        Whether it has drawn random numbers, or given one input two answers.
    repeats : int
        The queries that may still be repeated to find that out.
    precision : float
        The relative rounding error of its outputs.
    queries : int
    on_pass : callable
        Is called before each pass.
    """

    def __init__(
        self, model: Callable[[Tensor], Any], layout: Layout, batch_size: int, kind: str | None
    ) -> None:
        self._model, self._layout, self.batch_size, self.kind = model, layout, batch_size, kind
        self.randomized, self.repeats, self.precision, self.queries = False, _REPEATS, 0.0, 0
        self.on_pass: Callable[[], None] = lambda: None
        self._columns: int | None = None
        self._switched: list[nn.Module] = []

    def close(self) -> None:
        for module in self._switched:
            module.training = True

    def __call__(self, points: Tensor, numbers: Tensor) -> Verdict:
        """Classify points that stem from the inputs with those numbers."""
        with torch.inference_mode(False), torch.no_grad():  # What it caches must stay usable.
            parts = [self._forward(part) for part in torch.split(points, self.batch_size)]
        matrix = (parts[0] if len(parts) == 1 else torch.cat(parts)).to(points.device)
        if matrix.isnan().any():
            raise ValueError(
                f"The model returned NaN at or near input {numbers[matrix.isnan().any(1)][0]}. "
                "Mend the model, or give bounds that keep inputs where it works."
            )
        assert self.kind is not None
        return read(matrix, self.kind)

    def remarks(self) -> Iterator[str]:
        if self._switched:
            yield (
                "The model is in training mode. It was tested in evaluation mode, and then put "
                "back. Call its eval() first."
            )
        if self.randomized:
            yield (
                "The model is randomized, so an input counts as fooled only if it was on at least "
                "nine of ten more passes. They count as queries."
            )

    def _forward(self, points: Tensor) -> Tensor:
        self.on_pass()
        self.queries += len(points)
        inputs = self._layout.restore(points).clone()  # The model may change or keep it.
        if self._columns is None:
            return self._meet(inputs)
        matrix = unwrap(self._model(inputs), len(inputs))
        if matrix.shape[1] != self._columns:
            raise ValueError(
                f"The model gave {self._columns} outputs for each input, and now gives "
                f"{matrix.shape[1]}. Make it give the same classes every time."
            )
        return matrix.clone()  # It may reuse that too.

    def _meet(self, inputs: Tensor) -> Tensor:
        """Make the first pass, and learn from it what sort of model this is."""
        if isinstance(self._model, nn.Module):
            self._switch(self._model)
        state = _random_state(inputs.device)
        with self._watching() as affine:
            try:
                output = self._model(inputs)
            except (RuntimeError, TypeError, ValueError, IndexError) as error:
                raise ValueError(
                    f"The model failed on inputs of shape {tuple(inputs.shape)} and type "
                    f"{inputs.dtype} on {inputs.device}: {error}\nGive x as the model takes it, "
                    "with the inputs along the first axis."
                ) from error
        matrix = unwrap(output, len(inputs)).clone()
        straight = any(torch.equal(each.flatten(), matrix.flatten().to(each)) for each in affine)
        self.kind = self.kind or guess_kind(matrix, affine=straight)
        self._columns = matrix.shape[1]
        self.precision = torch.finfo(matrix.dtype).eps if matrix.is_floating_point() else 0
        self.randomized = not torch.equal(state, _random_state(inputs.device))
        return matrix

    @contextmanager
    def _watching(self) -> Iterator[list[Tensor]]:
        """Catch the modules that a function calls, and keep the last linear layer's output."""
        thread = threading.get_ident()
        affine: list[Tensor] = []

        def before(module: nn.Module, _: Any) -> None:
            if threading.get_ident() == thread:
                self._switch(module)

        def after(module: nn.Module, _: Any, output: Any) -> None:
            if threading.get_ident() == thread and isinstance(module, nn.Linear):
                affine[:] = [output.clone()]

        with register_module_forward_pre_hook(before), register_module_forward_hook(after):
            yield affine

    def _switch(self, root: nn.Module) -> None:
        for module in root.modules():
            if getattr(module, "training", False):  # A frozen script has no mode.
                self._switched.append(module)
                module.training = False


def _random_state(device: torch.device) -> Tensor:
    states = [torch.get_rng_state()]
    if device.type == "cuda":
        states.append(torch.cuda.get_rng_state(device))
    return torch.cat(states)
