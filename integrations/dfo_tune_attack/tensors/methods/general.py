"""The core's methods as attacks, each searching a view of one input."""

import numpy as np
import torch
from torch import Tensor

from dfo_tune.engine.batches import Batches
from dfo_tune.methods.base import Method
from dfo_tune.methods.jobs import most_variables
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.problem import Problem
from dfo_tune.problem.spaces.box import Box
from dfo_tune_attack.tensors.methods.parts.interleaving import Interleaver, Probing
from dfo_tune_attack.tensors.methods.parts.views import View
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.rng import TensorRng

# A view has budget / 20 variables, from 16 to 300. In the benchmark "attack-methods", four times as
# many left the stencil methods and the bandits no time to move, and did not help `spsa`.
_QUERIES_PER_VARIABLE, _VIEW_SIZES = 20, (16, 300)
_GAIN = 4.0  # The best changes lie on the ball's surface, which a method's first steps now reach.
_AT_ONCE = 4  # For a method that would give any number of points.


def view_problem(n: int, budget: int, *, noisy: bool) -> Problem:
    space = Box(np.zeros(n), [(-1, 1)] * n)
    starts, constraints = (np.zeros(n),), Constraints((), space)
    if noisy:
        return Problem(space, constraints, starts, "random", None, budget)
    return Problem(space, constraints, starts, budget=budget)


def view_size(method: Method, budget: int) -> int:
    least, most = _VIEW_SIZES
    most = min(most, (most_variables(method) or 4 * most) // 4)  # Near its limit it is slow.
    return min(max(budget // _QUERIES_PER_VARIABLE, least), most)


def general(method: Method, oracle: Oracle, rng: TensorRng) -> None:
    """Minimize each input's loss over tiles, or under L2 over low frequencies."""
    region, size = oracle.region, view_size(method, oracle.max_queries)
    view = View(region.layout, size, rng.device, smooth=region.norm == "l2")
    gain = _GAIN / float(region.size(region.threat.mask.float()))

    def losses(rows: Tensor, variables: Tensor) -> Tensor:
        changes = region.clip(rows, gain * view(variables[:, 0])[:, None])
        return oracle.criterion.loss(rows, oracle.scores(rows, changes))

    def search(row: int) -> Probing[None]:
        generator = np.random.default_rng(int(rng.integers(2**62)))
        while (left := oracle.max_queries - (spent := int(oracle.queries[row]))) > 0:
            problem = view_problem(view.size, left, noisy=oracle.classifier.randomized)
            batches = Batches(problem, method, generator, _AT_ONCE)
            while queries := batches.ask():
                points = np.array([problem.space.decode(each.point) for each, _ in queries])
                variables = torch.tensor(points, dtype=torch.float32, device=rng.device)
                answers: list[float] = []
                while len(answers) < len(variables):
                    answers += yield variables[len(answers) :][: interleaver.width]
                batches.tell(answers)
            if oracle.queries[row] == spent:
                return

    interleaver = Interleaver(oracle, losses)
    interleaver.run(search)
