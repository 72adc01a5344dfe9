"""The adversarial examples that a result keeps for its pictures and reports."""

from typing import Any, NamedTuple

from dfo_tune.types import Array

N_SHOWN = 16


class GridExample(NamedTuple):
    """An input that was fooled, with its number, as a grid of channels, rows and columns."""

    number: int
    original: Array
    adversarial: Array

    def panels(self) -> tuple[Array, Array, Array]:
        """Give the original, its magnified change about a half, and the example, within 0 to 1."""
        _, before, after = self
        low, high = min(before.min(), after.min()), max(before.max(), after.max())
        change, span = after - before, high - low or 1
        magnified = 0.5 + change / (2 * abs(change).max() or 1)
        return (before - low) / span, magnified, (after - low) / span


class CellChange(NamedTuple):
    """A cell that differs in a table's adversarial example. `size` is in the column's scale."""

    number: int
    column: Any
    before: Any
    after: Any
    size: float
