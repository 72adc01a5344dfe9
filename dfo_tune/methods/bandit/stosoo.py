"""Stochastic simultaneous optimistic optimization (survey section 6.4).

Valko, Carpentier and Munos (2013).
"""

import math
from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.bandit.continuum import ContinuumBandit, Gauge
from dfo_tune.methods.protocol import MethodInfo, Recommendation
from dfo_tune.numerics.cells import Cell
from dfo_tune.problem.problem import Problem

_DEEPEST = 20  # Trisections of each axis, after which rounding is near.
_LOG_POWER = 2  # The paper's samples are pulls / log(pulls) ** 3, which is 3 at 1,000 pulls.


@dataclass(kw_only=True)
class StoSOO(ContinuumBandit):
    """At every depth of a tree of boxes, sample or split the most hopeful leaf.

    It tries all scales at once, so it needs no smoothness constant.

    Parameters
    ----------
    n_repeats : int, optional
        The samples that a box's centre gets before it is split. By default they grow with the run.
    """

    info = MethodInfo("stosoo", "bandit", noise=True, needs_bounds=True, max_variables=200)

    n_repeats: int | None = None

    def check(self) -> None:
        if self.n_repeats is not None:
            check_count("n_repeats", self.n_repeats)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        gauge, answer = Gauge(problem), Cell(problem.space.lower, problem.space.upper)
        levels = [[answer]]

        def bound(cell: Cell) -> float:
            return cell.mean - gauge.confidence / math.sqrt(cell.count) if cell.count else -math.inf

        def pessimism(cell: Cell) -> float:
            return cell.mean + gauge.noise / math.sqrt(cell.count or 1)

        yield from gauge.pull([problem.x0], 0)
        while any(levels[: _DEEPEST * problem.n]):
            repeats, least = self._repeats(problem, gauge.n_pulls), math.inf
            deepest = min(problem.n + math.isqrt(gauge.n_pulls * problem.n), _DEEPEST * problem.n)
            shallowest = next(depth for depth, leaves in enumerate(levels) if leaves)
            for leaves in filter(None, levels[: max(deepest, shallowest + 1)]):
                if bound(cell := min(leaves, key=bound)) > least:
                    continue
                if cell.count < repeats:
                    (loss,) = yield from gauge.pull([cell.centre], cell.count)
                    if cell.count:
                        gauge.compare(loss, cell.mean)
                    cell.add(loss)
                    answer = min(answer, cell, key=pessimism)
                    yield Recommendation(problem.project(answer.centre))
                else:
                    least = bound(cell)
                    leaves.remove(cell)
                    levels += [[]] * (cell.depth + 1 == len(levels))
                    levels[cell.depth + 1] += (children := cell.split(3))
                    children[1].count, children[1].total = cell.count, cell.total
                    answer = children[1] if answer is cell else answer
        return "Every box is as small as it can be."

    def _repeats(self, problem: Problem, pulls: int) -> int:
        growing = max(2, pulls / math.log(pulls + 2) ** _LOG_POWER / problem.n)
        return int(min(self.n_repeats or growing, problem.n_samples or math.inf))
