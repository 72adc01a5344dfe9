"""What a benchmark is: some problems, entrants and seeds, and the figures made from their runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import pandas as pd

Values = dict[str, Any]  # What one run measured, as plain JSON.


class Run(NamedTuple):
    problem: str
    entrant: str
    seed: int


@dataclass(frozen=True)
class Entrant:
    """One way to solve a suite's problems.

    Attributes
    ----------
    solve : callable
        Called as `solve(problem, seed, budget, **options)`, and gives the run's values.
    options : dict
        Their `repr` identifies the entrant, so it must be the same in every process.
    peer : tuple of str
        The distributions of a peer. Its records last until one of them has another version.
    constants : dict
        Values that replace the library's own during the run, by dotted path.
    seeds : int, optional
        How many of the suite's seeds it runs, if it is too slow for all.
    takes : callable, optional
        Says whether it runs on a problem.
    """

    solve: Callable[..., Values]
    options: Mapping[str, Any] = field(default_factory=dict)
    peer: tuple[str, ...] = ()
    constants: Mapping[str, Any] = field(default_factory=dict)
    seeds: int | None = None
    takes: Callable[[str], bool] | None = None

    def but(self, constants: Mapping[str, Any] | None = None, **options: Any) -> Self:
        """Give the same entrant with other constants or options."""
        changed = {**self.constants, **(constants or {})}
        return replace(self, options={**self.options, **options}, constants=changed)


@dataclass(frozen=True, kw_only=True)
class Suite:
    """A benchmark.

    Attributes
    ----------
    problems, development : sequence of str
        The problems that are reported, and the others on which defaults are chosen.
    entrants : dict
        The first is the library's default, from which ablations start.
    budget : float
        In the suite's own unit: evaluations, or processor seconds if it is `clocked`.
    smoke : (str, float)
        A problem that needs no data folder, and a budget that takes a moment.
    loss : str
        The value by which an ablation is judged. Less is better.
    sources : tuple of str
        The packages beside the core on which our own results depend.
    libraries : tuple of str
        The distributions that supply the problems.
    clocked : bool
        Whether its entrants are compared by time. They then run together, or not at all.
    revision : int
        Raise it after a change to the problems or to what is measured, so that all runs are stale.
    """

    name: str
    problems: Sequence[str]
    development: Sequence[str]
    entrants: Mapping[str, Entrant]
    seeds: Sequence[int]
    budget: float
    smoke: tuple[str, float]
    loss: str = "loss"
    sources: tuple[str, ...] = ()
    libraries: tuple[str, ...] = ()
    clocked: bool = False
    revision: int = 1

    @property
    def default(self) -> str:
        return next(iter(self.entrants))

    def runs(self) -> Iterator[Run]:
        """Give a whole seed at a time, so that an interrupted suite has treated all alike."""
        for i, seed in enumerate(self.seeds):
            for problem in self.problems:
                for name, entrant in self.entrants.items():
                    wanted = entrant.takes is None or entrant.takes(problem)
                    if wanted and (entrant.seeds is None or i < entrant.seeds):
                        yield Run(problem, name, seed)

    def sample(self) -> Self:
        """Give the quick tier's part: the first seed, and by the clock every second problem."""
        return replace(self, problems=self.problems[:: 1 + self.clocked], seeds=self.seeds[:1])

    def smoke_test(self) -> Self:
        problem, budget = self.smoke
        entrants = {name: replace(each, takes=None) for name, each in self.entrants.items()}
        return replace(self, problems=[problem], entrants=entrants, seeds=[0], budget=budget)


class Figure(NamedTuple):
    """A table or a picture in the manual. `make` gets a frame of each suite's records.

    For a picture, it gives a frame with a column for each curve.
    """

    suites: tuple[Suite, ...]
    make: Callable[..., pd.DataFrame]
