"""Stochastic simultaneous optimistic optimization (survey section 6.4).

Valko, Carpentier and Munos (2013).
"""

import math
from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.checks import check_choice, check_count
from dfo_tune.methods.bandit.continuum import ArmSampler, ContinuumBandit
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.base.protocol import SCHEDULES
from dfo_tune.numerics.geometry.cells import Cell

_DEEPEST = 20  # Trisections of each axis, after which rounding is near.
_LOG_POWER = 2  # The paper's samples are pulls / log(pulls) ** 3, which is 3 at 1,000 pulls.


@dataclass(kw_only=True)
class StoSOO(ContinuumBandit):
    """At every depth of a tree of boxes, sample or split the most hopeful leaf.

    It tries all scales at once, so it needs no smoothness constant.

    Unlike the published rule, it needs no budget, estimates the noise instead of bounding it by
    the range, takes more samples of a box, and answers with the box whose mean is surely lowest.

    Parameters
    ----------
    n_repeats : int, optional
        The samples that a box's centre gets before it is split. By default they grow with the run.
    schedule : {"adaptive", "theory"}
        "theory" takes the published samples, depth and bound, from the budget and the range so far.

    References
    ----------
    Valko, Carpentier and Munos (2013), "Stochastic simultaneous optimistic optimization". Survey
    section 6.4.
    """

    info = MethodInfo("stosoo", "bandit", noise=True, needs_bounds=True, max_variables=200)

    n_repeats: int | None = None
    schedule: str = "adaptive"

    def check(self) -> None:
        check_choice("schedule", self.schedule, SCHEDULES)
        if self.n_repeats is not None:
            check_count("n_repeats", self.n_repeats)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        sampler, answer = ArmSampler(problem), Cell(problem.space.lower, problem.space.upper)
        levels, theory = [[answer]], self.schedule == "theory"
        budget = problem.budget or self.default_budget(problem)

        def bound(cell: Cell) -> float:
            width = sampler.confidence
            if theory:  # The chance of an error is 1 / sqrt(budget).
                width = (sampler.high - sampler.low) * math.sqrt(
                    math.log(budget**1.5 * repeats) / 2
                )
            return cell.mean - width / math.sqrt(cell.count) if cell.count else -math.inf

        def pessimism(cell: Cell) -> float:
            return cell.mean + sampler.noise / math.sqrt(cell.count or 1)

        yield from sampler.pull([problem.x0], 0)
        while any(levels[: _DEEPEST * problem.n]):
            repeats, deepest = self._limits(problem, budget if theory else sampler.n_pulls)
            least = math.inf
            shallowest = next(depth for depth, leaves in enumerate(levels) if leaves)
            for leaves in filter(None, levels[: max(deepest, shallowest + 1)]):
                if bound(cell := min(leaves, key=bound)) > least:
                    continue
                if cell.count < repeats:
                    (loss,) = yield from sampler.pull([cell.centre], cell.count)
                    if cell.count:
                        sampler.compare(loss, cell.mean)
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

    def _limits(self, problem: Problem, pulls: int) -> tuple[int, int]:
        """Give the samples of a box, and the depth of the tree."""
        if self.schedule == "theory":
            repeats = self.n_repeats or math.ceil(pulls / math.log(pulls + 2) ** 3)
            depth = math.isqrt(pulls // repeats) + 1
        else:
            growing = max(2, pulls / math.log(pulls + 2) ** _LOG_POWER / problem.n)
            repeats = self.n_repeats or int(growing)
            depth = problem.n + math.isqrt(pulls * problem.n)
        return min(repeats, problem.n_samples or repeats), min(depth, _DEEPEST * problem.n)
