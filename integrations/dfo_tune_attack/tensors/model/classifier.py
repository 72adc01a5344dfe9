"""The model under test, called in batches."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from dfo_tune_attack.outputs import guess_kind
from dfo_tune_attack.tensors.layout import Layout
from dfo_tune_attack.tensors.model.modules import Modules
from dfo_tune_attack.tensors.model.outputs import (
    Prediction,
    narrower_item,
    read,
    unwrap,
)
from dfo_tune_attack.tensors.modes import CallerModes, random_state

_REPEATS = 8  # Queries that are spent on finding out whether the model is randomized.
_FAILURES = RuntimeError, TypeError, ValueError, IndexError, AssertionError


class Classifier:
    """Gives a model's verdicts on flat rows.

    Attributes
    ----------
    kind : str or None
        What its outputs are, once that is known.
    n_classes : int or None
        How many it has, once its scores have shown that.
    randomized : bool
        Whether it is known to draw random numbers, or has given one input two answers.
    drawing : bool
        Whether torch's global generator has moved during every pass so far.
    repeats : int
        The queries that may still be repeated to find out whether it is randomized.
    precision : float
        The relative rounding error of its outputs.
    queries : int
    evaluating : callable
        Gives the context in which to call it.
    on_pass : callable
        Is called before each pass.
    """

    def __init__(
        self,
        model: Callable[[Any], Any],
        modules: Modules,
        modes: CallerModes,
        layout: Layout,
        batch_size: int,
        kind: str | None,
    ) -> None:
        self.evaluating = modules.evaluating
        self._model, self._modules, self._modes, self._layout = model, modules, modes, layout
        self.batch_size, self.kind = batch_size, kind
        self.randomized, self.drawing, self.repeats = False, True, _REPEATS
        self.precision, self.queries = 0.0, 0
        self.n_classes: int | None = None
        self.on_pass: Callable[[], None] = lambda: None
        self._first_rows = self._columns = 0
        self._fixed_rows = modules.exported_rows(layout.shape)  # Smaller batches are padded.
        self._guesses: list[str] = []
        self._takes_arrays = False

    def __call__(self, points: Tensor, numbers: Tensor) -> Prediction:
        """Classify points that stem from the inputs with those numbers."""
        matrix = self._in_batches(points)
        if matrix.isnan().any():
            raise ValueError(
                f"The model returned NaN at or near input {numbers[matrix.isnan().any(1)][0]}. "
                "Mend the model, or give bounds that keep inputs where it works."
            )
        assert self.kind is not None
        return read(matrix, self.kind)

    def remarks(self) -> Iterator[str]:
        yield from self._guesses
        if self._modules.were_training:
            yield (
                "The model is in training mode. It was tested in evaluation mode, and then put "
                "back. Call its eval() first."
            )
        if self._modules.have_learned:
            yield (
                "The model learned its statistics from the queries, even in evaluation mode, so "
                "the result may not hold for it. They were put back. Call eval() before you trace "
                "or export it, and disable any quantization observers."
            )
        if self.randomized:
            yield (
                "The model is randomized, or its answers depend on the rest of the batch, so an "
                "input counts as fooled only if it was on at least nine of ten more passes. They "
                "count as queries."
            )

    def _in_batches(self, points: Tensor) -> Tensor:
        size = min(self.batch_size, self._fixed_rows or self.batch_size)
        parts = [self._answer(part) for part in torch.split(points, size)]
        return (parts[0] if len(parts) == 1 else torch.cat(parts)).to(points.device)

    def _answer(self, points: Tensor) -> Tensor:
        self.on_pass()
        n = len(points)
        try:
            matrix = self._forward(points) if self._columns else self._meet(points)
        except _FAILURES as error:
            if self._fixed_rows or self._first_rows in (0, n):
                raise
            if not self._modules.recorded:
                error.add_note(
                    f"This batch had {n} rows, and the first {self._first_rows}. The model must "
                    "take any number, even one."
                )
                raise
            self._fixed_rows = self._first_rows  # A trace may have recorded it as a constant.
            return self._in_batches(points)
        self.queries += n
        return matrix[:n]

    def _forward(self, points: Tensor) -> Tensor:
        matrix = unwrap(self._call(points), self._fixed_rows or len(points))
        if matrix.shape[1] != self._columns:
            raise ValueError(
                f"The model gave {self._columns} outputs for each input, and now gives "
                f"{matrix.shape[1]}. Make it give the same classes every time."
            )
        return matrix.clone()  # The model may reuse it.

    def _call(self, points: Tensor) -> Any:
        if missing := (self._fixed_rows or len(points)) - len(points):
            points = torch.cat([points, points[-1:].expand(missing, -1)])
        state = random_state(points.device) if self.drawing and not self.randomized else None
        with self._modes.resumed():
            inputs = self._layout.restore(points)  # The model may change or keep its copy.
            inputs = inputs.clone(memory_format=torch.contiguous_format)
            output = self._model(inputs.numpy() if self._takes_arrays else inputs)
        self.drawing = state is not None and not torch.equal(state, random_state(points.device))
        return output

    def _meet(self, points: Tensor) -> Tensor:
        """Make the first pass, and learn from it what sort of model this is."""
        modules, n = self._modules, self._fixed_rows or len(points)
        with modules.last_linear_output() as affine:
            try:
                output = self._call(points)
            except (*_FAILURES, AttributeError) as error:
                output = self._try_array(points, error)
        matrix = unwrap(output, n).clone()
        self.kind = self.kind or self._guess_kind(matrix, affine)
        if (other := narrower_item(output, matrix)) is not None:
            self._guesses.append(
                f"The first item that the model returns, of {matrix.shape[1]} columns, was read "
                f"as its scores. If those are item {other}, give lambda x: model(x)[{other}]."
            )
        self._first_rows, self._columns = matrix.shape
        self.n_classes = None if self.kind == "labels" else max(self._columns, 2)
        if modules.compiled:  # Another batch size might be compiled anew.
            self._fixed_rows = n
        if matrix.is_floating_point():
            types = matrix.dtype, points.dtype, *self._modes.autocast.values()
            self.precision = max(torch.finfo(each).eps for each in types)
        return matrix

    def _try_array(self, points: Tensor, error: Exception) -> Any:
        """Call a function that has refused a tensor with a NumPy array, from now on."""
        if not self._modules.any and points.device.type == "cpu":
            self._takes_arrays = True
            with suppress(Exception):
                return self._call(points)
        if isinstance(error, AttributeError):
            raise error
        raise self._misfit(points, error) from error

    def _guess_kind(self, matrix: Tensor, affine: list[Tensor]) -> str:
        modules, flat = self._modules, matrix.flatten()
        straight = modules.last_layer == "Linear"
        with suppress(RuntimeError):  # A tensor from within vmap cannot be read outside it.
            straight |= any(torch.equal(each.flatten(), flat.to(each)) for each in affine)
        values = matrix.cpu().double() if matrix.is_floating_point() else matrix.cpu()
        kind = "logits" if straight else guess_kind(values.numpy())
        hidden = (modules.compiled or modules.recorded) and modules.last_layer != "Sigmoid"
        if hidden and kind == "probabilities" and matrix.shape[1] == 1:
            self._guesses.append(
                "The model's one output lies within 0 to 1, and was read as a probability. "
                "Say which it is, with outputs='probabilities' or outputs='logits'."
            )
        return kind

    def _misfit(self, points: Tensor, error: Exception) -> ValueError:
        mend = (
            "Give x as the model takes it, with the inputs along the first axis. A loader must "
            "give batches. Join a list of inputs with torch.stack, and of batches with torch.cat."
        )
        types = self._modules.weight_types
        if isinstance(self._model, type):
            mend = "It is a class. Give an instance of it."
        elif isinstance(error, TypeError) and "argument" in str(error):
            mend = "It gets x alone. Bind any other arguments, as in lambda x: model(x, mask)."
        elif len(types) == 1 and points.dtype not in types:
            mend = f"Its weights are {min(types, key=str)}: convert x to that. {mend}"
        elif self._modules.recorded:
            mend += " If it was traced for one batch size, give that as batch_size."
        return ValueError(
            f"The model failed on inputs of shape {(len(points), *self._layout.shape)} and type "
            f"{points.dtype} on {points.device}: {error}\n{mend}"
        )
