"""Observations as rows of numbers. It needs only a space's description, and so no Gymnasium."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from dfo_tune.types import Array, Indices

Description = dict[str, Any]  # A space as plain data. See `environments/spaces.py`.
_MISFITS = TypeError, ValueError, LookupError


class Part(NamedTuple):
    """An array within an observation. If it has `counts`, its entries are categories."""

    path: tuple[Any, ...]
    shape: tuple[int, ...]
    counts: Indices | None
    starts: Indices | None

    @property
    def size(self) -> int:
        return math.prod(self.shape) if self.counts is None else int(self.counts.sum())

    def pick(self, observation: Any) -> Any:
        return reduce(getitem, self.path, observation)

    def rows(self, batch: Any) -> Array:
        values = np.asarray(batch, float)
        if values.shape[1:] != self.shape and _squeezed(values.shape[1:]) != _squeezed(self.shape):
            raise ValueError(f"found the shape {values.shape[1:]}")
        values = values.reshape(len(values), -1)
        if self.counts is None:
            return values
        levels = (values - self.starts).repeat(self.counts, axis=1)
        rows = levels == column_levels(tuple(self.counts.tolist()))
        if np.count_nonzero(rows) < values.size:
            known = np.add.reduceat(rows, self.counts.cumsum() - self.counts, axis=1)
            raise ValueError(f"{values[known == 0][0]:g} is outside its space")
        return rows.astype(float)


class Observations:
    """Flattens a space's observations, with a column of its own for each category."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self.parts = list(_parts(description, ()))
        self.size = sum(part.size for part in self.parts)
        self._flat = description["kind"] == "Box" and len(description["shape"]) == 1

    @property
    def categorical(self) -> Indices:
        """The columns that stand for categories."""
        kinds = [part.counts is not None for part in self.parts]
        return np.flatnonzero(np.repeat(kinds, [part.size for part in self.parts]))

    @property
    def counts(self) -> tuple[int, ...] | None:
        """The number of categories of each entry, if there are no entries of another kind."""
        counts = [part.counts for part in self.parts if part.counts is not None]
        return tuple(np.concatenate(counts).tolist()) if len(counts) == len(self.parts) else None

    def from_list(self, observations: Sequence[Any]) -> Array:
        try:
            if not self._flat:
                return _joined([p.rows([p.pick(o) for o in observations]) for p in self.parts])
            rows = np.array(observations, float)  # The usual case, at every step of every episode.
            if rows.ndim != 2 or rows.shape[1] != self.size:
                raise ValueError(f"found the shape {rows.shape[1:]}")
        except _MISFITS as error:
            for observation in observations if len(observations) > 1 else ():
                self.from_list([observation])  # This names the one at fault.
            raise self._misfit(observations[0], error) from None
        return rows

    def from_batch(self, batch: Any) -> Array:
        """Flatten observations as a vector environment gives them: each array has a first axis."""
        try:
            return _joined([part.rows(part.pick(batch)) for part in self.parts])
        except _MISFITS as error:
            raise self._misfit(batch, error) from None

    def _misfit(self, given: Any, error: Exception) -> ValueError:
        cause = f"it has no entry {error}" if isinstance(error, KeyError) else error
        shown = " ".join(repr(given).split())
        return ValueError(
            f"The observation {shown:.80} does not fit {summary(self.description)}: {cause}. Make "
            "the observations of reset and step agree with observation_space."
        )

    def is_batch(self, given: Any) -> bool:
        """Tell a batch from one observation, or raise ValueError if it is neither."""
        try:
            shapes = [np.shape(part.pick(given)) for part in self.parts]
        except (TypeError, LookupError, ValueError):
            shapes = []
        wanted = [part.shape for part in self.parts]
        if shapes == wanted:
            return False
        if shapes and shapes[0] and shapes == [(shapes[0][0], *shape) for shape in wanted]:
            return True
        found = f"the shape {', '.join(map(str, shapes))}" if shapes else "another structure"
        raise ValueError(
            f"The policy takes observations of {summary(self.description)}, or a batch of them, "
            f"and this has {found}. Of what `reset` and `step` return, pass the first item."
        )


@lru_cache
def column_levels(counts: tuple[int, ...]) -> Array:
    """Give the category that each one-hot column stands for, counted from 0 in each entry."""
    return np.concatenate([np.arange(float(n)) for n in counts])


def _joined(parts: list[Array]) -> Array:
    """Give a copy, since an environment may write over its observations."""
    return np.concatenate(parts, axis=1)


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def _parts(space: Description, path: tuple[Any, ...]) -> Iterator[Part]:
    if "parts" in space:
        for key, part in space["parts"]:
            yield from _parts(part, (*path, key))
    elif "n" in space:
        counts, starts = (np.array(space[key], np.intp) for key in ("n", "start"))
        yield Part(path, tuple(space["shape"]), counts, starts)
    else:
        yield Part(path, tuple(space["shape"]), None, None)


def summary(space: Description) -> str:
    """Name a space for a message."""
    if "parts" in space:
        details = ", ".join(f"{key!r}: {summary(part)}" for key, part in space["parts"])
    elif "n" in space:
        details = ", ".join(map(str, space["n"]))
        details += f", start={space['start']}" if any(space["start"]) else ""
    else:
        details = f"shape={tuple(space['shape'])}"
        details += f", {min(space['low']):g} to {max(space['high']):g}" if "low" in space else ""
    return f"{space['kind']}({details})"
