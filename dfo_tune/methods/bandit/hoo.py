"""Hierarchical optimistic optimization (survey section 6.4)."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import count, product

from numpy.random import Generator

from dfo_tune.checks import check_between, check_choice
from dfo_tune.methods.bandit.continuum import ArmSampler, ContinuumBandit
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.base.protocol import SCHEDULES
from dfo_tune.numerics.geometry.cells import Cell

_REFRESH = 1.2
_SHARED = 4  # The splits in a row that share a sample.
_DEEPEST = 30  # Halvings of each axis. A cell that deep is pulled again instead.
_VARIATION = 0.5  # Within a cell of the whole size, as a share of the losses' range.
# Times the root of the pulls, those that are spread evenly. A few cannot show a region's noise.
_EVEN_PULLS = 2.0
_DEVIATIONS = 2.0  # How far below its mean a box may reach, by the losses that it has shown.


@dataclass(kw_only=True)
class HOO(ContinuumBandit):
    """Follow the most hopeful branch of a tree of halved boxes, and split its leaf.

    Its regret grows more slowly than the pulls, however many minima there are.

    Unlike the published rule, it pulls both halves of a leaf, estimates the noise and each box's
    variation instead of being told their bounds, and owes each box some pulls by its volume.

    Parameters
    ----------
    smoothness : float, default=2
        The power of the distance by which the loss rises from its minimum. A lower one explores
        more.
    schedule : {"adaptive", "theory"}
        "theory" takes the published bound, with the range seen so far. It explores far more.

    Notes
    -----
    As in the paper's truncated form, a step updates only the bounds on its own path. All are
    brought up to date whenever the pulls have grown by a share.

    References
    ----------
    Bubeck, Munos, Stoltz and Szepesvári (2011), "X-armed bandits". Survey section 6.4. Also known
    as hierarchical optimistic optimization.
    """

    info = MethodInfo("hoo", "bandit", noise=True, needs_bounds=True, max_variables=200)

    smoothness: float = 2.0
    schedule: str = "adaptive"

    def check(self) -> None:
        check_choice("schedule", self.schedule, SCHEDULES)
        check_between("smoothness", self.smoothness)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        sampler, root = ArmSampler(problem), Cell(problem.space.lower, problem.space.upper)
        cells, refresh, shrink = [root], 0.0, 2 ** (-self.smoothness / problem.n)
        squares: defaultdict[Cell, float] = defaultdict(float)  # Of the losses in each.
        theory = self.schedule == "theory"

        def priority(cell: Cell) -> tuple[float, int]:
            owed = cell.count < _EVEN_PULLS * math.sqrt(sampler.n_pulls) * 0.5**cell.depth
            return -math.inf if owed else cell.bound, cell.count

        def update(cell: Cell) -> None:
            extent = sampler.high - sampler.low
            width = sampler.width(extent if theory else sampler.noise, cell.count)
            variation = _VARIATION * extent * shrink**cell.depth
            if not theory:  # What the pooled noise does not explain is variation, or more noise.
                excess = squares[cell] / cell.count - cell.mean**2 - sampler.noise**2
                variation = max(variation, _DEVIATIONS * math.sqrt(max(excess, 0)))
            own = cell.mean - width - variation
            cell.bound = max(own, min((child.bound for child in cell.children), default=own))

        yield from sampler.pull([problem.x0], 0)
        for k in count():
            path = [root]
            while path[-1].children:
                path.append(min(path[-1].children, key=priority))
            leaves = path[-1].split(2) if path[-1].depth < _DEEPEST * problem.n else []
            cells += leaves
            points = [each.centre for each in leaves or path[-1:]]
            losses = yield from sampler.pull(points, k // _SHARED if leaves else k)
            for cell, loss in [*zip(leaves, losses, strict=False), *product(path, losses)]:
                cell.add(loss)
                squares[cell] += loss**2
            if leaves:  # Deep in the tree, they differ by little but noise.
                sampler.compare(*losses)
            stale = sampler.n_pulls >= refresh
            refresh = _REFRESH * sampler.n_pulls if stale else refresh
            for cell in reversed(cells if stale else path + leaves):
                update(cell)
            yield Recommendation(problem.project(_most_pulled(root).centre))
        raise AssertionError("count() has no end")


def _most_pulled(cell: Cell) -> Cell:
    while cell.children:
        cell = max(cell.children, key=lambda child: (child.count, -child.mean))
    return cell
