"""What the methods that see only labels share: a first wrong label, and the way back from it."""

import math
from collections.abc import Callable

from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.interleaving import Interleaver, Probing
from dfo_tune_attack.tensors.methods.parts.views import View
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.regions.ball import FARTHEST
from dfo_tune_attack.tensors.rng import TensorRng

_DONORS, _NOISES = (3, 9), 100  # Tries at a start: other inputs of the batch, and random changes.
_QUERIES_A_DONOR = 100


class Probe:
    """Asks about one input, at any distance within the bounds."""

    def __init__(self, oracle: Oracle, row: int, interleaver: Interleaver, rng: TensorRng) -> None:
        self.region, self.interleaver, self.rng = oracle.region, interleaver, rng
        self._oracle, self._row = oracle, row
        self._floor, self._ceiling = self.region.floor[row], self.region.ceiling[row]

    def clip(self, changes: Tensor) -> Tensor:
        return changes.clamp(self._floor, self._ceiling)

    def size(self, change: Tensor) -> float:
        return float(self.region.size(change))

    def fools(self, change: Tensor) -> Probing[bool]:
        (answer,) = yield change[None]
        return answer

    def shorten(self, change: Tensor, size: float) -> Tensor:
        """Project a change onto a smaller ball."""
        if self.region.norm == "linf":
            return change.clamp(-size, size)
        return change * (size / max(self.size(change), size))

    def bisect(self, change: Tensor, precision: float) -> Probing[Tensor]:
        """Shorten a change that fools the model, until a small share more would not."""
        near, far = self.region.least, self.size(change)
        while far > near * (1 + precision):
            middle = math.sqrt(near * far)
            fooled = yield from self.fools(self.shorten(change, middle))
            near, far = (near, middle) if fooled else (middle, far)
        if near == self.region.least:
            yield from self.fools(self.shorten(change, near))
        return self.shorten(change, far)

    def start(self, precision: float) -> Probing[Tensor | None]:
        """Find a change on the boundary, or None."""
        best: Tensor | None = None
        for donor in self._donors():
            change = donor if best is None else self.shorten(donor, self.size(best))
            if (yield from self.fools(change)):
                best = yield from self.bisect(change, precision)
        for attempt in range(_NOISES if best is None else 0):
            radius = 2.0 ** (attempt / 2 % math.log2(FARTHEST))
            if (yield from self.fools(change := self.clip(radius * self._noise()))):
                return (yield from self.bisect(change, precision))
        return best

    def _donors(self) -> Tensor:
        """Give the changes to the nearest inputs with wanted labels, one of each label first."""
        oracle, row = self._oracle, self._row
        wanted = oracle.criterion.met(slice(row, row + 1), oracle.clean.labels[None])[0]
        changes = self.clip(self.region.change_to(row, self.region.x[wanted]))
        order = changes.norm(dim=1).argsort()
        labels = oracle.clean.labels[wanted][order]
        ranks = (labels[:, None] == labels).tril(-1).sum(1)
        n = min(max(oracle.max_queries // _QUERIES_A_DONOR, _DONORS[0]), _DONORS[1])
        return changes[order[ranks.argsort(stable=True)[:n]]]

    def _noise(self) -> Tensor:
        """Draw tiles of any size, with a norm of 1."""
        layout, rng = self.region.layout, self.rng
        n = round(layout.size ** float(rng.uniform()))
        view = View(layout, max(n, layout.channels), rng.device, smooth=False)
        noise = view(rng.signs(1, view.size))[0]
        return noise / self.size(noise)


def probe_each(
    oracle: Oracle, rng: TensorRng, search: Callable[[int, Probe], Probing[None]]
) -> None:
    """Run a search for each open input, which is given its row and its probe."""
    interleaver = Interleaver(oracle, oracle.fools)
    interleaver.run(lambda row: search(row, Probe(oracle, row, interleaver, rng)))
