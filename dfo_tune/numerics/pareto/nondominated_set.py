"""A front that is kept up to date as points arrive, at about the logarithm of its size for each.

It is a tree of bounding boxes, as in Jaszkiewicz and Lust (2018). A subtree is rebuilt whenever it
has doubled, so no order of arrival can unbalance it.
"""

from collections.abc import Iterator, Sequence
from operator import le
from typing import Generic, TypeVar

_LEAF = 12  # The most entries in a leaf.

_Item = TypeVar("_Item")
_Losses = tuple[float, ...]


def _as_good(first: _Losses, second: _Losses) -> bool:
    return all(map(le, first, second))


class NondominatedSet(Generic[_Item]):
    """Items with losses, of which none is as good as another in every objective."""

    def __init__(self) -> None:
        self._root: _Node[_Item] | None = None

    def __iter__(self) -> Iterator[_Item]:
        return (item for _, item in (self._root.entries() if self._root else ()))

    def add(self, losses: Sequence[float], item: _Item) -> list[_Item] | None:
        """Give the items that a new one displaces, or None if one that is there is as good."""
        key = tuple(losses)
        if self._root is None:
            self._root = _Node([(key, item)])
            return []
        if self._root.covers(key):
            return None
        displaced = self._root.remove_worse(key)
        self._root.insert(key, item)
        return displaced


class _Node(Generic[_Item]):
    """Some entries, or two halves. Its box holds them all, and may be larger than it need be."""

    def __init__(self, entries: list[tuple[_Losses, _Item]]) -> None:
        self._build(entries)

    def _build(self, entries: list[tuple[_Losses, _Item]]) -> None:
        columns = list(zip(*(key for key, _ in entries), strict=True))
        self._low, self._high = tuple(map(min, columns)), tuple(map(max, columns))
        self._own, self._halves = entries, list[_Node[_Item]]()
        self._room = max(len(entries), _LEAF // 2)  # Insertions before the next rebuilding.
        if len(entries) > _LEAF:
            self._axis = max(range(len(columns)), key=lambda j: self._high[j] - self._low[j])
            entries, middle = sorted(entries, key=lambda e: e[0][self._axis]), len(entries) // 2
            self._own, self._cut = [], entries[middle][0][self._axis]
            self._halves = [_Node(entries[:middle]), _Node(entries[middle:])]

    def entries(self) -> list[tuple[_Losses, _Item]]:
        return self._own + [entry for half in self._halves for entry in half.entries()]

    def covers(self, key: _Losses) -> bool:
        return _as_good(self._low, key) and (
            any(_as_good(other, key) for other, _ in self._own)
            or any(half.covers(key) for half in self._halves)
        )

    def remove_worse(self, key: _Losses) -> list[_Item]:
        if not _as_good(key, self._high):
            return []
        if worse := [item for other, item in self._own if _as_good(key, other)]:
            self._own = [entry for entry in self._own if not _as_good(key, entry[0])]
        return worse + [item for half in self._halves for item in half.remove_worse(key)]

    def insert(self, key: _Losses, item: _Item) -> None:
        self._low, self._high = tuple(map(min, self._low, key)), tuple(map(max, self._high, key))
        self._room -= 1
        if not self._room:
            self._build([*self.entries(), (key, item)])
        elif self._halves:
            self._halves[key[self._axis] >= self._cut].insert(key, item)
        else:
            self._own.append((key, item))
