"""The list of undominated points that the methods for several objectives work from."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from dfo_tune.methods.base import Algorithm, Problem, Steps, measure
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import StepOptions, negligible, scatter
from dfo_tune.methods.parts.responses import NO_EQUALITIES
from dfo_tune.methods.parts.scaling import LARGEST, power_of_two, scaled
from dfo_tune.numerics.pareto.nondominated_set import NondominatedSet
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array

_RANKED = 0.1  # The share of the list that is used between two rankings of it.


@dataclass(eq=False, slots=True)
class Member:
    """An evaluated point, with the step at which to search from it.

    Attributes
    ----------
    losses : ndarray
        At a safe size. A failure's are infinite, and so is its violation.
    rows : ndarray
        The measured constraints.
    listed : bool
        Whether it is on an archive now.
    """

    x: Array
    losses: Array
    rows: Array
    violation: float
    step: float
    listed: bool = False

    def betters(self, other: "Member") -> bool:
        """Say whether it is nearer to feasible, or else dominates."""
        if self.violation or other.violation:
            return self.violation < other.violation
        return bool((self.losses <= other.losses).all() and (self.losses < other.losses).any())


class MemberEvaluator:
    """Evaluates points: on every sample of a finite set, or else on the first `n_samples`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n_samples = problem, problem.n_samples or 1
        self._units: Array | None = None

    def read(self, points: Array | Sequence[Array], step: float) -> Steps[list[Member]]:
        (m, n_rows), k = self.problem.outputs, self.n_samples
        xs = self.problem.project(np.asarray(points))
        _, vectors = yield from measure(np.repeat(xs, k, axis=0), [*range(k)] * len(xs))
        table = np.array([[math.inf] * (m + n_rows) if v is None else v for v in vectors])
        with np.errstate(over="ignore", invalid="ignore"):  # A constraint may be infinite.
            means = (table / k).reshape(len(xs), k, -1).sum(axis=1)
            works = means[:, 0] < math.inf
            if self._units is None and works.any():
                self._units = power_of_two(np.abs(means[works, :m]).max(axis=0))
        losses = scaled(means[:, :m], 1 if self._units is None else self._units)
        losses = np.where(works[:, None], losses, math.inf)
        rows = np.fmin(means[:, m:], LARGEST).clip(-LARGEST)
        violations = np.where(works, rows.max(axis=1, initial=0), math.inf).tolist()
        return [Member(*each, step) for each in zip(xs, losses, rows, violations, strict=True)]


class ParetoArchive:
    """The feasible points that no other dominates. Until there is one, the least infeasible."""

    def __init__(self, evaluator: MemberEvaluator) -> None:
        self.evaluator, self._nondominated = evaluator, NondominatedSet[Member]()
        self._queue: deque[Member] = deque()

    def __iter__(self) -> Iterator[Member]:
        return iter(self._nondominated)

    def visit(self, points: Array | Sequence[Array], step: float) -> Steps[list[Member]]:
        """Evaluate some points, and list those that belong here."""
        members = yield from self.evaluator.read(points, step)
        for member in members:
            self.admit(member)
        return members

    def admit(self, member: Member) -> None:
        self._list(member)

    def keep(self, members: Sequence[Member]) -> None:
        """Drop all the members but some."""
        for member in self:
            member.listed = False
        self._nondominated = NondominatedSet()
        for member in members:
            self._list(member)

    def _list(self, member: Member) -> None:
        if member.violation == math.inf:
            return
        key = member.losses.tolist()
        if member.violation:  # Any feasible point dominates these, and any nearer one.
            key = [2 * LARGEST] * len(key)
        if (displaced := self._nondominated.add([*key, member.violation], member)) is not None:
            member.listed = True
            for other in displaced:
                other.listed = False

    def loneliest(self, tolerance: float) -> Member | None:
        """Give the member with the most room and the longest step; None if all have converged."""
        while self._queue:
            if (member := self._queue.popleft()).listed:
                return member
        if not (members := list(self)):
            return None
        losses = np.array([member.losses for member in members])
        spread = (losses - losses.min(axis=0)) / np.where(span := np.ptp(losses, axis=0), span, 1)
        gaps = KDTree(spread).query(spread, k=[2, 3])[0].clip(max=1).sum(axis=1)
        gaps[losses.argmin(axis=0)] *= 2  # An end has neighbours on one side only.
        order = np.argsort(-gaps * [member.step for member in members], kind="stable")
        live = (
            member
            for member in map(members.__getitem__, order)
            if not (negligible(member.step, member.x, tolerance) or diverged(member.x))
        )
        self._queue.extend(islice(live, math.ceil(_RANKED * len(members))))
        return self._queue.popleft() if self._queue else None


def footholds(problem: Problem, step: float, rng: Generator) -> Iterator[Array]:
    """Give batches of points to start from. The first holds the problem's own, if it has any."""
    if problem.starts or not problem.space.bounded:
        yield np.array(problem.starts or [problem.x0])
    if problem.space.bounded:
        design = islice(explore(problem, rng), len(problem.starts), None)
        while batch := list(islice(design, problem.n + 1)):
            yield np.array(batch)
    else:
        yield from scatter(problem, problem.x0, step, rng)


def find_working_point(archive: ParetoArchive, starts: Iterator[Array], step: float) -> Steps[None]:
    """Visit batches of starts until one holds a point that does not fail."""
    for batch in starts:
        if any(each.violation < math.inf for each in (yield from archive.visit(batch, step))):
            return


@dataclass(kw_only=True)
class ParetoSearch(StepOptions, Algorithm):
    """A method that works from a `ParetoArchive`."""

    tolerance: float = 1e-6

    def objection(self, problem: Problem) -> str | None:
        return super().objection(problem) or (NO_EQUALITIES if problem.n_equalities else None)

    def default_budget(self, problem: Problem) -> int:
        return 100 * (problem.n + 1)
