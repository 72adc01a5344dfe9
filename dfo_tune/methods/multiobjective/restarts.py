"""Trust-region searches from further starts, which can find other basins than a front's own."""

from collections.abc import Iterator
from dataclasses import replace

from numpy.random import Generator

from dfo_tune.methods.base import Steps
from dfo_tune.methods.multiobjective.archive import Member, ParetoArchive, find_working_point
from dfo_tune.methods.multiobjective.trust_region import ModelArchive
from dfo_tune.types import Array

_ITERATIONS = 20  # The most from one start.
_LAST = 1 / 8  # Of the first radius, the last.


class Restarts:
    """Works from a front of its own, so that a start can descend while it is dominated."""

    def __init__(
        self, main: ParetoArchive, starts: Iterator[Array], step: float, rng: Generator
    ) -> None:
        self._main, self._starts, self._step, self._rng = main, starts, step, rng
        self._region, self._left = _ReportingRegion(main), 0

    def advance(self) -> Steps[None]:
        """Make an iteration, or start again if this search has stalled or joined the main front."""
        going = self._left and not self._region.joined
        if going and (centre := self._region.loneliest(_LAST * self._step)):
            self._left -= 1
            yield from self._region.iterate(centre, self._rng)
        else:
            self._region, self._left = _ReportingRegion(self._main), _ITERATIONS
            yield from find_working_point(self._region, self._starts, self._step)


class _ReportingRegion(ModelArchive):
    """A region that offers its points to another archive, and notes if any has joined that."""

    def __init__(self, main: ParetoArchive) -> None:
        super().__init__(main.evaluator)
        self._main, self.joined = main, False

    def admit(self, member: Member) -> None:
        self._main.admit(copy := replace(member))
        self.joined |= copy.listed
        super().admit(member)
