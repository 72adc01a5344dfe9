"""The inputs of an attack, from an array or a source of items, in batches of one size."""

import math
from collections.abc import Generator, Iterator
from itertools import chain
from typing import Any

import torch
from torch import Tensor

from dfo_tune_attack.tensors.conversion import read_tensor
from dfo_tune_attack.tensors.data import sources
from dfo_tune_attack.tensors.data.batches import (
    Batch,
    Fields,
    read_batch,
    read_classes,
    read_inputs,
    split_item,
)
from dfo_tune_attack.tensors.model.modules import Modules
from dfo_tune_attack.tensors.modes import plain_arithmetic


class InputStream:
    """A stream of inputs. `close` lets go of the source, and so ends a loader's workers.

    Attributes
    ----------
    first : Batch
        What has been read so far: of a tensor, all.
    device : torch.device
        A tensor's own. Loaders and arrays seldom have the right one, so they get the model's.
    count : int or None
        About how many there are, if that is known.
    targets : Tensor or None
        One for each input, or one for all.
    """

    def __init__(self, x: Any, y: Any, target: Any, modules: Modules) -> None:
        self._source, self._modules = sources.as_source(x, y), modules
        self._single, self._n_read = False, 0
        self._unused: dict[Any, float] = {}  # By field: its highest number, were it a class.
        if self._source is not None and y is not None:
            raise ValueError(
                "A source of batches gives its own labels, which keeps them in step with the "
                "inputs. Leave out y, and give pairs (x, y), as TensorDataset(x, y) does."
            )
        self.targets = None if target is None else read_classes("target", target, None)
        self._one_target = target is not None and not hasattr(target, "__len__")
        self._one_target |= getattr(target, "ndim", None) == 0
        self._order = sources.order(self._source) if self._has_several_targets() else "fixed"
        if self._order == "random":
            raise ValueError(
                "The loader gives its inputs in a random order, so they cannot be matched with "
                "their targets. Give it shuffle=False and no random sampler, or give one target."
            )
        self._rest = self._read_array(x, y) if self._source is None else self._read_source()
        if (first := next(self._rest, None)) is None:
            spent = " An iterator can be read only once." * isinstance(x, Iterator)
            raise ValueError(f"x is empty. Give at least one input.{spent}")
        self.device = first.x.device if isinstance(x, Tensor) else modules.device or first.x.device
        self.count = self._count(first, target)
        self.first = self._aim(first)

    def close(self) -> None:
        self._rest.close()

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

    def first_remarks(self) -> Iterator[str]:
        """Tell what the first item shows to be left unused, or to be in doubt."""
        arguments = self._modules.arguments[1:]
        wanted = [n for n in self._unused if n in arguments or (arguments and isinstance(n, int))]
        if wanted:
            yield (
                f"The model may take the batches' fields {wanted}, but it is given x alone. Bind "
                "what it needs in a function of x, or give inputs that need nothing else."
            )
        if self.first.y is None and (others := [n for n in self._unused if n not in wanted]):
            yield (
                f"The batches hold {others}, but nothing with a usual name for labels, so the "
                "model's predictions stand in for the truth. If there are labels, name them "
                "'label', or give pairs (x, y)."
            )
        if self._order == "unknown":
            yield (
                "Targets are matched with inputs in the order in which the loader gives those. "
                "If its sampler or its workers change the order, use a plain loader."
            )

    def last_remarks(self, n_classes: int | None) -> Iterator[str]:
        """Tell the same of all the items."""
        rivals = [name for name, top in self._unused.items() if 0 <= top < (n_classes or math.inf)]
        if self.first.y is not None and rivals:
            yield (
                f"Beside what was read as labels, the batches' fields {rivals} may hold classes "
                "too, and were not used. To leave no doubt, give pairs (x, y)."
            )
        if self.targets is not None and not self._one_target:
            expected = sources.possible_counts(self._source, single=self._single)
            if len(self.targets) not in (self._n_read, *expected):
                yield (
                    f"There were {len(self.targets):,} targets for {self._n_read:,} inputs, which "
                    "got the first ones. Give one for each input, in their order."
                )

    def _has_several_targets(self) -> bool:
        return self.targets is not None and len(set(self.targets.tolist())) > 1

    def _count(self, first: Batch, target: Any) -> int | None:
        """Estimate the number of inputs. Where it is certain, hold the targets to it."""
        counts = [len(first.x)]
        if self._source is not None:
            counts = sources.possible_counts(self._source, single=self._single)
        if not counts:
            return (sources.n_items(self._source) or 0) * len(first.x) or None
        if self.targets is not None and not self._one_target and len(self.targets) not in counts:
            read_classes("target", target, counts[0])
        return counts[0]

    def _read_array(self, x: Any, y: Any) -> Generator[Batch, None, None]:
        if (inputs := self._in_model_type(read_inputs(x), x)).numel():
            yield Batch(inputs, None if y is None else read_classes("y", y, len(inputs)))

    def _read_source(self) -> Generator[Batch, None, None]:
        for i, fields in enumerate(map(split_item, sources.items(self._source))):
            if i == 0:
                self._single = sources.gives_single_inputs(self._source, fields)
            if (batch := read_batch(fields, single=self._single)).x.numel():
                self._note_unused(fields, batch)
                yield batch._replace(x=self._in_model_type(batch.x, fields.x))

    def _in_model_type(self, x: Tensor, given: Any) -> Tensor:
        """Double precision is NumPy's default, and no choice of the user's as a tensor's is."""
        by_default = x.dtype == torch.float64 and not isinstance(given, Tensor)
        return x.float() if by_default and self._modules.weight_types == {torch.float32} else x

    def _note_unused(self, fields: Fields, batch: Batch) -> None:
        for name, value in fields.others.items():
            top, numbers = math.inf, read_tensor(value)
            if numbers is not None and numbers.numel() == len(batch.x):
                if batch.y is not None and numbers.flatten().tolist() == batch.y.tolist():
                    top = -1  # A copy of the labels is no rival.
                elif not numbers.is_floating_point() and numbers.dtype != torch.bool:
                    top = max(numbers.flatten().tolist())
            self._unused[name] = max(top, self._unused.get(name, top))

    def _aim(self, batch: Batch) -> Batch:
        """Give the next batch its targets."""
        start, self._n_read = self._n_read, self._n_read + len(batch.x)
        if self.targets is None:
            return batch
        if self._one_target:
            return batch._replace(target=self.targets.expand(len(batch.x)))
        if len(targets := self.targets[start : self._n_read]) < len(batch.x):
            raise ValueError(f"There are more inputs than targets, {len(self.targets)}. Add some.")
        if batch.y is not None and (same := targets == batch.y).any():
            number = start + int(same.nonzero()[0])
            raise ValueError(f"The target of input {number} is its own label. Choose another.")
        return batch._replace(target=targets)


def _join(parts: list[Batch]) -> Batch:
    columns = zip(*parts, strict=True)
    with plain_arithmetic():
        return Batch._make(None if column[0] is None else torch.cat(column) for column in columns)
