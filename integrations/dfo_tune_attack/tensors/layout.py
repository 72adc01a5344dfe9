"""How the numbers of an input lie beside one another."""

import math

from torch import Tensor

_CHANNELS = 4  # An axis of up to this length is taken for channels.


class Layout:
    """Sees any input as a grid of channels, rows and columns, and lays it out as one flat row.

    A signal or a table's row is a grid with a single row.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._channels_last = len(shape) in (2, 3) and shape[-1] <= _CHANNELS < shape[0]
        self._ordered = (shape[-1], *shape[:-1]) if self._channels_last else shape
        if len(shape) > 2 or (len(shape) == 2 and self._ordered[0] > _CHANNELS):
            *channels, self.height, self.width = self._ordered
        else:
            *channels, self.height, self.width = *self._ordered[:-1], 1, self._ordered[-1]
        self.channels = math.prod(channels)

    @property
    def grid(self) -> tuple[int, int, int]:
        return self.channels, self.height, self.width

    @property
    def n_pixels(self) -> int:
        return self.height * self.width

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def flatten(self, inputs: Tensor) -> Tensor:
        return (inputs.movedim(-1, 1) if self._channels_last else inputs).reshape(-1, self.size)

    def restore(self, rows: Tensor) -> Tensor:
        inputs = rows.reshape(-1, *self._ordered)
        return inputs.movedim(1, -1).contiguous() if self._channels_last else inputs

    def window(self, share: float) -> tuple[int, int]:
        """Give the height and width of the squarest window that covers a share of the grid."""
        area = share * self.height * self.width
        short = min(max(round(math.sqrt(area)), 1), self.height, self.width)
        long = short if short < min(self.height, self.width) else max(round(area / short), short)
        return min(long, self.height), min(long, self.width)
