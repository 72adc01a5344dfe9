"""Everything that a method knows about the problem it solves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.constraints.measurements import Measurements
from dfo_tune.problem.description import describe
from dfo_tune.problem.fidelities import Fidelities
from dfo_tune.problem.prior import Prior
from dfo_tune.problem.spaces.box import Box
from dfo_tune.problem.spaces.space import Space
from dfo_tune.problem.structure.outer import Given, Outer
from dfo_tune.types import Array, Indices, Mask, Noise

_FRONT_SHARE = 0.4  # Of a cross-validation's budget, to give the members of a front every fold.
_FRESH_SHARE = 0.1
_FEWEST_FRESH, _MOST_FRESH = 3, 100  # A standard error needs a few, and gains little from more.


class Outputs(NamedTuple):
    """How many numbers an evaluation gives: losses, then *measured* constraints.

    A measured constraint holds where its mean is at most zero, which only evaluations can tell.
    """

    objectives: int = 1
    constraints: int = 0

    @property
    def plain(self) -> bool:
        """Whether there is one loss and nothing else."""
        return self == (1, 0)


class Structure(NamedTuple):
    """What is known of the objective's form.

    Attributes
    ----------
    kind : str or None
        The name of the public class that described it.
    outer : Outer or None
        Makes the loss, where an evaluation gives a vector.
    elements : tuple of ndarray
        The coordinates on which each of its components depends, where that is known.
    pairs : ndarray or None
        The rows and the columns of the Hessian's entries, on and above its diagonal.
    """

    kind: str | None = None
    outer: Outer | None = None
    elements: tuple[Indices, ...] = ()
    pairs: Indices | None = None

    @property
    def nested(self) -> bool:
        """Whether the space is a `NestedSpace`, in which one evaluation is no objective value."""
        return self.kind in ("WorstCase", "InnerProblem")

    def describe(self) -> Any:
        """Give plain data that identifies it. A user's outer function has no description."""
        outer = None if isinstance(self.outer, Given) else self.outer
        return self.kind and describe([self.kind, outer, self.elements, self.pairs])


@dataclass(frozen=True)
class Problem:
    """Minimize the mean over samples of `f(point, sample)`, where samples are numbered 0, 1, ...

    Attributes
    ----------
    constraints : Constraints
        The cheap ones that no evaluated point may break.
    starts : tuple of ndarray
        Points to try first.
    noise : {"none", "random", "seeded"}
        Under "seeded", evaluations with the same sample share their randomness. Under "random"
        they do not, and the sample only tells one repeat of a point from another.
    n_samples : int or None
        How many samples exist: 1 without noise, the number of splits in a cross-validation,
        and None if there is no end to them.
    budget : int or None
        The full evaluations that a method may plan with, where that is known at the start.
    clock : callable or None
        Gives the share of the budget that is spent, where evaluations differ in cost.
    seconds : float
        The time that the evaluations may take, summed over the workers.
    measurements : Measurements or None
        How the constraints among the `outputs` follow from a call, unless it gives just them.
    refit : float or None
        With a number, a time limit covers a refit that costs so many evaluations of the answer.
    alternatives : tuple of Problem
        Where the space is a list of spaces, the problem in each, for a method that races them.
    guessed : ndarray or None
        Marks the variables whose scales are only a guess, if probes could do better.
    noise_declared : bool
        False where nobody has said that there is noise, so that a repeat may be a pure waste.
    curves : bool
        Whether outcomes have learning curves, and a hopeless evaluation may be stopped early.
    """

    space: Space
    constraints: Constraints
    starts: tuple[Array, ...] = ()
    noise: Noise = "none"
    n_samples: int | None = 1
    budget: int | None = None
    outputs: Outputs = Outputs()  # noqa: RUF009 (a tuple cannot change)
    clock: Callable[[], float] | None = None
    structure: Structure = Structure()  # noqa: RUF009
    measurements: Measurements | None = None
    fidelities: Fidelities = Fidelities()  # noqa: RUF009
    seconds: float = math.inf
    prior: Prior = Prior()  # noqa: RUF009
    refit: float | None = None
    alternatives: tuple["Problem", ...] = ()
    guessed: Mask | None = None
    noise_declared: bool = True
    curves: bool = False

    @property
    def n(self) -> int:
        """The number of coordinates in a point."""
        return self.space.n

    @property
    def noisy(self) -> bool:
        return self.n_samples != 1

    @property
    def folded(self) -> bool:
        """Whether the samples are few, as folds are, so that a point can have them all."""
        return self.n_samples is not None and self.n_samples > 1

    @property
    def timed(self) -> bool:
        """Whether the run has a `Deadline`."""
        return self.refit is not None and self.seconds < math.inf

    @property
    def returned(self) -> Outputs:
        """The numbers that a call gives."""
        if self.measurements is None:
            return self.outputs
        return Outputs(self.outputs.objectives, len(self.measurements.kinds))

    @property
    def n_equalities(self) -> int:
        """The equalities among the outputs, of which each takes two of the last."""
        return self.measurements.n_equalities if self.measurements else 0

    @cached_property
    def x0(self) -> Array:
        """The first start, or else the feasible point nearest the middle of the space."""
        if self.starts:
            return self.starts[0]
        return self.constraints.first_feasible((self.space.lower + self.space.upper) / 2)

    def with_curves(self) -> "Problem":
        """Give the problem whose evaluations are trainings, with a loss at each checkpoint."""
        if self.fidelities.cheapest or self.structure.kind or not self.returned.plain:
            raise ValueError(
                "A training yields one loss at each checkpoint, so it takes no fidelities, "
                "structure, measured constraints or further objectives. Leave those out, or "
                "return the final values in place of yielding them."
            )
        return replace(self, curves=True)

    def relax(self) -> "Problem":
        """Give the problem in which relaxable constraints are outputs, as measured ones are."""
        self.constraints.values(self.x0)  # Only a call shows how many rows there are.
        relaxed = self.constraints.only(lambda rule: rule.relaxable and rule.quantified)
        if not relaxed:
            return self
        measurements = Measurements(self.measurements.kinds if self.measurements else (), relaxed)
        return replace(
            self,
            constraints=self.constraints.only(
                lambda rule: not (rule.relaxable and rule.quantified)
            ),
            starts=self.starts or (self.x0,),
            outputs=Outputs(self.outputs.objectives, measurements.n_rows),
            measurements=measurements,
        )

    def bare(self, start: Array) -> "Problem":
        """Give the problem of one plain loss on the same feasible set, from a new start."""
        plain: dict[str, Any] = {
            "outputs": Outputs(),
            "structure": Structure(),
            "measurements": None,
            "fidelities": Fidelities(),
        }
        return replace(self, starts=(start,), budget=None, clock=None, **plain)

    def in_units(self, units: Array) -> "Problem":
        """Give the problem whose points are this one's divided by some powers of two."""
        if (units == 1).all():
            return self
        assert isinstance(self.space, Box)
        space = self.space.in_units(units)
        starts = tuple(start / units for start in self.starts)
        return replace(
            self, space=space, constraints=self.constraints.on(space, units), starts=starts
        )

    def reserve(self, evaluations: float) -> int:
        """Give the number of evaluations that confirm the answer, in a run of this length."""
        if self.n_samples is not None:
            front = self.folded and self.outputs.objectives > 1 and evaluations < math.inf
            return self.n_samples * max(
                int(front and _FRONT_SHARE * evaluations / self.n_samples), 1
            )
        if self.outputs.objectives > 1:  # A whole front is too much to measure again.
            return 0
        return int(
            min(max(_FRESH_SHARE * evaluations, _FEWEST_FRESH), _MOST_FRESH, evaluations / 2)
        )

    def progress(self, evaluations: int) -> float:
        """Give the share of the budget that is spent after some evaluations, or 0 if unknown."""
        return min(self.clock() if self.clock else evaluations / (self.budget or np.inf), 1)

    def around(self, point: Array, moves: Array) -> Array:
        """Give the space's neighbours of a point, within the constraints too."""
        points = self.space.around(point, moves)
        return self.project(points) if self.constraints else points

    def project(self, points: Array) -> Array:
        """Move one point, or each row, to the nearest place within bounds and constraints."""
        if not self.constraints:
            return self.space.clip(points)
        return np.apply_along_axis(self.constraints.project, -1, points)
