"""Data sets, loaders and other iterables: what their items are, how many, and in which order."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any, Literal

import numpy as np
from torch import Tensor
from torch.utils import data

from dfo_tune_attack.tensors.conversion import is_array, named_fields, read_tensor
from dfo_tune_attack.tensors.data.batches import Fields, are_distributions, is_record

_RANDOM_SAMPLERS = data.RandomSampler, data.SubsetRandomSampler, data.WeightedRandomSampler
_IMAGE_AXES = 3  # Channels, rows and columns.


def as_source(x: Any, y: Any) -> Any:
    """Give `x` as a source of items, or None if it is itself an array of inputs."""
    if isinstance(x, list | tuple):
        return _list_as_source(x, y) if x else None
    if isinstance(x, str | bytes) or is_array(x):
        return None
    if not isinstance(x, Mapping) and (isinstance(x, Iterable) or _is_dataset(x)):
        return x
    return [x] if is_record(x) else None


def _list_as_source(x: Sequence[Any], y: Any) -> Any:
    first, last = x[0], x[-1]
    if _has_axes(first):
        shape = getattr(last, "shape", (_length(last),))
        if len(x) == 2 and first.shape[1:] != shape[1:] and len(shape) <= 2:
            return [x]  # One pair (x, y).
        one_each = isinstance(first, np.ndarray) or _length(y) == len(x)
        return None if one_each and first.shape == shape else x
    if isinstance(first, list | tuple) and any(map(_has_axes, first)):
        return x if isinstance(first[0], Tensor) or read_tensor(first) is None else None
    return None if named_fields(first) is None or read_tensor(first) is not None else x


def items(source: Any) -> Iterator[Any]:
    if _is_dataset(source) and _length(source) is not None and not isinstance(source, Iterable):
        return (source[i] for i in range(len(source)))
    return iter(source)


def gives_single_inputs(source: Any, first: Fields) -> bool:
    """Tell from a source's first item whether each is one input, and not a batch."""
    x, y = read_tensor(first.x), read_tensor(first.y)
    if x is None or _batch_sampler(source) is not None:
        return False
    if x.ndim < 2:
        return True
    if _is_dataset(source):
        if y is None or not y.ndim or len(y) != len(x) or len(x) == 1:
            return True
        return y.ndim == 1 and x.ndim <= _IMAGE_AXES and are_distributions(y)
    if len(x) == 1 and (x.ndim != _IMAGE_AXES or isinstance(source, Iterator)):
        return False  # A batch of one may have a bare number as its label.
    return isinstance(first.y, str) or (y is not None and not y.ndim)


def possible_counts(source: Any, *, single: bool) -> list[int]:
    """Give the number of inputs where it is certain, and after it the number without drop_last."""
    if single and not _is_stream(source) and (n := _length(source)) is not None:
        return [n]
    sampler = _batch_sampler(source)
    if type(sampler) is not data.BatchSampler or source.collate_fn is not data.default_collate:
        return []
    if _is_stream(source) or (n := _length(sampler.sampler)) is None:
        return []
    return [n - n % sampler.batch_size, n] if sampler.drop_last else [n]


def n_items(source: Any) -> int | None:
    return None if _is_stream(source) else _length(source)


def order(source: Any) -> Literal["fixed", "random", "unknown"]:
    """Say whether a separate array can be matched to a source's inputs."""
    if isinstance(source, data.DataLoader):
        if source.num_workers > 1 and not getattr(source, "in_order", True):
            return "random"
        if _is_stream(source):  # Workers take turns, each with a share of its own.
            return "unknown" if source.num_workers > 1 else "fixed"
        sampler: Any = source.sampler if source.batch_sampler is None else source.batch_sampler
    else:
        sampler = getattr(source, "_index_sampler", ())  # That of iter(loader).
    while isinstance(sampler, data.BatchSampler):
        sampler = sampler.sampler
    if isinstance(sampler, _RANDOM_SAMPLERS) or getattr(sampler, "shuffle", None) is True:
        return "random"
    fixed = data.SequentialSampler, data.DistributedSampler, list, tuple, range, np.ndarray, Tensor
    return "fixed" if isinstance(sampler, fixed) else "unknown"


def _batch_sampler(source: Any) -> Any:
    return source.batch_sampler if isinstance(source, data.DataLoader) else None


def _is_dataset(source: Any) -> bool:
    indexed = hasattr(source, "__getitem__") and isinstance(source, Sized)
    return isinstance(source, data.Dataset) or (indexed and not isinstance(source, Iterable))


def _is_stream(source: Any) -> bool:
    dataset = source.dataset if isinstance(source, data.DataLoader) else source
    return isinstance(dataset, data.IterableDataset)


def _has_axes(value: Any) -> bool:
    return isinstance(value, Tensor | np.ndarray) and value.ndim > 0


def _length(value: Any) -> int | None:
    try:
        return len(value)
    except (TypeError, NotImplementedError):
        return None
