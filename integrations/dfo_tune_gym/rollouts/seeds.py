"""The reset seeds of a training run."""

from numpy.random import Generator

from dfo_tune.engine.history import SEEDS

_FIRST = 2**20  # Lower seeds are left for tests of the policy.


class Seeds:
    """Numbers a run's episodes. Two with the same sample have common random numbers."""

    def __init__(self, rng: Generator) -> None:
        self._offset, self._next = int(rng.integers(SEEDS)), -1

    def of(self, sample: int) -> int:
        """Give a sample's seed. Methods count their samples upwards from 0."""
        return _FIRST + (self._offset + sample) % (SEEDS - _FIRST)

    def fresh(self, n: int) -> list[int]:
        """Give seeds that no episode has had."""
        self._next -= n
        return [self.of(self._next + n - i) for i in range(n)]
