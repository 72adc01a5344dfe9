"""The inputs of an attack, from a tensor or a data loader, in batches of one size."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from dfo_tune_torch.tensors import to_tensor


class Batch(NamedTuple):
    """Inputs with their labels and targets, where those are given."""

    x: Tensor
    y: Tensor | None
    target: Tensor | None = None

    def part(self, start: int, stop: int | None) -> "Batch":
        return Batch._make(None if each is None else each[start:stop] for each in self)


class Inputs:
    """A stream of inputs.

    Attributes
    ----------
    first : Batch
        What has been read so far: of a tensor, all.
    streamed : bool
    count : int or None
        How many there are, if that is known.
    targets : Tensor or None
        One for each input, or one for all.
    """

    def __init__(self, x: Any, y: Any, target: Any) -> None:
        if isinstance(x, Dataset):
            x = DataLoader(x, generator=torch.Generator())
        self.streamed = isinstance(x, Iterable) and not isinstance(x, list | tuple | str | Mapping)
        self.streamed &= not hasattr(x, "__array__")
        if self.streamed and y is not None:
            raise ValueError("A data loader gives its own labels, as (x, y). Leave out y.")
        self._rest = map(_read_item, x) if self.streamed else iter([_read_batch(x, y)])
        if (first := next(self._rest, None)) is None or not first.x.numel():
            raise ValueError("x is empty. Give at least one input.")
        self.count, self._n_read = _count(x) if self.streamed else len(first.x), 0
        self._one_target = target is not None and not hasattr(target, "__len__")
        self._one_target |= getattr(target, "ndim", None) == 0
        n_targets = 1 if self._one_target else self.count
        self.targets = None if target is None else _read_classes("target", target, n_targets)
        self.first = self._aim(first)

    def batches(self, size: int) -> Iterator[Batch]:
        held: list[Batch] = []
        room, shape = size, self.first.x.shape[1:]
        for batch in chain([self.first], map(self._aim, self._rest)):
            if batch.x.shape[1:] != shape or (batch.y is None) != (self.first.y is None):
                raise ValueError(
                    f"The loader's first batch has inputs of shape {tuple(shape)}, and a later "
                    f"one {tuple(batch.x.shape[1:])}. Give all one shape, and all or none labels."
                )
            while len(batch.x) >= room:
                yield _join([*held, batch.part(0, room)])
                batch, held, room = batch.part(room, None), [], size
            if len(batch.x):
                held, room = [*held, batch], room - len(batch.x)
        if held:
            yield _join(held)

    def _aim(self, batch: Batch) -> Batch:
        """Give the next batch its targets."""
        start, self._n_read = self._n_read, self._n_read + len(batch.x)
        if self.targets is None:
            return batch
        if self._one_target:
            return batch._replace(target=self.targets.expand(len(batch.x)))
        if len(targets := self.targets[start : self._n_read]) < len(batch.x):
            raise ValueError(f"There are more inputs than targets, {len(self.targets)}. Add some.")
        if batch.y is not None and (same := targets.cpu() == batch.y.cpu()).any():
            number = start + int(same.nonzero()[0])
            raise ValueError(f"The target of input {number} is its own label. Choose another.")
        return batch._replace(target=targets)


def _read_classes(name: str, value: Any, n: int | None) -> Tensor:
    """Read a class number for each of `n` inputs."""
    try:
        classes = to_tensor(value)
    except (TypeError, ValueError, RuntimeError):
        raise TypeError(
            f"{name} must hold class numbers, got {value!r:.80}. Give each class's index among "
            "the model's outputs."
        ) from None
    shape = tuple(classes.shape)
    if shape[1:] not in ((), (1,)) or n not in (None, classes.numel()):
        raise ValueError(
            f"{name} has the shape {shape}. Give one class number for each input, "
            f"as the shape ({n or 'n'},); for one-hot rows, their argmax."
        )
    if (wrong := classes[(classes != classes.long()) | (classes < 0)]).numel():
        raise ValueError(f"{name} holds {wrong[0].item():g}. Classes are numbered 0, 1, 2, ...")
    return classes.long().flatten()


def check_classes(name: str, classes: Tensor | None, n_classes: int) -> None:
    if classes is not None and (highest := int(classes.max())) >= n_classes:
        raise ValueError(
            f"{name} holds the class {highest}, but the model has {n_classes}, numbered from 0 to "
            f"{n_classes - 1}. Give each class's index among the model's outputs."
        )


def _read_batch(x: Any, y: Any) -> Batch:
    try:
        x = to_tensor(x)
    except (TypeError, ValueError, RuntimeError):
        raise TypeError(
            f"x must be a tensor, an array of numbers or a DataLoader, got {x!r:.80}."
        ) from None
    if x.numel() and x.ndim < 2:
        raise ValueError(
            f"x has the shape {tuple(x.shape)}. Its first axis counts inputs: for one, use x[None]."
        )
    if not x.is_floating_point():
        raise ValueError(f"x has the type {x.dtype}. Give real numbers, such as x / 255.")
    return Batch(x, None if y is None else _read_classes("y", y, len(x)))


def _read_item(item: Any) -> Batch:
    if isinstance(item, Mapping):
        if "pixel_values" not in item:
            raise ValueError(f"The loader gives the keys {list(item)}. Make it give pairs (x, y).")
        return _read_batch(item["pixel_values"], item.get("labels", item.get("label")))
    x, y, *_ = (*item, None) if isinstance(item, list | tuple) else (item, None)
    return _read_batch(x, y)


def _count(loader: Any) -> int | None:
    try:
        return len(loader.sampler)
    except (AttributeError, TypeError):
        return None


def _join(parts: list[Batch]) -> Batch:
    columns = zip(*parts, strict=True)
    return Batch._make(None if column[0] is None else torch.cat(column) for column in columns)
