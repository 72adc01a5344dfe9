"""What the published schedules share: their constants, and a plain forward difference."""

import math
from dataclasses import dataclass

import numpy as np

from dfo_tune.checks import check_between, check_choice
from dfo_tune.methods.base import Method, Problem, Steps, sample
from dfo_tune.methods.base.protocol import SCHEDULES
from dfo_tune.problem.spaces.box import Box
from dfo_tune.problem.spaces.convex import ConvexSpace
from dfo_tune.types import Array


@dataclass(kw_only=True)
class Published(Method):
    """A method that follows its publication with `schedule="theory"`."""

    schedule: str = "adaptive"

    def check_constants(self, *needed: str, unused: tuple[str, ...] = ()) -> None:
        """Require some options for the theory's schedule, and allow them for no other."""
        check_choice("schedule", self.schedule, SCHEDULES)
        for name in (*needed, *unused):
            wanted = self.schedule == "theory" and name in needed
            if (value := getattr(self, name)) is None and wanted:
                raise ValueError(f"schedule='theory' needs {name}. Give it, or use 'adaptive'.")
            if value is not None:
                check_between(name, value)
                if self.schedule != "theory":
                    raise ValueError(f"{name} is only for schedule='theory'. Give both or neither.")
                if not wanted:
                    raise ValueError(f"{name} does not go with {needed[0]}. Leave out one of them.")


def units(problem: Problem) -> Array:
    """Give the length of each coordinate's unit in `x`, in which users give the constants."""
    if not isinstance(problem.space, Box | ConvexSpace):
        return np.ones(problem.n)
    lengths = problem.space.units()
    return lengths[lengths > 0]


def forward_slope(problem: Problem, x: Array, u: Array, width: float, index: int) -> Steps[float]:
    """Give a forward difference along u on one sample, or zero if an end fails."""
    ahead, here = (yield from sample([problem.project(x + width * u), x], [index]))[:, 0]
    return float((ahead - here) / width) if max(ahead, here) < math.inf else 0.0
