"""A network's outputs as actions. It needs only a space's description, and so no Gymnasium."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from dfo_tune.types import Array
from dfo_tune_gym.policies.observations import Description, Observations, summary

MASK_KEY = "action_mask"  # In `info`, as Gymnasium has it, or in a Dict observation.
Masks = np.ndarray[Any, np.dtype[np.bool_]]  # For each row, whether each option is allowed.
_Part = TypeVar("_Part", bound="Actions")
_LOWEST = np.finfo(float).min  # An allowed option must win even with an output of minus infinity.


class Actions(ABC):
    """Turns rows of `size` outputs into a batch of a space's actions.

    Attributes
    ----------
    n_options : int
        The length of a flat mask.
    """

    size: int
    n_options = 0

    def __init__(self, description: Description) -> None:
        self.description = description

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Derive all from the description, since a pickle may lack newer attributes."""
        type(self).__init__(self, state["description"])

    @abstractmethod
    def __call__(self, outputs: Array, masks: Masks | None = None) -> Any:
        """Give actions as a vector environment takes them: each array has a first axis."""

    @abstractmethod
    def unstack(self, batch: Any) -> Sequence[Any]:
        """Give a batch's actions as single environments take them."""

    @abstractmethod
    def map(self, function: Callable[..., Any], *batches: Any) -> Any:
        """Apply a function to the arrays in the same place of some batches."""

    @abstractmethod
    def leaves(self) -> list["ArrayActions"]:
        """List the spaces of those arrays, in the order of their outputs and options."""

    def read_masks(self, masks: Sequence[Any], name: str) -> Masks:
        """Read a mask for each row, in Gymnasium's form or sb3-contrib's. None allows all."""
        with suppress(TypeError, ValueError):  # Flat masks need no loop.
            flat = np.array(masks)
            if self.n_options and flat.shape == (len(masks), self.n_options) and _within(flat, 1):
                return flat != 0
        rows = []
        for mask in masks:
            row = None
            with suppress(TypeError, ValueError, LookupError):
                row = np.ones(self.n_options, bool) if mask is None else self._read_mask(mask)
            if row is None:
                shown = " ".join(repr(mask).split())
                raise ValueError(
                    f"{name} is {shown:.100}, which does not fit the actions "
                    f"{summary(self.description)}. {self._mask_form()}"
                )
            rows.append(row)
        return np.array(rows)

    def read_argument(self, mask: Any, n_rows: int | None) -> Masks:
        """Read a caller's mask for one observation or for a batch, which may also share one."""
        if n_rows is not None and (each := masks_by_row(mask, n_rows)) is not None:
            with suppress(ValueError):
                return self.read_masks(each, "action_mask")
        return self.read_masks([mask], "action_mask")

    def _read_mask(self, mask: Any) -> Masks | None:
        return None

    def _mask_form(self) -> str:
        return "Only Discrete, MultiDiscrete and MultiBinary actions can be masked."


class ArrayActions(Actions):
    """A space whose action is one array, or one number."""

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.shape = (-1, *description["shape"])
        self.dtype = np.dtype(description["dtype"])

    def __call__(self, outputs: Array, masks: Masks | None = None) -> np.ndarray[Any, Any]:
        if masks is not None:
            outputs = self._restrict(outputs, masks)
        return self._choose(outputs).astype(self.dtype).reshape(self.shape)

    def unstack(self, batch: Any) -> Sequence[Any]:
        # Tables of transitions are indexed by Python's own integers.
        return batch.tolist() if batch.ndim == 1 and self.dtype.kind in "iu" else batch

    def map(self, function: Callable[..., Any], *batches: Any) -> Any:
        return function(*batches)

    def leaves(self) -> list["ArrayActions"]:
        return [self]

    @abstractmethod
    def _choose(self, outputs: Array) -> np.ndarray[Any, Any]: ...

    def _restrict(self, outputs: Array, masks: Masks) -> Array:
        """Change the outputs so that they choose what is allowed."""
        return outputs


class Amounts(ArrayActions):
    """A Box. Outputs of -1 and 1 reach finite bounds, and an unbounded action is its output."""

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.low, self.high = (np.array(description[end], float) for end in ("low", "high"))
        self.size, self.whole = len(self.low), self.dtype.kind != "f"
        finite = np.isfinite(self.low) & np.isfinite(self.high)
        low, high = np.where(finite, self.low, -1) / 2, np.where(finite, self.high, 1) / 2
        self.middle, self.reach = (low + high).clip(self.low, self.high), high - low

    def _choose(self, outputs: Array) -> Array:
        amounts = np.minimum(np.maximum(outputs * self.reach + self.middle, self.low), self.high)
        return np.rint(amounts) if self.whole else amounts


class Choices(ArrayActions):
    """Discrete or MultiDiscrete. Each choice goes to the greatest of its own outputs.

    If a mask allows none of its options it takes the first, as Gymnasium's `sample` does.
    """

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.counts, self.starts = description["n"], np.array(description["start"])
        self.size = self.n_options = sum(self.counts)

    def _choose(self, outputs: Array) -> np.ndarray[Any, Any]:
        if len(self.counts) == 1:
            return outputs.argmax(axis=1) + self.starts
        groups = np.split(outputs, np.cumsum(self.counts)[:-1], axis=1)
        return np.column_stack([group.argmax(axis=1) for group in groups]) + self.starts

    def _read_mask(self, mask: Any) -> Masks | None:
        pieces = _innermost(mask)
        flat = np.concatenate(pieces)
        fits = list(map(len, pieces)) in (self.counts, [self.size]) and _within(flat, 1)
        return flat != 0 if fits else None

    def _mask_form(self) -> str:
        form = f"Give {self.size} flags, with 1 or True for each option that is allowed"
        return form + (
            ", or a tuple of such arrays, one for each choice." if self.shape[1:] else "."
        )

    def _restrict(self, outputs: Array, masks: Masks) -> Array:
        return np.where(masks, np.maximum(outputs, _LOWEST), -np.inf)


class Switches(ArrayActions):
    """MultiBinary. A positive output turns its switch on. Its options are off and on."""

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.size = math.prod(description["shape"])
        self.n_options = 2 * self.size

    def _choose(self, outputs: Array) -> np.ndarray[Any, Any]:
        return outputs > 0

    def _read_mask(self, mask: Any) -> Masks | None:
        flat = np.asarray(mask).ravel()
        if len(flat) == self.n_options and _within(flat, 1):
            return flat != 0
        # Bools are refused here, since True could mean "may be on" as well as "must be on".
        if len(flat) == self.size and flat.dtype != bool and _within(flat, 2):
            return np.column_stack([flat != 1, flat != 0]).ravel()
        return None

    def _mask_form(self) -> str:
        return (
            "Give an integer for each switch (0 for off, 1 for on, 2 for either), or "
            f"{self.n_options} flags that say for each in turn whether it may be off, and on."
        )

    def _restrict(self, outputs: Array, masks: Masks) -> Array:
        may_be_off, may_be_on = masks[:, 0::2], masks[:, 1::2]
        return np.where(may_be_on, np.where(may_be_off, outputs, 1.0), -1.0)


class CompositeActions(Actions):
    """A Dict or a Tuple. The outputs of its parts stand end to end, and so do their options."""

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.parts = {key: actions_for(part) for key, part in description["parts"]}
        self.size = sum(part.size for part in self.parts.values())
        self.n_options = sum(part.n_options for part in self.parts.values())
        self._is_dict = description["kind"] == "Dict"

    def __call__(self, outputs: Array, masks: Masks | None = None) -> Any:
        return self.assemble(
            [
                part(outputs[:, columns], None if masks is None else masks[:, options])
                for part, columns, options in spans(self.parts.values())
            ]
        )

    def assemble(self, values: Sequence[Any]) -> Any:
        """Give the dict or tuple of a value for each part."""
        return dict(zip(self.parts, values, strict=True)) if self._is_dict else tuple(values)

    def unstack(self, batch: Any) -> Sequence[Any]:
        columns = [part.unstack(batch[key]) for key, part in self.parts.items()]
        return list(map(self.assemble, zip(*columns, strict=True)))

    def map(self, function: Callable[..., Any], *batches: Any) -> Any:
        return self.assemble(
            [part.map(function, *map(itemgetter(key), batches)) for key, part in self.parts.items()]
        )

    def leaves(self) -> list[ArrayActions]:
        return [leaf for part in self.parts.values() for leaf in part.leaves()]

    def read_argument(self, mask: Any, n_rows: int | None) -> Masks:
        """A batch may have as many rows as a mask has parts, so try it first as one for all."""
        if isinstance(mask, Mapping | tuple):
            with suppress(ValueError):
                return super().read_argument(mask, None)
        return super().read_argument(mask, n_rows)

    def _read_mask(self, mask: Any) -> Masks | None:
        if not isinstance(mask, Mapping):
            with suppress(ValueError):  # Masks for each part may be ragged.
                if (flat := np.asarray(mask)).shape == (self.n_options,) and _within(flat, 1):
                    return flat != 0
            if self._is_dict or len(mask) != len(self.parts):
                return None
            mask = dict(enumerate(mask))
        if not mask.keys() <= self.parts.keys():
            return None
        rows = [part.read_masks([mask.get(key)], "")[0] for key, part in self.parts.items()]
        return np.concatenate(rows)

    def _mask_form(self) -> str:
        return (
            f"Give a {'dict' if self._is_dict else 'tuple'} with a mask or None for each part, or "
            f"{self.n_options} flags for the options of all parts, end to end."
        )


def spans(parts: Iterable[_Part]) -> Iterator[tuple[_Part, slice, slice]]:
    """Give each of some spaces with the places of its outputs and its options among them all."""
    column = option = 0
    for part in parts:
        yield part, slice(column, column + part.size), slice(option, option + part.n_options)
        column, option = column + part.size, option + part.n_options


def masks_by_row(masks: Any, n_rows: int) -> Sequence[Any] | None:
    """Give a batch's masks as one for each row, or None if there are not that many.

    Gymnasium batches a dict entry by entry, and says under "_key" which rows have the entry "key".
    """
    if not isinstance(masks, Mapping):
        return masks if hasattr(masks, "__len__") and len(masks) == n_rows else None
    rows: list[dict[Any, Any]] = [{} for _ in range(n_rows)]
    for key in masks.keys() - {f"_{key}" for key in masks}:
        if (each := masks_by_row(masks[key], n_rows)) is None and masks[key] is not None:
            return None
        for i in np.flatnonzero(masks.get(f"_{key}", [True] * n_rows)).tolist():
            rows[i][key] = None if each is None else each[i]
    return rows


def actions_for(description: Description) -> Actions:
    if "parts" in description:
        return CompositeActions(description)
    if "n" in description:
        return Choices(description)
    return Switches(description) if description["kind"] == "MultiBinary" else Amounts(description)


def observed_mask(observations: Observations, actions: Actions) -> slice | None:
    """Find the columns of a Dict observation's entry "action_mask", if that is a flat mask."""
    start = 0
    for part in observations.parts:
        if part.path == (MASK_KEY,) and part.shape == (actions.n_options,):
            if part.counts is None:
                return slice(start, start + part.size)
            if (part.counts == 2).all():  # Each flag has two columns, of which the second is 1.
                return slice(start + 1, start + part.size, 2)
        start += part.size
    return None


def _innermost(mask: Any) -> list[np.ndarray[Any, Any]]:
    """Give the flat arrays within nested tuples, or an array's rows."""
    if isinstance(mask[0], tuple | list) or np.ndim(mask[0]):
        return [piece for part in mask for piece in _innermost(part)]
    return [np.asarray(mask)]


def _within(values: np.ndarray[Any, Any], most: int) -> bool:
    """Say whether all are whole numbers from 0 to a bound."""
    if values.dtype.kind not in "iuf":
        return values.dtype.kind == "b"
    return bool(((values == 0) | (values == 1) | (values == most)).all())
